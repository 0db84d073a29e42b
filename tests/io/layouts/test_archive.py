"""One simulated flight, in the layout of each archive, gives its true bed."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import sledge
import xarray as xr
from echograms import (
    ICE,
    MIDNIGHT,
    Flight,
    assert_true_bed,
    bas,
    bas_series,
    nsidc,
    open_polar,
    picked,
    picked_in_memory,
    save_matlab,
    save_netcdf,
)
from scenes import RADAR, C, datasets_of

import sarfocus

PLAIN, LEAKY = Flight(), Flight(zero=1.1e-6, transmit=3, seed=1)


def assert_whole(path, flight, pick=picked):
    product, said = pick(path)
    assert_true_bed(product, flight)
    np.testing.assert_allclose(product["latitude"], flight.latitude, atol=2e-6)
    np.testing.assert_allclose(product["longitude"], flight.longitude, atol=2e-5)
    assert not said
    return product


@pytest.mark.parametrize(
    "image",
    [
        "chirp_cHG_data",
        "chirp_DLRsar_data",
        "polarised_chirp_SSHH_data",
        "pulse_data",
        "CHIRP_DATA",
    ],
)
def test_each_bas_campaign_has_its_own_name_for_the_image(tmp_path, image):
    product = assert_whole(bas(tmp_path / "a.nc", LEAKY, image), LEAKY, picked_in_memory)
    assert product.attrs["time_zero"] == pytest.approx(1.1e-6, abs=2e-8)


def two_sets_of_traces(path, navigated, pulse_count=150, east=0.0):
    """The pulse image has its own traces, over a shorter stretch, and a bed 100 m shallower."""
    other = Flight(zero=1.1e-6, transmit=3, seed=1, bed_level=-300)
    at = {"chirp": LEAKY.x, "pulse": np.linspace(0, LEAKY.x[-1], pulse_count) ** 1.0}
    at["pulse"][1:-1] += 9 * np.sin(np.arange(pulse_count - 2))
    variables = {"fast_time": ("fast_time", LEAKY.twtt * 1e6, "microseconds")}
    for kind, flight in (("chirp", LEAKY), ("pulse", other)):
        columns = np.rint(at[kind] / 25).astype(int)
        variables[f"{kind}_data"] = f"fast_time traces_{kind}", flight.power[:, columns], "dBm"
        variables[f"PriNumber_{kind}"] = f"traces_{kind}", (7e5 + 300 * at[kind]).astype("i4"), "1"
        variables[f"traces_{kind}"] = f"traces_{kind}", np.arange(len(columns)), "1"
    for name, (values, unit) in bas_series(LEAKY).items():
        values = np.interp(at[navigated], LEAKY.x, values)
        values = (values + east + 180) % 360 - 180 if name == "longitude" else values
        variables[f"{name}_layerData"] = f"traces_{navigated}", values, unit
    return save_netcdf(path, variables)


@pytest.mark.parametrize(("navigated", "count"), [("chirp", 150), ("pulse", 150), ("pulse", 240)])
def test_navigation_is_tied_to_the_chirp_by_the_pulse_counter(tmp_path, navigated, count):
    assert_whole(two_sets_of_traces(tmp_path / "a.nc", navigated, count), LEAKY, picked_in_memory)


def test_tied_longitudes_cross_the_date_line(tmp_path):
    product, _ = picked_in_memory(two_sets_of_traces(tmp_path / "a.nc", "pulse", east=149.9))
    error = (product["longitude"].values - LEAKY.longitude - 149.9 + 180) % 360 - 180
    assert np.abs(error).max() < 1e-4


def test_the_other_image_is_read_when_it_is_named(refused, tmp_path):
    path = two_sets_of_traces(tmp_path / "a.nc", "chirp")
    assert "pulse_data" in picked_in_memory(path)[0].attrs["reading"]
    product, _ = picked(path, reader={"echo": "pulse_data"})
    assert product.sizes["distance"] == 150
    assert product["latitude"].values[[0, -1]] == pytest.approx(LEAKY.latitude[[0, -1]])
    (tmp_path / "a.yaml").write_text("reader: {echo: pulse}")
    said = refused("pick", path, "-o", "a.csv", "--config", "a.yaml")
    assert "no image 'pulse'" in said and "chirp_data or pulse_data" in said


@pytest.mark.parametrize("heights", ["clearance", "surface_altitude", "surface_pick"])
def test_any_one_of_bas_s_three_surfaces_is_enough(tmp_path, heights):
    series = {
        "clearance": {},
        "surface_altitude": {"terrainClearanceAircraft": None, "surface_altitude": LEAKY.top},
        "surface_pick": {
            "terrainClearanceAircraft": np.full(LEAKY.count, -9999.0),
            "surface_pick": LEAKY.surface * LEAKY.rate,
        },
    }[heights]
    assert_true_bed(picked_in_memory(bas(tmp_path / "a.nc", LEAKY, **series))[0], LEAKY)


def compressed(flight, whole_numbers=None, cut_times=False):
    """The toolbox's variables for a frame that is levelled, cut, and perhaps quantised."""
    bins = np.rint((flight.altitude.max() - flight.altitude) * 2 / C * flight.rate).astype(int)
    data = np.column_stack(
        [np.roll(trace, n) for trace, n in zip(flight.power.T, bins, strict=True)]
    )
    kept = np.arange(45, 370)
    values = {
        "Data": data[kept],
        "Time": flight.twtt[kept if cut_times else slice(None), None],
        "Truncate_Bins": kept[:, None] + 1.0,
        "Elevation_Correction": bins * 1.0,
        "Surface": flight.surface + bins / flight.rate,
        "Bottom": flight.bed + bins / flight.rate,
        "Elevation": flight.altitude + bins / flight.rate * C / 2,
    }
    if whole_numbers:
        scaled = (10 * np.log10(data[kept]) + 100) / 110 * np.iinfo(whole_numbers).max
        values |= {"Data": scaled.clip(0).round().astype(whole_numbers)}
        values |= {"minData": -100.0, "maxData": 110.0}
    return values


