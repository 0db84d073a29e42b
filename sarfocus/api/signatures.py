"""Show a function's settings in help() and in a notebook's completions."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from sarfocus.settings import Settings
from sarfocus.settings.reader import Reader
from sarfocus.settings.uses import USES, describe

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = """\
config : path, dict or xarray.Dataset, optional
    A settings file in YAML or its keys, or a product whose settings are to be used again.
**settings
    Those listed below, which override `config`. One that is not used gives a warning.
"""


def with_settings(**own_defaults: str) -> Callable[[Function], Function]:
    """Add the settings that a function uses to its signature and its docstring.

    `own_defaults` says, in words, where the function departs from a setting's usual default.
    """

    def decorate(function: Function) -> Function:
        names, signature = USES[function.__name__], inspect.signature(function)
        *declared, rest = (_unannotated(each) for each in signature.parameters.values())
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
        entries = "".join(_entry(name, own_defaults.get(name)) for name in names)
        text = inspect.cleandoc(function.__doc__ or "")
        text = text.replace("\nReturns\n-", f"{_SHARED}\nReturns\n-")
        function.__doc__ = text + f"\n\nOther Parameters\n----------------\n{entries}"
        return function

    return decorate


def _unannotated(parameter: inspect.Parameter) -> inspect.Parameter:
    """Aliases would be spelt out at length, and the docstring gives each type more plainly."""
    return parameter.replace(annotation=inspect.Parameter.empty)


def _default(name: str) -> Any:
    return {} if name == "reader" else Settings.model_fields[name].default


def _entry(name: str, own_default: str | None) -> str:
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
