"""Focus ice-penetrating radar by back-projection along exact refracted paths.

The names in `__all__` are the public API. Every submodule is private and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sarfocus.errors import SarfocusError, SarfocusWarning, explaining_numba
from sarfocus.version import __version__

if TYPE_CHECKING:
    from sarfocus.api import (
        calibrate,
        fit,
        focus,
        horizons,
        measure_peak,
        pick,
        plot_fit,
        plot_radargram,
        plot_range_doppler,
        range_doppler,
        simulate,
        swath,
    )
    from sarfocus.fitting.search import Fit
    from sarfocus.measuring.quality import Peak
    from sarfocus.refraction.paths import (
        RayPath,
        intersection_path,
        polynomial_path,
        small_angle_path,
    )
    from sarfocus.workflows.calibrate import Calibration

__all__ = [
    "Calibration",
    "Fit",
    "Peak",
    "RayPath",
    "SarfocusError",
    "SarfocusWarning",
    "__version__",
    "calibrate",
    "fit",
    "focus",
    "horizons",
    "intersection_path",
    "measure_peak",
    "pick",
    "plot_fit",
    "plot_radargram",
    "plot_range_doppler",
    "polynomial_path",
    "range_doppler",
    "simulate",
    "small_angle_path",
    "swath",
]

_HOMES = {"Fit": "fitting.search", "Peak": "measuring.quality"} | dict.fromkeys(
    ["RayPath", "intersection_path", "polynomial_path", "small_angle_path"], "refraction.paths"
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'sarfocus' has no attribute {name!r}")
    with explaining_numba():
        return getattr(importlib.import_module("sarfocus." + _HOMES.get(name, "api")), name)


def __dir__() -> list[str]:
    return __all__
