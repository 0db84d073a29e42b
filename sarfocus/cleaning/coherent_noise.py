"""Noise that is the same in every pulse, such as leakage and the direct wave.

It is the mean of the pulses over a stretch. So is a level layer, unless the aircraft rises and
falls and so turns the layer's phase. The mean therefore leans on the pulses where the aircraft
moves most, and a sample's mean is believed only if true echoes could not have left it: neither a
level one, by the known motion, nor any other, by the power at neighbouring Doppler frequencies.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.numerics import Booleans, Floats, Samples, smooth_step

GROUP = 8
"""Pulses that are summed before anything else is done."""

_HOP_PULSES, _HOP_WAVELENGTHS = 1024, 400  # between stretches, whichever is longer
_NEIGHBOURS = np.array([-5, -4, -3, -2, 2, 3, 4, 5])  # cycles in a stretch
_MOTION_DOUBT = np.array([0.8, 1.0, 1.25])  # a layer may follow the height by these factors
_MOST_LEAK = 0.35  # of a level layer's amplitude, beyond which the motion tells nothing
_SIGMAS, _SURE_SIGMAS = 3.0, 6.0
_SURE_SHARE = 0.3  # of a sample's power, after the groups are summed


class Motion(NamedTuple):
    """For each pulse, in metres."""

    distance: Floats
    heights: Floats  # pulse × kind of level layer: one that follows the surface, one that does not
    spacing: float


class Groups(NamedTuple):
    sums: Samples  # group × sample
    counts: Floats  # pulses in each sum


@dataclass(frozen=True)
class CoherentNoise:
    distance: Floats  # of the middle of each stretch, m
    templates: Samples  # stretch × sample
    judged: Booleans  # whether the motion could tell, in each stretch

    def at(self, distance: Floats) -> Samples:
        """Pulse × sample."""
        place = np.interp(distance, self.distance, np.arange(len(self.distance)))
        near = np.arange(int(place.min()), int(np.ceil(place.max())) + 1)
        weights = np.maximum(1 - np.abs(place[:, None] - near), 0).astype(np.float32)
        parts = np.einsum("pk,ks->ps", weights, self.templates[near].view(np.float32))
        return np.asarray(parts.view(self.templates.dtype))


def sum_groups(samples: Samples, kept: Booleans) -> Groups:
    """`samples` are zero where they are not `kept`."""
    whole = len(samples) // GROUP * GROUP
    sums = [samples[:whole].reshape(-1, GROUP, samples.shape[1]).sum(axis=1)]
    if whole < len(samples):
        sums.append(samples[whole:].sum(axis=0, keepdims=True))
    return Groups(np.concatenate(sums), np.add.reduceat(1.0 * kept, np.arange(0, len(kept), GROUP)))


def estimate_noise(
    chunks: Iterable[Groups], motion: Motion, radar: Radar, always: bool
) -> CoherentNoise:
    """From the whole line's groups, in order. If `always`, every mean is taken for noise."""
    first = np.arange(0, len(motion.distance), GROUP)
    sizes = np.diff(first, append=len(motion.distance))
    distance = np.add.reduceat(motion.distance, first) / sizes
    phase = np.add.reduceat(motion.heights, first) / sizes[:, None] * radar.wavenumber
    hop = max(_HOP_PULSES * motion.spacing, _HOP_WAVELENGTHS * radar.wavelength)
    edges = np.linspace(0, motion.distance[-1], max(round(motion.distance[-1] / hop), 2) + 1)
    starts = np.searchsorted(distance, edges[:-2])
    stops = np.searchsorted(distance, edges[2:], "right")

    templates, judged = [], []
    for start, stop, groups in zip(starts, stops, _overlapping(chunks, starts, stops), strict=True):
        weight = _weights(distance[start:stop], phase[start:stop])
        template, leak = _steady_part(groups, weight, phase[start:stop], radar, always)
        templates.append(template.astype(groups.sums.dtype))
        judged.append(always or leak < _MOST_LEAK)
    return CoherentNoise(edges[1:-1], np.array(templates), np.array(judged))


def _overlapping(chunks: Iterable[Groups], starts: Samples, stops: Samples) -> Iterator[Groups]:
    """Ranges of groups that move forwards, while only one range's worth is held."""
    source, first = iter(chunks), 0
    held = [next(source)]
    for start, stop in zip(starts, stops, strict=True):
        while first + sum(len(groups.counts) for groups in held) < stop:
            held.append(next(source))
        held = [
            Groups(*(np.concatenate(part)[start - first :] for part in zip(*held, strict=True)))
        ]
        first = start
        yield Groups(*(part[: stop - start] for part in held[0]))


def _weights(distance: Floats, phase: Floats) -> Floats:
    """Tapered, and falling smoothly to nothing where a level layer's phase stands still."""
    if len(distance) < 3:
        return np.ones(len(distance))
    place = (distance - distance[0]) / max(np.ptp(distance), 1e-9)
    taper = smooth_step(4 * np.minimum(place, 1 - place)) + 1e-6
    rates = np.abs(np.gradient(phase, axis=0))
    brisk = np.maximum(np.percentile(rates, 75, axis=0), 1e-9)
    moving = np.prod(np.sin(np.pi / 2 * np.minimum(rates / brisk, 1)) ** 2, axis=1)
    # A change too slow to turn a phase within the stretch is no reason to prefer a pulse.
    return np.asarray(taper * (moving if (brisk * len(place)).min() > 2 * np.pi else 1.0))


def _steady_part(
    groups: Groups, weight: Floats, phase: Floats, radar: Radar, always: bool
) -> tuple[Samples, float]:
    """The coherent noise, and the share of a level layer's amplitude that would pass for it."""
    total = weight @ groups.counts
    if not total > 0:
        return np.zeros(groups.sums.shape[1]), 1.0
    weight = weight / total
    turning = np.exp(1j * phase[:, :, None] * _MOTION_DOUBT).reshape(len(phase), -1)
    leak = float(np.abs(np.einsum("g,gk", weight * groups.counts, turning)).max())
    mean = np.einsum("g,gs", weight.astype(np.float32), groups.sums)
    if always or leak >= _MOST_LEAK:
        return mean * always, leak

    steady = np.abs(mean).astype(float) ** 2
    power = np.einsum("g,gs", weight / np.maximum(groups.counts, 1), np.abs(groups.sums) ** 2)
    if not (steady > _SURE_SHARE * power).any():
        return 0 * mean, leak
    cycles = np.outer(_NEIGHBOURS, np.linspace(0, 1, len(weight)))
    probes = (weight * np.exp(2j * np.pi * cycles)).astype(np.complex64)
    beside = np.einsum("kg,gs", probes, groups.sums) - np.outer(probes @ groups.counts, mean)
    variance = np.mean(np.abs(beside).astype(float) ** 2, axis=0)
    variance = np.maximum.reduce([np.roll(variance, lag) for lag in _cell_lags(radar)])
    level_layer = (2 * leak) ** 2 * power
    sure = np.maximum.reduce([_SURE_SIGMAS**2 * variance, level_layer, _SURE_SHARE * power])
    if not (steady > sure).any():
        return 0 * mean, leak
    doubt = np.maximum(np.maximum(_SIGMAS**2 * variance, level_layer), 1e-300)
    return mean * smooth_step(np.minimum(steady, 2 * doubt) / doubt - 1), leak


def _cell_lags(radar: Radar) -> Samples:
    """A few offsets, in samples, across a range cell."""
    return np.unique(np.rint(np.linspace(-0.5, 0.5, 5) * radar.samples_per_cell).astype(int))
