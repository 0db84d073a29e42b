"""`plot`: radargrams of products, echograms and pulses, or the map of a swath."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
    Limits,
    as_source,
)
from sarfocus.errors import SarfocusError, warn
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from sarfocus.commands.calls import Input
    from sarfocus.plotting.conventions import DistanceUnit
    from sarfocus.plotting.style import Page
    from sarfocus.plotting.views import View
    from sarfocus.product import Product

_MOST_PANELS = 12


class Layout(NamedTuple):
    """What a figure holds, beyond the `View` that each of its panels shows."""

    titles: Sequence[str] = ()
    bed: bool = False  # zoom on the bed; or of a swath, draw its map alone
    reflectivity: bool = False
    columns: int | None = None
    difference: bool = False
    inset: bool = False
    may_be_signed: bool = False  # draw a ground radar's pulses so, since the user did not say


def run(call: Call, page: Page, view: View, layout: Layout) -> None:
    """Draw each input as a panel of one figure."""
    from sarfocus.io.swath_file import holds_swath
    from sarfocus.plotting.panels import Arrangement, save_radargrams, save_reflectivity
    from sarfocus.plotting.views import TooFine, bed_zoom
    from sarfocus.survey.report import tracks_around

    paths = [source for source in call.sources if isinstance(source, Path)]  # it takes no Dataset
    if len(paths) > _MOST_PANELS or len(layout.titles) not in (0, len(paths)):
        raise SarfocusError(
            f"give at most {_MOST_PANELS} files, and a --title for each or for none"
        )
    if len(paths) == 1 and holds_swath(paths[0]):
        _draw_swath(call, page, view, layout)
        return
    signed = None if layout.may_be_signed else view.signed
    with _open_images(paths, call.settings, signed) as products:
        if layout.bed and not view.depth:
            view = replace(view, depth=bed_zoom(products, view.along))
        titles = layout.titles or [
            path.stem if "reading" in product.attributes else f"{path.stem}, unfocused"
            for path, product in zip(paths, products, strict=True)
        ]
        if not layout.reflectivity:
            survey = tracks_around(paths[0], products[0].geodetic) if layout.inset else None
            arrangement = Arrangement(layout.columns, layout.difference, survey)
            if signed is None and all(each.is_echogram and each.has_phase for each in products):
                try:
                    save_radargrams(page, products, replace(view, signed=True), titles, arrangement)
                    return
                except TooFine as error:
                    warn(f"power is drawn, since {error}")
            save_radargrams(page, products, view, titles, arrangement)
        elif len(products) == 1 and not (layout.difference or layout.inset):
            save_reflectivity(page, products[0], view, titles[0])
        else:
            raise SarfocusError(
                "--reflectivity draws one line alone; give one file, and no --difference or --inset"
            )


def _draw_swath(call: Call, page: Page, view: View, layout: Layout) -> None:
    from sarfocus.io.swath_file import load_swath, swath_confidence
    from sarfocus.plotting.swath import save_swath

    if layout.difference or layout.inset or view.twtt or view.signed:
        raise SarfocusError(
            "a swath is drawn as a map already; drop --difference, --inset, --twtt and --signed"
        )
    points, across = load_swath(call.source)
    if along := view.along:
        points = points.sel(distance=slice(*along))
        if across is not None and not along[0] <= across.attrs["distance"] <= along[1]:
            across = None
    title = layout.titles[0] if layout.titles else call.source.stem
    cmap = str(view.cmap or "viridis")
    least = swath_confidence(points, call.settings)
    save_swath(page, points, None if layout.bed else across, title, least, cmap)


@contextlib.contextmanager
def _open_images(
    paths: Sequence[Path], settings: Settings, signed: bool | None
) -> Iterator[list[Product]]:
    """Open products and echograms. Pulses are shown unfocused, on the first product's grid.

    They keep their phase if `signed`, or if that is None and they are a ground radar's.
    """
    from sarfocus.focusing.focuser import Focuser
    from sarfocus.focusing.unfocused import unfocused_image
    from sarfocus.io.product_file import holds_product, open_product
    from sarfocus.preprocessing.echogram import open_image
    from sarfocus.preprocessing.opening import open_line

    with contextlib.ExitStack() as cleanup:
        images = {
            path: cleanup.enter_context(open_product(path)) for path in paths if holds_product(path)
        }
        focused = next((image.settings for image in images.values() if image.has_phase), None)
        for path in [path for path in dict.fromkeys(paths) if path not in images]:
            try:
                echogram = cleanup.enter_context(open_image(path, settings))
            except SarfocusError:
                if not focused:
                    raise
                echogram = None  # pulses may need the product's `reader`
            if echogram:
                images[path] = echogram
                continue
            with open_line([path], focused or settings) as (line, stack, _):
                focuser = Focuser.of(line, focused or settings, stack)
                images[path] = unfocused_image(
                    focuser, line.on_ground if signed is None else signed
                )
        for path, image in images.items():
            if "reading" in image.attributes and not settings.no_guide:
                _warn_of_newer_guide(path, image)
        yield [images[path].judged_by(settings) for path in paths]


def _warn_of_newer_guide(path: Path, image: Product) -> None:
    from sarfocus.io.guide_files import guide_beside
    from sarfocus.picking.repicking import is_picked_with

    guide = guide_beside(path)
    with contextlib.suppress(SarfocusError):  # a fault in it is for `pick` to report
        if guide.is_file() and not is_picked_with(image, guide):
            warn(f"the picks in {path.name} predate {guide.name}; run `pick` or `batch`")


def plot_radargram(
    product: Input,
    ax: Axes | None = None,
    *,
    along: Limits = None,
    depth: Limits = None,
    elevation: bool = False,
    twtt: bool = False,
    signed: bool = False,
    dips: bool = False,
    picks: bool = True,
    limits: Limits = None,
    cmap: str | Colormap | None = None,
    title: str | None = None,
    equalise: bool = False,
    min_confidence: float | None = None,
    distance_unit: DistanceUnit = "auto",
) -> Axes:
    """Draw a product, averaged in power to the resolution of the axes.

    Parameters
    ----------
    product : xarray.Dataset or path
        A product of `focus`, `pick` or `horizons`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Default: a new figure, which a notebook shows and `ax.figure` can save.
    along, depth : (least, greatest), optional
        The distances and depths to show, always in m. Default: all.
    elevation : bool, default False
        Draw against elevation instead of depth.
    twtt : bool, default False
        Draw against two-way time from the antenna, in µs, instead of depth.
    signed : bool, default False
        Draw signed amplitude, evened out with depth, instead of power.
    dips : bool, default False
        Draw the dips that `horizons` measured; or, for a product of `focus`, colour by Doppler.
    picks : bool, default True
        Draw the surface, the bed and any horizons.
    limits : (least, greatest), optional
        The ends of the colour scale, in the unit of its label. Default: from the image.
    cmap : str or Colormap, optional
        A Matplotlib colour map, or its name. Default: grey for power, and otherwise diverging.
    title : str, optional
        Default: the product's own.
    equalise : bool, default False
        Even out the brightness with depth.
    min_confidence : float, optional
        Picks under this, from 0 to 1, are drawn as beads. Default: the product's own.
    distance_unit : {"auto", "m", "km"}, default "auto"
        The unit of the horizontal axis. "auto" is km if over 2 km is shown, and otherwise m; on a
        shared axis, it is the unit already there. Give "m" to draw a product's variables on top.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. The image, for a colour bar, is `ax.images[0]`.

    Examples
    --------
    >>> ax = sarfocus.plot_radargram(product, elevation=True, distance_unit="km")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Distance (km)', 'Elevation (m)')
    >>> bar = ax.figure.colorbar(ax.images[0], label="Power (dB)")
    >>> ax.figure.savefig("radargram.png")
    """
    from sarfocus.io.product_file import open_product
    from sarfocus.plotting import radargram, style, views

    if distance_unit not in ("auto", "m", "km"):
        raise SarfocusError(f"distance_unit is {distance_unit!r}; choose 'auto', 'm' or 'km'")
    chosen = Settings.parse({} if min_confidence is None else {"min_confidence": min_confidence})
    ax = style.new_axes(ax)
    if distance_unit == "auto":
        distance_unit = radargram.shared_unit(ax)
    view = views.View(
        along, depth, elevation, dips, picks, limits, cmap, equalise, distance_unit, twtt, signed
    )
    with open_product(as_source(product)) as image:
        radargram.draw_radargram(ax, image.judged_by(chosen), view, title)
    return ax


@options.command(
    "--output --along --depth --bed --elevation --twtt --signed --equalise --width",
    "plot line.nc -o bed.pdf --bed --elevation --width single",
    "plot line.h5 line.nc -o before_after.png --equalise",
)
@click.argument("sources", metavar="PRODUCT...", nargs=-1, required=True, type=options.FILE)
@options.output("The figure: .png, .pdf or .svg.", form="FIGURE")
@click.option("--along", type=options.Pair("START:END"), help="Distances to show.")
@click.option("--depth", type=options.Pair("MIN:MAX"), help="Depths to show.")
@click.option("--bed", is_flag=True, help="Zoom on the picked bed.")
@click.option("--elevation", is_flag=True, help="Draw against elevation instead of depth.")
@click.option("--twtt", is_flag=True, help="Draw against two-way time instead of depth.")
@click.option(
    "--signed/--no-signed",
    default=None,
    help="Draw signed amplitude, not power. Default: only for a ground radar's pulses.",
)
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
@options.colours()
@options.page
def plot_command(
    call: Call,
    output: Path,
    along: Limits,
    depth: Limits,
    bed: bool,
    elevation: bool,
    twtt: bool,
    signed: bool | None,
    dips: bool,
    equalise: bool,
    reflectivity: bool,
    no_picks: bool,
    titles: tuple[str, ...],
    columns: int | None,
    difference: bool,
    distance_unit: DistanceUnit,
    inset: bool,
    limits: Limits,
    cmap: str | None,
    width: str | None,
    dpi: int,
) -> None:
    """Draw radargrams, as lettered panels on shared axes and one scale.

    It takes products, echograms and pulses files, which are drawn unfocused. The ice model is for
    the last two. A swath is drawn as a map and a slice, or with --bed as the map alone.
    """
    from sarfocus.plotting.style import Page
    from sarfocus.plotting.views import View

    page = Page(output, width, dpi)
    call.will_write({output: page.kind})
    view = View(along, depth, elevation, dips, not no_picks, limits, cmap, equalise, distance_unit)
    view = replace(view, twtt=twtt, signed=bool(signed))
    may_be_signed = signed is None and not (limits or dips or difference)
    layout = Layout(titles, bed, reflectivity, columns, difference, inset, may_be_signed)
    run(call, page, view, layout)
    click.echo(output)
