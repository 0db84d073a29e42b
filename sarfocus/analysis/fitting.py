"""The ice index, or firn thickness, that focuses scatterers most sharply."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sarfocus.analysis.patches import (
    Patch,
    choose_patches,
    nearby_power,
    pointedness,
    scattered_image,
    sharpness,
    taper_of,
)
from sarfocus.arrays import Complexes, Floats, Samples, vertex
from sarfocus.errors import SarfocusError
from sarfocus.focusing.beam import Beam
from sarfocus.focusing.focuser import Focuser, widest_aperture
from sarfocus.focusing.optics import Optics
from sarfocus.pulses import Radar
from sarfocus.refraction.paths import ray_at_angle, solve
from sarfocus.refraction.stack import Stack
from sarfocus.settings import WIDEST_ANGLE
from sarfocus.workers import Workers

Parameter = Literal["ice_index", "firn_thickness"]

CONFIDENCE = 0.95
_COVERAGE_FACTOR = 1.96
_SCAN_STEPS = 13
_MOST_USED = 4  # patches
_TRIALS = 64
_LEAST_SHARPNESS = 1.5  # noise and level speckle have 1
_LEAST_POINTEDNESS = 1.8
_SHALLOW = 200  # wavelengths

# Phase at the beam's edge, rad, below which the estimate is not to be trusted however high the
# signal. The second, over the beam's whole phase, covers the ripple of a short aperture.
_MODEL_PHASE, _RIPPLE_PHASE = 0.03, 4.0


@dataclass(frozen=True)
class Fit:
    parameter: Parameter
    value: float | None
    """None where the data do not constrain it; `reason` then says why."""
    uncertainty: float | None
    """Half width of the 95% interval."""
    reason: str | None
    candidates: Floats
    sharpness: Floats
    """At each candidate. Noise has sharpness 1."""
    regions: tuple[tuple[float, float, float, float], ...]
    """Start, end, top and bottom of each patch of image that was used, m."""
    simulated: bool

    @property
    def summary(self) -> str:
        name, unit = (
            ("Ice index", "") if self.parameter == "ice_index" else ("Firn thickness", " m")
        )
        if self.value is None or self.uncertainty is None:
            return f"{name} is not constrained: {self.reason}"
        digits = max(1 - int(np.floor(np.log10(self.uncertainty))), 0)
        return f"{name} {self.value:.{digits}f} ± {self.uncertainty:.{digits}f}{unit} (95%)"


def fitted_stack(stack: Stack, parameter: Parameter, value: float) -> Stack:
    if parameter == "ice_index":
        return Stack(stack.layers, value)
    return Stack.of([(value, stack.layers[0][1]), *stack.layers[1:]], stack.ice_index)


def suitable_aperture(focuser: Focuser) -> float:
    """60°, or 90° for a shallow image, where a wrong model has less distance in which to show."""
    line = focuser.line
    shallow = focuser.grid.depth.end < _SHALLOW * line.pulses.radar.wavelength
    supported = widest_aperture(line, focuser.optics.antenna_index)
    return min(
        90.0 if shallow else 60.0, supported, 2 * (WIDEST_ANGLE - abs(focuser.settings.squint))
    )


def fit_parameter(
    focuser: Focuser, parameter: Parameter, limits: tuple[float, float] | None, workers: Workers
) -> Fit:
    """Scan the range coarsely on several patches, then refine on those that respond."""
    scan = np.linspace(*_limits(focuser.optics.stack, parameter, limits), _SCAN_STEPS)
    trial = _Trial(focuser, parameter, workers)
    patches = choose_patches(focuser, workers)
    measures = np.array(
        [[(sharpness(i), pointedness(i)) for i in trial.images(patches, value)] for value in scan]
    ).reshape(len(scan), len(patches), 2)
    curves, pointed = measures[..., 0].T, measures[..., 1].T

    # Speckle and noise wander by chance. A scatterer is a point at its best, and loses a fair part
    # of the sharpness that the phase errors at the range's ends should cost it.
    phase = np.abs([trial.edge_phase(p, scan[0]) - trial.edge_phase(p, scan[-1]) for p in patches])
    gain = curves.max(axis=1) / curves.min(axis=1)
    responds = gain > 1.03 + 0.3 * np.minimum(phase / 16, 1) ** 2
    responds &= curves.max(axis=1) > _LEAST_SHARPNESS
    # Where the scatterers are too crowded to show as points, there must also be just one peak.
    is_point = pointed[np.arange(len(patches)), curves.argmax(axis=1)] > _LEAST_POINTEDNESS
    rise_and_fall = 2 * curves.max(axis=1) - curves[:, 0] - curves[:, -1]
    responds &= is_point | (np.abs(np.diff(curves)).sum(axis=1) < 1.2 * rise_and_fall)
    responds &= is_point | ~(responds & is_point).any()
    strength = np.ptp(curves, axis=1) * responds
    used = [i for i in np.argsort(-strength)[:_MOST_USED] if strength[i] > 0.2 * strength.max()]
    patches = [patches[i] for i in used] or patches
    curve = np.log(curves[used] if used else curves).sum(axis=0) / max(len(patches), 1)
    scores: dict[float, float] = dict(zip(scan.tolist(), curve.tolist(), strict=True))

    def score(value: float) -> float:
        if value not in scores:
            scores[value] = float(
                np.mean([np.log(sharpness(i)) for i in trial.images(patches, value)])
            )
        return scores[value]

    def result(value: float | None, uncertainty: float | None, reason: str | None) -> Fit:
        tried = np.array(sorted(scores))
        stack = fitted_stack(focuser.optics.stack, parameter, value or float(np.median(scan)))
        regions = tuple(patch.bounds(stack) for patch in patches)
        sharp = np.exp([scores[candidate] for candidate in tried])
        return Fit(
            parameter,
            value,
            uncertainty,
            reason,
            tried,
            sharp,
            regions,
            focuser.line.pulses.simulated,
        )

    if not used:
        reason = (
            "nothing in the image sharpens as it changes, as with noise, speckle or mirror-like "
            "layers; choose a stretch with point scatterers, using --along and --depth"
        )
        return result(None, None, reason)

    phase_rate = float(
        max(phase[used].max(), 1e-6) / np.ptp(scan)
    )  # rad for each unit of the parameter
    best, step = _climb(score, scan, float(scan[curve.argmax()]), 0.7 / phase_rate)
    around = np.array([best - step, best, best + step])
    if around[0] < scan[0] - 1e-9 or around[-1] > scan[-1] + 1e-9:
        return result(None, None, "the sharpest image is at the edge of the range; widen --range")
    value, spread = trial.refine(patches, around)
    floor = _MODEL_PHASE + _RIPPLE_PHASE / max(trial.edge_phase(patch, value) for patch in patches)
    uncertainty = float(_COVERAGE_FACTOR * np.hypot(spread, floor / phase_rate))
    if uncertainty > np.ptp(scan) / 2:
        return result(None, None, "its uncertainty spans the range; widen --aperture or --along")
    return result(value, uncertainty, None)


def _limits(
    stack: Stack, parameter: Parameter, limits: tuple[float, float] | None
) -> tuple[float, float]:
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


def _climb(
    score: Callable[[float], float], scan: Floats, best: float, finest: float
) -> tuple[float, float]:
    """Halve the step around the best value until the peak is a parabola between its neighbours."""
    step = float(scan[1] - scan[0])
    while True:
        step /= 2
        inside = [
            value for value in (best, best - step, best + step) if scan[0] <= value <= scan[-1]
        ]
        best = max(inside, key=score)
        if step <= finest:
            return best, step


@dataclass(frozen=True)
class _Trial:
    """Patches focused with one value of the parameter after another."""

    focuser: Focuser
    parameter: Parameter
    workers: Workers

    def optics(self, value: float) -> Optics:
        optics = self.focuser.optics
        return dataclasses.replace(optics, stack=fitted_stack(optics.stack, self.parameter, value))

    def images(self, patches: list[Patch], value: float, noise: bool = False) -> list[Complexes]:
        line, optics = self.focuser.line, self.optics(value)
        if noise:
            pulses = dataclasses.replace(line.pulses, echoes=_Noise(line.pulses.radar))
            line = dataclasses.replace(line, pulses=pulses)

        def focus(patch: Patch) -> Complexes:
            image, scatters = scattered_image(line, patch, optics, self.beam(patch, optics))
            return image * scatters

        return list(self.workers.map(focus, patches))

    def thickness(self, patch: Patch, optics: Optics) -> Floats:
        """Of each medium between the antenna and the middle of a patch."""
        depth = optics.stack.depth_at(np.median(patch.optical_depth))
        return optics.thickness(depth, np.median(self.focuser.line.clearance), depth, 1.0)

    def beam(self, patch: Patch, optics: Optics) -> Beam:
        """The beam that holds the same pulses as it does under the starting model.

        A fixed angle would favour the model that lengthens the aperture.
        """
        start, beam = self.focuser.optics, Beam.of(self.focuser.settings)
        edges = np.array([beam.rear_sine, beam.front_sine])
        media = self.thickness(patch, start), start.indices
        reach, _ = ray_at_angle(start.path, edges, start.antenna_index, *media)
        media = np.tile(self.thickness(patch, optics), (2, 1)), optics.indices
        tangent = solve(optics.path, np.abs(reach), *media)[0][:, 0]
        rear, front = np.copysign(np.minimum(np.sin(np.arctan(tangent)), 0.999), edges).tolist()
        return dataclasses.replace(beam, rear_sine=rear, front_sine=front)

    def edge_phase(self, patch: Patch, value: float) -> float:
        """The two-way phase between the beam's middle and its edge, to first order, rad."""
        optics, wavelength = self.optics(value), self.focuser.line.pulses.radar.wavelength
        parameter = Beam.of(self.focuser.settings).half_width * self.focuser.optics.antenna_index
        spread = (self.thickness(patch, optics) / optics.indices).sum()
        return float(2 * np.pi / wavelength * parameter**2 * spread)

    def refine(self, patches: list[Patch], around: Floats) -> tuple[float, float]:
        """The top of the parabola through three values, and its standard deviation.

        Noise as strong as the background is focused likewise and added many times, at different
        places. If the patches disagree by more than that explains, their scatter counts instead.
        """
        images = [self.images(patches, value) for value in around]
        noises = [self.images(patches, value, noise=True) for value in around]
        scores = np.log([[sharpness(image) for image in row] for row in images])
        noisy = np.array(
            [
                _noisy_scores([row[i] for row in images], [row[i] for row in noises])
                for i in range(len(patches))
            ]
        )
        step, bend = around[1] - around[0], np.maximum(2 * scores[1] - scores[0] - scores[2], 1e-12)
        value = around[1] + step * vertex(*scores.sum(axis=1, keepdims=True))[0]
        # Each patch pulls the top towards its own, by half its slope over the total bend.
        trials = np.maximum(2 * noisy[:, 1] - noisy[:, 0] - noisy[:, 2], 1e-12).sum(axis=0).mean()
        from_noise = step * np.std((noisy[:, 2] - noisy[:, 0]).sum(axis=0) / 2) / trials
        pulls = step * (scores[2] - scores[0]) / 2 - bend * (value - around[1])
        count = len(patches)
        from_scatter = np.sqrt(np.sum(pulls**2) * count / max(count - 1, 1)) / bend.sum()
        return float(value), float(max(from_noise, from_scatter))


