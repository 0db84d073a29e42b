"""When the radar transmits, on the file's own axis of time.

Four things can tell: the file, the transmit pulse, how much later the surface echo comes than the
clearance says, and the surface's multiple. Any one may mislead. A transmit pulse may leak in late,
an altimeter may be biased, and some files start the clock at the first sample. So two that agree
outweigh the rest.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, noise_deviation, robust_deviation
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.corrections import CorrectedEchoes
from sarfocus.preprocessing.surface.detection import LATEST_ZERO, SOME_OF_LINE, Look, Sighting
from sarfocus.preprocessing.surface.profiles import STRONGEST, Profiles
from sarfocus.pulses import Finding, Pulses
from sarfocus.settings import Settings

# JOINED calibration.time_zero

METRES = SPEED_OF_LIGHT / 2
"""Of range, in a second of two-way time."""

_AGREEMENT = 1.5  # range cells
_LEAK = 5.0  # m of range, by which a leak between the antennas may be late anyway
_LONE = 100.0  # the lead of an echo over its own sidelobes
_PULSE, _MULTIPLE = "the transmit pulse", "the surface's multiple"
_ECHO = "the surface echo against the clearance"


class TimeZero(NamedTuple):
    finding: Finding
    late: float = 0.0  # s, against the stated zero
    moves_picks: bool = False  # the clearance is a pick on the file's axis, so it counts from zero
    is_heard: bool = False  # the transmit pulse or the multiple bears it out
    doubts: tuple[str, ...] = ()


def stated_zero(pulses: Pulses, settings: Settings) -> float:
    """What the settings say, or else the file, s."""
    if settings.system_delay is not None:
        return settings.system_delay
    return (pulses.archive and pulses.archive.zero) or 0.0


def zero_finding(stated: float, late: float, evidence: str) -> Finding:
    """For a time zero that is `late` seconds after the stated one."""
    zero = stated + late
    correction = f"time zero is {in_words(zero)}, which moves ranges by {abs(late) * METRES:.3g} m"
    return Finding("system_delay", float(f"{zero:.5g}"), evidence, correction if late else "")


def find_time_zero(pulses: Pulses, sighting: Sighting, settings: Settings) -> TimeZero:
    """`pulses` already count from the stated zero, and so do the votes, which are ranges in m."""
    archive, stated, cell = pulses.archive, stated_zero(pulses, settings), sighting.look.cell

    def agree(first: float | None, second: float | None, within: float = _AGREEMENT * cell) -> bool:
        return first is not None and second is not None and abs(first - second) <= within

    def time_of(vote: float) -> float:
        return stated + vote / METRES

    pulse, echo = sighting.direct_wave, sighting.offset if sighting.is_surface else None
    if pulse is not None:  # it has crossed from one antenna to the other
        pulse -= pulses.navigation.apart / 2
    is_picked = archive is not None and archive.clearance_is_picked
    # A pick on the file's own axis is no witness, and nor is a pick of the transmit pulse.
    origin, clearance = -stated * METRES, sighting.look.clearance
    moves_picks = is_picked and (
        sighting.offset is None
        or agree(sighting.offset, origin)
        or (clearance is not None and agree(clearance + origin, pulse))
    )
    if moves_picks:
        echo = None
    elif sighting.in_place > SOME_OF_LINE and not agree(echo, pulse):
        echo = 0.0
    elif sighting.is_surface and sighting.confirms_pulse and not agree(echo, pulse):
        echo = pulse  # the clearance is right in only part of the line
    is_sound = agree(echo, 0.0, sighting.tolerance)
    multiple = None if is_sound else sighting.zero_by_multiple
    votes = {_ECHO: echo, _PULSE: pulse, _MULTIPLE: multiple}

    late = 0.0
    if echo is not None and pulse is not None and agree(echo, pulse):
        least = sighting.tolerance if sighting.is_mirror else max(cell / 2, _LEAK)
        differs = min(abs(echo), abs(pulse)) > max(least, 2 * abs(echo - pulse))
        # Reflectors in the firn can only delay the echo's peak.
        best = min(echo, pulse) if pulses.radar.has_phase and not sighting.is_mirror else echo
        late = best if differs or not agree(echo, 0.0) else 0.0
    elif is_sound or agree(pulse, 0.0) or agree(multiple, 0.0, sighting.tolerance):
        pass
    elif agree(echo, multiple):
        late = echo or 0.0
    elif pulse is not None and (pulse < 0 or agree(pulse, multiple)):  # nothing precedes time zero
        late = pulse
    elif archive is None or archive.zero is None:
        # A pulses file promises times since transmission, so its late pulse is taken for a leak.
        alone = echo if (echo or 0) > -LATEST_ZERO else None, pulse if archive else None, multiple
        late = next((vote for vote in alone if vote is not None), 0.0)

    own = f"the file's {archive.zero_source if archive and archive.zero_source else 'time axis'}"
    backing = [name for name, vote in votes.items() if agree(vote, late)]
    dissent = {n: vote for n, vote in votes.items() if vote is not None and n not in backing}
    is_heard = bool({_PULSE, _MULTIPLE} & set(backing))
    evidence = "by " + _listed(backing if late else [own, *backing])
    if not backing and not dissent:
        evidence += ", and this line cannot tell whether that is right"
    if 0 < dissent.get(_PULSE, late) - late < LATEST_ZERO and (
        backing or (archive and not archive.zero_source)
    ):
        evidence += f"; the steady echo at {in_words(time_of(dissent.pop(_PULSE)))} is feed-through"
    if is_heard:  # then it is the clearance that is out, and the echo takes its place
        dissent.pop(_ECHO, None)
    offset = sighting.offset or 0.0
    # Past the delays that radars have, it is named only if it is first and ice is heard under it.
    is_likely = 0 < offset < 2 * LATEST_ZERO and sighting.follows and 1 < sighting.lead < _LONE
    may_be_surface = 0 < offset < LATEST_ZERO or is_likely
    if may_be_surface and not (moves_picks or backing or echo):
        dissent["an echo that may be the surface or a layer"] = offset
    doubts = tuple(
        f"time zero is taken to be {in_words(time_of(late))}, but is {in_words(time_of(vote))} by "
        f"{name}; if that is right, ranges are {abs(vote - late):.0f} m too "
        f"{'long' if vote > late else 'short'} until you give --system-delay {time_of(vote):.4g}"
        for name, vote in dissent.items()
    )
    finding = zero_finding(stated, late / METRES, evidence)
    if not backing:
        finding = Finding("system_delay", None, evidence)
    return TimeZero(finding, late / METRES, moves_picks, is_heard, doubts)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def in_words(time: float) -> str:
    if 1e-12 < abs(time) < 2e-7:
        return f"{time * 1e9:.3g} ns"
    return f"{round(time * 1e6, 3) + 0:.3g} µs"


# JOINED calibration.trigger
# A ground radar's time zero in each trace, from its direct wave.
#
# Such a radar is often triggered by that wave, or drifts as it warms, so that the whole trace moves.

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

    is_rigid = robust_deviation(np.abs(values)) < _STEADY * np.median(np.abs(values))
    is_whole = np.nanmedian(ranges) > start + radar.echo_cell  # not cut by the record's start
    wander = _follow(pulses, ranges, workers) if is_rigid and is_whole else None
    late = wander.middle - crossing if wander else late
    tolerance = allowed = profiles.tolerance(profiles.is_mirror(ranges))
    if wander and abs(late) < np.ptp(wander.shift) * METRES + tolerance:
        tolerance = allowed = radar.echo_cell / 20  # the stated zero is only one among the rest
    elif wander and noise_deviation(np.diff(wander.shift)) < wander.shift.std() / 4:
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
    if robust_deviation(some, 0.95) < least:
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
        if robust_deviation(finer - shift) > robust_deviation(shift, 0.95) / 2:
            return None
        shift = finer
    return Wander(middle, np.nan_to_num(shift) / METRES, turn) if np.nanstd(shift) > least else None
