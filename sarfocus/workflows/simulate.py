"""From a scene to a pulses file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.firn_files import read_air_table
from sarfocus.io.layouts.pulses_file import write_pulses
from sarfocus.io.yaml_file import dump_yaml, read_yaml
from sarfocus.numerics import Samples
from sarfocus.numerics.workers import Progress, thread_workers
from sarfocus.settings.validation import plain_key
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.simulator import simulate_pulses

SAMPLE_SCENE = Path(__file__).parent.parent / "simulation" / "sample_scene.yaml"


def read_scene(path: Path | None) -> Scene:
    path = path or SAMPLE_SCENE
    document = read_yaml(path)
    return replace(document, data=with_air_table(document.data, path.parent)).parse(Scene)


def with_air_table(scene: Any, folder: Path) -> Any:
    """A scene's keys, with the rows of any table that `firn_air_content` names in its place."""
    if not isinstance(scene, Mapping):
        return scene
    scene = dict(scene)
    for key, value in scene.items():
        is_name = isinstance(value, Path) or (
            isinstance(value, str) and re.search(r"\.[a-z]", value, re.I)
        )
        if plain_key(key) == "firn_air_content" and is_name:
            table = read_air_table(folder / value)
            if "distance" not in table.places:
                raise SarfocusError(f"{value} has no distance, and a scene needs one; add it")
            warn(*table.notes)
            rows = np.column_stack([table.places["distance"], table.air])
            scene[key] = rows[np.isfinite(rows).all(axis=1)].tolist()
    return scene


def simulate_file(target: Path, scene: Scene, progress: Progress) -> None:

    pulses = simulate_pulses(scene)
    chunks = pulses.radar.chunks(0, len(pulses))

    def echoes() -> Iterator[Samples]:
        with thread_workers(None) as workers:
            computed = workers.map(lambda part: pulses.echoes.read(part.start, part.stop), chunks)
            for chunk, samples in zip(chunks, computed, strict=True):
                progress(chunk.stop, len(pulses))
                yield samples

    described = scene.model_copy(update={"layers": scene.firn_layers}).model_dump(mode="json")
    write_pulses(target, pulses, echoes(), dump_yaml(described), scene.channels)
