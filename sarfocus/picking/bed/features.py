"""The features that tell a bed from what passes for one, and the log-odds that they give.

Layers are alike: smooth mirrors, each a little fainter than the last. A bed is unlike them. It is
brighter for its depth, or rougher, and nothing lies beneath it but its tail and its multiples.

The weights are those of a logistic regression, rounded; docs/explanation/trust.md says on what.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, decibels, noise_deviation, running_median
from sarfocus.picking.artefacts import multiples_of, parents_of
from sarfocus.picking.bed.evidence import FAR, MIDDLE, NEAR, Evidence
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import Stretch

MOST_SUPPORT = 7.0  # log-odds, so that no echo is too like a bed to be doubted

_REACH = 16  # bins on either side, over which the median of a feature is taken
_ECHO_CELLS = 3.0  # range cells that an echo fills on either side
_FIRN = 0.15  # of a reflector's depth, above which layers are brighter than their trend
_FEWEST_LAYERS = 3  # that show how much the ice absorbs
_LEAST_LOSS, _MOST_LOSS = 0.01, 0.06  # dB for each metre of depth, there and back
_TROUGH = 8.0  # dB, that part one echo from the next
_TAIL_FALL = 8.0  # dB, from just beneath an echo to some range cells further
_LEAST_TAIL = 2.0  # dB, under which an echo may be a mirror's
_LEAST_SPECKLE = 1.25  # dB rms; under that, folds and heave shake a mirror as much
_FULL_SPECKLE = 2.5  # dB rms, of four looks
_SHAKEN = 0.35  # share of the speckle that resampling can give a dipping mirror
_MOST_ROUGHNESS = 1.2  # that counts, since measured layers and beds both have more
_MEDIAN_BEND = 1.652  # the second difference of random values, over their standard deviation
_FEWEST_BINS, _ENOUGH_BINS = 8, 64  # to show a fluctuation at all, and beyond chance
_STILL = 0.04  # range cells rms in two-way time, within which a mirror may be a stripe
_STEEPEST_WATER = 0.045  # the slope of a lake's or a shelf's base
_NO_ECHO = -100.0  # dB, the relative level of an echo that is not there

_Pixels = tuple[Integers, Integers]  # the places of their bins in a stretch, and their rows


class Term(NamedTuple):
    """A feature counts for nothing at one value and in full at another, with a ramp between."""

    feature: str
    none: float
    full: float
    weight: float


class LogisticModel(NamedTuple):
    intercept: float
    terms: tuple[Term, ...]

    def ramps(self, features: Mapping[str, Floats]) -> Floats:
        """Return how far each term counts, from 0 to 1, as bin × term."""
        ramps = [(features[name] - none) / (full - none) for name, none, full, _ in self.terms]
        return np.column_stack(ramps).clip(0, 1)

    def log_odds(self, features: Mapping[str, Floats]) -> Floats:
        """Return the log-odds in each bin. Support is limited, and doubt is not."""
        weights, ramps = np.array([term.weight for term in self.terms]), self.ramps(features)
        support = np.minimum(self.intercept + ramps @ weights.clip(min=0), MOST_SUPPORT)
        return np.asarray(support + ramps @ weights.clip(max=0))


# This model says whether a reflector is the bed, from `features_of`. Levels are in dB.
IDENTITY = LogisticModel(
    -18.8,
    (
        Term("flank", 1, 4, -10.0),  # level of a peak over it, if it is that echo's flank or tail
        Term("prominence", -10, 25, 9.8),  # its best level nearby over all above, after all losses
        Term("length", 1, 3.5, 3.0),  # log₂ of its bins
        Term("excess", 5, 25, 4.5),  # level over the layers after their loss; at most, over the ice
        Term("roughness", 0.1, 0.7, 4.4),  # its fluctuation: 0 for a mirror, and 1 for pure speckle
        Term("gap", 0, 2, 2.0),  # log₂ of the clear ice above it, over the layers' usual spacing
        Term("speckle", 0.4, 1.6, 10.0),  # dB rms by which it fluctuates more than the layers do
        Term("tail", 0, 8, 3.4),  # level of the ice just beneath it, over that above
        Term("record_left", 2, 5, 5.4),  # log₂ of the range cells that are recorded beneath it
        Term("beneath", -30, 0, -4.0),  # level over it of any deeper reflector that is no multiple
        Term("outshone", -5, 10, -3.0),  # the same for any deeper echo, however short
        Term("crowd", 0.7, 4, -4.2),  # echoes beneath it, where a multiple counts for a third
        Term("parent", -7, 15, -9.1),  # prominence of a stronger echo of which it is a multiple
        Term("on_multiple", 0, 1, -3.0),  # 1 where the surface's multiple lies
        Term("point", 0, 1, -11.0),  # 1 if it is only a bright point's sidelobes
    ),
)

# This one says whether a pick on the bed is within two range cells of it, from `position_features`.
POSITION = LogisticModel(
    6.5,
    (
        Term("echo", 3, -2, -8.0),
        Term("rival_above", -6, 3, -4.5),
        Term("rival_beneath", -4, 6, -1.5),
        Term("step", 1, 4, -4.5),
    ),
)


def features_of(evidence: Evidence, stretch: Stretch) -> dict[str, Floats]:
    """Return how a reflector looks in each of its bins: `IDENTITY`'s features, and "suspect"."""
    section, level = evidence.section, stretch.of(evidence.section.level)
    places, rows = np.divmod(np.flatnonzero(evidence.peaks[stretch.bins]), len(section.depth))
    own = stretch.rows[places]
    is_layer = section.depth[rows] > _FIRN * section.depth[own]
    is_layer &= rows < own - section.rows(_ECHO_CELLS)
    layers = places[is_layer], rows[is_layer]

    def mean_level(first: float, last: float) -> Floats:
        """Return the mean level from some range cells beneath the stretch to some more, dB."""
        top, bottom = (int(np.sign(cells)) * section.rows(abs(cells)) for cells in (first, last))
        rows = (stretch.rows[:, None] + np.arange(top, bottom + 1)).clip(0, len(section.depth) - 1)
        return np.asarray(section.level[stretch.bins[:, None], rows].mean(axis=1))

    above = np.minimum(mean_level(-MIDDLE, -NEAR), mean_level(-FAR, -MIDDLE))
    rise = _usual(level - above)
    roughness, speckle = _roughness(section, stretch, layers, rise)
    # A tail goes on, as a second layer does not. Nor is the flank of a very bright echo a tail.
    below = np.minimum(mean_level(NEAR, MIDDLE), mean_level(MIDDLE + 1, 8) + _TAIL_FALL)
    tail = _usual(below - above) - np.maximum(rise - 25, 0)
    # What crosses the whole of a short line is as long as it could be.
    length = max(len(stretch), _FEWEST_BINS * (len(stretch) >= 0.9 * len(section.level)))

    number, own = np.arange(len(section.depth), dtype=np.int32), stretch.rows.astype(np.int32)
    recorded = section.known[stretch.bins] & (number > own[:, None])
    lower = number > own[:, None] + section.rows(_ECHO_CELLS)
    relative = section.level[stretch.bins]
    relative -= level[:, None]
    unexplained = recorded & lower & ~_explained(evidence, stretch, relative)
    crowd = np.bincount(places, lower[places, rows] + 2 * unexplained[places, rows], len(stretch))
    is_reflector = unexplained & evidence.reflectors[stretch.bins]
    # Where the layers show how little the ice absorbs, its strongest absorption is no excuse.
    excess = _excess(section, stretch, layers)
    prominence = np.minimum(stretch.of(evidence.prominence), excess + 10)
    is_inside = stretch.bins[0] > 0 and stretch.bins[-1] < len(section.level) - 1
    return {
        "flank": _usual(_flank(section, stretch)),
        "prominence": running_median(prominence, 6 * _REACH, share=0.85),
        "excess": np.minimum(excess, rise),
        "roughness": roughness,
        "speckle": speckle * np.sqrt(min(len(stretch) / _ENOUGH_BINS, 1)),
        "gap": _usual(_gap(section, stretch, layers)),
        "tail": tail * np.clip(roughness / 0.25, 0, 1),  # A mirror has no tail.
        "length": np.full(len(stretch), np.log2(length)),
        "record_left": np.log2(1 + _usual(recorded.sum(axis=1, dtype=np.int32) / section.cell)),
        "beneath": _usual(relative.max(axis=1, where=is_reflector, initial=_NO_ECHO)),
        "outshone": _usual(relative.max(axis=1, where=unexplained, initial=_NO_ECHO)),
        "crowd": _usual(crowd / 3),
        "parent": _parent(evidence, stretch, roughness),
        "on_multiple": running_median(stretch.of(evidence.multiples).astype(float), 2 * _REACH),
        "suspect": _suspect(section, stretch, roughness, tail),
        "point": np.full(len(stretch), float(_is_point(level) and is_inside)),
    }


