"""The figures of `calibrate` and `fit`: each channel's response, and sharpness against the ice."""

import numpy as np
from matplotlib.axes import Axes

from sarfocus.focusing.fitting import Fit
from sarfocus.numerics import Floats, decibels
from sarfocus.plotting import style
from sarfocus.plotting.conventions import BLUE, ORANGE
from sarfocus.preprocessing.calibration.receivers import Responses

_MOST_POINTS = 200  # for each channel along the line
_LEAST_COHERENCE = 0.3  # with the reference, under which a point is noise and is left out
_PARAMETER_LABELS = {
    "ice_index": "Ice refractive index (dimensionless)",
    "firn_thickness": "Top firn layer's thickness (m)",
}


def save_channels(
    page: style.Page, responses: Responses, distance: Floats, title: str, simulated: bool
) -> None:
    """Save each channel's gain, phase and delay, against the one that agrees best with the rest."""
    block = max(len(distance) // _MOST_POINTS, 16)  # pulses in a point
    starts = np.arange(0, len(distance), block)
    agreement = [np.abs(responses.against(own)[0].sum(axis=1)).sum() for own in responses.value]
    reference = int(np.argmax(agreement))
    cross, coherence = responses.against(responses.value[reference], block)
    is_drawn = (starts + block <= max(len(distance), block)) & (coherence > _LEAST_COHERENCE)
    power = np.add.reduceat(np.abs(responses.value) ** 2, starts, axis=1)
    delay = np.nan_to_num(responses.lateness - responses.lateness[reference]) * 1e9
    panels = {
        "Gain (dB)": decibels(power / np.maximum(power[reference], 1e-300)),
        "Phase (°)": np.degrees(np.angle(cross)),
        "Delay (ns)": np.transpose([np.median(delay[:, k : k + block], axis=1) for k in starts]),
    }
    colours = style.colour_map("turbo")(np.linspace(0.03, 0.97, len(responses.names)))
    with page.figure("double", 0.75) as figure:
        axes = figure.subplots(3, sharex=True)
        for ax, (label, values) in zip(axes, panels.items(), strict=True):
            for number, row in enumerate(np.where(is_drawn, values, np.nan)):
                marker = "os^"[number % 3]
                ax.plot(distance[starts] / 1e3, row, marker, markersize=1.8, color=colours[number])
            ax.set_ylabel(label)
        axes[1].set(ylim=(-190, 190), yticks=range(-180, 181, 90))
        axes[2].set_xlabel("Distance (km)")
        title = f"{title}: the surface echo against channel {responses.names[reference]}"
        style.set_title(axes[0], title, simulated)
        # The names are set afterwards, since a legend would read a `$` or a leading `_` in them.
        blanks = [""] * len(colours)
        legend = figure.legend(axes[0].lines, blanks, loc="outside right center", markerscale=2.5)
        for text, name in zip(legend.get_texts(), responses.names, strict=True):
            text.set(text=name, parse_math=False)


def draw_sharpness(ax: Axes, fit: Fit) -> None:
    """Draw sharpness against the fitted parameter, and shade the best value's uncertainty."""
    ax.plot(fit.candidates, fit.sharpness, "o-", color=BLUE, markersize=2.5)
    ax.set(xlabel=_PARAMETER_LABELS[fit.parameter], ylabel="Sharpness (noise = 1)")
    ax.set_ylim(0, 1.1 * max(fit.sharpness.max(), 2))
    if fit.value is not None and fit.uncertainty is not None:
        low, high = fit.value - fit.uncertainty, fit.value + fit.uncertainty
        ax.axvspan(low, high, color=ORANGE, linewidth=0.8, alpha=0.7)
    style.set_title(ax, fit.summary if fit.value is not None else "Not constrained", fit.simulated)


def save_sharpness(page: style.Page, fit: Fit) -> None:
    with page.figure("single", 0.72) as figure:
        draw_sharpness(figure.add_subplot(), fit)
