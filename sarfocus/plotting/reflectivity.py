"""A radargram over the bed's reflectivity and specularity."""

import numpy as np
from matplotlib.axes import Axes

from sarfocus.errors import SarfocusError
from sarfocus.numerics import between
from sarfocus.plotting import style
from sarfocus.plotting.conventions import BLUE, VERMILION
from sarfocus.plotting.doubt import draw_beads
from sarfocus.plotting.radargram import band_keys, draw_radargram
from sarfocus.plotting.views import View
from sarfocus.product import Product


def save_reflectivity(page: style.Page, product: Product, view: View, title: str | None) -> None:
    if "bed_reflectivity_db" not in product.variables:
        raise SarfocusError("this file has no reflectivity; `sarfocus pick -o OUT.nc` adds it")
    with page.figure("double", 1.1 if page.is_narrow("double") else 0.72) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 1.1, 1.1])
        draw_radargram(top, product, view, title)
        figure.colorbar(top.images[0], ax=top, label=view.power_label, pad=0.015, aspect=20)
        metres = 1000 if "km" in top.get_xlabel() else 1
        bottom.set(ylabel="Specularity", ylim=(-0.05, 1.05), xlabel=top.get_xlabel())
        _draw_profile(middle, product, "bed_reflectivity_db", view, metres, VERMILION)
        _draw_profile(bottom, product, "bed_specularity", view, metres, BLUE)
        if "attenuation_unknown" not in product.attributes:
            rate = np.nan_to_num(product.attributes.get("attenuation", 0.0))
            style.set_title(
                middle, f"Relative to the radar's gain, with {rate:.3g} dB/km of attenuation undone"
            )
        middle.set_ylabel("Reflectivity (dB)")
        top.set_xlabel("")
        if inset := top.get_legend():  # it would hide the bed
            inset.remove()
        lines = {line.get_label(): line for ax in (top, middle, bottom) for line in ax.lines}
        keys = band_keys(product) if view.dips else []
        keys += [line for label, line in lines.items() if not str(label).startswith("_")]
        style.add_legend(figure, keys)


def _why_empty(product: Product, name: str, columns: slice) -> str:
    if np.isnan(product.column("bed_depth")[columns]).all():
        return "No bed was picked"
    if product.faults and np.isnan(product.column("bed_power_db")[columns]).all():
        return "Withheld, since faults spoil the bed's power"
    if name == "bed_reflectivity_db" and "attenuation_unknown" in product.attributes:
        return "This line cannot tell the attenuation.\nGive it with sarfocus pick --attenuation"
    return "This image cannot give it"


def _draw_profile(
    ax: Axes, product: Product, name: str, view: View, metres: int, colour: str
) -> None:
    """`metres` is the size of the horizontal axis's unit."""
    shown, values = view.columns(product), product.column(name)
    distance, doubtful = product.distance / metres, product.doubtful
    inside = between(product.distance, view.along)
    if np.isnan(values[inside]).all():  # an empty panel's scale would mean nothing
        words = _why_empty(product, name, inside)
        ax.text(0.5, 0.5, words, ha="center", va="center", transform=ax.transAxes)
        ax.set_yticks([])
        return
    ax.plot(distance[shown], product.confident(name)[shown], color=colour)
    # The scale must hold the doubtful values too.
    ax.update_datalim(np.column_stack([distance, values])[inside])
    draw_beads(ax, distance[doubtful], values[doubtful], product.settings.min_confidence)
