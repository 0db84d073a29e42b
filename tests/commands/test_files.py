"""`info` and `export` give what their commands give, as objects."""

import copy
import json
import sys

import numpy as np
import pandas as pd
import pytest
import segyio
import xarray as xr
from scenes import ROOT

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.errors import holding_warnings

SWATH = ROOT / "tests" / "stored" / "swath_1.nc"


def test_info_has_the_line_s_true_values(small_file, capsys):
    about = sarfocus.info(small_file)
    assert (about.kind, about.samples, about["bandwidth_mhz"]) == ("pulses", 128, 13)
    assert about.length_m == pytest.approx(700, abs=1)
    assert about.surface_elevation_m == pytest.approx((800, 802), abs=2.1)
    assert capsys.readouterr() == ("", "")
    assert "length_m" in dir(about) and copy.deepcopy(about) == about
    with pytest.raises(AttributeError, match="no 'length'"):
        _ = about.length


@pytest.mark.parametrize("kind", ["pulses", "product", "swath"])
def test_info_is_the_command_s(cli, small_file, sample_product, kind):
    path = {"pulses": small_file, "product": sample_product, "swath": SWATH}[kind]
    about = sarfocus.info(path)
    assert json.loads(json.dumps(dict(about))) == json.loads(cli("info", path, "--json").out)
    assert f"{about!r}\n" == cli("info", path).out and len(about) == len(list(about))


@pytest.mark.parametrize(
    ("suffix", "options", "flags"),
    [
        ("csv", {}, []),
        ("csv", {"format": "Bedmap3", "spacing": 50}, ["--format", "bedmap3", "--spacing", 50]),
        ("sgy", {"domain": "depth"}, ["--domain", "depth"]),
    ],
)
def test_export_is_the_command_s(cli, sample_product, tmp_path, suffix, options, flags):
    product = xr.load_dataset(sample_product)
    product["latitude"], product["longitude"] = -80 + product["x"] / 111e3, 0 * product["x"]
    product.drop_vars(["x", "y"]).to_netcdf("placed.nc", engine="h5netcdf")
    assert cli("export", "placed.nc", "-o", f"command.{suffix}", *flags).status == 0
    with xr.open_dataset("placed.nc") as lazy, holding_warnings():
        path = sarfocus.export(lazy, tmp_path / f"call.{suffix}", **options)

    def values(path):
        if suffix == "csv":
            return pd.read_csv(path, comment="#").select_dtypes("number").values
        with segyio.open(path, ignore_geometry=True) as file:
            return file.trace.raw[:]

    np.testing.assert_allclose(values(path), values(tmp_path / f"command.{suffix}"), rtol=1e-12)


def test_export_takes_a_dataset_as_it_has_been_changed(sample_product, tmp_path):
    part = xr.load_dataset(sample_product).sel(distance=slice(300, 500))
    part["bed_depth"] += 5
    part["bed_elevation"] -= 5
    rows = pd.read_csv(sarfocus.export(part, tmp_path / "bed.csv"))
    np.testing.assert_allclose(rows["bed_depth"], part["bed_depth"], atol=0.01)


def test_a_swath_s_grid_has_the_resolution_that_is_asked_for(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    swath = xr.load_dataset(SWATH)
    with pytest.warns(SarfocusWarning, match="no projection"):
        path = sarfocus.export(swath, tmp_path / "bed.tif", resolution=7, min_confidence=0)
    with rasterio.open(path) as grid:
        assert grid.res == (7, 7)
        seen = swath["bed_elevation"].notnull().values
        places = np.column_stack([swath[name].values[seen] for name in "xy"])
        errors = np.ravel(list(grid.sample(places))) - swath["bed_elevation"].values[seen]
    assert np.nanmedian(np.abs(errors)) < 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"format": "bedmap2"}, "choose 'bedmap3' or 'horizons'"),
        ({"domain": "twtt"}, "choose 'time' or 'depth'"),
        ({"format": "bedmap3", "spacing": 0}, "spacing is 0; give a length"),
        ({"resolution": "fine"}, "resolution is 'fine'"),
        ({"resolution": np.inf}, "resolution is inf"),
        ({"spacing": 10}, "are for --format bedmap3"),
    ],
)
def test_export_refuses_a_bad_option(sample_product, tmp_path, options, cause):
    with pytest.raises(SarfocusError, match=cause):
        sarfocus.export(sample_product, tmp_path / "a.csv", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("option", [{"resolution": 5}, {"domain": "depth"}])
def test_export_says_when_an_option_is_for_another_format(sample_product, tmp_path, option):
    with pytest.warns(SarfocusWarning, match=f"has a {next(iter(option))}, so that is not used"):
        sarfocus.export(sample_product, tmp_path / "a.csv", **option)


@pytest.mark.parametrize(
    ("stretch", "unit", "label", "size"),
    [(1, "auto", "m", 1), (1, "km", "km", 1000), (3, "auto", "km", 1000), (3, "m", "m", 1)],
)
def test_the_image_and_its_pick_share_a_unit(sample_product, stretch, unit, label, size):
    product = xr.load_dataset(sample_product)
    product["distance"] = product["distance"] * stretch
    along = (300 * stretch, 1200 * stretch)
    ax = sarfocus.plot_radargram(product, along=along, distance_unit=unit)
    (pick,) = (line for line in ax.lines if line.get_label() == "Bed pick")
    assert ax.get_xlabel() == f"Distance ({label})"
    for ends in (ax.get_xlim(), pick.get_xdata()[[0, -1]]):
        assert np.multiply(ends, size) == pytest.approx(along, rel=0.02)


def test_plots_take_files_too(cli, sample_product, tmp_path):
    assert sarfocus.plot_radargram(sample_product).get_xlim()[1] == pytest.approx(1400, abs=5)
    assert cli("plot", sample_product, "-o", "a.svg", "--distance-unit", "KM").status == 0
    assert "Distance (km)" in (tmp_path / "a.svg").read_text()
    with pytest.raises(SarfocusError, match="choose 'auto', 'm' or 'km'"):
        sarfocus.plot_radargram(sample_product, distance_unit="miles")
    with pytest.raises(SarfocusError, match="not a whole range-Doppler image"):
        sarfocus.plot_range_doppler(sample_product)


def test_an_exported_echogram_is_still_called_simulated(sample_product, tmp_path):
    product = xr.load_dataset(sample_product)
    product["latitude"], product["longitude"] = -80 + product["x"] / 111e3, 0 * product["x"]
    for simulated in (1, 0):
        with holding_warnings():
            path = sarfocus.export(product.assign_attrs(simulated=simulated), tmp_path / "a.mat")
            about = sarfocus.info(path)
        assert about.simulated == simulated
    assert about.bed == "not looked for; the input's own picks stand in"


def test_a_table_has_no_negative_zero(sample_product, tmp_path):
    product = xr.load_dataset(sample_product)
    product["bed_power_db"][:] = product["y"][:] = -1e-9
    assert "-0.000," not in sarfocus.export(product, tmp_path / "a.csv").read_text()


def test_only_a_notebook_gets_a_figure_from_pyplot(sample_product, monkeypatch):
    from matplotlib import pyplot

    before = pyplot.get_fignums()
    sarfocus.plot_radargram(sample_product)
    assert pyplot.get_fignums() == before
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    figure = sarfocus.plot_radargram(sample_product).figure
    assert pyplot.gcf() is figure
    pyplot.close(figure)