@pytest.mark.parametrize(
    ("version", "whole_numbers", "cut_times"), [(7, None, False), (5, "u1", True), (7, "u2", False)]
)
def test_a_compressed_frame_is_unpacked(tmp_path, version, whole_numbers, cut_times):
    values = compressed(PLAIN, whole_numbers, cut_times)
    product = assert_whole(open_polar(tmp_path / "a.mat", PLAIN, version, **values), PLAIN)
    np.testing.assert_allclose(product["altitude"], PLAIN.altitude, atol=0.01)
    np.testing.assert_allclose(product["clearance"], PLAIN.clearance, atol=0.01)
    np.testing.assert_allclose(product["archive_bed_depth"], PLAIN.depth, atol=0.01)
    assert np.median(product["bed_power_db"]) == pytest.approx(PLAIN.bed_level, abs=2)


def test_zeros_and_lost_traces_in_a_frame_are_not_data(tmp_path):
    data = PLAIN.power.copy()
    data[:30, 120:] = data[370:, :120] = 0
    data[:, 60:63] = np.nan
    assert_true_bed(picked_in_memory(open_polar(tmp_path / "a.mat", PLAIN, Data=data))[0], PLAIN)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT_OFFSET"])
def test_nsidc_mcords(tmp_path, kind):
    values = {"amplitude": PLAIN.decibels + 130, "Surface": PLAIN.surface, "Bottom": PLAIN.bed}
    product = assert_whole(nsidc(tmp_path / "a.nc", PLAIN, kind=kind, **values), PLAIN)
    assert product["time"].values[2] == np.datetime64(MIDNIGHT + 1, "s")
    np.testing.assert_allclose(product["archive_bed_depth"], PLAIN.depth, atol=0.01)


