"""Dips from phase. Along a row, a layer's phase turns at 4π/λ times its ray's parameter.

So the spectrum of a short frame has a line at each layer's dip. Spectra are averaged along the
layer that each line implies, and the strongest line counts if it stands clear of those beside it.
A rough bed or a point answers at every angle, and has none that does.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import solveh_banded
from scipy.ndimage import convolve1d

from sarfocus.focusing.geometry import Beam
from sarfocus.numerics import Booleans, Complexes, Floats, Integers, running_maximum
from sarfocus.numerics.compiling import compiled, helper
from sarfocus.product import Product
from sarfocus.refraction.stack import Stack

# JOINED stratigraphy.field
# From dips that were measured here and there to a dip at every pixel, with its confidence.

FIELD_HALO = 6  # frames on either side that a pixel's dip depends on

# The say of the frames before and after, in the dip and in the regional dip.
_SIDEWAYS, _WIDELY = np.array([0.015, 0.04, 1, 0.04, 0.015]), np.ones(7) / 7
_LEVEL = 1e-7  # the say of a dip of zero, which decides where nothing was measured
_STIFFNESS, _REGIONAL = 0.35, 4.0  # range cells over which measured dips are averaged
_ODD = 0.05  # a change of slope from the regional one, which only a clear echo can vouch for
_ASTRAY = 0.02  # a change of slope from a measured one, at which confidence is halved
_MOST_CONFIDENCE = 0.99


class Dips(NamedTuple):
    """Frame × row. A frame is a short stretch of the line."""

    slope: Floats  # the tangent of the dip
    confidence: Floats  # from 0 to 1

    def at(self, frames: Floats) -> "Dips":
        """Between the frames, which are given by number."""
        before = np.clip(frames.astype(int), 0, len(self.slope) - 1)
        after = np.minimum(before + 1, len(self.slope) - 1)
        share = np.clip(frames - before, 0, 1).astype(np.float32)[:, None]
        return Dips(*(each[before] + share * (each[after] - each[before]) for each in self))


def filled(measured: Dips, cell: float) -> Dips:
    """The dip runs straight from one layer to the next beneath it. `cell` is in rows."""
    slope, weight = measured
    regional = _smoothed(slope, weight**2, _REGIONAL * cell, _WIDELY)
    # Noise gives a clear echo now and then, but hardly in frame after frame.
    lasting = convolve1d(running_maximum(weight, round(3 * cell)), _WIDELY, axis=0, mode="nearest")
    weight = weight / (1 + (1 - np.minimum(weight, lasting)) * ((slope - regional) / _ODD) ** 4)
    field = _smoothed(slope, weight**2, _STIFFNESS * cell, _SIDEWAYS)
    confidence = _MOST_CONFIDENCE * weight / (1 + ((slope - field) / _ASTRAY) ** 4)
    return Dips(field, running_maximum(confidence.astype(np.float32), max(round(cell / 2), 1)))


def _smoothed(slope: Floats, weight: Floats, rows: float, sideways: Floats) -> Floats:
    """The least weighted misfit, plus rows² times the squared steps from row to row."""
    total, weight = (
        convolve1d(each.astype(float), sideways, axis=0, mode="constant")
        for each in (weight * slope, weight)
    )
    link = np.full(slope.size, rows**2)
    link[:: slope.shape[1]] = 0  # each frame is solved apart, though all in one system
    bands = np.array([-link, weight.ravel() + _LEVEL + link + np.roll(link, -1)])
    return np.asarray(solveh_banded(bands, total.ravel()).reshape(slope.shape), np.float32)


# JOINED stratigraphy.rays
# The rays by which an image hears its layers.
#
# A layer is a specular reflector. At dip α it answers only the ray that meets it squarely, whose
# parameter is p = n·sin α in every medium. It is positive where the layer deepens along the line.

LEAST_WEIGHT = 0.03  # of the beam's window, under which a ray is not heard
WIDEST_BAND = 0.4  # of the carrier; past that, power tells a dip as well as phase does

_GRAZING = 0.02  # the least squared cosine that a ray is given


def frame_length(wavelength: float, cell: float) -> float:
    """Of track, to sum with phase, from the wavelength and the range cell in the ice, m.

    A longer frame has less noise, but folds and range walk blur it.
    """
    return min(48 * wavelength, 9 * cell)


def index_at(stack: Stack, depth: Floats) -> Floats:
    """Just beneath each depth."""
    return np.asarray(stack.indices[stack.medium_at(depth + 1e-9)])


def beam_weight(product: Product, parameter: Floats, surface_slope: Floats | float = 0.0) -> Floats:
    """A layer that deepens forward is heard looking back."""
    return Beam.of(product.settings).weight(surface_slope - parameter / product.antenna_index)


def heard_parameters(product: Product) -> tuple[float, float]:
    """The least and the greatest, under a level surface."""
    beam = Beam.of(product.settings)
    parameter = -product.antenna_index * np.linspace(beam.front_sine, beam.rear_sine, 2001)
    heard = parameter[beam_weight(product, parameter) >= LEAST_WEIGHT]
    return float(heard[0]), float(heard[-1])


def antenna_offset(stack: Stack, height: float, depth: Floats, parameter: Floats) -> Floats:
    """How far ahead of a pixel the antenna is that hears it, as row × parameter, m."""
    tangent = parameter / (stack.indices[:, None] * _cosines(stack, parameter))
    return np.asarray(stack.crossed(height, depth) @ tangent)


def track_per_ray(stack: Stack, height: float, depth: Floats, parameter: Floats) -> Floats:
    """The offset's derivative, m. Noise and a layer's power in an image both grow with it."""
    growth = 1 / (stack.indices[:, None] * _cosines(stack, parameter) ** 3)
    return np.maximum(stack.crossed(height, depth) @ growth, 1e-3)


def weighted_track(product: Product, height: float, places: Floats) -> Floats:
    """The track, by the beam's weight, that the sums at some distances were divided by, m.

    As place × row. There is less of it near the line's ends.
    """
    parameter = np.linspace(*heard_parameters(product), 101)
    offset = antenna_offset(product.stack.at(np.median(places)), height, product.depth, parameter)
    weight = beam_weight(product, (parameter[1:] + parameter[:-1]) / 2)
    total = np.pad(np.cumsum(np.diff(offset) * weight, axis=1), [(0, 0), (1, 0)])
    ends = np.array([0, product.attributes.get("line_length", np.inf)])[:, None] - places
    behind, ahead = np.stack([np.interp(ends, *row) for row in zip(offset, total, strict=True)], -1)
    return np.asarray(np.maximum(ahead - behind, 1e-3), np.float32)


def _cosines(stack: Stack, parameter: Floats) -> Floats:
    """Medium × parameter."""
    return np.asarray(np.sqrt(np.maximum(1 - (parameter / stack.indices[:, None]) ** 2, _GRAZING)))


# JOINED stratigraphy.spectra

SPECTRA_HALO = 3  # frames on either side that a measured dip depends on

_PADDING = 2  # bins to each that a frame resolves
_RESPONSE = np.array([0.03, 0.25, 0.72, 1, 0.72, 0.25, 0.03])  # of a Hann frame, in power
_ALONG = np.array([0.6, 1, 1, 1, 0.6], np.float32)  # weights of the frames that are averaged
_FASTEST_DRIFT = 4  # bins from one frame to the next, as a fold turns
_NEAR, _FAR = 3 * _PADDING, 9 * _PADDING  # bins from a line, between which its background lies
_CHANCE, _CERTAIN = 3.6, 7.0  # a line's power over its background
_LEAST_SIDE = 0.12  # of a line's power on one side of its frame, over that on the other
_MULTIPLE_CELLS = 2.5


def dips_from_phase(product: Product, image: Complexes, columns: Integers, half: int) -> Dips:
    """`image` holds some columns, which may pass the line's ends. Frames are `2 * half` long.

    The first frame is centred on its column `half`, and the others follow at that spacing.
    """
    length, step = 2 * half, product.column_step
    middles = columns[half:-half:half].clip(0, len(product.distance) - 1)
    unit = product.wavelength / (2 * _PADDING * length * step)  # of the parameter, in each bin
    least, most = heard_parameters(product)
    bins = np.arange(int(least / unit) - _PADDING, int(most / unit) + _PADDING + 1)
    bins = bins[np.abs(bins - bins.mean()) < _PADDING * half]  # each but once
    parameter = unit * bins

    taper = np.hanning(length + 1).astype(np.float32)[:-1]
    power = np.empty((len(middles), image.shape[1], len(bins)), np.float32)
    for frame in range(len(middles)):
        piece = image[frame * half : frame * half + length].T * taper
        spectrum = scipy.fft.fft(piece, _PADDING * length)[:, -bins % (_PADDING * length)]
        power[frame] = spectrum.real**2 + spectrum.imag**2
    height = float(np.median(np.nan_to_num(product.height[middles])))
    stack = product.stack.at(np.median(product.distance[middles]))
    power /= track_per_ray(stack, height, product.depth, parameter).astype(np.float32)
    weight = beam_weight(product, parameter, surface_slope(product, middles, half)[:, None])
    heard = weight >= LEAST_WEIGHT
    power *= (heard / _noise_passed(product, weight, bins)).astype(np.float32)[:, None]
    allowed = heard[:, None] & _is_layer(product, power, middles, half, parameter)

    sine = np.clip(parameter / product.settings.ice_index, -0.9, 0.9)
    fall = sine / np.sqrt(1 - sine**2) * half * step / product.row_step
    lags = np.arange(len(_ALONG)) - len(_ALONG) // 2
    place, strength = np.zeros((2, *power.shape[:2]), np.float32)
    room = np.zeros((len(lags) + 1, len(bins) + 2 * lags[-1] * _FASTEST_DRIFT), np.float32)
    shifts = np.rint(lags[:, None] * fall).astype(np.int64)
    _find_lines(power, heard, allowed, shifts, _ALONG, room, place, strength)

    index = index_at(product.stack_in(middles[:, None]), product.depth)
    sine = (parameter[0] + unit * place) / index
    confidence = np.clip((strength - _CHANCE) / (_CERTAIN - _CHANCE), 0, 1) * (np.abs(sine) < 0.9)
    return Dips(np.tan(np.arcsin(sine.clip(-0.9, 0.9))), confidence)


def _noise_passed(product: Product, weight: Floats, bins: Integers) -> Floats:
    """At the beam's edge, the frame's own response and the radar's band both blur its window."""
    share = product.attributes["bandwidth"] / product.attributes["carrier_frequency"]
    kernel = np.convolve(_RESPONSE, np.ones(2 * round(share / 2 * np.abs(bins).max()) + 1))
    passed = convolve1d(weight**2, kernel / kernel.sum(), mode="constant")
    return np.asarray(np.maximum(np.maximum(passed, weight**2), LEAST_WEIGHT**2))


