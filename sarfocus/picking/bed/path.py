"""The bed's path through one section: the likeliest of its reflectors, or none.

Reflectors are extracted from the bottom upwards, since a pixel loses from its score while another
reflector lies beneath it. Each has log-odds of being the bed from its own features. Those are then
adjusted for the other candidates, and in each bin the likeliest wins.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, running_maximum, running_median, runs
from sarfocus.picking.artefacts import multiples_of
from sarfocus.picking.bed.evidence import FAR, LEAST_SCORE, MIDDLE, Evidence
from sarfocus.picking.bed.features import IDENTITY, features_of
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import ABSENT, FORBIDDEN, Stretch, best_path, first_true

# Scores and levels, in dB.
SLOPE_COST = 0.9  # for each range cell of rise or fall
_END_COST = 25.0  # for a path to begin or break off
_OVERLYING = 9.5  # lost by a pixel that has a reflector beneath it
_LEAST_TOTAL = 11.0  # of a candidate's scores
_BRIGHTER = 20.0  # by which two echoes differ, if they are not one reflector
_EDGE = 10.0  # by which an echo rises within two range cells, where it begins
_TAIL = 6.0  # of a rough bed's tail over the ice above, at which the tail may outshine the bed
_FAINTER = 6.0  # by which the bed may then be under its tail
_GAINED = 6.0  # by which a multiple may outshine its parent, under a gain that rises with time
_CLEARLY = 10.0  # under its parent, at which even a short run is a multiple

# Lengths along the track, in bins.
_LONGEST_FADE = 5  # with no echo, within one stretch
_LONGEST_BRIDGE = 12  # with no echo, that are picked all the same
_LONGEST_EXTENSION = 64  # by which a stretch is lengthened
_DYING = 3  # on either side of a step, in which an echo may end
_OVERLAP = 8  # by which two reflectors may overlap, where one takes over from the other
_LOOK_AHEAD = 48  # for which a candidate is followed past its ends
_GLIMPSE = 16  # in fewer of which a layer can look like a bed by chance

# Log-odds.
_LEAST_SHOWN = -3.5  # of a pick that is worth showing
_UNSURE = 0.7  # the most for a candidate that is likely, but cannot be confident
_SETTLED = 3.0  # at which little could be gained by extracting more reflectors
_BORROWED = 3.0  # the most that a reflector's weaker parts gain from the rest
_UNDERLAIN = 3.0  # taken from a candidate that lies over another likely one
_ECHOED = 8.0  # taken from one that is another's multiple
_RUNS_OVER = 8.0  # taken from one that goes on over a likelier one
_CONTINUES = 7.0  # added to one that carries on from a likelier one, up to `_UNSURE`
_TRUSTED = 3.0  # added within depths that the user chose

_MOST_ROUNDS = 6  # of extraction
_LONGEST_SLIP = 5.0  # range cells from a peak in a rough bed's tail up to the bed


class Candidate(NamedTuple):
    stretch: Stretch
    log_odds: Floats  # that it is the bed, in each of its bins; doubts lower it in place


class BedPath(NamedTuple):
    rows: Integers  # in each bin; ABSENT where there is no bed
    probability: Floats  # that the reflector there is the bed


def find_path(evidence: Evidence, trusted: bool) -> BedPath:
    """Return the bed's path. The searched rows are `trusted` if the user chose them to hold it."""
    section, count = evidence.section, len(evidence.contrast)
    rows, best, rivals = np.full(count, ABSENT), np.full(count, -np.inf), np.zeros(count)
    candidates = candidates_in(evidence)
    for doubt in (_doubt_glimpses, doubt_multiples, _doubt_upper):
        doubt(section, candidates)
    for stretch, log_odds in sorted(candidates, key=lambda each: -each.log_odds.mean()):
        bins, bed = stretch.bins, np.where(best > 1, rows, ABSENT)
        runs_over = _runs_over(evidence, stretch, bed)
        log_odds = log_odds + _TRUSTED * trusted - _RUNS_OVER * runs_over
        if runs_over < 0.1 and _continues(section, stretch, bed):
            log_odds = np.maximum(log_odds, np.minimum(log_odds + _CONTINUES, _UNSURE))
        # Two that lie this close are one echo, and no rivals. Its brightest part is the bed.
        is_same = np.abs(rows[bins] - stretch.rows) <= section.rows(MIDDLE)
        is_same &= rows[bins] != ABSENT
        is_brighter = stretch.of(section.level) > section.level[bins, rows[bins]]
        wins = np.where(is_same, is_brighter & (log_odds > _LEAST_SHOWN), log_odds > best[bins])
        rivals[bins] += np.exp(np.minimum(log_odds, best[bins])) * ~is_same
        rows[bins[wins]], best[bins] = stretch.rows[wins], np.maximum(log_odds, best[bins])
    if not trusted:
        rows[best < _LEAST_SHOWN] = ABSENT
    path = BedPath(rows, np.exp(best) / (1 + np.exp(best) + rivals))
    _bridge_fades(section, path)
    return path


