"""Check the phase's sign, the carrier and the navigation's clock, by the surface echo's phase.

The range that the phase gives should follow the echo's delay, and the clearance, with a slope of 1.
A slope of −1 is the opposite sign, and any other is a wrong carrier frequency.

Altitude less that range is the surface. With the wrong clock, some of the aircraft's heave is left
in it. So the right offset gives the simplest surface: the one whose next step is best predicted
from those before it. That is the least log-determinant of the steps' covariance, which unlike
roughness is not drawn aside by a surface that happens to resemble the heave.
"""

from collections.abc import Callable

import numpy as np

from sarfocus.numerics import Floats, running_mean
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.echo import SurfaceEcho
from sarfocus.preprocessing.surface.profiles import Fit, fit_range, highest_peaks
from sarfocus.pulses import Finding, Radar

_NO_PHASE = "it has no coherent surface echo"
_AVERAGED = 64  # pulses at most, in each value that is fitted against the phase
_CARRIER_TOLERANCE = 0.08  # of the carrier

_LONGEST_OFFSET = 30.0  # s, of the clock
_STEP = 0.25  # s between the samples used, and between the offsets first tried
_LAG = 4  # samples in one of the surface's steps
_ORDER = 10  # steps in the covariance
_FLOOR = 0.004  # m; smaller steps are not evidence
_SHORTEST, _LONGEST = 18.0, 120.0  # s in a piece of the line
_MOST_PIECES = 4  # that are searched, which bounds the time taken
_LEAST_EVIDENCE = 22.0  # in log-likelihood; chance resemblances reach about two thirds of it
_RIVAL = 0.8  # of the best offset's evidence, at which another fits as well
_UNCERTAINTIES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2)  # s; any more would blur the image anyway
_NOTICEABLE = 0.02  # s; a smaller offset is left alone
_LAGS = _LAG * np.arange(_ORDER)[:, None]
_NOISE = _FLOOR**2 * np.eye(_ORDER)

_Piece = tuple[Floats, Floats]
"""Evenly spaced times in seconds, and the range to the surface at each in metres."""


def check_sign(radar: Radar, track: Track, echo: SurfaceEcho | None) -> Finding:
    """Find whether the samples must be conjugated."""
    name = "conjugate"
    if not radar.is_complex:
        return Finding(name, False, "real samples have no sign to get wrong")
    if echo is None or not echo.stretches:
        return Finding.unknown(name, _NO_PHASE)
    # The delay needs no navigation. A good clearance is finer, and shows a smaller motion.
    for what, reference in (("clearance", track.clearance), ("echo's delay", echo.peak_range)):
        fit = Fit() if reference is None else _fit_against_phase(reference, echo, track)
        if 0.5 < abs(fit.slope) < 2 and fit.rules_out(0):
            evidence = f"the {what} follows the echo's phase by {fit}, where +1 is right"
            correction = "the phase's sign is opposite" if fit.slope < 0 else ""
            return Finding(name, fit.slope < 0, evidence, correction)
    return Finding.unknown(name, "the range to the surface changes too little")


def true_carrier(radar: Radar, track: Track, echo: SurfaceEcho | None) -> float | None:
    """Return the frequency at which the echo's phase turns, in Hz, if it is not the stated one.

    Firn interference moves the echo's peak too, so any clearance must say the same as the peak.
    """
    if echo is None or not echo.stretches:
        return None
    fit = by_peak = _fit_against_phase(echo.peak_range, echo, track)
    if track.clearance is None:
        is_sure = fit.error < _CARRIER_TOLERANCE / 4 * fit.slope
    else:
        fit = _fit_against_phase(track.clearance, echo, track)
        is_sure = abs(by_peak.slope - fit.slope) + 2 * by_peak.error < abs(by_peak.slope - 1)
    is_wrong = is_sure and 0.2 < fit.slope < 5 and fit.rules_out(1, _CARRIER_TOLERANCE)
    return radar.carrier_frequency / fit.slope if is_wrong else None


