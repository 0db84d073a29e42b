"""Narrow-band interference: find its frequencies, fit it in each pulse, and subtract it.

A tone runs through the whole record, and an echo fills a small part. So the search and the fit lean
on the quiet samples, and the echoes keep their whole spectrum, as they would not under a notch
filter. The strongest spectral line is fitted and taken away, and the search is repeated. Ringing
and regular layers make lines too, so each is checked before it counts as a tone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander

from sarfocus.numerics import Booleans, Floats, Samples
from sarfocus.pulses import Radar

# The search
_FEWEST_SAMPLES = 64  # in a record, for a tone to differ from an echo
_FEWEST_CELLS = 24  # range cells in a record, for the same reason
_FEWEST_FOR_MEAN = 8  # pulses whose mean can stand for their coherent noise
_MOST_LINES = 32  # rounds of the search
_HIGHEST_ORDER = 10  # of a wavering tone's envelope
_DYNAMIC_RANGE = 1e-7  # of amplitude, in single precision
_SMOOTHING_CELLS = 4  # range cells over which the power that gives the weights is smoothed
_SIDE_STEP = 2  # bins between those of `_SIDE`
_SIDE = np.arange(3, 24, _SIDE_STEP)  # bins from a line, which give the spectrum's level beside it
_LEAST_CONTRAST = 2.5  # of a line's power, over that level
_SPREADS = 14.0  # times the spectrum's own spread, by which a line must stand out as well
_PLAIN_CONTRAST = 50.0  # of a line that is reported even though it is left
_EDGE_CONTRAST = 20.0  # of a line at the band's edge, where the sidelobes of strong echoes ring
_NEAR = 3.0  # bins, within which a line is not clear of another
_RIDGE = 1e-9  # keeps the fit solvable where two frequencies nearly coincide

# The checks
_PARTS = 6  # of the record, in each of which a tone has the same amplitude
_UNEVENNESS = 0.3  # share of that amplitude, by which a part may differ
_IN_STEP = 0.25  # share of the remaining power, beyond chance, that keeps step with a false tone
_BEYOND_CHANCE = 6.0  # times what chance gives; one tone in 400 does so over coherent noise
_DOMINANCE = 10.0  # of a line's power over echoes that keep step with it, at which it is not theirs


class Tone(NamedTuple):
    frequency: float  # cycles per sample
    order: int = 0  # of the polynomial that its envelope may follow, if its frequency wavers


class Search(NamedTuple):
    """What `find_tones` found."""

    tones: tuple[Tone, ...]
    left: tuple[float, ...]  # strong lines that could not be removed, cycles per sample
    weight: Floats  # of each sample, in a fit


def find_tones(examples: Samples, radar: Radar) -> Search:
    """Find the tones in a few pulses that are not blank, whose missing samples are 0."""
    count = radar.sample_count
    if not len(examples) or count < max(_FEWEST_SAMPLES, _FEWEST_CELLS * radar.samples_per_cell):
        return Search((), (), np.zeros(count))
    recorded = examples != 0
    if not radar.is_complex:  # RF need not swing about zero.
        examples = examples - recorded * np.median(examples, axis=1, keepdims=True)
    # Each is scaled by its own noise, so that a burst does not set the weights.
    size = np.abs(examples)
    least = np.maximum(_DYNAMIC_RANGE * size.max(axis=1), 1e-30)
    examples = examples / np.maximum(np.median(size[:, ::3], axis=1), least)[:, None]
    grid = np.fft.fftfreq(2 * scipy.fft.next_fast_len(count))
    allowed = _searched(grid, radar)
    tones, left, rest = list[Tone](), [], examples
    weight = _weights(rest, recorded, radar)
    for _ in range(_MOST_LINES):
        place, contrast = _strongest_line(rest, weight, allowed)
        if not contrast:
            break
        found = _refined(rest, weight, grid[place])
        # A wavering tone's residue lies farther from it with each order that is fitted.
        apart = [count * float(_separation(known, found)) - order / 2 for known, order in tones]
        nearest, on_edge = min(apart, default=np.inf), _on_band_edge(found, radar)
        if nearest < 1:
            number = apart.index(nearest)
            frequency, order = tones[number]
            if order < _HIGHEST_ORDER:
                tones[number] = Tone(frequency, order + 1)
                tones, rest, weight = _fitted(examples, recorded, weight, tones, radar)
                continue
        elif contrast > _EDGE_CONTRAST or not on_edge:
            trial = [*tones, Tone(found)]
            trial, after, new_weight = _fitted(examples, recorded, weight, trial, radar)
            if nearest < _NEAR or is_even(rest, after, new_weight, trial[-1].frequency, radar):
                tones, rest, weight = trial, after, new_weight
                continue
        allowed &= count * _separation(grid, found) > _NEAR
        if contrast > _PLAIN_CONTRAST and not on_edge:
            left.append(found)
    # A line that proves to be the echoes' is put back, and may then show that others are too.
    while own := [tone for tone in tones if is_of_echoes(tone, examples, rest, weight, radar)]:
        if tones := [tone for tone in tones if tone not in own]:
            waves = waves_of(tones, count, radar.is_complex)
            rest = (examples - fit_waves(examples, waves, weight) @ waves) * recorded
    return Search(tuple(tones), tuple(left), weight)


def waves_of(tones: Sequence[Tone], count: int, is_complex: bool) -> Samples:
    """Return the waves whose sums make the tones, as wave × sample and in the tones' order.

    A real record needs a cosine and a sine for each wave, and last a constant for its offset.
    """
    number, across = np.arange(count), np.linspace(-1, 1, count)
    waves = np.vstack(
        [
            legvander(across, order).T * np.exp(2j * np.pi * frequency * number)
            for frequency, order in tones
        ]
    )
    if is_complex:
        return waves.astype(np.complex64)
    parts = np.stack([waves.real, waves.imag], axis=1).reshape(-1, count)
    return np.vstack([parts, np.ones(count)]).astype(np.float32)


def fit_waves(samples: Samples, waves: Samples, weight: Floats) -> Samples:
    """Return amplitudes as pulse × wave, by weighted least squares. NaN samples have no weight."""
    missing = ~np.isfinite(samples)
    if not missing.any():
        return np.asarray(samples @ _solver(waves, weight))
    samples = np.where(missing, 0, samples)
    amplitudes: Samples = samples @ _solver(waves, weight)
    for pulse in np.flatnonzero((missing & (weight > 0)).any(axis=1) & samples.any(axis=1)):
        amplitudes[pulse] = samples[pulse] @ _solver(waves, weight * ~missing[pulse])
    return amplitudes


def is_even(
    before: Samples, after: Samples, weight: Floats, frequency: float, radar: Radar
) -> bool:
    """Return whether the line that was taken away is in each part of the record, as a tone is."""
    count = len(weight)
    wave = np.exp(-2j * np.pi * frequency * np.arange(count))
    whole = (before - after) @ (weight * wave) / weight.sum()
    size = np.vdot(whole, whole).real + 1e-300
    even_parts = 0
    for part in np.array_split(np.flatnonzero(weight), _PARTS):
        own = weight[part] / max(weight[part].sum(), 1e-300)
        excess = abs(np.vdot(whole, after[:, part] @ (own * wave[part]))) / size
        # Echoes may be the same in every pulse, so their share does not shrink with the number.
        variance = np.sum(np.abs(after[:, part] * own) ** 2) / size
        variance *= radar.samples_per_cell / (1 if radar.is_complex else 2)
        if excess > _UNEVENNESS + 2 * np.sqrt(variance):
            return False
        even_parts += excess < _UNEVENNESS
    return bool(even_parts >= 2)


def is_of_echoes(
    tone: Tone, examples: Samples, rest: Samples, weight: Floats, radar: Radar
) -> bool:
    """Return whether even the quiet samples hold echoes whose phase changes with the line's.

    Layers that fill a record turn together from pulse to pulse, and a transmitter goes its own way.
    `rest` is what remains of the examples without any of their lines.
    """
    waves = waves_of([Tone(tone.frequency)], len(weight), radar.is_complex)
    own = slice(0, 1 if radar.is_complex else 2)
    amplitudes = fit_waves(examples - rest, waves, weight)[:, own]
    patterns = np.linalg.qr(amplitudes)[0]
    line, in_step, total = (
        np.sum(np.abs(each) ** 2 @ weight)
        for each in (amplitudes @ waves[own], patterns.conj().T @ rest, rest)
    )
    chance = patterns.shape[1] / len(rest)
    if line < in_step:  # Less is asked of a line that is the lesser part of what keeps step.
        return bool(in_step > min(_BEYOND_CHANCE * chance, _IN_STEP + chance) * total)
    return bool(in_step > (_IN_STEP + chance) * total and line < _DOMINANCE * in_step)


def _solver(waves: Samples, weight: Floats) -> Samples:
    """Return the matrix, sample × wave, that turns a record into its waves' amplitudes."""
    weighted = waves.conj() * (weight / max(weight.sum(), 1e-300)).astype(float)
    overlaps = weighted @ waves.T + _RIDGE * np.eye(len(waves))
    return np.asarray(np.linalg.solve(overlaps, weighted).T, waves.dtype)


