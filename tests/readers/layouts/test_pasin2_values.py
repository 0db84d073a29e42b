"""A PASIN2 file's grid of depths gives back the record that the radar heard."""

import contextlib

import numpy as np
import pytest
from scenes import write_file

from sarfocus.readers.layouts.any_file import read_file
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
    assert bool(pulses.warnings) == (heave < 0.1)


@pytest.mark.parametrize("removed", [True, False])
@pytest.mark.parametrize("step", [5.75, 5.9, 6.05])
def test_level_flight_is_judged_by_the_carrier_s_turn_between_rows(read, removed, step):
    pulses = read(datasets(removed, 0, step * np.arange(-40, 70)))
    assert f"suggests --vertical-phase {'removed' if removed else 'kept'}" in pulses.warnings[0]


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
    assert pulses.reading[-1] == "13 unused profiles skipped"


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


def test_a_kept_phase_is_known_though_its_sign_is_wrong(read):
    values = datasets(False)
    pulses = read(values | {"SARimageImag": -values["SARimageImag"]})
    assert "kept in the file: the surface echo's phase turns" in pulses.reading[1]


def test_a_surface_of_noise_leaves_the_convention_in_doubt(read):
    values = datasets(True)
    for number, name in enumerate(("SARimageReal", "SARimageImag")):
        values[name][:, 40] = 1e-3 * np.random.default_rng(number).normal(size=300)
    pulses = read(values)
    assert "suggests --vertical-phase removed" in pulses.warnings[0]
