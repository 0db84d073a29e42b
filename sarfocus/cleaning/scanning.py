"""Read a line's echoes once, in blocks of a fixed number of pulses, and note what is wrong.

Every decision is made on whole blocks, so none depends on how many pulses are read at a time.
"""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from sarfocus.cleaning.alignment import Alignment
from sarfocus.cleaning.bursts import bin_length, bin_power, find_bursts, find_patches
from sarfocus.cleaning.clipping import find_clipped
from sarfocus.cleaning.examples import Examples
from sarfocus.cleaning.gain import find_gain_steps
from sarfocus.cleaning.stretches import GROUP, Groups, sum_groups
from sarfocus.cleaning.tone_search import Search, find_tones
from sarfocus.cleaning.tones import Interference, fit_waves, waves_of
from sarfocus.datatypes.faults import CLIPPING, MISSING
from sarfocus.datatypes.pulses import Pulses, clear_blanks, holed_pulses
from sarfocus.numerics import Booleans, Floats, Samples, running_maximum, runs
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings

BLOCK = 512
"""Pulses. It is more than the longest burst, so a block and its two neighbours show one whole."""

_JOINED = 16  # pulses, within which damaged samples belong to one box
_FEWEST = 5  # damaged pulses that make a box


class Box(NamedTuple):
    """Samples whose power is spoilt."""

    cause: str
    pulses: slice
    samples: slice


class _Block(NamedTuple):
    pulses: slice
    power: Floats  # pulse × bin
    groups: Groups