def position_features(evidence: Evidence, stretch: Stretch) -> dict[str, Floats]:
    """Return the features that say whether a pick is exactly on its reflector, in each bin."""
    section = evidence.section
    contrast = section.greatest(evidence.contrast, stretch) - evidence.threshold
    contrast[stretch.of(evidence.hidden)] = -1
    level = stretch.around(section.level, section.rows(8)) - stretch.of(section.level)[:, None]
    beside = section.rows(8) - section.rows(2) + 1
    steps = np.abs(np.diff(np.pad(stretch.rows, 1, "edge"))) / section.cell
    features = {
        "echo": contrast.clip(-5, 8),  # dB over the threshold
        "rival_above": level[:, :beside].max(axis=1).clip(-10, 10),  # dB over the pick
        "rival_beneath": level[:, -beside:].max(axis=1).clip(-10, 10),
        "step": np.maximum(steps[1:], steps[:-1]).clip(max=8),  # range cells
    }
    weights = [0.1, 0.2, 0.4, 0.2, 0.1]
    return {k: np.convolve(np.pad(v, 2, "edge"), weights, "valid") for k, v in features.items()}


def _usual(values: Floats) -> Floats:
    return running_median(values, _REACH)


def _flank(section: Section, stretch: Stretch) -> Floats:
    """Return how far the level rises beside a stretch with no trough between, dB."""
    reach = section.rows(FAR)
    level = stretch.around(section.level, reach) - stretch.of(section.level)[:, None]
    sides = np.stack([level[:, reach::-1], level[:, reach:]])
    is_joined = np.minimum.accumulate(sides, 2) > -_TROUGH
    return np.asarray(sides.max(axis=(0, 2), where=is_joined, initial=0))


