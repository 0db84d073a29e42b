"""One use of a command, and how a public function's arguments become one."""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
import os
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sarfocus.errors import SarfocusError, explaining_numba, warn
from sarfocus.settings import Settings
from sarfocus.settings.reader import Reader
from sarfocus.settings.uses import READS, USES, InputKind, describe, idle_settings
from sarfocus.settings.validation import plain_key
from sarfocus.sources import InMemory, Source, is_flight, was_dataset

if TYPE_CHECKING:
    import xarray as xr

    from sarfocus.io.outputs import Kind
    from sarfocus.numerics.workers import Progress, Workers
    from sarfocus.settings.uses import GuideKind

    Input = str | os.PathLike[str] | xr.Dataset
    Inputs = Input | Sequence[Input]  # several are the channels of one line
    Config = Input | Mapping[str, Any] | None

FilePath = str | os.PathLike[str]
Limits = tuple[float, float] | None
Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS_IN_PYTHON = (
    "In Python, a flag is a keyword: --bed-range is bed_range=, --layer is layers=[...], and "
    'reader.echo is reader={"echo": ...}'
)
_SHARED_PARAMETERS = """\
config : path, dict or xarray.Dataset, optional
    A settings file in YAML or its keys, or a product whose settings are to be used again.
**settings
    Those listed below, which override `config`. One that is not used gives a warning.
"""


def silent(done: int, total: int) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Call:
    """What a command is to work on, and how."""

    sources: tuple[Source, ...]  # several are the channels of one line
    settings: Settings
    config: Source | None = None  # where the settings came from
    progress: Progress = silent
    cluster: Workers | None = None  # shares the focusing of one line; otherwise threads do
    found_beside: tuple[GuideKind, ...] = ()  # the guides that lay beside the input, unasked for

    @property
    def source(self) -> Source:
        """The one input of a command that takes an image."""
        self.require_one_image()
        return self.sources[0]

    def require_one_image(self) -> None:
        if len(self.sources) > 1:
            raise SarfocusError(
                "several inputs must be channels of one line; give one image at a time"
            )

    def will_write(self, outputs: Mapping[Any, Kind], *also_read: Path | None) -> None:
        """Refuse the call if it would lose a file. An output of None is not wanted."""
        from sarfocus.io.fingerprints import files_behind, inputs_of
        from sarfocus.io.outputs import check_outputs

        config = files_behind(self.config) if self.config else []
        inputs = itertools.chain(also_read, config, inputs_of(self.sources, self.settings))
        wanted = {Path(path): kind for path, kind in outputs.items() if path is not None}
        check_outputs(wanted, inputs, self.settings.overwrite)

    def for_part(self, start: float, end: float) -> Call:
        """Return the call for a step that takes the whole from `start` to `end` percent."""

        def progress(done: int, total: int) -> None:
            self.progress(round(10 * (start + (end - start) * done / total)), 1000)

        return replace(self, progress=progress)

    def guided(self, *kinds: GuideKind) -> Call:
        """Return the call with the guides that the viewer has saved beside its input.

        A guide that the settings name comes first, and `no_guide` leaves them all out.
        """
        from sarfocus.io.guide_files import guide_beside

        image, settings = self.sources[0], self.settings
        if settings.no_guide or isinstance(image, InMemory):
            return self
        found = []
        for kind in kinds:
            beside, given = guide_beside(image, kind), getattr(settings, kind)
            if not beside.is_file():
                continue
            if given is None:
                settings = settings.updated({kind: beside})
                found.append(kind)
            elif not (isinstance(given, Path) and given.exists() and given.samefile(beside)):
                warn(
                    f"{beside.name} lies beside {image.name}, but {given.name} was given and is "
                    "used"
                )
        return replace(self, settings=settings, found_beside=tuple(found))


@contextlib.contextmanager
def calling(
    job: str, source: Inputs, config: Config, keywords: Mapping[str, Any]
) -> Iterator[Call]:
    """Yield the call that a public function's arguments stand for.

    A config may serve several jobs, so only a keyword that is not used gets a warning.
    """
    with explaining_errors():
        settings, config_source = _settings(config, keywords)
        if isinstance(source, Sequence) and not isinstance(source, str | bytes):
            sources = tuple(as_source(each, f"source[{n}]") for n, each in enumerate(source))
        else:
            sources = (as_source(source),)
        if not sources:
            raise SarfocusError("source is an empty list; give a file or a Dataset")
        if given := [name for name in map(plain_key, keywords) if name != "version"]:
            kind = _kind_of(job, sources, settings) if len(READS[job]) > 1 else None
            for reason, names in idle_settings(job, kind, settings, given).items():
                effect = "it has" if len(names) == 1 else "they have"
                warn(f"{job} does not use {', '.join(names)}{reason}, so {effect} no effect")
        yield Call(sources, settings, config_source)


