"""Look through a line's echoes once, and give pulses that are cleaned as they are read."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Booleans, Floats, Integers, Samples, running_maximum, runs
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.cleaning import summary
from sarfocus.preprocessing.cleaning.bursts import WHOLE_RATIO, LevelledEchoes
from sarfocus.preprocessing.cleaning.coherent_noise import CoherentNoise, estimate_noise
from sarfocus.preprocessing.cleaning.scanning import Box, Scan, subtract_tones
from sarfocus.preprocessing.cleaning.stretches import Alignment, Motion, Stretches
from sarfocus.preprocessing.cleaning.tones import Interference, find_tones
from sarfocus.preprocessing.corrections import CorrectedEchoes
from sarfocus.product import BURST, MISSING, Fault
from sarfocus.pulses import ChangedEchoes, EchoSource, Pulses, clear_blanks, crop_samples
from sarfocus.settings import Settings
from sarfocus.wording import count_of

# JOINED cleaning.weighting
# The weight of each sample in a burst of interference.
#
# A layer's echo comes from one Fresnel zone, so the rest of the aperture cannot make up for pulses
# that are left out. A sample therefore keeps its full weight where an echo stands over the burst.
# Elsewhere it counts in inverse proportion to its noise.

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


# JOINED cleaning.preview
# Echoes without their tones, for the steps that come before cleaning.
#
# A strong tone hides the surface echo, and the rest of cleaning needs the surface.

_RUNS, _RUN_LENGTH = 16, 2  # of pulses, in which a tone is first sought


@dataclass(frozen=True)
class _Previewed:
    source: EchoSource
    tones: dict[int, Interference]

    def read(self, start: int, stop: int) -> Samples:
        samples = self.source.read(start, stop)
        subtract_tones(self.tones, samples, start)
        return samples


def previewed(pulses: Pulses, settings: Settings, workers: Workers) -> Pulses:
    """The line is read only if a few pulses from along it show a tone."""
    if settings.interference == "keep":
        return pulses
    examples = pulses.some_samples(_RUNS, _RUN_LENGTH)
    blank = clear_blanks(examples)
    if not find_tones(examples[~blank], pulses.radar).tones:
        return pulses
    scan = Scan(pulses, settings.model_copy(update={"bursts": "keep", "coherent_noise": "keep"}))
    for _ in scan.groups(workers):
        pass
    return replace(pulses, echoes=_Previewed(pulses.echoes, scan.tones))


def as_recorded(pulses: Pulses) -> Pulses:
    """Undo `previewed`, so that cleaning sees all that it must report."""
    return replace(pulses, echoes=_with_tones(pulses.echoes))


def _with_tones(echoes: Any) -> Any:
    """Calibration may have wrapped its corrections around the preview."""
    if isinstance(echoes, _Previewed):
        return echoes.source
    is_wrapper = isinstance(echoes, ChangedEchoes | CorrectedEchoes)
    return replace(echoes, echoes=_with_tones(echoes.echoes)) if is_wrapper else echoes


# JOINED cleaning.cleaner


@dataclass(frozen=True)
class _CleanedEchoes:
    source: EchoSource
    left_out: Booleans
    tones: dict[int, Interference]
    noise: CoherentNoise | None
    distance: Floats
    alignment: Alignment

    def read(self, start: int, stop: int) -> Samples:
        samples, pulses = self.source.read(start, stop), slice(start, stop)
        subtract_tones(self.tones, samples, start)
        if self.noise is not None:
            samples -= self.alignment.scatter(self.noise.at(self.distance[pulses]), pulses)
        samples[self.left_out[pulses]] = 0
        return samples


def clean_pulses(pulses: Pulses, motion: Motion, settings: Settings, workers: Workers) -> Pulses:
    """Undo steps of gain, remove tones and coherent noise, weight bursts, and list the faults."""
    distance = motion.distance
    recorded, noise, of_noise = _scan(pulses, motion, settings, workers)
    if recorded.blank.all():
        raise SarfocusError("every pulse is blank or NaN; check the echo dataset")
    scan = recorded
    if recorded.gain_steps.any():  # Bursts and coherent noise are judged at one gain.
        pulses = replace(pulses, echoes=LevelledEchoes.of(pulses.echoes, recorded.gain_steps))
        scan, noise, of_noise = _scan(pulses, motion, settings, workers)

    sound = ~(scan.blank | scan.burst)
    weighted = scan.lasting & sound.any()
    echoes, left_out = pulses.echoes, ~(sound | weighted)
    if noise is not None or scan.tones or scan.burst.any():
        echoes = _CleanedEchoes(echoes, left_out, scan.tones, noise, distance, scan.alignment)
    done = [
        *summary.describe_gain(recorded.gain_steps, distance),
        *summary.describe_tones(scan, distance),
        *summary.describe_bursts(scan, weighted, distance),
        *of_noise,
    ]
    warn(*summary.describe_faults(recorded))
    cleaned = replace(
        pulses,
        echoes=echoes,
        cleaning=tuple(done),
        left_out=left_out,
    )
    cleaned = _without_padding(cleaned, scan.missing * ~left_out, scan.ever_recorded)
    # Padding that has been cut off is no fault.
    boxes = [box for box in recorded.boxes if box.cause != MISSING or cleaned.holed is not None]
    cleaned = replace(cleaned, faults=_as_faults(boxes, pulses, distance))
    return _with_weights(cleaned, weighted, sound, distance) if weighted.any() else cleaned


def _scan(
    pulses: Pulses, motion: Motion, settings: Settings, workers: Workers
) -> tuple[Scan, CoherentNoise | None, list[str]]:
    """Read the whole line. Return what was seen, any coherent noise, and notes on that noise."""
    scan, noise, notes = Scan(pulses, settings), None, []
    groups = scan.groups(workers)
    if settings.coherent_noise != "keep":
        stretches = Stretches.along(motion, pulses.radar)
        means = stretches.means(groups, scan.alignment)
        noise, verdict = estimate_noise(means, stretches, settings.coherent_noise == "remove")
        notes = summary.describe_noise(verdict, noise.distance, pulses, motion.distance)
        noise = noise if noise.templates.any() else None
    for _ in groups:
        pass
    return scan, noise, notes


def _with_weights(pulses: Pulses, burst: Booleans, sound: Booleans, distance: Floats) -> Pulses:
    weights, boxes = weigh_bursts(pulses, burst, sound)
    return replace(
        pulses,
        echoes=WeightedEchoes(pulses.echoes, weights),
        weights=weights,
        holed=burst if pulses.holed is None else burst | pulses.holed,
        faults=(*pulses.faults, *_as_faults(boxes, pulses, distance)),
    )


def _as_faults(boxes: list[Box], pulses: Pulses, distance: Floats) -> tuple[Fault, ...]:
    start, interval = pulses.start_time, pulses.radar.sample_interval
    return tuple(
        Fault(
            cause,
            distance[own.start],
            distance[min(own.stop, len(distance) - 1)],
            start[own].min() + interval * samples.start,
            start[own].max() + interval * (samples.stop - 1),
        )
        for cause, own, samples in boxes
    )


def _without_padding(pulses: Pulses, missing: Integers, ever_recorded: Booleans) -> Pulses:
    """Cut off the samples that no pulse has at either end, and mark the pulses that lack others."""
    first, last = np.flatnonzero(ever_recorded)[[0, -1]].tolist()
    if padding := len(ever_recorded) - (last + 1 - first):
        if last + 1 - first < 8:
            raise SarfocusError("fewer than 8 samples of any pulse are recorded; check the echoes")
        note = f"{count_of(padding, 'sample')} of padding cut off every record"
        pulses = crop_samples(pulses, first, last + 1).noted(note)
    if not (holed := missing > padding).any():
        return pulses
    note = (
        f"the echo is missing at {count_of((missing[holed] - padding).sum(), 'sample')} in "
        f"{count_of(holed.sum(), 'pulse')}; they count as unrecorded"
    )
    warn(note)
    return replace(pulses, holed=holed)
