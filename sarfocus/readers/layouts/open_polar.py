"""What the Open Polar Radar toolbox adds to a frame, whether it is saved as MATLAB or netCDF."""

from collections.abc import Iterator

import h5py
import numpy as np

from sarfocus.numerics import Floats
from sarfocus.readers.storage.hdf5 import find_dataset, read_vector

_PARAMETERS = ("param_qlook", "param_records", "param_sar", "param_csarp")


def kept_times(file: h5py.File, twtt: Floats) -> Floats:
    """A compressed frame's rows are cut to `Truncate_Bins`, and its times may not be."""
    kept = find_dataset(file, "Truncate_Bins")
    if kept is None or kept.size in (0, len(twtt)):
        return twtt
    return np.asarray(twtt[read_vector(kept).astype(int) - 1])


def band(file: h5py.File) -> tuple[float, float] | None:
    """The carrier and the bandwidth, if all the radar's waveforms share them."""
    lows, highs = (set(_edges(file, edge)) for edge in ("f0", "f1"))
    if len(lows) != 1 or len(highs) != 1:
        return None
    low, high = lows.pop(), highs.pop()
    return (low + high) / 2, abs(high - low)


def _edges(file: h5py.File, edge: str) -> Iterator[float]:
    for name in _PARAMETERS:
        dataset = find_dataset(file, f"{name}/radar/wfs/{edge}")
        for value in () if dataset is None else np.ravel(dataset[()]):
            is_element = isinstance(value, h5py.Reference)  # of a MATLAB struct array
            yield float(np.ravel(file[value][()])[0] if is_element else value)
