"""Autofocus: the ice index, or the firn's thickness, that focuses scatterers most sharply.

The range of values is scanned coarsely on several patches of image, and the peak is refined on
those that respond. The uncertainty allows for noise, for the model, and for patches that disagree.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import widest_aperture
from sarfocus.focusing.patches import (
    LEAST_POINTEDNESS,
    Parameter,
    Trial,
    choose_patches,
    pointedness,
    sharpness,
)
from sarfocus.numerics import Floats
from sarfocus.numerics.workers import Workers
from sarfocus.refraction.stack import Stack
from sarfocus.settings.values import WIDEST_ANGLE

CONFIDENCE = 0.95
_COVERAGE_FACTOR = 1.96  # standard deviations, for that confidence
_SCAN_STEPS = 13  # values in the coarse scan
_MOST_USED = 4  # patches
_LEAST_SHARPNESS = 1.5  # of a patch that is used; noise and level speckle have 1
_SHALLOW = 200  # wavelengths of depth, within which a wider beam is used

# Another value rivals the best if it gives this share of the greatest sharpness.
_RIVAL_SHARE = 0.6  # at a peak of its own
_CHANCE_SHARE = 0.88  # anywhere, if the scatterers are crowded

# However strong the signal, the phase at the beam's edge is uncertain by the sum of two terms.
_MODEL_PHASE = 0.03  # rad
_RIPPLE_PHASE = 4.0  # rad², over the beam's whole phase, for the ripple of a short aperture

_NAMES_AND_UNITS = {"ice_index": ("Ice index", ""), "firn_thickness": ("Firn thickness", " m")}


@dataclass(frozen=True)
class Fit:
    """The ice index or firn thickness that focuses best, as `fit` returns it.

    Attributes
    ----------
    parameter : {"ice_index", "firn_thickness"}
        What was fitted.
    value : float or None
        The index, or the thickness in m. None if the data do not constrain it.
    uncertainty : float or None
        Half the width of the 95% interval, in the same unit.
    reason : str or None
        Why there is no value.
    candidates, sharpness : numpy.ndarray
        The values that were tried, and the image's sharpness at each. Noise has a sharpness of 1.
    regions : tuple of (start, end, top, bottom)
        The patches of image that were used, in m.
    simulated : bool
        Whether sarfocus simulated the echoes.
    layers : tuple of (thickness, index)
        The firn that the search started from, with thicknesses in m.
    summary : str
        The result in a sentence.

    Examples
    --------
    Only noise lies beneath the sample line's bed, so no number is given:

    >>> result = sarfocus.fit("data/sample/line.h5", along=(400, 500), depth=(780, 820, 2))
    >>> result.value, result.summary
    (None, 'Ice index is not constrained: ...')
    """

    parameter: Parameter
    value: float | None
    uncertainty: float | None
    reason: str | None
    candidates: Floats
    sharpness: Floats
    regions: tuple[tuple[float, float, float, float], ...]
    simulated: bool
    layers: tuple[tuple[float, float], ...] = ()

    @property
    def summary(self) -> str:
        name, unit = _NAMES_AND_UNITS[self.parameter]
        if self.value is None or self.uncertainty is None:
            return f"{name} is not constrained: {self.reason}"
        digits = max(1 - int(np.floor(np.log10(self.uncertainty))), 0)
        return f"{name} {self.value:.{digits}f} ± {self.uncertainty:.{digits}f}{unit} (95%)"


def suitable_aperture(focuser: Focuser) -> float:
    """Return the beam to fit with, in degrees, as far as the pulse spacing and the squint allow.

    It is 60°, or 90° for a shallow image, where a wrong model has less distance in which to show.
    """
    line = focuser.line
    shallow = focuser.grid.depth.end < _SHALLOW * line.pulses.radar.wavelength
    supported = widest_aperture(line, focuser.optics.antenna_index)
    allowed = 2 * (WIDEST_ANGLE - abs(focuser.settings.squint))
    return min(90.0 if shallow else 60.0, supported, allowed)


def fit_parameter(
    focuser: Focuser, parameter: Parameter, limits: tuple[float, float] | None, workers: Workers
) -> Fit:
    """Return the value within `limits` that focuses best, or the reason that there is none."""
    scan = np.linspace(*_search_range(focuser.optics.stack, parameter, limits), _SCAN_STEPS)
    trial = Trial(focuser, parameter, workers)
    patches = choose_patches(focuser, workers)
    measures = np.array(
        [[(sharpness(i), pointedness(i)) for i in trial.images(patches, value)] for value in scan]
    ).reshape(len(scan), len(patches), 2)
    curves, pointed = measures.T  # each is patch × value
    phase = np.abs([trial.edge_phase(p, scan[0]) - trial.edge_phase(p, scan[-1]) for p in patches])
    used = _responding(curves, pointed, phase)
    patches = [patches[i] for i in used] or patches
    curve = np.log(curves[used] if used else curves).sum(axis=0) / max(len(patches), 1)
    scores: dict[float, float] = dict(zip(scan.tolist(), curve.tolist(), strict=True))

    def score(value: float) -> float:
        if value not in scores:
            images = trial.images(patches, value)
            scores[value] = float(np.mean([np.log(sharpness(image)) for image in images]))
        return scores[value]

    def result(
        value: float | None = None, uncertainty: float | None = None, reason: str | None = None
    ) -> Fit:
        tried = np.array(sorted(scores))
        stack = trial.optics(value or float(np.median(scan))).stack
        regions = tuple(patch.bounds(stack) for patch in patches)
        sharp = np.exp([scores[candidate] for candidate in tried])
        simulated = focuser.line.pulses.simulated
        return Fit(parameter, value, uncertainty, reason, tried, sharp, regions, simulated)

    if not used:
        reason = (
            "nothing in the image sharpens as it changes, as with noise, speckle or specular "
            "layers; choose a stretch with point scatterers, using --along and --depth"
        )
        return result(reason=reason)

    phase_rate = float(max(phase[used].max(), 1e-6) / np.ptp(scan))
    best, step = _climb(score, scan, float(scan[curve.argmax()]), 0.7 / phase_rate)
    around = np.array([best - step, best, best + step])
    if around[0] < scan[0] - 1e-9 or around[-1] > scan[-1] + 1e-9:
        return result(reason="the sharpest image is at the edge of the range; widen --range")
    value, spread = trial.refine(patches, around)
    floor = _MODEL_PHASE + _RIPPLE_PHASE / max(trial.edge_phase(patch, value) for patch in patches)
    uncertainty = float(_COVERAGE_FACTOR * np.hypot(spread, floor / phase_rate))

    # The interval must also hold what each part of the line says alone.
    crowded = pointed[used, curves[used].argmax(axis=1)].max() <= LEAST_POINTEDNESS
    rivals = _rivals(scan, curve, score(best), crowded)
    if len(patches) > 1 and not crowded:
        for patch, own_curve, own_phase in zip(patches, curves[used], phase[used], strict=True):
            resolution = float(0.7 * np.ptp(scan) / own_phase)
            alone = functools.cache(lambda v, p=patch: sharpness(trial.images([p], v)[0]))
            own = _climb(alone, scan, float(scan[own_curve.argmax()]), resolution)[0]
            if abs(own - value) > 2 * resolution:
                rivals.append(own)
    reach = max((abs(rival - value) for rival in rivals), default=0.0)
    if reach > uncertainty:
        span = f"{min(value, *rivals):.4g} to {max(value, *rivals):.4g}"
        if reach > np.ptp(scan) / 3:
            return result(
                reason=f"parts of the line focus as well anywhere from {span}; choose one "
                "scatterer with --along and --depth"
            )
        warn(f"parts of the line focus as well anywhere from {span}, so the interval is widened")
        uncertainty = float(np.hypot(reach, uncertainty))
    if uncertainty > np.ptp(scan) / 2:
        return result(reason="its uncertainty spans the range; widen --aperture or --along")
    return result(value, uncertainty)


def _search_range(
    stack: Stack, parameter: Parameter, limits: tuple[float, float] | None
) -> tuple[float, float]:
    """Return the least and greatest value to try: the given limits, checked, or the usual ones."""
    if parameter == "ice_index":
        least, usual = 1.0, (max(stack.ice_index - 0.3, 1.0), stack.ice_index + 0.3)
    elif not stack.layers:
        raise SarfocusError("there is no firn layer whose thickness to fit; give one with --layer")
    else:
        least, usual = 0.0, (0.05 * stack.layers[0][0], 2.5 * stack.layers[0][0])
    low, high = limits or usual
    if not least <= low < high < 1e5:
        raise SarfocusError(
            f"--range is {low:g}:{high:g}; give MIN:MAX, rising from at least {least:g}"
        )
    return low, high


def _responding(curves: Floats, pointed: Floats, phase: Floats) -> list[int]:
    """Return the patches, strongest first, whose sharpness (patch × value) is evidence, not chance.

    `phase` is by how much the ends of the range disagree at the beam's edge, rad.
    """
    # A scatterer loses a fair part of the sharpness that those phase errors should cost it.
    best = curves.max(axis=1)
    responds = best / curves.min(axis=1) > 1.03 + 0.15 * np.minimum(phase / 16, 1) ** 2
    responds &= best > _LEAST_SHARPNESS
    # Speckle's sharpness varies as much by chance. So scatterers too crowded to show as points
    # must give a single peak, and are used only if there is nothing better.
    is_point = pointed[np.arange(len(curves)), curves.argmax(axis=1)] > LEAST_POINTEDNESS
    rise_and_fall = 2 * best - curves[:, 0] - curves[:, -1]
    responds &= is_point | (np.abs(np.diff(curves)).sum(axis=1) < 1.2 * rise_and_fall)
    responds &= is_point | ~(responds & is_point).any()
    strength = np.ptp(curves, axis=1) * responds
    return [i for i in np.argsort(-strength)[:_MOST_USED] if strength[i] > 0.2 * strength.max()]


def _climb(
    score: Callable[[float], float], scan: Floats, best: float, finest: float
) -> tuple[float, float]:
    """Return the best value and the last step, having halved the step around it down to `finest`.

    The peak is then a parabola between its neighbours.
    """
    step = float(scan[1] - scan[0])
    while True:
        step /= 2
        inside = [
            value for value in (best, best - step, best + step) if scan[0] <= value <= scan[-1]
        ]
        best = max(inside, key=score)
        if step <= finest:
            return best, step


def _rivals(scan: Floats, curve: Floats, top: float, crowded: bool) -> list[float]:
    """Return the other values that make the image nearly as sharp as the best one does.

    `curve` is the log sharpness over the scan, and `top` is its peak.
    """
    if crowded:  # the sharpness of speckle wanders, so any value near the top may be the true one
        return list(scan[curve > top + np.log(_CHANCE_SHARE)])
    padded = np.pad(curve, 1, constant_values=-np.inf)
    rival = (curve > padded[:-2]) & (curve > padded[2:]) & (curve < curve.max())
    return list(scan[rival & (curve > top + np.log(_RIVAL_SHARE))])
