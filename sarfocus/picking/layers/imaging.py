"""The matched image, in which echoes are summed along the layers, and its dips.

A `Matching` is one of three ways to make them. Each yields a whole line in strips, which it works
out in overlapping windows. Its `ordinary` image gives the result's scale of power, and has `stride`
columns to each of the result's. Its `window` is the length of track in one independent look, m.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.focusing.averaging import average_power
from sarfocus.focusing.layers.beams import matched_power
from sarfocus.focusing.layers.dips import Dips, dips_at, resampled
from sarfocus.focusing.layers.facets import Facets, find_facets
from sarfocus.focusing.layers.slant_stacks import ALIASED
from sarfocus.focusing.layers.sounding import Sounding, frame_length
from sarfocus.numerics import Floats, decibels, evenly_chosen, strips
from sarfocus.numerics.compiling import compiled
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.picking.layers.slants import (
    FIELD_HALO,
    dips_from_power,
    filled,
    shared_columns,
    steepest,
)
from sarfocus.product import Product

_MOST_PIXELS = 1_000_000  # in a window, which bounds the memory
_FEWEST_FRAMES = 16  # in a window
_FRAME_BINS = 2  # from one frame to the next, with power alone
_SLANT_CELLS = 20.0  # range cells of track on either side of such a frame, that are compared
_SLANT_BINS = 6, 12  # the fewest bins that this may be, and the most
_SAMPLED = 400  # columns at a time, in which the noise is examined
_ALIASED_ALLIES = 4.0  # of an aliased facet that lies on a layer
_ALIASED_FRAMES = 6  # with such facets, that are worth a warning
_GAP = 4.0  # usual steps between two columns, across which nothing is averaged


class Strip(NamedTuple):
    """Some columns of the matched image and its dips, as column × row."""

    columns: slice
    power: Floats
    dips: Dips


class FromPhase:
    """Matches an image by pointing a narrow beam at each layer, in pulses or a complex image."""

    def __init__(self, ordinary: Product, sounding: Sounding) -> None:
        self.ordinary, self.sounding, self.window = ordinary, sounding, sounding.frame
        self.stride = sounding.stride(ordinary.column_step)
        least, most = sounding.dips
        span = (
            f"up to {most:.0f}°" if abs(least + most) < 0.5 else f"from {least:.0f}° to {most:.0f}°"
        )
        self.beam = {"aperture": ordinary.settings.beam_width, "squint": ordinary.settings.squint}
        if not sounding.terrain.is_focused:
            front, rear = -np.degrees(np.arcsin(sounding.slants))
            self.beam = {"aperture": round(front - rear, 1), "squint": round((front + rear) / 2, 1)}
        self.description = (
            f"from phase, in a beam of {self.beam['aperture']:.0f}°, which holds dips {span}"
        )

    def strips(self, workers: Workers, progress: Progress) -> Iterator[Strip]:
        sounding, distance = self.sounding, self.ordinary.distance[:: self.stride]
        span = sounding.heard_from(distance)
        facets = find_facets(sounding, span, workers, lambda done, total: progress(done, 2 * total))
        _warn_of_aliasing(facets.between(distance[0], distance[-1]), sounding.frame)

        def match(own: slice) -> Strip:
            dips = dips_at(sounding, facets, distance[own], self.ordinary.depth)
            power = matched_power(sounding, distance[own], self.ordinary.depth, dips.slope)
            return Strip(own, power, dips)

        every = slice(0, len(distance))
        for strip in workers.map(match, strips(every, len(self.ordinary.depth), 1, _MOST_PIXELS)):
            progress(len(distance) + strip.columns.stop, 2 * len(distance))
            yield strip


class FromPower:
    """Matches an image by averaging its power along the layers."""

    def __init__(self, product: Product, reason: str) -> None:
        self.ordinary, self.stride, cell = product, 1, product.range_cell
        starts = evenly_chosen(max(len(product.distance) - _SAMPLED, 0), 5)
        levels = (product.pixels("power_db", slice(n, n + _SAMPLED)) for n in starts.tolist())
        shared = float(np.median([shared_columns(level) for level in levels]))
        if product.has_steep_layers:  # Its noise is matched too, and so looks like short layers.
            frame = frame_length(product.wavelength, product.settings.ice_index)
            shared = max(shared, frame / product.column_step)
        # A bin of this many columns has about four looks, and little of the next one's noise.
        self._columns = max(product.columns_to_smooth, int(np.ceil(0.6 * shared - 0.25)))
        length = self._columns * float(np.median(np.diff(product.distance)))
        self._reach = int(np.clip(np.rint(_SLANT_CELLS * cell / length), *_SLANT_BINS))
        self.window = _FRAME_BINS * length
        most = np.degrees(np.arctan(steepest(cell, length)))
        self.description = f"from power alone, up to {most:.0f}°, since {reason}"

    def strips(self, workers: Workers, progress: Progress) -> Iterator[Strip]:
        product, count = self.ordinary, len(self.ordinary.distance)
        frame = _FRAME_BINS * self._columns
        length = frame * max(_MOST_PIXELS // (frame * len(product.depth)), _FEWEST_FRAMES)
        windows = (slice(start, min(start + length, count)) for start in range(0, count, length))
        for strip in workers.map(self._match, windows):
            progress(strip.columns.stop, count)
            yield strip

    def _match(self, own: slice) -> Strip:
        product, along = self.ordinary, self._columns
        halo = along * _FRAME_BINS * (self._reach + FIELD_HALO)
        read = slice(max(own.start - halo, 0), min(own.stop + halo, len(product.distance)))
        binned = average_power(product, read, slice(None), (along, 1))
        frames = np.arange(0, len(binned.distance) + _FRAME_BINS - 1, _FRAME_BINS)
        cell = product.range_cell / product.row_step
        measured = dips_from_power(
            decibels(binned.power), binned.distance, frames, self._reach, product.row_step, cell
        )
        number = (np.arange(read.stop - read.start) - (along - 1) / 2) / along
        dips = Dips(*(resampled(each, 1.0 * frames, number) for each in filled(measured, cell)))
        reach = along * (self._reach // 2)
        power = along_layers(
            product.power(read), dips.slope, product.distance[read], product.row_step, reach
        )
        kept = slice(own.start - read.start, own.stop - read.start)
        return Strip(own, power[kept], Dips(*(each[kept] for each in dips)))


class AsStored:
    """A product that has its dips already, and is to be traced again."""

    def __init__(self, matched: Product) -> None:
        self.matched, self.ordinary, self.stride = matched, matched.ordinary, 1
        self.window = float(matched.attributes["layer_window"])
        self.description = str(matched.attributes["layer_dips"])

    def strips(self, workers: Workers, progress: Progress) -> Iterator[Strip]:
        product = self.matched
        for own in strips(slice(0, len(product.distance)), len(product.depth)):
            slope = np.tan(np.radians(product.pixels("layer_dip", own)))
            dips = Dips(slope, product.pixels("layer_dip_clarity", own))
            progress(own.stop, len(product.distance))
            yield Strip(own, product.power(own), dips)


Matching = FromPhase | FromPower | AsStored


def along_layers(
    power: Floats, slope: Floats, distance: Floats, step: float, reach: int, every: int = 1
) -> Floats:
    """Return the mean power along the slopes, under a triangle of `reach` columns either side.

    `step` is that of the rows, m. NaN is left out of the means, and stays NaN. Only `every` so many
    columns are returned.
    """
    known = np.isfinite(power)
    apart = np.diff(distance)
    apart = np.where(apart > _GAP * np.median(apart), -1, apart / step)
    mean = np.zeros(power[::every].shape, np.float32)
    given = np.where(known, power, -1).astype(np.float32)
    _average(given, np.nan_to_num(slope).astype(np.float32), apart, reach, every, mean)
    return np.where(known[::every], mean, np.float32("nan"))


def _warn_of_aliasing(facets: Facets, frame: float) -> None:
    """Warn of the layers that are heard for several frames, but at a false slant."""
    distance = facets.distance[(facets.kind == ALIASED) & (facets.allies > _ALIASED_ALLIES)]
    if len(np.unique(distance // frame)) > _ALIASED_FRAMES:
        warn(
            f"between {distance[0] / 1e3:.1f} and {distance[-1] / 1e3:.1f} km, some echoes do not "
            "slope as their phase says, so they have no dip and are not traced; layers there may "
            "be too steep for the pulse spacing"
        )


@compiled
def _average(
    power: Floats, slope: Floats, apart: Floats, reach: int, every: int, mean: Floats
) -> None:
    """Fill `mean`. A negative power is unknown. `apart` is in rows' steps, or negative at a gap."""
    count, rows = power.shape
    for column in range(0, count, every):
        for row in range(rows):
            total, weight = power[column, row] * (reach + 1.0), reach + 1.0
            for way in (-1, 1):
                here, place = column, float(row)
                for lag in range(reach):
                    there = here + way
                    if not 0 <= there < count or apart[min(here, there)] < 0:
                        break
                    rise = slope[here, int(place + 0.5)] + slope[there, int(place + 0.5)]
                    here, place = there, place + way * rise / 2 * apart[min(here, there)]
                    if not 0 <= place <= rows - 1:
                        break
                    above = min(int(place), rows - 2)
                    upper, lower = power[here, above], power[here, above + 1]
                    if min(upper, lower) >= 0:
                        total += (reach - lag) * (upper + (place - above) * (lower - upper))
                        weight += reach - lag
            mean[column // every, row] = total / weight
