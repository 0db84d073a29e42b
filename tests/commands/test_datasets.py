"""A Dataset takes the path that its file would."""

import tempfile

import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from echograms import Flight, assert_true_bed, bas, nsidc, picked
from scenes import FIRN, RADAR, ROOT, datasets_of, image_of

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.errors import holding_warnings
from sarfocus.io import datasets

GRID = {"along": "340:360", "depth": "280:320:2"}


def as_dataset(line):
    data = datasets_of(line)
    dimensions = {"echo": ("pulse", "sample"), "twtt": "sample"}
    return xr.Dataset(
        {k: (dimensions.get(k, "pulse"), v) for k, v in data.items()}, attrs=RADAR | FIRN
    )


def test_pulses_focus_as_their_file_does(small_line, small_file):
    settings = {"along": "340:360", "depth": "280:320:2"}
    from_file = sarfocus.focus(small_file, **settings)
    xr.testing.assert_equal(sarfocus.focus(as_dataset(small_line), **settings), from_file)
    xr.testing.assert_equal(
        sarfocus.focus(as_dataset(small_line).transpose(), **settings), from_file
    )


def test_a_fault_is_said_to_be_the_dataset_s(small_line):
    with pytest.raises(SarfocusError, match=r"^the Dataset:? has no dataset 'altitude'"):
        sarfocus.focus(as_dataset(small_line).drop_vars("altitude"))
    with pytest.raises(SarfocusError, match="give a Dataset"):
        sarfocus.pick(as_dataset(small_line)["echo"])


@pytest.mark.parametrize("layout", ["BAS", "NSIDC"])
def test_an_echogram_that_xarray_has_decoded_and_cut(tmp_path, layout):
    flight = Flight(zero=1.3e-6 * (layout == "BAS"), transmit=0)
    if layout == "BAS":
        path, along = bas(tmp_path / "a.nc", flight), "traces"
    else:
        path, along = nsidc(tmp_path / "a.nc", flight, amplitude=flight.decibels), "time"
    with xr.open_dataset(path, decode_timedelta=True) as opened:
        assert_true_bed(picked(opened)[0], flight)
        part, _ = picked(opened.isel({along: slice(100, None)}))
    np.testing.assert_allclose(part["bed_elevation"], (flight.top - flight.depth)[100:], atol=8)


@pytest.mark.parametrize("strip_bytes", [2**25, 50_000])
@pytest.mark.slow(keep=1)
def test_a_lazy_dataset_focuses_as_its_file_does(small_file, monkeypatch, strip_bytes):
    monkeypatch.setattr(datasets, "_STRIP_BYTES", strip_bytes)
    with xr.open_dataset(small_file, engine="h5netcdf", phony_dims="sort") as lazy:
        lazy.attrs |= {"checked": True, "comment": None, "crew": {"pilot": 1}}
        for given in (lazy, lazy.transpose(), lazy.chunk(100)):
            xr.testing.assert_equal(
                sarfocus.focus(given, **GRID), sarfocus.focus(small_file, **GRID)
            )


def test_a_packed_product_keeps_its_values_in_strips(sample_product, tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "_STRIP_BYTES", 50_000)
    packing = {"power_db": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32768}}
    whole = xr.load_dataset(sample_product)
    whole.to_netcdf(tmp_path / "packed.nc", encoding=packing, engine="h5netcdf")
    for decoded in (True, False):
        with xr.open_dataset(tmp_path / "packed.nc", mask_and_scale=decoded) as lazy:
            picked = sarfocus.pick(lazy)
        np.testing.assert_allclose(picked["power_db"], whole["power_db"], atol=0.006)
        np.testing.assert_allclose(picked["bed_depth"], whole["bed_depth"], atol=0.1)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.isel(sample=0), "echo"),
        (lambda d: d.isel(pulse=slice(0)), "echo|pulses"),
        (lambda d: d.assign(twtt=("other", d["twtt"].values[:-3])), "twtt"),
        (lambda d: d.assign(altitude=("other", d["altitude"].values[:-3])), "altitude"),
        (lambda d: d.assign(altitude=d["altitude"].astype(str)), "altitude"),
        (lambda d: d.assign(x=d["x"] * np.nan), "position|x"),
        (lambda d: d.assign(notes=("one", [{"a": 1}])), "cannot be stored"),
        (lambda d: d.drop_attrs(), "carrier_frequency"),
        (lambda d: xr.Dataset(), "echo"),
    ],
)
def test_wrong_arrays_are_named_as_the_dataset_s(small_line, spoil, cause):
    with pytest.raises(SarfocusError, match=cause) as refusal:
        sarfocus.focus(spoil(as_dataset(small_line)), **GRID)
    message = str(refusal.value)
    assert "the Dataset" in message and ".nc" not in message, message
    assert tempfile.gettempdir() not in message


