"""Which firn a line has: the user's, or else the file's own, or else the field's convention."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.firn_files import load_stack
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, runs
from sarfocus.numerics.smoothing import Curve
from sarfocus.preprocessing.air_content import Sampled, TrackSteps, sample_air_content
from sarfocus.pulses import Pulses
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.firn_choices import FLAGS
from sarfocus.settings.validation import InvalidValue
from sarfocus.settings.values import ASSUMED_AIR, ASSUMED_UNCERTAINTY

# JOINED intake.firn

_LARGEST_SHARE = 0.05  # of the record's depth, by which an assumed firn may be wrong


class FirnNeeded(SarfocusError):
    """Nothing states a line's firn, and its record is too shallow for one to be assumed."""


def firn_source(settings: Settings, pulses: Pulses) -> Literal["given", "file", "assumed"]:
    """Return where the line's firn comes from."""
    if settings.has_firn:
        return "given"
    return "assumed" if pulses.firn_layers is None else "file"


def firn_attributes(settings: Settings, pulses: Pulses) -> dict[str, Any]:
    """Return what a product records of its firn's source, and the error in depth from that, m.

    A firn that somebody has stated is taken as exact, since nothing says how well it is known.
    """
    source = firn_source(settings, pulses)
    uncertainty = ASSUMED_UNCERTAINTY if source == "assumed" else 0.0
    return {"firn_source": source, "firn_uncertainty": uncertainty}


def with_line_firn(settings: Settings, pulses: Pulses) -> Settings:
    """Return the settings with the file's own firn or the assumed one, if they give none."""
    if settings.has_firn:
        return settings
    if pulses.firn_layers is None:
        # A medium that is as fast as air has no room for any.
        return settings.updated(
            {"firn_air_content": ASSUMED_AIR} if settings.ice_index > 1 else {"no_firn": True}
        )
    try:
        return settings.updated({"layers": pulses.firn_layers.split()})
    except InvalidValue as error:
        raise SarfocusError(
            f"the input's attribute firn_layers cannot be used ({error}); write it as "
            f"'40:1.4 50:1.65', or give {FLAGS}"
        ) from None


def firn_request(settings: Settings, pulses: Pulses, height: Floats) -> list[str]:
    """Return a request for the firn, if it is unknown and the record too shallow to assume it.

    `height` is the antenna's above the surface at each pulse, m.
    """
    if firn_source(settings, pulses) != "assumed":
        return []
    last = (pulses.start_time + pulses.radar.duration) * SPEED_OF_LIGHT / 2 - height
    depth = float(np.nanmedian(last)) / settings.ice_index
    # A record that ends above the surface has another fault, which later steps name.
    if not 0 < _LARGEST_SHARE * depth < ASSUMED_UNCERTAINTY:
        return []
    return [
        f"the firn is not known, and the usual correction of {ASSUMED_UNCERTAINTY:g} m is over "
        f"{_LARGEST_SHARE:.0%} of this record's depth of {depth:.3g} m, so it is not assumed; "
        f"for an image, give {FLAGS}"
    ]


def line_stack(given: Stack, settings: Settings, pulses: Pulses, height: Floats) -> Stack:
    """Return the `given` stack if the settings describe a firn, and otherwise the line's."""
    if request := firn_request(settings, pulses, height):
        raise FirnNeeded(*request)
    return given if settings.has_firn else load_stack(with_line_firn(settings, pulses))


def assumption_notes(settings: Settings, pulses: Pulses) -> list[str]:
    """Return a warning of an assumed firn, for a job that has no product to record it."""
    if firn_source(settings, pulses) != "assumed":
        return []
    return [f"the result rests on an assumed firn of {ASSUMED_AIR:g} m of air; give {FLAGS}"]


# JOINED intake.varying_firn
# Make the firn thicken and thin along a line, as a file of its air content says.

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
) -> Stack:
    """The stack along a track of some length, whose Cartesian points `foot_at` gives.

    Changes shorter than `smoothing` metres are removed, since rays cannot follow them. Unless
    it `can_crop`, the whole track is imaged whatever `along` says.
    """
    path = settings.firn_air_content
    if not isinstance(path, Path):
        return stack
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
    warn(*sampled.notes, *_check_gaps(path, steps, sampled, can_crop))
    known = np.isfinite(sampled.air)
    air = np.interp(distance, distance[known], np.maximum(sampled.air[known], 0.0))
    if np.ptp(air) < _LEAST_CHANGE:
        return stack.holding(float(air[0]))

    mean = float(air.mean())
    curve = Curve.fit(distance, air[:, None] / mean, smoothing, distance[1])
    # The curve rings a little at the edge of blue ice. Without its negative terms it is still
    # smooth, and cannot go under zero. The outermost lie off the line, and set its slope there.
    curve.coefficients[1:-1] = np.maximum(curve.coefficients[1:-1], 0.0)
    slope = mean * np.abs(curve.at(distance)[1][:, 0]) * steps.wanted
    if slope.max() > _STEEPEST:
        warn(
            f"the air content changes by {1e3 * slope.max():.0f} m in a kilometre at "
            f"{distance[slope.argmax()]:.0f} m along the line, which is too abrupt to focus "
            f"through well; check {path.name} there"
        )
    return replace(stack.holding(mean), scale_along=partial(_scale_at, curve))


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
