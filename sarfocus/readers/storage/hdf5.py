"""HDF5 as many programs write it."""

from pathlib import Path

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.files.paths import check_is_file
from sarfocus.numerics import Floats, Samples
from sarfocus.readers.storage.attributes import attribute, match_name
from sarfocus.readers.storage.encoding import Encoding
from sarfocus.readers.storage.links import check_sources, follow_link, open_unlocked
from sarfocus.readers.storage.older_formats import matlab_as_hdf5, netcdf_as_hdf5

MOST_PULSES = 5_000_000
MOST_SAMPLES = 262_144

_CHUNK_CACHE = {"rdcc_nbytes": 128 * 2**20, "rdcc_nslots": 10_007}
_PLACEHOLDER = "This is a netCDF dimension but not a netCDF variable"


def open_hdf5(path: Path) -> h5py.File:
    """For reading, and without a lock, which another reader or the file system may refuse."""
    check_is_file(path)
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"MATLAB 5"):
        return matlab_as_hdf5(path)
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return netcdf_as_hdf5(path)
    try:
        return open_unlocked(path, **_CHUNK_CACHE)
    except OSError as error:
        if start.startswith(b"CDF"):
            problem = "is netCDF's CDF-5; convert it with `nccopy -k nc4`"
        elif "already open for write" in str(error):
            problem = "is still being written, or was never closed; wait, or run h5clear -s on it"
        elif "signature not found" in str(error) and start and not b"\x89HDF".startswith(start[:4]):
            problem = "is not an HDF5 file; check that it is the right one"
        else:
            problem = "is truncated or damaged; copy it again"
        raise SarfocusError(f"{path} {problem}") from error


def holds(path: Path, *names: str) -> bool:
    check_is_file(path)
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return all(name in file for name in names)


def find_dataset(group: h5py.Group, path: str) -> h5py.Dataset | None:
    """The dataset at a path, in any letter case, ready to read. A placeholder is no dataset."""
    located = locate_dataset(group, path)
    return None if located is None else located[1]


def locate_dataset(group: h5py.Group, path: str) -> tuple[str, h5py.Dataset] | None:
    """The same, with its path as it is spelt here. Its own `name` may be that in another file."""
    node, keys = group, []
    for name in filter(None, path.split("/")):
        key = match_name(node, name) if isinstance(node, h5py.Group) else None
        if key is None:
            return None
        keys.append(key)
        node = follow_link(node, key)
    if not isinstance(node, h5py.Dataset) or is_placeholder(node):
        return None
    check_sources(node, "/".join(keys))
    _load_filters(node, "/".join(keys))
    return "/".join(keys), node


def dimension_names(dimension: h5py.HLObject) -> list[str]:
    """In lower case: its label, and the names of its scales."""
    scales = (scale.name.rpartition("/")[2] for scale in dimension.values())
    return [name.lower() for name in (dimension.label, *scales) if name]


def is_placeholder(dataset: h5py.Dataset) -> bool:
    named = str(attribute(dataset, "NAME")).startswith(_PLACEHOLDER)
    return named or dataset.shape is None or bool(attribute(dataset, "MATLAB_empty"))


def filters_of(dataset: h5py.Dataset) -> list[int]:
    layout = dataset.id.get_create_plist()
    return [layout.get_filter(number)[0] for number in range(layout.get_nfilters())]


def _load_filters(dataset: h5py.Dataset, name: str) -> None:
    if dataset.is_virtual or not all(map(h5py.h5z.filter_avail, filters_of(dataset))):
        import hdf5plugin  # noqa: F401  # importing it registers the common filters

    for number in filters_of(dataset):
        if not h5py.h5z.filter_avail(number):
            raise SarfocusError(
                f"{name} is compressed with HDF5 filter {number}, which is not installed; put it "
                "in HDF5_PLUGIN_PATH, or repack the file with h5repack"
            )


def read_part(dataset: h5py.Dataset, index: tuple[slice | int, ...]) -> Samples:
    """dataset[index], without first filling the result with zeros as h5py does."""
    if dataset.id.get_offset() is None:  # it is not one run of bytes, so parts may be unwritten
        return np.asarray(dataset[index])
    space = dataset.id.get_space()
    axes = zip(space.shape, (*np.index_exp[index], *[slice(None)] * dataset.ndim), strict=False)
    chosen = [range(length)[part] for length, part in axes]
    values = np.empty([len(each) for each in chosen if isinstance(each, range)], dataset.dtype)
    if values.size:
        # h5py takes far longer to make a selection than to read the single pulses that checks want.
        spans = [each if isinstance(each, range) else range(each, each + 1) for each in chosen]
        start, count, step = zip(*((s.start, len(s), s.step) for s in spans), strict=True)
        space.select_hyperslab(start, count, step)
        dataset.id.read(h5py.h5s.create_simple(count), space, values)
    return values


def read_vector(dataset: h5py.Dataset) -> Floats:
    """Unpacked float64 with NaN for declared fill values. It may be stored as 1 × N."""
    shape = dataset.shape or ()
    if sum(length > 1 for length in shape) > 1 or dataset.dtype.kind not in "fiu":
        raise SarfocusError(
            f"{dataset.name[1:]} has shape {shape} and type {dataset.dtype}; it should be a "
            "vector of numbers"
        )
    if dataset.size > MOST_PULSES:
        raise SarfocusError(
            f"{dataset.name[1:]} has {dataset.size:,} values, over the limit of {MOST_PULSES:,}; "
            "split the line"
        )
    return Encoding.of(dataset).decode(np.ravel(dataset[()]), np.float64)
