"""Open a line: the steps that every job on pulses begins with."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sarfocus.calibration.receivers import find_dead
from sarfocus.cleaning.cleaner import clean_pulses
from sarfocus.cleaning.preview import as_recorded, previewed
from sarfocus.cleaning.stretches import Motion
from sarfocus.datatypes.pulses import Pulses
from sarfocus.files.paths import naming
from sarfocus.focusing.focuser import Focuser
from sarfocus.geometry.line import Line, build_line, with_channel, with_separation
from sarfocus.intake.firn import line_stack
from sarfocus.intake.placing import place_records
from sarfocus.intake.receivers import match_receivers
from sarfocus.intake.records import Inputs, open_channels, paths_of
from sarfocus.intake.varying_firn import firn_along
from sarfocus.numerics.workers import Workers, thread_workers
from sarfocus.readers.product_file import IMAGES
from sarfocus.readers.tables.firn_profile import load_stack
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.surface.settling import find_surface


@dataclass(frozen=True)
class OpenLine:
    """An open input and its ice model."""

    paths: tuple[Path, ...]
    settings: Settings
    line: Line
    stack: Stack
    warnings: tuple[str, ...]

    @property
    def path(self) -> Path:
        return self.paths[0]

    @cached_property
    def focuser(self) -> Focuser:
        return Focuser.of(self.line, self.settings, self.stack)

    @property
    def product_size(self) -> int:
        """Bytes, nearly."""
        grid = self.focuser.grid
        return grid.distance.count * (4 * len(IMAGES) * grid.depth.count + 8 * 13) + 2**17


@contextlib.contextmanager
def open_line(source: Inputs, settings: Settings, quickly: bool = False) -> Iterator[OpenLine]:
    """`quickly` gives the grid's size, without reading more echoes than that takes."""
    stack, notes = load_stack(settings)
    paths = paths_of(source)
    with open_channels(paths, settings, quickly) as channels:
        with naming(paths[0]):
            line = prepare_line(channels, settings, quickly)
        stack, more = firn_under(line, stack, settings)
        notes = [*line.warnings, *notes, *more]
        yield OpenLine(paths, settings, line, stack, tuple(notes))


def firn_under(line: Line, stack: Stack, settings: Settings) -> tuple[Stack, list[str]]:
    stack = line_stack(stack, settings, line.pulses, line.clearance)
    track, geodetic = line.ground.track, line.ground.geodetic
    # A table has corners but little noise, so it is smoothed less than the surface.
    smoothing = track.cutoff / 2
    return firn_along(stack, settings, lambda at: track.at(at)[0], geodetic, line.length, smoothing)


def prepare_line(channels: list[Pulses], settings: Settings, quickly: bool = False) -> Line:
    """Repair the navigation, check the instrument, find the surface and clean the echoes."""
    with thread_workers(settings.threads) as workers:
        line, hears_surface = place_line(channels, settings, workers, quickly)
        if quickly:
            return line
        if len(line.channels) > 1 and hears_surface:
            line = match_receivers(line, settings, workers)
        notes = list(line.warnings)
        cleaned = []
        for each in line.receivers:
            heights = np.column_stack([each.clearance * (not line.on_ground), each.altitude])
            motion = Motion(line.distance, heights, line.spacing)
            recorded = as_recorded(replace(each.pulses, warnings=()))
            pulses = clean_pulses(recorded, motion, settings, workers)
            cleaned.append(replace(each, pulses=pulses))
    notes += _by_channel(cleaned, lambda pulses: pulses.warnings)
    if not line.channels:
        return replace(cleaned[0], warnings=tuple(notes))
    line = replace(line, channels=tuple(cleaned), warnings=tuple(notes))
    done = tuple(_by_channel(cleaned, lambda pulses: pulses.cleaning))
    pulses = replace(line.central.pulses, cleaning=done, findings=line.pulses.findings)
    return replace(line, pulses=pulses)


def place_line(
    channels: list[Pulses], settings: Settings, workers: Workers, quickly: bool = False
) -> tuple[Line, bool]:
    """The geometry, and whether the surface is heard in it. `quickly` reads few of the echoes."""
    is_array, notes = channels[0].antennas is not None, []
    if not quickly:
        channels = [previewed(pulses, settings, workers) for pulses in channels]
    if len(channels) > 1 and not settings.channels and (dead := find_dead(channels)):
        names = ", ".join(channels[number].channel_name for number in dead)
        notes.append(f"channel {names} is dead, or 20 dB weaker than the rest; left out")
        channels = [pulses for number, pulses in enumerate(channels) if number not in dead]
    channels, placements, central, track, echo, heights, has_elevations = place_records(
        channels, settings, workers, quickly
    )
    pulses = channels[central]
    surface = find_surface(placements[central].track, pulses.radar, heights, echo, settings)
    line = build_line(replace(pulses, warnings=(*pulses.warnings, *notes)), track, surface)
    line = replace(line, has_elevations=has_elevations)
    if settings.surface_dem:
        from sarfocus.readers.dem import with_cross_slope  # rasterio is slow to import

        line = with_cross_slope(line, settings.surface_dem)
    if any(pulses.navigation.separation):
        line = with_separation(line, pulses.navigation.separation)
    if is_array:
        line = replace(
            line,
            channels=tuple(
                with_channel(line, *each) for each in zip(channels, placements, strict=True)
            ),
        )
    return line, echo is not None and echo.in_place


def _by_channel(lines: list[Line], notes_of: Callable[[Pulses], tuple[str, ...]]) -> list[str]:
    """Each note once, with the channels that it concerns unless that is all of them."""
    names: dict[str, list[str]] = {}
    for line in lines:
        for note in notes_of(line.pulses):
            names.setdefault(note, []).append(line.pulses.channel_name)
    return [
        note if len(found) == len(lines) else f"in channel {', '.join(found)}, {note}"
        for note, found in names.items()
    ]
