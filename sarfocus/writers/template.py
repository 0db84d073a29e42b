"""A settings file with every default."""

import json
from collections.abc import Iterator

from sarfocus.settings import Settings
from sarfocus.settings.subjects import FIRST_OF_SUBJECT
from sarfocus.settings.validation import Model, choices
from sarfocus.settings.values import plain_value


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
