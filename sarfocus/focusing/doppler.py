"""The range-Doppler image of a stretch of line, and the responses that each ice model expects.

A ray that leaves at θ0 has Doppler 2·v·sin θ0 / λ wherever it lands, so every scatterer on a level
bed draws the same curve of delay against Doppler.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d

from sarfocus.errors import SarfocusError
from sarfocus.focusing.arch import trace_arch, verdict
from sarfocus.focusing.geometry import Optics
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, decibels, vertex
from sarfocus.preprocessing.line import Line
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import clear_blanks
from sarfocus.refraction.paths import ray_at_angle
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.version import __version__

_SEGMENT = 512  # pulses in each transform
_DEFAULT_PULSES = 8192  # from the middle of the line, if no stretch is given
_MOST_SAMPLES = 16_384  # in a record, which bounds the memory that the image takes
_OVERSAMPLING = 2  # of the records
# An echo is taken for leakage from a brighter one above, if it has under this share of its power,
_LEAKAGE = 0.01
_LEAKAGE_DEPTH = 0.2  # and lies beneath it by under this share of its own depth


class _Spectrum(NamedTuple):
    """The mean power of a stretch of line, against Doppler and delay."""

    parameter: Floats  # the ray parameter n·sin θ0, which is proportional to Doppler
    delay: Floats  # s
    power: Floats  # parameter × delay
    height: float  # mean height of the antenna, m
    along: tuple[float, float]  # ends of the stretch, m
    stack: Stack  # with the stretch's mean firn


def measure_range_doppler(
    line: Line, stack: Stack, settings: Settings, bed_depth: float | None, fixed_depth: bool
) -> xr.Dataset:
    """Return a stretch's range-Doppler image, with the bed's arch and each model's curve.

    The bed is found if `bed_depth`, m, is not given. With `fixed_depth` all the models share its
    depth; otherwise they share its delay at nadir.
    """
    if bed_depth is not None and not 0 < bed_depth < 1e5:
        raise SarfocusError(f"--bed-depth is {bed_depth:g}; give metres below the surface")
    spectrum, radar = _doppler_spectrum(line, stack, settings.along), line.pulses.radar
    uniform = Stack((), stack.ice_index)
    level = Optics(spectrum.stack, line.on_ground, "intersection", False)
    models = {
        "small-angle, uniform": Optics(uniform, line.on_ground, "small-angle", False),
        "intersection, uniform": Optics(uniform, line.on_ground, "intersection", False),
        "intersection, firn": level,
    }
    rough = bed_depth or _find_bed(spectrum, level, line, settings.bed_range)
    exact = Optics(stack, line.on_ground, "intersection", True)
    arch = trace_arch(line, exact, settings, spectrum.along, rough)

    def depths(under_firn: float) -> list[float]:
        optical = level.stack.optical_depth(under_firn)
        return [
            under_firn if fixed_depth else float(m.stack.depth_at(optical)) for m in models.values()
        ]

    def curves(under_firn: float, parameter: Floats) -> Floats:
        pairs = zip(models.values(), depths(under_firn), strict=True)
        return np.array([_expected_delay(m, spectrum.height, z, parameter) for m, z in pairs])

    beams = level.antenna_index * np.sin(np.radians(arch.angle))
    traced = np.full(len(beams), np.nan)
    for beam in np.flatnonzero(np.isfinite(arch.depth)):
        (traced[beam],) = _expected_delay(
            level, spectrum.height, arch.depth[beam], beams[beam, None]
        )
    # A depth that is given may be rough, so it is held against a model only if it is fixed.
    bed_depth = bed_depth or arch.at_nadir
    late = curves(bed_depth if fixed_depth else arch.at_nadir, beams) - traced
    misfit = xr.DataArray(late, {"model": list(models)}, ("model", "beam"), attrs={"units": "s"})

    expected = curves(bed_depth, spectrum.parameter)
    to_doppler, unit = 2 / radar.wavelength * (line.speed or 1.0), "Hz" if line.speed else "m-1"
    angle = np.degrees(np.arcsin(spectrum.parameter / level.antenna_index))
    return xr.Dataset(
        {
            "power_db": (("doppler", "twtt"), decibels(spectrum.power), {"units": "dB"}),
            "expected_twtt": (("model", "doppler"), expected, {"units": "s"}),
            "traced_twtt": ("beam", traced, {"units": "s"}),
            "misfit": misfit,
            "bed_depth": ("model", depths(bed_depth), {"units": "m"}),
        },
        {
            "doppler": ("doppler", spectrum.parameter * to_doppler, {"units": unit}),
            "beam": ("beam", arch.angle, {"units": "degree"}),
            "beam_doppler": ("beam", beams * to_doppler, {"units": unit}),
            "angle": ("doppler", angle, {"units": "degree"}),
            "twtt": ("twtt", spectrum.delay, {"units": "s"}),
            "model": list(models),
        },
        {
            "format_version": 1,
            "sarfocus_version": __version__,
            "height": spectrum.height,
            "along": list(spectrum.along),
            "bandwidth": radar.bandwidth,
            "verdict": verdict(misfit, radar.bandwidth, stack.ice_index),
            "simulated": int(line.pulses.simulated),
        },
    )


def straighten(power: Floats, delay: Floats, curve: Floats) -> Floats:
    """Correct range migration: shift each Doppler's echoes by what a model's curve expects."""
    shifts = curve - np.nanmin(curve)
    return np.array(
        [
            np.interp(delay + shift, delay, row, np.nan, np.nan)
            for row, shift in zip(power, shifts, strict=True)
        ]
    )


def _expected_delay(optics: Optics, height: float, depth: float, parameter: Floats) -> Floats:
    """Return the two-way delay, s, to a level bed for each n·sin θ0, or NaN if there is none."""
    thickness = optics.thickness(np.array(depth), height, depth, 1.0)
    possible = np.abs(parameter) < optics.indices[thickness > 0].min()
    sine = np.where(possible, parameter / optics.antenna_index, 0.0)
    _, length = ray_at_angle(optics.path, sine, optics.antenna_index, thickness, optics.indices)
    return np.where(possible, 2 * length / SPEED_OF_LIGHT, np.nan)


def _doppler_spectrum(line: Line, stack: Stack, along: tuple[float, float] | None) -> _Spectrum:
    """Average the power of overlapping segments, each brought to one flight level and one firn."""
    radar, count = line.pulses.radar, len(line.distance)
    first = max((count - _DEFAULT_PULSES) // 2, 0)
    pulses = line.pulses_between(*along) if along else slice(first, count - first)
    if np.count_nonzero(line.share[pulses]) < 16:
        raise SarfocusError(
            f"the stretch holds fewer than 16 pulses; give --along within 0:{line.length:.0f}"
        )
    baseband = Baseband(radar)
    if baseband.count > _MOST_SAMPLES:
        raise SarfocusError(
            f"records of {baseband.count:,} samples are over the limit of {_MOST_SAMPLES:,} for a "
            "range-Doppler image; crop them"
        )
    length = min(_SEGMENT, pulses.stop - pulses.start)
    widest = min(radar.wavelength / (4 * line.spacing), 0.999)
    parameter = np.linspace(-widest, widest, length // 2 * 2 + 1)

    # A ground radar rides the surface, and the bed is taken to lie parallel to that.
    rise = np.zeros(count) if line.on_ground else line.altitude - line.altitude[pulses].mean()
    # Under thicker firn than the stretch's mean, the bed's echo comes sooner.
    local = stack.at(line.distance)
    mean = stack.scaled(float(np.mean(stack.at(line.distance[pulses]).scale)))
    sooner = np.full(count, (local.firn_correction - mean.firn_correction) * stack.ice_index)
    start_time = line.pulses.start_time - 2 * (rise - sooner) / SPEED_OF_LIGHT
    common_start = float(np.median(start_time[pulses]))
    kept = int(radar.duration * _OVERSAMPLING * baseband.rate) + 1
    power, total = np.zeros((len(parameter), kept), np.float32), 0.0
    last = pulses.stop - length
    segments = 2 * (last - pulses.start) // length + 1
    for start in np.linspace(pulses.start, last, segments).astype(int):
        chosen = slice(start, start + length)
        samples = line.pulses.echoes.read(chosen.start, chosen.stop)
        weight = np.hanning(length + 2)[1:-1] * line.share[chosen] * ~clear_blanks(samples)
        late = (start_time[chosen] - common_start)[:, None]
        shift = np.exp(-2j * np.pi * baseband.offsets * late)
        echoes = baseband.resample(samples, line.pulses.start_time[chosen], _OVERSAMPLING, shift)
        # The transform is direct, because the pulses need not be evenly spaced.
        shorter = np.outer(parameter, line.distance[chosen] - line.distance[start])
        shorter -= np.outer(np.sqrt(1 - parameter**2), rise[chosen]) - sooner[chosen]
        steering = (weight * np.exp(-1j * radar.wavenumber * shorter)).astype(np.complex64)
        power += np.abs(steering @ echoes[:, :kept]) ** 2
        total += weight.sum() ** 2
    if not power.any():
        raise SarfocusError("every pulse in the stretch is blank; choose another with --along")
    return _Spectrum(
        parameter,
        common_start + np.arange(kept) / (_OVERSAMPLING * baseband.rate),
        power / np.float32(total),
        0.0 if line.on_ground else float(line.clearance[pulses].mean()),
        (float(line.distance[pulses][0]), float(line.distance[pulses][-1])),
        mean,
    )


def _find_bed(
    spectrum: _Spectrum, optics: Optics, line: Line, limits: tuple[float, float] | None
) -> float:
    """Return the depth, m, of the deepest clear echo near nadir, where the models agree."""
    delay = spectrum.delay
    cell = 1 / (line.pulses.radar.bandwidth * (delay[1] - delay[0]))  # samples
    depth = optics.stack.depth_at(delay * SPEED_OF_LIGHT / 2 - spectrum.height)
    near = np.abs(spectrum.parameter) <= max(0.1, 3 * np.diff(spectrum.parameter)[0])
    # The usual first-order curve is enough this close to nadir.
    spread = optics.stack.spread(spectrum.height, depth)
    profile = np.mean(
        [
            np.interp(delay + spread * parameter**2 / SPEED_OF_LIGHT, delay, row)
            for parameter, row in zip(spectrum.parameter[near], spectrum.power[near], strict=True)
        ],
        axis=0,
    )

    shallowest = float(optics.stack.depth_at(4 * SPEED_OF_LIGHT / line.pulses.radar.bandwidth))
    top, bottom = limits or (shallowest, np.inf)
    searched = (top <= depth) & (depth <= bottom)
    searched[[0, -1]] = False
    reach = int(8 * cell)
    is_peak = searched & (profile == maximum_filter1d(profile, 2 * reach + 1))
    is_peak &= profile > 1e-6 * profile[searched].max(initial=0)
    for row in np.flatnonzero(is_peak)[::-1]:
        # A missing pulse spreads the limbs of the bed's curve over all Dopplers, just beneath it.
        above = searched & (depth > (1 - _LEAKAGE_DEPTH) * depth[row]) & (depth <= depth[row])
        if profile[row] < _LEAKAGE * profile[above].max(initial=0):
            continue
        if profile[row] > 4 * np.percentile(profile[max(row - 3 * reach, 0) : row], 25):
            offset = vertex(*np.sqrt(profile[row - 1 : row + 2, None]))[0]
            return float(np.interp(row + offset, np.arange(len(depth)), depth))
    raise SarfocusError(
        "no bed echo stands out in this stretch; give --bed-depth, or another --along"
    )
