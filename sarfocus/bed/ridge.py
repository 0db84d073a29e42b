"""The best path across a field of scores, by dynamic programming."""

import numpy as np

from sarfocus.arrays import Floats, Integers
from sarfocus.compiling import compiled

ABSENT = -1


def best_path(
    score: Floats,
    first: Integers,
    stop: Integers,
    steepest: int,
    slope_cost: float,
    end_cost: float,
) -> Integers:
    """A row for each column of `score` (column × row), or ABSENT, with the greatest total.

    In each column the path keeps to rows from `first` to `stop`. It moves by at most `steepest`
    rows at `slope_cost` each, and pays `end_cost` to begin or to break off.
    """
    path = np.empty(len(score), np.int64)
    totals = np.full((len(score) + 1, score.shape[1] + 2 * steepest), -1e9, np.float32)
    absent = np.zeros(len(score) + 1, np.float32)
    costs = (slope_cost * np.abs(np.arange(-steepest, steepest + 1))).astype(np.float32)
    _search(score, first, stop, costs, np.float32(end_cost), totals, absent, path)
    return path


@compiled
def _search(
    score: Floats,
    first: Integers,
    stop: Integers,
    costs: Floats,
    end_cost: np.float32,
    totals: Floats,
    absent: Floats,
    path: Integers,
) -> None:
    reach, count = len(costs) // 2, len(score)
    for column in range(count):
        before, start = totals[column], min(first[column], stop[column])
        now = totals[column + 1, reach + start : reach + stop[column]]
        # At the image's edges a path begins and ends free.
        begin = absent[column] - (end_cost if column else np.float32(0))
        for row in range(len(now)):
            now[row] = begin
        for move in range(len(costs)):
            source = before[start + move :]
            for row in range(len(now)):
                now[row] = max(now[row], source[row] - costs[move])
        gains, best = score[column, start:], np.float32(-1e9)
        for row in range(len(now)):
            now[row] += gains[row]
        for total in before:
            best = max(best, total)
        absent[column + 1] = max(absent[column], best - end_cost)

    row = ABSENT
    for column in range(count - 1, -1, -1):
        now, here = totals[column + 1], row
        leave = np.float32(0) if column == count - 1 else end_cost
        best, row = absent[column + 1] - (np.float32(0) if here == ABSENT else end_cost), ABSENT
        for place in range(len(now)) if here == ABSENT else range(here, here + len(costs)):
            total = now[place] - (leave if here == ABSENT else costs[place - here])
            if total > best:
                best, row = total, place - reach
        path[column] = row
