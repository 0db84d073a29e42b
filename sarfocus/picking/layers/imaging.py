"""The matched image, in which echoes are summed along the layers, and its dips.

A `Matching` is one of three ways to make them. Each yields a whole line in strips, which it works
out in overlapping windows. Its `ordinary` image gives the result's scale of power, and has `stride`
columns to each of the result's. Its `window` is the length of track in one independent look, m.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sarfocus.focusing.averaging import average_power
from sarfocus.numerics import Booleans, Complexes, Floats, Integers, decibels, evenly_chosen, strips
from sarfocus.numerics.compiling import compiled
from sarfocus.numerics.workers import Workers
from sarfocus.picking.layers import WIDEST_BAND, frame_length
from sarfocus.picking.layers import dips as phase
from sarfocus.picking.layers.dips import FIELD_HALO, SPECTRA_HALO, Dips, filled
from sarfocus.picking.layers.slants import dips_from_power, disputed, shared_columns, steepest
from sarfocus.product import Product
from sarfocus.refraction.stack import turn_by_firn

_MOST_PIXELS = 4_000_000  # in a window, which bounds the memory
_FEWEST_FRAMES, _MOST_FRAMES = 16, 96  # in a window
_COLUMNS_IN_FRAME = 8  # of a result from phase
_FEWEST_BEAMS = 12  # narrow ones in the whole beam, so that a spectral line has a background
_FRAME_BINS = 2  # from one frame to the next, with power alone
_SLANT_CELLS = 20.0  # range cells of track on either side of such a frame, that are compared
_SLANT_BINS = 6, 12  # the fewest bins that this may be, and the most
_SAMPLED = 400  # columns at a time, in which the noise is examined
_GAP = 4.0  # usual steps between two columns, across which nothing is averaged


class Strip(NamedTuple):
    """Some columns of the matched image and its dips, as column × row."""

    columns: slice
    power: Floats
    dips: Dips
    disputed: Booleans | bool = False  # where phase gave a clear dip, which was then dropped


def why_not_phase(product: Product) -> str | None:
    """Return why a focused image's phase cannot give dips, or None if it can."""
    if product.attributes["bandwidth"] > WIDEST_BAND * product.attributes["carrier_frequency"]:
        return "the band is so wide that phase adds nothing"
    if not product.holds_beam:
        return "the columns are too far apart to hold the beam"
    beams = (
        np.ptp(phase.heard_parameters(product)) * 2 * _frame_length(product) / product.wavelength
    )
    if beams < _FEWEST_BEAMS:
        return "the beam is too narrow to tell dips apart"
    return None