def _roughness(
    section: Section, stretch: Stretch, layers: _Pixels, rise: Floats
) -> tuple[Floats, Floats]:
    """Return the features `roughness` and `speckle` of an echo that is `rise` dB over the ice."""
    # Noise shakes even a mirror, by this share of its own fluctuation.
    ratio = 10 ** (rise.clip(0, 60) / 10)
    shaking = np.sqrt(2 * ratio - 1) / ratio
    weight = np.clip((rise - 6) / 5, 0, 1) / np.maximum(1 - shaking, 0.3)
    own, noise = _fluctuation(section, stretch), max(section.speckle, _LEAST_SPECKLE)
    others = np.maximum(shaking * noise, _fluctuation_of_layers(section, stretch, layers))
    return (
        weight * (np.minimum(own / noise, _MOST_ROUGHNESS) - shaking),
        weight * (np.minimum(own, _FULL_SPECKLE) - np.minimum(others, _FULL_SPECKLE)),
    )


def _fluctuation(section: Section, stretch: Stretch) -> Floats:
    """Return how an echo fluctuates from bin to bin about any steady rise or fall, dB rms."""
    if len(stretch) < _FEWEST_BINS:
        return np.zeros(len(stretch))
    bends = running_median(np.abs(np.diff(_energy(section, stretch), 2)), 2 * _REACH)
    return np.concatenate([bends[:1], bends, bends[-1:]]) / _MEDIAN_BEND


def _fluctuation_of_layers(section: Section, stretch: Stretch, layers: _Pixels) -> float:
    """Return how the deep layers fluctuate, as they do if too close to resolve, dB rms."""
    places, rows = layers
    is_deep = section.depth[rows] > 0.4 * section.depth[stretch.rows[places]]
    places, rows = (each[is_deep & (places < len(stretch) - 1)] for each in layers)
    if len(places) <= len(stretch) / 2:
        return 0.0
    here, onward = (section.on_peaks(Stretch(stretch.bins[places + k], rows)) for k in (0, 1))
    return noise_deviation(_energy(section, onward) - _energy(section, here))


def _energy(section: Section, stretch: Stretch) -> Floats:
    """Return an echo's energy in dB, which unlike its peak is the same between rows as on one."""
    level = stretch.around(section.level, section.rows(1)).astype(float)
    return decibels((10 ** (level / 10)).sum(axis=1))


def _gap(section: Section, stretch: Stretch, layers: _Pixels) -> Floats:
    (places, rows), own = layers, section.depth[stretch.rows]
    count, deepest = np.bincount(places, minlength=len(own)), np.zeros(len(own))
    np.maximum.at(deepest, places, section.depth[rows])
    spacing = (deepest - _FIRN * own) / np.maximum(count, 1)
    ratio: Floats = np.divide(own - deepest, spacing, np.ones(len(own)), where=count > 1)
    return np.log2(ratio)


