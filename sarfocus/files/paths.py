"""Checks on the names of inputs and outputs."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from sarfocus.errors import SarfocusError

COPY_PREFIX = "sarfocus_dataset_"
"""Begins the name of a Dataset's temporary copy."""


def is_lost_copy(path: Path) -> bool:
    return path.name.startswith(COPY_PREFIX) and not path.exists()


def check_is_file(path: Path) -> None:
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise SarfocusError(f"{path} {problem}; check the path")


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put a file's name in front of any complaint about its contents."""
    try:
        yield
    except SarfocusError as error:
        if path.name in str(error):
            raise
        raise SarfocusError(f"{path}: {error}") from error.__cause__
