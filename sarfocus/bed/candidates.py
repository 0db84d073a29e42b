"""The reflectors that could be the bed, peeled from the bottom of a section upwards.

A pixel loses from its score if a reflector lies beneath it that has not been peeled off yet.
"""

from collections.abc import Iterator

import numpy as np

from sarfocus.bed.contrast import MIDDLE
from sarfocus.bed.evidence import NOTHING, Evidence, Stretch
from sarfocus.bed.ridge import ABSENT, FORBIDDEN, best_path
from sarfocus.bed.section import Section
from sarfocus.numerics import Booleans, runs

SLOPE_COST = 0.9  # for each range cell of rise or fall
_END_COST = 25.0  # to begin or break off
_OVERLYING = 9.5  # the loss for a reflector beneath
_LONGEST_FADE = 5  # bins with no echo, within one stretch
_LEAST_STRETCH = 11.0  # in all its bins together
_BRIGHTER = 20.0  # dB
_DYING = 3  # bins on either side, in which an echo may end
_LONGEST_SEQUEL = 64  # bins by which a stretch is lengthened
_MOST_ROUNDS = 6
_EDGE, _RISE = 10.0, 2.0  # an echo begins by rising these dB in these range cells
_FAINTER, _LONGEST_SLIP = 6.0, 5.0  # dB and range cells, from a peak in its tail to the bed


def peel(evidence: Evidence) -> Iterator[list[Stretch]]:
    """The stretches of the best path; then of the best path without those, and so on."""
    section, score = evidence.section, evidence.score
    taken = np.zeros(score.shape, bool)
    for _ in range(_MOST_ROUNDS):
        overlying = _above(section, evidence.reflectors & ~taken)
        left = np.maximum(score - np.float32(_OVERLYING) * overlying, np.float32(NOTHING))
        left[evidence.hidden] = score[evidence.hidden]
        left[taken] = NOTHING
        left[:, ~evidence.searched] = FORBIDDEN
        rows = best_path(left, np.zeros(len(left)), SLOPE_COST / section.cell, _END_COST, 0)[0]
        path = Stretch(np.arange(len(rows)), rows)
        has_echo = (rows != ABSENT) & (path.of(score) > 0) & ~taken[path.bins, rows]
        if not has_echo.any():
            return
        is_free = ~taken
        is_free[has_echo & (path.of(score) > _OVERLYING)] = False
        stretches = [
            _lengthened(evidence, each, is_free) for each in _stretches(evidence, path, has_echo)
        ]
        for stretch in stretches:
            taken |= section.band(stretch.bins, stretch.rows, 2)
        yield [stretch for stretch in stretches if stretch.of(score).sum() >= _LEAST_STRETCH]


def on_first_arrival(section: Section, stretch: Stretch, has_tail: Booleans) -> Stretch:
    """A rough bed's echo begins at the bed, though speckle may make its tail the brighter.

    The path moves up to a peak that is nearly as bright, and has clear ice just above it.
    """
    reach, rise = section.rows(_LONGEST_SLIP), section.rows(_RISE)
    rows = stretch.rows[:, None] - np.arange(-1, reach + rise + 1)
    pixels = stretch.bins[:, None], rows.clip(0, len(section.depth) - 1)
    upwards = section.level[pixels] - stretch.of(section.level)[:, None]
    below, level, above, clear = (upwards[:, lag : lag + reach] for lag in (0, 1, 2, 1 + rise))
    is_first = (level >= np.maximum(below, above)) & (level > np.maximum(clear + _EDGE, -_FAINTER))
    is_first &= np.minimum.accumulate(level, axis=1) > -_EDGE  # or it is another echo
    slip = (np.arange(reach) * is_first).max(axis=1)
    return Stretch(stretch.bins, stretch.rows - slip * has_tail)


def _above(section: Section, reflectors: Booleans) -> Booleans:
    count = reflectors.shape[1]
    deepest = (count - 1 - reflectors[:, ::-1].argmax(axis=1)) * reflectors.any(axis=1)
    return np.asarray(np.arange(count) < deepest[:, None] - section.rows(MIDDLE))


def _lengthened(evidence: Evidence, stretch: Stretch, is_free: Booleans) -> Stretch:
    """The path leaves a reflector some bins before its end, if a layer is there to take over."""
    before, after = (
        _sequel(evidence, stretch.bins[end], stretch.rows[end], step, is_free)
        for end, step in ((0, -1), (-1, 1))
    )
    parts = before[::-1], stretch, after
    return Stretch(np.concatenate([p.bins for p in parts]), np.concatenate([p.rows for p in parts]))


def _sequel(evidence: Evidence, start: int, row: int, step: int, is_free: Booleans) -> Stretch:
    """A few bins; or as long as a prominent echo lasts, where no path has one in hand."""
    onward = evidence.follow(start, row, step, _LONGEST_SEQUEL)
    onward = evidence.on_peaks(onward.bins, onward.rows)
    level = onward.of(evidence.section.level)
    is_alike = (np.abs(level - level[0]) < _BRIGHTER) & onward.of(is_free)
    seen = np.append(0, np.flatnonzero(is_alike & (onward.of(evidence.score) > _OVERLYING)))
    last = seen[np.append(np.diff(seen) > _LONGEST_FADE + 1, True).argmax()]
    if last > _LONGEST_FADE:
        return onward[1 : last + 1]
    return evidence.follow(start, row, step, _LONGEST_FADE + 1)[1:]


def _stretches(evidence: Evidence, path: Stretch, has_echo: Booleans) -> list[Stretch]:
    """The path, cut wherever it has no echo for some bins or is absent."""
    section, rows, joined = evidence.section, path.rows, has_echo.copy()
    for start, stop in runs(~has_echo):
        inside = (start > 0 and stop < len(rows)) or path[start:stop].of(evidence.hidden).all()
        is_fade = inside and (rows[start:stop] != ABSENT).all()
        joined[start:stop] = is_fade and stop - start <= _LONGEST_FADE
    stretches = []
    for start, stop in runs(joined):
        bins = np.arange(start, stop)
        leaps = np.flatnonzero(_leaps(section, path[start:stop]) | section.gaps(bins)) + 1
        stretches += [Stretch(part, rows[part]) for part in np.split(bins, leaps)]
    return stretches


def _leaps(section: Section, path: Stretch) -> Booleans:
    """Where it changes reflector: by a long step, or by leaving a brighter echo that goes on."""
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
