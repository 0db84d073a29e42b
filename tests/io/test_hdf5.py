"""Attributes come out of HDF5 as they went in."""

import h5py
import numpy as np
import pytest

from sarfocus.io.hdf5 import attribute


@pytest.mark.parametrize("code", ["utf-8", "latin-1"])
@pytest.mark.parametrize("unit", ["µs", "°", "m"])
def test_text_may_be_in_utf_8_or_in_latin_1(tmp_path, code, unit):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["Units"] = np.bytes_(unit.encode(code))
        assert attribute(file, "units") == unit