@pytest.mark.parametrize("name", ["amplitude_high_gain", "amplitude_hi_gain"])
def test_hicars_takes_the_surface_from_low_gain_and_the_bed_from_high(tmp_path, name):
    flight = Flight(zero=2.7e-6, transmit=-4, samples=480, bed_level=-68, seed=2)
    floor = np.random.default_rng(0).normal(80, 1, flight.power.shape)
    images = {
        name: np.minimum(flight.decibels + 180, 155),
        "amplitude_low_gain": np.maximum(flight.decibels + 135, floor),
    }
    path = nsidc(tmp_path / "a.nc", flight, {"TX-record_offset": "2.7 microseconds"}, **images)
    product = assert_whole(path, flight)
    assert "TX-record_offset, the transmit pulse" in product.attrs["time_zero_source"]
    surface = product["power_db"].sel(depth=slice(-8, 8)).max("depth")
    assert float(surface.median()) == pytest.approx(180, abs=2)


def impdar(path, flight, **changes):
    values = {
        "data": flight.decibels,
        "travel_time": flight.twtt * 1e6,
        "dt": 1 / flight.rate,
        "snum": flight.samples,
        "tnum": flight.count,
        "trig": np.zeros(flight.count),
        "decday": 735965 + flight.x / 50 / 86400,  # 2015-01-01
        "lat": flight.latitude,
        "long": flight.longitude,
        "elev": flight.top,
    }
    return save_matlab(path, values | changes, version=5)


def test_impdar_gives_the_elevation_of_the_surface_and_not_of_the_antenna(tmp_path):
    product = assert_whole(impdar(tmp_path / "a.mat", PLAIN), PLAIN)
    np.testing.assert_allclose(product["altitude"], PLAIN.altitude, atol=6)  # one sample
    error = product["time"].values[2] - np.datetime64(MIDNIGHT + 1, "s")
    assert abs(error) < np.timedelta64(1, "ms")


def test_impdar_with_only_distance_gives_depths_and_no_elevations(tmp_path):
    none = dict.fromkeys(["lat", "long", "elev"])
    product, said = picked(impdar(tmp_path / "a.mat", PLAIN, dist=PLAIN.x / 1000, **none))
    assert_true_bed(product, PLAIN, elevation=False)
    np.testing.assert_allclose(product["distance"], PLAIN.x, atol=0.01)
    assert product["bed_elevation"].isnull().all() and "no elevations" in said


def test_impdar_s_trigger_is_time_zero(tmp_path):
    flight = Flight(zero=30 / 25e6)
    product = assert_whole(impdar(tmp_path / "a.mat", flight, trig=np.full(240, 30.0)), flight)
    np.testing.assert_allclose(product["clearance"], flight.clearance, atol=3)


def sledge_in_impdar(path, **changes):
    values = {
        "data": np.pad(sledge.traces(), [(0, 0), (30, 0)], "reflect").T,
        "travel_time": np.arange(430) / 1e3,
        "snum": 430,
        "trig": np.full(300, 30),
        "dist": sledge.X / 1000,
        **dict.fromkeys(["lat", "long", "elev", "decday"], np.arange(300)),  # it had no GPS
        "flags": {"mig": "none", "elev": 0},
    }
    return save_matlab(path, values | changes, version=5)


def test_impdar_s_rf_is_focused_from_its_trigger(tmp_path):
    found = sledge.focused(sledge_in_impdar(tmp_path / "a.mat"))
    sledge.assert_true(found)
    assert found.product.attrs["time_zero"] == pytest.approx(30e-9, abs=1e-12)
    assert not found.product["surface_elevation"].any() and "time" not in found.product


