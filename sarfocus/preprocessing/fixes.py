"""Repairs to one navigation series: wild fixes, held fixes and gaps.

A series is pulse × component, with NaN where it is missing. The clock is any strictly rising
measure of time, in units of the usual pulse interval.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, dot, interpolate, runs
from sarfocus.numerics import tracks as travel
from sarfocus.numerics.smoothing import Curve
from sarfocus.pulses import Navigation
from sarfocus.wording import count_of

# JOINED geometry.fixes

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


# JOINED geometry.sledge
# Repairs to the positions of a ground radar, whose steps may be shorter than its fixes' errors.

_SLOW = 0.5  # of the usual pace
_FADE = 100.0  # m of line on each side, over which a halt's drift is spread
_HARMLESS = 0.02  # wavelengths of error in a position
_CUTOFFS = (256, 128, 64, 32, 16)  # pulses
_RUN = 64  # pulses, over any run of which smoothing may remove no more than jitter


def steadied(
    foot: Floats, altitude: Floats, clock: Floats, wavelength: float, notes: list[str]
) -> tuple[Floats, Floats]:
    """Return the positions and altitudes without their jitter, or their wander during halts."""
    if travel.is_steady(foot):
        return foot, altitude
    course = travel.course_of(foot)
    foot = _without_jitter(foot, course, clock, _HARMLESS * wavelength, notes)
    reached = np.maximum.accumulate(np.append(0.0, np.cumsum(dot(np.diff(foot, axis=0), course))))
    halts = _halts(foot, course, reached)
    places, widest = np.column_stack([foot, altitude]), 0.0
    for start, stop in halts:
        widest = max(widest, np.ptp(foot[start : stop + 1], axis=0).max())
        # A fix's error changes during a halt, which would leave a step in the aperture. So the
        # two sides are drawn together, unless the halt is at an end of the line.
        if start > 0 and stop < len(course):
            near = np.arange(*np.searchsorted(reached, reached[start] + np.array([-_FADE, _FADE])))
            fade = 1 - np.abs(reached[near] - reached[start]) / _FADE
            drift = places[stop] - places[start]
            places[near] += np.outer(np.where(near <= start, 0.5, -0.5) * fade, drift)
        places[start : stop + 1] = places[start or stop]
    if widest > _HARMLESS * wavelength:
        notes.append(
            f"positions wander by up to {widest:.2g} m in {count_of(len(halts), 'halt')}; "
            "held still"
        )
    return places[:, :3], places[:, 3]


def _halts(foot: Floats, course: Floats, reached: Floats) -> list[tuple[int, int]]:
    """Return the first and last pulse of each stretch in which the fixes drift to and fro."""
    steps = travel.mean_steps(foot)
    pace, onward = np.sqrt(dot(steps, steps)), dot(steps, course)
    # The usual pace is that over most of the distance, however long the halts are.
    usual = np.median(np.interp(np.linspace(0, reached[-1], 99), reached[1:], pace))
    halts = []
    for start, stop in runs(pace < _SLOW * usual):
        # A sledge may creep, or back up once, but only a fix keeps changing its way.
        if len(back := runs(onward[start:stop] < 0)) < 2:
            continue
        drifting = pace[start + back[0][0] : start + back[-1][1]].max()
        first, last = start + np.flatnonzero(pace[start:stop] <= drifting)[[0, -1]]
        # A slow stretch that begins or ends the line is a halt all the way there.
        span = slice(first if start else 0, last + 1 if stop < len(pace) else stop)
        # A fix gets nowhere, and strays sideways too, which a sledge that is rocked does not.
        path, drift = pace[span].sum(), np.linalg.norm(foot[span.stop] - foot[span.start])
        if (
            drift < min(0.4 * path, travel.WANDER)
            and np.ptp(foot[span], axis=0).max() < 3 * travel.WANDER
            and np.abs(onward[span]).sum() < 0.95 * path
        ):
            halts.append((int(span.start), int(span.stop)))
    return halts


def _without_jitter(
    foot: Floats, course: Floats, clock: Floats, harmless: float, notes: list[str]
) -> Floats:
    """Smooth as far as takes away only errors that are independent from one pulse to the next."""
    steps = np.diff(foot, axis=0)
    # Steps that are merely uneven never go backwards.
    if len(foot) < _RUN or np.mean(dot(steps, course) < 0) <= travel.MOST_BACKWARDS:
        return foot
    bends = np.diff(steps, axis=0)
    bends = dot(bends, bends)
    variance = np.minimum(bends, np.percentile(bends, 99)).mean() / 6
    for cutoff in _CUTOFFS if variance > harmless**2 else ():
        smooth = Curve.fit(clock, foot, cutoff, 1.0).at(clock)[0]
        if (
            np.convolve(dot(foot - smooth, foot - smooth), np.ones(_RUN) / _RUN).max()
            < 2 * variance
        ):
            notes.append(f"positions jitter by {variance**0.5:.2g} m; smoothed")
            return smooth
    return foot


# JOINED geometry.rounding
# Positions that were rounded when they were stored, which lengthens a line and blurs it.

_FINEST_POSITION, _FINEST_HEIGHT = 0.05, 0.4  # m; less does no harm
_FINEST_SHARE = 0.05  # of the step between pulses
_SHORTEST_CUTOFF, _STEPS_IN_CUTOFF = 200.0, 40  # pulses; steps of the rounding
_METRES_PER_DEGREE = 111e3
# Decimals of a degree, of a minute and of a second.
_ANGLES = sorted((10.0**-k / unit for unit in (1, 60, 3600) for k in range(8)), reverse=True)
_LENGTHS = (10.0, 1.0, 0.5, 0.3048, 0.1)


class Grain(NamedTuple):
    size: float  # m
    certain: bool  # round numbers may also be exact, as along a tape measure


def position_grain(navigation: Navigation) -> Grain | None:
    known = navigation.horizontal[present(navigation.horizontal)]
    if len(known) < 2:
        return None
    scale = np.ones(2)
    if navigation.geodetic:
        scale = _METRES_PER_DEGREE * np.array([np.cos(np.radians(known[0, 1])), 1])
    scale *= np.ptp(known, axis=0) > 0
    size = _decimal_step(known, _ANGLES if navigation.geodetic else _LENGTHS) * scale.max()
    grain, single = Grain(size, False), known.astype(np.float32)
    if np.array_equal(single, known):
        grain = max(
            grain, Grain(float((np.spacing(np.abs(single).max(axis=0)) * scale).max()), True)
        )
    step = np.percentile(np.linalg.norm(np.diff(known, axis=0) * scale, axis=1), 50)
    return grain if grain.size > max(_FINEST_POSITION, _FINEST_SHARE * step) else None


def height_grain(altitude: Floats) -> Grain | None:
    size = _decimal_step(altitude[np.isfinite(altitude)], _LENGTHS)
    return Grain(size, False) if size > _FINEST_HEIGHT else None


def unrounded(series: Floats, clock: Floats, grain: float, always: bool = False) -> Floats | None:
    """The smoothed series, if it differs from the given one as rounding would make it."""
    known = present(series)
    if np.count_nonzero(known) < 16:
        return None
    sparse = series[known][:: max(np.count_nonzero(known) // 50, 1)]
    pace = np.linalg.norm(np.diff(sparse, axis=0), axis=1).sum() / np.ptp(clock[known])
    # An aircraft's height comes and goes, and must not be smoothed any longer than need be.
    steps = _STEPS_IN_CUTOFF * grain / max(pace, 1e-9) if series.shape[1] > 1 else 0.0
    for cutoff in max(_SHORTEST_CUTOFF, steps) / np.array([1, 2, 4]):  # a turn needs a shorter one
        curve = Curve.fit(clock[known], series[known], cutoff, 1.0)
        smooth = np.where(known[:, None], curve.at(clock)[0], np.nan)
        misfit = np.percentile(np.linalg.norm((series - smooth)[known], axis=1), 99)
        if always or misfit < grain:
            return smooth if always or misfit > 0.1 * grain else None
    return None


def _decimal_step(values: Floats, steps: tuple[float, ...] | list[float]) -> float:
    """The largest of the steps of which all the values are multiples; else 0."""
    some = values[:: max(len(values) // 500, 1)]
    if len(np.unique(some)) < 3:
        return 0.0
    steps = [step for step in steps if step < np.ptp(some, axis=0).max() / 1.5]
    return next((s for s in steps if np.abs(some / s - np.rint(some / s)).max() < 0.02), 0.0)
