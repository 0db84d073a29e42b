"""Pick the bed along a whole line, and give everything that a product says about it.

The line is picked in overlapping windows, so that memory does not depend on its length.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from sarfocus.guides import Guide, check_bed_range
from sarfocus.numerics import Booleans, Floats, between, running_median, runs
from sarfocus.numerics.workers import Workers
from sarfocus.picking.artefacts import (
    passes_for_firn,
    passes_for_fold,
    passes_for_multiple,
    passes_for_step,
    passes_for_stripe,
)
from sarfocus.picking.bed.attenuation import Attenuation, bed_blocks, fit_attenuation
from sarfocus.picking.bed.guiding import apply_guide
from sarfocus.picking.bed.path import RIGHT, BedPath, find_path, stretches
from sarfocus.picking.bed.properties import averaged_length, measure_echo
from sarfocus.picking.bed.section import Section
from sarfocus.picking.ridge import ABSENT, Stretch
from sarfocus.picking.withheld import has_spoilt_power, is_unheard
from sarfocus.product import Product, is_doubtful
from sarfocus.refraction.firn import ICE_DENSITY

_WINDOW, _OVERLAP = 1024, 96  # bins in a window, and read beyond each of its ends
_AIR_CELLS = 4  # range cells above the surface that are read
_TAIL_CELLS = 20  # under a pick, at which its echo has faded
_PIN_BINS = 2  # over which a pick bends to pass exactly through a guide point
_LIMB, _LIMB_BINS = 3.0, 12  # dB by which a limb outshines the bed within so many bins
_MOST_CONFIDENCE = 0.99  # since only the user is certain
_NO_ECHO = 0.3  # the most confidence in a column that may hold no echo of the bed


def measure_bed(
    product: Product, guide: Guide, workers: Workers
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Return the bed's variables and attributes by a product's names. None removes an attribute."""
    bed = Picker(product).pick_all(guide, workers)
    spoilt = has_spoilt_power(product, bed.depth, averaged_length(product) / 2)
    peak_db, power_db, specularity = (
        np.where(spoilt, np.nan, values)
        for values in (bed.power_db, *measure_echo(product, bed.depth, bed.power_db, workers))
    )
    if isinstance(product.settings.attenuation, float):
        attenuation = Attenuation(product.settings.attenuation)
    else:
        doubtful = is_doubtful(bed.confidence, product.settings.min_confidence)
        sure = np.where(doubtful, np.nan, power_db)
        attenuation = fit_attenuation([bed_blocks(product.distance, bed.depth, sure, specularity)])
    elevation = product.column("surface_elevation") - bed.depth
    # The firn's index says how much ice it holds, as it says how much air.
    excess = product.stack_in().optical_depth(bed.depth) - bed.depth
    load = excess / (index - 1) if (index := product.settings.ice_index) > 1 else bed.depth
    variables = {
        "bed_depth": bed.depth,
        "bed_depth_uncertainty": product.depth_uncertainty(bed.depth),
        "bed_elevation": elevation,
        "bed_power_db": peak_db,
        "bed_confidence": bed.confidence,
        "bed_echo_db": power_db,
        "bed_reflectivity_db": attenuation.undone(power_db, bed.depth),
        "bed_specularity": specularity,
        "bed_twtt": product.delay_of(bed.depth),
        "bed_hydraulic_head": elevation + ICE_DENSITY * load,
    }
    return variables, attenuation.attributes | {"bed_gain_db": None}


class Bed(NamedTuple):
    """The pick in each column, with NaN where there is no bed."""

    depth: Floats
    power_db: Floats
    confidence: Floats


