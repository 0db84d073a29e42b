"""From a file to the ice model that focuses it best."""

from dataclasses import replace
from typing import Any

from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.fitting import Fit, fit_parameter, suitable_aperture
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.patches import Parameter, fitted_stack
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.calibration.findings import correction_notes
from sarfocus.preprocessing.firn import assumption_notes, firn_source, with_line_firn
from sarfocus.preprocessing.opening import open_line
from sarfocus.preprocessing.records import Inputs
from sarfocus.refraction.stack import Stack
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
        pulses = opened.line.pulses
        if parameter == "firn_thickness" and firn_source(settings, pulses) == "assumed":
            raise SarfocusError(
                "there is no firn layer whose thickness to fit; give one with --layer"
            )
        assumed, settings = assumption_notes(settings, pulses), with_line_firn(settings, pulses)
        sensitive = {"aperture": suitable_aperture(opened.focuser), "window": "none"}
        given = settings.model_fields_set
        settings = settings.updated({k: value for k, value in sensitive.items() if k not in given})
        focuser = Focuser.of(opened.line.central, settings, opened.stack)
        focuser.warn_of_settings()
        warn(*correction_notes(pulses), *assumed)
        fit = fit_parameter(focuser, parameter, limits, workers)
        return replace(fit, layers=opened.stack.layers)


def fitted_settings(settings: Settings, fit: Fit) -> dict[str, Any]:
    """What the user gave, with the fitted value and without the region that was fitted.

    A firn that was neither given nor fitted is left out, so that other lines keep their own.
    """
    assert fit.value is not None
    start = Stack.of(fit.layers, settings.ice_index)
    stack = fitted_stack(start, settings, fit.parameter, round(fit.value, 5))
    if settings.has_firn or fit.parameter == "firn_thickness":
        settings = settings.with_layers(stack.layers)
    settings = settings.updated({"ice_index": stack.ice_index})
    return settings.given(without={"along", "depth", "threads"})