def test_what_impdar_has_done_is_not_done_again(tmp_path):
    path = sledge_in_impdar(tmp_path / "a.mat", flags={"mig": "stolt"})
    with pytest.raises(sarfocus.SarfocusError, match=r"already migrated.*`sarfocus pick`"):
        sledge.focused(path)
    product, _ = picked(path, reader=sledge.SETTINGS["reader"])
    assert float(product["bed_depth"].median()) == pytest.approx(sledge.BED, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"flags": {"elev": 1}}, "elevation correction"), ({"dist": np.arange(300)}, "no positions")],
)
def test_an_impdar_file_that_cannot_be_focused_says_why(tmp_path, changes, cause):
    with pytest.raises(sarfocus.SarfocusError, match=cause):
        sledge.focused(sledge_in_impdar(tmp_path / "a.mat", **changes))


def test_a_gap_in_the_line_is_blank_and_both_sides_are_picked(tmp_path):
    flight, kept = Flight(count=300, layers=30), np.r_[:110, 170:300]
    for name in ("x", "top", "altitude", "depth", "latitude", "longitude", "surface", "power"):
        setattr(flight, name, getattr(flight, name)[..., kept])
    product, _ = picked(open_polar(tmp_path / "a.mat", flight))
    assert_true_bed(product, flight, share=0.95)
    image = sarfocus.plot_radargram(product).images[0]
    shown = np.isfinite(np.ma.filled(image.get_array(), np.nan)).any(axis=0)
    assert shown.mean() == pytest.approx(0.82, abs=0.02) and not shown[int(0.47 * len(shown))]


