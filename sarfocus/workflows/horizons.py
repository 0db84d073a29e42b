"""From pulses, a product or an echogram to a product with dips and horizons."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.focusing.averaging import bin_means
from sarfocus.guides import Guide
from sarfocus.io.exports.tables import add_horizons
from sarfocus.io.files import Draft, atomic_write
from sarfocus.io.guide_files import read_guide, recorded_guide
from sarfocus.io.product_file import COLUMNS, create_product, history, open_product
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.numerics import Booleans, Floats, decibels, running_maximum
from sarfocus.numerics.workers import Progress, Workers, thread_workers
from sarfocus.picking.layers.imaging import FromPhase, Matching
from sarfocus.picking.layers.peaks import SURFACE_CELLS, outshone
from sarfocus.picking.layers.screening import ice_base
from sarfocus.picking.layers.slants import describe_aliased, is_aliased
from sarfocus.picking.layers.tracing import trace_horizons
from sarfocus.preprocessing.echogram import open_image
from sarfocus.preprocessing.opening import open_line
from sarfocus.preprocessing.records import Inputs, paths_of
from sarfocus.product import Product, join_notes
from sarfocus.settings import Settings
from sarfocus.version import __version__
from sarfocus.workflows.attributes import echogram_attributes
from sarfocus.workflows.focus import check_beamformer
from sarfocus.workflows.pick import pick_product, prepare_picking
from sarfocus.workflows.provenance import PICKING
from sarfocus.workflows.wide_beam import BEAM, focus_for_layers, matching_of

_IMAGES = (
    "power_db",
    "ordinary_power_db",
    "layer_dip",
    "layer_dip_confidence",
    "layer_dip_clarity",
)
_FEWEST_LOOKS, _FEWEST_CELLS = 8, 12
_END_CELLS = 3.0


def horizons_file(source: Inputs, target: Path, settings: Settings, progress: Progress) -> None:
    paths = paths_of(source)
    guide = read_guide(settings.horizon_guide, "horizon_guide")
    with contextlib.ExitStack() as cleanup:
        workers = cleanup.enter_context(thread_workers(settings.threads))
        image = cleanup.enter_context(open_image(paths[0], settings))
        if image and len(paths) > 1:
            raise SarfocusError("several inputs must be channels of one line; give one image")
        if image:
            _check_size(image, 0.0)
            if not (settings.horizon_guide or settings.no_guide):
                guide = recorded_guide(image, "horizon_guide")
            matching = matching_of(_with_bed(image, paths[0], settings))
        else:
            check_beamformer(settings)
            opened = cleanup.enter_context(open_line(source, settings))
            # The ordinary image is about a fifth of the work.
            first = focus_for_layers(opened, target, lambda n, all: progress(n, 5 * all), workers)
            matching = cleanup.enter_context(first)
        done = 0 if image else 20
        with atomic_write(target) as draft:
            write_horizons(
                matching,
                guide,
                draft,
                workers,
                lambda n, all: progress(done + (100 - done) * n // all, 100),
            )


def write_horizons(
    matching: Matching,
    guide: Guide,
    draft: Draft,
    workers: Workers,
    progress: Progress,
    remarks: Mapping[str, str] | None = None,
) -> None:
    """`remarks` are further attributes."""
    ordinary, stride = matching.ordinary, matching.stride
    _check_size(ordinary, matching.window)
    columns = {n: ordinary.column(n)[::stride] for n in COLUMNS if n in ordinary.variables}
    layout = Product(columns | {"depth": ordinary.depth}, ordinary.attributes, ordinary.settings)
    with holding_warnings() as notes:
        guide = guide.placed(ordinary.distance, ordinary.height, layout.stack)
        guide = guide.checked(ordinary.distance, layout.depth)
    draft.check_space(len(layout.distance) * (4 * len(_IMAGES) * len(layout.depth) + 2000))
    attributes = _attributes(matching) | (
        {"horizon_guide": guide.timed_in(layout).as_csv("horizon_guide")} if guide else {}
    )
    create_product(draft.open_for_hdf5(), layout.depth, columns, attributes, _IMAGES)
    draft.flush()
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        aliased = _write_images(matching, ice_base(layout), file, workers, progress)
    notes += describe_aliased(aliased, layout.distance, matching.window)
    draft.flush()

    with open_product(draft.path) as matched:
        points = {name: own.points for name, own in guide.horizons.items()}
        horizons, more = trace_horizons(matched, points, workers)
    notes += more
    if not horizons:
        notes.append("no layer stands out from the noise for long enough, so no horizon is traced")
    warn(*notes)
    add_horizons(draft.open_for_hdf5(), layout, horizons)
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        file.attrs["warnings"] = join_notes(dict.fromkeys([*ordinary.notes("warnings"), *notes]))
        file.attrs.update(remarks or {})


def _with_bed(image: Product, path: Path, settings: Settings) -> Product:
    """Layers end at the bed. A product keeps its picks, unless the settings bear on them."""
    given = settings.model_fields_set
    if unused := [
        n
        for n in (*BEAM, "depth", "along")
        if n in given and getattr(settings, n) != getattr(image.settings, n)
    ]:
        warn(f"an image's beam and grid are already fixed, so {', '.join(unused)} is not used")
    has_picks = image.is_picked and not image.settings.no_bed
    changes: dict[str, Any] = echogram_attributes(path, settings) if image.is_echogram else {}
    if settings.no_bed:
        kept = {n: image.variables[n] for n in image.variables if not n.startswith("bed_")}
        image = replace(image, variables=kept, settings=image.settings.updated({"no_bed": True}))
    elif has_picks and not (
        given & {*PICKING, "bed_guide"} - {"min_confidence"} or settings.no_guide
    ):
        image = prepare_picking(image, settings)[0]
    else:
        image, picked = pick_product(image, settings)
        changes |= picked
    return replace(image, attributes={**image.attributes, **changes})


def _check_size(image: Product, window: float) -> None:
    length, count = image.distance[-1] - image.distance[0], len(image.distance)
    if count < 2 * _FEWEST_LOOKS or length < _FEWEST_LOOKS * window:
        need = f"{_FEWEST_LOOKS * window:.3g} m" if window else f"{2 * _FEWEST_LOOKS} columns"
        raise SarfocusError(
            f"the image has {count:,} columns over {length:.3g} m, which is too short to show a "
            f"dip; give a line of at least {need}"
        )
    if image.depth[-1] - max(image.depth[0], 0) < _FEWEST_CELLS * image.range_cell:
        raise SarfocusError(
            f"the image holds under {_FEWEST_CELLS * image.range_cell:.3g} m of ice, which is too "
            "little to show a layer; give it more depths"
        )
    if image.row_step > 1.3 * image.range_cell:
        raise SarfocusError(
            f"rows {image.row_step:.3g} m apart miss layers, whose echoes are "
            f"{image.range_cell:.3g} m thick; focus with a finer --depth"
        )


def _attributes(matching: Matching) -> dict[str, Any]:
    ordinary, stride = matching.ordinary, matching.stride
    changes: dict[str, Any] = {"horizon_guide": None, "bed_guide": None, "threads": None}
    if isinstance(matching, FromPhase):
        changes |= {name: getattr(matching.wide.settings, name) for name in BEAM}
        changes |= {"spacing": stride * ordinary.column_step, "looks": 1}
    attributes = {
        **ordinary.attributes,
        "sarfocus_version": __version__,
        "history": history("horizons", ordinary.attributes.get("history")),
        "settings": dump_yaml(ordinary.settings.updated(changes).plain()),
        "columns_to_smooth": max(round(ordinary.columns_to_smooth / stride), 1),
        "layer_window": matching.window,
        "layer_dips": matching.description,
    }
    gone = (
        "Conventions",
        "format_version",
        "recipe",
        "image_recipe",
        "picking_recipe",
        "horizon_guide",
        "horizon_guide_sha256",
        "coordinates",
    )
    return {k: v for k, v in attributes.items() if v is not None and k not in gone and k[0] != "_"}


def _write_images(
    matching: Matching, base: Floats, file: h5py.File, workers: Workers, progress: Progress
) -> Booleans:
    """Returns the columns whose layers seem too steep for their phase."""
    ordinary, count, aliased = matching.ordinary, len(base), np.zeros(len(base), bool)
    top, cell = SURFACE_CELLS * ordinary.range_cell, ordinary.range_cell / ordinary.row_step
    for columns, power, dips, disputed in matching.strips(workers):
        level = decibels(power)
        # Where a record ends, so few rays reach a pixel that noise seems to have a dip.
        ends = np.isnan(level) | (ordinary.depth == ordinary.depth[-1])
        is_clear = ~running_maximum(ends, round(_END_CELLS * cell)) & ~outshone(level, cell)
        is_clear &= top < ordinary.depth
        in_ice = is_clear & (ordinary.depth < base[columns, None])
        blank = np.where(np.isnan(power), np.float32("nan"), np.float32(0))
        images = (
            level,
            decibels(_thinned_power(ordinary, columns, matching.stride)),
            np.degrees(np.arctan(dips.slope)) + blank,
            dips.confidence * in_ice + blank,
            dips.confidence * is_clear + blank,  # so that a corrected bed needs no new focusing
        )
        for name, values in zip(_IMAGES, images, strict=True):
            file[name][columns] = values.astype(np.float32)
        aliased[columns] = is_aliased(disputed & in_ice, images[-2], cell)
        progress(columns.stop, count)
    return aliased


def _thinned_power(product: Product, columns: slice, stride: int) -> Floats:
    """The mean of `stride` of the product's columns about each of the result's."""
    first = columns.start * stride - stride // 2
    power = product.power(slice(max(first, 0), first + (columns.stop - columns.start) * stride))
    return bin_means(np.pad(power, [(max(-first, 0), 0), (0, 0)], "edge"), stride, 1)