def _noisy_scores(images: list[Complexes], noises: list[Complexes]) -> Floats:
    """Log sharpness for value × trial."""
    random, taper = np.random.default_rng(0), taper_of(images[1])
    covered = (taper > 0.5) & (np.abs(noises[1]) > 1e-3 * np.abs(noises[1]).max())
    # For speckle, the mean power is the median over ln 2.
    level = taper * np.median(np.abs(images[1][covered]) / taper[covered]) / np.sqrt(np.log(2))
    if pointedness(images[1]) <= _LEAST_POINTEDNESS:  # crowded scatterers are each other's noise
        level = np.sqrt(nearby_power(images[1]) / 2)
    spectra = [np.fft.fft2(noise) / np.sqrt(np.mean(np.abs(noises[1]) ** 2)) for noise in noises]
    scores = np.empty((len(images), _TRIALS))
    for trial in range(_TRIALS):
        # New phases, the same for all values, make new noise that refocuses in the same way.
        phases = np.exp(2j * np.pi * random.random(taper.shape))
        for number, (image, spectrum) in enumerate(zip(images, spectra, strict=True)):
            scores[number, trial] = np.log(
                sharpness(image + level * np.fft.ifft2(spectrum * phases))
            )
    return scores


@dataclass(frozen=True)
class _Noise:
    radar: Radar

    def read(self, start: int, stop: int) -> Samples:
        width = self.radar.sample_count * (2 if self.radar.is_complex else 1)
        samples = np.array(
            [
                np.random.default_rng(pulse).standard_normal(width, np.float32)
                for pulse in range(start, stop)
            ]
        )
        return samples.view(np.complex64) if self.radar.is_complex else samples
