"""Fit the weights in sarfocus/bed/odds.py to images whose bed is known, and print them.

    cd scripts; python -m campaigns.weights FOLDER

The folder is one that `scripts/campaign --keep` wrote. Add any product that has a `true_depth` for
each column, NaN where there is no bed. Its attributes may give a `tolerance` in metres, and a
`weight` in lines.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from campaigns.trial import RIGHT
from sarfocus.numerics import Floats, runs
from sarfocus.picking.bed.evidence import Stretch
from sarfocus.picking.bed.features import traits_of
from sarfocus.picking.bed.picker import Picker, clues_to_position
from sarfocus.picking.bed.route import IDENTITY, MOST_SUPPORT, POSITION, Scale, candidates_in
from sarfocus.picking.ridge import ABSENT
from sarfocus.preprocessing.echogram import require_image
from sarfocus.product import Product
from sarfocus.settings import Settings

_SHRINKING = 0.03  # of the weights towards zero
# The least sizes of weights whose cases the lines hold too seldom to teach.
_LEAST = {"flank": 10, "point": 11, "parent": 8, "length": 3, "on_multiple": 3, "speckle": 10}
_LEAST |= {
    "beneath": 4,
    "outshone": 3,
    "echo": 8,
    "rival_above": 4.5,
    "rival_beneath": 1.5,
    "step": 4.5,
}


class Cases(NamedTuple):
    shares: Floats  # bin × term
    right: Floats  # 1 or 0
    weight: Floats


def cases_in(path: Path) -> Iterator[tuple[Scale, Cases]]:
    """From the image, and from the part of it that lies above the bed."""
    known = xr.load_dataset(path, engine="h5netcdf")
    with require_image(path, Settings()) as product:
        yield from _cases(replace(product, variables=known), known)
        cut = known.sel(
            depth=slice(None, 0.85 * known["true_depth"].min() - 8 * product.range_cell)
        )
        if known["true_depth"].notnull().any() and cut.sizes["depth"] > 60:
            cut["true_depth"] = cut["true_depth"] * np.nan
            yield from _cases(replace(product, variables=cut), cut)


def _cases(product: Product, known: xr.Dataset) -> Iterator[tuple[Scale, Cases]]:
    """Every candidate teaches what the bed is; and the route along it, where a pick is right."""
    picker = Picker(product)
    tolerance = known.attrs.get("tolerance", RIGHT * product.range_cell)
    for window in picker.windows:
        evidence, route = picker.search(window.start, window.stop)
        section = evidence.section
        truth = np.interp(section.distance, product.distance, known["true_depth"].values)
        errors = np.abs(section.depth - np.nan_to_num(truth, nan=np.inf)[:, None]) / tolerance
        each = known.attrs.get("weight", 1) / len(picker.windows) / len(truth)
        for stretch, _ in candidates_in(evidence):
            shares = IDENTITY.shares(traits_of(evidence, stretch)._asdict())
            error = stretch.of(errors)
            # A slip off the bed is a matter of position, and no other reflector.
            told = (error <= 1) | (np.median(error) > 1) | (error > 3)
            yield IDENTITY, Cases(shares[told], error[told] <= 1, np.full(told.sum(), each))
        for start, stop in runs(route.rows != ABSENT):
            stretch = Stretch(np.arange(start, stop), route.rows[start:stop])
            shares = POSITION.shares(clues_to_position(evidence, stretch))
            weight = each * (route.belief[start:stop] > 0.8) * (stretch.of(errors) < 5)
            yield POSITION, Cases(shares, stretch.of(errors) <= 1, weight)


def fitted(scale: Scale, parts: list[Cases]) -> Scale:
    """By logistic regression. Each weight keeps its sign."""
    shares, right, weight = (np.concatenate(values) for values in zip(*parts, strict=True))
    shares = np.column_stack([np.ones(len(shares)), shares])

    supports = np.array([True, *(term.weight > 0 for term in scale.terms)])

    def loss(weights: Floats) -> tuple[float, Floats]:
        size, surplus = np.append(0, weights[1:]), shares @ (weights * supports) - MOST_SUPPORT
        odds = shares @ weights - surplus.clip(0)
        misfit = -weight @ log_expit(np.where(right, odds, -odds))
        excess = weight * (expit(odds) - right)
        slope = excess @ shares - (excess * (surplus > 0)) @ shares * supports
        return misfit + _SHRINKING * size @ size / 2, slope + _SHRINKING * size

    least = [np.sign(term.weight) * _LEAST.get(term.trait, 0.1) for term in scale.terms]
    bounds = [(None, None), *((size, None) if size > 0 else (None, size) for size in least)]
    start, *weights = minimize(loss, [0, *least], jac=True, bounds=bounds).x.round(1).tolist()
    terms = (term._replace(weight=new) for term, new in zip(scale.terms, weights, strict=True))
    return Scale(start, tuple(terms))


if __name__ == "__main__":
    found = [case for path in sorted(Path(sys.argv[1]).glob("*.nc")) for case in cases_in(path)]
    for scale in (IDENTITY, POSITION):
        print(fitted(scale, [cases for own, cases in found if own is scale]))
