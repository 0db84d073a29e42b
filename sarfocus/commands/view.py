"""`view`: look at a line, and guide its picks by hand."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
)
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    pass


@options.command(
    "--bed-guide --horizon-guide",
    "view line.nc",
)
@options.one_input("INPUT")
@options.settings(*USES["view"])
def view_command(
    call: Call,
) -> None:
    """Look at a line, and guide its pick by hand.

    It takes a product or an echogram; or a batch's folder, whose lines it steps through, worst
    first. Press ? for the keys.

    The guide is saved to the --bed-guide file, which need not exist yet, or else to INPUT's name
    with .guide.csv, where `pick`, `export` and `batch` find it. Points on horizons go likewise to
    the --horizon-guide file, or to INPUT's name with .horizon-guide.csv. Unless --overwrite is
    given, a file there that the viewer did not write is first copied to NAME.earlier.csv.
    """
    from sarfocus.commands.viewing import view_file

    view_file(Path(str(call.source)), call.settings, lambda message: click.echo(message, err=True))
