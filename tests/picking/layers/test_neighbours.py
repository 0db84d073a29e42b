"""A horizon's course and confidence where two layers meet."""

import numpy as np
import pytest
from bare_lines import reflection
from folds import ICE, SAMPLES, UNIFORM, pulses_over

import sarfocus
from sarfocus.picking.layers.chains import Chain
from sarfocus.picking.layers.neighbours import part_at_junctions

NODES = 25.0 * np.arange(120)


def test_no_horizon_passes_from_one_layer_to_another_at_an_unconformity():
    def dipping(x):
        return 300 + 0.04 * (x - 1400)

    def layers(x, height):
        cut = 8 * reflection(height + ICE * dipping(x), SAMPLES) * (x < 1400)[:, None]
        return cut + 4 * reflection(height + ICE * 300, SAMPLES)

    pulses = pulses_over([], 2400, more=layers)
    found = sarfocus.horizons(pulses, depth="170:380:3", no_bed=True, **UNIFORM)
    x, depth = found["distance"].values, found["horizon_depth"].values
    sure = found["horizon_confidence"].values >= 0.8
    on_level, on_dipping = (sure & (np.abs(depth - z) < 3) for z in (300, dipping(x)))
    assert not (on_level.any(axis=1) & on_dipping.any(axis=1)).any()
    assert np.array_equal(on_level | on_dipping, sure)
    assert on_dipping.any(axis=0)[(x > 100) & (x < 900)].all()
    assert on_level.any(axis=0)[(x > 2000) & (x < 2300)].all()


def chain(depth, start=0, stop=120):
    depth = (depth + 0 * NODES)[start:stop]
    return Chain(start, depth, 0 * depth, 0.99 + 0 * depth, 1 + 0 * depth)


def parted(*chains):
    return part_at_junctions(list(chains), list(chains), NODES, 6.5)


@pytest.mark.parametrize("way", [1, -1])
def test_the_layer_that_goes_straight_on_is_doubted_only_where_the_echoes_merge(way):
    """The other would meet it at node 60, and is lost 15 nodes short of that."""
    closing = 300 - 0.035 * way * (1500 - NODES)
    level, other = parted(chain(300), chain(closing, *((0, 46) if way > 0 else (75, 120))))
    doubted = np.flatnonzero(level.confidence < 0.8)
    assert doubted[[0, -1]] == pytest.approx([45, 75], abs=2) and other.confidence.min() > 0.8


@pytest.mark.parametrize("depth", [286, 230 + 0.035 * NODES], ids=["parallel", "far off"])
def test_a_neighbour_that_merely_fades_raises_no_doubt(depth):
    assert [each.confidence.min() for each in parted(chain(300), chain(depth, 0, 46))] == [0.99] * 2
