"""Commands about the solvers themselves."""

from pathlib import Path
from typing import Any

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_json, print_table
from sarfocus.errors import SarfocusError, warn
from sarfocus.settings import Settings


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
@options.settings(*options.ICE)
@options.json_flag
def ray(
    height: float,
    ground_range: float,
    target_depth: float,
    steps: int | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Solve one path by every method. Delays are two-way."""
    from sarfocus.readers.firn_profile import load_stack
    from sarfocus.refraction.paths import trace

    stack, notes = load_stack(settings)
    warn(*notes)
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
def paper(output: Path, kind: str, width: str | None, dpi: int) -> None:
    """Compute the paper's four figures, and compare the solvers."""
    import csv

    from sarfocus.files.atomic import atomic_write
    from sarfocus.plots.paper import draw_angle_errors, draw_crossing, draw_geometry
    from sarfocus.plots.range_doppler import save_overlay
    from sarfocus.plots.style import Page
    from sarfocus.refraction.solver_table import SolverResult, compare_solvers
    from sarfocus.workflows.doppler import paper_range_doppler

    pages = [Page(output / f"figure{number}.{kind}", width, dpi) for number in range(1, 5)]
    drawings = [(draw_geometry, 0.95), (draw_crossing, 0.75), (draw_angle_errors, 0.85)]
    for page, (draw, aspect) in zip(pages, drawings, strict=False):
        with page.figure("single", aspect) as figure:
            draw(figure.add_subplot())
    save_overlay(pages[3], paper_range_doppler(), "Simulated line, level bed")

    rows = [
        (str(layers), method, *("refused" if value is None else f"{value:.3g}" for value in values))
        for layers, method, *values in compare_solvers()
    ]
    with atomic_write(output / "solvers.csv") as draft, draft.path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([SolverResult._fields, *rows])
    print_table([("Layers", "Method", "µs per ray", "Angle error (°)", "Delay error (ns)"), *rows])
