"""The layouts of published radar data: Open Polar Radar frames, and BAS's survey netCDF.

The first follows real frames. The second follows its published description, and no real file has
been tried.
"""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.datatypes.pulses import Navigation
from sarfocus.errors import SarfocusError
from sarfocus.files.paths import check_is_file
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Samples
from sarfocus.readers.layouts.segy import is_segy
from sarfocus.readers.storage.attributes import attribute
from sarfocus.readers.storage.encoding import part_names
from sarfocus.readers.storage.hdf5 import find_dataset, open_hdf5, read_vector
from sarfocus.readers.units import conversion
from sarfocus.readers.units.leap_seconds import utc_from_gps
from sarfocus.readers.units.missing import mask_fills, without_zeros

_MOST_IN_MEMORY = 2 * 2**30  # bytes of a MATLAB v5 file, which cannot be read in parts
_BAS_IMAGES = ("chirp_data", "pulse_data")
_FRAME_NAMES = [
    "Data",
    "Time",
    "Surface",
    "Bottom",
    "Latitude",
    "Longitude",
    "Elevation",
    "GPS_time",
    "Roll",
    "Pitch",
    "Heading",
    "Truncate_Bins",
]


@dataclass(frozen=True)
class Frame:
    kind: str
    data: Any  # an array or a dataset, which stays on disk
    traces_first: bool
    twtt: Floats
    navigation: Navigation  # its clearance is the surface echo's range, and NaN where unknown
    bottom: Floats  # two-way time of the file's own bed pick, s

    @property
    def is_complex(self) -> bool:
        return self.data.dtype.kind == "c" or part_names(self.data.dtype) is not None

    def read(self, traces: slice) -> Samples:
        """Trace × sample, as stored."""
        return np.asarray(self.data[traces] if self.traces_first else self.data[:, traces].T)


@contextlib.contextmanager
def open_frame(path: Path, image: str | None = None) -> Iterator[Frame | None]:
    """None if the file has neither layout. `image` names a dataset other than the usual one."""
    check_is_file(path)
    with path.open("rb") as raw:
        start = raw.read(16)
    if start.startswith(b"MATLAB 5"):
        yield _recognise(load_matlab(path, _FRAME_NAMES), image, matlab_order=True)
        return
    if is_segy(path):
        yield None
        return
    with open_hdf5(path) as file:
        yield _recognise(file, image, matlab_order=False)


def load_matlab(path: Path, names: list[str], **options: bool) -> dict[str, Any]:
    import scipy.io  # slow to import

    if path.stat().st_size > _MOST_IN_MEMORY:
        raise SarfocusError(f"{path} is a MATLAB v5 file of over 2 GiB; save it with -v7.3")
    try:
        with warnings.catch_warnings(action="ignore"):
            return dict(scipy.io.loadmat(path, variable_names=names, **options))
    except Exception as error:  # SciPy's reader raises many kinds
        raise SarfocusError(f"{path} is truncated or damaged ({error}); copy it again") from error


def _recognise(file: Mapping[str, Any], image: str | None, matlab_order: bool) -> Frame | None:
    names = {name.lower(): name for name in file}

    def array(name: str) -> Any:
        is_hdf5 = isinstance(file, h5py.File)
        return find_dataset(file, name) if is_hdf5 else file.get(names.get(name.lower(), name))

    def vector(name: str, quantity: str = "", unit: str = "") -> Floats | None:
        stored = array(name)
        if isinstance(stored, h5py.Dataset):
            unit = str(attribute(stored, "units") or unit)
            values = read_vector(stored)
        elif isinstance(stored, np.ndarray) and stored.dtype.kind in "fiu":
            values = stored.ravel().astype(float)
        else:
            return None
        values = mask_fills(values)
        return (
            (conversion.convert(quantity, values, unit) if quantity else values)
            if len(values)
            else None
        )

    unmapped = image is None and "echo" not in names
    if unmapped and {"data", "time"} <= set(names) and {"latitude", "surface"} & set(names):
        data, twtt = array("Data"), vector("Time")
        kept = vector("Truncate_Bins")
        if twtt is not None and kept is not None and len(twtt) not in data.shape:
            twtt = twtt[kept.astype(int) - 1]
        series = {name: vector(name) for name in _FRAME_NAMES[2:-1]}
        return _frame("Open Polar Radar frame", data, twtt, series, not matlab_order)

    found = [name for name in (image, *_BAS_IMAGES) if name and name.lower() in names]
    if not found or "fast_time" not in names or not set(_BAS_IMAGES) & set(names):
        return None
    clearance = vector("terrainClearanceAircraft_layerData", "clearance")
    series = {
        "Surface": None if clearance is None else 2 * clearance / SPEED_OF_LIGHT,
        "Latitude": vector("latitude_layerData"),
        "Longitude": vector("longitude_layerData"),
        "Elevation": vector("aircraft_altitude_layerData", "altitude"),
    }
    data, twtt = array(found[0]), vector("fast_time", "twtt", "us")
    return _frame(f"BAS survey netCDF, {found[0]}", data, twtt, series, False)


def _frame(
    kind: str, data: Any, twtt: Floats | None, series: dict[str, Floats | None], traces_first: bool
) -> Frame:
    shape: tuple[int, ...] = getattr(data, "shape", None) or ()
    if twtt is None or len(shape) != 2 or len(twtt) not in shape or len(twtt) < 8:
        count = 0 if twtt is None else len(twtt)
        raise SarfocusError(
            f"the image has shape {shape} and there are {count:,} two-way times; give one "
            "for each of at least 8 samples"
        )
    if not (np.diff(twtt) > 0).all():
        raise SarfocusError("its two-way times do not rise; sort the samples")
    if shape[0] != shape[1]:
        traces_first = shape[1] == len(twtt)
    count = shape[not traces_first]
    for name, values in series.items():
        if values is not None and len(values) != count:
            raise SarfocusError(f"{name} has {len(values):,} values for {count:,} traces; mend it")

    def column(name: str) -> Floats:
        values = series.get(name)
        return np.full(count, np.nan) if values is None else values

    def optional(name: str) -> Floats | None:
        return column(name) if np.isfinite(column(name)).any() else None

    time, angles = optional("GPS_time"), map(optional, ("Roll", "Pitch", "Heading"))
    navigation = Navigation(
        np.column_stack([column("Longitude"), column("Latitude")]),
        True,
        column("Elevation"),
        column("Surface") * SPEED_OF_LIGHT / 2,
        None if time is None else utc_from_gps(time),
        *(None if radians is None else np.degrees(radians) for radians in angles),
    )
    return Frame(kind, data, traces_first, twtt, without_zeros(navigation), column("Bottom"))
