"""Where the pixels are."""

from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.focusing.beam import Beam
from sarfocus.focusing.optics import Optics
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.preprocessing.line import Line
from sarfocus.pulses import Radar
from sarfocus.settings import Settings

MOST_ROWS = 50_000
MOST_COLUMNS = 10_000_000
MOST_PIXELS = 4_000_000_000

_EMPTIEST, _SMALL_GRID = 10, 20_000  # length over what the pulses cover; columns
_SPARSEST = 25  # resolution cells between pulses
_ROUND_STEPS = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8])
_DEPTH_OVERSAMPLING = 1.5
_ALONG_OVERSAMPLING = 1.2


@dataclass(frozen=True)
class Axis:
    """Evenly spaced positions, m."""

    start: float
    step: float
    count: int

    @classmethod
    def spanning(cls, start: float, end: float, step: float) -> "Axis":
        """`end` is included if it falls on a step."""
        return cls(float(start), float(step), int(np.floor((end - start) / step + 1e-6)) + 1)

    @property
    def end(self) -> float:
        return self.start + self.step * (self.count - 1)

    @property
    def values(self) -> Floats:
        return self.start + self.step * np.arange(self.count)

    def part(self, first: int, stop: int) -> "Axis":
        """Positions by number, which may lie beyond either end."""
        return Axis(self.start + first * self.step, self.step, stop - first)


@dataclass(frozen=True)
class Grid:
    distance: Axis
    depth: Axis


def make_grid(line: Line, settings: Settings, optics: Optics) -> Grid:
    """The grid that the settings ask for, checked against the line and the limits of size."""
    along_band, depth_band = image_bandwidths(line.pulses.radar, Beam.of(settings), optics)
    step = settings.spacing or _round_down(1 / (_ALONG_OVERSAMPLING * along_band))
    start, end = settings.along or (0.0, line.length)
    if not settings.along:
        check_length(line, settings, optics)
    if start < 0:
        start += np.ceil(-start / step) * step
    if start > min(end, line.length + 1e-6):
        raise SarfocusError(
            f"--along lies outside the line; give distances between 0 and {line.length:.6g} m"
        )
    distance = Axis.spanning(start, min(end, line.length + 1e-6), step)

    top, bottom = record_depths(line, optics)
    if settings.depth is None:
        step = _round_down(1 / (_DEPTH_OVERSAMPLING * depth_band))
        depth = Axis.spanning((np.floor(top / step) + 1) * step, bottom, step)
    else:
        depth = Axis.spanning(*settings.depth)
    if depth.count < 1:
        raise SarfocusError("the record holds no time after transmission; check twtt")
    grid = Grid(distance, depth)
    _check_size(grid)
    return grid


def check_length(line: Line, settings: Settings, optics: Optics) -> None:
    """Refuse a line that is so much longer than its pulses can fill that it was misread."""
    cell = 1 / image_bandwidths(line.pulses.radar, Beam.of(settings), optics)[0]
    if line.length <= _SMALL_GRID * (settings.spacing or _round_down(cell / _ALONG_OVERSAMPLING)):
        return
    span, covered = f"{line.length / 1e3:,.1f} km", float(np.sum(line.share) * line.spacing)
    if line.length > _EMPTIEST * covered:
        raise SarfocusError(
            f"the positions span {span}, of which the pulses cover only {covered / 1e3:,.1f} km; "
            "mend the false fixes, or choose a stretch with --along"
        )
    if line.spacing > _SPARSEST * cell:
        raise SarfocusError(
            f"the positions span {span}, with {len(line.pulses):,} pulses {line.spacing:,.4g} m "
            "apart, which is far too sparse to focus; if their unit was misread, set reader.units, "
            "and if not, choose a stretch with --along"
        )


def record_depths(line: Line, optics: Optics) -> tuple[float, float]:
    """Depths of the first and last samples straight below the aircraft at its usual height."""
    offset = line.pulses.start_time * SPEED_OF_LIGHT / 2 - line.clearance
    first = float(np.median(offset))
    last = first + line.pulses.radar.duration * SPEED_OF_LIGHT / 2
    antenna = 0.0 if line.on_ground else -float(np.median(line.clearance))
    top, bottom = optics.stack.depth_at([max(first, antenna), last]).tolist()
    return top, bottom


def image_bandwidths(radar: Radar, beam: Beam, optics: Optics) -> tuple[float, float]:
    """Width of the image's spectrum along the track and in depth, in cycles per metre."""
    low, high = radar.carrier_frequency + np.array([-0.5, 0.5]) * radar.bandwidth
    edges = np.outer([low, high], [beam.rear_sine, beam.front_sine]) * optics.antenna_index
    index = optics.stack.indices.max()
    slanted = np.sqrt(index**2 - (optics.antenna_index * beam.widest_sine) ** 2)
    vertical = high * index - low * slanted
    return float(2 * np.ptp(edges) / SPEED_OF_LIGHT), float(2 * vertical / SPEED_OF_LIGHT)


def _round_down(step: float) -> float:
    decade = 10 ** np.floor(np.log10(step))
    return float(f"{_ROUND_STEPS[step / decade * (1 + 1e-9) >= _ROUND_STEPS].max() * decade:.3g}")


def _check_size(grid: Grid) -> None:
    rows, columns = grid.depth.count, grid.distance.count
    for count, limit, what, remedy in [
        (rows, MOST_ROWS, "rows", "use a shorter or coarser --depth"),
        (columns, MOST_COLUMNS, "columns", "use a wider --spacing or a shorter --along"),
        (rows * columns, MOST_PIXELS, "pixels", "coarsen --depth or --spacing, or use --along"),
    ]:
        if count > limit:
            raise SarfocusError(
                f"the grid has {count:,} {what}, over the {limit:,} allowed; {remedy}"
            )
