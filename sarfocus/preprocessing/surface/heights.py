"""Settle the antenna's height above the surface, from the file's clearance or the echo's range.

The echo shows a clearance that is in another unit, or is wrong for part of the line. Where there
is no clearance, the echo is tracked in its place.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Booleans, Floats, robust_deviation, running_median, runs
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing import fixes
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.detection import (
    SurfaceDetection,
    detect_surface,
    expected_range,
)
from sarfocus.preprocessing.surface.echo import first_echoes
from sarfocus.preprocessing.surface.profiles import DOMINANT, RANGE_PER_SECOND, typical
from sarfocus.pulses import Finding, Radar

_UNITS = {"feet": 0.3048, "kilometres": 1e3, "centimetres": 0.01, "millimetres": 1e-3}  # m
_LEAP = 6.0  # range cells from one trace to the next, which no surface moves
_LOW_FLIGHT = 120.0  # m, at which surveys are still flown
_FEWEST_TRACES = 9  # of an echogram, that must disagree with the clearance to show it wrong
_FEWEST_PULSES = 65  # likewise, of pulses with phase
_GIVE_CLEARANCE = "add a clearance dataset, or set reader.clearance (0 for a ground radar)"


class Heights(NamedTuple):
    values: Floats  # m, with NaN where they are missing
    usable: Booleans  # false in a long gap, of these or of the track
    tracked: bool  # they are the echo's ranges
    source: str  # in words


def checked_heights(values: Floats, track: Track, radar: Radar, source: str) -> Heights:
    """Refuse impossible heights, and warn of their gaps unless the navigation has done that."""
    tracked = track.clearance is None
    # An echogram's traces stand alone, so those with no position still have depths.
    usable = track.usable | (not radar.has_phase)
    if tracked or not radar.has_phase:
        name = "the surface echo" if tracked else "the surface"
        usable = usable & ~fixes.report_gaps(name, values[:, None], np.isnan(values))
    measured = usable & np.isfinite(values)
    if np.count_nonzero(measured) < 2:
        raise SarfocusError("no two pulses have a position and a clearance; check the navigation")
    if (height := np.median(values[measured])) < 0 and not track.on_ground:
        raise SarfocusError(
            f"clearance is typically {height:.4g} m, which puts the antenna under the surface; "
            "it should be the height above the surface, and 0 for a ground radar"
        )
    return Heights(values, usable, tracked, source)


def check_unit(detection: SurfaceDetection) -> Finding | None:
    """Find the metres in each of the clearance's units, if the echo shows that to be other than 1.

    The value is None if no unit explains the echo, since then the sample rate may be what is wrong.
    """
    traces, name = detection.traces, "clearance_unit"
    if not traces.clearance or detection.meets_clearance:
        return None
    for unit, metres in _UNITS.items():
        if metres * traces.clearance < 2 * traces.lobe:
            continue  # the transmit pulse would pass for the surface
        other = detect_surface(replace(traces, expected=metres * traces.expected))
        place = other.median_range
        if detection.is_surface and place < detection.median_range - traces.lobe:
            continue  # and so would a leak, in steady flight
        # In steady flight only the echo's place can tell, and after a delay only the slope.
        is_placed = other.share_at_clearance > 0.5 and (
            other.follows_aircraft or (other.dominance > 0 and not other.fit.shows(-1))
        )
        if is_placed or (other.fit.shows(1) and other.is_surface and detection.fit.rules_out(1)):
            evidence = f"only then does the first strong echo keep to it, at {place:.0f} m"
            return Finding(name, metres, evidence, f"the clearance is in {unit}")
    if not detection.is_seen or not detection.fit.rules_out(1, 0.05):
        return None
    ranges, clearance = traces.by_run(detection.ranges), traces.by_run(traces.expected)
    ratio = detection.median_range / traces.clearance
    unscaled = min(robust_deviation(ranges - clearance), robust_deviation(ranges))
    if robust_deviation(ranges - ratio * clearance) < min(0.4 * unscaled, 0.15 * traces.cell):
        evidence = f"the clearance is {1 / ratio:.3g} times the range of the first strong echo"
        return Finding(name, None, evidence)
    return None


def check_trackable(detection: SurfaceDetection, is_requested: bool) -> None:
    """Refuse a line whose first strong echo cannot be relied on as its surface.

    If the user has requested the echo, it only has to be there.
    """
    traces, nearest = detection.traces, detection.nearest
    if np.isfinite(detection.ranges).mean() < 0.25:
        remedy = "use --surface-source auto" if traces.clearance else _GIVE_CLEARANCE
        raise SarfocusError(f"there is no clear surface echo to track; {remedy}")
    # Only air that was recorded, and is silent, shows that nothing came before the echo.
    air = traces.around(nearest, 0, typical(detection.ranges) - nearest)
    is_blanked = np.median(air.min(axis=1, initial=np.inf)) < 0.01 * np.median(traces.amplitude)
    is_cut = traces.start.min() > nearest + traces.lobe
    if (is_blanked or is_cut) and not is_requested and detection.dominance < DOMINANT:
        raise SarfocusError(
            f"the record is {'blanked' if is_blanked else 'cut off'} before its first strong echo, "
            f"which does not look like the surface, so depths cannot be known; {_GIVE_CLEARANCE}, "
            "or give --surface-source echo if it is the surface"
        )


def tracked_heights(detection: SurfaceDetection, ranges: Floats, is_requested: bool) -> Heights:
    """Return the echo's ranges as the heights of a line that has no clearance, or ignores it."""
    radar, track = detection.traces.radar, detection.traces.track
    ranges = _without_outliers(track, ranges)
    leaps = np.abs(np.diff(ranges[np.isfinite(ranges)])) > _LEAP * radar.echo_cell
    if leaps.mean() > 0.1 and not is_requested:
        raise SarfocusError(
            f"the first strong echo leaps about in {leaps.mean():.0%} of the traces, so it is not "
            f"the surface; {_GIVE_CLEARANCE}, or give --surface-source echo to follow it all the "
            "same"
        )
    source = "the echo's delay"
    if detection.is_ambiguous:
        delay = np.nanmedian(ranges) / RANGE_PER_SECOND
        warn(
            f"the echo at {delay * 1e6:.2f} µs is taken for the surface, but its range is too "
            "steady to tell it from the direct wave; if it is that, set reader.clearance"
            + ("" if radar.has_phase else f", or give --system-delay {delay:.3g}")
        )
    if (wave := detection.direct_wave) is not None:
        microseconds = round(1e6 * wave / RANGE_PER_SECOND, 2) + 0  # adding 0 turns −0 into 0
        source += f"; the direct wave at {microseconds:.2f} µs is not it"
        is_close = np.nanmedian(ranges) < detection.nearest + detection.traces.lobe
        if not radar.has_phase and (is_close or detection.nearest - wave > _LOW_FLIGHT):
            warn(
                f"the transmit pulse rings for {detection.nearest - wave:.0f} m of range, and may "
                "hide the surface or be mixed with it; look at the surface in a plot, and if it is "
                "wrong, set reader.clearance"
            )
    return checked_heights(ranges, track, radar, source)


