"""Dips from the echoes' phase, and the field of dips that is filled in between measurements.

A layer is a specular reflector. At dip α it answers only the ray that meets it squarely, whose
parameter is p = n·sin α in every medium, and is positive where the layer deepens along the line.
Along a row, the layer's phase turns at 4πp/λ, so the spectrum of a frame (a short stretch of the
line) has a line at each layer's dip. Spectra are averaged along the layer that each line implies,
and the strongest line counts if it stands clear of those beside it. A rough bed or a point answers
at every angle, and has no such line.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.linalg import solveh_banded
from scipy.ndimage import convolve1d

from sarfocus.focusing.geometry import Beam
from sarfocus.numerics import Booleans, Complexes, Floats, Integers, running_maximum
from sarfocus.numerics.compiling import compiled, helper
from sarfocus.picking.artefacts import BOUNCES, cells_from_multiple
from sarfocus.product import Product

LEAST_WEIGHT = 0.03  # of the beam's window, under which a ray is not heard
SPECTRA_HALO = 3  # frames on either side that a measured dip depends on
FIELD_HALO = 6  # frames on either side that a filled dip depends on

_GRAZING = 0.02  # the least squared cosine that a ray is given
_PADDING = 2  # bins of a spectrum to each that its frame resolves
_RESPONSE = np.array([0.03, 0.25, 0.72, 1, 0.72, 0.25, 0.03])  # of a Hann frame, in power
_ALONG = np.array([0.6, 1, 1, 1, 0.6], np.float32)  # weights of the frames that are averaged
_FASTEST_DRIFT = 4  # bins by which a line moves from one frame to the next, as a fold turns
_NEAR, _FAR = 3 * _PADDING, 9 * _PADDING  # bins from a line, between which its background lies
_CHANCE, _CERTAIN = 3.6, 7.0  # a line's power over its background, for a confidence of 0 and of 1
_LEAST_SIDE = 0.12  # of a line's power on one side of its frame, over that on the other
_MULTIPLE_CELLS = 2.5  # range cells on either side of a multiple, in which its dip is not taken

_SIDEWAYS = np.array([0.015, 0.04, 1, 0.04, 0.015])  # weights of nearby frames in the field
_WIDELY = np.ones(7) / 7  # their weights in the regional dip
_STIFFNESS, _REGIONAL = 0.35, 4.0  # range cells that are averaged in the field, and in the region
_LEVEL = 1e-7  # the weight of a dip of zero, which decides where nothing was measured
_ODD = 0.05  # a change of slope from the regional one, which only a clear echo can vouch for
_ASTRAY = 0.02  # a change of slope from a measured one, at which confidence is halved
_MOST_CONFIDENCE = 0.99


class Dips(NamedTuple):
    """Dips as frame × row, or as column × row."""

    slope: Floats  # the tangent of the dip
    confidence: Floats  # from 0 to 1

    def at(self, frames: Floats) -> "Dips":
        """Return the dips interpolated at some fractional numbers of frames."""
        before = np.clip(frames.astype(int), 0, len(self.slope) - 1)
        after = np.minimum(before + 1, len(self.slope) - 1)
        share = np.clip(frames - before, 0, 1).astype(np.float32)[:, None]
        return Dips(*(each[before] + share * (each[after] - each[before]) for each in self))


def dips_from_phase(product: Product, image: Complexes, columns: Integers, half: int) -> Dips:
    """Return the dips in an `image` of some columns, which may pass the line's ends.

    Frames are `2 * half` columns long and `half` apart, and the first starts with the image.
    """
    length, step = 2 * half, product.column_step
    middles = columns[half:-half:half].clip(0, len(product.distance) - 1)
    unit = product.wavelength / (2 * _PADDING * length * step)  # of the parameter, in each bin
    least, most = heard_parameters(product)
    bins = np.arange(int(least / unit) - _PADDING, int(most / unit) + _PADDING + 1)
    bins = bins[np.abs(bins - bins.mean()) < _PADDING * half]  # No bin may alias onto another.
    parameter = unit * bins

    taper = np.hanning(length + 1).astype(np.float32)[:-1]
    power = np.empty((len(middles), image.shape[1], len(bins)), np.float32)
    for frame in range(len(middles)):
        piece = image[frame * half : frame * half + length].T * taper
        spectrum = scipy.fft.fft(piece, _PADDING * length)[:, -bins % (_PADDING * length)]
        power[frame] = spectrum.real**2 + spectrum.imag**2
    height, place = usual_height(product, middles), product.distance[middles, None, None]
    offset, growth = _antenna_offset(product, np.median(place), height, parameter)
    power /= growth.astype(np.float32)
    weight = beam_weight(product, parameter, surface_slope(product, middles, half)[:, None])
    heard = weight >= LEAST_WEIGHT
    power *= (heard / _noise_passed(product, weight, bins)).astype(np.float32)[:, None]
    # Each end of the line draws an arc from every bright reflector, along the ray from there.
    end, margin = product.attributes.get("line_length", np.inf), 1.5 * half * step
    allowed = heard[:, None] & (offset > margin - place) & (offset < end - margin - place)
    if height > 0:
        _forbid_multiples(product, power, middles, half, parameter, allowed)

    sine = np.clip(parameter / product.settings.ice_index, -0.9, 0.9)
    fall = sine / np.sqrt(1 - sine**2) * half * step / product.row_step
    lags = np.arange(len(_ALONG)) - len(_ALONG) // 2
    line, strength = np.zeros((2, *power.shape[:2]), np.float32)
    scratch = np.zeros((len(lags) + 1, len(bins) + 2 * lags[-1] * _FASTEST_DRIFT), np.float32)
    shifts = np.rint(lags[:, None] * fall).astype(np.int64)
    _find_lines(power, heard, allowed, shifts, scratch, line, strength)

    sine = (parameter[0] + unit * line) / index_at(product, middles)
    confidence = np.clip((strength - _CHANCE) / (_CERTAIN - _CHANCE), 0, 1) * (np.abs(sine) < 0.9)
    return Dips(np.tan(np.arcsin(sine.clip(-0.9, 0.9))), confidence)


def filled(measured: Dips, cell: float) -> Dips:
    """Return a dip in every row, running straight from one layer to the next. `cell` is in rows."""
    slope, weight = measured
    regional = _smoothed(slope, weight**2, _REGIONAL * cell, _WIDELY)
    # Noise gives a clear echo now and then, but hardly in frame after frame.
    lasting = convolve1d(running_maximum(weight, round(3 * cell)), _WIDELY, axis=0, mode="nearest")
    weight = weight / (1 + (1 - np.minimum(weight, lasting)) * ((slope - regional) / _ODD) ** 4)
    field = _smoothed(slope, weight**2, _STIFFNESS * cell, _SIDEWAYS)
    confidence = _MOST_CONFIDENCE * weight / (1 + ((slope - field) / _ASTRAY) ** 4)
    return Dips(field, running_maximum(confidence.astype(np.float32), max(round(cell / 2), 1)))


def index_at(product: Product, columns: Integers) -> Floats:
    """Return the refractive index just beneath each pixel of some columns."""
    stack = product.stack_in(columns[:, None])
    return np.asarray(stack.indices[stack.medium_at(product.depth + 1e-9)])


def usual_height(product: Product, columns: Integers) -> float:
    return float(np.median(np.nan_to_num(product.height[columns])))


def surface_slope(product: Product, columns: Integers, reach: int) -> Floats:
    return _slope(product, product.column("surface_elevation"), columns, reach)


def beam_weight(product: Product, parameter: Floats, tilt: Floats | float = 0.0) -> Floats:
    """Return the beam's weight on a layer's ray, which looks back if the layer deepens forward."""
    return Beam.of(product.settings).weight(tilt - parameter / product.antenna_index)


def heard_parameters(product: Product) -> tuple[float, float]:
    """Return the least and the greatest ray parameter in the beam, under a level surface."""
    beam = Beam.of(product.settings)
    parameter = -product.antenna_index * np.linspace(beam.front_sine, beam.rear_sine, 2001)
    heard = parameter[beam_weight(product, parameter) >= LEAST_WEIGHT]
    return float(heard[0]), float(heard[-1])


def weighted_track(product: Product, height: float, places: Floats) -> Floats:
    """Return the weighted length of track by which focusing divided its sums, as place × row, m.

    There is less of it near the line's ends.
    """
    parameter = np.linspace(*heard_parameters(product), 101)
    offset = _antenna_offset(product, np.median(places), height, parameter)[0]
    weight = beam_weight(product, (parameter[1:] + parameter[:-1]) / 2)
    total = np.pad(np.cumsum(np.diff(offset) * weight, axis=1), [(0, 0), (1, 0)])
    ends = np.array([0, product.attributes.get("line_length", np.inf)])[:, None] - places
    behind, ahead = np.stack([np.interp(ends, *row) for row in zip(offset, total, strict=True)], -1)
    return np.asarray(np.maximum(ahead - behind, 1e-3), np.float32)


def multiple_shows(power: Floats, away: Floats, bins: Integers) -> bool:
    """Return whether most frames have an echo in their bin, which peaks 0 range cells `away`."""
    frames = np.arange(len(power))
    own, usual = power[frames, :, bins], np.median(power[frames, away.argmin(axis=1)], axis=1)
    on, beside = (own.max(axis=1, where=away < cells, initial=0) for cells in (0.5, 1.2))
    return bool(np.sum((on >= beside) & (on > _CHANCE * usual)) > 0.5 * np.sum(usual > 0))


def _antenna_offset(
    product: Product, place: ArrayLike, height: float, parameter: Floats
) -> tuple[Floats, Floats]:
    """Return how far ahead of a pixel the antenna is that hears it, and d/dp of that, m.

    Both are row × parameter. Noise and a layer's power in an image grow with the second.
    """
    stack = product.stack.at(place)
    indices, thickness = stack.indices[:, None], stack.crossed(height, product.depth)
    cosines = np.sqrt(np.maximum(1 - (parameter / indices) ** 2, _GRAZING))
    growth = np.maximum(thickness @ (1 / (indices * cosines**3)), 1e-3)
    return thickness @ (parameter / (indices * cosines)), growth


def _noise_passed(product: Product, weight: Floats, bins: Integers) -> Floats:
    """Return the share of noise in each bin: the beam's window, blurred by the frame and band."""
    share = product.attributes["bandwidth"] / product.attributes["carrier_frequency"]
    kernel = np.convolve(_RESPONSE, np.ones(2 * round(share / 2 * np.abs(bins).max()) + 1))
    passed = convolve1d(weight**2, kernel / kernel.sum(), mode="constant")
    return np.asarray(np.maximum(np.maximum(passed, weight**2), LEAST_WEIGHT**2))


