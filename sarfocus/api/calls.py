"""From a public function's arguments to the files and settings that a workflow takes."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sarfocus.errors import SarfocusError, explaining_numba, warn
from sarfocus.io.datasets import as_file
from sarfocus.io.files import COPY_PREFIX, is_lost_copy
from sarfocus.io.outputs import Kind, check_outputs
from sarfocus.io.product_file import holds_product
from sarfocus.io.settings_file import read_config
from sarfocus.io.swath_file import holds_swath
from sarfocus.settings import Settings
from sarfocus.settings.uses import BEAR_ON, USES, describe, left_idle
from sarfocus.settings.validation import plain_key
from sarfocus.workflows.outputs import inputs_of

FilePath = str | os.PathLike[str]
Input = FilePath | xr.Dataset
Source = Input | Sequence[Input]  # several are the channels of one line
Config = Input | Mapping[str, Any] | None
Limits = tuple[float, float] | None


@dataclass(frozen=True)
class Call:
    job: str  # its name in `USES`
    paths: list[Path]
    settings: Settings
    given: list[str]  # the settings that were keywords
    others: list[Path]  # its config, and the files that its Datasets were opened from

    @property
    def path(self) -> Path:
        if len(self.paths) > 1:
            raise SarfocusError(f"{self.job} takes one image at a time; call it for each")
        return self.paths[0]

    def will_write(self, output: FilePath | None, kind: Kind, *inputs: Path | None) -> None:
        """Refuse the call if it would lose a file. `inputs` are any that are not settings."""
        if output is not None:
            read = itertools.chain(inputs, self.others, inputs_of(self.paths, self.settings))
            check_outputs({Path(output): kind}, read, self.settings.overwrite)

    def found(self, kind: str) -> None:
        """Warn of the settings that the job uses, but not on this kind of input."""
        idle = [name for name in self.given if name in USES[self.job] and name not in BEAR_ON[kind]]
        _warn_unused(self.job, idle, f" on {'an' if kind == 'echogram' else 'a'} {kind}")


@contextlib.contextmanager
def calling(
    job: str, source: Source, config: Config, keywords: Mapping[str, Any]
) -> Iterator[Call]:
    """A config may serve several jobs, so only a keyword that is not used gets a warning."""
    with in_python_s_terms(), contextlib.ExitStack() as cleanup, explaining_numba():
        settings = _settings(config, keywords, cleanup)
        given = [name for name in map(plain_key, keywords) if name != "version"]
        _warn_unused(job, [name for name in given if name not in USES[job]])
        for condition, idle in left_idle(settings).items():
            _warn_unused(job, [n for n in given if n in idle and n in USES[job]], f" {condition}")
            given = [name for name in given if name not in idle]
        if isinstance(source, Sequence) and not isinstance(source, str | bytes):
            paths = [stored(each, f"source[{n}]", cleanup) for n, each in enumerate(source)]
        else:
            paths = [stored(source, "source", cleanup)]
        if not paths:
            raise SarfocusError("source is an empty list; give a file or a Dataset")
        others = [Path(config)] if isinstance(config, str | os.PathLike) else []
        call = Call(job, paths, settings, given, [*others, *_origins([source, config, keywords])])
        if holds_swath(paths[0]) or holds_product(paths[0]):
            call.found("swath" if holds_swath(paths[0]) else "product")
        yield call


def stored(value: object, argument: str, cleanup: contextlib.ExitStack) -> Path:
    """The path of a file, or of a Dataset's temporary copy."""
    if isinstance(value, xr.Dataset):
        check_dimensions(value)
        if argument == "source":
            _check_has_image(value)
            return cleanup.enter_context(as_file(value))
        stem = COPY_PREFIX + argument.replace("[", "_").removesuffix("]")
        is_table = argument in Settings.model_fields and len(value.sizes) == 1
        alias = f"the Dataset given as {argument}"
        return cleanup.enter_context(as_file(value, stem, alias, is_table))
    if isinstance(value, xr.DataArray | np.ndarray):
        raise SarfocusError("an array has no times or positions; give a Dataset that has them")
    if not isinstance(value, str | os.PathLike):
        raise SarfocusError(f"{argument} has type {type(value).__name__}; give a file or a Dataset")
    return Path(value)


