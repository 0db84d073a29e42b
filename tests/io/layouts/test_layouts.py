"""Each layout gives its arrays under the right names, units and signs, or is refused by name."""

import contextlib
import itertools

import h5py
import numpy as np
import pytest
from echograms import MIDNIGHT, Flight, bas, save_matlab
from scenes import C, EchoArray, gaussian, write_file

from sarfocus import SarfocusError
from sarfocus.io.layouts import read_file
from sarfocus.io.layouts.archive import envelope_power, join_gains
from sarfocus.settings import Settings

N = np.arange(12.0)
TWTT = 2e-6 + 4e-8 * np.arange(20)
POWER = np.random.default_rng(0).uniform(1, 9, (12, 20)).astype("f4")
ECHO = gaussian(0, 12, 20).astype("c8")
LONGITUDE, LATITUDE, ALTITUDE, CLEARANCE = 31 + N / 500, -78 - N / 900, 1400 + N, 330 - N
ROLL, PITCH, HEADING, TIME = 1 + N / 10, -2 - N / 10, 140 + N, MIDNIGHT + N / 2
SURFACE, BED = 2 * CLEARANCE / C, 2.6e-6 + 1e-9 * N

FRAME = {
    "Data": POWER,
    "Time": TWTT,
    "Latitude": LATITUDE,
    "Longitude": LONGITUDE,
    "Elevation": ALTITUDE,
    "GPS_time": TIME + 16,
    "Surface": SURFACE,
    "Bottom": BED,
    "Roll": np.radians(ROLL),
    "Pitch": np.radians(PITCH),
    "Heading": np.radians(HEADING),
}
BAS = {
    "chirp_data": POWER.T,
    "fast_time": 1e6 * TWTT,
    "latitude_layerData": LATITUDE,
    "longitude_layerData": LONGITUDE,
    "aircraft_altitude_layerData": ALTITUDE,
    "terrainClearanceAircraft_layerData": CLEARANCE,
    "surface_altitude_layerData": ALTITUDE - CLEARANCE,
    "surface_pick_layerData": ((SURFACE - 2e-6) / 4e-8, {"units": "microseconds"}),
    "bed_pick_layerData": (BED - 2e-6) / 4e-8,
    "land_ice_thickness_layerData": 33 + N,
}
NSIDC = {
    "fasttime": 1e6 * TWTT,
    "time": (N / 2, {"units": "seconds since 2015-01-01"}),
    "lat": LATITUDE,
    "lon": LONGITUDE,
    "altitude": ALTITUDE,
    "roll": ROLL,
    "pitch": PITCH,
    "heading": HEADING,
}
IMPDAR = {
    "data": POWER,
    "travel_time": 1e6 * TWTT,
    "snum": 20,
    "decday": 735_965 + N / 2 / 86_400,
    "lat": LATITUDE,
    "long": LONGITUDE,
    "elev": ALTITUDE - CLEARANCE,
    "dist": N / 40,
}
PULSES = {"echo": ECHO, "twtt": TWTT, "x": 3 * N, "y": 50 - N, "altitude": ALTITUDE}
TRUTH = {
    "altitude": ALTITUDE,
    "clearance": CLEARANCE,
    "surface_elevation": ALTITUDE - CLEARANCE,
    "time": TIME,
    "roll": ROLL,
    "pitch": PITCH,
    "heading": HEADING,
}


@pytest.fixture
def channels(tmp_path):
    names = (tmp_path / f"{number}.h5" for number in itertools.count())
    with contextlib.ExitStack() as cleanup:

        def call(datasets, attributes=(), **settings):
            path = datasets
            if isinstance(datasets, dict):
                path = write_file(next(names), datasets, dict(attributes))
            return read_file(path, Settings.parse(settings), cleanup, False)

        yield call


@pytest.fixture
def read(channels):
    return lambda *given, **settings: channels(*given, **settings)[0]


def same(found, truth, within=0.0):
    np.testing.assert_allclose(found, truth, rtol=1e-12, atol=within)


@pytest.mark.parametrize(
    ("datasets", "has"),
    [
        (FRAME, "altitude clearance time roll pitch heading"),
        (BAS, "altitude clearance surface_elevation"),
        (NSIDC | {"amplitude": POWER}, "altitude time roll pitch heading"),
        (NSIDC | {"amplitude_high_gain": POWER}, "altitude time roll pitch heading"),
        (IMPDAR, "surface_elevation time"),
    ],
    ids=["Open Polar Radar", "BAS", "MCoRDS", "HiCARS", "ImpDAR"],
)
def test_an_archive_s_navigation_and_samples_are_as_written(read, datasets, has):
    pulses = read(datasets)
    assert pulses.navigation.geodetic
    same(pulses.navigation.horizontal, np.column_stack([LONGITUDE, LATITUDE]))
    for name, truth in TRUTH.items():
        found = getattr(pulses.navigation, name)
        if name in has.split():
            same(found, truth)
        else:
            assert found is None or np.isnan(found).all()
    same(pulses.start_time, 2e-6)
    same(pulses.radar.sample_interval, 4e-8)
    same(pulses.echoes.read(3, 9), POWER[3:9])


