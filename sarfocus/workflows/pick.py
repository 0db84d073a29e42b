"""From a product or an echogram to new bed picks, without focusing."""

import contextlib
import shutil
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, recording_warnings, warn
from sarfocus.guides import Guide
from sarfocus.io.exports.tables import write_bed_csv
from sarfocus.io.files import Draft, atomic_write
from sarfocus.io.fingerprints import checksum
from sarfocus.io.firn_files import load_stack
from sarfocus.io.guide_files import read_guide, recorded_guide
from sarfocus.io.product_file import create_product, guide_attributes, history, update_product
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.numerics import strips
from sarfocus.numerics.workers import thread_workers
from sarfocus.picking.bed.results import measure_bed
from sarfocus.preprocessing.echogram import require_image
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.sources import Source
from sarfocus.workflows.attributes import echogram_attributes
from sarfocus.workflows.provenance import PICKING

_ICE = {"layers", "firn", "no_firn", "firn_air_content", "ice_index"}
_PLACING = {"surface_source", "system_delay", "antenna_separation", "reverse_samples"}


def prepare_picking(product: Product, settings: Settings) -> tuple[Product, Guide, list[str]]:
    """A product keeps its own choices, and its own guide, unless the settings give others.

    The guide's warnings are raised, and returned to be recorded.
    """
    needed = ["surface_elevation", "clearance" if "clearance" in product.variables else "altitude"]
    if lost := [name for name in needed if name not in product.variables]:
        raise SarfocusError(
            f"the product has lost {' and '.join(lost)}, without which no bed can be picked; keep "
            "its variables along the line"
        )
    given = settings.model_fields_set
    warn_of_fixed_depths(product, settings)
    changes = {name: getattr(settings, name) for name in given & set(PICKING)}
    changes |= {"no_bed": False, "bed_guide": None, "horizon_guide": None, "no_guide": False}
    product = replace(product, settings=product.settings.updated(changes | {"threads": None}))
    with recording_warnings() as notes:
        if settings.bed_guide or settings.no_guide:
            guide = read_guide(settings.bed_guide)
        else:
            guide = recorded_guide(product)
        guide = guide.placed(product.distance, product.height, product.stack)
        guide.checked(product.distance, product.depth, product.settings.bed_range)
    return product, guide, notes


def warn_of_fixed_depths(product: Product, settings: Settings) -> None:
    """Of the settings that would have placed an echogram's, and come too late for a product."""
    given = set() if product.is_echogram else settings.model_fields_set
    if given & _ICE and not _has_ice_of(product, settings):
        warn("a product's depths are fixed by the ice model that made it, so yours is not used")
    placing = sorted(given & _PLACING)
    if fixed := [n for n in placing if getattr(settings, n) != getattr(product.settings, n)]:
        warn(f"a product's depths are already fixed, so {', '.join(fixed)} is not used")


def _has_ice_of(product: Product, settings: Settings) -> bool:
    if not settings.has_firn:
        is_given = "ice_index" in settings.model_fields_set
        return not is_given or settings.ice_index == product.settings.ice_index
    with holding_warnings():
        stack, own, air = load_stack(settings), product.stack, settings.firn_air_content
    if isinstance(air, Path):
        if checksum(air).result() != product.attributes.get("firn_air_content_sha256"):
            return False
        stack = stack.holding(float(own.air_content))
    elif own.varies:
        return False
    return np.array_equal(stack.indices, own.indices) and np.allclose(
        stack.interfaces, own.interfaces
    )


def is_picked_with(product: Product, path: Source) -> bool:
    """Whether its picks already follow a guide."""
    with holding_warnings():
        guide = read_guide(path).placed(product.distance, product.height, product.stack)
    recorded = guide_attributes(guide, []).get("bed_guide") == product.attributes.get("bed_guide")
    return recorded and product.is_picked and not product.settings.no_bed


def pick_product(
    product: Product, settings: Settings, is_sought: bool = True
) -> tuple[Product, dict[str, Any]]:
    """The product with new picks, and the attributes that change; None for one that goes.

    Unless the bed `is_sought`, it has no picks at all.
    """
    product, guide, notes = prepare_picking(product, settings)
    if is_sought:
        with thread_workers(settings.threads) as workers:
            picks, changes = measure_bed(product, guide, workers)
    else:
        product = replace(product, settings=product.settings.updated({"no_bed": True}))
        picks, changes = (
            {name: np.nan * values for name, values in bed_variables(product).items()},
            {},
        )
    changes |= dict.fromkeys(("bed_guide", "bed_warnings", "recipe", "picking_recipe"))
    changes |= guide_attributes(guide, notes) | {
        "settings": dump_yaml(product.settings.plain()),
        "history": history("pick", product.attributes.get("history")),
    }
    found = {
        name: value for name, value in changes.items() if name.startswith(("attenuation", "bed_"))
    }
    variables = ChainMap[str, Any](picks, product.variables)  # type: ignore[arg-type]
    attributes = {k: v for k, v in {**product.attributes, **found}.items() if v is not None}
    return Product(variables, attributes, product.settings), changes


@contextlib.contextmanager
def pick_file(source: Path, target: Path, settings: Settings) -> Iterator[Product]:
    """Write the picks, and give the image that has them."""
    if target.suffix.lower() not in (".csv", ".nc"):
        raise SarfocusError(f"{target} names no format for picks; end it in .csv or .nc")
    with require_image(source, settings) as original:
        product, changes = pick_product(original, settings)
        if target.suffix.lower() == ".csv":
            write_bed_csv(target, product)
        else:
            with atomic_write(target) as draft:
                if original.is_echogram:
                    convert_echogram(source, product, settings, draft)
                else:
                    draft.check_space(source.stat().st_size)
                    shutil.copyfile(source, draft.path)
                update_product(draft.open_for_hdf5(), bed_variables(product), changes)
        yield product


def bed_variables(product: Product) -> dict[str, Any]:
    return {name: product.column(name) for name in product.variables if name.startswith("bed_")}


def convert_echogram(source: Path, product: Product, settings: Settings, draft: Draft) -> None:
    """A product with power and no complex image."""
    count, rows = len(product.distance), len(product.depth)
    draft.check_space(count * (4 * rows + 200))
    columns = {n: product.column(n) for n in product.variables if n not in ("depth", "power_db")}
    attributes = dict(product.attributes) | echogram_attributes(source, settings)
    create_product(draft.open_for_hdf5(), product.depth, columns, attributes, ("power_db",))
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        for strip in strips(slice(0, count), rows):
            file["power_db"][strip] = np.asarray(product.variables["power_db"][strip, :])
