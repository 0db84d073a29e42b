"""Join the horizons of a survey's lines into layers, and give each layer one name."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.numerics import Booleans, Floats, Integers, Samples
from sarfocus.numerics.crossings import Crossings
from sarfocus.survey.horizons import Traced
from sarfocus.survey.matching import Network, pair_horizons
from sarfocus.wording import count_of, listed

MATCHED, AMBIGUOUS, UNCLOSED = "matched", "ambiguous", "does not close"

_FINEST = 1e-3  # of the depth, within which lines cannot agree however wide their band


class Misties(NamedTuple):
    """A row for each pair of horizons that are, or might be, one layer at a crossing."""

    crossing: Integers
    pieces: Integers  # two to a row
    depths: Floats  # likewise, m
    status: Samples  # of str


class _Column(NamedTuple):
    """What one line holds at a crossing."""

    pieces: Integers
    depth: Floats  # m
    is_heard: Booleans  # and not only bridged
    bed: float  # m


class Stratigraphy:
    """The layers of some lines. Pieces are numbered through the survey, line by line.

    Each line's depths are given first at its crossings, in order, and then at any other places.
    `layer`, `names` and `numbers` have a value for each piece.
    """

    def __init__(
        self, names: Sequence[str], lines: Sequence[Traced], crossings: Crossings, last_number: int
    ) -> None:
        """`last_number` is the highest that an earlier run has given to a layer."""
        self.lines, self.pieces = lines, [piece for line in lines for piece in line.pieces]
        self.first = np.cumsum([0, *(len(line.pieces) for line in lines)])
        self.line = np.repeat(np.arange(len(lines)), np.diff(self.first))
        self.line_names, self.crossings = names, crossings
        network, rows = self._pair()
        pairs, is_tie = rows[:, 1:3].astype(int), rows[:, 3] > 0
        self.layer, guided = self._with_guides(network, network.layers(pairs[is_tie]))
        self.count = int(self.layer.max(initial=-1)) + 1
        # An ambiguous pair may be matched by way of other crossings, or by a guide.
        kind = np.where(self.layer[pairs[:, 0]] == self.layer[pairs[:, 1]], 0, 1 + is_tie)
        status = np.array([MATCHED, AMBIGUOUS, UNCLOSED], object)[kind]
        self.misties = Misties(rows[:, 0].astype(int), pairs, rows[:, 4:], status)
        held = np.unique(np.column_stack([self.layer, self.line]), axis=0)
        self.is_shared = np.bincount(held[:, 0], minlength=self.count) > 1  # by several lines
        self.names, self.numbers = self._name(guided, last_number)

    def of_line(self, line: int) -> slice:
        """Return the numbers of one line's pieces."""
        return slice(self.first[line], self.first[line + 1])

    def by_line(self) -> Iterator[tuple[Traced, Integers]]:
        """Yield each line, with the layer of each of its pieces."""
        return ((line, self.layer[self.of_line(n)]) for n, line in enumerate(self.lines))

    def describe(self) -> str:
        words = f"Layers: {self.is_shared.sum():,} of {self.count:,} are on more than one line."
        if len(misties := np.diff(self.misties.depths[self.misties.status == MATCHED])):
            words += (
                f" They meet {count_of(len(misties), 'time')}, with misties of "
                f"{np.sqrt(np.mean(misties**2)):.1f} m rms."
            )
        statuses, reasons = (
            Counter(self.misties.status),
            {AMBIGUOUS: "ambiguous", UNCLOSED: "do not close"},
        )
        if refused := [f"{statuses[key]:,} {why}" for key, why in reasons.items() if statuses[key]]:
            words += f" Matches that are not made: {', '.join(refused)}."
        return words

    def _pair(self) -> tuple[Network, Floats]:
        """Return the network, and rows of a crossing, two pieces, any tie, and two depths."""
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
        return network, np.concatenate(rows)

    def _at(self, line: int, place: int) -> _Column:
        traced = self.lines[line]
        own = np.flatnonzero(np.isfinite(traced.depth[:, place]))
        is_heard = np.isfinite(traced.uncertainty[own, place])
        return _Column(
            self.first[line] + own, traced.depth[own, place], is_heard, traced.bed[place]
        )

    def _name(self, guided: dict[int, str], last_number: int) -> tuple[list[str], list[str]]:
        """Return each piece's name, and its layer's number, which lasts while a guide names it."""
        names, level = dict[int, str](), self._levels()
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

        def place(number: int) -> tuple[float, ...]:
            """Put the layers that lines share first, from the top, and then each line's own."""
            layer = self.layer[number]
            own = 1, self.line[number], self.pieces[number].row
            return (0, level[layer]) if self.is_shared[layer] else own

        for number in sorted(range(len(self.pieces)), key=place):
            layer = self.layer[number]
            if not (layer in names or layer in guided or self.pieces[number].is_guided):
                names[layer] = next(spare)
        numbers = [names.get(layer, "") for layer in self.layer]
        return [
            piece.label.name if piece.is_guided else guided.get(layer, number)
            for piece, layer, number in zip(self.pieces, self.layer, numbers, strict=True)
        ], numbers

    def _with_guides(self, network: Network, layer: Integers) -> tuple[Integers, dict[int, str]]:
        """Return each piece's layer once those of one name are joined, and the layers' names.

        A name that the ties contradict goes no farther than its own line.
        """
        given: dict[int, dict[str, str]] = defaultdict(dict)  # each name with a line that gives it
        for number, piece in enumerate(self.pieces):
            if piece.is_guided:
                given[layer[number]][piece.label.name] = self.line_names[self.line[number]]
        parts = defaultdict(list)
        for number, own in given.items():
            if len(own) > 1:
                where = listed([f"{name!r} on {line}" for name, line in own.items()])
                warn(f"one layer is named {where}, so no name reaches other lines; keep one")
            else:
                parts[next(iter(own))].append(number)
        joined, names = layer.copy(), {}
        for name, numbers in parts.items():
            is_named = np.isin(layer, numbers)
            if len(numbers) > 1 and len(network.clashes(is_named - 1)):
                warn(
                    f"the guides of {listed([given[each][name] for each in numbers])} give the "
                    f"name {name!r} to different layers, so it reaches no other line; mend one"
                )
            else:
                joined[is_named], names[numbers[0]] = numbers[0], name
        kept, joined = np.unique(joined, return_inverse=True)
        return joined, {int(np.searchsorted(kept, each)): name for each, name in names.items()}

    def _levels(self) -> Floats:
        """Return a depth for each layer that keeps their order, though the thickness varies."""
        level = np.zeros(self.count)
        for _ in range(5):
            total, count = np.zeros((2, self.count))
            for line, own in self.by_line():
                is_seen = line.depth > 0
                depth = np.log(np.where(is_seen, line.depth, 1))
                local = (depth - level[own, None] * is_seen).sum(axis=0)
                local /= is_seen.sum(axis=0).clip(1)
                np.add.at(total, own, (depth - local * is_seen).sum(axis=1))
                np.add.at(count, own, is_seen.sum(axis=1))
            level = total / count.clip(1)
        return level