@pytest.mark.parametrize(
    "datasets", [FRAME, BAS, NSIDC | {"amplitude": POWER, "Surface": SURFACE, "Bottom": BED}]
)
def test_an_archive_s_picks_count_from_the_record_s_start(read, datasets):
    archive = read(datasets).archive
    same([archive.surface_pick, archive.bed_pick], [SURFACE - 2e-6, BED - 2e-6])
    assert archive.clearance_is_picked == (datasets is not BAS)


@pytest.mark.parametrize("cut", [False, True])
def test_a_compressed_frame_s_levelling_rows_and_counts_are_undone(read, cut):
    down, counts = 4e-8 * (N % 3), (20 * POWER[:, 4:16]).astype("u1")
    packed = {
        "Data": counts[:, :10],
        "Time": TWTT[4:14] if cut else TWTT,
        "Truncate_Bins": np.arange(5, 15),
        "Elevation_Correction": N % 3,
        "Surface": SURFACE + down,
        "Elevation": ALTITUDE + down * C / 2,
        "minData": -120.0,
        "maxData": 51.0,
    }
    pulses = read(FRAME | packed)
    same(pulses.start_time, TWTT[4] - down)
    same([pulses.navigation.altitude, pulses.navigation.clearance], [ALTITUDE, CLEARANCE])
    same(pulses.echoes.read(0, 12), counts[:, :10] / 5 - 120, 1e-5)
    assert pulses.archive.in_decibels and "Correction is undone" in " ".join(pulses.reading)


@pytest.mark.parametrize("edges", [(180e6, 210e6), (210e6, 180e6)])
def test_a_complex_frame_s_band_lies_between_its_chirp_s_ends(read, edges):
    names = (f"param_records/radar/wfs/{name}" for name in ("f0", "f1"))
    radar = read(FRAME | {"Data": ECHO} | dict(zip(names, edges, strict=True))).radar
    assert (radar.carrier_frequency, radar.bandwidth) == (195e6, 30e6)


@pytest.mark.parametrize(
    ("stated", "zero"), [(2.3, 2.3e-6), (2.3e-6, 2.3e-6), ("-450 ns", -4.5e-7), ("unknown", None)]
)
def test_hicars_s_offset_is_time_zero(read, stated, zero):
    pulses = read(NSIDC | {"amplitude_high_gain": POWER}, {"TX-record_offset": stated})
    assert pulses.archive.zero == (zero and pytest.approx(zero, rel=1e-12, abs=0))


@pytest.mark.parametrize(("trigger", "zero"), [(5, 2.2e-6), (0, 0)])
def test_impdar_s_trigger_counts_samples_from_the_first(read, trigger, zero):
    same(read(IMPDAR | {"trig": 0 * N + trigger}).archive.zero, zero)


@pytest.mark.parametrize("fixes", [N, 0 * N + 7], ids=["counts", "one value"])
def test_impdar_s_distance_stands_in_for_fixes_that_are_placeholders(read, fixes):
    navigation = read(IMPDAR | {"lat": fixes, "long": fixes, "decday": 40 + N}).navigation
    assert not navigation.geodetic and navigation.time is None
    same(navigation.horizontal, np.outer(N, [25, 0]))


@pytest.mark.parametrize("still", ["lat", "long"])
def test_a_line_along_a_meridian_or_a_parallel_keeps_its_fixes(read, still):
    assert read(IMPDAR | {still: 0 * N + 70}).navigation.geodetic


def test_uneven_times_are_resampled_at_their_usual_step(read):
    rows = np.r_[:14, 15:26:2]
    pulses = read(FRAME | {"Time": 2e-6 + 4e-8 * rows, "Data": np.add.outer(N, rows)})
    same(pulses.radar.sample_interval, 4e-8)
    same(pulses.echoes.read(0, 12), np.add.outer(N, np.arange(26)), 1e-5)


@pytest.mark.parametrize("datasets", [FRAME, BAS], ids=["traces first", "samples first"])
def test_a_square_image_lies_as_its_archive_s_others_do(read, datasets):
    square = {"Data": POWER[:, :12], "Time": TWTT[:12]}
    if datasets is BAS:
        square = {"chirp_data": POWER[:, :12].T, "fast_time": 1e6 * TWTT[:12]}
    same(read(datasets | square).echoes.read(0, 12), POWER[:, :12])


