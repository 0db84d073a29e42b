"""How far each pixel stands out, in dB. Vertical lengths here are in range cells."""

import numpy as np

from sarfocus.bed.section import Section
from sarfocus.numerics import Booleans, Floats, Integers, decibels, running_maximum, shifted

NEAR, MIDDLE, FAR = 2.0, 4.5, 10.0  # bounds of the two bands of background above a pixel

_SURFACE = 4.0  # that its echo fills
_SURFACE_EXCESS = 25.0  # dB by which it outshines any layer
_STRONGEST_ABSORPTION = 0.05  # dB for each metre of depth, there and back
# One noisy pulse focuses to streaks with no speckle, which stand this far above each other.
_BURST_PEAKS = 7.0
_MOST_CONTRAST, _SIDELOBE = 20.0, 20.0  # dB
_ECHO = 8.0  # dB over the floor


def contrast_of(section: Section) -> Floats:
    """Over what lies just above, and over the floor beneath, whichever is less.

    The first fails the tail of scatter that follows a rough bed, and the second a step in gain.
    """
    level, rows = section.level, section.rows
    near, middle = rows(NEAR), max(rows(MIDDLE), rows(NEAR) + 2)
    power = np.exp((level - section.floor[:, None]).clip(max=250) * np.float32(np.log(10) / 10))
    # The fainter of two bands, since one may hold a bright layer.
    upper = _band_mean(power, middle, max(rows(FAR), near + 6))
    above = np.minimum(_band_mean(power, near, middle), upper)

    # Where a record ends, its noise may climb or fade, so that is no evidence of the floor.
    unsure = running_maximum(~section.known, rows(FAR))
    unsure[:, -rows(MIDDLE) :] = True
    beneath = shifted(np.where(unsure, np.float32(np.inf), upper), -rows(FAR) - near, np.inf)
    beneath = np.minimum.accumulate(beneath[:, ::-1], axis=1)[:, ::-1]
    background = np.maximum(above, np.where(np.isfinite(beneath), beneath, 0))
    background = decibels(background) + section.floor[:, None]

    contrast = level - background
    contrast = np.minimum(contrast, _over_the_tail(section, power))
    contrast -= _BURST_PEAKS * _in_burst(section)[:, None]
    # A peak, and not its flank or its sidelobe, however high those stand.
    np.minimum(contrast, _MOST_CONTRAST, out=contrast)
    nearby = running_maximum(level, rows(1.5))
    contrast -= nearby - level
    for lag in (-2 * rows(1.5), 2 * rows(1.5)):
        contrast -= np.maximum(shifted(nearby, lag, -1e3) - _SIDELOBE - level, 0)
    ends = running_maximum(~section.known, near)
    ends[:, -near:] = True
    contrast[ends] = 0
    return np.asarray(contrast)


def prominence_of(section: Section, ignored: Booleans | bool = False) -> Floats:
    """Over the brightest echo above, once spreading and even strong absorption are allowed for.

    A bed reflects tens of dB more than any layer, and a multiple is weaker than its parent.
    """
    loss = section.spreading + _STRONGEST_ABSORPTION * section.depth
    corrected = section.level + loss.astype(np.float32)
    is_echo = (section.level > section.floor[:, None] + _ECHO) & np.logical_not(ignored)
    echoes = np.where(is_echo, corrected, np.float32(-1e3))
    echoes -= np.float32(_SURFACE_EXCESS) * _in_surface(section)
    brightest = shifted(np.maximum.accumulate(echoes, axis=1), section.rows(MIDDLE), -1e3)
    return np.asarray(corrected - brightest)


def relief_of(section: Section, bins: Integers) -> Floats:
    """Of each pixel in some bins, over the dip just above it, however bright the echo beyond."""
    level, near = section.level[bins], section.rows(1)
    smooth = decibels(_band_mean(10 ** ((level - level.max()) / 10.0), 0, 1)) + level.max()
    dip = shifted(-running_maximum(-smooth, near), 2 * near, np.inf)
    return np.asarray(level - np.maximum(dip, section.floor[bins, None] + 2))


def _over_the_tail(section: Section, power: Floats) -> Floats:
    """Close beneath a brighter echo, another reflector must rise from a dip between the two."""
    level, (near, far) = decibels(_band_mean(power, 0, 1)), map(section.rows, (1, MIDDLE))
    level = shifted(level, -1, 0) + section.floor[:, None]
    reach = max((far - near) // 2, 1)
    brightest, dip = (
        sign * shifted(running_maximum(sign * level, reach), near + reach, 0) for sign in (1, -1)
    )
    return np.where(brightest > section.level, section.level - dip, np.float32(np.inf))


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


def _band_mean(power: Floats, nearest: int, farthest: int) -> Floats:
    """Over the rows between two lags above each pixel, and over three bins."""
    padded = np.pad(power, [(1, 1), (farthest, 0)], "edge")
    padded = padded[:-2] + padded[1:-1] + padded[2:]
    count, rows = farthest - nearest, power.shape[1]
    total = padded[:, :rows].copy()
    for lag in range(1, count):  # not by running sums, in which a bright echo swamps faint digits
        total += padded[:, lag : lag + rows]
    return total / np.float32(3 * count)
