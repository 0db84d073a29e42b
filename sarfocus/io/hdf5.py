"""HDF5 as many programs write it."""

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

# JOINED readers.storage.attributes
# Names and attributes in HDF5, in any letter case.


def attribute(node: h5py.HLObject, name: str) -> Any:
    """An attribute in any letter case, as a plain number or text; None if there is none."""
    key = match_name(node.attrs, name)
    return None if key is None else plain_attribute(node.attrs[key])


def plain_attribute(value: Any) -> Any:
    if isinstance(value, h5py.Empty):
        return ""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return value


def match_name(names: Any, name: str) -> str | None:
    if name and name in names:
        return name
    alike = [key for key in names if isinstance(key, str) and key.lower() == name.lower()]
    if len(alike) > 1:
        raise SarfocusError(f"{' and '.join(alike)} could each be {name}; name one in `reader`")
    return alike[0] if alike else None


# JOINED readers.storage.links
# Data that an HDF5 file keeps in other files: external links, virtual datasets and raw storage.

_MOST_OBJECTS = 20_000


def follow_link(group: h5py.Group, key: str) -> h5py.HLObject:
    node = group.get(key)
    if node is not None:
        return node
    link = group.get(key, getlink=True)
    target = getattr(link, "path", key)
    if isinstance(link, h5py.ExternalLink):
        target = f"{target} in {link.filename}"
    raise SarfocusError(f"{key} is a link to {target}, which is missing or unreadable; restore it")


def check_sources(dataset: h5py.Dataset, name: str) -> None:
    """HDF5 would give fill values for a virtual dataset's missing source, and say nothing."""
    for file_name, inner in _sources(dataset):
        found = _resolve(dataset, file_name, "HDF5_VDS_PREFIX" if inner else "HDF5_EXTFILE_PREFIX")
        present = found is not None
        if found and inner:
            with contextlib.suppress(OSError), open_unlocked(found) as other:
                present = False
                present = other.get(inner) is not None
        if not present:
            what = f"{inner} in {file_name}" if inner else file_name
            raise SarfocusError(f"{name} takes its data from {what}, which is missing; restore it")


def linked_files(path: Source) -> list[Path]:
    """The other files that a file's data come from, and theirs in turn."""
    if isinstance(path, InMemory):
        return []
    found, waiting = {path.resolve()}, [path]
    while waiting:
        with (
            contextlib.suppress(OSError, RuntimeError, KeyError),
            open_unlocked(waiting.pop()) as file,
        ):
            for other in set(_mentioned(file)) - found:
                found.add(other)
                waiting.append(other)
    return sorted(found - {path.resolve()})


def _mentioned(file: h5py.File) -> Iterator[Path]:
    groups, seen = [file], set[int]()
    while groups and len(seen) < _MOST_OBJECTS:
        group = groups.pop()
        for key in group:
            link = group.get(key, getlink=True)
            names = (
                [(link.filename, "HDF5_EXT_PREFIX")] if isinstance(link, h5py.ExternalLink) else []
            )
            node = group[key] if isinstance(link, h5py.HardLink) else None
            if node is not None and hash(node.id) not in seen:
                seen.add(hash(node.id))
                if isinstance(node, h5py.Group):
                    groups.append(node)
                elif isinstance(node, h5py.Dataset):
                    names += [(name, "HDF5_VDS_PREFIX") for name, _ in _sources(node)]
            yield from filter(None, (_resolve(group, *named) for named in names))


def _sources(dataset: h5py.Dataset) -> set[tuple[str, str]]:
    """(file, dataset in it), with no dataset for raw storage."""
    virtual = dataset.virtual_sources() if dataset.is_virtual else []
    sources = {(source.file_name, source.dset_name) for source in virtual}
    sources |= {(name, "") for name, *_ in dataset.external or ()}
    return {source for source in sources if source[0] != "." and "%b" not in source[0]}


def _resolve(holder: h5py.HLObject, name: str, variable: str) -> Path | None:
    """Where HDF5 looks, in its order."""
    given, folder = Path(name), Path(holder.file.filename).parent
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(folder)).split(os.pathsep)
    relative = given.name if given.is_absolute() else given
    places = [given] if given.is_absolute() else []
    places += [Path(start) / relative for start in (*filter(None, prefixes), str(folder), ".")]
    return next((place.resolve() for place in places if place.is_file()), None)


def open_unlocked(path: Path, **options: int) -> h5py.File:
    try:
        return h5py.File(path, locking=False, **options)
    except OSError as error:
        if "locking flag" not in str(error) and "locking' flag" not in str(error):
            raise
        return h5py.File(path, **options)  # this process has it open with a lock


