"""Find when the radar transmits, on the file's own axis of time.

In the air, four things can tell: the file, the transmit pulse, how much later the surface echo
comes than the clearance says, and the surface's multiple. Any one may mislead. A transmit pulse may
leak in late, an altimeter may be biased, and some files start the clock at the first sample. So two
that agree outweigh the rest.

On the ground there is only the direct wave. Such a radar is often triggered by that wave, or drifts
as it warms, so that each trace has its own time zero.

The pulses here already count from the stated zero. Each estimate is a range beyond that, in metres.
One that the line cannot give is NaN, and so agrees with nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Complexes, Floats, noise_deviation, robust_deviation
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.calibration import format_delay, is_picked
from sarfocus.preprocessing.surface.detection import LATEST_ZERO, SampledTraces, SurfaceDetection
from sarfocus.preprocessing.surface.profiles import (
    RANGE_PER_SECOND,
    STRONGEST,
    Profiles,
    highest_peaks,
    measure_every_pulse,
    typical,
)
from sarfocus.pulses import Finding, Pulses

_ECHO = "the surface echo against the clearance"
_PULSE = "the transmit pulse"
_MULTIPLE = "the surface's multiple"
_AGREEMENT = 1.5  # range cells, within which two estimates agree
_LEAK = 5.0  # m of range, by which a leak between the antennas may be late anyway
_LONE = 100.0  # the dominance of an echo that only its own sidelobes follow

_DIRECT_DOMINANCE = 2.0  # the direct wave's amplitude over that of any echo
_FARTHEST_APART = 0.7  # wavelengths between antennas whose separation is not stated
_FARTHEST_DIPOLES = 3.0  # wavelengths, likewise, between long dipoles, which are towed far apart
_DIPOLE_FREQUENCY = 25e6  # Hz, below which antennas are long dipoles
_LEAST_WANDER = 0.015  # wavelengths rms, that is worth undoing
_LEAST_POWER_WANDER = 0.15  # range cells rms, likewise, with no phase
_STEADY = 0.15  # of its amplitude, rms, by which a direct wave that keeps its shape may vary


class TriggerWander(NamedTuple):
    middle: float  # the direct wave's median range, m
    shift: Floats  # of each trace against that, s
    turn: Complexes | None  # of a complex trace's phase, which a shift leaves as it is

    @property
    def finding(self) -> Finding:
        size = float(f"{self.shift.std():.3g}")
        evidence = "the direct wave moves from trace to trace, and keeps its shape"
        correction = f"the trigger wanders by {size * 1e9:.2g} ns"
        return Finding("trigger_wander", size, evidence, correction)

    def undo(self, pulses: Pulses) -> Pulses:
        if self.turn is not None:
            pulses = pulses.scaled(self.turn)
        return pulses.delayed(self.shift)


class TimeZero(NamedTuple):
    finding: Finding
    late: float = 0.0  # s after the stated zero
    moves_picks: bool = False  # the clearance is a pick on the file's axis, so it counts from zero
    is_heard: bool = False  # the transmit pulse or the multiple bears it out
    doubts: tuple[str, ...] = ()  # to warn of, if this time zero is used
    wander: TriggerWander | None = None  # of a ground radar


def find_time_zero(detection: SurfaceDetection, stated: float) -> TimeZero:
    """Return an airborne radar's time zero. The `stated` one is in seconds."""
    traces, archive = detection.traces, detection.traces.pulses.archive
    within, offset = _AGREEMENT * traces.cell, detection.offset
    echo = offset if detection.is_surface else np.nan
    pulse = np.nan if detection.direct_wave is None else detection.direct_wave
    pulse -= traces.pulses.apart / 2  # it has crossed from one antenna to the other
    # A pick on the file's own axis is no evidence, and nor is a pick of the transmit pulse.
    origin = -stated * RANGE_PER_SECOND
    moves_picks = is_picked(traces.pulses) and (
        math.isnan(offset)
        or abs(offset - origin) <= within
        or abs(typical(traces.expected) + origin - pulse) <= within
    )
    if moves_picks:
        echo = np.nan
    elif not abs(echo - pulse) <= within:  # the clearance may be right in only part of the line
        if detection.meets_clearance:
            echo = 0.0
        elif detection.is_surface and detection.confirms_direct_wave:
            echo = pulse
    multiple = np.nan if abs(echo) <= detection.tolerance else _zero_by_multiple(detection)
    late = _best_estimate(echo, pulse, multiple, detection)

    def time_of(estimate: float) -> float:
        return stated + estimate / RANGE_PER_SECOND

    estimates = {_ECHO: echo, _PULSE: pulse, _MULTIPLE: multiple}
    backing = [name for name, each in estimates.items() if abs(each - late) <= within]
    dissent = {name: each for name, each in estimates.items() if abs(each - late) > within}
    is_heard = _PULSE in backing or _MULTIPLE in backing
    own = f"the file's {archive.zero_source if archive and archive.zero_source else 'time axis'}"
    own = own if traces.pulses.blocks is None else "BAS's usual delay"
    *others, last = backing if late else [own, *backing]
    evidence = f"by {', '.join(others)} and {last}" if others else f"by {last}"
    if not (backing or dissent):
        evidence += ", and this line cannot tell whether that is right"
    may_leak = backing or (archive and not archive.zero_source)
    if may_leak and within < pulse - late < LATEST_ZERO:
        leak = format_delay(time_of(dissent.pop(_PULSE)))
        evidence += f"; the steady echo at {leak} is feed-through"
    if is_heard:  # then it is the clearance that is out, and the echo takes its place
        dissent.pop(_ECHO, None)
    if not (moves_picks or backing or abs(echo) > 0) and _may_be_surface(detection):
        dissent["an echo that may be the surface or a layer"] = offset
    doubts = tuple(
        f"time zero is taken to be {format_delay(time_of(late))}, but is "
        f"{format_delay(time_of(each))} by {name}; if that is right, ranges are "
        f"{abs(each - late):.0f} m too {'long' if each > late else 'short'} until you give "
        f"--system-delay {time_of(each):.4g}"
        for name, each in dissent.items()
    )
    delay, unknown = late / RANGE_PER_SECOND, Finding("system_delay", None, evidence)
    finding = _finding(stated, delay, evidence) if backing else unknown
    return TimeZero(finding, delay, moves_picks, is_heard, doubts)


