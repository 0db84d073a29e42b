"""Whether the surface echo's phase is the surface's own, or beats with reflectors in the firn.

Reflectors within a range cell of the surface add to its echo. As their depths change, they swing
the sum's phase in radians about as much as its amplitude in nepers, and they move its peak. A wrong
clearance does neither to the echo. So the echo's own unsteadiness bounds what its phase can show.
"""

import numpy as np

from sarfocus.numerics import Booleans, Complexes, Floats, running_mean
from sarfocus.surface.echo import SurfaceEcho

_SPAN = 8  # smoothing lengths, over which swings are measured
_SHALLOWEST = 0.4  # m: nearer reflectors move with the surface, and do not shift the echo's peak
_STEADY = 0.04  # rad, below which beats do no harm
_TURNING = 0.4  # the variance of a unit phasor, which is 1 if it turns evenly
_IN_STEP = 0.6  # the share of the amplitude's variance that follows those turns
_LIKELY, _CERTAIN = 2.0, 20.0  # times the beats, by which a clearance must miss the phase


def beating(echo: SurfaceEcho, width: float) -> Floats:
    """How far beats may swing the phase near each pulse, rad rms. `width` is in pulses."""
    squares, known = np.zeros((2, len(echo.amplitude))), np.zeros(len(echo.amplitude))
    for stretch in echo.stretches:
        amplitude, lag = echo.amplitude[stretch], (echo.peak_range - echo.phase_range)[stretch]
        present = (amplitude > 0) & np.isfinite(lag)
        count = np.maximum(running_mean(1.0 * present, width / 3), 1e-9)
        for square, values in zip(
            squares, (np.log(amplitude + ~present), lag / _SHALLOWEST), strict=True
        ):
            smooth = running_mean(np.where(present, values, 0.0), width / 3) / count
            square[stretch] = _swing(smooth, _SPAN * width) ** 2
        known[stretch] = 1
    share = np.maximum(running_mean(known, _SPAN * width), 1e-9)
    # A surface that only grows brighter or dimmer leaves the peak where it was.
    least = np.minimum(*(running_mean(square, _SPAN * width) for square in squares))
    return np.asarray(np.sqrt(np.maximum(least, 0) / share))


def outweighs_beats(by_echo: Floats, by_clearance: Floats, beats: Floats, width: float) -> Booleans:
    """Where two smooth surfaces, as phases in radians, differ by more than beats explain.

    An error adds relief, so less is asked if the clearance gives the rougher surface.
    """
    misfit = np.sqrt(
        np.abs(running_mean(_swing(by_echo - by_clearance, _SPAN * width) ** 2, _SPAN * width))
    )
    certain: Booleans = (beats < _STEADY) | (misfit > _CERTAIN * beats)
    is_rougher = _roughness(by_clearance, width) > _roughness(by_echo, width)
    likely = certain | (is_rougher & (misfit > _LIKELY * beats))
    # A change from one surface to the other costs focus too, so a long run is not split lightly.
    return np.ones(len(beats), bool) if likely.mean() > 0.5 else misfit > _CERTAIN * beats


def has_steady_part(value: Complexes, phase: Floats, width: float) -> bool:
    """Whether some of the echo keeps a `phase`, under a stronger reflector that turns past it.

    The sum then swells and shrinks once in every turn. An error in `phase` cannot do that.
    """
    turned = running_mean(value * np.exp(-1j * phase), width / 16)
    span, angle = _SPAN * width, np.angle(turned)
    level = _swing(np.log(np.abs(turned) + 1e-30), span)
    parts = [_swing(each, span) for each in (np.cos(angle), np.sin(angle))]
    turning = running_mean(parts[0] ** 2 + parts[1] ** 2, span)
    shared = 2 * sum(running_mean(level * part, span) ** 2 for part in parts)
    in_step = shared > _IN_STEP * turning * running_mean(level**2, span)
    return bool(np.mean(in_step & (turning > _TURNING)) > 0.5)


def _swing(values: Floats, width: float) -> Floats:
    return np.asarray(values - running_mean(values, width))


def _roughness(surface: Floats, width: float) -> float:
    """Third differences, which a slope or a broad hill barely has."""
    return float(np.sum(np.diff(surface[:: max(int(width / 4), 1)], 3) ** 2))
