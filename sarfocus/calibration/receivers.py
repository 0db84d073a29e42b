"""The surface echo as each receiver hears it, and the signs that an array needs calibrating."""

import itertools
from dataclasses import dataclass

import numpy as np

from sarfocus.datatypes.pulses import Pulses, clear_blanks
from sarfocus.geometry.line import Line
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, decibels, dot
from sarfocus.numerics.workers import Workers
from sarfocus.surface.echo import peak_near

_DEAD = 20.0  # dB under the usual channel's strongest echo
_PLAIN_LOSS = 1.0  # dB
_LEAST_MISPOINTING = 0.3  # degrees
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


def evened(value: Complexes) -> Complexes:
    """No pulse, such as one with a burst, may outvote the rest."""
    amplitude = np.abs(value)
    usual = np.maximum(np.percentile(amplitude, 75, axis=-1, keepdims=True), 1e-300)
    return np.asarray(value / np.maximum(usual, amplitude))
