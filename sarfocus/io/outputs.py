"""The one rule for what a job may replace. `writers/kinds.py` says how each output is known."""

import os
import stat
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from sarfocus.errors import SarfocusError
from sarfocus.io.files import atomic_write
from sarfocus.version import __version__
from sarfocus.wording import count_of

MAKER = f"sarfocus {__version__}"
"""What a figure records as the program that made it."""


class Kind(NamedTuple):
    """One kind of output, and the test that knows it by its contents."""

    name: str  # as it stands in a sentence
    test: Callable[[Path], bool]

    def matches(self, path: Path) -> bool:
        """Return whether sarfocus wrote this file, as an output of this kind."""
        try:
            return path.is_file() and self.test(path)
        except Exception:  # each library fails in its own way on a file of another format
            return False

    def may_replace(self, path: Path) -> bool:
        """Return whether writing here would lose nothing of the user's.

        A link whose target is away is the user's. A folder is left for `atomic_write` to refuse.
        """
        if self.matches(path):
            return True
        try:
            status = path.stat()  # only now, since another run of a batch may have just removed it
        except OSError:
            return not os.path.islink(path)  # noqa: PTH114, which raises for a name too long
        return status.st_size == 0 or not stat.S_ISREG(status.st_mode)


def check_outputs(
    outputs: Mapping[Path, Kind], inputs: Iterable[Path | None], overwrite: bool
) -> None:
    """Refuse a job that would lose a file. Call it before any work, with all that it will write.

    An input is never replaced. Unless `overwrite`, nor is anything but an output of the same kind.
    """
    check_distinct(outputs, inputs)
    kept = [] if overwrite else [p for p, kind in outputs.items() if not kind.may_replace(p)]
    if kept:
        others = f" (and likewise {count_of(len(kept) - 1, 'other file')})" if kept[1:] else ""
        raise SarfocusError(
            f"{kept[0]} would be replaced, but is not {outputs[kept[0]].name} as sarfocus wrote "
            f"it{others}; move it, write elsewhere, or give --overwrite"
        )


def check_distinct(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is an input under any name. `inputs` is read only if one exists."""
    existing = {identity: path for path in outputs if (identity := _identity(path))}
    for source in filter(None, inputs if existing else ()):
        if output := existing.get(_identity(source)):
            raise SarfocusError(
                f"{output} is an input and would be overwritten; choose another name"
            )


def _identity(path: Path) -> tuple[int, ...]:
    """Return what all the names of one file share, or nothing if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_dev, status.st_ino


def keep_copy(path: Path) -> Path:
    """Copy a small file that may hold someone's edits to a free name, and return that name."""
    kept = free_name(path, "earlier")
    with atomic_write(kept) as draft:
        draft.path.write_bytes(path.read_bytes())
    return kept


def free_name(path: Path, word: str) -> Path:
    """Return the first of NAME.word.csv, NAME.word1.csv and so on that is not taken."""
    number = 0
    while os.path.lexists(name := path.with_stem(f"{path.stem}.{word}{number or ''}")):
        number += 1
    return name
