"""Dips are withheld at a multiple's place only if the multiple is there."""

import numpy as np
import pytest

from sarfocus.picking.layers.dips import _shows


@pytest.mark.parametrize(
    ("frames", "cells_off", "shows"), [(20, 0, True), (14, 0, True), (6, 0, False), (20, 1, False)]
)
def test_a_multiple_peaks_at_its_own_depth_in_most_frames(frames, cells_off, shows):
    """A layer one cell away is bright there too, but peaks beside it."""
    cells = np.linspace(-5, 5, 41)
    power = np.random.default_rng(0).exponential(size=(20, len(cells), 32))
    power[:frames, :, 16] += 1e4 * np.exp(-((cells - cells_off) ** 2))
    assert _shows(power, np.tile(np.abs(cells), (20, 1)), np.full(20, 16)) == shows
