"""The radargram that is drawn beside every product.

It has one fixed layout, so Pillow can draw it. Loading and running Matplotlib would add a fifth to
the time that it takes to focus a flight line.
"""

import contextlib
import importlib.util
import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from sarfocus.io.files import atomic_write
from sarfocus.io.outputs import MAKER
from sarfocus.numerics import Floats, decibels, runs
from sarfocus.plotting.conventions import BLUE, VERMILION, YELLOW, distance_unit, full_title
from sarfocus.plotting.doubt import bead_places, doubt_label
from sarfocus.plotting.views import Limits, View, overview_of, power_limits
from sarfocus.product import Product

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

# In pixels.
_PAGE, _IMAGE, _BAR_WIDTH = (1400, 700), (1150, 525), 20
_LEFT, _TOP = 110, 42
_RIGHT, _BOTTOM = _LEFT + _IMAGE[0], _TOP + _IMAGE[1]
_BAR = _RIGHT + 26
_TEXT, _SMALL_TEXT, _TICK = 22, 19, 9
_THUMBNAIL = 700, 350
_DASH, _DASH_PERIOD, _BEAD = 4, 10, 8
_KEY_ROW, _KEY_COLUMNS = _PAGE[1] - 28, (330, 510, 690)


def save_quicklook(path: Path, product: Product, title: str | None = None) -> None:
    content, notes = io.BytesIO(), PngImagePlugin.PngInfo()
    notes.add_text("Software", MAKER)
    # Speckle barely compresses, however hard one tries.
    draw_quicklook(product, title).save(content, "png", compress_level=1, pnginfo=notes)
    with atomic_write(path) as draft:
        draft.path.write_bytes(content.getbuffer())


def thumbnail(product: Product, quicklook: Path | None, title: str) -> bytes:
    """A JPEG of the quick-look, which is drawn anew if there is none to hand."""
    if quicklook is not None:
        with Image.open(quicklook) as file:
            picture = file.convert("RGB")
    else:
        picture = draw_quicklook(product, title)
    picture.thumbnail(_THUMBNAIL)
    content = io.BytesIO()
    picture.save(content, "JPEG", quality=75)
    return content.getvalue()


def draw_quicklook(product: Product, title: str | None = None) -> Image.Image:
    view = View(equalise=True)
    overview = overview_of(product, view, _IMAGE)
    limits = power_limits([product], [overview], view)
    left, right, bottom, top = overview.extent
    unit, metres = distance_unit(right - left)

    page = Image.new("RGB", _PAGE, "white")
    _paste_levels(page, decibels(overview.power).T, limits, _LEFT, _IMAGE[0])
    _paste_levels(page, np.linspace(*limits[::-1], 256)[:, None], limits, _BAR, _BAR_WIDTH)
    pen, small = ImageDraw.Draw(page), _font(_SMALL_TEXT)
    for x, label in _ticks((left / metres, right / metres), _LEFT, _RIGHT):
        pen.line([x, _BOTTOM, x, _BOTTOM + _TICK], "black", 2)
        pen.text((x, _BOTTOM + 2 * _TICK), label, "black", small, "mt")
    for y, label in _ticks((top, bottom), _TOP, _BOTTOM):
        pen.line([_LEFT - _TICK, y, _LEFT, y], "black", 2)
        pen.text((_LEFT - 2 * _TICK, y), label, "black", small, "rm")
    for y, label in _ticks(limits, _BOTTOM, _TOP):
        pen.line([_BAR + _BAR_WIDTH, y, _BAR + _BAR_WIDTH + _TICK, y], "black", 2)
        pen.text((_BAR + _BAR_WIDTH + 2 * _TICK, y), label, "black", small, "lm")
    pen.text(
        ((_LEFT + _RIGHT) / 2, _BOTTOM + 60), f"Distance ({unit})", "black", _font(_TEXT), "mm"
    )
    _write_upwards(page, "Depth (m)", 6)
    _write_upwards(page, view.power_label, _PAGE[0] - 36)
    _write_title(pen, product.title if title is None else title, product.simulated)

    _draw_picks(pen, product, overview.extent)
    return page


