"""How a reflector looks in each of its bins, in ways that tell a bed from what passes for one.

Layers are alike: smooth mirrors, each a little fainter than the last. A bed is unlike them. It is
brighter for its depth, or rougher, and nothing lies beneath it but its tail and its multiples.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, decibels, noise_deviation, running_median
from sarfocus.picking.artefacts import multiples_of, parents_of
from sarfocus.picking.bed.contrast import FAR, MIDDLE, NEAR
from sarfocus.picking.bed.evidence import Evidence, Stretch
from sarfocus.picking.bed.section import Section

_REACH, _FAR_REACH = 16, 96  # bins on either side, over which a trait is judged
_CLEAR = 3.0  # range cells that an echo fills on either side
_FIRN = 0.15  # of a reflector's depth, above which layers are brighter than their trend
_FEWEST_LAYERS = 3
_DIP = 8.0  # dB, that parts one echo from the next
_LEAST_SPECKLE = 1.25  # dB rms; under that, folds and heave shake a mirror as much
_SHAKEN = 0.35  # of that, or of less speckle, which resampling can give a dipping mirror
_LEAST_LOSS, _MOST_LOSS = 0.01, 0.06  # dB for each metre of depth, there and back
_TAIL_FALL = 8.0  # dB, from just beneath an echo to some range cells further
_STILL, _STEEPEST = 0.04, 0.045  # range cells rms; the slope of a lake's or a shelf's base
_LEAST_TAIL = 2.0  # dB
_NONE = 100.0  # dB by which a reflector outshines what is not there
_MEDIAN_BEND = 1.652  # the second difference of random values, over their standard deviation
_MOST_FLICKER = 1.2  # that counts, since measured layers and beds both have more
_FULL_SPECKLE = 2.5  # dB rms, of four looks
_FEWEST_BINS, _ENOUGH_BINS = 8, 64  # to show it at all, and beyond chance


class Traits(NamedTuple):
    """Levels are in dB."""

    flank: Floats  # of the peak over this, where it is only the flank or the tail of an echo
    prominence: Floats  # over every echo above, after all losses, along its brightest part nearby
    excess: Floats  # over the layers above, after the loss that they show; at most, over the ice
    roughness: Floats  # by its flicker: 0 for a mirror, and 1 for pure speckle
    speckle: Floats  # its flicker beyond that of the layers, rms; averaging leaves little
    gap: Floats  # log₂ of the clear ice above, over the layers' usual spacing
    tail: Floats  # of the ice just beneath, over that above
    length: Floats  # log₂ of the bins
    room: Floats  # log₂ of the range cells recorded beneath
    beneath: Floats  # of the strongest reflector there that is no multiple, over this
    outshone: Floats  # the same for any echo
    crowd: Floats  # how many echoes lie beneath, where a multiple counts for a third
    parent: Floats  # the prominence of a stronger echo of which this is a multiple
    on_multiple: Floats  # 1 where the surface's multiple lies
    suspect: Floats  # 1 for a mirror that is too still or too steep to be taken for water
    point: Floats  # 1 if it is only a bright point's sidelobes


class _Pixels(NamedTuple):
    """Some of those in a stretch's bins."""

    places: Integers  # of their bins, in the stretch
    rows: Integers

    def greatest(self, values: Floats, count: int, least: float) -> Floats:
        """Of the values at those in each bin."""
        found = np.full(count, least)
        np.maximum.at(found, self.places, values)
        return found


