"""Open HDF5 as many programs write it, and read its names, attributes and numbers.

Names match in any letter case, and data may lie in other files. MATLAB v5, classic netCDF and an
xarray Dataset are each presented as an HDF5 file in memory, so that one reader serves them all.
"""

import contextlib
import os
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats, Samples
from sarfocus.sources import InMemory, Source, check_is_file

MOST_PULSES = 5_000_000  # in a line, since its navigation is held whole

_LONGEST_AXIS = 10**8  # of any array, since coordinates are read whole
_MOST_COPIED = 2 * 2**30  # bytes of a file in an older format, which is read whole
_MOST_SEARCHED = 20_000  # objects of a file, among which links to other files are sought
_CHUNK_CACHE = {"rdcc_nbytes": 128 * 2**20, "rdcc_nslots": 10_007}
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
# Older writers give "µs" and "°" in Latin-1, whose bytes UTF-8 escapes as these surrogates.
_LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)}

# HDF5 reads a whole "sieve" for each piece of a slice, and a trace of an image that is stored as
# sample × trace is thousands of pieces. The usual sieve is 16 times this size.
h5py.register_driver("small_sieve", lambda access: access.set_sieve_buf_size(4096))


def open_hdf5(path: Source, interleaved: bool = False) -> h5py.File:
    """Open a file or a Dataset for reading, or refuse it with the reason.

    If its channels may be `interleaved`, sample by sample, it keeps the usual sieve.
    """
    if isinstance(path, InMemory):
        from sarfocus.io.datasets import DatasetFile  # xarray is slow to import

        return DatasetFile(path)
    check_is_file(path)
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith((b"MATLAB 5", b"CDF\x01", b"CDF\x02")):
        return _copy_older_format(path, is_matlab=start.startswith(b"MATLAB"))
    try:
        return open_unlocked(path, driver=None if interleaved else "small_sieve", **_CHUNK_CACHE)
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


def open_unlocked(path: Path, **options: int | str | None) -> h5py.File:
    """Open an HDF5 file without a lock, which another reader or the file system may refuse."""
    try:
        return h5py.File(path, locking=False, **options)
    except OSError as error:
        if "locking flag" not in str(error) and "locking' flag" not in str(error):
            raise
        return h5py.File(path, **options)  # this process has it open with a lock


def holds(path: Source, *names: str) -> bool:
    """Return whether an input is HDF5 or a Dataset, and has something under each of the names."""
    if isinstance(path, InMemory):
        return all(name in path.dataset or name in path.dataset.dims for name in names)
    if path.is_dir():
        return False
    check_is_file(path)
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return all(name in file for name in names)


def match_name(names: Any, name: str) -> str | None:
    """Return a name as a group or its attributes spell it, in any letter case, or None."""
    if name and name in names:
        return name
    alike = [key for key in names if isinstance(key, str) and key.lower() == name.lower()]
    if len(alike) > 1:
        raise SarfocusError(f"{' and '.join(alike)} could each be {name}; name one in `reader`")
    return alike[0] if alike else None


def attribute(node: h5py.HLObject, name: str) -> Any:
    """Return an attribute, named in any letter case, as a plain value. None if there is none."""
    key = match_name(node.attrs, name)
    return None if key is None else plain_attribute(node.attrs[key])


def plain_attribute(value: Any) -> Any:
    """Return a single stored value as a Python number or text, and any other as it is."""
    if isinstance(value, h5py.Empty):
        return ""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape").translate(_LATIN_1)
    return value


def dimension_names(dimension: h5py.HLObject) -> list[str]:
    """Return a dimension's label and the names of its scales, in lower case."""
    scales = (scale.name.rpartition("/")[2] for scale in dimension.values())
    return [name.lower() for name in (dimension.label, *scales) if name]


def find_dataset(group: h5py.Group, path: str) -> h5py.Dataset | None:
    """Return the dataset at a path, in any letter case, ready to read. None if there is none."""
    located = locate_dataset(group, path)
    return None if located is None else located[1]


def check_datasets(file: h5py.File) -> None:
    """Make a file ready for xarray: load any filter, and refuse what `find_dataset` refuses."""
    for name in file:
        find_dataset(file, name)


def locate_dataset(group: h5py.Group, path: str) -> tuple[str, h5py.Dataset] | None:
    """Return a dataset's path as the file spells it, and the dataset. None if there is none.

    The dataset's own `name` cannot serve, since for an external link it is that in the other file.
    """
    node, keys = group, []
    for name in filter(None, path.split("/")):
        key = match_name(node, name) if isinstance(node, h5py.Group) else None
        if key is None:
            return None
        keys.append(key)
        node = _follow_link(node, key)
    if not isinstance(node, h5py.Dataset) or _is_placeholder(node):
        return None
    path = "/".join(keys)
    if max(node.shape, default=0) > _LONGEST_AXIS:
        raise SarfocusError(
            f"{path} has the shape {node.shape}, over the limit of {_LONGEST_AXIS:,} "
            "along an axis; check that the file is the right one"
        )
    _check_sources(node, path)
    _load_filters(node, path)
    return path, node


