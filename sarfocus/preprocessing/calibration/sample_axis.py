"""Find samples that are not where the file's axis of time says.

Records may be stored upside down, and then no strong echo behaves as a surface does.

The record window may also move mid-line. The whole record then jumps between two pulses: the first
echo, and all that lies under it. A cliff moves the surface alone, and a faulty altimeter moves
nothing in the record.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import (
    Floats,
    Integers,
    evenly_chosen,
    noise_deviation,
    robust_deviation,
    running_mean,
    running_median,
    vertex,
)
from sarfocus.preprocessing.calibration import is_picked
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.detection import SurfaceDetection, detect_surface, sample_traces
from sarfocus.preprocessing.surface.profiles import (
    DOMINANT,
    LEADING,
    RANGE_PER_SECOND,
    STRONGEST,
    Profiles,
)
from sarfocus.pulses import Finding, Pulses, reverse_samples

_EXACT = 0.15  # range cells from the clearance, within which a lake is seldom by chance
_SAMPLED = 256  # pulses along the line, between which a jump is sought
_SIDE = 8  # pulses that are compared on each side of a jump
_SIGMAS = 6.0  # standard deviations of the first echo's range, that a jump must span
_LEAST_SAMPLES, _LEAST_CELLS = 0.7, 0.25  # that a jump must span as well
_MOST_JUMPS = 24  # that are examined
_MOST_NAMED = 4  # moves, in a warning
_CLEAR = 3.0  # nepers of power over the surroundings, beyond which one echo counts as any other
_OVER_NOISE = 10.0  # times a record's median power, below which an echo counts for little
_LEAST_GAIN = 1.15  # times by which records must match better once a jump is undone
_LEAST_DEEP_GAIN = 2.5  # likewise under the first echo, where no clearance confirms the jump
_FAINTEST = 0.02  # of the strongest amplitude, that the surface or the transmit pulse has


class Move(NamedTuple):
    pulse: int  # the first after the window has moved
    later: float  # s, by which the echoes then come later


def check_order(detection: SurfaceDetection) -> Finding:
    """Find whether the records are upside down. `detection` is of the records as they stand."""
    name, traces = "reverse_samples", detection.traces
    if detection.share_at_clearance > 0.5:
        return Finding(name, False, "the first strong echo is at the clearance")
    if detection.follows_aircraft:
        return Finding(name, False, "the first strong echo follows the aircraft's height")
    turned = detect_surface(sample_traces(reverse_samples(traces.pulses), traces.track))
    is_dominant = detection.dominance > DOMINANT
    # A layer can lie at the clearance by chance, or rise as the aircraft sinks, but hardly both.
    # A clock that is half a period of the heave out also reverses the motion, but it leaves the
    # surface echo first in the record.
    signs = {
        "is at the clearance": turned.share_at_clearance > 0.5,
        "follows the aircraft's height": turned.follows_aircraft,
        "comes before all the others": turned.dominance > DOMINANT and not is_dominant,
        "keeps in step with the clearance": 3 * robust_deviation(turned.misfit)
        < robust_deviation(detection.misfit),
        "comes early": traces.clearance is None and turned.median_range < detection.median_range,
    }
    seen = [words for words, is_seen in signs.items() if is_seen]
    if turned.follows_aircraft:
        is_reversed = len(seen) > 1
    else:  # in steady flight a level lake can pass for the surface, unless it must fit closely
        is_exact = np.mean(np.abs(turned.misfit) < _EXACT * traces.cell) > 0.8
        is_reversed = bool(is_exact and turned.dominance > LEADING and not turned.fit.shows(-1))
    if not is_reversed:
        return Finding.unknown(name, "no strong echo follows the aircraft's height")
    evidence = f"only upside down is there a strong echo that {' and '.join(seen[:2])}"
    return Finding(name, True, evidence, "the records are upside down")


def find_moves(pulses: Pulses, track: Track) -> list[Move]:
    """Return the moves of the record window, in order along the line."""
    if len(pulses) < 4 * _SIDE:
        return []
    sampled = evenly_chosen(len(pulses) - 1, _SAMPLED)
    profiles = Profiles.read(pulses, *(slice(pulse, pulse + 1) for pulse in sampled))
    # Of two echoes that are nearly as strong, now one leads and now the other. So choose the share,
    # and the height, against which the first echo is steadiest.
    usual = profiles.strong_share(-np.inf)
    echoes = {share: profiles.first_echo(share=share)[0] for share in (usual, STRONGEST, usual / 4)}
    share, height = min(
        itertools.product(echoes, _heights(pulses, track)),
        key=lambda pair: robust_deviation(np.diff(echoes[pair[0]] - pair[1][sampled]), 0.95),
    )
    jumps = sampled[_jumps(echoes[share] - height[sampled], _least_jump(pulses))]
    moves: dict[int, Move] = {}
    for after, before in jumps[:_MOST_JUMPS]:
        sides = _locate_jump(pulses, height, after, before, share)
        if sides and (move := _measure_move(pulses, track, sides, share, not height.any())):
            moves[move.pulse] = move
    return sorted(moves.values())


def record_delays(moves: list[Move], pulses: Pulses, track: Track) -> tuple[Floats, bool]:
    """Return how late each record's echoes are, in s, and whether any stretch is known on time.

    A stretch is on time if it has the surface at its clearance, or else the transmit pulse at zero.
    """
    late = np.zeros(len(pulses))
    for move in moves:
        late[move.pulse :] += move.later
    starts, misfits = [0, *(move.pulse for move in moves)], []
    for start, stop in itertools.pairwise([*starts, len(pulses)]):
        middle = slice((start + stop) // 2, min((start + stop) // 2 + 2 * _SIDE, stop))
        profiles = Profiles.read(pulses, middle)
        clearance = np.nan if track.clearance is None else track.clearance[middle]
        least, row = _FAINTEST * profiles.amplitude.max(axis=1), []
        for expected in (clearance, 0.0):
            ranges, values = profiles.first_echo(expected - 4 * profiles.lobe)
            row.append(np.where(np.abs(values) > least, np.abs(ranges - expected), np.inf))
        misfits.append(np.median(row, axis=1))
    for misfit in np.transpose(misfits):
        best = misfit.min()
        if best < pulses.radar.echo_cell and misfit.max() > best + _least_jump(pulses) / 2:
            return late - late[starts[misfit.argmin()]], True
    return late, False


def describe_moves(moves: list[Move], pulses: Pulses, track: Track) -> str:
    places = [
        f"at {track.distance[move.pulse]:,.0f} m (pulse {move.pulse}), where echoes come "
        f"{abs(move.later) / pulses.radar.sample_interval:.3g} samples "
        + ("later" if move.later > 0 else "earlier")
        for move in moves[:_MOST_NAMED]
    ]
    if len(moves) > _MOST_NAMED:
        places.append(f"{len(moves) - _MOST_NAMED} more times")
    return ", and ".join(places)


def _heights(pulses: Pulses, track: Track) -> list[Floats]:
    """Return what a first echo may follow: nothing, the altitude, and any measured clearance."""
    heights = [0 * track.altitude, track.altitude]
    clearance = None if is_picked(pulses) else track.clearance
    if clearance is not None and np.isfinite(clearance).mean() > 0.5:
        heights.append(clearance)
    return heights


def _least_jump(pulses: Pulses) -> float:
    """Return the smallest jump in range that counts, in metres."""
    sample = pulses.radar.sample_interval * RANGE_PER_SECOND
    least = max(_LEAST_SAMPLES * sample, _LEAST_CELLS * pulses.radar.echo_cell)
    return least if pulses.radar.has_phase else 2 * least  # speckle shakes an echogram's peaks


def _jumps(values: Floats, least: float) -> Integers:
    """Return the known indices on either side of each abrupt, lasting step, the largest first."""
    if len(known := np.flatnonzero(np.isfinite(values))) < 4:
        return np.zeros((0, 2), int)
    # A running median keeps a step where it is, and drops a lone false echo.
    steps = np.abs(np.diff(running_median(np.pad(values[known], 2, "reflect"), 2)[2:-2]))
    found = np.flatnonzero(steps > max(least, _SIGMAS * noise_deviation(np.diff(values[known]))))
    found = found[np.argsort(-steps[found])]
    return np.column_stack([known[found], known[found + 1]])


def _locate_jump(
    pulses: Pulses, height: Floats, after: int, before: int, share: float
) -> tuple[slice, slice] | None:
    """Return a few pulses on each side of the first echo's largest jump between two pulses."""
    start, stop = max(after - 4 * _SIDE, 0), min(before + 4 * _SIDE, len(pulses))
    pieces = (Profiles.read(pulses, chunk) for chunk in pulses.radar.chunks(start, stop))
    ranges = np.concatenate([each.first_echo(share=share)[0] for each in pieces])
    for last, first in start + _jumps(ranges - height[start:stop], _least_jump(pulses)):
        if after - _SIDE < first < before + _SIDE:
            return slice(max(last + 1 - _SIDE, 0), last + 1), slice(first, min(first + _SIDE, stop))
    return None


