"""Each receiver's gain, phase and delay, from the surface echo that they all hear."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from sarfocus.datatypes.pulses import Pulses, clear_blanks
from sarfocus.geometry.line import Line
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, decibels, dot
from sarfocus.numerics.workers import Workers
from sarfocus.settings.reader import ChannelError
from sarfocus.surface.echo import peak_near

_DEAD = 20.0  # dB under the usual channel's strongest echo
_LEAST_COHERENCE = 0.5  # of a channel's surface echo with the reference's, within a block
_PLAIN_LOSS = 1.0  # dB
_LEAST_MISPOINTING = 0.3  # degrees
_BLOCK, _SIDE = 32, 6  # pulses; blocks compared on each side of a slip
_LEAST_SLIP = np.radians(30)
_FEWEST_PULSES = 64


@dataclass(frozen=True)
class Responses:
    """The surface echo as channel × pulse, with all that the geometry explains taken out."""

    names: list[str]
    value: Complexes  # 0 where there is none
    lateness: Floats  # s

    @classmethod
    def of(cls, line: Line, chunks: list[slice], workers: Workers) -> "Responses":
        def measure(job: tuple[Line, slice]) -> tuple[Complexes, Floats]:
            channel, chunk = job
            ground, pulses = channel.ground.at(channel.distance[chunk]), channel.pulses
            path = dot(channel.antenna[chunk] - ground.point, ground.normal)
            if channel.half_baseline is not None:  # the two legs reach the mirror at a slant
                path = np.hypot(
                    path,
                    np.linalg.norm(np.cross(channel.half_baseline[chunk], ground.normal), axis=1),
                )
            samples = pulses.echoes.read(chunk.start, chunk.stop)
            found, value = peak_near(pulses.radar, samples, pulses.start_time[chunk], path)
            value = value * np.exp(1j * pulses.radar.wavenumber * path) * (channel.share[chunk] > 0)
            return value, 2 * (found - path) / SPEED_OF_LIGHT

        results = zip(*workers.map(measure, itertools.product(line.channels, chunks)), strict=True)
        value, lateness = (np.concatenate(part).reshape(len(line.channels), -1) for part in results)
        return cls([each.pulses.channel_name for each in line.channels], value, lateness)

    def against(self, reference: Complexes, block: int = _BLOCK) -> tuple[Complexes, Floats]:
        """Channel × block: the complex gain over a reference's echo, and their coherence."""
        first = np.arange(0, len(reference), block)
        value, reference = _evened(self.value), _evened(reference)
        cross, own, other = (
            np.add.reduceat(terms, first, axis=-1)
            for terms in (value * reference.conj(), np.abs(value) ** 2, np.abs(reference) ** 2)
        )
        return cross, np.abs(cross) ** 2 / np.maximum(own * other, 1e-300)


def find_dead(channels: list[Pulses]) -> list[int]:
    """Those whose strongest echo is far weaker than the others'."""
    levels = []
    for pulses in channels:
        samples = pulses.some_samples(8, 2)
        clear_blanks(samples)
        levels.append(
            np.percentile(np.abs(samples - samples.mean(axis=1, keepdims=True)).max(axis=1), 75)
        )
    usual = np.percentile(levels, 50, method="higher")
    return [number for number, level in enumerate(levels) if level < usual * 10 ** (-_DEAD / 20)]


def disagreement(responses: Responses) -> list[str]:
    """A warning, if the channels' sum plainly loses what each of them hears steadily."""
    value = responses.value
    coherence = responses.against(value[0], 16)[1].mean(axis=0)
    first = np.arange(0, value.shape[1], 16)
    summed, apart = (
        np.add.reduceat(p, first)
        for p in (np.abs(value.mean(axis=0)) ** 2, (np.abs(value) ** 2).mean(axis=0))
    )
    steady = coherence > 0.8
    losses = decibels(apart[steady] * coherence[steady] / np.maximum(summed[steady], 1e-300))
    if len(losses) < 3 or (loss := float(np.percentile(losses, 80))) < _PLAIN_LOSS:
        return []
    return [
        f"the channels disagree, so that their sum loses {loss:.1f} dB of the surface echo; check "
        "the antenna offsets and the roll, or run `sarfocus calibrate`"
    ]


