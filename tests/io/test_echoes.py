"""An input that is too large is refused from its shape, in every layout, and no real one is."""

import dask.array
import h5py
import numpy as np
import pytest
import sledge
import xarray as xr
from scenes import RADAR, write_file

from sarfocus import SarfocusError
from sarfocus.io.echoes import Storage, check_size
from sarfocus.preprocessing.records import open_channels
from sarfocus.settings import Settings
from sarfocus.sources import InMemory

PULSES, SAMPLES = 600_000, 200_000
TWTT, X = np.arange(SAMPLES) / 24e6, np.arange(PULSES, dtype="f4")
LINE = {"twtt": TWTT, "x": X, "y": 0.0, "altitude": 500.0}
REFUSAL = "over the limit of 100,000,000,000 samples in all; split the line"

# The small datasets of each layout, and the shapes of its images.
LAYOUTS = {
    "pulses": (LINE, {"echo": (PULSES, SAMPLES)}),
    "transposed": (LINE, {"echo": (SAMPLES, PULSES)}),
    "array": (
        LINE | {"twtt": TWTT[:20_000], "receiver_offset": np.arange(36.0).reshape(12, 3)},
        {"echo": (12, PULSES, 20_000)},
    ),
    "frame": ({"Time": TWTT, "Latitude": 70.0}, {"Data": (PULSES, SAMPLES)}),
    "two gains": (
        {"fasttime": 1e6 * TWTT},
        dict.fromkeys(["amplitude_high_gain", "amplitude_low_gain"], (PULSES, SAMPLES)),
    ),
    "PASIN2": (
        {"alongTrackApertureAngle": 0.0, "radialDepthGrid": X[:SAMPLES]},
        dict.fromkeys(["SARimageReal", "SARimageImag"], (PULSES, SAMPLES)),
    ),
}


@pytest.fixture(autouse=True)
def _no_echo_is_read(monkeypatch):
    monkeypatch.setattr(Storage, "read", lambda *_: pytest.fail("echoes were read"))


def assert_refused(source, words=REFUSAL):
    with pytest.raises(SarfocusError, match=words), open_channels(source, Settings()):
        pass


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_of_hdf5(tmp_path, layout):
    small, shapes = LAYOUTS[layout]
    with h5py.File(path := write_file(tmp_path / "a.h5", small), "r+") as file:
        for name, shape in shapes.items():
            file.create_dataset(name, shape, "f4", chunks=True, compression="gzip")
    assert_refused(path)


def test_a_lazy_dataset():
    echo = dask.array.zeros((PULSES, SAMPLES), dtype="c8", chunks=50_000)
    arrays = {"echo": (("pulse", "sample"), echo), "twtt": ("sample", TWTT), "x": ("pulse", X)}
    assert_refused(InMemory(xr.Dataset(LINE | arrays, attrs=RADAR)), f"^the Dataset: .*{REFUSAL}")


def test_segy(tmp_path, monkeypatch):
    """The limit is lowered, since SEG-Y cannot declare traces that it does not hold."""
    monkeypatch.setattr("sarfocus.io.echoes.MOST_SAMPLES_IN_ALL", 100_000)
    assert_refused(sledge.write(tmp_path / "a.sgy"), "300 pulses of 400 samples, over the limit")


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ((4_000_000, 200_000), "has 4,000,000 pulses of 200,000 samples, over the limit"),
        ((1_000_000, 10_000, 12), "10,000 samples in each of 12 channels, over the limit"),
        ((5_000_001, 8), "over the limit of 5,000,000; split the line"),
        ((2, 262_145), "over the limit of 262,144; crop them"),
    ],
)
def test_each_limit_is_named(shape, words):
    with pytest.raises(SarfocusError, match=words):
        check_size(*shape)


@pytest.mark.parametrize(
    "shape",
    [(114_000, 1024, 12), (400_000, 7680, 12), (5_000_000, 20_000)],
    ids=["100 km of PASIN2", "the same, raw and dense", "the longest line"],
)
def test_what_people_bring_passes(shape):
    check_size(*shape)
