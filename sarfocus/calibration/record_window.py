"""A record window that moves mid-line, while the file goes on giving one axis of time.

The whole record then jumps between two pulses: the first echo, and all that lies under it. A cliff
moves the surface alone, and a faulty altimeter moves nothing in the record.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers, flicker, running_mean, scatter
from sarfocus.surface.peaks import MAIN_LOBE, STRONGEST, Profiles

_LOOKS = 256  # pulses along the line, between which a jump is sought
_SIDE = 8  # pulses that are compared on each side of it
_SIGMAS, _LEAST_SAMPLES, _LEAST_CELLS = 6.0, 0.7, 0.25  # that a jump must span
_MOST_JUMPS = 24
_LIKENESS = 0.2  # by which one alignment of the records must beat the other


class Move(NamedTuple):
    pulse: int  # the first after it
    later: float  # by how much the echoes come, s
    witnessed: bool  # by the clearance or the transmit pulse, so that it is no real step


def find_moves(pulses: Pulses, track: Track) -> list[Move]:
    if track.on_ground or len(pulses) < 4 * _SIDE:
        return []
    looks = np.unique(np.linspace(0, len(pulses) - 1, _LOOKS).astype(int))
    samples = np.concatenate([pulses.echoes.read(k, k + 1) for k in looks])
    profiles = Profiles.of(pulses.radar, samples, pulses.start_time[looks])
    # Of two echoes that are nearly as strong, now one leads and now the other, unless this is apt.
    usual = profiles.leading_share(-np.inf)
    echoes = {s: profiles.first_echo(-np.inf, share=s)[0] for s in (usual, STRONGEST, usual / 4)}
    # The first echo is the transmit pulse, which follows nothing, or the surface.
    heights = [0 * track.altitude, track.altitude]
    if track.clearance is not None and np.isfinite(track.clearance[looks]).mean() > 0.5:
        is_picked = pulses.archive and pulses.archive.clearance_is_picked
        heights += [] if is_picked else [track.clearance]
    share, height = min(
        itertools.product(echoes, heights),
        key=lambda pair: scatter(np.diff(echoes[pair[0]] - pair[1][looks]), 0.95),
    )
    ranges = echoes[share]
    known = np.isfinite(ranges - height[looks])
    looks, misfit = looks[known], (ranges - height[looks])[known]

    moves: dict[int, Move] = {}
    for look in _jumps(misfit, _least_jump(pulses))[:_MOST_JUMPS]:
        span = slice(max(looks[look - 1] - 4 * _SIDE, 0), min(looks[look] + 4 * _SIDE, len(pulses)))
        if move := _examine(pulses, track, height, span, looks[look - 1 : look + 1], share):
            moves[move.pulse] = move
    return sorted(moves.values())


def lateness(moves: list[Move], pulses: Pulses, track: Track) -> Floats:
    """Of each record's echoes, s, against the stretch that the clearance fits, or the first."""
    late = np.zeros(len(pulses))
    for move in moves:
        late[move.pulse :] += move.later
    if track.clearance is None:
        return late
    misfits = []
    starts = [0, *(move.pulse for move in moves)]
    for start, stop in zip(starts, [*starts[1:], len(pulses)], strict=True):
        some = slice((start + stop) // 2, min((start + stop) // 2 + 2 * _SIDE, stop))
        profiles = Profiles.of(
            pulses.radar, pulses.echoes.read(some.start, some.stop), pulses.start_time[some]
        )
        lobe, expected = MAIN_LOBE * pulses.radar.echo_cell, track.clearance[some]
        misfit = np.abs(profiles.first_echo(expected - 4 * lobe)[0] - expected)
        misfits.append(np.median(np.nan_to_num(misfit, nan=np.inf)))
    fits = min(misfits) < pulses.radar.echo_cell
    return np.asarray(late - late[starts[int(np.argmin(misfits))] if fits else 0])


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


def _examine(
    pulses: Pulses, track: Track, height: Floats, span: slice, between: Integers, share: float
) -> Move | None:
    """The move among some pulses, if their largest jump `between` two of them is one."""
    radar, number = pulses.radar, np.arange(span.start, span.stop)

    def profiles_of(some: slice) -> Profiles:
        return Profiles.of(
            radar, pulses.echoes.read(some.start, some.stop), pulses.start_time[some]
        )

    pieces = radar.chunks(span.start, span.stop)
    ranges = np.concatenate([profiles_of(p).first_echo(-np.inf, share=share)[0] for p in pieces])
    known = np.isfinite(ranges - height[span])
    number, ranges, misfit = number[known], ranges[known], (ranges - height[span])[known]
    jumps = _jumps(misfit, _least_jump(pulses))
    inside = (between[0] - _SIDE < number[jumps]) & (number[jumps] < between[1] + _SIDE)
    if not inside.any():
        return None
    jumps = jumps[np.argsort(~inside, kind="stable")]
    before, after = slice(max(jumps[0] - _SIDE, 0), jumps[0]), slice(jumps[0], jumps[0] + _SIDE)

    def step(values: Floats) -> float:
        known = np.isfinite(values[before]).any() and np.isfinite(values[after]).any()
        return (
            float(np.nanmedian(values[after]) - np.nanmedian(values[before])) if known else np.nan
        )

    jump, (last, first) = step(misfit), number[jumps[0] - 1 : jumps[0] + 1]
    in_the_record = abs(step(ranges) - jump) < abs(jump) / 2
    if not in_the_record or track.distance[first] - track.distance[last] > 8 * track.spacing:
        return None  # it is the navigation that jumps, or the line has a gap
    sides = [profiles_of(slice(number[s][0], number[s][-1] + 1)) for s in (before, after)]
    # An echo that has moved is gone from where it was, which shows on the side that is earlier.
    early, late = sides[:: 1 if jump > 0 else -1]
    place = min(np.median(ranges[before]), np.median(ranges[after]))
    there, gone = (np.mean(side.around(0 * side.start + place, 0, 0)) for side in (early, late))
    if abs(jump) < _least_jump(pulses) or (
        abs(jump) > MAIN_LOBE * radar.echo_cell and gone > there / 2.5
    ):
        return None
    gain = _gain_from_moving(
        sides[0], sides[1], float(ranges[before].max()) + max(-jump, 0), step(ranges)
    )
    clearance = np.nan if track.clearance is None else step(track.clearance[number])
    # A first echo that is the same to a hair on each side, while the aircraft moves, is no surface.
    is_fixed = not height.any() and np.ptp(track.altitude) > radar.echo_cell and gain > _LIKENESS
    witnessed = bool(abs(clearance) < abs(jump) / 2 or is_fixed)
    if gain < (-_LIKENESS if witnessed else _LIKENESS):
        return None
    if height is not track.altitude:  # the misfit is then level, so more pulses can measure it
        edges = [0, *np.sort(jumps), len(misfit)]
        at = edges.index(jumps[0])
        jump = float(
            np.median(misfit[jumps[0] : edges[at + 1]])
            - np.median(misfit[edges[at - 1] : jumps[0]])
        )
    samples = 2 * jump / SPEED_OF_LIGHT / radar.sample_interval
    doubt = (
        max(0.3, 0.1 * radar.samples_per_cell) if radar.has_phase else 1.0
    )  # a window moves by whole samples, as a rule
    samples = round(samples) if abs(samples - round(samples)) < doubt else samples
    return Move(int(first), samples * radar.sample_interval, witnessed)


def _gain_from_moving(before: Profiles, after: Profiles, first: float, jump: float) -> float:
    """How much more alike the records are under the first echo, once a jump is undone."""
    lobe = MAIN_LOBE * before.radar.echo_cell
    length = before.radar.duration * SPEED_OF_LIGHT / 2
    ranges = np.arange(first + 2 * lobe, before.start.min() + length - abs(jump), before.step)
    if len(ranges) < 16:
        return 0.0

    def features(profiles: Profiles, shift: float) -> Floats:
        places = (ranges + shift - profiles.start[:, None]) / profiles.step
        number = np.arange(profiles.amplitude.shape[1])
        power = np.mean(
            [np.interp(p, number, a) ** 2 for p, a in zip(places, profiles.amplitude, strict=True)],
            axis=0,
        )
        level = np.log(np.maximum(power, 1e-12 * power.max() + 1e-300))
        peaks = np.maximum(level - running_mean(level, 4 * lobe / profiles.step), 0) ** 2
        return np.asarray((peaks - peaks.mean()) / max(np.std(peaks), 1e-30))

    own = features(before, 0.0)
    return float(np.mean(own * features(after, jump)) - np.mean(own * features(after, 0.0)))
