"""Repairs to one series of navigation: wild, held or rounded fixes, gaps, and a sledge's wander.

A series is pulse × component, in metres, with NaN where it is missing. The clock is any strictly
rising measure of time, in units of the usual pulse interval.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Booleans, Curve, Floats, dot, interpolate, runs
from sarfocus.numerics.tracks import MOST_BACKWARDS, WANDER, course_of, is_steady, mean_steps
from sarfocus.pulses import Navigation
from sarfocus.wording import count_of

_LONGEST_BRIDGE = 100  # pulses in a gap that is filled; a longer one is left empty
_LONGEST_GUESS = 16  # pulses by which an altitude is carried past its first or last fix
_LONGEST_WILD_RUN = 100  # fixes; a longer run between two jumps is trusted
_SMALLEST_JUMP = 5.0  # m by which a fix must jump to be wild
_COARSEST_ROUNDING = 35.0  # m; a larger jump is never put down to rounding

_FINEST_POSITION = 0.05  # m of rounding in a position, under which it does no harm
_FINEST_SHARE = 0.05  # the same, as a share of the step between pulses
_FINEST_HEIGHT = 0.4  # m of rounding in a height, under which it does no harm
_SHORTEST_CUTOFF = 200.0  # pulses, over which a rounded series is first smoothed
_STEPS_IN_CUTOFF = 40  # steps of the rounding, over which positions are first smoothed
_METRES_PER_DEGREE = 111e3
# These are the steps to which people round: decimals of a degree, minute or second, and lengths.
_ANGLES = sorted((10.0**-k / unit for unit in (1, 60, 3600) for k in range(8)), reverse=True)
_LENGTHS = (10.0, 1.0, 0.5, 0.3048, 0.1)  # m

_SLOW = 0.5  # share of a sledge's usual pace, under which it may be halted
_FADE = 100.0  # m of line on each side, over which a halt's drift is spread
_HARMLESS = 0.02  # wavelengths of error in a position
_JITTER_CUTOFFS = (256, 128, 64, 32, 16)  # pulses, over which smoothing is tried in turn
_JITTER_RUN = 64  # pulses, over any run of which smoothing may remove no more than jitter


class Quantisation(NamedTuple):
    """The step to which a series was rounded for storage, which lengthens a line and blurs it."""

    size: float  # m
    certain: bool  # round numbers may also be exact, as along a tape measure


def repair(
    name: str, series: Floats, clock: Floats, rounding: Quantisation | None = None
) -> tuple[Floats, Booleans]:
    """Return a series without wild, held or rounded fixes, and a mask of its long gaps."""
    missing = ~present(series)
    if np.count_nonzero(~missing) < 2:
        raise SarfocusError(f"{name} is missing for nearly every pulse; check the navigation")
    wild = find_wild(series, clock)
    if wild.any():
        warn(f"{name} jumps wildly at {count_of(wild.sum(), 'pulse')}; rejected")
    series = np.where(wild[:, None], np.nan, series)
    # Coarse rounding repeats values too, so it must be ruled out before they count as held.
    smooth = _unrounded(series, clock, rounding.size) if rounding else None
    if smooth is None:
        series, held = _release_held(series, clock, must_move=name == "position")
        if held:
            warn(f"{name} is held over {count_of(held, 'pulse')}; interpolated in time")
        if rounding and (held or rounding.certain):
            smooth = _unrounded(series, clock, rounding.size, rounding.certain)
    if rounding and smooth is not None:
        warn(f"{name}s are rounded to {rounding.size:.2g} m; smoothed")
        series = smooth
    return series, report_gaps(name, series, missing)


def present(series: Floats) -> Booleans:
    """Return a mask of the pulses that have every component."""
    return np.asarray(np.isfinite(series).all(axis=1))


def report_gaps(name: str, series: Floats, missing: Booleans) -> Booleans:
    """Warn of the values that were `missing`, and return a mask of the gaps too long to bridge."""
    long = unbridged(series, name == "altitude")
    if bridged := np.count_nonzero(missing & ~long):
        warn(f"{name} is missing for {count_of(bridged, 'pulse')}; bridged")
    if gaps := runs(long):
        warn(
            f"{name} is missing for {count_of(long.sum(), 'pulse')} in "
            f"{count_of(len(gaps), 'long gap')}, the first at pulse {gaps[0][0]}; left empty"
        )
    return long


def unbridged(series: Floats, is_altitude: bool = False) -> Booleans:
    """Return a mask of the pulses in gaps that are too long to bridge.

    An altitude cannot be foretold, so it is carried only a little way past its first or last fix.
    """
    long = np.zeros(len(series), bool)
    for start, stop in runs(~present(series)):
        long[start:stop] = stop - start > _LONGEST_BRIDGE or stop - start > len(series) - 2
    if is_altitude and len(known := np.flatnonzero(present(series))) > 1:
        reach = max(_LONGEST_GUESS, 2 * np.median(np.diff(known)))
        long[: known[0]] |= known[0] > reach
        long[known[-1] + 1 :] |= len(series) - 1 - known[-1] > reach
    return long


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
        if at_end or 3 < length <= _LONGEST_BRIDGE:
            # A fit to as many fixes as the gap is long follows the curve without their noise.
            reach = int(np.clip(length, 8, _LONGEST_BRIDGE))
            near = fixes[max(place - reach, 0) : place + reach]
            degree = min(1 if length > _LONGEST_BRIDGE else 2 if at_end else 4, len(near) - 1)
            scaled = (clock[np.append(near, np.arange(start, stop))] - clock[start]) / reach
            powers = np.vander(scaled, degree + 1)
            fitted = np.linalg.lstsq(powers[: len(near)], series[near] - series[near[0]])[0]
            filled[start:stop] = powers[len(near) :] @ fitted + series[near[0]]
    return filled


def find_wild(series: Floats, clock: Floats) -> Booleans:
    """Return a mask of the pulses whose value jumps away from the rest and back."""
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
    counts = np.diff(pulse_edges)
    trusted = (np.diff(edges) > _LONGEST_WILD_RUN) | (counts >= counts.max() / 3)
    firsts, lasts = known[pulse_edges[:-1][trusted]], known[pulse_edges[1:][trusted] - 1]
    short = itertools.compress(np.split(known, pulse_edges[1:-1]), ~trusted)
    for pulses in sorted(short, key=lambda own: abs(own[0] - firsts[0])):
        place = np.searchsorted(firsts, pulses[0])
        neighbours = [*lasts[:place][-1:], *firsts[place:][:1]]
        way = np.linalg.norm(series[neighbours] - series[pulses[0]], axis=1).sum()
        if len(neighbours) == 2:
            direct = np.linalg.norm(series[neighbours[1]] - series[neighbours[0]])
        else:
            direct = 2 * speed * abs(clock[neighbours[0]] - clock[pulses[0]])
        wild[pulses] = way > 1.2 * direct + _SMALLEST_JUMP
        if len(neighbours) == 1 and not wild[pulses[0]]:  # Further out, this one is the nearest.
            firsts, lasts = np.insert(firsts, place, pulses[0]), np.insert(lasts, place, pulses[-1])
    return wild


def position_quantisation(navigation: Navigation) -> Quantisation | None:
    """Return the rounding of positions, to decimals or to single precision, if it does harm."""
    known = navigation.horizontal[present(navigation.horizontal)]
    if len(known) < 2:
        return None
    scale = np.ones(2)
    if navigation.geodetic:
        scale = _METRES_PER_DEGREE * np.array([np.cos(np.radians(known[0, 1])), 1])
    scale *= np.ptp(known, axis=0) > 0
    size = _decimal_step(known, _ANGLES if navigation.geodetic else _LENGTHS) * scale.max()
    found, single = Quantisation(size, False), known.astype(np.float32)
    if np.array_equal(single, known):
        precision = float((np.spacing(np.abs(single).max(axis=0)) * scale).max())
        found = max(found, Quantisation(precision, True))
    step = np.percentile(np.linalg.norm(np.diff(known, axis=0) * scale, axis=1), 50)
    return found if found.size > max(_FINEST_POSITION, _FINEST_SHARE * step) else None


def height_quantisation(altitude: Floats) -> Quantisation | None:
    """Return the rounding of altitudes, if it does harm."""
    size = _decimal_step(altitude[np.isfinite(altitude)], _LENGTHS)
    return Quantisation(size, False) if size > _FINEST_HEIGHT else None


def steadied(
    foot: Floats, altitude: Floats, clock: Floats, wavelength: float
) -> tuple[Floats, Floats]:
    """Return a ground radar's positions and altitudes without jitter, or wander during halts.

    Its steps may be shorter than the errors of its fixes.
    """
    if is_steady(foot):
        return foot, altitude
    course = course_of(foot)
    foot = _without_jitter(foot, course, clock, _HARMLESS * wavelength)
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
        warn(
            f"positions wander by up to {widest:.2g} m in {count_of(len(halts), 'halt')}; "
            "held still"
        )
    return places[:, :3], places[:, 3]


def _is_new(values: Floats) -> Booleans:
    """Return a mask of the rows that differ from the one before."""
    return np.append(True, (values[1:] != values[:-1]).any(axis=1))[: len(values)]


def _release_held(series: Floats, clock: Floats, must_move: bool) -> tuple[Floats, int]:
    """Interpolate between fixes that are repeated. Return the series, and the pulses changed.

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
    stops = np.unique([0, *np.flatnonzero(parked), len(parked) - 1])
    for start, stop in itertools.pairwise(stops):
        moving = np.arange(start, stop + 1)
        beat = times[moving]
        if parked[start]:  # It moved off one period before the next fix.
            beat[0] = times[start + 1] - period
        if period > 1.5:
            beat = _on_the_beat(beat, period, partial_first=start == 0 or parked[start])
        end = times[stop] if parked[stop] else np.inf
        pulses = known[np.searchsorted(clock[known], max(beat[0], times[start])) :]
        pulses = pulses[: np.searchsorted(clock[pulses], end)]
        series[pulses] = CubicSpline(beat, fixes[moving])(clock[pulses])
        released += max(len(pulses) - len(moving), 0)
    return series, released


