"""Match an array's receivers to each other, by the surface echo that they all hear.

Once the geometry is taken out, that echo should be the same in every channel. What differs is each
receiver's gain, phase and delay. A receiver's phase may also slip to a new value mid-line.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sarfocus.errors import warn
from sarfocus.numerics import Complexes, Floats, Samples, dot
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.corrections import corrected
from sarfocus.preprocessing.line import Line
from sarfocus.preprocessing.surface.echo import peak_near
from sarfocus.preprocessing.surface.profiles import RANGE_PER_SECOND, typical
from sarfocus.pulses import Finding, Pulses, clear_blanks
from sarfocus.settings import Settings
from sarfocus.settings.reader import ChannelError
from sarfocus.wording import count_of

NO_ERRORS = Finding.unknown("channel_errors", "its channels share no steady surface echo")

_DEAD = 20.0  # dB under the median channel's strongest echo
_STEEPEST = 4.0  # degrees across the track, that an ice surface may slope unless a DEM says
_LEAST_LOSS = 0.05  # dB in the channels' sum, that is worth correcting
_PLAIN_LOSS = 1.0  # dB, that is worth a warning though no DEM gives the slope
_PARTS = 6  # of a line, each long enough to average out its fading
_BLOCK = 32  # pulses, over which two channels are compared
_LEAST_COHERENCE = 0.5  # of a channel's surface echo with the reference's, within a block
_SIDE = 6  # blocks that are compared on each side of a slip
_LEAST_SLIP = np.radians(30)  # a smaller step in phase is no slip
_FEWEST_PULSES = 64  # from which errors are measured


@dataclass(frozen=True)
class Responses:
    """The surface echo as channel × pulse, with all that the geometry explains taken out."""

    names: list[str]
    value: Complexes  # 0 where there is none
    lateness: Floats  # of its envelope, s

    @classmethod
    def of(cls, line: Line, chunks: list[slice], workers: Workers) -> "Responses":
        def measure(channel: Line, chunk: slice) -> tuple[Complexes, Floats]:
            ground, pulses = channel.ground.at(channel.distance[chunk]), channel.pulses
            path = dot(channel.antenna[chunk] - ground.point, ground.normal)
            if channel.half_baseline is not None:  # the two legs reach the surface at a slant
                aside = np.cross(channel.half_baseline[chunk], ground.normal)
                path = np.hypot(path, np.linalg.norm(aside, axis=1))
            found, value = peak_near(pulses, chunk, path)
            value = value * np.exp(1j * pulses.radar.wavenumber * path) * (channel.share[chunk] > 0)
            return value, (found - path) / RANGE_PER_SECOND

        def measure_all(channel: Line) -> list[Samples]:
            found = zip(*(measure(channel, chunk) for chunk in chunks), strict=True)
            return list(map(np.concatenate, found))

        value, lateness = map(np.array, zip(*workers.map(measure_all, line.channels), strict=True))
        return cls([each.pulses.channel_name for each in line.channels], value, lateness)

    def against(self, reference: Complexes, block: int = _BLOCK) -> tuple[Complexes, Floats]:
        """Return the cross-product with a reference's echo, and the coherence: channel × block."""
        first = np.arange(0, len(reference), block)
        value, reference = _limited(self.value), _limited(reference)
        cross, own, other = (
            np.add.reduceat(terms, first, axis=-1)
            for terms in (value * reference.conj(), np.abs(value) ** 2, np.abs(reference) ** 2)
        )
        return cross, np.abs(cross) ** 2 / np.maximum(own * other, 1e-300)


def find_dead(channels: list[Pulses]) -> list[int]:
    """Return the indices of the channels whose strongest echo is far weaker than the others'."""
    levels = []
    for pulses in channels:
        samples = pulses.some_samples(8, 2)
        clear_blanks(samples)
        peaks = np.abs(samples - samples.mean(axis=1, keepdims=True)).max(axis=1)
        levels.append(np.percentile(peaks, 75))
    usual = np.percentile(levels, 50, method="higher")
    return [number for number, level in enumerate(levels) if level < usual * 10 ** (-_DEAD / 20)]


