"""Lines made outside the project, with answers found independently. Skipped if they are absent."""

import re
import shutil

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from campaigns import measured
from echograms import picked
from scenes import ROOT, write_file, write_segy

import sarfocus
from sarfocus.errors import holding_warnings
from sarfocus.io.firn_files import load_stack
from sarfocus.settings import Settings

DATA = ROOT.parent / "shared" / "data"
PAPER_FIRN = {"layers": ["100:1.3"]}  # which two of the simulated lines have
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the outside data are not here")


def peaks(path, points, within, **settings):
    product = sarfocus.focus(DATA / path, window="none", no_bed=True, **settings)
    found = [sarfocus.measure_peak(product, *point) for point in points]
    for peak, (distance, depth) in zip(found, points, strict=True):
        assert np.hypot(peak.distance - distance, peak.depth - depth) < within
    return found


def test_measured_pipes():
    points = [(8.34, 2.14), (15.16, 2.04), (16.10, 2.05), (18.10, 1.38), (20.22, 0.95)]
    found = peaks("measured_pipes.h5", points, 0.1, no_firn=True, ice_index=1.817, aperture=90)
    assert max(peak.along.width for peak in found) < 0.35
    with pytest.warns(sarfocus.SarfocusWarning, match="interval is widened"):
        result = sarfocus.fit(
            DATA / "measured_pipes.h5", no_firn=True, along=(7, 21), depth=(0.7, 2.4, 1)
        )
    assert result.value == pytest.approx(1.817, abs=min(0.1, result.uncertainty))


def test_measured_layers():
    points = [(29.5, 50.75), (49, 55.5), (69.5, 60.5), (89, 65.75), (19.5, 79.75), (39.5, 85.75)]
    points += [
        (60.5, 91.5),
        (80.5, 97.5),
        (29.5, 114.75),
        (50, 124.75),
        (70.5, 134.25),
        (90.5, 143.75),
    ]
    media = {"layers": ["73.3:4.27", "31:2.315"], "ice_index": 1}
    with pytest.warns(sarfocus.SarfocusWarning, match="clipped"):  # at the two interfaces
        found = peaks("measured_layers.h5", points, 1, aperture=12, **media)
    assert max(peak.along.width for peak in found) <= 3.5


def test_full_wave_firn():
    (peak,) = peaks("fullwave_firn.h5", [(104, 100)], 0.5, layers=["40:1.3"], aperture=90)
    power = sarfocus.focus(DATA / "fullwave_firn.h5", no_firn=True, aperture=90, window="none")[
        "power_db"
    ]
    assert peak.level_db - power.max() == pytest.approx(9, abs=1)
    assert power.max("distance").idxmax() == pytest.approx(90, abs=1.5)
    assert sarfocus.fit(DATA / "fullwave_firn.h5", layers=["40:1.3"]).value == pytest.approx(
        1.78, abs=0.02
    )


def test_undulating_surface(tmp_path):
    points, settings = [(800, 600), (900, 2400)], PAPER_FIRN | {"aperture": 40, "along": (750, 950)}
    tracked = shutil.copyfile(DATA / "undulating_surface.h5", tmp_path / "tracked.h5")
    with h5py.File(tracked, "r+") as file:
        del file["clearance"]
    for path in ("undulating_surface.h5", tracked):
        assert max(abs(peak.level_db) for peak in peaks(path, points, 1, **settings)) < 0.3
    (level,) = peaks("undulating_surface.h5", points[1:], 5, surface="level", **settings)
    assert level.level_db == pytest.approx(-8, abs=1)


def test_pasin2_layout():
    # It was simulated at the navigated point, and names antennas that are 2.3 m ahead of that.
    found = peaks(
        "pasin2_layout.nc", [(452.3, 299.4), (602.3, 1199.4), (702.3, 1999.4)], 1, **PAPER_FIRN
    )
    assert max(abs(peak.level_db) for peak in found) < 0.5


