"""The functions that make a product or a swath."""

import tempfile
from pathlib import Path
from typing import Unpack

import xarray as xr

from sarfocus.api.calls import Config, FilePath, Input, Source, calling, silent
from sarfocus.api.keywords import FocusSettings, HorizonsSettings, PickSettings, SwathSettings
from sarfocus.api.signatures import with_settings
from sarfocus.io import kinds
from sarfocus.io.exports.tables import write_bed_csv
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.workflows.focus import focus_file
from sarfocus.workflows.guides import with_guide_beside, with_guides_beside
from sarfocus.workflows.horizons import horizons_file
from sarfocus.workflows.outputs import pick_kind
from sarfocus.workflows.pick import pick_file
from sarfocus.workflows.swath import swath_file

_MOST_IN_MEMORY = 4 * 2**30  # bytes
_KEPT = {
    "bed_range": "a product's own, or else all, clear of the surface echo",
    "min_confidence": "a product's own, or else 0.8",
    "attenuation": "a product's own, or else 'fit'",
}


@with_settings()
def focus(
    source: Source,
    output: FilePath | None = None,
    *,
    config: Config = None,
    **settings: Unpack[FocusSettings],
) -> xr.Dataset:
    """Focus a line of pulses into an image, and pick its bed.

    The navigation is repaired and the echoes are cleaned first. The product's attributes
    `cleaning` and `warnings` say what was done, and `settings` records how it was made.

    Every depth depends on the firn. Give `firn_air_content`, `firn`, `layers` or `no_firn`, unless
    the input states its own. Otherwise 23 m of air is assumed, as the attribute `firn_source`
    records, and a record under 200 m deep is refused.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses, with their phase. A list holds the channels of one line.
    output : path, optional
        A netCDF file to write. The product is then opened lazily, and may be of any size. Without
        it, the product is returned in memory, up to 4 GiB.

    Returns
    -------
    xarray.Dataset
        The product, on `distance` along the line and `depth` below the surface, both in m. It has
        the image as `power_db` and as `image_real` and `image_imag`. The pick is `bed_depth` (m),
        with `bed_confidence` from 0 to 1 and `bed_reflectivity_db`.

    Examples
    --------
    >>> product = sarfocus.focus("data/sample/line.h5", aperture=40, depth=(0, 800, 2))
    >>> product["power_db"].dims
    ('distance', 'depth')
    >>> round(product["bed_depth"].median().item(), -1)
    700.0
    """
    with (
        calling("focus", source, config, settings) as call,
        tempfile.TemporaryDirectory() as folder,
    ):
        call.will_write(output, kinds.PRODUCT)
        if output is not None:
            focus_file(call.paths, Path(output), call.settings, silent)
            return xr.open_dataset(output, engine="h5netcdf")
        path = Path(folder) / "product.nc"
        focus_file(call.paths, path, call.settings, silent, _MOST_IN_MEMORY)
        return xr.load_dataset(path, engine="h5netcdf")


@with_settings(**_KEPT)
def pick(
    source: Input,
    output: FilePath | None = None,
    *,
    config: Config = None,
    **settings: Unpack[PickSettings],
) -> xr.Dataset:
    """Pick the bed without focusing, in a product or a power-only echogram.

    A guide that the viewer has saved beside the file is followed, unless `no_guide` is set. A
    product's depths are fixed, so the settings for the ice and the instrument are for echograms.

    Parameters
    ----------
    source : path or xarray.Dataset
        A product, or an echogram as an archive publishes it.
    output : path, optional
        A `.nc` file for the image with its picks, which is then opened lazily; or a `.csv` file
        for the picks alone.

    Returns
    -------
    xarray.Dataset
        The image as a product, with a new `bed_depth` (m) and `bed_confidence` (0 to 1).

    Examples
    --------
    Keep the search below 600 m:

    >>> picked = sarfocus.pick(product, bed_range=(600, 800))
    >>> round(picked["bed_depth"].median().item(), -1)
    700.0
    """
    target = None if output is None else Path(output)
    with calling("pick", source, config, settings) as call, tempfile.TemporaryDirectory() as folder:
        if target:
            call.will_write(target, pick_kind(call.path, target))
        chosen = with_guide_beside(call.path, call.settings)
        is_product = target is not None and target.suffix.lower() != ".csv"
        path = target if target and is_product else Path(folder) / "picked.nc"
        with pick_file(call.path, path, chosen) as product:
            if target and not is_product:
                write_bed_csv(target, product)
        return (xr.open_dataset if is_product else xr.load_dataset)(path, engine="h5netcdf")


