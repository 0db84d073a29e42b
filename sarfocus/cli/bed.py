"""Commands that pick the bed."""

from pathlib import Path

import click

from sarfocus.cli import options
from sarfocus.settings import Settings

_SETTINGS = options.settings(
    *options.BED, *options.ICE, "surface_source", "system_delay", "threads"
)


@click.command()
@click.argument("source", metavar="INPUT", type=options.FILE)
@options.output(".csv for the picks alone, or .nc for the image with them.", form="OUT")
@_SETTINGS
def pick(source: Path, output: Path, settings: Settings) -> None:
    """Pick the bed in a product or an echogram.

    Nothing is focused. An echogram is an Open Polar Radar frame or BAS's survey netCDF; the ice
    model and the surface's options are for those.
    """
    from sarfocus.workflows.info import summary_of
    from sarfocus.workflows.pick import pick_file

    with pick_file(source, output, settings) as product:
        click.echo(output)
        repicked = "settings" in product.attributes
        click.echo("\n".join(summary_of(product, settings, repicked)), err=True)


@click.command()
@click.argument("source", metavar="INPUT", type=options.FILE)
@_SETTINGS
def view(source: Path, settings: Settings) -> None:
    """Look at a line, and guide its pick by hand.

    It takes a product or an echogram. The guide is saved to the --bed-guide file, which need not
    exist yet, or else to INPUT's name with .guide.csv.
    """
    from sarfocus.workflows.view import view_file

    view_file(source, settings, lambda message: click.echo(message, err=True))
