"""What is known of each pixel of a section, before any path is drawn through it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, running_maximum, shifted
from sarfocus.picking import ridge
from sarfocus.picking.artefacts import stripes_in, surface_multiples
from sarfocus.picking.bed.contrast import contrast_of, prominence_of, relief_of
from sarfocus.picking.bed.section import Section

# JOINED bed.diffractions
# The hyperbolas that points draw in a ground radar's echogram, since power cannot be focused.
#
# They are often brighter than the bed, and their limbs run on beneath it.

_DROPS = np.arange(1, 8.1, 0.5)  # range cells under the apex, at which both limbs must show
_SPEEDS = np.geomspace(0.88, 1.14, 25)  # over the ice model's, which may be out
_LEAST_SHARE = 0.8  # of those places
_FEWEST_BINS = 4  # in a limb
_WIDTH = 2.0  # range cells on each side
_ECHO, _RIDGE = 7.0, 3.0  # dB over the floor and over one side; dB under the echo's peak


def find_diffractions(section: Section) -> Booleans:
    """Those over another reflector, and the limbs of those on one. A lone one may be a hill."""
    level, every = section.level, np.arange(len(section.level))
    hidden = np.zeros(level.shape, bool)
    if len(every) <= 2 * _FEWEST_BINS:
        return hidden
    # Unlike the picker's contrast, this survives a brighter neighbour on one side.
    sides = np.minimum(*(shifted(level, way * section.rows(_WIDTH), np.inf) for way in (-1, 1)))
    least = np.maximum(section.floor[:, None], sides) + _ECHO
    ridge = level > np.maximum(least, running_maximum(level, section.rows(1)) - _RIDGE)
    bins, rows, reach = _apexes(section, ridge)
    excess = (level - section.floor[:, None]) * ridge
    while len(bins):
        # Several neighbours pass for one apex. The true one has the strongest curve.
        near = (np.abs(bins - bins[0]) <= reach[0] / 2) & (
            np.abs(rows - rows[0]) <= section.rows(_WIDTH)
        )
        away = (every - bins[near, None, None]) / _SPEEDS[:, None]
        curves = _curve(section, rows[near, None, None], away).reshape(-1, len(every))
        strength = _along(excess, every + 0 * curves, curves)
        curve = curves[strength.sum(axis=1).argmax()]
        band, top = section.band(every, curve, _WIDTH), curve[curve >= 0].min()
        others, on_top = ridge & ~band, (top <= curve) & (curve <= top + section.rows(_WIDTH))
        if others[on_top, top:].any(axis=1).mean() > 0.5:
            hidden |= band
        else:
            level_with_it = section.around(others, every, 0 * every + top, _WIDTH)
            hidden |= band & level_with_it.any(axis=1, keepdims=True)
        bins, rows, reach = bins[~near], rows[~near], reach[~near]
    return hidden


def _apexes(section: Section, ridge: Booleans) -> tuple[Integers, Integers, Floats]:
    """The bins and rows from which two limbs fall, best first; and the bins that each spans."""
    cell = section.optical_cell
    is_peak = section.level >= running_maximum(section.level, 1)
    bins, rows = np.nonzero(ridge & is_peak & (section.optical > 4 * cell))
    optical, share = section.optical[rows, None], np.zeros(len(bins))
    reach = np.sqrt(((optical + _DROPS * cell) ** 2 - optical**2) / _curvature(section)[rows, None])
    for speed in _SPEEDS[::4]:
        away = np.rint(np.hstack([-reach, reach]) * speed).astype(int)
        found = _along(ridge, bins[:, None] + away, _curve(section, rows[:, None], away / speed))
        share = np.maximum(share, found.mean(axis=1) * (away[:, -1] >= _FEWEST_BINS))
    best = np.argsort(-share, kind="stable")[: np.count_nonzero(share >= _LEAST_SHARE)]
    return bins[best], rows[best], reach[best, -1]


def _curvature(section: Section) -> Floats:
    """What the square of a point's optical range gains one bin away, m². Exact in uniform ice."""
    return np.asarray(section.step**2 * section.optical / 10 ** (section.spreading / 20))


def _curve(section: Section, apex: Integers, away: Floats) -> Integers:
    optical = np.sqrt(section.optical[apex] ** 2 + away**2 * _curvature(section)[apex])
    # A hyperbola has much the same shape in depth under any firn, so one bin's serves.
    return section.row_at(np.array(len(section.distance) // 2), optical)


def _along(image: Floats | Booleans, bins: Integers, rows: Integers) -> Floats:
    """Its values, and 0 outside it."""
    inside = (bins >= 0) & (bins < len(image)) & (rows >= 0)
    return np.where(inside, image[bins * inside, rows * inside], 0.0)


# JOINED bed.evidence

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
