"""Files in the PASIN2 layout, written from the formula for each echo, give the records heard."""

import contextlib

import numpy as np
import pyproj
import pytest
import xarray as xr
from echograms import Flight, assert_true_bed
from scenes import C, write_file

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.io.layouts import read_file
from sarfocus.settings import Settings
from sarfocus.sources import InMemory

AIR, CARRIER = 299_707_760, 150e6
N = np.arange(300)
DEPTH = 6.48 * np.arange(-40, 70)


def heard(twtt, clearance):
    """Baseband echoes from the surface, from the air above it and from the ice."""
    total = 0
    for size, path in [(1, 0), (0.3, -90), (0.5, 400)]:
        delay = 2 * (clearance[:, None] + path) / AIR
        total += size * np.exp(-(((twtt - delay) / 1.6e-7) ** 2) - 2j * np.pi * CARRIER * delay)
    return total


def datasets(removed, heave=3.0, depth=DEPTH):
    clearance = 340 + heave * np.sin(N / 40)
    twtt = 2 * (clearance[:, None] + np.where(depth < 0, depth, 1.78 * depth)) / AIR
    image = heard(twtt, clearance) * np.exp(2j * np.pi * CARRIER * twtt * removed)
    return {
        "SARimageReal": image.real,
        "SARimageImag": image.imag,
        "radialDepthGrid": depth,
        "pulse": 2 * N,
        "pulseTime": 736_696.5 + N / 86_400,
        "latitudeAircraft": -81 + N / 1e5,
        "longitudeAircraft": -27 - N / 1e4,
        "heightAircraft": 700 + N / 10 + clearance,
        "terrainClearanceAircraft": clearance,
        "rollAircraft": 1 + N / 100,
        "pitchAircraft": -2 - N / 100,
        "yawAircraft": 60 + N / 100,
        "centralFrequency": CARRIER,
        "alongTrackApertureAngle": 0.0,
    }


@pytest.fixture
def read(tmp_path):
    with contextlib.ExitStack() as cleanup:

        def call(values, **settings):
            cleanup.close()
            path = write_file(tmp_path / "a.nc", values, {})
            return read_file(path, Settings.parse(settings), cleanup, False)[0]

        yield call


def assert_heard(pulses, clearance):
    radar = pulses.radar
    twtt = pulses.start_time[:, None] + radar.sample_interval * np.arange(radar.sample_count)
    found = np.concatenate([pulses.echoes.read(0, 100), pulses.echoes.read(100, len(pulses))])
    np.testing.assert_allclose(found, heard(twtt, clearance), atol=2e-3)
    # It spans the grid, from 259 m above the surface to 447 m into the ice.
    above = clearance - twtt[:, 0] * AIR / 2
    assert (above > 259.2 - 6.48 * 1.78 - 3.3).all() and (above <= 259.2).all()


@pytest.mark.parametrize("removed", [True, False])
@pytest.mark.parametrize("heave", [3, 0.1, 0.002, 0])
@pytest.mark.parametrize("shift", [0, 1.5], ids=["a row on the surface", "none on it"])
def test_each_sample_has_its_true_time_and_phase(read, warned, removed, heave, shift):
    values = datasets(removed, heave, DEPTH + shift)
    pulses = read(values)
    assert_heard(pulses, values["terrainClearanceAircraft"])
    assert f"vertical phase {'removed' if removed else 'kept'}" in pulses.reading[1]
    assert not warned


@pytest.mark.parametrize("removed", [True, False])
@pytest.mark.parametrize("step", [5.75, 5.9, 6.05])
def test_level_flight_is_judged_by_the_carrier_s_turn_between_rows(read, removed, step):
    pulses = read(datasets(removed, 0, step * np.arange(-40, 70)))
    assert f"vertical phase {'removed' if removed else 'kept'}" in pulses.reading[1]


def test_navigation_is_as_written(read):
    values = datasets(True)
    navigation = read(values).navigation
    found = [*navigation.horizontal.T, navigation.altitude, navigation.clearance]
    found += [navigation.roll, navigation.pitch, navigation.heading]
    names = ["longitude", "latitude", "height", "terrainClearance", "roll", "pitch", "yaw"]
    np.testing.assert_array_equal(found, [values[f"{name}Aircraft"] for name in names])
    noon = np.datetime64("2017-01-01T12:00:00").astype(float)
    np.testing.assert_allclose(navigation.time - noon, N, atol=1e-4)


def test_unused_profiles_are_skipped_in_a_transposed_image(read):
    values, used = datasets(True), (N % 97 != 0) & (N < 290)
    values["pulse"] = np.where(used, values["pulse"], 2**32 - 1)
    values |= {name: values[name].T for name in ("SARimageReal", "SARimageImag")}
    pulses = read(values)
    assert_heard(pulses, values["terrainClearanceAircraft"][used])
    assert "13 unused profiles skipped" in pulses.reading


def test_a_missing_clearance_is_bridged_along_the_surface_and_not_the_heave(read):
    values = datasets(True)
    clearance = values["terrainClearanceAircraft"].copy()
    values["terrainClearanceAircraft"][40:90] = -999
    assert_heard(read(values), clearance)


