"""An input is a file, or an xarray Dataset that a Python caller holds."""

from pathlib import Path
from typing import TYPE_CHECKING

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

    def __str__(self) -> str:
        return self.name


Source = Path | InMemory
