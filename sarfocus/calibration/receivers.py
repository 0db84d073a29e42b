"""The surface echo as each receiver hears it, and the signs that an array needs calibrating."""

import itertools
from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import Pulses, clear_blanks
from sarfocus.geometry.line import Line
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, dot
from sarfocus.numerics.workers import Workers
from sarfocus.surface.echo import peak_near

_DEAD = 20.0  # dB under the usual channel's strongest echo
_PARTS = 6  # of a line, each long enough to average out its fading
BLOCK = 32  # pulses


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

    def against(self, reference: Complexes, block: int = BLOCK) -> tuple[Complexes, Floats]:
        """Channel × block: the complex gain over a reference's echo, and their coherence."""
        first = np.arange(0, len(reference), block)
        value, reference = evened(self.value), evened(reference)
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


def loss_in_sum(responses: Responses, line: Line, steepest: float) -> float:
    """What the channels' sum loses of the surface echo, in dB, in the worst part of the line.

    A slope across the track also turns their phases, so one of up to `steepest` degrees is allowed.
    """
    ground = line.ground.at(line.distance[:: len(line.distance) // 50 + 1])
    beside = [each.antenna - line.antenna for each in line.channels]
    right = np.array([dot(each[:: len(each) // 50 + 1], ground.right).mean() for each in beside])
    sines = np.sin(np.radians(np.linspace(-steepest, steepest, 201)))
    steering = np.exp(1j * line.pulses.radar.wavenumber * np.outer(sines, right))
    value, middle = responses.value, int(np.abs(right - right.mean()).argmin())
    block = -(-value.shape[1] // _PARTS)
    cross, coherence = responses.against(value[middle], block)
    losses = [0.0]
    for part in np.flatnonzero(np.median(coherence, axis=0) > 0.6):
        some = slice(part * block, (part + 1) * block)
        heard = (value[:, some] != 0).all(axis=0)
        if not heard.any():
            continue
        gain = np.median(np.abs(value[:, some][:, heard]), axis=1) * np.exp(
            1j * np.angle(cross[:, part])
        )
        kept = np.abs(steering @ gain).max() ** 2 / (len(gain) * np.sum(np.abs(gain) ** 2))
        # An envelope that is late by some share of a range cell loses about this.
        late = (
            np.median(responses.lateness[:, some][:, heard], axis=1) * line.pulses.radar.bandwidth
        )
        losses.append(float(-10 * np.log10(kept) + 6 * np.var(late)))
    return max(losses)


def evened(value: Complexes) -> Complexes:
    """No pulse, such as one with a burst, may outvote the rest."""
    amplitude = np.abs(value)
    usual = np.maximum(np.percentile(amplitude, 75, axis=-1, keepdims=True), 1e-300)
    return np.asarray(value / np.maximum(usual, amplitude))
