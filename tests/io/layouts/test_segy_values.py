"""The numbers that come out of a SEG-Y file are those that went into its bytes."""

import numpy as np
import pyproj
import pytest
from sledge import PLACE, X, write

from sarfocus import SarfocusError
from sarfocus.io.layouts.segy import read_segy
from sarfocus.io.layouts.segy_file import open_segy
from sarfocus.settings.reader import Reader

ECHOES = np.random.default_rng(0).normal(size=(300, 40)).astype("f4")
SECOND = {3501: ("B", 2)}
STANZAS = ("((Notes))".ljust(3200) + "((SEG: EndText))".ljust(3200)).encode()
WGS84 = pyproj.Geod(ellps="WGS84")


@pytest.fixture
def written(tmp_path):
    def call(trace=(), file=(), samples=ECHOES, **others):
        file, trace = {3221: ("H", 40)} | dict(file), {115: ("H", 40)} | dict(trace)
        return write(tmp_path / "a.sgy", samples, file, trace, **others)

    return call


@pytest.fixture
def read(written):
    def call(*headers, reader=(), **others):
        given = {"carrier_frequency": 80e6, "bandwidth": 80e6} | dict(reader)
        return read_segy(written(*headers, **others), Reader(**given))

    return call


def pair(byte, code, first, second):
    return {byte: (code, first), byte + 4: (code, second)}


def assert_at(pulses, first, second, geodetic, within):
    assert pulses.navigation.geodetic == geodetic
    truth = np.column_stack(np.broadcast_arrays(first, second))
    np.testing.assert_allclose(pulses.navigation.horizontal, truth, atol=within, rtol=0)


@pytest.mark.parametrize(
    "layout",
    [
        {"order": "<"},
        {"file": {3221: ("H", 0)}},
        {"file": {3505: ("h", 2)}, "text": STANZAS},
        {"file": {3505: ("h", -1)}, "text": STANZAS},
        {"file": {3501: ("B", 0), 3505: ("h", 1)}},
        {"file": {3502: ("B", 1), 3501: ("B", 0), 3505: ("h", 2)}, "text": STANZAS},
        {"file": {3521: ("Q", 4000), 3269: ("I", 100), 3513: ("Q", 7), 3529: ("i", 1)}},
        {"file": SECOND | {3521: ("Q", 3700)}, "text": bytes(100)},
        {"file": SECOND | {3507: ("I", 2)}, "extra": 2},
        {"file": SECOND | {3529: ("i", 2)}, "tail": STANZAS},
        {"file": SECOND | {3529: ("i", -1)}, "tail": STANZAS},
        {"file": SECOND | {3513: ("Q", 300)}, "tail": STANZAS},
        {"file": SECOND | {3221: ("H", 0), 3269: ("I", 40)}, "trace": {115: ("H", 0)}},
        {"trace": {115: ("H", np.arange(300))}},
    ],
)
def test_every_sample_is_found_wherever_the_headers_put_it(written, warned, layout):
    file = open_segy(written(**layout))
    assert (file.count, file.sample_count, warned) == (300, 40, [])
    np.testing.assert_array_equal(file.read(0, 300), ECHOES)


def test_padding_and_a_cut_are_counted(written, warned):
    file = open_segy(path := written(tail=bytes(900)))
    assert (file.count, warned) == (300, ["900 bytes of padding follow the last trace"])
    path.write_bytes(path.read_bytes()[: 3600 + 400 * 17 + 300])
    with pytest.raises(SarfocusError, match="truncated after 17 whole traces"):
        open_segy(path)


@pytest.mark.parametrize("label", [1, 5])
@pytest.mark.parametrize("kind", ["IBM", "IEEE"])
def test_floats_are_read_as_their_bits_show(written, warned, kind, label):
    """An IBM float is a sign, a power of 16 counted from 64, and a fraction of 24 bits."""
    parts = np.random.default_rng(1).integers([0, 62, 2**20], [2, 67, 2**24], (300, 100, 3))
    sign, power, fraction = parts.transpose(2, 0, 1)
    truth = (-1.0) ** sign * fraction / 2**24 * 16.0 ** (power - 64)
    words = (sign << 31 | power << 24 | fraction).astype("u4").view("f4")
    headers = {115: ("H", 100)}, {3221: ("H", 100), 3225: ("H", label)}
    file = open_segy(written(*headers, words if kind == "IBM" else truth))
    np.testing.assert_array_equal(file.read(0, 300), truth)
    assert bool(warned) == ((kind == "IBM") != (label == 1))