def find_trigger(sampled: SampledTraces, stated: float, workers: Workers) -> TimeZero:
    """Return a ground radar's time zero, with any wander of its trigger."""
    pulses, radar = sampled.pulses, sampled.radar
    ranges, values = sampled.first_echo(share=STRONGEST)
    crossing, start = pulses.apart / 2, float(np.median(sampled.start))
    # A level layer is as steady. But the direct wave leads the record, which is opened for it.
    length = radar.duration * RANGE_PER_SECOND
    is_dominant = sampled.dominance(ranges, -np.inf, is_direct=True) > _DIRECT_DOMINANCE
    late = typical(ranges) - crossing if is_dominant and start < length / 2 else np.inf
    if late > min(LATEST_ZERO, start + length / 8):
        return TimeZero(Finding.unknown("system_delay", "it has no clear direct wave"))

    keeps_shape = robust_deviation(np.abs(values)) < _STEADY * np.median(np.abs(values))
    is_whole = np.nanmedian(ranges) > start + radar.echo_cell  # not cut by the record's start
    wander = _measure_wander(pulses, ranges, workers) if keeps_shape and is_whole else None
    late = wander.middle - crossing if wander else late
    delay, tolerance = late / RANGE_PER_SECOND, sampled.tolerance(sampled.is_specular(ranges))
    apart = _FARTHEST_DIPOLES if radar.carrier_frequency < _DIPOLE_FREQUENCY else _FARTHEST_APART
    may_be_apart = radar.has_phase and not crossing
    if wander and abs(late) < np.ptp(wander.shift) * RANGE_PER_SECOND + tolerance:
        tolerance = radar.echo_cell / 20  # the stated zero is only one among the rest
    elif wander and noise_deviation(np.diff(wander.shift)) < wander.shift.std() / 4:
        reason = (
            f"the first strong echo comes {delay * 1e9:.3g} ns late and undulates, so it is taken "
            f"for a layer; if it is the direct wave, give --system-delay {stated + delay:.3g}"
        )
        return TimeZero(Finding.unknown("system_delay", reason), doubts=(reason,))
    elif may_be_apart and tolerance < late <= tolerance + apart * radar.wavelength / 2:
        reason = (
            f"the direct wave comes {delay * 1e9:.3g} ns late, as it would if the antennas were up "
            f"to {2 * late:.3g} m apart; give --antenna-separation if they are, and otherwise "
            f"--system-delay {stated + delay:.3g}"
        )
        unknown = Finding.unknown("system_delay", reason)
        return TimeZero(unknown, is_heard=True, doubts=(reason,), wander=wander)
    delay = delay if abs(late) > tolerance else 0.0
    finding = _finding(stated, delay, "by the direct wave")
    return TimeZero(finding, delay, is_heard=True, wander=wander)


