"""Read the British Antarctic Survey's PASIN2 netCDF, whether it is range-compressed or focused.

Its samples lie on a grid of depth below the surface, so each pulse has its own start time. This
follows the published layout, and has been tried on simulated files only. The archive is at the
UK Polar Data Centre, doi:10.5285/40c2f86b-1a02-4106-934a-42769682df66.
"""

import contextlib
import re
from dataclasses import dataclass, replace
from functools import partial

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.echoes import Storage, StoredEchoes
from sarfocus.io.hdf5 import Encoding, attribute, find_dataset, find_vector, read_vector
from sarfocus.io.units import convert, mask_fills, without_zeros
from sarfocus.numerics import Complexes, Floats, Integers, Samples, evenly_chosen
from sarfocus.pulses import (
    Antennas,
    Archive,
    Navigation,
    Pulses,
    Radar,
    clear_blanks,
    pasin2_centre,
)
from sarfocus.settings import Settings
from sarfocus.sources import Source
from sarfocus.wording import count_of

_PARTS = ("SARimageReal", "SARimageImag")
_GRID_SPEED = 299_707_760.0  # m/s in air, by which the archive turned delays into depths
_GRID_INDEX = 1.78  # of the ice, likewise
_BANDWIDTH = 13e6  # Hz; the files give it only in prose
_UNUSED = 2**32 - 1  # the pulse counter of a profile that holds nothing
_SURE = 5.0  # standard deviations by which the spectrum must favour one phase convention
_SURFACE_ROWS = 64  # below the surface, that help to resample the rows above it


def is_pasin2(file: h5py.File) -> bool:
    return find_dataset(file, _PARTS[0]) is not None


def read_pasin2(
    source: Source, file: h5py.File, settings: Settings, cleanup: contextlib.ExitStack, alone: bool
) -> Pulses:
    """Return the pulses of an open file, which is `alone` unless others hold more channels."""
    aperture = read_vector(_dataset(file, "alongTrackApertureAngle"))[0]
    depth = read_vector(_dataset(file, "radialDepthGrid"))
    parts = {name: _dataset(file, name) for name in _PARTS}
    shape, other_shape = (part.shape for part in parts.values())
    if len(shape) != 2 or len(depth) not in shape or other_shape != shape:
        raise SarfocusError(
            f"the image has shape {shape} but radialDepthGrid has {len(depth)} rows; "
            "download it again"
        )
    axes = ("pulse", "sample") if shape[1] == len(depth) else ("sample", "pulse")
    storage = Storage(source, parts, axes, cleanup)
    counter = read_vector(_dataset(file, "pulse"))[: storage.sizes["pulse"]]
    profiles = np.flatnonzero(counter < _UNUSED)
    if len(profiles) < 2 or np.count_nonzero(depth >= 0) < 8 or np.diff(depth).min() <= 0:
        raise SarfocusError("holds no used profiles on a rising depth grid; download it again")
    navigation = _navigation(file, profiles)

    # The archive's fill values are also valid samples.
    real, imag = (replace(Encoding.of(part), fills=()) for part in parts.values())
    if settings.conjugate:
        imag = replace(imag, scale=-imag.scale, offset=-imag.offset)
    row_delay = 2 * depth * np.where(depth < 0, 1.0, _GRID_INDEX) / _GRID_SPEED
    interval = float(row_delay[-1] - row_delay[-2])
    first_delay, to_even = _even_sampling(row_delay, interval)
    surface_delay = 2 * _grid_clearance(navigation) / _GRID_SPEED
    frequency = float(read_vector(_dataset(file, "centralFrequency"))[0])
    given = settings.reader.bandwidth
    bandwidth = given if isinstance(given, float) else _BANDWIDTH
    radar = Radar(frequency, bandwidth, interval, len(to_even) + int(np.sum(depth >= 0)), True)
    stored = StoredEchoes(storage, dict(zip(parts, (real, imag), strict=True)))
    echoes = _GriddedEchoes(stored, profiles, row_delay, surface_delay, to_even)
    start_time = surface_delay + first_delay
    if aperture > 1e-6:  # Focusing it again would blur it, so its phase is of no use.
        title = f"a PASIN2 image that is already focused, with an aperture of {aperture:g}°"
        archive = Archive(title, 0.0, thickness=_series(file, "iceThickness", profiles, False))
        power = _GriddedPower(echoes, first_delay + interval * np.arange(radar.sample_count))
        radar = replace(radar, is_complex=False, has_phase=False)
        return Pulses(
            power, radar, start_time, navigation, (title,), archive=archive, unpack=storage.unpack
        )

    convention, reason = _phase_convention(echoes, frequency, settings.vertical_phase)
    if convention == "removed":
        echoes = replace(echoes, restored_frequency=frequency)
    reading = [
        "PASIN2 range-compressed layout",
        f"vertical phase {convention} in the file: {reason}",
    ]
    if settings.conjugate:
        reading.append("conjugated")
    declared = file["profile"].size if "profile" in file else 0
    if unused := max(declared, len(counter)) - len(profiles):
        reading.append(f"{count_of(unused, 'unused profile')} skipped")
    pulses = Pulses(echoes, radar, start_time, navigation, tuple(reading), unpack=storage.unpack)
    if alone and any(settings.lever_arm) and not settings.antennas:
        return pulses.noted("its antenna is placed by --lever-arm")
    return _with_antennas(pulses, file, alone)


