"""How smooth a block's surface, firn and track are, which limits how far anything is shared."""

from collections.abc import Iterator

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.geometry.smoothing import Curve
from sarfocus.numerics import Floats, dot

PARABOLA_ERROR = 0.064  # between three points, as a share of the third difference


def deepest_firn(block: Block) -> float:
    return float(block.optics.stack.interfaces[-1]) * block.firn_scales[1]


def firn_shortfall(block: Block, distance: Floats) -> Floats:
    """By how much the firn shortens a vertical ray's optical length, m."""
    stack = block.optics.stack
    scale = block.optics.scale_at(distance.ravel()).reshape(distance.shape)
    return np.asarray(scale * stack.firn_correction * stack.ice_index)


def calm_distance(block: Block, length_error: float, sine_error: float, aside: float) -> float:
    """The longest step over which a parabola follows the surface, firn and track well enough, m.

    `aside` is the greatest sine by which a ray leans across the track.
    """
    optics, ground = block.optics, block.ground
    steps = block.spacing * 2 ** np.arange(-1, 7.1, 1 / 3)
    middles = block.distance[:: len(block.distance) // 128 + 1]
    places = middles[:, None] + np.multiply.outer(steps, [[-1.5, -0.5, 0.5, 1.5]])

    def misfits(curve: Curve) -> Iterator[Floats]:
        """Of its value and of its slope, as step × place × component."""
        for values in curve.at(places.ravel()):
            yield PARABOLA_ERROR * np.diff(values.reshape(*places.shape, -1), 3, axis=2)[:, :, 0]

    def rms(values: Floats) -> Floats:
        return np.asarray(np.sqrt(np.mean(dot(values, values), axis=1)))

    height, slope = (np.ptp(optics.stack.indices) * rms(each) for each in misfits(ground.elevation))
    place, heading = misfits(ground.track)
    ahead = dot(place, ground.at(middles).forward)[..., None]
    length = height + deepest_firn(block) * block.beam.widest_sine * slope
    # No ray crosses the firn past the line's ends, where it may run out abruptly.
    inward = np.maximum(block.distance[0] - places[..., :1], 0)
    inward -= np.maximum(places[..., -1:] - block.distance[-1], 0)
    length += PARABOLA_ERROR * rms(np.diff(firn_shortfall(block, places + inward), 3))
    length += optics.antenna_index * (block.beam.widest_sine * rms(ahead) + aside * rms(place))
    calm = (length < length_error) & (slope + aside * rms(heading) < sine_error)
    return float(np.append(0.0, steps)[np.append(calm, False).argmin()])
