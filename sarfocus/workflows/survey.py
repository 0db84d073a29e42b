"""Open a line: the steps that every job on pulses begins with."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sarfocus.focusing.focuser import Focuser
from sarfocus.geometry.line import Line, build_line
from sarfocus.readers.firn_profile import load_stack
from sarfocus.readers.inputs import naming, open_pulses
from sarfocus.readers.product_file import IMAGES
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings


@dataclass(frozen=True)
class Survey:
    """An open input and its ice model."""

    path: Path
    settings: Settings
    line: Line
    stack: Stack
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
def open_survey(path: Path, settings: Settings) -> Iterator[Survey]:
    """Read and check everything but the echoes."""
    stack, notes = load_stack(settings)
    with open_pulses(path, settings) as pulses:
        with naming(path):
            line = build_line(pulses, settings)
        yield Survey(path, settings, line, stack, (*line.warnings, *notes))
