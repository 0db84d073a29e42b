"""Data that an HDF5 file keeps in other files: external links, virtual datasets and raw storage."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import h5py

from sarfocus.errors import SarfocusError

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


def linked_files(path: Path) -> list[Path]:
    """The other files that a file's data come from, and theirs in turn."""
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
