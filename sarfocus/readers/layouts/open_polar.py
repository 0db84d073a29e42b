"""What the Open Polar Radar toolbox adds to a frame, whether it is saved as MATLAB or netCDF."""

from collections.abc import Iterator

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats
from sarfocus.readers.storage.encoding import Encoding
from sarfocus.readers.storage.hdf5 import find_dataset, read_vector

_PARAMETERS = ("param_qlook", "param_records", "param_sar", "param_csarp")


def kept_times(file: h5py.File, twtt: Floats) -> Floats:
    """A compressed frame's rows are cut to `Truncate_Bins`, and its times may not be."""
    kept = find_dataset(file, "Truncate_Bins")
    if kept is None or kept.size in (0, len(twtt)):
        return twtt
    rows = read_vector(kept)
    if not (rows.min() >= 1 and rows.max() <= len(twtt)):
        raise SarfocusError(f"Truncate_Bins points outside its {len(twtt):,} times; copy it again")
    return np.asarray(twtt[rows.astype(int) - 1])


def counts_to_decibels(file: h5py.File, image: h5py.Dataset) -> Encoding | None:
    """How a compressed frame's whole numbers become dB, if it has them."""
    least, span = (find_dataset(file, name) for name in ("minData", "maxData"))
    if image.dtype.kind != "u" or least is None or span is None:
        return None
    if not read_vector(span)[0] > 0:
        raise SarfocusError("maxData is not positive; it should be the span above minData, in dB")
    return Encoding(read_vector(span)[0] / np.iinfo(image.dtype).max, read_vector(least)[0])


def levelling(file: h5py.File, count: int) -> Floats:
    """The samples by which each trace was moved down, as if the aircraft had flown level."""
    stored = find_dataset(file, "Elevation_Correction")
    if stored is None or stored.size == 0:
        return np.zeros(count)
    if stored.size not in (1, count):
        raise SarfocusError(f"Elevation_Correction has {stored.size:,} values for {count:,} traces")
    return np.broadcast_to(np.nan_to_num(read_vector(stored)), count)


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