class Scan:
    """Its arrays, of one value for each pulse or sample, are filled as `groups` is run through."""

    def __init__(self, pulses: Pulses, settings: Settings) -> None:
        self.pulses, self.settings, self.alignment = pulses, settings, Alignment.of(pulses)
        self.blank, self.burst, self.noisy, self.clipped = np.zeros((4, len(pulses)), bool)
        self.lasting, self.patchy = np.zeros((2, len(pulses)), bool)
        self.clipped_samples, self.ever_recorded = np.zeros((2, pulses.radar.sample_count), bool)
        self.gain_steps = np.zeros(len(pulses))  # dB
        self.boxes: list[Box] = []  # in no fixed order
        self.missing = np.zeros(len(pulses), int)
        self.tones: dict[int, Interference] = {}  # by the block's number, as the next is
        self.left_tones: dict[int, tuple[float, ...]] = {}  # cycles per sample
        self._bin_length = bin_length(pulses.radar)

    def groups(self, workers: Workers) -> Iterator[Groups]:
        """Sums of the pulses, without tones and bursts, a block at a time."""
        blocks = workers.map(self._look, range(0, len(self.pulses), BLOCK))
        held = deque([next(blocks)], maxlen=3)
        for after in chain(blocks, [None]):
            block = held[-1]
            held.extend([after] if after else [])
            if self.settings.bursts == "auto":
                self._find_changes_of_level(block, list(held))
            yield block.groups

    def _look(self, start: int) -> _Block:
        radar, block = self.pulses.radar, slice(start, min(start + BLOCK, len(self.pulses)))
        parts, examples = [], Examples(block.stop - start)
        for chunk in radar.chunks(block.start, block.stop):
            samples = self.pulses.echoes.read(chunk.start, chunk.stop)
            power = self._check(samples, chunk)
            if self.settings.interference == "auto":
                examples.add(samples, power, chunk.start - start)
            parts.append((power, *self._summed(samples, chunk)))
        if self.settings.interference == "auto":
            search = find_tones(examples.chosen(), radar)
            if search.left:
                self.left_tones[start // BLOCK] = search.left
            if search.tones:
                parts = self._without_tones(block, search)
        power, sums, counts = map(np.concatenate, zip(*parts, strict=True))
        return _Block(block, power, Groups(sums, counts))

    def _check(self, samples: Samples, chunk: slice) -> Floats:
        """Note and quieten what is missing, note what is clipped, and give the power in bins."""
        holed = holed_pulses(samples)
        known = np.isfinite(samples[holed])
        self.missing[chunk][holed] = np.count_nonzero(~known, axis=1)
        self.blank[chunk] = clear_blanks(samples, holed)
        is_whole = ~self.blank[chunk] & (self.missing[chunk] == 0)
        self.ever_recorded[known.any(axis=0) | is_whole.any()] = True
        power = bin_power(samples, self._bin_length)
        if (clipped := find_clipped(samples, power, self._bin_length)) is not None:
            self.clipped[chunk] = clipped.any(axis=1)
            self.clipped_samples[clipped.any(axis=0)] = True
            self._box(CLIPPING, clipped, chunk)
        if not self.blank[chunk][holed].all():
            missing = np.zeros(samples.shape, bool)
            missing[holed] = ~known & ~self.blank[chunk][holed, None]
            self._box(MISSING, missing, chunk)
        return power

    def _box(self, cause: str, damaged: Booleans, chunk: slice) -> None:
        """Enclose a chunk's damaged samples, with a range cell and a half to spare."""
        spare = round(1.5 * self.pulses.radar.samples_per_cell)
        for top, bottom in runs(running_maximum(np.atleast_2d(damaged.any(axis=0)), spare)[0]):
            own = chunk.start + np.flatnonzero(damaged[:, top:bottom].any(axis=1))
            for run in np.split(own, np.flatnonzero(np.diff(own) > _JOINED) + 1):
                if len(run) >= _FEWEST:
                    self.boxes.append(Box(cause, slice(run[0], run[-1] + 1), slice(top, bottom)))

    def _summed(self, samples: Samples, chunk: slice) -> Groups:
        kept = ~(self.blank[chunk] | self.burst[chunk])
        if self.settings.coherent_noise == "keep":
            return sum_groups(samples[:, :1], kept)
        samples[~kept] = 0
        return sum_groups(self.alignment.gather(samples, chunk), kept)

    def _without_tones(self, block: slice, search: Search) -> list[tuple[Floats, Samples, Floats]]:
        """Read a block again, to fit its tones in every pulse."""
        radar, parts = self.pulses.radar, []
        waves = waves_of(search.tones, radar.sample_count, radar.is_complex)
        used = np.flatnonzero(search.weight)
        amplitudes = np.zeros((block.stop - block.start, len(waves)), waves.dtype)
        tones = Interference(search.tones, amplitudes, slice(used[0], used[-1] + 1))
        for chunk in radar.chunks(block.start, block.stop):
            samples = self.pulses.echoes.read(chunk.start, chunk.stop)
            own = slice(chunk.start - block.start, chunk.stop - block.start)
            samples[self.blank[chunk]] = 0
            amplitudes[own] = fit_waves(samples, waves, search.weight)
            if not radar.is_complex:  # the offset is no part of a tone
                amplitudes[own, -1] = 0
            tones.subtract(samples, own)
            clear_blanks(samples)
            parts.append((bin_power(samples, self._bin_length), *self._summed(samples, chunk)))
        self.tones[block.start // BLOCK] = tones
        return parts

    def _find_changes_of_level(self, block: _Block, around: list[_Block]) -> None:
        """Note a block's bursts and steps of gain, and take the bursts out of its sums."""
        first, stop = around[0].pulses.start, around[-1].pulses.stop
        live = first + np.flatnonzero(~self.blank[first:stop])
        power = np.concatenate([each.power for each in around])[live - first]
        own = slice(*np.searchsorted(live, [block.pulses.start, block.pulses.stop]))
        ends = first == 0, stop == len(self.pulses)
        found = find_bursts(power, own, ends)
        self.burst[live[own]], self.lasting[live[own]], self.noisy[live[own]] = found
        self.gain_steps[live[own]] = find_gain_steps(power, own, self.clipped[live])
        self.patchy[live[own]] = find_patches(power)[own] & ~self.burst[live[own]]
        if self.settings.coherent_noise == "keep":
            return
        # The sums were made before the bursts were known.
        start, burst = block.pulses.start, self.burst[block.pulses]
        for low, high in runs(np.logical_or.reduceat(burst, np.arange(0, len(burst), GROUP))):
            end = min(start + GROUP * high, block.pulses.stop)
            for chunk in self.pulses.radar.chunks(start + GROUP * low, end):
                samples = self.pulses.echoes.read(chunk.start, chunk.stop)
                subtract_tones(self.tones, samples, chunk.start)
                clear_blanks(samples)
                sums, counts = self._summed(samples, chunk)
                again = (chunk.start - start) // GROUP + np.arange(len(counts))
                block.groups.sums[again], block.groups.counts[again] = sums, counts


def subtract_tones(tones: dict[int, Interference], samples: Samples, start: int) -> None:
    """From consecutive pulses that begin with number `start`, in place."""
    stop = start + len(samples)
    for number in range(start // BLOCK, (stop - 1) // BLOCK + 1):
        if number in tones:
            first = number * BLOCK
            low, high = max(start, first), min(stop, first + BLOCK)
            tones[number].subtract(
                samples[low - start : high - start], slice(low - first, high - first)
            )
