"""Merge an array's channels into a few, so that the kernel has fewer to sum.

From one pulse, all the pixels lie in a thin fan under the track. Across that fan, the factor by
which the kernel multiplies one channel's echo is nearly a fixed blend of its factors for a few
others, the basis channels. So that echo can be added to theirs instead, in the same blend. Least
squares finds the blends for each pulse, and its misfit decides how many basis channels there must
be.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Booleans,
    Complexes,
    Floats,
    Integers,
    Samples,
    dot,
    interpolate,
    unit,
)
from sarfocus.preprocessing.resampling import Baseband

_KERNEL_ERROR = 1.5e-6  # the kernel's own, in power; blends with large terms would amplify it
_MOST_ERROR = 4e-6  # of the kernel and the blends together, in power
_TRIAL_PULSES = 48  # on which the basis is chosen
_NEAREST = 12  # array spans, within which paths are no longer quadratic across the array
_END_CELLS = 2  # range cells that a merged row keeps from a record's ends
_LEAST_SEEN = 0.25  # of the weight of every pulse within reach; with less, a pixel is at an edge
# Points that fill a cube evenly, for a row, a place in the beam and a frequency.
_TRIALS = (0.5 + np.outer(1.22074408460576 ** -np.arange(1.0, 4), np.arange(96))) % 1


@dataclass(frozen=True)
class Merger:
    """A choice of basis channels for the blocks of an array, and the means to merge into them."""

    blocks: tuple[Block, ...]  # with only the rows that are merged
    rows: Booleans  # which those are
    chosen: list[int]  # the numbers of the basis channels

    @classmethod
    def of(cls, blocks: tuple[Block, ...]) -> "Merger | None":
        """Return the smallest basis, or None if merging would save little or be inaccurate."""
        first = blocks[0]
        if (
            len(blocks) < 4
            or first.use_reference
            or len(first.distance) == 0
            or first.beam.has_sharp_edge
            or first.optics.path == "small-angle"
            or any(block.has_holes or block.radar != first.radar for block in blocks)
        ):
            return None
        rows = _mergeable_rows(blocks)
        if rows.mean() < 0.5:
            return None
        blocks = tuple(block.with_rows(rows) for block in blocks)
        pulses = np.linspace(0, len(first.distance) - 1, _TRIAL_PULSES).astype(int)
        correlation, chosen = _correlation(blocks, pulses), list(range(len(blocks)))
        while len(chosen) > 1:
            fewer = [[number for number in chosen if number != left] for left in chosen]
            errors = [_misfit(correlation, basis) for basis in fewer]
            if not min(errors) < _MOST_ERROR:
                break
            chosen = fewer[np.argmin(errors)]
        return cls(blocks, rows, chosen) if len(chosen) < 0.85 * len(blocks) else None

    def read(
        self, begin: Callable[[Samples, Floats], Complexes]
    ) -> Iterator[tuple[slice, Complexes, Floats]]:
        """Yield each chunk of pulses, merged after `begin` has made its records complex.

        With it come the basis channels' echoes, and how many channels' weight each stands for.
        """
        loads = self._weight_shares()
        for chunk in self.blocks[0].chunks():
            channels, live = [], np.zeros(chunk.stop - chunk.start)
            for block in self.blocks:
                samples, blank = block.read(chunk)
                channels.append(begin(samples, block.start_time[chunk]))
                live += ~blank
            share = np.outer(loads, live)
            correlation = _correlation(self.blocks, np.arange(chunk.start, chunk.stop))
            blends = _blends(correlation, self.chosen).conj() / np.maximum(share, 1e-9).T[..., None]
            echoes = blends.astype(np.complex64) @ np.stack(channels, axis=1, dtype=np.complex64)
            yield chunk, echoes.swapaxes(0, 1), share

    def edge_columns(self, weight: Floats) -> Booleans:
        """Return a mask of the columns where a pixel sees only its beam's edge, and blends fail."""
        block = self.blocks[0]
        pulses = len(self.blocks) * np.ptp(block.reach, axis=1, keepdims=True) / block.spacing
        return np.asarray((weight < _LEAST_SEEN * block.beam.cosine_terms[0] * pulses).any(axis=0))

    def _weight_shares(self) -> Floats:
        """Return each basis channel's share of the weight, keeping the array's centre in place."""
        ahead = np.array([block.distance.mean() for block in self.blocks])
        own = ahead[self.chosen] - ahead[self.chosen].mean()
        lean = (ahead.mean() - ahead[self.chosen].mean()) / (own @ own + 1e-6)
        loads = np.maximum(1 / len(own) + lean * own, 0.1 / len(own))
        return np.asarray(loads / loads.sum())


