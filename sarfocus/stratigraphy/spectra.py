"""Dips from phase. Along a row, a layer's phase turns at 4π/λ times its ray's parameter.

So the spectrum of a short frame has a line at each layer's dip. Spectra are averaged along the
layer that each line implies, and the strongest line counts if it stands clear of those beside it.
A rough bed or a point answers at every angle, and has none that does.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import convolve1d

from sarfocus.datatypes.product import Product
from sarfocus.numerics import Booleans, Complexes, Floats, Integers
from sarfocus.numerics.compiling import compiled, helper
from sarfocus.stratigraphy import rays
from sarfocus.stratigraphy.field import Dips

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
    least, most = rays.heard_parameters(product)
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
    power /= rays.track_per_ray(stack, height, product.depth, parameter).astype(np.float32)
    weight = rays.beam_weight(product, parameter, surface_slope(product, middles, half)[:, None])
    heard = weight >= rays.LEAST_WEIGHT
    power *= (heard / _noise_passed(product, weight, bins)).astype(np.float32)[:, None]
    allowed = heard[:, None] & _is_layer(product, power, middles, half, parameter)

    sine = np.clip(parameter / product.settings.ice_index, -0.9, 0.9)
    fall = sine / np.sqrt(1 - sine**2) * half * step / product.row_step
    lags = np.arange(len(_ALONG)) - len(_ALONG) // 2
    place, strength = np.zeros((2, *power.shape[:2]), np.float32)
    room = np.zeros((len(lags) + 1, len(bins) + 2 * lags[-1] * _FASTEST_DRIFT), np.float32)
    shifts = np.rint(lags[:, None] * fall).astype(np.int64)
    _find_lines(power, heard, allowed, shifts, _ALONG, room, place, strength)

    index = rays.index_at(product.stack_in(middles[:, None]), product.depth)
    sine = (parameter[0] + unit * place) / index
    confidence = np.clip((strength - _CHANCE) / (_CERTAIN - _CHANCE), 0, 1) * (np.abs(sine) < 0.9)
    return Dips(np.tan(np.arcsin(sine.clip(-0.9, 0.9))), confidence)


def _noise_passed(product: Product, weight: Floats, bins: Integers) -> Floats:
    """At the beam's edge, the frame's own response and the radar's band both blur its window."""
    share = product.attributes["bandwidth"] / product.attributes["carrier_frequency"]
    kernel = np.convolve(_RESPONSE, np.ones(2 * round(share / 2 * np.abs(bins).max()) + 1))
    passed = convolve1d(weight**2, kernel / kernel.sum(), mode="constant")
    return np.asarray(np.maximum(np.maximum(passed, weight**2), rays.LEAST_WEIGHT**2))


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
    offset = rays.antenna_offset(stack, height, product.depth, parameter)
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
