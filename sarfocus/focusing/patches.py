"""Small patches of image that hold scatterers, and how sharp they are under a model of the ice.

`choose_patches` finds them, and a `Trial` focuses them again for each value that `fitting` tries.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter1d

from sarfocus.errors import SarfocusError
from sarfocus.focusing.block import cut_blocks
from sarfocus.focusing.fast.driver import back_project
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Axis, Beam, Optics, image_bandwidths, record_depths
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, Samples, between, vertex
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.line import Line
from sarfocus.pulses import Radar
from sarfocus.refraction.paths import ray_at_angle, solve
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings

Parameter = Literal["ice_index", "firn_thickness"]

LEAST_POINTEDNESS = 1.8  # above this, a patch holds separate points; a lone one has about 3

_COLUMNS, _ROWS = 256, 32  # of a patch that is chosen automatically
_MOST_PATCHES = 6
_NEARBY = 41  # columns over which the power close to a pixel is averaged
_SURFACE_CELLS = 6  # range cells that the surface echo or the direct wave may fill
_LARGEST_GIVEN = 300_000  # pixels; a larger region is searched for patches
_SEARCHED_COLUMNS = 8192  # at most; a longer line is sampled
_OVERSAMPLING = 1.8  # of the image; a sum of |image|⁴ must not depend on where the samples fall
_MIRROR_BAND = 0.03  # cycles per column that are removed as specular: a tenth of the half beam
_FAINTEST = 1e-4  # scattered energy over all energy; less is the residue of a specular layer
_NOISE_DRAWS = 64  # from which the effect of noise on the fit is estimated


class Patch(NamedTuple):
    """A piece of image. Its rows are fixed in delay, so every model images the same echoes."""

    columns: Axis
    optical_depth: Floats  # of the rows, m

    @property
    def middle(self) -> float:
        return (self.columns.start + self.columns.end) / 2

    def bounds(self, stack: Stack) -> tuple[float, float, float, float]:
        """Return the patch's start, end, top and bottom under a model of the ice, m."""
        top, bottom = stack.at(self.middle).depth_at(self.optical_depth[[0, -1]]).tolist()
        return self.columns.start, self.columns.end, top, bottom


@dataclass(frozen=True)
class Trial:
    """A way to focus patches with one value of the fitted parameter after another."""

    focuser: Focuser
    parameter: Parameter
    workers: Workers

    def optics(self, value: float) -> Optics:
        optics = self.focuser.optics
        stack = fitted_stack(optics.stack, self.focuser.settings, self.parameter, value)
        return dataclasses.replace(optics, stack=stack)

    def images(self, patches: list[Patch], value: float, noise: bool = False) -> list[Complexes]:
        """Return each patch's image under a value, or with `noise` that of white noise."""
        line, optics = self.focuser.line, self.optics(value)
        if noise:
            pulses = dataclasses.replace(line.pulses, echoes=_Noise(line.pulses.radar))
            line = dataclasses.replace(line, pulses=pulses)

        def focus(patch: Patch) -> Complexes:
            image, scatters = _scattered_image(line, patch, optics, self._beam(patch, optics))
            return image * scatters

        return list(self.workers.map(focus, patches))

    def edge_phase(self, patch: Patch, value: float) -> float:
        """Return the two-way phase between the beam's middle and its edge, to first order, rad."""
        optics, wavelength = self.optics(value), self.focuser.line.pulses.radar.wavelength
        parameter = self.focuser.beam.half_width * self.focuser.optics.antenna_index
        spread = (self._thickness(patch, optics) / optics.indices).sum()
        return float(2 * np.pi / wavelength * parameter**2 * spread)

    def refine(self, patches: list[Patch], around: Floats) -> tuple[float, float]:
        """Return the sharpest value, by a parabola through three, and its standard deviation.

        Noise as strong as the background is focused likewise and added many times, with new phases.
        If the patches disagree by more than that explains, their scatter counts instead.
        """
        images = [self.images(patches, value) for value in around]
        noises = [self.images(patches, value, noise=True) for value in around]
        scores = np.log([[sharpness(image) for image in row] for row in images])
        by_patch = zip(*images, strict=True), zip(*noises, strict=True)
        noisy = np.array(list(map(_noisy_scores, *by_patch)))
        step, bend = around[1] - around[0], np.maximum(2 * scores[1] - scores[0] - scores[2], 1e-12)
        value = around[1] + step * vertex(*scores.sum(axis=1, keepdims=True))[0]
        # Each patch pulls the top towards its own, by half its slope over the total bend.
        noisy_bend = (
            np.maximum(2 * noisy[:, 1] - noisy[:, 0] - noisy[:, 2], 1e-12).sum(axis=0).mean()
        )
        from_noise = step * np.std((noisy[:, 2] - noisy[:, 0]).sum(axis=0) / 2) / noisy_bend
        pulls = step * (scores[2] - scores[0]) / 2 - bend * (value - around[1])
        count = len(patches)
        from_scatter = np.sqrt(np.sum(pulls**2) * count / max(count - 1, 1)) / bend.sum()
        return float(value), float(max(from_noise, from_scatter))

    def _thickness(self, patch: Patch, optics: Optics) -> Floats:
        """Return the thickness, m, of each medium between the antenna and a patch's middle."""
        optics = optics.at(patch.middle)
        depth = optics.stack.depth_at(np.median(patch.optical_depth))
        return optics.thickness(depth, np.median(self.focuser.line.clearance), depth, 1.0)

    def _beam(self, patch: Patch, optics: Optics) -> Beam:
        """Return the beam that holds the same pulses as it does under the starting model.

        A fixed angle would favour the model that lengthens the aperture.
        """
        start, beam = self.focuser.optics, self.focuser.beam
        edges = np.array([beam.rear_sine, beam.front_sine])
        media = self._thickness(patch, start), start.indices
        reach, _ = ray_at_angle(start.path, edges, start.antenna_index, *media)
        media = np.tile(self._thickness(patch, optics), (2, 1)), optics.indices
        tangent = solve(optics.path, np.abs(reach), *media)[0][:, 0]
        rear, front = np.copysign(np.minimum(np.sin(np.arctan(tangent)), 0.999), edges).tolist()
        return dataclasses.replace(beam, rear_sine=rear, front_sine=front)