class Picker:
    """Picks a line's windows. It keeps the `remembered` latest, so that they pick again quickly."""

    def __init__(self, product: Product, remembered: int = 0) -> None:
        check_bed_range(product.settings.bed_range, product.depth, product.range_cell)
        # An echogram is searched by two-way time, so that its pick is the same in any ice.
        self.product, self.image = product, product.bare or product.ordinary
        cell, along, count = self.image.range_cell, product.columns_to_smooth, len(product.distance)
        self.rows = between(self.image.depth, (-_AIR_CELLS * cell, np.inf))
        self.factors = along, max(int(cell / 2 / self.image.row_step + 1e-6), 1)
        windows = -(-count // (_WINDOW * along))
        edges = [count * number // windows // along * along for number in range(windows)] + [count]
        self.windows = [slice(*ends) for ends in itertools.pairwise(edges)]
        self.search = functools.lru_cache(remembered)(self._search)

    def pick_all(self, guide: Guide, workers: Workers) -> Bed:
        pieces = workers.map(lambda window: self.pick(window, guide), self.windows)
        return Bed(*np.concatenate(list(pieces), axis=1))

    def reach(self, window: slice) -> slice:
        """Return the columns that a window's picks depend on."""
        spare, count = _OVERLAP * self.factors[0], len(self.product.distance)
        return slice(max(window.start - spare, 0), min(window.stop + spare, count))

    def pick(self, window: slice, guide: Guide) -> Floats:
        """Return the depth, power and confidence in each column of a window, as three rows."""
        product, read, along = self.product, self.reach(window), self.factors[0]
        picks = np.full((3, window.stop - window.start), np.nan)
        if self.rows.stop - self.rows.start < 4 * max(product.range_cell / product.row_step, 1):
            return picks
        section, path = self.search(read.start, read.stop)
        distance, half = product.distance[read], product.column_step / 2
        points = np.reshape(sorted(guide.points), (-1, 2))
        places, depths = points[between(points[:, 0], (distance[0] - half, distance[-1] + half))].T
        columns = np.rint(np.interp(places, distance, np.arange(len(distance))))
        bins, first = np.unique(columns.astype(int) // along, return_index=True)
        in_image = _moved(depths[first], places[first], product, self.image)
        rows = np.abs(section.depth - in_image[:, None]).argmin(axis=1)
        found = _measure_path(section, apply_guide(section, path, Stretch(bins, rows)))
        found[0] = _moved(found[0], section.distance, self.image, product)

        # A column has a bed if its own bin has one.
        number = np.arange(window.start, window.stop) - read.start
        for start, stop in runs(np.isfinite(found[0])):
            inside = (start <= number // along) & (number // along < stop)
            middles = along * np.arange(start, stop) + (along - 1) / 2
            picks[:, inside] = [np.interp(number[inside], middles, v[start:stop]) for v in found]
        depth, _, confidence = picks
        unheard = is_unheard(product, depth, window)
        confidence[unheard] = confidence[unheard].clip(max=_NO_ECHO)
        _bend_through(picks, number, columns, depths, _PIN_BINS * along)
        # On the way from one reflector to another, a pick is on neither.
        astray = np.abs(depth - found[0, number // along]) > RIGHT * product.range_cell
        astray &= ~np.isin(number, columns)
        confidence[astray] = confidence[astray].clip(max=_NO_ECHO)
        picks[:, guide.in_gap(product.distance[window]) | np.isnan(product.height[window])] = np.nan
        return picks

    def _search(self, start: int, stop: int) -> tuple[Section, BedPath]:
        """Return the section of some columns, and the bed's path through it without a guide."""
        section, chosen = Section(self.image, slice(start, stop), self.rows, self.factors), None
        if limits := self.product.settings.bed_range:
            middle = section.distance.mean()
            top, bottom = _moved(np.array(limits), middle, self.product, self.image)
            half = self.factors[1] * self.image.row_step / 2
            chosen = (top - half <= section.depth) & (section.depth <= bottom + half)
        path = find_path(section, chosen)
        is_mimic = self._passes_for_another(section, path)
        path.confidence[is_mimic] = path.confidence[is_mimic].clip(max=_NO_ECHO)
        return section, path

    def _passes_for_another(self, section: Section, path: BedPath) -> Booleans:
        """Return a mask of the bins whose pick could be a multiple, a stripe, a step or a layer."""
        image, (depth, level, _) = self.image, _measure_path(section, path)
        optical = image.stack.at(section.distance).optical_depth(depth)
        source = "" if image.from_pulses else image.attributes.get("surface_source", "")
        cell, is_loose = image.range_cell * image.stack.ice_index, source.startswith("the echo")
        found = passes_for_multiple(optical, section.height, cell, is_loose)
        if not self.product.settings.bed_range:  # A range vouches for these.
            is_fold = passes_for_fold(depth, level, section.step, section.speckle)
            label = stretches(section, path.rows)
            is_firn = passes_for_firn(depth, label, image.range_cell)
            found |= (is_fold | is_firn) & (section.height > 0)
            found |= passes_for_stripe(optical, section.height, cell)
            later = Stretch(np.arange(len(depth)), path.rows + section.rows(_TAIL_CELLS))
            is_held = later.rows < section.level.shape[1]
            beneath = np.where(is_held, later.around(section.level, 1).max(axis=1), np.nan)
            found |= passes_for_step(level - beneath, optical, label, cell)
        return found


def _moved(depth: Floats, distance: Floats, old: Product, new: Product) -> Floats:
    """Return the depths in a new product's ice that have the same delays as in an old one's."""
    if old.settings is new.settings:
        return depth
    return new.stack.at(distance).depth_at(old.stack.at(distance).optical_depth(depth))


def _measure_path(section: Section, path: BedPath) -> Floats:
    """Return the depth, power and confidence in each bin of a path; NaN where there is no bed."""
    count, reach = len(path.rows), section.rows(1)
    picks = np.full((3, count), np.nan)
    for start, stop in runs((path.rows != ABSENT) & section.known[np.arange(count), path.rows]):
        stretch = Stretch(np.arange(start, stop), path.rows[start:stop])
        depth = stretch.centroid(section.level, section.depth, reach, 5)
        level = stretch.around(section.level, reach).max(axis=1)
        if section.diffracts:  # The bed is carried under a brighter hyperbola that crosses it.
            is_own = level <= running_median(level, _LIMB_BINS, 0.4) + _LIMB
            depth = np.interp(stretch.bins, stretch.bins[is_own], depth[is_own])
        confidence = _MOST_CONFIDENCE * path.confidence[start:stop]
        picks[:, start:stop] = _smoothed(section, depth), level, confidence
    return picks


def _smoothed(section: Section, depth: Floats) -> Floats:
    """Return depths with their speckle evened out, by too little to round off a cliff."""
    smooth = np.convolve(np.pad(depth, 1, "reflect", reflect_type="odd"), [1, 2, 1], "valid") / 4
    limit = 0.5 * section.cell * (section.depth[1] - section.depth[0])
    return np.asarray(depth + np.clip(smooth - depth, -limit, limit))


def _bend_through(
    picks: Floats, number: Floats, columns: Floats, depths: Floats, reach: int
) -> None:
    """Bend the picks in the columns `number`, so that they meet a guide's points exactly."""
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
