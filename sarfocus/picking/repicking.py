"""Pick the bed again in an image that is already made: a product, or an echogram."""

import shutil
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, recording_warnings, warn
from sarfocus.guides import Guide
from sarfocus.io.files import Draft
from sarfocus.io.fingerprints import Fingerprint, checksum
from sarfocus.io.firn_files import load_stack
from sarfocus.io.guide_files import read_guide, recorded_guide
from sarfocus.io.product_file import create_product, guide_attributes, history
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.numerics import strips
from sarfocus.numerics.workers import thread_workers
from sarfocus.picking.bed.picker import measure_bed
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.settings.firn_choices import CHOICES
from sarfocus.settings.uses import PICKING, PLACING_DEPTHS
from sarfocus.sources import InMemory, Source
from sarfocus.version import __version__
from sarfocus.wording import storable


def pick_product(
    product: Product, settings: Settings, is_sought: bool = True
) -> tuple[Product, dict[str, Any]]:
    """Return the product with new picks, and the attributes that change; None for one that goes.

    Unless the bed `is_sought`, the product is left with no picks at all.
    """
    product, guide, warned = prepare_picking(product, settings)
    if is_sought:
        with thread_workers(settings.threads) as workers:
            picks, changes = measure_bed(product, guide, workers)
    else:
        product = replace(product, settings=product.settings.updated({"no_bed": True}))
        picks = {name: np.nan * values for name, values in bed_variables(product).items()}
        changes = {}
    changes |= dict.fromkeys(("bed_guide", "bed_warnings", "recipe", "picking_recipe"))
    changes |= guide_attributes(guide, warned) | {
        "settings": dump_yaml(product.settings.plain()),
        "history": history("pick", product.attributes.get("history")),
    }
    of_bed = {name: changes[name] for name in changes if name.startswith(("attenuation", "bed_"))}
    variables = ChainMap[str, Any](picks, product.variables)  # type: ignore[arg-type]
    attributes = {k: v for k, v in {**product.attributes, **of_bed}.items() if v is not None}
    return replace(product, variables=variables, attributes=attributes), changes


def prepare_picking(product: Product, settings: Settings) -> tuple[Product, Guide, list[str]]:
    """Return the product with the settings to pick it by, its guide, and the guide's warnings.

    A product keeps its own choices and its own guide, unless `settings` give others.
    """
    needed = ["surface_elevation", "clearance" if "clearance" in product.variables else "altitude"]
    if lost := [name for name in needed if name not in product.variables]:
        raise SarfocusError(
            f"the product has lost {' and '.join(lost)}, without which no bed can be picked; keep "
            "its variables along the line"
        )
    warn_of_fixed_depths(product, settings)
    changes = {name: getattr(settings, name) for name in settings.model_fields_set & set(PICKING)}
    changes |= {"no_bed": False, "bed_guide": None, "horizon_guide": None, "no_guide": False}
    product = replace(product, settings=product.settings.updated(changes | {"threads": None}))
    with recording_warnings() as warned:
        if settings.bed_guide or settings.no_guide:
            guide = read_guide(settings.bed_guide, line=product)
        else:
            guide = recorded_guide(product)
        guide = guide.placed(product.distance, product.height, product.stack)
        guide.checked(product.distance, product.depth, product.settings.bed_range)
    return product, guide, warned


def is_picked_with(product: Product, source: Source) -> bool:
    """Return whether a product's picks already follow a guide."""
    with holding_warnings():
        guide = read_guide(source, line=product)
        guide = guide.placed(product.distance, product.height, product.stack)
    is_same = guide_attributes(guide, []).get("bed_guide") == product.attributes.get("bed_guide")
    return is_same and product.is_picked and not product.settings.no_bed


def warn_of_fixed_depths(product: Product, settings: Settings) -> None:
    """Warn of settings that would place an echogram's depths, but come too late for a product."""
    if product.is_echogram:
        return
    if settings.model_fields_set & {*CHOICES, "ice_index"} and not _has_ice_of(product, settings):
        warn("a product's depths are fixed by the ice model that made it, so yours is not used")
    if fixed := settings.differing(product.settings, PLACING_DEPTHS):
        warn(f"a product's depths are already fixed, so {', '.join(fixed)} is not used")


def bed_variables(product: Product) -> dict[str, Any]:
    return {name: product.column(name) for name in product.variables if name.startswith("bed_")}


def echogram_attributes(fingerprint: Fingerprint) -> dict[str, Any]:
    """Return the attributes that an echogram gains when it is stored as a product."""
    return fingerprint.inputs | {
        "title": storable(fingerprint.source.stem),
        "source": "Ice-penetrating radar echogram, moved from two-way time to depth",
        "sarfocus_version": __version__,
    }


def store_echogram(product: Product, attributes: Mapping[str, Any], draft: Draft) -> None:
    """Write an echogram as a product that has power and no complex image."""
    count, rows = len(product.distance), len(product.depth)
    draft.check_space(count * (4 * rows + 200))
    columns = {n: product.column(n) for n in product.variables if n not in ("depth", "power_db")}
    attributes = {**product.attributes, **attributes}
    create_product(draft.open_for_hdf5(), product.depth, columns, attributes, ("power_db",))
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        for strip in strips(slice(0, count), rows):
            file["power_db"][strip] = np.asarray(product.variables["power_db"][strip, :])


def copy_product(source: Source, draft: Draft) -> None:
    """Copy a product whole, with anything that its user has added to it."""
    if isinstance(source, InMemory):
        from sarfocus.io.datasets import write_netcdf

        draft.check_space(source.dataset.nbytes)
        write_netcdf(source.dataset, draft.path)
    else:
        draft.check_space(source.stat().st_size)
        shutil.copyfile(source, draft.path)


def _has_ice_of(product: Product, settings: Settings) -> bool:
    """Return whether the settings describe the ice model that made a product."""
    if not settings.has_firn:
        return not settings.differing(product.settings, ["ice_index"])
    with holding_warnings():
        stack, own, air = load_stack(settings), product.stack, settings.firn_air_content
    if isinstance(air, Source):
        if checksum(air).result() != product.attributes.get("firn_air_content_sha256"):
            return False
        stack = stack.holding(float(own.air_content))
    elif own.varies:
        return False
    return np.array_equal(stack.indices, own.indices) and np.allclose(
        stack.interfaces, own.interfaces
    )
