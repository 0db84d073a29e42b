"""What is known of each pixel of a section, before any path is drawn through it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from sarfocus.bed import ridge
from sarfocus.bed.artefacts import stripes_in, surface_multiples
from sarfocus.bed.contrast import contrast_of, prominence_of, relief_of
from sarfocus.bed.diffractions import find_diffractions
from sarfocus.bed.section import Section
from sarfocus.numerics import Booleans, Floats, Integers, running_maximum

_Image = TypeVar("_Image", Floats, Booleans)

NOTHING = -5.0  # the least that a pixel scores

_HIDDEN = -1.0  # its score where a multiple or a stripe could hide the bed
_MOST_CONTRAST, _MOST_PROMINENCE, _PROMINENCE_WEIGHT = 8.0, 25.0, 0.25
_THRESHOLDS = 3.0, 1.8  # the least contrast that counts: in dB, or in units of the speckle
_RESIDUE = -65.0  # what focusing leaves above and below a bright echo, where there is no noise
_SURFACE = 2.0  # range cells, within which only the surface's own echo could be followed
_FOLLOWING_COST, _PATIENCE = 5.0, 10.0  # dB for each cell of rise or fall; dB
_REFLECTOR_COST, _REFLECTOR_SIDE, _REFLECTOR_TOTAL = 2.0, 30.0, 50.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """Part of a path that follows one reflector."""

    bins: Integers
    rows: Integers

    def __len__(self) -> int:
        return len(self.bins)

    def __getitem__(self, part: slice | Booleans) -> "Stretch":
        return Stretch(self.bins[part], self.rows[part])

    def of(self, values: _Image) -> _Image:
        return np.asarray(values[self.bins, self.rows])


@dataclass(frozen=True)
class Evidence:
    """Images are bin × row."""

    section: Section
    searched: Booleans  # for each row
    threshold: float  # of contrast, which noise seldom reaches
    contrast: Floats  # dB
    prominence: Floats  # dB
    multiples: Booleans  # where the surface's lie
    hyperbolas: Booleans
    hidden: Booleans  # by an artefact

    @classmethod
    def of(cls, section: Section, searched: Booleans, diffracts: bool) -> "Evidence":
        """An image `diffracts` if its points are still hyperbolas."""
        threshold = max(_THRESHOLDS[0], _THRESHOLDS[1] * min(section.roughness, 5.0))
        contrast = contrast_of(section)
        beneath = np.maximum.accumulate(section.level[:, ::-1], axis=1)[:, ::-1]
        contrast[np.minimum(prominence_of(section), section.level - beneath) < _RESIDUE] = 0
        multiples, outshone = surface_multiples(section, contrast)
        stripes = stripes_in(section, contrast)
        hyperbolas = find_diffractions(section) if diffracts else np.zeros_like(stripes)
        hidden = outshone | stripes | hyperbolas
        prominence = prominence_of(section, hidden)
        return cls(
            section, searched, threshold, contrast, prominence, multiples, hyperbolas, hidden
        )

    @cached_property
    def score(self) -> Floats:
        """What a path gains there, in dB: the contrast, and more if the echo is prominent."""
        excess = np.maximum(self.contrast - np.float32(self.threshold), NOTHING)
        bonus = np.minimum(self.prominence, 3 * excess).clip(0, _MOST_PROMINENCE) * ~self.multiples
        score = excess.clip(max=_MOST_CONTRAST) + _PROMINENCE_WEIGHT * bonus
        score[self.hidden] = _HIDDEN
        return np.asarray(score)

    @cached_property
    def reflectors(self) -> Booleans:
        """Echoes that go on from bin to bin, and are no artefacts."""
        plain = np.clip(self.contrast - np.float32(self.threshold), NOTHING, 4.5)
        plain[self.hidden | ~self.searched] = NOTHING
        total = ridge.support(plain, _REFLECTOR_COST / self.section.cell, _REFLECTOR_SIDE)
        return np.asarray((total > _REFLECTOR_TOTAL) & (plain > 0) & ~self.multiples)

    @cached_property
    def peaks(self) -> Booleans:
        """Of those, and of any other clear echo."""
        section = self.section
        is_clear = (self.contrast > self.threshold + 3) & ~self.hidden & ~self.multiples
        is_peak = section.level >= running_maximum(section.level, section.rows(1))
        under_surface = section.optical > 6 * section.optical_cell
        return np.asarray((self.reflectors | is_clear) & is_peak & under_surface)

    def follow(self, start: int, row: int, step: int, count: int, vouched: bool = False) -> Stretch:
        """The reflector through a pixel, for up to some bins forwards or backwards.

        One that the user has `vouched` for is followed even close under a brighter echo.
        """
        bins = np.arange(start, np.clip(start + step * count, -1, len(self.contrast)), step)
        bins = bins[: np.append(self.section.gaps(bins), True).argmax() + 1]
        score = np.clip(self.contrast[bins] - self.threshold, -4, 4)
        if vouched:  # and on its crest, since a path that cuts corners strays to a neighbour
            level, relief = self.section.level[bins], relief_of(self.section, bins)
            flank = running_maximum(level, self.section.rows(1)) - level
            score = np.maximum(np.clip(relief - self.threshold, score, 4) - 2 * flank, -8)
        score[self.hidden[bins]] = _HIDDEN / 4  # an artefact may be crossed, but leads nowhere
        score[:, self.section.optical < _SURFACE * self.section.optical_cell] = ridge.FORBIDDEN
        rows = ridge.follow(score, row, _FOLLOWING_COST / self.section.cell, _PATIENCE)
        return Stretch(bins[: len(rows)], rows)

    def on_peaks(self, bins: Integers, rows: Integers, cells: float = 1) -> Stretch:
        """A path, moved to the brightest row within some cells of it."""
        section = self.section
        best = section.around(section.level, bins, rows, cells).argmax(axis=1)
        return Stretch(bins, np.clip(rows - section.rows(cells) + best, 0, len(section.depth) - 1))