def traits_of(evidence: Evidence, stretch: Stretch) -> Traits:
    section, level = evidence.section, stretch.of(evidence.section.level)
    above = np.minimum(
        *(_band(section, stretch, *ends) for ends in ((-MIDDLE, -NEAR), (-FAR, -MIDDLE)))
    )
    rise = _usual(level - above)
    peaks = _Pixels(*np.divmod(np.flatnonzero(evidence.peaks[stretch.bins]), len(section.depth)))
    layers = _layers_among(peaks, section, stretch)
    # Noise shakes even a mirror, by this share of its own flicker.
    ratio = 10 ** (rise.clip(0, 60) / 10)
    shaking = np.sqrt(2 * ratio - 1) / ratio
    is_clear = np.clip((rise - 6) / 5, 0, 1) / np.maximum(1 - shaking, 0.3)
    flicker, noise = _flicker(section, stretch), _speckle(section)
    others = np.maximum(shaking * noise, _flicker_of_layers(evidence, stretch, layers))
    roughness = is_clear * (np.minimum(flicker / noise, _MOST_FLICKER) - shaking)
    speckle = is_clear * (np.minimum(flicker, _FULL_SPECKLE) - np.minimum(others, _FULL_SPECKLE))
    # A tail goes on, as a second layer does not. Nor is the flank of a very bright echo one.
    close, farther = _band(section, stretch, NEAR, MIDDLE), _band(section, stretch, MIDDLE + 1, 8)
    tail = _usual(np.minimum(close, farther + _TAIL_FALL) - above) - np.maximum(rise - 25, 0)
    # What crosses the whole of a short line is as long as it could be.
    length = max(len(stretch), _FEWEST_BINS * (len(stretch) >= 0.9 * len(section.level)))
    number, own = np.arange(len(section.depth), dtype=np.int32), stretch.rows.astype(np.int32)
    recorded = section.known[stretch.bins] & (number > own[:, None])
    lower = number > own[:, None] + section.rows(_CLEAR)
    levels = section.level[stretch.bins]
    levels -= level[:, None]
    unexplained = recorded & lower & ~_explained(evidence, stretch, levels)
    crowd = np.bincount(peaks.places, lower[peaks] + 2 * unexplained[peaks], len(stretch)) / 3
    beneath = _greatest(levels, unexplained & evidence.reflectors[stretch.bins])
    # Where the layers show how little the ice absorbs, its strongest absorption is no excuse.
    excess = _excess(section, stretch, layers)
    prominence = np.minimum(stretch.of(evidence.prominence), excess + 10)
    is_inside = stretch.bins[0] > 0 and stretch.bins[-1] < len(section.level) - 1
    return Traits(
        flank=_usual(_flank(section, stretch)),
        prominence=running_median(prominence, _FAR_REACH, share=0.85),
        excess=np.minimum(excess, rise),
        roughness=roughness,
        speckle=speckle * np.sqrt(min(len(stretch) / _ENOUGH_BINS, 1)),
        gap=_usual(_gap(section, stretch, layers)),
        tail=tail * np.clip(roughness / 0.25, 0, 1),  # a mirror has none
        length=np.full(len(stretch), np.log2(length)),
        room=np.log2(1 + _usual(recorded.sum(axis=1, dtype=np.int32) / section.cell)),
        beneath=_usual(beneath),
        outshone=_usual(_greatest(levels, unexplained)),
        crowd=_usual(crowd),
        parent=_parent(evidence, stretch, roughness),
        on_multiple=_usual(stretch.of(evidence.multiples).astype(float), 2 * _REACH),
        suspect=_suspect(section, stretch, roughness, tail),
        point=np.full(len(stretch), float(_is_point(level) and is_inside)),
    )


def _usual(values: Floats, reach: int = _REACH) -> Floats:
    return running_median(values, reach)


def _greatest(levels: Floats, where: Booleans) -> Floats:
    return np.asarray(levels.max(axis=1, where=where, initial=-_NONE))


def _band(section: Section, stretch: Stretch, first: float, last: float) -> Floats:
    """The mean level from some range cells beneath it to some more; above it if negative."""
    top, bottom = (int(np.sign(cells)) * section.rows(abs(cells)) for cells in (first, last))
    rows = np.clip(stretch.rows[:, None] + np.arange(top, bottom + 1), 0, len(section.depth) - 1)
    return np.asarray(section.level[stretch.bins[:, None], rows].mean(axis=1))


def _flank(section: Section, stretch: Stretch) -> Floats:
    level = section.around(section.level, stretch.bins, stretch.rows, FAR)
    level -= stretch.of(section.level)[:, None]
    middle = level.shape[1] // 2
    sides = np.stack([level[:, middle::-1], level[:, middle:]])
    return np.asarray(
        sides.max(axis=(0, 2), where=np.minimum.accumulate(sides, 2) > -_DIP, initial=0)
    )


def _flicker(section: Section, stretch: Stretch) -> Floats:
    """From bin to bin, in dB rms. A steady rise or fall is none."""
    if len(stretch) < _FEWEST_BINS:
        return np.zeros(len(stretch))
    bends = _usual(np.abs(np.diff(_energy(section, stretch), 2)), 2 * _REACH)
    return np.pad(bends, 1, "edge") / _MEDIAN_BEND


def _speckle(section: Section) -> float:
    return max(section.speckle, _LEAST_SPECKLE)


def _energy(section: Section, stretch: Stretch) -> Floats:
    """Of the whole echo, in dB. Unlike its peak, that is the same between two rows as on one."""
    level = section.around(section.level, stretch.bins, stretch.rows, 1).astype(float)
    return decibels((10 ** (level / 10)).sum(axis=1))


def _layers_among(peaks: _Pixels, section: Section, stretch: Stretch) -> _Pixels:
    """Those above it, and under the firn."""
    own = stretch.rows[peaks.places]
    is_layer = peaks.rows < own - section.rows(_CLEAR)
    is_layer &= section.depth[peaks.rows] > _FIRN * section.depth[own]
    return _Pixels(peaks.places[is_layer], peaks.rows[is_layer])


def _gap(section: Section, stretch: Stretch, layers: _Pixels) -> Floats:
    count, own = np.bincount(layers.places, minlength=len(stretch)), section.depth[stretch.rows]
    deepest = layers.greatest(section.depth[layers.rows], len(stretch), 0.0)
    spacing = (deepest - _FIRN * own) / np.maximum(count, 1)
    ratio: Floats = np.divide(own - deepest, spacing, np.ones(len(own)), where=count > 1)
    return np.log2(ratio)


