"""`paper`: the paper's four figures, and a table that compares the solvers."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from sarfocus.commands import options
from sarfocus.errors import holding_warnings
from sarfocus.settings import Settings

if TYPE_CHECKING:
    import xarray as xr


_LEVEL_BED = {
    "radar": {"start_time": 40e-6, "samples": 256, "beam": 90},
    "flight": {"length": 4000},
    "bed": {"profile": ["0:3400"], "amplitude": 0.1},
    "noise": 0.5,
}


def run(
    folder: Path, suffix: str, width: str | None, dpi: int, overwrite: bool
) -> list[tuple[str, ...]]:
    """Write the figures and solvers.csv, and return that table's rows."""
    from sarfocus.io.files import write_csv
    from sarfocus.io.outputs import SOLVERS, check_outputs
    from sarfocus.plotting.paper import (
        SolverResult,
        compare_solvers,
        draw_angle_errors,
        draw_crossing,
        draw_geometry,
    )
    from sarfocus.plotting.range_doppler import save_overlay
    from sarfocus.plotting.style import Page

    pages = [Page(folder / f"figure{number}.{suffix}", width, dpi) for number in range(1, 5)]
    outputs = {page.path: page.kind for page in pages} | {folder / "solvers.csv": SOLVERS}
    check_outputs(outputs, (), overwrite)
    drawings = [(draw_geometry, 0.95), (draw_crossing, 0.75), (draw_angle_errors, 0.85)]
    for page, (draw, aspect) in zip(pages, drawings, strict=False):
        with page.figure("single", aspect) as figure:
            draw(figure.add_subplot())
    save_overlay(pages[3], paper_range_doppler(), "Simulated line, level bed")

    rows = [
        (str(layers), method, *("refused" if value is None else f"{value:.3g}" for value in values))
        for layers, method, *values in compare_solvers()
    ]
    write_csv(folder / "solvers.csv", SolverResult._fields, rows)
    return rows


def paper_range_doppler() -> xr.Dataset:
    """Return the paper's Figure 4, from a simulated line with its radar, firn and level bed."""
    from sarfocus.focusing.doppler import measure_range_doppler
    from sarfocus.preprocessing.opening import prepare_line
    from sarfocus.refraction.stack import Stack
    from sarfocus.simulation.scene import Scene
    from sarfocus.simulation.simulator import simulate_pulses

    scene = Scene.parse(_LEVEL_BED)
    with holding_warnings():  # the line is not the user's
        line = prepare_line([simulate_pulses(scene)], Settings())
    return measure_range_doppler(
        line, Stack.of(scene.layers, scene.ice_index), Settings(), 3400.0, True
    )


@options.command(
    "--output --format",
    "paper -o figures --format pdf",
)
@options.output("Folder for the figures and solvers.csv.", form="DIR")
@click.option(
    "--format", "kind", default="png", show_default=True, metavar="png|pdf|svg", help="File type."
)
@options.page
@options.overwrite
def paper_command(output: Path, kind: str, width: str | None, dpi: int, overwrite: bool) -> None:
    """Compute the paper's four figures, and compare the solvers."""
    rows = run(output, kind, width, dpi, overwrite)
    options.print_table(
        [("Layers", "Method", "µs per ray", "Angle error (°)", "Delay error (ns)"), *rows]
    )