@pytest.mark.parametrize(
    ("source", "cause"),
    [([], "empty list"), (3, "source has type int"), ([None], r"source\[0] has type NoneType")],
)
def test_other_things_are_refused(source, cause):
    with pytest.raises(SarfocusError, match=cause):
        sarfocus.info(source)


def test_one_trace_of_a_product_is_no_image(sample_product):
    with xr.open_dataset(sample_product) as product:
        with pytest.raises(SarfocusError, match="power_db has no distance"):
            sarfocus.plot_radargram(product.isel(distance=0))
        with pytest.raises(SarfocusError, match="one image at a time"):
            sarfocus.pick([sample_product, sample_product])


def test_datasets_may_be_the_channels_of_a_line(small_line, small_file):
    both, offsets = [as_dataset(small_line), small_file], ["0:-1:0", "0:1:0"]
    with holding_warnings():
        about = sarfocus.info(both, receiver_offsets=offsets, reader={"roll": 0})
    assert [each.split()[-1] for each in about.channels] == [
        "0.000:-1.000:0.000",
        "0.000:1.000:0.000",
    ]
    both[0] = both[0].drop_vars("twtt")
    with pytest.raises(SarfocusError, match=r"^the Dataset given as source\[0]"):
        sarfocus.info(both, receiver_offsets=offsets)


def test_a_product_in_memory_is_a_config(small_file):
    first = sarfocus.focus(small_file, aperture=11, squint=3, **GRID)
    xr.testing.assert_equal(sarfocus.focus(small_file, config=first), first)


def test_a_table_may_be_a_dataset(small_file, sample_product, tmp_path):
    (tmp_path / "core.csv").write_text("depth,density\n0,350\n30,650\n100,910\n")
    density = ("depth", [0.35, 0.65, 0.91], {"units": "g/cm3"})
    core = xr.Dataset({"density": density}, {"depth": ("depth", [0, 3e3, 1e4], {"units": "cm"})})
    stated, given = (
        sarfocus.focus(small_file, firn=f, **GRID) for f in (tmp_path / "core.csv", core)
    )
    np.testing.assert_allclose(image_of(given), image_of(stated), atol=1e-5)

    air = xr.DataArray([10.0, 24.0], {"distance": [0, 700]})
    varying = sarfocus.focus(small_file, firn_air_content=air, **GRID)
    truth = 10 + varying["distance"] / 50
    np.testing.assert_allclose(varying["firn_air_content"], truth, atol=0.05)

    guide = xr.Dataset({"distance": ("point", [500.0]), "depth": ("point", [560.0])})
    with holding_warnings():
        picked = sarfocus.pick(sample_product, bed_guide=guide)
    assert picked["bed_depth"].sel(distance=500, method="nearest") == pytest.approx(560, abs=7)
    with pytest.raises(SarfocusError, match=r"^the Dataset given as firn"):
        sarfocus.focus(small_file, firn=core * np.nan)


def test_a_map_may_be_a_dataset(small_file):
    x, y = np.arange(-500.0, 1300, 100), np.arange(-500.0, 600, 100)
    air = xr.Dataset(
        {"firn_air_content": (("y", "x"), 10 + x / 50 + 0 * y[:, None])}, {"x": x, "y": y}
    )
    with holding_warnings():
        product = sarfocus.focus(small_file, firn_air_content=air, **GRID)
    np.testing.assert_allclose(product["firn_air_content"], 10 + product["x"] / 50, atol=0.05)


def test_numbers_may_come_from_xarray(small_file):
    ends = xr.DataArray([340.0, 360.0])
    product = sarfocus.focus(small_file, along=ends, aperture=ends[0] / 20, depth=GRID["depth"])
    xr.testing.assert_equal(product, sarfocus.focus(small_file, aperture=17, **GRID))


def test_a_table_may_be_a_data_frame(small_file):
    table = pd.DataFrame({"distance": [0, 700], "firn_air_content": [10.0, 24.0]})
    for given in (table, table.set_index("distance")):
        product = sarfocus.focus(small_file, firn_air_content=given, **GRID)
        truth = 10 + product["distance"] / 50
        np.testing.assert_allclose(product["firn_air_content"], truth, atol=0.05)


