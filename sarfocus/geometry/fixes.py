"""Repairs to one navigation series: wild fixes, held fixes and gaps.

A series is pulse × component, with NaN where it is missing. The clock is any strictly rising
measure of time, in units of the usual pulse interval.
"""

import itertools

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, interpolate, runs

LONGEST_BRIDGE = 100  # pulses
_LONGEST_GUESS = 16  # pulses
_LONGEST_WILD_RUN = 100  # fixes
_SMALLEST_JUMP, _COARSEST_ROUNDING = 5.0, 35.0  # m


def present(series: Floats) -> Booleans:
    return np.asarray(np.isfinite(series).all(axis=1))


def unbridged(series: Floats, is_altitude: bool = False) -> Booleans:
    """The pulses in gaps that are too long to bridge.

    An altitude cannot be foretold, so it is carried only a little way past its first or last fix.
    """
    long = np.zeros(len(series), bool)
    for start, stop in runs(~present(series)):
        long[start:stop] = stop - start > LONGEST_BRIDGE or stop - start > len(series) - 2
    if is_altitude and len(known := np.flatnonzero(present(series))) > 1:
        reach = max(_LONGEST_GUESS, 2 * np.median(np.diff(known)))
        long[: known[0]] |= known[0] > reach
        long[known[-1] + 1 :] |= len(series) - 1 - known[-1] > reach
    return long


def find_wild(series: Floats, clock: Floats) -> Booleans:
    """Pulses whose value, in metres, jumps away from the rest and back."""
    wild = np.zeros(len(series), bool)
    known = np.flatnonzero(present(series))
    is_new = _is_new(series[known])
    fixes = series[known[is_new]]
    if len(fixes) < 2:
        return wild
    steps = np.linalg.norm(np.diff(fixes, axis=0), axis=1)
    elapsed = np.diff(clock[known[is_new]])
    # A constant series has no steps but the wild ones, and so no usual speed.
    speed = np.percentile(steps / elapsed, 90, method="lower") if len(fixes) > 10 else 0.0
    if not speed and len(fixes) > 0.2 * len(known):
        return wild
    # A height that was rounded, as to whole samples, moves only in jumps.
    least = float(np.clip(2.5 * steps.min(), _SMALLEST_JUMP, _COARSEST_ROUNDING))
    limit = np.maximum(10 * speed * np.minimum(elapsed, 2 * np.median(elapsed)), least)
    edges = np.concatenate([[0], np.flatnonzero(steps > limit) + 1, [len(fixes)]])

    # Stretches between jumps are trusted if they are long. A short one must lie on the way
    # between its trusted neighbours, or at an end be within reach of the nearest.
    pulse_edges = np.append(np.flatnonzero(is_new), len(known))[edges]
    pulse_count = np.diff(pulse_edges)
    trusted = np.flatnonzero(
        (np.diff(edges) > _LONGEST_WILD_RUN) | (pulse_count >= pulse_count.max() / 3)
    )
    for stretch in np.setdiff1d(np.arange(len(pulse_count)), trusted):
        pulses = known[pulse_edges[stretch] : pulse_edges[stretch + 1]]
        place = np.searchsorted(trusted, stretch)
        before = [known[pulse_edges[other + 1] - 1] for other in trusted[:place][-1:]]
        after = [known[pulse_edges[other]] for other in trusted[place:][:1]]
        neighbours = before + after
        way = np.linalg.norm(series[neighbours] - series[pulses[0]], axis=1).sum()
        if len(neighbours) == 2:
            direct = np.linalg.norm(series[neighbours[1]] - series[neighbours[0]])
        else:
            direct = 2 * speed * abs(clock[neighbours[0]] - clock[pulses[0]])
        wild[pulses] = way > 1.2 * direct + _SMALLEST_JUMP
    return wild


