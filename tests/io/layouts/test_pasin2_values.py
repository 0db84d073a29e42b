"""A PASIN2 file's grid of depths gives back the record that the radar heard."""

import contextlib

import numpy as np
import pytest
from scenes import write_file

from sarfocus import SarfocusError
from sarfocus.io.layouts.any_file import read_file
from sarfocus.settings import Settings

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
def test_each_sample_has_its_true_time_and_phase(read, removed, heave, shift):
    values = datasets(removed, heave, DEPTH + shift)
    pulses = read(values)
    assert_heard(pulses, values["terrainClearanceAircraft"])
    assert f"vertical phase {'removed' if removed else 'kept'}" in pulses.reading[1]
    assert not pulses.warnings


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


def test_a_spectrum_that_cannot_tell_is_refused_and_the_setting_is_then_believed(read):
    real, imag = np.random.default_rng(0).normal(size=(2, 300, len(DEPTH)))
    values = datasets(True) | {"SARimageReal": real, "SARimageImag": imag}
    with pytest.raises(SarfocusError, match="give --vertical-phase"):
        read(values)
    assert not any(read(values, vertical_phase=each).warnings for each in ("removed", "kept"))
