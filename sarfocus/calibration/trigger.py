"""A ground radar's time zero in each trace, from its direct wave.

Such a radar is often triggered by that wave, or drifts as it warms, so that the whole trace moves.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.calibration.time_zero import zero_finding
from sarfocus.datatypes.pulses import Finding, Pulses
from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, scatter
from sarfocus.numerics.workers import Workers
from sarfocus.surface.profiles import STRONGEST, Profiles
from sarfocus.surface.sighting import LATEST_ZERO

_METRES = SPEED_OF_LIGHT / 2  # of range in a second of two-way time
_LEAD = 2.0  # the direct wave's amplitude over that of any echo
_FARTHEST_APART = 2.0  # wavelengths between antennas whose separation is not stated
_LEAST_WANDER, _LEAST_POWER_WANDER = 0.03, 0.3  # wavelengths, and with no phase range cells, rms
_STEADY = 0.15  # of the direct wave's amplitude, rms


class Trigger(NamedTuple):
    zero: Finding
    late: float = 0.0  # s, against the stated zero
    wander: Finding | None = None
    shift: Floats | float = 0.0  # of each trace beyond that, s
    turn: Complexes | None = None  # of each complex trace's phase, which the shift leaves out
    doubts: tuple[str, ...] = ()


def find_trigger(pulses: Pulses, stated: float, workers: Workers) -> Trigger:
    """`pulses` already count from the `stated` zero, in s."""
    radar, (chosen, examples) = pulses.radar, zip(*pulses.excerpt(64, 1), strict=True)
    start = np.concatenate([pulses.start_time[each] for each in chosen])
    profiles = Profiles.of(radar, np.concatenate(examples), start)
    ranges, values = profiles.first_echo(-np.inf, share=STRONGEST)
    # A level layer is as steady. But the direct wave leads the record, which is opened for it.
    latest = min(LATEST_ZERO, float(np.median(profiles.start)) + radar.duration * _METRES / 8)
    is_opened_for_it = np.median(start) < radar.duration / 2
    if not (
        is_opened_for_it
        and profiles.lead(ranges, -np.inf, False) > _LEAD
        and np.nanmedian(ranges) < latest
    ):
        return Trigger(Finding.unknown("system_delay", "it has no clear direct wave"))

    late = float(np.nanmedian(ranges)) - pulses.navigation.apart / 2
    is_mirror = profiles.is_mirror(ranges)
    tolerance = allowed = profiles.tolerance(is_mirror)
    if radar.has_phase and not (is_mirror or pulses.navigation.apart) and late > 0:
        allowed += _FARTHEST_APART * radar.wavelength / 2
    least = (
        _LEAST_WANDER * radar.wavelength
        if radar.has_phase
        else _LEAST_POWER_WANDER * radar.echo_cell
    )
    found = Trigger(Finding("", None, ""))
    is_rigid = scatter(np.abs(values)) < _STEADY * np.median(np.abs(values))
    if is_rigid and scatter(ranges, 0.95) > least / 2:
        found = _follow(pulses, ranges, least, workers) or found
    if found.wander and abs(late) < np.ptp(found.shift) * _METRES + tolerance:
        allowed = tolerance = radar.echo_cell / 20  # the stated zero is one of many that the trigger passes through
    if abs(late) > allowed:
        evidence = f"by the direct wave; corrected by {abs(late):.3g} m of range"
        return found._replace(
            zero=zero_finding(stated, late / _METRES, evidence), late=late / _METRES
        )
    if abs(late) <= tolerance:
        return found._replace(
            zero=zero_finding(stated, 0.0, "by the file's time axis and the direct wave")
        )
    doubt = (
        f"the direct wave comes {late / _METRES * 1e9:.3g} ns late, as it would if the antennas were "
        f"{2 * late:.3g} m apart; give --antenna-separation if they are, and otherwise "
        f"--system-delay {stated + late / _METRES:.3g}"
    )
    return found._replace(zero=Finding.unknown("system_delay", doubt), doubts=(doubt,))


def _follow(pulses: Pulses, some: Floats, least: float, workers: Workers) -> Trigger | None:
    """The wander about its median, if that is over `least` m rms and moves the wave whole."""
    radar = pulses.radar
    reach = np.nanmax(some) - np.nanmin(some) + 2 * radar.echo_cell

    def measure(chunk: slice) -> tuple[Floats, Complexes]:
        samples = pulses.echoes.read(chunk.start, chunk.stop)
        profiles = Profiles.of(radar, samples, pulses.start_time[chunk])
        return profiles.first_echo(-np.inf, float(np.nanmax(some) + reach), share=STRONGEST)

    measured = workers.map(measure, radar.chunks(0, len(pulses)))
    ranges, values = map(np.concatenate, zip(*measured, strict=True))
    shift, turn = ranges - np.nanmedian(ranges), None
    if radar.has_phase and radar.is_complex:
        turn = np.exp(-1j * np.angle(values)).astype(np.complex64)
    elif radar.has_phase:
        # The phase is finer than the peak. A change in the snow would move the two differently.
        rest = np.nan_to_num(values * np.exp(1j * radar.wavenumber * shift))
        finer = shift - np.angle(rest * rest.sum().conj()) / radar.wavenumber
        if scatter(finer - shift) > scatter(shift, 0.95) / 2:
            return None
        shift = finer - np.nanmedian(finer)
    if (size := float(np.nanstd(shift))) < least / 2:
        return None
    words = f"the trigger wanders by {size / _METRES * 1e9:.2g} ns rms"
    finding = Finding(
        "trigger_wander",
        float(f"{size / _METRES:.3g}"),
        "the direct wave moves from trace to trace, and keeps its shape",
        words,
    )
    return Trigger(finding, 0.0, finding, np.nan_to_num(shift) / _METRES, turn)
