"""Look through a line's echoes once, and give pulses that are cleaned as they are read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sarfocus.cleaning.alignment import Alignment
from sarfocus.cleaning.bursts import bin_length, bin_power, find_bursts
from sarfocus.cleaning.clipping import find_clipped
from sarfocus.cleaning.coherent_noise import (
    CoherentNoise,
    Groups,
    Motion,
    estimate_noise,
    sum_groups,
)
from sarfocus.datatypes.pulses import EchoSource, Pulses, clear_blanks, crop_samples, holed_pulses
from sarfocus.errors import SarfocusError, count_of
from sarfocus.numerics import Booleans, Floats, Integers, Samples, runs
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings


@dataclass(frozen=True)
class _CleanedEchoes:
    source: EchoSource
    left_out: Booleans
    noise: CoherentNoise | None
    distance: Floats
    alignment: Alignment

    def read(self, start: int, stop: int) -> Samples:
        samples, pulses = self.source.read(start, stop), slice(start, stop)
        if self.noise is not None:
            samples -= self.alignment.scatter(self.noise.at(self.distance[pulses]), pulses)
        samples[self.left_out[pulses]] = 0
        return samples


def clean_pulses(pulses: Pulses, motion: Motion, settings: Settings, workers: Workers) -> Pulses:
    """Leave out bursts, remove coherent noise, and warn of blank and clipped pulses."""
    radar, alignment, length = pulses.radar, Alignment.of(pulses), bin_length(pulses.radar)
    blank, burst, clipped = np.zeros((3, len(pulses)), bool)
    clipped_samples, ever_recorded = np.zeros((2, radar.sample_count), bool)
    missing = np.zeros(len(pulses), int)
    removing = settings.coherent_noise != "keep"

    def scan(chunk: slice) -> Groups:
        samples = pulses.echoes.read(chunk.start, chunk.stop)
        holed = holed_pulses(samples)
        known = np.isfinite(samples[holed])
        missing[chunk][holed] = np.count_nonzero(~known, axis=1)
        blank[chunk] = clear_blanks(samples)
        ever_recorded[known.any(axis=0) | (~blank[chunk] & (missing[chunk] == 0)).any()] = True
        power, live = bin_power(samples, length), ~blank[chunk]
        clipped[chunk], where = find_clipped(samples, power, length)
        clipped_samples[where] = True
        if settings.bursts == "auto":
            burst[chunk][live] = find_bursts(power[live])
            samples[burst[chunk]] = 0
        samples = alignment.gather(samples, chunk) if removing else samples[:, :1]
        return sum_groups(samples, live & ~burst[chunk])

    groups: Iterator[Groups] = workers.map(scan, radar.chunks(0, len(pulses)))
    always = settings.coherent_noise == "remove"
    noise = estimate_noise(groups, motion, radar, always) if removing else None
    for _ in groups:
        pass
    if blank.all():
        raise SarfocusError("every pulse is blank or NaN; check the echo dataset")

    warnings, done = [], []
    if blank.any():
        warnings.append(f"the echo is blank or NaN in {count_of(blank.sum(), 'pulse')}; left out")
    if clipped.any():
        warnings.append(_describe_clipping(pulses, clipped, clipped_samples))
    if burst.any():
        done.append(
            f"left out {count_of(burst.sum(), 'pulse')} with a burst of interference, the first at "
            f"pulse {burst.argmax()}"
        )
    if noise is not None:
        done += _describe_noise(noise)
        noise = noise if noise.templates.any() else None
    echoes = pulses.echoes
    if noise is not None or burst.any():
        echoes = _CleanedEchoes(echoes, blank | burst, noise, motion.distance, alignment)
    cleaned = replace(
        pulses, echoes=echoes, warnings=(*pulses.warnings, *warnings), cleaning=tuple(done)
    )
    return _without_padding(cleaned, missing * ~(blank | burst), ever_recorded)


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


def _describe_clipping(pulses: Pulses, clipped: Booleans, samples: Booleans) -> str:
    start, step = np.median(pulses.start_time[clipped]) * 1e6, pulses.radar.sample_interval * 1e6
    spans = runs(samples)
    first, last = start + step * spans[0][0], start + step * (spans[-1][1] - 1)
    return (
        f"the echo is clipped in {count_of(clipped.sum(), 'pulse')}, between {first:.3g} and "
        f"{last:.3g} µs; power there reads too low"
    )


def _describe_noise(noise: CoherentNoise) -> list[str]:
    removed, unjudged = noise.templates.any(axis=1).mean(), 1 - noise.judged.mean()
    done = []
    if removed:
        done.append(f"removed coherent noise or the direct wave over {removed:.0%} of the line")
    if unjudged:
        done.append(
            f"coherent noise cannot be told from level layers over {unjudged:.0%} of the line, "
            "where the antenna's height is steady, so both are kept"
        )
    return done