def mispointing(responses: Responses, line: Line) -> list[str]:
    """A warning, if the surface echo does not come from where the surface's slope says."""
    ground = line.ground.at(line.distance[:: len(line.distance) // 50 + 1])
    beside = [each.antenna - line.antenna for each in line.channels]
    right = np.array([dot(each[:: len(each) // 50 + 1], ground.right).mean() for each in beside])
    right = (right - right.mean()) * line.pulses.radar.wavenumber
    phase = np.angle(responses.value @ responses.value.mean(axis=0).conj())
    angle = np.degrees(phase @ right / max(right @ right, 1.0))
    if abs(angle) < _LEAST_MISPOINTING:
        return []
    return [
        f"the surface echo comes {abs(angle):.1f}° from where the DEM's slope puts it, which tilts "
        "a swath as much; run `sarfocus calibrate` with --surface-dem too"
    ]


def find_errors(
    responses: Responses, time: Floats | None
) -> tuple[list[ChannelError], list[str]] | None:
    """Errors about the array's mean, and the channels with no steady echo; None if all lack one."""
    value, count = responses.value, responses.value.shape[1]
    likeness = np.array([np.median(responses.against(own)[1], axis=1) for own in value])
    reference = int(likeness.sum(axis=1).argmax())
    live: list[int] = np.flatnonzero(likeness[reference] > _LEAST_COHERENCE).tolist()
    if len(live) < 2 or count < _FEWEST_PULSES:
        return None
    slips = _find_slips(responses, live, reference)
    reference = min(live, key=lambda number: (len(slips[number]), -likeness[number].sum()))
    standard, standard_lateness = _steadied(responses, reference, slips, live)

    found = []
    for number in live:
        for start, stop in itertools.pairwise([0, *slips[number], count]):
            part = slice(start, stop)
            both = (value[number, part] != 0) & (standard[part] != 0)
            if both.any():
                own, other = value[number, part][both], standard[part][both]
                gain = 20 * np.log10(np.median(np.abs(own)) / np.median(np.abs(other)))
                phase = np.degrees(np.angle(np.vdot(_evened(other), _evened(own))))
                delay = np.median(
                    (responses.lateness[number, part] - standard_lateness[part])[both]
                )
                found.append((number, start, stop - start, gain, phase, delay))
    _, _, lengths, gains, _, delays = np.array(found).T
    mean_gain, mean_delay = (np.average(values, weights=lengths) for values in (gains, delays))
    errors = [
        ChannelError(
            channel=responses.names[number],
            gain=round(gain - mean_gain, 2),
            phase=round(phase, 1),
            delay=round(delay - mean_delay, 11),
            **_moment(start, time),
        )
        for number, start, _, gain, phase, delay in found
    ]
    return errors, [name for number, name in enumerate(responses.names) if number not in live]


def _evened(value: Complexes) -> Complexes:
    """No pulse, such as one with a burst, may outvote the rest."""
    amplitude = np.abs(value)
    usual = np.maximum(np.percentile(amplitude, 75, axis=-1, keepdims=True), 1e-300)
    return np.asarray(value / np.maximum(usual, amplitude))


def _find_slips(responses: Responses, live: list[int], reference: int) -> dict[int, list[int]]:
    """The pulses at which each channel's phase steps, against most of the others."""
    value = _evened(responses.value)
    cross, coherence = responses.against(responses.value[reference])
    total = np.cumsum(
        np.pad(cross[live] * (coherence[live] > _LEAST_COHERENCE), [(0, 0), (_SIDE + 1, _SIDE)]),
        axis=1,
    )
    sums = total[:, _SIDE:] - total[:, :-_SIDE]
    steps = sums[:, _SIDE:] * sums[:, :-_SIDE].conj()
    # If the reference itself slips, all the others seem to.
    apart = np.abs(np.angle(steps[:, None] * steps.conj())).sum(axis=1)
    common = np.take_along_axis(steps, apart.argmin(axis=0)[None], axis=0)
    sizes = np.abs(np.angle(steps * common.conj())) * (np.abs(steps * common) > 0)
    slips: dict[int, list[int]] = {}
    for row, number in enumerate(live):
        slips[number] = []
        while sizes[row].max() > _LEAST_SLIP:
            block = int(sizes[row].argmax())
            near = slice(max(block - _SIDE, 0) * _BLOCK, (block + _SIDE) * _BLOCK)
            others = [k for k in np.argsort(apart[:, block]) if k != row]
            before = np.cumsum(value[number, near] * value[live[others[0]], near].conj())
            slips[number].append(
                near.start + 1 + int((np.abs(before) + np.abs(before[-1] - before))[:-1].argmax())
            )
            sizes[row, max(block - _SIDE, 0) : block + _SIDE + 1] = 0
        slips[number] = sorted(set(slips[number]))
    return slips


def _steadied(
    responses: Responses, number: int, slips: dict[int, list[int]], live: list[int]
) -> tuple[Complexes, Floats]:
    """One channel's echo and lateness, with its own slips taken out."""
    value, lateness = responses.value[number].copy(), responses.lateness[number].copy()
    for slip in slips[number]:
        steady = (k for k in live if all(abs(slip - own) > _SIDE * _BLOCK for own in slips[k]))
        other = next(steady, number)
        sides = slice(max(slip - _SIDE * _BLOCK, 0), slip), slice(slip, slip + _SIDE * _BLOCK)
        before, after = (np.vdot(responses.value[other, side], value[side]) for side in sides)
        value[slip:] *= np.exp(1j * np.angle(before * after.conj()))
        earlier, later = (
            np.median(np.nan_to_num(lateness[s] - responses.lateness[other, s])) for s in sides
        )
        lateness[slip:] += earlier - later
    return value, lateness


def _moment(pulse: int, time: Floats | None) -> dict[str, Any]:
    """By time where that is known, so that other lines of the flight can use it too."""
    if pulse and time is not None and time[pulse] > time[pulse - 1]:
        return {"from_time": round(float(time[pulse - 1] + time[pulse]) / 2, 5)}
    return {"from_pulse": int(pulse)}
