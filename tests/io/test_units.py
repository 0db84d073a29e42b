"""Units, clocks and missing values, against their definitions."""

from datetime import UTC, datetime

import numpy as np
import pytest

from sarfocus import SarfocusError
from sarfocus.io.units import (
    GPS_SECONDS,
    convert,
    gps_from_utc,
    mask_fills,
    utc_from_gps,
    without_zeros,
)
from sarfocus.pulses import Navigation

NAN = np.nan


@pytest.mark.parametrize(
    ("quantities", "equal"),
    [
        (
            "x y altitude clearance surface_elevation thickness receiver_offset",
            {"m": 762, "km": 0.762, "cm": 76_200, "[mm]": 762_000, "Feet": 2500, "metres": 762},
        ),
        (
            "twtt time chirp_duration surface_pick bed_pick",
            {"s": 5400, "ms": 5.4e6, "µs": 5.4e9, "ns": 5.4e12, "ps": 5.4e15, "min": 90, "h": 1.5},
        ),
        (
            "latitude longitude roll pitch heading",
            {"deg": -45, "radians": -np.pi / 4, "arcmin": -2700, "arcsec": -162_000},
        ),
        ("carrier_frequency bandwidth", {"Hz": 1.5e8, "kHz": 1.5e5, "MHz": 150, "GHz": 0.15}),
    ],
    ids=["length", "time", "angle", "frequency"],
)
def test_one_amount_in_each_unit_is_the_same(quantities, equal):
    for quantity in quantities.split():
        found = [convert(quantity, np.array([value]), unit)[0] for unit, value in equal.items()]
        np.testing.assert_allclose(found, next(iter(equal.values())), rtol=1e-12)


@pytest.mark.parametrize(
    ("quantity", "unit", "truth"),
    [("latitude", "radians south", -90), ("longitude", "rad_W", -90), ("latitude", "rad N", 90)],
)
def test_a_compass_point_gives_the_sign(quantity, unit, truth):
    assert convert(quantity, np.array([np.pi / 2]), unit)[0] == pytest.approx(truth)


@pytest.mark.parametrize(("quantity", "unit"), [("latitude", "degrees_E"), ("longitude", "deg N")])
def test_the_other_coordinate_s_compass_point_is_refused(quantity, unit):
    with pytest.raises(SarfocusError, match=unit):
        convert(quantity, np.ones(1), unit)


@pytest.mark.parametrize(
    ("unit", "value"),
    [
        ("MATLAB datenum", 730_486.25),  # 730486 is 1 January 2000
        ("minutes since 2000-01-01 00:00 -03:30", 150),
        ("hours since 2000-01-01 05:45 +05:45", 6),
        ("days since 1999-12-31", 1.25),
    ],
)
def test_a_time_counts_from_its_own_epoch(unit, value):
    truth = datetime(2000, 1, 1, 6, tzinfo=UTC).timestamp()
    assert convert("time", np.array([value]), unit)[0] == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize(
    ("date", "ahead"),
    [
        ("1980-01-06T00:00:00Z", 0),
        ("2002-11-26T12:00:00Z", 13),
        ("2009-10-16T12:00:00Z", 15),
        ("2015-06-30T23:59:59Z", 16),
        ("2015-07-01T00:00:00Z", 17),
        ("2016-12-31T23:59:59Z", 17),
        ("2017-01-01T00:00:00Z", 18),
    ],
)
def test_gps_time_is_ahead_of_utc_by_the_leap_seconds(date, ahead):
    utc = np.array([datetime.fromisoformat(date).timestamp()])
    assert gps_from_utc(utc) == utc + ahead
    assert utc_from_gps(utc + ahead) == convert("time", utc + ahead, GPS_SECONDS) == utc


@pytest.mark.parametrize(
    ("values", "truth"),
    [
        ([5, -999, 6, -9999, -99999, 1e36], [5, NAN, 6, NAN, NAN, NAN]),
        ([-990, -999, -9999, 4], [-990, -999, NAN, 4]),
        ([4, -999, -1010], [4, -999, -1010]),
        ([995, -999, 1005], [995, NAN, 1005]),
    ],
)
def test_a_fill_is_missing_unless_the_series_passes_through_it(values, truth):
    np.testing.assert_array_equal(mask_fills(np.array(values, float)), truth)