class FromPhase:
    """Matches an image by summing with phase, which points a narrow beam at each layer.

    The dips come from a `wide` image. `read` gives its columns, which are asked for in order.
    """

    def __init__(
        self, ordinary: Product, wide: Product, read: Callable[[slice], Complexes]
    ) -> None:
        self.ordinary, self.wide, self.read = ordinary, wide, read
        self._half = max(round(_frame_length(wide) / 2 / wide.column_step), 2)  # of a frame
        self.window = 2 * self._half * wide.column_step
        self.stride = max(int(self.window / _COLUMNS_IN_FRAME / ordinary.column_step), 1)
        sines = np.array(phase.heard_parameters(wide)) / wide.settings.ice_index
        least, most = np.degrees(np.arcsin(sines.clip(-1, 1)))
        is_even = abs(least + most) < 0.5
        span = f"up to {most:.0f}°" if is_even else f"from {least:.0f}° to {most:.0f}°"
        beam = f"a beam of {wide.settings.aperture:g}°"
        self.description = f"from phase, in {beam}, which holds dips {span}"

    def strips(self, workers: Workers) -> Iterator[Strip]:
        return workers.map(lambda task: self._match(*task), self._tasks())

    def _tasks(self) -> Iterator[tuple[slice, Integers, Integers, Complexes]]:
        """Yield the result's columns, the nearest wide ones, and a window's columns and image."""
        wide, half, count = self.wide, self._half, len(self.wide.distance)
        places = (self.ordinary.distance[:: self.stride] - wide.distance[0]) / wide.column_step
        nearest = np.rint(places).astype(int).clip(0, count - 1)
        frames = np.clip(_MOST_PIXELS // (half * len(wide.depth)), _FEWEST_FRAMES, _MOST_FRAMES)
        halo = half * (SPECTRA_HALO + FIELD_HALO)
        for start in range(0, count, frames * half):
            stop = start + half * min(frames, -(-(count - start) // half))
            columns = np.arange(start - halo, stop + halo + 1)
            held = slice(max(columns[0], 0), min(columns[-1] + 1, count))
            image = np.zeros((len(columns), len(wide.depth)), np.complex64)
            image[held.start - columns[0] : held.stop - columns[0]] = self.read(held)
            own = slice(*np.searchsorted(nearest, [start, stop]).tolist())
            if own.stop > own.start:
                yield own, nearest[own], columns, image

    def _match(self, own: slice, wanted: Integers, columns: Integers, image: Complexes) -> Strip:
        wide, half, inside = self.wide, self._half, wanted - columns[0]
        held, wavenumber = columns.clip(0, len(wide.distance) - 1), wide.wavenumber
        empty = np.isnan(image)
        image[empty] = 0
        # The product's phase follows the aircraft's heave and the firn, which would pass for dip.
        heave = np.exp(1j * wavenumber * np.nan_to_num(wide.height[held]))
        image *= heave.astype(np.complex64)[:, None]
        turn_by_firn(image, wide.stack, wide.distance[held], wide.depth, wavenumber)

        measured = phase.dips_from_phase(wide, image, columns, half)
        dips = filled(measured, wide.range_cell / wide.row_step).at(inside / half - 1)
        index = phase.index_at(wide, wanted)
        taper = np.hanning(2 * half + 1)[1:-1]
        taper, slope = (taper / taper.sum()).astype(np.float32), dips.slope.astype(np.float32)
        local = np.broadcast_to(wavenumber * index, slope.shape).copy()
        power, steps = np.empty_like(slope), (wide.column_step, wide.row_step)
        _sum_coherently(np.ascontiguousarray(image.T), inside, taper, slope, local, *steps, power)
        power *= self._gain(wanted, index * np.sin(np.arctan(dips.slope)))
        power[empty[inside]] = np.nan
        cell, width = wide.range_cell / wide.row_step, self.stride * self.ordinary.column_step
        lost = disputed(power, dips, width / wide.row_step, round(self.window / width), cell)
        kept = Dips(dips.slope, dips.confidence * ~lost)
        return Strip(own, power, kept, lost & (dips.confidence > 0.5))

    def _gain(self, columns: Integers, parameter: Floats) -> Floats:
        """Return the gain that gives any layer the power of a level one in the ordinary image."""
        wide, height = self.wide, phase.usual_height(self.wide, columns)
        slope = phase.surface_slope(wide, columns, self._half)[:, None]
        weight = np.maximum(phase.beam_weight(wide, parameter, slope), phase.LEAST_WEIGHT)
        middle = np.array([wide.attributes.get("line_length", 1e9) / 2])
        scale = phase.weighted_track(wide, height, wide.distance[columns])
        scale /= phase.weighted_track(self.ordinary, height, middle)
        return np.asarray((scale / weight) ** 2)


class FromPower:
    """Matches an image by averaging its power along the layers."""

    def __init__(self, product: Product, reason: str = "the image has no phase") -> None:
        self.ordinary, self.stride, cell = product, 1, product.range_cell
        starts = evenly_chosen(max(len(product.distance) - _SAMPLED, 0), 5)
        levels = (product.pixels("power_db", slice(n, n + _SAMPLED)) for n in starts.tolist())
        shared = np.median([shared_columns(level) for level in levels])
        # A bin of this many columns has about four looks, and little of the next one's noise.
        self._columns = max(product.columns_to_smooth, int(np.ceil(0.6 * shared - 0.25)))
        length = self._columns * float(np.median(np.diff(product.distance)))
        self._reach = int(np.clip(np.rint(_SLANT_CELLS * cell / length), *_SLANT_BINS))
        self.window = _FRAME_BINS * length
        most = np.degrees(np.arctan(steepest(cell, length)))
        self.description = f"from power alone, up to {most:.0f}°, since {reason}"

    def strips(self, workers: Workers) -> Iterator[Strip]:
        product, count = self.ordinary, len(self.ordinary.distance)
        frame = _FRAME_BINS * self._columns
        length = frame * max(_MOST_PIXELS // 4 // (frame * len(product.depth)), _FEWEST_FRAMES)
        windows = (slice(start, min(start + length, count)) for start in range(0, count, length))
        return workers.map(self._match, windows)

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
        dips = filled(measured, cell).at(number / _FRAME_BINS)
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

    def strips(self, workers: Workers) -> Iterator[Strip]:
        product = self.matched
        for own in strips(slice(0, len(product.distance)), len(product.depth)):
            slope = np.tan(np.radians(product.pixels("layer_dip", own)))
            dips = Dips(slope, product.pixels("layer_dip_clarity", own))
            yield Strip(own, product.power(own), dips)


Matching = FromPhase | FromPower | AsStored


def along_layers(power: Floats, slope: Floats, distance: Floats, step: float, reach: int) -> Floats:
    """Return the mean power along the slopes, under a triangle of `reach` columns either side.

    `step` is that of the rows, m. NaN is left out of the means, and stays NaN.
    """
    known = np.isfinite(power)
    apart = np.diff(distance)
    apart = np.where(apart > _GAP * np.median(apart), -1, apart / step)
    mean = np.zeros(power.shape, np.float32)
    given = np.where(known, power, -1).astype(np.float32)
    _average(given, np.nan_to_num(slope).astype(np.float32), apart, reach, mean)
    return np.where(known, mean, np.float32("nan"))


def _frame_length(product: Product) -> float:
    return frame_length(product.wavelength / product.settings.ice_index, product.range_cell)


@compiled
def _sum_coherently(
    image: Complexes,
    columns: Integers,
    taper: Floats,
    slope: Floats,
    wavenumber: Floats,
    column_step: float,
    row_step: float,
    power: Floats,
) -> None:
    """Fill `power` at some columns of an image of row × column, summed along each pixel's slope.

    It takes the nearest rows and a plane wave's phase. `wavenumber` is 4πn/λ at each pixel.
    """
    reach = len(taper) // 2
    for row in range(len(image)):
        for number in range(len(columns)):
            tangent = slope[number, row]
            cosine = 1 / np.sqrt(1 + tangent * tangent)
            across = wavenumber[number, row] * tangent * cosine * column_step
            down = wavenumber[number, row] * (1 - cosine) * row_step * np.sign(tangent)
            onward = np.complex64(complex(np.cos(across), np.sin(across)))
            downward = np.complex64(complex(np.cos(down), np.sin(down)))
            fall, way = abs(tangent) * column_step / row_step, 1 if tangent > 0 else -1
            column, phase, moved = columns[number], np.complex64(1), 0
            total = image[row, column] * taper[reach]
            for lag in range(1, reach + 1):
                phase *= onward
                while lag * fall > moved + 0.5:
                    phase, moved = phase * downward, moved + 1
                ahead, behind = row + way * moved, row - way * moved
                if 0 <= ahead < len(image):
                    total += taper[reach + lag] * image[ahead, column + lag] * phase
                if 0 <= behind < len(image):
                    total += taper[reach + lag] * image[behind, column - lag] * phase.conjugate()
            power[number, row] = total.real**2 + total.imag**2


@compiled
def _average(power: Floats, slope: Floats, apart: Floats, reach: int, mean: Floats) -> None:
    """Fill `mean`. A negative power is unknown. `apart` is in rows' steps, or negative at a gap."""
    count, rows = power.shape
    for column in range(count):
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
            mean[column, row] = total / weight
