"""Settings files."""

import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from sarfocus.errors import warn
from sarfocus.io.files import write_text
from sarfocus.io.fingerprints import checksum
from sarfocus.io.outputs import Kind, keep_copy
from sarfocus.io.yaml_file import dump_yaml, read_yaml
from sarfocus.settings import Settings
from sarfocus.settings.uses import FIRST_OF_SUBJECT
from sarfocus.settings.validation import Model, choices
from sarfocus.settings.values import plain_value
from sarfocus.sources import InMemory, Source, was_dataset

# JOINED readers.config


def read_config(path: Source) -> Settings:
    """From YAML, or from the settings that a product records."""
    if isinstance(path, InMemory) or path.suffix.lower() == ".nc":
        from sarfocus.io.product_file import open_product
        from sarfocus.preprocessing.calibration.findings import measured_settings

        with open_product(path) as product:
            guides = {"bed_guide", "horizon_guide"} & set(product.attributes)
            settings = product.settings.updated(dict.fromkeys(guides, path))
            settings = settings.updated(dict.fromkeys(measured_settings(product)))
            if product.attributes.get("firn_source", "given") != "given":
                settings = settings.without_firn()  # it was that line's, and nobody's choice
            recorded = product.attributes.get("firn_air_content_sha256")
        air = settings.firn_air_content
        if isinstance(air, Path) and not air.is_file():
            if not was_dataset(air):
                warn(f"{air} is not here, so the air content that {path.name} records is used")
            return settings.updated({"firn_air_content": path})
        if isinstance(air, Path) and checksum(air).result() != recorded:
            warn(f"{air} has changed since {path.name} was made, and is used as it is now")
        return settings
    document = read_yaml(path)
    if document.data is None:
        warn(f"{path} holds no settings; using the defaults")
    return anchor_paths(document.parse(Settings), path.parent)


def anchor_paths(settings: Settings, folder: Path) -> Settings:
    """A path in a file starts at that file's folder."""
    return settings.with_paths(lambda path: folder / path.expanduser())


# JOINED writers.settings_file
# The YAML of `calibrate` and `fit`. People edit it, so it ends with a checksum of itself.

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


# JOINED writers.template
# A settings file with every default.


def commented_defaults(model: type[Model] = Settings, indent: str = "") -> Iterator[str]:
    """Lines of YAML that give every setting its default, each under its description."""
    for name, field in model.model_fields.items():
        if model is Settings and name in FIRST_OF_SUBJECT:
            yield from ("", f"{indent}## {FIRST_OF_SUBJECT[name]}")
        words = choices(field.annotation)
        yield f"{indent}# {field.description}" + (f" One of {', '.join(words)}." if words else "")
        if isinstance(field.default, Model):
            yield f"{indent}{name}:"
            yield from commented_defaults(type(field.default), indent + "  ")
        else:
            yield f"{indent}{name}: {json.dumps(plain_value(field.default))}"
