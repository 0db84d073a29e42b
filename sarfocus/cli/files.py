"""Commands that turn one file into another."""

import importlib
from pathlib import Path

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_json, progress_bar
from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings


@click.command()
@click.argument("source", metavar="INPUT", type=options.FILE)
@options.output("The product, as netCDF.", form="OUT.nc")
@options.settings(*options.ALL)
@click.option("--no-quicklook", is_flag=True, help="Do not write OUT.png.")
def focus(source: Path, output: Path, settings: Settings, no_quicklook: bool) -> None:
    """Focus one line, and draw a quick-look beside the product."""
    from sarfocus.files.checksums import checksum

    checksum(source)  # another core can work on it while the libraries load
    from sarfocus.files.atomic import check_distinct
    from sarfocus.readers.product_file import open_product
    from sarfocus.workflows.focus import focus_file

    if output.suffix.lower() == ".png" or not output.name:
        raise SarfocusError(f"{output} cannot be the product's name; end it in .nc")
    quicklook = output.with_suffix(".png")
    check_distinct(quicklook, source)
    with progress_bar("Focusing", " columns") as progress:

        def report(done: int, total: int) -> None:
            if done and not no_quicklook:  # load Matplotlib now, while the workers are busy
                importlib.import_module("sarfocus.plots.radargram")
            progress(done, total)

        focus_file(source, output, settings, report)
    click.echo(output)
    if not no_quicklook:
        from sarfocus.plots.radargram import View, save_radargrams
        from sarfocus.plots.style import QUICKLOOK_DPI, Page

        with open_product(output) as product:
            save_radargrams(Page(quicklook, dpi=QUICKLOOK_DPI), [product], View())
        click.echo(quicklook)


@click.command()
@click.argument("scene", required=False, type=options.FILE)
@options.output("The pulses file.", form="OUT.h5")
@click.option("--config", type=options.FILE, metavar="FILE", help="Another way to give SCENE.")
def simulate(scene: Path | None, output: Path, config: Path | None) -> None:
    """Simulate a line: the sample scene, or a SCENE in YAML."""
    from sarfocus.files.atomic import check_distinct
    from sarfocus.workflows.simulate import read_scene, simulate_file

    if scene and config:
        raise SarfocusError("SCENE and --config both give the scene; keep one")
    check_distinct(output, scene or config)
    with progress_bar("Simulating", " pulses") as progress:
        simulate_file(output, read_scene(scene or config), progress)
    click.echo(output)


@click.command()
@click.argument("source", metavar="PRODUCT", type=options.FILE)
@options.output(".csv for bed picks, or .mat for an Open Polar Radar echogram.")
def export(source: Path, output: Path) -> None:
    """Export bed picks or an echogram."""
    from sarfocus.files.atomic import check_distinct
    from sarfocus.readers.product_file import open_product
    from sarfocus.workflows.export import export_product

    check_distinct(output, source)
    with open_product(source) as product:
        export_product(output, product)
    click.echo(output)


@click.command()
@click.argument("source", metavar="INPUT", type=options.FILE)
@options.output("Write the fitted settings, for --config.", required=False, form="OUT.yaml")
@click.option(
    "--figure",
    type=options.FILE,
    metavar="FILE",
    help="Draw sharpness against the parameter. Default: OUT.png.",
)
@click.option("--firn-thickness", is_flag=True, help="Fit the top firn layer's thickness instead.")
@click.option(
    "--range",
    "limits",
    type=options.Pair("MIN:MAX"),
    help="Values to try. Default: the index ± 0.3, or up to 2.5 times the thickness.",
)
@click.option(
    "--depth", "depths", type=options.Pair("MIN:MAX"), help="Depths that hold the scatterers."
)
@options.settings("along", *options.ICE, *options.BEAM, *options.INPUT, "threads")
@options.json_flag
@options.page
def fit(
    source: Path,
    output: Path | None,
    figure: Path | None,
    firn_thickness: bool,
    limits: tuple[float, float] | None,
    depths: tuple[float, float] | None,
    settings: Settings,
    as_json: bool,
    width: str | None,
    dpi: int,
) -> None:
    """Find the ice index that focuses best, with its 95% uncertainty.

    Unless told otherwise, it uses no window and an aperture of 60°, or 90° if shallow. Where the
    data do not constrain the answer, it says so, gives no number and exits with status 1.
    """
    from sarfocus.files.atomic import check_distinct, write_text
    from sarfocus.files.yaml_file import dump_yaml
    from sarfocus.fitting.search import CONFIDENCE
    from sarfocus.plots.sharpness import save_sharpness
    from sarfocus.plots.style import Page
    from sarfocus.workflows.fit import fit_file, fitted_settings

    if output and output.suffix.lower() not in (".yaml", ".yml"):
        raise SarfocusError(
            f"{output} is for settings, so end it in .yaml; --figure names the figure"
        )
    figure = figure or (output and output.with_suffix(".png"))
    page = figure and Page(figure, width, dpi)
    for target in filter(None, (output, figure)):
        check_distinct(target, source, settings.firn)
    if depths:
        settings = settings.updated({"depth": (*depths, depths[1] - depths[0])})
    result = fit_file(source, settings, "firn_thickness" if firn_thickness else "ice_index", limits)

    if page:
        save_sharpness(page, result)
    if as_json:
        print_json(
            {
                result.parameter: result.value,
                f"{result.parameter}_uncertainty": result.uncertainty,
                "confidence": CONFIDENCE,
                "reason": result.reason,
                "regions": result.regions,
                "candidates": result.candidates.tolist(),
                "sharpness": result.sharpness.tolist(),
            }
        )
    if result.value is None:
        raise SarfocusError(result.summary)
    if not as_json:
        click.echo(result.summary)
        for start, end, top, bottom in result.regions:
            click.echo(
                f"  from distances {start:.5g} to {end:.5g} m, depths {top:.4g} to {bottom:.4g} m"
            )
    if output:
        write_text(output, f"# {result.summary}\n{dump_yaml(fitted_settings(settings, result))}")
