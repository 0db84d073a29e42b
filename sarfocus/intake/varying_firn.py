"""Make the firn thicken and thin along a line, as a file of its air content says."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.geometry.smoothing import Curve
from sarfocus.intake.air_content import Sampled, TrackSteps, sample_air_content
from sarfocus.numerics import Floats, runs
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings

_STEPS_IN_SMOOTHING, _MOST_STEPS = 16, 400_000
_LONGEST_GAP, _MOST_MISSING = 5000.0, 0.15  # that is bridged: m, and share of the line
_END_SLACK = 0.01, 100.0  # by which a file may stop short in silence: share of the line, and m
_RAYS_REACH = 500.0  # m past the stretch that is imaged, within which most rays meet the firn
_NEARLY_ALL = 0.98  # of the line; a file that misses more is not merely short
_MOST_NAMED = 3  # gaps
_LEAST_CHANGE = 1e-4  # m of air; less is a fixed stack
_STEEPEST = 0.03  # m of air in each metre, up to which rays are right


def firn_along(
    stack: Stack,
    settings: Settings,
    foot_at: Callable[[Floats], Floats],
    geodetic: bool,
    length: float,
    smoothing: float,
    can_crop: bool = True,
) -> tuple[Stack, list[str]]:
    """The stack along a track of some length, whose Cartesian points `foot_at` gives; and warnings.

    Changes shorter than `smoothing` metres are removed, since rays cannot follow them. Unless
    it `can_crop`, the whole track is imaged whatever `along` says.
    """
    path = settings.firn_air_content
    if not isinstance(path, Path):
        return stack, []
    count = int(np.clip(length / smoothing * _STEPS_IN_SMOOTHING, 16, _MOST_STEPS))
    distance = np.linspace(0, length, count + 1)
    start, end = (can_crop and settings.along) or (0.0, length)
    wanted = (start - distance[1] <= distance) & (distance <= end + distance[1])
    steps = TrackSteps(
        distance,
        foot_at(distance),
        geodetic,
        wanted if wanted.any() else ~wanted,
        settings.reader.crs,
    )
    sampled = sample_air_content(path, steps)
    notes = sampled.notes + _check_gaps(path, steps, sampled, can_crop)
    known = np.isfinite(sampled.air)
    air = np.interp(distance, distance[known], np.maximum(sampled.air[known], 0.0))
    if np.ptp(air) < _LEAST_CHANGE:
        return stack.holding(float(air[0])), notes

    mean = float(air.mean())
    curve = Curve.fit(distance, air[:, None] / mean, smoothing, distance[1])
    # The curve rings a little at the edge of blue ice. Without its negative terms it is still
    # smooth, and cannot go under zero. The outermost lie off the line, and set its slope there.
    curve.coefficients[1:-1] = np.maximum(curve.coefficients[1:-1], 0.0)
    slope = mean * np.abs(curve.at(distance)[1][:, 0]) * steps.wanted
    if slope.max() > _STEEPEST:
        notes.append(
            f"the air content changes by {1e3 * slope.max():.0f} m in a kilometre at "
            f"{distance[slope.argmax()]:.0f} m along the line, which is too abrupt to focus "
            f"through well; check {path.name} there"
        )
    return replace(stack.holding(mean), scale_along=partial(_scale_at, curve)), notes


def _scale_at(curve: Curve, distance: Floats) -> Floats:
    return np.maximum(curve.at(distance)[0][:, 0], 0.0)


def _check_gaps(path: Path, steps: TrackSteps, sampled: Sampled, can_crop: bool) -> list[str]:
    """Refuse long gaps in the stretch that is to be imaged, and warn of any others."""
    distance, missing = steps.distance, np.isnan(sampled.air)
    step, slack = distance[1], min(_END_SLACK[0] * distance[-1], _END_SLACK[1])
    first, last = distance[steps.wanted][[0, -1]] + [-_RAYS_REACH, _RAYS_REACH]
    gaps = [
        (start, stop)
        for start, stop in runs(missing)
        if ((start > 0 and stop < len(distance)) or (stop - start - 1) * step > slack)
        and distance[start] < last
        and distance[stop - 1] > first
    ]
    if not gaps:
        return []
    gaps.sort(key=lambda gap: -np.count_nonzero(steps.wanted[slice(*gap)]))
    spans = [
        f"from {distance[start]:.0f} to {distance[stop - 1]:.0f} m, where it "
        + ("is empty" if sampled.covered[start:stop].mean() > 0.5 else "does not reach")
        for start, stop in sorted(gaps[:_MOST_NAMED])
    ]
    more = [f"in {len(gaps) - _MOST_NAMED} more stretches"] * (len(gaps) > _MOST_NAMED)
    words = f"does not cover {np.mean(missing):.1%} of the line: {', and '.join(spans + more)}"
    longest = step * np.count_nonzero(steps.wanted[slice(*gaps[0])])
    if missing[steps.wanted].mean() > _MOST_MISSING and missing.mean() > _NEARLY_ALL:
        extent = sampled.extent and f", and {sampled.extent}"
        raise SarfocusError(
            f"{path} {words}. The line starts at {steps.name(0)}{extent}; check that it is the "
            "right file, in the right units"
        )
    # The stretch is rounded outwards by a step at each end, which matters if it is very short.
    allowed = max(_MOST_MISSING * np.count_nonzero(steps.wanted), 2)
    if longest > _LONGEST_GAP or np.count_nonzero(missing[steps.wanted]) > allowed:
        raise SarfocusError(
            f"{path} {words}. That is too much to bridge; extend it from {steps.name(gaps[0][0])}"
            + ", or keep to the rest with --along" * can_crop
        )
    is_end = any(start == 0 or stop == len(distance) for start, stop in gaps)
    return [f"{path.name} {words}; bridged" + ", and held level at the line's end" * is_end]