def test_unlabelled_positive_decibels_and_a_coarse_grain_are_seen(tmp_path):
    flight = Flight(rate=100e6, samples=1400, looks=1e4, width=3e-8)
    speckle = np.random.default_rng(0).gamma(6, 1 / 6, (1400 // 8, 240)).repeat(8, axis=0)
    data = 10 * np.log10(flight.power * speckle) + 150
    product, _ = picked(open_polar(tmp_path / "a.mat", flight, Data=data))
    assert "the samples are dB" in product.attrs["reading"]
    assert 100e6 / product.attrs["bandwidth"] == pytest.approx(6.5, abs=1.5)
    assert np.median(product["bed_power_db"]) == pytest.approx(150 + flight.bed_level, abs=2)


def test_uneven_samples_are_resampled(tmp_path):
    rows = np.r_[:150, 150:400:2]
    values = {"Data": Flight(width=9e-8).power[rows], "Time": PLAIN.twtt[rows, None]}
    assert_true_bed(picked_in_memory(open_polar(tmp_path / "a.mat", PLAIN, **values))[0], PLAIN)


@pytest.mark.parametrize(
    ("changes", "reader", "cause"),
    [
        (compressed(PLAIN, "u1") | {"maxData": -3.0}, {}, "span above minData"),
        ({}, {"bandwidth": 13}, "give it in Hz"),
    ],
)
def test_values_that_cannot_be_meant_are_refused(tmp_path, changes, reader, cause):
    with pytest.raises(sarfocus.SarfocusError, match=cause):
        picked(open_polar(tmp_path / "a.mat", PLAIN, **changes), reader=reader)


def test_sample_numbers_from_a_longer_record_are_distrusted(tmp_path):
    path = bas(tmp_path / "a.nc", LEAKY, surface_pick=LEAKY.surface * LEAKY.rate + 20)
    assert "so distrust its picks" in picked_in_memory(path)[1]


def test_the_archive_s_picks_are_shown_and_compared_with_ours(cli, tmp_path):
    """As BAS's are, they lie some samples early, and its thickness has a firn correction."""
    series = {
        "surface_pick": LEAKY.surface * LEAKY.rate - 2,
        "bed_pick": np.where(LEAKY.x < 3000, LEAKY.bed * LEAKY.rate - 6, -9999),
        "land_ice_thickness": np.where(LEAKY.x < 3000, LEAKY.depth + 60, -9999),
    }
    path, early = bas(tmp_path / "a.nc", LEAKY, **series), 6 / LEAKY.rate * C / 2 / ICE
    theirs = LEAKY.depth[:120] - early
    summary = json.loads(cli("info", path, "--json", "--no-firn").out)
    assert summary["archive_bed_depth_m"] == pytest.approx([theirs.min(), theirs.max()], abs=1)
    assert "its bed pick in 50% of columns" in " ".join(summary["archive_picks"])

    said = cli("pick", path, "-o", "b.nc", "--no-firn").err
    assert "20 m deeper than its bed pick, and within 50 m of it in 100% of its 120 columns" in said
    assert "60 m shallower than its published thickness, and within 50 m of it in 0%" in said
    product = xr.load_dataset(tmp_path / "b.nc")
    np.testing.assert_allclose(product["archive_bed_depth"][:120], theirs, atol=1)
    np.testing.assert_allclose(product["archive_surface_depth"], -2 / LEAKY.rate * C / 2, atol=1.5)

    ax = sarfocus.plot_radargram(product, elevation=True)
    drawn = [line.get_ydata() for line in ax.lines if "archive" in line.get_label().lower()]
    assert any(np.allclose(y[:120], LEAKY.top[:120] - theirs, atol=1.5) for y in drawn)


def test_a_setting_that_a_layout_cannot_use_is_named(tmp_path):
    reader = {"chirp_duration": 1e-6, "crs": "EPSG:3031"}
    _, said = picked_in_memory(open_polar(tmp_path / "a.mat", PLAIN), reader=reader)
    assert "no use for reader.chirp_duration" in said and "reader.crs is ignored" in said


def test_only_impdar_s_counts_are_placeholders(tmp_path):
    """One trace a second from midnight counts 0, 1, 2 too."""
    with xr.open_dataset(nsidc(tmp_path / "a.nc", PLAIN, amplitude=PLAIN.decibels)) as opened:
        seconds = ("time", np.arange(240.0), {"units": "seconds since 2015-01-01"})
        product, _ = picked(opened.assign_coords(time=seconds))
    assert product["time"].values[7] == np.datetime64(MIDNIGHT + 7, "s")


def test_a_frame_whose_surface_was_never_picked_is_still_airborne(small_line, tmp_path, warned):
    data = datasets_of(small_line)
    frame = {
        "Data": data["echo"].T,
        "Time": data["twtt"][:, None],
        "Latitude": 70 + data["x"] / 111_560,
        "Longitude": data["y"] / 38_190,
        "Elevation": data["altitude"],
        "Surface": np.zeros(len(data["x"])),
    }
    scipy.io.savemat(tmp_path / "a.mat", frame)
    radar = {"carrier_frequency": 150e6, "bandwidth": 13e6}
    grid = {"along": (330, 370), "depth": (280, 320, 2), "no_bed": True}
    product = sarfocus.focus(tmp_path / "a.mat", reader=radar, layers=["100:1.3"], **grid)
    peak = sarfocus.measure_peak(product, 350, 300)
    assert peak.depth == pytest.approx(300, abs=1) and peak.level_db == pytest.approx(0, abs=1)


@pytest.mark.parametrize("version", [5, 7])
def test_a_complex_frame_is_focused(refused, small_line, tmp_path, version):
    data, layers = datasets_of(small_line), ["100:1.3"]  # as simulated
    rows = {
        "Latitude": 70 + data["x"] / 111_560,
        "Longitude": data["y"] / 38_190,
        "Elevation": data["altitude"],
        "Surface": 2 * data["clearance"] / C,
        "GPS_time": data["time"] + 18,
    }
    values = {name: row[None] for name, row in rows.items()} | {
        "Data": data["echo"].T,
        "Time": data["twtt"][:, None],
    }

    def save(band):
        if version == 5:
            waveforms = np.array([band, band]) if band else []
            scipy.io.savemat(
                tmp_path / "a.mat", values | {"param_records": {"radar": {"wfs": waveforms}}}
            )
            return
        with h5py.File(tmp_path / "a.mat", "w") as file:
            for name, value in values.items():
                parts = [("real", "f4"), ("imag", "f4")]
                file[name] = (
                    np.ascontiguousarray(value.T).view(parts) if name == "Data" else value.T
                )
            for name, value in band.items():
                file[f"param_qlook/radar/wfs/{name}"] = [[value]]

    save({})
    assert "set reader.carrier_frequency" in refused("focus", "a.mat", "-o", "a.nc")
    given = sarfocus.focus(tmp_path / "a.mat", layers=layers, reader=RADAR)
    peak = sarfocus.measure_peak(given, 350, 300)
    assert (peak.level_db, peak.depth) == pytest.approx((0, 300), abs=0.2)
    assert str(given["time"].values[0]).startswith("2017-01-01T00:00:00")
    save({"f0": 143.5e6, "f1": 156.5e6})
    xr.testing.assert_allclose(sarfocus.focus(tmp_path / "a.mat", layers=layers), given)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("late", [0, 5])
def test_a_survey_s_pulse_serves_the_shallow_ice_and_its_chirp_the_deep(tmp_path, late):
    """The chirp is saturated for 4 µs after the surface, and the pulse is 20 dB noisier."""
    flight = Flight(zero=1.1e-6, transmit=3, looks=100, layers=30)
    after = flight.twtt[:, None] - flight.surface
    chirp = np.where(after < 3.8e-6, flight.power.clip(2e-4, 1e-3), flight.power)
    pulse = np.roll(flight.power + 10**-6.5, late, axis=0) / 1e7
    variables = {f"{k}_layerData": ("traces", *v) for k, v in bas_series(flight).items()}
    variables["fast_time"] = "fast_time", flight.twtt * 1e6, "microseconds"
    variables["chirp_data"] = "fast_time traces", chirp, "dBm"
    variables["pulse_data"] = "fast_time traces", pulse, "dBm"
    path = save_netcdf(tmp_path / "a.nc", variables)
    joined, whole = picked(path)[0], picked(bas(tmp_path / "b.nc", flight))[0]
    assert_true_bed(joined, flight)
    error = joined["power_db"] - whole["power_db"] + 60
    is_clear = (whole["power_db"] > 5) | (whole["depth"] > 450)
    assert np.nanpercentile(np.abs(error.where(is_clear)), 99) < 1
    assert "pulse_data serves until 4 µs after the surface" in joined.attrs["reading"]
    alone = picked(path, reader={"echo": "chirp_data"}, system_delay=1.1e-6)[0]
    assert alone["power_db"].sel(depth=slice(50, 300)).min() > -37.1


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("step", [-15, 15, 40])
@pytest.mark.parametrize("follows_surface", [False, True])
def test_a_step_in_gain_is_neither_a_bed_nor_a_horizon(tmp_path, step, follows_surface):
    flight = Flight(bed_level=-300, layers=0, glow=-45, samples=500)
    flight.power *= 10 ** (
        step / 10 * (flight.twtt[:, None] - follows_surface * flight.surface > 9e-6)
    )
    with pytest.warns(sarfocus.SarfocusWarning, match="no layer stands out"):
        found = sarfocus.horizons(open_polar(tmp_path / "a.mat", flight), no_firn=True)
    assert not (found["bed_confidence"] > 0.5).any() and not found.sizes.get("horizon")


@pytest.mark.parametrize(("speed", "source"), [(3, "auto"), (50, "clearance")])
def test_a_surface_pick_of_zero_marks_a_ground_radar_if_it_is_slow(tmp_path, speed, source):
    flight = Flight(height=0, heave=0, draped=True, bed_level=-40)
    path = open_polar(
        tmp_path / "a.mat", flight, Surface=0 * flight.x, GPS_time=1.4e9 + flight.x / speed
    )
    assert_true_bed(picked_in_memory(path, surface_source=source)[0], flight, share=0.9)
