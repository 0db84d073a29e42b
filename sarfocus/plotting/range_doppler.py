"""The paper's Figure 4 for any line, and the same image straightened by each model."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.image import AxesImage
from matplotlib.ticker import FixedLocator
from matplotlib.typing import LineStyleType

from sarfocus.errors import SarfocusError
from sarfocus.focusing.doppler import straighten
from sarfocus.numerics import Floats, between
from sarfocus.plotting import style
from sarfocus.plotting.conventions import BLUE, Limits, automatic_limits, full_title

# The paper's line for each model.
_LINES: tuple[tuple[LineStyleType, str], ...] = (
    ((0, (5, 3)), BLUE),
    ((0, (7, 2.5, 1, 2.5)), "#ff7a1a"),
    ("solid", "black"),
)
_TRACED: Any = {
    "linestyle": "none",
    "marker": "o",
    "ms": 2.6,
    "mfc": "white",
    "mec": "black",
    "mew": 0.5,
}
_MICROSECONDS = 1e6  # in a second
_COLOURS = "gray_r"


def draw_overlay(
    ax: Axes,
    data: xr.Dataset,
    title: str = "",
    limits: Limits | None = None,
    cmap: str | Colormap = _COLOURS,
) -> AxesImage:
    """Draw the image around the bed, under a labelled curve for each model, and return it."""
    curves, cell = data["expected_twtt"].values, 1 / data.attrs["bandwidth"]
    nadir = np.nanmin(curves)
    span = max(min(np.nanmax(curves), data["twtt"].values[-1]) - nadir, 20 * cell)
    window = (nadir - 0.12 * span, nadir + 1.02 * span)
    image = _draw_image(ax, data, data["power_db"].values, window, limits, cmap)
    models = list(zip(curves * _MICROSECONDS, _labels(data), _LINES, strict=True))
    for curve, label, (dashes, colour) in reversed(models):  # so that the solid line is underneath
        ax.plot(data["doppler"], curve, linestyle=dashes, color=colour, linewidth=0.8, label=label)
    if "traced_twtt" in data and data["traced_twtt"].notnull().any():  # older files have none
        traced = data["traced_twtt"] * _MICROSECONDS
        ax.plot(data["beam_doppler"], traced, label="The bed, traced and made level", **_TRACED)
    style.set_title(ax, title, bool(data.attrs["simulated"]))
    return image


def save_overlay(
    page: style.Page,
    data: xr.Dataset,
    title: str,
    limits: Limits | None = None,
    cmap: str | Colormap = _COLOURS,
    residuals: bool = False,
) -> None:
    """Save the image under the models' curves, and with `residuals` a panel of their misfits."""
    aspect = (1.1 if page.is_narrow("single") else 0.7) * (1.45 if residuals else 1)
    with page.figure("single", aspect) as figure:
        shares = [2, 1] if residuals else [1]
        ax, *lower = figure.subplots(len(shares), height_ratios=shares, squeeze=False)[:, 0]
        image = draw_overlay(ax, data, title, limits, cmap)
        figure.colorbar(image, ax=ax, label="Power (dB)", aspect=28)
        keys: list[Artist] = [*ax.lines[::-1]]
        if residuals:
            _draw_misfits(lower[0], data)
            keys += lower[0].patches
        figure.legend(handles=keys, loc="outside lower center", handlelength=4)


