"""What is known of each pixel of a section, before any path is drawn through it.

A pixel's contrast is its level over the ice just above it. Its prominence is its level over the
brightest echo above it, once losses are allowed for. Both are in dB. Every pixel of a line passes
through here, so the loops down each bin are compiled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, decibels, running_maximum, shifted
from sarfocus.numerics.compiling import compiled, helper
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
_MOST_CONTRAST = np.float32(20)  # dB
_SIDELOBE = np.float32(20)  # dB under a nearby peak, beyond which a pixel may be its sidelobe
_ECHO = np.float32(8)  # dB over the floor, at which a pixel holds an echo
_SILENCE = np.float32(-1e3)  # dB, the level of no echo
_ZERO = np.float32(0)


@dataclass(frozen=True)
class Evidence:
    """A section, and images of bin × row that describe its pixels."""

    section: Section
    searched: Booleans  # the rows in which the bed may lie
    threshold: float  # the contrast that noise seldom reaches, dB
    contrast: Floats  # dB
    prominence: Floats  # dB
    multiples: Booleans  # where the surface's multiples lie
    hyperbolas: Booleans
    hidden: Booleans  # where any artefact could hide the bed

    @classmethod
    def of(cls, section: Section, searched: Booleans, diffracts: bool) -> "Evidence":
        """Examine a section, which `diffracts` if its points are still hyperbolas."""
        threshold = max(3.0, 1.8 * min(section.distant_speckle, 5.0))
        contrast, nothing = contrast_of(section), np.zeros(section.level.shape, bool)
        beneath = np.maximum.accumulate(section.level[:, ::-1], axis=1)[:, ::-1]
        contrast[np.minimum(_prominence(section, nothing), section.level - beneath) < _RESIDUE] = 0
        multiples, hidden = surface_multiples(section, contrast)
        hyperbolas = diffractions_in(section) if diffracts else nothing
        hidden = hidden | stripes_in(section, contrast) | hyperbolas
        prominence = _prominence(section, hidden)
        return cls(
            section, searched, threshold, contrast, prominence, multiples, hyperbolas, hidden
        )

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
    level, rows, floor = section.level, section.rows, section.floor
    near, middle = rows(NEAR), max(rows(MIDDLE), rows(NEAR) + 2)
    bands = near, middle, max(rows(FAR), near + 6)
    power = np.minimum(level - floor[:, None], 250, dtype=np.float32)
    power *= np.float32(np.log(10) / 10)
    np.exp(power, out=power)
    # Where a record ends, its noise may climb or fade, so that is no evidence of the floor.
    unsure = running_maximum(~section.known, rows(FAR))
    unsure[:, -rows(MIDDLE) :] = True
    contrast, smooth = np.empty((2, *level.shape), np.float32)
    scratch = np.empty((3, level.shape[1] + bands[2]), np.float32)
    _fill_backgrounds(power, unsure, bands, rows(FAR) + near, contrast, smooth, scratch)

    contrast, smooth = decibels(contrast), decibels(smooth)
    doubt = (_BURST_PEAKS * _in_burst(section)).astype(np.float32)
    reaches = rows(1), max((rows(MIDDLE) - rows(1)) // 2, 1), rows(1.5)
    _fill_contrast(level, floor.astype(np.float32), smooth, doubt, reaches, contrast, scratch)
    ends = running_maximum(~section.known, near)
    ends[:, -near:] = True
    contrast[ends] = 0
    return contrast


def _prominence(section: Section, ignored: Booleans) -> Floats:
    """Return each pixel's level over the brightest echo above, after the greatest likely loss, dB.

    A bed reflects tens of dB more than any layer, and a multiple is weaker than its parent.
    """
    level, floor, depth = section.level, section.floor.astype(np.float32), section.depth
    loss = (section.spreading + _STRONGEST_ABSORPTION * depth).astype(np.float32)
    in_surface = depth < _SURFACE_CELLS * ((depth[-1] - depth[-2]) * section.cell)
    excess = (_SURFACE_EXCESS * in_surface).astype(np.float32)
    prominence = np.empty(level.shape, np.float32)
    _fill_prominence(level, floor, ignored, loss, excess, section.rows(MIDDLE), prominence)
    return prominence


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


@compiled
def _fill_backgrounds(
    power: Floats,
    unsure: Booleans,
    bands: tuple[int, int, int],
    lag: int,
    background: Floats,
    smooth: Floats,
    scratch: Floats,
) -> None:
    """Fill `background` with the power behind each pixel, and `smooth` with a mean of three bins.

    The floor beneath a pixel is the faintest band that lies over a pixel `lag` rows down, or more.
    """
    (near, middle, far), (count, rows) = bands, power.shape
    three, upper, lower = scratch[0], scratch[1], scratch[2]
    for number in range(count):
        before, after = power[max(number - 1, 0)], power[min(number + 1, count - 1)]
        own, beyond_the_top = power[number], three[far:]
        for row in range(rows):
            beyond_the_top[row] = before[row] + own[row] + after[row]
            smooth[number, row] = beyond_the_top[row] / np.float32(3)
        for row in range(far):
            three[row] = three[far]
        _band_mean(three, far - middle, upper[:rows])
        _band_mean(three[far - middle :], middle - near, lower[:rows])
        beneath, is_found = _ZERO, False
        for row in range(rows - 1, -1, -1):
            if row + lag < rows and not unsure[number, row + lag]:
                beneath = min(beneath, upper[row + lag]) if is_found else upper[row + lag]
                is_found = True
            # The fainter of the two bands counts, since one may hold a bright layer.
            background[number, row] = max(min(lower[row], upper[row]), beneath)


@helper
def _band_mean(three: Floats, count: int, mean: Floats) -> None:
    """Average `count` rows of three bins' sums. A running sum would lose the faint ones' digits."""
    for row in range(len(mean)):
        mean[row] = three[row]
    for lag in range(1, count):
        later = three[lag:]
        for row in range(len(mean)):
            mean[row] += later[row]
    for row in range(len(mean)):
        mean[row] /= np.float32(3 * count)


@compiled
def _fill_contrast(
    levels: Floats,
    floor: Floats,
    smooth: Floats,
    doubt: Floats,
    reaches: tuple[int, int, int],
    contrasts: Floats,
    scratch: Floats,
) -> None:
    """Turn `contrasts` from each pixel's background, in dB over the floor, into its contrast."""
    (near, reach, lobe), rows = reaches, levels.shape[1]
    brightest, dip, nearby = scratch[0, :rows], scratch[1, :rows], scratch[2, :rows]
    for number in range(len(levels)):
        level, contrast, own_floor = levels[number], contrasts[number], floor[number]
        _extremes(level, lobe, nearby, dip)
        _extremes(smooth[number], reach, brightest, dip)
        for row in range(rows):
            contrast[row] = level[row] - (contrast[row] + own_floor)
        # Close beneath a brighter echo, another reflector must rise from a dip between the two.
        below, own = level[near + reach :], contrast[near + reach :]
        for row in range(len(below)):
            rise = below[row] - (dip[row] + own_floor)
            own[row] = min(own[row], rise) if brightest[row] + own_floor > below[row] else own[row]
        # Only a peak counts, and not its flank or its sidelobe, however high those stand.
        for row in range(rows):
            contrast[row] = min(contrast[row] - doubt[number], _MOST_CONTRAST)
            contrast[row] -= nearby[row] - level[row]
        _discount_sidelobes(contrast, level, nearby[2 * lobe :])
        _discount_sidelobes(contrast[2 * lobe :], level[2 * lobe :], nearby)


