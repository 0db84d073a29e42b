"""From a scene to a pulses file."""

from collections.abc import Iterator
from pathlib import Path

from sarfocus.files.yaml_file import dump_yaml, read_yaml
from sarfocus.numerics import Samples
from sarfocus.numerics.workers import Progress, thread_workers
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.simulator import simulate_pulses
from sarfocus.writers.pulses_file import write_pulses

SAMPLE_SCENE = Path(__file__).parent.parent / "simulation" / "sample_scene.yaml"


def read_scene(path: Path | None) -> Scene:
    return read_yaml(path or SAMPLE_SCENE).parse(Scene)


def simulate_file(target: Path, scene: Scene, progress: Progress) -> None:

    pulses = simulate_pulses(scene)
    chunks = pulses.radar.chunks(0, len(pulses))

    def echoes() -> Iterator[Samples]:
        with thread_workers(None) as workers:
            computed = workers.map(lambda part: pulses.echoes.read(part.start, part.stop), chunks)
            for chunk, samples in zip(chunks, computed, strict=True):
                progress(chunk.stop, len(pulses))
                yield samples

    write_pulses(target, pulses, echoes(), dump_yaml(scene.model_dump(mode="json")), scene.channels)
