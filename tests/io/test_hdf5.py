"""Attributes and parts of datasets come out of HDF5 as they went in."""

import h5py
import numpy as np
import pytest

from sarfocus.io.hdf5 import attribute, read_part

PARTS = [np.s_[2:5, :], np.s_[:, 3], np.s_[4:4, :], np.s_[6:99, 1:7:2], np.s_[-2, -3:], np.s_[1:3]]


@pytest.mark.parametrize("chunks", [None, (2, 4)])
@pytest.mark.parametrize("kind", [">f4", "c8", "i2"])
def test_a_part_is_what_was_written_or_else_the_fill(tmp_path, chunks, kind):
    """A part is read into memory that has not been cleared."""
    values = np.zeros((9, 8), kind)
    values[:4] = np.arange(32).reshape(4, 8)
    with h5py.File(tmp_path / "parts.h5", "w") as file:
        empty, half = (file.create_dataset(name, (9, 8), kind, chunks=chunks) for name in "ab")
        half[:4] = values[:4]
        for part in PARTS:
            np.testing.assert_array_equal(read_part(half, part), values[part])
            np.testing.assert_array_equal(read_part(empty, part), 0 * values[part])


@pytest.mark.parametrize("code", ["utf-8", "latin-1"])
@pytest.mark.parametrize("unit", ["µs", "°", "m"])
def test_text_may_be_in_utf_8_or_in_latin_1(tmp_path, code, unit):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["Units"] = np.bytes_(unit.encode(code))
        assert attribute(file, "units") == unit