@dataclass(frozen=True)
class _GriddedEchoes:
    """Evenly timed baseband echoes, made from the rows of the grid of depth."""

    stored: StoredEchoes
    profiles: Integers  # the file's profile for each pulse
    row_delay: Floats  # of each row after the surface echo, s
    surface_delay: Floats  # of each pulse, s
    to_even: Floats  # the matrix from the top rows to evenly timed samples above the surface
    restored_frequency: float = 0.0  # the carrier, Hz, if the file's vertical phase was removed

    def read_rows(self, start: int, stop: int) -> Complexes:
        profiles = self.profiles[start:stop]
        samples: Complexes = self.stored.read(profiles[0], profiles[-1] + 1)[profiles - profiles[0]]
        clear_blanks(samples)
        return samples

    def read(self, start: int, stop: int) -> Samples:
        samples = self.read_rows(start, stop)
        for delay in (self.row_delay, self.surface_delay[start:stop, None]):
            samples *= np.exp(-2j * np.pi * self.restored_frequency * delay).astype(np.complex64)
        above = np.einsum("pr,sr->ps", samples[:, : self.to_even.shape[1]], self.to_even)
        return np.concatenate([above, samples[:, self.row_delay >= 0]], axis=1, dtype=np.complex64)


@dataclass(frozen=True)
class _GriddedPower:
    """The power of a focused image, at some delays after the surface echo."""

    echoes: _GriddedEchoes
    delay: Floats  # s

    def read(self, start: int, stop: int) -> Samples:
        power = np.abs(self.echoes.read_rows(start, stop)) ** 2
        return np.array([np.interp(self.delay, self.echoes.row_delay, own) for own in power], "f4")


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    if (found := find_dataset(file, name)) is None:
        raise SarfocusError(f"looks like a PASIN2 file but has no {name}; download it again")
    return found


def _series(file: h5py.File, name: str, profiles: Integers, needed: bool = True) -> Floats:
    values = read_vector(_dataset(file, name)) if needed else find_vector(file, name)
    return mask_fills(np.pad(values, (0, profiles[-1] + 1), constant_values=np.nan)[profiles])


def _navigation(file: h5py.File, profiles: Integers) -> Navigation:
    """Return the navigation of some profiles, with NaN for any time or attitude that is absent."""
    series = partial(_series, file, profiles=profiles)
    days = series("pulseTime", needed=False)
    navigation = Navigation(
        np.column_stack([series("longitudeAircraft"), series("latitudeAircraft")]),
        True,
        series("heightAircraft"),
        series("terrainClearanceAircraft"),
        convert("time", np.where(days > 0, days, np.nan), "datenum"),
        *(series(f"{angle}Aircraft", needed=False) for angle in ("roll", "pitch", "yaw")),
        clearance_of="aircraft",
    )
    return without_zeros(navigation)


