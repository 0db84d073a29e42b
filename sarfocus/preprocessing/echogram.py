"""Records with no phase, seen as a product: each trace is moved from two-way time to depth."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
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
from sarfocus.preprocessing.calibration.findings import calibrated, calibration_attributes
from sarfocus.preprocessing.firn import firn_attributes, line_stack, with_line_firn
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.placing import Placed, place_records
from sarfocus.preprocessing.records import open_channels
from sarfocus.preprocessing.samples import texture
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
from sarfocus.sources import naming

# JOINED intake.echogram

_SHORTEST_BIN = 20.0  # m
_FARTHEST_PICK = 4.0  # range cells
_FIRN_SMOOTHING = 4.0  # traces
_FIRN_SCALES = 17  # at which slanted rays are traced
_SPECKLE = 2.3  # dB rms, of four looks


@dataclass(frozen=True)
class _Delays:
    """Two-way time from the surface to each depth, by way of a point between the antennas, s."""

    depth: Floats
    distance: Floats
    stack: Stack
    height: float
    apart: float  # the antennas, m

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
        """Some scales of the firn, and as scale × row what the antennas' separation adds."""
        own, in_ice = self.stack.at(self.distance).scale, self.depth > 0
        scales = np.unique(np.linspace(np.min(own), np.max(own), _FIRN_SCALES))
        extra = np.zeros((len(scales), len(self.depth)))
        for row, stack in zip(extra, map(self.stack.scaled, scales), strict=True):
            slanted = trace("intersection", stack, self.height, self.apart / 2, self.depth[in_ice])
            vertical = self.height + stack.optical_depth(self.depth[in_ice])
            row[in_ice] = slanted.delay - 2 * vertical / SPEED_OF_LIGHT
        return scales, extra


@dataclass(frozen=True)
class _ByDepth:
    """Column × row, in dB."""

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


def firn_under_traces(placed: Placed, stack: Stack, settings: Settings) -> Stack:
    stack = line_stack(stack, settings, placed.channels[placed.central], placed.heights.values)
    track, geodetic = placed.track, placed.channels[0].navigation.geodetic
    foot_at = partial(interpolate, positions=track.distance, values=track.foot)
    smoothing = _FIRN_SMOOTHING * track.spacing
    return firn_along(stack, settings, foot_at, geodetic, track.distance[-1], smoothing, False)


def view_echogram(placed: Placed, settings: Settings, stack: Stack, title: str) -> Product:
    pulses, track, heights = placed.channels[placed.central], placed.track, placed.heights
    radar = pulses.radar
    height = np.array(fixes.bridge_gaps(heights.values[:, None], track.clock)[:, 0], float)
    if heights.tracked and len(height) > 2:  # speckle shakes the echo's peak
        height[1:-1] = np.convolve(height, [0.25, 0.5, 0.25], "valid")
    surface = 2 * height / SPEED_OF_LIGHT - pulses.start_time
    row_step = radar.sample_interval * SPEED_OF_LIGHT / (2 * stack.ice_index)
    ends = np.array([-np.median(surface), radar.duration - surface.min()])
    local = stack.at(track.distance)
    top, bottom = (
        stack.scaled(float(np.max(local.scale))).depth_at(ends * SPEED_OF_LIGHT / 2) / row_step
    )
    if bottom < 8:
        raise SarfocusError("the surface lies at or past the record's end; check its delay")
    depth = row_step * np.arange(np.ceil(top - 1e-6), np.floor(bottom + 1e-6) + 1)

    below = _Delays(depth, track.distance, stack, float(np.median(height)), pulses.navigation.apart)
    height[~heights.usable] = surface[~heights.usable] = np.nan

    columns = _along_the_track(pulses, track) | firn_variables(stack, track.distance)
    elevation = columns["altitude"] - height
    if np.isnan(elevation).all() and pulses.navigation.surface_elevation is not None:
        elevation = pulses.navigation.surface_elevation
        columns["altitude"] = elevation + height
    has_fix = track.usable | (not settings.navigation_delay)
    elevation = np.where(has_fix & placed.has_elevations, elevation, np.nan)
    archived = _archived_picks(pulses.archive, surface, local)
    bed = archived.get("archive_bed_depth", np.full(len(height), np.nan))
    variables: dict[str, Any] = columns | archived
    variables |= {
        "depth": depth,
        "power_db": _ByDepth(pulses, surface, below),
        "clearance": height,
        "surface_elevation": elevation,
        "bed_depth": bed,
        "bed_elevation": elevation - bed,
    }

    speckle, samples_per_cell = texture(pulses)
    spacing = track.distance[-1] / (len(pulses) - 1)
    looks = max(
        (speckle / _SPECKLE) ** 2, _SHORTEST_BIN / spacing * (row_step * samples_per_cell / 6.5)
    )
    if np.isnan(elevation).all() and placed.has_elevations:
        warn("the file gives no altitude, so there are depths and no elevations")
    source = heights.source
    if pulses.archive and pulses.archive.clearance_is_picked:
        source = source.replace("clearance", "the file's pick", 1)
    elif np.isfinite(picks := archived.get("archive_surface_depth", np.zeros(0))).any():
        warn(*_astray(float(np.nanmedian(picks)), radar.echo_cell))
    attributes = firn_attributes(settings, pulses) | {
        "title": title,
        "reading": "\n".join(pulses.reading),
        "surface_source": source,
        **calibration_attributes(pulses, settings),
        "simulated": np.int8(pulses.simulated),
        "bandwidth": radar.bandwidth,
        "antenna_index": 1.0,
        "columns_to_smooth": max(round(looks), 1),
    }
    attributes |= fault_attributes(find_banks(columns["roll"], track.distance))
    settings = calibrated(with_line_firn(settings, pulses), pulses).with_layers(stack.layers)
    return Product(variables, attributes, settings)


