"""The paper's figures, and the table that compares the solvers."""

import csv
from pathlib import Path

import xarray as xr

from sarfocus.focusing.doppler import measure_range_doppler
from sarfocus.io import kinds
from sarfocus.io.files import atomic_write
from sarfocus.io.outputs import check_outputs
from sarfocus.plotting.paper import draw_angle_errors, draw_crossing, draw_geometry
from sarfocus.plotting.range_doppler import save_overlay
from sarfocus.plotting.style import Page
from sarfocus.preprocessing.opening import prepare_line
from sarfocus.refraction.solver_table import SolverResult, compare_solvers
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.simulator import simulate_pulses


def paper_range_doppler() -> xr.Dataset:
    """The paper's Figure 4, from a simulated line with its radar, firn and level bed."""

    scene = Scene.parse(
        {
            "radar": {"start_time": 40e-6, "samples": 256, "beam": 90},
            "flight": {"length": 4000},
            "bed": {"profile": ["0:3400"], "amplitude": 0.1},
            "noise": 0.5,
        }
    )
    line = prepare_line([simulate_pulses(scene)], Settings())
    stack = Stack.of(scene.layers, scene.ice_index)
    return measure_range_doppler(line, stack, Settings(), 3400.0, True)


def write_paper(
    folder: Path, kind: str, width: str | None, dpi: int, overwrite: bool = False
) -> list[tuple[str, ...]]:
    """`kind` is the figures' file type. Returns the table's rows."""
    pages = [Page(folder / f"figure{number}.{kind}", width, dpi) for number in range(1, 5)]
    outputs = {page.path: page.kind for page in pages} | {folder / "solvers.csv": kinds.SOLVERS}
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
    with atomic_write(folder / "solvers.csv") as draft, draft.path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([SolverResult._fields, *rows])
    return rows