def candidates_in(evidence: Evidence) -> list[Candidate]:
    """Return the reflectors, up to one round of extraction past that which settles most bins."""
    section, found = evidence.section, []
    settled, suspect = np.zeros(len(section.level), bool), np.zeros(section.level.shape, bool)
    for stretches in _extract_reflectors(evidence):
        was_settled = settled.mean() > 0.9
        for stretch in map(section.on_peaks, stretches):
            features = features_of(evidence, stretch)
            own = IDENTITY.log_odds(features)
            log_odds = running_median(own, 2 * _LOOK_AHEAD).clip(own, own + _BORROWED)
            settled[stretch.bins] |= log_odds > _SETTLED
            # A part of a suspect reflector may turn up again, too short to show what it is.
            suspect[section.pixels_near(stretch[features["suspect"] > 0], MIDDLE)] = True
            log_odds[stretch.of(suspect) & (log_odds > _UNSURE)] = _UNSURE
            rows = stretch.rows - _slip_into_tail(section, stretch) * (features["tail"] > _TAIL)
            found.append(Candidate(Stretch(stretch.bins, rows), log_odds))
        if was_settled:
            break
    return found


def lengthened(evidence: Evidence, stretch: Stretch, is_free: Booleans) -> Stretch:
    """Return a stretch, extended at each end by a few bins, or for as long as it is prominent.

    The best path leaves a reflector before its end, if a layer is there to take over. `is_free`
    masks the pixels that no other stretch has claimed.
    """

    def extension(end: int, step: int) -> Stretch:
        start, row = stretch.bins[end], stretch.rows[end]
        onward = evidence.section.on_peaks(evidence.follow(start, row, step, _LONGEST_EXTENSION))
        level = onward.of(evidence.section.level)
        is_alike = (np.abs(level - level[0]) < _BRIGHTER) & onward.of(is_free)
        seen = np.append(0, np.flatnonzero(is_alike & (onward.of(evidence.score) > _OVERLYING)))
        last = seen[first_true(np.diff(seen) > _LONGEST_FADE + 1)]
        if last > _LONGEST_FADE:
            return onward[1 : last + 1]
        return evidence.follow(start, row, step, _LONGEST_FADE + 1)[1:]

    parts = extension(0, -1)[::-1], stretch, extension(-1, 1)
    return Stretch(np.concatenate([p.bins for p in parts]), np.concatenate([p.rows for p in parts]))