@pytest.mark.parametrize(
    ("altitude", "missing"),
    [
        ([0, 0, 500, 501, 502, 0, 504, 505, 0], [0, 1, 5, 8]),
        ([-9, -6, -3, 0, 3, 6, 9], []),
        ([60, 40, 20, 0, 0, 0], []),
        ([0.3, 0.3, 0, 0.3, 0.3], []),
        ([7, 7, 0, 7, 7], [2]),
        ([3, 2, 1, 0, 0, 500, 501], []),
        ([33, 32, 31, 30, *[NAN] * 29, 0], []),
        ([0] * 30 + [500], []),
        ([*range(40, 80), 0, 81], [40]),
    ],
)
def test_a_zero_is_missing_only_if_the_series_leaps_to_it_and_back(altitude, missing):
    altitude = np.array(altitude, float)
    found = without_zeros(Navigation(np.ones((len(altitude), 2)), False, altitude)).altitude
    altitude[missing] = NAN
    np.testing.assert_array_equal(found, altitude)


STEPS = 1e-4 * np.arange(-100, 100)


@pytest.mark.parametrize(
    ("longitude", "latitude"),
    [
        (np.where(STEPS < 0, 0, 180), np.abs(STEPS) - 90),
        (np.where(STEPS < 0, -35, 0), 90 - np.abs(STEPS)),
        (0 * STEPS, STEPS - 75),
        (np.maximum(STEPS, 0), STEPS - 75),
        (37 + STEPS, np.minimum(STEPS, 0)),
    ],
    ids=["over the pole", "turning at the pole", "along Greenwich", "off it", "onto the equator"],
)
@pytest.mark.parametrize("lost", [[], [0, 1, 40, 150, 151, 199]])
def test_a_coordinate_of_zero_is_a_place_and_a_lost_fix_is_not(longitude, latitude, lost):
    places = np.column_stack([longitude, latitude])
    places[lost] = 0
    found = without_zeros(Navigation(places, True, np.ones(200))).horizontal
    places[lost] = NAN
    np.testing.assert_array_equal(found, places)


@pytest.mark.parametrize("column", [0, 1])
def test_a_fix_that_lost_one_coordinate_is_lost(column):
    places = np.column_stack([STEPS - 27, STEPS - 81])
    places[50:53, column] = 0
    found = without_zeros(Navigation(places, True, np.ones(200))).horizontal
    assert np.flatnonzero(np.isnan(found).all(axis=1)).tolist() == [50, 51, 52]


@pytest.mark.parametrize(
    ("unit", "value"),
    [
        ("seconds since 2017-03-15 06:00:00 -06:00", 0),
        ("seconds since 2017-03-15 06:00:00 -6:00", 0),
        ("seconds since 2017-03-15 15:00 +3", 0),
        ("s since 2017-03-15T17:30:00+0530", 0),
        ("minutes since 2017-03-15 11:00 UTC", 60),
        ("nanoseconds since 2017-03-15 11:59:59.750000000", 2.5e8),
        ("hours since 20170315", 12),
        ("seconds after 2017-03-15 12Z", 0),
        ("days since 1858-11-17", 57827.5),
        ("days since 0001-01-01 00:00:00", 736404.5),  # a date of the Julian calendar
        ("seconds since the Unix epoch", 1489579200),
    ],
)
def test_time_units(unit, value):
    noon = datetime(2017, 3, 15, 12, tzinfo=UTC).timestamp()
    assert convert("time", np.array([value]), unit)[0] == pytest.approx(noon, abs=1e-4)


@pytest.mark.parametrize(
    ("quantity", "unit"),
    [
        ("time", "seconds since 2017-03-15 06:00 EST"),
        ("time", "seconds since the GPS epoch"),
        ("time", "seconds of the day"),
        ("time", "months since 2017-01-01"),
        ("latitude", "degrees_east"),
        ("altitude", "furlongs"),
    ],
)
def test_a_unit_that_is_not_understood_is_named(quantity, unit):
    with pytest.raises(SarfocusError, match=unit):
        convert(quantity, np.zeros(1), unit)


@pytest.mark.parametrize(
    ("quantity", "unit", "sign"),
    [
        ("longitude", "degrees_W", -1),
        ("longitude", "degrees west", -1),
        ("longitude", "degreeE", 1),
        ("latitude", "degrees S", -1),
        ("latitude", "degreesN", 1),
        ("latitude", "degrees", 1),
        ("latitude", "degreeS", -1),
        ("latitude", "Degrees", 1),
        ("latitude", "decimal degrees (south)", -1),
        ("latitude", "decimal degrees WGS84", 1),
        ("heading", "degrees from north", 1),
    ],
)
def test_angle_units(quantity, unit, sign):
    assert convert(quantity, np.array([40.0]), unit)[0] == 40 * sign
