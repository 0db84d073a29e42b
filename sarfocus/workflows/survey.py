"""Open a line: the steps that every job on pulses begins with."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sarfocus.bed.guide import Guide
from sarfocus.calibration.inspection import inspect
from sarfocus.cleaning.cleaner import clean_pulses
from sarfocus.cleaning.coherent_noise import Motion
from sarfocus.focusing.focuser import Focuser
from sarfocus.geometry.line import Line, build_line
from sarfocus.geometry.navigation import clean_track
from sarfocus.pulses import Pulses
from sarfocus.readers.bed_guide import read_guide
from sarfocus.readers.firn_profile import load_stack
from sarfocus.readers.hdf5 import naming
from sarfocus.readers.inputs import open_pulses
from sarfocus.readers.product_file import IMAGES
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.surface.finding import find_surface
from sarfocus.workers import thread_workers


@dataclass(frozen=True)
class Survey:
    """An open input and its ice model."""

    path: Path
    settings: Settings
    line: Line
    stack: Stack
    guide: Guide
    warnings: tuple[str, ...]

    @cached_property
    def focuser(self) -> Focuser:
        return Focuser.of(self.line, self.settings, self.stack)

    @property
    def product_size(self) -> int:
        """Bytes, nearly."""
        grid = self.focuser.grid
        return grid.distance.count * (4 * len(IMAGES) * grid.depth.count + 8 * 11) + 2**17


@contextlib.contextmanager
def open_survey(path: Path, settings: Settings, quickly: bool = False) -> Iterator[Survey]:
    """`quickly` gives the grid's size, without reading more echoes than that takes."""
    stack, notes = load_stack(settings)
    guide, skipped = read_guide(settings.bed_guide)
    with open_pulses(path, settings, quickly) as pulses:
        with naming(path):
            line = prepare_line(pulses, settings, quickly)
        yield Survey(path, settings, line, stack, guide, (*line.warnings, *notes, *skipped))


def prepare_line(pulses: Pulses, settings: Settings, quickly: bool = False) -> Line:
    """Repair the navigation, check the instrument, find the surface and clean the echoes."""
    track = clean_track(pulses.navigation, settings.lever_arm, settings.navigation_delay)
    if quickly and track.clearance is not None:
        given = settings.updated({"surface_source": "clearance"})
        return build_line(pulses, track, find_surface(track, pulses.radar, None, None, given))
    with thread_workers(settings.threads) as workers:
        seen = inspect(pulses, track, workers)
        pulses = replace(pulses, warnings=(*pulses.warnings, *seen.warnings(settings)))
        surface = find_surface(track, pulses.radar, seen.sighting, seen.echo, settings)
        heights = np.column_stack([surface.clearance * (not surface.on_ground), track.altitude])
        motion = Motion(track.distance, heights, track.spacing)
        return build_line(clean_pulses(pulses, motion, settings, workers), track, surface)