def _measure_move(
    pulses: Pulses, track: Track, sides: tuple[slice, slice], share: float, is_fixed: bool
) -> Move | None:
    """Return the move between two `sides`, if the whole record jumps there.

    If `is_fixed`, the first echo is the transmit pulse and not the surface.
    """
    radar, last, first = pulses.radar, sides[0].stop - 1, sides[1].start
    if track.distance[first] - track.distance[last] > 8 * track.spacing:
        return None  # the line has a gap
    records = [Profiles.read(pulses, side) for side in sides]
    step, lobe = records[0].step, records[0].lobe
    ranges = records[0].start.min() + step * np.arange(records[0].amplitude.shape[1])
    # The aircraft's own climb is taken out, but not a jump in the navigation.
    climb = np.median(np.diff(track.altitude[sides[0].start : sides[1].stop]))
    before, after = (
        _prominence(each, ranges + climb * (np.arange(side.start, side.stop) - first)[:, None])
        for each, side in zip(records, sides, strict=True)
    )
    # Once the jump is roughly known, only what both sides have recorded whole is compared.
    jump = _best_shift(before, after, step)[0]
    nearest = ranges[0] + lobe + np.maximum([-jump, jump], 0)
    before, after = before * (ranges > nearest[0]), after * (ranges > nearest[1])
    jump, gain = _best_shift(before, after, step)
    firsts = [records[side].first_echo(nearest[side], share=share)[0] for side in (0, 1)]
    if gain < _LEAST_GAIN or not all(np.isfinite(each).any() for each in firsts):
        return None

    # Layers may slope, so the first echo gives the size, against whichever height it follows.
    heights = _heights(pulses, track)
    misfits = [(firsts[0] - each[sides[0]], firsts[1] - each[sides[1]]) for each in heights]
    earlier, later = min(
        misfits, key=lambda pair: robust_deviation(pair[0]) + robust_deviation(pair[1])
    )
    finer = float(np.nanmedian(later) - np.nanmedian(earlier))
    jump = finer if abs(finer - jump) < lobe else jump
    # An echo that has moved is gone from where it was, which shows on the side that is earlier.
    early, late = records if jump > 0 else records[::-1]
    place = float(np.nanmedian(early.first_echo(share=share)[0]))
    is_still_there = late.nearest_to(place).mean() > early.nearest_to(place).mean() / 2.5
    if abs(jump) < _least_jump(pulses) or (abs(jump) > lobe and is_still_there):
        return None
    clearance = heights[2] if len(heights) > 2 else None
    if clearance is None or not abs(clearance[first] - clearance[last]) < abs(jump) / 2:
        # A cliff moves the first echo too, and any clearance. So the echoes under it must show the
        # move, and against a clearance the first must be the transmit pulse.
        under = [ranges > np.nanmedian(each) + 2 * lobe for each in firsts]
        deeper, gain = _best_shift(before * under[0], after * under[1], step)
        may_be_cliff = clearance is not None and not is_fixed
        if gain < _LEAST_DEEP_GAIN or abs(deeper - jump) > lobe or may_be_cliff:
            return None
    samples = jump / RANGE_PER_SECOND / radar.sample_interval
    uncertainty = max(0.3, 0.1 * radar.samples_per_cell) if radar.has_phase else 1.0
    if abs(samples - round(samples)) < uncertainty:  # as a rule, a window moves by whole samples
        samples = round(samples)
    return Move(int(first), samples * radar.sample_interval)


def _prominence(profiles: Profiles, ranges: Floats) -> Floats:
    """Return how far the records' mean power stands out from its surroundings, from 0 to 1."""
    power = np.mean(np.nan_to_num(profiles.at(ranges, profiles.amplitude)) ** 2, axis=0)
    level = np.log(power + _OVER_NOISE * np.median(power) + 1e-9 * power.max() + 1e-300)
    surroundings = running_mean(level, 4 * profiles.lobe / profiles.step)
    return np.asarray(np.tanh(np.maximum(level - surroundings, 0) / _CLEAR))


def _best_shift(before: Floats, after: Floats, step: float) -> tuple[float, float]:
    """Return the shift that best matches two profiles, m, and the factor that it cuts misfit by."""
    size = 2 * len(before)
    correlation = np.fft.irfft(np.fft.rfft(after, size) * np.fft.rfft(before, size).conj(), size)
    misfit = 1.001 - correlation / (np.linalg.norm(before) * np.linalg.norm(after) + 1e-30)
    best = int(misfit.argmin())
    lag = best + vertex(*-misfit.take([best - 1, best, best + 1], mode="wrap"))
    if best > len(before):
        lag -= size
    return step * float(lag), float(misfit[0] / misfit[best])
