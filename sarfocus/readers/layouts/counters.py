"""Navigation that was recorded at one set of traces, moved to another by their common clock."""

from collections.abc import Callable

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats
from sarfocus.readers.storage.hdf5 import dimension_names, find_dataset, read_vector


def tied_by(
    file: h5py.File, names: tuple[str, ...], image: h5py.Dataset, axis: int
) -> Callable[[str, h5py.Dataset, Floats], Floats] | None:
    """What moves a quantity to the traces along an image's axis. None if there is one set."""
    counters = {name: found for name in names if (found := find_dataset(file, name))}
    if len(counters) < 2 or (wanted := _counter_of(counters, image, axis)) is None:
        return None

    def tie(quantity: str, dataset: h5py.Dataset, values: Floats) -> Floats:
        own = _counter_of(counters, dataset, int(np.argmax(dataset.shape)))
        if own in (None, wanted):
            return values
        clock, ticks = read_vector(counters[own]), read_vector(counters[wanted])
        known = np.isfinite(clock)
        clock, values = clock[known], values[known]
        if len(clock) < 2 or (np.diff(clock) < 0).any():
            raise SarfocusError(
                f"{own} does not rise, so the navigation cannot be tied to {image.name[1:]}; set "
                "reader.echo to the image that has its traces"
            )
        if quantity in ("longitude", "heading"):
            known = np.isfinite(values)
            values[known] = np.unwrap(values[known], period=360)
        step = np.median(np.diff(clock))
        inside = (clock[0] - step <= ticks) & (ticks <= clock[-1] + step)
        return np.where(inside, np.interp(ticks, clock, values), np.nan)

    return tie


def _counter_of(counters: dict[str, h5py.Dataset], dataset: h5py.Dataset, axis: int) -> str | None:
    """The one along the same dimension, or else the only one of its length."""
    alike = [name for name, counter in counters.items() if counter.size == dataset.shape[axis]]
    if len(alike) > 1:
        labels = set(dimension_names(dataset.dims[axis]))
        alike = [name for name in alike if labels & set(dimension_names(counters[name].dims[0]))]
    return alike[0] if len(alike) == 1 else None
