"""A ground radar's two antennas, against straight rays from one to the other."""

import numpy as np
import pytest
from echograms import picked
from scenes import error_db, image_of
from sledge import BED, POINT, SETTINGS, SURFACE, X, assert_true, focused, traces, write

from sarfocus import SarfocusError

ALONG = {73: ("i", 100 * X + 500), 81: ("i", 100 * X - 500)}
ACROSS = {77: ("i", 400), 81: ("i", 100 * X), 85: ("i", -400)}


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize(
    ("apart", "headers", "settings"),
    [
        ((10, 0), ALONG, {}),
        ((0, 8), ACROSS, {}),
        ((10, 0), {37: ("i", -10)}, {}),
        ((10, 0), {}, {"antenna_separation": 10}),
        ((0, 0), {37: ("i", 10)}, {"antenna_separation": 0}),
        ((0, 0), {37: ("i", 900)}, {}),  # too far for the record
        ((0, 0), {37: ("i", X)}, {}),  # the distance along the line
    ],
)
def test_depths_and_focus_are_true(tmp_path, apart, headers, settings):
    found = focused(write(tmp_path / "a.sgy", traces(*apart), trace=headers), **settings)
    assert_true(found)
    assert float(found.product["x"].interp(distance=found.peak.distance)) == pytest.approx(
        32, abs=0.1
    )


def test_antennas_on_a_slope_are_both_on_the_ground(tmp_path):
    heights = {41: ("i", 100 * SURFACE + 20), 45: ("i", 100 * SURFACE - 20)}
    found = focused(write(tmp_path / "a.sgy", traces(10, slope=-0.04), trace=ALONG | heights))
    assert_true(found)
    truth = 1700 - 0.04 * found.product["distance"]
    for name in ("altitude", "surface_elevation"):
        np.testing.assert_allclose(found.product[name], truth, atol=0.02)


def test_an_offset_in_feet(tmp_path):
    headers = {37: ("i", 33), 73: ("i", 100 * X / 0.3048)}
    assert_true(focused(write(tmp_path / "a.sgy", traces(10.06), {3255: ("H", 2)}, headers)))


def test_without_it_the_point_is_too_deep_and_dim(tmp_path):
    path = write(tmp_path / "a.sgy", traces(10))
    wrong, right = focused(path, system_delay=0), focused(path, antenna_separation=10)
    assert wrong.peak.depth > POINT[1] + 0.7 and wrong.peak.level_db < right.peak.level_db
    assert wrong.bed == pytest.approx(np.hypot(BED, 5), abs=0.15)


def test_both_kernels_agree(tmp_path):
    path, grid = (
        write(tmp_path / "a.sgy", traces(10), trace=ALONG),
        {"along": "28:36", "depth": "3:24:0.2"},
    )
    fast, slow = (focused(path, kernel=name, **grid).product for name in ("fast", "reference"))
    assert error_db(image_of(fast), image_of(slow)) < -40


def test_an_echogram_s_depths_allow_for_it(tmp_path):
    power = traces(10) ** 2 + traces(10, phase=np.pi / 2) ** 2
    product, _ = picked(write(tmp_path / "a.sgy", power, trace=ALONG), reader=SETTINGS["reader"])
    assert float(product["bed_depth"].median()) == pytest.approx(BED, abs=0.1)
    assert product.attrs["time_zero"] == 0


def test_antennas_that_move_apart_are_refused(tmp_path):
    path = write(tmp_path / "a.sgy", trace={73: ("i", 100 * X), 81: ("i", 20 * X)})
    with pytest.raises(SarfocusError, match="as in a midpoint survey"):
        focused(path)
