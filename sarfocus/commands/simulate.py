"""`simulate`: from a scene to a pulses file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    FilePath,
    explaining_errors,
    silent,
)
from sarfocus.errors import SarfocusError
from sarfocus.settings.validation import plain_key

if TYPE_CHECKING:
    from sarfocus.numerics.workers import Progress
    from sarfocus.simulation.scene import Scene

_SAMPLE_SCENE = Path(__file__).parents[1] / "simulation" / "sample_scene.yaml"


def run(
    given: Path | Mapping[str, Any] | None,
    output: Path,
    overwrite: bool,
    progress: Progress = silent,
) -> None:
    """Simulate a scene, which is given as a file or as its keys. None is the sample scene."""
    from sarfocus.io import outputs
    from sarfocus.io.layouts.pulses_file import write_pulses
    from sarfocus.io.outputs import check_outputs
    from sarfocus.io.yaml_file import dump_yaml
    from sarfocus.numerics import Samples
    from sarfocus.numerics.workers import thread_workers
    from sarfocus.simulation.simulator import simulate_pulses

    scene, inputs = read_scene(_SAMPLE_SCENE if given is None else given)
    check_outputs({output: outputs.PULSES}, inputs, overwrite)
    pulses = simulate_pulses(scene)
    chunks = pulses.radar.chunks(0, len(pulses))

    def echoes() -> Iterator[Samples]:
        with thread_workers(None) as workers:
            computed = workers.map(lambda part: pulses.echoes.read(part.start, part.stop), chunks)
            for chunk, samples in zip(chunks, computed, strict=True):
                progress(chunk.stop, len(pulses))
                yield samples

    described = scene.model_copy(update={"layers": scene.firn_layers}).model_dump(mode="json")
    write_pulses(output, pulses, echoes(), dump_yaml(described), scene.channels)


def read_scene(given: Path | Mapping[str, Any]) -> tuple[Scene, list[Path]]:
    """Return a scene, and the files that it was read from: its own, and any table of firn."""
    from sarfocus.io.yaml_file import read_yaml
    from sarfocus.simulation.scene import Scene

    if not isinstance(given, Path):
        keys, tables = _with_air_table(given, Path())
        return Scene.parse(keys), tables
    document = read_yaml(given)
    keys, tables = _with_air_table(document.data, given.parent)
    return replace(document, data=keys).parse(Scene), [given, *tables]


def _with_air_table(keys: Any, folder: Path) -> tuple[Any, list[Path]]:
    """Return a scene's keys with the rows of the table that `firn_air_content` names, and that."""
    import numpy as np

    from sarfocus.io.firn_files import read_air_table

    for key, value in keys.items() if isinstance(keys, Mapping) else ():
        is_name = isinstance(value, Path) or (
            isinstance(value, str) and re.search(r"\.[a-z]", value, re.I)
        )
        if plain_key(key) == "firn_air_content" and is_name:
            table = read_air_table(folder / value)
            if "distance" not in table.places:
                raise SarfocusError(f"{value} has no distance, and a scene needs one; add it")
            rows = np.column_stack([table.places["distance"], table.air])
            return {**keys, key: rows[np.isfinite(rows).all(axis=1)].tolist()}, [folder / value]
    return keys, []


def simulate(
    output: FilePath, scene: FilePath | Mapping[str, Any] | None = None, *, overwrite: bool = False
) -> None:
    """Simulate a line, and write it as a pulses file.

    Parameters
    ----------
    output : path
        The HDF5 file to write.
    scene : path or dict, optional
        A scene file in YAML, or its keys. Lengths are in m, and times in s. Default: the sample
        scene, which is 8 km long.
    overwrite : bool, default False
        Replace a file that is not sarfocus's own output of the same kind.

    Returns
    -------
    None
        The pulses are in `output`, which every function takes.

    Examples
    --------
    >>> scene = {"flight": {"length": 600}, "targets": [{"distance": 300, "depth": 250}]}
    >>> sarfocus.simulate("point.h5", scene)
    >>> image = sarfocus.focus("point.h5", along=(250, 350), depth=(200, 300, 2), no_bed=True)
    >>> round(sarfocus.measure_peak(image, 300, 250).depth)
    250
    """
    with explaining_errors():
        given = scene if scene is None or isinstance(scene, Mapping) else Path(scene)
        run(given, Path(output), overwrite)


@options.command(
    "--output",
    "simulate scene.yaml -o simulated.h5",
)
@click.argument("scene", required=False, type=options.FILE)
@options.output("The pulses file.", form="OUT.h5")
@options.overwrite
def simulate_command(scene: Path | None, output: Path, overwrite: bool) -> None:
    """Simulate a line: the sample scene, or a SCENE in YAML."""
    with options.progress_bar("Simulating") as progress:
        run(scene, output, overwrite, progress)
    click.echo(output)
