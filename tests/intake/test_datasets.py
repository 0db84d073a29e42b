"""A Dataset takes the path that its file would."""

import numpy as np
import pytest
import xarray as xr
from echograms import Flight, assert_true_bed, bas, nsidc, picked
from scenes import RADAR, datasets_of

import sarfocus
from sarfocus import SarfocusError


def as_dataset(line):
    data = datasets_of(line)
    dimensions = {"echo": ("pulse", "sample"), "twtt": "sample"}
    return xr.Dataset({k: (dimensions.get(k, "pulse"), v) for k, v in data.items()}, attrs=RADAR)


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
