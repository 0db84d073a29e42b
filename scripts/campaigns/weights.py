"""Fit the weights in sarfocus/picking/bed/features.py to images of a known bed, and print them.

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
from sarfocus.picking.bed.features import (
    IDENTITY,
    MOST_SUPPORT,
    POSITION,
    LogisticModel,
    features_of,
    position_features,
)
from sarfocus.picking.bed.path import candidates_in
from sarfocus.picking.bed.picker import Picker
from sarfocus.picking.ridge import ABSENT, Stretch
from sarfocus.preprocessing.echogram import require_image
from sarfocus.product import Product
from sarfocus.settings import Settings

_SHRINKING = 0.03  # of the weights towards zero
# The least sizes of weights whose cases the lines hold too seldom to teach.
_LEAST = {
    "flank": 10,
    "point": 11,
    "parent": 8,
    "length": 3,
    "on_multiple": 3,
    "speckle": 10,
    "beneath": 4,
    "outshone": 3,
    "echo": 8,
    "rival_above": 4.5,
    "rival_beneath": 1.5,
    "step": 4.5,
}


class Cases(NamedTuple):
    ramps: Floats  # bin × term
    right: Floats  # 1 or 0
    weight: Floats


def cases_in(path: Path) -> Iterator[tuple[LogisticModel, Cases]]:
    """Yield the cases in an image, and in the part of it that lies above the bed."""
    known = xr.load_dataset(path, engine="h5netcdf")
    with require_image(path, Settings()) as product:
        yield from _cases(replace(product, variables=known), known)
        cut = known.sel(
            depth=slice(None, 0.85 * known["true_depth"].min() - 8 * product.range_cell)
        )
        if known["true_depth"].notnull().any() and cut.sizes["depth"] > 60:
            cut["true_depth"] = cut["true_depth"] * np.nan
            yield from _cases(replace(product, variables=cut), cut)


def _cases(product: Product, known: xr.Dataset) -> Iterator[tuple[LogisticModel, Cases]]:
    """Yield every candidate as a case for `IDENTITY`, and the bed's path for `POSITION`."""
    picker = Picker(product)
    tolerance = known.attrs.get("tolerance", RIGHT * product.range_cell)
    for window in picker.windows:
        evidence, bed = picker.search(window.start, window.stop)
        section = evidence.section
        truth = np.interp(section.distance, product.distance, known["true_depth"].values)
        errors = np.abs(section.depth - np.nan_to_num(truth, nan=np.inf)[:, None]) / tolerance
        each = known.attrs.get("weight", 1) / len(picker.windows) / len(truth)
        for stretch, _ in candidates_in(evidence):
            ramps = IDENTITY.ramps(features_of(evidence, stretch))
            error = stretch.of(errors)
            # A slip off the bed is a matter of position, and no other reflector.
            told = (error <= 1) | (np.median(error) > 1) | (error > 3)
            yield IDENTITY, Cases(ramps[told], error[told] <= 1, np.full(told.sum(), each))
        for start, stop in runs(bed.rows != ABSENT):
            stretch = Stretch(np.arange(start, stop), bed.rows[start:stop])
            ramps = POSITION.ramps(position_features(evidence, stretch))
            weight = each * (bed.probability[start:stop] > 0.8) * (stretch.of(errors) < 5)
            yield POSITION, Cases(ramps, stretch.of(errors) <= 1, weight)


def fitted(model: LogisticModel, parts: list[Cases]) -> LogisticModel:
    """Return the model with weights from a logistic regression, in which each keeps its sign."""
    ramps, right, weight = (np.concatenate(values) for values in zip(*parts, strict=True))
    ramps = np.column_stack([np.ones(len(ramps)), ramps])

    supports = np.array([True, *(term.weight > 0 for term in model.terms)])

    def loss(weights: Floats) -> tuple[float, Floats]:
        size, surplus = np.append(0, weights[1:]), ramps @ (weights * supports) - MOST_SUPPORT
        log_odds = ramps @ weights - surplus.clip(0)
        misfit = -weight @ log_expit(np.where(right, log_odds, -log_odds))
        excess = weight * (expit(log_odds) - right)
        slope = excess @ ramps - (excess * (surplus > 0)) @ ramps * supports
        return misfit + _SHRINKING * size @ size / 2, slope + _SHRINKING * size

    least = [np.sign(term.weight) * _LEAST.get(term.feature, 0.1) for term in model.terms]
    bounds = [(None, None), *((size, None) if size > 0 else (None, size) for size in least)]
    intercept, *weights = minimize(loss, [0, *least], jac=True, bounds=bounds).x.round(1).tolist()
    terms = (term._replace(weight=new) for term, new in zip(model.terms, weights, strict=True))
    return LogisticModel(intercept, tuple(terms))


if __name__ == "__main__":
    found = [case for path in sorted(Path(sys.argv[1]).glob("*.nc")) for case in cases_in(path)]
    for model in (IDENTITY, POSITION):
        print(fitted(model, [cases for own, cases in found if own is model]))
