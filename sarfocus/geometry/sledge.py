"""Repairs to the positions of a ground radar, whose steps may be shorter than its fixes' errors."""

import numpy as np

from sarfocus.errors import count_of
from sarfocus.geometry import travel
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Floats, dot, runs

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
