"""A swath as a shaded map, and one slice across it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, Normalize

from sarfocus.io.exports.geotiff import grid_swath, map_places
from sarfocus.numerics import Floats
from sarfocus.plotting import style
from sarfocus.plotting.conventions import VERMILION
from sarfocus.product import is_doubtful

_MAP_PIXELS = 1500  # along the longer side of the map


def save_swath(
    page: style.Page,
    swath: xr.Dataset,
    across: xr.Dataset | None,
    title: str,
    min_confidence: float,
    cmap: str = "viridis",
) -> None:
    """Save a swath's map, over the slice `across` if there is one."""
    simulated = bool(swath.attrs.get("simulated"))
    places = map_places(swath)[0]
    width, height = 1, 1
    if np.isfinite(places).any():
        width, height = np.nanmax(places, axis=(0, 1)) - np.nanmin(places, axis=(0, 1))
    # Each panel's height is a share of the page's width.
    heights = [float(np.clip(0.8 * height / max(width, 1e-9), 0.2, 0.75)) + 0.1]
    if across is not None:
        heights, title = [*heights, 0.42], f"(a) {title}"
    with page.figure("double", sum(heights) + (0.3 if page.is_narrow("double") else 0)) as figure:
        axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        marked = None if across is None else across.attrs["distance"]
        draw_map(axes[0], swath, min_confidence, cmap, marked)
        style.set_title(axes[0], title, simulated)
        if across is not None:
            _draw_slice(axes[1], swath, across, min_confidence)
            style.set_title(axes[1], f"(b) Across the track at {across.attrs['distance']:.0f} m")
        style.add_legend(figure, list(axes))


def draw_map(
    ax: Axes, swath: xr.Dataset, min_confidence: float, cmap: str, marked: float | None = None
) -> None:
    """Draw the bed's elevation and the track, and mark the slice at distance `marked`, m."""
    grid = grid_swath(swath, None, _MAP_PIXELS)
    known = np.isfinite(grid.values)
    low, high = np.percentile(grid.values[known], [0.5, 99.5])
    scale = ScalarMappable(Normalize(low, high), style.colour_map(cmap))
    light = _hill_shading(grid.values, grid.resolution)
    colours = scale.to_rgba(grid.values)
    colours[..., :3] = np.clip(colours[..., :3] * (0.3 + light[..., None]), 0, 1)
    colours[..., 3] = known
    rows, columns = np.multiply(known.shape, grid.resolution)
    extent = np.array([grid.left, grid.left + columns, grid.top - rows, grid.top]) / 1e3
    ax.imshow(colours, extent=tuple(extent), origin="upper", interpolation="nearest")
    track = map_places(swath, "track_")[0] / 1e3
    ax.plot(*track.T, "o-", c="black", lw=0.8, ms=3, markevery=[0], label="Track, from the dot")
    if marked is not None:
        line = map_places(swath.sel(distance=[marked], method="nearest"))[0][0] / 1e3
        ax.plot(*line.T, color=VERMILION, linewidth=0.8, label="Slice")
    ax.set(xlabel=f"x (km, {grid.crs})" if grid.crs else "x (km)", ylabel="y (km)")
    doubtful = is_doubtful(swath["bed_confidence"].values, min_confidence)
    x, y = map_places(swath)[0][doubtful].T / 1e3
    style.draw_beads(ax, x, y, min_confidence)
    style.add_colour_bar(scale, [ax], "Bed elevation (m)", aspect=18)


def _draw_slice(ax: Axes, swath: xr.Dataset, across: xr.Dataset, min_confidence: float) -> None:
    """Draw the power in a slice across the track, with the picks that were made in it."""
    offset, depth = across["cross_track"].values, across["depth"].values
    # Rays are straight where the bed is, so each one's missing offsets lie on a line.
    for row in offset:
        known = np.isfinite(row)
        line = np.polyfit(depth[known], row[known], 1) if known.sum() > 1 else [0]
        row[:] = np.polyval(line, depth)
    contrast = across["contrast_db"].values
    mesh = ax.pcolormesh(
        offset, np.broadcast_to(depth, offset.shape), contrast, shading="gouraud", rasterized=True
    )
    mesh.set(cmap=style.colour_map("gray"), clim=(0, max(np.nanpercentile(contrast, 99.8), 10)))
    pick = swath.sel(distance=across.attrs["distance"], method="nearest")
    aside, bed = pick["cross_track"].values, pick["bed_depth"].values
    doubtful = is_doubtful(pick["bed_confidence"].values, min_confidence)
    ax.plot(aside[~doubtful], bed[~doubtful], ".", c=VERMILION, markersize=2.5, label="Bed pick")
    shown = depth[np.isfinite(contrast).mean(axis=0) > 0.3]
    ax.set(xlabel="Right of the track (m)", ylabel="Depth (m)", ylim=(shown[-1], shown[0]))
    style.draw_beads(ax, aside[doubtful], bed[doubtful], min_confidence)
    style.add_colour_bar(mesh, [ax], "Power over the background (dB)", aspect=18)


def _hill_shading(elevation: Floats, spacing: float) -> Floats:
    """Return the cosine between the ground's normal and a light 45° up in the north-west."""
    rise_north, rise_east = np.zeros((2, *elevation.shape))
    if min(elevation.shape) > 1:
        rise_north, rise_east = np.nan_to_num(np.gradient(elevation, -spacing, spacing))
    normals = np.dstack([-rise_east, -rise_north, np.ones(elevation.shape)])
    return np.asarray(normals @ LightSource(315, 45).direction / np.linalg.norm(normals, axis=2))
