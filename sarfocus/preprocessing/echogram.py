"""Open an image, whether it is a product or an echogram.

An echogram has power and no phase, so it cannot be focused. Its traces are placed and calibrated,
and each is converted from two-way time to depth. It can then be read as a product is.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.io.firn_files import load_stack
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, decibels, interpolate
from sarfocus.numerics import tracks as coordinates
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing import fixes
from sarfocus.preprocessing.air_content import firn_along
from sarfocus.preprocessing.calibration import calibrated, calibration_attributes, is_picked
from sarfocus.preprocessing.firn import firn_attributes, line_stack, with_line_firn
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.placing import Placed
from sarfocus.preprocessing.records import open_channels
from sarfocus.preprocessing.samples import texture
from sarfocus.preprocessing.surface.profiles import typical
from sarfocus.product import (
    Product,
    fault_attributes,
    find_banks,
    firn_variables,
    join_notes,
    signed_roll,
)
from sarfocus.pulses import Archive, Pulses
from sarfocus.refraction.paths import trace
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.sources import Source, naming

_FARTHEST_PICK = 4.0  # range cells from the surface, beyond which the file's own pick is suspect
_FIRN_SMOOTHING = 4.0  # traces, over which a varying firn is smoothed
_FIRN_SCALES = 17  # thicknesses of the firn, at which slanted rays are traced
_SPECKLE = 2.3  # dB rms, of four looks, to which columns are smoothed for picking
_LONGEST_BIN = 150.0  # m along the track, past which smoothing for speckle would blur the hills
_SHORTEST_BIN = 0.26e9  # m for each second that an echo lasts, which is 20 m for PASIN


@contextlib.contextmanager
def open_image(
    source: Source, settings: Settings, sampled: bool = False
) -> Iterator[Product | None]:
    """Open a product or an echogram, or give None for pulses. Only an echogram uses the options."""
    if holds_product(source):
        with open_product(source) as stored:
            yield stored
        return
    with contextlib.ExitStack() as cleanup:
        with holding_warnings() as warned:  # those of pulses are given when they are focused
            channels = cleanup.enter_context(open_channels(source, settings, as_power=True))
            product = _convert_echogram(channels, source, settings, sampled) if channels else None
        if product:
            warn(*warned)
            attributes = {**product.attributes, "warnings": join_notes(warned)}
            product = replace(product, attributes=attributes)
        yield product


@contextlib.contextmanager
def require_image(source: Source, settings: Settings) -> Iterator[Product]:
    """Open a product or an echogram, and refuse pulses."""
    with open_image(source, settings) as product:
        if product is None:
            raise SarfocusError(
                f"{source} holds pulses with phase, and not a sarfocus product or an echogram; "
                "`sarfocus focus` makes a product of them, and picks its bed"
            )
        yield product


def _convert_echogram(
    channels: list[Pulses], source: Source, settings: Settings, sampled: bool
) -> Product:
    """Place the traces, lay the firn under them, and return them as a product."""
    stack = load_stack(settings)
    with naming(source), thread_workers(settings.threads) as workers:
        placed = Placed(channels, settings, workers, sampled=sampled)
    stack = line_stack(stack, settings, placed.pulses, placed.heights.values)
    track, geodetic = placed.navigated, placed.pulses.navigation.geodetic
    foot_at = partial(interpolate, positions=track.distance, values=track.foot)
    smoothing = _FIRN_SMOOTHING * track.spacing
    stack = firn_along(stack, settings, foot_at, geodetic, track.distance[-1], smoothing, False)
    with naming(source):
        return _view_as_product(placed, stack, source.stem)


def _view_as_product(placed: Placed, stack: Stack, title: str) -> Product:
    """Return the placed traces as a product, whose power is read only on demand."""
    pulses, track, heights = placed.pulses, placed.navigated, placed.heights
    radar, settings, local = pulses.radar, placed.settings, stack.at(track.distance)
    height = np.array(fixes.bridge_gaps(heights.values[:, None], track.clock)[:, 0], float)
    if heights.tracked and len(height) > 2:  # speckle shakes the echo's peak
        height[1:-1] = np.convolve(height, [0.25, 0.5, 0.25], "valid")
    surface = 2 * height / SPEED_OF_LIGHT - pulses.start_time
    sample = radar.sample_interval * SPEED_OF_LIGHT / 2  # m of range
    ends = np.array([-np.median(surface), radar.duration - surface.min()]) * SPEED_OF_LIGHT / 2
    if ends[1] < 8 * sample:
        raise SarfocusError("the surface lies at or past the record's end; check its delay")
    usual_height = float(np.median(height))
    height[~heights.usable] = surface[~heights.usable] = np.nan

    def image_under(stack: Stack) -> dict[str, Any]:
        row_step = sample / stack.ice_index
        thickest = stack.scaled(float(np.max(stack.at(track.distance).scale)))
        top, bottom = thickest.depth_at(ends) / row_step
        depth = row_step * np.arange(np.ceil(top - 1e-6), np.floor(bottom + 1e-6) + 1)
        below = _Delays(depth, track.distance, stack, usual_height, pulses.navigation.apart)
        return {"depth": depth, "power_db": _PowerByDepth(pulses, surface, below)}

    columns = _along_the_track(pulses, track) | firn_variables(stack, track.distance)
    elevation = columns["altitude"] - height
    if np.isnan(elevation).all() and pulses.navigation.surface_elevation is not None:
        elevation = pulses.navigation.surface_elevation
        columns["altitude"] = elevation + height
    has_fix = track.usable | (not settings.navigation_delay)
    elevation = np.where(has_fix & placed.has_elevations, elevation, np.nan)
    if np.isnan(elevation).all() and placed.has_elevations:
        warn("the file gives no altitude, so there are depths and no elevations")
    archived = _archived_picks(pulses.archive, surface, local)
    bed = archived.get("archive_bed_depth", np.full(len(height), np.nan))
    variables: dict[str, Any] = columns | archived | image_under(stack)
    variables |= {
        "clearance": height,
        "surface_elevation": elevation,
        "bed_depth": bed,
        "bed_elevation": elevation - bed,
    }

    source, own_surface = heights.source, archived.get("archive_surface_depth", np.zeros(0))
    if is_picked(pulses):
        source = source.replace("clearance", "the file's pick", 1)
    elif (error := abs(typical(own_surface))) > _FARTHEST_PICK * radar.echo_cell:
        # Picks that are sample numbers go astray once a record is cut or thinned.
        warn(
            f"the file's own surface pick is {error:.0f} m from the surface, so distrust its picks"
        )
    attributes = firn_attributes(settings, pulses) | {
        "title": title,
        "reading": "\n".join(pulses.reading),
        "surface_source": source,
        **calibration_attributes(pulses, settings),
        "simulated": np.int8(pulses.simulated),
        "bandwidth": radar.bandwidth,
        "antenna_index": 1.0,
        "columns_to_smooth": _columns_to_smooth(pulses, track),
    }
    attributes |= fault_attributes(find_banks(columns["roll"], track.distance))
    settings = calibrated(with_line_firn(settings, pulses), pulses).with_layers(stack.layers)
    plain = Settings(no_firn=True)
    bare = Product(variables | image_under(Stack.of((), plain.ice_index)), attributes, plain)
    return Product(variables, attributes, settings, bare)


@dataclass(frozen=True)
class _Delays:
    """Two-way times from the surface to each depth, in s, computed on demand: column × row."""

    depth: Floats
    distance: Floats
    stack: Stack
    height: float  # m above the surface
    apart: float  # m from the transmitter to the receiver

    def __getitem__(self, index: tuple[slice, slice]) -> Floats:
        distance, depth = self.distance[index[0]], self.depth[index[1]]
        stack = self.stack.at(distance[:, None])
        below = 2 * stack.optical_depth(depth) / SPEED_OF_LIGHT
        if self.apart:
            scales, extra = self._slanted
            below = below + interpolate(np.ravel(stack.scale), scales, extra[:, index[1]])
        return np.broadcast_to(below, (len(distance), len(depth)))

    @cached_property
    def _slanted(self) -> tuple[Floats, Floats]:
        """Some scales of the firn, and the time that the separation adds, as scale × row."""
        own, in_ice = self.stack.at(self.distance).scale, self.depth > 0
        scales = np.unique(np.linspace(np.min(own), np.max(own), _FIRN_SCALES))
        extra = np.zeros((len(scales), len(self.depth)))
        for row, stack in zip(extra, map(self.stack.scaled, scales), strict=True):
            slanted = trace("intersection", stack, self.height, self.apart / 2, self.depth[in_ice])
            vertical = self.height + stack.optical_depth(self.depth[in_ice])
            row[in_ice] = slanted.delay - 2 * vertical / SPEED_OF_LIGHT
        return scales, extra


@dataclass(frozen=True)
class _PowerByDepth:
    """Power in dB, read and converted to depth on demand: column × row."""

    pulses: Pulses
    surface: Floats  # two-way time from each record's start, s
    below: _Delays

    def __getitem__(self, index: tuple[slice, slice]) -> Floats:
        (columns, rows), radar = index, self.pulses.radar
        levels = 2 * decibels(self.pulses.echoes.read(*columns.indices(len(self.pulses))[:2]))
        elapsed = radar.sample_interval * np.arange(radar.sample_count)
        moved = [
            np.interp(top + below, elapsed, level, np.nan, np.nan)
            for top, below, level in zip(
                self.surface[columns], self.below[columns, rows], levels, strict=True
            )
        ]
        return np.array(moved, np.float32).reshape(len(levels), -1)


def _columns_to_smooth(pulses: Pulses, track: Track) -> int:
    """Return how many columns a picker should average, to tame the speckle."""
    speckle, samples_per_cell = texture(pulses)
    spacing = track.distance[-1] / (len(pulses) - 1)
    in_bin = _SHORTEST_BIN / spacing * pulses.radar.sample_interval * samples_per_cell
    looks = min((speckle / _SPECKLE) ** 2, _LONGEST_BIN / spacing)
    return int(max(round(max(looks, in_bin)), 1))


def _archived_picks(archive: Archive | None, surface: Floats, stack: Stack) -> dict[str, Floats]:
    """Return the depths of the file's own picks in this image, and its published thickness."""
    if archive is None:
        return {}
    picks = {"archive_surface_depth": archive.surface_pick, "archive_bed_depth": archive.bed_pick}
    found = {
        name: stack.depth_at((values - surface) * SPEED_OF_LIGHT / 2)
        for name, values in picks.items()
        if values is not None
    }
    if archive.thickness is not None:
        found = {"archive_bed_depth": archive.thickness} | found
        found["archive_thickness"] = archive.thickness
    return found


def _along_the_track(pulses: Pulses, track: Track) -> dict[str, Floats]:
    """Return the repaired navigation, with NaN where the file says nothing for long."""
    navigation = pulses.navigation
    horizontal = coordinates.horizontal_coordinates(track.foot, navigation.geodetic)
    horizontal = np.where(fixes.unbridged(navigation.horizontal)[:, None], np.nan, horizontal)
    names = coordinates.coordinate_names(navigation.geodetic)
    columns = dict(zip(names, horizontal.T, strict=True))
    columns["roll"] = signed_roll(navigation.roll, len(pulses))
    if track.time is not None:
        columns["time"] = track.time
    no_fix = fixes.unbridged(navigation.altitude[:, None], is_altitude=True)
    altitude = np.where(no_fix, np.nan, track.altitude)
    return columns | {"distance": track.distance, "altitude": altitude}
