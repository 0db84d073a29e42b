"""A record window that moves mid-line, against things that only look like one."""

import numpy as np
import pytest
from echograms import Flight, assert_true_bed, bas, open_polar, picked_in_memory, random_flight
from scenes import datasets_of, error_db, image_of, simulated, write_file

import sarfocus
from sarfocus import SarfocusWarning

FIRN = {"layers": ["100:1.3"], "no_bed": True}


@pytest.fixture(scope="module")
def line():
    return simulated(
        radar={"start_time": 1e-6, "samples": 192},
        flight={"length": 900, "heave": "3:600"},
        surface={"elevation": 800, "amplitude": 10},
        targets=[{"distance": 450, "depth": 300}],
        noise=0.02,
    )


def moved(line, path, samples, **changes):
    data = datasets_of(line)
    first = np.searchsorted(data["x"], 460)
    data["echo"][first:] = np.roll(data["echo"][first:], samples, axis=1)
    return write_file(path, data | changes)


@pytest.mark.parametrize("samples", [9, -2])
def test_a_point_under_the_move_is_focused_whole(line, tmp_path, samples):
    way = f"{abs(samples)} samples {'later' if samples > 0 else 'earlier'}; mended"
    with pytest.warns(SarfocusWarning, match=f"record window moves at 46[01] m .* {way}"):
        product = sarfocus.focus(moved(line, tmp_path / "a.h5", samples), depth="250:350:2")
    clean = sarfocus.focus(moved(line, tmp_path / "b.h5", 0), depth="250:350:2")
    assert error_db(image_of(product), image_of(clean)) < -40


def test_a_fixed_transmit_pulse_shows_the_move_though_the_aircraft_heaves_little(line, tmp_path):
    data = datasets_of(line) | {"clearance": None}
    data["echo"] += 30 * np.exp(-(((data["twtt"] - 1.3e-6) / 8e-8) ** 2))
    data["echo"][600:] = np.roll(data["echo"][600:], 10, axis=1)
    with pytest.warns(SarfocusWarning, match=r"10 samples later; mended|by the transmit pulse"):
        product = sarfocus.focus(write_file(tmp_path / "a.h5", data), along="440:460")
    assert sarfocus.measure_peak(product, 450, 300).depth == pytest.approx(300, abs=0.5)


def test_it_can_be_kept_and_is_then_named(line, tmp_path):
    with pytest.warns(SarfocusWarning) as caught:
        product = sarfocus.focus(moved(line, tmp_path / "a.h5", 9), record_window="keep")
    assert "out by 56 m; drop --record-window keep" in " ".join(str(w.message) for w in caught)
    assert product["power_db"].sel(depth=slice(280, 320)).max() < -3


def test_a_jump_in_the_altimeter_is_called_that(line, tmp_path):
    x, clearance = line.navigation.horizontal[:, 0], line.navigation.clearance
    path = moved(line, tmp_path / "a.h5", 0, clearance=clearance + 50 * (x > 460))
    product = sarfocus.focus(path, along="440:460", **FIRN)
    assert "50 m below the first strong echo over 49%" in " ".join(product.calibration.split())
    peak = sarfocus.measure_peak(product, 450, 300)
    assert peak.depth == pytest.approx(300, abs=0.5) and peak.level_db > -0.5


@pytest.mark.parametrize(("samples", "transmit"), [(14, -300), (-8, -300), (11, 0)])
def test_an_echogram_s_move_is_mended(tmp_path, samples, transmit):
    flight = Flight(transmit=transmit, zero=1e-6 * (transmit == 0))
    flight.power[:, 150:] = np.roll(flight.power[:, 150:], samples, axis=0)
    product, said = picked_in_memory(bas(tmp_path / "a.nc", flight))
    assert_true_bed(product, flight)
    assert f"(pulse 150), where echoes come {abs(samples)} samples" in said and "mended" in said


def test_a_surface_pick_that_jumped_with_the_record_is_mended_with_it(tmp_path):
    flight = Flight(transmit=0, lag=0.5e-6)
    flight.power[:, 150:] = np.roll(flight.power[:, 150:], 12, axis=0)
    surface = flight.surface + 12 / flight.rate * (np.arange(240) >= 150)
    product, said = picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=surface))
    assert_true_bed(product, flight, elevation=False)
    np.testing.assert_allclose(product["clearance"], flight.clearance, atol=1)
    assert "nothing shows which side is on time" in said and product["bed_elevation"].isnull().all()


