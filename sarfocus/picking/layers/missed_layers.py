"""Layers that a beam would miss, found in the Doppler spectra of short runs of pulses.

Each line in a spectrum is put where its ray ends. A layer answers there at one angle. A rough bed
or a point answers at many, and is not counted.
"""

import numpy as np
import scipy.fft

from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Beam
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Complexes, Floats, Integers, runs
from sarfocus.numerics.workers import Workers
from sarfocus.picking.layers import WIDEST_BAND, frame_length
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.pulses import clear_blanks

_APART = 4  # frames, from one run of pulses to the next
_FEWEST_PULSES = 24  # in a run, for its spectrum to tell dips apart
_CLEAR = 20.0  # a line's least power, over the median at its delay
_LEAKAGE = 2e-3  # its least power over the brightest there, which leaks into other bins
_TROUGH = 0.25  # of its power, to which an echo falls nearby in delay, as a carrier does not
_TROUGH_CELLS = 3.0  # range cells within which it must
_SHALLOWEST = 10.0  # range cells, above which the surface's echo hides the layers
_PATCH_CELLS = 6.0  # range cells in the height of a patch of echoes
_ONE_ANGLE = 0.2  # the most by which a ray's parameter changes among neighbouring patches of layer
_WALKING = 0.15  # the ray parameter over which a true layer shows range walk
_LEAST_WALK = 0.02  # that it shows there
_LOST = 0.1  # the beam's weight, under which a layer is 20 dB down
_FEWEST_LOST, _LEAST_SHARE = 4, 0.2  # of the echoes under two runs, for those to be reported
_MOST_NAMED = 5  # stretches in the message


def describe_missed(focuser: Focuser, workers: Workers) -> str | None:
    """Return a sentence on where many layers lie outside the beam, or None if they nowhere do."""
    line, radar, index = focuser.line.central, focuser.line.pulses.radar, focuser.settings.ice_index
    cell, grid = radar.range_cell / index, focuser.grid
    frame = frame_length(radar.wavelength / index, cell)
    count = min(round(frame / line.spacing), radar.pulses_per_read)
    if radar.bandwidth > WIDEST_BAND * radar.carrier_frequency or count < _FEWEST_PULSES:
        return None
    count = scipy.fft.next_fast_len(count)
    spare = max(grid.depth.end, 0) + float(line.clearance.max())
    near = line.pulses_between(grid.distance.start - spare, grid.distance.end + spare)
    starts = range(near.start, near.stop - count, round(_APART * frame / line.spacing))
    found = workers.map(lambda start: _echoes(focuser, slice(start, start + count)), starts)
    place, depth, parameter, walk = np.concatenate([np.zeros((4, 0)), *found], axis=1)

    kept = (depth > max(_SHALLOWEST * cell, grid.depth.start)) & (depth < grid.depth.end)
    kept &= _has_one_angle(place / (2 * frame), depth / (_PATCH_CELLS * cell), parameter)
    kept &= (grid.distance.start <= place) & (place <= grid.distance.end)
    kept &= (walk > _LEAST_WALK) | (np.abs(parameter) < _WALKING)
    place, depth, parameter = place[kept], depth[kept], parameter[kept]
    lost = Beam.of(focuser.settings).weight(-parameter / focuser.optics.antenna_index) < _LOST
    number = (place / (_APART * frame)).astype(int)
    every = np.convolve(np.bincount(number, minlength=1), [1, 1])
    missed = np.convolve(np.bincount(number, 1.0 * lost, minlength=1), [1, 1])
    is_bad = (missed >= _FEWEST_LOST) & (missed >= _LEAST_SHARE * every)
    if not is_bad.any():
        return None
    lost &= is_bad[number] | is_bad[number + 1]
    spans = []
    for start, stop in runs(is_bad):
        km = place[lost & (start - 1 <= number) & (number < stop)] / 1e3
        spans.append(f"{np.floor(10 * km.min()) / 10:g} to {np.ceil(10 * km.max()) / 10:g}")
    where = f"{', '.join(spans[:_MOST_NAMED])} km"
    if len(spans) > _MOST_NAMED:
        where += f" and in {len(spans) - _MOST_NAMED} more stretches"
    dip = np.degrees(np.arcsin(np.abs(parameter[lost]).min() / index))
    top, bottom = np.round(np.percentile(depth[lost], [5, 95]), -1)
    return (
        f"layers that dip by {dip:.0f}° or more lie outside this beam of "
        f"{focuser.settings.aperture:g}°, and are missing from the image at {where}, "
        f"about {top:.0f} to {bottom:.0f} m deep"
    )


