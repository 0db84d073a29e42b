"""How each variant of a line compares with its first: the bed's sharpness, power and depth."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sarfocus.numerics import Floats, decibels
from sarfocus.product import Product
from sarfocus.survey.lines import SurveyLine

COLUMNS = (
    "line",
    "variant",
    "reference_variant",
    "compared_percent",
    "sharpness_db",
    "sharpness_uncertainty_db",
    "bed_power_db",
    "bed_depth_m",
)

_FEWEST_STRETCHES = 3  # whose scatter gives an uncertainty
_RUN = 200  # columns whose power is averaged


def compare_variants(lines: Sequence[SurveyLine]) -> Iterator[dict[str, Any]]:
    """Yield a row for each job with a variant, whose numbers are its own less the first's.

    They are medians or means over the places where both have a confident pick.
    """
    first: dict[str, SurveyLine] = {}
    for line in filter(lambda line: line.variant, lines):
        name = line.name.removesuffix(f"_{line.variant}")
        reference = first.setdefault(name, line)
        with line.open_picks() as own, reference.open_picks() as other:
            depth = np.subtract(*_where_both(own, other, "bed_depth"))
            power = np.subtract(*map(_mean_levels, _where_both(own, other, "bed_power_db")))
            share = len(depth) / len(own.distance)
        count = min(len(line.sharpness), len(reference.sharpness))
        sharper = line.sharpness[:count] - reference.sharpness[:count]
        sharper = sharper[np.isfinite(sharper)]
        numbers = (
            100 * share,
            sharper.mean() if len(sharper) else np.nan,
            _uncertainty(sharper),
            *(np.median(each) if len(each) else np.nan for each in (power, depth)),
        )
        yield dict(zip(COLUMNS, (name, line.variant, reference.variant, *numbers), strict=True))


def _where_both(own: Product, other: Product, name: str) -> Floats:
    """Return one of the bed's variables in two products, as two rows, where both are confident."""
    theirs = np.interp(own.distance, other.distance, other.confident(name), np.nan, np.nan)
    both = np.array([own.confident(name), theirs])
    return np.asarray(both[:, np.isfinite(both).all(axis=0)])


def _mean_levels(levels: Floats) -> Floats:
    """Return the mean power of each run of columns, dB. Blur would raise a mean of decibels."""
    runs = np.array_split(10 ** (levels / 10), len(levels) // _RUN + 1)
    return decibels(np.array([run.mean() for run in runs if len(run)]))


def _uncertainty(values: Floats) -> float:
    """Return half the width of the 95% interval of a mean."""
    from scipy.special import stdtrit

    if len(values) < _FEWEST_STRETCHES:
        return np.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
