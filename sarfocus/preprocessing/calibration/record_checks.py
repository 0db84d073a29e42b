"""Whether the records are the right way up and have the right sign, unit and carrier.

Each is one slope of the fit in `surface.following`.
"""

from dataclasses import replace

import numpy as np

from sarfocus.numerics import Floats, robust_deviation, running_mean
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.detection import SOME_OF_LINE, Sighting, sight_surface
from sarfocus.preprocessing.surface.echo import SurfaceEcho
from sarfocus.preprocessing.surface.profiles import DOMINANT, LEADING, Fit, fit_range
from sarfocus.pulses import Finding, Radar

NO_PHASE = "it has no coherent surface echo"

_EXACT = 0.15  # range cells
_AVERAGED = 64  # pulses
_CARRIER_TOLERANCE = 0.08  # of the carrier
_UNITS = {"feet": 0.3048, "kilometres": 1e3, "centimetres": 0.01, "millimetres": 1e-3}


def is_upright(sighting: Sighting) -> bool:
    """Whether the first strong echo is at the clearance, or comes later as the aircraft climbs."""
    return sighting.in_place > 0.5 or sighting.follows


def check_order(sighting: Sighting, turned: Sighting | None) -> Finding:
    """`turned` is the sighting with the records upside down, if they do not look upright."""
    name = "reverse_samples"
    if turned is None:
        is_placed = sighting.in_place > 0.5
        how = "is at the clearance" if is_placed else "follows the aircraft's height"
        return Finding(name, False, f"the first strong echo {how}")
    # A layer can lie at the clearance by chance, or rise as the aircraft sinks, but hardly both.
    # And a clock that is half a heave out reverses the motion, but does not put the echo last.
    signs = {
        "is at the clearance": turned.in_place > 0.5,
        "follows the aircraft's height": turned.follows,
        "comes before all the others": turned.lead > DOMINANT and not sighting.lead > DOMINANT,
        "keeps in step with the clearance": 3 * robust_deviation(turned.misfit)
        < robust_deviation(sighting.misfit),
        "comes early": turned.look.clearance is None and _usual(turned) < _usual(sighting),
    }
    seen = [words for words, is_seen in signs.items() if is_seen]
    if turned.follows:
        is_reversed = len(seen) > 1
    else:  # in steady flight a level lake can pass for the surface, unless it must fit closely
        is_exact = np.mean(np.abs(turned.misfit) < _EXACT * turned.look.cell) > 0.8
        is_reversed = bool(is_exact and turned.lead > LEADING and not turned.fit.shows(-1))
    if not is_reversed:
        return Finding.unknown(name, "no strong echo follows the aircraft's height")
    evidence = f"only upside down is there a strong echo that {' and '.join(seen[:2])}"
    return Finding(name, True, evidence, "the records are upside down")


def _usual(sighting: Sighting) -> float:
    return float(np.nanmedian(sighting.range)) if sighting.found else np.inf


def check_unit(sighting: Sighting) -> Finding | None:
    """The metres in each of the clearance's units, if the echo shows that to be other than 1.

    Its value is None if no unit explains it, since then the sample rate may be what is wrong.
    """
    look, name = sighting.look, "clearance_unit"
    if not look.clearance or sighting.in_place > SOME_OF_LINE:
        return None
    for unit, metres in _UNITS.items():
        if metres * look.clearance < 2 * look.lobe:
            continue  # the transmit pulse would pass for the surface
        other = sight_surface(replace(look, expected=metres * look.expected))
        if sighting.is_surface and _usual(other) < _usual(sighting) - look.lobe:
            continue  # and so would a leak, in steady flight
        # In steady flight only the echo's place can tell, and after a delay only the slope.
        is_placed = other.in_place > 0.5 and (
            other.follows or (other.lead > 0 and not other.fit.shows(-1))
        )
        if is_placed or (other.fit.shows(1) and other.is_surface and sighting.fit.rules_out(1)):
            evidence = f"only then does the first strong echo keep to it, at {_usual(other):.0f} m"
            return Finding(name, metres, evidence, f"the clearance is in {unit}")
    ranges, clearance = look.by_run(sighting.range), look.by_run(look.expected)
    ratio = _usual(sighting) / look.clearance
    others = min(robust_deviation(ranges - clearance), robust_deviation(ranges))
    if (
        sighting.found
        and robust_deviation(ranges - ratio * clearance) < min(0.4 * others, 0.15 * look.cell)
        and sighting.fit.rules_out(1, 0.05)
    ):
        evidence = f"the clearance is {1 / ratio:.3g} times the range of the first strong echo"
        return Finding(name, None, evidence)
    return None


def check_sign(radar: Radar, track: Track, echo: SurfaceEcho | None) -> Finding:
    """The range that the phase gives should rise and fall with the echo's delay."""
    name = "conjugate"
    if not radar.is_complex:
        return Finding(name, False, "real samples have no sign to get wrong")
    if echo is None or not echo.stretches:
        return Finding.unknown(name, NO_PHASE)
    # The delay needs no navigation. A good clearance is finer, and shows a smaller motion.
    for what, reference in (("clearance", track.clearance), ("echo's delay", echo.peak_range)):
        fit = Fit() if reference is None else _against_phase(reference, echo, track)
        if 0.5 < abs(fit.slope) < 2 and fit.rules_out(0):
            evidence = f"the {what} follows the echo's phase by {fit}, where +1 is right"
            is_wrong = fit.slope < 0
            return Finding(
                name, is_wrong, evidence, "the phase's sign is opposite" if is_wrong else ""
            )
    return Finding.unknown(name, "the range to the surface changes too little")


def true_carrier(radar: Radar, track: Track, echo: SurfaceEcho | None) -> float | None:
    """The frequency at which the echo's phase turns with its delay, Hz, if it is not the stated.

    Reflectors that beat with the surface move its peak too, so a clearance must say the same.
    """
    if echo is None or not echo.stretches:
        return None
    fit = _against_phase(echo.peak_range, echo, track)
    if track.clearance is None:
        is_sure = fit.error < _CARRIER_TOLERANCE / 4 * fit.slope
    else:
        own, fit = fit, _against_phase(track.clearance, echo, track)
        is_sure = abs(own.slope - fit.slope) + 2 * own.error < abs(own.slope - 1)
    is_wrong = is_sure and 0.2 < fit.slope < 5 and fit.rules_out(1, _CARRIER_TOLERANCE)
    return radar.carrier_frequency / fit.slope if is_wrong else None


def _against_phase(ranges: Floats, echo: SurfaceEcho, track: Track) -> Fit:
    """The phase leaves a constant unknown in each stretch, so each is taken about its mean."""
    parts = [np.zeros((3, 0))]
    for stretch in echo.stretches:
        known = np.isfinite(ranges[stretch])
        if (count := int(np.count_nonzero(known))) > _AVERAGED:
            step = min(_AVERAGED, count // 32)
            every = (each[stretch][known] for each in (ranges, echo.phase_range, track.distance))
            parts.append(np.array([running_mean(v - v.mean(), step)[::step] for v in every]))
    return fit_range(*np.hstack(parts))
