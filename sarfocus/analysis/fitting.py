"""The ice index, or firn thickness, that focuses scatterers most sharply."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sarfocus.analysis.patches import Patch, choose_patches, scattered_image, sharpness, taper_of
from sarfocus.arrays import Complexes, Floats, Samples, vertex
from sarfocus.errors import SarfocusError
from sarfocus.focusing.beam import Beam
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.optics import Optics
from sarfocus.pulses import Radar
from sarfocus.refraction.stack import Stack
from sarfocus.workers import Workers

Parameter = Literal["ice_index", "firn_thickness"]

CONFIDENCE = 0.95
_COVERAGE_FACTOR = 1.96
_SCAN_STEPS = 13
_MOST_USED = 4  # patches
_TRIALS = 64
_LEAST_SHARPNESS = 1.5  # noise is 1
_MODEL_PHASE = 0.02  # rad at the beam's edge: finer than this, the ray model is not to be trusted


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


def fit_parameter(
    focuser: Focuser, parameter: Parameter, limits: tuple[float, float] | None, workers: Workers
) -> Fit:
    """Scan the range coarsely on several patches, then refine on those that respond."""
    scan = np.linspace(*_limits(focuser.optics.stack, parameter, limits), _SCAN_STEPS)
    trial = _Trial(focuser, parameter, workers)
    patches = choose_patches(focuser, workers)
    if not patches:
        raise SarfocusError("the region is too small to fit; widen --along or --depth")
    curves = np.array(
        [[sharpness(image) for image in trial.images(patches, value)] for value in scan]
    ).T

    # Speckle and noise wander by chance. A scatterer must lose a good part of the sharpness that
    # the phase errors at the range's ends would cost it.
    phase = np.array([trial.edge_phase(patch, scan[0], scan[-1]) for patch in patches])
    needed = 1.03 + 0.8 * np.minimum(phase / 16, 1) ** 2
    gain = curves.max(axis=1) / curves.min(axis=1)
    responds = (gain > needed) & (curves.max(axis=1) > _LEAST_SHARPNESS)
    strongest = np.argsort(-gain * responds)[:_MOST_USED]
    used = [i for i in strongest if responds[i] and gain[i] > np.sqrt(gain[strongest[0]])]
    patches = [patches[i] for i in used] or patches
    curve = np.log(curves[used] if used else curves).mean(axis=0)
    scores = dict(zip(scan.tolist(), curve.tolist(), strict=True))

    def score(value: float) -> float:
        if value not in scores:
            scores[value] = float(
                np.mean([np.log(sharpness(i)) for i in trial.images(patches, value)])
            )
        return scores[value]

    def result(value: float | None, uncertainty: float | None, reason: str | None) -> Fit:
        tried = np.array(sorted(scores))
        stack = fitted_stack(focuser.optics.stack, parameter, value or float(np.median(scan)))
        regions = tuple(
            (
                patch.columns.start,
                patch.columns.end,
                *stack.depth_at(patch.optical_depth[[0, -1]]).tolist(),
            )
            for patch in patches
        )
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

    phase_rate = float(phase[used].max() / np.ptp(scan))  # rad for each unit of the parameter
    best, step = _climb(score, scan, float(scan[curve.argmax()]), 0.7 / phase_rate)
    around = np.array([best - step, best, best + step])
    if around[0] < scan[0] - 1e-9 or around[-1] > scan[-1] + 1e-9:
        return result(None, None, "the sharpest image is at the edge of the range; widen --range")
    value, spread = trial.refine(patches, around)
    uncertainty = float(_COVERAGE_FACTOR * np.hypot(spread, _MODEL_PHASE / phase_rate))
    if not scan[0] < value - uncertainty < value + uncertainty < scan[-1]:
        reason = "its uncertainty reaches the edge of the range; widen --range or --aperture"
        return result(None, None, reason)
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
        line, beam = self.focuser.line, Beam.of(self.focuser.settings)
        if noise:
            pulses = dataclasses.replace(line.pulses, echoes=_Noise(line.pulses.radar))
            line = dataclasses.replace(line, pulses=pulses)

        def focus(patch: Patch) -> Complexes:
            image, scatters = scattered_image(line, patch, self.optics(value), beam)
            return image * scatters

        return list(self.workers.map(focus, patches))

    def edge_phase(self, patch: Patch, low: float, high: float) -> float:
        """By how much two values disagree on the phase at the beam's edge, rad."""
        line, beam = self.focuser.line, Beam.of(self.focuser.settings)
        height, optical = float(np.median(line.clearance)), float(np.median(patch.optical_depth))
        parameter = beam.half_width * self.focuser.optics.antenna_index
        spreads = [
            (stack.crossed(max(height, 0.0), stack.depth_at(optical)) / stack.indices).sum()
            for stack in (self.optics(low).stack, self.optics(high).stack)
        ]
        return float(
            max(2 * np.pi / line.pulses.radar.wavelength * parameter**2 * np.ptp(spreads), 1e-6)
        )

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
    scale = np.median(np.abs(images[1][covered])) / np.median(np.abs(noises[1][covered]))
    spectra = [np.fft.fft2(scale * noise) / np.sqrt(np.mean(taper**2)) for noise in noises]
    scores = np.empty((len(images), _TRIALS))
    for trial in range(_TRIALS):
        # New phases, the same for all values, make new noise that refocuses in the same way.
        phases = np.exp(2j * np.pi * random.random(taper.shape))
        for number, (image, spectrum) in enumerate(zip(images, spectra, strict=True)):
            scores[number, trial] = np.log(
                sharpness(image + taper * np.fft.ifft2(spectrum * phases))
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
