"""The radargram that is drawn beside every product.

Pillow draws it, and not Matplotlib as in `radargram`, because loading and running Matplotlib would
add a fifth to the time that it takes to focus a flight line. That is possible since it has one
fixed layout. Its pixels, scale, picks and title come from `views`, as every radargram's do.
"""

import contextlib
import importlib.util
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from sarfocus.io.files import atomic_write
from sarfocus.io.outputs import MAKER
from sarfocus.numerics import Floats, decibels, runs
from sarfocus.plotting.conventions import METRES_IN, Limits, bead_places, distance_unit, full_title
from sarfocus.plotting.views import View, echo_zoom, overview_of, picks_of, power_limits, title_of
from sarfocus.product import Product

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

# The layout, in pixels.
_PAGE = 1400, 700
_THUMBNAIL = 700, 350
_IMAGE = 1150, 525
_LEFT, _TOP = 110, 42  # the image's corner
_RIGHT, _BOTTOM = _LEFT + _IMAGE[0], _TOP + _IMAGE[1]
_BAR_LEFT, _BAR_RIGHT = _RIGHT + 26, _RIGHT + 46  # the colour bar's sides
_KEY_ROW = _PAGE[1] - 28
_KEY_COLUMNS = 330, 510, 690
_TEXT, _SMALL_TEXT = 22, 19  # sizes of type
_TICK = 9  # length
_DASH, _DASH_PERIOD = 4, 10
_BEAD = 8  # diameter


def save_quicklook(path: Path, product: Product, title: str | None = None) -> None:
    content, metadata = io.BytesIO(), PngImagePlugin.PngInfo()
    metadata.add_text("Software", MAKER)
    # Speckle barely compresses, however hard one tries.
    quicklook_image(product, title).save(content, "png", compress_level=1, pnginfo=metadata)
    with atomic_write(path) as draft:
        draft.path.write_bytes(content.getbuffer())


def thumbnail(product: Product, quicklook: Path | None, title: str) -> bytes:
    """Return a small JPEG of the quick-look, which is drawn anew if there is none to hand."""
    if quicklook is not None:
        with Image.open(quicklook) as file:
            picture = file.convert("RGB")
    else:
        picture = quicklook_image(product, title)
    picture.thumbnail(_THUMBNAIL)
    content = io.BytesIO()
    picture.save(content, "JPEG", quality=75)
    return content.getvalue()


def quicklook_image(product: Product, title: str | None = None) -> Image.Image:
    """Return the line down to its deepest echo, equalised, with its axes, title and picks."""
    view = View(equalise=True)
    overview = overview_of(product, view, _IMAGE)
    if depth := echo_zoom(product, overview):
        overview = overview_of(product, replace(view, depth=depth), _IMAGE)
    limits = power_limits([product], [overview], view)
    left, right, bottom, top = overview.extent
    unit = distance_unit(right - left)

    page = Image.new("RGB", _PAGE, "white")
    _paste_levels(page, decibels(overview.power).T, limits, _LEFT, _RIGHT)
    _paste_levels(page, np.linspace(*limits[::-1], 256)[:, None], limits, _BAR_LEFT, _BAR_RIGHT)
    pen, small = ImageDraw.Draw(page), _font(_SMALL_TEXT)
    for x, label in _ticks((left / METRES_IN[unit], right / METRES_IN[unit]), _LEFT, _RIGHT):
        pen.line([x, _BOTTOM, x, _BOTTOM + _TICK], "black", 2)
        pen.text((x, _BOTTOM + 2 * _TICK), label, "black", small, "mt")
    for y, label in _ticks((top, bottom), _TOP, _BOTTOM):
        pen.line([_LEFT - _TICK, y, _LEFT, y], "black", 2)
        pen.text((_LEFT - 2 * _TICK, y), label, "black", small, "rm")
    for y, label in _ticks(limits, _BOTTOM, _TOP):
        pen.line([_BAR_RIGHT, y, _BAR_RIGHT + _TICK, y], "black", 2)
        pen.text((_BAR_RIGHT + 2 * _TICK, y), label, "black", small, "lm")
    under_image = (_LEFT + _RIGHT) / 2, _BOTTOM + 60
    pen.text(under_image, f"Distance ({unit})", "black", _font(_TEXT), "mm")
    hidden = f", of a record to {product.depth[-1]:,.0f} m" if depth else ""
    _write_upwards(page, f"Depth (m){hidden}", 6)
    _write_upwards(page, view.power_label, _PAGE[0] - 36)
    _write_title(pen, full_title(title_of(product, title), product.simulated))
    _draw_picks(pen, product, overview.extent)
    return page


