"""The weight of each sample in a burst of interference.

A layer's echo comes from one Fresnel zone, so the rest of the aperture cannot make up for pulses
that are left out. A sample therefore keeps its full weight where an echo stands over the burst.
Elsewhere it counts in inverse proportion to its noise.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from sarfocus.cleaning.bursts import WHOLE_RATIO
from sarfocus.cleaning.scanning import Box
from sarfocus.datatypes.faults import BURST
from sarfocus.datatypes.pulses import EchoSource, Pulses, clear_blanks
from sarfocus.numerics import Booleans, Floats, Samples, running_maximum, runs

_GROUP = 32  # pulses that share their weights, at most
_NOISE_CELLS = 32  # range cells either side, whose median power is the burst's own
_FALSE_ALARM = 1e-6  # the chance that noise alone seems to be an echo, in each range cell
_LOOKS = 1.4  # independent values in one pulse's power, once that is softened
_CLEAR = 2.0  # times the noise, at which an echo's power is good to about 1 dB
_FLANK = 2.0  # range cells either side of a standing echo, which keep their weight with it
_NEARLY_WHOLE = 0.9  # the weight at which a layer loses under 1 dB


@dataclass(frozen=True)
class Weights:
    """It is read as echoes are, and gives 1 for each sample outside a burst."""

    groups: list[tuple[slice, Floats]]  # some pulses, and the weight of each of their samples
    sample_count: int

    def read(self, start: int, stop: int) -> Samples:
        return self.apply(np.ones((stop - start, self.sample_count), np.float32), start)

    def apply(self, samples: Samples, start: int) -> Samples:
        """Weight consecutive pulses that begin with number `start`, in place."""
        for pulses, weight in self.groups:
            if pulses.stop > start and pulses.start < start + len(samples):
                with np.errstate(invalid="ignore"):
                    samples[max(pulses.start - start, 0) : pulses.stop - start] *= weight
        return samples


@dataclass(frozen=True)
class WeightedEchoes:
    source: EchoSource
    weights: Weights

    def read(self, start: int, stop: int) -> Samples:
        return self.weights.apply(self.source.read(start, stop), start)


def weigh_bursts(pulses: Pulses, burst: Booleans, sound: Booleans) -> tuple[Weights, list[Box]]:
    """Weigh the samples of each burst against those of the `sound` pulses on either side.

    Return also the samples in which an echo's power is spoilt, by its weight or by the noise.
    """
    from scipy.ndimage import median_filter  # slow to import
    from scipy.special import gammainccinv

    cell, groups, boxes = pulses.radar.samples_per_cell, [], []
    width = 2 * round(_NOISE_CELLS * cell) + 1
    for start, stop in runs(burst):
        before, after = np.flatnonzero(sound[:start]), stop + np.flatnonzero(sound[stop:])
        usual = median_filter(_power(pulses, np.append(before[-_GROUP:], after[:_GROUP])), width)
        edges = np.linspace(start, stop, -(-(stop - start) // _GROUP) + 1).astype(int).tolist()
        for first, last in itertools.pairwise(edges):
            power = _power(pulses, np.arange(first, last))
            noise = np.maximum(median_filter(power, width), 1e-300)
            # Noise too weak to be taken for a burst has full weight, so weights fall from there.
            weight = np.minimum(WHOLE_RATIO * usual / noise, 1)
            echo = running_maximum((power / noise - 1)[None], round(_FLANK * cell))[0]
            looks = _LOOKS * (last - first)
            stands = 1 + echo > gammainccinv(looks, _FALSE_ALARM) / looks
            own = slice(first, last)
            groups.append((own, _softened(np.where(stands, 1, weight), cell).astype(np.float32)))
            spoilt = (weight < _NEARLY_WHOLE) & ~(stands & (echo > _CLEAR))
            boxes += [Box(BURST, own, slice(*ends)) for ends in runs(spoilt)]
    return Weights(groups, pulses.radar.sample_count), boxes


def _power(pulses: Pulses, numbers: Samples) -> Floats:
    """Return each sample's mean power in some pulses, averaged over about two range cells."""
    samples = np.concatenate(
        [
            pulses.echoes.read(int(run[0]), int(run[-1]) + 1)
            for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        ]
    )
    clear_blanks(samples)
    power = np.mean(np.abs(samples).astype(float) ** 2, axis=0)
    return _softened(power, pulses.radar.samples_per_cell)


def _softened(values: Floats, cell: float) -> Floats:
    """Average a record's values over a range cell either side, so that no edge of them rings."""
    reach = max(round(cell), 2)
    taper = np.hanning(2 * reach + 3)[1:-1]
    return np.convolve(np.pad(values, reach, "reflect"), taper / taper.sum(), "valid")
