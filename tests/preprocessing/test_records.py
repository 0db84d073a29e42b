"""A setting that a line gives nothing to do is reported, and the report is true."""

import numpy as np
import pytest
from scenes import RADAR, datasets_of, image_of, write_file

import sarfocus

GRID = {"along": (330, 370), "depth": (280, 320, 4), "no_bed": True}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"range_window": "none"}, "compressed already, so --range-window has no effect"),
        ({"vertical_phase": "removed"}, "no use for --vertical-phase"),
        ({"conjugate": True}, "real, so --conjugate has no effect"),
    ],
)
def test_an_idle_setting_is_reported(tmp_path, small_line, setting, words):
    datasets = datasets_of(small_line)
    twtt = np.arange(*datasets["twtt"][[0, -1]], 1 / 120e6)
    fine = datasets["echo"] @ np.sinc((twtt - datasets["twtt"][:, None]) * 24e6)
    real = np.real(fine * np.exp(2j * np.pi * RADAR["carrier_frequency"] * twtt))
    path = write_file(tmp_path / "rf.h5", datasets | {"echo": real, "twtt": twtt})
    plain = sarfocus.focus(path, **GRID)
    with pytest.warns(sarfocus.SarfocusWarning, match=words):
        given = sarfocus.focus(path, **GRID, **setting)
    np.testing.assert_allclose(image_of(given), image_of(plain), atol=1e-6)
    assert words in given.attrs["warnings"]


def test_kilometres_are_refused_and_the_remedy_works(tmp_path, small_line):
    datasets = datasets_of(small_line)
    path = write_file(tmp_path / "km.h5", datasets | {n: datasets[n] / 1000 for n in "xy"})
    with pytest.raises(sarfocus.SarfocusError, match=r"x and y make the line 0\.7 m long"):
        sarfocus.info(path)
    mended = sarfocus.focus(path, **GRID, reader={"units": {"x": "km", "y": "km"}})
    assert mended["power_db"].max() > -0.5
