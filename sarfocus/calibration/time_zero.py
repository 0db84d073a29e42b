"""When the radar transmits, on an echogram's own axis of time.

Three things can tell: the file, the transmit pulse, and how much later the surface echo comes than
the clearance says. Any one of them may mislead. A transmit pulse may leak in late, an altimeter
may be biased, and some archives start the clock at the first sample. So two must agree.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Archive, Pulses
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT, scatter
from sarfocus.settings import Settings
from sarfocus.surface.direct_wave import LATEST_DIRECT_WAVE
from sarfocus.surface.sighting import Sighting

_METRES = SPEED_OF_LIGHT / 2  # of range in a second of two-way time
_AGREEMENT = 1.5  # range cells
_PULSE, _ECHO = "the transmit pulse", "the surface echo against the clearance"


class TimeZero(NamedTuple):
    delay: float  # s, on the file's own axis
    moves_picks: bool  # the clearance is a pick on that axis, so it counts from this zero too
    evidence: str
    warnings: tuple[str, ...]


def stated_zero(pulses: Pulses, settings: Settings) -> float:
    """What the settings say, or else the file, s."""
    if "system_delay" in settings.model_fields_set or not pulses.archive:
        return settings.system_delay
    return pulses.archive.zero or 0.0


def find_time_zero(
    pulses: Pulses, track: Track, sighting: Sighting, settings: Settings
) -> TimeZero:
    """`pulses` already count from the stated zero."""
    archive, stated = pulses.archive or Archive("", 0.0), stated_zero(pulses, settings)
    cell = pulses.radar.echo_cell / _METRES

    def agree(first: float | None, second: float | None) -> bool:
        return first is not None and second is not None and abs(first - second) <= _AGREEMENT * cell

    pulse = echo = None
    if sighting.direct_wave is not None:  # it has crossed from one antenna to the other
        crossing = pulses.navigation.apart / SPEED_OF_LIGHT
        pulse = float(stated + sighting.direct_wave / _METRES - crossing)
    if track.clearance is not None and sighting.found:
        misfits = sighting.misfits(track.clearance) / _METRES
        if len(misfits) >= 4 and scatter(misfits, 0.6) < cell:
            echo = stated + float(np.median(misfits))
        # The peak may be that of the firn, under a surface that is where the clearance says.
        on_front = sighting.on_front is not None and sighting.on_front.mean() > 0.5
        if on_front and echo is not None and not (agree(echo, stated) or agree(echo, pulse)):
            echo = stated
    moves_picks = archive.clearance_is_picked and (echo is None or agree(echo, 0.0))
    if archive.clearance_is_picked and not moves_picks and pulse is not None and echo is not None:
        # A pick of the transmit pulse says nothing of the surface.
        assert track.clearance is not None
        moves_picks = agree(float(np.nanmedian(track.clearance)) / _METRES, pulse)
    echo = None if moves_picks else echo
    own = "the file's " + (archive.zero_source or "time axis")
    votes = {own: archive.zero or 0.0, _PULSE: pulse, _ECHO: echo}

    if "system_delay" in settings.model_fields_set:
        dissent = {} if echo is None or agree(echo, stated) else {_ECHO: echo}
        evidence = f"{_microseconds(stated)}, as --system-delay says"
        return TimeZero(stated, moves_picks, evidence, _conflict(stated, "--system-delay", dissent))

    if echo is not None and pulse is not None and agree(echo, pulse):
        differs = abs(echo - stated) > max(cell / 2, 2 * abs(echo - pulse))
        delay = echo if differs or not agree(echo, stated) else stated
    elif agree(echo, stated) or agree(pulse, stated) or archive.zero is not None:
        delay = stated
    else:
        delay = next(vote for vote in (echo, pulse, stated) if vote is not None)

    backing = [
        name
        for name, vote in votes.items()
        if agree(vote, delay) and (name != own or delay == stated)
    ]
    dissent = {
        name: vote for name, vote in votes.items() if vote is not None and name not in backing
    }
    if not archive.zero_source or agree(dissent.get(own), delay):
        dissent.pop(own, None)  # an axis that starts at the first sample is no surprise
    evidence = f"{_microseconds(delay)}, by {_listed(backing)}"
    if backing == [own] and pulse is None and echo is None:
        evidence += ", which nothing could check"
    leaks = pulse is not None and 0 < pulse - delay < LATEST_DIRECT_WAVE / _METRES
    if leaks and _PULSE in dissent and not archive.zero_source and delay == stated:
        assert pulse is not None
        evidence += f"; the steady echo at {_microseconds(dissent.pop(_PULSE))} is feed-through"
        if _ECHO not in backing:
            evidence += f", as is usual; but {_if_instead(delay, pulse)}"
    warnings = _conflict(delay, _listed(backing), dissent)
    if delay != stated:
        evidence += f"; corrected by {abs(delay - stated) * _METRES:.0f} m of range"
        if len(backing) == 1 and not warnings:
            warnings = (
                f"time zero is moved to {_microseconds(delay)} by {backing[0]} alone, which "
                f"changes the range to the surface by {abs(delay - stated) * _METRES:.0f} m; "
                f"--system-delay {stated:g} keeps the file's own",
            )
    return TimeZero(delay, moves_picks, evidence, warnings)


def doubts_on_the_ground(pulses: Pulses, sighting: Sighting, settings: Settings) -> tuple[str, ...]:
    """For pulses, whose time zero stays as stated, though the direct wave may put it elsewhere.

    A late one may be a level layer, which a delay that is given as 0 affirms.
    """
    stated, wave = stated_zero(pulses, settings), sighting.direct_wave
    if wave is None:
        return ()
    late = wave - pulses.navigation.apart / 2
    is_affirmed = late > 0 and stated == 0 and "system_delay" in settings.model_fields_set
    if is_affirmed or abs(late) <= _AGREEMENT * pulses.radar.echo_cell:
        return ()
    when, where = ("late", "deep") if late > 0 else ("early", "shallow")
    return (
        f"the direct wave comes {abs(late) / _METRES * 1e9:.3g} ns {when}, so depths may be "
        f"{abs(late) / settings.ice_index:.1f} m too {where}; give --system-delay "
        f"{stated + late / _METRES:.3g}, or --antenna-separation if that explains it",
    )


def _conflict(delay: float, backing: str, dissent: dict[str, float]) -> tuple[str, ...]:
    return tuple(
        f"time zero is {_microseconds(delay)} by {backing}, but {_microseconds(vote)} by {name}; "
        f"the first is used, and {_if_instead(delay, vote)}"
        for name, vote in dissent.items()
    )


def _if_instead(delay: float, other: float) -> str:
    error = (other - delay) * _METRES
    return (
        f"if the radar transmits at {_microseconds(other)}, elevations are {abs(error):.0f} m too "
        f"{'low' if error > 0 else 'high'} until you give --system-delay {round(other, 10):.4g}"
    )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _microseconds(time: float) -> str:
    return f"{round(time * 1e6, 3) + 0:.3g} µs"
