"""The image in which layers are sought, and the product that holds their dips and horizons."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, recording_warnings, warn
from sarfocus.focusing.averaging import bin_means
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import widest_aperture
from sarfocus.focusing.recording import product_layout
from sarfocus.focusing.tasks import Piece
from sarfocus.guides import Guide
from sarfocus.io.files import Draft
from sarfocus.io.product_file import COLUMNS, add_horizons, create_product, history, open_product
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.numerics import Booleans, Complexes, Floats, decibels, running_maximum
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.picking.layers.chains import SURFACE_CELLS, outshone
from sarfocus.picking.layers.imaging import AsStored, FromPhase, FromPower, Matching, why_not_phase
from sarfocus.picking.layers.slants import is_aliased, warn_of_aliasing
from sarfocus.picking.layers.tracing import ice_base, trace_horizons
from sarfocus.product import Product, join_notes
from sarfocus.settings.uses import BEAM
from sarfocus.version import __version__

_IMAGES = (
    "power_db",
    "ordinary_power_db",
    "layer_dip",
    "layer_dip_confidence",
    "layer_dip_clarity",
)
_NOT_INHERITED = (
    "Conventions",
    "format_version",
    "coordinates",
    "recipe",
    "image_recipe",
    "picking_recipe",
    "horizon_guide",
    "horizon_guide_sha256",
)
_WIDEST = 90.0  # degrees. Wider beams cost much more, and antennas hear little there.
_BLOCK_PIXELS = 2_000_000  # fewer than usual, since windows of dips are held beside the blocks
_FEWEST_WINDOWS = 8  # along a line, to show a dip
_FEWEST_CELLS = 12  # range cells of ice, to show a layer
_END_CELLS = 3.0  # range cells at a record's end, where noise seems to have a dip


def matching_of(product: Product) -> Matching:
    """Return the way to find dips in a product, with the beam that it already has."""
    if product.has_dips:
        return AsStored(product)
    if not product.has_phase:
        return FromPower(product)
    reason = why_not_phase(product)
    return FromPower(product, reason) if reason else FromPhase(product, product, product.image)


def widest_focuser(focuser: Focuser, beam: Mapping[str, object]) -> Focuser:
    """Return an unweighted beam as wide as the pulse spacing allows, but for what `beam` gives."""
    widest = widest_aperture(focuser.line, focuser.optics.antenna_index)
    aperture = widest if widest < 1 else float(int(min(widest, _WIDEST)))
    usual = {"aperture": aperture, "squint": 0, "window": "none", "spacing": None, "looks": 1}
    return Focuser.of(
        focuser.line, focuser.settings.updated({**usual, **beam}), focuser.optics.stack
    )


def widened(ordinary: Product, wide: Focuser, workers: Workers) -> Matching:
    """Return the way to find dips in a wide beam over a product's rows. It is never stored."""
    grid = {"depth": ordinary.settings.depth, "along": ordinary.settings.along}
    wide = Focuser.of(wide.line, wide.settings.updated(grid), wide.optics.stack)
    layout = product_layout(wide)
    if why_not_phase(layout):
        return matching_of(ordinary)
    pieces = replace(wide, block_pixels=_BLOCK_PIXELS).pieces(workers)
    return FromPhase(ordinary, layout, _Stream(pieces).read)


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
            aliased = _write_images(matching, ice_base(layout), file, workers, progress)
        warn_of_aliasing(aliased, layout.distance, matching.window)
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
        changes |= {name: getattr(matching.wide.settings, name) for name in BEAM}
        changes |= {"spacing": stride * ordinary.column_step, "looks": 1}
    inherited = {
        name: value
        for name, value in ordinary.attributes.items()
        if value is not None and name not in _NOT_INHERITED and not name.startswith("_")
    }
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
) -> Booleans:
    """Write the images, and return the columns whose layers seem too steep for their phase."""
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
    """Return the mean of `stride` of the product's columns about each of the result's."""
    first = columns.start * stride - stride // 2
    power = product.power(slice(max(first, 0), first + (columns.stop - columns.start) * stride))
    return bin_means(np.pad(power, [(max(-first, 0), 0), (0, 0)], "edge"), stride, 1)


class _Stream:
    """An image that is focused as its columns are asked for, and then forgotten."""

    def __init__(self, pieces: Iterator[Piece]) -> None:
        self._pieces, self._held = pieces, list[tuple[slice, Complexes]]()

    def read(self, columns: slice) -> Complexes:
        while not self._held or self._held[-1][0].stop < columns.stop:
            piece = next(self._pieces)
            self._held.append((piece.columns, piece.real + 1j * piece.imag))
        self._held = [each for each in self._held if each[0].stop > columns.start]
        return np.concatenate(
            [
                image[max(columns.start - own.start, 0) : max(columns.stop - own.start, 0)]
                for own, image in self._held
            ]
        )
