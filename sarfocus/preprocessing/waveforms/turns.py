"""Part the waveforms that take turns in one file, and subtract any 0° and 180° pair."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import (
    Booleans,
    Floats,
    Samples,
)
from sarfocus.pulses import EchoSource, Pulses, clear_blanks

_OPPOSITE = -0.9  # the correlation of a 0° and a 180° pair, at most
_MOST_TURNS = 6  # waveforms that take turns in one file
_LEAST_TURN = 3.0  # dB between the noise of two that do


def in_turns(pulses: Pulses) -> list[Pulses]:
    """Return the waveforms that take turns in a line, which is most often only one.

    They show as a noise, a gain or a sign that repeats every few pulses all along it.
    """
    if pulses.archive or pulses.blocks is not None or len(pulses) < 64 * _MOST_TURNS:
        return [pulses]
    number, parts = zip(*pulses.excerpt(6, 8 * _MOST_TURNS), strict=True)
    number, samples = np.r_[number], as_swings(np.concatenate(parts))
    power = np.abs(samples) ** 2
    if not (is_live := power.any(axis=1)).mean() > 0.9:
        return [pulses]
    floor = np.median(power, axis=1) + 1e-12 * power.max()
    likeness = _correlation(samples[1:], samples[:-1], axis=1)
    signs = np.column_stack([floor, power.max(axis=1) + floor])
    signs = np.column_stack(
        [10 * np.log10(signs), 2 * _LEAST_TURN * np.append(0, likeness < _OPPOSITE)]
    )
    for count in range(2, _MOST_TURNS + 1):
        own = [signs[is_live & (number % count == turn)] for turn in range(count)]
        low, high = np.transpose([np.percentile(each, [10, 90], axis=0) for each in own], (1, 0, 2))
        is_steady = (low[:, 2] == high[:, 2]).all() and (high - low)[:, 0].max() < 2 * _LEAST_TURN
        if is_steady and ((low.max(axis=0) - high.min(axis=0) > _LEAST_TURN).any() or low[0, 2]):
            noted = pulses.noted(f"{count} waveforms take turns")
            return [_every(noted, turn, count) for turn in range(count)]
    return [pulses]


def without_pairs(waveforms: list[Pulses]) -> list[Pulses]:
    """Return the waveforms, with each 0° and 180° pair as half of its difference.

    That cancels whatever does not follow the transmitter's sign. They may be raw or compressed.
    """
    if len(waveforms) < 2:
        return waveforms
    samples = [as_swings(each.some_samples(4, 8)) for each in waveforms]
    for (first, one), (second, other) in itertools.combinations(enumerate(waveforms), 2):
        ours, theirs = ((each.radar, each.chirp and each.chirp.duration) for each in (one, other))
        if ours != theirs or not np.array_equal(one.start_time, other.start_time):
            continue
        if samples[first].any() and np.array_equal(samples[first], samples[second]):
            raise SarfocusError(f"{one.waveform} is given twice; remove one")
        if _correlation(samples[first], samples[second]) < _OPPOSITE:
            pair = replace(
                one,
                echoes=_Pair(one.echoes, other.echoes),
                waveform=f"{one.waveform} less {other.waveform}",
                left_out=left_out_of(one) | left_out_of(other),
            )
            rest = [each for number, each in enumerate(waveforms) if number not in (first, second)]
            return [
                pair.noted(f"a 0° and 180° pair is read as {pair.waveform}"),
                *without_pairs(rest),
            ]
    return waveforms


def left_out_of(pulses: Pulses) -> Booleans:
    return np.zeros(len(pulses), bool) if pulses.left_out is None else pulses.left_out


def as_swings(samples: Samples) -> Samples:
    """Return samples with 0 for blanks, and with no offset."""
    clear_blanks(samples)
    if not np.iscomplexobj(samples):
        samples -= np.median(samples, axis=1, keepdims=True)
    return samples


@dataclass(frozen=True)
class _Every:
    """Every `count`-th pulse, from the number `turn` on."""

    echoes: EchoSource
    turn: int
    count: int

    def read(self, start: int, stop: int) -> Samples:
        first, last = (self.turn + self.count * each for each in (start, stop - 1))
        return self.echoes.read(first, last + 1)[:: self.count].copy()


@dataclass(frozen=True)
class _Pair:
    """Half the difference of two waveforms. A pulse that either lacks is blank."""

    positive: EchoSource
    negative: EchoSource

    def read(self, start: int, stop: int) -> Samples:
        positive, negative = self.positive.read(start, stop), self.negative.read(start, stop)
        suspects = np.flatnonzero(positive[:, -1] * negative[:, -1] == 0)
        is_blank = ~(positive[suspects].any(axis=1) & negative[suspects].any(axis=1))
        positive -= negative
        positive *= 0.5
        positive[suspects[is_blank]] = 0
        return positive


def _every(pulses: Pulses, turn: int, count: int) -> Pulses:
    """Return one of `count` waveforms that take turns, placed at the middle of each round."""
    own = slice(count // 2, len(pulses) // count * count, count)
    series = {k: v[own] for k, v in vars(pulses.navigation).items() if isinstance(v, np.ndarray)}
    return replace(
        pulses.navigated(**series),
        echoes=_Every(pulses.echoes, turn, count),
        start_time=pulses.start_time[turn : own.stop : count],
        waveform=f"turn {turn + 1} of {pulses.waveform}",
    )


def _correlation(one: Samples, other: Samples, axis: int | None = None) -> Floats:
    """Return −1 for samples that are opposite, in the pulses that both have."""
    one, other = one * other.any(1, keepdims=True), other * one.any(1, keepdims=True)
    power = np.sum(np.abs(one) ** 2 + np.abs(other) ** 2, axis, float)
    return np.asarray(2 * np.sum((one * other.conj()).real, axis, float) / power.clip(1e-300))
