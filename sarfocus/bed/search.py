"""The bed's path through one section.

A pixel scores its contrast, and more if it is prominent. It loses if a reflector lies beneath it
that nothing explains, since no true echo comes from under the bed. Scores are in dB for each bin.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.bed.artefacts import steady_lines, surface_multiples
from sarfocus.bed.contrast import MIDDLE, contrast_of, prominence_of
from sarfocus.bed.diffractions import find_diffractions
from sarfocus.bed.layers import Evidence, Stretch
from sarfocus.bed.ridge import ABSENT, FORBIDDEN, best_path, support
from sarfocus.bed.section import Section
from sarfocus.bed.steering import Steering
from sarfocus.numerics import Booleans, Floats, Integers, runs

_THRESHOLDS = 3.0, 1.8  # the least contrast that counts: in dB, or in units of the speckle
_MOST_CONTRAST, _MOST_PROMINENCE, _PROMINENCE_WEIGHT = 8.0, 25.0, 0.25
_RESIDUE = -65.0  # what focusing leaves above and below a bright echo, where there is no noise
_NOTHING = -5.0  # the least that a pixel scores
_HIDDEN = -1.0  # where a multiple or a stripe could hide the bed
_OVERLYING = 9.5  # the loss for a reflector beneath
_SLOPE_COST, _END_COST = 0.9, 25.0  # for each range cell of rise or fall; to begin or break off
_REFLECTOR_COST, _REFLECTOR_SIDE, _REFLECTOR_TOTAL = 2.0, 30.0, 50.0
_LONGEST_FADE = 5  # bins with no echo, within one stretch
_LONGEST_BRIDGE = 12  # bins with no echo, that are picked all the same
_LEAST_STRETCH = 11.0
_DIM_MIRROR = 0.6  # the most confidence in a reflector that could as well be the deepest layer
_CROSSED = 0.6  # and in any pick in a bin that a hyperbola crosses
_MOST_ROUNDS = 8


class Route(NamedTuple):
    rows: Integers  # ABSENT where there is no bed
    confidence: Floats


class Search:
    """What does not depend on the guide is worked out once."""

    def __init__(
        self, section: Section, searched: Booleans, trusted: bool, diffracts: bool
    ) -> None:
        """Rows that are `searched` are `trusted` if the user chose them to hold the bed.

        An image `diffracts` if its points are still hyperbolas.
        """
        self.section, self.searched, self.trusted = section, searched, trusted
        threshold = max(_THRESHOLDS[0], _THRESHOLDS[1] * min(section.roughness, 5.0))
        contrast, prominence = contrast_of(section), prominence_of(section)
        beneath = np.maximum.accumulate(section.level[:, ::-1], axis=1)[:, ::-1]
        contrast[np.minimum(prominence, section.level - beneath) < _RESIDUE] = 0
        self.evidence = Evidence(section, contrast, prominence, threshold)
        self.multiples, outshone = surface_multiples(section, contrast)
        stripes, self.doubtful = steady_lines(section, contrast)
        self.hyperbolas = find_diffractions(section) if diffracts else np.zeros_like(stripes)
        self.hidden = outshone | stripes | self.hyperbolas

        excess = np.clip(contrast - np.float32(threshold), _NOTHING, None)
        bonus = np.minimum(self.evidence.prominence, 3 * excess).clip(0, _MOST_PROMINENCE)
        self.score = excess.clip(max=_MOST_CONTRAST) + _PROMINENCE_WEIGHT * bonus * ~self.multiples
        self.score[self.doubtful] *= 0.5
        plain = np.where(self.hidden | ~searched, np.float32(_NOTHING), excess.clip(max=4.5))
        total = support(plain, _REFLECTOR_COST / section.cell, _REFLECTOR_SIDE)
        self.reflectors = (total > _REFLECTOR_TOTAL) & (plain > 0) & ~self.multiples

    def run(self, steering: Steering) -> Route:
        """Take the best path, strike out the parts that are not the bed, and take it again."""
        section, evidence = self.section, self.evidence
        explained = np.zeros(self.score.shape, bool)
        drawn, seen = steering.reflectors(), steering.required()
        for _ in range(_MOST_ROUNDS):
            score = self._score(explained)
            steering.apply(score, drawn)
            rows, margin = best_path(
                score, FORBIDDEN * seen, _SLOPE_COST / section.cell, _END_COST, section.rows(2)
            )
            gained = np.where(rows == ABSENT, _NOTHING, self.score[np.arange(len(rows)), rows])
            has_echo = (gained > 0) & ~self.hidden[np.arange(len(rows)), rows]
            stretches = _stretches(section, rows, has_echo)
            free = [s for s in stretches if not drawn[s.bins, s.rows].any()]
            false = [s for s in free if evidence.is_point(s) or evidence.is_multiple(s)]
            layers = []
            standing = [stretch for stretch in stretches if stretch not in false]
            for upper in (stretch for stretch in standing if stretch in free):
                for lower in evidence.lies_under(upper, standing):
                    loser = evidence.loser(upper, lower)
                    if loser is upper:
                        layers.append(upper)
                    elif loser is lower and lower in free:
                        false.append(lower)
            before = np.count_nonzero(explained)
            for stretch in false:
                explained |= section.band(stretch.bins, stretch.rows, 2)
            if np.count_nonzero(explained) == before:
                break

        confidence, artefacts = _confidence(margin, gained), self.multiples | self.hyperbolas
        for stretch in stretches:
            seen[stretch.bins] |= stretch not in free or not (
                stretch in false + layers
                or stretch.of(self.score).sum() < _LEAST_STRETCH
                or (
                    not self.trusted and evidence.is_like_the_layers(stretch, explained | artefacts)
                )
            )
            if stretch in free and not self.trusted and evidence.is_dim_mirror(stretch):
                confidence[stretch.bins] *= _DIM_MIRROR
        crossed = self.hyperbolas.any(axis=1) & ~drawn.any(axis=1)  # others may have been missed
        confidence[crossed] = confidence[crossed].clip(max=_CROSSED)
        for start, stop in runs(~seen):
            short = start > 0 and stop < len(rows) and stop - start <= _LONGEST_BRIDGE
            faded = (gained[start:stop] <= 0).mean() >= 0.5 and (rows[start:stop] != ABSENT).all()
            seen[start:stop] = short and faded
        return Route(np.where(seen, rows, ABSENT), confidence)

    def _score(self, explained: Booleans) -> Floats:
        reflectors = self.reflectors & ~explained
        # A steady line beneath may be a stripe, so it counts only against what is unlike a bed.
        unlike_bed = self.doubtful | (self.evidence.prominence < 12)
        overlying = self._above(reflectors & ~self.doubtful) | self._above(reflectors) & unlike_bed
        score = np.maximum(self.score - np.float32(_OVERLYING) * overlying, np.float32(_NOTHING))
        score[self.hidden] = _HIDDEN
        score[explained] = _NOTHING
        score[:, ~self.searched] = FORBIDDEN
        return np.asarray(score)

    def _above(self, reflectors: Booleans) -> Booleans:
        count = reflectors.shape[1]
        deepest = (count - 1 - reflectors[:, ::-1].argmax(axis=1)) * reflectors.any(axis=1)
        return np.asarray(np.arange(count) < deepest[:, None] - self.section.rows(MIDDLE))


def _stretches(section: Section, rows: Integers, has_echo: Booleans) -> list[Stretch]:
    """The path, cut wherever it has no echo for some bins or is absent."""
    joined = has_echo.copy()
    for start, stop in runs(~has_echo):
        inside = start > 0 and stop < len(rows) and (rows[start:stop] != ABSENT).all()
        joined[start:stop] = inside and stop - start <= _LONGEST_FADE
    stretches = []
    for start, stop in runs(joined):
        bins = np.arange(start, stop)
        # A leap is a change of reflector, however good the echoes on either side.
        steps = np.abs(np.diff(rows[bins]))
        is_leap = steps > max(16, 8 * np.median(steps) if len(steps) else 0)
        leaps = np.flatnonzero(is_leap | section.gaps(bins)) + 1
        stretches += [Stretch(part, rows[part]) for part in np.split(bins, leaps)]
    return stretches


def _confidence(margin: Floats, gained: Floats) -> Floats:
    """High only where the echo is clear, and no other path comes close."""
    nearby = np.convolve(
        np.pad(gained.clip(max=_MOST_CONTRAST), 2, "edge"), [1, 2, 4, 2, 1], "valid"
    )
    clear = 1 / (1 + np.exp(-(nearby / 10 + 0.5) / 1.5))
    return np.asarray(0.99 * clear / (1 + np.exp(-np.clip(margin, -50, 50) / 2)))
