"""Each file holds the clean line in another form, and must give the clean line's product."""

import json
import subprocess
import sys

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr
from scenes import FIRN, RADAR, datasets_of, error_db, image_of, simulated, write_file
from scipy.signal import hilbert

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.io import echoes as stored_echoes

GRID = {"along": (300, 400), "depth": (260, 340, 4), "no_bed": True}


@pytest.fixture
def data(small_line):
    return datasets_of(small_line)


@pytest.fixture
def focus(tmp_path):
    return lambda datasets, **settings: sarfocus.focus(
        write_file(tmp_path / "a.h5", datasets), **GRID | settings
    )


@pytest.fixture(scope="module")
def clean(small_line, tmp_path_factory):
    path = write_file(tmp_path_factory.mktemp("clean") / "a.h5", datasets_of(small_line))
    return image_of(sarfocus.focus(path, **GRID))


@pytest.fixture
def geodetic(data):
    x, y = data.pop("x"), data.pop("y")
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(
        0 * x - 40, 0 * x - 72, 50 - np.degrees(np.arctan2(y, x)), np.hypot(x, y)
    )
    return data | {"longitude": longitude, "latitude": latitude}


def point_level(product):
    return sarfocus.measure_peak(product, 350, 300).level_db


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize(
    ("value", "attributes"),
    [
        (-9999, {"_FillValue": np.float32(-9999)}),
        (1e20, {"missing_value": [-1.0, 1e20]}),
        (5000, {"valid_range": [-100.0, 100.0]}),
        (np.nan, {}),
    ],
)
@pytest.mark.parametrize("kernel", ["fast", "reference"])
def test_missing_samples_count_as_unrecorded(data, focus, value, attributes, kernel):
    """The hole covers the target in half of its aperture, and every record's last samples."""
    parts = [data["echo"].real.copy(), data["echo"].imag.copy()]
    for part in parts:
        part[500:, 80:110] = part[:, -3:] = value
    holed = data | {"echo": (parts[0], attributes), "echo_imag": (parts[1], attributes)}
    with pytest.warns(
        SarfocusWarning, match=f"in {len(parts[0]) - 500} pulses; they count as unrec"
    ):
        power = focus(holed, along=(350, 550), spacing=100, kernel=kernel)["power_db"]
    assert power.sel(distance=350, depth=300) == pytest.approx(0, abs=0.2)
    assert np.isnan(power.sel(distance=550, depth=300))


def test_padding_is_cut_off(data, focus, clean):
    padded = np.pad(data["echo"], [(0, 0), (2, 3)], constant_values=np.nan)
    product = focus(data | {"echo": padded, "twtt": data["twtt"][0] + np.arange(-2, 131) / 24e6})
    assert (
        error_db(image_of(product), clean) < -80
        and "5 samples of padding" in product.attrs["reading"]
    )


def pair(data, store, **attributes):
    echo = data["echo"] * 2000
    attributes["scale_factor"] = 1 / 2000
    return {"echo": (store(echo.real), attributes), "echo_imag": (store(echo.imag), attributes)}


ENCODINGS = {
    "parts on the last axis": lambda data: {
        "echo": np.stack([data["echo"].real, data["echo"].imag], -1)
    },
    "offset binary": lambda data: pair(data, lambda part: np.rint(part + 32768).astype("u2")),
    "offset binary in floats": lambda data: pair(data, lambda part: part + 40000.0),
    "_Unsigned": lambda data: pair(
        data,
        lambda part: np.rint(part + 32768).astype("u2").view("i2"),
        _Unsigned="true",
        add_offset=-16.384,
    ),
    "big-endian, with a fill of zero": lambda data: pair(
        data, lambda part: np.rint(part).astype(">i2"), _FillValue=0
    ),
}


@pytest.mark.parametrize("form", ENCODINGS)
def test_sample_encodings(data, focus, clean, form):
    assert error_db(image_of(focus(data | ENCODINGS[form](data))), clean) < -50


