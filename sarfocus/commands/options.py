"""What the click wrappers share: options, help under headings, and printing.

The flag of each setting is made from its definition.
"""

import contextlib
import functools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from sarfocus.commands.calls import Call
from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings
from sarfocus.settings.uses import FIRST_OF_SUBJECT, describe, subject_of

Wrapper = Callable[..., Any]
Decorator = Callable[[Wrapper], Wrapper]

FILE = click.Path(path_type=Path, readable=False)
NO_FLAG = ("reader", "channel_errors")  # too long for a command line

_COMMON, _OTHER = "Common options", "Other options"
_FEW = 4  # other options, which --help may as well show
_ALL = "sarfocus.help_all"  # a key of click's context


class Pair(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """Two numbers joined by a colon. A third, such as the step of --depth, may follow a range."""

    def __init__(self, form: str, rising: bool = True) -> None:
        self.name, self.rising = form, rising

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, float]:
        try:
            first, second, *rest = (float(part) for part in value.split(":"))
            if len(rest) > self.rising or not math.isfinite(first + second):
                raise ValueError
        except ValueError:
            self.fail(f"{value!r} should be {self.name}.", param, ctx)
        if self.rising and first >= second:
            self.fail(f"{value!r} should give the smaller limit first.", param, ctx)
        return first, second


class SettingOption(click.Option):
    """The flag of a setting, which is listed under that setting's subject."""


class Command(click.Command):
    """A command whose --help has examples and the common options, and --help-all the rest."""

    def __init__(self, common: str, examples: Sequence[str], **attributes: Any) -> None:
        super().__init__(**attributes)
        self.common = common.split()
        self.examples = [f"sarfocus {example}" for example in examples]
        click.help_option("--help-all", help="Show every option.", callback=_show_all)(self)

    def sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Return each option with its help, under its heading."""
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        by_flag = {flag: option for option in options for flag in option.opts}
        common = [by_flag[flag] for flag in self.common]
        sections: dict[str, list[tuple[str, str]]] = {
            heading: [] for heading in (_COMMON, _OTHER, *FIRST_OF_SUBJECT.values())
        }
        for option in dict.fromkeys([*common, *options]):
            heading = subject_of(str(option.name)) if isinstance(option, SettingOption) else _OTHER
            if row := option.get_help_record(ctx):
                sections[_COMMON if option in common else heading].append(row)
        return {heading: rows for heading, rows in sections.items() if rows}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            for example in self.examples:
                formatter.write(f"  {example}\n")  # unfolded, so that it can be pasted
        sections = self.sections(ctx)
        more = sum(map(len, sections.values())) - len(self.common) - 2  # two are for help itself
        if ctx.meta.get(_ALL) or more <= _FEW:
            write_sections(sections, formatter)
        else:
            write_sections({_COMMON: sections[_COMMON]}, formatter)
            formatter.write(f"\n--help-all lists the other {more} options.\n")


def _show_all(ctx: click.Context, _: click.Parameter, is_given: bool) -> None:
    if is_given:
        ctx.meta[_ALL] = True
        click.echo(ctx.get_help())
        ctx.exit()


def write_sections(
    sections: Mapping[str, list[tuple[str, str]]], formatter: click.HelpFormatter
) -> None:
    """Write lists of terms under their headings, all with the same columns."""
    width = max(len(term) for rows in sections.values() for term, _ in rows)
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl([(term.ljust(min(width, 30)), text) for term, text in rows])


def command(common: str, *examples: str) -> Callable[[Wrapper], Command]:
    """Make NAME_command into the command NAME. `common` is the flags that its help lists first."""
    return click.command(cls=Command, common=common, examples=examples)


def inputs(wrapper: Wrapper) -> Wrapper:
    """Take one file, or several that are the channels of one line."""
    return click.argument("sources", metavar="INPUT...", nargs=-1, required=True, type=FILE)(
        wrapper
    )


def one_input(shown_as: str) -> Decorator:
    return click.argument(
        "sources", metavar=shown_as, type=FILE, callback=lambda _, __, path: (path,)
    )


def output(description: str, required: bool = True, form: str = "FILE") -> Decorator:
    return click.option(
        "-o", "--output", type=FILE, required=required, metavar=form, help=description
    )


def figure(description: str) -> Decorator:
    return click.option("--figure", type=FILE, metavar="FILE", help=description)


json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
overwrite = click.option("--overwrite", is_flag=True, help=describe("overwrite").description)


def page(wrapper: Wrapper) -> Wrapper:
    """Take a figure's width and resolution."""
    sizes = "single (86 mm), double (178 mm), or millimetres."
    width = click.option("--width", metavar="WIDTH", help=sizes)
    dpi = click.option("--dpi", type=int, default=300, show_default=True, help="Dots per inch.")
    return width(dpi(wrapper))