def _separation(frequencies: Floats | float, other: float) -> Floats:
    """Return the distance between frequencies, in cycles per sample, allowing for aliasing."""
    return np.asarray(np.abs((frequencies - other + 0.5) % 1 - 0.5))


def _band_centre(radar: Radar) -> float:
    """Return where the band's middle falls in the record's spectrum, in cycles per sample."""
    turns = radar.carrier_frequency * radar.sample_interval
    return 0.0 if radar.is_complex else abs(turns - round(turns))


def _searched(grid: Floats, radar: Radar) -> Booleans:
    """Return a mask of the frequencies at which tones are sought.

    A real record is filtered to its band anyway, and has a slow drift that is no tone.
    """
    if radar.is_complex:
        return np.ones(len(grid), bool)
    in_band = np.abs(grid - _band_centre(radar)) < 0.6 / radar.samples_per_cell
    return np.asarray(in_band & (np.abs(grid - 0.25) < 0.25 - _NEAR / radar.sample_count))


def _on_band_edge(frequency: float, radar: Radar) -> bool:
    """Return whether a line is at the band's edge, where an unweighted echo's sidelobes ring."""
    outside = abs(frequency - _band_centre(radar)) - 0.5 / radar.samples_per_cell
    return bool(abs(outside) * radar.sample_count < _NEAR)


