"""Each receiver's gain, phase and delay, and the pulses at which its phase slips."""

import itertools
from typing import Any

import numpy as np

from sarfocus.calibration.receivers import BLOCK, Responses, evened
from sarfocus.numerics import Complexes, Floats
from sarfocus.settings.reader import ChannelError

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
