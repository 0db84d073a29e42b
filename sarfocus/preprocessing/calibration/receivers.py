"""The surface echo as each receiver hears it, and the signs that an array needs calibrating."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sarfocus.errors import warn
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, dot
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.corrections import corrected
from sarfocus.preprocessing.line import Line
from sarfocus.preprocessing.surface.echo import peak_near
from sarfocus.pulses import Finding, Pulses, clear_blanks
from sarfocus.settings import Settings
from sarfocus.settings.reader import ChannelError
from sarfocus.wording import count_of

# JOINED calibration.receivers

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


# JOINED calibration.receiver_errors
# Each receiver's gain, phase and delay, and the pulses at which its phase slips.

_LEAST_COHERENCE = 0.5  # of a channel's surface echo with the reference's, within a block
_SIDE = 6  # blocks compared on each side of a slip
_LEAST_SLIP = np.radians(30)
_FEWEST_PULSES = 64


def find_errors(responses: Responses, time: Floats | None) -> list[ChannelError]:
    """Errors about the array's mean, for the channels that share a steady echo."""
    value, count = responses.value, responses.value.shape[1]
    likeness = np.array([np.median(responses.against(own)[1], axis=1) for own in value])
    reference = int(likeness.sum(axis=1).argmax())
    live: list[int] = np.flatnonzero(likeness[reference] > _LEAST_COHERENCE).tolist()
    if len(live) < 2 or count < _FEWEST_PULSES:
        return []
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
                phase = np.degrees(np.angle(np.vdot(evened(other), evened(own))))
                delay = np.median(
                    (responses.lateness[number, part] - standard_lateness[part])[both]
                )
                found.append((number, start, stop - start, gain, phase, delay))
    _, _, lengths, gains, _, delays = np.array(found).T
    mean_gain, mean_delay = (np.average(values, weights=lengths) for values in (gains, delays))
    return [
        ChannelError(
            channel=responses.names[number],
            gain=round(gain - mean_gain, 2),
            phase=round(phase, 1),
            delay=round(delay - mean_delay, 11),
            **_moment(start, time),
        )
        for number, start, _, gain, phase, delay in found
    ]


def _find_slips(responses: Responses, live: list[int], reference: int) -> dict[int, list[int]]:
    """The pulses at which each channel's phase steps, against most of the others."""
    value = evened(responses.value)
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
            near = slice(max(block - _SIDE, 0) * BLOCK, (block + _SIDE) * BLOCK)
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
        steady = (k for k in live if all(abs(slip - own) > _SIDE * BLOCK for own in slips[k]))
        other = next(steady, number)
        sides = slice(max(slip - _SIDE * BLOCK, 0), slip), slice(slip, slip + _SIDE * BLOCK)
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


# JOINED intake.receivers
# Match an array's receivers to each other, by the surface echo that they all hear.

NO_ERRORS = Finding.unknown("channel_errors", "its channels share no steady surface echo")

_STEEPEST = 4.0  # degrees across the track, that an ice surface may slope unless a DEM says
_LEAST_LOSS, _PLAIN_LOSS = 0.05, 1.0  # dB


def measure_receivers(line: Line, workers: Workers) -> tuple[Finding, Responses]:
    """Each channel's gain, phase and delay, from every pulse."""
    responses = Responses.of(line, line.pulses.radar.chunks(0, len(line.pulses)), workers)
    if not (errors := find_errors(responses, line.time)):
        return NO_ERRORS, responses
    live = len({error.channel for error in errors})
    spans = np.ptp([(error.gain, error.delay * 1e9) for error in errors], axis=0)
    evidence = (
        f"the surface echo in {live} channels differs by {spans[0]:.1f} dB and {spans[1]:.1f} ns, "
        f"with {count_of(len(errors) - live, 'slip')}; "
        "a slope across the track would pass for phase"
    )
    values = [error.model_dump(exclude_defaults=True) for error in errors]
    return Finding("channel_errors", values, evidence), responses


def match_receivers(line: Line, settings: Settings, workers: Workers) -> Line:
    """Undo the receivers' errors, if a few pulses show more than the surface's slope explains."""
    some = [chunk for chunk, _ in line.pulses.excerpt(24, 16)]
    responses = Responses.of(line, some, workers)
    loss = loss_in_sum(responses, line, 0.0 if settings.surface_dem else _STEEPEST)
    if settings.channel_errors is None and loss > _LEAST_LOSS:
        finding = measure_receivers(line, workers)[0]
        if finding.value:
            words = f"the receivers differ, which would cost {loss:.2g} dB"
            line = _with_errors_undone(line, replace(finding, correction=words))
            responses = Responses.of(line, some, workers)
    loss = loss_in_sum(responses, line, 0.0)
    if loss < (2 * _LEAST_LOSS if settings.surface_dem else _PLAIN_LOSS):
        return line
    remedy = "a slope across the track would do that, so give --surface-dem, or check"
    if settings.surface_dem:
        remedy = "that may tilt a swath, so calibrate with this --surface-dem, or check"
    doubt = (
        f"the channels disagree, so that their sum loses {loss:.1f} dB of the surface echo; "
        f"{remedy} the antenna offsets, the roll and any channel_errors"
    )
    warn(doubt)
    return line


def _with_errors_undone(line: Line, finding: Finding) -> Line:
    """Return the line with each channel corrected as a finding says, and that finding recorded."""
    errors, channels = [ChannelError.parse(each) for each in finding.value], []
    for channel in line.channels:
        own = [error for error in errors if error.channel == channel.pulses.channel_name]
        channels.append(replace(channel, pulses=corrected(channel.pulses, own)))
    return replace(line, channels=tuple(channels), pulses=line.pulses.found(finding))