def test_a_matlab_v5_frame_gives_what_v7_gives(read, tmp_path):
    pulses = read(save_matlab(tmp_path / "a.mat", FRAME | {"Data": POWER.T}, version=5))
    same(pulses.echoes.read(0, 12), POWER)
    same(pulses.navigation.horizontal, np.column_stack([LONGITUDE, LATITUDE]))


def test_tied_navigation_is_interpolated_and_reaches_one_step_past_its_ends(read):
    clock = 1000 + 100 * np.arange(7)
    ticks = np.array([850, 950, 1000, 1025, 1150, 1290, 1310, 1440, 1600, 1690, 1710, 1900])
    series = {
        "PriNumber_chirp": ticks,
        "PriNumber_pulse": clock,
        "latitude_layerData": -78 - clock / 1e4,
        "longitude_layerData": (178.7 + clock / 1e3 + 180) % 360 - 180,
        "aircraft_altitude_layerData": 2.0 * clock,
    }
    navigation = read(BAS | series).navigation
    at = np.where((ticks < 900) | (ticks > 1700), np.nan, ticks.clip(1000, 1600))
    same(navigation.horizontal % 360, np.column_stack([178.7 + at / 1e3, 282 - at / 1e4]))
    same([navigation.altitude, navigation.clearance], [2 * at, CLEARANCE])
    with pytest.raises(SarfocusError, match="PriNumber_pulse does not rise"):
        read(BAS | series | {"PriNumber_pulse": clock[::-1]})


@pytest.mark.parametrize("ceiling", [150, 125], ids=["overlapping", "barely overlapping"])
def test_two_gains_join_into_the_unclipped_echo(ceiling):
    """The low gain is 40 dB down, with its noise at 77 dB, and is believed from 85 dB."""
    truth = np.tile(np.append(np.linspace(60, 115, 60), np.linspace(120, 175, 40)), (30, 1))
    high, low = np.minimum(truth, ceiling), np.maximum(truth - 40, 77)
    same(join_gains(EchoArray(high), EchoArray(low), 30).read(5, 25), truth[5:25], 1e-9)


@pytest.mark.parametrize("low", [77.0, np.nan], ids=["noise", "missing"])
def test_a_low_gain_that_hears_nothing_changes_nothing(low):
    same(join_gains(EchoArray(POWER), EchoArray(low + 0 * POWER), 12).read(0, 12), POWER)


def test_a_migrated_trace_s_power_is_its_envelope_s_without_its_offset():
    sample = np.arange(200)
    envelope = 3 * np.exp(-(((sample - 60) / 12) ** 2))
    same(envelope_power(50 + envelope * np.cos(sample)[None])[0], envelope**2, 1e-3)


def test_local_positions_are_x_and_then_y_and_give_way_to_latitudes(read):
    navigation = read(PULSES | TRUTH).navigation
    assert not navigation.geodetic
    same(navigation.horizontal, np.column_stack([3 * N, 50 - N]))
    for name in ("altitude", "clearance", "time", "roll", "pitch", "heading"):
        same(getattr(navigation, name), TRUTH[name])
    both = PULSES | {"latitude": LATITUDE, "longitude": LONGITUDE}
    same(read(both).navigation.horizontal, np.column_stack([LONGITUDE, LATITUDE]))
    same(read(both, reader={"x": "y", "y": 4.0}).navigation.horizontal.T, [50 - N, 4 + 0 * N])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("reader", "start", "interval"),
    [({}, 2e-6, 4e-8), ({"sample_rate": 2e7}, 2e-6, 5e-8), ({"start_time": -1e-6}, -1e-6, 4e-8)],
)
def test_samples_come_earliest_first_on_the_axis_given(read, order, reader, start, interval):
    pulses = read(PULSES | {"twtt": TWTT[::order], "echo": ECHO[:, ::order]}, reader=reader)
    same([pulses.start_time[0], pulses.radar.sample_interval], [start, interval])
    same(pulses.echoes.read(0, 12), ECHO)
    assert any("twtt descends" in note for note in pulses.reading) == (order < 0)


def test_a_time_a_tenth_of_a_sample_out_of_step_is_refused(read):
    with pytest.raises(SarfocusError, match="not evenly spaced at sample 7"):
        read(PULSES | {"twtt": TWTT + 4e-9 * (np.arange(20) == 7)})


def test_conjugating_turns_the_echoes_and_the_replica(read):
    parts = np.column_stack([ECHO[0].real, ECHO[0].imag])
    for replica in (ECHO[0], parts):
        pulses = read(PULSES | {"replica": replica}, {"chirp_duration": "-4 us"}, conjugate=True)
        same(pulses.echoes.read(0, 12), ECHO.conj())
        same(pulses.chirp.replica, ECHO[0].conj())
        same(pulses.chirp.duration, -4e-6)


