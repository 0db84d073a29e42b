"""Open a line: the steps that every job on pulses begins with."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.errors import holding_warnings, recording_warnings, warn
from sarfocus.io.firn_files import load_stack
from sarfocus.numerics.workers import Workers, thread_workers
from sarfocus.preprocessing.air_content import firn_along
from sarfocus.preprocessing.calibration.receivers import find_dead, match_receivers
from sarfocus.preprocessing.cleaning.cleaner import as_recorded, clean_pulses, previewed
from sarfocus.preprocessing.cleaning.stretches import Motion
from sarfocus.preprocessing.firn import line_stack
from sarfocus.preprocessing.line import Line, build_line, with_channel, with_separation
from sarfocus.preprocessing.placing import Placed
from sarfocus.preprocessing.records import open_channels
from sarfocus.preprocessing.surface.shape import find_surface
from sarfocus.pulses import Pulses
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.sources import Source, naming


class OpenLine(NamedTuple):
    """A line that is ready to focus, with its ice model and what was said while it was opened."""

    line: Line
    stack: Stack
    warnings: tuple[str, ...]


@contextlib.contextmanager
def open_line(
    sources: Sequence[Source], settings: Settings, quickly: bool = False
) -> Iterator[OpenLine]:
    """Read, place, calibrate and clean a line, whose echoes can be read until the block ends.

    `quickly` reads only as many echoes as it takes to give the size of the image.
    """
    with contextlib.ExitStack() as cleanup:
        with recording_warnings() as warned:
            stack = load_stack(settings)
            channels = cleanup.enter_context(open_channels(sources, settings, quickly))
            with naming(sources[0]):
                line = prepare_line(channels, settings, quickly)
            stack = firn_under(line, stack, settings)
        yield OpenLine(line, stack, tuple(warned))


def firn_under(line: Line, stack: Stack, settings: Settings) -> Stack:
    """Return the ice model along a line, given the one that the settings describe."""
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

        def clean(each: Line) -> tuple[Line, list[str]]:
            clearance = np.zeros_like(each.clearance) if line.on_ground else each.clearance
            heights = np.column_stack([clearance, each.altitude])
            motion = Motion(line.distance, heights, line.spacing)
            threads = -(-workers.count() // len(line.receivers))
            with holding_warnings() as held, thread_workers(threads) as own:
                pulses = clean_pulses(as_recorded(each.pulses), motion, settings, own)
            return replace(each, pulses=pulses), held

        # An array's channels are cleaned side by side. One channel stays where Ctrl-C can stop it.
        done_each = list((workers.map if line.channels else map)(clean, line.receivers))
    cleaned, warned = [each for each, _ in done_each], [held for _, held in done_each]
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
    """Return a line's geometry, and whether its surface echo is heard where it should be."""
    if not quickly:
        channels = [previewed(pulses, settings, workers) for pulses in channels]
    if len(channels) > 1 and not settings.channels and (dead := find_dead(channels)):
        names = ", ".join(channels[number].channel_name for number in dead)
        warn(f"channel {names} is dead, or 20 dB weaker than the rest; left out")
        channels = [pulses for number, pulses in enumerate(channels) if number not in dead]
    placed = Placed(channels, settings, workers, quickly)
    pulses, echo = placed.pulses, placed.echo
    surface = find_surface(placed.track, pulses.radar, placed.heights, echo, settings)
    line = build_line(pulses, placed.navigated, surface)
    line = replace(line, has_elevations=placed.has_elevations)
    if settings.surface_dem:
        from sarfocus.preprocessing.dem import with_cross_slope

        line = with_cross_slope(line, settings.surface_dem)
    if any(pulses.navigation.separation):
        line = with_separation(line, pulses.navigation.separation)
    if pulses.antennas:
        pairs = zip(placed.channels, placed.placements, strict=True)
        line = replace(line, channels=tuple(with_channel(line, *each) for each in pairs))
    return line, echo is not None and echo.in_place


def _by_channel(lines: list[Line], notes: Sequence[Sequence[str]]) -> list[str]:
    """Return each channel's notes once, naming the channels unless a note concerns them all."""
    names: dict[str, list[str]] = {}
    for line, own in zip(lines, notes, strict=True):
        for note in own:
            names.setdefault(note, []).append(line.pulses.channel_name)
    return [
        note if len(found) == len(lines) else f"in channel {', '.join(found)}, {note}"
        for note, found in names.items()
    ]
