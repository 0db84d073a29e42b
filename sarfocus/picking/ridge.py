"""Paths across an image of bin × row, and the best of them by dynamic programming."""

from dataclasses import dataclass

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, Samples
from sarfocus.numerics.compiling import compiled

ABSENT = -1  # the row of a path in a bin where it has broken off
FORBIDDEN = -1e4  # the score of a pixel that no path may cross
_UNLIMITED = 2.0**100  # a total that is never reached, and is exact in single precision


@dataclass(frozen=True, eq=False)
class Stretch:
    """Part of a path, which has one row in each of some bins."""

    bins: Integers
    rows: Integers

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, part: slice | Booleans) -> "Stretch":
        return Stretch(self.bins[part], self.rows[part])

    def of(self, image: Samples) -> Samples:
        """Return an image's values on the stretch."""
        return np.asarray(image[self.bins, self.rows])

    def around(self, image: Samples, reach: int) -> Samples:
        """Return an image's values within `reach` rows of the stretch, as bin × offset."""
        # NumPy gathers and reduces much faster if the long axis is the one that is contiguous.
        near = np.maximum(self.rows + np.arange(-reach, reach + 1)[:, None], 0)
        return np.asarray(image[self.bins, np.minimum(near, image.shape[1] - 1)].T)

    def on_peaks(self, level: Floats, reach: int) -> "Stretch":
        """Return the stretch, moved to the brightest pixels within `reach` rows."""
        rows = self.rows - reach + self.around(level, reach).argmax(axis=1)
        return Stretch(self.bins, rows.clip(0, level.shape[1] - 1))

    def centroid(self, level: Floats, depth: Floats, reach: int, decade: float) -> Floats:
        """Return the mean depth within `reach` rows, weighted tenfold for each `decade` dB."""
        nearby = self.around(level, reach)
        weight = 10 ** ((nearby - nearby.max(axis=1, keepdims=True)) / decade)
        depths = self.around(np.broadcast_to(depth, level.shape), reach)
        return np.asarray((weight * depths).sum(axis=1) / weight.sum(axis=1))


def first_true(mask: Booleans) -> int:
    """Return the index of the first true value, or the length if there is none."""
    return int(np.append(mask, True).argmax())


def best_path(
    score: Floats, absent_score: Floats, slope_cost: float, end_cost: float, reach: int = 0
) -> tuple[Integers, Floats]:
    """Return the path with the greatest total, as a row or ABSENT in each bin, and its margins.

    The path pays `slope_cost` for each row that it moves, and `end_cost` to begin or break off. The
    margin is how far it beats every path that is absent in that bin, or over `reach` rows away.
    """
    through, absent = _both_ways(score, absent_score, slope_cost, end_cost)
    bins, path = np.arange(len(score)), through.argmax(axis=1)
    best = through[bins, path]
    near = np.clip(path[:, None] + np.arange(-reach, reach + 1), 0, score.shape[1] - 1)
    through[bins[:, None], near] = -_UNLIMITED
    margin = best - np.maximum(through.max(axis=1), absent)
    return np.where(best > absent, path, ABSENT), margin


def unbroken_path(score: Floats, slope_cost: float) -> Integers:
    """Return the rows of the best path that is present in every bin."""
    return best_path(score, np.full(len(score), FORBIDDEN), slope_cost, -FORBIDDEN)[0]


def follow(score: Floats, row: int, slope_cost: float, patience: float) -> Integers:
    """Return the rows of the ridge from a row in bin 0, until its total falls by `patience`.

    Any path that falls twice that far behind is given up, so it cannot leap to a better ridge.
    """
    pinned, never = score.copy(), np.full(len(score), FORBIDDEN)
    pinned[0], pinned[0, row] = FORBIDDEN, 0
    totals, _, gains = _sweep(pinned, never, slope_cost, -FORBIDDEN, 2 * patience)
    total = np.cumsum(gains)
    lost = first_true(np.maximum.accumulate(total) - total > patience)
    is_open = totals[: total[:lost].argmax() + 1] >= FORBIDDEN / 2
    top, bottom = np.flatnonzero(is_open.any(axis=0))[[0, -1]]
    kept = np.s_[: len(is_open), top : bottom + 1]
    return int(top) + unbroken_path(np.where(is_open[kept], pinned[kept], FORBIDDEN), slope_cost)


def _both_ways(
    score: Floats, absent_score: Floats, slope_cost: float, end_cost: float
) -> tuple[Floats, Floats]:
    """Return the best totals of whole paths through each pixel, and absent in each bin."""
    forward, absent, _ = _sweep(score, absent_score, slope_cost, end_cost)
    backward, absent_back, _ = _sweep(score[::-1], absent_score[::-1], slope_cost, end_cost)
    forward += backward[::-1]
    forward -= score
    return forward, absent + absent_back[::-1] - absent_score


def _sweep(
    score: Floats,
    absent_score: Floats,
    slope_cost: float,
    end_cost: float,
    lag: float = _UNLIMITED,
) -> tuple[Floats, Floats, Floats]:
    """Return the best totals that end at each pixel, those that end absent, and each bin's gain.

    Totals count from the previous bin's best, which keeps them small.
    A path ends if it falls `lag` behind that best.
    """
    totals, scratch = np.empty(score.shape, np.float32), np.zeros(score.shape[1], np.float32)
    absent, gains = np.empty((2, len(score)), np.float32)
    costs = np.float32(slope_cost), np.float32(end_cost), np.float32(lag)
    score, absent_score = (np.ascontiguousarray(v, np.float32) for v in (score, absent_score))
    _accumulate(score, absent_score, *costs, totals, absent, gains, scratch)
    return totals, absent, gains


@compiled
def _accumulate(
    score: Floats,
    absent_score: Floats,
    slope_cost: np.float32,
    end_cost: np.float32,
    lag: np.float32,
    totals: Floats,
    absent: Floats,
    gains: Floats,
    reached: Floats,
) -> None:
    """Fill `totals`, `absent` and `gains` for `_sweep`. `reached` is scratch, and starts at 0."""
    rows = score.shape[1]
    # At the image's edges a path begins and ends free.
    resting, best = np.float32(0), np.float32(0)
    for column in range(len(score)):
        now, ending = totals[column], best - end_cost
        begin = resting - (end_cost if column else np.float32(0))
        best = np.float32(-_UNLIMITED)
        for row in range(rows):
            now[row] = max(reached[row], begin) + score[column, row]
            best = max(best, now[row])
        absent[column] = resting = max(resting, ending) + absent_score[column]
        gains[column] = max(best, resting)
        resting, best = resting - gains[column], best - gains[column]
        for row in range(rows):
            reached[row] = now[row] - gains[column]
        # Totals spread down and up in one loop, since each step waits for the one before.
        falling, rising = reached[0], reached[rows - 1]
        for row in range(rows):
            other = np.uint64(rows - 1 - row)
            reached[row] = falling = max(reached[row], falling - slope_cost)
            reached[other] = rising = max(reached[other], rising - slope_cost)
        if lag < _UNLIMITED:
            for row in range(rows):
                reached[row] = reached[row] if reached[row] >= -lag else FORBIDDEN
