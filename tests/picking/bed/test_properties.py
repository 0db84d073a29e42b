"""Reflectivity, specularity and attenuation, from images and numbers that theory gives."""

import numpy as np
import pytest
from straight_rays import KnownBed, mean_db

from sarfocus.picking.bed import attenuation
from sarfocus.picking.bed.properties import Rays


@pytest.mark.parametrize("index", [1, 1.78])
@pytest.mark.parametrize(
    ("bed", "miss"),
    [
        ({}, 0.0),
        ({"count": 60}, 0.45),
        ({"dip": 0.02, "slope": -0.1, "count": 700}, -0.3),
        ({"dip": -0.2, "squint": 13, "aperture": 14, "count": 300}, 0.2),
        ({"aperture": 3, "step": 5, "count": 100}, 0.0),
    ],
)
def test_a_mirror_s_power_is_restored_though_the_pick_misses_it(index, bed, miss):
    bed = KnownBed(index, mirror=0.1, **bed)
    echo = bed.measured(bed.depth + miss * bed.cell)
    assert mean_db(echo.power_db) == pytest.approx(-10, abs=0.1)
    assert echo.specularity.min() > 0.97


@pytest.mark.parametrize("index", [1, 1.78])
@pytest.mark.parametrize("beam", [{}, {"aperture": 50}, {"squint": 6, "step": 0.9}])
def test_scatter_is_counted_over_one_beam_whatever_the_aperture(index, beam):
    beam = {"step": 0.6, "count": 5000} | beam
    rough = KnownBed(index, scatter=0.01, **beam).measured()
    assert mean_db(rough.power_db) == pytest.approx(-20, abs=0.25)
    assert rough.specularity.mean() < 0.05
    mixed = KnownBed(index, mirror=0.003, scatter=0.007, **beam).measured()
    assert mean_db(mixed.power_db) == pytest.approx(-20, abs=0.25)
    assert mixed.specularity.mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize(("aperture", "low"), [(3, 1.5), (6, 1.5), (20, 0.5)])
def test_a_narrow_aperture_reads_a_rough_bed_a_little_low(aperture, low):
    """The strongest of its few directions is set apart, as a mirror's would be."""
    echo = KnownBed(
        scatter=0.01, aperture=aperture, step=30 / aperture, count=400 * aperture
    ).measured()
    assert -20 - low < mean_db(echo.power_db) < -20


def test_noise_is_taken_from_a_faint_bed_but_never_all_of_it():
    grid = {"count": 6000, "rows": (-9, 4, 1), "step": 1.5}
    faint = KnownBed(scatter=0.01, noise=0.005, **grid).measured()
    assert mean_db(faint.power_db) == pytest.approx(-20, abs=0.3)
    none = KnownBed(noise=0.05, **grid).measured()
    assert np.median(none.power_db) == pytest.approx(-20, abs=1)


def test_a_change_is_put_in_its_place_and_a_gap_dims_nothing():
    number = np.arange(4000)
    bed = KnownBed(mirror=10 ** (-2 + number / 2000), count=4000)  # brighter by 1 dB in 200 m
    picks = np.where(
        (number < 1500) | (number > 2500) | (abs(number - 2000) < 6), bed.depth, np.nan
    )
    echo, seen = bed.measured(picks), (number < 1500) | (number > 2500)
    assert (np.isfinite(echo) == seen).all()  # the pick in the gap is too short to measure
    error = echo.power_db - 10 * np.log10(bed.mirror)
    assert np.abs(error[150:1300]).max() < 0.03 and np.abs(error[2700:-150]).max() < 0.03
    assert np.nanmax(np.abs(error)) < 1  # at an end, the nearest spectrum is used
    assert np.isnan(bed.measured(np.where(seen, np.nan, picks))).all()
    assert np.isnan(bed.measured(np.nan * picks)).all()


@pytest.mark.parametrize("rows", [(-1.6, 9, 0.5), (-9, 2, 0.5), (-9.1, 9, 0.7)])
def test_a_bed_near_the_image_s_edge_or_between_coarse_rows(rows):
    power = KnownBed(mirror=0.1, rows=rows, count=300).measured().power_db
    np.testing.assert_allclose(power, -10, atol=0.1)


@pytest.mark.parametrize("grid", [{"step": 2.1}, {"count": 7}, {"aperture": 2.5}])
def test_with_no_spectrum_the_peak_is_taken_for_a_mirror_s(grid):
    echo = KnownBed(mirror=0.1, **{"count": 200, "dip": 0.1 * ("step" in grid)} | grid).measured()
    assert np.median(echo.power_db) == pytest.approx(-10, abs=0.1)
    assert np.isnan(echo.specularity).all()


