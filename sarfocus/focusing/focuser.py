"""The way into focusing: a line and its settings, divided into tasks of some columns each."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError, warn, warn_of_kilometres
from sarfocus.focusing.block import beam_reach, cut_blocks
from sarfocus.focusing.combining import Baselines, tile_columns
from sarfocus.focusing.geometry import Axis, Beam, Grid, Optics, make_grid, widest_aperture
from sarfocus.focusing.tasks import Piece, Task, focus_task
from sarfocus.numerics import Complexes
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.line import Line
from sarfocus.refraction.polynomial import check_layer_count
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.values import USUAL_APERTURE, WIDEST_ANGLE

_MOST_BLOCK_PIXELS = 3_000_000  # a thread holds about 25 bytes for each
_MOST_HELD_PIXELS = 8_000_000  # by one task, over all its channels
_MERGED_IMAGES = 4  # that the sum of an array holds at once, with one more for every four channels
_MOST_BLOCK_PULSES = 16_384  # under a block's columns
_SHORTEST_BLOCK = 512  # columns; a line is not cut finer than this just to share it out
_FEWEST_BLOCKS = 4  # into which a line is cut, if it is long enough

_GROUND_APERTURE = 120.0  # degrees; under the usual window it holds walls as steep as 45°


@dataclass(frozen=True)
class Focuser:
    """A line that is ready to be focused onto a grid. Make one with `Focuser.of`."""

    line: Line
    settings: Settings
    optics: Optics
    grid: Grid

    @classmethod
    def of(cls, line: Line, settings: Settings, stack: Stack) -> "Focuser":
        """Return the focuser for a line and its firn, or refuse settings that cannot work."""
        optics = Optics(stack, line.on_ground, settings.path, settings.surface == "follow")
        if settings.beamformer == "mvdr" and len(line.channels) < 2:
            raise SarfocusError("--beamformer mvdr needs several channels; this line has one")
        if line.on_ground and settings.aperture is None:
            settings = settings.updated(
                {"aperture": _ground_aperture(line, optics, settings.squint)}
            )
        grid = make_grid(line, settings, optics)
        if settings.path == "polynomial":
            thinnest = optics.scale_at(line.distance).min()
            check_layer_count(int(optics.medium_at(np.array(grid.depth.end), thinnest)))
        _check_rays_go_down(optics, Beam.of(settings))
        return cls(line, settings, optics, grid)

    @property
    def beam(self) -> Beam:
        return Beam.of(self.settings)

    def warn_of_settings(self) -> None:
        """Warn if `along` seems to be in km, or the beam is too wide for the pulse spacing."""
        warn_of_kilometres("--along", self.settings.along or (), self.line.length)
        supported = widest_aperture(self.line, self.optics.antenna_index)
        if self.beam.half_width > 1.001 * np.sin(np.radians(supported / 2)):
            warn(
                f"pulses {self.line.spacing:.3g} m apart support an aperture of {supported:.1f}°, "
                f"not {self.settings.beam_width:g}°; expect ghost targets, or narrow --aperture"
            )

    def tasks(self, tile: int = 0) -> Iterator[Task]:
        """Yield the tasks that make up the image, in order along the line.

        They depend on the grid and not on the workers, so any machine gives the same image. A
        `tile` is a number of columns that share a covariance of the channels. Given one, blocks
        hold whole tiles, and one more at each end.
        """
        axis, line, settings = self.grid.distance, self.line, self.settings
        beam, depths = self.beam, self.grid.depth.values
        wavenumber = line.pulses.radar.wavenumber * self.optics.antenna_index
        if not tile and settings.beamformer == "mvdr":
            tile = tile_columns(np.pi / (wavenumber * beam.half_width), axis.step)
        whole = tile or 1
        # A halo of columns either side of a block feeds the averages over looks and tiles.
        halo = -(-(settings.looks // 2) // whole) * whole + tile
        # The halo may pass the grid's ends, but not the line's.
        earliest = -(int(axis.start / axis.step + 1e-6) // whole) * whole
        latest = max(Axis.spanning(axis.start, line.length, axis.step).count, axis.count)
        images = len(line.receivers)
        images = images if tile else min(images, _MERGED_IMAGES + images // 4)
        pixels = min(_MOST_BLOCK_PIXELS, _MOST_HELD_PIXELS // images)
        edges = _block_edges(self.grid, line.spacing, settings.block_size, pixels)
        # Where the track turns back, each pass is focused from its own pulses.
        turns = line.ground.turns(line.length, beam_reach(line, 0.0, depths, self.optics, beam))
        edges += np.searchsorted(axis.values, turns).tolist()
        edges = sorted({*(edge // whole * whole for edge in edges), axis.count})
        for first, stop in itertools.pairwise(edges):
            start = max(first - halo, earliest)
            columns = axis.part(start, min(stop + halo, latest))
            passed = np.searchsorted(turns, axis.start + (first + stop - 1) / 2 * axis.step)
            leg = [-np.inf, *turns][passed], [*turns, np.inf][passed]
            use_reference = settings.kernel == "reference"
            blocks = cut_blocks(line, columns, depths, self.optics, beam, leg, use_reference)
            baselines = None
            if tile:
                middles = columns.values[::tile] + (tile - 1) / 2 * axis.step
                reach = float(np.median(np.ptp(blocks[0].reach, axis=1))) / 2
                baselines = Baselines.of(line, middles, wavenumber, reach)
            yield Task(
                blocks=blocks,
                looks=settings.looks,
                columns=slice(first, stop),
                kept=slice(first - start, stop - start),
                clearance=line.clearance_at(columns.values),
                in_gap=line.in_gap(columns.values),
                tile=tile,
                baselines=baselines,
            )

    def pieces(self, workers: Workers) -> Iterator[Piece]:
        """Focus the tasks on the workers, and yield their pieces of image in order."""
        return workers.map(focus_task, self.tasks())

    def image(self, workers: Workers) -> Complexes:
        """Return the whole complex image in memory, as column × row."""
        return np.concatenate([piece.real + 1j * piece.imag for piece in self.pieces(workers)])


def _ground_aperture(line: Line, optics: Optics, squint: float) -> float:
    """Return a ground radar's beam, in degrees. With no refraction to help, it must be wide."""
    edge = min(WIDEST_ANGLE, np.degrees(np.arcsin(0.99 * optics.turning_sine)))
    supported = widest_aperture(line, optics.antenna_index)
    return max(int(min(_GROUND_APERTURE, supported, 2 * (edge - abs(squint)))), USUAL_APERTURE)


def _check_rays_go_down(optics: Optics, beam: Beam) -> None:
    """Refuse a varying firn that would turn the beam's edges back in some places only."""
    sine = optics.turning_sine
    if optics.stack.varies and beam.widest_sine >= sine:
        raise SarfocusError(
            f"the firn has a layer faster than its top one, which turns back rays over "
            f"{np.degrees(np.arcsin(sine)):.0f}° from the vertical; with an air content that "
            "varies, narrow --aperture or smooth the profile"
        )


def _block_edges(grid: Grid, spacing: float, block_size: int | None, pixels: int) -> list[int]:
    """Return the columns at which blocks begin and end.

    Blocks are long enough to dwarf the aperture, yet hold about `pixels` at most, and are many
    enough to share among workers.
    """
    columns = grid.distance.count
    longest = int(_MOST_BLOCK_PULSES * spacing / grid.distance.step)
    largest = max(min(pixels // grid.depth.count, longest), 1)
    if block_size:
        return [*range(0, columns, min(block_size, 4 * largest)), columns]
    count = max(-(-columns // largest), min(columns // _SHORTEST_BLOCK, _FEWEST_BLOCKS), 1)
    if count > 1:
        count += count % 2
    return sorted({columns * number // count for number in range(count + 1)})