def filters_of(dataset: h5py.Dataset) -> list[int]:
    """Return the numbers of the HDF5 filters, such as compression, that a dataset passes."""
    layout = dataset.id.get_create_plist()
    return [layout.get_filter(number)[0] for number in range(layout.get_nfilters())]


def find_vector(group: h5py.Group, path: str) -> Floats:
    """Return the values of the vector at a path. There are none if there is no such dataset."""
    dataset = find_dataset(group, path)
    return np.empty(0) if dataset is None else read_vector(dataset)


def read_vector(dataset: h5py.Dataset) -> Floats:
    """Return a vector unpacked, with NaN for declared fill values. It may be stored as 1 × N."""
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


@dataclass(frozen=True)
class Encoding:
    """How stored numbers become values, by the CF conventions and netCDF's own.

    xarray's decoding is not used: it ignores the valid range, and is slow to import.
    """

    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[complex, ...] = ()
    valid: tuple[float, float] | None = None  # the range of the stored numbers
    unsigned: bool = False  # whether unsigned integers are stored in a signed type

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Encoding":
        def numbers(name: str) -> list[Any]:
            value = attribute(dataset, name)
            if value is None or isinstance(value, str):
                return []
            return [part for item in np.ravel(value).tolist() for part in np.ravel(item).tolist()]

        def one(name: str, default: float) -> float:
            return float([*numbers(name), default][0])

        unsigned = str(attribute(dataset, "_Unsigned")).lower() == "true"
        unsigned &= dataset.dtype.kind == "i"
        wrap = 2 ** (8 * dataset.dtype.itemsize)
        limits = numbers("valid_range") or [one("valid_min", -np.inf), one("valid_max", np.inf)]
        fills = numbers("_FillValue") + numbers("missing_value")
        low, high, *fills = (
            value + wrap if unsigned and -np.inf < value < 0 else value
            for value in (limits[0], limits[-1], *fills)
        )
        valid = (low, high) if np.isfinite([low, high]).any() else None
        fills = [fill for fill in fills if fill == fill]  # NaN is missing already
        return cls(one("scale_factor", 1), one("add_offset", 0), tuple(fills), valid, unsigned)

    def decode(self, stored: Samples, kind: type[np.floating[Any]]) -> Samples:
        """Return real values of the type `kind`, with NaN if missing. It may reuse `stored`."""
        if self.unsigned:
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        with np.errstate(over="ignore", invalid="ignore"):
            if (self.scale, self.offset) == (1, 0):
                values = np.asarray(stored, kind)
            else:
                values = np.asarray(stored * np.float64(self.scale) + self.offset, kind)
            for fill in self.fills:  # a fill that was declared in double must match in single too
                as_stored = stored.dtype.type(fill.real) if stored.dtype.kind == "f" else fill.real
                values[stored == as_stored] = np.nan
        if self.valid:
            values[(stored < self.valid[0]) | (stored > self.valid[1])] = np.nan
        return values


def linked_files(path: Source) -> list[Path]:
    """Return the other files that a file's data come from, and theirs in turn."""
    if isinstance(path, InMemory):
        return []
    found, waiting = {path.resolve()}, [path]
    while waiting:
        with (
            contextlib.suppress(OSError, RuntimeError, KeyError),
            open_unlocked(waiting.pop()) as file,
        ):
            for other in set(_mentioned_files(file)) - found:
                found.add(other)
                waiting.append(other)
    return sorted(found - {path.resolve()})


def _mentioned_files(file: h5py.File) -> Iterator[Path]:
    """Yield the files that external links, virtual datasets and raw storage name."""
    groups, seen = [file], set[int]()
    while groups and len(seen) < _MOST_SEARCHED:
        group = groups.pop()
        for key in group:
            link, found = group.get(key, getlink=True), []
            if isinstance(link, h5py.ExternalLink):
                found = [_find_file(group, link.filename, "HDF5_EXT_PREFIX")]
            elif isinstance(link, h5py.HardLink) and hash((node := group[key]).id) not in seen:
                seen.add(hash(node.id))
                if isinstance(node, h5py.Group):
                    groups.append(node)
                elif isinstance(node, h5py.Dataset):
                    found = [_find_source(node, *source) for source in _sources(node)]
            yield from filter(None, found)


def _follow_link(group: h5py.Group, key: str) -> h5py.HLObject:
    if (node := group.get(key)) is not None:
        return node
    link = group.get(key, getlink=True)
    target = getattr(link, "path", key)
    if isinstance(link, h5py.ExternalLink):
        target = f"{target} in {link.filename}"
    raise SarfocusError(f"{key} is a link to {target}, which is missing or unreadable; restore it")


