"""What the bed's echo says: its power in one pulse, and how much of a mirror the bed is.

Focusing weights each direction along the track, and has another gain for a mirror than for a point.
The image's spectrum along the bed holds each direction apart, so both can be undone. What is left
is the power that one pulse would record: a line in the spectrum for a mirror, and a floor for the
rest. A wider beam holds more of that floor, so it is counted over one standard beam, whatever the
aperture.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.geometry import Beam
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
from sarfocus.product import Product
from sarfocus.settings.values import WINDOWS

_WAVELENGTHS = 100  # of track in one spectrum, so that it resolves the mirror's band
_AT_ONCE = 64  # spectra in one task
_STANDARD_SINE = float(np.sin(np.radians(15.0)))  # half of the standard beam, which is under Hann
_MIRROR, _SEARCH = np.sin(np.radians([1.0, 2.0]))  # half of a mirror's band, and of its search
_NARROWEST = np.sin(np.radians(1.45))  # half of a beam with room for a floor beside that band
_LEAST_WEIGHT = 0.2  # of the beam's window, below which a direction is too faint to restore
_DEPTH_STEP = 0.3  # range cells between the trial depths that find an echo's peak
_NOISE_CELLS = 7.0  # range cells above the bed, at which the noise is measured
_TAPS = 8  # rows from which the image is interpolated
_ANGLES = 401  # rays across a beam
_FEW_ZONES = 25  # Fresnel zones in an aperture, under which stationary phase is too rough


class BedEcho(NamedTuple):
    """The bed's echo in each column."""

    power_db: Floats  # with spreading undone, and absorption not
    specularity: Floats


def averaged_length(product: Product) -> float:
    """Return the length of track over which the bed's echo is measured, m."""
    if not product.from_pulses:
        return product.columns_to_smooth * product.column_step
    return _WAVELENGTHS * product.wavelength / product.antenna_index


