"""A swath as a shaded map, and one slice across it."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, Normalize

from sarfocus.io.exports.geotiff import grid_swath, map_places
from sarfocus.plotting import style
from sarfocus.plotting.conventions import VERMILION
from sarfocus.plotting.doubt import draw_beads
from sarfocus.product import is_doubtful

if TYPE_CHECKING:
    import xarray as xr

_MAP_PIXELS = 1500


def save_swath(
    page: style.Page,
    swath: "xr.Dataset",
    across: "xr.Dataset | None",
    title: str,
    least: float,
    cmap: str = "viridis",
) -> None:
    """Points whose confidence is under `least` are marked."""
    simulated = bool(swath.attrs.get("simulated"))
    places = map_places(swath)[0]
    width, height = (
        np.nanmax(places, axis=(0, 1)) - np.nanmin(places, axis=(0, 1))
        if np.isfinite(places).any()
        else (1, 1)
    )
    shapes = [float(np.clip(0.8 * height / max(width, 1e-9), 0.2, 0.75)) + 0.1]
    if across is not None:
        shapes, title = [*shapes, 0.42], f"(a) {title}"
    with page.figure("double", sum(shapes) + 0.3 * page.is_narrow("double")) as figure:
        axes = figure.subplots(len(shapes), squeeze=False, height_ratios=shapes)[:, 0]
        marked = None if across is None else across.attrs["distance"]
        draw_map(axes[0], swath, least, cmap, marked)
        style.set_title(axes[0], title, simulated)
        if across is not None:
            draw_slice(axes[1], swath, across, least)
            style.set_title(axes[1], f"(b) Across the track at {across.attrs['distance']:.0f} m")
        keys = {line.get_label(): line for ax in axes for line in ax.lines}
        style.add_legend(figure, list(keys.values()))


def draw_map(
    ax: Axes, swath: "xr.Dataset", least: float, cmap: str, marked: float | None = None
) -> None:
    grid = grid_swath(swath, None, _MAP_PIXELS)
    known = np.isfinite(grid.values)
    scale = ScalarMappable(
        Normalize(*np.percentile(grid.values[known], [0.5, 99.5])), style.colour_map(cmap)
    )
    slopes = (
        np.nan_to_num(np.gradient(grid.values, -grid.resolution, grid.resolution))
        if min(known.shape) > 1
        else np.zeros((2, *known.shape))
    )
    normals = np.dstack([-slopes[1], -slopes[0], np.ones(known.shape)])
    light = normals @ LightSource(315, 45).direction / np.linalg.norm(normals, axis=2)
    colours = scale.to_rgba(grid.values)
    colours[..., :3] = np.clip(colours[..., :3] * (0.3 + light[..., None]), 0, 1)
    colours[..., 3] = known
    rows, columns = np.multiply(known.shape, grid.resolution)
    extent = np.array([grid.left, grid.left + columns, grid.top - rows, grid.top]) / 1e3
    ax.imshow(colours, extent=tuple(extent), origin="upper", interpolation="nearest")
    track = map_places(swath, "track_")[0] / 1e3
    ax.plot(
        *track.T,
        color="black",
        linewidth=0.8,
        marker="o",
        markersize=3,
        markevery=[0],
        label="Track, from the dot",
    )
    if marked is not None:
        line = map_places(swath.sel(distance=[marked], method="nearest"))[0][0] / 1e3
        ax.plot(*line.T, color=VERMILION, linewidth=0.8, label="Slice")
    system = f", {grid.crs}" if grid.crs else ""
    ax.set(xlabel=f"x (km{system})", ylabel="y (km)")
    doubtful = is_doubtful(swath["bed_confidence"].values, least)
    x, y = map_places(swath)[0][doubtful].T / 1e3
    draw_beads(ax, x, y, least)
    ax.figure.colorbar(scale, ax=ax, label="Bed elevation (m)", pad=0.015, aspect=18)


def draw_slice(ax: Axes, swath: "xr.Dataset", across: "xr.Dataset", least: float) -> None:
    offset, depth = across["cross_track"].values, across["depth"].values
    # Rays are straight where the bed is, so each one's missing offsets lie on a line.
    for row in offset:
        known = np.isfinite(row)
        row[:] = (
            np.polyval(np.polyfit(depth[known], row[known], 1), depth) if known.sum() > 1 else 0
        )
    contrast = across["contrast_db"].values
    mesh = ax.pcolormesh(
        offset, np.broadcast_to(depth, offset.shape), contrast, cmap=style.colour_map("gray"),
        vmin=0, vmax=max(np.nanpercentile(contrast, 99.8), 10), shading="gouraud", rasterized=True,
    )  # fmt: skip
    pick = swath.sel(distance=across.attrs["distance"], method="nearest")
    aside, bed = pick["cross_track"].values, pick["bed_depth"].values
    doubtful = is_doubtful(pick["bed_confidence"].values, least)
    ax.plot(aside[~doubtful], bed[~doubtful], ".", c=VERMILION, markersize=2.5, label="Bed pick")
    shown = depth[np.isfinite(contrast).mean(axis=0) > 0.3]
    ax.set(xlabel="Right of the track (m)", ylabel="Depth (m)", ylim=(shown[-1], shown[0]))
    draw_beads(ax, aside[doubtful], bed[doubtful], least)
    ax.figure.colorbar(mesh, ax=ax, label="Power over the background (dB)", pad=0.015, aspect=18)
