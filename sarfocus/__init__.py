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
    from sarfocus.commands.batch import BatchResult, batch
    from sarfocus.commands.calibrate import Calibration, calibrate
    from sarfocus.commands.doppler import plot_range_doppler, range_doppler
    from sarfocus.commands.export import export
    from sarfocus.commands.fit import fit, plot_fit
    from sarfocus.commands.focus import focus
    from sarfocus.commands.horizons import horizons
    from sarfocus.commands.info import Info, info, measure_peak
    from sarfocus.commands.pick import pick
    from sarfocus.commands.plot import plot_radargram
    from sarfocus.commands.ray import intersection_path, polynomial_path, small_angle_path
    from sarfocus.commands.simulate import simulate
    from sarfocus.commands.swath import swath
    from sarfocus.focusing.fitting import Fit
    from sarfocus.focusing.quality import Peak
    from sarfocus.refraction.paths import RayPath
    from sarfocus.survey.jobs import JobResult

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
    "commands.calibrate": ("Calibration", "calibrate"),
    "commands.doppler": ("plot_range_doppler", "range_doppler"),
    "commands.export": ("export",),
    "commands.fit": ("fit", "plot_fit"),
    "commands.focus": ("focus",),
    "commands.horizons": ("horizons",),
    "commands.info": ("Info", "info", "measure_peak"),
    "commands.pick": ("pick",),
    "commands.plot": ("plot_radargram",),
    "commands.ray": ("intersection_path", "polynomial_path", "small_angle_path"),
    "commands.batch": ("BatchResult", "batch"),
    "survey.jobs": ("JobResult",),
    "commands.simulate": ("simulate",),
    "commands.swath": ("swath",),
    "focusing.fitting": ("Fit",),
    "focusing.quality": ("Peak",),
    "refraction.paths": ("RayPath",),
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
