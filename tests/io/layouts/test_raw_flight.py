"""Raw PASIN2 flights, written from the formula for each echo."""

import pickle
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from campaigns.raw_flight import DIGITISER_NOISE, NOISE, SURFACE, RawFlight

import sarfocus
from sarfocus import SarfocusError
from sarfocus.io.fingerprints import checksum
from sarfocus.preprocessing import keeping
from sarfocus.preprocessing.records import open_channels
from sarfocus.pulses import PASIN2
from sarfocus.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore:.*the flight has no files of receiver")

FLIGHT = RawFlight(receivers=("P2", "SB"), transmitters=("P1234", "S9ABC"), delay=1.9e-6, layer=30)
SMALL = RawFlight(blocks=4, block=100, receivers=("P1", "B6"), points=())


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return SMALL.write(tmp_path_factory.mktemp("small") / "F07")


@pytest.fixture
def folder(small, tmp_path):
    return shutil.copytree(small, tmp_path / "F07")


def echoes_in(folder, **settings):
    with open_channels(folder, Settings(**settings)) as channels:
        return {each.channel_name: each.echoes.read(0, len(each)) for each in channels}


def remove(folder, pattern):
    for path in folder.glob(pattern):
        path.unlink()


def assert_points(product, flight):
    levels = []
    for distance, depth in flight.points:
        peak = sarfocus.measure_peak(product, distance, depth)
        assert np.hypot(peak.distance - distance, peak.depth - depth) < 1.5
        levels.append(peak.level_db - 20 * np.log10(3))
    assert np.ptp(levels) < 1.5 and np.abs(levels).max() < 2  # A receiver's gain may be 2 dB out.
    return np.mean(levels)


@pytest.mark.slow
def test_a_flight_is_focused_with_no_copy_of_it(tmp_path, monkeypatch):
    monkeypatch.setattr("sarfocus.io.files.tempfile", None)
    product = sarfocus.focus(FLIGHT.write(tmp_path / "F07"), no_firn=True, aperture=30)
    gain = assert_points(product, FLIGHT)
    np.testing.assert_allclose(product["surface_elevation"], SURFACE, atol=0.3)
    assert product.attrs["channels"] == "P2,SB,P2_S9ABC,SB_S9ABC"
    assert product.attrs["time_zero"] == pytest.approx(1.9e-6, abs=1e-8)
    assert "C13L4 less J13L4, with 1" in product.attrs["reading"]

    # A Hann window costs a half again of the noise, both over the band and across the beam.
    in_pulse = 1.5 * 4 * (NOISE**2 + (DIGITISER_NOISE / 7.9) ** 2) / 480 / 2
    pulses = 2 * (260 * np.tan(np.radians(15)) + 700 * np.tan(np.arcsin(0.2588 / 1.78))) / 0.44
    power = 10 ** (product["power_db"] / 10)
    noise = power.sel(distance=slice(200, 850), depth=slice(670, 730)).mean()
    assert 10 * np.log10(noise / (1.5 * in_pulse / pulses / 4)) - gain == pytest.approx(0, abs=1)

    # The sloping layer is 350 m deep at 220 m, and 400 m deep at 780 m.
    crest = power.sel(depth=slice(335, 425)).max("depth") * (
        260 + (330 + 0.09 * power.distance) / 1.78
    )
    above, beneath = (crest.sel(distance=slice(x, x + 150)).mean() for x in (200, 700))
    assert abs(10 * np.log10(above / beneath)) < 1


@pytest.mark.slow
def test_a_clock_that_is_leap_seconds_out_costs_no_pulses(tmp_path):
    flight = RawFlight(blocks=4, receivers=("B6",), clock=18, samples=2000, bed=(760, 60))
    product = sarfocus.focus(flight.write(tmp_path), no_firn=True, aperture=30, depth=(100, 660, 4))
    assert_points(product, flight)
    assert "the navigation is 18 s late" in product.attrs["calibration"]
    np.testing.assert_allclose(product["surface_elevation"], SURFACE, atol=0.3)


def test_time_zero_allows_for_the_way_between_the_antennas(tmp_path, warned):
    RawFlight(2, 400, 1200, ("SB",), delay=1.9e-6, points=(), layers=(), bed=(200, 9)).write(
        tmp_path
    )
    remove(tmp_path, "*.csv")
    product = sarfocus.focus(tmp_path, no_firn=True, aperture=30, depth=(0, 50, 4))
    np.testing.assert_allclose(product["surface_elevation"], SURFACE, atol=1)


