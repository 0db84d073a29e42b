"""The public functions that work on files and xarray Datasets.

Settings are keyword arguments with the names that they have in YAML, such as `aperture=40` or
`depth=(0, 3000, 4)`. They override those in `config`, which is a YAML file or an earlier product.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, explaining_numba
from sarfocus.files.paths import check_distinct
from sarfocus.fitting.search import Fit
from sarfocus.fitting.trials import Parameter
from sarfocus.measuring import quality
from sarfocus.plots import radargram, sharpness, style, views
from sarfocus.plots import range_doppler as doppler_plots
from sarfocus.readers.config import read_config
from sarfocus.readers.product_file import view_product
from sarfocus.readers.storage.datasets import as_file
from sarfocus.settings import Settings
from sarfocus.simulation.scene import Scene
from sarfocus.workflows.calibrate import Calibration, calibrate_file
from sarfocus.workflows.doppler import range_doppler_of
from sarfocus.workflows.fit import fit_file
from sarfocus.workflows.focus import focus_file
from sarfocus.workflows.guides import with_guide_beside, with_guides_beside
from sarfocus.workflows.horizons import horizons_file
from sarfocus.workflows.pick import pick_file
from sarfocus.workflows.simulate import read_scene, simulate_file, with_air_table
from sarfocus.workflows.swath import swath_file
from sarfocus.writers.bed_csv import write_bed_csv

FilePath = str | os.PathLike[str]
Source = FilePath | Sequence[FilePath] | xr.Dataset  # several files are the channels of one line
Limits = tuple[float, float] | None

_MOST_IN_MEMORY = 4 * 2**30  # bytes


def focus(
    source: Source,
    output: FilePath | None = None,
    *,
    config: FilePath | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Focus a line.

    With `output`, the product is written there and opened lazily, so it may be of any size.
    Without it, the product is returned in memory, up to 4 GiB.
    """
    chosen = _settings(config, settings)
    with _opened(source) as paths, tempfile.TemporaryDirectory() as folder:
        if output is not None:
            focus_file(paths, Path(output), chosen, _silent)
            return xr.open_dataset(output, engine="h5netcdf")
        path = Path(folder) / "product.nc"
        focus_file(paths, path, chosen, _silent, _MOST_IN_MEMORY)
        return xr.load_dataset(path, engine="h5netcdf")


