"""What the bed's echo says of the bed: its reflectivity, and how much of a mirror it is.

Focusing weights each direction along the track, and has another gain for a mirror than for a point.
The image's spectrum along the bed holds each direction apart, so both can be undone. What is left
is the power that one pulse would record: a line in the spectrum for a mirror, and a floor for the
rest. A wider beam holds more of that floor, so it is counted over one standard beam, whatever the
aperture.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.bed.gains import LEAST_WEIGHT, Rays, gain_for_mirrors, standard_beam
from sarfocus.datatypes.product import Product
from sarfocus.focusing.beam import Beam
from sarfocus.numerics import (
    Booleans,
    Complexes,
    Floats,
    Integers,
    decibels,
    evenly_chosen,
    running_mean,
)
from sarfocus.numerics.workers import Workers

_WAVELENGTHS = 100  # of track in one spectrum, so that it resolves the mirror's band
_MIRROR, _SEARCH = np.sin(np.radians([1.0, 2.0]))  # either side of the mirror's direction
_NARROWEST = np.sin(np.radians(1.45))  # half of a beam with room for a floor beside that band
_DEPTH_STEP, _NOISE_CELLS = 0.3, 7.0  # range cells: between trial depths; above the bed
_TAPS = 8
_AT_ONCE = 64  # spectra


class BedEcho(NamedTuple):
    """For each column."""

    power_db: Floats  # with spreading undone, and absorption not
    specularity: Floats


def averaged_length(product: Product) -> float:
    """Return the length of track over which the bed's echo is measured, m."""
    if not product.was_focused:
        return product.columns_to_smooth * product.column_step
    return _WAVELENGTHS * product.wavelength / product.antenna_index