def test_along_reads_only_its_own_blocks_and_keeps_the_flight_s_distance(tmp_path):
    points, layers = ((2300, 150), (2400, 620)), ((540, 0),)
    flight = RawFlight(9, 700, 2000, ("B6",), points=points, layers=layers, bed=(760, 60))
    flight.write(tmp_path)
    for path in tmp_path.glob("*/*_00??.mat"):
        if int(path.stem[-4:]) < 13:
            path.write_bytes(b"")
    product = sarfocus.focus(tmp_path, no_firn=True, aperture=30, along=(2250, 2450))
    assert_points(product, flight)
    assert "blocks 13 to 15 of 7 to 15" in product.attrs["reading"]
    assert "faults" not in product.attrs


def test_flagged_pulses_are_left_out_in_silence(folder):
    for twin in folder.glob("*/*B6_J13L4*0008_pri.mat"):
        scipy.io.savemat(
            twin, {"pri": scipy.io.loadmat(twin)["pri"], "badTrace": np.arange(100) == 3}
        )
    blank = {
        k: np.flatnonzero(np.isnan(v).all(axis=1)).tolist() for k, v in echoes_in(folder).items()
    }
    assert blank == {"P1": [], "B6": [103]}
    assert not any("blank" in each for each in sarfocus.info(folder, no_firn=True).warnings)


def test_what_is_missing_is_a_gap_and_is_named(folder, warned):
    remove(folder, "*/*_0008*")
    remove(folder, "*/*RxP1_*_0010*")
    remove(folder, "*/*RxB6_C13L1*_0007*")
    found = echoes_in(folder)
    assert warned == [
        "the flight has no files of receiver P2, P3, P4, B5, B7, B8, S9, SA, SB, SC",
        "block 8 is missing, which leaves a gap",
        "receiver P1 is missing in block 10",
        "TxP1234_C13L1 of receiver B6 is missing in block 7",
    ]
    is_blank = {name: np.isnan(own).all(axis=1).reshape(3, 100) for name, own in found.items()}
    assert is_blank["P1"].mean(axis=1).tolist() == [0, 0, 1]
    assert is_blank["B6"].mean(axis=1).tolist() == [1, 0, 0]


@pytest.mark.slow
def test_warnings_are_still_printed_after_threads_have_read_a_flight(folder):
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "sarfocus",
            "focus",
            folder,
            "-o",
            folder / "a.nc",
            "--no-firn",
            "--no-quicklook",
            "--depth",
            "800:840:4",
        ],
        capture_output=True,
        text=True,
    )
    assert "Warning: the flight has no files of receiver P2" in done.stderr


def test_a_receiver_that_lacks_a_chirp_is_left_out(folder, warned):
    remove(folder, "*/*RxP1_C13L1*")
    assert list(echoes_in(folder)) == ["B6"]
    assert warned[0] == "receiver P1 has no files of the 1 µs chirp; left out"


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("form", ["compressed", "v7.3", "lower case", "tables"])
def test_other_forms_of_the_same_flight(small, folder, form):
    for path in folder.glob("*/*.mat"):
        values = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("_")}
        if form == "compressed":
            scipy.io.savemat(
                path,
                {k: 1.0 * v for k, v in values.items()},
                do_compression="_0007" in path.name and "C13L1" in path.name,
            )
        elif form == "v7.3":
            with h5py.File(path, "w", userblock_size=512) as file:
                file.update({name: value.T for name, value in values.items()})
        elif form == "lower case":
            path.rename(folder / path.name.lower())
    for path in folder.glob("F07*") if form == "tables" else ():
        path.write_text("Flight 7\n" + path.read_text().replace(",", ";").replace(".", ","))
    with (
        open_channels(small, Settings()) as (one, _),
        open_channels(folder, Settings()) as (same, _),
    ):
        np.testing.assert_array_equal(one.echoes.read(0, 400), same.echoes.read(0, 400))
        for name in ("horizontal", "altitude", "clearance", "time", "roll"):
            np.testing.assert_array_equal(*(getattr(p.navigation, name) for p in (one, same)))


def test_the_navigation_is_that_of_each_pulse(small):
    with open_channels(small, Settings(channels=["B6"])) as (pulses,):
        navigation, time = pulses.navigation, np.arange(400) / 125
    np.testing.assert_allclose(navigation.time - 1_483_970_530, time, atol=1e-5)
    np.testing.assert_allclose(navigation.altitude, SURFACE + SMALL.clearance(time), atol=0.003)
    np.testing.assert_allclose(navigation.clearance, SMALL.clearance(time), atol=0.06)
    np.testing.assert_allclose(navigation.roll, SMALL.roll(time), atol=0.001)


