"""A ground radar's time zero in each trace, from its direct wave.

Such a radar is often triggered by that wave, or drifts as it warms, so that the whole trace moves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.calibration.time_zero import METRES, TimeZero, zero_finding
from sarfocus.cleaning.corrections import CorrectedEchoes
from sarfocus.datatypes.pulses import Finding, Pulses
from sarfocus.numerics import Complexes, Floats, flicker, scatter
from sarfocus.numerics.workers import Workers
from sarfocus.surface.profiles import STRONGEST, Profiles
from sarfocus.surface.sighting import LATEST_ZERO, Look

_LEAD = 2.0  # the direct wave's amplitude over that of any echo
# Wavelengths between antennas whose separation is not stated. Long dipoles are towed far apart.
_FARTHEST_APART, _FARTHEST_DIPOLES, _DIPOLE_FREQUENCY = 0.7, 3.0, 25e6
_LEAST_WANDER, _LEAST_POWER_WANDER = 0.015, 0.15  # rms wavelengths, and with no phase range cells
_STEADY = 0.15  # of the direct wave's amplitude, rms


class Wander(NamedTuple):
    middle: float  # the direct wave's median range, m
    shift: Floats  # of each trace against that, s
    turn: Complexes | None  # of a complex trace's phase, which a shift leaves as it is

    @property
    def finding(self) -> Finding:
        size = float(f"{self.shift.std():.3g}")
        evidence = "the direct wave moves from trace to trace, and keeps its shape"
        return Finding(
            "trigger_wander", size, evidence, f"the trigger wanders by {size * 1e9:.2g} ns"
        )

    def undone(self, pulses: Pulses) -> Pulses:
        if self.turn is not None:
            pulses = replace(
                pulses, echoes=CorrectedEchoes(pulses.echoes, self.turn, pulses.start_time, None)
            )
        return pulses.delayed(self.shift)


def find_trigger(
    pulses: Pulses, look: Look, stated: float, workers: Workers
) -> tuple[TimeZero, Wander | None]:
    """`pulses` already count from the `stated` zero, in s."""
    radar, profiles = pulses.radar, look.profiles
    ranges, values = profiles.first_echo(-np.inf, share=STRONGEST)
    crossing, start = pulses.navigation.apart / 2, float(np.median(profiles.start))
    # A level layer is as steady. But the direct wave leads the record, which is opened for it.
    length = radar.duration * METRES
    is_direct = start < length / 2 and profiles.lead(ranges, -np.inf, is_direct=True) > _LEAD
    late = float(np.nanmedian(ranges)) - crossing if is_direct else np.inf
    if late > min(LATEST_ZERO, start + length / 8):
        return TimeZero(Finding.unknown("system_delay", "it has no clear direct wave")), None

    is_rigid = scatter(np.abs(values)) < _STEADY * np.median(np.abs(values))
    is_whole = np.nanmedian(ranges) > start + radar.echo_cell  # not cut by the record's start
    wander = _follow(pulses, ranges, workers) if is_rigid and is_whole else None
    late = wander.middle - crossing if wander else late
    tolerance = allowed = profiles.tolerance(profiles.is_mirror(ranges))
    if wander and abs(late) < np.ptp(wander.shift) * METRES + tolerance:
        tolerance = allowed = radar.echo_cell / 20  # the stated zero is only one among the rest
    elif wander and flicker(np.diff(wander.shift)) < wander.shift.std() / 4:
        doubt = (
            f"the first strong echo comes {late / METRES * 1e9:.3g} ns late and undulates, so it "
            "is taken for a layer; if it is the direct wave, give --system-delay "
            f"{stated + late / METRES:.3g}"
        )
        return TimeZero(Finding.unknown("system_delay", doubt), doubts=(doubt,)), None
    elif radar.has_phase and not crossing and late > 0:
        is_low = radar.carrier_frequency < _DIPOLE_FREQUENCY
        allowed += (_FARTHEST_DIPOLES if is_low else _FARTHEST_APART) * radar.wavelength / 2
    if tolerance < abs(late) <= allowed:
        doubt = (
            f"the direct wave comes {late / METRES * 1e9:.3g} ns late, as it would if the antennas "
            f"were up to {2 * late:.3g} m apart; give --antenna-separation if they are, and "
            f"otherwise --system-delay {stated + late / METRES:.3g}"
        )
        return TimeZero(
            Finding.unknown("system_delay", doubt), is_heard=True, doubts=(doubt,)
        ), wander
    late = late / METRES if abs(late) > tolerance else 0.0
    return TimeZero(zero_finding(stated, late, "by the direct wave"), late, is_heard=True), wander


def _follow(pulses: Pulses, some: Floats, workers: Workers) -> Wander | None:
    """The wander in every trace, if the wave's ranges in `some` show one that moves it whole."""
    radar, farthest = pulses.radar, float(2 * np.nanmax(some) - np.nanmin(some))
    least = (
        _LEAST_WANDER * radar.wavelength
        if radar.has_phase
        else _LEAST_POWER_WANDER * radar.echo_cell
    )
    if scatter(some, 0.95) < least:
        return None

    def measure(chunk: slice) -> tuple[Floats, Complexes]:
        samples = pulses.echoes.read(chunk.start, chunk.stop)
        profiles = Profiles.of(radar, samples, pulses.start_time[chunk])
        return profiles.first_echo(-np.inf, farthest + 2 * radar.echo_cell, share=STRONGEST)

    measured = workers.map(measure, radar.chunks(0, len(pulses)))
    ranges, values = map(np.concatenate, zip(*measured, strict=True))
    middle = float(np.nanmedian(ranges))
    shift, turn = ranges - middle, None
    if radar.is_complex:
        turn = np.exp(-1j * np.angle(values)).astype(np.complex64)
    elif radar.has_phase:
        # The phase is finer than the peak. A change in the snow would move the two differently.
        rest = np.nan_to_num(values * np.exp(1j * radar.wavenumber * shift))
        finer = shift - np.angle(rest * rest.sum().conj()) / radar.wavenumber
        if scatter(finer - shift) > scatter(shift, 0.95) / 2:
            return None
        shift = finer
    return Wander(middle, np.nan_to_num(shift) / METRES, turn) if np.nanstd(shift) > least else None
