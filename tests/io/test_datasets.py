"""A Dataset is read as its file would be, in strips, and with nothing written to disk."""

import contextlib
import pickle
import tempfile
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from echograms import Flight, bas, nsidc
from scenes import FIRN, RADAR, datasets_of, write_file

from sarfocus import SarfocusError
from sarfocus.io import datasets
from sarfocus.io.datasets import dataset_checksum, write_netcdf
from sarfocus.io.hdf5 import open_hdf5
from sarfocus.io.layouts import read_file
from sarfocus.io.product_file import open_product
from sarfocus.preprocessing.records import holds_echogram, open_channels
from sarfocus.settings import Settings
from sarfocus.sources import InMemory


@pytest.fixture(params=[2**25, 20_000], ids=["small", "large"])
def either_size(request, monkeypatch):
    """Treat the images as small arrays, and then as large ones."""
    monkeypatch.setattr(datasets, "_STRIP_BYTES", request.param)


@pytest.fixture
def line(small_line):
    dimensions = {"echo": ("pulse", "sample"), "twtt": "sample"}
    arrays = {k: (dimensions.get(k, "pulse"), v) for k, v in datasets_of(small_line).items()}
    return xr.Dataset(arrays, attrs=RADAR | FIRN).copy(deep=True)


def read(source, **settings):
    """Return each channel's pulses, with all their echoes."""
    if isinstance(source, xr.Dataset):
        source = InMemory(source)
    with contextlib.ExitStack() as cleanup:
        channels = read_file(source, Settings.parse(settings), cleanup, False)
        return [(pulses, pulses.echoes.read(0, len(pulses))) for pulses in channels]


def assert_same(channels, truth):
    for (pulses, echoes), (true_pulses, true_echoes) in zip(channels, truth, strict=True):
        np.testing.assert_array_equal(echoes, true_echoes)
        np.testing.assert_allclose(pulses.start_time, true_pulses.start_time, atol=1e-12)
        assert pulses.antennas == true_pulses.antennas
        for name in ("horizontal", "altitude", "clearance"):
            np.testing.assert_array_equal(
                getattr(pulses.navigation, name), getattr(true_pulses.navigation, name)
            )


@pytest.mark.usefixtures("either_size")
def test_pulses_in_any_form(line, small_file):
    truth = read(small_file)
    with xr.open_dataset(small_file, engine="h5netcdf", phony_dims="sort") as lazy:
        for given in (line, line.transpose(), lazy, lazy.transpose(), lazy.chunk(100)):
            assert_same(read(given), truth)
    parts = line.assign(i=line["echo"].real, q=line["echo"].imag).drop_vars("echo")
    assert_same(read(parts, reader={"echo": "/I", "echo_imag": "q"}), truth)


@pytest.mark.usefixtures("either_size")
def test_an_array_s_channels(line):
    array = line.assign(
        echo=xr.concat([line["echo"], 2 * line["echo"]], "channel"),
        receiver_offset=(("channel", "axis"), [[0, -1.0, 0], [0, 1.0, 0]]),
        channel_name=("channel", ["port", "starboard"]),
    )
    (port, first), (starboard, second) = read(array)
    assert (port.antennas.name, starboard.antennas.receiver) == ("port", (0, 1, 0))
    np.testing.assert_array_equal([first, second], array["echo"])


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("layout", ["BAS", "NSIDC"])
def test_an_archive_s_echogram(tmp_path, layout):
    flight, path = Flight(count=120), tmp_path / "a.nc"
    bas(path, flight) if layout == "BAS" else nsidc(path, flight, amplitude=flight.decibels)
    with xr.open_dataset(path, decode_timedelta=False) as lazy:
        assert_same(read(lazy), read(path))
        assert holds_echogram(InMemory(lazy), Settings())


@pytest.mark.usefixtures("either_size")
def test_a_product_is_opened_and_written(sample_product, tmp_path):
    with xr.open_dataset(sample_product) as lazy:
        for given in (lazy, lazy.transpose()):
            with open_product(InMemory(given)) as product:
                power = product.variables["power_db"][5:50, :]
                np.testing.assert_array_equal(power, lazy["power_db"][5:50])
        write_netcdf(lazy, tmp_path / "a.nc")
        with (tmp_path / "b.nc").open("w+b") as stream:
            write_netcdf(lazy, stream)
        for name in ("a.nc", "b.nc"):
            xr.testing.assert_identical(xr.load_dataset(tmp_path / name), lazy)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(
    "attributes",
    [
        {"valid_range": [-100, 20_000], "scale_factor": -0.01, "add_offset": 500.0},
        {"valid_min": 7, "scale_factor": np.float32(0.1)},
        {"valid_range": [3, -20_000], "_Unsigned": "true", "_FillValue": np.int16(-1)},
        {"valid_range": [3, -20_000], "_Unsigned": "true"},
        {"_Unsigned": "true", "scale_factor": 0.5},
    ],
)
def test_a_valid_range_is_of_the_packed_numbers(small_line, tmp_path, attributes):
    data = datasets_of(small_line)
    counts = np.arange(data["echo"].size).astype("i2").reshape(data["echo"].shape)
    path = write_file(tmp_path / "a.h5", data | {"echo": (counts, attributes)})
    with xr.open_dataset(path, engine="h5netcdf", phony_dims="sort") as lazy:
        np.testing.assert_allclose(read(lazy)[0][1], read(path)[0][1], rtol=1e-6)