def _weights(rest: Samples, recorded: Booleans, radar: Radar) -> Floats:
    """Return each sample's weight: 1 if it is quiet, and else the quiet power over its own."""
    power = np.mean(np.abs(rest) ** 2, axis=0, dtype=float)
    share = recorded.mean(axis=0)
    usable = share > 0.5 * share.max()
    power = np.where(usable, power / np.maximum(share, 1e-9), 0.0)
    reach = max(round(_SMOOTHING_CELLS * radar.samples_per_cell / 2), 1)
    power = np.convolve(power, np.hanning(2 * reach + 3), "same") / (reach + 1)
    quiet = max(2 * np.quantile(power[usable], 0.25), 1e-16)
    return np.asarray(usable * quiet / np.maximum(power, quiet))


def _normalised(rest: Samples, weight: Floats) -> Samples:
    """Return the weighted pulses, each with the same power so that no burst hides a tone."""
    weighted = rest * weight.astype(np.float32)
    return np.asarray(weighted / np.maximum(np.linalg.norm(weighted, axis=1, keepdims=True), 1e-18))


def _strongest_line(rest: Samples, weight: Floats, allowed: Booleans) -> tuple[int, float]:
    """Return the strongest line's bin, and its power over the spectrum beside it (0 if none)."""
    spectra = scipy.fft.fft(_normalised(rest, weight), len(allowed))
    place, contrast = _line_in(spectra, allowed)
    if contrast or len(spectra) < _FEWEST_FOR_MEAN:
        return place, contrast
    # Coherent noise makes the spectrum ragged. It is the pulses' mean, and a tone seldom is.
    return _line_in(spectra - spectra.mean(axis=0), allowed)


def _line_in(spectra: Samples, allowed: Booleans) -> tuple[int, float]:
    """Return the bin and contrast of the strongest line that stands out of the summed spectra."""
    power = np.sum(spectra.real**2 + spectra.imag**2, axis=0) + 1e-30
    # The higher side counts, so that the edge of the band is no line.
    later = sliding_window_view(np.append(power, power[: 2 * _SIDE[-1]]), 2 * _SIDE[-1] + 1)
    above = np.sort(later[:, 2 * _SIDE[0] :: 2 * _SIDE_STEP], axis=1)[:, len(_SIDE) // 2]
    contrast = power / np.maximum(above, np.roll(above, 2 * (_SIDE[0] + _SIDE[-1])))
    if not (contrast[allowed] > _LEAST_CONTRAST).any():
        return 0, 0.0
    # Echoes that are alike in every pulse leave a ragged spectrum, however many are averaged.
    usual, high = np.quantile(contrast[allowed], [0.5, 0.9])
    is_peak = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    least = max(_LEAST_CONTRAST, usual + _SPREADS * (high - usual))
    stands = allowed & is_peak & (contrast > least)
    place = int(np.argmax(power * stands))
    return place, float(contrast[place] * stands[place])


def _refined(rest: Samples, weight: Floats, frequency: float) -> float:
    """Return the top of the spectral line nearest a frequency, by Newton's method."""
    normalised, count = _normalised(rest, weight), len(weight)
    angle = 2 * np.pi * (np.arange(count) - count / 2)
    for _ in range(3):
        probes = np.exp(-1j * angle * frequency) * np.array([angle**0, -1j * angle, -(angle**2)])
        value, slope, bend = probes.astype(np.complex64) @ normalised.T
        curvature = np.vdot(slope, slope).real + np.vdot(value, bend).real
        if curvature < 0:
            step = -np.vdot(value, slope).real / curvature
            frequency += float(np.clip(step, -0.25 / count, 0.25 / count))
    return float(frequency)


def _fitted(
    examples: Samples, recorded: Booleans, weight: Floats, tones: list[Tone], radar: Radar
) -> tuple[list[Tone], Samples, Floats]:
    """Return the tones with better frequencies, what they leave, and the weights for that.

    Tones pull one another's lines aside, and a strong one hides the echoes from the weights. So
    each is refined again with the others taken away.
    """
    tones, waves_per_term = list(tones), 1 if radar.is_complex else 2
    firsts = waves_per_term * np.cumsum([0, *(tone.order + 1 for tone in tones)])
    for is_last in (False, False, True):
        waves = waves_of(tones, examples.shape[1], radar.is_complex)
        amplitudes = fit_waves(examples, waves, weight)
        rest = (examples - amplitudes @ waves) * recorded
        weight = _weights(rest, recorded, radar)
        for number, (frequency, order) in enumerate(tones):
            if order == 0 and not is_last:
                own = slice(firsts[number], firsts[number + 1])
                alone = rest + amplitudes[:, own] @ waves[own]
                tones[number] = Tone(_refined(alone, weight, frequency))
    return tones, rest, weight