@helper
def _extremes(values: Floats, reach: int, greatest: Floats, least: Floats) -> None:
    """Fill `greatest` and `least` with the extremes within `reach` rows on either side."""
    for row in range(len(values)):
        greatest[row] = least[row] = values[row]
    for lag in range(-reach, reach + 1):
        others, high, low = values[max(lag, 0) :], greatest[max(-lag, 0) :], least[max(-lag, 0) :]
        for row in range(min(len(others), len(high))):
            high[row], low[row] = max(high[row], others[row]), min(low[row], others[row])


@helper
def _discount_sidelobes(contrast: Floats, level: Floats, peak: Floats) -> None:
    for row in range(min(len(level), len(peak))):
        contrast[row] -= max(peak[row] - _SIDELOBE - level[row], _ZERO)


@compiled
def _fill_prominence(
    level: Floats,
    floor: Floats,
    ignored: Booleans,
    loss: Floats,
    excess: Floats,
    lag: int,
    prominence: Floats,
) -> None:
    """Fill `prominence`, from the echoes that lie `lag` rows or more above, less their `excess`."""
    for number in range(len(level)):
        own, brightest = level[number], _SILENCE - excess[0]
        for row in range(min(lag, len(own))):
            prominence[number, row] = own[row] + loss[row] - _SILENCE
        below, lost, found = own[lag:], loss[lag:], prominence[number, lag:]
        for row in range(len(below)):
            is_echo = own[row] > floor[number] + _ECHO and not ignored[number, row]
            brightest = max(
                brightest, (own[row] + loss[row] if is_echo else _SILENCE) - excess[row]
            )
            found[row] = below[row] + lost[row] - brightest