@pytest.mark.parametrize(
    ("headers", "reader", "interval", "doubt"),
    [
        ({3217: ("H", 1250)}, {}, 1.25e-9, None),
        ({3217: ("H", 4)}, {}, 4e-9, "12.5%"),
        ({3217: ("H", 2)}, {"bandwidth": 1e5}, 2e-6, "25.0%"),
        ({3217: ("H", 400)}, {"units": {"twtt": "ns"}}, 4e-7, None),
        ({3217: ("H", 45)}, {"sample_rate": 22e6}, 1 / 22e6, None),
        ({3217: ("H", 500), 3273: ("d", 0.004)}, {}, 5e-10, None),
        (SECOND | {3273: ("d", 0.00125)}, {}, 1.25e-9, None),
        (SECOND | {3273: ("d", 0.04)}, {"bandwidth": None}, 4e-8, None),
        (SECOND | {3273: ("d", 2.5)}, {}, 2.5e-9, None),
    ],
)
def test_the_interval_is_in_the_unit_that_suits_the_band(
    read, warned, headers, reader, interval, doubt
):
    pulses = read({}, headers, reader=reader)
    assert pulses.radar.sample_interval == pytest.approx(interval, rel=1e-12, abs=0)
    assert [f"out by {doubt}" in each for each in warned] == [True] * bool(doubt)


@pytest.mark.parametrize("stored", [7, 30, 7000])
def test_an_interval_that_suits_in_no_unit_is_asked_for(read, stored):
    with pytest.raises(SarfocusError, match="no unit that suits"):
        read({}, {3217: ("H", stored)})


def test_the_start_and_the_band_come_from_the_settings(read):
    reader = {"start_time": -2e-8, "carrier_frequency": 100, "units": {"carrier_frequency": "MHz"}}
    pulses = read({109: ("h", 20)}, reader=reader)
    assert set(pulses.start_time) == {-2e-8} and pulses.radar.carrier_frequency == 1e8


@pytest.mark.parametrize("byte", [73, 81, 181])
@pytest.mark.parametrize(("scalar", "metres"), [(-100, 0.01), (0, 1), (1, 1), (10, 10)])
def test_a_positive_scalar_multiplies_and_a_negative_one_divides(
    read, warned, byte, scalar, metres
):
    number = np.arange(300)
    headers = {71: ("h", scalar), 73: ("i", 0)} | pair(byte, "i", 7 * number, -3 * number)
    pulses = read(headers)
    assert_at(pulses, 7 * number * metres, -3 * number * metres, False, 1e-9)
    assert f"bytes {byte} to {byte + 7}, in m" in pulses.reading[-1] and not warned


@pytest.mark.parametrize(("units", "metres"), [({}, 0.3048), ({"x": "m"}, 1), ({"x": "cm"}, 0.01)])
def test_a_file_in_feet_is_converted_unless_the_settings_know_better(read, units, metres):
    headers = {41: ("i", 500_000), 45: ("i", 400_000), 37: ("i", -5)}
    pulses = read(headers, {3255: ("H", 2)}, reader={"units": units})
    assert_at(pulses, X * metres, 0, False, 1e-9)
    np.testing.assert_allclose(pulses.navigation.altitude, 1524)
    np.testing.assert_allclose(pulses.navigation.surface_elevation, 1219.2)
    assert pulses.navigation.separation == pytest.approx((1.524, 0))


def test_an_extension_s_doubles_replace_the_rounded_fields(read):
    headers = {337: ("d", X + 1e-4), 345: ("d", -X / 3), 273: ("d", 9.875), 289: ("d", 3.125)}
    pulses = read(headers, SECOND | {3507: ("I", 1)}, extra=1)
    assert_at(pulses, X + 1e-4, -X / 3, False, 1e-12)
    assert (pulses.navigation.altitude[0], pulses.navigation.surface_elevation[0]) == (9.875, 3.125)


