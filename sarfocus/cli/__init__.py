"""The command line: parsing and printing. Commands import their work late, so help is quick."""

import gc
import os
import signal
import sys
import warnings
from typing import Any

import click

from sarfocus.cli import batch, bed, estimates, figures, files, info, layers, rays
from sarfocus.cli.headings import Group
from sarfocus.errors import SarfocusWarning, describe_failure
from sarfocus.tuning import tune_interpreter
from sarfocus.version import __version__

_INTERRUPTED = 130


_SECTIONS = {
    "From pulses to an image": (info.info, estimates.calibrate, estimates.fit, files.focus),
    "The bed": (bed.pick, bed.view, bed.swath),
    "Internal layers": (layers.horizons,),
    "Figures and exports": (figures.plot, figures.doppler, files.export),
    "Surveys": (batch.batch, batch.template),
    "Simulation and the method": (files.simulate, rays.ray, rays.paper),
}


@click.group(
    cls=Group,
    sections=_SECTIONS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def commands() -> None:
    """Focus ice-penetrating radar along exact refracted paths.

    To begin, run `sarfocus info line.h5`, and then `sarfocus focus line.h5 -o line.nc`. Each
    command's --help starts with an example.

    Lengths are in metres, times in seconds, frequencies in hertz and angles in degrees.
    """


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status. Any failure becomes one line."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", SarfocusWarning)
        warnings.showwarning = _show_warning
        try:
            return int(commands.main(arguments, "sarfocus", standalone_mode=False) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return error.exit_code
        except click.ClickException as error:
            click.echo(f"Error: {' '.join(error.format_message().split())} See --help.", err=True)
            return error.exit_code
        except (click.Abort, KeyboardInterrupt):
            click.echo("Interrupted; nothing unfinished was kept.", err=True)
            return _INTERRUPTED
        except Exception as error:
            if os.environ.get("SARFOCUS_DEBUG"):
                raise
            click.echo(f"Error: {describe_failure(error)}", err=True)
            return 1


def main() -> None:
    # Job schedulers stop a program this way, and it should tidy up as it does for Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that lacks "°" is no reason to fail
            stream.reconfigure(errors="replace")
    tune_interpreter()
    status = run()
    gc.freeze()
    sys.exit(status)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
