"""Write what follows from the code: python -m manuals.reference [--pages].

The pages are built, and not committed. The package needs `keywords.py`, so that is committed.
"""

import inspect
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
from docstring_parser import DocstringStyle, parse

import sarfocus
from manuals.keywords import keywords_module
from sarfocus.cli import SECTIONS
from sarfocus.commands.options import NO_FLAG, flag_of
from sarfocus.io.product_file import AT_PIXELS, OF_AGES, OF_HORIZONS, OF_SWATHS, VARIABLES
from sarfocus.settings.reader import Reader
from sarfocus.settings.uses import FIRST_OF_SUBJECT, USES, describe, settings_of

ROOT = Path(__file__).parents[2]
KEYWORDS = ROOT / "sarfocus/commands/keywords.py"

_NOTICE = "<!-- scripts/manual writes this page from the code. Edit that instead. -->"
_API = {
    "Making images": "focus horizons pick swath",
    "Files and seasons": "info export batch simulate",
    "Measuring": "calibrate fit range_doppler measure_peak",
    "Drawing": "plot_radargram plot_range_doppler plot_fit",
    "Rays": "intersection_path small_angle_path polynomial_path",
    "Results": "Info BatchResult JobResult Calibration Fit Peak RayPath",
    "Errors and warnings": "SarfocusError SarfocusWarning",
}


def generated() -> dict[Path, str]:
    pages = {"commands": _commands, "settings": _settings, "variables": _variables, "python": _api}
    return {
        ROOT / f"docs/reference/{name}.md": "\n\n".join([*paragraphs(), _NOTICE]) + "\n"
        for name, paragraphs in pages.items()
    }


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`sarfocus COMMAND --help-all` prints the same. Lengths are in metres, times in seconds "
        "and angles in degrees. Results go to standard output; progress, warnings and errors go to "
        "standard error. Any failure gives an exit status other than 0."
    )
    flags = {
        name: flag_of(name) for each in FIRST_OF_SUBJECT.values() for name in settings_of(each)
    }
    listed = [command for section in SECTIONS.values() for command in section]
    yield _table(("Command", "Job"), [(f"[`{c.name}`](#{c.name})", _help(c)[0]) for c in listed])
    for command in listed:
        context = click.Context(command, info_name=command.name, help_option_names=[])
        usage = " ".join(["sarfocus", command.name, *command.collect_usage_pieces(context)])
        yield from (f"## {command.name}", f"```text\n{usage}\n```", *_help(command))
        yield "```bash\n" + "\n".join(command.examples) + "\n```"
        sections = command.sections(context)
        own = [row for name in sections if name.endswith("options") for row in sections[name]]
        rows = [(f"`{flag}`", _text(words)) for flag, words in own if flag != "--help-all"]
        yield _table(("Option", "Meaning"), rows)
        yield from _settings_taken(
            name
            for name, flag in flags.items()
            if any(flag in each.opts for each in command.params)
        )


def _settings_taken(names: Iterable[str]) -> Iterator[str]:
    """Name each subject, and list its settings unless all are taken."""
    taken, parts = set(names), []
    for subject in FIRST_OF_SUBJECT.values():
        every = [name for name in settings_of(subject) if name in taken or name not in NO_FLAG]
        own, link = [name for name in every if name in taken], f"settings.md#{_anchor(subject)}"
        lacks = ", ".join(f"`{name}`" for name in every if name not in taken)
        if 2 * len(own) > len(every):
            parts.append(f"[{subject.lower()}]({link})" + (lacks and f" (except {lacks})"))
        elif own:
            parts.append(", ".join(f"[`{name}`]({link})" for name in own))
    if parts:
        yield f"**Settings:** {'; '.join(parts)}."


def _help(command: click.Command) -> list[str]:
    return [_text(part) for part in inspect.cleandoc(command.help).split("\n\n")]


def _settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "A setting has one name in YAML, in Python and on the command line, where hyphens take "
        "the place of underscores. `--config FILE.yaml` supplies settings, and flags override it. "
        "`sarfocus template` prints such a file, with every default. In YAML, put quotes round a "
        "value that has colons. In Python it may also be a tuple. [Each command](commands.md) "
        "takes the settings that concern it."
    )
    for subject in FIRST_OF_SUBJECT.values():
        yield f"## {subject}"
        yield _table(
            ("Setting", "Flag and value", "Meaning", "Default"), map(_setting, settings_of(subject))
        )
    yield "## Keys of `reader`"
    yield "These say where [a file in another layout](input-files.md) keeps each quantity."
    rows = [
        (f"`{name}`", _text(describe(name, Reader).description)) for name in Reader.model_fields
    ]
    yield _table(("Key", "Meaning"), rows)


def _setting(name: str) -> tuple[str, ...]:
    _, words, form, _, default, _ = describe(name)
    words, _, stated = words.partition(" Default: ")
    flag = "None" if name in NO_FLAG else f"`{flag_of(name)}`" + (form and f" `{form}`")
    written = default if isinstance(default, str) else json.dumps(default)
    shown = "None" if default in (None, [], {}) else f"`{written}`"
    return (
        f"`{name}`",
        flag,
        _text(words),
        stated.rstrip(".")[:1].upper() + stated.rstrip(".")[1:] or shown,
    )


