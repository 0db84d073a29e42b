import h5py
import numpy as np
import pyproj
import pytest
import scipy.io
import segyio
import xarray as xr
from scenes import RADAR, C, datasets_of, simulated, write_file, write_segy

import sarfocus
from sarfocus import SarfocusWarning

READER = RADAR | {"clearance": 0}
LAYERS = ["100:1.3"]  # as simulated


@pytest.fixture(scope="module")
def ground():
    radar = {"sample_rate": 1e12 / 2200, "samples": 1400, "real": True, "beam": 50}
    return simulated(
        radar=radar,
        flight={"length": 200, "height": 0},
        targets=[{"distance": 100, "depth": 150}],
        noise=0.01,
    )


def assert_focused(path, **reader):
    peak = sarfocus.measure_peak(
        sarfocus.focus(path, along="90:110", layers=LAYERS, reader=READER | reader), 100, 150
    )
    assert (peak.level_db, peak.distance, peak.depth) == pytest.approx((0, 100, 150), abs=0.25)


@pytest.mark.parametrize(
    ("endian", "kind", "byte", "code"), [("big", 1, 73, 1), ("little", 5, 81, 2)]
)
def test_local_segy(ground, tmp_path, endian, kind, byte, code):
    """The second claims seconds of arc, as some radars do whatever they hold."""
    x = ground.navigation.horizontal
    assert_focused(
        write_segy(tmp_path / "a.SGY", ground.echoes.samples, 2200, x, endian, kind, byte, code)
    )


def test_segy_in_seconds_of_arc_or_a_projection(ground, tmp_path):
    x = ground.navigation.horizontal[:, 0]
    place = pyproj.Geod(ellps="WGS84").fwd(0 * x - 27, 0 * x - 81, 0 * x + 60, x)[:2]
    assert_focused(
        write_segy(
            tmp_path / "a.sgy", ground.echoes.samples, 2200, np.transpose(place) * 3600, code=2
        )
    )
    mapped = np.transpose(pyproj.Transformer.from_crs(4326, 3031, always_xy=True).transform(*place))
    path = write_segy(tmp_path / "b.sgy", ground.echoes.samples, 2200, mapped)
    assert_focused(path, crs="EPSG:3031")
    with pytest.warns(SarfocusWarning, match="reader.crs"):
        sarfocus.focus(path, along="0:1", reader=READER)


def test_what_segy_leaves_unclear_is_asked(refused, ground, tmp_path):
    path = write_segy(tmp_path / "a.sgy", ground.echoes.samples, 45, ground.navigation.horizontal)
    (tmp_path / "a.yaml").write_text(f"reader: {READER}")
    assert "reader.carrier_frequency" in refused("info", path)
    assert "reader.sample_rate" in refused("info", path, "--config", "a.yaml")
    assert_focused(path, sample_rate=1e12 / 2200)
    path.write_bytes(path.read_bytes()[:50_000])
    assert "truncated after 7 whole traces" in refused(
        "focus", path, "-o", "a.nc", "--config", "a.yaml"
    )
    assert not list(tmp_path.glob("*.nc"))


@pytest.mark.parametrize("domain", ["time", "depth"])
def test_segyio_finds_a_target_in_the_export(cli, refused, small_line, tmp_path, domain):
    data = datasets_of(small_line)
    data |= {"latitude": -80 + data.pop("x") / 111_660, "longitude": data.pop("y") / 19_400}
    product = sarfocus.focus(
        write_file(tmp_path / "é$.h5", data), tmp_path / "a.nc", spacing=1, depth="-19:340:2"
    )
    assert cli("export", "a.nc", "-o", "a.sgy", "--domain", domain).status == 0
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        trace, header, axis, text = (
            file.trace[350],
            file.header[350],
            file.samples,
            file.text[0].decode(),
        )
        assert (file.bin[3213], file.bin[3215]) == (1, 0)  # data and auxiliary traces
    assert "amplitude" in text and "EPSG:3031" in text and "simulated" not in text
    expected = (
        300
        if domain == "depth"
        else 2e9
        * (np.interp(350, small_line.navigation.horizontal[:, 0], data["clearance"]) + 486)
        / C
    )
    late = axis > 0.8 * expected
    assert axis[late][trace[late].argmax()] == pytest.approx(expected, rel=0.004)
    assert trace[late].max() == pytest.approx(1, abs=0.05)
    place = pyproj.Transformer.from_crs(3031, 4326).transform(
        header[73] / -header[71], header[77] / -header[71]
    )
    assert place == pytest.approx(
        (product["latitude"].values[350], product["longitude"].values[350]), abs=1e-6
    )
    assert "is a focused image" in refused("focus", "a.sgy", "-o", "b.nc")


@pytest.mark.parametrize("version", [5, 7])
def test_a_complex_frame_is_focused(refused, small_line, tmp_path, version):
    data = datasets_of(small_line)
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
    given = sarfocus.focus(tmp_path / "a.mat", layers=LAYERS, reader=RADAR)
    peak = sarfocus.measure_peak(given, 350, 300)
    assert (peak.level_db, peak.depth) == pytest.approx((0, 300), abs=0.2)
    assert str(given["time"].values[0]).startswith("2017-01-01T00:00:00")
    save({"f0": 143.5e6, "f1": 156.5e6})
    xr.testing.assert_allclose(sarfocus.focus(tmp_path / "a.mat", layers=LAYERS), given)
