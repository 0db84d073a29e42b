"""The jobs other than focusing, from file to result. The command line and the API share them."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sarfocus.analysis.unfocused import unfocused_image
from sarfocus.arrays import Samples
from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.focuser import Focuser
from sarfocus.geometry.line import build_line
from sarfocus.io.bed_csv import write_bed_csv
from sarfocus.io.echogram import write_echogram
from sarfocus.io.firn_profile import load_stack
from sarfocus.io.product_file import holds_product, open_product
from sarfocus.io.pulses_file import write_pulses
from sarfocus.io.yaml_file import dump_yaml, read_yaml
from sarfocus.pipeline import Progress, open_survey
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.simulation.scene import Scene
from sarfocus.workers import thread_workers

if TYPE_CHECKING:  # each job imports its own heavy libraries
    import xarray as xr

    from sarfocus.analysis.fitting import Fit
    from sarfocus.analysis.trials import Parameter

SAMPLE_SCENE = Path(__file__).parent / "simulation" / "sample_scene.yaml"
EXPORTS = {".csv": write_bed_csv, ".mat": write_echogram}


def read_scene(path: Path | None) -> Scene:
    return read_yaml(path or SAMPLE_SCENE).parse(Scene)


def simulate_file(target: Path, scene: Scene, progress: Progress) -> None:
    from sarfocus.simulation.simulator import simulate_pulses

    pulses = simulate_pulses(scene)
    chunks = pulses.radar.chunks(0, len(pulses))

    def echoes() -> Iterator[Samples]:
        with thread_workers(None) as workers:
            computed = workers.map(lambda part: pulses.echoes.read(part.start, part.stop), chunks)
            for chunk, samples in zip(chunks, computed, strict=True):
                progress(chunk.stop, len(pulses))
                yield samples

    write_pulses(target, pulses, echoes(), dump_yaml(scene.model_dump(mode="json")))


def export_product(target: Path, product: Product) -> None:
    if target.suffix.lower() not in EXPORTS:
        raise SarfocusError(f"{target} names no export format; end it in {' or '.join(EXPORTS)}")
    EXPORTS[target.suffix.lower()](target, product)


def range_doppler_of(
    source: Path, settings: Settings, bed_depth: float | None = None, fixed_depth: bool = False
) -> "xr.Dataset":
    from sarfocus.analysis.doppler import measure_range_doppler

    with open_survey(source, settings) as survey:
        warn(*survey.warnings)
        return measure_range_doppler(survey.line, survey.stack, settings, bed_depth, fixed_depth)


def fit_file(
    source: Path, settings: Settings, parameter: "Parameter", limits: tuple[float, float] | None
) -> "Fit":
    """Unless the settings say otherwise, the beam is wide and unweighted, for sensitivity."""
    from sarfocus.analysis.fitting import fit_parameter, suitable_aperture

    with open_survey(source, settings) as survey, thread_workers(settings.threads) as workers:
        sensitive = {"aperture": suitable_aperture(survey.focuser), "window": "none"}
        given = settings.model_fields_set
        settings = settings.updated({k: value for k, value in sensitive.items() if k not in given})
        focuser = Focuser.of(survey.line, settings, survey.stack)
        warn(*survey.warnings, *focuser.warnings)
        return fit_parameter(focuser, parameter, limits, workers)


def fitted_settings(settings: Settings, fit: "Fit") -> dict[str, Any]:
    """What the user gave, with the fitted value and without the region that was fitted."""
    from sarfocus.analysis.trials import fitted_stack

    assert fit.value is not None
    stack = fitted_stack(load_stack(settings)[0], fit.parameter, round(fit.value, 5))
    settings = settings.with_layers(stack.layers)
    settings = settings.updated({"ice_index": stack.ice_index, "version": 1})
    given = settings.model_fields_set - {"along", "depth", "threads"}
    return {name: value for name, value in settings.plain().items() if name in given}


@contextlib.contextmanager
def open_images(paths: Sequence[Path]) -> Iterator[list[Product]]:
    """Products, with any pulses file among them shown unfocused on the first product's grid."""
    with contextlib.ExitStack() as cleanup:
        products = {
            path: cleanup.enter_context(open_product(path)) for path in paths if holds_product(path)
        }
        settings = next((product.settings for product in products.values()), Settings())
        for path in set(paths) - set(products):
            with open_survey(path, settings) as survey:
                warn(*survey.warnings)
                products[path] = unfocused_image(survey.focuser)
        yield [products[path] for path in paths]


def paper_range_doppler() -> "xr.Dataset":
    """The paper's Figure 4, from a simulated line with its radar, firn and level bed."""
    from sarfocus.analysis.doppler import measure_range_doppler
    from sarfocus.simulation.simulator import simulate_pulses

    scene = Scene.parse(
        {
            "radar": {"start_time": 40e-6, "samples": 256, "beam": 90},
            "flight": {"length": 4000},
            "bed": {"profile": ["0:3400"], "amplitude": 0.1},
            "noise": 0.5,
        }
    )
    line = build_line(simulate_pulses(scene), Settings())
    return measure_range_doppler(line, load_stack(Settings())[0], Settings(), 3400.0, True)
