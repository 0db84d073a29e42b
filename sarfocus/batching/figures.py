"""The figures that a job may ask for."""

from pathlib import Path

from sarfocus.batching.jobs import Job
from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.plots.quicklook import save_quicklook
from sarfocus.plots.views import View, bed_zoom
from sarfocus.readers.product_file import open_product
from sarfocus.readers.swath_file import load_swath
from sarfocus.workflows.doppler import range_doppler_of


def draw_figure(job: Job, kind: str, path: Path) -> None:
    with open_product(job.extras["horizons"] if "horizons" in kind else job.product) as product:
        if kind == "quicklook" and path.suffix == ".png":
            save_quicklook(path, product, job.name)
        else:
            _draw_for_print(job, kind, path, product)


def _draw_for_print(job: Job, kind: str, path: Path, product: Product) -> None:
    from sarfocus.plots import (  # slow to import
        panels,
        range_doppler,
        reflectivity,
        style,
        swath,
    )

    page = style.Page(path)
    if kind == "swath figure":
        points, across = load_swath(job.extras["swath"])
        swath.save_swath(page, points, across, job.name, job.settings.min_confidence)
    elif "horizons" in kind:
        panels.save_layers(page, product, kind == "horizons dips", job.name)
    elif kind == "doppler":
        range_doppler.save_overlay(page, range_doppler_of(job.sources, job.settings), job.name)
    elif kind == "reflectivity":
        reflectivity.save_reflectivity(page, product, View(equalise=True), job.name)
    else:
        panels.save_radargrams(page, [product], _view(kind, product), [job.name])


def _view(kind: str, product: Product) -> View:
    if kind == "bed":
        try:
            return View(depth=bed_zoom([product], None))
        except SarfocusError:
            warn("no bed was picked, so the bed figure shows every depth")
    return View(elevation=kind == "elevation", dips=kind == "dips", equalise=kind == "quicklook")
