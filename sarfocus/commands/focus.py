"""`focus`: from pulses to an image, with its bed picked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
    FilePath,
    as_dataset,
    calling,
    with_settings,
)
from sarfocus.errors import SarfocusError, holding_warnings, recording_warnings, warn
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    import xarray as xr

    from sarfocus.commands.calls import Config, Inputs
    from sarfocus.commands.keywords import (
        FocusSettings,
    )
    from sarfocus.focusing.focuser import Focuser
    from sarfocus.guides import Guide
    from sarfocus.io.files import Draft
    from sarfocus.io.fingerprints import Fingerprint
    from sarfocus.numerics.workers import Workers

_MOST_IN_MEMORY = 4 * 2**30  # bytes, of a product that Python returns without a file
_SEARCH_PERCENT = 25  # of the work on a line with steep layers, that finding them takes


def run(call: Call, output: Path, most_bytes: float = math.inf) -> None:
    """Focus a line into a product of at most `most_bytes`."""
    from sarfocus.focusing.focuser import Focuser
    from sarfocus.focusing.recording import product_size
    from sarfocus.io.files import atomic_write
    from sarfocus.io.fingerprints import Fingerprint
    from sarfocus.io.guide_files import read_guide
    from sarfocus.preprocessing.opening import open_line

    fingerprint = Fingerprint(call.sources, call.settings)
    with holding_warnings():
        read_guide(call.settings.bed_guide)  # a fault in it should not wait for the cleaning
    with open_line(call.sources, call.settings) as (line, stack, warned):
        focuser = Focuser.of(line, call.settings, stack)
        if (size := product_size(focuser)) > most_bytes:
            raise SarfocusError(
                f"the product would take {size / 2**30:.1f} GiB of memory; give `output`"
            )
        with atomic_write(output) as draft:
            write_product(call, focuser, fingerprint, warned, draft, adds_layers=True)
            fingerprint.check_unchanged()


def write_product(
    call: Call,
    focuser: Focuser,
    fingerprint: Fingerprint,
    warned: Sequence[str],
    draft: Draft,
    adds_layers: bool = False,
) -> None:
    """Write an open line's image, and then its bed. `warned` is what has been said of it so far.

    An image that is made only for its bed needs no steep layers added.
    """
    from sarfocus.focusing import recording
    from sarfocus.focusing.layers.steep import SteepLayers
    from sarfocus.guides import check_bed_range
    from sarfocus.io import product_file
    from sarfocus.io.guide_files import read_guide
    from sarfocus.numerics.workers import thread_workers
    from sarfocus.preprocessing.line import find_faults
    from sarfocus.product import Product, fault_attributes, join_notes

    line, settings = focuser.line, focuser.settings
    distance, depth = focuser.grid.distance.values, focuser.grid.depth.values
    draft.check_space(recording.product_size(focuser))
    if not settings.no_bed:
        check_bed_range(
            settings.bed_range, depth, line.pulses.radar.range_cell / settings.ice_index
        )
    columns = recording.column_variables(focuser, distance)
    with recording_warnings() as of_guide:
        guide = read_guide(settings.bed_guide, line=Product(columns, {}, settings))
        guide = guide.placed(distance, line.clearance_at(distance), focuser.optics.stack)
        guide.checked(distance, depth, settings.bed_range)

    with thread_workers(settings.threads) as threads:
        with recording_warnings() as of_beam:
            focuser.warn_of_settings()
        search = call.for_part(0, _SEARCH_PERCENT).progress
        steep = SteepLayers.find(focuser, threads, search) if adds_layers else None
        pieces = focuser.pieces(call.cluster or threads)
        if steep:
            pieces, call = threads.map(steep.added_to, pieces), call.for_part(_SEARCH_PERCENT, 100)
        attributes = (
            recording.product_attributes(focuser, fingerprint.source, steep)
            | product_file.guide_attributes(guide, of_guide)
            | fault_attributes(find_faults(line))
            | {"warnings": join_notes([*warned, *of_beam])}
        )
        product_file.create_product(
            draft.open_for_hdf5(), depth, columns, attributes, product_file.IMAGES
        )
        draft.flush()
        recording.write_images(focuser, pieces, draft, call.progress)
        draft.flush()

        if not settings.no_bed:
            _write_bed(draft, guide, threads)
    product_file.update_product(draft.open_for_hdf5(), {}, fingerprint.inputs | fingerprint.recipes)


def _write_bed(draft: Draft, guide: Guide, workers: Workers) -> None:
    import h5py

    from sarfocus.io.product_file import open_product
    from sarfocus.picking.bed.picker import measure_bed

    # By its name, since HDF5 reads parts of columns far faster that way than through a stream.
    with open_product(draft.path) as product:
        variables, attributes = measure_bed(product, guide, workers)
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        for name, values in variables.items():
            file[name][:] = values
        file.attrs.update({name: value for name, value in attributes.items() if value is not None})


def check_beamformer(settings: Settings) -> None:
    if settings.beamformer == "music":
        raise SarfocusError(
            "--beamformer music finds directions for `swath`; focus with standard or mvdr"
        )


def _warn_of_guide_beside(output: Path, settings: Settings) -> None:
    from sarfocus.io.guide_files import guide_beside

    beside, given = guide_beside(output), settings.files.get("bed_guide")
    if beside.is_file() and not (given and given.samefile(beside)):
        warn(
            f"{beside.name} lies beside {output.name}, so `pick` and `export` will follow it; "
            "delete it if it belongs to another line"
        )


@with_settings()
def focus(
    source: Inputs,
    output: FilePath | None = None,
    *,
    config: Config = None,
    **settings: Unpack[FocusSettings],
) -> xr.Dataset:
    """Focus a line of pulses into an image, and pick its bed.

    The navigation is repaired and the echoes are cleaned first. The product's attributes
    `cleaning` and `warnings` say what was done, and `settings` records how it was made.

    With no `aperture`, layers that are too steep for the usual beam of 30° are added to `power_db`,
    and the attribute `steep_layers` says where. The complex image is always that of the beam alone.

    Every depth depends on the firn. Give `firn_air_content`, `firn`, `layers` or `no_firn`, unless
    the input states its own. Otherwise 23 m of air is assumed, as the attribute `firn_source`
    records, and a record under 200 m deep is refused.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses, with their phase, or the folder of a raw PASIN2 flight. A list holds the
        channels or waveforms of one line.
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
    from sarfocus.io import outputs

    with calling("focus", source, config, settings) as call:
        call.will_write({output: outputs.PRODUCT})
        check_beamformer(call.settings)
        most_bytes = _MOST_IN_MEMORY if output is None else math.inf
        product = as_dataset(output, lambda path: run(call, path, most_bytes))
        if output is not None:
            _warn_of_guide_beside(Path(output), call.settings)
        return product