def test_rf_with_a_slow_drift_is_not_power(focus):
    radar = {"sample_rate": 400e6, "samples": 2200, "start_time": 1.5e-6, "real": True, "beam": 36}
    data = datasets_of(
        simulated(
            radar=radar,
            flight={"length": 500},
            targets=[{"distance": 350, "depth": 300}],
            noise=0.05,
        )
    )
    drift = 300 * np.exp(-np.arange(2200, dtype="f4") / 600)
    assert point_level(focus(data | {"echo": data["echo"] + drift})) == pytest.approx(0, abs=0.1)
    with pytest.raises(SarfocusError, match="looks like power"):
        focus(data | {"echo": 10 * np.log10(np.abs(hilbert(data["echo"])) ** 2) + drift})


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("kind", ["link", "virtual"])
@pytest.mark.usefixtures("undrawn_report")
def test_data_in_another_file_are_read_and_watched(cli, refused, data, clean, tmp_path, kind):
    echo, other = data["echo"], tmp_path / "raw" / "other.h5"
    other.parent.mkdir()
    write_file(other, {"decoy": echo})
    with h5py.File(
        write_file(tmp_path / "a.h5", data | {"echo": None, "decoy": echo * 0}), "r+"
    ) as file:
        if kind == "link":
            file["echo"] = h5py.ExternalLink("raw/other.h5", "decoy")
        else:
            layout = h5py.VirtualLayout(echo.shape, echo.dtype)
            layout[:] = h5py.VirtualSource("raw/other.h5", "decoy", echo.shape)
            file.create_virtual_dataset("echo", layout)
    assert error_db(image_of(sarfocus.focus(tmp_path / "a.h5", **GRID)), clean) < -100
    (tmp_path / "b.yaml").write_text(
        "output_dir: out\nfigures: []\nlines: [{input: a.h5, along: 0:20}]"
    )
    assert "1 done" in cli("batch", "b.yaml").out and "1 skipped" in cli("batch", "b.yaml").out
    write_file(other, {"decoy": 2 * echo})
    assert "links to changed" in cli("batch", "b.yaml").out
    other.unlink()
    assert "other.h5, which is missing" in refused("focus", "a.h5", "-o", "a.nc")


@pytest.mark.parametrize("chunks", [(992, 16), (7, 128)])
def test_compressed_chunks_are_unpacked_once(data, clean, tmp_path, monkeypatch, chunks):
    with h5py.File(write_file(tmp_path / "a.h5", data | {"echo": None}), "r+") as file:
        file.create_dataset(
            "echo",
            data=data["echo"],
            chunks=(min(chunks[0], len(data["x"])), chunks[1]),
            compression="gzip",
        )
    monkeypatch.setattr(stored_echoes, "_CACHED_BYTES", 0)
    monkeypatch.setattr(stored_echoes, "_SLAB_BYTES", 200_000)
    decompressed, read = [], stored_echoes.Storage.read

    def counting(self, name, index):
        values = read(self, name, index)
        decompressed.append(values.size * bool(self._datasets[name].compression))
        return values

    monkeypatch.setattr(stored_echoes.Storage, "read", counting)
    assert error_db(image_of(sarfocus.focus(tmp_path / "a.h5", **GRID)), clean) < -100
    assert sum(decompressed) == data["echo"].size


