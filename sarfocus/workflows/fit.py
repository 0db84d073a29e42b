"""From a file to the ice model that focuses it best."""

from typing import Any

from sarfocus.errors import SarfocusError, warn
from sarfocus.fitting.search import Fit, fit_parameter, suitable_aperture
from sarfocus.fitting.trials import Parameter, fitted_stack
from sarfocus.focusing.focuser import Focuser
from sarfocus.intake.lines import open_line
from sarfocus.intake.records import Inputs
from sarfocus.numerics.workers import thread_workers
from sarfocus.readers.tables.firn_profile import load_stack
from sarfocus.settings import Settings


def fit_file(
    source: Inputs, settings: Settings, parameter: Parameter, limits: tuple[float, float] | None
) -> Fit:
    """Unless the settings say otherwise, the beam is wide and unweighted, for sensitivity."""
    if parameter == "firn_thickness" and settings.firn_air_content is not None:
        raise SarfocusError(
            "--firn-air-content fixes the firn's thickness; leave it out to fit that"
        )
    settings = settings.updated({"spacing": None, "beamformer": None})  # the patches have their own
    with open_line(source, settings) as opened, thread_workers(settings.threads) as workers:
        sensitive = {"aperture": suitable_aperture(opened.focuser), "window": "none"}
        given = settings.model_fields_set
        settings = settings.updated({k: value for k, value in sensitive.items() if k not in given})
        focuser = Focuser.of(opened.line.central, settings, opened.stack)
        warn(*opened.warnings, *focuser.warnings)
        return fit_parameter(focuser, parameter, limits, workers)


def fitted_settings(settings: Settings, fit: Fit) -> dict[str, Any]:
    """What the user gave, with the fitted value and without the region that was fitted."""

    assert fit.value is not None
    stack = fitted_stack(load_stack(settings)[0], settings, fit.parameter, round(fit.value, 5))
    settings = settings.with_layers(stack.layers)
    settings = settings.updated({"ice_index": stack.ice_index})
    return settings.given(without={"along", "depth", "threads"})