def choose_patches(focuser: Focuser, workers: Workers) -> list[Patch]:
    """Return the region that the settings give if it is small, or else its best patches."""
    line, optics, settings, grid = focuser.line, focuser.optics, focuser.settings, focuser.grid
    beam, radar = focuser.beam, line.pulses.radar
    along_band, depth_band = image_bandwidths(radar, beam, optics)
    first, last = grid.distance.start, grid.distance.end
    columns = Axis.spanning(first, last, 1 / (_OVERSAMPLING * along_band))
    step = optics.stack.indices.max() / (_OVERSAMPLING * depth_band)
    stack = optics.stack.at((first + last) / 2)
    top, bottom = stack.optical_depth((settings.depth or record_depths(line, optics))[:2])
    clear = _SURFACE_CELLS * SPEED_OF_LIGHT / (2 * radar.bandwidth)
    optical = np.arange(max(top, clear), bottom, step)
    if min(columns.count, len(optical)) < 8:
        raise SarfocusError(
            "the region is too small to fit, or too shallow; widen --along or --depth"
        )
    if settings.along and settings.depth and columns.count * len(optical) <= _LARGEST_GIVEN:
        return [Patch(columns, optical)]

    # Strips overlap by half, since each is tapered. On a long line they are a sample of it.
    length = min(columns.count, 4 * _COLUMNS)
    needed = int(np.ceil(2 * (columns.count - length) / length)) + 1
    count = min(needed, 2 * _SEARCHED_COLUMNS // length)
    starts = np.linspace(0, columns.count - length, count).astype(int).tolist()

    def search(start: int) -> list[tuple[float, int, int]]:
        strip = Patch(columns.part(start, start + length), optical)
        power = np.abs(_scattered_image(line, strip, optics, beam)[0]) ** 2
        return [(score, start + column, row) for score, column, row in _bright_spots(power)]

    patches: list[Patch] = []
    spots: list[tuple[int, int]] = []
    found = [spot for strip in workers.map(search, starts) for spot in strip]
    for _, column, row in sorted(found, reverse=True):
        if all(abs(column - c) > _COLUMNS // 2 or abs(row - r) > _ROWS // 2 for c, r in spots):
            spots.append((column, row))
            # A patch stays centred on its spot, even past the end of the line or the record.
            rows = optical[row] + step * np.arange(-_ROWS // 2, _ROWS // 2)
            around = columns.part(column - _COLUMNS // 2, column + _COLUMNS // 2)
            patches.append(Patch(around, rows[between(rows, (clear, np.inf))]))
    return patches[:_MOST_PATCHES]


def fitted_stack(stack: Stack, settings: Settings, parameter: Parameter, value: float) -> Stack:
    """Return the firn and ice with one parameter set to a value."""
    if parameter == "firn_thickness":
        return Stack.of([(value, stack.layers[0][1]), *stack.layers[1:]], stack.ice_index)
    layers = stack.layers
    if settings.firn_air_content is not None:
        # The air content stays as given if each layer keeps its density.
        ratio = (value - 1) / (stack.ice_index - 1)
        layers = tuple((thickness, 1 + ratio * (index - 1)) for thickness, index in layers)
    return dataclasses.replace(stack, layers=layers, ice_index=value)


def sharpness(image: Complexes) -> float:
    """Return mean |image|⁴ over the square of mean |image|², relative to that of noise."""
    power = image.real**2 + image.imag**2
    spread = np.prod([np.mean(_taper(n) ** 4) / np.mean(_taper(n) ** 2) ** 2 for n in image.shape])
    return float(np.mean(power**2) / (2 * spread * np.mean(power) ** 2)) if power.any() else 1.0


def pointedness(image: Complexes) -> float:
    """Return the sharpness against the power close by, about 1 for speckle of any outline."""
    power = image.real**2 + image.imag**2
    return float(np.sum(power**2) / (2 * np.sum(_nearby_power(image) ** 2))) if power.any() else 1.0


def _scattered_image(
    line: Line, patch: Patch, optics: Optics, beam: Beam
) -> tuple[Complexes, bool]:
    """Return a patch without its specular layers, and whether more than their residue is left.

    Specular layers are sharp under any model, and would hide the scatterers that are not.
    """
    depths = optics.stack.at(patch.middle).depth_at(patch.optical_depth)
    sums = back_project(cut_blocks(line, patch.columns, depths, optics, beam)[0])
    # The noise is kept level, so that nothing flares up where the data end.
    image = sums.echo.T / np.sqrt(np.maximum(sums.weight.T, 1.0))
    # Spreading is made good, so that the shallowest scatterer does not decide alone.
    spreading = patch.optical_depth + max(float(np.median(line.clearance)), 0.0)
    image = image * (spreading / spreading[-1]) ** 1.5
    # Layers lie roughly parallel to the surface, so follow that and not the aircraft.
    wavenumber = line.pulses.radar.wavenumber
    image = image * _patch_taper(image) * np.exp(-1j * wavenumber * patch.optical_depth)
    image[line.in_gap(patch.columns.values)] = 0
    offset = np.abs(np.fft.fftfreq(len(image))) / _MIRROR_BAND
    gain = np.sin(np.pi / 2 * np.clip(offset - 1, 0, 1)) ** 2
    scattered = np.fft.ifft(np.fft.fft(image, axis=0) * gain[:, None], axis=0)
    kept, whole = np.vdot(scattered, scattered).real, np.vdot(image, image).real
    return scattered, bool(kept > _FAINTEST * whole)


def _bright_spots(power: Floats) -> list[tuple[float, int, int]]:
    """Return (score, column, row) of the spots that outshine both their rows and their columns."""
    floor = 1e-6 * power.max() + 1e-300
    # The starting model may be wrong enough to smear a scatterer along the track.
    smeared = uniform_filter1d(power, 9, axis=0)
    background = np.median(smeared, axis=0) + floor
    # A rough bed is bright but is speckle under any model; it continues on both sides of a spot.
    nearby = maximum_filter(uniform_filter1d(power, 33, axis=0), (1, _ROWS))
    half = _COLUMNS // 2
    beside = np.minimum(np.roll(nearby, half, axis=0), np.roll(nearby, -half, axis=0))
    score = smeared / (background + beside)
    # The sidelobes of a far brighter spot do not count.
    score *= smeared > 0.03 * maximum_filter(smeared, (2 * _COLUMNS, 4 * _ROWS))
    column, row = np.nonzero((score > 0) & (score == maximum_filter(score, (half, _ROWS // 2))))
    best = np.argsort(score[column, row])[-_MOST_PATCHES:]
    return [(float(score[column[i], row[i]]), int(column[i]), int(row[i])) for i in best]


def _nearby_power(image: Complexes) -> Floats:
    power: Floats = uniform_filter1d(np.abs(image) ** 2, _NEARBY, axis=0).clip(0)
    return power


def _patch_taper(image: Complexes) -> Floats:
    return np.outer(_taper(len(image)), _taper(image.shape[1]))


def _taper(count: int) -> Floats:
    """Return a taper over the outer quarters, so that echoes enter and leave a patch smoothly."""
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    taper: Floats = np.sin(np.pi / 2 * np.minimum(edge / min(count / 4, 64), 1)) ** 2
    return taper


def _noisy_scores(images: Sequence[Complexes], noises: Sequence[Complexes]) -> Floats:
    """Return one patch's log sharpness as value × draw, with fresh noise added in each draw."""
    random, taper = np.random.default_rng(0), _patch_taper(images[1])
    covered = (taper > 0.5) & (np.abs(noises[1]) > 1e-3 * np.abs(noises[1]).max())
    # For speckle, the mean power is the median over ln 2.
    level = taper * np.median(np.abs(images[1][covered]) / taper[covered]) / np.sqrt(np.log(2))
    if pointedness(images[1]) <= LEAST_POINTEDNESS:  # crowded scatterers are each other's noise
        level = np.sqrt(_nearby_power(images[1]) / 2)
    spectra = [np.fft.fft2(noise) / np.sqrt(np.mean(np.abs(noises[1]) ** 2)) for noise in noises]
    scores = np.empty((len(images), _NOISE_DRAWS))
    for draw in range(_NOISE_DRAWS):
        # New phases, the same for all values, make new noise that refocuses in the same way.
        phases = np.exp(2j * np.pi * random.random(taper.shape))
        for number, (image, spectrum) in enumerate(zip(images, spectra, strict=True)):
            noisy = image + level * np.fft.ifft2(spectrum * phases)
            scores[number, draw] = np.log(sharpness(noisy))
    return scores


@dataclass(frozen=True)
class _Noise:
    """A source of white noise in place of echoes, which is the same whenever a pulse is read."""

    radar: Radar

    def read(self, start: int, stop: int) -> Samples:
        width = self.radar.sample_count * (2 if self.radar.is_complex else 1)
        generators = map(np.random.default_rng, range(start, stop))
        samples = np.array([each.standard_normal(width, np.float32) for each in generators])
        return samples.view(np.complex64) if self.radar.is_complex else samples
