"""Look through a line's echoes once, and give pulses that are cleaned as they are read."""

from dataclasses import dataclass, replace

import numpy as np

from sarfocus.cleaning import summary
from sarfocus.cleaning.alignment import Alignment
from sarfocus.cleaning.coherent_noise import CoherentNoise, estimate_noise
from sarfocus.cleaning.scanning import Scan, subtract_tones
from sarfocus.cleaning.stretches import Motion, Stretches
from sarfocus.cleaning.tones import Interference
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
    """Remove tones, bursts and coherent noise, and warn of blank and clipped pulses."""
    scan, distance = Scan(pulses, settings), motion.distance
    noise, of_noise = None, []
    groups = scan.groups(workers)
    if settings.coherent_noise != "keep":
        stretches = Stretches.along(motion, pulses.radar)
        means = stretches.means(groups, scan.alignment)
        noise, verdict = estimate_noise(means, stretches, settings.coherent_noise == "remove")
        of_noise = summary.describe_noise(verdict, noise.distance, pulses, distance)
        noise = noise if noise.templates.any() else None
    for _ in groups:
        pass
    if scan.blank.all():
        raise SarfocusError("every pulse is blank or NaN; check the echo dataset")

    done = summary.describe_tones(scan, distance) + summary.describe_bursts(scan, distance)
    echoes, left_out = pulses.echoes, scan.blank | scan.burst
    if noise is not None or scan.tones or scan.burst.any():
        echoes = _CleanedEchoes(echoes, left_out, scan.tones, noise, distance, scan.alignment)
    warnings = (*pulses.warnings, *summary.describe_faults(scan))
    cleaned = replace(pulses, echoes=echoes, warnings=warnings, cleaning=(*done, *of_noise))
    return _without_padding(cleaned, scan.missing * ~left_out, scan.ever_recorded)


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
