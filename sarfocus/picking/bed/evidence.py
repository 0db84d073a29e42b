"""What is known of each pixel of a section, before any path is drawn through it.

A pixel's contrast is its level over the ice just above it. Its prominence is its level over the
brightest echo above it, once losses are allowed for. Both are in dB.
"""

from functools import cached_property

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, decibels, running_maximum, shifted
from sarfocus.picking import ridge
from sarfocus.picking.artefacts import diffractions_in, stripes_in, surface_multiples
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import Stretch

NEAR, MIDDLE, FAR = 2.0, 4.5, 10.0  # range cells above a pixel that bound two bands of background
LEAST_SCORE = -5.0  # dB

_HIDDEN_SCORE = -1.0  # dB, where an artefact could hide the bed
_MOST_EXCESS = 8.0  # dB of contrast over the threshold that count towards a score
_MOST_PROMINENCE = 25.0  # dB that count towards a score, at a quarter of their value
_RESIDUE = -65.0  # dB that focusing leaves above and below a bright echo, where there is no noise
_SURFACE_PEAK = 2.0  # range cells, within which only the surface's own echo could be followed
_FOLLOWING_COST = 5.0  # dB for each range cell by which a followed echo rises or falls
_PATIENCE = 10.0  # dB of its total that a followed echo may lose before it has ended
_REFLECTOR_COST = 2.0  # dB for each range cell by which a continuous reflector rises or falls
_REFLECTOR_SIDE, _REFLECTOR_TOTAL = 30.0, 50.0  # dB along it: the most on a side, the least in all

_SURFACE_CELLS = 4.0  # range cells that the surface's echo fills
_SURFACE_EXCESS = 25.0  # dB by which it outshines any layer
_STRONGEST_ABSORPTION = 0.05  # dB for each metre of depth, there and back
_BURST_PEAKS = 7.0  # dB between the streaks, free of speckle, to which one noisy pulse focuses
_MOST_CONTRAST = 20.0  # dB
_SIDELOBE = 20.0  # dB under a nearby peak, beyond which a pixel may be its sidelobe
_ECHO = 8.0  # dB over the floor, at which a pixel holds an echo
_SILENCE = -1e3  # dB, the level of no echo


class Evidence:
    """A section, and images of bin × row that describe its pixels.

    The bed may lie in the `searched` rows. A section `diffracts` if its points are hyperbolas.
    """

    def __init__(self, section: Section, searched: Booleans, diffracts: bool) -> None:
        self.section, self.searched = section, searched
        # Noise seldom reaches this contrast, dB.
        self.threshold = max(3.0, 1.8 * min(section.distant_speckle, 5.0))
        self.contrast, nothing = contrast_of(section), np.zeros(section.level.shape, bool)
        beneath = np.maximum.accumulate(section.level[:, ::-1], axis=1)[:, ::-1]
        relative = np.minimum(_prominence(section, nothing), section.level - beneath)
        self.contrast[relative < _RESIDUE] = 0
        self.multiples, under_multiples = surface_multiples(section, self.contrast)
        self.hyperbolas = diffractions_in(section) if diffracts else nothing
        # These are the pixels in which any artefact could hide the bed.
        self.hidden = under_multiples | stripes_in(section, self.contrast) | self.hyperbolas
        self.prominence = _prominence(section, self.hidden)

    @cached_property
    def score(self) -> Floats:
        """What a path gains at each pixel, dB: the contrast, and more if the echo is prominent."""
        excess = np.maximum(self.contrast - np.float32(self.threshold), LEAST_SCORE)
        bonus = np.minimum(self.prominence, 3 * excess).clip(0, _MOST_PROMINENCE) * ~self.multiples
        score = excess.clip(max=_MOST_EXCESS) + 0.25 * bonus
        score[self.hidden] = _HIDDEN_SCORE
        return np.asarray(score)

    @cached_property
    def reflectors(self) -> Booleans:
        """A mask of the echoes that go on from bin to bin, and are no artefacts."""
        excess = np.clip(self.contrast - np.float32(self.threshold), LEAST_SCORE, 4.5)
        excess[self.hidden | ~self.searched] = LEAST_SCORE
        total = ridge.support(excess, _REFLECTOR_COST / self.section.cell, _REFLECTOR_SIDE)
        return np.asarray((total > _REFLECTOR_TOTAL) & (excess > 0) & ~self.multiples)

    @cached_property
    def peaks(self) -> Booleans:
        """A mask of the peaks on continuous reflectors and clear echoes, under the surface."""
        section = self.section
        is_clear = (self.contrast > self.threshold + 3) & ~self.hidden & ~self.multiples
        is_peak = section.level >= running_maximum(section.level, section.rows(1))
        under_surface = section.optical > 6 * section.optical_cell
        return np.asarray((self.reflectors | is_clear) & is_peak & under_surface)

    def follow(self, start: int, row: int, step: int, count: int, guided: bool = False) -> Stretch:
        """Return the reflector through a pixel, for up to `count` bins in the direction of `step`.

        If a guide has given the pixel, it is followed even close under a brighter echo.
        """
        section = self.section
        bins = np.arange(start, np.clip(start + step * count, -1, len(self.contrast)), step)
        bins = bins[: ridge.first_true(section.gaps(bins)) + 1]
        score = np.clip(self.contrast[bins] - self.threshold, -4, 4)
        if guided:  # Keep to the crest, since a path that cuts corners strays to a neighbour.
            level, relief = section.level[bins], _relief(section, bins)
            flank = running_maximum(level, section.rows(1)) - level
            score = np.maximum(np.clip(relief - self.threshold, score, 4) - 2 * flank, -8)
        score[self.hidden[bins]] = _HIDDEN_SCORE / 4  # An artefact can be crossed, at a small cost.
        score[:, section.optical < _SURFACE_PEAK * section.optical_cell] = ridge.FORBIDDEN
        rows = ridge.follow(score, row, _FOLLOWING_COST / section.cell, _PATIENCE)
        return Stretch(bins[: len(rows)], rows)