def _slope(product: Product, values: Floats, columns: Integers, reach: int) -> Floats:
    """Return the slope of a value along the line, over `reach` columns either side of some."""
    ends = np.clip(columns + np.array([[-reach], [reach]]), 0, len(values) - 1)
    rise, run = (np.diff(each[ends], axis=0)[0] for each in (values, product.distance))
    return np.asarray(np.nan_to_num(rise / run))


def _forbid_multiples(
    product: Product,
    power: Floats,
    middles: Integers,
    half: int,
    parameter: Floats,
    allowed: Booleans,
) -> None:
    """Clear `allowed` at the surface's multiples, which dip as the aircraft climbs."""
    climb = _slope(product, product.height, middles, half)[:, None]
    for bounces in BOUNCES:
        away = cells_from_multiple(product, middles[:, None], product.depth, bounces)
        apart = np.abs(parameter - bounces * climb) / (parameter[1] - parameter[0])
        if not multiple_shows(power, away, apart.argmin(axis=1)):
            break  # The next multiple is far weaker, and never shows alone.
        frames, rows = np.nonzero(away < _MULTIPLE_CELLS)
        allowed[frames, rows] &= apart[frames] >= _NEAR


def _smoothed(slope: Floats, weight: Floats, rows: float, sideways: Floats) -> Floats:
    """Return the slopes that minimise the weighted misfit plus rows² times their squared steps."""
    total, weight = (
        convolve1d(each.astype(float), sideways, axis=0, mode="constant")
        for each in (weight * slope, weight)
    )
    link = np.full(slope.size, rows**2)
    link[:: slope.shape[1]] = 0  # Each frame is solved apart, though all are in one system.
    bands = np.array([-link, weight.ravel() + _LEVEL + link + np.roll(link, -1)])
    return np.asarray(solveh_banded(bands, total.ravel()).reshape(slope.shape), np.float32)


