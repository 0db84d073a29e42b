"""A record window that moves mid-line, while the file goes on giving one axis of time.

The whole record then jumps between two pulses: the first echo, and all that lies under it. A cliff
moves the surface alone, and a faulty altimeter moves nothing in the record.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.calibration.likeness import (
    LIKENESS,
    best_shift,
    gain_from_moving,
    moves_as_a_whole,
    stays_in_place,
)
from sarfocus.datatypes.pulses import Pulses, Radar
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers, evenly_chosen, flicker, scatter
from sarfocus.surface.profiles import MAIN_LOBE, STRONGEST, Profiles

_LOOKS = 256  # pulses along the line, between which a jump is sought
_SIDE = 8  # pulses that are compared on each side of it
_SIGMAS, _LEAST_SAMPLES, _LEAST_CELLS = 6.0, 0.7, 0.25  # that a jump must span
_MOST_JUMPS, _MOST_NAMED = 24, 4
_FAINTEST = 0.02  # of the strongest amplitude, that the surface or the transmit pulse has


class Move(NamedTuple):
    pulse: int  # the first after it
    later: float  # by how much the echoes come, s
    witnessed: bool  # by the clearance or the transmit pulse, so that it is no real step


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
        key=lambda pair: scatter(np.diff(echoes[pair[0]] - pair[1][looks]), 0.95),
    )
    ranges = echoes[share]
    known = np.isfinite(ranges - height[looks])
    looks, misfit = looks[known], (ranges - height[looks])[known]

    moves: dict[int, Move] = {}
    for look in _jumps(misfit, _least_jump(pulses))[:_MOST_JUMPS]:
        move = _examine(pulses, track, height, looks[look - 1 : look + 1], share)
        if move and _is_whole(pulses, move):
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
    found = np.flatnonzero(steps > max(least, _SIGMAS * flicker(np.diff(values))))
    return np.asarray(found[np.argsort(-steps[found])] + 1)


class _Break(NamedTuple):
    """The first echoes of some pulses, around the largest jump in them."""

    number: Integers
    ranges: Floats
    misfit: Floats  # against the height that they follow
    at: int  # the first after the jump
    others: Integers  # where they jump too

    @property
    def sides(self) -> tuple[slice, slice]:
        return slice(max(self.at - _SIDE, 0), self.at), slice(self.at, self.at + _SIDE)

    def step(self, values: Floats) -> float:
        before, after = (values[side] for side in self.sides)
        known = np.isfinite(before).any() and np.isfinite(after).any()
        return float(np.nanmedian(after) - np.nanmedian(before)) if known else np.nan

    def level_step(self) -> float:
        """If the misfit is level, all the pulses up to the next jump can measure it."""
        edges = [0, *sorted([self.at, *self.others]), len(self.misfit)]
        start, at, stop = edges[edges.index(self.at) - 1 :][:3]
        level = float(np.median(self.misfit[at:stop]) - np.median(self.misfit[start:at]))
        # Beats with the firn move the echo's peak by degrees, and then only the nearest pulses do.
        near = self.step(self.misfit)
        return level if abs(level - near) < 2 * flicker(np.diff(self.misfit)) else near


def _find_break(
    pulses: Pulses, height: Floats, between: Integers, share: float, nearest: Floats
) -> _Break | None:
    start, stop = max(between[0] - 4 * _SIDE, 0), min(between[1] + 4 * _SIDE, len(pulses))
    pieces, number = pulses.radar.chunks(start, stop), np.arange(start, stop)
    ranges = np.concatenate(
        [_profiles(pulses, some).first_echo(nearest[some], share=share)[0] for some in pieces]
    )
    known = np.isfinite(misfit := ranges - height[number])
    number, jumps = number[known], _jumps(misfit[known], _least_jump(pulses))
    inside = (between[0] - _SIDE < number[jumps]) & (number[jumps] < between[1] + _SIDE)
    if not inside.any():
        return None
    at = int(jumps[inside][0])
    return _Break(number, ranges[known], misfit[known], at, jumps[jumps != at])


def _examine(
    pulses: Pulses, track: Track, height: Floats, between: Integers, share: float
) -> Move | None:
    """The move `between` two pulses, if the jump in their first echoes is one."""
    radar, anywhere = pulses.radar, np.full(len(pulses), -np.inf)
    if (found := _find_break(pulses, height, between, share, anywhere)) is None:
        return None
    jump, moved, lobe = (
        found.step(found.misfit),
        found.step(found.ranges),
        MAIN_LOBE * radar.echo_cell,
    )
    last, first = found.number[found.at - 1 : found.at + 1]
    in_the_record = abs(moved - jump) < abs(jump) / 2
    if not in_the_record or track.distance[first] - track.distance[last] > 8 * track.spacing:
        return None  # it is the navigation that jumps, or the line has a gap
    sides = [slice(found.number[side][0], found.number[side][-1] + 1) for side in found.sides]
    before, after = (_profiles(pulses, some) for some in sides)
    # An echo that has moved is gone from where it was, which shows on the side that is earlier.
    early, late = (before, after) if jump > 0 else (after, before)
    place, later = sorted(float(np.median(found.ranges[side])) for side in found.sides)
    there, gone = (np.mean(side.around(place, 0, 0)) for side in (early, late))
    if abs(jump) < _least_jump(pulses) or (abs(jump) > lobe and gone > there / 2.5):
        return None
    unmoved = np.median(found.misfit[found.sides[0]]) + height
    if stays_in_place(before, after, (unmoved[sides[0]], unmoved[sides[1]]), jump):
        return None

    whole = best_shift(before, after, moved)
    if whole * jump < 0 and place - abs(whole) < late.start[0] + lobe:
        # The transmit pulse has left the record, so only the surface is on both sides.
        has_pulse = (np.arange(len(pulses)) < first) == (jump > 0)
        nearest = np.where(has_pulse, max((place + later + abs(whole)) / 2, later), -np.inf)
        height = _heights(pulses, track)[-1]
        surface = _find_break(pulses, height, between, share, nearest)
        return surface and _measured(surface, radar, height is track.altitude, True)

    gauge, may_slope = found, height is track.altitude
    if place < early.start[0] + lobe:
        # The peak may have left the record, and then its flank moves less than the surface does.
        is_early = (np.arange(len(pulses)) < first) == (jump > 0)
        nearest, best = np.where(is_early, place, later) + 2 * lobe, _heights(pulses, track)[-1]
        if surface := _find_break(pulses, best, between, share, nearest):
            farther = surface.step(surface.misfit) - jump
            if abs(farther) < 2 * lobe:
                gauge, may_slope, moved = surface, best is track.altitude, moved + farther

    top = float(found.ranges[found.sides[0]].max()) + max(-jump, 0)
    gain = gain_from_moving(before, after, top, moved)
    clearance = np.nan if track.clearance is None else found.step(track.clearance[found.number])
    # A first echo that is the same to a hair on each side, while the aircraft moves, is no surface.
    hair = np.clip(20 * flicker(np.diff(found.ranges)), radar.echo_cell / 10, radar.echo_cell)
    is_fixed = not height.any() and gain > LIKENESS and np.ptp(track.altitude) > hair
    witnessed = bool(abs(clearance) < abs(jump) / 2 or is_fixed)
    if gain < (-LIKENESS if witnessed else LIKENESS):
        return None
    return _measured(gauge, radar, may_slope, witnessed)


def _is_whole(pulses: Pulses, move: Move) -> bool:
    """The first strong echo also leaps when the surface fades and a lake under it does not."""
    jump = move.later * SPEED_OF_LIGHT / 2
    if abs(jump) < MAIN_LOBE * pulses.radar.echo_cell:
        return True  # the aircraft's own climb may be as much, so the echo's outline has decided
    edges = np.clip(move.pulse + np.array([-_SIDE // 2, 0, _SIDE // 2]), 0, len(pulses))
    before, after = (_profiles(pulses, slice(*pair)) for pair in itertools.pairwise(edges))
    return moves_as_a_whole(before, after, jump)


def _measured(found: _Break, radar: Radar, may_slope: bool, witnessed: bool) -> Move:
    """A window moves by whole samples, as a rule."""
    jump = found.step(found.misfit) if may_slope else found.level_step()
    samples = 2 * jump / SPEED_OF_LIGHT / radar.sample_interval
    doubt = max(0.3, 0.1 * radar.samples_per_cell) if radar.has_phase else 1.0
    samples = round(samples) if abs(samples - round(samples)) < doubt else samples
    return Move(int(found.number[found.at]), samples * radar.sample_interval, witnessed)
