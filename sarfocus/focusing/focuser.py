"""A line and its settings, divided into tasks that each focus some columns."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError, warn, warn_of_kilometres
from sarfocus.focusing.beam import Beam
from sarfocus.focusing.block import beam_reach, cut_blocks
from sarfocus.focusing.combining import Baselines, tile_columns
from sarfocus.focusing.grid import Axis, Grid, make_grid
from sarfocus.focusing.optics import Optics
from sarfocus.focusing.tasks import Piece, Task, focus_task
from sarfocus.numerics import Complexes
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.line import Line
from sarfocus.refraction.polynomial import check_layer_count
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings

_MOST_HELD_PIXELS = 8_000_000  # of all channels
_MERGED_IMAGES = 4  # that the sum of an array holds at once, at the least
_MOST_BLOCK_PULSES = 16_384
_SHORTEST_BLOCK = 512  # columns
_FEWEST_BLOCKS = 4


@dataclass(frozen=True)
class Focuser:
    line: Line
    settings: Settings
    optics: Optics
    grid: Grid
    block_pixels: int = 3_000_000  # at most; a thread holds about 25 bytes for each

    @classmethod
    def of(cls, line: Line, settings: Settings, stack: Stack) -> "Focuser":
        optics = Optics(stack, line.on_ground, settings.path, settings.surface == "follow")
        if settings.beamformer == "mvdr" and len(line.channels) < 2:
            raise SarfocusError("--beamformer mvdr needs several channels; this line has one")
        grid = make_grid(line, settings, optics)
        if settings.path == "polynomial":
            thinnest = optics.scale_at(line.distance).min()
            check_layer_count(int(optics.medium_at(np.array(grid.depth.end), thinnest)))
        _check_rays_go_down(optics, Beam.of(settings))
        return cls(line, settings, optics, grid)

    def warn_of_settings(self) -> None:
        """Warn if `along` seems to be in km, or the beam is too wide for the pulse spacing."""
        warn_of_kilometres("--along", self.settings.along or (), self.line.length)
        supported = widest_aperture(self.line, self.optics.antenna_index)
        if Beam.of(self.settings).half_width > 1.001 * np.sin(np.radians(supported / 2)):
            warn(
                f"pulses {self.line.spacing:.3g} m apart support an aperture of {supported:.1f}°, "
                f"not {self.settings.aperture:g}°; expect ghost targets, or narrow --aperture"
            )

    def tasks(self, tile: int = 0) -> Iterator[Task]:
        """Blocks depend on the grid and not on the workers, so any machine gives one image.

        With a `tile`, blocks hold whole tiles, and one more at each end.
        """
        axis, line, settings = self.grid.distance, self.line, self.settings
        beam, depths = Beam.of(settings), self.grid.depth.values
        wavenumber = line.pulses.radar.wavenumber * self.optics.antenna_index
        if not tile and settings.beamformer == "mvdr":
            tile = tile_columns(np.pi / (wavenumber * beam.half_width), axis.step)
        whole = tile or 1
        halo = -(-(settings.looks // 2) // whole) * whole + tile
        # The halo may pass the grid's ends, but not the line's.
        earliest = -(int(axis.start / axis.step + 1e-6) // whole) * whole
        latest = max(Axis.spanning(axis.start, line.length, axis.step).count, axis.count)
        images = len(line.receivers) if tile else min(len(line.receivers), _MERGED_IMAGES)
        pixels = min(self.block_pixels, _MOST_HELD_PIXELS // images)
        edges = _block_edges(self.grid, line.spacing, settings.block_size, pixels)
        # Where the track turns back, each pass is focused from its own pulses.
        turns = line.ground.turns(line.length, beam_reach(line, 0.0, depths, self.optics, beam))
        edges += np.searchsorted(axis.values, turns).tolist()
        for first, stop in itertools.pairwise(
            sorted({*(e // whole * whole for e in edges), axis.count})
        ):
            start = max(first - halo, earliest)
            columns = axis.part(start, min(stop + halo, latest))
            passed = np.searchsorted(turns, axis.start + (first + stop - 1) / 2 * axis.step)
            leg = [-np.inf, *turns][passed], [*turns, np.inf][passed]
            blocks = cut_blocks(line, columns, depths, self.optics, beam, leg)
            baselines = None
            if tile:
                middles = columns.values[::tile] + (tile - 1) / 2 * axis.step
                baselines = Baselines.of(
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
                baselines=baselines,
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


def _check_rays_go_down(optics: Optics, beam: Beam) -> None:
    """A layer that comes and goes would turn the beam's edges back in some places only."""
    sine = optics.indices.min() / optics.antenna_index
    if optics.stack.varies and beam.widest_sine >= sine:
        raise SarfocusError(
            f"the firn has a layer faster than its top one, which turns back rays over "
            f"{np.degrees(np.arcsin(sine)):.0f}° from the vertical; with an air content that "
            "varies, narrow --aperture or smooth the profile"
        )


def _block_edges(grid: Grid, spacing: float, block_size: int | None, pixels: int) -> list[int]:
    """Blocks long enough to dwarf the aperture, yet small in memory and many enough to share."""
    columns = grid.distance.count
    longest = int(_MOST_BLOCK_PULSES * spacing / grid.distance.step)
    largest = max(min(pixels // grid.depth.count, longest), 1)
    if block_size:
        return [*range(0, columns, min(block_size, 4 * largest)), columns]
    count = max(-(-columns // largest), min(columns // _SHORTEST_BLOCK, _FEWEST_BLOCKS), 1)
    count += count % 2 * (count > 1)
    return sorted({columns * number // count for number in range(count + 1)})
