"""The British Antarctic Survey's PASIN2 range-compressed netCDF.

Its samples lie on a grid of depth below the surface, so each pulse has its own start time. This
follows the published layout, and has been tried on simulated files only. The archive is at the
UK Polar Data Centre, doi:10.5285/40c2f86b-1a02-4106-934a-42769682df66.
"""

import contextlib
import dataclasses
import re
from dataclasses import dataclass

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.echoes import Storage, StoredEchoes
from sarfocus.io.hdf5 import Encoding, attribute, find_dataset, read_vector
from sarfocus.io.units import convert, mask_fills, without_zeros
from sarfocus.numerics import Complexes, Floats, Integers, Samples, evenly_chosen
from sarfocus.pulses import Antennas, Navigation, Pulses, Radar, clear_blanks, pasin2_centre
from sarfocus.settings import Settings
from sarfocus.sources import Source
from sarfocus.wording import count_of

_GRID_SPEED = 299_707_760.0  # m/s, in air
_GRID_INDEX = 1.78
_BANDWIDTH = 13e6  # Hz; the files give it only in prose
_UNUSED = 2**32 - 1
_PARTS = ("SARimageReal", "SARimageImag")
_SURE = 5.0  # standard deviations by which the spectrum must favour one convention
_SURFACE_ROWS = 64  # below the surface, that help to resample the rows above it


def is_pasin2(file: h5py.File) -> bool:
    return find_dataset(file, _PARTS[0]) is not None


@dataclass(frozen=True)
class _Echoes:
    stored: StoredEchoes
    profiles: Integers  # the file's row for each pulse
    row_delay: Floats  # of each row after the surface echo, s
    surface_delay: Floats  # of each pulse, s
    restored_frequency: float  # 0 if the file kept its vertical phase
    to_even: Floats  # from the top rows to evenly timed samples above the surface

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


def with_antennas(pulses: Pulses, file: h5py.File, settings: Settings, alone: bool) -> Pulses:
    """Return the pulses with the antennas that the file names, such as RxP1 and TxP1234_C13L4."""
    if alone and any(settings.lever_arm) and not settings.antennas:
        return pulses.noted("its antenna is placed by --lever-arm")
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
    return dataclasses.replace(
        pulses, antennas=Antennas("+".join(receivers), receiver, transmitter)
    )


