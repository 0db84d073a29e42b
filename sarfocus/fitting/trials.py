"""Patches focused under trial values of a parameter, and how far noise moves the sharpest."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.fitting.patches import (
    LEAST_POINTEDNESS,
    Patch,
    nearby_power,
    pointedness,
    scattered_image,
    sharpness,
    taper_of,
)
from sarfocus.focusing.beam import Beam
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.optics import Optics
from sarfocus.numerics import Complexes, Floats, Samples, vertex
from sarfocus.numerics.workers import Workers
from sarfocus.refraction.paths import ray_at_angle, solve
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings

Parameter = Literal["ice_index", "firn_thickness"]

_TRIALS = 64


def fitted_stack(stack: Stack, settings: Settings, parameter: Parameter, value: float) -> Stack:
    if parameter == "firn_thickness":
        return Stack.of([(value, stack.layers[0][1]), *stack.layers[1:]], stack.ice_index)
    layers = stack.layers
    if settings.firn_air_content is not None:
        # The air content stays as given if each layer keeps its density.
        ratio = (value - 1) / (stack.ice_index - 1)
        layers = tuple((thickness, 1 + ratio * (index - 1)) for thickness, index in layers)
    return dataclasses.replace(stack, layers=layers, ice_index=value)


@dataclass(frozen=True)
class Trial:
    """Patches focused with one value of the parameter after another."""

    focuser: Focuser
    parameter: Parameter
    workers: Workers

    def optics(self, value: float) -> Optics:
        optics = self.focuser.optics
        stack = fitted_stack(optics.stack, self.focuser.settings, self.parameter, value)
        return dataclasses.replace(optics, stack=stack)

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
        optics = optics.at(patch.middle)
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

        Noise as strong as the background is focused likewise and added many times, with new
        phases. If the patches disagree by more than that explains, their scatter counts instead.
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
    if pointedness(images[1]) <= LEAST_POINTEDNESS:  # crowded scatterers are each other's noise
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
