"""Date a survey's layers from its cores, and withhold the ages that contradict each other."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.numerics import Booleans, Floats
from sarfocus.survey.cores import Chronology, Core
from sarfocus.survey.stratigraphy import MATCHED, Stratigraphy
from sarfocus.wording import count_of, listed

_UNEVEN = 0.1  # of the gap to a neighbour, by which a layer may thin otherwise than that one
_DISAGREE = 2.0  # times their joint uncertainty, by which two cores' ages contradict each other


class CoreSite(NamedTuple):
    core: Core
    chronology: Chronology
    away: Floats  # from each line, m
    place: int  # of each line's depths, that which is nearest to the core, counted from the last


def date_layers(layers: Stratigraphy, sites: Sequence[CoreSite]) -> Floats:
    """Return rows of each layer's age and its uncertainty in years, or NaN if it is in doubt."""
    found = np.array([_ages_at(site, layers) for site in sites])
    age, error = found[:, 0], found[:, 1]  # core × layer
    best = np.nan_to_num(error, nan=np.inf).argmin(axis=0), np.arange(layers.count)
    apart = np.nan_to_num(np.abs(age - age[best])).max(axis=0)
    ages = np.column_stack([age[best], np.maximum(error[best], apart)])
    names = np.array(layers.names, object)[np.unique(layers.layer, return_index=True)[1]]
    for (one, first), (other, second) in itertools.combinations(enumerate(sites), 2):
        both = np.flatnonzero(np.isfinite(age[one] + age[other]))
        both = both[np.argsort(age[one, both])]
        allowed = _DISAGREE * np.hypot(error[one, both], error[other, both])
        if not (differs := np.abs(age[one, both] - age[other, both]) > allowed).any():
            continue
        named = [f"{names[n]} ({age[one, n]:,.0f} and {age[other, n]:,.0f})" for n in both[differs]]
        warn(
            f"cores {first.core.name} and {second.core.name} disagree on the age in years of "
            f"{listed(named)}; those layers, and any among them, are left undated"
        )
        ages[both[differs]] = np.nan
        for own, rival in (one, second), (other, first):
            youngest, oldest = rival.chronology.age[[0, -1]]
            is_near = np.interp(age[own], np.sort(age[own, both]), differs) > 0
            ages[is_near & (youngest <= age[own]) & (age[own] <= oldest)] = np.nan
    if (overturned := _overturned(layers, ages[:, 0])).any():
        named = list(names[overturned])
        warn(f"the ages of {listed(named)} overturn, with the older above; left undated")
        ages[overturned] = np.nan
    return np.asarray(ages.round(1))


def describe_ages(ages: Floats) -> str:
    if not len(known := ages[np.isfinite(ages[:, 0]), 0]):
        return "Ages: no layer is dated."
    span = f"{known.min():,.0f} to {known.max():,.0f} years"
    return f"Ages: {span}, for {count_of(len(known), 'layer')}."


def _ages_at(site: CoreSite, layers: Stratigraphy) -> Floats:
    """Return each layer's age and uncertainty as two rows, from its depth at a core."""
    depth, error = found = np.full((2, layers.count), np.nan)
    slope = np.zeros(layers.count)  # No line shows how a layer slopes towards the core.
    np.maximum.at(slope, layers.layer, [piece.slope for piece in layers.pieces])
    met = layers.misties.status == MATCHED
    meeting, misties = layers.line[layers.misties.pieces[met]], np.diff(layers.misties.depths[met])
    near = np.flatnonzero(site.away <= site.core.reach)
    for line in near[np.argsort(site.away[near], kind="stable")].tolist():
        traced, own = layers.lines[line], layers.layer[layers.of_line(line)]
        is_new = np.isfinite(traced.uncertainty[:, site.place]) & np.isnan(depth[own])
        if not len(own := own[is_new]):
            continue
        # If the line disagrees with those that it crosses, it may be the one that is wrong.
        its = misties[(meeting == line).any(axis=1)]
        variance = traced.uncertainty[is_new, site.place] ** 2 + np.sum(its**2) / max(len(its), 1)
        depth[own] = traced.depth[is_new, site.place]
        error[own] = np.sqrt(variance + (slope[own] * site.away[line]) ** 2)
        np.copyto(found, _between(layers, depth, error), where=np.isnan(depth))
    ages = site.chronology.date(depth, error)
    if len(near) and np.isnan(ages).all():
        span = f"{site.chronology.depth[0]:g} to {site.chronology.depth[-1]:g} m"
        warn(f"core {site.core.name} dates nothing, since no horizon beside it is {span} deep")
    return ages


def _between(layers: Stratigraphy, depth: Floats, error: Floats) -> Floats:
    """Return the depths and errors at a core of matched layers that are not seen beside it.

    Each keeps its place between two layers whose `depth` is known there. How much that place varies
    over the survey adds to its error.
    """
    sums = np.zeros((4, layers.count))
    for line, own in layers.by_line():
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
                terms = [np.isfinite(found), found, found**2, base**2 + (_UNEVEN * gap) ** 2]
                sums[:, own[other]] += np.nan_to_num(terms)
    mean, square, variance = sums[1:] / np.where((sums[0] > 0) & layers.is_shared, sums[0], np.nan)
    return np.array([mean, np.sqrt(variance + 4 * np.abs(square - mean**2))])


def _overturned(layers: Stratigraphy, age: Floats) -> Booleans:
    """Return a mask of the layers that lie over a younger one, or under an older one."""
    found = np.zeros(layers.count, bool)
    for line, own in layers.by_line():
        order = np.argsort(line.depth, axis=0)
        downward = np.take_along_axis(age[own, None] + 0 * line.depth, order, axis=0)
        oldest_above = np.fmax.accumulate(downward, axis=0)
        youngest_below = np.fmin.accumulate(downward[::-1], axis=0)[::-1]
        found[own[order][(downward < oldest_above) | (downward > youngest_below)]] = True
    return found