@with_settings(aperture="as wide as the pulse spacing allows, up to 90", window="none", **_KEPT)
def horizons(
    source: Source,
    output: FilePath | None = None,
    *,
    config: Config = None,
    **settings: Unpack[HorizonsSettings],
) -> xr.Dataset:
    """Show the internal layers, however steep, measure their dips, and trace them.

    Pulses give the best result, because their phase tells the dip. Guides that the viewer has
    saved beside the file are followed, unless `no_guide` is set.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        Pulses, a product or an echogram. A list holds the channels of one line.
    output : path, optional
        A netCDF file to write, which is then opened lazily. Without it, the result is in memory.

    Returns
    -------
    xarray.Dataset
        A product whose `power_db` is matched to the dips. `layer_dip` is in degrees, and positive
        where a layer deepens along the line. `horizon_depth` (m) is on `horizon` and `distance`,
        and is NaN where a horizon is not seen.

    Examples
    --------
    >>> layers = sarfocus.horizons(product)
    >>> layers["horizon_depth"].dims
    ('horizon', 'distance')
    >>> bool(layers["horizon_depth"].max() < layers["bed_depth"].max())
    True
    """
    with (
        calling("horizons", source, config, settings) as call,
        tempfile.TemporaryDirectory() as folder,
    ):
        call.will_write(output, kinds.HORIZONS)
        path = Path(output or Path(folder) / "horizons.nc")
        horizons_file(call.paths, path, with_guides_beside(call.paths[0], call.settings), silent)
        with open_product(path) as product:
            if not product.from_pulses and not holds_product(call.paths[0]):
                call.found("echogram")
        return (xr.open_dataset if output else xr.load_dataset)(path, engine="h5netcdf")


@with_settings()
def swath(
    source: Source,
    output: FilePath | None = None,
    *,
    config: Config = None,
    **settings: Unpack[SwathSettings],
) -> xr.Dataset:
    """Map the bed across the track, from an array of antennas.

    The channels must agree in phase. For a real array, pass on the settings from `calibrate`.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The array's pulses. A list holds one channel in each item.
    output : path, optional
        A netCDF file to write as well.

    Returns
    -------
    xarray.Dataset
        Points of the bed, on `distance` (m) and `angle` (degrees from the vertical, positive to the
        right). Each has `cross_track`, `bed_depth` and `bed_elevation` in m, a position, and
        `bed_confidence`. They are NaN where no bed is found.

    Examples
    --------
    Simulate PASIN2's twelve antennas over a level, rough bed at 500 m:

    >>> scene = {
    ...     "antennas": "pasin2",
    ...     "radar": {"start_time": 1.5e-6, "samples": 224},
    ...     "flight": {"length": 400},
    ...     "bed": {"profile": ["0:500"], "width": 400, "spacing": 14},
    ...     "noise": 0.1,
    ... }
    >>> sarfocus.simulate("array.h5", scene)
    >>> bed = sarfocus.swath("array.h5", swath_angle=10)
    >>> round(bed["bed_depth"].median().item(), -1)
    500.0
    """
    with (
        calling("swath", source, config, settings) as call,
        tempfile.TemporaryDirectory() as folder,
    ):
        call.will_write(output, kinds.SWATH)
        path = Path(output or Path(folder) / "swath.nc")
        swath_file(call.paths, path, call.settings, silent)
        return xr.load_dataset(path, engine="h5netcdf")
