"""Paths across a field of scores, bin × row, by dynamic programming."""

import numpy as np

from sarfocus.numerics import Floats, Integers
from sarfocus.numerics.compiling import compiled

ABSENT = -1
FORBIDDEN = -1e4
_UNLIMITED = 2.0**100  # exact in single precision


def best_path(
    score: Floats, absent_score: Floats, slope_cost: float, end_cost: float, reach: int
) -> tuple[Integers, Floats]:
    """The row in each bin, or ABSENT, with the greatest total; and the margin in each bin.

    The path pays `slope_cost` for each row that it moves, and `end_cost` to begin or break off. The
    margin is how far it beats every path that is absent there, or over `reach` rows away.
    """
    through, absent = _both_ways(score, absent_score, slope_cost, end_cost, _UNLIMITED)
    bins, path = np.arange(len(score)), through.argmax(axis=1)
    best = through[bins, path]
    near = np.clip(path[:, None] + np.arange(-reach, reach + 1), 0, score.shape[1] - 1)
    through[bins[:, None], near] = -_UNLIMITED
    margin = best - np.maximum(through.max(axis=1), absent)
    return np.where(best > absent, path, ABSENT), margin


def support(score: Floats, slope_cost: float, most: float) -> Floats:
    """The total of the best path through each pixel, counting up to `most` on each side."""
    return _both_ways(score, np.zeros(len(score), np.float32), slope_cost, 0.0, most)[0]


def follow(score: Floats, row: int, slope_cost: float, patience: float) -> Integers:
    """Rows of the ridge that starts at a row of the first bin, until it loses `patience`.

    It gives up any path that falls twice that far behind, so it cannot leap to a better ridge.
    """
    pinned, never = score.copy(), np.full(len(score), FORBIDDEN)
    pinned[0], pinned[0, row] = FORBIDDEN, 0
    totals, _, gains = _sweep(pinned, never, slope_cost, -FORBIDDEN, _UNLIMITED, 2 * patience)
    pinned[totals < FORBIDDEN / 2] = FORBIDDEN
    total = np.cumsum(gains)
    lost = np.append(np.maximum.accumulate(total) - total > patience, True).argmax()
    length = int(total[:lost].argmax()) + 1
    return best_path(pinned[:length], never[:length], slope_cost, -FORBIDDEN, 0)[0]


def _both_ways(
    score: Floats, absent_score: Floats, slope_cost: float, end_cost: float, most: float
) -> tuple[Floats, Floats]:
    forward, absent, _ = _sweep(score, absent_score, slope_cost, end_cost, most)
    backward, absent_back, _ = _sweep(score[::-1], absent_score[::-1], slope_cost, end_cost, most)
    forward += backward[::-1]
    forward -= score
    return forward, absent + absent_back[::-1] - absent_score


def _sweep(
    score: Floats,
    absent_score: Floats,
    slope_cost: float,
    end_cost: float,
    most: float,
    lag: float = _UNLIMITED,
) -> tuple[Floats, Floats, Floats]:
    """The best totals that end at each pixel, and absent; and what each bin adds to the best.

    Unless they are limited, totals count from the previous bin's best, which keeps them small.
    A path ends if it falls `lag` behind that.
    """
    totals = np.empty(score.shape, np.float32)
    absent, gains = np.empty((2, len(score)), np.float32)
    costs = np.float32(slope_cost), np.float32(end_cost), np.float32(most), np.float32(lag)
    score, absent_score = (np.ascontiguousarray(v, np.float32) for v in (score, absent_score))
    _accumulate(
        score, absent_score, *costs, totals, absent, gains, np.zeros(score.shape[1], np.float32)
    )
    return totals, absent, gains


@compiled
def _accumulate(
    score: Floats,
    absent_score: Floats,
    slope_cost: np.float32,
    end_cost: np.float32,
    most: np.float32,
    lag: np.float32,
    totals: Floats,
    absent: Floats,
    gains: Floats,
    reached: Floats,
) -> None:
    rows, limited = score.shape[1], most < _UNLIMITED
    # At the image's edges a path begins and ends free.
    resting, best = np.float32(0), np.float32(0)
    for column in range(len(score)):
        now, ending = totals[column], best - end_cost
        begin = resting - (end_cost if column else np.float32(0))
        best = np.float32(-_UNLIMITED)
        for row in range(rows):
            now[row] = min(max(reached[row], begin) + score[column, row], most)
            best = max(best, now[row])
        absent[column] = resting = max(resting, ending) + absent_score[column]
        gains[column] = np.float32(0) if limited else max(best, resting)
        resting, best = np.float32(0) if limited else resting - gains[column], best - gains[column]
        for row in range(rows):
            reached[row] = now[row] - gains[column]
        # From above and from below at once, since each step waits for the one before.
        falling, rising = reached[0], reached[rows - 1]
        for row in range(rows):
            other = np.uint64(rows - 1 - row)
            reached[row] = falling = max(reached[row], falling - slope_cost)
            reached[other] = rising = max(reached[other], rising - slope_cost)
        if lag < _UNLIMITED:
            for row in range(rows):
                reached[row] = reached[row] if reached[row] >= -lag else FORBIDDEN
