"""How far each pixel stands out, in dB. Vertical lengths here are in range cells.

Every pixel of a line passes through here, so the loops down each bin are compiled.
"""

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, decibels, running_maximum, shifted
from sarfocus.numerics.compiling import compiled, helper
from sarfocus.picking.bed.section import Section

NEAR, MIDDLE, FAR = 2.0, 4.5, 10.0  # bounds of the two bands of background above a pixel

_SURFACE = 4.0  # that its echo fills
_SURFACE_EXCESS = 25.0  # dB by which it outshines any layer
_STRONGEST_ABSORPTION = 0.05  # dB for each metre of depth, there and back
# One noisy pulse focuses to streaks with no speckle, which stand this far above each other.
_BURST_PEAKS = 7.0
_MOST_CONTRAST, _SIDELOBE = np.float32(20), np.float32(20)  # dB
_ECHO = np.float32(8)  # dB over the floor
_SILENCE, _ZERO = np.float32(-1e3), np.float32(0)  # dB


def contrast_of(section: Section) -> Floats:
    """Over what lies just above, and over the floor beneath, whichever is less.

    The first fails the tail of scatter that follows a rough bed, and the second a step in gain.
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
    _find_backgrounds(power, unsure, bands, rows(FAR) + near, contrast, smooth, scratch)

    contrast, smooth = decibels(contrast), decibels(smooth)
    doubt = (_BURST_PEAKS * _in_burst(section)).astype(np.float32)
    reaches = rows(1), max((rows(MIDDLE) - rows(1)) // 2, 1), rows(1.5)
    _compare(level, floor.astype(np.float32), smooth, doubt, reaches, contrast, scratch)
    ends = running_maximum(~section.known, near)
    ends[:, -near:] = True
    contrast[ends] = 0
    return contrast


def prominence_of(section: Section, ignored: Booleans | None = None) -> Floats:
    """Over the brightest echo above, once spreading and even strong absorption are allowed for.

    A bed reflects tens of dB more than any layer, and a multiple is weaker than its parent.
    """
    level, floor = section.level, section.floor.astype(np.float32)
    loss = (section.spreading + _STRONGEST_ABSORPTION * section.depth).astype(np.float32)
    excess = (_SURFACE_EXCESS * _in_surface(section)).astype(np.float32)
    ignored = np.zeros(level.shape, bool) if ignored is None else ignored
    prominence = np.empty(level.shape, np.float32)
    _over_the_brightest(level, floor, ignored, loss, excess, section.rows(MIDDLE), prominence)
    return prominence


def relief_of(section: Section, bins: Integers) -> Floats:
    """Of each pixel in some bins, over the dip just above it, however bright the echo beyond."""
    level, near = section.level[bins], section.rows(1)
    power = np.pad(10 ** ((level - level.max()) / 10.0), [(1, 1), (1, 0)], "edge")[:, :-1]
    smooth = decibels((power[:-2] + power[1:-1] + power[2:]) / np.float32(3)) + level.max()
    dip = shifted(-running_maximum(-smooth, near), 2 * near, np.inf)
    return np.asarray(level - np.maximum(dip, section.floor[bins, None] + 2))


def _in_burst(section: Section) -> Floats:
    """From 0 to 1, as a bin's floor rises over the usual one near the record's end."""
    last = np.flatnonzero(section.known.mean(axis=0) > 0.5)[-section.rows(40) :]
    if len(last) == 0:
        return np.zeros(len(section.floor), np.float32)
    floor = np.median(section.level[:, last], axis=1)
    return np.asarray(np.clip((floor - np.median(floor) - 2) / 3, 0, 1))


def _in_surface(section: Section) -> Floats:
    step = (section.depth[-1] - section.depth[-2]) * section.cell
    return np.asarray(section.depth < _SURFACE * step)


@compiled
def _find_backgrounds(
    power: Floats,
    unsure: Booleans,
    bands: tuple[int, int, int],
    lag: int,
    background: Floats,
    smooth: Floats,
    scratch: Floats,
) -> None:
    """Fill `background` with power, and `smooth` with the mean over three bins.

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
            # The fainter of two bands, since one may hold a bright layer.
            background[number, row] = max(min(lower[row], upper[row]), beneath)


@helper
def _band_mean(three: Floats, count: int, mean: Floats) -> None:
    """Not by running sums, in which a bright echo swamps faint digits."""
    for row in range(len(mean)):
        mean[row] = three[row]
    for lag in range(1, count):
        later = three[lag:]
        for row in range(len(mean)):
            mean[row] += later[row]
    for row in range(len(mean)):
        mean[row] /= np.float32(3 * count)


@compiled
def _compare(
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
        # A peak, and not its flank or its sidelobe, however high those stand.
        for row in range(rows):
            contrast[row] = min(contrast[row] - doubt[number], _MOST_CONTRAST)
            contrast[row] -= nearby[row] - level[row]
        _less_sidelobes(contrast, level, nearby[2 * lobe :])
        _less_sidelobes(contrast[2 * lobe :], level[2 * lobe :], nearby)


@helper
def _extremes(values: Floats, reach: int, greatest: Floats, least: Floats) -> None:
    """Within some rows either side."""
    for row in range(len(values)):
        greatest[row] = least[row] = values[row]
    for lag in range(-reach, reach + 1):
        others, high, low = values[max(lag, 0) :], greatest[max(-lag, 0) :], least[max(-lag, 0) :]
        for row in range(min(len(others), len(high))):
            high[row], low[row] = max(high[row], others[row]), min(low[row], others[row])


@helper
def _less_sidelobes(contrast: Floats, level: Floats, peak: Floats) -> None:
    for row in range(min(len(level), len(peak))):
        contrast[row] -= max(peak[row] - _SIDELOBE - level[row], _ZERO)


@compiled
def _over_the_brightest(
    level: Floats,
    floor: Floats,
    ignored: Booleans,
    loss: Floats,
    excess: Floats,
    lag: int,
    prominence: Floats,
) -> None:
    """Of the echoes that lie `lag` rows or more above, less their `excess`."""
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