def test_plug_in_filters_work_and_a_plain_file_loads_none_of_that(data, small_file, tmp_path):
    with h5py.File(write_file(tmp_path / "a.h5", data | {"echo": None}), "r+") as file:
        file.create_dataset("echo", data=data["echo"], **hdf5plugin.Zstd())
    script = (
        f"import sys; from sarfocus.cli import run; assert not run(['info', {str(small_file)!r}]); "
        "assert not {'cftime', 'hdf5plugin', 'segyio', 'xarray'} & set(sys.modules); "
        f"assert not run(['info', {str(tmp_path / 'a.h5')!r}])"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_placeholders_are_not_data(data, clean, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.setncatts(RADAR | FIRN)
        for name, size in zip(("time", "twtt", "part"), (*data["echo"].shape, 2), strict=True):
            file.createDimension(name, size)
        file.createVariable("echo", "f4", ("time", "twtt", "part"))[:] = data["echo"][
            ..., None
        ].view("f4")
        for name in ("x", "y", "altitude", "clearance", "twtt"):
            file.createVariable(name, "f8", "twtt" if name == "twtt" else "time")[:] = data[name]
    product = sarfocus.focus(tmp_path / "a.nc", **GRID)
    assert "time" not in product.coords and error_db(image_of(product), clean) < -100
    empty = (np.zeros(2, "u8"), {"MATLAB_empty": 1})
    assert "time" not in sarfocus.focus(
        write_file(tmp_path / "b.h5", data | {"time": empty}), **GRID
    )


@pytest.mark.parametrize(
    "names", [["latitude", "longitude", "altitude"], ["altitude"], ["clearance"], ["time"]]
)
@pytest.mark.parametrize("where", [slice(0, 250), slice(720, 900)])
@pytest.mark.slow(keep=2)
def test_zeros_are_missing_values(geodetic, focus, names, where):
    expected = focus(geodetic)
    for name in names:
        geodetic[name][where] = 0
    with pytest.warns(SarfocusWarning, match="missing for"):
        product = focus(geodetic)
    assert point_level(product) > -0.2
    np.testing.assert_allclose(
        product["surface_elevation"], expected["surface_elevation"], atol=0.1
    )


@pytest.mark.usefixtures("warned")  # of the leap
def test_a_grid_that_the_pulses_cannot_fill_is_refused(geodetic, focus):
    geodetic["latitude"][600:] += 20
    with pytest.raises(SarfocusError, match="of which the pulses cover only"):
        focus(geodetic, along=None)


@pytest.mark.parametrize(("step", "loss"), [(1e-5, 0.1), (1e-6, 0.1), (1 / 6000, 6)])
def test_rounded_positions_are_smoothed(geodetic, focus, step, loss):
    rounded = {name: np.round(geodetic[name] / step) * step for name in ("latitude", "longitude")}
    with pytest.warns(SarfocusWarning, match="positions are rounded"):
        product = focus(geodetic | rounded, along=None)
    assert product["distance"][-1] == pytest.approx(699, abs=1.5 + 3e4 * step)
    assert product["power_db"].max() > -loss - 0.7  # the default grid may straddle the peak


@pytest.mark.parametrize("change", ["transposed", "packed", "both"])
def test_a_product_saved_again_by_xarray_gives_the_same_results(
    cli, sample_product, tmp_path, change
):
    product = xr.load_dataset(sample_product)
    assert (
        np.isnan(product["power_db"].encoding["_FillValue"])
        and "sarfocus" in product.attrs["history"]
    )
    saved = (product if change == "packed" else product.transpose()).drop_encoding()
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": -20, "_FillValue": -32768}
    saved.to_netcdf(
        tmp_path / "a.nc", encoding={} if change == "transposed" else {"power_db": packing}
    )
    tables = []
    for path in (sample_product, "a.nc"):
        assert cli("pick", path, "-o", "a.csv", "--attenuation", 0).status == 0
        tables.append(np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1))
    np.testing.assert_allclose(*tables, atol=0.02, rtol=0)


def test_info_gives_true_ranges(cli, small_file):
    assert json.loads(cli("info", small_file, "--json").out)["y_m"] == pytest.approx(
        [-4, 4], abs=0.05
    )


@pytest.mark.parametrize("path", [r"C:\Users\core.csv", r"C:\temp\new.csv", r"D:\ice"])
def test_a_backslash_in_yaml_gets_a_hint(refused, small_file, tmp_path, path):
    (tmp_path / "a.yaml").write_text(f'firn: "{path}"')
    assert "backslash" in refused("info", small_file, "--config", "a.yaml")
