"""What stands out in a painted image."""

import numpy as np
import pytest
from painted import CELL, DEPTH, ICE, SURFACE, Echo, X, along, evidence_of, paint, section_of

from sarfocus.picking.ridge import Stretch

HEAVE = 3000 + 15 * np.sin(X / 150)


def contrast_at(depth, *echoes):
    return np.median(along(depth).of(evidence_of(paint(*echoes)).contrast))


def test_a_section_s_scales():
    """The fifth quantile of four looks is at −2.4 dB, and their scatter is 2.3 dB."""
    section = section_of(paint(height=500, noise=10))
    assert (section.cell, section.step, section.optical_cell) == pytest.approx((2, 12, CELL * ICE))
    assert np.median(section.floor) == pytest.approx(20 - 2.4, abs=0.1)
    assert (section.speckle, section.distant_speckle) == pytest.approx((2.25, 2.25), abs=0.1)
    assert section.spreading[-1] == pytest.approx(20 * np.log10(500 + DEPTH[-1] / ICE), abs=1e-3)
    band = section.band(Stretch(np.array([3]), np.array([9])), 1)
    assert np.flatnonzero(band[3]).tolist() == [*range(7, 12)]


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
