"""The `sarfocus` program: its list of commands, and how warnings and failures are shown."""

import _thread
import gc
import inspect
import os
import signal
import sys
import threading
import warnings
from typing import Any

import click

from sarfocus.commands.batch import batch_command, template_command
from sarfocus.commands.calibrate import calibrate_command
from sarfocus.commands.doppler import doppler_command
from sarfocus.commands.export import export_command
from sarfocus.commands.fit import fit_command
from sarfocus.commands.focus import focus_command
from sarfocus.commands.horizons import horizons_command
from sarfocus.commands.info import info_command
from sarfocus.commands.options import write_sections
from sarfocus.commands.paper import paper_command
from sarfocus.commands.pick import pick_command
from sarfocus.commands.plot import plot_command
from sarfocus.commands.ray import ray_command
from sarfocus.commands.simulate import simulate_command
from sarfocus.commands.swath import swath_command
from sarfocus.commands.view import view_command
from sarfocus.errors import SarfocusWarning, describe_failure
from sarfocus.tuning import tune_interpreter
from sarfocus.version import __version__

SECTIONS = {
    "From pulses to an image": (info_command, calibrate_command, fit_command, focus_command),
    "The bed": (pick_command, view_command, swath_command),
    "Internal layers": (horizons_command,),
    "Figures and exports": (plot_command, doppler_command, export_command),
    "Surveys": (batch_command, template_command),
    "Simulation and the method": (simulate_command, ray_command, paper_command),
}

_INTERRUPTED = 130  # the exit status after Ctrl-C


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List each command with the whole first paragraph of its help, which click would cut."""
        sections = {
            heading: [
                (str(command.name), inspect.cleandoc(command.help or "").split("\n\n")[0])
                for command in listed
            ]
            for heading, listed in SECTIONS.items()
        }
        write_sections(sections, formatter)


@click.group(
    cls=_Group,
    commands=[command for listed in SECTIONS.values() for command in listed],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def commands() -> None:
    """Focus ice-penetrating radar along exact refracted paths.

    To begin, run `sarfocus info line.h5`, and then `sarfocus focus line.h5 -o line.nc`. Each
    command's --help has examples and its common options, and --help-all has the rest.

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
    sys.unraisablehook = _interrupt_again
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that lacks "°" is no reason to fail
            stream.reconfigure(errors="replace")
    tune_interpreter()
    status = run()
    gc.freeze()
    sys.exit(status)


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """Repeat a Ctrl-C that arrived in a finaliser, such as h5py's, where Python would drop it."""
    if lost.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, _thread.interrupt_main, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(lost)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
