"""Options that commands share. Those for settings are made from the settings' definition."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from sarfocus.cli import headings
from sarfocus.errors import SarfocusError
from sarfocus.io.outputs import Kind, check_outputs
from sarfocus.settings import Settings
from sarfocus.settings.uses import describe

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

FILE = click.Path(path_type=Path, readable=False)

NO_FLAG = ("reader", "channel_errors")  # too long for a command line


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


def command(function: Command) -> click.Command:
    return click.command(cls=headings.Command)(function)


def inputs(command: Command) -> Command:
    """One file, or several that are the channels of one line."""
    return click.argument("source", metavar="INPUT...", nargs=-1, required=True, type=FILE)(command)


def output(description: str, required: bool = True, form: str = "FILE") -> Decorator:
    return click.option(
        "-o", "--output", type=FILE, required=required, metavar=form, help=description
    )


def figure(description: str) -> Decorator:
    return click.option("--figure", type=FILE, metavar="FILE", help=description)


def json_flag(command: Command) -> Command:
    return click.option("--json", "as_json", is_flag=True, help="Print JSON.")(command)


def overwrite(command: Command) -> Command:
    """Give the setting's flag to a command that takes no other settings."""
    return click.option("--overwrite", is_flag=True, help=describe("overwrite").description)(
        command
    )


def page(command: Command) -> Command:
    command = click.option(
        "--dpi", type=int, default=300, show_default=True, help="Dots per inch."
    )(command)
    description = "single (86 mm), double (178 mm), or millimetres."
    return click.option("--width", metavar="WIDTH", help=description)(command)


def colours(default: str) -> Decorator:
    limits = click.option(
        "--db", "limits", type=Pair("MIN:MAX"), help="Limits of the colour scale."
    )
    cmap = click.option(
        "--cmap", default=default, show_default=True, metavar="NAME", help="Colour map."
    )
    return lambda command: limits(cmap(command))


def settings(*names: str) -> Decorator:
    """Give a command `--config` and a flag for each named setting. It receives `settings`."""
    names = tuple(name for name in names if name not in NO_FLAG)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_settings(config: Path | None, **values: Any) -> Any:
            from sarfocus.io.settings_file import read_config

            flags = {name: values.pop(name) for name in names}
            given = {name: value for name, value in flags.items() if value not in (None, ())}
            base = read_config(config) if config else Settings()
            return command(settings=base.updated(given), **values)

        decorated: Command = with_settings
        for name in reversed(names):
            decorated = _flag(name)(decorated)
        description = "Settings from YAML, or those recorded in a product. Flags override them."
        return click.option("--config", type=FILE, metavar="FILE", help=description)(decorated)

    return decorate


def flag_of(name: str) -> str:
    """One that is repeated to make a list is in the singular."""
    is_list = name == "layers" or name.endswith("_offsets")
    return "--" + (name[:-1] if is_list else name).replace("_", "-")


def _flag(name: str) -> Decorator:
    _, description, form, _, default, kind = describe(name)
    option = functools.partial(click.option, cls=headings.SettingOption)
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


def quicklook_beside(output: Path) -> Path:
    if output.suffix.lower() == ".png" or not output.name:
        raise SarfocusError(f"{output} cannot be the product's name; end it in .nc")
    return output.with_suffix(".png")


def will_write(
    outputs: Mapping[Path, Kind] | Mapping[Path | None, Kind],
    sources: Iterable[Path],
    settings: Settings,
) -> None:
    """Refuse the running command if it would lose a file. None is an output that is not wanted."""
    from sarfocus.workflows.outputs import inputs_of

    config = click.get_current_context().params["config"]
    wanted = {path: kind for path, kind in outputs.items() if path}
    inputs = itertools.chain([config], inputs_of(sources, settings))
    check_outputs(wanted, inputs, settings.overwrite)
