"""What the settings, scene and batch models share: strict keys and one-line errors."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from sarfocus.errors import SarfocusError

Location = tuple[str | int, ...]


class InvalidValue(SarfocusError):
    """A refused key or value. `location` lets the reader of a file add the line number."""

    def __init__(self, message: str, location: Location = ()) -> None:
        super().__init__(message)
        self.location = location


class _BadKey(ValueError):
    def __init__(self, message: str, key: str) -> None:
        super().__init__(message)
        self.key = key


def plain_key(key: object) -> str:
    """Return a key in lower case, with an underscore for each hyphen or space."""
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def unknown_key(key: object, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(plain_key(key)[:100], known, n=1, cutoff=0)[0]
    return f"unknown key {str(key)[:100]!r}; did you mean {nearest!r}?"


def _plain_choice(value: Any) -> Any:
    return plain_key(value).replace("_", "-") if isinstance(value, str) else value


Choice = BeforeValidator(_plain_choice)
"""Marks a Literal of lower-case names as accepting any letter case."""


def numbers(form: str) -> BeforeValidator:
    """Return the mark of a tuple that accepts text in a form such as 'MIN:MAX:STEP'."""
    names = form.lower().split(":")

    def split(value: Any) -> Any:
        if isinstance(value, Mapping):
            given = {plain_key(key): item for key, item in value.items()}
            value = [given[name] for name in names] if sorted(given) == sorted(names) else []
        parts = value.split(":") if isinstance(value, str) else value
        if not hasattr(parts, "__len__") or len(parts) != len(names):
            raise ValueError(f"should be {form}")
        return tuple(parts)

    return BeforeValidator(split)


def _check_version(value: Any) -> Any:
    if str(value) != "1":
        raise ValueError("is not a format that this release reads; it reads 1, so upgrade sarfocus")
    return value


FormatVersion = Annotated[int, BeforeValidator(_check_version)]


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    retired: ClassVar[tuple[str, ...]] = ()  # keys that stored files hold, and that now do nothing

    @classmethod
    def parse(cls, values: Any) -> Self:
        """Validate, raising InvalidValue for the first thing that is wrong."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise _explain(error) from None

    @classmethod
    def nested(cls) -> list[tuple[str, type["Model"]]]:
        """Return the keys that hold another model, so that a stray key can be sent there."""
        return []

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        checked = {}
        for key, value in values.items():
            name = plain_key(key)
            if name in cls.retired:
                continue
            if name not in cls.model_fields:
                home = next(
                    (home for home, model in cls.nested() if name in model.model_fields), ""
                )
                misplaced = f"unknown key {name!r} here; it belongs under {home!r}"
                raise _BadKey(misplaced if home else unknown_key(key, cls.model_fields), name)
            if name in checked:
                raise _BadKey(f"duplicate key {key!r}; keep one", name)
            checked[name] = value
        return checked


def _explain(error: ValidationError) -> InvalidValue:
    problem = error.errors()[0]
    location, value = problem["loc"], problem["input"]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, _BadKey):
        return InvalidValue(str(cause), (*location, cause.key))
    # Pydantic lists the members of a union in the location too.
    names = [
        part
        for part in location
        if isinstance(part, str) and part.isidentifier() and part not in ("float", "str")
    ]
    name = ".".join(names)
    if problem["type"] == "missing":
        return InvalidValue(f"{name} is missing; add it", location)
    if problem["type"] in ("model_type", "dict_type"):
        return InvalidValue(f"{name or 'the file'} should hold 'key: value' lines", location)
    reason = str(cause or problem["msg"].removeprefix("Input ").removeprefix("Tuple "))
    if cause and isinstance(value, Mapping | BaseModel):
        return InvalidValue(f"{name}: {reason}" if name else reason, location)
    return InvalidValue(f"{name} {repr(value)[:60]} {reason}", location)


def setting(default: Any, description: str, form: str = "", **bounds: Any) -> Any:
    """Define a setting. `form` is how its value is written on the command line."""
    return Field(default, description=description, json_schema_extra={"form": form}, **bounds)


def choices(annotation: Any) -> list[str]:
    """Return the words that a Literal allows, even if it is optional."""
    parts = get_args(annotation)
    return [word for part in parts for word in ([part] if isinstance(part, str) else choices(part))]
