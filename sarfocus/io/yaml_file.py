"""YAML as people mean it.

Every scalar stays text until a model says what type it has. YAML's own rules would read `150e6`
as text, `010` as 8, `10:30:5` as 37805 and the name `20121023_01` as a number. No tag is obeyed.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.text import read_text
from sarfocus.settings.validation import InvalidValue, Location, Model, plain_key

MOST_BYTES = 2**20
MOST_VALUES = 200_000  # with aliases written out
MOST_DEPTH = 16

Parsed = TypeVar("Parsed", bound=Model)
_BACKSLASH = "a backslash in double quotes is an escape; use single quotes, or / in paths"
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Document:
    name: str
    data: Any
    lines: dict[Location, int]

    def parse(self, model: type[Parsed]) -> Parsed:
        try:
            return model.parse({} if self.data is None else self.data)
        except InvalidValue as error:
            raise self.error(str(error), error.location) from None

    def error(self, message: str, location: Location) -> SarfocusError:
        """An error that names the line of a key, or of the nearest key that holds it."""
        place = _plain(location)
        while place and place not in self.lines:
            place = place[:-1]
        return _error(self.name, self.lines.get(place), message)


def read_yaml(path: Path) -> Document:
    text, assumed = read_text(path, MOST_BYTES)
    if assumed and not all(line.split("#")[0].isascii() for line in text.splitlines()):
        warn(f"{path} is not UTF-8, so it was read as Windows-1252; check names with accents")
    return parse_yaml(text, str(path))


def parse_yaml(text: str, name: str) -> Document:
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    builder = _Builder(name, yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)))
    try:
        starts = (event for event in builder.events if isinstance(event, yaml.NodeEvent))
        documents = [builder.build(event, ()) for event in starts]
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        message = f"not valid YAML ({problem}); check the brackets, quotes and tabs"
        if re.search("escape|hexa?decimal", str(problem)):
            message = _BACKSLASH
        raise _error(name, mark and mark.line + 1, message) from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise _error(name, None, "holds several YAML documents; remove the '---' between them")
    return Document(name, documents[0] if documents else None, builder.lines)


def dump_yaml(values: Any) -> str:
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True, width=1000)


def _error(name: str, line: int | None, message: str) -> SarfocusError:
    return SarfocusError(f"{name}, line {line}: {message}" if line else f"{name}: {message}")


def _plain(location: Location) -> Location:
    return tuple(plain_key(part) if isinstance(part, str) else part for part in location)


@dataclass
class _Builder:
    name: str
    events: Iterator[Any]
    lines: dict[Location, int] = field(default_factory=dict)
    anchors: dict[str, tuple[Any, int]] = field(default_factory=dict)  # value, and values in it
    count: int = 0

    def build(self, event: Any, location: Location) -> Any:
        line, before = event.start_mark.line + 1, self.count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise _error(
                    self.name, line, f"*{event.anchor} has no anchor; quote it if it is text"
                )
            value, size = self.anchors[event.anchor]
            self._add(size, line)
            return value
        self._add(1, line)
        if event.tag not in (None, "tag:yaml.org,2002:str", "tag:yaml.org,2002:float"):
            raise _error(self.name, line, f"the tag {event.tag} is not allowed; remove it")
        if len(location) > MOST_DEPTH:
            raise _error(
                self.name, line, f"nested deeper than the limit of {MOST_DEPTH}; flatten it"
            )

        if isinstance(event, yaml.ScalarEvent):
            if event.style == '"' and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", event.value):
                raise _error(self.name, line, _BACKSLASH)  # as in "C:\temp\new"
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            for number, item in enumerate(self._children()):
                self.lines[_plain((*location, number))] = item.start_mark.line + 1
                value.append(self.build(item, (*location, number)))
        else:
            value = self._mapping(location)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key in self._children():
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarEvent):
                raise _error(self.name, line, "a key must be plain text; check the brackets")
            if key.value in own:
                raise _error(self.name, line, f"duplicate key {key.value!r}; keep one")
            self.lines[_plain((*location, key.value))] = line
            own[key.value] = self.build(next(self.events), (*location, key.value))
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                line = self.lines[_plain((*location, "<<"))]
                raise _error(self.name, line, "'<<' should name a mapping; check the alias")
            own = other | own
        return own

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _add(self, values: int, line: int) -> None:
        self.count += values
        if self.count > MOST_VALUES:
            message = f"more than the limit of {MOST_VALUES:,} values, counting aliases; use fewer"
            raise _error(self.name, line, message)
