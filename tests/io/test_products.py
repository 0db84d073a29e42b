import csv
import hashlib

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from scenes import SAMPLE, C, datasets_of, image_of, write_file

import sarfocus


def test_the_netcdf_library_reads_a_product(sample_product):
    with netCDF4.Dataset(sample_product) as file:
        assert set(file.dimensions) == {"distance", "depth"}
        assert file["image_real"].dtype == np.float32
        assert all(variable.units and variable.long_name for variable in file.variables.values())
        assert (file.format_version, file.sarfocus_version) == (1, sarfocus.__version__)
        assert file.input_sha256 == hashlib.sha256(SAMPLE.read_bytes()).hexdigest()


def test_variables_agree_with_each_other(sample_product):
    product = xr.load_dataset(sample_product)
    np.testing.assert_allclose(
        product["power_db"], 20 * np.log10(np.abs(image_of(product))), atol=1e-3
    )
    np.testing.assert_allclose(
        product["bed_elevation"], product["surface_elevation"] - product["bed_depth"]
    )


@pytest.mark.parametrize("looks", [4, 5])
def test_looks_average_power_about_each_column(small_file, looks):
    single = sarfocus.focus(small_file, along="90:210", spacing=1, depth="50:90:10")
    averaged = sarfocus.focus(small_file, along="100:200", spacing=1, depth="50:90:10", looks=looks)
    weights = [1] * 5 if looks == 5 else [0.5, 1, 1, 1, 0.5]
    expected = (
        np.apply_along_axis(np.convolve, 0, np.abs(image_of(single)) ** 2, weights, "same") / looks
    )
    assert averaged["distance"][0] == 100
    np.testing.assert_allclose(10 ** (averaged["power_db"] / 10), expected[10:-10], rtol=0.03)


def test_recorded_settings_reproduce_a_product(small_file, tmp_path):
    core = tmp_path / "core.csv"
    core.write_text("0,350\n40,700\n110,900\n")
    first = sarfocus.focus(small_file, firn=core, squint=5, looks=3, along=(33.3, 500))
    core.unlink()
    (tmp_path / "again.yaml").write_text(first.attrs["settings"])
    again = sarfocus.focus(small_file, config=tmp_path / "again.yaml")
    xr.testing.assert_equal(again, first)
    assert again.attrs["settings"] == first.attrs["settings"]


def test_bed_picks_as_csv(cli, sample_product, tmp_path):
    assert cli("export", sample_product, "-o", "bed.CSV").status == 0
    with (tmp_path / "bed.CSV").open() as file:
        rows = list(csv.DictReader(file))
    product = xr.load_dataset(sample_product)
    for name in ("distance", "x", "bed_depth", "bed_elevation"):
        np.testing.assert_allclose(
            [float(row[name] or "nan") for row in rows], product[name], atol=1e-3
        )


def test_an_echogram_puts_echoes_at_their_two_way_time(cli, small_line, tmp_path):
    data = datasets_of(small_line)
    geodetic = data | {
        "x": None,
        "y": None,
        "latitude": data["y"] / 110_574,
        "longitude": data["x"] / 111_319,
    }
    sarfocus.focus(write_file(tmp_path / "a.h5", geodetic), tmp_path / "a.nc", spacing=1).close()
    assert cli("export", "a.nc", "-o", "a.mat").status == 0
    assert (tmp_path / "a.mat").read_bytes()[124:128] == b"\x00\x02IM"
    with h5py.File(tmp_path / "a.mat") as file:
        time, trace, surface = file["Time"][0], file["Data"][350], file["Surface"][350, 0]
        assert file["Data"].shape == (len(file["Latitude"]), len(time))
        assert np.isnan(file["Bottom"][:]).all()
    assert surface == pytest.approx(2 * np.interp(350, data["x"], data["clearance"]) / C, abs=1e-9)
    below = time > surface + 1e-6
    assert time[below][trace[below].argmax()] - surface == pytest.approx(2 * 486 / C, abs=3e-8)
