"""The bed's path through one section: the likeliest of its candidates, or none."""

from typing import NamedTuple

import numpy as np

from sarfocus.bed.artefacts import multiples_of
from sarfocus.bed.candidates import on_first_arrival, peel
from sarfocus.bed.contrast import FAR, MIDDLE
from sarfocus.bed.evidence import Evidence, Stretch
from sarfocus.bed.odds import IDENTITY
from sarfocus.bed.ridge import ABSENT
from sarfocus.bed.section import Section
from sarfocus.bed.traits import traits_of
from sarfocus.numerics import Floats, Integers, running_maximum, running_median, runs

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