def test_a_product_s_config_outlives_its_datasets(small_file):
    air = xr.DataArray([10.0, 24.0], {"distance": [0, 700]})
    first = sarfocus.focus(small_file, firn_air_content=air, **GRID)
    with holding_warnings() as notes:
        again = sarfocus.focus(small_file, config=first)
    np.testing.assert_allclose(again["firn_air_content"], first["firn_air_content"], atol=0.15)
    assert not any(tempfile.gettempdir() in note for note in notes)

    x, y = np.arange(-500.0, 1300, 50), np.arange(-500.0, 600, 50)
    dem = xr.Dataset({"surface": (("y", "x"), 800 + 0 * x + 0.01 * y[:, None])}, {"x": x, "y": y})
    with holding_warnings():
        sloping = sarfocus.focus(small_file, surface_dem=dem, **GRID)
        xr.testing.assert_equal(
            sarfocus.focus(small_file, config=sloping, surface_dem=dem), sloping
        )
    with pytest.raises(SarfocusError, match="give surface_dem again"):
        sarfocus.focus(small_file, config=sloping)


def test_a_config_may_be_a_dictionary(small_file):
    given = sarfocus.focus(small_file, config=GRID | {"aperture": 9, "squint": 3}, squint=1)
    xr.testing.assert_equal(given, sarfocus.focus(small_file, aperture=9, squint=1, **GRID))


def test_times_may_have_a_zone(small_line):
    pulses = as_dataset(small_line)
    times = pd.to_datetime(pulses["time"].values, unit="s", utc=True)
    for zoned in (times.tz_convert("Etc/GMT+3"), times.tz_convert("Etc/GMT+3").array):
        about = sarfocus.info(pulses.assign(time=("pulse", zoned)))
        assert about.start == times[0].isoformat(timespec="seconds")


def test_a_refusal_says_how_its_flags_are_given(small_line, small_file):
    for source, settings, flag in [
        (small_file, {"along": (9000, 9100)}, "--along"),
        (small_file, {"channels": "2"}, "--channels"),
        (as_dataset(small_line).rename(echo="data"), {}, "reader.echo"),
    ]:
        with pytest.raises(SarfocusError, match=flag) as refusal:
            sarfocus.focus(source, **settings)
        assert refusal.value.__notes__[0].startswith("In Python, a flag is a keyword")
    assert "data" in str(refusal.value).partition("It has")[2]
    with pytest.raises(SarfocusError) as refusal:
        sarfocus.focus(small_file, aperture=-1)
    assert not hasattr(refusal.value, "__notes__")


def test_a_reader_s_key_is_sent_to_its_place(small_file):
    with pytest.raises(SarfocusError, match="'carrier_frequency' here; it belongs under 'reader'"):
        sarfocus.focus(small_file, carrier_frequency=60e6)


@pytest.mark.parametrize("lost", ["altitude", "surface_elevation"])
@pytest.mark.parametrize("name", ["pick", "horizons"])
def test_a_product_without_its_heights_cannot_be_picked(sample_product, name, lost):
    with xr.open_dataset(sample_product) as product, pytest.raises(SarfocusError, match=lost):
        getattr(sarfocus, name)(product.drop_vars(lost))


@pytest.mark.parametrize("edit", [lambda depth: depth + 2, lambda depth: depth.where(depth > 690)])
def test_picks_that_were_edited_by_halves_get_a_warning(sample_product, tmp_path, edit):
    product = xr.load_dataset(sample_product)
    with pytest.warns(SarfocusWarning, match="as if one had been edited"):
        sarfocus.export(product.assign(bed_depth=edit(product["bed_depth"])), tmp_path / "a.csv")


@pytest.mark.parametrize("job", ["focus", "horizons", "swath"])
def test_the_file_behind_a_dataset_is_not_overwritten(small_line, tmp_path, job):
    path = tmp_path / "pulses.h5"
    as_dataset(small_line).to_netcdf(path, engine="h5netcdf", invalid_netcdf=True)
    before = path.read_bytes()
    with xr.open_dataset(path, engine="h5netcdf") as lazy:
        rebuilt = xr.Dataset(dict(lazy.variables), attrs=lazy.attrs)
        for source in (lazy, lazy.isel(pulse=slice(500)).load(), rebuilt):
            with pytest.raises(SarfocusError, match="is an input and would be overwritten"):
                getattr(sarfocus, job)(source, path)
    assert path.read_bytes() == before


