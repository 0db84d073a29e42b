"""Products and swaths as they are written, read by other libraries."""

import hashlib

import netCDF4
import numpy as np
import pytest
import xarray as xr
from scenes import SAMPLE, image_of
from surveyed import ANTARCTICA, DISTANCE, Surveyed

import sarfocus
from sarfocus.io.product_file import create_product, update_product
from sarfocus.io.swath_file import add_slice, write_swath

# The units, and a word that the long name must have.
MEANINGS = {
    "latitude": ("degrees_north", "latitude"),
    "longitude": ("degrees_east", "longitude"),
    "x": ("m", "easting"),
    "y": ("m", "northing"),
    "altitude": ("m", "antenna height"),
    "surface_elevation": ("m", "surface height"),
    "bed_depth": ("m", "depth"),
    "bed_elevation": ("m", "bed height"),
    "bed_twtt": ("s", "two-way time"),
    "cross_track": ("m", "right"),
}


def assert_variables(file, truth):
    for name, values in truth.items():
        np.testing.assert_array_equal(np.ma.filled(file[name][:], np.nan), values, err_msg=name)
        if meaning := MEANINGS.get(name.removeprefix("track_")):
            assert file[name].units == meaning[0] and meaning[1] in file[name].long_name
        if name in ("latitude", "longitude"):
            assert file[name].standard_name == name


@pytest.mark.parametrize("origin", [ANTARCTICA, None])
def test_a_product_names_its_values_rightly(tmp_path, origin):
    line = Surveyed(origin)
    bed = {name: values for name, values in line.columns.items() if name.startswith("bed_")}
    track = {name: values for name, values in line.columns.items() if name not in bed}
    added = {"clearance": line.clearance}
    with (tmp_path / "a.nc").open("w+b") as stream:
        create_product(stream, line.depth, track, {"kept": "a", "lost": "b"}, ("power_db",))
        update_product(stream, bed | added, {"lost": None, "never": None, "new": 2.5})
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert_variables(file, line.columns | added | {"depth": line.depth})
        assert set(file.variables) == {
            *line.columns,
            *added,
            "bed_depth_uncertainty",
            "bed_echo_db",
            "bed_hydraulic_head",
            "depth",
            "power_db",
        }
        assert file["power_db"].dimensions == ("distance", "depth")
        for name in ("power_db", "bed_depth", "clearance"):
            assert set(file[name].coordinates.split()) == {*line.places(), "time"}
        assert (file.kept, file.new, file["depth"].positive) == ("a", 2.5, "down")
        assert "lost" not in file.ncattrs()
        assert str(netCDF4.num2date(file["time"][0] // 1, file["time"].units)) == (
            "2019-12-31 23:59:43"
        )


@pytest.mark.parametrize("origin", [ANTARCTICA, None])
def test_a_swath_names_its_values_rightly(tmp_path, origin):
    line = Surveyed(origin)
    angle, points = line.swath()
    track = {f"track_{name}": values for name, values in line.places().items()}
    places = set(track)
    track |= {"time": line.time, "surface_elevation": line.surface}
    contrast, power, offset = np.arange(3 * 13 * 3.0).reshape(3, 13, 3)
    sliced = {"power_db": power, "contrast_db": contrast, "cross_track": offset}
    depth = np.array([400.0, 410, 420])
    with (tmp_path / "a.nc").open("w+b") as stream:
        write_swath(stream, DISTANCE, angle, points | track, {})
        add_slice(stream, 305.0, depth, **sliced)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert_variables(file, points | track | {"distance": DISTANCE, "angle": angle})
        assert set(file["bed_depth"].coordinates.split()) == {*line.places(), "time"}
        assert set(file["surface_elevation"].coordinates.split()) == {*places, "time"}
        assert file["slice"].distance == 305
        assert_variables(file["slice"], sliced | {"depth": depth})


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


def test_a_user_s_own_variables_are_carried_through_a_pick(sample_product, tmp_path):
    product = xr.load_dataset(sample_product)
    product["bed_slope"] = product["bed_depth"].differentiate("distance")
    product.to_netcdf(tmp_path / "a.nc")
    for source in (product, tmp_path / "a.nc"):
        np.testing.assert_array_equal(sarfocus.pick(source)["bed_slope"], product["bed_slope"])