def _check_sources(dataset: h5py.Dataset, name: str) -> None:
    """Refuse a dataset whose source is missing, for which HDF5 would give fill values."""
    for file_name, inner in _sources(dataset):
        path = _find_source(dataset, file_name, inner)
        is_present = path is not None
        if path and inner:
            with contextlib.suppress(OSError), open_unlocked(path) as other:
                is_present = other.get(inner) is not None
        if not is_present:
            what = f"{inner} in {file_name}" if inner else file_name
            raise SarfocusError(f"{name} takes its data from {what}, which is missing; restore it")


def _sources(dataset: h5py.Dataset) -> set[tuple[str, str]]:
    """Return each other file that holds a dataset's data, with its name there ("" if raw)."""
    virtual = dataset.virtual_sources() if dataset.is_virtual else []
    sources = {(source.file_name, source.dset_name) for source in virtual}
    sources |= {(name, "") for name, *_ in dataset.external or ()}
    return {source for source in sources if source[0] != "." and "%b" not in source[0]}


def _find_source(dataset: h5py.Dataset, file_name: str, inner: str) -> Path | None:
    return _find_file(dataset, file_name, "HDF5_VDS_PREFIX" if inner else "HDF5_EXTFILE_PREFIX")


def _find_file(holder: h5py.HLObject, name: str, variable: str) -> Path | None:
    """Return the file that HDF5 finds for a name, trying the environment variable's folders."""
    given, folder = Path(name), Path(holder.file.filename).parent
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(folder)).split(os.pathsep)
    relative = given.name if given.is_absolute() else given
    places = [given] if given.is_absolute() else []
    places += [Path(start) / relative for start in (*filter(None, prefixes), str(folder), ".")]
    return next((place.resolve() for place in places if place.is_file()), None)


def _is_placeholder(dataset: h5py.Dataset) -> bool:
    """Return whether a dataset is only a netCDF dimension, or is empty, as MATLAB's [] is."""
    is_dimension = str(attribute(dataset, "NAME")).startswith(_BARE_DIMENSION)
    return is_dimension or dataset.shape is None or bool(attribute(dataset, "MATLAB_empty"))


def _load_filters(dataset: h5py.Dataset, name: str) -> None:
    filters = filters_of(dataset)
    if dataset.is_virtual or not all(map(h5py.h5z.filter_avail, filters)):
        import hdf5plugin  # noqa: F401  # importing it registers the common filters

    for number in filters:
        if not h5py.h5z.filter_avail(number):
            raise SarfocusError(
                f"{name} is compressed with HDF5 filter {number}, which is not installed; put it "
                "in HDF5_PLUGIN_PATH, or repack the file with h5repack"
            )


def _copy_older_format(path: Path, is_matlab: bool) -> h5py.File:
    """Return a MATLAB v5 or a classic netCDF file as v7.3 or netCDF-4 would hold it."""
    import scipy.io  # slow to import

    if path.stat().st_size > _MOST_COPIED:
        kind = "a MATLAB v5 file" if is_matlab else "classic netCDF"
        remedy = "save it with -v7.3" if is_matlab else "convert it with `nccopy -k nc4`"
        raise SarfocusError(f"{path} is {kind} of over {_MOST_COPIED / 2**30:g} GiB; {remedy}")
    file = h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)
    try:
        with warnings.catch_warnings(action="ignore"):
            if is_matlab:
                _copy_matlab(scipy.io.loadmat(path, simplify_cells=True), file)
            else:
                with scipy.io.netcdf_file(path, mmap=False) as classic:
                    _copy_netcdf(classic, file)
    except MemoryError:
        raise
    except Exception as error:  # SciPy's readers raise many kinds
        raise SarfocusError(f"{path} is truncated or damaged ({error}); copy it again") from error
    return file


def _copy_netcdf(classic: Any, file: h5py.File) -> None:
    file.attrs.update(classic._attributes)
    for name, variable in classic.variables.items():
        file[name] = variable.data.astype(variable.data.dtype.newbyteorder("="))
        file[name].attrs.update(variable._attributes)
        for dimension, label in zip(file[name].dims, variable.dimensions, strict=True):
            dimension.label = label


def _copy_matlab(variables: dict[str, Any], group: h5py.Group) -> None:
    """Store arrays with their axes reversed, structs as groups, and text as attributes."""
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = {key: [each.get(key) for each in value] for key in value[0]}  # a struct array
        if isinstance(value, dict):
            _copy_matlab(value, group.create_group(name))
        elif isinstance(value, str):
            group.attrs[name] = value.encode(errors="replace").replace(b"\0", b"")
        elif not isinstance(value, list) or all(isinstance(each, int | float) for each in value):
            numbers = np.atleast_1d(value)
            if numbers.dtype.kind in "fiuc" and numbers.size:
                group[name] = numbers.T
