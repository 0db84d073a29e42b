"""The range-Doppler image of a file, and of the line in the paper."""

import xarray as xr

from sarfocus.errors import warn
from sarfocus.measuring.doppler import measure_range_doppler
from sarfocus.readers.firn_profile import load_stack
from sarfocus.readers.inputs import Inputs
from sarfocus.settings import Settings
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.simulator import simulate_pulses
from sarfocus.workflows.survey import open_survey, prepare_line


def range_doppler_of(
    source: Inputs, settings: Settings, bed_depth: float | None = None, fixed_depth: bool = False
) -> xr.Dataset:

    with open_survey(source, settings) as survey:
        warn(*survey.warnings)
        return measure_range_doppler(
            survey.line.central, survey.stack, settings, bed_depth, fixed_depth
        )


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
    return measure_range_doppler(line, load_stack(Settings())[0], Settings(), 3400.0, True)