def save_focused(
    page: style.Page,
    data: xr.Dataset,
    title: str,
    limits: Limits | None,
    cmap: str | Colormap,
    residuals: bool = False,
) -> None:
    """Save a panel for each model. In that of the right one, the bed's response is flat."""
    delay, cell = data["twtt"].values, 1 / data.attrs["bandwidth"]
    curves = data["expected_twtt"].values
    window = (np.nanmin(curves) - 14 * cell, np.nanmin(curves, axis=1).max() + 8 * cell)
    is_stacked = page.is_narrow("double")
    with page.figure("double", (1.7 if is_stacked else 0.4) + 0.35 * residuals) as figure:
        parts = figure.add_gridspec(1 + residuals)
        if residuals:
            parts.set_height_ratios([3 if is_stacked else 1, 1])
            _draw_misfits(lower := figure.add_subplot(parts[1]), data)
            lower.legend(handlelength=4)
        grid = parts[0].subgridspec(*((3, 1) if is_stacked else (1, 3)))
        axes = list(np.ravel(np.array(grid.subplots(sharey=True))))
        for ax, curve, label, letter in zip(axes, curves, _labels(data), "abc", strict=True):
            level = straighten(data["power_db"].values, delay, curve)
            image = _draw_image(ax, data, level, window, limits, cmap)
            limits = image.get_clim()  # the other panels take the first one's scale
            ax.axhline(np.nanmin(curve) * _MICROSECONDS, color="black", linewidth=0.6)
            style.set_title(ax, f"({letter}) " + label.replace(": ", "\n"))
            ax.set_ylabel("Corrected time (µs)" if is_stacked or letter == "a" else "")
        style.add_colour_bar(image, axes, "Power (dB)", aspect=28)
        title = full_title(title, bool(data.attrs["simulated"]))
        figure.suptitle(title, fontsize="medium", parse_math=False)


def _draw_misfits(ax: Axes, data: xr.Dataset) -> None:
    """Draw how late each model is against the angle, on a scale that shows small misfits too."""
    cell, late = 1e9 / data.attrs["bandwidth"], data["misfit"].values * 1e9  # ns
    ax.set(xlabel="Angle at the antenna (°)", ylabel="Model less bed (ns)")
    for name, own, (dashes, colour) in zip(data["model"].values, late, _LINES, strict=True):
        look: Any = {"linestyle": dashes, "color": colour, "label": str(name).capitalize()}
        ax.plot(data["beam"], own, linewidth=0.8, marker=".", markersize=2.5, **look)
    if np.isnan(late).all():
        ax.text(0.5, 0.5, "The bed draws no arch", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    ax.axhspan(-cell / 2, cell / 2, color="0.9", linewidth=0, zorder=0, label="One range cell")
    if np.nanmax(np.abs(late)) > 4 * cell:
        ax.set_yscale("asinh", linear_width=cell)
        ticks = [
            each for each in np.outer(10.0 ** np.arange(-2, 6), [1, 3]).flat if each > cell / 3
        ]
        ax.yaxis.set_major_locator(FixedLocator(sorted([0, *ticks, *np.negative(ticks)])))
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        ax.minorticks_off()


def _labels(data: xr.Dataset) -> list[str]:
    """Return each model's name, with the depth at which it puts the bed."""
    pairs = zip(data["model"].values, data["bed_depth"].values, strict=True)
    return [
        f"{str(model).capitalize()}: bed at {depth:.{0 if depth >= 100 else 2}f} m"
        for model, depth in pairs
    ]


def _draw_image(
    ax: Axes,
    data: xr.Dataset,
    level: Floats,
    window: Limits,
    limits: Limits | None,
    cmap: str | Colormap,
) -> AxesImage:
    """Draw levels in dB against Doppler, between the two-way times of `window`, s."""
    delay, doppler = data["twtt"].values, data["doppler"].values
    rows = between(delay, window)
    if rows.stop - rows.start < 2:
        raise SarfocusError("the bed lies outside the record; check --bed-depth")
    half_row, half_column = (delay[1] - delay[0]) / 2, (doppler[1] - doppler[0]) / 2
    top, bottom = (delay[rows][[0, -1]] + [-half_row, half_row]) * _MICROSECONDS
    low, high = automatic_limits(level[:, rows], span=40)
    # Headroom leaves the ridge mid-grey, so that dark curves show on it and beside it.
    low, high = limits or (low, high + round(0.9 * (high - low)))
    image = ax.imshow(
        np.maximum(level[:, rows].T, low),
        cmap=style.colour_map(cmap),
        vmin=low,
        vmax=high,
        extent=(doppler[0] - half_column, doppler[-1] + half_column, bottom, top),
        origin="upper",
        aspect="auto",
    )
    in_hertz = data["doppler"].attrs["units"] == "Hz"
    ax.set_xlabel("Doppler frequency (Hz)" if in_hertz else "Doppler wavenumber (cycles/m)")
    ax.set(ylabel="Two-way time (µs)", ylim=(bottom, top), xlim=image.get_extent()[:2])
    return image
