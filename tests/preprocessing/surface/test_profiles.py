"""Test the fit of an echo's range against a height, on series with a known slope."""

import numpy as np
import pytest

from sarfocus.preprocessing.surface.profiles import Fit, fit_range

X = 40.0 * np.arange(64)
HEIGHT = 400 + 4 * np.sin(X / 150) + np.sin(X / 47)
SLOPES = (-1, 0, 1, 2)


def noise(seed, size):
    return np.random.default_rng(seed).normal(0, size, len(X))


@pytest.mark.parametrize("slope", SLOPES)
def test_it_shows_the_true_slope_and_no_other_whatever_the_ground_and_the_outliers(slope):
    ranges = 90 + slope * HEIGHT + 0.02 * X + 3 * np.sin(X / 600) + noise(0, 0.1)
    ranges[[9, 40]] += 300
    ranges[20:24] = np.nan
    fit = fit_range(ranges, HEIGHT, X)
    assert fit.slope == pytest.approx(slope, abs=0.08)
    assert [fit.shows(each) for each in SLOPES] == [each == slope for each in SLOPES]
    assert [fit.rules_out(each) for each in SLOPES] == [each != slope for each in SLOPES]


@pytest.mark.parametrize("length", [1, 6])
def test_its_error_is_the_deviation_of_its_slope_though_the_residuals_are_correlated(length):
    fits = [
        fit_range(HEIGHT + np.convolve(noise(seed, 1), np.ones(length), "same"), HEIGHT, X)
        for seed in range(200)
    ]
    slopes, errors = np.transpose(fits)
    assert np.median(errors) == pytest.approx(np.std(slopes), rel=0.3)


@pytest.mark.parametrize("heights", [400 + 0 * X, 400 + 0.05 * X, 400 + noise(1, 0.1)])
def test_steady_flight_or_a_steady_climb_shows_nothing(heights):
    fit = fit_range(heights + noise(2, 0.01), heights, X, least=0.2)
    assert fit.error == np.inf and not any(fit.shows(s) or fit.rules_out(s) for s in SLOPES)


def test_a_slope_midway_or_in_doubt_shows_neither_neighbour():
    assert not any(fit.shows(s) for fit in (Fit(0.5, 0.01), Fit(1.0, 0.3)) for s in (0, 1))


def test_a_slope_in_doubt_rules_nothing_out():
    assert not Fit(0.4, 0.1).rules_out(1) and Fit(0.3, 0.1).rules_out(1)