def check_clock(
    track: Track, echo: SurfaceEcho | None, later: Callable[[float], Track] | None = None
) -> Finding:
    """Find by how many seconds the navigation is behind the pulses.

    If the file has it from before and after them, `later` gives the track so many seconds on.
    """
    name = "navigation_delay"
    if track.time is None or not (np.diff(track.time) > 0).all():
        return Finding.unknown(name, "it has no times")
    if echo is None or not echo.stretches:
        return Finding.unknown(name, _NO_PHASE)
    elapsed = track.time - track.time[0]
    width = _STEP / np.median(np.diff(elapsed))
    if not (pieces := _pieces(elapsed, echo, width)):
        return Finding.unknown(name, f"its surface echo is never coherent for {_SHORTEST:g} s")
    altitude, usable = track.altitude, track.usable
    if later and (span := elapsed[-1]) < _LONGEST:  # A longer line can spare its ends.
        count = int(np.ceil(_LONGEST_OFFSET / span))
        parts = {span * k: later(span * k) if k else track for k in range(-count, count + 1)}
        series = ([elapsed[1:] + k, v.altitude[1:], v.usable[1:]] for k, v in parts.items())
        elapsed, altitude, usable = map(np.concatenate, zip(*series, strict=True))
    altitude = running_mean(altitude - track.altitude.mean(), width)
    first, last = elapsed[usable][[0, -1]] + [2 * _STEP, -2 * _STEP]

    def likelihood(offset: float) -> float:
        """Return the log-likelihood of the surface with an offset, over that with none."""
        total = 0.0
        for time, ranges in pieces:
            known = (first - min(offset, 0) <= time) & (time <= last - max(offset, 0))
            if (count := np.count_nonzero(known)) * _STEP >= 0.8 * _SHORTEST:
                unmoved, moved = (
                    _complexity(np.interp(time[known] + each, elapsed, altitude) - ranges[known])
                    for each in (0, offset)
                )
                total += (unmoved - moved) * int(count) / (_LAG * _ORDER)
        return total

    offset, *others = _likely_offsets(likelihood) or [0.0]
    peak = likelihood(offset)
    for uncertainty in _UNCERTAINTIES:
        if max(likelihood(offset - uncertainty), likelihood(offset + uncertainty)) < peak - 3:
            break
    else:
        return Finding.unknown(name, "the aircraft's heave is too small, or too like the surface")
    if abs(offset) < (least := max(uncertainty, _NOTICEABLE)):
        return Finding(name, 0.0, f"the altitude keeps time with the echo, to {least:g} s")
    side = "behind" if offset > 0 else "ahead of"
    evidence = (
        f"the altitude is {abs(offset):.3f} ± {uncertainty:g} s {side} the surface echo, with a "
        f"log-likelihood of {peak:.0f} over no offset"
    )
    if others:
        evidence += f"; the heave repeats, so {others[0]:+.1f} s fits too"
    correction = f"the navigation is {abs(offset):.3g} s {'late' if offset > 0 else 'early'}"
    return Finding(name, round(offset, 4), evidence, correction)


def _fit_against_phase(ranges: Floats, echo: SurfaceEcho, track: Track) -> Fit:
    """Fit ranges against the phase's, with each stretch about its mean, which the phase lacks."""
    parts = [np.zeros((3, 0))]
    for stretch in echo.stretches:
        known = np.isfinite(ranges[stretch])
        if (count := int(np.count_nonzero(known))) > _AVERAGED:
            step = min(_AVERAGED, count // 32)
            series = (each[stretch][known] for each in (ranges, echo.phase_range, track.distance))
            parts.append(np.array([running_mean(v - v.mean(), step)[::step] for v in series]))
    return fit_range(*np.hstack(parts))


def _likely_offsets(likelihood: Callable[[float], float]) -> list[float]:
    """Return the offsets that fit about as well as the best, in seconds, the smallest first.

    A heave that repeats fits again one period on, but clocks are seldom out by that much.
    """
    offsets = np.arange(-_LONGEST_OFFSET, _LONGEST_OFFSET + _STEP, _STEP)
    coarse = np.pad([likelihood(offset) for offset in offsets], 1, constant_values=-np.inf)
    peaks = []
    for offset in offsets[highest_peaks(coarse, 5) - 1]:
        for step in _STEP / 2 ** np.arange(1, 8):
            offset = max((offset, offset - step, offset + step), key=likelihood)
        peaks.append(float(offset))
    least = max(_RIVAL * max(map(likelihood, peaks)), _LEAST_EVIDENCE)
    return sorted((offset for offset in peaks if likelihood(offset) > least), key=abs)


def _pieces(elapsed: Floats, echo: SurfaceEcho, width: float) -> list[_Piece]:
    """Return a few long pieces of the coherent stretches, spread along the line."""
    pieces: list[_Piece] = []
    for stretch in echo.stretches:
        ranges = echo.phase_range[stretch]
        ranges = running_mean(ranges - ranges.mean(), width)
        start, end = elapsed[stretch][[0, -1]] + [2 * _STEP, -2 * _STEP]
        if end - start >= _SHORTEST:
            times = np.arange(start, end, _STEP)
            for time in np.array_split(times, np.ceil((end - start) / _LONGEST)):
                pieces.append((time, np.asarray(np.interp(time, elapsed[stretch], ranges))))
    longest = max((len(time) for time, _ in pieces), default=0)
    pieces = [piece for piece in pieces if len(piece[0]) > longest / 2]
    return pieces[:: -(-len(pieces) // _MOST_PIECES) or 1]


def _complexity(surface: Floats) -> float:
    """Return the log-determinant of the covariance of a surface's successive steps."""
    steps = surface[_LAG:] - surface[:-_LAG]
    steps -= steps.sum() / len(steps)
    count = len(steps) - _LAG * (_ORDER - 1)
    lagged = steps[_LAGS + np.arange(count)]
    return float(np.linalg.slogdet(lagged @ lagged.T / count + _NOISE)[1])
