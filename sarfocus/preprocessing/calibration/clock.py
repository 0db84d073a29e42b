"""The offset of the navigation's clock.

Altitude less the echo's range is the surface. With the wrong clock, some of the aircraft's heave is
left in it. So the right offset gives the simplest surface: the one whose next step is best
predicted from those before it. That is the least log-determinant of the steps' covariance, which
unlike roughness is not drawn aside by a surface that happens to resemble the heave.
"""

import functools

import numpy as np

from sarfocus.numerics import Floats, running_mean
from sarfocus.preprocessing.calibration.record_checks import NO_PHASE
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.echo import SurfaceEcho
from sarfocus.pulses import Finding

LONGEST_OFFSET = 30.0  # s

_STEP = 0.25  # s between the samples used, and between the offsets first tried
_LAG, _ORDER = 4, 10  # samples in one of the surface's steps, and steps in the covariance
_SHORTEST, _LONGEST = 18.0, 120.0  # s in a piece of the line
_MOST_PIECES = 4
_FLOOR = 0.004  # m; smaller steps are not evidence
_LAGS, _NOISE = _LAG * np.arange(_ORDER)[:, None], _FLOOR**2 * np.eye(_ORDER)
_LEAST_EVIDENCE = 22.0  # in log-likelihood; chance likenesses reach about two thirds of it
# Uncertainties that are tried, s. A clock known no better leaves the image blurred anyway.
_WIDTHS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_NOTICEABLE = 0.02  # s
_RIVAL = 0.8  # of the best offset's evidence


def check_clock(track: Track, echo: SurfaceEcho | None) -> Finding:
    name = "navigation_delay"
    if track.time is None or not (np.diff(track.time) > 0).all():
        return Finding.unknown(name, "it has no times")
    if echo is None or not echo.stretches:
        return Finding.unknown(name, NO_PHASE)
    elapsed = track.time - track.time[0]
    width = _STEP / np.median(np.diff(elapsed))
    pieces = _pieces(elapsed, echo, width)
    if not pieces:
        return Finding.unknown(name, f"its surface echo is never coherent for {_SHORTEST:g} s")
    altitude = running_mean(track.altitude - track.altitude.mean(), width)
    first, last = elapsed[track.usable][[0, -1]] + [2 * _STEP, -2 * _STEP]

    @functools.cache
    def complexity(piece: int, start: int, stop: int, offset: float) -> float:
        time, ranges = (values[start:stop] for values in pieces[piece])
        return _complexity(np.interp(time + offset, elapsed, altitude) - ranges)

    def evidence(offset: float) -> float:
        """How much likelier the surface is with an offset than without, as a logarithm."""
        total = 0.0
        for piece, (time, _) in enumerate(pieces):
            start = int(time.searchsorted(first - min(offset, 0)))
            stop = int(time.searchsorted(last - max(offset, 0), "right"))
            if (stop - start) * _STEP >= 0.8 * _SHORTEST:
                gain = complexity(piece, start, stop, 0) - complexity(piece, start, stop, offset)
                total += gain * (stop - start) / (_LAG * _ORDER)
        return total

    def refined(offset: float) -> tuple[float, float]:
        for step in _STEP / 2 ** np.arange(1, 8):
            offset = max((offset, offset - step, offset + step), key=evidence)
        return float(offset), evidence(offset)

    offsets = np.arange(-LONGEST_OFFSET, LONGEST_OFFSET + _STEP, _STEP)
    coarse = np.pad([evidence(offset) for offset in offsets], 1, constant_values=-np.inf)
    peaks = np.flatnonzero((coarse[1:-1] > coarse[:-2]) & (coarse[1:-1] >= coarse[2:]))
    candidates = [refined(offsets[k]) for k in peaks[np.argsort(-coarse[peaks + 1])][:5]]
    strongest = max(strength for _, strength in candidates)
    # A heave that repeats fits again one period on. Clocks are seldom out by that much.
    rivals = [found for found in candidates if found[1] > max(_RIVAL * strongest, _LEAST_EVIDENCE)]
    rivals.sort(key=lambda found: abs(found[0]))
    offset, strength = rivals[0] if rivals else (0.0, 0.0)
    sharp = (w for w in _WIDTHS if max(evidence(offset - w), evidence(offset + w)) < strength - 3)
    uncertainty = next(sharp, None)
    if uncertainty is None:
        return Finding.unknown(name, "the aircraft's heave is too small, or too like the surface")
    if abs(offset) < (least := max(uncertainty, _NOTICEABLE)):
        return Finding(name, 0.0, f"the altitude keeps time with the echo, to {least:g} s")
    side = "behind" if offset > 0 else "ahead of"
    words = (
        f"the altitude is {abs(offset):.3f} ± {uncertainty:g} s {side} the surface echo, with a "
        f"log-likelihood of {strength:.0f} over no offset"
    )
    also = f"; the heave repeats, so {rivals[1][0]:+.1f} s fits too" if len(rivals) > 1 else ""
    correction = f"the navigation is {abs(offset):.3g} s {'late' if offset > 0 else 'early'}"
    return Finding(name, round(offset, 4), words + also, correction)


def _pieces(elapsed: Floats, echo: SurfaceEcho, width: float) -> list[tuple[Floats, Floats]]:
    """Even times, and the range at each, in a few stretches spread along the line."""
    pieces: list[tuple[Floats, Floats]] = []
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
    steps = surface[_LAG:] - surface[:-_LAG]
    steps -= steps.sum() / len(steps)
    count = len(steps) - _LAG * (_ORDER - 1)
    lagged = steps[_LAGS + np.arange(count)]
    covariance = lagged @ lagged.T / count
    return float(np.linalg.slogdet(covariance + _NOISE)[1])