def test_nothing_is_written_to_disk(line, monkeypatch):
    monkeypatch.setattr(tempfile, "gettempdir", lambda: pytest.fail("it asked for scratch space"))
    long = line.isel(pulse=np.arange(10 * line.sizes["pulse"]) // 10)
    long["echo"].encoding = {"zlib": True, "chunksizes": (64, 16)}
    with open_channels(InMemory(long), Settings()) as (pulses,):
        np.testing.assert_array_equal(pulses.echoes.read(3, 40), long["echo"][3:40])


@pytest.mark.usefixtures("either_size")
def test_the_caller_s_dataset_is_left_alone(line):
    line.attrs["checked"] = line["x"].attrs["checked"] = True
    before = line.copy(deep=True)
    ((_, echoes),) = read(line)
    echoes[:] = 0
    xr.testing.assert_identical(line, before)


@pytest.mark.usefixtures("either_size")
def test_another_process_can_read_the_echoes(line):
    with open_channels(InMemory(line), Settings()) as (pulses,):
        copy = pickle.loads(pickle.dumps(pulses.echoes))
    np.testing.assert_array_equal(copy.read(5, 9), line["echo"][5:9])


def test_a_lazy_array_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "_STRIP_BYTES", 2**18)
    echo = np.arange(3 * 2000 * 500, dtype="f4").reshape(3, 2000, 500)
    xr.Dataset({"echo": (("channel", "pulse", "sample"), echo)}).to_netcdf(tmp_path / "big.nc")
    with xr.open_dataset(tmp_path / "big.nc") as lazy:
        tracemalloc.start()
        with open_hdf5(InMemory(lazy)) as file:
            part = file["echo"][1, 100:200]
        dataset_checksum(InMemory(lazy))
        write_netcdf(lazy, tmp_path / "copy.nc")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert most < echo.nbytes / 4
    np.testing.assert_array_equal(part, echo[1, 100:200])
    with h5py.File(tmp_path / "copy.nc") as file:
        np.testing.assert_array_equal(file["echo"], echo)


def test_times_may_have_a_zone(line):
    times = pd.to_datetime(line["time"].values, unit="s", utc=True).tz_convert("Etc/GMT+3")
    for zoned in (times, times.array):
        given = line.assign(time=("pulse", zoned))
        np.testing.assert_allclose(read(given)[0][0].navigation.time, line["time"], 0, 1e-5)
        assert dataset_checksum(InMemory(given)) != dataset_checksum(InMemory(line))


def test_the_checksum_follows_the_contents_alone(line, monkeypatch):
    line = line.assign(name=("one", np.array(["a"], object)), gain=3.0)
    own = dataset_checksum(InMemory(line))
    turned = dataset_checksum(InMemory(line.transpose()))
    monkeypatch.setattr(datasets, "_STRIP_BYTES", 5000)
    assert dataset_checksum(InMemory(line.transpose())) == turned
    for same in (line.copy(deep=True), line.chunk(pulse=100), line[sorted(line)]):
        assert dataset_checksum(InMemory(same, "other")) == own
    edited = line.copy(deep=True)
    edited["echo"][-1, -1] += 1
    others = [
        edited,
        line.assign_attrs(bandwidth=1e7),
        line.assign(x=line["x"].assign_attrs(units="km")),
        line.assign(name=("one", np.array(["b"], object))),
        line.assign(gain=4.0),
        line.rename(x="y", y="x"),
    ]
    assert own not in {dataset_checksum(InMemory(other)) for other in others}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda line: line.assign(notes=("one", [{"a": 1}])), "cannot be stored"),
        (lambda line: line.rename(x=3), "cannot be stored"),
        (lambda line: line.drop_vars("altitude"), "has no dataset 'altitude'"),
        (lambda line: line.isel(pulse=slice(0)), "echo|pulses"),
        (lambda line: xr.Dataset(), "has no dataset 'echo'"),
    ],
)
def test_a_fault_is_said_to_be_the_dataset_s(line, spoil, cause):
    with (
        pytest.raises(SarfocusError, match=f"^the Dataset.*({cause})"),
        open_channels(InMemory(spoil(line)), Settings()),
    ):
        pass


@pytest.mark.usefixtures("either_size")
def test_a_lazy_dataset_whose_file_has_gone(small_file):
    lazy = xr.open_dataset(small_file, engine="h5netcdf", phony_dims="sort")
    lazy = lazy.assign({name: lazy[name].load() for name in lazy if name != "echo"})
    xr.backends.file_manager.FILE_CACHE.clear()
    small_file.unlink()
    with pytest.raises(SarfocusError, match="check that its own file is still there"):
        read(lazy)
