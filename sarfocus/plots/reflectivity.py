"""A radargram over the bed's reflectivity and specularity."""

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError
from sarfocus.numerics import between
from sarfocus.plots import style
from sarfocus.plots.conventions import BLUE, VERMILION
from sarfocus.plots.radargram import draw_radargram
from sarfocus.plots.views import View

_MOST_POINTS = 4000


def save_reflectivity(page: style.Page, product: Product, view: View, title: str | None) -> None:
    if "bed_reflectivity_db" not in product.variables:
        raise SarfocusError("this file has no reflectivity; `sarfocus pick -o OUT.nc` adds it")
    shown = between(product.distance, view.along)
    shown = slice(shown.start, shown.stop, (shown.stop - shown.start) // _MOST_POINTS + 1)
    with page.figure("double", 1.1 if page.is_narrow("double") else 0.72) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 1.1, 1.1])
        draw_radargram(top, product, view, title)
        figure.colorbar(top.images[0], ax=top, label=view.power_label, pad=0.015, aspect=20)
        distance = product.distance[shown] / (1000 if "km" in top.get_xlabel() else 1)
        middle.plot(distance, product.column("bed_reflectivity_db")[shown], color=VERMILION)
        bottom.plot(distance, product.column("bed_specularity")[shown], color=BLUE)
        rate = np.nan_to_num(product.attributes.get("attenuation", 0.0))
        style.set_title(
            middle, f"Relative to the radar's gain, with {rate:.3g} dB/km of attenuation undone"
        )
        middle.set_ylabel("Reflectivity (dB)")
        bottom.set(ylabel="Specularity", ylim=(-0.05, 1.05), xlabel=top.get_xlabel())
        top.set_xlabel("")
