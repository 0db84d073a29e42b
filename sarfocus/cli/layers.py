"""The command that shows the internal layers."""

from pathlib import Path

import click

from sarfocus.cli import options
from sarfocus.cli.printing import progress_bar
from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

_QUICKLOOK_DPI = 250


@options.command
@options.inputs
@options.output("The product, as netCDF.", form="OUT.nc")
@options.settings(*USES["horizons"])
@click.option("--no-quicklook", is_flag=True, help="Do not write OUT.png and OUT.dips.png.")
def horizons(
    source: tuple[Path, ...], output: Path, settings: Settings, no_quicklook: bool
) -> None:
    """Show the internal layers, however steep, and trace them.

    It takes pulses, a product or an echogram, and needs no settings. Pulses are focused with no
    window, and as wide as their spacing allows, unless --aperture or --window is given.
    """
    from sarfocus.io import kinds
    from sarfocus.io.product_file import holds_product, open_product
    from sarfocus.plotting.panels import save_layers
    from sarfocus.plotting.style import Page
    from sarfocus.workflows.guides import describe_guides, with_guides_beside
    from sarfocus.workflows.horizons import horizons_file
    from sarfocus.workflows.info import summary_of

    if output.suffix.lower() == ".csv":
        raise SarfocusError(
            f"{output} would hold netCDF; end it in .nc, and then get a table from "
            "`sarfocus export --format horizons`"
        )
    quicklook = options.quicklook_beside(output)
    figures = () if no_quicklook else (quicklook, output.with_suffix(".dips.png"))
    outputs = {output: kinds.HORIZONS} | dict.fromkeys(figures, kinds.FIGURE)
    options.will_write(outputs, source, settings)
    guided = with_guides_beside(source[0], settings)
    with progress_bar("Following the layers", "%") as progress:
        horizons_file(source, output, guided, progress)
    click.echo(output)
    with open_product(output) as product:
        for path in figures:
            save_layers(Page(path, dpi=_QUICKLOOK_DPI), product, dips=path != quicklook)
            click.echo(path)
        summary = summary_of(product, holds_product(source[0]))
        click.echo("\n".join(summary + describe_guides(product, guided, settings)), err=True)
