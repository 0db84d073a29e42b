"""From pulses or a product to the images in which layers are sought."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sarfocus.errors import holding_warnings, warn
from sarfocus.focusing.focuser import Focuser, widest_aperture
from sarfocus.focusing.tasks import Piece
from sarfocus.io.files import atomic_write
from sarfocus.io.product_file import open_product
from sarfocus.numerics import Complexes
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.picking.layers.imaging import AsStored, FromPhase, FromPower, Matching, why_not_phase
from sarfocus.picking.layers.missed_layers import describe_missed
from sarfocus.preprocessing.opening import OpenLine
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.workflows.attributes import resolved_settings
from sarfocus.workflows.focus import column_variables, write_product

BEAM = ("aperture", "squint", "window")

_WIDEST = 90.0  # degrees. Wider beams cost much more, and antennas hear little there.
_ORDINARY = Settings().aperture
_WORTH_WIDENING = 1.2
_BLOCK_PIXELS = 2_000_000  # fewer than usual, since windows of dips are held beside the blocks


def matching_of(product: Product) -> Matching:
    """With the beam that the product has."""
    if product.has_dips:
        return AsStored(product)
    if not product.has_phase:
        return FromPower(product)
    reason = why_not_phase(product)
    return FromPower(product, reason) if reason else FromPhase(product, product, product.image)


def wide_focuser(opened: OpenLine, beam: dict[str, object]) -> Focuser:
    """As wide as the pulse spacing allows, and unweighted, unless `beam` says otherwise."""
    widest = widest_aperture(opened.line, opened.focuser.optics.antenna_index)
    usual = {"aperture": max(float(int(min(widest, _WIDEST))), widest * (widest < 1)), "squint": 0}
    settings = opened.settings.updated(
        usual | {"window": "none", "spacing": None, "looks": 1} | beam
    )
    return Focuser.of(opened.line, settings, opened.stack)


@contextlib.contextmanager
def focus_for_layers(
    opened: OpenLine, beside: Path, progress: Progress, workers: Workers
) -> Iterator[Matching]:
    """The ordinary image is a temporary product `beside` a file, with the bed picked in it."""
    settings = opened.settings
    beam = {name: getattr(settings, name) for name in BEAM if name in settings.model_fields_set}
    wide = wide_focuser(opened, beam)
    with holding_warnings() as notes:
        wide.warn_of_settings()
    given = len(notes)
    if beam and settings.steep_layers == "warn" and (missed := describe_missed(wide, workers)):
        notes.append(f"{missed}; leave out {' and '.join(beam)}, for the widest beam")
    changes: dict[str, object] = {"spacing": None, "looks": 1, "steep_layers": "ignore"}
    is_single = wide.settings.aperture < _WORTH_WIDENING * _ORDINARY
    if is_single := is_single or bool(why_not_phase(_layout(wide))):
        changes |= {"aperture": wide.settings.aperture}
        notes = notes[given:]  # which focusing gives again
    else:
        changes |= {name: getattr(Settings(), name) for name in BEAM}
    warn(*notes)
    ordinary = replace(
        opened, settings=settings.updated(changes), warnings=(*opened.warnings, *notes)
    )
    with atomic_write(beside.with_name(f"{beside.name}.ordinary")) as draft:
        draft.wanted = False
        write_product(ordinary, draft, progress)
        with open_product(draft.path) as product:
            yield matching_of(product) if is_single else widened(product, wide, workers)


def widened(ordinary: Product, wide: Focuser, workers: Workers) -> Matching:
    """A line's product, with a wide beam over the same rows. That image is never stored."""
    grid = {"depth": ordinary.settings.depth, "along": ordinary.settings.along}
    wide = Focuser.of(wide.line, wide.settings.updated(grid), wide.optics.stack)
    layout = _layout(wide)
    if why_not_phase(layout):
        return matching_of(ordinary)
    pieces = replace(wide, block_pixels=_BLOCK_PIXELS).pieces(workers)
    return FromPhase(ordinary, layout, _Stream(pieces).read)


def _layout(focuser: Focuser) -> Product:
    """What a focuser's product would be, without its images."""
    line, radar = focuser.line, focuser.line.pulses.radar
    variables = column_variables(focuser, focuser.grid.distance.values)
    attributes = {
        "carrier_frequency": radar.carrier_frequency,
        "bandwidth": radar.bandwidth,
        "antenna_index": focuser.optics.antenna_index,
        "line_length": line.length,
    }
    depth = {"depth": focuser.grid.depth.values}
    return Product(variables | depth, attributes, resolved_settings(focuser))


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
