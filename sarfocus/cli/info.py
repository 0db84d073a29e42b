"""The command that describes a file."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_json, print_table
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    from sarfocus.focusing.quality import Peak


@options.command
@options.inputs
@click.option(
    "--peak",
    type=options.Pair("DISTANCE:DEPTH", rising=False),
    help="Measure the focus of a product's peak near this point.",
)
@options.settings(*USES["info"])
@options.json_flag
def info(
    source: tuple[Path, ...], peak: tuple[float, float] | None, settings: Settings, as_json: bool
) -> None:
    """Say what a file holds, how it is read, and what is wrong with it."""
    from sarfocus.workflows.describe import describe_file, summary_rows

    summary, measured = describe_file(source, settings, peak)
    if as_json:
        print_json(summary | ({"peak": dataclasses.asdict(measured)} if measured else {}))
        return
    print_table(summary_rows(summary))
    if measured:
        _print_peak(measured)


def _print_peak(peak: "Peak") -> None:
    place = f"distance {peak.distance:.2f} m, depth {peak.depth:.2f} m"
    click.echo(f"\nPeak of {peak.level_db:.2f} dB at {place}")
    cuts = {
        "Along track": peak.along,
        "  theory": peak.along_theory,
        "Vertical": peak.vertical,
        "  theory, unweighted band": peak.vertical_theory,
    }
    rows = [
        (
            name,
            f"{cut.width:.3g}",
            f"{cut.peak_sidelobe_db:.1f}",
            f"{cut.integrated_sidelobe_db:.1f}",
        )
        for name, cut in cuts.items()
    ]
    print_table([("", "3 dB width (m)", "Peak sidelobe (dB)", "Integrated sidelobes (dB)"), *rows])