def _echoes(focuser: Focuser, pulses: slice) -> Floats:
    """Return the distance, depth, ray parameter and walk of each spectral line in some pulses."""
    line = focuser.line.central
    stack = focuser.optics.stack.at(focuser.line.distance[pulses].mean())
    radar, start_time = line.pulses.radar, line.pulses.start_time[pulses]
    samples, rate = line.pulses.echoes.read(pulses.start, pulses.stop), 1 / radar.sample_interval
    steps = np.diff(line.distance[pulses])
    if clear_blanks(samples).any() or np.abs(steps / line.spacing - 1).max() > 0.9:
        return np.zeros((4, 0))
    if not radar.is_complex:
        baseband = Baseband(radar)
        samples, rate = baseband.resample(samples, start_time, 1), baseband.rate
    rise = 0.0 if line.on_ground else line.altitude[pulses] - line.altitude[pulses].mean()
    weight = np.hanning(len(samples) + 2)[1:-1] * np.exp(1j * radar.wavenumber * rise)
    spectra = scipy.fft.fft(samples.T * weight.astype(np.complex64))
    power = spectra.real**2 + spectra.imag**2  # delay × Doppler

    floor = np.partition(power, len(samples) // 2)[:, len(samples) // 2]
    least = np.maximum(_CLEAR * floor, _LEAKAGE * power.max(axis=1))
    delay, doppler = np.nonzero(power > least[:, None])
    reach = max(round(_TROUGH_CELLS * rate / radar.bandwidth), 2)
    rows = np.clip(delay + np.arange(-reach, reach + 1)[:, None], 0, len(power) - 1)
    own, nearby = power[delay, doppler], power[rows, doppler]
    beside = power[delay, (doppler + np.array([[-1], [1]])) % len(samples)]
    is_line = (own >= nearby.max(axis=0)) & (own >= beside.max(axis=0))
    is_line &= _TROUGH * own > nearby.min(axis=0)

    parameter = -np.fft.fftfreq(len(samples), steps.mean())[doppler] * radar.wavelength / 2
    is_line &= np.abs(parameter) < 0.9 * focuser.optics.antenna_index
    parameter = parameter[is_line]
    half_cell = max(round(rate / radar.bandwidth / 2), 1)
    walk = np.sign(parameter) * _walk(spectra, delay[is_line], doppler[is_line], half_cell)
    length = (np.median(start_time) + delay[is_line] / rate) * SPEED_OF_LIGHT / 2
    height = 0.0 if line.on_ground else line.clearance[pulses].mean()
    in_air = height / np.sqrt(np.maximum(1 - parameter**2, 1e-2))
    sine = np.clip(parameter / stack.ice_index, -0.9, 0.9)
    in_ice = stack.depth_at(length - in_air)  # A straight ray is near enough.
    place = line.distance[pulses].mean() - in_air * parameter - in_ice * sine
    return np.array([place, in_ice * np.sqrt(1 - sine**2), parameter, walk])


def _walk(spectra: Complexes, delay: Integers, doppler: Integers, reach: int) -> Floats:
    """Return how much sooner a line is heard `reach` samples before its peak than after.

    A layer's range changes as its Doppler frequency says. That of an aliased echo does not.
    """
    rows = np.clip(delay + np.array([[-reach], [reach]]), 0, len(spectra) - 1)
    before, own, after = (spectra[rows, (doppler + k) % spectra.shape[1]] for k in (-1, 0, 1))
    # Neighbouring bins give the spectrum under one period of a sine, which favours the first half.
    early = ((before - after) / 2j * own.conj()).real
    return np.asarray((early[0] - early[1]) / (np.abs(own) ** 2).sum(axis=0))


def _has_one_angle(across: Floats, down: Floats, parameter: Floats) -> Booleans:
    """Return whether the echoes in each one's patch, and the eight around it, share an angle."""
    if not len(parameter):
        return np.zeros(0, bool)
    column, row = ((values - values.min()).astype(int) + 1 for values in (across, down))
    extremes = np.full((2, column.max() + 2, row.max() + 2), -np.inf, np.float32)
    np.maximum.at(extremes[0], (column, row), parameter)
    np.maximum.at(extremes[1], (column, row), -parameter)
    around = [extremes[:, column + a, row + d] for a in (-1, 0, 1) for d in (-1, 0, 1)]
    return np.asarray(np.max(around, axis=0).sum(axis=0) < _ONE_ANGLE)
