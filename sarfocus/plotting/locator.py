"""An inset map that locates a figure's lines, with a graticule and a scale."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Floats
from sarfocus.numerics.tracks import polar_crs, project
from sarfocus.plotting.conventions import VERMILION
from sarfocus.plotting.views import View
from sarfocus.product import Product, track_of

_SIDE, _MARGIN = 1.05, 0.04  # inches
_NEARBY = 3.0  # lengths of the first line, within which the survey's others are shown
_FARTHEST = 5e6  # m; a line that is farther off is on another ice sheet
_CROWDED = 0.2  # of half the map's width, within which lines' starts share a label
_ROOM = 1.5  # the map's width, over that of the lines in it
_TEXT: Any = {
    "size": 5.5,
    "path_effects": [withStroke(linewidth=1.5, foreground="white")],
    "clip_on": True,
}


def draw_locator(
    panels: Sequence[Axes], products: Sequence[Product], view: View, survey: Sequence[Floats]
) -> Axes:
    """In the corner of a finished panel that hides least of its picks.

    The stretch of each product that is in view is coloured, with a dot where it starts. `survey`
    has other tracks, as rows of two coordinates.
    """
    geodetic = products[0].geodetic
    first = track_of(products[0], geodetic)
    if not np.isfinite(first).any():
        raise SarfocusError("the first image has no positions, so --inset has nothing to show")
    crs = _projection(first) if geodetic else None

    def mapped(track: Floats) -> Floats:
        return project(track, crs) if crs else track

    def is_within(track: Floats, reach: float) -> bool:
        return bool((np.linalg.norm(track - np.nanmean(tracks["a"], axis=0), axis=1) < reach).any())

    lettered = dict(zip(ascii_lowercase, products, strict=False))
    tracks = {letter: mapped(track_of(product, geodetic)) for letter, product in lettered.items()}
    if lost := [letter for letter, track in tracks.items() if not is_within(track, _FARTHEST)]:
        warn(f"panel ({'), ('.join(lost)}) is not on the first one's map, so the inset omits it")
    tracks = {letter: track for letter, track in tracks.items() if letter not in lost}
    size = float(np.max(np.nanmax(tracks["a"], axis=0) - np.nanmin(tracks["a"], axis=0)))
    whole = [track[:: len(track) // 500 + 1] for track in tracks.values()]
    whole += [track for track in map(mapped, survey) if is_within(track, _NEARBY * size)]
    _, ax, corner = min((_corner(ax) for ax in panels), key=lambda each: each[0])
    inset = ax.inset_axes(corner)
    for track in whole:
        inset.plot(*track.T, color="0.6", linewidth=0.4)
    least, most = (extreme(np.concatenate(whole), axis=0) for extreme in (np.nanmin, np.nanmax))
    middle, half = (least + most) / 2, _ROOM * max(float((most - least).max()), 1.0) / 2
    starts: dict[tuple[float, ...], list[str]] = {}
    for letter, track in tracks.items():
        shown = track[view.columns(lettered[letter])]
        shown = shown[np.isfinite(shown).all(axis=1)]
        inset.plot(*shown.T, color=VERMILION, linewidth=1.2)
        inset.plot(*shown[:1].T, "o", color=VERMILION, markersize=3, mec="black", mew=0.4)
        for start in shown[:1]:
            near = (other for other in starts if np.linalg.norm(start - other) < _CROWDED * half)
            starts.setdefault(next(near, tuple(start)), []).append(letter)
    for (x, y), letters in starts.items():  # of one line, an empty text keeps labels off its dot
        inset.text(x, y, f" {','.join(letters)}" * (len(starts) > 1), va="bottom", **_TEXT)
    inset.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half], xticks=[], yticks=[])
    inset.set_aspect("equal")
    if crs:
        _draw_graticule(inset, middle, half, crs)
    else:
        inset.text(
            0.5,
            0.97,
            f"x {middle[0]:.0f}, y {middle[1]:.0f} m",
            ha="center",
            va="top",
            transform=inset.transAxes,
            **_TEXT,
        )
    _draw_scale(inset, 2 * half)
    return inset


def _projection(track: Floats) -> str:
    """The ice sheet's usual map; or away from the poles, one with north up."""
    longitude, latitude = track[np.isfinite(track).all(axis=1)][0]
    return polar_crs(track[:, 1]) or f"+proj=aeqd +lon_0={longitude} +lat_0={latitude} +ellps=WGS84"


