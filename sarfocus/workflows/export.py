"""From a product, an echogram or a swath to other programs' formats."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.exports.bedmap import read_header, write_bedmap
from sarfocus.io.exports.echogram import write_echogram
from sarfocus.io.exports.tables import write_bed_csv, write_horizon_csv
from sarfocus.io.layouts.segy import is_segy
from sarfocus.io.swath_file import holds_swath, load_swath
from sarfocus.picking.withheld import describe_unknown_rate
from sarfocus.preprocessing.echogram import require_image
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.workflows.guides import describe_guides, with_guide_beside
from sarfocus.workflows.pick import is_picked_with, pick_product, warn_of_fixed_depths
from sarfocus.workflows.swath_results import export_swath, swath_confidence

_ROUNDING = 0.5  # m


class Form(NamedTuple):
    """What an export's suffix leaves open."""

    template: Literal["bedmap3", "horizons"] | None = None  # of a CSV
    domain: Literal["time", "depth"] = "time"  # of SEG-Y
    resolution: float | None = None  # of a GeoTIFF, m
    spacing: float | None = None  # of Bedmap3's rows, m
    header: Path | None = None  # Bedmap3's


def export_file(source: Path, target: Path, settings: Settings, form: Form) -> list[str]:
    """Returns a line for each guide that was followed unasked, and for a column left empty."""
    _check_form(target, form)
    if form.template == "horizons":
        with require_image(source, settings) as product:
            write_horizon_csv(target, product)
        return []
    if holds_swath(source) and not form.template:
        swath = load_swath(source)[0]
        export_swath(target, swath, form.resolution, swath_confidence(swath, settings))
        return []
    guided = with_guide_beside(source, settings)
    with _open_picked(source, guided) as product:
        if form.template:
            texts = read_header(form.header) if form.header else {}
            write_bedmap(target, product, form.spacing, texts)
        else:
            export_product(target, product, form.domain)
        has_reflectivity = target.suffix.lower() == ".csv" and not form.template
        said = describe_unknown_rate(product) if has_reflectivity else []
        return describe_guides(product, guided, settings) + said


def _check_form(target: Path, form: Form) -> None:
    suffix = target.suffix.lower()
    if (form.spacing or form.header) and form.template != "bedmap3":
        raise SarfocusError("--spacing and --header are for --format bedmap3; add that")
    if form.template and suffix != ".csv":
        raise SarfocusError(f"--format {form.template} is CSV, so end {target} in .csv")
    if form.resolution and suffix not in (".tif", ".tiff"):
        warn("only a GeoTIFF has a resolution, so that is not used")
    if form.domain != "time" and not is_segy(target):
        warn("only SEG-Y has a domain, so that is not used")


@contextlib.contextmanager
def _open_picked(source: Path, settings: Settings) -> Iterator[Product]:
    """A product or an echogram, picked again unless it has had the guide that is asked for."""
    with require_image(source, settings) as product:
        guide, is_guided = settings.bed_guide, "bed_guide" in product.attributes
        if not is_picked_with(product, guide) if guide else settings.no_guide and is_guided:
            product = pick_product(product, settings)[0]
        else:
            warn_of_fixed_depths(product, settings)
            _warn_of_edits(product)
        yield product.judged_by(settings)


def _warn_of_edits(product: Product) -> None:
    """Each variable is exported as it stands, so one that was changed alone disagrees."""
    implied = product.column("surface_elevation") - product.column("bed_depth")
    stated = product.column("bed_elevation")
    if (np.isfinite(stated) & ~(np.abs(implied - stated) < _ROUNDING)).any():
        warn(
            "bed_elevation is not surface_elevation less bed_depth, as if one had been edited; "
            "change it and bed_twtt to match, or correct the picks with a bed_guide"
        )


def export_product(target: Path, product: Product, domain: str = "time") -> None:
    """`domain` is the vertical axis of SEG-Y."""
    suffix = target.suffix.lower()
    if suffix == ".csv":
        write_bed_csv(target, product)
    elif suffix == ".mat":
        write_echogram(target, product)
    elif is_segy(target):
        from sarfocus.io.exports.segy import write_segy

        write_segy(target, product, domain)
    else:
        raise SarfocusError(f"{target} names no export format; end it in .sgy, .csv or .mat")
