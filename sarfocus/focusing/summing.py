"""Give blocks to a kernel, and allow for missing samples and for several channels."""

from dataclasses import replace

import numpy as np

from sarfocus.focusing import reference
from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.fast.merging import Merger
from sarfocus.numerics import runs

_LEAST_LEFT = 0.15  # share of a pixel's weight outside holes, below which it is too uncertain
_LEAST_WEIGHTED = 0.04  # the same by a burst, so that one of up to 20 dB leaves no pixel empty


def sum_block(block: Block, use_reference: bool = False) -> Sums:
    if use_reference:
        back_project = reference.back_project
    else:
        from sarfocus.focusing.fast import driver  # Numba is slow to import

        back_project = driver.back_project  # type: ignore[assignment]
    sums = back_project(block)
    if not block.has_holes:
        return sums
    left = sums.weight - back_project(block.holes()).echo.real
    least = _LEAST_LEFT if block.weights is None else _LEAST_WEIGHTED
    return sums._replace(weight=np.where(left > least * sums.weight, left, 0))


def sum_channels(blocks: tuple[Block, ...], use_reference: bool = False) -> Sums:
    """All together. The fast kernel merges them first, in the pixels where that is accurate."""
    merger = None if use_reference else Merger.of(blocks)
    if merger is None:
        return _one_by_one(blocks, use_reference)
    from sarfocus.focusing.fast.driver import back_project_merged

    merged = back_project_merged(merger)
    for start, stop in runs(merger.starved(merged.weight)):
        columns = blocks[0].columns.part(start, stop)
        exact = _one_by_one(tuple(replace(block, columns=columns) for block in merger.blocks))
        merged.echo[:, start:stop], merged.weight[:, start:stop] = exact
    if merger.rows.all():
        return merged
    total, rest = blocks[0].no_sums(), ~merger.rows
    total.echo[merger.rows], total.weight[merger.rows] = merged
    total.echo[rest], total.weight[rest] = _one_by_one(tuple(b.with_rows(rest) for b in blocks))
    return total


def _one_by_one(blocks: tuple[Block, ...], use_reference: bool = False) -> Sums:
    total = sum_block(blocks[0], use_reference)
    for block in blocks[1:]:
        total = total.plus(sum_block(block, use_reference))
    return total
