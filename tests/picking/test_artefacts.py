"""The picks that no image could tell from a multiple, a stripe or a folded layer."""

import numpy as np
import pytest

from sarfocus.picking.artefacts import (
    passes_for_fold,
    passes_for_multiple,
    passes_for_step,
    passes_for_stripe,
)

BINS, CELL = np.arange(300.0), 10.0
HEIGHT = 800 + 15 * np.sin(BINS / 12)


@pytest.mark.parametrize(("length", "is_doubted"), [(15, False), (50, True)])
def test_a_pick_on_the_multiple_is_doubted_only_if_it_stays_there(length, is_doubted):
    is_on = np.abs(BINS - 150) < length / 2
    optical = HEIGHT + np.where(is_on, 1.5, 2.5) * CELL
    found = passes_for_multiple(optical, HEIGHT, CELL, False)
    np.testing.assert_array_equal(found, is_on & is_doubted)


@pytest.mark.parametrize(("ratio", "is_near"), [(0.85, False), (0.9, True), (1.1, True)])
def test_a_loose_height_widens_the_multiple(ratio, is_near):
    assert (passes_for_multiple(ratio * HEIGHT, HEIGHT, CELL, True) == is_near).all()
    assert not passes_for_multiple(ratio * HEIGHT, HEIGHT, CELL, False).any()
    partly = np.where(BINS < 150, ratio, 2) * HEIGHT
    assert not passes_for_multiple(partly, HEIGHT, CELL, True).any()


def test_an_echo_of_one_two_way_time_may_be_a_stripe():
    shaking, level = np.random.default_rng(0).normal(0, 0.07 * CELL, len(BINS)), 800 + 0 * BINS
    assert passes_for_stripe(3000 - HEIGHT + shaking, HEIGHT, CELL)
    assert passes_for_stripe(2000 + shaking / 3, level, CELL)
    assert not passes_for_stripe(2000 + shaking, level, CELL)
    assert not passes_for_stripe(2000 + 0 * BINS, HEIGHT, CELL)


@pytest.mark.parametrize(
    ("dip", "flicker", "is_fold"), [(3, 0.2, True), (-3, 0.2, True), (2, 0.2, False), (3, 2, False)]
)
def test_only_a_steep_mirror_may_be_a_fold(dip, flicker, is_fold):
    level = np.random.default_rng(0).normal(50, flicker, len(BINS))
    found = passes_for_fold(900 + np.tan(np.radians(dip)) * 20 * BINS, level, 20, 2.0)
    assert (found == is_fold).all()


def test_steep_rock_casts_no_doubt_on_the_lake_beside_it():
    ashore = (np.abs(BINS - 150) - 40).clip(0)
    level = np.where(ashore, np.random.default_rng(0).normal(30, 2.5, len(BINS)), 55)
    assert not passes_for_fold(900 - 3 * ashore, level, 20, 2.0).any()


def test_a_step_in_gain_keeps_its_depth_and_never_fades():
    """The reflectors are a step, a level bed, a sloping bed with a long tail, and a glimpse."""
    label = np.repeat([1, 2, 3, 4], [40, 40, 40, 5])
    fall, optical = np.where(label == 2, 4.0, 2.0), 900 + 5.0 * np.arange(125) * (label == 3)
    np.testing.assert_array_equal(passes_for_step(fall, optical, label, 10), label == 1)