def spelt(angle, unit):
    degrees, seconds = np.divmod(np.abs(angle) * 3600, 3600)
    digits = {
        "degree": np.abs(angle),
        **dict.fromkeys(["arcsec", "arcseconds"], 3600 * np.abs(angle)),
        "DMS": 10_000 * degrees + 100 * (seconds // 60) + seconds % 60,
        "DDMM.MMMM": 100 * degrees + seconds / 60,
    }
    return np.sign(angle) * digits[unit]


@pytest.mark.parametrize(
    "start",
    [(-71.3, -49.6), (15.9995, 78.2), (-38.5, 73.0001)],
    ids=["within a degree", "across a meridian", "across a parallel"],
)
@pytest.mark.parametrize(
    ("unit", "code"),
    [("arcsec", 2), ("DMS", 4), ("degree", 3), ("degree", 1), ("DDMM.MMMM", 2), ("DDMM.MMMM", 1)],
)
def test_angles_in_each_spelling_give_longitude_and_then_latitude(read, warned, start, unit, code):
    place = WGS84.fwd(0 * X + start[0], 0 * X + start[1], 0 * X + 110, X)[:2]
    first, second = (spelt(angle, unit) for angle in place)
    headers = {71: ("h", -2000), 89: ("h", code)}
    if unit in ("arcsec", "DMS"):
        headers |= pair(73, "i", 2000 * first, 2000 * second)
    else:
        headers |= pair(73, "f", first, second) | {183: ("d", first), 191: ("d", second)}
    pulses = read(headers)
    assert_at(pulses, *place, True, 1e-7)
    assert pulses.reading[-1].endswith(f"in {unit}")
    assert any("read as floats" in each for each in warned) == (unit not in ("arcsec", "DMS"))


def test_a_line_along_greenwich_is_in_angles(read):
    place = 0 * X, -75 + X / 111e3
    headers = {71: ("h", -2000), 89: ("h", 2)} | pair(73, "i", 0, 2000 * 3600 * place[1])
    assert_at(read(headers), *place, True, 1e-7)


@pytest.mark.parametrize("name", ["latitude", "longitude"])
@pytest.mark.parametrize("unit", ["arcsec", "arcseconds", "DMS", "DDMM.MMMM"])
def test_either_angle_s_unit_in_the_settings_serves_for_both(read, name, unit):
    headers = {71: ("h", -2000)} | pair(73, "i", *(2000 * spelt(angle, unit) for angle in PLACE))
    assert_at(read(headers, reader={"units": {name: unit}}), *PLACE, True, 5e-6)


@pytest.mark.parametrize(
    ("first", "second", "code"),
    [
        (500 + X, 300 + X, 2),
        (20 + X, 40 + X / 2, 1),
        (9000 + X, 400_000 + X, 2),
        (1_400_000 + X, 200_000 + X, 2),
        (9000 + 100 * X, 20_000 + X, 2),
        (9000 + X, np.where(X < 1, 20_000, 0), 2),
    ],
    ids=["Greenwich", "long steps", "past the pole", "past a turn", "sparse", "few fixes"],
)
def test_what_is_not_believable_as_angles_is_metres(read, warned, first, second, code):
    pulses = read({89: ("h", code)} | pair(73, "i", 100 * first, 100 * second))
    assert_at(pulses, first, second, False, 1e-6)
    assert any("reader.crs" in each for each in warned) == (second.max() > 1e5)


@pytest.mark.parametrize(
    ("first", "second", "scalar"),
    [(500 + X, 300, 1), (X, 0, -1000), (4512 + X, 2020 + X, 1)],
)
def test_metres_stored_as_floats_are_known_by_their_size_or_their_steps(
    read, warned, first, second, scalar
):
    pulses = read({71: ("h", scalar)} | pair(73, "f", first, second))
    assert_at(pulses, first, second, False, 3e-4)
    assert "read as floats" in warned[0]


@pytest.mark.parametrize("step", [0.2, 0.2 + 0.15 * np.sin(X)], ids=["even", "uneven"])
def test_a_map_s_millimetres_are_not_taken_for_floats(read, warned, step):
    east, north = 1_100_000 + np.cumsum(step + 0 * X), 1_200_000
    pulses = read(
        {71: ("h", -1000)} | pair(73, "i", 1e3 * east, 1e3 * north), reader={"crs": "EPSG:3031"}
    )
    assert_at(pulses, east, north, False, 1e-3)
    assert not warned


@pytest.mark.parametrize(("length", "is_doubted"), [(5, True), (6, False)])
def test_over_two_hundred_traces_in_a_wavelength_are_warned_of(read, warned, length, is_doubted):
    read({71: ("h", -10_000), 73: ("i", 1e4 * np.linspace(0, length, 300))})
    assert [f"only {length} m long" in each for each in warned] == [True] * is_doubted


@pytest.mark.parametrize(("forward", "right"), [(4, 0), (-3, 2), (0, -6)])
def test_the_position_is_midway_and_the_separation_is_forward_and_right(read, forward, right):
    """The line heads north from its origin, so right is east."""
    pulses = read(pair(73, "i", 0, 100 * X) | pair(81, "i", 100 * right, 100 * (X + forward)))
    assert_at(pulses, right / 2, X + forward / 2, False, 1e-9)
    assert pulses.navigation.separation == pytest.approx((forward, right), abs=1e-9)


def test_a_lost_fix_of_either_antenna_leaves_no_midpoint(read):
    receiver, middle = (WGS84.fwd(*PLACE, 0 * X + 140, 0 * X + far)[:2] for far in (8, 4))
    number = np.arange(300)
    headers = {71: ("h", -5000), 89: ("h", 2)}
    headers |= pair(73, "i", *(18e6 * np.array(PLACE) * (number != 20)))
    headers |= pair(81, "i", *(18e6 * np.array(receiver) * (number != 90)))
    pulses = read(headers)
    assert_at(pulses, *np.where(np.isin(number, [20, 90]), np.nan, middle), True, 1e-7)
    assert pulses.navigation.separation == pytest.approx((8 * np.cos(np.pi / 6), 4), abs=0.02)


@pytest.mark.parametrize(
    ("step", "apart", "spread", "refused"),
    [
        (1, 2, 1.5, False),
        (1, 2, 4, True),
        (1, 30, 12, False),
        (1, 30, 40, True),
        (100, 2, 9, False),
    ],
)
def test_a_separation_may_wander_but_not_fan_out(read, step, apart, spread, refused):
    receiver = step * X + apart + spread * X / 60
    headers = {73: ("i", 100 * step * X), 81: ("i", 100 * receiver)}
    if refused:
        with pytest.raises(SarfocusError, match="midpoint survey"):
            read(headers)
    else:
        truth = apart + spread / 2, 0
        assert read(headers).navigation.separation == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(("offset", "apart", "doubts"), [(2, 2, 0), (4, 0, 1), (X, 0, 0)])
def test_byte_37_is_a_separation_if_it_is_steady_and_fits_the_record(
    read, warned, offset, apart, doubts
):
    """Light goes 11.7 m in the record, and a quarter of that is allowed."""
    pulses = read({37: ("i", offset)})
    assert pulses.navigation.separation == (apart, 0) and len(warned) == doubts


@pytest.mark.parametrize(("above", "on_ground"), [(0.5, True), (-0.5, True), (0.8, False)])
def test_heights_that_a_slope_could_part_are_averaged(read, above, on_ground):
    surface = 1700 - X / 10
    antenna = np.where(X[9] == X, 0, surface + above)
    found = read({37: ("i", 2), 41: ("i", 100 * antenna), 45: ("i", 100 * surface)}).navigation
    middle = np.where(antenna == 0, np.nan, surface + above / 2)
    truth = [middle, middle] if on_ground else [antenna, surface]
    np.testing.assert_allclose([found.altitude, found.surface_elevation], truth, rtol=1e-12)


@pytest.mark.parametrize(
    ("stored", "rate", "east", "crs"), [(45, 22e6, 4e5, "EPSG:3031"), (42, 24e6, 0, None)]
)
def test_bas_s_headers_give_its_rate_and_its_map(read, warned, stored, rate, east, crs):
    pulses = read({117: ("H", stored), 73: ("i", 100 * (east + X))})
    assert (pulses.radar.sample_interval, pulses.navigation.crs) == (1 / rate, crs)
    assert f"sampled at {rate / 1e6:g} MHz" in warned[0]
