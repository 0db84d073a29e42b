"""Commands that draw a line."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_table
from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    from sarfocus.plotting.conventions import DistanceUnit
    from sarfocus.plotting.style import Page

Limits = tuple[float, float] | None
_FIGURE = options.output("The figure: .png, .pdf or .svg.", form="FIGURE")
_MOST_PANELS = 12


@options.command
@click.argument("sources", metavar="PRODUCT...", nargs=-1, required=True, type=options.FILE)
@_FIGURE
@click.option("--along", type=options.Pair("START:END"), help="Distances to show.")
@click.option("--depth", type=options.Pair("MIN:MAX"), help="Depths to show.")
@click.option("--bed", is_flag=True, help="Zoom on the picked bed.")
@click.option("--elevation", is_flag=True, help="Draw against elevation instead of depth.")
@click.option(
    "--dips",
    is_flag=True,
    help="Draw the dips that `horizons` measured, or colour by Doppler band.",
)
@click.option("--equalise", is_flag=True, help="Even out the brightness with depth.")
@click.option(
    "--reflectivity", is_flag=True, help="Add the bed's reflectivity and specularity below."
)
@click.option("--no-picks", is_flag=True, help="Leave out the surface, the bed and any horizons.")
@click.option("--title", "titles", multiple=True, help="A panel's title; repeat for each.")
@click.option(
    "--columns",
    type=click.IntRange(1, 12),
    metavar="N",
    help="Panels side by side. Default: stacked.",
)
@click.option("--difference", is_flag=True, help="Of two images, add the first less the second.")
@click.option(
    "--distance-unit",
    type=click.Choice(["auto", "m", "km"], False),
    default="auto",
    help="Of the horizontal axis. Default: km beyond 2 km.",
)
@click.option("--inset", is_flag=True, help="Add a map that locates the line.")
@options.settings(*USES["plot"])
@options.colours("gray")
@options.page
def plot(
    sources: tuple[Path, ...],
    output: Path,
    along: Limits,
    depth: Limits,
    bed: bool,
    elevation: bool,
    dips: bool,
    equalise: bool,
    reflectivity: bool,
    no_picks: bool,
    titles: tuple[str, ...],
    columns: int | None,
    difference: bool,
    distance_unit: "DistanceUnit",
    inset: bool,
    settings: Settings,
    limits: Limits,
    cmap: str,
    width: str | None,
    dpi: int,
) -> None:
    """Draw radargrams, as lettered panels on shared axes and one scale.

    It takes products, echograms and pulses files, which are drawn unfocused. The ice model is for
    the last two. A swath is drawn as a map and a slice, or with --bed as the map alone.
    """
    from sarfocus.io.swath_file import holds_swath
    from sarfocus.plotting.panels import Arrangement, save_radargrams
    from sarfocus.plotting.reflectivity import save_reflectivity
    from sarfocus.plotting.style import Page
    from sarfocus.plotting.views import View, bed_zoom
    from sarfocus.survey.folder import tracks_around
    from sarfocus.workflows.plot import open_images

    page = Page(output, width, dpi)
    options.will_write({output: page.kind}, sources, settings)
    if len(sources) > _MOST_PANELS or len(titles) not in (0, len(sources)):
        raise SarfocusError(
            f"give at most {_MOST_PANELS} files, and a --title for each or for none"
        )
    if len(sources) == 1 and holds_swath(sources[0]):
        if difference or inset:
            raise SarfocusError("a swath is drawn as a map already; drop --difference and --inset")
        title = titles[0] if titles else sources[0].stem
        _plot_swath(page, sources[0], along, bed, title, cmap, settings)
        click.echo(output)
        return
    with open_images(sources, settings) as products:
        depth = depth or (bed_zoom(products, along) if bed else None)
        names = [
            source.stem + ("" if "reading" in product.attributes else ", unfocused")
            for source, product in zip(sources, products, strict=True)
        ]
        view = View(
            along, depth, elevation, dips, not no_picks, limits, cmap, equalise, distance_unit
        )
        if not reflectivity:
            survey = tracks_around(sources[0], products[0].geodetic) if inset else None
            save_radargrams(
                page, products, view, titles or names, Arrangement(columns, difference, survey)
            )
        elif len(products) == 1 and not (difference or inset):
            save_reflectivity(page, products[0], view, (titles or names)[0])
        else:
            raise SarfocusError(
                "--reflectivity draws one line alone; give one file, and no --difference or --inset"
            )
    click.echo(output)


@options.command
@options.inputs
@_FIGURE
@click.option(
    "--bed-depth", type=float, metavar="M", help="Depth under the firn model. Default: found."
)
@click.option("--fixed-depth", is_flag=True, help="Give all models one depth, not one nadir delay.")
@click.option("--focused", is_flag=True, help="Straighten the image with each model, side by side.")
@click.option(
    "--save", type=options.FILE, metavar="FILE.nc", help="Also save the arrays and curves."
)
@click.option("--title", help="Default: the file's name.")
@options.settings(*USES["range_doppler"], "overwrite")
@options.colours("gray_r")
@options.page
def doppler(
    source: tuple[Path, ...],
    output: Path,
    bed_depth: float | None,
    fixed_depth: bool,
    focused: bool,
    save: Path | None,
    title: str | None,
    settings: Settings,
    limits: Limits,
    cmap: str,
    width: str | None,
    dpi: int,
) -> None:
    """Draw the range-Doppler image under each model's expected response.

    Choose a stretch of level bed with --along; without it, the middle 8192 pulses are used.
    """
    from sarfocus.io import kinds
    from sarfocus.io.files import atomic_write
    from sarfocus.plotting.range_doppler import save_focused, save_overlay
    from sarfocus.plotting.style import Page
    from sarfocus.workflows.doppler import range_doppler_of

    page = Page(output, width, dpi)
    if save and save.resolve() == output.resolve():
        raise SarfocusError("--save and -o name the same file; give each its own")
    options.will_write({output: page.kind, save: kinds.RANGE_DOPPLER}, source, settings)
    data = range_doppler_of(source, settings, bed_depth, fixed_depth)
    draw = save_focused if focused else save_overlay
    draw(page, data, source[0].stem if title is None else title, limits, cmap)
    if save:
        with atomic_write(save) as draft:
            draft.path.write_bytes(data.to_netcdf(engine="h5netcdf"))
    models = zip(
        data["model"].values,
        data["bed_depth"].values,
        data["expected_twtt"].min("doppler").values,
        strict=True,
    )
    rows = [(str(name), f"{depth:.2f}", f"{delay * 1e6:.4f}") for name, depth, delay in models]
    print_table([("Model", "Bed depth (m)", "Nadir delay (µs)"), *rows])


def _plot_swath(
    page: "Page",
    source: Path,
    along: Limits,
    map_alone: bool,
    title: str,
    cmap: str,
    settings: Settings,
) -> None:
    from sarfocus.io.swath_file import load_swath
    from sarfocus.plotting.swath import save_swath
    from sarfocus.workflows.swath_results import swath_confidence

    points, across = load_swath(source)
    if along:
        points = points.sel(distance=slice(*along))
        if across is not None and not along[0] <= across.attrs["distance"] <= along[1]:
            across = None
    least, cmap = swath_confidence(points, settings), "viridis" if cmap == "gray" else cmap
    save_swath(page, points, None if map_alone else across, title, least, cmap)