def _excess(section: Section, stretch: Stretch, layers: _Pixels) -> Floats:
    """Where too few layers show the loss, no more is assumed than the coldest ice has."""
    (places, rows), loss = layers, _LEAST_LOSS
    level = section.level[stretch.bins[places], rows] + section.spreading[rows]
    if np.median(np.bincount(places, minlength=len(stretch))) >= _FEWEST_LAYERS:
        loss = np.clip(-np.polyfit(section.depth[rows], level, 1)[0], 0, _MOST_LOSS)
    level += loss * section.depth[rows]
    own = stretch.of(section.level) + (section.spreading + loss * section.depth)[stretch.rows]
    return -_usual(layers.greatest(level - own[places], len(stretch), -_NONE))


def _flicker_of_layers(evidence: Evidence, stretch: Stretch, layers: _Pixels) -> float:
    """In an averaged echogram, or where layers are too close to resolve, they flicker too."""
    section, (places, rows) = evidence.section, layers
    is_deep = section.depth[rows] > 0.4 * section.depth[stretch.rows[places]]
    places, rows = (each[is_deep & (places < len(stretch) - 1)] for each in layers)
    if len(places) <= len(stretch) / 2:
        return 0.0
    here, onward = (evidence.on_peaks(stretch.bins[places + step], rows) for step in (0, 1))
    steps = _energy(section, onward) - _energy(section, here)
    return noise_deviation(steps)


def _explained(evidence: Evidence, stretch: Stretch, levels: Floats) -> Booleans:
    """The pixels that are artefacts, or would be its multiples. `levels` are over its own."""
    section, bins = evidence.section, stretch.bins
    is_multiple = np.zeros(levels.shape, bool)
    own = section.optical_at(bins, section.depth[stretch.rows])
    for optical in multiples_of(own, section.height[bins], 2):
        is_multiple |= section.near(bins, optical, _CLEAR)
    is_multiple &= levels < -5
    return np.asarray(is_multiple | evidence.hidden[bins] | evidence.multiples[bins])


def _parent(evidence: Evidence, stretch: Stretch, roughness: Floats) -> Floats:
    """A parent runs above it for a long way. Among many layers, one lies at any delay."""
    section, bins = evidence.section, stretch.bins
    level, best = stretch.of(section.level), np.full(len(bins), -_NONE)
    own = section.optical_at(bins, section.depth[stretch.rows])
    for optical in parents_of(own, section.height[bins]):
        rows = section.row_at(
            bins, np.where(optical > _CLEAR * section.optical_cell, optical, -1e9)
        )
        parent = evidence.on_peaks(bins, rows.clip(0), 1.5 + 0.01 * np.median(rows) / section.cell)
        strength = parent.of(section.level)
        close, wide = (section.around(section.level, bins, parent.rows, n).max(1) for n in (1.5, 4))
        found = (parent.of(evidence.contrast) > evidence.threshold) & (strength >= wide - 3)
        # Under thin ice it has no contrast beside the surface, and need only be a peak of its own.
        found |= (section.optical[parent.rows] < FAR * section.optical_cell) & (strength >= close)
        found &= (rows >= 0) & (strength > level + 3)
        # A mirror's multiple is a mirror too.
        found &= (roughness < 0.4) | (_flicker(section, parent) > 0.3 * _speckle(section))
        prominence = np.where(found, parent.of(evidence.prominence), -_NONE)
        best = np.maximum(best, running_median(prominence, 3 * _REACH, share=0.3))
    return best


def _suspect(section: Section, stretch: Stretch, roughness: Floats, tail: Floats) -> Floats:
    """The instrument's own lines keep one two-way time. Folded layers dip, as water cannot."""
    bins, lag = stretch.bins, _FEWEST_BINS
    depth, distance = section.middle_of(bins, stretch.rows), section.distance[bins]
    wander = np.std(section.optical_at(bins, depth) + section.height[bins]) / section.optical_cell
    if wander < _STILL and len(stretch) > 0.7 * len(section.level):
        return 1.0 * (roughness < 0.3)
    # In a ground radar's small footprint, even rock may be a mirror.
    is_smooth = roughness * _speckle(section) < _SHAKEN * min(section.speckle, _LEAST_SPECKLE)
    is_mirror = (roughness < 0.1) | (tail < _LEAST_TAIL) & is_smooth
    is_mirror &= section.height[bins] > 0
    too_steep = np.abs(depth[lag:] - depth[:-lag]) > _STEEPEST * (distance[lag:] - distance[:-lag])
    too_steep = too_steep[is_mirror[lag:] & is_mirror[:-lag]]
    return np.asarray(is_mirror & (too_steep.sum() > 0.15 * len(too_steep)), float)


def _is_point(level: Floats) -> bool:
    power = np.sort(10 ** ((level - level.max()) / 10))
    return len(level) > 2 and bool(power[-3:].sum() > 0.9 * power.sum() and power[0] < 0.05)