def _excess(section: Section, stretch: Stretch, layers: _Pixels) -> Floats:
    """Return the level over the layers after their loss, or the coldest ice's if they are few."""
    (places, rows), loss = layers, _LEAST_LOSS
    level = section.level[stretch.bins[places], rows] + section.spreading[rows]
    if np.median(np.bincount(places, minlength=len(stretch))) >= _FEWEST_LAYERS:
        loss = np.clip(-np.polyfit(section.depth[rows], level, 1)[0], 0, _MOST_LOSS)
    level += loss * section.depth[rows]
    own = stretch.of(section.level) + (section.spreading + loss * section.depth)[stretch.rows]
    brightest = np.full(len(stretch), _NO_ECHO)
    np.maximum.at(brightest, places, level - own[places])
    return -_usual(brightest)


def _explained(evidence: Evidence, stretch: Stretch, relative: Floats) -> Booleans:
    """Return a mask of the artefacts in a stretch's bins, and of its own fainter multiples.

    `relative` is the level of each pixel in those bins over that of the stretch, dB.
    """
    section, bins = evidence.section, stretch.bins
    optical = multiples_of(section.optical_of(stretch), section.height[bins], 2)
    near = section.near(bins, np.array(optical), _ECHO_CELLS)
    explained: Booleans = evidence.hidden[bins] | evidence.multiples[bins]
    explained[near] |= relative[near] < -5
    return explained


def _parent(evidence: Evidence, stretch: Stretch, roughness: Floats) -> Floats:
    """Return the prominence of the strongest echo of which a stretch could be a multiple, dB.

    It must run above the stretch for a long way, since among many layers one lies at any delay.
    """
    section, bins, cell = evidence.section, stretch.bins, evidence.section.optical_cell
    level, best = stretch.of(section.level), np.full(len(bins), _NO_ECHO)
    noise = max(section.speckle, _LEAST_SPECKLE)
    for optical in parents_of(section.optical_of(stretch), section.height[bins]):
        rows = section.row_at(bins, np.where(optical > _ECHO_CELLS * cell, optical, -1e9))
        leeway = 1.5 + 0.01 * np.median(rows) / section.cell
        parent = section.on_peaks(Stretch(bins, rows.clip(0)), leeway)
        strength = parent.of(section.level)
        close, wide = (section.greatest(section.level, parent, cells) for cells in (1.5, 4))
        found = (parent.of(evidence.contrast) > evidence.threshold) & (strength >= wide - 3)
        # Under thin ice it has no contrast beside the surface, and need only be a peak of its own.
        found |= (section.optical[parent.rows] < FAR * cell) & (strength >= close)
        found &= (rows >= 0) & (strength > level + 3)
        if found.sum() < min(len(bins) / 2, 3 * _REACH):
            continue  # Too few are found to show in the running quantile.
        # A mirror's multiple is a mirror too.
        found &= (roughness < 0.4) | (_fluctuation(section, parent) > 0.3 * noise)
        prominence = np.where(found, parent.of(evidence.prominence), _NO_ECHO)
        best = np.maximum(best, running_median(prominence, 3 * _REACH, share=0.3))
    return best


def _suspect(section: Section, stretch: Stretch, roughness: Floats, tail: Floats) -> Floats:
    """Return 1 where a mirror keeps its two-way time like a stripe, or dips like a folded layer."""
    bins, lag = stretch.bins, _FEWEST_BINS
    depth, distance = section.echo_depth(stretch), section.distance[bins]
    wander = np.std(section.optical_at(bins, depth) + section.height[bins]) / section.optical_cell
    if wander < _STILL and len(stretch) > 0.7 * len(section.level):
        return 1.0 * (roughness < 0.3)
    lesser, greater = sorted((section.speckle, _LEAST_SPECKLE))
    is_mirror = (roughness < 0.1) | (tail < _LEAST_TAIL) & (roughness * greater < _SHAKEN * lesser)
    # In a ground radar's small footprint, even rock may be a mirror.
    is_mirror &= section.height[bins] > 0
    rise, run = np.abs(depth[lag:] - depth[:-lag]), distance[lag:] - distance[:-lag]
    too_steep = (rise > _STEEPEST_WATER * run)[is_mirror[lag:] & is_mirror[:-lag]]
    return np.asarray(is_mirror & (too_steep.sum() > 0.15 * len(too_steep)), float)


def _is_point(level: Floats) -> bool:
    """Return whether three bins hold nearly all of a stretch's power."""
    power = np.sort(10 ** ((level - level.max()) / 10))
    return len(level) > 2 and bool(power[-3:].sum() > 0.9 * power.sum() and power[0] < 0.05)
