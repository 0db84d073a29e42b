"""`swath`: the bed across the track, from an array's pulses."""

from __future__ import annotations

import contextlib
import tempfile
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
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    import xarray as xr

    from sarfocus.commands.calls import Config, Inputs
    from sarfocus.commands.keywords import (
        SwathSettings,
    )

_QUICKLOOK_DPI = 200


def run(
    call: Call, output: Path, sample_at: float | None = None, nadir: Path | None = None
) -> None:
    """Write a line's swath, and the slice across it at the distance `sample_at`.

    The line is focused twice: whole, for the pick below the aircraft, and then around that pick. A
    batch has the first product already, and gives it as `nadir`.
    """
    import numpy as np

    from sarfocus.commands.focus import write_product
    from sarfocus.focusing.focuser import Focuser
    from sarfocus.focusing.recording import column_variables, product_attributes
    from sarfocus.io.files import atomic_write
    from sarfocus.io.fingerprints import Fingerprint
    from sarfocus.io.product_file import history, open_product
    from sarfocus.io.swath_file import add_slice, write_swath
    from sarfocus.numerics.workers import thread_workers
    from sarfocus.picking.swath import check_array, map_swath
    from sarfocus.preprocessing.opening import open_line
    from sarfocus.product import join_notes

    settings, progress = call.settings, call.progress
    fingerprint = Fingerprint(call.sources, settings)
    with contextlib.ExitStack() as cleanup:
        line, stack, warned = cleanup.enter_context(open_line(call.sources, settings))
        check_array(line)
        if nadir is None:
            nadir = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / "nadir.nc"
            below = Focuser.of(line, settings.updated({"beamformer": None, "no_bed": False}), stack)
            with atomic_write(nadir) as draft:
                write_product(call.for_part(0, 50), below, fingerprint, warned, draft)
            progress = call.for_part(50, 100).progress
        product = cleanup.enter_context(open_product(nadir))
        workers = call.cluster or cleanup.enter_context(thread_workers(settings.threads))
        focuser = Focuser.of(line, settings, stack)
        swath = map_swath(focuser, product.column("bed_depth"), sample_at, workers, progress)

        # Points are followed outwards from the pick, so they are wrong wherever it is.
        most = np.interp(swath.distance, product.distance, product.column("bed_confidence"))
        swath.points["bed_confidence"] = np.minimum(swath.points["bed_confidence"], most[:, None])
        track = {
            ("track_" + name if name in swath.points else name): values
            for name, values in column_variables(focuser, swath.distance).items()
            if name != "distance"
        }
        attributes = product_attributes(focuser, fingerprint.source) | fingerprint.inputs
        attributes |= {
            "source": "Ice-penetrating radar: the bed across the track, from an array's directions",
            "history": history(f"swath {fingerprint.source.name}"),
            "warnings": join_notes(product.warnings),
        }
    fingerprint.check_unchanged()
    with atomic_write(output) as draft:
        variables = swath.points | track
        write_swath(draft.open_for_hdf5(), swath.distance, swath.angle, variables, attributes)
        if swath.sample:
            number, across = swath.sample
            add_slice(
                draft.open_for_hdf5(),
                swath.distance[number],
                across.depth,
                power_db=across.power_db,
                contrast_db=across.contrast,
                cross_track=across.offset,
            )


@with_settings()
def swath(
    source: Inputs,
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
    from sarfocus.io import outputs

    with calling("swath", source, config, settings) as call:
        call.will_write({output: outputs.SWATH})
        with as_dataset(output, lambda path: run(call, path)) as points:
            return points.load()


@options.command(
    "--output --swath-angle --surface-dem --firn-air-content --config",
    "swath array.h5 -o swath.nc --swath-angle 20",
)
@options.inputs
@options.output("The swath, as netCDF.", form="OUT.nc")
@options.settings(*USES["swath"])
@click.option(
    "--slice",
    "sample_at",
    type=float,
    metavar="M",
    help="Distance of the slice that is kept and drawn. Default: the middle.",
)
@click.option("--no-quicklook", is_flag=True, help="Do not write OUT.png.")
def swath_command(
    call: Call,
    output: Path,
    sample_at: float | None,
    no_quicklook: bool,
) -> None:
    """Map the bed across the track, from an array."""
    from sarfocus.commands.summaries import summarise_swath
    from sarfocus.io import outputs
    from sarfocus.io.swath_file import load_swath, swath_track
    from sarfocus.plotting.style import Page
    from sarfocus.plotting.swath import save_swath
    from sarfocus.preprocessing.calibration import describe_calibration
    from sarfocus.product import describe_ice

    quicklook = options.quicklook_beside(output, not no_quicklook)
    call.will_write({output: outputs.SWATH, quicklook: outputs.FIGURE})
    with options.showing_progress(call, "Mapping") as shown:
        run(shown, output, sample_at)
    click.echo(output)
    (points, across), least = load_swath(output), call.settings.min_confidence
    summary = summarise_swath(points, least)
    if summary["bed_picked_percent"] and quicklook:
        save_swath(Page(quicklook, dpi=_QUICKLOOK_DPI), points, across, call.sources[0].stem, least)
        click.echo(quicklook)
    bed = f"Bed: {summary['bed']}."
    if not call.settings.surface_dem:
        bed += " The surface is taken as level across the track; see --surface-dem."
    options.print_summary(
        [describe_ice(swath_track(points)), *describe_calibration(points.attrs), bed]
    )