def _origins(value: object) -> set[Path]:
    """Return the files that the Datasets among some arguments were opened from.

    A product is left out, so that it can be opened, changed and written back.
    """
    if isinstance(value, xr.DataArray):
        value = value.to_dataset(name="_")
    if not isinstance(value, xr.Dataset):
        parts = list(value.values()) if isinstance(value, Mapping) else value
        return set().union(*map(_origins, parts)) if isinstance(parts, list | tuple) else set()
    encodings = [value.encoding, *(each.encoding for each in value.variables.values())]
    paths = {Path(str(each["source"])) for each in encodings if "source" in each}
    return {path for path in paths if path.is_file() and not holds_product(path)}


def _check_has_image(dataset: xr.Dataset) -> None:
    is_product = "settings" in dataset.attrs and "angle" not in dataset.variables
    if is_product and "bed_depth" in dataset and "power_db" not in dataset:
        raise SarfocusError("the Dataset is part of a product, and has no power_db; give it whole")


def check_dimensions(dataset: xr.Dataset) -> None:
    """Selecting one column, row or horizon of a product drops a dimension that it needs."""
    needed = {"power_db": ("distance", "depth"), "horizon_depth": ("horizon", "distance")}
    for name, dimensions in needed.items() if "settings" in dataset.attrs else ():
        for lost in (each for each in dimensions if name in dataset and each not in dataset.dims):
            raise SarfocusError(f"the Dataset's {name} has no {lost}; select a range or a list")


def silent(done: int, total: int) -> None:
    """Library calls show no progress."""


@contextlib.contextmanager
def in_python_s_terms() -> Iterator[None]:
    """Messages are written for the command line, so say which keywords their flags are."""
    try:
        yield
    except SarfocusError as error:
        flags = dict.fromkeys(re.findall(r"--([a-z][a-z-]+)", str(error)))
        names = {flag: next(filter(_is_keyword, _spellings(flag)), None) for flag in flags}
        hints = [f"--{flag} is {name}=" for flag, name in names.items() if name]
        hints += [
            f'reader.{key} is reader={{"{key}": ...}}'
            for key in dict.fromkeys(re.findall(r"\breader\.([a-z_]+)", str(error)))
        ]
        if hints:
            error.add_note(f"In Python, {', and '.join(hints)}")
        raise


def _spellings(flag: str) -> tuple[str, str]:
    return plain_key(flag), plain_key(flag) + "s"


def _is_keyword(name: str) -> bool:
    return name in (*Settings.model_fields, "config", "format", "header", "bed_depth")


def _settings(
    config: Config, keywords: Mapping[str, Any], cleanup: contextlib.ExitStack
) -> Settings:
    settings, layers = Settings(), [keywords]
    if isinstance(config, Mapping) and not isinstance(config, xr.Dataset):
        layers.insert(0, config)
    elif config is not None:
        settings = read_config(stored(config, "config", cleanup))
    for layer in layers:
        settings = settings.updated({k: _plain(k, value, cleanup) for k, value in layer.items()})
    for name in (name for name, path in settings.files.items() if is_lost_copy(path)):
        raise SarfocusError(f"config was made with a Dataset as {name}; give {name} again")
    return settings


def _plain(key: str, value: Any, cleanup: contextlib.ExitStack) -> Any:
    name = plain_key(key)
    if isinstance(value, pd.Series):
        value = value.to_xarray()
    if isinstance(value, pd.DataFrame):
        table = value.reset_index(drop=value.index.name is None)
        value = xr.Dataset({str(column): ("row", table[column].values) for column in table})
    if not isinstance(value, xr.Dataset | xr.DataArray) or name not in Settings.model_fields:
        return value
    if isinstance(value, xr.DataArray):
        if value.ndim == 0:
            return value.item()
        if "Dataset" not in describe(name).accepted:
            return value.values
        value = value.to_dataset(name=value.name or name)
    return stored(value, name, cleanup)


def _warn_unused(job: str, names: list[str], where: str = "") -> None:
    if names:
        effect = "it has" if len(names) == 1 else "they have"
        warn(f"{job} does not use {', '.join(names)}{where}, so {effect} no effect")
