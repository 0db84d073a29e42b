"""The range-Doppler image of a file."""

import xarray as xr

from sarfocus.errors import warn
from sarfocus.focusing.doppler import measure_range_doppler
from sarfocus.preprocessing.calibration.findings import correction_notes
from sarfocus.preprocessing.firn import assumption_notes
from sarfocus.preprocessing.opening import open_line
from sarfocus.preprocessing.records import Inputs
from sarfocus.settings import Settings


def range_doppler_of(
    source: Inputs, settings: Settings, bed_depth: float | None = None, fixed_depth: bool = False
) -> xr.Dataset:

    with open_line(source, settings) as opened:
        pulses = opened.line.pulses
        warn(*correction_notes(pulses), *assumption_notes(settings, pulses))
        return measure_range_doppler(
            opened.line.central, opened.stack, settings, bed_depth, fixed_depth
        )
