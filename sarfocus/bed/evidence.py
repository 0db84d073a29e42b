"""What is known of each pixel of a section, before any path is drawn through it."""

from dataclasses import dataclass

import numpy as np

from sarfocus.bed import ridge
from sarfocus.bed.artefacts import steady_lines, surface_multiples
from sarfocus.bed.contrast import contrast_of, prominence_of
from sarfocus.bed.diffractions import find_diffractions
from sarfocus.bed.section import Section
from sarfocus.numerics import Booleans, Floats, Integers

_THRESHOLDS = 3.0, 1.8  # the least contrast that counts: in dB, or in units of the speckle
_RESIDUE = -65.0  # what focusing leaves above and below a bright echo, where there is no noise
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

    def of(self, values: Floats | Booleans) -> Floats:
        return np.asarray(values[self.bins, self.rows])


@dataclass(frozen=True)
class Evidence:
    """Images are bin × row."""

    section: Section
    threshold: float  # of contrast, which noise seldom reaches
    contrast: Floats  # dB
    prominence: Floats  # dB
    multiples: Booleans  # where the surface's lie
    steady: Booleans  # strong lines, fixed in two-way time, that may be level mirrors or stripes
    hyperbolas: Booleans
    hidden: Booleans  # by an artefact
    reflectors: Booleans  # echoes that go on from bin to bin, and are no artefacts

    @classmethod
    def of(cls, section: Section, searched: Booleans, diffracts: bool) -> "Evidence":
        """An image `diffracts` if its points are still hyperbolas."""
        threshold = max(_THRESHOLDS[0], _THRESHOLDS[1] * min(section.roughness, 5.0))
        contrast, prominence = contrast_of(section), prominence_of(section)
        beneath = np.maximum.accumulate(section.level[:, ::-1], axis=1)[:, ::-1]
        contrast[np.minimum(prominence, section.level - beneath) < _RESIDUE] = 0
        multiples, outshone = surface_multiples(section, contrast)
        stripes, steady = steady_lines(section, contrast)
        hyperbolas = find_diffractions(section) if diffracts else np.zeros_like(stripes)
        hidden = outshone | stripes | hyperbolas
        plain = np.clip(contrast - np.float32(threshold), -5, 4.5)
        plain[hidden | ~searched] = -5
        total = ridge.support(plain, _REFLECTOR_COST / section.cell, _REFLECTOR_SIDE)
        reflectors = (total > _REFLECTOR_TOTAL) & (plain > 0) & ~multiples
        return cls(
            section, threshold, contrast, prominence, multiples, steady, hyperbolas, hidden, reflectors
        )

    def follow(self, start: int, row: int, step: int, count: int) -> Stretch:
        """The reflector through a pixel, for up to some bins forwards or backwards."""
        bins = np.arange(start, np.clip(start + step * count, -1, len(self.contrast)), step)
        bins = bins[: np.append(self.section.gaps(bins), True).argmax() + 1]
        score = np.clip(self.contrast[bins] - self.threshold, -4, 4)
        rows = ridge.follow(score, row, _FOLLOWING_COST / self.section.cell, _PATIENCE)
        return Stretch(bins[: len(rows)], rows)

    def on_peaks(self, bins: Integers, rows: Integers, cells: float = 1) -> Stretch:
        """A path, moved to the brightest row within some cells of it."""
        section = self.section
        best = section.around(section.level, bins, rows, cells).argmax(axis=1)
        return Stretch(bins, np.clip(rows - section.rows(cells) + best, 0, len(section.depth) - 1))
