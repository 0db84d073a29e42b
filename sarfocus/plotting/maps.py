"""Maps of flight lines: the one in a survey's report, and the inset that locates a radargram."""

import io
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Floats
from sarfocus.numerics.tracks import polar_crs, project
from sarfocus.plotting import style
from sarfocus.plotting.conventions import VERMILION
from sarfocus.plotting.views import View
from sarfocus.product import Product, track_of

_MAPPED = (
    ("Ice thickness (m); grey where there is no confident pick", "viridis"),
    ("Bed reflectivity (dB)", "inferno"),
    ("Hydraulic head (m)", "winter"),
)
_MOST_NAMED = 30  # lines in a survey's map; the names of more would hide it
_INSET_SIDE = 1.05  # inches
_INSET_MARGIN = 0.04  # inches between the inset and its panel's frame
_INSET_ROOM = 1.5  # the inset's width, over that of the lines in it
_NEARBY = 3.0  # lengths of the first line, within which the survey's others are in the inset
_FARTHEST = 5e6  # m; a line that is farther off is on another ice sheet
_CROWDED = 0.2  # share of half the inset's width, within which lines' starts share a label
_TEXT: Any = {"size": 5.5, "path_effects": style.halo(1.5), "clip_on": True}


@style.own_style()
def survey_png(
    outlines: dict[str, Floats],
    doubts: dict[float, list[Floats]],
    crossings: Floats,
    crs: str | None,
) -> bytes:
    """Return a PNG of a survey's lines, coloured by thickness, reflectivity and hydraulic head.

    Each outline is rows of two coordinates and those three. `doubts` has the places of doubtful
    picks, by the confidence that they fall short of. Without a `crs`, coordinates are local metres.
    """

    def mapped(points: Floats) -> Floats:
        return (project(points[:, :2], crs) if crs else points[:, :2]) / 1e3

    tracks = {name: mapped(outline) for name, outline in outlines.items()}
    chords = [chord for each in tracks.values() for chord in np.stack([each[:-1], each[1:]], 1)]
    values = np.concatenate([(each[:-1, 2:] + each[1:, 2:]) / 2 for each in outlines.values()]).T
    shown = [number for number, own in enumerate(values) if not number or np.isfinite(own).any()]
    figure = Figure((2 + 3.7 * len(shown), 6), 120, layout="constrained")
    panels = figure.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    for ax, number in zip(panels, shown, strict=True):
        (label, name), own = _MAPPED[number], values[number]
        colours = style.colour_map(name).with_extremes(bad="0.75")
        lines = LineCollection(chords, array=own, cmap=colours, linewidths=3, capstyle="round")
        ax.add_collection(lines)
        ax.set(xlabel=f"x (km, {crs})" if crs else "x (km)", box_aspect=1)
        if np.isfinite(own).any():
            figure.colorbar(lines, ax=ax, location="top", label=label, shrink=0.8)
    ax = panels[0]
    if len(crossings):
        size = float(np.clip(40 / np.sqrt(len(crossings)), 2, 8))  # many must not hide the lines
        ax.plot(*mapped(crossings).T, "x", color=VERMILION, ms=size, zorder=3, label="Crossing")
    if len(tracks) <= _MOST_NAMED:
        for name, track in tracks.items():
            style.add_label(ax, name[:40], track[0], (3, 3), size=8)
    middle, side = _square_around(np.concatenate(list(tracks.values())))
    limits = middle[:, None] + 0.6 * max(side, 1e-3) * np.array([-1, 1])
    ax.set(xlim=limits[0], ylim=limits[1], ylabel="y (km)")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(axis="x", nbins=4)  # polar coordinates have many digits
    for min_confidence, places in doubts.items():
        x, y = mapped(np.concatenate(places)).T
        style.draw_beads(ax, x, y, min_confidence, scale=1.4)
    style.add_legend(figure, [ax])
    content = io.BytesIO()
    figure.savefig(content, format="png")
    return content.getvalue()