def _with_antennas(pulses: Pulses, file: h5py.File, alone: bool) -> Pulses:
    """Return the pulses with the antennas that the file names, such as RxP1 and TxP1234_C13L4."""
    receivers, transmitters = (
        sorted(set(re.findall(rf"{prefix}([PBS][1-9A-C]+)", str(attribute(file, name)))))
        for prefix, name in [("Rx", "receivers"), ("Tx", "transmittersAndWaveforms")]
    )
    receiver, transmitter = pasin2_centre(*receivers), pasin2_centre(*transmitters)
    if receiver is None or transmitter is None:
        return pulses.noted("it does not name its antennas")
    roll = pulses.navigation.roll
    if alone and (roll is None or np.isnan(roll).all()):
        pulses = pulses.navigated(roll=np.zeros(len(pulses)))
        warn("the antenna's offset needs roll, which the file lacks; using 0")
    return replace(pulses, antennas=Antennas("+".join(receivers), receiver, transmitter))


def _grid_clearance(navigation: Navigation) -> Floats:
    """Return the clearance that each profile's grid hangs from, bridged where it is missing, m."""
    clearance, number = navigation.clearance, np.arange(len(navigation.altitude))
    assert clearance is not None
    surface = navigation.altitude - clearance
    known = np.isfinite(surface)
    if not known.any():
        raise SarfocusError("has no terrain clearance, so its delays are unknown; use another file")
    bridged = navigation.altitude - np.interp(number, number[known], surface[known])
    clearance = np.where(np.isfinite(clearance), clearance, bridged)
    known = np.isfinite(clearance)
    return np.interp(number, number[known], clearance[known])


def _even_sampling(row_delay: Floats, interval: float) -> tuple[float, Floats]:
    """Return the first even sample's delay, s, and the matrix that makes those above the surface.

    Rows in the air are closer in time than rows in the ice. The even samples are those whose
    band-limited interpolation best explains them, given the rows below the surface.
    """
    air, ice = row_delay[row_delay < 0], row_delay[row_delay >= 0][:_SURFACE_ROWS]
    count = int((ice[0] - row_delay[0]) / interval + 1e-6)
    even = ice[0] - interval * np.arange(count, 0, -1)
    inverse = np.linalg.pinv(np.sinc((air[:, None] - even) / interval))
    from_ice = -inverse @ np.sinc((air[:, None] - ice) / interval)
    return float(ice[0] - interval * count), np.hstack([inverse, from_ice]).astype(np.float32)


def _phase_convention(echoes: _GriddedEchoes, frequency: float, choice: str) -> tuple[str, str]:
    """Return "removed" if each sample was multiplied by exp(+j2π·f0·τ), or "kept"; and why."""
    score = _score_of_removed(echoes, frequency)
    judged, is_sure = "removed" if score > 0 else "kept", abs(score) > _SURE
    if choice != "auto":
        if is_sure and choice != judged:
            warn(f"--vertical-phase is {choice}, but the spectrum in depth differs; try {judged}")
        return choice, "set by --vertical-phase"
    if not is_sure:
        raise SarfocusError(
            "its spectrum in depth does not show whether the vertical phase was removed; give "
            "--vertical-phase removed or kept, whichever focuses"
        )
    return judged, "judged from the spectrum in depth"


def _score_of_removed(echoes: _GriddedEchoes, frequency: float) -> float:
    """Return by how many standard deviations a removed phase fits better than a kept one.

    Neighbouring rows of baseband share their phase. Removing the vertical phase turns each row
    from the last by the carrier, whatever the clearance and its errors are. The rows in the air
    count too: they are closer than the band needs, so they agree even if it has no taper.
    """
    turn = np.exp(2j * np.pi * frequency * np.diff(echoes.row_delay))
    pairs, variance = np.zeros(len(turn), complex), 0.0
    count = len(echoes.profiles)
    length = min(count, 256)
    for start in evenly_chosen(count - length, min(count // length, 8)):
        samples = echoes.read_rows(start, start + length).astype(complex)
        products = samples[:, 1:] * samples[:, :-1].conj()
        pairs += products.sum(axis=0)
        variance += float(np.sum(np.abs(products) ** 2))
    # Samples whose phase has the wrong sign turn the other way.
    removed = max(np.vdot(way, pairs).real for way in (turn, turn.conj()))
    return float((removed - pairs.sum().real) / np.sqrt(max(variance, 1e-300)))
