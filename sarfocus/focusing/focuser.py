"""A line and its settings, turned into blocks of focused image."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Booleans, Complexes, Floats, decibels
from sarfocus.errors import SarfocusError
from sarfocus.focusing.beam import Beam
from sarfocus.focusing.block import Block, Sums, cut_blocks
from sarfocus.focusing.combining import Layout, cancel_clutter, tile_columns
from sarfocus.focusing.grid import Axis, Grid, make_grid
from sarfocus.focusing.optics import Optics
from sarfocus.focusing.summing import sum_block, sum_channels
from sarfocus.geometry.line import Line
from sarfocus.refraction.polynomial import check_layer_count
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.workers import Workers

_LEAST_WEIGHT = 0.01  # of one pulse; below it no data reach the pixel
_MOST_BLOCK_PIXELS = 2_000_000
_MOST_HELD_PIXELS = 8_000_000  # of all channels, where they are kept apart
_MOST_BLOCK_PULSES = 16_384
_SHORTEST_BLOCK = 512  # columns
_FEWEST_BLOCKS = 4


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
    layout: Layout | None  # at the middle of each tile


class Piece(NamedTuple):
    """Some columns of the product. The arrays are column × row, in float32."""

    columns: slice
    real: Floats
    imag: Floats
    power_db: Floats


@dataclass(frozen=True)
class Focuser:
    line: Line
    settings: Settings
    optics: Optics
    grid: Grid

    @classmethod
    def of(cls, line: Line, settings: Settings, stack: Stack) -> "Focuser":
        optics = Optics(stack, line.on_ground, settings.path, settings.surface == "follow")
        if settings.beamformer == "mvdr" and len(line.channels) < 2:
            raise SarfocusError("--beamformer mvdr needs several channels; this line has one")
        grid = make_grid(line, settings, optics)
        if settings.path == "polynomial":
            check_layer_count(int(optics.medium_at(np.array(grid.depth.end))))
        return cls(line, settings, optics, grid)

    @property
    def warnings(self) -> list[str]:
        supported = widest_aperture(self.line, self.optics.antenna_index)
        if Beam.of(self.settings).half_width <= 1.001 * np.sin(np.radians(supported / 2)):
            return []
        return [
            f"pulses {self.line.spacing:.3g} m apart support an aperture of {supported:.1f}°, "
            f"not {self.settings.aperture:g}°; expect ghost targets, or narrow --aperture"
        ]

    def tasks(self, tile: int = 0) -> Iterator[Task]:
        """Blocks depend on the grid and not on the workers, so any machine gives one image.

        With a `tile`, blocks hold whole tiles, and one more at each end.
        """
        axis, line, settings = self.grid.distance, self.line, self.settings
        beam, depths = Beam.of(settings), self.grid.depth.values
        wavenumber = 4 * np.pi / line.pulses.radar.wavelength * self.optics.antenna_index
        if not tile and settings.beamformer == "mvdr":
            tile = tile_columns(np.pi / (wavenumber * beam.half_width), axis.step)
        whole = tile or 1
        halo = -(-(settings.looks // 2) // whole) * whole + tile
        # The halo may pass the grid's ends, but not the line's.
        earliest = -(int(axis.start / axis.step + 1e-6) // whole) * whole
        latest = max(Axis.spanning(axis.start, line.length, axis.step).count, axis.count)
        edges = _block_edges(
            self.grid, line.spacing, settings.block_size, len(line.receivers) if tile else 1
        )
        for first, stop in itertools.pairwise(
            sorted({*(e // whole * whole for e in edges), axis.count})
        ):
            start = max(first - halo, earliest)
            columns = axis.part(start, min(stop + halo, latest))
            blocks = cut_blocks(line, columns, depths, self.optics, beam)
            layout = None
            if tile:
                middles = columns.values[::tile] + (tile - 1) / 2 * axis.step
                layout = Layout.of(
                    line, middles, wavenumber, float(np.median(np.ptp(blocks[0].reach, axis=1))) / 2
                )
            yield Task(
                blocks=blocks,
                use_reference=settings.kernel == "reference",
                looks=settings.looks,
                columns=slice(first, stop),
                kept=slice(first - start, stop - start),
                clearance=line.clearance_at(columns.values),
                in_gap=line.in_gap(columns.values),
                tile=tile,
                layout=layout,
            )

    def pieces(self, workers: Workers) -> Iterator[Piece]:
        return workers.map(focus_task, self.tasks())

    def image(self, workers: Workers) -> Complexes:
        """The whole image in memory, column × row."""
        return np.concatenate([piece.real + 1j * piece.imag for piece in self.pieces(workers)])


def widest_aperture(line: Line, antenna_index: float) -> float:
    """The full beam, in degrees, that the pulse spacing samples without aliasing."""
    sine = line.pulses.radar.wavelength / (4 * line.spacing * antenna_index)
    return float(2 * np.degrees(np.arcsin(min(sine, 1.0))))


def _block_edges(grid: Grid, spacing: float, block_size: int | None, images: int) -> list[int]:
    """Blocks long enough to dwarf the aperture, yet small in memory and many enough to share."""
    columns = grid.distance.count
    longest = int(_MOST_BLOCK_PULSES * spacing / grid.distance.step)
    largest = max(
        min(min(_MOST_BLOCK_PIXELS, _MOST_HELD_PIXELS // images) // grid.depth.count, longest), 1
    )
    if block_size:
        return [*range(0, columns, min(block_size, 4 * largest)), columns]
    count = max(-(-columns // largest), min(columns // _SHORTEST_BLOCK, _FEWEST_BLOCKS), 1)
    count += count % 2 * (count > 1)
    return sorted({columns * number // count for number in range(count + 1)})


def focus_channels(task: Task) -> tuple[Complexes, Complexes]:
    """The channels' weighted sum as row × column, and each one's own image if there are tiles."""
    block = task.blocks[0]
    shape = len(block.depths), block.columns.count
    # Refer the phase to each pixel's own vertical delay, which puts the image at baseband.
    wavenumber = 4 * np.pi / block.radar.wavelength
    in_air = np.exp(-1j * wavenumber * task.clearance).astype(np.complex64)
    in_air[task.in_gap] = np.nan
    below = np.exp(-1j * wavenumber * block.optics.stack.optical_depth(block.depths))

    def normalised(sums: Sums) -> Complexes:
        image = np.multiply(sums.echo, in_air, dtype=np.complex64)
        image *= below.astype(np.complex64)[:, None]
        image *= np.float32(1) / np.where(
            sums.weight > _LEAST_WEIGHT, sums.weight, np.float32("nan")
        )
        return np.asarray(image)

    images = np.empty((len(task.blocks) * bool(task.tile), *shape), np.complex64)
    if not task.tile:
        return normalised(sum_channels(task.blocks, task.use_reference)), images
    total = block.no_sums()
    for number, each in enumerate(task.blocks):
        sums = sum_block(each, task.use_reference)
        images[number] = np.nan_to_num(normalised(sums))
        total = total.plus(sums)
    return normalised(total), images


def focus_task(task: Task) -> Piece:
    """Read, sum and normalise some columns."""
    image, images = focus_channels(task)
    if task.layout is not None:
        image = cancel_clutter(images, image, task.layout, task.tile)

    amplitude = np.abs(image)
    if task.looks == 1:
        power_db = 2 * decibels(amplitude)
    else:
        power_db = decibels(_average_looks(amplitude.astype(float) ** 2, task.looks))
    real, imag, power_db = (
        np.ascontiguousarray(values[:, task.kept].T, np.float32)
        for values in (image.real, image.imag, power_db)
    )
    return Piece(task.columns, real, imag, power_db)


def _average_looks(power: Floats, looks: int) -> Floats:
    """A centred running mean along each row. An even count has half-weight ends."""
    from scipy.ndimage import convolve1d  # slow to import

    weights = np.ones(looks) if looks % 2 else np.convolve(np.ones(looks), [0.5, 0.5])
    known = np.isfinite(power)
    total = convolve1d(np.where(known, power, 0.0), weights, mode="constant")
    count = convolve1d(known.astype(float), weights, mode="constant")
    mean: Floats = total / np.where(known, count, np.nan)
    return mean
