"""Join the horizons of a survey's lines into layers, and give each layer one name and one age."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.numerics import Booleans, Floats, Integers
from sarfocus.numerics.crossings import Crossings
from sarfocus.survey.cores import Chronology, Core
from sarfocus.survey.horizons import Label, Traced
from sarfocus.survey.matching import Network, pair_horizons
from sarfocus.wording import count_of, listed

MATCHED, AMBIGUOUS, UNCLOSED = "matched", "ambiguous", "does not close"

_FINEST = 1e-3  # of the depth, within which lines cannot agree however wide their band
_UNEVEN = 0.1  # of the gap to a neighbour, by which a layer may thin otherwise than that one
_DISAGREE = 2.0  # times their joint uncertainty, by which two cores' ages contradict each other


class CoreSite(NamedTuple):
    core: Core
    chronology: Chronology
    away: Floats  # from each line, m


class Misties(NamedTuple):
    """A row for each pair of horizons that are, or might be, one layer at a crossing."""

    crossing: Integers
    pieces: Integers  # two to a row
    depths: Floats  # likewise, m
    status: list[str]

    def are(self, status: str) -> Booleans:
        return np.array([each == status for each in self.status], bool)


class _Column(NamedTuple):
    """What one line holds at a crossing."""

    pieces: Integers
    depth: Floats  # m
    is_heard: Booleans  # and not only bridged
    bed: float  # m


class Stratigraphy:
    """The layers of some lines. Pieces are numbered through the survey, line by line.

    Each line's depths are at its crossings, in order; then nearest to each core; then anywhere.
    """

    def __init__(
        self,
        names: Sequence[str],
        lines: Sequence[Traced],
        crossings: Crossings,
        cores: Sequence[CoreSite],
        last_number: int,
    ) -> None:
        """`last_number` is the highest that an earlier run has put in a name."""
        self.lines, self.pieces = lines, [piece for line in lines for piece in line.pieces]
        self.first = np.cumsum([0, *(len(line.pieces) for line in lines)])
        self.line = np.repeat(np.arange(len(lines)), np.diff(self.first))
        self.line_names, self.crossings = names, crossings
        self.network, self.layer, self.misties = self._match()
        self.count = int(self.layer.max(initial=-1)) + 1
        self.names, self.numbers = self._name(last_number)
        self.ages = self._date(cores) if cores else None

    def labels(self, line: int) -> list[Label]:
        """Return the label of each of a line's pieces."""
        return [
            Label(
                self.names[piece],
                None if self.ages is None else tuple(self.ages[self.layer[piece]].tolist()),
            )
            for piece in range(self.first[line], self.first[line + 1])
        ]

    def describe(self) -> list[str]:
        statuses, shared = Counter(self.misties.status), np.count_nonzero(self._line_counts() > 1)
        words = f"Layers: {shared:,} of {self.count:,} are on more than one line."
        if statuses[MATCHED]:
            misties = np.diff(self.misties.depths[self.misties.are(MATCHED)])
            words += (
                f" They meet {count_of(statuses[MATCHED], 'time')}, with misties of "
                f"{np.sqrt(np.mean(misties**2)):.1f} m rms."
            )
        if refused := [f"{statuses[k]:,} {k}" for k in (AMBIGUOUS, UNCLOSED) if statuses[k]]:
            words += f" Matches that are not made: {', '.join(refused).replace('does', 'do')}."
        if self.ages is None or not len(dated := self.ages[np.isfinite(self.ages[:, 0]), 0]):
            return [words] if self.ages is None else [words, "Ages: no layer is dated."]
        span = f"{dated.min():,.0f} to {dated.max():,.0f} years"
        return [words, f"Ages: {span}, for {count_of(len(dated), 'layer')}."]

    # Matching

    def _match(self) -> tuple[Network, Integers, Misties]:
        seen, rows = [np.zeros((0, 3))], [np.zeros((0, 6))]
        ends = zip(self.crossings.lines, self.crossings.ranks, strict=True)
        for number, (lines, ranks) in enumerate(ends):
            ours, theirs = map(self._at, lines, ranks)
            finest = _FINEST * np.append(ours.depth, theirs.depth).max(initial=0)
            cell = max(finest, *(self.lines[line].cell for line in lines))
            beds = ours.bed / cell, theirs.bed / cell
            paired, is_sure, places = pair_horizons(ours.depth / cell, theirs.depth / cell, beds)
            for own, place in zip((ours, theirs), places, strict=True):
                seen.append(np.column_stack([number + 0 * place, own.pieces, place])[own.is_heard])
            a, b = paired.T
            row = ours.pieces[a], theirs.pieces[b], is_sure, ours.depth[a], theirs.depth[b]
            rows.append(np.column_stack([number + 0 * a, *row])[np.argsort(ours.depth[a])])
        spans = np.reshape([(piece.start, piece.stop) for piece in self.pieces], (-1, 2))
        network = Network(np.column_stack([self.line, spans]).astype(int), np.concatenate(seen))
        found = np.concatenate(rows)
        crossing, pairs, is_tie = (
            found[:, 0].astype(int),
            found[:, 1:3].astype(int),
            found[:, 3] > 0,
        )
        layer = network.layers(pairs[is_tie])
        # An ambiguous pair may be matched by way of other crossings.
        kind = np.where(layer[pairs[:, 0]] == layer[pairs[:, 1]], 0, 1 + is_tie)
        status = [(MATCHED, AMBIGUOUS, UNCLOSED)[each] for each in kind]
        return network, layer, Misties(crossing, pairs, found[:, 4:], status)

    def _at(self, line: int, place: int) -> _Column:
        traced = self.lines[line]
        own = np.flatnonzero(np.isfinite(traced.depth[:, place]))
        is_heard = np.isfinite(traced.uncertainty[own, place])
        return _Column(
            self.first[line] + own, traced.depth[own, place], is_heard, traced.bed[place]
        )

    def _line_counts(self) -> Integers:
        """Return the number of lines that hold each layer."""
        held = np.unique(np.column_stack([self.layer, self.line]), axis=0)
        return np.bincount(held[:, 0], minlength=self.count)

    # Naming

    def _name(self, last_number: int) -> tuple[list[str], list[str]]:
        """Return each piece's name, and its layer's number, which lasts while a guide names it."""
        guided, names = self._guided_names(), dict[int, str]()
        taken = {piece.label.name.casefold() for piece in self.pieces if piece.is_guided}
        claims = Counter(
            (number, layer)
            for piece, layer in zip(self.pieces, self.layer.tolist(), strict=True)
            for number in piece.earlier
        )
        for (number, layer), _ in sorted(claims.items(), key=lambda claim: (-claim[1], claim[0])):
            if layer not in names and f"h{number}" not in taken:
                names[layer] = f"H{number}"
                taken.add(f"h{number}")
        spare = (f"H{n}" for n in itertools.count(last_number + 1) if f"h{n}" not in taken)
        is_shared, level = self._line_counts() > 1, self._levels()

        def place(number: int) -> tuple[float, ...]:
            """Put the layers that lines share first, from the top, and then each line's own."""
            layer = self.layer[number]
            own = 1, self.line[number], self.pieces[number].row
            return (0, level[layer]) if is_shared[layer] else own

        for number in sorted(range(len(self.pieces)), key=place):
            layer = self.layer[number]
            if not (layer in names or layer in guided or self.pieces[number].is_guided):
                names[layer] = next(spare)
        numbers = [names.get(layer, "") for layer in self.layer]
        return [
            piece.label.name if piece.is_guided else guided.get(layer, number)
            for piece, layer, number in zip(self.pieces, self.layer, numbers, strict=True)
        ], numbers

    def _guided_names(self) -> dict[int, str]:
        """Return the layers that guides name. A name that is contradicted goes no farther."""
        given: dict[int, dict[str, str]] = defaultdict(dict)  # each name with a line that gives it
        for number, piece in enumerate(self.pieces):
            if piece.is_guided:
                given[self.layer[number]][piece.label.name] = self.line_names[self.line[number]]
        for own in given.values():
            if len(own) > 1:
                where = listed([f"{name!r} on {line}" for name, line in own.items()])
                warn(f"one layer is named {where}, so no name reaches other lines; keep one")
        names = {layer: next(iter(own)) for layer, own in given.items() if len(own) == 1}
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names.values()))}
        named = np.array([numbers.get(names.get(each, ""), -1) for each in self.layer], int)
        for name in dict.fromkeys(names[self.layer[a]] for a, _ in self.network.clashes(named)):
            lines = [given[layer][name] for layer in names if names[layer] == name]
            if len(lines) > 1:
                warn(
                    f"the guides of {listed(lines)} give the name {name!r} to different layers, so "
                    "it reaches no other line; mend one"
                )
                names = {layer: each for layer, each in names.items() if each != name}
        return names

    def _levels(self) -> Floats:
        """Return a depth for each layer that keeps their order, though the thickness varies."""
        level = np.zeros(self.count)
        for _ in range(5):
            total, count = np.zeros((2, self.count))
            for line, own in zip(self.lines, np.split(self.layer, self.first[1:]), strict=False):
                is_seen = line.depth > 0
                depth = np.log(np.where(is_seen, line.depth, 1))
                local = (depth - level[own, None] * is_seen).sum(axis=0) / is_seen.sum(axis=0).clip(
                    1
                )
                np.add.at(total, own, (depth - local * is_seen).sum(axis=1))
                np.add.at(count, own, is_seen.sum(axis=1))
            level = total / count.clip(1)
        return level

    # Dating

    def _date(self, cores: Sequence[CoreSite]) -> Floats:
        """Return each layer's age and uncertainty in years, or NaN if it is in doubt."""
        found = np.array([self._at_core(number, site) for number, site in enumerate(cores)])
        age, error = found[:, 0], found[:, 1]  # core × layer
        best = np.nan_to_num(error, nan=np.inf).argmin(axis=0), np.arange(self.count)
        apart = np.nan_to_num(np.abs(age - age[best]))
        ages = np.column_stack([age[best], np.maximum(error[best], apart.max(axis=0))])
        for (one, first), (other, second) in itertools.combinations(enumerate(cores), 2):
            both = np.flatnonzero(np.isfinite(age[one] + age[other]))
            both = both[np.argsort(age[one, both])]
            allowed = _DISAGREE * np.hypot(error[one, both], error[other, both])
            if not (differs := np.abs(age[one, both] - age[other, both]) > allowed).any():
                continue
            named = [
                f"{self._name_of(layer)} ({age[one, layer]:,.0f} and {age[other, layer]:,.0f})"
                for layer in both[differs].tolist()
            ]
            warn(
                f"cores {first.core.name} and {second.core.name} disagree on the age in years of "
                f"{listed(named)}; those layers, and any among them, are left undated"
            )
            ages[both[differs]] = np.nan
            for own, rival in (one, second), (other, first):
                youngest, oldest = rival.chronology.age[[0, -1]]
                is_near = np.interp(age[own], np.sort(age[own, both]), differs) > 0
                ages[is_near & (youngest <= age[own]) & (age[own] <= oldest)] = np.nan
        if (overturned := self._overturned(ages[:, 0])).any():
            names = listed([self._name_of(int(layer)) for layer in np.flatnonzero(overturned)])
            warn(f"the ages of {names} overturn, with the older above; left undated")
            ages[overturned] = np.nan
        return np.asarray(ages.round(1))

    def _at_core(self, number: int, site: CoreSite) -> Floats:
        """Return each layer's age and uncertainty as two rows, from its depth at a core."""
        core, (depth, error) = site.core, np.full((2, self.count), np.nan)
        slope = np.zeros(self.count)  # The line does not show how a layer slopes towards the core.
        np.maximum.at(slope, self.layer, [piece.slope for piece in self.pieces])
        places = np.bincount(self.crossings.lines.ravel(), minlength=len(self.lines)) + number
        lines, is_met = self.line[self.misties.pieces], self.misties.are(MATCHED)
        near = np.flatnonzero(site.away <= core.reach)
        for line in near[np.argsort(site.away[near], kind="stable")]:
            traced, own = self.lines[line], self.layer[self.first[line] : self.first[line + 1]]
            is_new = np.isfinite(traced.uncertainty[:, places[line]]) & np.isnan(depth[own])
            own, there = own[is_new], (is_new, places[line])
            depth[own] = traced.depth[there]
            # If the line disagrees with those that it crosses, it may be the one that is wrong.
            misties = np.diff(self.misties.depths[is_met & (lines == line).any(axis=1)])
            of_line = np.hypot(
                traced.uncertainty[there], np.sqrt(np.mean(misties**2)) if len(misties) else 0
            )
            error[own] = np.hypot(of_line, slope[own] * site.away[line])
            if len(own):
                depth, error = np.where(
                    np.isnan(depth), self._between(depth, error), [depth, error]
                )
        ages = site.chronology.date(depth, error)
        if len(near) and np.isnan(ages).all():
            top, bottom = site.chronology.depth[[0, -1]]
            warn(
                f"core {core.name} dates nothing: no horizon by it is {top:g} to {bottom:g} m deep"
            )
        return ages

    def _between(self, depth: Floats, error: Floats) -> Floats:
        """Return the depths and errors at a core of matched layers that are not seen beside it.

        Each keeps its place between two layers whose `depth` is known there. How much that place
        varies over the survey is its error.
        """
        sums = np.zeros((4, self.count))
        for line, own in zip(self.lines, np.split(self.layer, self.first[1:]), strict=False):
            for local in line.depth.T:
                known = np.flatnonzero(np.isfinite(local + depth[own]))
                other = np.flatnonzero(np.isfinite(local) & np.isnan(depth[own]))
                if len(known) and len(other):
                    known = known[np.argsort(local[known])]
                    found, base = (
                        np.interp(local[other], local[known], each[own[known]], np.nan, np.nan)
                        for each in (depth, error)
                    )
                    gap = np.abs(local[other, None] - local[known]).min(axis=1)
                    terms = [found * 0 + 1, found, found**2, base**2 + (_UNEVEN * gap) ** 2]
                    sums[:, own[other]] += np.nan_to_num(terms)
        is_found = (sums[0] > 0) & (self._line_counts() > 1)
        mean, square, variance = sums[1:] / np.where(is_found, sums[0], np.nan)
        return np.array([mean, np.sqrt(variance + 4 * np.abs(square - mean**2))])

    def _overturned(self, age: Floats) -> Booleans:
        """Return a mask of the layers that lie over a younger one, or under an older one."""
        found = np.zeros(self.count, bool)
        for line, own in zip(self.lines, np.split(self.layer, self.first[1:]), strict=False):
            order = np.argsort(line.depth, axis=0)
            downward = np.take_along_axis(age[own, None] + 0 * line.depth, order, axis=0)
            oldest_above = np.fmax.accumulate(downward, axis=0)
            youngest_below = np.fmin.accumulate(downward[::-1], axis=0)[::-1]
            found[own[order][(downward < oldest_above) | (downward > youngest_below)]] = True
        return found

    def _name_of(self, layer: int) -> str:
        return self.names[int(np.argmax(self.layer == layer))]