def later_window(flight, first, samples):
    """Start the records some samples later from one trace on, and return the surface's times."""
    kept = flight.power[:, first:].copy()
    flight.power[:-samples, first:], flight.power[-samples:, first:] = (
        kept[samples:],
        kept[-samples:],
    )
    return flight.surface - samples / flight.rate * (np.arange(flight.count) >= first)


@pytest.mark.parametrize("layout", ["BAS", "Open Polar Radar"])
@pytest.mark.parametrize("first", [70, 170])
def test_a_move_that_takes_the_transmit_pulse_out_of_the_record(tmp_path, layout, first):
    flight = Flight(transmit=4, zero=0.5e-6, height=700, samples=480)
    surface = later_window(flight, first, 50) - 0.5e-6
    if layout == "BAS":
        path = bas(tmp_path / "a.nc", flight)
    else:
        path = open_polar(tmp_path / "a.mat", flight, Surface=surface, Time=flight.twtt - 0.5e-6)
    product, said = picked_in_memory(path)
    assert_true_bed(product, flight)
    assert f"(pulse {first}), where echoes come 50 samples earlier; mended" in said


@pytest.mark.parametrize("backwards", [False, True])
def test_the_side_with_the_transmit_pulse_at_zero_is_kept(tmp_path, backwards):
    flight = Flight(transmit=4, zero=1.6e-6)
    surface, order = (
        later_window(flight, 60, 20) - 1.6e-6,
        slice(None, None, -1 if backwards else 1),
    )
    values = {
        "Data": flight.power[:, order],
        "Surface": surface[order],
        "Time": flight.twtt - 1.6e-6,
    }
    product, said = picked_in_memory(
        open_polar(tmp_path / "a.mat", flight, Elevation=flight.altitude[order], **values)
    )
    np.testing.assert_allclose(product["surface_elevation"], flight.top[order], atol=1)
    assert said.endswith("mended")


def test_the_side_that_fits_the_clearance_is_kept_though_it_comes_second(line, tmp_path):
    data = datasets_of(line)
    data["echo"][:300] = np.roll(data["echo"][:300], 7, axis=1)
    with pytest.warns(SarfocusWarning, match="7 samples earlier; mended"):
        product = sarfocus.focus(write_file(tmp_path / "a.h5", data), along="440:460")
    assert sarfocus.measure_peak(product, 450, 300).depth == pytest.approx(300, abs=0.3)


def test_with_neither_side_known_on_time_depths_are_kept_and_elevations_withheld(tmp_path):
    flight = Flight()
    flight.power[:, 150:] = np.roll(flight.power[:, 150:], 12, axis=0)
    product, said = picked_in_memory(open_polar(tmp_path / "a.mat", flight, Surface=None))
    assert "moves at 3," in said and "(pulse 150)" in said and "elevations are withheld" in said
    assert product["surface_elevation"].isnull().all() and product["bed_elevation"].isnull().all()
    assert_true_bed(product, flight, elevation=False)


def test_a_cliff_is_no_move(tmp_path):
    high, low = Flight(), Flight(height=480)
    low.power[:, :150] = high.power[:, :150]
    clearance = np.where(np.arange(240) < 150, high.clearance, low.clearance)
    path = bas(
        tmp_path / "a.nc", low, terrainClearanceAircraft=clearance, aircraft_altitude=high.altitude
    )
    product, said = picked_in_memory(path)
    assert "mended" not in said
    np.testing.assert_allclose(product["surface_elevation"], high.altitude - clearance, atol=3)


@pytest.mark.parametrize("seed", [5001, 5015, 5098])
def test_a_move_of_about_one_echo_s_width_is_found_over_sloping_layers(tmp_path, seed):
    flight = random_flight(seed)
    flight.power[:, 130:] = np.roll(flight.power[:, 130:], round(flight.rate * 1.6e-7), axis=0)
    product, said = picked_in_memory(bas(tmp_path / "a.nc", flight))
    assert "mended" in said and np.abs(product["surface_elevation"] - flight.top).max() < 7
