"""Each feature of a painted reflector, against the value that was painted."""

from types import SimpleNamespace

import numpy as np
import pytest
from painted import (
    CELL,
    DEPTH,
    HILLS,
    ICE,
    LAYERS,
    ROCK,
    SURFACE,
    Echo,
    X,
    along,
    evidence_of,
    paint,
)

from sarfocus.picking.bed.features import (
    MOST_SUPPORT,
    LogisticModel,
    Term,
    features_of,
    position_features,
)

MIRROR = Echo(702, 40)


def usual(path, *echoes, bins=None, **options):
    """The median of each feature along some depths."""
    evidence = evidence_of(paint(SURFACE, *echoes, **options))
    features = features_of(evidence, along(path, bins))
    return SimpleNamespace(**{name: np.median(values) for name, values in features.items()})


def spreading(depth, height=3000):
    return 20 * np.log10(height + depth / ICE)


def test_prominence_allows_for_spreading_and_25_db_per_km():
    loss = spreading(702, 900) - spreading(582, 900) + 0.05 * 120
    found = usual(702, Echo(582, 62), Echo(702, 45), height=900).prominence
    assert found == pytest.approx(45 - 62 + loss, abs=0.5)


def test_the_surface_is_expected_to_outshine_the_ice_by_25_db():
    loss = spreading(702) - spreading(0) + 0.05 * 702
    assert usual(702, MIRROR).prominence == pytest.approx(40 - (95 - 25) + loss, abs=0.5)


@pytest.mark.parametrize("fall", [0.01, 0.04])
def test_excess_is_over_the_trend_of_the_layers(fall):
    depths = np.array([210, 300, 420, 510, 702])
    levels = 60 - fall * depths - spreading(depths) + spreading(0) + [0, 0, 0, 0, 7]
    features = usual(702, *map(Echo, depths, levels))
    assert features.excess == pytest.approx(7, abs=0.5)
    assert features.prominence <= 17.5  # such clear ice cannot have absorbed more


def test_one_layer_cannot_show_the_loss_so_the_coldest_ice_s_is_assumed():
    loss = spreading(702) - spreading(402) + 0.01 * 300
    assert usual(702, Echo(402, 50), Echo(702, 45)).excess == pytest.approx(loss - 5, abs=0.5)


def test_with_no_layers_the_excess_is_over_the_ice():
    assert usual(702, Echo(702, 24)).excess == pytest.approx(24.5, abs=1)


@pytest.mark.parametrize("level", [14, 22, 45])
def test_rock_fluctuates_as_speckle_does_and_a_mirror_does_not(level):
    """Four looks of speckle have a scatter of 2.3 dB."""
    rock, mirror = (usual(702, *LAYERS, Echo(702, level, rough)) for rough in (True, False))
    assert rock.roughness == pytest.approx(1, abs=0.3) and rock.speckle == pytest.approx(
        2.2, abs=0.6
    )
    assert abs(mirror.roughness) < 0.15 and abs(mirror.speckle) < 0.4


def test_speckle_counts_for_less_on_a_short_stretch_and_for_nothing_if_the_layers_share_it():
    assert usual(HILLS, ROCK, bins=slice(0, 16)).speckle == pytest.approx(1.1, abs=0.3)
    rough_layers = [each._replace(rough=True) for each in LAYERS]
    assert abs(usual(HILLS, *rough_layers, ROCK).speckle) < 0.5


def test_a_steady_rise_or_a_slope_across_rows_is_no_fluctuation():
    assert abs(usual(600 + 0.11 * X, Echo(600 + 0.11 * X, 25 + X / 40)).roughness) < 0.1


def test_the_gap_above_is_in_the_layers_own_spacings():
    """Under the firn, four layers lie 75 m apart; and the last is 300 m above."""
    top = 0.15 * 702
    layers = [Echo(top + 74.2 * k, 40) for k in (1, 2, 3, 4)]
    assert usual(702, *layers, MIRROR).gap == pytest.approx(2, abs=0.1)
    assert usual(702, layers[0], MIRROR).gap == 0


