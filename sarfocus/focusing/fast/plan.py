"""The cheapest group length and stride that keep each row accurate."""

from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Booleans, Floats, Integers, dot
from sarfocus.baseband import Baseband
from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.groups import Chords, fit_chords
from sarfocus.focusing.fast.lanes import WIDTH
from sarfocus.focusing.fast.records import TAPS
from sarfocus.pulses import SPEED_OF_LIGHT

_GROUP_SIZES = (0, 3, 6, 12, 20, 32, 43, 64, 86, 128)  # in pulse spacings
_PHASE_ERROR = 1.5e-3  # rad, for each source of error
_BEAM_ERROR = 1e-4  # of the half beam, at an edge that is sharp
_PARABOLA_ERROR = 0.064  # between three points, as a share of the third difference
_LONGEST_STRIDE = 128


BAND = 0.56
"""Share of the nodes' sampling rate that the interpolator passes."""

# The spectrum of a group's sum is a convolution of several and falls away at its edges, so its
# full width may exceed the band. At this share, white noise is interpolated to −60 dB.
_FILL = 0.7

# Relative costs: a ray, one pulse at one node, and one interpolated column.
_RAY_COST, _PULSE_COST, _COLUMN_COST = 8.0, 1.0, 0.6


class Plan(NamedTuple):
    groupings: list[Chords]
    grouping: Integers  # for each row
    stride: Integers
    length_error: float  # allowed from each source, m


def make_plan(block: Block) -> Plan:
    baseband = Baseband.of(block.radar)
    # Cycles per metre of one-way length, at the top of the band and across it.
    top = (2 * baseband.frequency + baseband.rate) / SPEED_OF_LIGHT
    band = 2 * baseband.rate / SPEED_OF_LIGHT
    length_error = _PHASE_ERROR / (2 * np.pi * top)
    beam, index = block.beam, block.optics.antenna_index
    sine_error = _BEAM_ERROR * beam.half_width * index * (1 if beam.has_sharp_edge else 5)

    ground = block.ground.at(block.distance)
    curvature, fourth = _derivatives(block)
    width = block.reach[:, 1] - block.reach[:, 0]
    step, columns = block.columns.step, block.columns.count
    # How fast the echo's envelope slides along a row. A tapered window hides the beam's edges.
    sine = abs(beam.centre) + beam.half_width * (0.85 if beam.has_sharp_edge else 0.63)
    slide = index * sine + block.optics.indices.max() * np.sqrt(np.mean(ground.slope**2))

    calm = _calm_distance(block, length_error, sine_error)
    longest_stride = min(_LONGEST_STRIDE, columns // 8, 1.5 * calm / step)

    groupings, strides, costs = [], [], []
    for size in _GROUP_SIZES:
        chords = fit_chords(block, ground.forward, size * block.spacing)
        half = np.sqrt(dot(chords.half_chord, chords.half_chord).max())
        offset_squared = np.sqrt(np.mean(dot(chords.residual, chords.residual) ** 2))
        accurate: Booleans = (
            (fourth * half**4 / 96 < length_error)
            & (curvature * offset_squared / 2 < length_error)
            & (_PARABOLA_ERROR * fourth * half**3 < sine_error)
            & (half <= calm)
        )
        if size and not accurate.any():
            break
        extent = 2 * (half + np.sqrt(offset_squared))
        spectrum = (
            top * curvature * extent + band * slide + 2.5 * curvature / (index * beam.half_width)
        )
        stride = np.minimum(_FILL / spectrum / step, longest_stride).astype(int)
        stride = np.where(stride > 1, stride, 1)

        spanned = np.minimum((width + 2 * half) / step, columns)
        nodes = spanned / stride + TAPS * (stride > 1) + WIDTH / 2
        if beam.has_sharp_edge:
            nodes += (stride > 1) * 2 * (2 * half / step + stride + WIDTH / 2)
        group_count = len(chords.first)
        per_node = _RAY_COST * (3 if size else 1) * group_count + _PULSE_COST * len(chords.group)
        cost = nodes * per_node + _COLUMN_COST * group_count * spanned
        groupings.append(chords)
        strides.append(stride)
        costs.append(np.where(accurate | (size == 0), cost, np.inf))

    best = np.argmin(costs, axis=0)
    used, grouping = np.unique(best, return_inverse=True)
    return Plan([groupings[i] for i in used], grouping, np.choose(best, strides), length_error)


def _derivatives(block: Block) -> tuple[Floats, Floats]:
    """For each row, the largest second and fourth derivatives of length with ground range."""
    optics = block.optics
    thickness = optics.thickness(block.depths, block.clearance.min(), block.depths, 1.0)
    thickness = np.maximum(thickness, 0.0)
    fastest = np.where(thickness > 0, optics.indices, np.inf).min(axis=1)
    widest = np.minimum(optics.antenna_index * (block.beam.widest_sine + 0.03), 0.9999 * fastest)
    parameter = np.linspace(0, 1, 17)[:, None] * widest
    step = parameter[1]

    slanted = np.maximum(optics.indices**2 - parameter[..., None] ** 2, 1e-12)
    second = 1 / (thickness * optics.indices**2 / (slanted * np.sqrt(slanted))).sum(axis=-1)
    third = second * np.gradient(second, axis=0, edge_order=2) / step
    fourth = np.abs(second * np.gradient(third, axis=0, edge_order=2) / step).max(axis=0)
    # The small-angle path bends as if in one medium, which can be the sharper.
    return second[0], np.maximum(fourth, 3 * second[0] ** 3 / fastest**2)


def _calm_distance(block: Block, length_error: float, sine_error: float) -> float:
    """The longest step over which a parabola follows the surface closely enough, m."""
    optics = block.optics
    scale = _PARABOLA_ERROR * np.ptp(optics.stack.indices)
    firn_offset = optics.stack.interfaces[-1] * block.beam.widest_sine
    steps = block.spacing * 2 ** np.arange(-1, 7.1, 1 / 3)
    places = block.distance[:: len(block.distance) // 128 + 1, None] + np.multiply.outer(
        steps, [[-1.5, -0.5, 0.5, 1.5]]
    )
    height, slope = (
        scale * np.sqrt(np.mean(np.diff(values.reshape(places.shape), 3) ** 2, axis=(1, 2)))
        for values in block.ground.elevation.at(places.ravel())
    )
    calm = (height + firn_offset * slope < length_error) & (slope < sine_error)
    return float(np.append(0.0, steps)[np.append(calm, False).argmin()])
