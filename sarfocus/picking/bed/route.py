"""The bed's path through one section: the likeliest of its candidates, or none."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, running_maximum, running_median, runs
from sarfocus.picking.artefacts import multiples_of
from sarfocus.picking.bed.contrast import FAR, MIDDLE
from sarfocus.picking.bed.evidence import NOTHING, Evidence, Stretch
from sarfocus.picking.bed.features import traits_of
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import ABSENT, FORBIDDEN, best_path

# JOINED bed.candidates
# The reflectors that could be the bed, peeled from the bottom of a section upwards.
#
# A pixel loses from its score if a reflector lies beneath it that has not been peeled off yet.

SLOPE_COST = 0.9  # for each range cell of rise or fall
_END_COST = 25.0  # to begin or break off
_OVERLYING = 9.5  # the loss for a reflector beneath
_LONGEST_FADE = 5  # bins with no echo, within one stretch
_LEAST_STRETCH = 11.0  # in all its bins together
_BRIGHTER = 20.0  # dB
_DYING = 3  # bins on either side, in which an echo may end
_LONGEST_SEQUEL = 64  # bins by which a stretch is lengthened
_MOST_ROUNDS = 6
_EDGE, _RISE = 10.0, 2.0  # an echo begins by rising these dB in these range cells
_FAINTER, _LONGEST_SLIP = 6.0, 5.0  # dB and range cells, from a peak in its tail to the bed


def peel(evidence: Evidence) -> Iterator[list[Stretch]]:
    """The stretches of the best path; then of the best path without those, and so on."""
    section, score = evidence.section, evidence.score
    taken = np.zeros(score.shape, bool)
    for _ in range(_MOST_ROUNDS):
        overlying = _above(section, evidence.reflectors & ~taken)
        left = np.maximum(score - np.float32(_OVERLYING) * overlying, np.float32(NOTHING))
        left[evidence.hidden] = score[evidence.hidden]
        left[taken] = NOTHING
        left[:, ~evidence.searched] = FORBIDDEN
        rows = best_path(left, np.zeros(len(left)), SLOPE_COST / section.cell, _END_COST, 0)[0]
        path = Stretch(np.arange(len(rows)), rows)
        has_echo = (rows != ABSENT) & (path.of(score) > 0) & ~taken[path.bins, rows]
        if not has_echo.any():
            return
        is_free = ~taken
        is_free[has_echo & (path.of(score) > _OVERLYING)] = False
        stretches = [
            _lengthened(evidence, each, is_free) for each in _stretches(evidence, path, has_echo)
        ]
        for stretch in stretches:
            taken |= section.band(stretch.bins, stretch.rows, 2)
        yield [stretch for stretch in stretches if stretch.of(score).sum() >= _LEAST_STRETCH]


def on_first_arrival(section: Section, stretch: Stretch, has_tail: Booleans) -> Stretch:
    """A rough bed's echo begins at the bed, though speckle may make its tail the brighter.

    The path moves up to a peak that is nearly as bright, and has clear ice just above it.
    """
    reach, rise = section.rows(_LONGEST_SLIP), section.rows(_RISE)
    rows = stretch.rows[:, None] - np.arange(-1, reach + rise + 1)
    pixels = stretch.bins[:, None], rows.clip(0, len(section.depth) - 1)
    upwards = section.level[pixels] - stretch.of(section.level)[:, None]
    below, level, above, clear = (upwards[:, lag : lag + reach] for lag in (0, 1, 2, 1 + rise))
    is_first = (level >= np.maximum(below, above)) & (level > np.maximum(clear + _EDGE, -_FAINTER))
    is_first &= np.minimum.accumulate(level, axis=1) > -_EDGE  # or it is another echo
    slip = (np.arange(reach) * is_first).max(axis=1)
    return Stretch(stretch.bins, stretch.rows - slip * has_tail)


def _above(section: Section, reflectors: Booleans) -> Booleans:
    count = reflectors.shape[1]
    deepest = (count - 1 - reflectors[:, ::-1].argmax(axis=1)) * reflectors.any(axis=1)
    return np.asarray(np.arange(count) < deepest[:, None] - section.rows(MIDDLE))


def _lengthened(evidence: Evidence, stretch: Stretch, is_free: Booleans) -> Stretch:
    """The path leaves a reflector some bins before its end, if a layer is there to take over."""
    before, after = (
        _sequel(evidence, stretch.bins[end], stretch.rows[end], step, is_free)
        for end, step in ((0, -1), (-1, 1))
    )
    parts = before[::-1], stretch, after
    return Stretch(np.concatenate([p.bins for p in parts]), np.concatenate([p.rows for p in parts]))


def _sequel(evidence: Evidence, start: int, row: int, step: int, is_free: Booleans) -> Stretch:
    """A few bins; or as long as a prominent echo lasts, where no path has one in hand."""
    onward = evidence.follow(start, row, step, _LONGEST_SEQUEL)
    onward = evidence.on_peaks(onward.bins, onward.rows)
    level = onward.of(evidence.section.level)
    is_alike = (np.abs(level - level[0]) < _BRIGHTER) & onward.of(is_free)
    seen = np.append(0, np.flatnonzero(is_alike & (onward.of(evidence.score) > _OVERLYING)))
    last = seen[np.append(np.diff(seen) > _LONGEST_FADE + 1, True).argmax()]
    if last > _LONGEST_FADE:
        return onward[1 : last + 1]
    return evidence.follow(start, row, step, _LONGEST_FADE + 1)[1:]


def _stretches(evidence: Evidence, path: Stretch, has_echo: Booleans) -> list[Stretch]:
    """The path, cut wherever it has no echo for some bins or is absent."""
    section, rows, joined = evidence.section, path.rows, has_echo.copy()
    for start, stop in runs(~has_echo):
        inside = (start > 0 and stop < len(rows)) or path[start:stop].of(evidence.hidden).all()
        is_fade = inside and (rows[start:stop] != ABSENT).all()
        joined[start:stop] = is_fade and stop - start <= _LONGEST_FADE
    stretches = []
    for start, stop in runs(joined):
        bins = np.arange(start, stop)
        leaps = np.flatnonzero(_leaps(section, path[start:stop]) | section.gaps(bins)) + 1
        stretches += [Stretch(part, rows[part]) for part in np.split(bins, leaps)]
    return stretches


def _leaps(section: Section, path: Stretch) -> Booleans:
    """Where it changes reflector: by a long step, or by leaving a brighter echo that goes on."""
    steps, level = np.abs(np.diff(path.rows)), path.of(section.level)
    is_long = steps > max(16, 8 * np.median(steps) if len(steps) else 0)
    onward = section.level[path.bins[1:], path.rows[:-1]] - level[1:]
    backward = section.level[path.bins[:-1], path.rows[1:]] - level[:-1]
    leaves = (steps > section.rows(MIDDLE)) & (np.maximum(onward, backward) > _BRIGHTER)
    # Where an echo dies out, the path steps to whatever faint line is near.
    wider = np.pad(level, _DYING, "edge")
    change = np.abs(wider[2 * _DYING + 1 :] - wider[: -2 * _DYING - 1])
    leaves |= (steps > section.rows(3)) & (change > 1.5 * _BRIGHTER)
    return np.asarray(is_long | leaves)


# JOINED bed.odds
# From a reflector's traits to the logarithm of the odds that a pick on it is right.
#
# Each trait counts for nothing at one value and in full at another. The weights are those of a
# logistic regression, rounded; docs/explanation/trust.md says on what.

MOST_SUPPORT = 7.0  # so that no echo is too like a bed to be doubted


class Term(NamedTuple):
    trait: str
    none: float
    full: float
    weight: float


class Scale(NamedTuple):
    start: float
    terms: tuple[Term, ...]

    def shares(self, traits: Mapping[str, Floats]) -> Floats:
        """How far each term counts, as bin × term."""
        ramps = [(traits[name] - none) / (full - none) for name, none, full, _ in self.terms]
        return np.column_stack(ramps).clip(0, 1)

    def odds(self, traits: Mapping[str, Floats]) -> Floats:
        weights, shares = np.array([term.weight for term in self.terms]), self.shares(traits)
        support = np.minimum(self.start + shares @ weights.clip(min=0), MOST_SUPPORT)
        return np.asarray(support + shares @ weights.clip(max=0))


# That the reflector is the bed.
IDENTITY = Scale(
    -18.8,
    (
        Term("flank", 1, 4, -10.0),
        Term("prominence", -10, 25, 9.8),
        Term("length", 1, 3.5, 3.0),
        Term("excess", 5, 25, 4.5),
        Term("roughness", 0.1, 0.7, 4.4),
        Term("gap", 0, 2, 2.0),
        Term("speckle", 0.4, 1.6, 10.0),
        Term("tail", 0, 8, 3.4),
        Term("room", 2, 5, 5.4),
        Term("beneath", -30, 0, -4.0),
        Term("outshone", -5, 10, -3.0),
        Term("crowd", 0.7, 4, -4.2),
        Term("parent", -7, 15, -9.1),
        Term("on_multiple", 0, 1, -3.0),
        Term("point", 0, 1, -11.0),
    ),
)

# That a pick on the bed lies within two range cells of it.
POSITION = Scale(
    6.5,
    (
        Term("echo", 3, -2, -8.0),
        Term("rival_above", -6, 3, -4.5),
        Term("rival_beneath", -4, 6, -1.5),
        Term("step", 1, 4, -4.5),
    ),
)


# JOINED bed.route

_SETTLED = 3.0  # odds at which little could be gained by peeling on
_LEAST_ODDS = -3.5  # of a pick that is worth showing
_BORROWED = 3.0  # the most that a reflector's weaker parts gain from the rest
_UNDERLAIN = 3.0  # taken from one that lies over another likely one
_ECHOED = 8.0  # taken from one that is another's multiple
_GAINED = 6.0  # dB by which a multiple may outshine it, under a gain that rises with time
_CLEARLY = 10.0  # dB under it, at which even a short run is a multiple
_UNSURE = 0.7  # the most for one that is likely, but cannot be confident
_TRUSTED = 3.0  # added within depths that the user chose
_RUNS_OVER = 8.0  # taken from a reflector that goes on over a likelier one
_CONTINUES = 7.0  # added to one that carries on from a likelier one, though never to confidence
_TAIL = 6.0  # dB, of the scatter beneath a reflector over the ice above
_OVERLAP, _LOOK_AHEAD = 8, 48  # bins
_GLIMPSE = 16  # bins, in fewer of which a layer can look like a bed by chance
_LONGEST_BRIDGE = 12  # bins with no echo, that are picked all the same


class Candidate(NamedTuple):
    stretch: Stretch
    odds: Floats  # their logarithm, in each of its bins


class Route(NamedTuple):
    rows: Integers  # ABSENT where there is no bed
    belief: Floats  # the chance that the reflector there is the bed


def find_route(evidence: Evidence, trusted: bool) -> Route:
    """The rows that are searched are `trusted` if the user chose them to hold the bed."""
    section, count = evidence.section, len(evidence.contrast)
    rows, best, rivals = np.full(count, ABSENT), np.full(count, -np.inf), np.zeros(count)
    candidates = _deeper_first(section, _first_arrivals_first(section, candidates_in(evidence)))
    for stretch, odds in sorted(candidates, key=lambda each: -each.odds.mean()):
        runs_over = _runs_over(evidence, stretch, np.where(best > 1, rows, ABSENT))
        odds = odds + _TRUSTED * trusted - _RUNS_OVER * runs_over
        if runs_over < 0.1 and _continues(evidence, stretch, np.where(best > 1, rows, ABSENT)):
            odds = np.maximum(odds, np.minimum(odds + _CONTINUES, _UNSURE))
        bins = stretch.bins
        # Two that lie this close are one echo, and no rivals. Its brightest part is the bed.
        is_same = (rows[bins] != ABSENT) & (
            np.abs(rows[bins] - stretch.rows) <= section.rows(MIDDLE)
        )
        is_brighter = stretch.of(section.level) > section.level[bins, rows[bins]]
        wins = np.where(is_same, is_brighter & (odds > _LEAST_ODDS), odds > best[bins])
        rivals[bins] += np.exp(np.minimum(odds, best[bins])) * ~is_same
        rows[bins[wins]], best[bins] = stretch.rows[wins], np.maximum(odds, best[bins])
    if not trusted:
        rows[best < _LEAST_ODDS] = ABSENT
    return _bridged(evidence, Route(rows, np.exp(best) / (1 + np.exp(best) + rivals)))


def candidates_in(evidence: Evidence) -> list[Candidate]:
    """Up to one round past that which settles most of the section."""
    found, settled = [], np.zeros(len(evidence.contrast), bool)
    suspect = np.zeros(evidence.contrast.shape, bool)
    for stretches in peel(evidence):
        was_settled = settled.mean() > 0.9
        for stretch in stretches:
            stretch = evidence.on_peaks(stretch.bins, stretch.rows)
            traits = traits_of(evidence, stretch)
            odds = IDENTITY.odds(traits._asdict())
            odds = running_median(odds, 2 * _LOOK_AHEAD).clip(odds, odds + _BORROWED)
            settled[stretch.bins] |= odds > _SETTLED
            # A part of a suspect reflector may turn up again, too short to show what it is.
            doubted = stretch[traits.suspect > 0]
            suspect |= evidence.section.band(doubted.bins, doubted.rows, MIDDLE)
            odds = np.where(stretch.of(suspect), odds.clip(max=_UNSURE), odds)
            stretch = on_first_arrival(evidence.section, stretch, traits.tail > _TAIL)
            found.append(Candidate(stretch, odds))
        if was_settled:
            break
    return _doubting_glimpses(evidence.section, found)


def _doubting_glimpses(section: Section, candidates: list[Candidate]) -> list[Candidate]:
    """A short stretch is no surer than a long one that it is part of, and alone is never sure."""
    shortest = min(_GLIMPSE, len(section.level) / 2)
    vouched = np.full(section.level.shape, _UNSURE, np.float32)
    for stretch, odds in candidates:
        if len(stretch) >= shortest:
            pixels = stretch.bins, stretch.rows
            vouched[pixels] = np.maximum(vouched[pixels], odds)
    return [
        Candidate(own, odds.clip(max=section.around(vouched, own.bins, own.rows, 1).max()))
        if len(own) < shortest
        else Candidate(own, odds)
        for own, odds in candidates
    ]


def _first_arrivals_first(section: Section, candidates: list[Candidate]) -> list[Candidate]:
    """One that runs where a likely one's multiple would is that multiple, unless much brighter."""
    brightest = np.full(section.level.shape, -np.inf, np.float32)
    for stretch, odds in candidates:
        is_possible = odds > _LEAST_ODDS
        parent, doubt = stretch[is_possible], _CLEARLY * (odds[is_possible] <= 0)
        level = np.full((len(brightest), 1), -np.inf, np.float32)
        # One that is merely possible must be clearly the brighter.
        level[parent.bins, 0] = parent.of(section.level) - doubt
        path = section.optical_at(parent.bins, section.depth[parent.rows])
        for optical in multiples_of(path, section.height[parent.bins]):
            band = section.band(
                parent.bins, section.row_at(parent.bins, np.nan_to_num(optical, nan=-1e9)), MIDDLE
            )
            np.maximum(brightest, level, out=brightest, where=band)
    judged = []
    for own, odds in candidates:
        echo = own.of(section.level)
        fainter = own.of(brightest) - echo
        # A path can also slide down a bed's tail onto its multiple, for only part of its length.
        # It dims as it does, whereas a bed that merely crosses that depth keeps its level.
        has_slid = (fainter > _CLEARLY) & (echo < np.percentile(echo, 90) - _GAINED)
        is_multiple = running_median(1.0 * has_slid, _OVERLAP // 2) > 0
        is_multiple |= np.mean(fainter > -_GAINED) > 0.6
        judged.append(Candidate(own, odds - _ECHOED * is_multiple))
    return judged


def _deeper_first(section: Section, candidates: list[Candidate]) -> list[Candidate]:
    """Of two that could each be the bed, the upper is the less likely, and is never sure.

    A band of debris, or the top of temperate ice, can be rougher and brighter than the bed.
    """
    likely, possible = np.full((2, len(section.level)), ABSENT)
    for stretch, odds in candidates:
        is_possible = np.maximum(odds, np.median(odds)) > _LEAST_ODDS
        is_possible &= len(stretch) >= 2 * _GLIMPSE
        for deepest, where in ((likely, odds > 0), (possible, is_possible)):
            np.maximum.at(deepest, stretch.bins[where], stretch.rows[where])
    judged = []
    for own, odds in candidates:
        clear = own.rows + section.rows(2 * FAR)
        odds = odds - _UNDERLAIN * (likely[own.bins] > clear)
        is_contested = running_maximum(possible[own.bins][None] > clear, _OVERLAP)[0]
        judged.append(Candidate(own, np.where(is_contested, odds.clip(max=_UNSURE), odds)))
    return judged


def _runs_over(evidence: Evidence, stretch: Stretch, bed: Integers) -> float:
    """From 0 to 1, as it proves to be a layer by lying, or going on, over the bed found so far."""
    section, parts = evidence.section, [stretch]
    if (bed == ABSENT).all() or (bed[stretch.bins] != ABSENT).all():
        return 0.0  # there is nothing to compare it with, or nowhere for it to be picked
    for end, step in ((0, -1), (-1, 1)):
        onward = evidence.follow(stretch.bins[end], stretch.rows[end], step, _LOOK_AHEAD)
        inside = stretch.of(section.level)[::-step][:_LOOK_AHEAD]
        if np.median(onward.of(section.level)) > np.median(inside) - 10:  # or it is another
            parts.append(onward[1:])
    over = sum(np.count_nonzero(bed[part.bins] > part.rows + section.rows(3)) for part in parts)
    return float(min(over / np.clip(0.15 * len(stretch), _OVERLAP, _LOOK_AHEAD), 1) ** 2)


def _continues(evidence: Evidence, stretch: Stretch, bed: Integers) -> bool:
    """Whether it begins or ends where the bed found so far leaves off, as rock does at a lake."""
    if (bed[stretch.bins] != ABSENT).mean() > 0.5:
        return False
    for end in (0, -1):
        near = bed[max(stretch.bins[end] - _OVERLAP, 0) : stretch.bins[end] + _OVERLAP + 1]
        if np.any(np.abs(near[near != ABSENT] - stretch.rows[end]) <= evidence.section.rows(2)):
            return True
    return False


def _bridged(evidence: Evidence, route: Route) -> Route:
    """A short fade is crossed in a straight line, unless that would be a leap."""
    rows, belief = route
    section = evidence.section
    for start, stop in runs(rows == ABSENT):
        if start == 0 or stop == len(rows) or stop - start > _LONGEST_BRIDGE:
            continue
        ends = np.array([start - 1, stop])
        is_leap = np.ptp(rows[ends]) > section.rows(2 + stop - start)
        if not is_leap and not section.gaps(np.arange(start - 1, stop + 1)).any():
            rows[start:stop] = np.rint(np.interp(np.arange(start, stop), ends, rows[ends]))
            belief[start:stop] = belief[ends].min()
    return route
