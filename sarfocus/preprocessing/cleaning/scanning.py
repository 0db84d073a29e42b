"""Read a line's echoes once, in blocks of a fixed number of pulses, and note what is wrong.

Every decision is made on whole blocks, so none depends on how many pulses are read at a time.
"""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Booleans, Floats, Samples, running_maximum, runs
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.cleaning.bursts import (
    bin_length,
    bin_power,
    find_bursts,
    find_gain_steps,
    find_patches,
)
from sarfocus.preprocessing.cleaning.stretches import GROUP, Alignment, Groups, sum_groups
from sarfocus.preprocessing.cleaning.tones import Search, Tone, find_tones, fit_waves, waves_of
from sarfocus.product import CLIPPING, MISSING
from sarfocus.pulses import Pulses, clear_blanks, holed_pulses
from sarfocus.settings import Settings

BLOCK = 512  # pulses; more than the longest burst, so a block and its neighbours show one whole

_BOX_GAP = 16  # pulses, within which damaged samples belong to one box
_FEWEST_IN_BOX = 5  # damaged pulses that make a box
_EXAMPLES = 32  # pulses of a block in which tones are sought
_PLAINLY_LOUDER = 2.0  # times the power of the pulse that chance would choose
_AT_LIMIT = 2e-6  # share of the extreme value, within which a sample may be clipped
_NEAR_LIMIT = 0.05  # share of it, within which most samples are at the limit if they are clipped
_FEWEST_CLIPPED = 8  # pulses that must reach the limit


class Box(NamedTuple):
    """A rectangle of samples whose power is spoilt."""

    cause: str
    pulses: slice
    samples: slice


class _Block(NamedTuple):
    pulses: slice
    power: Floats  # pulse × bin
    groups: Groups


class Interference(NamedTuple):
    """The tones that were fitted in a block of pulses."""

    tones: tuple[Tone, ...]
    amplitudes: Samples  # pulse × wave
    recorded: slice  # the samples between any padding