def test_b26_core():
    with holding_warnings() as notes:
        stack = load_stack(Settings.parse({"firn": DATA / "b26_density.tab"}))
    assert sum(d * (1 - n / 1.78) for d, n in stack.layers) == pytest.approx(10.43, abs=0.005)
    assert not notes


def test_no_automatic_step_touches_the_x_band_line():
    settings = {"no_firn": True, "ice_index": 1, "aperture": 2.2, "along": "207:287"}
    settings |= {"depth": "25:95:0.1", "spacing": 0.1}
    with pytest.warns(sarfocus.SarfocusWarning, match="support an aperture"):
        (peak,) = peaks("airborne_xband.h5", [(280.31, 70.34)], 0.1, **settings)
    assert peak.along.width == pytest.approx(0.37, abs=0.03)


@pytest.mark.parametrize("count", [9400, 8500, 7600])
def test_deep_ice_cut_short_gains_no_false_echo(tmp_path, count):
    with h5py.File(DATA / "deep_ice.h5") as file:
        data = {name: (file[name][:], dict(file[name].attrs)) for name in file}
        for name in ("echo", "twtt"):
            data[name] = data[name][0][..., :count], data[name][1]
        path = write_file(tmp_path / "cut.h5", data, dict(file.attrs), firn=None)
    with (
        pytest.warns(sarfocus.SarfocusWarning, match="direct wave comes"),
        pytest.warns(sarfocus.SarfocusWarning, match="clipped"),  # in the direct wave
    ):
        product = sarfocus.focus(path, no_firn=True)
    profile = 10 * np.log10((10 ** (product["power_db"] / 10)).mean("distance"))
    floor = profile.sel(depth=slice(2950, None)).median()
    assert profile.sel(depth=slice(2000, None)).idxmax() == pytest.approx(2560, abs=15)
    assert profile[-6:].max() < floor + 5


@pytest.mark.parametrize("name", ["20140426_01_042", "20140505_01_044", "20140505_01_046"])
def test_measured_greenland_frames(name):
    truth = np.genfromtxt(DATA / f"echogram_{name}.csv", delimiter=",", names=True)["bed_depth"]
    picked = sarfocus.pick(DATA / f"echogram_{name}.mat", no_firn=True, ice_index=1.775)
    error = np.abs(picked["bed_depth"].values - truth)
    assert np.mean(error < 50) > 0.92 and np.mean(error >= 50) < 0.04
    assert np.mean(error[picked["bed_confidence"] > 0.8] < 50) > 0.97


@pytest.mark.parametrize("change", [{}, {"surface_source": "echo"}, {"system_delay": 1.2e-6}, None])
@pytest.mark.slow(keep=1)
def test_bas_flight_g06(change):
    """None takes away every pick of BAS's, and what it made from them."""
    truth = np.genfromtxt(DATA / "bas_g06.csv", delimiter=",", names=True)
    with xr.open_dataset(DATA / "bas_g06.nc", decode_cf=False) as flight:
        theirs = [name for name in flight if re.search("pick|thickness|(surface|bed)_alt", name)]
        source = flight.drop_vars(theirs) if change is None else DATA / "bas_g06.nc"
        product, _ = picked(source, ice_index=1.7845, **(change or {}))
        surface = flight["surface_altitude_layerData"].values
    depth = np.where(surface > -9999, truth["bed_depth"], np.nan)
    for name, values in (("bed_depth", depth), ("bed_elevation", surface - depth)):
        error = np.abs(product[name].values - values)[np.isfinite(values)]
        assert np.mean(error < 50) > 0.9 and np.mean(error >= 50) < 0.04


def test_the_bed_under_deep_ice():
    with (
        pytest.warns(sarfocus.SarfocusWarning, match="direct wave comes"),
        pytest.warns(sarfocus.SarfocusWarning, match="clipped"),  # in the direct wave
    ):
        product = sarfocus.focus(DATA / "deep_ice.h5", firn=DATA / "b26_density.tab")
    np.testing.assert_allclose(product["bed_depth"], 2570, atol=15)