def test_the_echogram_behind_a_dataset_is_not_overwritten(tmp_path):
    path = bas(tmp_path / "frame.nc", Flight(count=120))
    with xr.open_dataset(path) as lazy, pytest.raises(SarfocusError, match="would be overwritten"):
        sarfocus.pick(lazy, path)


def test_a_product_may_be_picked_again_in_its_own_file(small_file, tmp_path):
    with sarfocus.focus(small_file, tmp_path / "a.nc", **GRID) as product:
        product.load()
    with sarfocus.pick(product, tmp_path / "a.nc", min_confidence=0.5) as picked:
        np.testing.assert_array_equal(picked["power_db"], product["power_db"])


def test_a_product_that_has_been_spoilt_is_refused(small_file, tmp_path):
    product = sarfocus.focus(small_file, **GRID)
    with pytest.raises(SarfocusError, match="part of a product, and has no power_db"):
        sarfocus.export(product[["bed_depth"]], tmp_path / "bed.csv")
    for name, unit in [("distance", "km"), ("depth", "mm"), ("bed_depth", "ft")]:
        changed = product.copy(deep=True)
        changed[name].attrs["units"] = unit
        for job in (sarfocus.info, sarfocus.plot_radargram):
            with pytest.raises(SarfocusError, match=f"has its {name} in {unit}"):
                job(changed)
    product["distance"].attrs["units"] = "Metres"
    assert sarfocus.plot_radargram(product).get_xlim()[0] == pytest.approx(340, abs=1)


def test_a_series_serves_as_a_table_or_a_list(small_file):
    core = pd.Series([350.0, 917.0], pd.Index([0.0, 80.0], name="depth"), name="density")
    xr.testing.assert_equal(
        sarfocus.focus(small_file, firn=core, along=pd.Series([340, 360])),
        sarfocus.focus(small_file, firn=core.to_frame(), along=(340, 360)),
    )


def test_no_dataset_is_copied_to_the_disk(small_line, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    core = pd.DataFrame({"depth": [0.0, 80.0], "density": [350.0, 917.0]})
    with sarfocus.focus(as_dataset(small_line), tmp_path / "a.nc", firn=core, **GRID) as product:
        assert sarfocus.info(product).columns == product.sizes["distance"]
        sarfocus.export(product, tmp_path / "a.csv")
        sarfocus.pick(product, tmp_path / "b.nc").close()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.nc", "b.nc"]


def test_the_numbers_that_pandas_gives_to_columns_are_no_row(small_file):
    table = pd.DataFrame([[5, 11.0], [700, 24.9]])
    product = sarfocus.focus(
        small_file, firn_air_content=table, depth=GRID["depth"], along=(10, 40)
    )
    np.testing.assert_allclose(product["firn_air_content"], 10.9 + product["x"] / 50, atol=0.1)


def test_an_absurd_dataset_is_refused_before_any_echo_is_read(small_line):
    def unread(block):
        raise AssertionError("an echo was read")

    pulses = (
        as_dataset(small_line).isel(pulse=np.zeros(1_000_000, int), sample=[0]).drop_vars("twtt")
    )
    echo = dask.array.zeros((1_000_000, 200_000), dtype="c8").map_blocks(
        unread, meta=np.zeros((0, 0), "c8")
    )
    pulses = pulses.drop_vars("echo").assign(
        echo=(("pulse", "sample"), echo), twtt=("sample", np.arange(200_000) / 24e6)
    )
    with pytest.raises(SarfocusError, match="over the limit"):
        sarfocus.focus(pulses)


def test_a_selection_that_leaves_nothing_is_refused(sample_product):
    with xr.open_dataset(sample_product) as product, pytest.raises(SarfocusError, match="is empty"):
        sarfocus.info(product.sel(distance=slice(5000, 6000)))
    swath = xr.load_dataset(ROOT / "tests" / "stored" / "swath_1.nc")
    with pytest.raises(SarfocusError, match="not a whole swath"):
        sarfocus.info(swath.isel(angle=0))


def test_a_product_that_declares_an_absurd_shape_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        for name, shape in {"distance": (10**10,), "depth": (9,), "power_db": (10**10, 9)}.items():
            file.create_dataset(name, shape, "f4", chunks=True)
    with pytest.raises(SarfocusError, match="over the limit of 100,000,000 along an axis"):
        sarfocus.info(tmp_path / "a.nc")