@pytest.mark.parametrize("removed", [True, False])
def test_conjugating_turns_a_packed_part_s_offset_too(read, removed):
    values = datasets(removed)
    values["SARimageImag"] = (-values["SARimageImag"] - 5) / 2, {"scale_factor": 2, "add_offset": 5}
    assert_heard(read(values, conjugate=True), values["terrainClearanceAircraft"])


@pytest.mark.parametrize("removed", [True, False])
@pytest.mark.parametrize("step", [6.48, 5.75])
def test_the_convention_is_known_though_the_phase_s_sign_is_wrong(read, removed, step):
    values = datasets(removed, depth=step * np.arange(-40, 70))
    pulses = read(values | {"SARimageImag": -values["SARimageImag"]})
    assert f"vertical phase {'removed' if removed else 'kept'}" in pulses.reading[1]


@pytest.mark.parametrize("removed", [True, False])
@pytest.mark.parametrize("error", [-2, 0, 2])
@pytest.mark.parametrize("taper", [0, 1])
def test_neither_a_noisy_clearance_nor_a_band_with_no_taper_misleads(read, removed, error, taper):
    random = np.random.default_rng(0)
    values = datasets(removed, heave=0.5)
    delay = 2 * values["terrainClearanceAircraft"][:, None] / AIR
    values["terrainClearanceAircraft"] += random.normal(error, 0.3, 300)
    rows = np.where(DEPTH < 0, DEPTH, 1.78 * DEPTH)
    twtt = 2 * (values["terrainClearanceAircraft"][:, None] + rows) / AIR
    lag = 13e6 * (twtt - delay)
    image = np.sinc(lag) + taper * (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    image = image * np.exp(2j * np.pi * CARRIER * (twtt * removed - delay))
    image += random.normal(0, 0.05, image.shape)
    pulses = read(values | {"SARimageReal": image.real, "SARimageImag": image.imag})
    assert f"vertical phase {'removed' if removed else 'kept'}" in pulses.reading[1]


def test_a_spectrum_that_cannot_tell_is_refused_and_the_setting_is_then_believed(read, warned):
    real, imag = np.random.default_rng(0).normal(size=(2, 300, len(DEPTH)))
    values = datasets(True) | {"SARimageReal": real, "SARimageImag": imag}
    with pytest.raises(SarfocusError, match="give --vertical-phase"):
        read(values)
    for choice in ("removed", "kept"):
        assert f"vertical phase {choice}" in read(values, vertical_phase=choice).reading[1]
    assert not warned


def test_a_dataset_gives_what_its_file_gives(read, monkeypatch):
    monkeypatch.setattr("sarfocus.io.datasets._STRIP_BYTES", 20_000)
    values = datasets(True)
    arrays = {name: (("profile", "row")[: np.ndim(each)], each) for name, each in values.items()}
    source = InMemory(xr.Dataset(arrays | {"radialDepthGrid": ("row", DEPTH)}))
    with contextlib.ExitStack() as cleanup:
        (pulses,) = read_file(source, Settings(), cleanup, False)
        np.testing.assert_array_equal(pulses.echoes.read(0, 300), read(values).echoes.read(0, 300))


COUNT, UNUSED = 700, 25


def pasin2(removed=True, heave=3.0, aperture=2e-16, ahead=0.0, above=0.0):
    """The antenna is `ahead` of the navigated point and `above` it, in metres."""
    along = 0.88 * np.arange(COUNT)
    clearance = 340 + heave * np.sin(along / 70)
    depth = np.arange(-180, 500, 6.48)
    delay = 2 * (clearance[:, None] + depth * np.where(depth < 0, 1, 1.78)) / 299_707_760
    image = 0
    target = sarfocus.intersection_path(
        clearance + above, along + ahead - 300, 250, layers=[]
    ).delay
    for amplitude, arrival in [(20, 2 * (clearance + above) / C), (1, target)]:
        lag = (delay - arrival[:, None]) * 13e6
        wavelet = np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
        image = image + amplitude * wavelet * np.exp(-2j * np.pi * 150e6 * arrival[:, None])
    image = image * np.exp(2j * np.pi * 150e6 * delay * removed)
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(
        *np.full((3, COUNT), [[-27], [-81], [60]]), along
    )

    def padded(values, fill):
        values = np.pad(values, [(0, UNUSED)] + [(0, 0)] * (values.ndim - 1), constant_values=fill)
        return values, {"_FillValue": np.array([fill], values.dtype)}

    return {
        "SARimageReal": padded(image.real.astype("f4"), 0),
        "SARimageImag": padded(image.imag.astype("f4"), -1),
        "radialDepthGrid": depth,
        "pulse": padded(2 * np.arange(COUNT, dtype="u4"), 2**32 - 1),
        "pulseTime": padded(736696.5 + along / 55 / 86400, -1),
        "latitudeAircraft": padded(latitude, -999),
        "longitudeAircraft": padded(longitude, -999),
        "heightAircraft": padded(clearance, -99999),
        "terrainClearanceAircraft": padded(clearance, -999),
        "centralFrequency": 150e6,
        "alongTrackApertureAngle": aperture,
    }


def focus(tmp_path, values, attributes=None, **settings):
    path = write_file(tmp_path / "line.nc", values, attributes or {})
    settings |= {"no_firn": True, "no_bed": True}
    return sarfocus.focus(path, along="280:320", depth="-30:300:2", window="none", **settings)


def assert_focused(product, distance=300):
    peak = sarfocus.measure_peak(product, 300, 250)
    assert abs(peak.level_db) < 0.1 and np.hypot(peak.distance - distance, peak.depth - 250) < 0.3


@pytest.mark.parametrize("removed", [True, False])
def test_either_phase_convention_is_recognised(tmp_path, removed):
    product = focus(tmp_path, pasin2(removed))
    assert_focused(product)
    assert f"vertical phase {'removed' if removed else 'kept'}" in product.attrs["reading"]
    assert "25 unused profiles" in product.attrs["reading"]
    assert str(product["time"].values[0]).startswith("2017-01-01T12:00")
    # The surface echo spans rows in air and in ice, which are spaced differently in time.
    assert product["power_db"].mean("distance").idxmax() == 0


@pytest.mark.parametrize("removed", [True, False])
def test_level_flight_is_judged_as_surely(tmp_path, removed):
    assert_focused(focus(tmp_path, pasin2(removed, heave=0)))


def test_one_file_is_focused_from_the_antennas_that_it_names(tmp_path):
    # Midway between SC and the middle of the port wing, from BAS's survey of the aircraft.
    values = pasin2(ahead=2.326, above=1.118)
    names = {"receivers": "RxSC", "transmittersAndWaveforms": "TxP1234_C13L4, TxP1234_J13L4"}
    level = {name + "Aircraft": np.zeros(COUNT + UNUSED) for name in ("roll", "pitch")}
    level["yawAircraft"] = np.full(COUNT + UNUSED, 60.0)
    assert_focused(focus(tmp_path, values | level, names))
    # A lever arm takes their place, and is not added to them. Distance is then the antenna's.
    assert_focused(focus(tmp_path, values | level, names, lever_arm="2.326:0:-1.118"), 297.67)
    with pytest.warns(SarfocusWarning, match="which the file lacks") as caught:
        assert_focused(focus(tmp_path, values, names))
    assert "needs roll" in str(caught[0].message)


def test_the_convention_and_the_sign_can_be_set(tmp_path):
    with pytest.warns(SarfocusWarning, match="try removed"):
        wrong = focus(tmp_path, pasin2(), vertical_phase="kept")
    assert wrong["power_db"].sel(depth=250).max() < -6
    flipped = pasin2(removed=False)
    flipped["SARimageImag"][0][:COUNT] *= -1
    assert_focused(focus(tmp_path, flipped))
    assert_focused(focus(tmp_path, flipped, conjugate=True))


def test_fill_values_mark_only_whole_profiles(tmp_path):
    values = pasin2()
    values["SARimageReal"][0][330:340], values["SARimageImag"][0][330:340] = 0, -1
    values["SARimageReal"][0][:, -1], values["SARimageImag"][0][:, -1] = 0, -1
    values["terrainClearanceAircraft"][0][300:310] = -999
    with pytest.warns(SarfocusWarning, match="10 pulses") as caught:
        assert_focused(focus(tmp_path, values))
    assert len(caught) == 2


def test_a_focused_file_is_refused(tmp_path):
    with pytest.raises(SarfocusError, match="already focused, with an aperture of 30"):
        focus(tmp_path, pasin2(aperture=30.0))


def test_a_focused_file_is_an_echogram_with_the_archive_s_pick(tmp_path):
    flight, depth = Flight(count=300), 6.48 * np.arange(-28, 200)
    values = datasets(True, depth=depth) | {"alongTrackApertureAngle": 30.0}
    twtt = flight.surface[:, None] + 2 * np.where(depth < 0, depth, 1.78 * depth) / AIR
    power = [np.interp(own, flight.twtt, p) for own, p in zip(twtt, flight.power.T, strict=True)]
    image = np.sqrt(power) * np.exp(1j * N[:, None] * depth)
    values |= {"SARimageReal": image.real, "SARimageImag": image.imag, "iceThickness": flight.depth}
    values |= {"terrainClearanceAircraft": flight.clearance, "heightAircraft": flight.altitude}
    values |= {"latitudeAircraft": flight.latitude, "longitudeAircraft": flight.longitude}
    path = write_file(tmp_path / "a.nc", values, {})
    product = sarfocus.pick(path, no_firn=True)
    assert_true_bed(product, flight)
    np.testing.assert_allclose(product["archive_bed_depth"], flight.depth)
    assert sarfocus.info(path).kind == "echogram"


def test_a_lever_arm_moves_the_antenna_and_not_the_surface(tmp_path):
    attitude = {name + "Aircraft": np.zeros(COUNT + UNUSED) for name in ("roll", "pitch", "yaw")}
    attitude["yawAircraft"] += 60
    product = focus(tmp_path, pasin2() | attitude, lever_arm="0:0:-1")
    np.testing.assert_allclose(product["surface_elevation"], 0, atol=0.01)