def match_receivers(line: Line, settings: Settings, workers: Workers) -> Line:
    """Undo the receivers' errors, if a few pulses show more than the surface's slope explains."""
    sampled = [chunk for chunk, _ in line.pulses.excerpt(24, 16)]
    responses = Responses.of(line, sampled, workers)
    is_raw = line.pulses.blocks is not None  # so that nobody has matched them yet
    loss = loss_in_sum(responses, line, 0.0 if settings.surface_dem or is_raw else _STEEPEST)
    if settings.channel_errors is None and loss > _LEAST_LOSS:
        finding = measure_receivers(line, workers)[0]
        if finding.value:
            correction = f"the receivers differ, which would cost {loss:.2g} dB"
            line = _with_errors_undone(line, replace(finding, correction=correction))
            responses = Responses.of(line, sampled, workers)
    loss = loss_in_sum(responses, line, 0.0)
    if loss < (2 * _LEAST_LOSS if settings.surface_dem else _PLAIN_LOSS):
        return line
    remedy = "a slope across the track would do that, so give --surface-dem"
    if settings.surface_dem:
        remedy = "that may tilt a swath, so calibrate with this --surface-dem"
    warn(
        f"the channels disagree, so that their sum loses {loss:.1f} dB of the surface echo; "
        f"{remedy}, or check the antenna offsets, the roll and any channel_errors"
    )
    return line


def measure_receivers(line: Line, workers: Workers) -> tuple[Finding, Responses]:
    """Measure each channel's gain, phase and delay from every pulse."""
    responses = Responses.of(line, line.pulses.radar.chunks(0, len(line.pulses)), workers)
    if not (errors := find_errors(responses, line.time)):
        return NO_ERRORS, responses
    live = len({error.channel for error in errors})
    gains, delays = np.ptp([(error.gain, error.delay * 1e9) for error in errors], axis=0)
    evidence = (
        f"the surface echo in {live} channels differs by {gains:.1f} dB and {delays:.1f} ns, with "
        f"{count_of(len(errors) - live, 'slip')}; a slope across the track would pass for phase"
    )
    values = [error.model_dump(exclude_defaults=True) for error in errors]
    return Finding("channel_errors", values, evidence), responses


