"""Pick a whole line in overlapping windows, so that memory does not depend on its length."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from sarfocus.guides import Guide, check_bed_range
from sarfocus.numerics import Floats, between, runs
from sarfocus.numerics.workers import Workers
from sarfocus.picking.artefacts import keeps_to_multiple
from sarfocus.picking.bed.contrast import FAR
from sarfocus.picking.bed.evidence import Evidence, Stretch
from sarfocus.picking.bed.guiding import steer
from sarfocus.picking.bed.route import POSITION, Route, find_route
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import ABSENT
from sarfocus.picking.withheld import is_unheard
from sarfocus.product import Product

# JOINED bed.depths
# From a route's rows to depths between the rows, each with its power and its confidence.

_MOST_CONFIDENCE = 0.99  # only the user is certain
_CROSSED = 0.6  # the most in a bin that a hyperbola crosses, since others may have been missed


def measure_route(evidence: Evidence, route: Route) -> Floats:
    """Depth, power and confidence in each bin; NaN where there is no bed."""
    section, count = evidence.section, len(route.rows)
    picks = np.full((3, count), np.nan)
    for start, stop in runs((route.rows != ABSENT) & section.known[np.arange(count), route.rows]):
        stretch = Stretch(np.arange(start, stop), route.rows[start:stop])
        odds = POSITION.odds(clues_to_position(evidence, stretch))
        confidence = _MOST_CONFIDENCE * route.belief[start:stop] / (1 + np.exp(-odds))
        depth, level = _peaks(section, stretch)
        if (clear := ~stretch.of(evidence.hyperbolas)).any():  # or the peak is the hyperbola's
            depth = np.interp(stretch.bins, stretch.bins[clear], depth[clear])
        picks[:, start:stop] = depth, level, confidence
    crossed = evidence.hyperbolas.any(axis=1) & (route.belief < 1)
    picks[2, crossed] = picks[2, crossed].clip(max=_CROSSED)
    return picks


def clues_to_position(evidence: Evidence, stretch: Stretch) -> dict[str, Floats]:
    section, bins, rows = evidence.section, stretch.bins, stretch.rows
    contrast = section.around(evidence.contrast, bins, rows, 1).max(axis=1) - evidence.threshold
    contrast[stretch.of(evidence.hidden)] = -1
    level = section.around(section.level, bins, rows, 8) - stretch.of(section.level)[:, None]
    beside = section.rows(8) - section.rows(2) + 1
    steps = np.abs(np.diff(np.pad(rows, 1, "edge"))) / section.cell
    return {
        "echo": _smoothed(contrast.clip(-5, 8)),  # dB over the threshold
        "rival_above": _smoothed(level[:, :beside].max(axis=1).clip(-10, 10)),  # dB over the pick
        "rival_beneath": _smoothed(level[:, -beside:].max(axis=1).clip(-10, 10)),
        "step": _smoothed(np.maximum(steps[1:], steps[:-1]).clip(max=8)),  # range cells
    }


def _smoothed(values: Floats) -> Floats:
    return np.convolve(np.pad(values, 2, "edge"), [0.1, 0.2, 0.4, 0.2, 0.1], "valid")


def _peaks(section: Section, stretch: Stretch) -> tuple[Floats, Floats]:
    """Their depths and levels."""
    bins, rows = stretch.bins, stretch.rows
    level = section.around(section.level, bins, rows, 1)
    depth = section.middle_of(bins, rows)
    smooth = np.convolve(np.pad(depth, 1, "reflect", reflect_type="odd"), [1, 2, 1], "valid") / 4
    # Smoothing evens out speckle, but must not round off a cliff.
    limit = 0.5 * section.cell * (section.depth[1] - section.depth[0])
    return depth + np.clip(smooth - depth, -limit, limit), level.max(axis=1)


# JOINED bed.picking

_SURFACE_CELLS = 8
_WINDOW, _OVERLAP = 1024, 128  # bins
_BETWEEN = 0.3  # the most confidence in a column between two reflectors, or with no echo
_PIN_BINS = 2  # over which a pick bends to pass exactly through a guide point


class Bed(NamedTuple):
    """For each column, with NaN where there is no bed."""

    depth: Floats
    power_db: Floats
    confidence: Floats


class Picker:
    def __init__(self, product: Product, remembered: int = 0) -> None:
        """It keeps the `remembered` latest windows' evidence, so that they pick again quickly."""
        self.product, cell, count = product.ordinary, product.range_cell, len(product.distance)
        check_bed_range(product.settings.bed_range, product.depth, cell)
        self.top, self.bottom = product.settings.bed_range or (_SURFACE_CELLS * cell, np.inf)
        self.rows = between(
            product.depth, (min(self.top, 0) - FAR * cell, self.bottom + 2 * FAR * cell)
        )
        self.factors = product.columns_to_smooth, max(int(cell / 2 / product.row_step), 1)
        along = self.factors[0]
        windows = -(-count // (_WINDOW * along))
        edges = [count * number // windows // along * along for number in range(windows)] + [count]
        self.windows = [slice(*ends) for ends in itertools.pairwise(edges)]
        self.search = functools.lru_cache(remembered)(self._prepare)

    def pick_all(self, guide: Guide, workers: Workers) -> Bed:
        pieces = workers.map(lambda window: self.pick(window, guide), self.windows)
        return Bed(*np.concatenate(list(pieces), axis=1))

    def reach(self, window: slice) -> slice:
        """The columns that a window's picks depend on."""
        spare = _OVERLAP * self.factors[0]
        return slice(
            max(window.start - spare, 0), min(window.stop + spare, len(self.product.distance))
        )

    def pick(self, window: slice, guide: Guide) -> Floats:
        """The rows of `Bed`, for one of the windows."""
        distance, read, along = self.product.distance, self.reach(window), self.factors[0]
        picks = np.full((3, window.stop - window.start), np.nan)
        if (self.rows.stop - self.rows.start) // self.factors[1] < 4:
            return picks
        evidence, route = self.search(read.start, read.stop)
        section, half = evidence.section, self.product.column_step / 2
        points = np.reshape(sorted(guide.points), (-1, 2))
        points = points[
            between(points[:, 0], (distance[read][0] - half, distance[read][-1] + half))
        ]
        columns = np.interp(points[:, 0], distance[read], np.arange(read.stop - read.start))
        bins, first = np.unique(np.rint(columns).astype(int) // along, return_index=True)
        rows = np.abs(section.depth - points[first, 1:]).argmin(axis=1)
        found = measure_route(evidence, steer(evidence, route, Stretch(bins, rows)))

        # Each column takes its own bin's word for whether there is a bed.
        number = np.arange(window.start, window.stop) - read.start
        for start, stop in runs(np.isfinite(found[0])):
            inside = (start <= number // along) & (number // along < stop)
            middles = along * np.arange(start, stop) + (along - 1) / 2
            picks[:, inside] = [
                np.interp(number[inside], middles, row[start:stop]) for row in found
            ]
        unheard = is_unheard(self.product, picks[0], window)
        unheard |= keeps_to_multiple(self.product, picks[0], window)
        picks[2, unheard] = picks[2, unheard].clip(max=_BETWEEN)
        _pass_through(picks, number, np.rint(columns), points[:, 1], _PIN_BINS * along)
        # On the way from one reflector to another, a pick is on neither.
        astray = np.abs(picks[0] - found[0, number // along]) > 2 * self.product.range_cell
        astray &= ~np.isin(number, np.rint(columns))
        picks[2, astray] = picks[2, astray].clip(max=_BETWEEN)
        picks[:, guide.in_gap(distance[window]) | np.isnan(self.product.height[window])] = np.nan
        return picks

    def _prepare(self, start: int, stop: int) -> tuple[Evidence, Route]:
        section = Section.of(self.product, slice(start, stop), self.rows, self.factors)
        searched = (self.top <= section.depth) & (section.depth <= self.bottom)
        diffracts = not self.product.from_pulses and not section.height.any()
        evidence = Evidence.of(section, searched, diffracts)
        return evidence, find_route(evidence, self.product.settings.bed_range is not None)


def _pass_through(
    picks: Floats, number: Floats, columns: Floats, depths: Floats, reach: int
) -> None:
    """Bend the picks so that they meet the guide's points exactly."""
    columns, first = np.unique(columns, return_index=True)
    known = np.isfinite(picks[0])
    if not len(columns) or not known.any():
        return
    misses = depths[first] - np.interp(columns, number[known], picks[0, known])
    own = np.rint(np.interp(number, columns, np.arange(len(columns)))).astype(int)
    closeness = np.clip(1 - np.abs(number - columns[own]) / reach, 0, 1)
    near = np.abs(np.clip(columns, number[0], number[-1]) - columns) < reach
    picks[0] += closeness * np.interp(number, columns, misses * near)
    picks[2] += closeness * (1 - picks[2])