def read_pasin2(
    path: Source, file: h5py.File, settings: Settings, cleanup: contextlib.ExitStack
) -> Pulses:
    def dataset(name: str) -> h5py.Dataset:
        if (found := find_dataset(file, name)) is None:
            raise SarfocusError(f"looks like a PASIN2 file but has no {name}; download it again")
        return found

    aperture = read_vector(dataset("alongTrackApertureAngle"))[0]
    if aperture > 1e-6:
        raise SarfocusError(
            f"is already focused, with an aperture of {aperture:g}°, and cannot be focused again; "
            "use the range-compressed file of this line"
        )
    depth, shape = read_vector(dataset("radialDepthGrid")), dataset(_PARTS[0]).shape
    if len(shape) != 2 or len(depth) not in shape or dataset(_PARTS[1]).shape != shape:
        raise SarfocusError(
            f"the image has shape {shape} but radialDepthGrid has {len(depth)} rows; "
            "download it again"
        )
    transposed = shape[1] != len(depth)
    counter = read_vector(dataset("pulse"))[: shape[transposed]]
    profiles = np.flatnonzero(counter < _UNUSED)
    if len(profiles) < 2 or np.count_nonzero(depth >= 0) < 8 or np.diff(depth).min() <= 0:
        raise SarfocusError("holds no used profiles on a rising depth grid; download it again")

    def series(name: str, needed: bool = False) -> Floats:
        values = read_vector(dataset(name)) if needed or find_dataset(file, name) else np.empty(0)
        values = np.pad(values, (0, len(counter)), constant_values=np.nan)
        return mask_fills(values[profiles])

    days = series("pulseTime")
    navigation = Navigation(
        np.column_stack([series(name + "Aircraft", True) for name in ("longitude", "latitude")]),
        True,
        series("heightAircraft", True),
        series("terrainClearanceAircraft", True),
        convert("time", np.where(days > 0, days, np.nan), "datenum"),
        *(series(name + "Aircraft") for name in ("roll", "pitch", "yaw")),
    )
    navigation = without_zeros(dataclasses.replace(navigation, clearance_of="aircraft"))

    axes = ("sample", "pulse") if transposed else ("pulse", "sample")
    storage = Storage.of(path, {name: dataset(name) for name in _PARTS}, axes, cleanup)
    # The archive's fill values are also valid samples. A scale of −1 conjugates.
    real, imag = (dataclasses.replace(Encoding.of(dataset(n)), fills=()) for n in _PARTS)
    if settings.conjugate:
        imag = dataclasses.replace(imag, scale=-imag.scale, offset=-imag.offset)
    stored = StoredEchoes(storage, (real, imag))
    row_delay = 2 * depth * np.where(depth < 0, 1.0, _GRID_INDEX) / _GRID_SPEED
    interval = float(row_delay[-1] - row_delay[-2])
    first_delay, to_even = _even_sampling(row_delay, interval)
    surface_delay = 2 * _grid_clearance(navigation) / _GRID_SPEED
    frequency = float(read_vector(dataset("centralFrequency"))[0])
    bandwidth = (
        settings.reader.bandwidth if isinstance(settings.reader.bandwidth, float) else _BANDWIDTH
    )
    radar = Radar(frequency, bandwidth, interval, len(to_even) + int(np.sum(depth >= 0)), True)
    echoes = _Echoes(stored, profiles, row_delay, surface_delay, 0.0, to_even)

    removed, reason, warnings = _phase_convention(echoes, frequency, settings)
    warn(*warnings)
    if removed:
        echoes = dataclasses.replace(echoes, restored_frequency=frequency)
    reading = [
        "PASIN2 range-compressed layout",
        f"vertical phase {'removed' if removed else 'kept'} in the file: {reason}",
    ]
    if settings.conjugate:
        reading.append("conjugated")
    declared = file["profile"].size if "profile" in file else len(counter)
    if unused := max(declared, len(counter)) - len(profiles):
        reading.append(f"{count_of(unused, 'unused profile')} skipped")
    start_time = surface_delay + first_delay
    return Pulses(
        echoes,
        radar,
        start_time,
        navigation,
        tuple(reading),
        unpack=storage.unpack,
    )


def _grid_clearance(navigation: Navigation) -> Floats:
    """The clearance that each profile's grid hangs from, bridged where it is missing."""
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
    """The first even sample's delay, and the matrix that makes the samples above the surface.

    Rows in the air are closer in time than rows in the ice. The even samples are those whose
    band-limited interpolation best explains them, given the rows below the surface.
    """
    air, ice = row_delay[row_delay < 0], row_delay[row_delay >= 0][:_SURFACE_ROWS]
    count = int((ice[0] - row_delay[0]) / interval + 1e-6)
    even = ice[0] - interval * np.arange(count, 0, -1)
    inverse = np.linalg.pinv(np.sinc((air[:, None] - even) / interval))
    from_ice = -inverse @ np.sinc((air[:, None] - ice) / interval)
    return float(ice[0] - interval * count), np.hstack([inverse, from_ice]).astype(np.float32)


def _phase_convention(
    echoes: _Echoes, frequency: float, settings: Settings
) -> tuple[bool, str, list[str]]:
    """Whether each sample was multiplied by exp(+j2π·f0·τ), the evidence, and warnings."""
    lead, choice = _lead_of_removed(echoes, frequency), settings.vertical_phase
    judged = "removed" if lead > 0 else "kept"
    if choice != "auto":
        warning = f"--vertical-phase is {choice}, but the spectrum in depth differs; try {judged}"
        warnings = [warning] if abs(lead) > _SURE and choice != judged else []
        return choice == "removed", "set by --vertical-phase", warnings
    if abs(lead) <= _SURE:
        raise SarfocusError(
            "its spectrum in depth does not show whether the vertical phase was removed; give "
            "--vertical-phase removed or kept, whichever focuses"
        )
    return lead > 0, "judged from the spectrum in depth", []


def _lead_of_removed(echoes: _Echoes, frequency: float) -> float:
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
