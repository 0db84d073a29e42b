"""Help that lists commands and options under headings."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import click

from sarfocus.settings.subjects import FIRST_OF_SUBJECT, subject_of


class SettingOption(click.Option):
    """The flag of a setting, which is listed under that setting's subject."""


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {
            heading: [] for heading in ("Options", *FIRST_OF_SUBJECT.values())
        }
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                is_setting = isinstance(option, SettingOption)
                sections[subject_of(str(option.name)) if is_setting else "Options"].append(row)
        _write(sections, formatter)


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