def _best_estimate(
    echo: float, pulse: float, multiple: float, detection: SurfaceDetection
) -> float:
    """Return the estimate to apply, or 0 if the stated zero stands."""
    traces, archive = detection.traces, detection.traces.pulses.archive
    within, tolerance = _AGREEMENT * traces.cell, detection.tolerance
    if abs(echo - pulse) <= within:
        least = tolerance if detection.is_specular else max(traces.cell / 2, _LEAK)
        differs = min(abs(echo), abs(pulse)) > max(least, 2 * abs(echo - pulse))
        # Reflectors in the firn can only delay the echo's peak.
        best = min(echo, pulse) if traces.has_phase and not detection.is_specular else echo
        return best if differs or abs(echo) > within else 0.0
    if abs(echo) <= tolerance or abs(multiple) <= tolerance or abs(pulse) <= within:
        return 0.0
    if abs(echo - multiple) <= within:
        return echo
    if pulse < 0 or abs(pulse - multiple) <= within:
        return pulse  # nothing precedes time zero
    if archive and archive.zero is not None:
        return 0.0  # no estimate alone outweighs an archive's own word
    if echo > -LATEST_ZERO:
        return echo
    # A pulses file promises times since transmission, so its late pulse is taken for a leak.
    is_promised = not archive and traces.pulses.blocks is None
    return pulse if pulse > 0 and not is_promised else float(np.nan_to_num(multiple))


def _may_be_surface(detection: SurfaceDetection) -> bool:
    """Return whether an echo that comes steadily after the clearance may be the surface, late."""
    if LATEST_ZERO <= detection.offset < 2 * LATEST_ZERO:
        # Past the delays that radars have, it must be the first echo, with ice heard under it.
        return detection.follows_aircraft and 1 < detection.dominance < _LONE
    return 0 < detection.offset < LATEST_ZERO


def _zero_by_multiple(detection: SurfaceDetection) -> float:
    """Return the range of time zero, if the surface is heard again at twice its range from that."""
    if not detection.is_surface:
        return np.nan
    traces, surface = detection.traces, detection.ranges
    zeros = np.arange(-LATEST_ZERO, LATEST_ZERO, traces.step)
    zeros = zeros[zeros < np.nanmin(surface) - 2 * traces.lobe]
    stacked = np.nan_to_num(traces.at(2 * surface[:, None] - zeros, traces.amplitude))
    for zero in zeros[highest_peaks(np.percentile(stacked, 30, axis=0), 8)]:
        due = 2 * surface - zero
        again = traces.by_run(traces.first_echo(due - traces.lobe, due + traces.lobe)[0])
        found = 2 * traces.by_run(surface) - again
        # Other echoes cross it, so only the runs that agree are kept, and they must be most.
        agrees = np.abs(found - zero) < traces.cell / 2
        is_close = agrees.mean() > 0.6 and robust_deviation(found[agrees]) < traces.cell / 4
        if is_close and traces.fit(np.where(agrees, again, np.nan), surface).shows(2):
            return float(np.median(found[agrees]))
    return np.nan


def _measure_wander(pulses: Pulses, sampled: Floats, workers: Workers) -> TriggerWander | None:
    """Return each trace's wander, if the direct wave's `sampled` ranges show that it moves."""
    radar, least = pulses.radar, _LEAST_POWER_WANDER * pulses.radar.echo_cell
    if radar.has_phase:
        least = _LEAST_WANDER * radar.wavelength
    if robust_deviation(sampled, 0.95) < least:
        return None
    farthest = float(2 * np.nanmax(sampled) - np.nanmin(sampled)) + 2 * radar.echo_cell

    def measure(chunk: slice) -> tuple[Floats, Complexes]:
        return Profiles.read(pulses, chunk).first_echo(farthest=farthest, share=STRONGEST)

    ranges, values = measure_every_pulse(pulses, measure, workers)
    middle = typical(ranges)
    shift, turn = ranges - middle, None
    if radar.is_complex:
        turn = np.exp(-1j * np.angle(values)).astype(np.complex64)
    elif radar.has_phase:
        # The phase is finer than the peak. A change in the snow would move the two differently.
        rest = np.nan_to_num(values * np.exp(1j * radar.wavenumber * shift))
        finer = shift - np.angle(rest * rest.sum().conj()) / radar.wavenumber
        if robust_deviation(finer - shift) > robust_deviation(shift, 0.95) / 2:
            return None
        shift = finer
    if np.nanstd(shift) > least:
        return TriggerWander(middle, np.nan_to_num(shift) / RANGE_PER_SECOND, turn)
    return None


def _finding(stated: float, late: float, evidence: str) -> Finding:
    """Return the finding of a time zero that is `late` seconds after the stated one."""
    zero, metres = stated + late, abs(late) * RANGE_PER_SECOND
    was = f" and not {format_delay(stated)}" if stated else ""
    correction = f"time zero is {format_delay(zero)}{was}, which moves ranges by {metres:.3g} m"
    return Finding("system_delay", float(f"{zero:.5g}"), evidence, correction if late else "")