def pick(
    source: FilePath | xr.Dataset,
    output: FilePath | None = None,
    *,
    config: FilePath | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Pick the bed without focusing, in a product or a power-only echogram.

    It returns the image with the new picks, which `plot_radargram` draws. `output` may be .nc for
    that, which is then opened lazily, or .csv for the picks alone. A guide that the viewer has
    saved beside the file is used, and recorded in the attribute `bed_guide`, unless `no_guide`.
    """
    chosen, target = _settings(config, settings), None if output is None else Path(output)
    with _opened(source) as (image,), tempfile.TemporaryDirectory() as folder:
        chosen = with_guide_beside(image, chosen)
        is_product = target is not None and target.suffix.lower() != ".csv"
        path = target if target and is_product else Path(folder) / "picked.nc"
        with pick_file(image, path, chosen) as product:
            if target and not is_product:
                check_distinct(target, image, *chosen.files.values())
                write_bed_csv(target, product)
        return (xr.open_dataset if is_product else xr.load_dataset)(path, engine="h5netcdf")


def horizons(
    source: Source,
    output: FilePath | None = None,
    *,
    config: FilePath | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Measure the layers' dips, match the image to them, and trace horizons.

    It takes pulses, a product or an echogram. With `output`, the result is written there and
    opened lazily. Without it, the result is returned in memory.
    """
    with _opened(source) as paths, tempfile.TemporaryDirectory() as folder:
        path = Path(output or Path(folder) / "horizons.nc")
        chosen = with_guides_beside(paths[0], _settings(config, settings))
        horizons_file(paths, path, chosen, _silent)
        return (xr.open_dataset if output else xr.load_dataset)(path, engine="h5netcdf")


def swath(
    source: Source,
    output: FilePath | None = None,
    *,
    config: FilePath | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Map the bed across the track, from an array. With `output`, it is also written there."""
    with _opened(source) as paths, tempfile.TemporaryDirectory() as folder:
        path = Path(output or Path(folder) / "swath.nc")
        swath_file(paths, path, _settings(config, settings), _silent)
        return xr.load_dataset(path, engine="h5netcdf")


def simulate(output: FilePath, scene: FilePath | Mapping[str, Any] | None = None) -> None:
    """Write a simulated pulses file: the sample scene, or one from YAML or a dictionary."""
    if isinstance(scene, Mapping):
        described = Scene.parse(with_air_table(scene, Path()))
    else:
        described = read_scene(None if scene is None else Path(scene))
    with explaining_numba():
        simulate_file(Path(output), described, _silent)


def range_doppler(
    source: Source,
    *,
    bed_depth: float | None = None,
    fixed_depth: bool = False,
    config: FilePath | None = None,
    **settings: Any,
) -> xr.Dataset:
    """The range-Doppler image of the stretch `along`, with each model's expected response.

    The bed is found unless `bed_depth` gives it. The models share its nadir delay, or with
    `fixed_depth` its depth.
    """
    with _opened(source) as paths:
        return range_doppler_of(paths, _settings(config, settings), bed_depth, fixed_depth)


def fit(
    source: Source,
    *,
    parameter: Parameter = "ice_index",
    limits: Limits = None,
    config: FilePath | None = None,
    **settings: Any,
) -> Fit:
    """The "ice_index" or "firn_thickness", between `limits`, that focuses most sharply."""
    if parameter not in ("ice_index", "firn_thickness"):
        raise SarfocusError(f"cannot fit {parameter!r}; choose 'ice_index' or 'firn_thickness'")
    with _opened(source) as paths:
        return fit_file(paths, _settings(config, settings), parameter, limits)


def calibrate(source: Source, *, config: FilePath | None = None, **settings: Any) -> Calibration:
    """What the surface echo says about the instrument. Pass its `settings` on to `focus`."""
    with _opened(source) as paths:
        return calibrate_file(paths, _settings(config, settings))[0]


def measure_peak(product: xr.Dataset, distance: float, depth: float) -> quality.Peak:
    """Position, level, widths and sidelobes of the peak near a point, beside theory."""
    return quality.measure_peak(_view(product), distance, depth)


def plot_radargram(
    product: xr.Dataset,
    ax: Axes | None = None,
    *,
    along: Limits = None,
    depth: Limits = None,
    elevation: bool = False,
    dips: bool = False,
    picks: bool = True,
    limits: Limits = None,
    cmap: str = "gray",
    title: str | None = None,
    equalise: bool = False,
    min_confidence: float | None = None,
) -> Axes:
    """Draw a product, averaged in power to the axes' resolution. `limits` are in dB.

    `equalise` evens out the brightness with depth. Picks whose confidence is under
    `min_confidence`, which is the product's own unless it is given, are drawn as beads.
    """
    chosen = Settings.parse({} if min_confidence is None else {"min_confidence": min_confidence})
    ax = style.new_axes(ax)
    view = views.View(along, depth, elevation, dips, picks, limits, cmap, equalise)
    radargram.draw_radargram(ax, _view(product).judged_by(chosen), view, title)
    return ax


def plot_range_doppler(
    data: xr.Dataset,
    ax: Axes | None = None,
    *,
    limits: Limits = None,
    cmap: str = doppler_plots.DEFAULT_COLOURS,
    title: str = "",
) -> Axes:
    """Draw the result of `range_doppler`, with a legend."""
    ax = style.new_axes(ax)
    doppler_plots.draw_overlay(ax, data, title, limits, cmap)
    ax.legend(handles=ax.lines[:-4:-1], loc="lower center", handlelength=4)
    return ax


def plot_fit(result: Fit, ax: Axes | None = None) -> Axes:
    """Draw sharpness against the fitted parameter."""
    ax = style.new_axes(ax)
    sharpness.draw_sharpness(ax, result)
    return ax


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[list[Path]]:
    with explaining_numba():
        if isinstance(source, xr.Dataset):
            with as_file(source) as path:
                yield [path]
        elif isinstance(source, xr.DataArray | np.ndarray):
            raise SarfocusError("an array has no times or positions; give a Dataset that has them")
        elif isinstance(source, str | os.PathLike):
            yield [Path(source)]
        else:
            yield [Path(each) for each in cast(Sequence[FilePath], source)]


def _settings(config: FilePath | None, changes: Mapping[str, Any]) -> Settings:
    return (Settings() if config is None else read_config(Path(config))).updated(changes)


def _view(product: xr.Dataset) -> Product:
    ordered = product.transpose("horizon", "distance", "depth", ..., missing_dims="ignore")
    variables = dict(ordered.variables)
    if "time" in variables and variables["time"].dtype.kind == "M":
        variables["time"] = (variables["time"] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return view_product(variables, product.attrs, "the dataset")


def _silent(done: int, total: int) -> None:
    """Library calls show no progress."""
