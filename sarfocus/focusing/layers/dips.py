"""The dip at every pixel, filled in between the facets, and how sure it is.

The field is built on ever finer meshes, each of which takes up what the coarser ones have left of
the facets' slopes. So it follows clear layers closely, and runs smoothly across what lies between.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.layers.facets import Facets
from sarfocus.focusing.layers.sounding import REACH_HOPS, Sounding
from sarfocus.numerics import Floats, Integers, smooth_step

SURFACE_CELLS = 4.0  # range cells that the surface's echo fills

# Each mesh's steps in hops and in range cells, and a weight that holds the field as it was.
# Folds change quickly along the line and slowly with depth, so the columns are refined first.
_MESHES = (
    (16, 32, 1.0),
    (8, 32, 1.0),
    (4, 32, 1.0),
    (2, 32, 1.0),
    (2, 16, 1.0),
    (1, 16, 2.0),
    (2, 4, 4.0),
    (1, 4, 10.0),
    (2, 1, 20.0),
    (2, 0.5, 20.0),
    (1, 0.5, 20.0),
)

_MOST_POWER = 100.0  # over the noise, past which a facet is no more exact
_SURE_HOPS, _SURE_CELLS = 1.5, 1.0  # along a facet and across it, over which it vouches for a dip
_LAYERED_HOPS, _LAYERED_CELLS = 8, 6  # the steps of the mesh that finds the deepest layer
_LAYERED_FACETS = 3.0  # that a node of it must have
_ASTRAY = 0.03  # a difference of slope from the field's, at which its confidence is halved
_MOST_CONFIDENCE = 0.99


class Dips(NamedTuple):
    """Dips as column × row."""

    slope: Floats  # the tangent of the dip
    confidence: Floats  # from 0 to 1


class _Mesh:
    """Nodes at even steps of distance and depth, from which some facets are interpolated."""

    def __init__(self, facets: Facets, along: float, down: float) -> None:
        self.steps = along, down
        places = np.array([facets.distance / along, facets.depth / down])
        # There are empty nodes all round, so that what is spread on them dies away.
        self.first = np.floor(places.min(axis=1)) - 2
        self.shape = tuple((places.max(axis=1) - self.first + 4).astype(int).tolist())
        (column, ahead), (row, below) = (self._split(places[axis], axis) for axis in (0, 1))
        self.nodes = column * self.shape[1] + row + np.c_[[0, 1, self.shape[1], self.shape[1] + 1]]
        self.shares = np.repeat([1 - ahead, ahead], 2, 0) * np.tile([1 - below, below], (2, 1))

    def spread(self, values: Floats) -> Floats:
        """Return the sum at each node of the facets' values, which count less with distance."""
        weights = (self.shares * values).ravel()
        total = np.bincount(self.nodes.ravel(), weights, np.prod(self.shape)).reshape(self.shape)
        total[1:-1] += (total[:-2] + total[2:]) / 2
        total[:, 1:-1] += (total[:, :-2] + total[:, 2:]) / 2
        return total

    def at_facets(self, values: Floats) -> Floats:
        return np.asarray((values.ravel()[self.nodes] * self.shares).sum(axis=0))

    def on_grid(self, values: Floats, distance: Floats, depth: Floats) -> Floats:
        """Return the nodes' values at some columns and rows."""
        for axis, places in enumerate((distance, depth)):
            node, share = self._split(places / self.steps[axis], axis)
            share = share[:, None].astype(np.float32)
            values = np.ascontiguousarray(values, np.float32)
            values = (values[node] * (1 - share) + values[node + 1] * share).T
        return values

    def _split(self, places: Floats, axis: int) -> tuple[Integers, Floats]:
        places = np.clip(places - self.first[axis], 0, self.shape[axis] - 1.000001)
        return places.astype(int), places % 1


def slopes_at(sounding: Sounding, facets: Facets, distance: Floats, depth: Floats) -> Floats:
    """Return the layers' slope at some columns and rows. Far from any facet it is 0."""
    hop, cell = sounding.hop, sounding.step_down
    facets = facets.between(distance[0] - REACH_HOPS * hop, distance[-1] + REACH_HOPS * hop)
    facets = facets.part(facets.trust > 0)
    if not len(facets.depth):
        return np.zeros((len(distance), len(depth)), np.float32)
    # The meshes' nodes are all among those of the finest.
    columns, rows = (
        step * np.arange(np.floor(places[0] / step), places[-1] / step + 2)
        for places, step in ((distance, hop), (depth, _MESHES[-1][1] * cell))
    )
    field, left = np.zeros((len(columns), len(rows)), np.float32), facets.slope
    weight = facets.trust**2 * np.minimum(facets.power, _MOST_POWER)
    for hops, cells, stiffness in _MESHES:
        mesh = _Mesh(facets, hops * hop, cells * cell)
        change = mesh.spread(weight * left) / (mesh.spread(weight) + stiffness)
        field += mesh.on_grid(change, columns, rows)
        left = left - mesh.at_facets(change)
    # A steep beam under the deepest layer, or past the slants that are sought, would hear nothing
    # but the aliases of a rough bed.
    mesh = _Mesh(facets, _LAYERED_HOPS * hop, _LAYERED_CELLS * cell)
    above = np.maximum.accumulate(mesh.spread(facets.trust)[:, ::-1], axis=1)[:, ::-1]
    field *= mesh.on_grid(smooth_step(above / _LAYERED_FACETS), columns, rows)
    # The surface is parallel to itself.
    field *= np.clip(rows / (SURFACE_CELLS * sounding.cell), 0, 1)
    field = field.clip(*np.tan(np.radians(sounding.dips)).tolist())
    return resampled(resampled(field.T, rows, depth).T, columns, distance)


def dips_at(sounding: Sounding, facets: Facets, distance: Floats, depth: Floats) -> Dips:
    """Return the slopes, with the confidence of the surest facet that passes through each pixel."""
    slope = slopes_at(sounding, facets, distance, depth)
    confidence, reach = np.zeros_like(slope), _SURE_HOPS * sounding.hop
    facets = facets.between(distance[0] - reach, distance[-1] + reach)
    facets, either = facets.part(facets.trust > 0), np.array([[-1], [1]])
    column, row = (
        np.rint(np.interp(places, axis, np.arange(len(axis)))).astype(int)
        for places, axis in ((facets.distance, distance), (facets.depth, depth))
    )
    astray = (facets.slope - slope[column, row]) / _ASTRAY
    sure = (_MOST_CONFIDENCE * facets.trust / (1 + astray**4)).astype(np.float32)
    first, stop = np.searchsorted(distance, facets.distance + either * reach)
    for lag in range((stop - first).max(initial=0)):
        own = np.flatnonzero(first + lag < stop)
        column = first[own] + lag
        middle = facets.depth[own] + facets.slope[own] * (distance[column] - facets.distance[own])
        top, base = np.searchsorted(depth, middle + either * _SURE_CELLS * sounding.cell)
        for below in range((base - top).max()):
            inside = top + below < base
            np.maximum.at(confidence, (column[inside], top[inside] + below), sure[own[inside]])
    return Dips(slope, confidence)


def resampled(values: Floats, places: Floats, wanted: Floats) -> Floats:
    """Return an image interpolated along its first axis, whose ends are held beyond them."""
    number = np.interp(wanted, places, np.arange(len(places)))
    before, share = number.astype(int), (number % 1).astype(np.float32)[:, None]
    values = np.ascontiguousarray(values, np.float32)
    result = values[before] * (1 - share)
    result += values[np.minimum(before + 1, len(places) - 1)] * share
    return np.asarray(result)
