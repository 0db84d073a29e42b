"""Help that lists commands and options under headings."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import click

from sarfocus.cli.leads import LEADS
from sarfocus.settings.uses import FIRST_OF_SUBJECT, subject_of

_COMMON, _OTHER = "Common options", "Other options"


class SettingOption(click.Option):
    """The flag of a setting, which is listed under that setting's subject."""


class Command(click.Command):
    @property
    def examples(self) -> list[str]:
        return [f"sarfocus {example}" for example in LEADS[str(self.name)].examples]

    def sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Each option with its help, under its heading. The common ones come first."""
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        by_flag = {flag: option for option in options for flag in option.opts}
        common = [by_flag[flag] for flag in LEADS[str(self.name)].common.split()]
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
        _write(self.sections(ctx), formatter)


class Group(click.Group):
    def __init__(self, sections: Mapping[str, Sequence[click.Command]], **options: Any) -> None:
        listed = [command for commands in sections.values() for command in commands]
        super().__init__(commands=listed, **options)
        self.sections = sections

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Each has the whole first paragraph of its own help, which click would cut short."""
        sections = {
            heading: [
                (str(command.name), inspect.cleandoc(command.help or "").split("\n\n")[0])
                for command in commands
            ]
            for heading, commands in self.sections.items()
        }
        _write(sections, formatter)


def _write(sections: Mapping[str, list[tuple[str, str]]], formatter: click.HelpFormatter) -> None:
    width = max(len(term) for rows in sections.values() for term, _ in rows)
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                # Padded, so that every section has the same columns.
                formatter.write_dl([(term.ljust(min(width, 30)), text) for term, text in rows])