def surface_slope(product: Product, columns: Integers, reach: int) -> Floats:
    return _slope(product, product.column("surface_elevation"), columns, reach)


def _slope(product: Product, values: Floats, columns: Integers, reach: int) -> Floats:
    ends = np.clip(columns + np.array([[-reach], [reach]]), 0, len(values) - 1)
    rise, run = (np.diff(each[ends], axis=0)[0] for each in (values, product.distance))
    return np.asarray(np.nan_to_num(rise / run))


def _is_layer(
    product: Product, power: Floats, middles: Integers, half: int, parameter: Floats
) -> Booleans:
    """Frame × row × bin: false for what looks like a layer, and is known not to be one."""
    height = float(np.median(np.nan_to_num(product.height[middles])))
    # Each end of the line draws an arc from every bright reflector, along the ray from there.
    stack = product.stack.at(np.median(product.distance[middles]))
    offset = antenna_offset(stack, height, product.depth, parameter)
    place, margin = product.distance[middles, None, None], 1.5 * half * product.column_step
    length = product.attributes.get("line_length", np.inf)
    allowed: Booleans = (offset > margin - place) & (offset < length - margin - place)
    if height > 0:  # the surface's multiples rise and fall with the aircraft
        optical = product.stack_in(middles[:, None]).optical_depth(product.depth)
        cell = product.range_cell * product.settings.ice_index
        climb = _slope(product, product.height, middles, half)[:, None]
        for bounces in (1, 2):
            away = np.abs(optical - bounces * product.height[middles, None]) / cell
            apart = np.abs(parameter - bounces * climb) / (parameter[1] - parameter[0])
            if not _shows(power, away, apart.argmin(axis=1)):
                break  # and nor does the next, which is far weaker
            frames, rows = np.nonzero(away < _MULTIPLE_CELLS)
            allowed[frames, rows] &= apart[frames] >= _NEAR
    return allowed


