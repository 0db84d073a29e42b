"""The range-Doppler image of a file."""

import xarray as xr

from sarfocus.errors import warn
from sarfocus.measuring.doppler import measure_range_doppler
from sarfocus.readers.inputs import Inputs
from sarfocus.settings import Settings
from sarfocus.workflows.survey import open_survey


def range_doppler_of(
    source: Inputs, settings: Settings, bed_depth: float | None = None, fixed_depth: bool = False
) -> xr.Dataset:

    with open_survey(source, settings) as survey:
        warn(*survey.warnings)
        return measure_range_doppler(
            survey.line.central, survey.stack, settings, bed_depth, fixed_depth
        )
