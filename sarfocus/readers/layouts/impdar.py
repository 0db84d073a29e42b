"""What ImpDAR has done to a line, as its `flags` record."""

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Samples
from sarfocus.readers.storage.attributes import attribute
from sarfocus.readers.storage.hdf5 import find_dataset, read_vector


def refuse_topography(file: h5py.File) -> None:
    if (flag := find_dataset(file, "flags/elev")) is not None and read_vector(flag).any():
        raise SarfocusError(
            "has had ImpDAR's elevation correction, so its rows are no longer two-way times; give "
            "the file from before that step, and plot with --elevation"
        )


def is_migrated(file: h5py.File) -> bool:
    flags = file.get("flags")
    return flags is not None and attribute(flags, "mig") not in (None, "", "none")


def envelope_power(samples: Samples) -> Samples:
    """Of RF. Focusing what has been migrated would blur it again, so its phase is of no use."""
    import scipy.signal  # slow to import

    swing = np.nan_to_num(samples - np.median(np.nan_to_num(samples), axis=1, keepdims=True))
    # Padded, or the direct wave would wrap round to the record's end.
    analytic = scipy.signal.hilbert(swing, 2 * swing.shape[1])[:, : swing.shape[1]]
    return np.asarray(np.abs(analytic) ** 2, np.float32)
