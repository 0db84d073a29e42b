"""The geometry of an image: where its pixels are, which rays reach them, and through what media."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, Integers, cosine_window
from sarfocus.pulses import Radar
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.values import WINDOWS, PathName

if TYPE_CHECKING:  # slow to import, and commands that only read a product need just the beam
    from sarfocus.preprocessing.line import Line

# Every window falls to zero over this share of the half beam. At a hard edge, rounding would decide
# whether the last pulse counts.
EDGE_TAPER = 0.02
THINNEST = 1e-4  # m; the solvers divide by the thickness of the fastest medium

# A larger grid is refused, since it is more likely a slip than a wish.
MOST_ROWS = 50_000
MOST_COLUMNS = 10_000_000
MOST_PIXELS = 4_000_000_000

# A default step samples the image's bandwidth this many times over, and is then rounded down.
_DEPTH_OVERSAMPLING = 1.5
_ALONG_OVERSAMPLING = 1.2
_ROUND_STEPS = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8])

# A line's positions were misread if it is both large, and too empty or too sparse.
_SMALL_GRID = 20_000  # columns
_EMPTIEST = 10  # the line's length over the length that its pulses cover
_SPARSEST = 25  # resolution cells between pulses


@dataclass(frozen=True)
class Axis:
    """Evenly spaced positions, m."""

    start: float
    step: float
    count: int

    @classmethod
    def spanning(cls, start: float, end: float, step: float) -> "Axis":
        """Return the positions from `start` to `end`, which is included if it falls on a step."""
        return cls(float(start), float(step), int(np.floor((end - start) / step + 1e-6)) + 1)

    @property
    def end(self) -> float:
        return self.start + self.step * (self.count - 1)

    @property
    def values(self) -> Floats:
        return self.start + self.step * np.arange(self.count)

    def part(self, first: int, stop: int) -> "Axis":
        """Return the positions numbered from `first` up to `stop`, even beyond either end."""
        return Axis(self.start + first * self.step, self.step, stop - first)


@dataclass(frozen=True)
class Grid:
    """The pixels of an image: columns along the line, and rows in depth below the surface."""

    distance: Axis
    depth: Axis


@dataclass(frozen=True)
class Beam:
    """The rays that count towards a pixel, and the window that weights them.

    It is a span of the sine of the along-track angle at the antenna, which is proportional to
    Doppler.
    """

    rear_sine: float
    front_sine: float
    cosine_terms: tuple[float, float, float]  # of the window; see `cosine_window`

    @classmethod
    def of(cls, settings: Settings) -> "Beam":
        edges = settings.squint + np.array([-0.5, 0.5]) * settings.beam_width
        rear, front = np.sin(np.radians(edges)).tolist()
        return cls(rear, front, WINDOWS[settings.window])

    @property
    def centre(self) -> float:
        return (self.front_sine + self.rear_sine) / 2

    @property
    def half_width(self) -> float:
        return (self.front_sine - self.rear_sine) / 2

    @property
    def widest_sine(self) -> float:
        return max(-self.rear_sine, self.front_sine)

    @property
    def widest_tangent(self) -> float:
        return float(self.widest_sine / np.sqrt(1 - self.widest_sine**2))

    @property
    def has_sharp_edge(self) -> bool:
        """Whether the window would end above zero, but for the edge taper."""
        constant, first, second = self.cosine_terms
        return constant - first + second > 1e-6

    def weight(self, sine: Floats) -> Floats:
        """Return the window's weight for rays with these sines. It is 0 outside the beam."""
        across = (sine - self.centre) / self.half_width
        window = cosine_window(self.cosine_terms, across)
        weight: Floats = window * np.clip((1 - np.abs(across)) / EDGE_TAPER, 0, 1)
        return weight