def _shows(power: Floats, away: Floats, bins: Integers) -> bool:
    """Whether most frames have an echo in their bin, which peaks where it is 0 cells `away`."""
    frames = np.arange(len(power))
    own, usual = power[frames, :, bins], np.median(power[frames, away.argmin(axis=1)], axis=1)
    on, beside = (own.max(axis=1, where=away < cells, initial=0) for cells in (0.5, 1.2))
    return bool(np.sum((on >= beside) & (on > _CHANCE * usual)) > 0.5 * np.sum(usual > 0))


@compiled
def _find_lines(
    power: Floats,
    heard: Booleans,
    allowed: Booleans,
    shifts: Integers,
    along: Floats,
    room: Floats,
    place: Floats,
    strength: Floats,
) -> None:
    """For each frame and row: the strongest line's bin, and its power over its background."""
    frames, rows, count = power.shape
    middle, spare, mean = len(along) // 2, (room.shape[1] - count) // 2, room[len(along)]
    for frame in range(frames):
        for row in range(rows):
            for lag in range(len(along)):
                other = frame + lag - middle
                weight = along[lag] if 0 <= other < frames else np.float32(0)
                spectra = power[min(max(other, 0), frames - 1)]
                for k in range(count):
                    on_layer = min(max(row + shifts[lag, k], 0), rows - 1)
                    room[lag, spare + k] = weight * spectra[on_layer, k]

            best = np.float32(0)
            for drift in range(-_FASTEST_DRIFT, _FASTEST_DRIFT + 1, 2):
                mean[:] = 0
                for lag in range(len(along)):
                    moved = room[lag, spare + (lag - middle) * drift :]
                    for k in range(count):
                        mean[k] += moved[k]
                peak = 0
                for k in range(1, count - 1):
                    if mean[k] > best and allowed[frame, row, k]:
                        best, peak = mean[k], k
                if peak:
                    place[frame, row], strength[frame, row] = _line(mean, heard[frame], peak)
                    strength[frame, row] *= _is_even(room, middle, spare + peak, drift)