def _variables() -> Iterator[str]:
    yield "# Variables of products and swaths"
    yield (
        "A file has those that apply to it. [Products](products.md) gives the conventions, and the "
        "attributes. A unit of 1 marks a pure number."
    )
    layers = [name for name in AT_PIXELS if "layer" in name or "ordinary" in name]
    images = [name for name in AT_PIXELS if name not in (*layers, "depth")]
    along = [name for name in VARIABLES if name not in (*AT_PIXELS, "distance")]
    every = VARIABLES | OF_HORIZONS | OF_AGES | OF_SWATHS
    for heading, where, names in [
        ("Coordinates", "Every product has these two dimensions.", ["distance", "depth"]),
        ("Images", "On `distance` and `depth`. An echogram has `power_db` alone.", images),
        ("Along the line", "On `distance`. `x` and `y` stand in for a geodetic position.", along),
        ("Dips", "`horizons` adds these, on `distance` and `depth`.", layers),
        ("Horizons", "On `horizon` and `distance`. `horizon_name` labels them.", OF_HORIZONS),
        ("Ages", "On `horizon`, in a survey that has a core. NaN where undated.", OF_AGES),
        (
            "Swaths",
            "A swath has its position, `bed_depth`, `bed_elevation`, `bed_power_db` and "
            "`bed_confidence` on `distance` and `angle`. The track's own position has names that "
            "start with `track_`. The group `slice` holds one image across the track.",
            OF_SWATHS,
        ),
    ]:
        rows = [(f"`{n}`", every[n][0], every[n][1][0].upper() + every[n][1][1:]) for n in names]
        yield from (f"## {heading}", where, _table(("Variable", "Unit", "Meaning"), rows))


def _api() -> Iterator[str]:
    yield "# Python API"
    yield (
        "These names, and `__version__`, are the public API, and keep working in later releases. "
        "Every submodule is private. [Working in Python](../how-to/python.md) shows them in use. "
        "A function's [settings](settings.md) are keywords. They override its `config`, which is a "
        "YAML file, a dictionary or an earlier product. The examples are run from the checkout, "
        "after:"
    )
    yield "<!-- not run: the docstrings' own tests do -->"
    yield f"```python\n{preamble()}\n```"
    for heading, names in _API.items():
        yield f"## {heading}"
        for name in names.split():
            yield from _public(name)


def preamble() -> str:
    """What the package's docstring says that every example comes after."""
    return inspect.cleandoc(re.search(r"::(\n(?:\n| {4}.*\n)+)", sarfocus.__doc__)[1])


def _public(name: str) -> Iterator[str]:
    thing = getattr(sarfocus, name)
    text, _, examples = inspect.getdoc(thing).partition("\nExamples\n--------\n")
    docstring = parse(text, DocstringStyle.NUMPYDOC)
    yield f"### {name}"
    if inspect.isfunction(thing):
        shown = [
            each.replace(annotation=each.empty)
            for each in inspect.signature(thing).parameters.values()
            if each.name not in USES.get(name, ())
        ]
        call = f"sarfocus.{name}{inspect.Signature(shown)}"
        yield f"```text\n{_folded(call)}\n```"
    yield from filter(None, (docstring.short_description, docstring.long_description))
    rows = [
        (f"`{each.arg_name}`", _text(each.type_name or ""), " ".join(each.description.split()))
        for each in docstring.params
        if name not in USES or each.arg_name not in ("config", "**settings")
    ]
    if rows:
        yield _table(("Parameter" if inspect.isfunction(thing) else "Attribute", "Type", ""), rows)
    yield from _settings_taken(USES.get(name, ()))
    if docstring.returns:
        yield f"**Returns** `{docstring.returns.type_name}`. {docstring.returns.description}"
    for part in examples.partition("\nOther Parameters")[0].strip().split("\n\n"):
        yield f"```pycon\n{part}\n```" if part.startswith(">>>") else part


def _folded(call: str) -> str:
    return re.sub(r"(.{60,80}?,) (?=[a-z*])", "\\1\n    ", call)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    headings = [heading or "Meaning" for heading in headings]
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _cell(text: str) -> str:
    """No escape for a bar inside code is understood by every Markdown, so it becomes a word."""
    return re.sub(r"`[^`]*`", lambda code: re.sub(r" ?\| ?", "` or `", code[0]), text)


def _text(words: str) -> str:
    """Plain text from --help, with its flags as code."""
    words = re.sub(r"(?<![`\w-])(--[a-z][a-z-]*)", r"`\1`", " ".join(words.split()))
    return words.replace("[", "(").replace("]", ")")


def _anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
    if "--pages" not in sys.argv:
        KEYWORDS.write_text(keywords_module(), encoding="utf-8")
