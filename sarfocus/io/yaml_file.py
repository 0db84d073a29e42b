"""YAML as people mean it, with the line of each key for messages.

Every scalar stays text until a model says what type it has. YAML's own rules would read `150e6`
as text, `010` as 8, `10:30:5` as 37805 and the name `20121023_01` as a number. PyYAML loads the
file, with its anchors and merges, and `_Checker` refuses what PyYAML would let through.
"""

import re
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import yaml

from sarfocus.errors import SarfocusError
from sarfocus.io.text import read_text
from sarfocus.settings.validation import InvalidValue, Location, Model, plain_key
from sarfocus.sources import Source

MOST_BYTES = 2**20
MOST_VALUES = 200_000  # with aliases written out
MOST_DEPTH = 16  # of lists and mappings within each other

Parsed = TypeVar("Parsed", bound=Model)

_TAG = "tag:yaml.org,2002:"
_ALLOWED_TAGS = {_TAG + name for name in ("str", "float", "null", "merge", "seq", "map")}
_BACKSLASH = "a backslash in double quotes is an escape; use single quotes, or / in paths"
_EXPLANATIONS = {  # of PyYAML's complaints
    "escape|hexa?decimal": _BACKSLASH,
    "undefined alias": "a value that starts with * has no anchor; quote it if it is text",
    "second occurrence": "this anchor is defined twice; rename one",
    "for merging": "'<<' should name a mapping; check the alias",
    "too deep|nesting depth": f"nested deeper than the limit of {MOST_DEPTH}; flatten it",
}


@dataclass(frozen=True)
class Document:
    """The values in a YAML file, and the line on which each key or item stands."""

    name: str
    data: Any
    lines: dict[Location, int] = field(default_factory=dict)

    def parse(self, model: type[Parsed]) -> Parsed:
        try:
            return model.parse({} if self.data is None else self.data)
        except InvalidValue as error:
            raise self.error(str(error), error.location) from None

    def error(self, message: str, location: Location) -> SarfocusError:
        """Return an error that names the line of a key, or of the nearest key that holds it."""
        place = tuple(plain_key(part) if isinstance(part, str) else part for part in location)
        while place and place not in self.lines:
            place = place[:-1]
        return _error(self.name, self.lines.get(place), message)


def read_yaml(path: Source) -> Document:
    return parse_yaml(read_text(path, MOST_BYTES), str(path))


def parse_yaml(text: str, name: str) -> Document:
    """Return the one document in some text. Complaints call it by `name`."""
    text, checker = text.replace("\N{NO-BREAK SPACE}", " "), _Checker(name)
    try:
        roots = [root for root in yaml.compose_all(text, _Loader) if root.tag != _TAG + "null"]
        if len(roots) > 1:
            raise _error(name, None, "holds several YAML documents; remove the '---' between them")
        if not roots:
            return Document(name, None)
        checker.check(roots[0], (), _line(roots[0]))
        return Document(name, _Loader("").construct_document(roots[0]), checker.lines)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), str(getattr(error, "problem", error))
        message = next(
            (words for pattern, words in _EXPLANATIONS.items() if re.search(pattern, problem)),
            f"not valid YAML ({problem}); check the brackets, quotes and tabs",
        )
        raise _error(name, mark and mark.line + 1, message) from None


def dump_yaml(values: Any) -> str:
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True, width=1000)


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """A safe loader that knows only text, nulls and merges, and stops at a limit of depth."""

    yaml_implicit_resolvers: ClassVar[dict[str, Any]] = {}
    depth = 0

    def descend_resolver(self, parent: yaml.Node, index: object) -> None:
        """Count the depth as each node is begun, since the loader would overflow its stack."""
        if self.depth > MOST_DEPTH:
            raise yaml.MarkedYAMLError(problem="too deep", problem_mark=parent.start_mark)
        self.depth += 1

    def ascend_resolver(self) -> None:
        self.depth -= 1


_Loader.add_implicit_resolver(_TAG + "null", re.compile("(~|null|Null|NULL|)$"), [*"~nN", ""])
_Loader.add_implicit_resolver(_TAG + "merge", re.compile("<<$"), ["<"])
_Loader.add_constructor(_TAG + "float", _Loader.construct_yaml_str)
_Loader.add_constructor(_TAG + "merge", _Loader.construct_yaml_str)


@dataclass
class _Checker:
    """Notes the line of each key, and refuses tags, repeated keys and aliases without end."""

    name: str
    lines: dict[Location, int] = field(default_factory=dict)
    sizes: dict[yaml.Node, int] = field(default_factory=dict)  # 0 until the node has been checked

    def check(self, node: yaml.Node, location: Location, line: int) -> int:
        """Return how many values a node holds, with its aliases written out."""
        if node in self.sizes:  # it is an alias
            if not self.sizes[node]:
                raise _error(self.name, line, "an alias has no anchor outside itself; remove it")
            return self.sizes[node]
        if node.tag not in _ALLOWED_TAGS:
            raise _error(self.name, line, f"the tag {node.tag} is not allowed; remove it")
        is_quoted = isinstance(node, yaml.ScalarNode) and node.style == '"'
        if is_quoted and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", node.value):
            raise _error(self.name, line, _BACKSLASH)  # as in "C:\temp\new"
        self.sizes[node], size = 0, 1
        for part, child, line in self._children(node):
            self.lines[*location, part] = line
            size += self.check(child, (*location, part), line)
            if size > MOST_VALUES:
                limit = f"the limit of {MOST_VALUES:,} values"
                raise _error(self.name, line, f"more than {limit}, counting aliases; use fewer")
        self.sizes[node] = size
        return size

    def _children(self, node: yaml.Node) -> list[tuple[str | int, yaml.Node, int]]:
        """Return the key or the number of each value in a node, the value, and its line."""
        if isinstance(node, yaml.ScalarNode):
            return []
        if isinstance(node, yaml.SequenceNode):
            return [(number, item, _line(item)) for number, item in enumerate(node.value)]
        keys = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _error(self.name, _line(key), "a key must be plain text; check the brackets")
            if key.value in keys:
                raise _error(self.name, _line(key), f"duplicate key {key.value!r}; keep one")
            keys.add(key.value)
            key.tag = _TAG + ("merge" if key.value == "<<" else "str")
        return [(plain_key(key.value), value, _line(key)) for key, value in node.value]


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def _error(name: str, line: int | None, message: str) -> SarfocusError:
    return SarfocusError(f"{name}, line {line}: {message}" if line else f"{name}: {message}")