def draw_locator(
    panels: Sequence[Axes], products: Sequence[Product], view: View, survey: Sequence[Floats]
) -> None:
    """Add an inset map to finished panels, in the corner that hides least of their picks.

    The stretch of each product that is in view is coloured, with a dot where it starts. `survey`
    has other tracks, as rows of two coordinates.
    """
    geodetic = products[0].geodetic
    first = track_of(products[0], geodetic)
    if not np.isfinite(first).any():
        raise SarfocusError("the first image has no positions, so --inset has nothing to show")
    crs = _projection_for(first) if geodetic else None

    def mapped(track: Floats) -> Floats:
        return project(track, crs) if crs else track

    first = mapped(first)
    centre, size = np.nanmean(first, axis=0), _square_around(first)[1]

    def is_within(track: Floats, reach: float) -> bool:
        return bool((np.linalg.norm(track - centre, axis=1) < reach).any())

    whole, shown, lost = [], {}, []
    for letter, product in zip(ascii_lowercase, products, strict=False):
        if is_within(track := mapped(track_of(product, geodetic)), _FARTHEST):
            whole.append(track[:: len(track) // 500 + 1])
            shown[letter] = track[view.columns(product)]
        else:
            lost.append(letter)
    if lost:
        warn(f"panel ({'), ('.join(lost)}) is not on the first one's map, so the inset omits it")
    whole += [track for track in map(mapped, survey) if is_within(track, _NEARBY * size)]

    inset = _add_inset(panels)
    for track in whole:
        inset.plot(*track.T, color="0.6", linewidth=0.4)
    middle, side = _square_around(np.concatenate(whole))
    half = _INSET_ROOM * max(side, 1.0) / 2
    _draw_stretches(inset, shown, _CROWDED * half)
    inset.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half], xticks=[], yticks=[])
    inset.set_aspect("equal")
    if crs:
        _draw_graticule(inset, middle, half, crs)
    else:
        place = f"x {middle[0]:.0f}, y {middle[1]:.0f} m"
        inset.text(0.5, 0.97, place, ha="center", va="top", transform=inset.transAxes, **_TEXT)
    _draw_scale_bar(inset, 2 * half)


def _projection_for(track: Floats) -> str:
    """Return the ice sheet's usual projection; or away from the poles, one with north up."""
    longitude, latitude = track[np.isfinite(track).all(axis=1)][0]
    return polar_crs(track[:, 1]) or f"+proj=aeqd +lon_0={longitude} +lat_0={latitude} +ellps=WGS84"


def _square_around(points: Floats) -> tuple[Floats, float]:
    """Return the middle and the side of the smallest square that holds some points."""
    least, most = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    return (least + most) / 2, float((most - least).max())


def _add_inset(panels: Sequence[Axes]) -> Axes:
    """Return new axes in the first corner of any panel that hides the fewest points of picks."""
    hidden = {}  # by the panel, and by the inset's left, bottom, width and height as shares of it
    for ax in panels:
        inches = np.array(ax.get_window_extent().size) / ax.figure.dpi
        side = min(_INSET_SIDE, 0.85 * inches[1], 0.45 * inches[0]) / inches
        (left, bottom), (right, top) = _INSET_MARGIN / inches, 1 - _INSET_MARGIN / inches - side
        picks = [line.get_xydata() for line in ax.lines if "pick" in str(line.get_label())]
        places = ax.transLimits.transform(np.concatenate([np.zeros((0, 2)), *picks]))
        for origin in [(right, bottom), (left, bottom), (right, top), (left, top)]:
            is_under = ((origin <= places) & (places <= origin + side)).all(axis=1)
            hidden[ax, (*origin, side[0], side[1])] = is_under.sum()
    panel, bounds = min(hidden, key=lambda corner: hidden[corner])
    return panel.inset_axes(bounds)