@helper
def _is_even(room: Floats, middle: int, peak: int, drift: int) -> bool:
    """A steep path that only runs into a bright echo, such as the bed's, has power on one side."""
    before = after = room[middle, peak]
    for lag in range(1, middle + 1):
        before += room[middle - lag, peak - lag * drift]
        after += room[middle + lag, peak + lag * drift]
    return bool(min(before, after) > _LEAST_SIDE * max(before, after))


@helper
def _line(mean: Floats, heard: Booleans, peak: int) -> tuple[float, float]:
    """The brighter side is its background, so that the edge of a broad echo is no line."""
    if mean[peak] < max(mean[peak - 1], mean[peak + 1]) or min(mean[peak - 1], mean[peak + 1]) <= 0:
        return peak, 0.0
    background = 0.0
    for side in (-1, 1):
        total, count = 0.0, 0
        for k in range(peak + side * _NEAR, peak + side * _FAR, side):
            if 0 <= k < len(heard) and heard[k]:
                total, count = total + mean[k], count + 1
        if count > _PADDING:
            background = max(background, total / count)
    before, after = np.log(mean[peak - 1] / mean[peak]), np.log(mean[peak + 1] / mean[peak])
    offset = 0.5 * (before - after) / min(before + after, -1e-9)
    return peak + offset, mean[peak] / background if background > 0 else 0.0