def test_coarse_rows_give_nothing_and_an_echogram_only_loses_its_spreading():
    assert np.isnan(KnownBed(mirror=0.1, rows=(-9, 9, 1.1), count=300).measured()).all()
    bed = KnownBed(mirror=0.1, count=9)
    product = bed.product()
    del product.variables["image_real"]
    assert np.isnan(bed.measured(product=product)).all()  # focusing's gain is unknown
    del product.attributes["carrier_frequency"]
    expected = -10 + 20 * np.log10(bed.gain(0))
    np.testing.assert_allclose(bed.measured(product=product).power_db, expected, atol=1e-6)


@pytest.mark.parametrize("index", [1, 1.78])
def test_rays_and_gains_in_one_medium(index):
    bed = KnownBed(index, squint=20, aperture=24, count=9)
    places = np.array([9000, 20_000, 20_000 + bed.range * np.tan(np.radians(20))])
    rays = Rays(bed.product(), places, np.full(3, bed.range - 900), np.full(3, 900))
    angle = np.arcsin(rays.sine)
    np.testing.assert_allclose(np.degrees(angle[[0, -1]]), [8, 32])
    np.testing.assert_allclose(rays.ahead[0], bed.range * np.tan(angle))
    np.testing.assert_allclose(rays.length[0], index * bed.range / np.cos(angle))
    np.testing.assert_allclose(rays.recorded, [1, 1, 0.5], atol=0.03)
    sines = np.array([0.28, 0.33, 0.38])
    np.testing.assert_allclose(rays.scatter_gain(sines)[0], bed.gain(sines) ** 2, rtol=0.1)
    for sine in sines:
        assert rays.mirror_gain(np.full(3, sine))[0] == pytest.approx(bed.gain(sine) ** 2, rel=0.02)
    # Half of the aperture holds half of the scatter, and is scaled up as a point would be.
    assert np.divide(*rays.scatter_gain(sines)[[2, 0], 1]) == pytest.approx(2, rel=0.06)


def fit_attenuation(*bed):
    return attenuation.fit_attenuation([attenuation.bed_blocks(*bed)])


def survey(error=0.0, relief=300.0, count=300, rate=12.0):
    """Arguments for the fit. The columns are farther apart than the blocks that it averages."""
    depth = 1500 + relief * np.sin(np.arange(count) / 7)
    return 200.0 * np.arange(count), depth, -9 - 2 * rate * depth / 1e3 + error, np.zeros(count)


def test_lakes_and_a_bright_patch_do_not_bend_the_attenuation():
    distance, depth, power, specularity = survey()
    specularity[depth > 1700] = 0.9
    power += 25 * specularity
    power[30:36] += 15
    power[100:120] = np.nan
    assert fit_attenuation(distance, depth, power, specularity).rate == pytest.approx(12, abs=0.01)


def test_close_columns_are_averaged_over_a_tenth_of_the_thickness():
    distance, *bed = survey(count=400)
    assert "too little bed" in fit_attenuation(distance / 50, *bed).reason  # 1.6 km of line
    distance = 30_000 * (distance / distance[-1]) ** 2  # from many in a block to one
    assert fit_attenuation(distance, *bed).rate == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("alike", [1, 6])
def test_the_attenuation_s_interval_is_as_wide_as_its_errors(alike):
    """Even where several neighbours share one error."""
    errors = np.random.default_rng(0).normal(0, 2, (100, 300 // alike)).repeat(alike, axis=1)
    rates, widths = np.transpose([fit_attenuation(*survey(error))[:2] for error in errors])
    assert np.mean(np.abs(rates - 12) < widths) >= 0.92 and abs(rates.mean() - 12) < 0.1
    assert np.median(widths) == pytest.approx(1.96 * rates.std(), rel=0.2)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"error": np.nan}, "no confident pick"),
        ({"count": 11}, "too little bed"),
        ({"relief": 60}, "varies by only 43 m"),
        ({"relief": 68}, ""),
        ({"rate": -3}, "brightness varies too much"),
        ({"rate": -0.1, "error": np.tile([1, -1], 150)}, ""),
        ({"relief": 80, "error": np.tile([9, -9], 150)}, "brightness varies too much"),
    ],
)
def test_a_fit_that_cannot_tell_says_why(changes, reason):
    fit = fit_attenuation(*survey(**changes))
    assert reason in fit.reason and bool(reason) == bool(fit.reason) == np.isnan(fit.rate)