def measure_echo(product: Product, depth: Floats, peak_db: Floats, workers: Workers) -> BedEcho:
    """Without the complex image, finely enough sampled, the picked peak stands in for the echo."""
    unknown = np.full(len(depth), np.nan)
    spreading = 2 * decibels(2 * product.stack_in().spread(np.nan_to_num(product.height), depth))
    if not product.is_focused:  # focusing has a gain, which only the phase could undo
        return BedEcho(unknown if product.was_focused else peak_db + spreading, unknown)
    known, count = np.isfinite(depth), len(depth)
    if not known.any() or product.row_step > 1.05 * product.range_cell:
        return BedEcho(unknown, unknown)
    length = min(max(round(averaged_length(product) / product.column_step), 8), count)
    starts = evenly_chosen(count - length, 4 * (count - length) // length + 1)
    line = _BedLine(product, running_mean(_bridged(depth), length / 24), known, length)
    too_narrow = Beam.of(product.settings).half_width < _NARROWEST
    if not product.holds_beam or length < 8 or too_narrow:
        gain = gain_for_mirrors(product, *line.geometry(starts))
        return BedEcho(
            peak_db + spreading - np.interp(np.arange(count), starts + length / 2, decibels(gain)),
            unknown,
        )

    batches = np.array_split(starts, -(-len(starts) // _AT_ONCE))
    mirror, diffuse = np.concatenate(list(workers.map(line.split, batches)), axis=1)
    good = mirror + diffuse > 0
    if not good.any():
        return BedEcho(unknown, unknown)
    middles, number = starts + (length - 1) / 2, np.arange(count)
    covered = known & (np.interp(number, middles, good) > 0)
    power, share = (
        np.where(covered, np.interp(number, middles[good], values), np.nan)
        for values in (
            decibels((mirror + diffuse)[good]),
            (mirror[good] / (mirror + diffuse)[good]).clip(0, 1),
        )
    )
    return BedEcho(power + spreading, share)


def _bridged(values: Floats) -> Floats:
    """Return a column's values with straight lines across its gaps, or zeros if it has none."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), known, values[known])


class _BedLine(NamedTuple):
    product: Product
    depth: Floats  # smooth, and bridged
    known: Booleans
    length: int  # columns in a spectrum

    def geometry(self, starts: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        """For each spectrum: distance, height, depth, and the sine at which a mirror is heard."""
        product, columns = self.product, starts[:, None] + np.arange(self.length)
        middle = starts + self.length // 2
        height = _bridged(product.height)
        surface = _bridged(product.column("surface_elevation"))[columns]
        path = product.stack_in(columns).optical_depth(self.depth[columns])
        path = path - surface * product.antenna_index
        place = np.arange(self.length) - (self.length - 1) / 2
        slope = path @ place / max(place @ place, 1) / product.column_step
        return (
            product.distance[middle],
            height[middle],
            self.depth[middle],
            -slope / product.antenna_index,
        )

    def split(self, starts: Integers) -> Floats:
        """The mirror-like and the diffuse power that one pulse records, for each spectrum."""
        product, beam, length = self.product, Beam.of(self.product.settings), self.length
        distance, height, depth, expected = self.geometry(starts)
        taper = np.hanning(length + 2)[1:-1] * self.known[starts[:, None] + np.arange(length)]
        offsets = product.range_cell * np.array([-_DEPTH_STEP, 0, _DEPTH_STEP, -_NOISE_CELLS])
        along = self._sample(slice(starts[0], starts[-1] + length), offsets)
        pieces = along[:, (starts - starts[0])[:, None] + np.arange(length)] * taper
        energy = np.maximum((taper**2).sum(axis=1, keepdims=True), 1e-9)
        *trials, noise = np.abs(np.fft.fft(pieces)) ** 2 / (length * energy)
        # The pick is a little off the echo's peak.
        before, middle, after = (
            np.log(each.sum(axis=1, keepdims=True) + 1e-300) for each in trials
        )
        bend = np.maximum(2 * middle - before - after, 0.05)
        top = np.clip((after - before) / (2 * bend), -2, 2)
        spectrum = trials[1] * np.exp(top * (after - before) / 2 - bend * top**2 / 2)

        period = product.wavelength / product.antenna_index / (2 * product.column_step)
        sine = (
            (np.fft.fftfreq(length) * period - beam.centre + period / 2) % period
            + beam.centre
            - period / 2
        )
        weight = beam.weight(sine)
        candidates = (np.abs(sine - expected[:, None]) <= _SEARCH) & (weight > LEAST_WEIGHT)
        peak = sine[(spectrum * candidates).argmax(axis=1)]
        band = (np.abs(sine - peak[:, None]) <= _MIRROR) & candidates.any(axis=1, keepdims=True)
        direction = (spectrum * band) @ sine / np.maximum((spectrum * band).sum(axis=1), 1e-300)

        ray = Rays.of(product, distance, height, depth)
        gain = ray.scatter_gain(sine)
        # No direction counts for more than in the standard beam, so any wider one reads the same.
        standard = standard_beam(beam)
        counted = np.minimum(weight, standard.weight(sine))
        rest = np.where((counted * ~band).any(axis=1, keepdims=True), ~band, True)
        share = rest * (counted / np.maximum(weight, 1e-100)) ** 2
        floor = (spectrum * share).sum(axis=1) / np.maximum((gain * share).sum(axis=1), 1e-300)
        mirror = ((spectrum - floor[:, None] * gain) * band).sum(axis=1) / np.maximum(
            ray.mirror_gain(direction), 1e-300
        )
        strong = counted > 0.5 * counted.max()
        floor -= np.minimum(
            np.median(noise[:, strong] / np.maximum(gain[:, strong], 1e-200), axis=1) / np.log(2),
            0.8 * floor,
        )
        enough = (taper.sum(axis=1) > 0.15 * length) & (ray.recorded > 0.4)
        directions = 2 * standard.half_width * length / period
        return np.where(enough, [mirror, floor * directions], np.nan)

    def _sample(self, columns: slice, offsets: Floats) -> Complexes:
        """Offset × column: the image at some distances below the bed, freed of the heave."""
        product = self.product
        place = (self.depth[columns] + offsets[:, None] - product.depth[0]) / product.row_step
        near = np.floor(place).astype(int)[..., None] + np.arange(1 - _TAPS // 2, 1 + _TAPS // 2)
        rows = slice(
            int(np.clip(near.min(), 0, len(product.depth) - 1)), max(int(near.max()) + 1, 1)
        )
        image = product.image(columns, rows)
        lag = place[..., None] - near
        taps = (
            np.sinc(lag)
            * np.sinc(lag / (_TAPS / 2 + 0.5))
            * ((near >= 0) & (near < len(product.depth)))
        )
        picked = image[
            np.arange(len(image))[:, None], np.clip(near - rows.start, 0, image.shape[1] - 1)
        ]
        wavenumber = product.wavenumber * product.antenna_index
        return np.asarray(
            (np.nan_to_num(picked) * taps).sum(axis=-1)
            * np.exp(1j * wavenumber * product.column("altitude")[columns])
        )