def test_any_reading_gives_the_same_echoes_in_any_process(small, monkeypatch):
    monkeypatch.setattr(keeping, "_HELD_BYTES", 200_000)  # so that each block is cut up
    with open_channels(small, Settings(threads=1)) as (pulses, _):
        few, whole = pulses.echoes.read(95, 105), pulses.echoes.read(0, 400)
        again = pickle.loads(pickle.dumps(pulses.echoes)).read(50, 300)
    np.testing.assert_allclose(few, whole[95:105], atol=1e-3)
    np.testing.assert_allclose(again, whole[50:300], atol=1e-3)


def shift_days(path, days):
    rows = np.loadtxt(path, delimiter=",")
    np.savetxt(path, rows + days * (np.arange(7) == 0), "%.11f", ",")


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def first(folder, pattern):
    return min(folder.glob(pattern))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda f: remove(f, "*.ASC"), "no navigation table, such as F07.ASC"),
        (lambda f: shift_days(f / "F07.ASC", 1), "F07.ASC runs from 2017-01-10T14.* 2017-01-09T14"),
        (lambda f: (f / "F07.ASC").write_text("1,2\n3,4"), "F07.ASC needs seven columns"),
        (lambda f: (f / "F07.ASC").write_text("1,900,3,4,5,6,7\n" * 2), "ASC has no latitude"),
        (lambda f: (f / "F07.ASC").write_text(""), "F07.ASC holds no rows"),
        (lambda f: (f / "F07_bot.csv").write_text("a,b\n3,4"), "F07_bot.csv needs columns headed"),
        (lambda f: cut(first(f, "*/*B6_J*0009.mat")), "RxB6_J13L4_T01_0009.mat is truncated"),
        (lambda f: cut(first(f, "*/*P1_J*9_pri.mat")), "RxP1_J13L4_T01_0009_pri.mat is truncated"),
        (lambda f: remove(f, "*/*0009_pri.mat"), "0009_pri.mat to time its pulses"),
        (lambda f: scipy.io.savemat(first(f, "*/*9.mat"), {"s": np.ones((2400, 9))}), "the shape"),
        (lambda f: scipy.io.savemat(first(f, "*/*9.mat"), {"t": 1}), "no real numbers called s"),
        (lambda f: shutil.copytree(f / "f07aPort", f / "f07aPort_new"), "are the same block"),
        (lambda f: (p := first(f, "*/*9.mat")).rename(f / f"f08{p.name[3:]}"), "f07a and f08a"),
        (lambda f: remove(f, "*/*.mat"), "is a folder with no raw PASIN2 files"),
    ],
)
def test_a_damaged_flight_is_refused_by_name(folder, damage, words):
    damage(folder)
    with pytest.raises(SarfocusError, match=words):
        echoes_in(folder)


def test_without_its_own_table_the_clearance_comes_from_the_echo(folder):
    table = folder / "F07_bot.csv"
    table.write_text(table.read_text().replace("\n7367", "\n7368"))
    about = sarfocus.info(folder, no_firn=True)
    assert any(each.startswith("F07_bot.csv runs from") for each in about.warnings)
    assert about.surface_elevation_m == pytest.approx((SURFACE, SURFACE), abs=6)


def test_no_file_of_a_flight_is_overwritten_and_a_change_to_one_shows(folder):
    with pytest.raises(SarfocusError, match="is an input"):
        sarfocus.focus(folder, folder / "F07.ASC", overwrite=True)
    before = checksum(folder).result()
    (folder / "notes.txt").write_text("calm")
    assert checksum(folder).result() == before
    cut(first(folder, "*/*9.mat"))
    assert checksum(folder).result() != before


@pytest.mark.slow
def test_a_batch_and_a_range_doppler_image(folder, tmp_path):
    (batch := tmp_path / "b.yaml").write_text(
        "output_dir: out\nfigures: []\nlines: [{input: F07, no_firn: true, aperture: 30}]"
    )
    assert [sarfocus.batch(batch).jobs[0].status for _ in range(2)] == ["done", "skipped"]
    with pytest.warns(sarfocus.SarfocusWarning, match="receiver"):
        spectrum = sarfocus.range_doppler(folder, no_firn=True)
    np.testing.assert_allclose(spectrum["bed_depth"], 820, atol=3)


@pytest.mark.slow
def test_a_swath_has_a_level_bed_straight_below(tmp_path):
    flight = RawFlight(1, 700, 2000, tuple(PASIN2)[2:10], points=(), layers=(), bed=(700, 60))
    swath = sarfocus.swath(flight.write(tmp_path), no_firn=True, depth=(600, 780, 4))
    error = swath["bed_elevation"].sel(angle=0).median() - (SURFACE - 700)
    assert abs(error) < 6.5 / 2  # of a range cell