def loss_in_sum(responses: Responses, line: Line, steepest: float) -> float:
    """Return what the channels' sum loses of the surface echo in the worst part of a line, in dB.

    A slope across the track also turns their phases, so one of up to `steepest` degrees is allowed.
    """
    some = slice(None, None, len(line.distance) // 50 + 1)
    across = line.ground.at(line.distance[some]).right
    beside = [each.antenna[some] - line.antenna[some] for each in line.channels]
    right = np.array([dot(each, across).mean() for each in beside])
    sines = np.sin(np.radians(np.linspace(-steepest, steepest, 201)))
    steering = np.exp(1j * line.pulses.radar.wavenumber * np.outer(sines, right))
    value, middle = responses.value, int(np.abs(right - right.mean()).argmin())
    block = -(-value.shape[1] // _PARTS)
    cross, coherence = responses.against(value[middle], block)
    losses = [0.0]
    for part in np.flatnonzero(np.median(coherence, axis=0) > 0.6):
        first = part * block
        heard = first + np.flatnonzero(value[:, first : first + block].all(axis=0))
        if not len(heard):
            continue
        gain = np.median(np.abs(value[:, heard]), axis=1) * np.exp(1j * np.angle(cross[:, part]))
        kept = np.abs(steering @ gain).max() ** 2 / (len(gain) * np.sum(np.abs(gain) ** 2))
        late = np.median(responses.lateness[:, heard], axis=1) * line.pulses.radar.bandwidth
        # The second term is about what envelopes lose by being late, in range cells.
        losses.append(float(-10 * np.log10(kept) + 6 * np.var(late)))
    return max(losses)


def find_errors(responses: Responses, time: Floats | None) -> list[ChannelError]:
    """Return the errors about the array's mean, of those channels that share a steady echo."""
    value, count = responses.value, responses.value.shape[1]
    # A block that either channel lacks says nothing.
    pairs = (responses.against(own)[1] for own in value)
    coherence = np.nan_to_num([[typical(np.where(v > 0, v, np.nan)) for v in row] for row in pairs])
    reference = int(coherence.sum(axis=1).argmax())
    live: list[int] = np.flatnonzero(coherence[reference] > _LEAST_COHERENCE).tolist()
    if len(live) < 2 or count < _FEWEST_PULSES:
        return []
    slips = _find_slips(responses, live, reference)
    reference = min(live, key=lambda number: (len(slips[number]), -coherence[number].sum()))
    standard, standard_lateness = _without_slips(responses, reference, slips)

    found = []
    for number in live:
        for start, stop in itertools.pairwise([0, *slips[number], count]):
            both = start + np.flatnonzero(np.logical_and(value[number], standard)[start:stop])
            if len(both):
                own, other = value[number, both], standard[both]
                gain = 20 * np.log10(np.median(np.abs(own)) / np.median(np.abs(other)))
                phase = np.degrees(np.angle(np.vdot(_limited(other), _limited(own))))
                delay = np.median(responses.lateness[number, both] - standard_lateness[both])
                found.append((number, start, stop - start, gain, phase, delay))
    _, _, lengths, gains, _, delays = np.array(found).T
    mean_gain, mean_delay = (np.average(values, weights=lengths) for values in (gains, delays))
    return [
        ChannelError(
            channel=responses.names[number],
            gain=round(gain - mean_gain, 2),
            phase=round(phase, 1),
            delay=round(delay - mean_delay, 11),
            **_starting_at(start, time),
        )
        for number, start, _, gain, phase, delay in found
    ]


def _limited(value: Complexes) -> Complexes:
    """Scale each channel to amplitudes of at most 1, so that no burst outweighs the rest."""
    amplitude = np.abs(value)
    usual = np.maximum(np.percentile(amplitude, 75, axis=-1, keepdims=True), 1e-300)
    return np.asarray(value / np.maximum(usual, amplitude))


def _find_slips(responses: Responses, live: list[int], reference: int) -> dict[int, list[int]]:
    """Return the pulses at which each live channel's phase steps against most of the others."""
    value = _limited(responses.value)
    cross, coherence = responses.against(responses.value[reference])
    coherent = cross[live] * (coherence[live] > _LEAST_COHERENCE)
    total = np.cumsum(np.pad(coherent, [(0, 0), (_SIDE + 1, _SIDE)]), axis=1)
    sums = total[:, _SIDE:] - total[:, :-_SIDE]
    steps = sums[:, _SIDE:] * sums[:, :-_SIDE].conj()
    # If the reference itself slips, all the others seem to, so the most typical step is taken out.
    apart = np.abs(np.angle(steps[:, None] * steps.conj())).sum(axis=1)
    common = np.take_along_axis(steps, apart.argmin(axis=0)[None], axis=0)
    sizes = np.abs(np.angle(steps * common.conj())) * (np.abs(steps * common) > 0)
    slips = {}
    for row, number in enumerate(live):
        found = set()
        while sizes[row].max() > _LEAST_SLIP:
            block = int(sizes[row].argmax())
            near = slice(max(block - _SIDE, 0) * _BLOCK, (block + _SIDE) * _BLOCK)
            steady = next(live[other] for other in np.argsort(apart[:, block]) if other != row)
            # The slip is at the pulse that best parts the products into two coherent sums.
            before = np.cumsum(value[number, near] * value[steady, near].conj())
            parted = np.abs(before) + np.abs(before[-1] - before)
            found.add(near.start + 1 + int(parted[:-1].argmax()))
            sizes[row, max(block - _SIDE, 0) : block + _SIDE + 1] = 0
        slips[number] = sorted(found)
    return slips


def _without_slips(
    responses: Responses, number: int, slips: dict[int, list[int]]
) -> tuple[Complexes, Floats]:
    """Return one channel's echo and lateness, with each slip measured on another and undone."""
    value, lateness = responses.value[number].copy(), responses.lateness[number].copy()
    reach = _SIDE * _BLOCK
    for slip in slips[number]:
        steady = (each for each in slips if all(abs(slip - own) > reach for own in slips[each]))
        other = next(steady, number)
        sides = slice(max(slip - reach, 0), slip), slice(slip, slip + reach)
        before, after = (np.vdot(responses.value[other, side], value[side]) for side in sides)
        value[slip:] *= np.exp(1j * np.angle(before * after.conj()))
        lag = np.nan_to_num(lateness - responses.lateness[other])
        lateness[slip:] += np.median(lag[sides[0]]) - np.median(lag[sides[1]])
    return value, lateness


def _starting_at(pulse: int, time: Floats | None) -> dict[str, Any]:
    """Return when an error starts: by time if it can, which serves the whole flight."""
    if pulse and time is not None and time[pulse] > time[pulse - 1]:
        return {"from_time": round(float(time[pulse - 1] + time[pulse]) / 2, 5)}
    return {"from_pulse": int(pulse)}


def _with_errors_undone(line: Line, finding: Finding) -> Line:
    """Return the line with each channel corrected as a finding says, and that finding recorded."""
    errors, channels = [ChannelError.parse(each) for each in finding.value], []
    for channel in line.channels:
        own = [error for error in errors if error.channel == channel.pulses.channel_name]
        channels.append(replace(channel, pulses=corrected(channel.pulses, own)))
    return replace(line, channels=tuple(channels), pulses=line.pulses.found(finding))