def seems_right(detection: SurfaceDetection) -> bool:
    """Return whether the clearance meets the echo wherever it was sampled, with no gap or leap."""
    steps = np.diff(expected_range(detection.traces.pulses, detection.traces.track))
    return bool((np.abs(np.append(detection.misfit, steps)) <= detection.tolerance).all())


def mend_clearance(
    detection: SurfaceDetection, workers: Workers
) -> tuple[Floats, float, Finding | None]:
    """Put the echo's range in place of a clearance that is plainly wrong, or an echogram lacks.

    Return the clearance, the share of it that is now the echo's, and a finding if any was wrong.
    """
    traces, track, wave = detection.traces, detection.traces.track, detection.direct_wave
    assert track.clearance is not None
    expected = expected_range(traces.pulses, track)
    ranges, values, on_leading_edge = first_echoes(detection, workers)
    fewest = min(_FEWEST_PULSES if traces.has_phase else _FEWEST_TRACES, len(expected))
    ranges = _without_outliers(track, ranges)
    misfit = np.where(on_leading_edge & (not detection.is_specular), 0, ranges - expected)
    in_pulse = expected < (traces.cell if wave is None else wave + traces.lobe)
    picks_pulse = (in_pulse & (np.abs(misfit) > traces.lobe)).any()
    # A surface that may lie under the transmit pulse's ringing cannot be checked.
    misfit[in_pulse | ((expected < detection.nearest + traces.lobe) & (misfit > 0))] = np.nan

    wrong, believed = np.zeros((2, len(ranges)), bool)
    if len(known := np.flatnonzero(np.isfinite(misfit))) >= fewest:
        series = misfit, ranges - expected, track.altitude - ranges
        apart, by_peak, ground = (running_median(each[known], fewest // 2) for each in series)
        amplitude = np.abs(values[known])
        stretches, disputed, lag = _find_wrong(detection, apart, by_peak, ground, amplitude, fewest)
        for start, stop in stretches:
            wrong[known[start] : known[stop - 1] + 1] = True
        believed[known] = disputed & (apart < 0) & ~wrong[known]
        ranges = ranges - lag * wrong

    def described(mask: Booleans) -> str:
        size, (first, last) = np.nanmedian((ranges - expected)[mask]), track.distance[mask][[0, -1]]
        return (
            f"lies {abs(size):.0f} m {'above' if size > 0 else 'below'} the first strong echo over "
            f"{mask.mean():.0%} of the line, between {first:,.0f} and {last:,.0f} m"
        )

    if believed.sum() >= max(fewest, 0.02 * len(believed)):
        warn(
            f"the file's surface {described(believed)}, but that echo may be from beside the "
            "track, so the file is believed; give --surface-source echo only if a plot shows that "
            "it is wrong"
        )
    if picks_pulse:
        wrong |= in_pulse
    from_echo = (wrong | (np.isnan(expected) & (not traces.has_phase))) & np.isfinite(ranges)
    # The echo comes along the surface's normal, and the clearance is vertical.
    secant = np.nan_to_num(track.clearance / np.where(in_pulse, np.nan, expected), nan=1.0)
    clearance, finding = np.where(wrong | from_echo, secant * ranges, track.clearance), None
    if (wrong & from_echo).any():
        what = "is the transmit pulse, or comes before it, and " if picks_pulse else ""
        evidence = f"the file's surface {what}{described(wrong & from_echo)}"
        correction = f"the clearance is wrong over {wrong.mean():.0%} of the line"
        finding = Finding("clearance", round(float(wrong.mean()), 2), evidence, correction)
    return clearance, float(from_echo.mean()), finding


def _find_wrong(
    detection: SurfaceDetection,
    apart: Floats,
    by_peak: Floats,
    ground: Floats,
    amplitude: Floats,
    fewest: int,
) -> tuple[list[tuple[int, int]], Booleans, float]:
    """Return where the clearance is wrong, where the echo disputes it, and the peak's usual lag, m.

    `by_peak` is the echo's range beyond the clearance, and `apart` the same but for 0 where the
    clearance lies on its leading edge. `ground` is the elevation that the echo gives.

    The first strong echo leaps when the surface fades over a bright bed. So it is followed from
    leap to leap, and only a piece that meets the clearance somewhere is known to be the surface.
    If none does, those of high `amplitude` are.
    """
    traces, least = detection.traces, 4 / 3 * detection.tolerance
    leaps = np.minimum(np.abs(np.diff(by_peak)), np.abs(np.diff(ground))) > traces.lobe
    piece, agrees, lag = np.cumsum(np.append(False, leaps)), np.abs(apart) <= least, 0.0
    if detection.meets_clearance:
        is_surface = np.bincount(piece, agrees) >= fewest
        lag = float(np.median(by_peak[agrees])) if agrees.any() else 0.0
    else:
        is_surface = np.bincount(piece, amplitude) / np.bincount(piece) > np.median(amplitude) / 3
    disputed, wrong = ~agrees & (np.abs(by_peak - lag) > least), []
    for start, stop in runs((np.abs(by_peak - lag) > traces.cell / 10) & is_surface[piece]):
        if len(errors := apart[start:stop][disputed[start:stop]]) < fewest:
            continue
        # An error adds relief to the surface. A layer that leaves it, or a mountain beside the
        # track, has the more relief itself, and only the mountain outshines all else.
        near = slice(max(start - fewest, 0), stop + fewest, fewest)
        by_echo, by_file = (np.std(np.diff(each[near])) for each in (ground, ground + by_peak))
        is_plain = detection.dominance > DOMINANT and (detection.is_specular or errors.mean() > 0)
        is_bias = not detection.meets_clearance and robust_deviation(errors) < traces.cell
        if by_echo < by_file or is_plain or is_bias:
            wrong.append((start, stop))
    return wrong, disputed, lag


def _without_outliers(track: Track, ranges: Floats) -> Floats:
    is_outlier = fixes.find_wild((track.altitude - ranges)[:, None], track.clock)
    return np.where(is_outlier, np.nan, ranges)