class FittedTones(dict[int, Interference]):
    """The tones of a line, by the block's number. Called, it subtracts them from some pulses."""

    def __call__(self, samples: Samples, pulses: slice) -> Samples:
        for number in range(pulses.start // BLOCK, (pulses.stop - 1) // BLOCK + 1):
            if number in self:
                tones, amplitudes, recorded = self[number]
                waves = waves_of(tones, samples.shape[1], np.iscomplexobj(samples))[:, recorded]
                first = number * BLOCK
                low, high = max(pulses.start, first), min(pulses.stop, first + BLOCK)
                own = samples[low - pulses.start : high - pulses.start, recorded]
                own -= amplitudes[low - first : high - first] @ waves
        return samples


class Scan:
    """What is wrong with a line. It is filled in as `groups` is run through."""

    def __init__(self, pulses: Pulses, settings: Settings) -> None:
        self.pulses, self.settings, self.alignment = pulses, settings, Alignment.of(pulses)
        count, samples = len(pulses), pulses.radar.sample_count
        self.blank = np.zeros(count, bool)
        self.missing = np.zeros(count, int)  # the number of samples that each pulse lacks
        self.clipped = np.zeros(count, bool)
        self.burst = np.zeros(count, bool)
        self.lasting = np.zeros(count, bool)  # in a burst that is long enough to be weighted
        self.noise_edge = np.zeros(count, bool)  # at an end of noise too long to be a burst
        self.patchy = np.zeros(count, bool)  # loud in only part of the record
        self.gain_steps = np.zeros(count)  # dB
        self.clipped_samples = np.zeros(samples, bool)  # in any pulse
        self.ever_recorded = np.zeros(samples, bool)
        self.boxes: list[Box] = []  # in no fixed order
        self.tones = FittedTones()
        self.left_tones: dict[int, tuple[float, ...]] = {}  # by block, in cycles per sample
        self._bin_length = bin_length(pulses.radar)

    def groups(self, workers: Workers) -> Iterator[Groups]:
        """Yield the sums of the pulses, without tones and bursts, a block at a time."""
        blocks = workers.map(self._read_block, range(0, len(self.pulses), BLOCK))
        held = deque([next(blocks)], maxlen=3)
        for after in chain(blocks, [None]):
            block = held[-1]
            if after is not None:
                held.append(after)
            if self.settings.bursts == "auto":
                self._find_changes_of_level(block, list(held))
            yield block.groups

    def _read(self, start: int, stop: int) -> Iterator[tuple[slice, Samples]]:
        for chunk in self.pulses.radar.chunks(start, stop):
            yield chunk, self.pulses.echoes.read(chunk.start, chunk.stop)

    def _read_block(self, start: int) -> _Block:
        """Read the block that begins at pulse `start`, and note its damage and its tones."""
        radar, block = self.pulses.radar, slice(start, min(start + BLOCK, len(self.pulses)))
        parts, examples = [], Examples(block.stop - start)
        for chunk, samples in self._read(block.start, block.stop):
            power = self._note_damage(samples, chunk)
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

    def _note_damage(self, samples: Samples, chunk: slice) -> Floats:
        """Note and fill what is missing, note what is clipped, and return the power in bins."""
        holed = holed_pulses(samples)
        known = np.isfinite(samples[holed])
        self.missing[chunk][holed] = np.count_nonzero(~known, axis=1)
        self.blank[chunk] = blank = clear_blanks(samples)
        is_whole = ~blank & (self.missing[chunk] == 0)
        self.ever_recorded[known.any(axis=0) | is_whole.any()] = True
        power = bin_power(samples, self._bin_length)
        if (clipped := find_clipped(samples, power, self._bin_length)) is not None:
            self.clipped[chunk] = clipped.any(axis=1)
            self.clipped_samples[clipped.any(axis=0)] = True
            self._note_boxes(CLIPPING, clipped, chunk)
        if not blank[holed].all():
            missing = np.zeros(samples.shape, bool)
            missing[holed] = ~known & ~blank[holed, None]
            self._note_boxes(MISSING, missing, chunk)
        return power

    def _note_boxes(self, cause: str, damaged: Booleans, chunk: slice) -> None:
        """Enclose a chunk's damaged samples, with a range cell and a half to spare."""
        spare = round(1.5 * self.pulses.radar.samples_per_cell)
        for top, bottom in runs(running_maximum(np.asarray(damaged.any(axis=0)), spare)):
            own = chunk.start + np.flatnonzero(damaged[:, top:bottom].any(axis=1))
            for run in np.split(own, np.flatnonzero(np.diff(own) > _BOX_GAP) + 1):
                if len(run) >= _FEWEST_IN_BOX:
                    self.boxes.append(Box(cause, slice(run[0], run[-1] + 1), slice(top, bottom)))

    def _summed(self, samples: Samples, chunk: slice) -> Groups:
        """Return the sums of the sound pulses; of only one sample, if no noise is to be sought."""
        kept = ~(self.blank[chunk] | self.burst[chunk])
        if self.settings.coherent_noise == "keep":
            return sum_groups(samples[:, :1], kept)
        samples[~kept] = 0
        return sum_groups(self.alignment.to_common(samples, chunk), kept)

    def _without_tones(self, block: slice, search: Search) -> list[tuple[Floats, Samples, Floats]]:
        """Read a block again to fit its tones. Return each chunk's power, sums and counts."""
        radar, parts = self.pulses.radar, []
        waves = waves_of(search.tones, radar.sample_count, radar.is_complex)
        used = np.flatnonzero(search.weight)
        amplitudes = np.zeros((block.stop - block.start, len(waves)), waves.dtype)
        fitted = Interference(search.tones, amplitudes, slice(used[0], used[-1] + 1))
        self.tones[block.start // BLOCK] = fitted  # Its amplitudes are filled in below.
        for chunk, samples in self._read(block.start, block.stop):
            own = slice(chunk.start - block.start, chunk.stop - block.start)
            samples[self.blank[chunk]] = 0
            amplitudes[own] = fit_waves(samples, waves, search.weight)
            if not radar.is_complex:  # The offset is no part of a tone.
                amplitudes[own, -1] = 0
            clear_blanks(self.tones(samples, chunk))
            parts.append((bin_power(samples, self._bin_length), *self._summed(samples, chunk)))
        return parts

    def _find_changes_of_level(self, block: _Block, around: list[_Block]) -> None:
        """Note a block's bursts and steps of gain, and take the bursts out of its sums."""
        first, stop = around[0].pulses.start, around[-1].pulses.stop
        live = first + np.flatnonzero(~self.blank[first:stop])
        power = np.concatenate([each.power for each in around])[live - first]
        own = slice(*np.searchsorted(live, [block.pulses.start, block.pulses.stop]))
        ends = first == 0, stop == len(self.pulses)
        found = find_bursts(power, own, ends)
        self.burst[live[own]], self.lasting[live[own]], self.noise_edge[live[own]] = found
        self.gain_steps[live[own]] = find_gain_steps(power, own, self.clipped[live])
        self.patchy[live[own]] = find_patches(power)[own] & ~self.burst[live[own]]
        if self.settings.coherent_noise != "keep":
            self._sum_without_bursts(block)

    def _sum_without_bursts(self, block: _Block) -> None:
        """Mend a block's sums, which were made before its bursts were known."""
        start, burst = block.pulses.start, self.burst[block.pulses]
        for low, high in runs(np.logical_or.reduceat(burst, np.arange(0, len(burst), GROUP))):
            end = min(start + GROUP * high, block.pulses.stop)
            for chunk, samples in self._read(start + GROUP * low, end):
                clear_blanks(self.tones(samples, chunk))
                sums, counts = self._summed(samples, chunk)
                again = (chunk.start - start) // GROUP + np.arange(len(counts))
                block.groups.sums[again], block.groups.counts[again] = sums, counts


class Examples:
    """The few pulses of a block, `length` pulses long, in which tones are sought.

    One comes from each short run. It is the loudest, if that is plainly louder, so that a tone in
    only a few pulses is not passed over. But among pulses that are alike, the loudest are those in
    which a tone has the phase of the coherent noise, and in them it would seem to keep step with
    the echoes. So chance decides there.
    """

    def __init__(self, length: int) -> None:
        self._edges = np.linspace(0, length, min(_EXAMPLES, length) + 1).astype(int)
        self._bonus = np.zeros(length)
        by_chance = np.random.default_rng(0).integers(self._edges[:-1], self._edges[1:])
        self._bonus[by_chance] = np.log(_PLAINLY_LOUDER)
        self._levels = np.full(len(by_chance), -np.inf)
        self._samples: dict[int, Samples] = {}

    def add(self, samples: Samples, power: Floats, start: int) -> None:
        """Consider consecutive pulses from the block's number `start`. `power` is pulse × bin."""
        levels = np.log(power + 1e-300).mean(axis=1) + self._bonus[start : start + len(power)]
        edges = np.clip(self._edges - start, 0, len(power))
        for run in np.flatnonzero(np.diff(edges)).tolist():
            best = edges[run] + levels[edges[run] : edges[run + 1]].argmax()
            if run not in self._samples or levels[best] > self._levels[run]:
                self._levels[run], self._samples[run] = levels[best], samples[best].copy()

    def chosen(self) -> Samples:
        """Return the samples of the chosen pulses, without any that are blank."""
        samples = np.array(list(self._samples.values()))
        return np.asarray(samples[samples.any(axis=1)])


def find_clipped(samples: Samples, power: Floats, bin_length: int) -> Booleans | None:
    """Return a mask of the samples that pile up at an extreme, or None. `power` is pulse × bin."""
    strongest = power.max(axis=0)
    loud = np.repeat(strongest * bin_length >= strongest.max(), bin_length)
    columns = np.unique(np.flatnonzero(loud).clip(max=samples.shape[1] - 1))
    loudest = samples[:, columns]
    parts = [loudest.real, -loudest.real]
    if np.iscomplexobj(samples):
        parts = [np.maximum(parts[0], loudest.imag), np.maximum(parts[1], -loudest.imag)]
        parts.append(np.abs(loudest))

    clipped = np.zeros(loudest.shape, bool)
    for values in parts:
        limit = values.max()
        at_limit = values >= limit * (1 - _AT_LIMIT)
        # A steady echo repeats its peak too, but in one place, and a moving one spreads its peaks.
        if (
            limit > 0
            and np.count_nonzero(at_limit.any(axis=1)) >= _FEWEST_CLIPPED
            and np.count_nonzero(at_limit.any(axis=0)) > 1
            and at_limit.sum() > 0.5 * np.count_nonzero(values >= limit * (1 - _NEAR_LIMIT))
        ):
            clipped |= at_limit
    if not clipped.any():
        return None
    mask = np.zeros(samples.shape, bool)
    mask[:, columns] = clipped
    return mask
