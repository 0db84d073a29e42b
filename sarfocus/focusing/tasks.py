"""One worker's share of an image: read, sum and normalise some columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.focusing import reference
from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.combining import Baselines, cancel_clutter
from sarfocus.focusing.fast.merging import Merger
from sarfocus.numerics import Booleans, Complexes, Floats, decibels, runs
from sarfocus.numerics.compiling import compiled
from sarfocus.refraction.stack import turn_by_firn

# JOINED focusing.summing
# Give blocks to a kernel, and allow for missing samples and for several channels.

_LEAST_LEFT = 0.15  # share of a pixel's weight outside holes, below which it is too uncertain
_LEAST_WEIGHTED = 0.04  # the same by a burst, so that one of up to 20 dB leaves no pixel empty


def sum_block(block: Block, use_reference: bool = False) -> Sums:
    if use_reference:
        back_project = reference.back_project
    else:
        from sarfocus.focusing.fast import driver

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


# JOINED focusing.pixels
# The compiled passes over every pixel, from a block's sums to the product's three images.

_LEAST_WEIGHT = 0.01  # of one pulse; below it no data reach the pixel


def normalise(echo: Complexes, weight: Floats, of_column: Complexes, of_row: Complexes) -> None:
    """Divide column × row by its weight and multiply it by two factors, in place."""
    # NaN is passed in, because compiled code is told that it will meet none.
    _normalise_pixels(echo, weight, of_column, of_row, np.float32("nan"))


@compiled
def _normalise_pixels(
    echo: Complexes, weight: Floats, of_column: Complexes, of_row: Complexes, missing: np.float32
) -> None:
    for column in range(len(echo)):
        for row in range(len(of_row)):
            own = weight[column, row]
            scale = np.float32(1) / own if own > np.float32(_LEAST_WEIGHT) else missing
            value = echo[column, row] * (of_column[column] * of_row[row])
            echo[column, row] = value * np.complex64(scale)


@compiled
def split(image: Complexes, real: Floats, imag: Floats, amplitude: Floats) -> None:
    for column in range(len(real)):
        for row in range(real.shape[1]):
            value = image[column, row]
            real[column, row], imag[column, row] = value.real, value.imag
            # In double precision, since the square of a large or small amplitude would not fit.
            amplitude[column, row] = np.sqrt(
                np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
            )


# JOINED focusing.tasks


class Task(NamedTuple):
    """Some columns' blocks, one for each channel, with what turns their sums into an image."""

    blocks: tuple[Block, ...]
    use_reference: bool
    looks: int
    columns: slice  # of the grid
    kept: slice  # of the block's columns; the rest are there for averaging
    clearance: Floats  # for each of the block's columns, m
    in_gap: Booleans
    tile: int  # columns that share a covariance of the channels; 0 if none is needed
    baselines: Baselines | None  # at the middle of each tile


class Piece(NamedTuple):
    """Some columns of the product. The arrays are column × row, in float32."""

    columns: slice
    real: Floats
    imag: Floats
    power_db: Floats


def focus_task(task: Task) -> Piece:
    """The standard sum of the channels, less their clutter if the task has baselines."""
    if task.baselines is None:
        image = _normalise(task, sum_channels(task.blocks, task.use_reference))
    else:
        images, total = focus_channels(task)
        image = cancel_clutter(images, _normalise(task, total), task.baselines, task.tile)

    pass

    kept = np.ascontiguousarray(image[:, task.kept].T, np.complex64)
    real, imag, power_db = np.empty((3, *kept.shape), np.float32)
    split(kept, real, imag, power_db)
    if task.looks == 1:
        with np.errstate(divide="ignore"):
            np.log(power_db, out=power_db)
        power_db *= np.float32(20 / np.log(10))
    else:
        power = _average_looks(np.abs(image).astype(float) ** 2, task.looks)
        power_db[:] = decibels(power[:, task.kept].T)
    return Piece(task.columns, real, imag, power_db)


def focus_channels(task: Task) -> tuple[Complexes, Sums]:
    """Each channel's own image, as channel × row × column with 0 for no data, and their sums."""
    total = task.blocks[0].no_sums()
    images = np.empty((len(task.blocks), *total.echo.shape), np.complex64)
    for image, block in zip(images, task.blocks, strict=True):
        sums = sum_block(block, task.use_reference)
        total = total.plus(sums)
        image[:] = _normalise(task, sums)
        image[np.isnan(image)] = 0
    return images, total


def _normalise(task: Task, sums: Sums) -> Complexes:
    """The image, row × column. It takes the place of `sums.echo`."""
    pass

    block, image = task.blocks[0], np.asfortranarray(sums.echo, np.complex64)
    # Refer the phase to each pixel's own vertical delay, which puts the image at baseband.
    wavenumber = block.radar.wavenumber
    in_air = np.exp(-1j * wavenumber * task.clearance).astype(np.complex64)
    in_air[task.in_gap] = np.nan
    below = np.exp(-1j * wavenumber * block.optics.stack.optical_depth(block.depths))
    weight = np.asfortranarray(sums.weight, np.float32)
    normalise(image.T, weight.T, in_air, below.astype(np.complex64))
    turn_by_firn(image.T, block.optics.stack, block.columns.values, block.depths, -wavenumber)
    return image


def _average_looks(power: Floats, looks: int) -> Floats:
    """A centred running mean along each row. An even count has half-weight ends."""
    from scipy.ndimage import convolve1d  # slow to import

    weights = np.ones(looks) if looks % 2 else np.convolve(np.ones(looks), [0.5, 0.5])
    known = np.isfinite(power)
    total = convolve1d(np.where(known, power, 0.0), weights, mode="constant")
    count = convolve1d(known.astype(float), weights, mode="constant")
    mean: Floats = total / np.where(known, count, np.nan)
    return mean
