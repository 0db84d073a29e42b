"""Multiples and stripes in painted images, and hyperbolas in a ground radar's power."""

import numpy as np
import pytest
import sledge
from echograms import picked
from painted import ICE, SURFACE, Echo, X, along, evidence_of, paint
from scenes import C, gaussian
from scipy.ndimage import gaussian_filter1d

HEAVE = 3000 + 15 * np.sin(X / 150)


def hidden_share(depth, *echoes, **options):
    return along(depth).of(evidence_of(paint(SURFACE, *echoes, **options)).hidden).mean()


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


def test_a_mirror_that_stands_still_only_while_the_aircraft_sinks_with_it_is_no_stripe():
    height, depth = 3000 - 12 * np.sin((X - 950) / 530), 702 + (X - 950) * 12 / 530 / ICE
    assert hidden_share(depth, Echo(depth, 40), height=height) == 0


def test_a_heave_of_half_a_range_cell_is_enough_to_tell_a_stripe():
    height = 3000 + 5 * np.sin(X / 150)
    stripe = 702 - (height - 3000) / ICE
    assert hidden_share(stripe, Echo(stripe, 40), height=height) == 1
    assert hidden_share(702, Echo(702, 14), height=height) == 0


def pick_of(path, bed, points=(), index=1.78):
    """Each point is ten times the bed's power."""
    echo = gaussian_filter1d(0.05 * gaussian(0, len(sledge.X), 400), 3.5, axis=1)
    ranges = [
        (4, 0 * sledge.X),
        (0.3, bed),
        *((1, np.hypot(sledge.X - x, depth)) for x, depth in points),
    ]
    for amplitude, length in ranges:
        lag = 1e-9 * np.arange(400) - 2 * index * length[:, None] / C
        echo += amplitude * np.exp(-((lag / 7e-9) ** 2) + 2e8j * np.pi * lag)
    reader = {"sample_rate": 1e9, "bandwidth": 1e8}
    product, _ = picked(sledge.write(path / "a.sgy", np.abs(echo) ** 2), reader=reader)
    return np.abs(product["bed_depth"].values - bed * index / 1.78), product[
        "bed_confidence"
    ].values


@pytest.mark.parametrize(("point", "index"), [((25, 9), 1.78), ((38, 14), 1.66), ((30, 12), 1.9)])
def test_the_bed_under_a_bright_point_is_found_with_some_doubt(tmp_path, point, index):
    error, confidence = pick_of(tmp_path, 24 + 2 * np.sin(sledge.X / 9), [point], index)
    assert np.mean(error < 0.6) > 0.9
    assert np.nanmax(confidence[np.abs(sledge.X - point[0]) < 10]) < 0.61


def test_the_limbs_of_a_point_on_the_bed_are_not_followed(tmp_path):
    error, _ = pick_of(tmp_path, 20 + 0.02 * sledge.X, [(30, 20.6)])
    assert np.mean(error[np.abs(sledge.X - 30) > 12] < 0.6) > 0.9


def test_a_hill_of_the_same_shape_is_kept(tmp_path):
    error, confidence = pick_of(tmp_path, np.minimum(np.hypot(sledge.X - 30, 18), 28))
    assert np.mean(error < 0.6) > 0.97 and np.median(confidence) > 0.8