@contextlib.contextmanager
def explaining_errors() -> Iterator[None]:
    """Add what a Python caller needs to errors, whose messages are written for the command line."""
    try:
        with explaining_numba():
            yield
    except SarfocusError as error:
        if "--" in str(error) or "reader." in str(error):
            error.add_note(_FLAGS_IN_PYTHON)
        raise


def as_source(value: object, argument: str = "source") -> Source:
    """Return the file or the Dataset that an argument gives."""
    import numpy as np
    import xarray as xr

    if isinstance(value, xr.Dataset):
        return InMemory(value, argument)
    if isinstance(value, xr.DataArray | np.ndarray):
        raise SarfocusError("an array has no times or positions; give a Dataset that has them")
    if not isinstance(value, str | os.PathLike):
        raise SarfocusError(f"{argument} has type {type(value).__name__}; give a file or a Dataset")
    return Path(value)


def as_dataset(output: FilePath | None, write: Callable[[Path], object]) -> xr.Dataset:
    """Return what `write` makes: opened lazily from `output`, or with none, held in memory."""
    import tempfile

    import xarray as xr

    if output is not None:
        write(Path(output))
        return xr.open_dataset(output, engine="h5netcdf")
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder) / "result.nc")
        return xr.load_dataset(Path(folder) / "result.nc", engine="h5netcdf")


def with_settings(**own_defaults: str) -> Callable[[Function], Function]:
    """Add the settings that a public function reads to its signature and its docstring.

    `own_defaults` says, in words, where the function departs from a setting's usual default.
    """

    def decorate(function: Function) -> Function:
        names, signature = USES[function.__name__], inspect.signature(function)
        # The docstring gives each type more plainly than its annotation does.
        *declared, rest = (p.replace(annotation=p.empty) for p in signature.parameters.values())
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=... if name in own_defaults else _default(name),
            )
            for name in names
        ]
        shown = signature.replace(parameters=[*declared, *added, rest])
        function.__signature__ = shown  # type: ignore[attr-defined]
        entries = "".join(_docstring_entry(name, own_defaults.get(name)) for name in names)
        text = inspect.cleandoc(function.__doc__ or "")
        text = text.replace("\nReturns\n-", f"{_SHARED_PARAMETERS}\nReturns\n-")
        function.__doc__ = text + f"\n\nOther Parameters\n----------------\n{entries}"
        return function

    return decorate


def _kind_of(job: str, sources: Sequence[Source], settings: Settings) -> InputKind:
    from sarfocus.io.product_file import holds_product
    from sarfocus.io.swath_file import holds_swath
    from sarfocus.preprocessing.records import holds_echogram

    if holds_swath(sources[0]):
        return "a swath"
    if holds_product(sources[0]) or (job == "export" and is_flight(sources[0])):
        return "a product"
    return "an echogram" if holds_echogram(sources, settings) else "a line of pulses"


def _settings(config: Config, keywords: Mapping[str, Any]) -> tuple[Settings, Source | None]:
    """Return the keywords laid over the config, and the file or Dataset that the config is."""
    import xarray as xr

    from sarfocus.io.settings_file import read_config

    settings, source, layers = Settings(), None, [keywords]
    if isinstance(config, Mapping) and not isinstance(config, xr.Dataset):
        layers.insert(0, config)
    elif config is not None:
        source = as_source(config, "config")
        settings = read_config(source)
    for layer in layers:
        settings = settings.updated({key: _setting(key, value) for key, value in layer.items()})
    for name, path in settings.files.items():
        if was_dataset(path):
            raise SarfocusError(f"config was made with a Dataset as {name}; give {name} again")
    return settings, source


def _setting(key: str, value: Any) -> Any:
    """Return a keyword's value as `Settings` takes it, if it came from pandas or xarray."""
    import pandas as pd
    import xarray as xr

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
    return InMemory(value, name)


def _default(name: str) -> Any:
    return {} if name == "reader" else Settings.model_fields[name].default


@functools.cache
def _docstring_entry(name: str, own_default: str | None) -> str:
    """Return a setting as a NumPy-style docstring lists it."""
    _, words, form, unit, default, accepted = describe(name)
    kind = re.sub(r"Literal\[(.*?)]", r"{\1}", accepted.removesuffix(" | None"))
    kind = (
        kind.replace("FilePath", "path")
        .replace("Dataset | DataArray | DataFrame", "Dataset")
        .replace("Mapping[str, Any]", "dict")
    )
    if ":" in form:
        one = f"({form.lower().replace(':', ', ')})"
        kind = f"list of {one}" if accepted.count("Sequence") > 1 else one
    words, _, stated = words.partition(" Default: ")
    if name == "reader":
        words += f" Its keys are {', '.join(Reader.model_fields)}."
    if unit:
        words += f" In {unit}."
    if said := own_default or stated:
        words += f" Default: {said.removesuffix('.')}."
    kind += ", optional" if said or default in (None, [], {}) else f", default {_default(name)!r}"
    body = textwrap.fill(words, 88, initial_indent=" " * 4, subsequent_indent=" " * 4)
    return f"{name} : {kind.replace(' | ', ' or ')}\n{body}\n"