@options.command(
    "--output --firn-air-content --no-firn --aperture --depth --along --config",
    "focus line.h5 -o line.nc",
    "focus line.h5 -o part.nc --firn-air-content 15 --aperture 60 --along 200:800",
)
@options.inputs
@options.output("The product, as netCDF.", form="OUT.nc")
@options.settings(*USES["focus"])
@click.option("--no-quicklook", is_flag=True, help="Do not write OUT.png.")
def focus_command(call: Call, output: Path, no_quicklook: bool) -> None:
    """Focus one line, and draw a quick-look beside the product.

    Several inputs are the channels or waveforms of one line. A folder is a raw PASIN2 flight.
    """
    from sarfocus.io.fingerprints import checksum

    checksum(call.sources[0])  # another core can work on it while the libraries load
    from sarfocus.commands.summaries import summary_of
    from sarfocus.io import outputs
    from sarfocus.io.product_file import open_product
    from sarfocus.plotting.quicklook import save_quicklook

    quicklook = options.quicklook_beside(output, not no_quicklook)
    call.will_write({output: outputs.PRODUCT, quicklook: outputs.FIGURE})
    check_beamformer(call.settings)
    with options.showing_progress(call, "Focusing") as shown:
        run(shown, output)
    _warn_of_guide_beside(output, call.settings)
    click.echo(output)
    with open_product(output) as product:
        if quicklook:
            save_quicklook(quicklook, product)
            click.echo(quicklook)
        options.print_summary(summary_of(product))
