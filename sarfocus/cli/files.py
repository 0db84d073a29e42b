"""Commands that turn one file into another."""

from pathlib import Path
from typing import Literal

import click

from sarfocus.cli import options
from sarfocus.cli.printing import progress_bar
from sarfocus.errors import SarfocusError
from sarfocus.io.outputs import check_outputs
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES


@options.command
@options.inputs
@options.output("The product, as netCDF.", form="OUT.nc")
@options.settings(*USES["focus"])
@click.option("--no-quicklook", is_flag=True, help="Do not write OUT.png.")
def focus(source: tuple[Path, ...], output: Path, settings: Settings, no_quicklook: bool) -> None:
    """Focus one line, and draw a quick-look beside the product.

    Several inputs are the channels of one line.
    """
    from sarfocus.io.fingerprints import checksum

    checksum(source[0])  # another core can work on it while the libraries load
    from sarfocus.io import kinds
    from sarfocus.io.product_file import open_product
    from sarfocus.plotting.quicklook import save_quicklook
    from sarfocus.workflows.focus import focus_file
    from sarfocus.workflows.info import summary_of

    beside = options.quicklook_beside(output)
    quicklook = None if no_quicklook else beside
    options.will_write({output: kinds.PRODUCT, quicklook: kinds.FIGURE}, source, settings)
    with progress_bar("Focusing", " columns") as progress:
        focus_file(source, output, settings, progress)
    click.echo(output)
    with open_product(output) as product:
        if quicklook:
            save_quicklook(quicklook, product)
            click.echo(quicklook)
        click.echo("\n".join(summary_of(product)), err=True)


@options.command
@click.argument("scene", required=False, type=options.FILE)
@options.output("The pulses file.", form="OUT.h5")
@click.option("--config", type=options.FILE, metavar="FILE", help="Another way to give SCENE.")
@options.overwrite
def simulate(scene: Path | None, output: Path, config: Path | None, overwrite: bool) -> None:
    """Simulate a line: the sample scene, or a SCENE in YAML."""
    from sarfocus.io import kinds
    from sarfocus.workflows.outputs import inputs_of_scene
    from sarfocus.workflows.simulate import read_scene, simulate_file

    if scene and config:
        raise SarfocusError("SCENE and --config both give the scene; keep one")
    check_outputs({output: kinds.PULSES}, inputs_of_scene(scene or config), overwrite)
    with progress_bar("Simulating", " pulses") as progress:
        simulate_file(output, read_scene(scene or config), progress)
    click.echo(output)


@options.command
@click.argument("source", metavar="PRODUCT", type=options.FILE)
@options.output(
    ".csv for bed picks, .mat for an Open Polar Radar echogram, or .sgy. Of a swath, .csv or .tif."
)
@click.option(
    "--domain",
    type=click.Choice(["time", "depth"], False),
    default="time",
    show_default=True,
    help="The vertical axis of SEG-Y.",
)
@click.option(
    "--resolution",
    type=click.FloatRange(0, min_open=True),
    metavar="M",
    help="Of a swath's GeoTIFF. Default: about that of its points.",
)
@click.option(
    "--format",
    "template",
    type=click.Choice(["bedmap3", "horizons"], False),
    help="A CSV of the bed in Bedmap3's template, or of the traced horizons.",
)
@click.option(
    "--spacing",
    type=click.FloatRange(0, min_open=True),
    metavar="M",
    help="Thin Bedmap3's rows to this.",
)
@click.option(
    "--header", type=options.FILE, metavar="FILE", help="Lines of 'key: text' for Bedmap3's header."
)
@options.settings(*USES["export"])
def export(
    source: Path,
    output: Path,
    domain: Literal["time", "depth"],
    resolution: float | None,
    template: Literal["bedmap3", "horizons"] | None,
    spacing: float | None,
    header: Path | None,
    settings: Settings,
) -> None:
    """Export picks, horizons, an echogram, SEG-Y or a map.

    A plain CSV has every pick, with its confidence. Bedmap3, .mat and .tif have no place for one,
    so they leave out the picks under --min-confidence, which is the file's own unless it is given.
    The picks follow any guide that `view` has saved beside the file.
    """
    from sarfocus.workflows.export import Form, export_file
    from sarfocus.workflows.outputs import export_kind

    kind = export_kind(source, output, template)
    options.will_write({output: kind}, filter(None, (source, header)), settings)
    said = export_file(
        source, output, settings, Form(template, domain, resolution, spacing, header)
    )
    click.echo(output)
    for line in said:
        click.echo(line, err=True)