def release_held(series: Floats, clock: Floats, must_move: bool) -> tuple[Floats, int]:
    """Interpolate between fixes that were repeated over several pulses; count those pulses.

    A position that repeats and then catches up was held. One that repeats and then moves off
    at the usual pace was parked, and stays. A height may repeat because it is steady, so unless
    `must_move` it counts as held only if it changes on a regular beat.
    """
    known = np.flatnonzero(present(series))
    first = np.flatnonzero(_is_new(series[known]))
    if len(first) < 3 or len(first) == len(known):
        return series, 0
    fixes, times = series[known[first]], clock[known[first]]
    counts = np.diff(first, append=len(known))
    lasting = np.diff(times, append=clock[known[-1]] + 1)
    period = float(np.median(lasting))
    if not must_move and (period < 3 or np.mean(np.abs(lasting - period) <= 1.01) < 0.8):
        return series, 0

    pace = np.append(np.linalg.norm(np.diff(fixes, axis=0), axis=1), 0.0) / lasting
    parked = (counts > 1) & (lasting > 1.5 * period) & (pace < 0.6 * np.median(pace))
    if not (counts[~parked] > 1).any():
        return series, 0

    from scipy.interpolate import CubicSpline  # slow to import, and clean lines do without it

    series, released = series.copy(), 0
    for moving in _moving_stretches(parked):
        start = moving[0]
        beat = times[moving]
        if parked[start]:  # it moved off one period before the next fix
            beat[0] = times[start + 1] - period
        if period > 1.5:
            beat = _on_the_beat(beat, period, partial_first=start == 0 or parked[start])
        end = times[moving[-1]] if parked[moving[-1]] else np.inf
        pulses = known[np.searchsorted(clock[known], max(beat[0], times[start])) :]
        pulses = pulses[: np.searchsorted(clock[pulses], end)]
        series[pulses] = CubicSpline(beat, fixes[moving])(clock[pulses])
        released += max(len(pulses) - len(moving), 0)
    return series, released


def bridge_gaps(series: Floats, clock: Floats) -> Floats:
    """Fill every gap: along a fitted curve if it is short, else along a straight line."""
    known = present(series)
    if known.all():
        return series
    fixes = np.flatnonzero(known)
    filled = interpolate(clock, clock[fixes], series[fixes])
    for start, stop in runs(~known):
        length, place = stop - start, np.searchsorted(fixes, start)
        at_end = start == 0 or stop == len(series)
        if at_end or 3 < length <= LONGEST_BRIDGE:
            # A fit to as many fixes as the gap is long follows the curve without their noise.
            reach = int(np.clip(length, 8, LONGEST_BRIDGE))
            near = fixes[max(place - reach, 0) : place + reach]
            degree = min(1 if length > LONGEST_BRIDGE else 2 if at_end else 4, len(near) - 1)
            scaled = (clock[np.append(near, np.arange(start, stop))] - clock[start]) / reach
            powers = np.vander(scaled, degree + 1)
            fitted = np.linalg.lstsq(powers[: len(near)], series[near] - series[near[0]])[0]
            filled[start:stop] = powers[len(near) :] @ fitted + series[near[0]]
    return filled


def _is_new(values: Floats) -> Booleans:
    return np.append(True, (values[1:] != values[:-1]).any(axis=1))[: len(values)]


def _moving_stretches(parked: Booleans) -> list[Integers]:
    """The fixes from each stop to the next, both included."""
    stops = np.unique([0, *np.flatnonzero(parked), len(parked) - 1])
    return [np.arange(start, stop + 1) for start, stop in itertools.pairwise(stops)]


def _on_the_beat(seen: Floats, period: float, partial_first: bool) -> Floats:
    """When regular fixes were really taken, given the pulses that first showed them.

    A fix shows up to one pulse late, which at 150 MHz is enough to blur the image.
    """
    steps = np.diff(seen)
    beats = np.append(0.0, np.cumsum(np.maximum(np.round(steps / period), 1)))
    whole = slice(int(partial_first), None)
    if len(seen[whole]) < 3:
        return seen
    regular = np.polyfit(beats[whole], seen[whole], 1)[0] * beats
    late = (seen - regular)[whole]
    result: Floats = regular + late.min() if np.ptp(late) <= 1.5 else seen
    return result