@dataclass(frozen=True)
class Optics:
    """The media between an antenna and the pixels, and the model of a ray's path through them.

    Media are counted from the antenna's own: the air, or for a ground radar the top layer. A
    `scale` multiplies the thickness of every firn layer, as in `Stack`.
    """

    stack: Stack
    on_ground: bool
    path: PathName
    follows_surface: bool  # rays refract at the sloping surface, and not at a level one

    @property
    def indices(self) -> Floats:
        return self.stack.indices[int(self.on_ground) :]

    @property
    def bases(self) -> Floats:
        """Depth of the base of each medium but the last, m."""
        return self.stack.interfaces[int(self.on_ground) :]

    @property
    def antenna_index(self) -> float:
        return float(self.indices[0])

    @property
    def is_fastest(self) -> Booleans:
        """For each medium, whether none above it has a lower index."""
        return self.indices <= np.minimum.accumulate(self.indices)

    def at(self, distance: float) -> "Optics":
        """Return these optics with the firn of one distance along the line, m, everywhere."""
        return replace(self, stack=self.stack.at(distance))

    def scale_at(self, distance: Floats) -> Floats:
        """Return the firn's thickness over its mean, at distances along the line, m."""
        scale = self.stack.at(distance).scale if self.stack.varies else 1.0
        return np.full(distance.shape, scale)

    @property
    def firn_run(self) -> float:
        """How far past its first leg a ray meets the firn, for each unit of sine and of scale, m.

        A ray is bent where it crosses an interface, so that is where the firn's thickness counts.
        This is the mean over the interfaces, each weighted by its part in the delay.
        """
        weights = np.diff(self.indices) * self.bases
        runs = np.append(0.0, np.cumsum(np.diff(self.bases) / self.indices[1:-1]))
        return self.antenna_index * float(weights @ runs / weights.sum()) if weights.sum() else 0.0

    def medium_at(self, depth: Floats, scale: Floats | float = 1.0) -> Integers:
        """Return the number of the medium at each depth, m. An interface is in the upper one."""
        medium = self.stack.scaled(self.stack.scale * scale).medium_at(depth)
        return np.maximum(medium - int(self.on_ground), 0)

    @property
    def turning_sine(self) -> float:
        """The sine at the antenna past which a fast layer turns a ray back."""
        return float(self.indices.min() / self.antenna_index)

    def thickness(
        self,
        depth: Floats,
        height: ArrayLike,
        below: ArrayLike,
        tilt_cosine: ArrayLike,
        scale: Floats | float = 1.0,
    ) -> Floats:
        """Return each medium's thickness, m, on a new last axis, normal to a tangent plane.

        The plane touches the surface. The antenna is `height` above it, and a pixel at `depth` is
        `below` it. The media fill the space between them from the top down. An antenna that would
        lie under its own medium, as a sledge may where the firn runs out, takes the interfaces down
        with it.
        """
        height, below, stretch = (
            values[..., None]
            for values in np.broadcast_arrays(height, below, np.multiply(tilt_cosine, scale))
        )
        medium, number = self.medium_at(depth, scale)[..., None], np.arange(len(self.indices))
        interfaces = np.append(self.bases, 0.0) * stretch
        interfaces += np.maximum(THINNEST - height - interfaces[..., :1], 0.0)
        levels = np.where(number < medium, np.minimum(interfaces, below), below)
        thickness = np.diff(levels, axis=-1, prepend=-height)
        needed = (number == 0) | (number == medium) & self.is_fastest
        return np.where(needed, np.maximum(thickness, THINNEST), thickness)


def make_grid(line: "Line", settings: Settings, optics: Optics) -> Grid:
    """Return the grid that the settings ask for, checked against the line and the size limits."""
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


def check_length(line: "Line", settings: Settings, optics: Optics) -> None:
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


def record_depths(line: "Line", optics: Optics) -> tuple[float, float]:
    """Return the depths, m, of the first and last samples, at nadir from the usual height."""
    offset = line.pulses.start_time * SPEED_OF_LIGHT / 2 - line.clearance
    first = float(np.median(offset))
    last = first + line.pulses.radar.duration * SPEED_OF_LIGHT / 2
    antenna = 0.0 if line.on_ground else -float(np.median(line.clearance))
    top, bottom = optics.stack.depth_at([max(first, antenna), last]).tolist()
    return top, bottom


def image_bandwidths(radar: Radar, beam: Beam, optics: Optics) -> tuple[float, float]:
    """Return the image's bandwidth along the track and in depth, in cycles per metre."""
    low, high = radar.carrier_frequency + np.array([-0.5, 0.5]) * radar.bandwidth
    edges = np.outer([low, high], [beam.rear_sine, beam.front_sine]) * optics.antenna_index
    index = optics.stack.indices.max()
    slanted = np.sqrt(index**2 - (optics.antenna_index * beam.widest_sine) ** 2)
    vertical = high * index - low * slanted
    return float(2 * np.ptp(edges) / SPEED_OF_LIGHT), float(2 * vertical / SPEED_OF_LIGHT)


def widest_aperture(line: "Line", antenna_index: float) -> float:
    """Return the full beam, in degrees, that the pulse spacing samples without aliasing."""
    sine = line.pulses.radar.wavelength / (4 * line.spacing * antenna_index)
    return float(2 * np.degrees(np.arcsin(min(sine, 1.0))))


def _round_down(step: float) -> float:
    """Return the largest round number, such as 1.25 or 0.4, that does not exceed `step`."""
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
