"""The YAML of `calibrate` and `fit`. People edit it, so it ends with a checksum of itself."""

import hashlib
import re
from pathlib import Path

import yaml

from sarfocus.errors import warn
from sarfocus.files.atomic import write_text
from sarfocus.files.outputs import Kind, keep_copy
from sarfocus.files.yaml_file import dump_yaml

_SEAL = "# Written by sarfocus {}, which replaces this file only while it is unedited: {}\n"
_MOST_BYTES = 2**24

# What each command writes, apart from the checksum, which release 0.9.0 lacks.
_MORE = r"(?:[- ] .*\n)*"  # the further lines of a value
_GIVEN = rf"version: 1\n(?:\w+:.*\n{_MORE})*"
_FINDING = r"(reverse_samples|conjugate|\w+_delay|channel_errors|channels)"
_UNSEALED = {
    "calibrate": rf"{_GIVEN}(?:# {_FINDING}: .+\n(?:\1:.*\n{_MORE})?)+",
    "fit": rf"# (?:Ice index|Firn thickness) \S+ ± .+ \(95%\)\n{_GIVEN}",
}


def write_settings(path: Path, text: str, command: str) -> None:
    """Write what a command has found. A file with no checksum may have been edited, and is kept."""
    if settings_from(command).matches(path) and _is_unsealed(_read(path), command):
        warn(f"{path} has no checksum to show that it is unedited, so {keep_copy(path)} keeps it")
    write_text(path, _sealed(text, command))


def settings_from(command: str) -> Kind:
    """Return the kind of the file that `calibrate` or `fit` writes."""

    def test(path: Path) -> bool:
        text = _read(path)
        body = "".join(text.splitlines(keepends=True)[:-1])
        return text == _sealed(body, command) or _is_unsealed(text, command)

    return Kind(f"the result of `{command}`", test)


def _sealed(text: str, command: str) -> str:
    return text + _SEAL.format(command, hashlib.sha256(text.encode()).hexdigest()[:12])


def _is_unsealed(text: str, command: str) -> bool:
    """Return whether the text has just the comments and the layout that the command gives it."""
    if not re.fullmatch(_UNSEALED[command], text):
        return False
    return re.sub(r"(?m)^#.*\n", "", text) == dump_yaml(yaml.safe_load(text))


def _read(path: Path) -> str:
    with path.open(encoding="utf-8") as file:
        return file.read(_MOST_BYTES)
