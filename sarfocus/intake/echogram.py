"""Records with no phase, seen as a product: each trace is moved from two-way time to depth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.datatypes.pulses import Pulses
from sarfocus.errors import SarfocusError
from sarfocus.geometry import coordinates, fixes
from sarfocus.geometry.navigation import Track
from sarfocus.intake.placing import Placed
from sarfocus.intake.power import texture
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, decibels
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings

_SHORTEST_BIN = 20.0  # m
_SPECKLE = 2.3  # dB rms, of four looks


@dataclass(frozen=True)
class _ByDepth:
    """Column × row, in dB."""

    pulses: Pulses
    surface: Floats  # two-way time from each record's start, s
    below: Floats  # and from the surface to each row

    def __getitem__(self, index: tuple[slice, slice]) -> Floats:
        (columns, rows), radar = index, self.pulses.radar
        levels = 2 * decibels(self.pulses.echoes.read(*columns.indices(len(self.pulses))[:2]))
        elapsed = radar.sample_interval * np.arange(radar.sample_count)
        moved = [
            np.interp(top + self.below[rows], elapsed, trace, np.nan, np.nan)
            for top, trace in zip(self.surface[columns], levels, strict=True)
        ]
        return np.array(moved, np.float32).reshape(len(levels), -1)


def view_echogram(placed: Placed, settings: Settings, stack: Stack, title: str) -> Product:
    pulses, track, heights = placed.channels[placed.central], placed.track, placed.heights
    radar, height = pulses.radar, fixes.bridge_gaps(heights.values[:, None], track.clock)[:, 0]
    if heights.tracked and len(height) > 2:  # speckle shakes the echo's peak
        height[1:-1] = np.convolve(height, [0.25, 0.5, 0.25], "valid")
    surface = 2 * height / SPEED_OF_LIGHT - pulses.start_time
    row_step = radar.sample_interval * SPEED_OF_LIGHT / (2 * stack.ice_index)
    ends = np.array([-np.median(surface), radar.duration - surface.min()])
    top, bottom = stack.depth_at(ends * SPEED_OF_LIGHT / 2) / row_step
    if bottom < 8:
        raise SarfocusError("the surface lies at or past the record's end; check its delay")
    depth = row_step * np.arange(np.ceil(top - 1e-6), np.floor(bottom + 1e-6) + 1)

    columns = _along_the_track(pulses, track)
    elevation = columns["altitude"] - height
    picked = pulses.archive.bed_pick if pulses.archive else None
    bed = stack.depth_at(((np.nan if picked is None else picked) - surface) * SPEED_OF_LIGHT / 2)
    variables: dict[str, Any] = columns | {
        "depth": depth,
        "power_db": _ByDepth(pulses, surface, 2 * stack.optical_depth(depth) / SPEED_OF_LIGHT),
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
    notes = [*pulses.warnings, *track.warnings, *heights.warnings]
    attributes = {
        "title": title,
        "reading": "\n".join(pulses.reading),
        "surface_source": heights.source + heights.remark,
        "warnings": "\n".join(notes + (placed.seen.warnings(settings) if placed.seen else [])),
        "simulated": np.int8(pulses.simulated),
        "bandwidth": radar.bandwidth,
        "antenna_index": 1.0,
        "columns_to_smooth": max(round(looks), 1),
    }
    attributes["warnings"] = attributes["warnings"] or "none"
    return Product(variables, attributes, settings.with_layers(stack.layers))


def _along_the_track(pulses: Pulses, track: Track) -> dict[str, Floats]:
    """As repaired, but with NaN where the file says nothing for long."""
    navigation = pulses.navigation
    horizontal = coordinates.horizontal_coordinates(track.foot, navigation.geodetic)
    horizontal = np.where(fixes.unbridged(navigation.horizontal)[:, None], np.nan, horizontal)
    columns = dict(
        zip(coordinates.coordinate_names(navigation.geodetic), horizontal.T, strict=True)
    )
    altitude = np.where(fixes.unbridged(navigation.altitude[:, None]), np.nan, track.altitude)
    times = {} if track.time is None else {"time": track.time}
    return columns | times | {"distance": track.distance, "altitude": altitude}
