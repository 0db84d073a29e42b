"""Open a line: the steps that every job on pulses begins with."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sarfocus.errors import holding_warnings, recording_warnings, warn
from sarfocus.focusing.focuser import Focuser
from sarfocus.io.files import naming
from sarfocus.io.firn_files import load_stack
from sarfocus.io.product_file import IMAGES
from sarfocus.numerics.workers import Workers, thread_workers
from sarfocus.preprocessing.calibration.receivers import find_dead, match_receivers
from sarfocus.preprocessing.cleaning.cleaner import as_recorded, clean_pulses, previewed
from sarfocus.preprocessing.cleaning.stretches import Motion
from sarfocus.preprocessing.firn import firn_along, line_stack
from sarfocus.preprocessing.line import Line, build_line, with_channel, with_separation
from sarfocus.preprocessing.placing import place_records
from sarfocus.preprocessing.records import Inputs, open_channels, paths_of
from sarfocus.preprocessing.surface.shape import find_surface
from sarfocus.pulses import Pulses
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings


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
    paths = paths_of(source)
    with contextlib.ExitStack() as cleanup:
        with recording_warnings() as warned:
            stack = load_stack(settings)
            channels = cleanup.enter_context(open_channels(paths, settings, quickly))
            with naming(paths[0]):
                line = prepare_line(channels, settings, quickly)
            stack = firn_under(line, stack, settings)
        yield OpenLine(paths, settings, line, stack, tuple(warned))


def firn_under(line: Line, stack: Stack, settings: Settings) -> Stack:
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
        cleaned, warned = [], []
        for each in line.receivers:
            heights = np.column_stack([each.clearance * (not line.on_ground), each.altitude])
            motion = Motion(line.distance, heights, line.spacing)
            with holding_warnings() as held:
                pulses = clean_pulses(as_recorded(each.pulses), motion, settings, workers)
            cleaned.append(replace(each, pulses=pulses))
            warned.append(held)
    warn(*_by_channel(cleaned, warned))
    if not line.channels:
        return cleaned[0]
    line = replace(line, channels=tuple(cleaned))
    done = tuple(_by_channel(cleaned, [each.pulses.cleaning for each in cleaned]))
    pulses = replace(line.central.pulses, cleaning=done, findings=line.pulses.findings)
    return replace(line, pulses=pulses)


def place_line(
    channels: list[Pulses], settings: Settings, workers: Workers, quickly: bool = False
) -> tuple[Line, bool]:
    """The geometry, and whether the surface is heard in it. `quickly` reads few of the echoes."""
    is_array = channels[0].antennas is not None
    if not quickly:
        channels = [previewed(pulses, settings, workers) for pulses in channels]
    if len(channels) > 1 and not settings.channels and (dead := find_dead(channels)):
        names = ", ".join(channels[number].channel_name for number in dead)
        warn(f"channel {names} is dead, or 20 dB weaker than the rest; left out")
        channels = [pulses for number, pulses in enumerate(channels) if number not in dead]
    channels, placements, central, track, echo, heights, has_elevations = place_records(
        channels, settings, workers, quickly
    )
    pulses = channels[central]
    surface = find_surface(placements[central].track, pulses.radar, heights, echo, settings)
    line = build_line(pulses, track, surface)
    line = replace(line, has_elevations=has_elevations)
    if settings.surface_dem:
        from sarfocus.preprocessing.dem import with_cross_slope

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


def _by_channel(lines: list[Line], notes: Sequence[Sequence[str]]) -> list[str]:
    """Each note once, with the channels that it concerns unless that is all of them."""
    names: dict[str, list[str]] = {}
    for line, own in zip(lines, notes, strict=True):
        for note in own:
            names.setdefault(note, []).append(line.pulses.channel_name)
    return [
        note if len(found) == len(lines) else f"in channel {', '.join(found)}, {note}"
        for note, found in names.items()
    ]
