"""An input is a file, or an xarray Dataset that a Python caller holds."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sarfocus.errors import SarfocusError

if TYPE_CHECKING:
    import xarray as xr

DATASET_PREFIX = "sarfocus_dataset_"
"""Begins what a product's settings record in place of a path, where a Dataset was given."""


class InMemory:
    """A Dataset that stands where a file would, under the name that messages give it."""

    stem = "dataset"

    def __init__(self, dataset: "xr.Dataset", argument: str = "source") -> None:
        self.dataset, self.argument = dataset, argument
        self.name = "the Dataset" if argument == "source" else f"the Dataset given as {argument}"

    def __repr__(self) -> str:
        return self.name


Source = Path | InMemory


def was_dataset(path: Path) -> bool:
    """Return whether a path in a product's settings only marks where a Dataset was given."""
    return path.name.startswith(DATASET_PREFIX) and not path.exists()


def check_is_file(path: Source) -> None:
    if isinstance(path, Path) and not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise SarfocusError(f"{path} {problem}; check the path")


@contextlib.contextmanager
def naming(path: Source) -> Iterator[None]:
    """Put a file's name in front of any complaint about its contents."""
    try:
        yield
    except SarfocusError as error:
        if path.name in str(error):
            raise
        raise SarfocusError(f"{path}: {error}") from error.__cause__
