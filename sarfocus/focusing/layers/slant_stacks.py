"""Stack short frames of records along every slant, and find the peaks that could be layers.

Over one frame a layer's echo is a plane wave, so it is one peak in slant and optical length. The
stack is a Fourier sum over the records' true positions, read at each frequency's own wavenumber so
that it follows an echo's walk in range. Lengths are counted less the antenna's altitude, which
takes out the heave.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from sarfocus.focusing.layers.sounding import Channel, Sounding
from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Booleans,
    Complexes,
    Floats,
    Integers,
    running_maximum,
    smooth_step,
)
from sarfocus.numerics.compiling import compiled, helper, inlined
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import clear_blanks

CHANCE = 3.6  # the strength that noise alone reaches here and there
FIELDS = ("distance", "length", "slant", "power", "strength", "kind")
# A peak is as it was heard, or may be the ghost of an aliased echo, which is then given too.
HEARD, GHOST, ALIASED = 0.0, 1.0, 2.0

_BINS = 2  # to each difference of slant that a frame resolves
_SAMPLES = 1.5  # to each range cell
_TAPER = 0.5  # of each half of the band, so that no range sidelobes cross the layers
_LEAST_HELD = 0.3  # share of a frame's weight that its records must hold
_END_CELLS = 3.0  # range cells at each end of a record, in which noise seems to have a slant
_LEAST_PEAK = 3.5  # times the noise, in a peak's own frame
_ALONG = np.array([0.6, 1, 1, 1, 0.6])  # weights of the frames in which a peak is followed
_FASTEST_DRIFT = 6  # bins by which a peak moves from one frame to the next, as a fold turns
_RIDGE = 3  # bins from the top of a peak, at which it has fallen away unless it is a ridge
_CLEAR = 15.0  # times the noise, at which the flanks of a broad peak count too
_LEAKAGE = 4.0  # times the power that a brighter peak should leak, which a true one exceeds
_AS_GOOD = 0.7  # of the power along one path, at which another explains a peak as well
_STILL = 1.45  # times a level layer's power, that a path which stands still must have to beat it
_STEEPEST = 0.9  # the greatest true slant that an aliased echo may have
_MOST_PEAKS = 4096  # in a frame


def find_peaks(sounding: Sounding, frames: range) -> Floats:
    """Return the peaks in some frames, as peak × `FIELDS`. Frame n is n hops along the line.

    `power` is a peak's own over the noise, and `strength` is the mean of that along its layer. If
    the range skips frames, those on either side of each are taken to hold noise.
    """
    stacker, reach = _Stacker(sounding), len(_ALONG) // 2 * (frames.step == 1)
    shape = len(stacker.slants), stacker.count
    ring, held = np.zeros((len(_ALONG), *shape), np.float32), np.zeros(len(_ALONG), bool)
    leaks, peaks = np.zeros((len(_ALONG), shape[0])), np.empty((_MOST_PEAKS, len(FIELDS)))
    found: list[Floats] = [peaks[:0]]
    for number, frame in enumerate(range(frames[0] - reach, frames[-1] + reach + 1, frames.step)):
        slot = number % len(ring)
        held &= reach > 0
        held[slot] = stacker.stack(frame * sounding.hop, ring[slot], leaks[slot])
        order = (number - reach + np.arange(len(ring)) - len(ring) // 2) % len(ring)
        if number >= 2 * reach and held[middle := order[len(ring) // 2]]:
            noise = _noise(ring[middle])
            count = _find(ring, order, held, noise, leaks[middle], *stacker.walks, peaks)
            found.append(stacker.placed(peaks[:count], (frame - reach) * sounding.hop))
    return np.concatenate(found)


class _Stacker:
    """Stacks frames in order along the line. The axis of lengths wraps round."""

    def __init__(self, sounding: Sounding) -> None:
        self.sounding, radar = sounding, sounding.radar
        self.baseband = baseband = Baseband(radar)
        edge = min(radar.bandwidth, baseband.rate) / 2
        band = np.argsort(baseband.offsets)
        self.band = band[np.abs(baseband.offsets[band]) < edge]
        offsets = baseband.offsets[self.band]
        taper = smooth_step((edge - np.abs(offsets)) / (_TAPER * edge))
        self.taper = (taper * baseband.response(offsets)).astype(np.float32)
        self.period = baseband.count / baseband.rate  # s
        self.count = scipy.fft.next_fast_len(int(_SAMPLES * radar.bandwidth * self.period), True)
        self.step = SPEED_OF_LIGHT / 2 * self.period / self.count  # of optical length, m

        self.unit = sounding.resolution / _BINS
        least, most = (round(slant / self.unit) for slant in sounding.slants)
        self.slants = self.unit * np.arange(least - 1, most + 2)
        pace = sounding.hop / self.step  # samples from one frame to the next, at a slant of 1
        alias, cell = (
            radar.wavelength / (2 * sounding.spacing),
            sounding.cell * sounding.stack.ice_index,
        )
        self.walks = self.slants * pace, alias * pace, pace, cell / self.step
        # The sums are taken at even wavenumbers, among which each slant and frequency has a place.
        scale = (baseband.frequency + offsets) / radar.carrier_frequency
        self.places = np.outer(self.slants / self.unit, scale).astype(np.float32)
        bins = np.arange(np.abs(self.places).max() + 2)
        self.wavenumbers = (radar.wavenumber * self.unit * bins).astype(np.float32)
        self.apart = (radar.wavenumber * (self.slants - self.slants[0])).astype(np.float32)
        self.lengths = np.empty((len(self.slants), self.count), np.complex64)
        self.spectra: dict[int, list[tuple[Floats, Floats, Complexes]]] = {}

    def stack(self, middle: float, power: Floats, leak: Floats) -> bool:
        """Fill `power`, as slant × length, and return whether the frame has records enough.

        `leak` gets the share of a peak's power that shows at each number of bins from it.
        """
        sounding, frame = self.sounding, round(middle / self.sounding.hop)
        self.spectra = {
            half: self.spectra.get(half) or list(self._read(half)) for half in (frame - 1, frame)
        }
        parts = [part for half in self.spectra.values() for part in half]
        if not parts:
            return False
        along, share, spectra = map(np.concatenate, zip(*parts, strict=True))
        ahead = (along - middle).astype(np.float32)
        weight = (share * np.cos(np.pi * ahead / sounding.frame) ** 2).astype(np.float32)
        if weight.sum() * sounding.spacing < _LEAST_HELD * sounding.hop:
            return False
        phase = np.outer(self.apart, ahead)
        response = np.hypot(np.cos(phase) @ weight, np.sin(phase) @ weight) / weight.sum()
        leak[:] = running_maximum(response**2, 1)
        # Opposite wavenumbers share these sums of cosines and of sines, which halves the work.
        phase = np.outer(self.wavenumbers, ahead)
        terms = np.concatenate([np.cos(phase), np.sin(phase)]) * weight
        sums = (terms @ spectra.view(np.float32)).view(np.complex64).reshape(2, len(phase), -1)
        gain = 1 / sounding.weight_in_records(middle, self.slants).astype(np.float32)
        _read_slants(sums, self.places, gain, self.lengths)
        _square(scipy.fft.ifft(self.lengths, overwrite_x=True), power)
        return True

    def placed(self, peaks: Floats, middle: float) -> Floats:
        """Return a frame's peaks that lie inside its records, in the units of `FIELDS`."""
        channel, radar = self.sounding.channels[0], self.sounding.radar
        record = min(int(np.searchsorted(channel.distance, middle)), len(channel.distance) - 1)
        first = channel.start_time[record] * SPEED_OF_LIGHT / 2 - channel.altitude[record]
        late = (peaks[:, 1] * self.step - first) % (self.count * self.step)
        ahead, slant = peaks[:, 0] * self.sounding.hop, self.slants[0] + self.unit * peaks[:, 2]
        peaks[:, :3] = np.column_stack([middle + ahead, first + late + slant * ahead, slant])
        margin = _END_CELLS * radar.range_cell
        is_inside = (margin < late) & (late < radar.duration * SPEED_OF_LIGHT / 2 - margin)
        return np.asarray(peaks[is_inside & np.isfinite(peaks).all(axis=1)])

    def _read(self, half: int) -> Iterator[tuple[Floats, Floats, Complexes]]:
        """Yield each channel's positions, shares and spectra, from one hop to the next."""
        for channel in self.sounding.channels:
            own = channel.between(half * self.sounding.hop, (half + 1) * self.sounding.hop)
            for chunk in self.sounding.radar.chunks(own.start, own.stop):
                yield self._spectra(channel, chunk)

    def _spectra(self, channel: Channel, own: slice) -> tuple[Floats, Floats, Complexes]:
        samples, start_time = channel.echoes.read(own.start, own.stop), channel.start_time[own]
        share = channel.share[own] * ~clear_blanks(samples)
        whole, rise = self.baseband.spectra(samples, start_time), channel.altitude[own]
        rise = 2 * rise / SPEED_OF_LIGHT
        lowest, delay = self.baseband.offsets[self.band[0]], rise - start_time
        cycles = self.baseband.frequency * rise + lowest * delay, delay / self.period
        spectra = np.empty((len(share), len(self.band)), np.complex64)
        _advance(whole, self.band, self.taper, np.exp(2j * np.pi * np.array(cycles)), spectra)
        return channel.along[own], share, spectra


