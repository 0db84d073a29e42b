"""Sharpness against the fitted parameter."""

from matplotlib.axes import Axes

from sarfocus.fitting.search import Fit
from sarfocus.plots import style
from sarfocus.plots.conventions import BLUE, ORANGE

_LABELS = {
    "ice_index": "Ice refractive index (dimensionless)",
    "firn_thickness": "Top firn layer's thickness (m)",
}


def draw_sharpness(ax: Axes, fit: Fit) -> None:
    ax.plot(fit.candidates, fit.sharpness, "o-", color=BLUE, markersize=2.5)
    ax.set(xlabel=_LABELS[fit.parameter], ylabel="Sharpness (noise = 1)")
    ax.set_ylim(0, 1.1 * max(fit.sharpness.max(), 2))
    if fit.value is not None and fit.uncertainty is not None:
        low, high = fit.value - fit.uncertainty, fit.value + fit.uncertainty
        ax.axvspan(low, high, color=ORANGE, linewidth=0.8, alpha=0.7)
    style.set_title(ax, fit.summary if fit.value is not None else "Not constrained", fit.simulated)


def save_sharpness(page: style.Page, fit: Fit) -> None:
    with page.figure("single", 0.72) as figure:
        draw_sharpness(figure.add_subplot(), fit)