# JOINED readers.storage.older_formats
# Formats that came before HDF5, copied into it in memory so that one reader serves all.

_MOST_IN_MEMORY = 2 * 2**30  # bytes


def matlab_as_hdf5(path: Path) -> h5py.File:
    """A v5 file as v7.3 would hold it: with its axes reversed, and a group for each struct."""
    import scipy.io  # slow to import

    with _copying(path, "a MATLAB v5 file", "save it with -v7.3") as file:
        _store(file, scipy.io.loadmat(path, simplify_cells=True))
    return file


def netcdf_as_hdf5(path: Path) -> h5py.File:
    """A classic file as netCDF-4 would hold it."""
    import scipy.io

    with (
        _copying(path, "classic netCDF", "convert it with `nccopy -k nc4`") as file,
        scipy.io.netcdf_file(path, mmap=False) as classic,
    ):
        file.attrs.update(classic._attributes)
        for name, variable in classic.variables.items():
            file[name] = variable.data.astype(variable.data.dtype.newbyteorder("="))
            file[name].attrs.update(variable._attributes)
            for dimension, label in zip(file[name].dims, variable.dimensions, strict=True):
                dimension.label = label
    return file


@contextlib.contextmanager
def _copying(path: Path, kind: str, remedy: str) -> Iterator[h5py.File]:
    if path.stat().st_size > _MOST_IN_MEMORY:
        raise SarfocusError(f"{path} is {kind} of over 2 GiB; {remedy}")
    try:
        with warnings.catch_warnings(action="ignore"):
            yield h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False)
    except MemoryError:
        raise
    except Exception as error:  # SciPy's readers raise many kinds
        raise SarfocusError(f"{path} is truncated or damaged ({error}); copy it again") from error


def _store(group: h5py.Group, variables: dict[str, Any]) -> None:
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = {key: [each.get(key) for each in value] for key in value[0]}  # a struct array
        if isinstance(value, dict):
            _store(group.create_group(name), value)
        elif isinstance(value, str):
            group.attrs[name] = value.encode(errors="replace").replace(b"\0", b"")
        elif not isinstance(value, list) or all(isinstance(each, int | float) for each in value):
            numbers = np.atleast_1d(value)
            if numbers.dtype.kind in "fiuc" and numbers.size:
                group[name] = numbers.T


# JOINED readers.storage.hdf5

MOST_PULSES = 5_000_000
MOST_SAMPLES = 262_144

_CHUNK_CACHE = {"rdcc_nbytes": 128 * 2**20, "rdcc_nslots": 10_007}
_PLACEHOLDER = "This is a netCDF dimension but not a netCDF variable"


def open_hdf5(path: Source) -> h5py.File:
    """For reading, and without a lock, which another reader or the file system may refuse."""
    if isinstance(path, InMemory):
        from sarfocus.io.datasets import DatasetFile  # xarray is slow to import

        return DatasetFile(path)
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


def holds(path: Source, *names: str) -> bool:
    if isinstance(path, InMemory):
        return all(name in path.dataset or name in path.dataset.dims for name in names)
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


# JOINED readers.storage.encoding
# How stored numbers become values, by the CF conventions and netCDF's own.

_PART_NAMES = (("r", "i"), ("real", "imag"), ("re", "im"))


@dataclass(frozen=True)
class Encoding:
    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[complex, ...] = ()
    valid: tuple[float, float] | None = None  # of the stored numbers
    unsigned: bool = False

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
        fills = [fill for fill in fills if fill == fill]
        return cls(one("scale_factor", 1), one("add_offset", 0), tuple(fills), valid, unsigned)

    def decode(self, stored: Samples, kind: type[np.floating[Any]]) -> Samples:
        """Real values, with NaN where they are missing."""
        if self.unsigned:
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        with np.errstate(over="ignore", invalid="ignore"):
            packed = (self.scale, self.offset) != (1, 0)
            values = np.array(
                stored * np.float64(self.scale) + self.offset if packed else stored, kind
            )
            for fill in self.fills:  # a fill that was declared in double must match in single too
                as_stored = stored.dtype.type(fill.real) if stored.dtype.kind == "f" else fill.real
                values[stored == as_stored] = np.nan
        if self.valid:
            values[(stored < self.valid[0]) | (stored > self.valid[1])] = np.nan
        return values


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and imaginary fields of a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    pairs = (pair for pair in _PART_NAMES if set(pair) == set(names))
    return next(((names[real], names[imag]) for real, imag in pairs), None)