def doubt_multiples(section: Section, candidates: list[Candidate]) -> None:
    """Lower the log-odds of what runs along a likely one's multiple, unless it is much brighter."""
    brightest = np.full(section.level.shape, -np.inf, np.float32)
    for stretch, log_odds in candidates:
        is_possible = log_odds > _LEAST_SHOWN
        parent = stretch[is_possible]
        level = np.full(len(brightest), -np.inf, np.float32)
        # A parent that is merely possible must be clearly the brighter.
        level[parent.bins] = parent.of(section.level) - _CLEARLY * (log_odds[is_possible] <= 0)
        for optical in multiples_of(section.optical_of(parent), section.height[parent.bins]):
            multiple = section.stretch_at(parent.bins, np.nan_to_num(optical, nan=-1e9))
            bins, rows = section.pixels_near(multiple, MIDDLE)
            brightest[bins, rows] = np.maximum(brightest[bins, rows], level[bins])
    for stretch, log_odds in candidates:
        echo = stretch.of(section.level)
        fainter = stretch.of(brightest) - echo
        # A path can also slide down a bed's tail onto its multiple, for only part of its length.
        # It dims as it does, whereas a bed that merely crosses that depth keeps its level.
        has_slid = (fainter > _CLEARLY) & (echo < np.percentile(echo, 90) - _GAINED)
        is_multiple = running_median(1.0 * has_slid, _OVERLAP // 2) > 0
        is_multiple |= np.mean(fainter > -_GAINED) > 0.6
        log_odds[is_multiple] -= _ECHOED


def _extract_reflectors(evidence: Evidence) -> Iterator[list[Stretch]]:
    """Yield the stretches of the best path; then those of the best path without them, and so on."""
    section, score = evidence.section, evidence.score
    taken, count = np.zeros(score.shape, bool), score.shape[1]
    for _ in range(_MOST_ROUNDS):
        remaining = evidence.reflectors & ~taken
        deepest = (count - 1 - remaining[:, ::-1].argmax(axis=1)) * remaining.any(axis=1)
        overlying = np.arange(count) < deepest[:, None] - section.rows(MIDDLE)
        left = np.maximum(score - np.float32(_OVERLYING) * overlying, np.float32(LEAST_SCORE))
        left[evidence.hidden] = score[evidence.hidden]
        left[taken] = LEAST_SCORE
        left[:, ~evidence.searched] = FORBIDDEN
        rows = best_path(left, np.zeros(len(left)), SLOPE_COST / section.cell, _END_COST)[0]
        path = Stretch(np.arange(len(rows)), rows)
        has_echo = (rows != ABSENT) & (path.of(score) > 0) & ~path.of(taken)
        if not has_echo.any():
            return
        is_free = ~taken
        is_free[has_echo & (path.of(score) > _OVERLYING)] = False
        found = [lengthened(evidence, part, is_free) for part in _cut(evidence, path, has_echo)]
        for stretch in found:
            taken[section.pixels_near(stretch, 2)] = True
        yield [stretch for stretch in found if stretch.of(score).sum() >= _LEAST_TOTAL]


def _cut(evidence: Evidence, path: Stretch, has_echo: Booleans) -> Iterator[Stretch]:
    """Yield the parts of a path between its long fades, its leaps and the gaps in the line."""
    section, rows, joined = evidence.section, path.rows, has_echo.copy()
    for start, stop in runs(~has_echo):
        inside = (start > 0 and stop < len(rows)) or path[start:stop].of(evidence.hidden).all()
        is_fade = inside and (rows[start:stop] != ABSENT).all()
        joined[start:stop] = is_fade and stop - start <= _LONGEST_FADE
    for start, stop in runs(joined):
        bins = np.arange(start, stop)
        leaps = np.flatnonzero(_leaps(section, path[start:stop]) | section.gaps(bins)) + 1
        yield from (Stretch(part, rows[part]) for part in np.split(bins, leaps))


def _leaps(section: Section, path: Stretch) -> Booleans:
    """Return whether each step changes reflector: it is long, or leaves a bright echo behind."""
    steps, level = np.abs(np.diff(path.rows)), path.of(section.level)
    is_long = steps > max(16, 8 * np.median(steps) if len(steps) else 0)
    onward = section.level[path.bins[1:], path.rows[:-1]] - level[1:]
    backward = section.level[path.bins[:-1], path.rows[1:]] - level[:-1]
    leaves = (steps > section.rows(MIDDLE)) & (np.maximum(onward, backward) > _BRIGHTER)
    # Where an echo dies out, the path steps to whatever faint line is near.
    wider = np.pad(level, _DYING, "edge")
    change = np.abs(wider[2 * _DYING + 1 :] - wider[: -2 * _DYING - 1])
    leaves |= (steps > section.rows(3)) & (change > 1.5 * _BRIGHTER)
    return np.asarray(is_long | leaves)


def _slip_into_tail(section: Section, stretch: Stretch) -> Integers:
    """Return the rows up to a peak that is nearly as bright, and has clear ice just above it.

    A rough bed's echo begins at the bed, though speckle may make its tail the brighter.
    """
    reach, rise = section.rows(_LONGEST_SLIP), section.rows(2)
    rows = stretch.rows[:, None] - np.arange(-1, reach + rise + 1)
    pixels = stretch.bins[:, None], rows.clip(0, len(section.depth) - 1)
    upwards = section.level[pixels] - stretch.of(section.level)[:, None]
    below, level, above, clear = (upwards[:, lag : lag + reach] for lag in (0, 1, 2, 1 + rise))
    is_first = (level >= np.maximum(below, above)) & (level > np.maximum(clear + _EDGE, -_FAINTER))
    is_first &= np.minimum.accumulate(level, axis=1) > -_EDGE  # Past a trough lies another echo.
    return np.asarray((np.arange(reach) * is_first).max(axis=1))


def _doubt_glimpses(section: Section, candidates: list[Candidate]) -> None:
    """Make each short stretch no surer than a long one that it is part of, and unsure if alone."""
    shortest = min(_GLIMPSE, len(section.level) / 2)
    limit = np.full(section.level.shape, _UNSURE, np.float32)
    for stretch, log_odds in candidates:
        if len(stretch) >= shortest:
            limit[stretch.bins, stretch.rows] = np.maximum(stretch.of(limit), log_odds)
    for stretch, log_odds in candidates:
        if len(stretch) < shortest:
            log_odds.clip(max=section.greatest(limit, stretch).max(), out=log_odds)


def _doubt_upper(section: Section, candidates: list[Candidate]) -> None:
    """Make the upper of two that could each be the bed the less likely, and never sure.

    A band of debris, or the top of temperate ice, can be rougher and brighter than the bed.
    """
    likely, possible = np.full((2, len(section.level)), ABSENT)
    for stretch, log_odds in candidates:
        is_possible = np.maximum(log_odds, np.median(log_odds)) > _LEAST_SHOWN
        is_possible &= len(stretch) >= 2 * _GLIMPSE
        for deepest, where in ((likely, log_odds > 0), (possible, is_possible)):
            np.maximum.at(deepest, stretch.bins[where], stretch.rows[where])
    for stretch, log_odds in candidates:
        clear = stretch.rows + section.rows(2 * FAR)
        log_odds[likely[stretch.bins] > clear] -= _UNDERLAIN
        is_contested = running_maximum(possible[stretch.bins][None] > clear, _OVERLAP)[0]
        log_odds[is_contested & (log_odds > _UNSURE)] = _UNSURE


def _runs_over(evidence: Evidence, stretch: Stretch, bed: Integers) -> float:
    """Return 0 to 1, as a stretch proves to be a layer by going on over the bed found so far."""
    section, parts = evidence.section, [stretch]
    if (bed == ABSENT).all() or (bed[stretch.bins] != ABSENT).all():
        return 0.0  # There is nothing to compare it with, or nowhere for it to be picked.
    for end, step in ((0, -1), (-1, 1)):
        onward = evidence.follow(stretch.bins[end], stretch.rows[end], step, _LOOK_AHEAD)
        inside = stretch.of(section.level)[::-step][:_LOOK_AHEAD]
        # A much fainter echo is another reflector.
        if np.median(onward.of(section.level)) > np.median(inside) - 10:
            parts.append(onward[1:])
    over = sum(np.count_nonzero(bed[part.bins] > part.rows + section.rows(3)) for part in parts)
    return float(min(over / np.clip(0.15 * len(stretch), _OVERLAP, _LOOK_AHEAD), 1) ** 2)


def _continues(section: Section, stretch: Stretch, bed: Integers) -> bool:
    """Return whether a stretch meets an end of the bed found so far, as rock meets a lake."""
    if (bed[stretch.bins] != ABSENT).mean() > 0.5:
        return False
    for end in (0, -1):
        near = bed[max(stretch.bins[end] - _OVERLAP, 0) : stretch.bins[end] + _OVERLAP + 1]
        if np.any(np.abs(near[near != ABSENT] - stretch.rows[end]) <= section.rows(2)):
            return True
    return False


def _bridge_fades(section: Section, path: BedPath) -> None:
    """Draw a straight line across each short fade in a path, unless that would be a leap."""
    rows, probability = path
    for start, stop in runs(rows == ABSENT):
        if start == 0 or stop == len(rows) or stop - start > _LONGEST_BRIDGE:
            continue
        ends = np.array([start - 1, stop])
        is_leap = np.ptp(rows[ends]) > section.rows(2 + stop - start)
        if not is_leap and not section.gaps(np.arange(start - 1, stop + 1)).any():
            rows[start:stop] = np.rint(np.interp(np.arange(start, stop), ends, rows[ends]))
            probability[start:stop] = probability[ends].min()
