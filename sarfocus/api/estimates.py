"""The functions that measure the instrument, the ice and the focus."""

from typing import Unpack

import xarray as xr

from sarfocus.api.calls import Config, Input, Limits, Source, calling
from sarfocus.api.keywords import CalibrateSettings, FitSettings, RangeDopplerSettings
from sarfocus.api.products import viewing
from sarfocus.api.signatures import with_settings
from sarfocus.errors import SarfocusError
from sarfocus.focusing import quality
from sarfocus.focusing.fitting import Fit
from sarfocus.focusing.patches import Parameter
from sarfocus.workflows.calibrate import Calibration, calibrate_file
from sarfocus.workflows.doppler import range_doppler_of
from sarfocus.workflows.fit import fit_file


@with_settings()
def calibrate(
    source: Source, *, config: Config = None, **settings: Unpack[CalibrateSettings]
) -> Calibration:
    """Find what the surface echo says about the instrument.

    It checks the order of the samples, the sign of the phase, the system delay and the navigation
    clock's offset. For an array it also finds each channel's gain, phase and delay.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses. A list holds the channels of one line.

    Returns
    -------
    Calibration
        The `settings` that the line could tell, with delays in s, and the `evidence` for each.

    Examples
    --------
    A file whose phase has the wrong sign is recognised, and the finding can be passed on:

    >>> pulses = xr.load_dataset("data/sample/line.h5", engine="h5netcdf", phony_dims="sort")
    >>> pulses["echo"] = pulses["echo"].conj()
    >>> found = sarfocus.calibrate(pulses)
    >>> found.settings["conjugate"]
    True
    >>> mended = sarfocus.focus(pulses, along=(400, 500), **found.settings)
    """
    with calling("calibrate", source, config, settings) as call:
        return calibrate_file(call.paths, call.settings)[0]


@with_settings(aperture="60, or 90 if the image is shallow", window="none")
def fit(
    source: Source,
    *,
    parameter: Parameter = "ice_index",
    limits: Limits = None,
    config: Config = None,
    **settings: Unpack[FitSettings],
) -> Fit:
    """Find the ice index, or the firn's thickness, that focuses most sharply.

    It needs point-like scatterers. Level layers look the same under any index.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses. A list holds the channels of one line.
    parameter : {"ice_index", "firn_thickness"}, default "ice_index"
        What to fit. The thickness is that of the top firn layer, in m.
    limits : (least, greatest), optional
        The values to try. Default: the index ± 0.3, or up to 2.5 times the thickness.

    Returns
    -------
    Fit
        The `value` and its 95% `uncertainty`. Both are None if the data do not constrain it.

    Examples
    --------
    The sample line was simulated with an index of 1.78, and has a point 420 m down:

    >>> result = sarfocus.fit("data/sample/line.h5", along=(400, 500), depth=(380, 460, 2))
    >>> abs(result.value - 1.78) < result.uncertainty
    True
    """
    if parameter not in ("ice_index", "firn_thickness"):
        raise SarfocusError(f"cannot fit {parameter!r}; choose 'ice_index' or 'firn_thickness'")
    with calling("fit", source, config, settings) as call:
        return fit_file(call.paths, call.settings, parameter, limits)


@with_settings(along="the middle 8192 pulses")
def range_doppler(
    source: Source,
    *,
    bed_depth: float | None = None,
    fixed_depth: bool = False,
    config: Config = None,
    **settings: Unpack[RangeDopplerSettings],
) -> xr.Dataset:
    """Make the range-Doppler image of a stretch, with the curve that each ice model expects.

    A level, rough bed draws a curve in this image. The model that follows it is the one to use.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        The pulses. A list holds the channels of one line.
    bed_depth : float, optional
        The bed's depth under the firn model, in m. Default: found in the image.
    fixed_depth : bool, default False
        Give every model that depth. Otherwise they share the bed's two-way time at nadir.

    Returns
    -------
    xarray.Dataset
        `power_db` on `doppler` and `twtt` (s); and for each `model`, its `expected_twtt` (s) and
        `bed_depth` (m). Doppler is in Hz, or in cycles per metre if the pulses have no times.

    Examples
    --------
    >>> spectrum = sarfocus.range_doppler("data/sample/line.h5", bed_depth=700)
    >>> spectrum["bed_depth"].sel(model="intersection, firn").item()
    700.0
    """
    with calling("range_doppler", source, config, settings) as call:
        return range_doppler_of(call.paths, call.settings, bed_depth, fixed_depth)


def measure_peak(product: Input, distance: float, depth: float) -> quality.Peak:
    """Measure how well a point is focused, beside what theory allows.

    Parameters
    ----------
    product : xarray.Dataset or path
        A product of `focus`.
    distance, depth : float
        Where to look, in m. The strongest peak within four resolution cells is taken.

    Returns
    -------
    Peak
        Its place (m), its level (dB), and its widths (m) and sidelobes (dB) in each direction.

    Examples
    --------
    >>> peak = sarfocus.measure_peak(product, distance=450, depth=420)
    >>> round(peak.distance), round(peak.depth)
    (450, 420)
    >>> round(peak.along.width / peak.along_theory.width, 1)
    1.0
    """
    with viewing(product) as view:
        return quality.measure_peak(view, distance, depth)
