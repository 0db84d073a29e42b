"""The media that each knot's rays cross, reduced to as few layers as give the same delays."""

from dataclasses import replace

import numpy as np

from sarfocus.focusing.block import Block
from sarfocus.focusing.fast.records import KNOT, Record
from sarfocus.numerics import Floats


def describe_knots(block: Block, depths: Floats, length_error: float) -> tuple[Record, Floats]:
    """KNOT records, and the rows of `PackedBlock.layers` that they refer to.

    Where the firn varies, an interface may cross a row. Its rays may then end in any of several
    layers, which must all be kept as they are.
    """
    indices, bases = block.optics.indices, block.optics.bases
    upper, medium = replace(block, depths=depths).media
    lowest, tops = np.minimum.accumulate(indices), np.append(0.0, bases)
    knots = np.zeros(len(medium), KNOT)
    knots["depth"], knots["medium"] = depths, medium
    knots["first_base"] = np.append(bases, 0.0)[0]
    knots["between"] = tops[medium] - knots["first_base"]
    knots["lowest_index"] = lowest[medium]
    knots["first_index"] = indices[0] / lowest[medium]
    knots["last_index"] = indices[medium] / lowest[medium]
    knots["last_is_fastest"] = indices[medium] <= lowest[medium]

    widest = block.optics.antenna_index * (block.beam.widest_sine + 0.1)
    allowed = length_error / max(block.firn_scales[1], 1e-9)
    used, table_of_knot = np.unique([upper, medium], axis=1, return_inverse=True)
    tables = []
    for first, last in used.T:
        layers = np.column_stack([np.diff(bases[:last]), indices[1:last] / lowest[last]])
        whole, partly = np.split(layers, [max(first - 1, 0)])
        whole = _fewest_layers(whole, widest / lowest[last], allowed / lowest[last])
        layers = np.concatenate([whole, partly])
        tables.append(np.column_stack([layers, np.cumsum(layers[:, 0]) - layers[:, 0]]))
    edges, table_of_knot = np.cumsum([0] + [len(table) for table in tables]), table_of_knot.ravel()
    knots["first_layer"], knots["stop_layer"] = edges[table_of_knot], edges[table_of_knot + 1]
    return knots, np.concatenate(tables)


def _fewest_layers(layers: Floats, widest: float, allowed: float) -> Floats:
    """A stack enters a ray's length as Σ d_i·f(n_i), in any order, and f is smooth.

    That is an integral over the distribution of the index, so Gaussian quadrature gives two or
    three layers that stand for any number.
    """
    if len(layers) < 2 or widest >= 0.99 * layers[:, 1].min():
        return layers
    square = np.linspace(0, widest, 5)[:, None] ** 2

    def lengths(thickness: Floats, index: Floats) -> Floats:
        # The exact path's integrand, and the small-angle path's.
        tangent_squared = np.minimum(square / np.maximum(1 - square, 1e-9), 100)
        terms = np.sqrt(index**2 - square), np.sqrt(index**2 + tangent_squared), square / index
        return np.concatenate(terms) @ thickness

    for count in range(1, min(len(layers), 6)):
        fewer = _gaussian_quadrature(layers[:, 0], layers[:, 1], count)
        if np.abs(lengths(*fewer.T) - lengths(*layers.T)).max() < allowed:
            return fewer
    return layers


def _gaussian_quadrature(weight: Floats, node: Floats, count: int) -> Floats:
    """(weight, node) rows with the same first 2·count moments, after Golub and Welsch."""
    powers = np.vander(node - node.mean(), count, increasing=True)
    basis = np.linalg.qr(np.sqrt(weight)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (node[:, None] * basis))
    return np.column_stack([weight.sum() * vectors[0] ** 2, nodes])
