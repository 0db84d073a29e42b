"""Read settings from YAML or from a product, and write them as YAML.

People edit the files that `calibrate` and `fit` write, so each ends with a checksum of itself, and
is replaced only while that holds.
"""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from sarfocus.errors import warn
from sarfocus.io.earlier_releases import is_unsealed_result, measured_settings
from sarfocus.io.files import write_text
from sarfocus.io.fingerprints import checksum
from sarfocus.io.outputs import Kind, keep_copy
from sarfocus.io.yaml_file import read_yaml
from sarfocus.settings import Settings
from sarfocus.settings.uses import FIRST_OF_SUBJECT
from sarfocus.settings.validation import Model, choices
from sarfocus.settings.values import plain_value
from sarfocus.sources import InMemory, Source, was_dataset

_SEAL = "# Written by sarfocus {}, which replaces this file only while it is unedited: {}\n"
_MOST_CHARACTERS = 2**24  # that are read of a file in the way, which may be anything


def read_config(source: Source) -> Settings:
    """Return the settings in a YAML file, or those that a product records."""
    if isinstance(source, InMemory) or source.suffix.lower() == ".nc":
        return _product_as_config(source)
    document = read_yaml(source)
    if document.data is None:
        warn(f"{source} holds no settings; using the defaults")
    return anchor_paths(document.parse(Settings), source.parent)


def anchor_paths(settings: Settings, folder: Path) -> Settings:
    """Return the settings with each relative path starting at the folder of their file."""
    return settings.with_paths(lambda path: folder / path.expanduser())


def write_settings(path: Path, text: str, command: str) -> None:
    """Write the YAML that a command has found, with its checksum.

    An earlier release's result has none, and so may have been edited. A copy of that is kept.
    """
    is_own = settings_from(command).matches(path)
    if is_own and is_unsealed_result(path.read_text("utf-8"), command):
        warn(f"{path} has no checksum to show that it is unedited, so {keep_copy(path)} keeps it")
    write_text(path, _sealed(text, command))


def settings_from(command: str) -> Kind:
    """Return the kind of the file that `calibrate` or `fit` writes."""

    def is_unedited(path: Path) -> bool:
        with path.open(encoding="utf-8") as file:
            text = file.read(_MOST_CHARACTERS)
        body = "".join(text.splitlines(keepends=True)[:-1])
        return text == _sealed(body, command) or is_unsealed_result(text, command)

    return Kind(f"the result of `{command}`", is_unedited)


def commented_defaults(model: type[Model] = Settings, indent: str = "") -> Iterator[str]:
    """Yield lines of YAML that give every setting its default, each under its description."""
    for name, field in model.model_fields.items():
        if model is Settings and name in FIRST_OF_SUBJECT:
            yield from ("", f"{indent}## {FIRST_OF_SUBJECT[name]}")
        words = choices(field.annotation)
        lead = "Any of" if isinstance(field.default, tuple) else "One of"
        yield f"{indent}# {field.description}" + (f" {lead} {', '.join(words)}." if words else "")
        if isinstance(field.default, Model):
            yield f"{indent}{name}:"
            yield from commented_defaults(type(field.default), indent + "  ")
        else:
            yield f"{indent}{name}: {json.dumps(plain_value(field.default))}"


def _product_as_config(source: Source) -> Settings:
    """Return what a product's maker chose, without what was found or assumed for its own line.

    The product itself stands in for its guides, and for a file of air content that has gone.
    """
    from sarfocus.io.product_file import open_product

    with open_product(source) as product:
        attributes = product.attributes
        guides = {"bed_guide", "horizon_guide"} & set(attributes)
        settings = product.settings.updated(dict.fromkeys(guides, source))
        settings = settings.updated(dict.fromkeys(measured_settings(product)))
    if attributes["firn_source"] in ("file", "assumed"):
        settings = settings.without_firn()
    air = settings.firn_air_content
    if not isinstance(air, Path):
        return settings
    if not air.is_file():
        if not was_dataset(air):
            warn(f"{air} is not here, so the air content that {source.name} records is used")
        return settings.updated({"firn_air_content": source})
    if checksum(air).result() != attributes.get("firn_air_content_sha256"):
        warn(f"{air} has changed since {source.name} was made, and is used as it is now")
    return settings


def _sealed(text: str, command: str) -> str:
    return text + _SEAL.format(command, hashlib.sha256(text.encode()).hexdigest()[:12])
