"""Look through a line's echoes once, and give pulses that are cleaned as they are read."""

from dataclasses import dataclass, replace

import numpy as np

from sarfocus.cleaning import summary
from sarfocus.cleaning.alignment import Alignment
from sarfocus.cleaning.coherent_noise import CoherentNoise, estimate_noise
from sarfocus.cleaning.gain import LevelledEchoes
from sarfocus.cleaning.scanning import Box, Scan, subtract_tones
from sarfocus.cleaning.stretches import Motion, Stretches
from sarfocus.cleaning.tones import Interference
from sarfocus.cleaning.weighting import WeightedEchoes, weigh_bursts
from sarfocus.datatypes.faults import MISSING, Fault
from sarfocus.datatypes.pulses import EchoSource, Pulses, crop_samples
from sarfocus.errors import SarfocusError, count_of
from sarfocus.numerics import Booleans, Floats, Integers, Samples
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings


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
    cleaned = replace(
        pulses,
        echoes=echoes,
        warnings=(*pulses.warnings, *summary.describe_faults(recorded)),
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
    return replace(pulses, holed=holed, warnings=(*pulses.warnings, note))
