"""The image in which layers are sought, and the product that holds their dips and horizons."""

from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, recording_warnings, warn
from sarfocus.focusing.averaging import bin_means
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Beam
from sarfocus.focusing.layers.beams import or_narrowed
from sarfocus.focusing.layers.dips import SURFACE_CELLS
from sarfocus.focusing.layers.sounding import Sounding, why_no_dips
from sarfocus.guides import Guide
from sarfocus.io.files import Draft
from sarfocus.io.product_file import COLUMNS, add_horizons, create_product, history, open_product
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.numerics import Floats, decibels, running_maximum
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.picking.layers.imaging import AsStored, FromPhase, FromPower, Matching, Strip
from sarfocus.picking.layers.sidelobes import outshone
from sarfocus.picking.layers.tracing import ice_base, trace_horizons
from sarfocus.product import Product, join_notes
from sarfocus.version import __version__

_IMAGES = (
    "power_db",
    "ordinary_power_db",
    "layer_dip",
    "layer_dip_confidence",
    "layer_dip_clarity",
)
_NOT_INHERITED = (
    "coordinates",
    "recipe",
    "image_recipe",
    "picking_recipe",
    "horizon_guide",
    "horizon_guide_sha256",
    "steep_layers",
)
_FEWEST_WINDOWS = 8  # along a line, to show a dip
_FEWEST_CELLS = 12  # range cells of ice, to show a layer
_END_CELLS = 3.0  # range cells at a record's end, where noise seems to have a dip


def matching_of(
    product: Product, focuser: Focuser | None = None, within: Beam | None = None
) -> Matching:
    """Return the best way to find dips in a product, or in the pulses of the focuser that made it.

    In pulses, every dip is sought that their spacing holds, or only those `within` a beam.
    """
    if product.has_dips:
        return AsStored(product)
    # A ground radar's image has a wide beam already.
    if focuser and not focuser.line.on_ground:
        sounding = Sounding.of_pulses(focuser, within)
        if sounding.tells_dips:
            return FromPhase(product, sounding)
    reason = why_no_dips(product)
    return FromPower(product, reason) if reason else FromPhase(product, Sounding.of_image(product))


def write_horizons(
    matching: Matching, guide: Guide, draft: Draft, workers: Workers, progress: Progress
) -> None:
    """Write the dips and the image matched to them, and then the horizons traced in that."""
    ordinary, stride = matching.ordinary, matching.stride
    check_size(ordinary, matching.window)
    columns = {n: ordinary.column(n)[::stride] for n in COLUMNS if n in ordinary.variables}
    layout = Product(columns | {"depth": ordinary.depth}, ordinary.attributes, ordinary.settings)
    attributes = _attributes(matching)
    with recording_warnings() as warned:
        guide = guide.placed(ordinary.distance, ordinary.height, layout.stack)
        if guide := guide.checked(ordinary.distance, layout.depth):
            attributes["horizon_guide"] = guide.timed_in(layout).as_csv("horizon_guide")
        draft.check_space(len(layout.distance) * (4 * len(_IMAGES) * len(layout.depth) + 2000))
        create_product(draft.open_for_hdf5(), layout.depth, columns, attributes, _IMAGES)
        draft.flush()
        with h5py.File(draft.open_for_hdf5(), "r+") as file:
            _write_images(matching, ice_base(layout), file, workers, progress)
        draft.flush()
        with open_product(draft.path) as matched:
            horizons = trace_horizons(matched, guide, workers)
        if not horizons:
            warn("no layer stands out from the noise for long enough, so no horizon is traced")
    add_horizons(draft.open_for_hdf5(), layout, horizons)
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        file.attrs["warnings"] = join_notes(dict.fromkeys([*ordinary.notes("warnings"), *warned]))


def check_size(image: Product, window: float = 0.0) -> None:
    """Refuse an image too small or coarse for layers. Dips are measured over `window` metres."""
    length, count = image.distance[-1] - image.distance[0], len(image.distance)
    if count < 2 * _FEWEST_WINDOWS or length < _FEWEST_WINDOWS * window:
        need = f"{_FEWEST_WINDOWS * window:.3g} m" if window else f"{2 * _FEWEST_WINDOWS} columns"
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
    """Return the ordinary image's attributes, with the beam and the columns of the matched one."""
    ordinary, stride = matching.ordinary, matching.stride
    changes: dict[str, Any] = {"horizon_guide": None, "bed_guide": None, "threads": None}
    if isinstance(matching, FromPhase):
        changes |= matching.beam | {"spacing": stride * ordinary.column_step, "looks": 1}
    inherited = {k: v for k, v in ordinary.attributes.items() if k not in _NOT_INHERITED}
    return inherited | {
        "sarfocus_version": __version__,
        "history": history("horizons", ordinary.attributes.get("history")),
        "settings": dump_yaml(ordinary.settings.updated(changes).plain()),
        "columns_to_smooth": max(round(ordinary.columns_to_smooth / stride), 1),
        "layer_window": matching.window,
        "layer_dips": matching.description,
    }


def _write_images(
    matching: Matching, base: Floats, file: h5py.File, workers: Workers, progress: Progress
) -> None:
    finished = workers.map(
        lambda strip: (strip.columns, _images(matching, strip, base[strip.columns])),
        matching.strips(workers, progress),
    )
    for columns, images in finished:
        for name, values in zip(_IMAGES, images, strict=True):
            file[name][columns] = values


def _images(matching: Matching, strip: Strip, base: Floats) -> list[Floats]:
    """Return a strip of each of `_IMAGES`. There are no layers under the depth `base`, m."""
    (columns, power, dips), product = strip, matching.ordinary
    ordinary = _thinned_power(product.ordinary, columns, matching.stride)
    level = decibels(or_narrowed(power, ordinary))
    # Where a record ends, so few rays reach a pixel that noise seems to have a dip.
    ends = np.isnan(level) | (product.depth == product.depth[-1])
    cell = product.range_cell / product.row_step
    is_clear = ~running_maximum(ends, round(_END_CELLS * cell)) & ~outshone(level, cell)
    is_clear &= product.depth > SURFACE_CELLS * product.range_cell
    blank = np.where(np.isnan(level), np.float32("nan"), np.float32(0))
    images = (
        level,
        decibels(ordinary),
        np.degrees(np.arctan(dips.slope)) + blank,
        dips.confidence * (is_clear & (product.depth < base[:, None])) + blank,
        dips.confidence * is_clear + blank,  # so that a corrected bed needs no new focusing
    )
    return [np.asarray(each, np.float32) for each in images]


def _thinned_power(product: Product, columns: slice, stride: int) -> Floats:
    """Return the mean of `stride` of the product's columns about each of the result's."""
    first = columns.start * stride - stride // 2
    power = product.power(slice(max(first, 0), first + (columns.stop - columns.start) * stride))
    return bin_means(np.pad(power, [(max(-first, 0), 0), (0, 0)], "edge"), stride, 1)
