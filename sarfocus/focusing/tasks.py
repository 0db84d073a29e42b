"""One worker's share of an image: sum its blocks with a kernel, and normalise the sums.

A pixel is its weighted sum of echoes over its sum of weights, so a point whose echo has an
amplitude of 1 in every pulse focuses to 1.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from sarfocus.focusing import reference
from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.combining import Baselines, cancel_clutter
from sarfocus.focusing.fast.merging import Merger
from sarfocus.numerics import Booleans, Complexes, Floats, decibels, runs
from sarfocus.numerics.compiling import compiled
from sarfocus.refraction.stack import turn_by_firn

_LEAST_WEIGHT = 0.01  # of one pulse; below it no data reach the pixel
# A pixel is left empty if it keeps a smaller share of its weight than these.
_LEAST_OUTSIDE_HOLES = 0.15  # any less is too uncertain
_LEAST_UNDER_BURSTS = 0.04  # so that interference of up to 20 dB leaves no pixel empty


class Task(NamedTuple):
    """Some columns' blocks, one for each channel, with what turns their sums into an image."""

    blocks: tuple[Block, ...]
    looks: int
    columns: slice  # of the grid
    kept: slice  # of the block's columns; the rest are there for averaging
    clearance: Floats  # for each of the block's columns, m
    in_gap: Booleans  # for each of them, whether it lies in a gap in the line
    tile: int  # columns that share a covariance of the channels; 0 if none is needed
    baselines: Baselines | None  # at the middle of each tile


class Piece(NamedTuple):
    """Some columns of the product. The arrays are column × row, in float32."""

    columns: slice
    real: Floats
    imag: Floats
    power_db: Floats
    weight: Floats  # of the pulses that each pixel sums


def focus_task(task: Task) -> Piece:
    """Return a task's piece of image: its channels' sum, less their clutter if it has baselines."""
    if task.baselines is None:
        total = sum_channels(task.blocks)
        image = _normalise(task, total)
    else:
        images, total = focus_channels(task)
        image = cancel_clutter(images, _normalise(task, total), task.baselines, task.tile)

    kept = np.ascontiguousarray(image[:, task.kept].T, np.complex64)
    if task.looks == 1:
        # The square of a large or small amplitude would not fit in single precision.
        power_db = decibels(np.abs(kept))
        power_db *= 2
    else:
        power = _average_looks(np.abs(image).astype(float) ** 2, task.looks)
        power_db = decibels(power[:, task.kept].T).astype(np.float32, "C")
    weight = np.asarray(total.weight[:, task.kept].T, np.float32)
    return Piece(task.columns, kept.real.copy(), kept.imag.copy(), power_db, weight)


def focus_channels(task: Task) -> tuple[Complexes, Sums]:
    """Return each channel's image, as channel × row × column with 0 for no data, and their sums."""
    total = task.blocks[0].no_sums()
    images = np.empty((len(task.blocks), *total.echo.shape), np.complex64)
    for image, sums in zip(images, map(sum_block, task.blocks), strict=True):
        total = total.plus(sums)
        image[:] = _normalise(task, sums)
        image[np.isnan(image)] = 0
    return images, total


def sum_block(block: Block) -> Sums:
    """Return one channel's sums, with the weight of its missing samples taken away."""
    from sarfocus.focusing.fast import driver  # slow to import

    kernel = reference if block.use_reference else driver
    sums: Sums = kernel.back_project(block)
    if not block.has_holes:
        return sums
    left = sums.weight - kernel.back_project(block.holes()).echo.real
    least = _LEAST_OUTSIDE_HOLES if block.weights is None else _LEAST_UNDER_BURSTS
    return sums._replace(weight=np.where(left > least * sums.weight, left, 0))


def sum_channels(blocks: tuple[Block, ...]) -> Sums:
    """Return the sums over all channels. The fast kernel merges them first, where it can."""
    from sarfocus.focusing.fast.driver import back_project_merged  # slow to import

    def separately(channels: Iterable[Block]) -> Sums:
        return reduce(Sums.plus, map(sum_block, channels))

    merger = Merger.of(blocks)
    if merger is None:
        return separately(blocks)
    merged = back_project_merged(merger)
    for start, stop in runs(merger.edge_columns(merged.weight)):
        columns = blocks[0].columns.part(start, stop)
        exact = separately(replace(block, columns=columns) for block in merger.blocks)
        merged.echo[:, start:stop], merged.weight[:, start:stop] = exact
    if merger.rows.all():
        return merged
    total, rest = blocks[0].no_sums(), ~merger.rows
    total.echo[merger.rows], total.weight[merger.rows] = merged
    total.echo[rest], total.weight[rest] = separately(block.with_rows(rest) for block in blocks)
    return total


def _normalise(task: Task, sums: Sums) -> Complexes:
    """Return the image as row × column, with NaN for no data. It overwrites `sums.echo`."""
    block, image = task.blocks[0], np.asfortranarray(sums.echo, np.complex64)
    # Refer the phase to each pixel's own vertical delay, which puts the image at baseband.
    wavenumber = block.radar.wavenumber
    in_air = np.exp(-1j * wavenumber * task.clearance).astype(np.complex64)
    in_air[task.in_gap] = np.nan
    below = np.exp(-1j * wavenumber * block.optics.stack.optical_depth(block.depths))
    weight = np.asfortranarray(sums.weight, np.float32)
    # NaN is passed in, because compiled code is told that it will meet none.
    _normalise_pixels(image.T, weight.T, in_air, below.astype(np.complex64), np.float32("nan"))
    turn_by_firn(image.T, block.optics.stack, block.columns.values, block.depths, -wavenumber)
    return image


@compiled
def _normalise_pixels(
    echo: Complexes, weight: Floats, of_column: Complexes, of_row: Complexes, missing: np.float32
) -> None:
    """Divide column × row by its weight, and multiply it by the two factors, in place."""
    for column in range(len(echo)):
        for row in range(len(of_row)):
            own = weight[column, row]
            scale = np.float32(1) / own if own > np.float32(_LEAST_WEIGHT) else missing
            value = echo[column, row] * (of_column[column] * of_row[row])
            echo[column, row] = value * np.complex64(scale)


def _average_looks(power: Floats, looks: int) -> Floats:
    """Return a centred running mean along each row. An even count has ends of half weight."""
    from scipy.ndimage import convolve1d  # slow to import

    weights = np.ones(looks) if looks % 2 else np.convolve(np.ones(looks), [0.5, 0.5])
    known = np.isfinite(power)
    total = convolve1d(np.where(known, power, 0.0), weights, mode="constant")
    count = convolve1d(known.astype(float), weights, mode="constant")
    mean: Floats = total / np.where(known, count, np.nan)
    return mean
