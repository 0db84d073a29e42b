"""The source of sarfocus/commands/keywords.py, which gives type checkers the settings."""

import textwrap

import sarfocus
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES, describe, subject_of

_HEAD = '''"""Each function's settings as types. scripts/manual writes this file.

A private class holds settings that the same functions use, and is named after the first of them.
"""
# fmt: off

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from pandas import DataFrame
from xarray import DataArray, Dataset

from sarfocus.commands.calls import FilePath

'''


def keywords_module() -> str:
    functions = [name for name in USES if name in sarfocus.__all__]
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in Settings.model_fields:
        if users := [function for function in functions if name in USES[function]]:
            groups.setdefault((subject_of(name), *users), []).append(name)
    classes = [
        f"class _{_title(names[0])}(TypedDict, total=False):\n" + "".join(map(_field, names))
        for names in groups.values()
    ]
    for function in functions:
        bases = [f"_{_title(names[0])}" for users, names in groups.items() if function in users]
        line = f"class {_title(function)}Settings({', '.join(bases)}):"
        classes.append(f'{_folded(line, "")}\n    """The keywords of `{function}`."""\n')
    return _HEAD + "\n" + "\n".join(classes)


def _field(name: str) -> str:
    setting = describe(name)
    words = f'"""{setting.description}{setting.unit and f" In {setting.unit}."}"""'
    return f"    {name}: {setting.accepted}\n{_folded(words, ' ' * 4)}\n"


def _folded(line: str, indent: str) -> str:
    return textwrap.fill(line, 100, initial_indent=indent, subsequent_indent=" " * 4)


def _title(name: str) -> str:
    return name.title().replace("_", "")
