import itertools

import numpy as np
import pytest

from sarfocus.survey.matching import Network, pair_horizons


def pattern(seed, count=40, closest=2.0):
    """Depths in range cells, unevenly spaced."""
    return 15 + np.cumsum(closest + np.random.default_rng(seed).exponential(2.5, count))


def ties(ours, theirs, *beds):
    pairs, is_sure, _ = pair_horizons(np.array(ours, float), np.array(theirs, float), *beds)
    return pairs[is_sure].tolist()


@pytest.mark.parametrize(
    ("shift", "stretch"), [(0, 0), (3.1, 0), (-6.5, 0), (0, 0.015), (2, -0.01)]
)
def test_the_pattern_matches_layers_that_the_nearest_depth_would_not(shift, stretch):
    right = shared = 0
    for seed in range(20):
        random, true = np.random.default_rng([seed, 1]), pattern(seed)
        a, b = (np.flatnonzero(random.uniform(size=40) > lost) for lost in (0.1, 0.3))
        ours = true[a] + random.normal(0, 0.1, len(a))
        found = np.reshape(ties(ours, true[b] * (1 + stretch) + shift), (-1, 2))
        assert (a[found[:, 0]] == b[found[:, 1]]).all()
        right, shared = right + len(found), shared + len(np.intersect1d(a, b))
    assert right > 0.97 * shared


def test_unrelated_patterns_are_not_matched():
    assert sum(len(ties(pattern(seed), pattern(seed + 100))) for seed in range(30)) == 0
    assert sum(len(ties(pattern(seed), pattern(seed) + 14)) for seed in range(30)) == 0


def test_even_layers_are_matched_only_if_one_alignment_is_far_likelier():
    even = 20 + 3.0 * np.arange(30)
    assert ties(even, even + 0.3) == [[number, number] for number in range(30)]
    assert ties(even[3:-3], even + 1.5) == []


def test_even_layers_that_are_one_spacing_out_are_not_tied_against_the_bed():
    even = 20 + 4.4 * np.arange(30)
    # What each line lacks makes the wrong alignment fit the better.
    ours, theirs = np.delete(even, [0, 6, 13]), np.delete(even, [5, 12, 29])
    assert ties(ours, theirs + 4.2, (200, 204.2)) == ties(theirs + 4.2, ours, (204.2, 200)) == []
    assert len(ties(ours, theirs, (200, 200))) == 24


def test_the_bed_shows_where_to_seek_a_large_shift():
    true, even = pattern(2), 20 + 10.3 * np.arange(25)
    assert ties(true, true + 14, (300, 314)) == [[number, number] for number in range(40)]
    assert ties(even, even + 10, (300, 310)) == []


def test_places_tell_one_layer_from_the_next_whether_or_not_the_lines_align():
    true = pattern(1)
    ours, theirs = pair_horizons(true, true + 5).places
    assert np.abs(ours - theirs).max() < 0.2 and np.diff(ours).min() > 1
    (ours,), (near, far) = pair_horizons(np.array([100.0]), np.array([109.0, 111])).places
    assert near - ours < 1 < far - ours


def test_lone_layers_match_only_when_they_are_close():
    assert ties([60], [60.4]) == [[0, 0]] and ties([60], [63]) == []
    assert ties([], [60]) == ties([], []) == []


def test_a_layer_that_the_other_line_parts_in_two_is_ambiguous():
    true = np.array([20, 27, 31, 40, 52.0])
    split = np.array([20, 27, 30.5, 31.7, 40, 52])
    assert ties(true, split) == [[0, 0], [1, 1], [3, 4], [4, 5]]
    assert ties(split, true) == [[0, 0], [1, 1], [4, 3], [5, 4]]
    assert pair_horizons(true, split).pairs.tolist()[2] == [2, 2]


def test_a_shallow_record_matches_the_top_of_a_deep_one():
    true = pattern(3, 60)
    assert ties(true[:25], true[15:]) == [[15 + number, number] for number in range(10)]


def grid(count, strays=(), layers=3):
    """Every line holds every layer whole. A stray is on the next layer down from half way along."""
    spans = [(line, 0, 100) for line in range(2 * count) for _ in range(layers)]
    seen, found = [], []
    for crossing, lines in enumerate(itertools.product(range(count), range(count, 2 * count))):
        there = []
        for line, other in (lines, lines[::-1]):
            own = {layer: layers * line + layer for layer in range(layers)}
            for layer in range(layers):
                if layers * line + layer in strays and other % count >= count // 2:
                    own[layer + 1] = own.pop(layer)
            there.append(own)
            seen += [(crossing, horizon, 5.0 * layer) for layer, horizon in own.items()]
        found += [(there[0][k], there[1][k]) for k in there[0].keys() & there[1].keys()]
    return Network(np.array(spans), np.array(seen)), np.array(found)


def groups(layer):
    return sorted(np.flatnonzero(layer == each).tolist() for each in np.unique(layer))


def test_ties_that_close_are_all_kept():
    network, found = grid(3)
    assert groups(network.layers(found)) == [list(range(k, 18, 3)) for k in range(3)]


@pytest.mark.parametrize("strays", [[0], [19], [3, 22]])
def test_a_horizon_that_strays_onto_another_layer_is_left_alone(strays):
    network, found = grid(6, strays)
    true = [[each for each in range(k, 36, 3) if each not in strays] for k in range(3)]
    assert groups(network.layers(found)) == sorted(true + [[each] for each in strays])


def test_one_wrong_tie_is_given_up():
    network, found = grid(3)
    assert groups(network.layers(np.array([*found, (0, 10)]))) == groups(network.layers(found))


def test_one_loop_cannot_tell_which_tie_is_wrong_so_gives_up_all():
    spans = np.array([(0, 0, 9), (0, 5, 20), (1, 0, 9), (2, 0, 9), (3, 0, 9), (4, 0, 9)])
    loop = np.array([(0, 2), (2, 3), (3, 4), (4, 1), (3, 5)])
    assert groups(Network(spans, np.zeros((0, 3))).layers(loop)) == [[0], [1], [2], [3, 5], [4]]
    spans[1, 1] = 10  # They no longer overlap, and so may be one layer that fades and returns.
    assert len(groups(Network(spans, np.zeros((0, 3))).layers(loop))) == 1


def test_a_horizon_that_misses_itself_where_its_line_loops_is_left_alone():
    spans, tie = np.array([(0, 0, 9), (1, 0, 9)]), np.array([(0, 1)])
    for apart, count in (0.9, 1), (1.1, 2):
        network = Network(spans, np.array([(0, 0, 7), (0, 0, 7 + apart)]))
        assert len(groups(network.layers(tie))) == count
