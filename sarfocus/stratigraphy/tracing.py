"""From a matched image and its dips to horizons."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sarfocus.bed.withheld import has_spoilt_power, is_unheard
from sarfocus.datatypes.product import Product
from sarfocus.numerics import Booleans, Floats, running_maximum, running_median, strips
from sarfocus.numerics.workers import Workers
from sarfocus.stratigraphy.bridging import bridge_fades
from sarfocus.stratigraphy.chains import DOUBTFUL, Chain, link_peaks
from sarfocus.stratigraphy.junctions import part_at_junctions
from sarfocus.stratigraphy.naming import Point, name_chains
from sarfocus.stratigraphy.ordering import from_the_top, uncrossed
from sarfocus.stratigraphy.peaks import find_peaks, node_stride
from sarfocus.stratigraphy.screening import Screen

MOST_HORIZONS = 500

_SHORTEST = 16  # nodes
_LEAST_EVIDENCE = 6.0
_FADED, _USUAL_NODES = 15.0, 20  # dB under its median within some nodes


class Horizon(NamedTuple):
    """Over some consecutive columns."""

    name: str
    columns: slice
    depth: Floats
    confidence: Floats
    power_db: Floats


def trace_horizons(
    product: Product, guide: Mapping[str, tuple[Point, ...]], workers: Workers
) -> tuple[list[Horizon], list[str]]:
    """From the top down; and warnings. The guide gives the points of each name, by distance."""
    stride, cell = node_stride(product), product.range_cell
    distance, screen = (
        product.distance[::stride],
        Screen(product, stride, find_peaks(product, workers)),
    )
    chains = screen.chains(link_peaks(screen.peaks(), distance, cell))
    chains, shortest = (
        bridge_fades(chains, distance, cell),
        min(_SHORTEST, int(0.7 * len(distance))),
    )
    layers = [c for c in chains if len(c.depth) >= shortest and c.evidence.sum() >= _LEAST_EVIDENCE]
    chains = part_at_junctions(chains, layers, distance, cell)
    chains = sorted(chains, key=lambda each: -each.evidence.sum())
    named, notes = (
        name_chains(uncrossed(chains, cell, 1), guide, distance, cell) if guide else ([], [])
    )

    chains = [chain for chain in chains if chain.evidence.sum() >= _LEAST_EVIDENCE]
    others = uncrossed(chains, cell, shortest, named)
    others = [chain for chain in others if chain.evidence.sum() >= _LEAST_EVIDENCE]
    if len(others) > MOST_HORIZONS:
        notes.append(
            f"of {len(others):,} horizons the {MOST_HORIZONS} longest and clearest are kept; "
            "--horizon-guide keeps any that you name"
        )
        others = sorted(others, key=lambda each: -each.evidence.sum())[:MOST_HORIZONS]
    spare = _spare_names({name.casefold() for name in guide})
    ordered = from_the_top([*named, *others])
    horizons = [_in_columns(product, chain, stride, chain.name or next(spare)) for chain in ordered]
    _read_power(product, horizons)
    for horizon in horizons:
        # Peaks are sought in averages, which carry an echo a little way past its end.
        power = np.nan_to_num(horizon.power_db, nan=-1e3)
        is_faded = power < running_median(power, _USUAL_NODES * stride) - _FADED
        is_faded = running_maximum(is_faded[None], stride)[0]
        is_faded |= is_unheard(product, horizon.depth, horizon.columns)
        horizon.confidence[is_faded] = horizon.confidence[is_faded].clip(max=DOUBTFUL)
        horizon.power_db[_is_spoilt(product, horizon)] = np.nan
    return horizons, notes


def _is_spoilt(product: Product, horizon: Horizon) -> Booleans:
    """Return where a fault spoils its power, or an end of the line cuts its Fresnel zone short."""
    look, distance = product.attributes["layer_window"], product.distance[horizon.columns]
    spoilt = has_spoilt_power(product, horizon.depth, look, horizon.columns)
    if product.was_focused:
        spoilt |= (distance < look) | (
            distance > product.attributes.get("line_length", np.inf) - look
        )
    return spoilt


def _spare_names(taken: set[str]) -> Iterator[str]:
    return (f"H{number}" for number in itertools.count(1) if f"h{number}" not in taken)


def _in_columns(product: Product, chain: Chain, stride: int, name: str) -> Horizon:
    """A chain that reaches the last node goes on to the last column."""
    count, last = len(product.distance), (chain.stop - 1) * stride
    columns = slice(chain.start * stride, count if last + stride >= count else last + 1)
    distance, nodes = product.distance[columns], product.distance[::stride][chain.nodes]
    depth, confidence = (np.interp(distance, nodes, v) for v in (chain.depth, chain.confidence))
    depth += chain.slope[-1] * np.maximum(distance - nodes[-1], 0)
    return Horizon(name, columns, depth, confidence, np.full(len(depth), np.nan, np.float32))


def _read_power(product: Product, horizons: list[Horizon]) -> None:
    """The brighter of the two rows about each pick, in one pass over the image."""
    rows = len(product.depth)
    for strip in strips(slice(0, len(product.distance)), rows):
        level = product.pixels("power_db", strip)
        for horizon in horizons:
            columns = np.arange(
                max(strip.start, horizon.columns.start), min(strip.stop, horizon.columns.stop)
            )
            own = columns - horizon.columns.start
            below = np.searchsorted(product.depth, horizon.depth[own]).clip(1, rows - 1)
            horizon.power_db[own] = np.fmax(*level[columns - strip.start, [below - 1, below]])
