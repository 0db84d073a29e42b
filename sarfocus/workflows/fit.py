"""From a file to the ice model that focuses it best."""

from typing import Any

from sarfocus.errors import warn
from sarfocus.fitting.search import Fit, fit_parameter, suitable_aperture
from sarfocus.fitting.trials import Parameter, fitted_stack
from sarfocus.focusing.focuser import Focuser
from sarfocus.readers.firn_profile import load_stack
from sarfocus.readers.inputs import Inputs
from sarfocus.settings import Settings
from sarfocus.workers import thread_workers
from sarfocus.workflows.survey import open_survey


def fit_file(
    source: Inputs, settings: Settings, parameter: Parameter, limits: tuple[float, float] | None
) -> Fit:
    """Unless the settings say otherwise, the beam is wide and unweighted, for sensitivity."""

    with open_survey(source, settings) as survey, thread_workers(settings.threads) as workers:
        sensitive = {"aperture": suitable_aperture(survey.focuser), "window": "none"}
        given = settings.model_fields_set
        settings = settings.updated({k: value for k, value in sensitive.items() if k not in given})
        focuser = Focuser.of(
            survey.line.central, settings.updated({"beamformer": None}), survey.stack
        )
        warn(*survey.warnings, *focuser.warnings)
        return fit_parameter(focuser, parameter, limits, workers)


def fitted_settings(settings: Settings, fit: Fit) -> dict[str, Any]:
    """What the user gave, with the fitted value and without the region that was fitted."""

    assert fit.value is not None
    stack = fitted_stack(load_stack(settings)[0], fit.parameter, round(fit.value, 5))
    settings = settings.with_layers(stack.layers)
    settings = settings.updated({"ice_index": stack.ice_index})
    return settings.given(without={"along", "depth", "threads"})
