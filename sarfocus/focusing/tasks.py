"""One worker's share of an image: read, sum and normalise some columns."""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.block import Block, Sums
from sarfocus.focusing.combining import Baselines, cancel_clutter
from sarfocus.focusing.summing import sum_block, sum_channels
from sarfocus.numerics import Booleans, Complexes, Floats, decibels
from sarfocus.refraction.vertical import turn_by_firn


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

    from sarfocus.focusing.pixels import split  # Numba is slow to import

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
    from sarfocus.focusing.pixels import normalise  # Numba is slow to import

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