def _mergeable_rows(blocks: tuple[Block, ...]) -> Booleans:
    """Return a mask of the rows that are far from the array, and clear of the records' ends."""
    block, optics = blocks[0], blocks[0].optics
    span = np.linalg.norm(_antenna_offsets(blocks, slice(None, None, 16)), axis=-1).max()
    ground = block.ground.at(block.distance[::16])
    ahead = np.abs(block.reach).max(axis=1)
    relief = np.minimum(np.ptp(ground.elevation), np.abs(ground.slope).max() * ahead)
    spare = span + _END_CELLS * block.radar.range_cell
    near, far = (
        optics.thickness(block.depths, height, block.depths, 1.0, scale)
        for height, scale in [
            (block.clearance.min() - relief, block.firn_scales[1]),
            (block.clearance.max() + relief, block.firn_scales[0]),
        ]
    )
    parameter = optics.antenna_index * block.beam.widest_sine
    slant = np.sqrt(np.maximum(optics.indices**2 - parameter**2, 1e-6))
    start = np.array([each.start_time for each in blocks]) * SPEED_OF_LIGHT / 2
    end = start.min() + block.radar.duration * SPEED_OF_LIGHT / 2
    return np.asarray(
        (near @ (optics.antenna_index / optics.indices) > _NEAREST * span)
        & (near @ optics.indices * np.cos(np.abs(ground.slope).max()) > start.max() + spare)
        & (far @ (optics.indices**2 / slant) < end - spare)
    )


def _antenna_offsets(blocks: tuple[Block, ...], pulses: slice | Integers) -> tuple[Floats, Floats]:
    """Return receivers and transmitters, as pulse × channel × 3, from the array's middle, m."""
    middles = np.stack([block.antenna[pulses] for block in blocks], axis=1)
    halves = np.zeros_like(middles)
    for number, block in enumerate(blocks):
        if block.half_baseline is not None:
            halves[:, number] = block.half_baseline[pulses]
    middles -= middles.mean(axis=1, keepdims=True)
    return middles + halves, middles - halves


def _correlation(blocks: tuple[Block, ...], pulses: Integers) -> Complexes:
    """Return pulse × channel × channel: the mean product of their factors at trial pixels."""
    block, baseband = blocks[0], Baseband(blocks[0].radar)
    optics, beam, index = block.optics, block.beam, block.optics.antenna_index
    # Shallow rows ask the most of a blend, and hold the strongest echoes, so they get more trials.
    depth = block.depths[(_TRIALS[0] ** 2 * len(block.depths)).astype(int)]
    sine = beam.centre + 0.9 * beam.half_width * (2 * _TRIALS[1] - 1)
    offset = baseband.rate * (_TRIALS[2] - 0.5)

    antenna = np.mean([each.antenna[pulses] for each in blocks], axis=0)
    under = block.ground.at(block.distance[pulses])
    normal = under.normal if optics.follows_surface else under.up
    right = unit(np.cross(under.forward, normal))
    axes = np.stack([under.forward, right, np.cross(right, under.forward)], axis=-1)
    scale = optics.scale_at(block.distance[pulses])[:, None]
    thickness = optics.thickness(depth, block.clearance[pulses, None], depth, 1.0, scale)
    slant = np.sqrt(np.maximum(optics.indices**2 - (index * sine[:, None]) ** 2, 1e-6))
    radius = index * (thickness / slant).sum(axis=-1)  # of the wavefront at the antenna
    # The track bends and the aircraft sways, so a pixel lies a little to one side.
    distance = block.distance[pulses, None] + radius * sine
    places = np.linspace(distance.min(), distance.max(), 512)
    point = interpolate(distance, places, block.ground.at(places).point)
    pixel = point - depth[:, None] * under.up[:, None] - antenna[:, None]
    aside = dot(pixel, right[:, None]) / radius
    down = np.sqrt(np.maximum(1 - sine**2 - aside**2, 0))
    rays = np.stack([sine + 0 * aside, aside, -down], axis=1)

    back, out = (end @ axes for end in _antenna_offsets(blocks, pulses))
    middle, spread = (back + out) / 2, (back[..., :2] ** 2 + out[..., :2] ** 2).sum(axis=-1) / 4
    delay = 2 * index / SPEED_OF_LIGHT * (spread[..., None] / radius[:, None] - middle @ rays)
    late = np.transpose([each.start_time[pulses] - block.start_time[pulses] for each in blocks])
    phase = 2 * np.pi * ((baseband.frequency + offset) * delay - offset * late[..., None])
    weight = beam.weight((sine - middle[..., :1] / radius[:, None]).astype(np.float32))
    phase = phase.astype(np.float32)
    factors = (weight * np.cos(phase) + 1j * weight * np.sin(phase)).astype(complex)
    products = factors @ factors.conj().swapaxes(1, 2)
    return np.asarray(products / np.einsum("pcc->p", products)[:, None, None] * len(blocks))


def _blends(correlation: Complexes, chosen: list[int]) -> Complexes:
    """Return the conjugates of the least-squares blends, as pulse × basis channel × channel."""
    among = correlation[:, chosen][:, :, chosen] + _KERNEL_ERROR * np.eye(len(chosen))
    return np.asarray(np.linalg.solve(among, correlation[:, chosen]))


def _misfit(correlation: Complexes, chosen: list[int]) -> float:
    """Return the share of the power that blends of the chosen channels get wrong.

    The worst pulse counts as well as the mean, since a pixel sees only a few pulses.
    """
    kept = np.einsum("pkc,pkc->p", correlation[:, chosen].conj(), _blends(correlation, chosen)).real
    errors = 1 - kept / correlation.shape[1]
    return float(max(errors.mean(), errors.max() / 2))