def _astray(depth: float, cell: float) -> list[str]:
    """Picks that are sample numbers go wrong when a record is cut or thinned."""
    words = (
        f"the file's own surface pick is {abs(depth):.0f} m from the surface, so distrust its picks"
    )
    return [words] if abs(depth) > _FARTHEST_PICK * cell else []


def _archived_picks(archive: Archive | None, surface: Floats, stack: Stack) -> dict[str, Floats]:
    """The file's own picks where they lie in our image, and the thickness that it publishes."""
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
    """As repaired, but with NaN where the file says nothing for long."""
    navigation = pulses.navigation
    horizontal = coordinates.horizontal_coordinates(track.foot, navigation.geodetic)
    horizontal = np.where(fixes.unbridged(navigation.horizontal)[:, None], np.nan, horizontal)
    columns = dict(
        zip(coordinates.coordinate_names(navigation.geodetic), horizontal.T, strict=True)
    )
    no_fix = fixes.unbridged(navigation.altitude[:, None], is_altitude=True)
    altitude = np.where(no_fix, np.nan, track.altitude)
    columns["roll"] = signed_roll(navigation.roll, len(pulses))
    times = {} if track.time is None else {"time": track.time}
    return columns | times | {"distance": track.distance, "altitude": altitude}


# JOINED intake.images
# Open an image in whichever layout it comes: a product, or a power-only echogram.


@contextlib.contextmanager
def open_image(path: Path, settings: Settings) -> Iterator[Product | None]:
    """None if the file holds pulses to focus. `settings` are for an echogram."""
    if holds_product(path):
        with open_product(path) as stored:
            yield stored
        return
    with contextlib.ExitStack() as cleanup:
        with holding_warnings() as warned:  # those of pulses are given when they are focused
            channels = cleanup.enter_context(open_channels(path, settings, as_power=True))
            product = _as_product(channels, path, settings) if channels else None
        if product:
            warn(*warned)
            attributes = {**product.attributes, "warnings": join_notes(warned)}
            product = replace(product, attributes=attributes)
        yield product


def _as_product(channels: list[Pulses], path: Path, settings: Settings) -> Product:
    stack = load_stack(settings)
    with naming(path), thread_workers(settings.threads) as workers:
        placed = place_records(channels, settings, workers)
    stack = firn_under_traces(placed, stack, settings)
    with naming(path):
        return view_echogram(placed, settings, stack, path.stem)


@contextlib.contextmanager
def require_image(path: Path, settings: Settings) -> Iterator[Product]:
    with open_image(path, settings) as product:
        if product is None:
            raise SarfocusError(
                f"{path} holds pulses with phase, and not a sarfocus product or an echogram; "
                "`sarfocus focus` makes a product of them, and picks its bed"
            )
        yield product