def _draw_stretches(ax: Axes, stretches: dict[str, Floats], crowded: float) -> None:
    """Draw each panel's stretch from a lettered dot. Dots within `crowded` m share a label."""
    starts: dict[tuple[float, ...], list[str]] = {}
    for letter, points in stretches.items():
        points = points[np.isfinite(points).all(axis=1)]
        ax.plot(*points.T, color=VERMILION, linewidth=1.2)
        ax.plot(*points[:1].T, "o", color=VERMILION, markersize=3, mec="black", mew=0.4)
        if len(points):
            near = (start for start in starts if np.linalg.norm(points[0] - start) < crowded)
            starts.setdefault(next(near, tuple(points[0])), []).append(letter)
    for (x, y), letters in starts.items():
        # A lone dot needs no letter, but an empty text keeps the graticule's labels off it.
        ax.text(x, y, f" {','.join(letters)}" if len(starts) > 1 else "", va="bottom", **_TEXT)


def _draw_graticule(ax: Axes, middle: Floats, half: float, crs: str) -> None:
    """Draw and label a few parallels and meridians, on a square map of half-width `half`, m."""
    square = np.stack(np.meshgrid(*[np.linspace(-half, half, 41)] * 2), axis=-1) + middle
    longitude, latitude = np.moveaxis(project(square, "EPSG:4326", crs), -1, 0)
    longitude = (longitude - longitude[20, 20] + 180) % 360 - 180 + longitude[20, 20]  # unwrapped

    def draw(degrees: tuple[Floats, Floats], value: float, letters: str) -> None:
        line = project(np.column_stack(degrees), crs)
        ax.plot(*line.T, color="0.75", linewidth=0.3, zorder=1)
        letter = letters[int(value < 0)] if round(abs(value), 6) % 180 else ""
        _label_line(ax, line, f"{abs(value):.6g}°{letter}", middle, half)

    eastward, northward = (np.linspace(v.min(), v.max(), 200) for v in (longitude, latitude))
    for value in _round_values_in(latitude):
        draw((eastward, np.full(200, value)), value, "NS")
    for value in _round_values_in(longitude):
        draw((np.full(200, value), northward), (value + 180) % 360 - 180, "EW")


def _round_values_in(degrees: Floats) -> Floats:
    least, most = degrees.min(), degrees.max()
    values = np.asarray(MaxNLocator(3, steps=[1, 2, 3, 5, 10]).tick_values(least, most))
    return np.asarray(values[(least < values) & (values < most)])


def _label_line(ax: Axes, line: Floats, label: str, middle: Floats, half: float) -> None:
    """Label a line as near an edge as is clear of the other labels and of the scale bar."""
    places = (line - middle) / half
    inner = [0.62, 0.88]  # how far out a label's centre may lie, as shares of `half`
    places = places[(np.abs(places) < inner).all(axis=1) & (places[:, 1] > -0.68)]
    for text in ax.texts:
        taken = (np.array(text.get_position()) - middle) / half
        places = places[(np.abs(places - taken) > [0.7, 0.2]).any(axis=1)]
    if len(places):
        x, y = middle + half * places[np.argmax(np.abs(places / inner).max(axis=1))]
        ax.text(x, y, label, ha="center", va="center", color="0.25", **_TEXT)


def _draw_scale_bar(ax: Axes, width: float) -> None:
    """Draw a bar of a round length, on a map that is `width` m wide."""
    lengths = 10 ** np.floor(np.log10(width / 2.5)) * np.array([1, 2, 5])
    length = lengths[lengths <= width / 2.5].max()
    ends = 0.06 + np.array([0, length / width])
    ax.plot(ends, [0.07] * 2, color="black", lw=1.2, solid_capstyle="butt", transform=ax.transAxes)
    label = f"{length / 1e3:g} km" if length >= 1e3 else f"{length:g} m"
    ax.text(ends[1] + 0.03, 0.07, label, va="center", transform=ax.transAxes, **_TEXT)