def _noise(power: Floats) -> Floats:
    """Return the mean power of noise and clutter at each length, from the median over slants."""
    some = np.ascontiguousarray(power[:: max(len(power) // 32, 1)].T)
    some.sort()
    median = some[:, some.shape[1] // 2] / np.log(2)
    wrapped = np.concatenate([median[-4:], median, median[:4]])
    return np.asarray(np.convolve(wrapped, np.ones(9) / 9, "valid") + 1e-35, np.float32)


@compiled
def _advance(
    whole: Complexes, band: Integers, taper: Floats, turns: Complexes, spectra: Complexes
) -> None:
    """Fill `spectra` with a band of each record's, tapered, and turned by a ramp of phase.

    `turns` holds each record's phasor at the lowest frequency, and its step to the next.
    """
    for record in range(len(whole)):
        turn = turns[0, record]
        for number in range(len(band)):
            spectra[record, number] = whole[record, band[number]] * taper[number] * turn
            turn *= turns[1, record]


@compiled
def _read_slants(sums: Complexes, places: Floats, gain: Floats, spectra: Complexes) -> None:
    """Fill `spectra`, as slant × frequency, from the sums of cosines and of sines."""
    for slant in range(len(places)):
        way = np.float32(np.sign(places[slant, 0]))
        for frequency in range(places.shape[1]):
            place = abs(places[slant, frequency])
            lower = np.uint32(place)
            upper, share = np.uint32(lower + 1), (place - np.float32(lower)) * gain[slant]
            real = imag = np.float32(0)
            for wavenumber, part in ((lower, gain[slant] - share), (upper, share)):
                even, odd = sums[0, wavenumber, frequency], sums[1, wavenumber, frequency]
                real += part * (even.real - way * odd.imag)
                imag += part * (even.imag + way * odd.real)
            spectra[slant, frequency] = complex(real, imag)
        spectra[slant, places.shape[1] :] = 0


@compiled
def _square(values: Complexes, power: Floats) -> None:
    for slant in range(len(values)):
        for sample in range(values.shape[1]):
            power[slant, sample] = values[slant, sample].real ** 2 + values[slant, sample].imag ** 2


@compiled
def _find(
    ring: Floats,
    order: Integers,
    held: Booleans,
    noise: Floats,
    leak: Floats,
    walks: Floats,
    alias: float,
    pace: float,
    cell: float,
    peaks: Floats,
) -> int:
    """Fill `peaks` with the middle frame's, in hops, samples and bins, and return their count.

    `order` lists the frames of the `ring` along the track. An echo's `walks` are the samples that
    it moves in a frame at each slant, or `pace` at a slant of 1. Its aliases move by `alias` more
    or less. A range `cell` is in samples too.
    """
    power, count, bend = ring[order[len(order) // 2]], 0, walks[1] - walks[0]
    for slant in range(1, len(power) - 1):
        before, row, after = power[slant - 1], power[slant], power[slant + 1]
        for sample in range(len(row)):
            own, floor = row[sample], noise[sample]
            if own < np.float32(_LEAST_PEAK) * floor or count >= len(peaks) - 1:
                continue
            early, late = row[sample - 1], row[sample + 1 - len(row)]
            is_top = own > max(before[sample], after[sample])
            if own <= max(early, late) or not (is_top or slant % _BINS == 0):
                continue
            ridge = _along_ridge(power, slant, sample)
            is_broad = ridge > 0 or (own > _CLEAR * floor and _is_broad(power, slant, sample))
            if not (is_top or is_broad):
                continue
            frames, walk = (ring, order, held, floor, own + own), walks[slant]
            best = max(_follow(frames, slant, sample, walk, bend), ridge)
            strength = (own + best) / (_ALONG.sum() * floor)
            if strength < CHANCE or _is_leakage(power, slant, sample, leak):
                continue
            # An echo that walks otherwise than its phase says is aliased, or is interference. Among
            # close layers any path meets some, so these are compared by how evenly they are lit.
            frames, wrap = (ring, order, held, floor, own), -np.copysign(alias, walk)
            best = max(_follow(frames, slant, sample, walk, bend), ridge)
            can_alias = abs(walk + wrap) < _STEEPEST * pace
            aliased = _follow(frames, slant, sample, walk + wrap, bend) if can_alias else 0.0
            # An alias is smeared across the slants too, so a flank must be in no doubt.
            least = max(_AS_GOOD * best * is_top, own + floor * _ALONG.sum())
            # The less that a layer walks, the more it looks like interference, which stands still.
            still = _follow(frames, slant, sample, 0.0, 0.0)
            if still > max(least, aliased, best * (_STILL - abs(walk) / cell)):
                continue
            seen = slant + is_top * _vertex(before[sample], own, after[sample])
            for copy in range(2 if aliased > max(least, best / _AS_GOOD) else 1):
                peaks[count, 0] = _ahead(frames, slant, sample, walk) if is_broad else 0.0
                peaks[count, 1] = sample + _vertex(early, own, late)
                peaks[count, 2] = seen + copy * wrap / bend
                peaks[count, 3], peaks[count, 4] = own / floor, strength
                peaks[count, 5] = ALIASED if copy else GHOST if aliased > least else HEARD
                count += 1
    return count


@helper
def _follow(
    frames: tuple[Floats, Integers, Booleans, float, float],
    slant: int,
    sample: int,
    walk: float,
    bend: float,
) -> float:
    """Return the weighted power on the best path through the frames on either side of a peak.

    A frame that is missing counts as noise, and none counts for more than a ceiling, so that a path
    gains little by running into something bright. `bend` is the change of `walk` in each bin.
    """
    ring, order, held, floor, ceiling = frames
    best, length = 0.0, ring.shape[2]
    for drift in range(-_FASTEST_DRIFT, _FASTEST_DRIFT + 1, 2):
        total = 0.0
        for number in (0, 1, 3, 4):
            lag, power = number - 2, floor
            there = slant + lag * drift
            if held[order[number]] and 0 <= there < ring.shape[1]:
                place = sample + int(np.rint(lag * (walk + bend * lag * drift / 2)))
                power = ring[order[number], there, place if 0 <= place < length else place % length]
            total += _ALONG[number] * min(power, ceiling)
        best = max(best, total)
    return best


@inlined
def _ahead(
    frames: tuple[Floats, Integers, Booleans, float, float], slant: int, sample: int, walk: float
) -> float:
    """Return the hops from a frame's middle to where an echo is strongest at one slant.

    The frames on either side share a brief echo as their windows do.
    """
    ring, order, held, _, _ = frames
    if not (held[order[1]] and held[order[3]]):
        return 0.0
    total = moment = 0.0
    for lag in (-1, 0, 1):
        place = (sample + int(np.rint(lag * walk))) % ring.shape[2]
        amplitude = np.sqrt(ring[order[2 + lag], slant, place])
        total, moment = total + amplitude, moment + lag * amplitude
    return moment / total


@inlined
def _along_ridge(power: Floats, slant: int, sample: int) -> float:
    """Return what `_follow` would for a ridge of even power across the slants, or 0 for no ridge.

    A trough may focus a long stretch of its layer into one frame, which then hears every dip of it.
    """
    if not _RIDGE <= slant < len(power) - _RIDGE:
        return 0.0
    own = power[slant, sample]
    sides = power[slant - _RIDGE, sample], power[slant + _RIDGE, sample]
    is_even = min(sides) > 0.5 * own and max(sides) < 2 * own
    return float(is_even * (sides[0] + sides[1]))


@inlined
def _is_broad(power: Floats, slant: int, sample: int) -> bool:
    """Return whether a cell is high on a peak that spans several slants, as beside a focus."""
    own = power[slant, sample]
    before = power[max(slant - _BINS, 0), sample] / own
    after = power[min(slant + _BINS, len(power) - 1), sample] / own
    return bool(0.25 < before * after < 1 and max(before, after) < 3)


@inlined
def _is_leakage(power: Floats, slant: int, sample: int, leak: Floats) -> bool:
    """Return whether a peak could be a sidelobe of another slant, as it would be beside a gap."""
    own = power[slant, sample] / _LEAKAGE
    for other in range(len(power)):
        if abs(other - slant) > _RIDGE and power[other, sample] * leak[abs(other - slant)] > own:
            return True
    return False


@inlined
def _vertex(before: float, peak: float, after: float) -> float:
    """Return the place of a Gaussian's top, from three of its values about the greatest."""
    rise, fall = np.log(max(before / peak, 1e-6)), np.log(max(after / peak, 1e-6))
    return float(0.5 * (rise - fall) / min(rise + fall, -1e-9))
