"""An input is a file, the folder of a raw flight, or an xarray Dataset that a caller holds."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from sarfocus.errors import SarfocusError

if TYPE_CHECKING:
    import xarray as xr

DATASET_PREFIX = "sarfocus_dataset_"
"""Begins what a product's settings record in place of a path, where a Dataset was given."""

_OF_FLIGHT = re.compile(r"(_rx\w+\.mat|\.asc|_bot\.csv)$", re.IGNORECASE)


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


def is_flight(source: Source) -> TypeGuard[Path]:
    return isinstance(source, Path) and source.is_dir()


def flight_files(folder: Path) -> list[Path]:
    """Return the blocks and the tables in a flight's folder, and in the folders just inside it."""
    paths = sorted([*folder.glob("[!.]*"), *folder.glob("[!.]*/[!.]*")])
    return [path for path in paths if _OF_FLIGHT.search(path.name)]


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
        raise type(error)(f"{path}: {error}") from error.__cause__