def contrast_of(section: Section) -> Floats:
    """Return each pixel's level over the ice above or the floor beneath, whichever is less, dB.

    The first rejects the tail that follows a rough bed, and the second rejects a step in gain.
    """
    rows, level = section.rows, section.level
    background, smooth = _backgrounds(section)
    contrast = level - background
    # Close beneath a brighter echo, another reflector must rise from a dip between the two.
    reach = max((rows(MIDDLE) - rows(1)) // 2, 1)
    is_under = shifted(running_maximum(smooth, reach), rows(1) + reach, -np.inf) > level
    dip = shifted(-running_maximum(-smooth, reach), rows(1) + reach, -np.inf)
    # A mask that is as random as this one makes `where` ten times slower than arithmetic.
    np.minimum(contrast, level - dip + np.float32(1e30) * ~is_under, out=contrast)
    contrast = np.minimum(contrast - _BURST_PEAKS * _in_burst(section)[:, None], _MOST_CONTRAST)
    # Only a peak counts, and not its flank or its sidelobe, however high those stand.
    nearby = running_maximum(level, rows(1.5))
    contrast -= nearby - level
    for lag in (-2 * rows(1.5), 2 * rows(1.5)):
        contrast -= np.maximum(shifted(nearby, lag, -np.inf) - _SIDELOBE - level, 0)
    contrast[_near_ends(section, rows(NEAR), rows(NEAR))] = 0
    return contrast


def _backgrounds(section: Section) -> tuple[Floats, Floats]:
    """Return the level behind each pixel, and its own mean with the bins on either side, dB."""
    rows, floor, count = section.rows, section.floor[:, None], len(section.depth)
    near = rows(NEAR)
    middle, far = max(rows(MIDDLE), near + 2), max(rows(FAR), near + 6)
    power = np.exp(np.minimum(section.level - floor, 250) * np.float32(np.log(10) / 10))
    power = np.pad(power, [(1, 1), (far, 0)], "edge")
    power = power[:-2] + power[1:-1] + power[2:]

    def mean_above(first: int, last: int) -> Floats:
        """Return the mean power of a band. A running sum would lose the faint rows' digits."""
        total = sum(power[:, far - lag :][:, :count] for lag in range(last, first, -1))
        return np.asarray(total * (1 / (3 * (last - first))))

    # The fainter of the two bands above counts, since one may hold a bright layer.
    upper = mean_above(middle, far)
    above = np.minimum(mean_above(near, middle), upper)
    # The floor is the faintest band beneath. Where a record ends, its noise may climb or fade.
    upper[_near_ends(section, rows(FAR), rows(MIDDLE))] = np.nan
    beneath = np.fmin.accumulate(shifted(upper, -rows(FAR) - near, np.nan)[:, ::-1], 1)[:, ::-1]
    return decibels(np.fmax(above, beneath)) + floor, decibels(mean_above(-1, 0)) + floor


def _near_ends(section: Section, reach: int, last: int) -> Booleans:
    """Return a mask of the pixels within `reach` rows of missing data, and of the `last` rows."""
    ends = running_maximum(~section.known, reach)
    ends[:, -last:] = True
    return ends


def _prominence(section: Section, ignored: Booleans) -> Floats:
    """Return each pixel's level over the brightest echo above, after the greatest likely loss, dB.

    A bed reflects tens of dB more than any layer, and a multiple is weaker than its parent.
    """
    depth = section.depth
    level = section.level + (section.spreading + _STRONGEST_ABSORPTION * depth).astype(np.float32)
    is_echo = (section.level > section.floor[:, None] + _ECHO) & ~ignored
    echoes = np.where(is_echo, level, _SILENCE)
    echoes[:, depth < _SURFACE_CELLS * ((depth[-1] - depth[-2]) * section.cell)] -= _SURFACE_EXCESS
    brightest = shifted(np.fmax.accumulate(echoes, axis=1), section.rows(MIDDLE), _SILENCE)
    return np.asarray(level - brightest)


def _relief(section: Section, bins: Integers) -> Floats:
    """Return the level of each pixel in some bins over the trough just above it, dB."""
    level, near = section.level[bins], section.rows(1)
    power = np.pad(10 ** ((level - level.max()) / 10.0), [(1, 1), (1, 0)], "edge")[:, :-1]
    smooth = decibels((power[:-2] + power[1:-1] + power[2:]) / np.float32(3)) + level.max()
    trough = shifted(-running_maximum(-smooth, near), 2 * near, np.inf)
    return np.asarray(level - np.maximum(trough, section.floor[bins, None] + 2))


def _in_burst(section: Section) -> Floats:
    """Return 0 to 1 for each bin, as its noise near the record's end rises over the usual."""
    last = np.flatnonzero(section.known.mean(axis=0) > 0.5)[-section.rows(40) :]
    if len(last) == 0:
        return np.zeros(len(section.floor), np.float32)
    floor = np.median(section.level[:, last], axis=1)
    return np.asarray(np.clip((floor - np.median(floor) - 2) / 3, 0, 1))