def _corner(ax: Axes) -> tuple[int, Axes, tuple[float, float, float, float]]:
    """The best of a panel's four, after the number of picks that it would hide."""
    size = np.array(ax.get_window_extent().size) / ax.figure.dpi
    side = min(_SIDE, 0.85 * size[1], 0.45 * size[0]) / size
    near, far = _MARGIN / size, 1 - _MARGIN / size - side
    corners = [(far[0], near[1]), (near[0], near[1]), (far[0], far[1]), (near[0], far[1])]
    bed = [np.column_stack(line.get_data()) for line in ax.lines if "pick" in str(line.get_label())]
    places = ax.transLimits.transform(np.concatenate([np.zeros((0, 2)), *bed]))
    hidden = [
        ((corner <= places) & (places <= corner + side)).all(axis=1).sum() for corner in corners
    ]
    left, bottom = corners[int(np.argmin(hidden))]
    return int(min(hidden)), ax, (left, bottom, side[0], side[1])


def _draw_graticule(ax: Axes, middle: Floats, half: float, crs: str) -> None:
    square = np.stack(np.meshgrid(*[np.linspace(-half, half, 41)] * 2), axis=-1) + middle
    longitude, latitude = np.moveaxis(project(square, "EPSG:4326", crs), -1, 0)
    longitude = (longitude - longitude[20, 20] + 180) % 360 - 180 + longitude[20, 20]
    for is_parallel, own, other in [(True, latitude, longitude), (False, longitude, latitude)]:
        values = np.asarray(
            MaxNLocator(3, steps=[1, 2, 3, 5, 10]).tick_values(own.min(), own.max())
        )
        for value in values[(own.min() < values) & (values < own.max())]:
            run = np.linspace(other.min(), other.max(), 200)
            degrees = (run, 0 * run + value) if is_parallel else (0 * run + value, run)
            line = project(np.column_stack(degrees), crs)
            ax.plot(*line.T, color="0.75", linewidth=0.3, zorder=1)
            _label(ax, line, value, is_parallel, middle, half)


def _label(
    ax: Axes, line: Floats, value: float, is_parallel: bool, middle: Floats, half: float
) -> None:
    """Towards an edge, where it overlaps no other label and is clear of the scale."""
    value = value if is_parallel else (value + 180) % 360 - 180
    letter = ("NS" if is_parallel else "EW")[int(value < 0)] if round(abs(value), 6) % 180 else ""
    places = (line - middle) / half
    places = places[(np.abs(places) < [0.62, 0.88]).all(axis=1) & (places[:, 1] > -0.68)]
    for text in ax.texts:
        taken = (np.array(text.get_position()) - middle) / half
        places = places[(np.abs(places - taken) > [0.7, 0.2]).any(axis=1)]
    if len(places):
        place = middle + half * places[np.argmax(np.abs(places / [0.62, 0.88]).max(axis=1))]
        ax.text(
            place[0],
            place[1],
            f"{abs(value):.6g}°{letter}",
            ha="center",
            va="center",
            color="0.25",
            **_TEXT,
        )


def _draw_scale(ax: Axes, width: float) -> None:
    lengths = 10 ** np.floor(np.log10(width / 2.5)) * np.array([1, 2, 5])
    length = lengths[lengths <= width / 2.5].max()
    ends, label = (
        0.06 + np.array([0, length / width]),
        f"{length / 1e3:g} km" if length >= 1e3 else f"{length:g} m",
    )
    ax.plot(
        ends,
        [0.07] * 2,
        color="black",
        linewidth=1.2,
        solid_capstyle="butt",
        transform=ax.transAxes,
    )
    ax.text(ends[1] + 0.03, 0.07, label, va="center", transform=ax.transAxes, **_TEXT)