def colours(default: str | None = None) -> Decorator:
    limits = click.option(
        "--db", "limits", type=Pair("MIN:MAX"), help="Limits of the colour scale."
    )
    cmap = click.option(
        "--cmap", default=default, show_default=True, metavar="NAME", help="Colour map."
    )
    return lambda wrapper: limits(cmap(wrapper))


def settings(*names: str, **own_defaults: str) -> Decorator:
    """Take `--config` and a flag for each named setting, and pass them on as a `call`.

    `own_defaults` says, in words, where the command departs from a setting's usual default.
    """
    names = tuple(name for name in names if name not in NO_FLAG)

    def decorate(wrapper: Wrapper) -> Wrapper:
        @functools.wraps(wrapper)
        def with_call(config: Path | None, sources: tuple[Path, ...] = (), **values: Any) -> Any:
            flags = {name: values.pop(name) for name in names}
            given = {name: value for name, value in flags.items() if value not in (None, ())}
            base = Settings()
            if config:
                from sarfocus.io.settings_file import read_config

                base = read_config(config)
            return wrapper(call=Call(sources, base.updated(given), config), **values)

        decorated: Wrapper = with_call
        for name in reversed(names):
            decorated = _flag(name, own_defaults.get(name))(decorated)
        description = "Settings from YAML, or those recorded in a product. Flags override them."
        return click.option("--config", type=FILE, metavar="FILE", help=description)(decorated)

    return decorate


def flag_of(name: str) -> str:
    """Return a setting's flag. One that is repeated to make a list is in the singular."""
    is_list = name == "layers" or name.endswith("_offsets")
    return "--" + (name[:-1] if is_list else name).replace("_", "-")


def _flag(name: str, own_default: str | None) -> Decorator:
    _, description, form, _, default, kind = describe(name)
    if own_default:
        description, default = description.partition(" Default: ")[0], own_default
    option = functools.partial(click.option, cls=SettingOption)
    flag = flag_of(name)
    if kind == "bool":
        return option(flag, is_flag=True, default=None, help=description)
    if kind == "bool | None":
        return option(f"{flag}/--no-{flag[2:]}", default=None, help=description)
    if name == "layers":
        description = description.replace("Firn layers,", "A firn layer; repeat")
        return option(flag, name, multiple=True, metavar=form, help=description)
    if name.endswith("_offsets"):
        return option(flag, name, multiple=True, metavar=form, help=f"{description} Repeat it.")
    if default not in (None, []):
        description += (
            f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
        )
    return option(flag, metavar=form, help=description)


def quicklook_beside(output: Path, is_wanted: bool) -> Path | None:
    """Return where a product's quick-look goes."""
    if output.suffix.lower() == ".png" or not output.name:
        raise SarfocusError(f"{output} cannot be the product's name; end it in .nc")
    return output.with_suffix(".png") if is_wanted else None


def figure_beside(output: Path | None, figure: Path | None) -> Path | None:
    """Return where the figure of `calibrate` or `fit` goes, given the file for its settings."""
    if output and output.suffix.lower() not in (".yaml", ".yml"):
        raise SarfocusError(f"{output} is for settings, so end it in .yaml")
    return figure or (output and output.with_suffix(".png"))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def print_json(values: Any) -> None:
    """Print strict JSON, with null for NaN."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(strict(values), indent=2))


def print_summary(lines: Iterable[str]) -> None:
    """Print what was done on standard error, which leaves standard output for the results."""
    for line in lines:
        click.echo(line, err=True)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Show how much is done and the time that is left, if standard error is a terminal."""
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=label, bar_format=layout, leave=False, delay=0.2, disable=None) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report


@contextlib.contextmanager
def showing_progress(call: Call, label: str) -> Iterator[Call]:
    with progress_bar(label) as progress:
        yield replace(call, progress=progress)
