"""What stands out in a painted image, and what is set aside as an artefact."""

import numpy as np
import pytest
from painted import CELL, DEPTH, ICE, SURFACE, Echo, X, along, evidence_of, paint, section_of

from sarfocus.picking import ridge

HEAVE = 3000 + 15 * np.sin(X / 150)


def contrast_at(depth, *echoes):
    return np.median(along(depth).of(evidence_of(paint(*echoes)).contrast))


def hidden_share(depth, *echoes, **options):
    return along(depth).of(evidence_of(paint(SURFACE, *echoes, **options)).hidden).mean()


def test_a_section_s_scales():
    """The fifth quantile of four looks is at −2.4 dB, and their scatter is 2.3 dB."""
    section = section_of(paint(height=500, noise=10))
    assert (section.cell, section.step, section.optical_cell) == pytest.approx((2, 12, CELL * ICE))
    assert np.median(section.floor) == pytest.approx(20 - 2.4, abs=0.1)
    assert (section.speckle, section.roughness) == pytest.approx((2.25, 2.25), abs=0.1)
    assert section.spreading[-1] == pytest.approx(20 * np.log10(500 + DEPTH[-1] / ICE), abs=1e-3)
    assert np.flatnonzero(section.band(np.array([3]), np.array([9]), 1)[3]).tolist() == [
        *range(7, 12)
    ]


@pytest.mark.parametrize(("level", "contrast"), [(8, 8.6), (14, 14.2), (50, 20)])
def test_contrast_is_over_the_noise_up_to_20_db(level, contrast):
    assert contrast_at(702, Echo(702, level)) == pytest.approx(contrast, abs=0.7)


def test_a_flank_a_sidelobe_and_a_tail_have_little_contrast():
    assert contrast_at(702 - CELL, Echo(702, 50)) == pytest.approx(20 - 6.08, abs=0.3)
    sidelobes = [Echo(702 + way * 4 * CELL, 25) for way in (-1, 1)]
    assert contrast_at(702 - 4 * CELL, Echo(702, 70), *sidelobes) < 0
    tail = [Echo(702 + CELL * k, 40 - k, True) for k in range(20)]
    assert contrast_at(702, *tail) > 15 and contrast_at(702 + 9 * CELL, *tail) < 0


def test_noise_that_fades_before_the_record_ends_is_no_floor():
    """Or the noise under a step in gain would stand out from it."""
    product = paint()
    product.variables["power_db"][:, (DEPTH > 600) & (DEPTH < 1000 - 8 * CELL)] += 15
    product.variables["power_db"][:, DEPTH > 1000] = np.nan
    at_step = (DEPTH > 590) & (DEPTH < 640)
    assert np.median(evidence_of(product).contrast[:, at_step], axis=0).max() < 4


def test_a_step_in_gain_and_the_end_of_the_record_have_none():
    product = paint(Echo(DEPTH[-2], 30))
    product.variables["power_db"][:, DEPTH > 600] += 15
    contrast = evidence_of(product).contrast
    assert np.median(contrast[:, DEPTH > 590], axis=0).max() < 4 and not contrast[:, -2].any()


def test_a_burst_s_column_needs_7_db_more():
    product = paint(Echo(702, 17))
    before = along(702).of(evidence_of(product).contrast)
    product.variables["power_db"][50:70] += 10
    lost = before - along(702).of(evidence_of(product).contrast)
    np.testing.assert_allclose(lost[[20, 55, 65, 100]], [0, 7, 7, 0], atol=0.01)


def test_reflectors_go_on_and_spots_do_not():
    evidence = evidence_of(
        paint(SURFACE, Echo(702, 14), Echo(402, 40).within(600, 640), height=HEAVE)
    )
    assert (
        along(702).of(evidence.reflectors)[8:-8].all()
        and not along(402).of(evidence.reflectors).any()
    )
    assert evidence.reflectors[:, (DEPTH > 720)].mean() < 1e-3
    assert (
        along(402).of(evidence.peaks).sum() == 4 and not along(405).of(evidence.peaks)[50:54].any()
    )


def test_a_score_is_the_contrast_with_a_bonus_for_prominence():
    evidence = evidence_of(paint(SURFACE, Echo(402, 25), Echo(900, 70)))
    scores = [np.median(along(depth).of(evidence.score)) for depth in (402, 900, 600)]
    assert scores[:2] == [8, 8 + 25 / 4] and scores[2] < -4


def test_the_surface_s_multiple_is_hidden_except_where_it_is_outshone():
    height = 900 + 30 * np.sin(X / 200)
    for bounces in (1, 2):
        depth = bounces * height / ICE
        assert hidden_share(depth, Echo(depth, 40), height=height) == 1
        brighter = Echo(depth, 60).within(0, 480)
        assert hidden_share(depth, Echo(depth, 40), brighter, height=height) == 0.75
    assert hidden_share(2 * height / ICE, height=height) == 0  # a second bounce must show
    assert hidden_share(height / ICE, Echo(height / ICE, 85), height=height) == 0  # too bright


@pytest.mark.parametrize("level", [10, 40])
def test_under_heave_a_stripe_keeps_its_time_and_a_layer_its_depth(level):
    stripe = 702 - (HEAVE - 3000) / ICE
    assert hidden_share(stripe, Echo(stripe, level), height=HEAVE) > 0.95
    assert hidden_share(702, Echo(702, level), height=HEAVE) == 0


@pytest.mark.parametrize(
    ("echo", "hidden"), [(Echo(702, 14), 1), (Echo(702, 14, True), 0), (Echo(702, 40), 0)]
)
def test_in_level_flight_only_a_faint_steady_line_is_a_stripe(echo, hidden):
    assert hidden_share(702, echo) == hidden


def test_the_best_path_pays_to_move_and_to_begin():
    score = np.full((8, 6), -3.0)
    score[[2, 3, 4, 5], [1, 1, 3, 3]] = 5
    path, margin = ridge.best_path(score, np.zeros(8), 1, 2, 0)
    assert path.tolist() == [-1, -1, 1, 1, 3, 3, -1, -1]
    assert margin[2] == 5  # it would begin a bin later
    assert (ridge.best_path(score, np.zeros(8), 1, 10, 0)[0] >= 0).all()  # the edges are free
    assert ridge.support(score, 1, 100)[3, 1] == 18 and ridge.support(score, 1, 7)[3, 1] == 9


def test_following_crosses_a_short_fade_and_never_leaps_to_a_better_ridge():
    score = np.full((90, 40), -4.0)
    score[:70, 5], score[:, 30], score[20:22, 5] = 1, 4, -4
    assert ridge.follow(score, 5, 2.5, 10).tolist() == [5] * 70
    score[22, 5] = -4
    assert ridge.follow(score, 5, 2.5, 10).tolist() == [5] * 20


def test_a_mirror_that_stands_still_only_while_the_aircraft_sinks_with_it_is_no_stripe():
    height, depth = 3000 - 12 * np.sin((X - 950) / 530), 702 + (X - 950) * 12 / 530 / ICE
    assert hidden_share(depth, Echo(depth, 40), height=height) == 0


def test_a_heave_of_half_a_range_cell_is_enough_to_tell_a_stripe():
    height = 3000 + 5 * np.sin(X / 150)
    stripe = 702 - (height - 3000) / ICE
    assert hidden_share(stripe, Echo(stripe, 40), height=height) == 1
    assert hidden_share(702, Echo(702, 14), height=height) == 0