@compiled
def _find_lines(
    power: Floats,
    heard: Booleans,
    allowed: Booleans,
    shifts: Integers,
    scratch: Floats,
    place: Floats,
    strength: Floats,
) -> None:
    """Fill `place` with the strongest line's bin in each frame and row, and fill its `strength`.

    `shifts` are the rows by which each bin's layer has fallen in each frame that is averaged.
    """
    frames, rows, count = power.shape
    middle, spare, mean = len(_ALONG) // 2, (scratch.shape[1] - count) // 2, scratch[len(_ALONG)]
    for frame in range(frames):
        for row in range(rows):
            for lag in range(len(_ALONG)):
                other = frame + lag - middle
                weight = _ALONG[lag] if 0 <= other < frames else np.float32(0)
                spectra = power[min(max(other, 0), frames - 1)]
                for k in range(count):
                    on_layer = min(max(row + shifts[lag, k], 0), rows - 1)
                    scratch[lag, spare + k] = weight * spectra[on_layer, k]

            best = np.float32(0)
            for drift in range(-_FASTEST_DRIFT, _FASTEST_DRIFT + 1, 2):
                mean[:] = 0
                for lag in range(len(_ALONG)):
                    moved = scratch[lag, spare + (lag - middle) * drift :]
                    for k in range(count):
                        mean[k] += moved[k]
                peak = 0
                for k in range(1, count - 1):
                    if mean[k] > best and allowed[frame, row, k]:
                        best, peak = mean[k], k
                if peak:
                    place[frame, row], strength[frame, row] = _line(mean, heard[frame], peak)
                    strength[frame, row] *= _is_even(scratch, middle, spare + peak, drift)


@helper
def _is_even(scratch: Floats, middle: int, peak: int, drift: int) -> bool:
    """Return whether a line has power on both sides, unlike a path that only runs into the bed."""
    before = after = scratch[middle, peak]
    for lag in range(1, middle + 1):
        before += scratch[middle - lag, peak - lag * drift]
        after += scratch[middle + lag, peak + lag * drift]
    return bool(min(before, after) > _LEAST_SIDE * max(before, after))


@helper
def _line(mean: Floats, heard: Booleans, peak: int) -> tuple[float, float]:
    """Return a peak's fractional bin, and its power over the background on its brighter side."""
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
