"""The picture that the network sees of a painted image, and its clues, against what was painted."""

from dataclasses import replace

import numpy as np
import pytest
from painted import CELL, ICE, SURFACE, Echo, X, paint, section_of

from sarfocus.picking.bed.evidence import clues_in

NAMES = (
    "level own_level relief beneath near far above flicker multiple by_air by_ice in_time in_depth"
)
NAMES += " depth step crowd"
HEAVE = 3000 + 40 * np.sin(X / 150)


def clues_at(depth, *echoes, **options):
    """The median of each clue along some depths, with its compression undone."""
    picture = section_of(paint(*echoes, **options)).picture
    rows = np.abs(picture.optical - ICE * (depth + 0 * X)[:, None]).argmin(axis=1)
    clues = np.median(clues_in(picture)[:, np.arange(len(X)), rows], axis=1)
    clues = clues * (np.abs(clues) + np.hypot(clues, 2)) / 2
    return dict(zip(NAMES.split(), clues, strict=False))


def test_a_section_s_scales():
    """The fifth quantile of four looks is at −2.4 dB."""
    section = section_of(paint(Echo(703.5, 60), height=500, noise=10))
    assert (section.cell, section.step, section.pooled, section.paired) == pytest.approx(
        (2, 12, 2, 1)
    )
    assert np.median(section.floor) == pytest.approx(20 - 2.4, abs=0.1)
    level, optical, height, step = section.picture
    assert optical[level.mean(axis=0).argmax()] == pytest.approx(703.5 * ICE)
    assert np.diff(optical) == pytest.approx(CELL * ICE) and (height == 500).all() and step == 12


def test_a_focused_line_s_bins_are_paired_and_a_long_record_s_rows_pooled():
    product = paint(Echo(700, 40), depth=np.arange(0, 9000, CELL / 2))
    focused = replace(product, attributes=product.attributes | {"carrier_frequency": 150e6})
    level, optical, _, step = section_of(focused).picture
    assert level.shape == (80, 1000) and step == 24
    assert optical[level.mean(axis=0).argmax()] == pytest.approx(700 * ICE, abs=4.5 * ICE)
    assert np.mean(10 ** (level[:, 200:] / 10)) == pytest.approx(1, abs=0.01)


def test_under_firn_the_picture_s_rows_are_even_in_two_way_time():
    product = paint(Echo(50, 40), Echo(700, 40))
    layered = replace(product, settings=product.settings.updated({"layers": [(100, 1.3)]}))
    level, optical, *_ = section_of(layered).picture
    found = [
        own[level.mean(axis=0)[part].argmax()]
        for part in (slice(50), slice(50, None))
        for own in [optical[part]]
    ]
    assert found == pytest.approx([65, 130 + 600 * ICE], abs=CELL * ICE / 2)


def test_levels_are_over_the_noise_the_echoes_beneath_and_those_above_after_their_loss():
    clues = clues_at(
        703.5, SURFACE, Echo(403.5, 60), Echo(643.5, 20), Echo(703.5, 40), Echo(1003.5, 24)
    )
    assert 15 * clues["level"] == pytest.approx(5 * clues["own_level"], abs=0.3)
    assert 15 * clues["level"] == pytest.approx(41.5, abs=1)
    assert 4 * clues["relief"] == pytest.approx(30, abs=3)  # The echo's own flanks lessen it.
    assert (10 * clues["near"], 10 * clues["far"]) == pytest.approx((20, -20), abs=1)
    assert 8 * clues["beneath"] == pytest.approx(16, abs=0.3)
    clues = clues_at(703.5, Echo(403.5, 60), Echo(703.5, 40), height=100)
    loss = 20 * np.log10((100 + 700 / ICE) / (100 + 400 / ICE)) + 0.03 * 300
    assert 10 * clues["above"] == pytest.approx(loss - 20, abs=0.3)


def test_rock_flickers_and_a_mirror_does_not_even_as_it_crosses_the_rows():
    """Four looks scatter by 2.3 dB, and their second difference by a mean of 4.5 dB."""
    slope = 600 + 0.11 * X
    assert 1.5 * clues_at(slope, Echo(slope, 50))["flicker"] < 0.15
    assert 1.5 * clues_at(slope, Echo(slope, 50, True))["flicker"] == pytest.approx(4.5, abs=0.8)


def test_the_surface_s_multiple_is_marked_unless_the_radar_is_on_the_ground():
    assert clues_at(703.5, height=703.5 * ICE)["multiple"] == pytest.approx(2, abs=1e-4)
    assert clues_at(703.5, height=715.5 * ICE)["multiple"] == pytest.approx(1, abs=1e-4)
    assert clues_at(0, height=0)["multiple"] == 0


@pytest.mark.parametrize("level", [30, 50])
def test_a_multiple_knows_how_far_its_parent_outshines_it(level):
    height, base = 400 + 30 * np.sin(X / 300), 270 + 10 * np.sin(X / 200)
    for name, other, depth in (
        ("by_air", "by_ice", base + height / ICE),
        ("by_ice", "by_air", 2 * base),
    ):
        clues = clues_at(depth, Echo(base, 60), Echo(depth, level), height=height)
        assert 5 * clues[name] == pytest.approx(66 - level, abs=2) and clues[other] == 0
    assert clues_at(2 * base, Echo(base, 40), Echo(2 * base, level + 20))["by_ice"] == 0


def test_under_heave_a_stripe_keeps_its_time_and_a_layer_its_depth():
    stripe = 703.5 - (HEAVE - 3000) / ICE
    for depth, steady, other in (stripe, "in_time", "in_depth"), (703.5, "in_depth", "in_time"):
        clues = clues_at(depth, Echo(depth, 30), height=HEAVE)
        assert 3 * clues[steady] == pytest.approx(10, abs=0.3) and 3 * clues[other] < 5


def test_missing_data_have_no_clues_and_spoil_no_others():
    product = paint(SURFACE, Echo(700, 30))
    product.variables["power_db"][40:44] = product.variables["power_db"][:, -20:] = np.nan
    clues = clues_in(section_of(product).picture)
    assert np.isfinite(clues).all() and not clues[:, 40:44].any() and not clues[..., -10:].any()
    assert clues[0, :40, :-10].all()


def test_what_lies_beneath_counts_unless_it_is_a_multiple():
    multiples = Echo(607, 45), Echo(803.5, 45)
    others = Echo(451.5, 30), Echo(703.5, 25), Echo(1099.5, 20)
    clues = clues_at(303.5, Echo(303.5, 60), *multiples, *others, height=890)
    assert 8 * clues["beneath"] == pytest.approx(30, abs=1)
    assert 2 * clues["crowd"] == pytest.approx(6, abs=0.01)  # two rows each
