"""Commands that pick the bed."""

from pathlib import Path

import click

from sarfocus.cli import options
from sarfocus.cli.printing import progress_bar
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

_QUICKLOOK_DPI = 200


@options.command
@click.argument("source", metavar="INPUT", type=options.FILE)
@options.output(".csv for the picks alone, or .nc for the image with them.", form="OUT")
@options.settings(*USES["pick"])
def pick(source: Path, output: Path, settings: Settings) -> None:
    """Pick the bed in a product or an echogram.

    Nothing is focused. An echogram holds power only, as BAS, Open Polar Radar and NSIDC publish
    it; the options for the ice, the surface and the instrument are for those. A guide that `view`
    has saved beside the input is used.
    """
    from sarfocus.workflows.guides import describe_guides, with_guide_beside
    from sarfocus.workflows.info import summary_of
    from sarfocus.workflows.outputs import pick_kind
    from sarfocus.workflows.pick import pick_file

    options.will_write({output: pick_kind(source, output)}, [source], settings)
    guided = with_guide_beside(source, settings)
    with pick_file(source, output, guided) as product:
        click.echo(output)
        summary = summary_of(product, not product.is_echogram)
        click.echo("\n".join(summary + describe_guides(product, guided, settings)), err=True)


@options.command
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
def swath(
    source: tuple[Path, ...],
    output: Path,
    settings: Settings,
    sample_at: float | None,
    no_quicklook: bool,
) -> None:
    """Map the bed across the track, from an array."""
    from sarfocus.io import kinds
    from sarfocus.io.swath_file import load_swath
    from sarfocus.plotting.style import Page
    from sarfocus.plotting.swath import save_swath
    from sarfocus.preprocessing.calibration.findings import describe_calibration
    from sarfocus.workflows.ice_summary import describe_ice
    from sarfocus.workflows.swath import swath_file
    from sarfocus.workflows.swath_results import summarise_swath, swath_track

    beside = options.quicklook_beside(output)
    quicklook = None if no_quicklook else beside
    options.will_write({output: kinds.SWATH, quicklook: kinds.FIGURE}, source, settings)
    with progress_bar("Mapping", " steps") as progress:
        swath_file(source, output, settings, progress, sample_at)
    click.echo(output)
    points, across = load_swath(output)
    click.echo(describe_calibration(points.attrs), err=True)
    summary = summarise_swath(points, settings.min_confidence)
    if summary["bed_picked_percent"] and quicklook:
        page = Page(quicklook, dpi=_QUICKLOOK_DPI)
        save_swath(page, points, across, source[0].stem, settings.min_confidence)
        click.echo(quicklook)
    level = (
        ""
        if settings.surface_dem
        else " The surface is taken as level across the track; see --surface-dem."
    )
    click.echo(describe_ice(swath_track(points)), err=True)
    click.echo(f"Bed: {summary['bed']}.{level}", err=True)


@options.command
@click.argument("source", metavar="INPUT", type=options.FILE)
@options.settings(*USES["view"])
def view(source: Path, settings: Settings) -> None:
    """Look at a line, and guide its pick by hand.

    It takes a product or an echogram; or a batch's folder, whose lines it steps through, worst
    first. Press ? for the keys.

    The guide is saved to the --bed-guide file, which need not exist yet, or else to INPUT's name
    with .guide.csv, where `pick`, `export` and `batch` find it. Points on horizons go likewise to
    the --horizon-guide file, or to INPUT's name with .horizon-guide.csv. Unless --overwrite is
    given, a file there that the viewer did not write is first copied to NAME.earlier.csv.
    """
    from sarfocus.commands.view import view_file

    view_file(source, settings, lambda message: click.echo(message, err=True))