def measure_echo(product: Product, depth: Floats, peak_db: Floats, workers: Workers) -> BedEcho:
    """Return the echo at some depths. Without a finely sampled phase, the picked peak stands in."""
    count, known = len(depth), np.isfinite(depth)
    number, unknown = np.arange(count), np.full(count, np.nan)
    spreading = 2 * decibels(2 * product.stack_in().spread(np.nan_to_num(product.height), depth))
    if not product.has_phase:  # Focusing has a gain, which only the phase could undo.
        return BedEcho(unknown if product.from_pulses else peak_db + spreading, unknown)
    if not known.any() or product.row_step > 1.05 * product.range_cell:
        return BedEcho(unknown, unknown)
    length = min(max(round(averaged_length(product) / product.column_step), 8), count)
    starts = evenly_chosen(count - length, 4 * (count - length) // length + 1)
    line = _BedLine(product, running_mean(_bridged(depth), length / 24), known, length)
    beam = Beam.of(product.settings)
    if not product.holds_beam or length < 8 or beam.half_width < _NARROWEST:
        rays, sine = line.rays(starts)
        gain = rays.mirror_gain(np.where(beam.weight(sine) > _LEAST_WEIGHT, sine, beam.centre))
        gain_db = np.interp(number, starts + length / 2, decibels(gain))
        return BedEcho(peak_db + spreading - gain_db, unknown)

    batches = np.array_split(starts, -(-len(starts) // _AT_ONCE))
    mirror, diffuse = np.concatenate(list(workers.map(line.split, batches)), axis=1)
    good = mirror + diffuse > 0
    if not good.any():
        return BedEcho(unknown, unknown)
    middles, total = starts + (length - 1) / 2, (mirror + diffuse)[good]
    covered = known & (np.interp(number, middles, good) > 0)
    power, share = (
        np.where(covered, np.interp(number, middles[good], values), np.nan)
        for values in (decibels(total), (mirror[good] / total).clip(0, 1))
    )
    return BedEcho(power + spreading, share)


class Rays:
    """The rays from some points on the bed to each antenna in the beam, as point × sine."""

    def __init__(self, product: Product, distance: Floats, height: Floats, depth: Floats) -> None:
        self.product, beam, stack = product, Beam.of(product.settings), product.stack.at(distance)
        self.sine = np.linspace(beam.rear_sine, beam.front_sine, _ANGLES)  # at the antenna
        parameter, thickness = self.sine * product.antenna_index, stack.crossed(height, depth)
        slant = np.sqrt(np.maximum(stack.indices[:, None] ** 2 - parameter**2, 1e-4))
        self.ahead = thickness @ (parameter / slant)  # from the antenna to the point, m
        self.length = thickness @ (stack.indices[:, None] ** 2 / slant)  # optical, m
        # A ray's weight is the window's, times the track that it stands for, m.
        whole = beam.weight(self.sine) * np.gradient(self.ahead, axis=1)
        antenna = distance[:, None] - self.ahead
        end = product.attributes.get("line_length", product.distance[-1])
        has_pulses = np.interp(antenna, product.distance, np.isfinite(product.height)) > 0.5
        self.weight = whole * (has_pulses & (antenna >= 0) & (antenna <= end))
        self.aperture = np.maximum(self.weight.sum(axis=1), 1e-9)  # that hears each point, m
        self.recorded = self.weight.sum(axis=1) / whole.sum(axis=1)  # a share of the whole beam

    def mirror_gain(self, sine: Floats) -> Floats:
        """Return the gain in power for a mirror at each point's sine, by the focuser's own sum."""
        product = self.product
        late = self.length - (sine * product.antenna_index)[:, None] * self.ahead
        late -= late.min(axis=1, keepdims=True)
        # This envelope lies between an unweighted echo's and a Hann-weighted one's.
        envelope = np.exp(-1.2 * (late / (product.range_cell * product.stack.ice_index)) ** 2)
        terms = self.weight * envelope * np.exp(4j * np.pi / product.wavelength * late)
        return np.asarray(np.abs(terms.sum(axis=1) / self.aperture) ** 2)

    def scatter_gain(self, sine: Floats) -> Floats:
        """Return the gain in power for diffuse echoes from some directions, as point × sine."""
        product, weight = self.product, Beam.of(self.product.settings).weight(sine)
        # The focal length is dx/dp in the middle of the beam, scaled by the share that is recorded.
        rate = np.gradient(self.ahead, self.sine * product.antenna_index, axis=1)
        focal_length = rate[:, _ANGLES // 2] * self.recorded
        zones = 2 * self.aperture**2 / (product.wavelength * focal_length).clip(1e-9)
        gain: Floats = weight**2 / zones[:, None]  # Stationary phase is far quicker than the sum.
        if (few := zones < _FEW_ZONES).any():
            for number in np.flatnonzero(weight > 0):
                gain[few, number] = self.mirror_gain(np.full(len(few), sine[number]))[few]
        return gain


class _BedLine(NamedTuple):
    """The picked bed, along which spectra are taken. Each is named by the column that starts it."""

    product: Product
    depth: Floats  # smoothed, and bridged across the gaps, m
    known: Booleans  # where it was picked
    length: int  # columns in a spectrum

    def rays(self, starts: Integers) -> tuple[Rays, Floats]:
        """Return the rays to each spectrum's middle, and the sine at which a mirror is heard."""
        product, columns = self.product, starts[:, None] + np.arange(self.length)
        surface = _bridged(product.column("surface_elevation"))[columns]
        path = product.stack_in(columns).optical_depth(self.depth[columns])
        path = path - surface * product.antenna_index
        place = np.arange(self.length) - (self.length - 1) / 2
        slope = path @ place / max(place @ place, 1) / product.column_step
        middle, height = starts + self.length // 2, _bridged(product.height)
        rays = Rays(product, product.distance[middle], height[middle], self.depth[middle])
        return rays, -slope / product.antenna_index

    def split(self, starts: Integers) -> Floats:
        """Return the mirror-like and the diffuse power that one pulse records, in each spectrum."""
        product, beam, length = self.product, Beam.of(self.product.settings), self.length
        taper = np.hanning(length + 2)[1:-1] * self.known[starts[:, None] + np.arange(length)]
        spectrum, noise = self._spectra(starts, taper)
        rays, expected = self.rays(starts)
        period = product.wavelength / product.antenna_index / (2 * product.column_step)
        from_centre = np.fft.fftfreq(length) * period - beam.centre
        sine = (from_centre + period / 2) % period + beam.centre - period / 2
        weight, gain = beam.weight(sine), rays.scatter_gain(sine)

        searched = (np.abs(sine - expected[:, None]) <= _SEARCH) & (weight > _LEAST_WEIGHT)
        peak = sine[(spectrum * searched).argmax(axis=1)]
        band = (np.abs(sine - peak[:, None]) <= _MIRROR) & searched.any(axis=1, keepdims=True)
        direction = (spectrum * band) @ sine / np.maximum((spectrum * band).sum(axis=1), 1e-300)

        # No direction counts for more than in the standard beam, so any wider one reads the same.
        standard = Beam(beam.centre - _STANDARD_SINE, beam.centre + _STANDARD_SINE, WINDOWS["hann"])
        counted = np.minimum(weight, standard.weight(sine))
        rest = np.where((counted * ~band).any(axis=1, keepdims=True), ~band, True)
        share = rest * (counted / np.maximum(weight, 1e-100)) ** 2
        floor = (spectrum * share).sum(axis=1) / np.maximum((gain * share).sum(axis=1), 1e-300)
        mirror = ((spectrum - floor[:, None] * gain) * band).sum(axis=1)
        mirror = mirror / np.maximum(rays.mirror_gain(direction), 1e-300)
        strong = counted > 0.5 * counted.max()
        noise = np.median(noise[:, strong] / np.maximum(gain[:, strong], 1e-200), axis=1)
        floor -= np.minimum(noise / np.log(2), 0.8 * floor)
        enough = (taper.sum(axis=1) > 0.15 * length) & (rays.recorded > 0.4)
        directions = 2 * standard.half_width * length / period
        return np.where(enough, [mirror, floor * directions], np.nan)

    def _spectra(self, starts: Integers, taper: Floats) -> tuple[Floats, Floats]:
        """Return the power spectra at the peak of the bed's echo, and in the ice above it."""
        cells = np.array([-_DEPTH_STEP, 0, _DEPTH_STEP, -_NOISE_CELLS])
        columns = slice(starts[0], starts[-1] + self.length)
        along = self._sample(columns, self.product.range_cell * cells)
        pieces = along[:, (starts - starts[0])[:, None] + np.arange(self.length)] * taper
        energy = np.maximum((taper**2).sum(axis=1, keepdims=True), 1e-9)
        *trials, noise = np.abs(np.fft.fft(pieces)) ** 2 / (self.length * energy)
        # The pick is a little off the echo's peak, which a parabola through three depths finds.
        before, middle, after = (np.log(v.sum(axis=1, keepdims=True) + 1e-300) for v in trials)
        bend = np.maximum(2 * middle - before - after, 0.05)
        top = np.clip((after - before) / (2 * bend), -2, 2)
        return trials[1] * np.exp(top * (after - before) / 2 - bend * top**2 / 2), noise

    def _sample(self, columns: slice, offsets: Floats) -> Complexes:
        """Return the image at some metres below the bed, freed of the heave, as offset × column."""
        product, count = self.product, len(self.product.depth)
        place = (self.depth[columns] + offsets[:, None] - product.depth[0]) / product.row_step
        near = np.floor(place).astype(int)[..., None] + np.arange(1 - _TAPS // 2, 1 + _TAPS // 2)
        top = int(np.clip(near.min(), 0, count - 1))
        image = product.image(columns, slice(top, max(int(near.max()) + 1, 1)))
        lag = place[..., None] - near
        taps = np.sinc(lag) * np.sinc(lag / (_TAPS / 2 + 0.5)) * ((near >= 0) & (near < count))
        picked = image[np.arange(len(image))[:, None], np.clip(near - top, 0, image.shape[1] - 1)]
        wavenumber = product.wavenumber * product.antenna_index
        heave = np.exp(1j * wavenumber * product.column("altitude")[columns])
        return np.asarray((np.nan_to_num(picked) * taps).sum(axis=-1) * heave)


def _bridged(values: Floats) -> Floats:
    """Return a column's values with straight lines across its gaps, or zeros if it has none."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), known, values[known])
