"""A record window that moves mid-line, while the file goes on giving one axis of time.

The whole record then jumps between two pulses: the first echo, and all that lies under it. A cliff
moves the surface alone, and a faulty altimeter moves nothing in the record.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Floats,
    Integers,
    evenly_chosen,
    noise_deviation,
    robust_deviation,
    running_mean,
    vertex,
)
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.profiles import MAIN_LOBE, STRONGEST, Profiles
from sarfocus.pulses import Pulses

_LOOKS = 256  # pulses along the line, between which a jump is sought
_SIDE = 8  # pulses that are compared on each side of it
_SIGMAS, _LEAST_SAMPLES, _LEAST_CELLS = 6.0, 0.7, 0.25  # that a jump must span
_MOST_JUMPS, _MOST_NAMED = 24, 4
_CLEAR = 3.0  # nepers of power over the surroundings, beyond which one echo counts as any other
# Times by which records must match better once a jump is undone, with a clearance and without.
_WITNESSED_GAIN, _GAIN = 1.15, 2.5
_OVER_NOISE = 10.0  # times a record's median power, below which an echo counts for little
_FAINTEST = 0.02  # of the strongest amplitude, that the surface or the transmit pulse has


class Move(NamedTuple):
    pulse: int  # the first after it
    later: float  # by how much the echoes come, s


def find_moves(pulses: Pulses, track: Track) -> list[Move]:
    if len(pulses) < 4 * _SIDE:
        return []
    looks = evenly_chosen(len(pulses) - 1, _LOOKS)
    samples = np.concatenate([pulses.echoes.read(k, k + 1) for k in looks])
    profiles = Profiles.of(pulses.radar, samples, pulses.start_time[looks])
    # Of two echoes that are nearly as strong, now one leads and now the other, unless this is apt.
    usual = profiles.leading_share(-np.inf)
    echoes = {s: profiles.first_echo(-np.inf, share=s)[0] for s in (usual, STRONGEST, usual / 4)}
    share, height = min(
        itertools.product(echoes, _heights(pulses, track)),
        key=lambda pair: robust_deviation(np.diff(echoes[pair[0]] - pair[1][looks]), 0.95),
    )
    ranges = echoes[share]
    known = np.isfinite(ranges - height[looks])
    looks, misfit = looks[known], (ranges - height[looks])[known]

    moves: dict[int, Move] = {}
    for look in _jumps(misfit, _least_jump(pulses))[:_MOST_JUMPS]:
        sides = _find_break(pulses, height, looks[look - 1 : look + 1], share)
        if move := sides and _examine(pulses, track, sides, share, not height.any()):
            moves[move.pulse] = move
    return sorted(moves.values())


def lateness(moves: list[Move], pulses: Pulses, track: Track) -> tuple[Floats, bool]:
    """Of each record's echoes, s; and whether anything shows which stretch is on time.

    That one has the surface at its clearance, or else the transmit pulse at zero.
    """
    late, cell = np.zeros(len(pulses)), pulses.radar.echo_cell
    for move in moves:
        late[move.pulse :] += move.later
    starts, misfits = [0, *(move.pulse for move in moves)], []
    for start, stop in zip(starts, [*starts[1:], len(pulses)], strict=True):
        some = slice((start + stop) // 2, min((start + stop) // 2 + 2 * _SIDE, stop))
        profiles = _profiles(pulses, some)
        clearance = np.nan if track.clearance is None else track.clearance[some]
        least, row = _FAINTEST * profiles.amplitude.max(axis=1), []
        for expected in (clearance, 0.0):
            ranges, values = profiles.first_echo(expected - 4 * MAIN_LOBE * cell)
            row.append(np.where(np.abs(values) > least, np.abs(ranges - expected), np.inf))
        misfits.append(np.median(row, axis=1))
    for witness in np.transpose(misfits):
        if witness.min() < cell and witness.max() > witness.min() + _least_jump(pulses) / 2:
            return late - late[starts[witness.argmin()]], True
    return late, False


def describe_moves(moves: list[Move], pulses: Pulses, track: Track) -> str:
    places = [
        f"at {track.distance[move.pulse]:,.0f} m (pulse {move.pulse}), where echoes come "
        f"{abs(move.later) / pulses.radar.sample_interval:.3g} samples "
        + ("later" if move.later > 0 else "earlier")
        for move in moves[:_MOST_NAMED]
    ]
    more = len(moves) - len(places)
    return ", and ".join(places) + (f", and {more} more times" if more else "")


def _heights(pulses: Pulses, track: Track) -> list[Floats]:
    """What a first echo may follow: nothing, if it is the transmit pulse; and last, the best."""
    is_measured = not (pulses.archive and pulses.archive.clearance_is_picked)
    if track.clearance is not None and is_measured and np.isfinite(track.clearance).mean() > 0.5:
        return [0 * track.altitude, track.altitude, track.clearance]
    return [0 * track.altitude, track.altitude]


def _profiles(pulses: Pulses, some: slice) -> Profiles:
    samples = pulses.echoes.read(some.start, some.stop)
    return Profiles.of(pulses.radar, samples, pulses.start_time[some])


def _least_jump(pulses: Pulses) -> float:
    sample = pulses.radar.sample_interval * SPEED_OF_LIGHT / 2
    least = max(_LEAST_SAMPLES * sample, _LEAST_CELLS * pulses.radar.echo_cell)
    return least if pulses.radar.has_phase else 2 * least  # speckle shakes an echogram's peaks


def _jumps(values: Floats, least: float) -> Integers:
    """The first place after each step that is abrupt and lasts, largest first."""
    if len(values) < 4:
        return np.zeros(0, int)
    # A running median keeps a step where it is, and drops a lone false echo.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "reflect"), 5)
    steps = np.abs(np.diff(np.median(windows, axis=1)))
    found = np.flatnonzero(steps > max(least, _SIGMAS * noise_deviation(np.diff(values))))
    return np.asarray(found[np.argsort(-steps[found])] + 1)


def _find_break(
    pulses: Pulses, height: Floats, between: Integers, share: float
) -> tuple[slice, slice] | None:
    """A few pulses on each side of the largest jump in the first echo `between` two pulses."""
    start, stop = max(between[0] - 4 * _SIDE, 0), min(between[1] + 4 * _SIDE, len(pulses))
    pieces = (_profiles(pulses, some) for some in pulses.radar.chunks(start, stop))
    misfit = np.concatenate([each.first_echo(-np.inf, share=share)[0] for each in pieces])
    misfit -= height[start:stop]
    number = start + np.flatnonzero(np.isfinite(misfit))
    for at in _jumps(misfit[number - start], _least_jump(pulses)):
        if between[0] - _SIDE < number[at] < between[1] + _SIDE:
            last, first = number[at - 1 : at + 1]
            return slice(max(last + 1 - _SIDE, 0), last + 1), slice(first, min(first + _SIDE, stop))
    return None


def _examine(
    pulses: Pulses, track: Track, sides: tuple[slice, slice], share: float, is_fixed: bool
) -> Move | None:
    """The move at a break, if the whole record jumps there. Its first echo may be a fixed one."""
    radar, last, first = pulses.radar, sides[0].stop - 1, sides[1].start
    if track.distance[first] - track.distance[last] > 8 * track.spacing:
        return None  # the line has a gap
    records = [_profiles(pulses, side) for side in sides]
    step, lobe = records[0].step, MAIN_LOBE * radar.echo_cell
    ranges = records[0].start.min() + step * np.arange(records[0].amplitude.shape[1])
    # The aircraft's own climb is taken out, but not a jump in the navigation.
    climb = np.median(np.diff(track.altitude[sides[0].start : sides[1].stop]))
    before, after = (
        _peaks(each, ranges + climb * (np.arange(side.start, side.stop) - first)[:, None])
        for each, side in zip(records, sides, strict=True)
    )
    # Once the jump is roughly known, only what both sides have recorded whole is compared.
    jump = _best_shift(before, after, step)[0]
    nearest = ranges[0] + lobe + np.maximum([-jump, jump], 0)
    before, after = before * (ranges > nearest[0]), after * (ranges > nearest[1])
    jump, gain = _best_shift(before, after, step)
    firsts = [
        each.first_echo(near, share=share)[0] for each, near in zip(records, nearest, strict=True)
    ]
    if gain < _WITNESSED_GAIN or not all(np.isfinite(each).any() for each in firsts):
        return None

    # Layers may slope, so the first echo gives the size, against whichever height it follows.
    heights = _heights(pulses, track)
    misfits = (
        [r - height[side] for r, side in zip(firsts, sides, strict=True)] for height in heights
    )
    earlier, later = min(
        misfits, key=lambda pair: robust_deviation(pair[0]) + robust_deviation(pair[1])
    )
    finer = float(np.nanmedian(later) - np.nanmedian(earlier))
    jump = finer if abs(finer - jump) < lobe else jump
    # An echo that has moved is gone from where it was, which shows on the side that is earlier.
    early, late = records if jump > 0 else records[::-1]
    place = float(np.nanmedian(early.first_echo(-np.inf, share=share)[0]))
    there, gone = (np.mean(each.around(place, 0, 0)) for each in (early, late))
    if abs(jump) < _least_jump(pulses) or (abs(jump) > lobe and gone > there / 2.5):
        return None
    steps = [abs(clearance[first] - clearance[last]) for clearance in heights[2:]]
    if not (steps and steps[0] < abs(jump) / 2):
        # A cliff moves the first echo too, and any clearance. So the echoes under it must show the
        # move, and against a clearance the first must be the transmit pulse.
        under = [ranges > np.nanmedian(each) + 2 * lobe for each in firsts]
        deeper, gain = _best_shift(before * under[0], after * under[1], step)
        if gain < _GAIN or abs(deeper - jump) > lobe or (steps and not is_fixed):
            return None
    samples = 2 * jump / SPEED_OF_LIGHT / radar.sample_interval
    doubt = max(0.3, 0.1 * radar.samples_per_cell) if radar.has_phase else 1.0
    samples = round(samples) if abs(samples - round(samples)) < doubt else samples  # as a rule
    return Move(int(first), samples * radar.sample_interval)


def _peaks(profiles: Profiles, ranges: Floats) -> Floats:
    """How far the records' mean power stands out from its surroundings, from 0 to 1."""
    power = np.mean(np.nan_to_num(profiles.at(ranges, profiles.amplitude)) ** 2, axis=0)
    level = np.log(power + _OVER_NOISE * np.median(power) + 1e-9 * power.max() + 1e-300)
    width = 4 * MAIN_LOBE * profiles.radar.echo_cell / profiles.step
    return np.asarray(np.tanh(np.maximum(level - running_mean(level, width), 0) / _CLEAR))


def _best_shift(before: Floats, after: Floats, step: float) -> tuple[float, float]:
    """The shift that matches two profiles best, m, and by how many times it beats none."""
    size = 2 * len(before)
    likeness = np.fft.irfft(np.fft.rfft(after, size) * np.fft.rfft(before, size).conj(), size)
    misfit = 1.001 - likeness / (np.linalg.norm(before) * np.linalg.norm(after) + 1e-30)
    best = int(misfit.argmin())
    finer = vertex(*(-misfit[(best + k) % size] for k in (-1, 0, 1)))
    return step * float(best + finer - size * (best > len(before))), float(misfit[0] / misfit[best])
