"""Commands about the solvers themselves."""

from pathlib import Path
from typing import Any

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_json, print_table
from sarfocus.errors import SarfocusError, warn
from sarfocus.settings import Settings
from sarfocus.settings.uses import ICE
from sarfocus.settings.values import PAPER_LAYERS


@options.command
@click.option(
    "--height", type=float, required=True, metavar="M", help="Of the antenna above the surface."
)
@click.option(
    "--ground-range", type=float, required=True, metavar="M", help="From antenna to target."
)
@click.option(
    "--target-depth", type=float, required=True, metavar="M", help="Negative is in the air."
)
@click.option(
    "--steps", type=int, metavar="K", help="Bisect K times instead of using Newton's method."
)
@options.settings(*ICE)
@options.json_flag
def ray(
    height: float,
    ground_range: float,
    target_depth: float,
    steps: int | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Solve one path by every method. Delays are two-way.

    One ray has no line, so unless a firn is given it has the paper's: 100 m at an index of 1.3.
    """
    from sarfocus.io.firn_files import load_stack
    from sarfocus.refraction.paths import trace

    if isinstance(settings.firn_air_content, Path):
        raise SarfocusError("one ray has no place on a line; give --firn-air-content a number")
    if not settings.has_firn:
        settings = settings.with_layers(PAPER_LAYERS)
        if not as_json:
            click.echo("Firn: none was given, so it is the paper's, 100 m at 1.3.", err=True)
    stack = load_stack(settings)
    results: dict[str, dict[str, Any]] = {}
    for path in ("intersection", "polynomial", "small-angle"):
        try:
            found = trace(path, stack, height, ground_range, target_depth, steps)
            values, refusal = [float(value) for value in found], {}
        except SarfocusError as error:
            if path != "polynomial":
                raise
            values, refusal = [float("nan")] * 3, {"refused": str(error)}
            warn(str(error))
        results[path] = (
            dict(zip(("angle_deg", "entry_m", "delay_s"), values, strict=True)) | refusal
        )
    if as_json:
        print_json(results)
        return
    rows = [
        (
            path,
            f"{found['angle_deg']:.9f}",
            f"{found['entry_m']:.6f}",
            f"{found['delay_s'] * 1e6:.8f}",
        )
        for path, found in results.items()
        if "refused" not in found
    ]
    print_table([("Method", "Angle (°)", "Entry (m)", "Delay (µs)"), *rows])


@options.command
@options.output("Folder for the figures and solvers.csv.", form="DIR")
@click.option(
    "--format", "kind", default="png", show_default=True, metavar="png|pdf|svg", help="File type."
)
@options.page
@options.overwrite
def paper(output: Path, kind: str, width: str | None, dpi: int, overwrite: bool) -> None:
    """Compute the paper's four figures, and compare the solvers."""
    from sarfocus.workflows.paper import write_paper

    rows = write_paper(output, kind, width, dpi, overwrite)
    print_table([("Layers", "Method", "µs per ray", "Angle error (°)", "Delay error (ns)"), *rows])