def test_a_tail_is_scatter_that_goes_on_under_a_rough_echo():
    tail = [Echo(702 + CELL * k, 10, True) for k in range(2, 12)]
    rock = Echo(702, 24, True)
    assert usual(702, rock, *tail).tail == pytest.approx(12, abs=1.5)
    assert usual(702, rock).tail < 2
    assert usual(702, Echo(702, 24), *tail[1:]).tail < 3


def test_length_and_the_record_left():
    features = usual(702, MIRROR, bins=slice(10, 42), depth=DEPTH[DEPTH < 702 + 31.2 * CELL])
    assert features.length == 5 and features.record_left == pytest.approx(5)


def test_what_lies_beneath_unless_it_is_a_multiple():
    deeper = usual(300, Echo(300, 50), Echo(450, 38), Echo(520, 30), Echo(750, 20))
    assert deeper.beneath == pytest.approx(-12, abs=0.3) == deeper.outshone and deeper.crowd == 3
    multiples = usual(300, Echo(300, 50), *(Echo(at, 35) for at in (600, 900, 800)), height=890)
    assert multiples.beneath == -100 and multiples.outshone < -40 and multiples.crowd == 1
    assert usual(300, Echo(300, 50), Echo(600, 53)).beneath == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(("trips_in_ice", "trips_in_air"), [(1, 1), (1, 2), (2, 0), (2, 1), (3, 0)])
def test_a_multiple_knows_its_parent(trips_in_ice, trips_in_air):
    height, base = 400, 270 + 10 * np.sin(X / 200)
    depth = trips_in_ice * base + trips_in_air * height / ICE
    echoes = Echo(base, 75), Echo(depth, 40), Echo(1100, 40)
    own = usual(base, *echoes, height=height)
    assert own.parent == -100
    assert usual(depth, *echoes, height=height).parent == pytest.approx(own.prominence, abs=1.5)
    assert usual(1100, *echoes, height=height).parent == -100


def test_a_parent_is_stronger_and_a_mirror_s_multiple_is_not_rough():
    assert usual(600, Echo(300, 40), Echo(600, 40)).parent == -100
    assert usual(600, Echo(300, 70), Echo(600, 40, True)).parent == -100
    assert usual(600, Echo(300, 70, True), Echo(600, 40, True)).parent > 0


def test_a_flank_a_point_and_the_surface_s_multiple():
    assert usual(702 + CELL, MIRROR).flank == pytest.approx(6.08, abs=0.2)  # 0.7 nepers
    assert usual(702, MIRROR, Echo(702 - 6 * CELL, 60)).flank == 0
    point = Echo(702, 60 - 12 * np.abs(np.arange(len(X)) - 80))
    assert usual(702, point, bins=slice(74, 87)).point == 1
    assert usual(702, MIRROR, bins=slice(74, 87)).point == 0
    assert usual(702, MIRROR, height=702 * ICE).on_multiple == 1 > usual(702, MIRROR).on_multiple


def test_the_features_of_a_pick_s_position():
    stairs = 600 + CELL * np.arange(len(X)) / 2
    others = Echo(stairs - 6 * CELL, 43), Echo(stairs + 6 * CELL, 35)
    evidence = evidence_of(paint(SURFACE, Echo(stairs, 40), *others))
    found = {k: np.median(v) for k, v in position_features(evidence, along(stairs)).items()}
    wanted = {"echo": 8, "rival_above": 3, "rival_beneath": -5, "step": 0.5}
    assert found == pytest.approx(wanted, abs=0.15)
    assert np.median(position_features(evidence, along(300))["echo"]) < 0


def test_support_is_limited_and_doubt_is_not():
    model = LogisticModel(-2, (Term("bright", 10, 30, 20), Term("faint", 4, 2, -3)))
    features = {"bright": np.array([0, 12, 99, 99]), "faint": np.array([9, 3, 9, 0])}
    np.testing.assert_allclose(model.log_odds(features), [-2, -1.5, MOST_SUPPORT, MOST_SUPPORT - 3])