def _draw_picks(pen: ImageDraw.ImageDraw, product: Product, extent: tuple[float, ...]) -> None:
    """With a key."""
    left, right, bottom, top = extent
    x = np.interp(product.distance, (left, right), (_LEFT, _RIGHT))
    doubted = np.where(product.doubtful, product.column("bed_depth"), np.nan)
    picks: tuple[tuple[str, Floats, Callable[..., None], str], ...] = (
        ("Surface", 0 * product.height, _draw_dashes, BLUE),
        ("Bed pick", product.confident("bed_depth"), _draw_dashes, VERMILION),
        (doubt_label(product.settings.min_confidence), doubted, _draw_beads, YELLOW),
    )
    for start, (label, depth, draw, colour) in zip(_KEY_COLUMNS, picks, strict=True):
        y = np.interp(depth, (top, bottom), (_TOP, _BOTTOM), np.nan, np.nan)
        if np.isfinite(y).any():
            draw(pen, x, y, colour)
            key = start + np.arange(40.0)
            draw(pen, key, 0 * key + _KEY_ROW, colour)
            pen.text((key[-1] + 14, _KEY_ROW), label, "black", _font(_SMALL_TEXT), "lm")


def _paste_levels(page: Image.Image, level: Floats, limits: Limits, left: int, width: int) -> None:
    """In grey and in a frame, with white where there are no data."""
    grey = np.nan_to_num(np.interp(level, limits, (0, 255)), nan=255).round().astype(np.uint8)
    picture = Image.fromarray(grey).resize((width, _IMAGE[1]), Image.Resampling.NEAREST)
    page.paste(picture, (left, _TOP))
    ImageDraw.Draw(page).rectangle([left - 1, _TOP - 1, left + width, _BOTTOM], outline="black")


def _ticks(limits: Limits, start: float, end: float) -> list[tuple[float, str]]:
    """The places and labels of round values, along an axis that runs between two pixels."""
    span = limits[1] - limits[0]
    steps = 10 ** np.floor(np.log10(span / 8)) * np.array([1, 2, 5, 10])
    step = steps[steps >= span / 8][0]
    values = step * np.arange(np.ceil(limits[0] / step), np.floor(limits[1] / step) + 1) + 0.0
    places = np.interp(values, limits, (start, end))
    return [
        (place, f"{value:.10g}".replace("-", "−"))
        for place, value in zip(places, values, strict=True)
    ]


def _draw_dashes(pen: ImageDraw.ImageDraw, x: Floats, y: Floats, colour: str) -> None:
    """Dashed, so that the echo under a pick can be seen. NaN leaves a gap."""
    across = np.arange(np.ceil(x[0]), x[-1])
    down = np.interp(across, x, y)
    for start, stop in runs(np.isfinite(down) & (across % _DASH_PERIOD < _DASH)):
        pen.line(np.column_stack([across, down])[start:stop].ravel().tolist(), colour, 2)


def _draw_beads(pen: ImageDraw.ImageDraw, x: Floats, y: Floats, colour: str) -> None:
    for centre in np.rint(bead_places(np.column_stack([x, y]), _BEAD)):
        pen.ellipse([*centre - _BEAD / 2, *centre + _BEAD / 2], colour, "black")


def _write_upwards(page: Image.Image, text: str, left: int) -> None:
    strip = Image.new("RGB", (_IMAGE[1], 30), "white")
    ImageDraw.Draw(strip).text((_IMAGE[1] / 2, 15), text, "black", _font(_TEXT), "mm")
    page.paste(strip.rotate(90, expand=True), (left, _TOP))


def _write_title(pen: ImageDraw.ImageDraw, title: str, simulated: bool) -> None:
    """On one line. One that is too long loses its middle."""
    text, font = " ".join(full_title(str(title), simulated).split()), _font(_TEXT)
    keep = min(len(text) // 2, 100)
    while font.getlength(text) > _IMAGE[0]:
        keep -= 1
        text = f"{text[:keep]}…{text[-keep:]}"
    pen.text((_LEFT, _TOP - 16), text, "black", font, "ls")


def _font(size: int) -> Font:
    """The one that Matplotlib carries, so that all figures match; or else Pillow's own."""
    package = importlib.util.find_spec("matplotlib")
    with contextlib.suppress(OSError):
        folder = Path(package.origin or "").parent if package else Path()
        return ImageFont.truetype(folder / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf", size)
    return ImageFont.load_default(size)
