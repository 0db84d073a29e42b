"""How alike two sets of records are, by their echoes' places, when one is moved along the other."""

import numpy as np

from sarfocus.numerics import SPEED_OF_LIGHT, Floats, running_mean
from sarfocus.surface.profiles import MAIN_LOBE, Profiles

LIKENESS = 0.2
"""The correlation by which one alignment must beat another."""

_MARGIN = 0.03  # of correlation; a surface multiple makes a wrong shift nearly as good
_CLEAR = 3.0  # nepers of power over the surroundings, beyond which one echo counts as any other
_ABRUPT = 2  # records on each side of a jump, in which it is already whole
_OVER_NOISE = 6.0  # times a record's median amplitude, below which a difference counts for little
_FLANK = 0.03  # of an echo's amplitude, down to which its outline counts


def gain_from_moving(before: Profiles, after: Profiles, first: float, jump: float) -> float:
    """How much more alike they are under the first echo, once a jump is undone."""
    lobe = MAIN_LOBE * before.radar.echo_cell
    ranges = np.arange(first + 2 * lobe, _end(before) - abs(jump), before.step)
    if len(ranges) < 16:
        return 0.0
    own, moved, still = (
        _peaks(profiles, ranges + shift)
        for profiles, shift in [(before, 0), (after, jump), (after, 0)]
    )
    return float(np.mean(own * moved) - np.mean(own * still))


def stays_in_place(
    before: Profiles, after: Profiles, places: tuple[Floats, Floats], jump: float
) -> bool:
    """Whether an echo's outline fits better where it was than after a jump, m.

    Its peak leaps when reflectors just under the surface come to outshine that, but its flanks do
    not. `places` are where it would be in each record, had nothing jumped. An outline that
    the record cuts short shows nothing, and gives False.
    """
    reach = MAIN_LOBE * before.radar.echo_cell + abs(jump)
    offsets = np.arange(-reach, reach, before.step / 2)
    own = _levels(before, places[0][:, None] + offsets)[::-1]
    still, moved = (_levels(after, places[1][:, None] + offsets + shift) for shift in (0, jump))
    gains = []
    for nearest in (slice(None), slice(_ABRUPT)):
        first, *seconds = (each[nearest].mean(axis=0) for each in (own, still, moved))
        gain = np.abs(first - seconds[0]) - np.abs(first - seconds[1])
        gains += [gain.sum(), gain[offsets < min(jump, 0)].sum()]
    return bool(np.min(gains) < 0)


def moves_as_a_whole(before: Profiles, after: Profiles, jump: float) -> bool:
    """Whether whole records fit better once a jump is undone, wherever both hold something."""
    ranges = np.arange(before.start.min(), _end(before), before.step)
    floor = _OVER_NOISE * float(np.median(before.amplitude)) + 1e-30
    own, still, moved = (
        np.log(profiles.at(ranges + shift, profiles.amplitude) + floor).mean(axis=0)
        for profiles, shift in [(before, 0), (after, 0), (after, jump)]
    )
    return bool(np.nansum(np.abs(own - still) - np.abs(own - moved)) >= 0)


def best_shift(before: Profiles, after: Profiles, jump: float) -> float:
    """The shift that matches the most echoes, m; or `jump`, unless it is clearly worse."""
    ranges = np.arange(before.start.min(), _end(before), before.step)
    first, second = (_peaks(each, ranges, _CLEAR) for each in (before, after))
    size = 2 * len(ranges)
    spectrum = np.fft.rfft(second, size) * np.fft.rfft(first, size).conj()
    likeness = np.fft.irfft(spectrum, size) / len(ranges)
    shifts = np.fft.fftfreq(size, 1 / size) * before.step
    near = np.minimum(np.abs(shifts - jump), np.abs(shifts)) < MAIN_LOBE * before.radar.echo_cell
    is_better = likeness.max() > likeness[near].max() + _MARGIN
    return float(shifts[likeness.argmax()]) if is_better else jump


def _end(profiles: Profiles) -> float:
    return float(profiles.start.min() + profiles.radar.duration * SPEED_OF_LIGHT / 2)


def _levels(profiles: Profiles, ranges: Floats) -> Floats:
    """Log amplitudes, down to a floor under the strongest."""
    amplitude = profiles.at(ranges, profiles.amplitude)
    return np.asarray(np.log(amplitude + _FLANK * np.nan_to_num(amplitude).max() + 1e-30))


def _peaks(profiles: Profiles, ranges: Floats, most: float = np.inf) -> Floats:
    """How far the mean power stands out at each range, scaled to a variance of 1."""
    places = (ranges - profiles.start[:, None]) / profiles.step
    number = np.arange(profiles.amplitude.shape[1])
    pairs = zip(places, profiles.amplitude, strict=True)
    power = np.mean([np.interp(place, number, each) ** 2 for place, each in pairs], axis=0)
    level = np.log(np.maximum(power, 1e-12 * power.max() + 1e-300))
    width = 4 * MAIN_LOBE * profiles.radar.echo_cell / profiles.step
    peaks = np.clip(level - running_mean(level, width), 0, most) ** 2
    return np.asarray((peaks - peaks.mean()) / max(np.std(peaks), 1e-30))
