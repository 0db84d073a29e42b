"""A setting in words and as a type, for docstrings, type checkers and the manual."""

from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from sarfocus.settings import Settings
from sarfocus.settings.validation import Model, choices
from sarfocus.settings.values import plain_value

_UNITS = {
    "m": ("M", "MIN:MAX", "MIN:MAX:STEP", "START:END", "FORWARD:RIGHT:DOWN"),
    "s": ("S",),
    "degrees": ("DEG",),
}


class Described(NamedTuple):
    name: str
    description: str
    form: str  # as it is written on the command line
    unit: str
    default: Any  # as it is written in YAML
    accepted: str  # the type that Python callers may give


def describe(name: str, model: type[Model] = Settings) -> Described:
    field = model.model_fields[name]
    assert isinstance(field.json_schema_extra, dict)
    form = str(field.json_schema_extra["form"]) or "|".join(choices(field.annotation))
    unit = next((unit for unit, forms in _UNITS.items() if form in forms), "")
    kinds = " | ".join(dict.fromkeys(_accepted(field.annotation)))
    return Described(name, field.description or "", form, unit, plain_value(field.default), kinds)


def _accepted(annotation: Any) -> list[str]:
    """Validation turns text, lists and dictionaries into the type that a setting holds."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _accepted(parts[0])
    if origin in (Union, UnionType):
        return [kind for part in parts for kind in _accepted(part)]
    if origin is Literal:
        return ["Literal[" + ", ".join(f'"{word}"' for word in parts) + "]"]
    if origin is tuple:
        items = ["str", "int"] if parts[0] is str else _accepted(parts[0])
        return ["str"] * (items != ["Mapping[str, Any]"]) + [f"Sequence[{' | '.join(items)}]"]
    if origin is dict or issubclass(annotation, Model):
        return ["Mapping[str, Any]"]
    return {Path: ["FilePath", "Dataset", "DataArray", "DataFrame"], NoneType: ["None"]}.get(
        annotation, [annotation.__name__]
    )
