"""Which files a job reads, and the fingerprint that a product keeps of them.

A batch compares fingerprints to tell whether a product is up to date. This module imports nothing
slow, so that a command can start on a checksum while the numerical libraries load.
"""

import functools
import hashlib
import json
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings
from sarfocus.settings.uses import GUIDES, PICKING
from sarfocus.sources import InMemory, Source, check_is_file, flight_files, is_flight
from sarfocus.version import __version__
from sarfocus.wording import storable

_NOT_OF_IMAGE = (*PICKING, *GUIDES, "no_guide", "threads")


class Fingerprint:
    """The checksums of all that a job reads. Take it before reading any of that.

    Large files are summed in the background while the job works, so `check_unchanged` must pass
    before the result is kept. A guide is summed at once, and may be saved again meanwhile: the next
    batch then finds that it has changed.
    """

    def __init__(self, sources: Sequence[Source], settings: Settings) -> None:
        from sarfocus.io.hdf5 import linked_files

        self._stamps: dict[Path, tuple[int, ...]] = {}
        self.source, self._settings = sources[0], settings
        self._own, *others = map(self._watch, sources)
        linked = [path for source in sources for path in linked_files(source)]
        others += map(self._watch, linked)
        self._others = list(zip([*sources[1:], *linked], others, strict=True))
        self._named = {
            name: [self._watch(each, name in GUIDES) for each in _with_sidecars(source)]
            for name, source in settings.sources.items()
            if isinstance(source, InMemory)
            or source.is_file()  # or its reader, if any, will refuse
        }

    def _watch(self, source: Source, may_change: bool = False) -> Callable[[], str]:
        """Return a function that gives a source's checksum, and note what its file is like now."""
        if isinstance(source, InMemory):  # this reads all of it, so let any refusal come first
            return functools.cache(lambda: checksum(source).result())
        pending = checksum(source)
        if not may_change:
            self._stamps[source] = _stamp(source)
        if may_change:
            pending.result()
        return pending.result

    def check_unchanged(self) -> None:
        """Refuse a result whose inputs were edited or replaced while it was being made."""
        for path, stamp in self._stamps.items():
            if not path.exists() or _stamp(path) != stamp:
                raise SarfocusError(f"{path} changed while it was in use; run again")

    def checksum_of(self, setting: str) -> str | None:
        """Return the checksum of the file that a setting names, if it names one."""
        return self._named[setting][0]() if setting in self._named else None

    @property
    def inputs(self) -> dict[str, Any]:
        """The attributes by which a product names its input and its firn's files."""
        source = self.source
        attributes = {
            "input_file": storable(source.name),
            "input_size": self._stamps[source][1]
            if isinstance(source, Path)
            else source.dataset.nbytes,
            "input_sha256": self._own(),
        }
        for name, named in self._settings.sources.items():
            if name.startswith("firn"):
                attributes[f"{name}_file"] = storable(named.name)
                attributes[f"{name}_sha256"] = self.checksum_of(name)
        return attributes

    @property
    def recipes(self) -> dict[str, str]:
        """The attributes by which a batch knows that a product is up to date.

        `recipe` covers all that decides the image: its inputs, its settings and the release.
        `picking_recipe` covers what else decides the bed in that image. `linked_sha256` lists the
        other channels and the targets of links, as sha256sum would.
        """
        values = self._settings.plain()
        values |= {name: [each() for each in sums] for name, sums in self._named.items()}
        linked = "\n".join(f"{each()}  {source.name}" for source, each in self._others)
        of_image = {name: value for name, value in values.items() if name not in _NOT_OF_IMAGE}
        of_bed = [] if self._settings.no_bed else [values[name] for name in (*PICKING, "bed_guide")]
        recipes = {
            "recipe": _digest([__version__, self._own(), linked, of_image]),
            "picking_recipe": _digest(of_bed),
        }
        return recipes | ({"linked_sha256": storable(linked)} if linked else {})


def checksum(source: Source) -> Future[str]:
    """Start on a SHA-256 in the background, unless the file is unchanged since the last one.

    A flight is too large to read for this. Its files' names, sizes and dates stand for them.
    """
    done: Future[str] = Future()
    if isinstance(source, InMemory):
        from sarfocus.io.datasets import dataset_checksum

        done.set_result(dataset_checksum(source))
        return done
    if is_flight(source):
        done.set_result(_digest([[each.name, *_stamp(each)[1:]] for each in flight_files(source)]))
        return done
    check_is_file(source)
    return _start(source.resolve(), (*_stamp(source), source.stat().st_ctime_ns))


def inputs_of(sources: Iterable[Source], settings: Settings) -> Iterator[Path]:
    """Yield the files that a job may read: its sources, their links and guides, and its tables."""
    from sarfocus.io.guide_files import guide_beside
    from sarfocus.io.hdf5 import linked_files

    for source in sources:
        yield from files_behind(source)
        if isinstance(source, Path) and source.is_file():
            yield from linked_files(source)
            yield from (guide_beside(source, kind) for kind in GUIDES)
    for named in settings.sources.values():
        yield from (path for each in _with_sidecars(named) for path in files_behind(each))


def files_behind(source: Source) -> list[Path]:
    """Return a source's own file, or those that a Dataset was opened from.

    A Dataset's product is left out, so that one can be opened, changed and written back.
    """
    from sarfocus.io.product_file import holds_product

    if isinstance(source, Path):
        return flight_files(source) if is_flight(source) else [source]
    encodings = [source.dataset.encoding, *(v.encoding for v in source.dataset.variables.values())]
    paths = {Path(str(each["source"])) for each in encodings if "source" in each}
    return [path for path in paths if path.is_file() and not holds_product(path)]


def _with_sidecars(source: Source) -> list[Source]:
    from sarfocus.io.maps import sidecars

    return [source, *sidecars(source)] if isinstance(source, Path) else [source]


def size_of(path: Path) -> int:
    """Return the bytes in a file or a flight, or 0 if there is none."""
    return _stamp(path)[1] if path.exists() else 0


def _stamp(path: Path) -> tuple[int, ...]:
    """Return what changes with a file or a flight. The second of these is its size in bytes."""
    if is_flight(path):
        return tuple(map(sum, zip((0, 0, 0), *map(_stamp, flight_files(path)), strict=True)))
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _digest(values: list[Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


@functools.lru_cache(maxsize=1024)  # the variants of a line share one input
def _start(path: Path, _stamp: tuple[int, ...]) -> Future[str]:
    result: Future[str] = Future()

    def compute() -> None:
        try:
            with path.open("rb") as file:
                result.set_result(hashlib.file_digest(file, "sha256").hexdigest())
        except OSError as error:
            _start.cache_clear()  # the next try may succeed
            result.set_exception(error)

    # An executor's thread would hold up the program's exit after a refusal.
    threading.Thread(target=compute, daemon=True).start()
    return result