def _draw_picks(pen: ImageDraw.ImageDraw, product: Product, extent: tuple[float, ...]) -> None:
    """Draw each pick that is in view, with its entry in the key."""
    left, right, bottom, top = extent
    x = np.interp(product.distance, (left, right), (_LEFT, _RIGHT))
    draws = _draw_dashes, _draw_dashes, _draw_beads
    for (label, depth, colour), draw, start in zip(
        picks_of(product), draws, _KEY_COLUMNS, strict=True
    ):
        y = np.interp(depth, (top, bottom), (_TOP, _BOTTOM), np.nan, np.nan)
        if np.isfinite(y).any():
            draw(pen, x, y, colour)
            key = start + np.arange(40.0)
            draw(pen, key, 0 * key + _KEY_ROW, colour)
            pen.text((key[-1] + 14, _KEY_ROW), label, "black", _font(_SMALL_TEXT), "lm")


def _paste_levels(page: Image.Image, level: Floats, limits: Limits, left: int, right: int) -> None:
    """Paste levels in dB as a framed grey picture, which is white where there are no data."""
    grey = np.nan_to_num(np.interp(level, limits, (0, 255)), nan=255).round().astype(np.uint8)
    picture = Image.fromarray(grey).resize((right - left, _IMAGE[1]), Image.Resampling.NEAREST)
    page.paste(picture, (left, _TOP))
    ImageDraw.Draw(page).rectangle([left - 1, _TOP - 1, right, _BOTTOM], outline="black")


def _ticks(limits: Limits, start: float, end: float) -> list[tuple[float, str]]:
    """Return the places and labels of round values, on an axis that runs between two pixels."""
    span = limits[1] - limits[0]
    steps = 10 ** np.floor(np.log10(span / 8)) * np.array([1, 2, 5, 10])
    step = steps[steps >= span / 8][0]
    values = step * np.arange(np.ceil(limits[0] / step), np.floor(limits[1] / step) + 1) + 0.0
    places = np.interp(values, limits, (start, end))
    labels = [f"{value:.10g}".replace("-", "−") for value in values]
    return list(zip(places, labels, strict=True))


def _draw_dashes(pen: ImageDraw.ImageDraw, x: Floats, y: Floats, colour: str) -> None:
    """Draw a dashed line, so that the echo under a pick can be seen. NaN leaves a gap."""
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


def _write_title(pen: ImageDraw.ImageDraw, title: str) -> None:
    """Write the title on one line. If it is too long, it loses its middle."""
    text, font = " ".join(title.split()), _font(_TEXT)
    keep = min(len(text) // 2, 100)
    while font.getlength(text) > _IMAGE[0]:
        keep -= 1
        text = f"{text[:keep]}…{text[-keep:]}"
    pen.text((_LEFT, _TOP - 16), text, "black", font, "ls")


def _font(size: int) -> Font:
    """Return the font that Matplotlib carries, so that all figures match, or else Pillow's own."""
    package = importlib.util.find_spec("matplotlib")
    with contextlib.suppress(OSError):
        folder = Path(package.origin or "").parent if package else Path()
        return ImageFont.truetype(folder / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf", size)
    return ImageFont.load_default(size)