def _on_the_beat(seen: Floats, period: float, partial_first: bool) -> Floats:
    """Return when regular fixes were really taken, given the clock when each was first `seen`.

    A fix shows up to one pulse late, which at 150 MHz is enough to blur the image.
    """
    steps = np.diff(seen)
    beats = np.append(0.0, np.cumsum(np.maximum(np.round(steps / period), 1)))
    whole = slice(int(partial_first), None)
    if len(seen[whole]) < 3:
        return seen
    regular = np.polyfit(beats[whole], seen[whole], 1)[0] * beats
    late = (seen - regular)[whole]
    return np.asarray(regular + late.min()) if np.ptp(late) <= 1.5 else seen


def _unrounded(series: Floats, clock: Floats, size: float, always: bool = False) -> Floats | None:
    """Return the smoothed series if it differs as rounding to `size` would, or `always`."""
    known = present(series)
    if np.count_nonzero(known) < 16:
        return None
    sparse = series[known][:: max(np.count_nonzero(known) // 50, 1)]
    pace = np.linalg.norm(np.diff(sparse, axis=0), axis=1).sum() / np.ptp(clock[known])
    # An aircraft's height comes and goes, and must not be smoothed any longer than need be.
    steps = _STEPS_IN_CUTOFF * size / max(pace, 1e-9) if series.shape[1] > 1 else 0.0
    for cutoff in max(_SHORTEST_CUTOFF, steps) / np.array([1, 2, 4]):  # A turn needs a shorter one.
        curve = Curve.fit(clock[known], series[known], cutoff, 1.0)
        smooth = np.where(known[:, None], curve.at(clock)[0], np.nan)
        misfit = np.percentile(np.linalg.norm((series - smooth)[known], axis=1), 99)
        if always:
            return smooth
        if misfit < size:
            return smooth if misfit > 0.1 * size else None
    return None


def _decimal_step(values: Floats, steps: Sequence[float]) -> float:
    """Return the first of the falling `steps` of which all the values are multiples, or 0."""
    some = values[:: max(len(values) // 500, 1)]
    if len(np.unique(some)) < 3:
        return 0.0
    largest = np.ptp(some, axis=0).max() / 1.5
    for step in steps:
        if step < largest and np.abs(some / step - np.rint(some / step)).max() < 0.02:
            return step
    return 0.0


def _halts(foot: Floats, course: Floats, reached: Floats) -> list[tuple[int, int]]:
    """Return the first and last pulse of each stretch in which the fixes drift to and fro."""
    steps = mean_steps(foot)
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
            drift < min(0.4 * path, WANDER)
            and np.ptp(foot[span], axis=0).max() < 3 * WANDER
            and np.abs(onward[span]).sum() < 0.95 * path
        ):
            halts.append((int(span.start), int(span.stop)))
    return halts


def _without_jitter(foot: Floats, course: Floats, clock: Floats, harmless: float) -> Floats:
    """Return the positions smoothed as far as removes only errors that differ at every pulse."""
    steps = np.diff(foot, axis=0)
    # Steps that are merely uneven never go backwards.
    if len(foot) < _JITTER_RUN or np.mean(dot(steps, course) < 0) <= MOST_BACKWARDS:
        return foot
    bends = np.diff(steps, axis=0)
    bends = dot(bends, bends)
    variance = np.minimum(bends, np.percentile(bends, 99)).mean() / 6
    if not variance > harmless**2:
        return foot
    for cutoff in _JITTER_CUTOFFS:
        smooth = Curve.fit(clock, foot, cutoff, 1.0).at(clock)[0]
        removed = dot(foot - smooth, foot - smooth)
        if np.convolve(removed, np.ones(_JITTER_RUN) / _JITTER_RUN).max() < 2 * variance:
            warn(f"positions jitter by {variance**0.5:.2g} m; smoothed")
            return smooth
    return foot