@pytest.mark.parametrize("form", ["channels first", "channels last", "pairs"])
@pytest.mark.parametrize("count", [2, 4])
def test_each_channel_has_its_own_echoes_and_lever_arms(channels, form, count):
    echo, feet = gaussian(1, count, 12, 20).astype("c8"), np.arange(3.0 * count).reshape(-1, 3) - 4
    stored = {"channels last": echo.T, "pairs": np.stack([echo.real, echo.imag], -1)}.get(
        form, echo
    )
    offsets = {
        "receiver_offset": (feet.T if form == "channels last" else feet, {"units": "ft"}),
        "transmitter_offset": [0.5, -6, 1],
    }
    found = channels(PULSES | offsets | {"echo": stored})
    same([each.echoes.read(0, 12) for each in found], echo)
    same([each.antennas.receiver for each in found], 0.3048 * feet)
    assert [each.antennas.name for each in found] == list("1234"[:count])
    assert {each.antennas.transmitter for each in found} == {(0.5, -6, 1)}


def test_a_pair_of_parts_is_one_channel_though_an_array_is_named(channels):
    pairs = np.stack([ECHO.real, ECHO.imag], -1)
    (pulses,) = channels(PULSES | {"echo": pairs}, antennas="pasin2")
    same(pulses.echoes.read(0, 12), ECHO)


@pytest.mark.parametrize(
    ("stored", "attributes", "truth"),
    [
        ([-4, 0, 100], {"scale_factor": 0.5, "add_offset": 1000}, [998, 1000, 1050]),
        ([-4, 7, 100], {"_FillValue": 7, "valid_max": 99}, [-4, np.nan, np.nan]),
        ([-4, 7, 100], {"valid_range": [-3, 100]}, [np.nan, 7, 100]),
        ([-4, 7, -1], {"_Unsigned": "true", "_FillValue": -1}, [65_532, 7, np.nan]),
        ([-4, 7, -9], {"_Unsigned": "true", "valid_range": [8, -5]}, [np.nan, np.nan, 65_527]),
    ],
)
def test_packed_numbers_follow_the_cf_conventions(read, stored, attributes, truth):
    altitude = np.tile(np.array(stored, "i2"), 4), attributes
    same(read(PULSES | {"altitude": altitude}).navigation.altitude, truth * 4)


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        ("angle cross_track bed_elevation", "a swath"),
        ("power_db distance depth", "a focused product"),
    ],
)
def test_sarfocus_s_own_results_are_refused_by_name(read, names, kind):
    with pytest.raises(SarfocusError, match=f"is {kind}; give the pulses"):
        read(dict.fromkeys(names.split(), N))


def test_samples_that_netcdf_never_wrote_are_missing(read, tmp_path):
    path = write_file(tmp_path / "a.h5", PULSES | {"echo": None})
    with h5py.File(path, "a") as file:
        file.create_dataset("echo", (12, 20), "f4", fillvalue=9.96921e36)[:8] = POWER[:8]
    same(read(path).echoes.read(0, 12), np.where(N[:, None] < 8, POWER, np.nan))


COMMANDS = [["info"], ["focus", "-o", "a.nc"], ["pick", "-o", "a.csv"], ["plot", "-o", "a.png"]]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize(
    ("name", "maker"), [("A.DZT", "GSSI"), ("a.dt1", "Sensors & Software"), ("a.rd7", "MALÅ")]
)
def test_a_maker_s_format(refused, tmp_path, command, name, maker):
    (tmp_path / name).write_bytes(bytes(range(256)) * 20)
    said = refused(command[0], name, *command[1:])
    assert maker in said and "convert it to SEG-Y" in said


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize("version", [5, 7])
def test_a_layer_file(refused, tmp_path, command, version):
    row = np.ones(30)
    values = dict.fromkeys(["twtt", "gps_time", "lat", "lon", "quality"], row)
    if version == 5:
        cells = np.array([{"value": row}, {"value": row}], dtype=object)
        values = {"layerData": cells, "GPS_time": row, "Latitude": row, "Longitude": row}
    said = refused(command[0], save_matlab(tmp_path / "a.mat", values, version), *command[1:])
    assert "layer file" in said and "give its frame" in said


@pytest.mark.parametrize("command", ["focus", "calibrate", "doppler", "fit", "swath"])
def test_power_is_sent_to_pick_and_to_nothing_else(refused, tmp_path, command):
    target = {"calibrate": "a.yaml", "doppler": "a.png", "fit": "a.yaml"}.get(command, "b.nc")
    said = refused(command, bas(tmp_path / "a.nc", Flight()), "-o", target)
    assert "power-only echogram (BAS survey netCDF)" in said and said.count("`sarfocus") == 1
    assert "`sarfocus pick`" in said