def test_the_antennas_over_deep_ice_explain_its_late_direct_wave():
    """They were 160 m apart, which the file does not record."""
    for apart, is_doubted in [(0, True), (160, False)]:
        found = sarfocus.info(DATA / "deep_ice.h5", antenna_separation=apart)
        assert any("direct wave comes" in note for note in found.warnings) == is_doubted


def test_the_pipes_as_ibm_floats(tmp_path):
    with h5py.File(DATA / "measured_pipes.h5") as file:
        positions = np.column_stack([file["x"], file["y"]])
        path = write_segy(tmp_path / "pipes.sgy", file["echo"][:], 98, positions)
    reader = {
        "carrier_frequency": 675e6,
        "bandwidth": 1050e6,
        "sample_rate": 10.24e9,
        "clearance": 0,
    }
    points = [(8.34, 2.14), (15.16, 2.04), (16.10, 2.05), (18.10, 1.38), (20.22, 0.95)]
    peaks(path, points, 0.1, no_firn=True, ice_index=1.817, aperture=90, reader=reader)


@pytest.mark.parametrize("along", [None, (0, 22)])
@pytest.mark.slow
def test_a_glacier_with_no_lone_scatterer_gives_no_index(along):
    reader = {"carrier_frequency": 210e6, "bandwidth": 240e6, "start_time": -33e-9, "clearance": 0}
    result = sarfocus.fit(DATA / "glacier.sgy", no_firn=True, reader=reader, along=along)
    assert result.value is None and "parts of the line" in result.reason


@pytest.mark.filterwarnings("ignore:.*clipped")
def test_measured_arrays_over_and_beside_a_row_of_holes():
    settings = {
        "layers": ["63:4.27", "31:2.315"],
        "ice_index": 1,
        "aperture": 12,
        "depth": "60:95:0.25",
    }
    points = [(79, 71.3), (59, 77), (38, 83), (18, 88.5)]
    over = peaks("measured_array_over.h5", points, 1.25, **settings)
    aside = sarfocus.focus(DATA / "measured_array_aside.h5", window="none", no_bed=True, **settings)
    for peak in over:
        there = aside["power_db"].sel(distance=peak.distance, depth=peak.depth, method="nearest")
        assert there < peak.level_db - 12


@pytest.mark.slow
def test_measured_horizons_are_the_same_in_a_reversed_frame(tmp_path):
    frame, ice = DATA / "echogram_20140505_01_044.mat", {"no_firn": True, "ice_index": 1.775}
    values = {name: own for name, own in scipy.io.loadmat(frame).items() if name[0] != "_"}
    turned = {n: own if n == "GPS_time" else own[..., ::-1] for n, own in values.items()}
    scipy.io.savemat(tmp_path / "back.mat", turned)
    forth, back = (
        sarfocus.horizons(path, **ice)["horizon_depth"].values
        for path in (frame, tmp_path / "back.mat")
    )
    long = forth[np.isfinite(forth).mean(axis=1) > 0.5]
    shared = (np.abs(long[:, None] - back[:, ::-1]) < 3).mean(axis=2).max(axis=1)
    assert (shared > 0.5).sum() >= 5


@pytest.mark.parametrize(
    ("kind", "right", "far"), [("focused", 0.86, 0.005), ("unfocused", 0.72, 0.02)]
)
@pytest.mark.slow(keep=1)
def test_measured_antarctic_lines(kind, right, far):
    """The weights were fitted to these, so this holds a floor, and is no measure of them."""
    found = measured.tally(*map(measured.picked, DATA.glob(f"hicars/*_{kind}.nc")))
    assert found.right > right * found.published and found.confident > 0.6 * found.published
    assert found.far < far * found.confident and found.invented <= 20


def test_the_multiple_over_the_sea_is_no_bed():
    product, _ = picked(DATA / "opr_20221210_01_001.mat")
    assert not np.any(product["bed_confidence"] >= 0.8)
