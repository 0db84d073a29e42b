"""Focus ice-penetrating radar by back-projection along exact refracted paths.

`focus` makes an image of a line, and picks its bed; `info` says what a file holds. Lengths are in
metres, times in seconds and angles in degrees.

The examples in the docstrings are run from the checkout, after::

    import xarray as xr
    import sarfocus

    product = sarfocus.focus("data/sample/line.h5")

The names in `__all__` are the public API. Every submodule is private and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sarfocus.errors import SarfocusError, SarfocusWarning, explaining_numba
from sarfocus.version import __version__

if TYPE_CHECKING:
    from sarfocus.api.estimates import calibrate, fit, measure_peak, range_doppler
    from sarfocus.api.files import Info, export, info, simulate
    from sarfocus.api.images import focus, horizons, pick, swath
    from sarfocus.api.plots import plot_fit, plot_radargram, plot_range_doppler
    from sarfocus.api.rays import intersection_path, polynomial_path, small_angle_path
    from sarfocus.api.seasons import BatchResult, JobResult, batch
    from sarfocus.focusing.fitting import Fit
    from sarfocus.focusing.quality import Peak
    from sarfocus.refraction.paths import RayPath
    from sarfocus.workflows.calibrate import Calibration

__all__ = [
    "BatchResult",
    "Calibration",
    "Fit",
    "Info",
    "JobResult",
    "Peak",
    "RayPath",
    "SarfocusError",
    "SarfocusWarning",
    "__version__",
    "batch",
    "calibrate",
    "export",
    "fit",
    "focus",
    "horizons",
    "info",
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

_HOMES = {
    "api.estimates": ("calibrate", "fit", "measure_peak", "range_doppler"),
    "api.files": ("Info", "export", "info", "simulate"),
    "api.images": ("focus", "horizons", "pick", "swath"),
    "api.plots": ("plot_fit", "plot_radargram", "plot_range_doppler"),
    "api.rays": ("intersection_path", "polynomial_path", "small_angle_path"),
    "api.seasons": ("BatchResult", "JobResult", "batch"),
    "fitting.search": ("Fit",),
    "measuring.quality": ("Peak",),
    "refraction.paths": ("RayPath",),
    "workflows.calibrate": ("Calibration",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    for home, names in _HOMES.items():
        if name in names:
            with explaining_numba():
                return getattr(importlib.import_module(f"sarfocus.{home}"), name)
    raise AttributeError(f"module 'sarfocus' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
