"""Back-projection as plainly as it can be written, in float64. It defines the right answer.

Every pixel-pulse pair gets its own ray, solved in the frame of a plane tangent to the surface, and
with the firn as thick as it is where that ray crosses it.
"""

import numpy as np

from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.geometry import THINNEST, Optics
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, Integers, dot, unit
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.refraction.paths import solve

_OVERSAMPLING = 8  # of the records, so that a cubic interpolates them almost exactly


def back_project(block: Block, bisection_steps: int | None = None) -> Sums:
    """Sum every pulse into every pixel that its beam covers.

    With `bisection_steps`, rays are found by the paper's bisection, so that it can be timed.
    """
    columns = block.columns.values
    surface, below_antenna = block.ground.at(columns), block.ground.at(block.distance)
    baseband, optics = Baseband(block.radar), block.optics
    image = np.zeros((len(block.depths), len(columns)), complex)
    weights = np.zeros(image.shape)

    for chunk in block.chunks():
        samples, blank = block.read(chunk)
        echoes = baseband.resample(samples, block.start_time[chunk], _OVERSAMPLING)
        for column, distance in enumerate(columns):
            ahead = distance - block.distance[chunk]
            row, local = np.nonzero((block.reach[:, :1] <= ahead) & (ahead <= block.reach[:, 1:]))
            pulse, depth = chunk.start + local, block.depths[row]
            point, up = surface.point[column], surface.up[column]
            antenna, pixel = block.antenna[pulse] - point, -depth[:, None] * up
            forward = unit(surface.forward[column] + below_antenna.forward[pulse])

            halves = [np.zeros_like(antenna)]
            if block.half_baseline is not None:
                halves = [block.half_baseline[pulse], -block.half_baseline[pulse]]
            length, sine = np.zeros((2, len(pulse)))
            for half in halves:  # the way back and the way out, if they differ
                end, start = antenna + half, block.distance[pulse] + dot(half, forward)
                ends, scale = (end, pixel, depth), optics.scale_at(block.distance[pulse])
                plane = np.tile([*up, 0.0, 1.0], (len(pulse), 1))
                if optics.follows_surface:
                    plane = below_antenna.planes(point)[pulse]
                if optics.follows_surface or optics.stack.varies:
                    # One ray finds where the ice is entered; the plane and the firn there count.
                    leg, _ = _ray(optics, plane, scale, *ends, bisection_steps)
                    entry, run = start + dot(leg, forward), optics.firn_run * scale
                    scale = optics.scale_at(entry + run * dot(unit(leg), forward))
                    if optics.follows_surface:
                        plane = block.ground.at(entry).planes(point)
                leg, one_way = _ray(optics, plane, scale, *ends, bisection_steps)
                length += one_way / len(halves)
                sine += dot(unit(leg), forward) / len(halves)

            delay = 2 * length / SPEED_OF_LIGHT
            position = (delay - block.start_time[pulse]) * baseband.rate
            inside = np.minimum(position, block.radar.duration * baseband.rate - position)
            weight = block.beam.weight(sine) * np.clip(1 + 2 * inside, 0, 1)
            weight *= block.share[pulse] * ~blank[local] * (dot(antenna - pixel, up) > THINNEST)
            echo = _cubic(echoes, local, position * _OVERSAMPLING)
            echo *= np.exp(2j * np.pi * baseband.frequency * block.demodulates * delay)
            np.add.at(image[:, column], row, weight * echo)
            np.add.at(weights[:, column], row, weight)
    return Sums(image, weights)


def _ray(
    optics: Optics,
    plane: Floats,
    scale: Floats,
    antenna: Floats,
    pixel: Floats,
    depth: Floats,
    steps: int | None,
) -> tuple[Floats, Floats]:
    """Return each ray's first leg as a vector, and its whole one-way optical length, m."""
    normal, offset, tilt_cosine = plane[:, :3], plane[:, 3], plane[:, 4]
    height, below = dot(normal, antenna) - offset, offset - dot(normal, pixel)
    across = pixel - antenna + (height + below)[:, None] * normal
    thickness = optics.thickness(depth, height, below, tilt_cosine, scale)
    ground_range = np.sqrt(dot(across, across))
    tangents, length = solve(optics.path, ground_range, thickness, optics.indices, steps)
    return thickness[:, :1] * (tangents[:, :1] * unit(across) - normal), length


def _cubic(echoes: Complexes, pulse: Integers, position: Floats) -> Complexes:
    """Return echoes at fractional samples, by Lagrange interpolation through the nearest four."""
    before = np.floor(position).astype(int)
    t = position - before
    taps = [-t * (t - 1) * (t - 2), 3 * (t + 1) * (t - 1) * (t - 2)]
    taps += [-3 * (t + 1) * t * (t - 2), (t + 1) * t * (t - 1)]
    nearby = echoes[pulse, (before + np.arange(-1, 3)[:, None]) % echoes.shape[1]]
    value: Complexes = (nearby * taps).sum(axis=0) / 6
    return value
