"""Repair the track, calibrate the instrument and find the surface.

Every line comes this way, whether or not its samples have phase. Each step measures one thing and
applies it, unless the user has given it, and so leaves the line as the next step needs it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.numerics import Floats
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.calibration import record_checks
from sarfocus.preprocessing.calibration.clock import check_clock
from sarfocus.preprocessing.calibration.record_window import describe_moves, find_moves, lateness
from sarfocus.preprocessing.calibration.time_zero import (
    METRES,
    TimeZero,
    Wander,
    find_time_zero,
    find_trigger,
    stated_zero,
)
from sarfocus.preprocessing.line import Placement, central_channel, place
from sarfocus.preprocessing.navigation import Track, clean_track
from sarfocus.preprocessing.surface import heights
from sarfocus.preprocessing.surface.detection import (
    LATEST_ZERO,
    SOME_OF_LINE,
    Look,
    Sighting,
    expected_range,
    sight_surface,
)
from sarfocus.preprocessing.surface.echo import SurfaceEcho, first_echoes, follow_surface
from sarfocus.pulses import Finding, Pulses, reverse_samples
from sarfocus.settings import Settings


class Placed(NamedTuple):
    channels: list[Pulses]  # the central one has the findings
    placements: list[Placement]
    central: int  # the channel that `echo` and `heights` belong to
    track: Track  # of the navigated point
    echo: SurfaceEcho | None
    heights: heights.Heights
    has_elevations: bool  # false if the ranges are known only as differences


@dataclass
class _Placing:
    """A line as the steps so far have left it."""

    channels: list[Pulses]
    settings: Settings
    workers: Workers
    has_elevations: bool = True

    def __post_init__(self) -> None:
        self.central = central_channel([pulses.antennas for pulses in self.channels])
        self.navigate(self.settings.navigation_delay or 0.0)

    @property
    def pulses(self) -> Pulses:
        return self.channels[self.central]

    @cached_property
    def sighting(self) -> Sighting:
        return sight_surface(Look.of(self.pulses, self.own))

    def navigate(self, delay: float) -> None:
        # The track may be repaired again with another delay, and only its last repairs count.
        with holding_warnings() as self.repairs:
            self.track = clean_track(self.channels[0], self.settings.lever_arm, delay)
        geodetic = self.pulses.navigation.geodetic
        self.placements = [place(self.track, each.antennas, geodetic) for each in self.channels]
        self.own = self.placements[self.central].track

    def change(self, change: Callable[[Pulses], Pulses]) -> None:
        """Change every channel's records."""
        self.channels = [change(pulses) for pulses in self.channels]
        self.__dict__.pop("sighting", None)

    def set_clearance(self, clearance: Floats | None) -> None:
        self.own = replace(self.own, clearance=clearance)
        self.__dict__.pop("sighting", None)

    def heeds(self, finding: Finding) -> bool:
        """Record a finding, and say whether to apply it. A value that was given stands."""
        if getattr(self.settings, finding.name, None) is not None:
            finding.warn_overruled()
            return False
        self.channels[self.central] = self.pulses.found(finding)
        return bool(finding.correction)

    def placed(self, found: heights.Heights, echo: SurfaceEcho | None = None) -> Placed:
        warn(*self.repairs)
        return Placed(
            self.channels,
            self.placements,
            self.central,
            self.track,
            echo,
            found,
            self.has_elevations,
        )


def place_records(
    channels: list[Pulses], settings: Settings, workers: Workers, quickly: bool = False
) -> Placed:
    """`quickly` takes the clearance at its word, if there is one."""
    line = _Placing(list(channels), settings, workers)
    radar, archive, choice = line.pulses.radar, line.pulses.archive, settings.surface_source
    if line.own.on_ground and archive and archive.clearance_is_picked and archive.airborne:
        line.set_clearance(None)  # an aircraft's surface pick of 0 was never made
        line.track = replace(line.track, clearance=None)
    if line.own.clearance is None and choice == "clearance":
        raise SarfocusError("has no clearance; add it, or use --surface-source auto")
    if line.own.clearance is not None and (quickly or line.own.on_ground):
        if not quickly:
            _follow_trigger(line)
        return line.placed(heights.heights_of(line.own.clearance, line.own, radar, "clearance"))

    _turn_upright(line)
    _hold_window(line)
    if choice != "clearance" and not (archive and archive.clearance_is_picked):
        _convert_clearance(line)
    is_heard = _move_time_zero(line, find_time_zero(line.pulses, line.sighting, settings))
    if line.own.clearance is None or choice == "echo":
        heights.check_trackable(line.sighting, choice == "echo")
        line.set_clearance(None)
    source = _mend_clearance(line, is_heard) if choice == "auto" else "clearance"
    echo = _calibrate_phase(line) if radar.has_phase else None
    if line.own.clearance is not None:
        return line.placed(heights.heights_of(line.own.clearance, line.own, radar, source), echo)
    sighting = line.sighting
    ranges = echo.peak_range if echo else first_echoes(line.pulses, line.own, sighting, workers)[0]
    found = heights.tracked_heights(line.own, radar, sighting, ranges, choice == "echo")
    return line.placed(found, echo)


def _follow_trigger(line: _Placing) -> None:
    def search(pulses: Pulses) -> tuple[TimeZero, Wander | None]:
        stated = stated_zero(pulses, line.settings)
        return find_trigger(pulses, Look.of(pulses, line.own), stated, line.workers)

    found, wander = search(line.pulses)
    if not found.is_heard and (turned := search(reverse_samples(line.pulses)))[0].is_heard:
        evidence = "only upside down does a direct wave lead the record"
        if line.heeds(Finding("reverse_samples", True, evidence, "the records are upside down")):
            line.change(reverse_samples)
            found, wander = turned
    # If the user puts time zero elsewhere, the wave that was followed is not the direct one.
    is_direct = _move_time_zero(line, found) or abs(found.late) < np.ptp(
        wander.shift if wander else 0
    )
    if (
        wander
        and is_direct
        and line.settings.record_window == "auto"
        and line.heeds(wander.finding)
    ):
        line.change(wander.undone)


def _turn_upright(line: _Placing) -> None:
    turned = None
    if not record_checks.is_upright(line.sighting):
        turned = sight_surface(Look.of(reverse_samples(line.pulses), line.own))
    if line.heeds(record_checks.check_order(line.sighting, turned)):
        line.change(reverse_samples)


def _convert_clearance(line: _Placing) -> None:
    if (finding := record_checks.check_unit(line.sighting)) is None or line.own.clearance is None:
        return
    if finding.value is not None:
        line.heeds(finding)
        line.set_clearance(line.own.clearance * finding.value)
    elif line.settings.surface_source == "echo":
        line.set_clearance(None)
    else:
        raise SarfocusError(
            f"{finding.evidence}, so depths would be wrong; if the twtt sample rate of "
            f"{1e-6 / line.pulses.radar.sample_interval:.4g} MHz is right, give --surface-source "
            "echo, and otherwise set reader.sample_rate"
        )


def _hold_window(line: _Placing) -> None:
    """Put each record's start where it really was. Only the surface or the pulse can show that."""
    pulses, track = line.pulses, line.own
    is_picked = pulses.archive is not None and pulses.archive.clearance_is_picked
    if not (moves := find_moves(pulses, track)):
        return
    late, is_sure = lateness(moves, pulses, track)
    mended = sight_surface(Look.of(pulses.delayed(late), track))
    is_surface = mended.is_surface or (is_picked and line.sighting.is_surface)
    if mended.direct_wave is None and not is_surface:
        return  # it may be a scarp in the bed, under a surface that is not heard
    where = describe_moves(moves, pulses, track)
    if line.settings.record_window == "keep":
        error = max(abs(move.later) for move in moves) * METRES
        return warn(
            f"the record window seems to move {where}, which puts ranges on one side out by "
            f"{error:.0f} m; drop --record-window keep"
        )
    line.change(lambda each: each.delayed(late))
    # Against a measured clearance, time zero is checked next, whichever side was kept.
    line.has_elevations = is_sure or (track.clearance is not None and not is_picked)
    doubt = ", but nothing shows which side is on time, so elevations are withheld"
    warn(f"the record window moves {where}; mended{'' if line.has_elevations else doubt}")
    if is_picked and track.clearance is not None:
        # A pick that jumped with the record is mended with it.
        moved = track.clearance - late * METRES
        at = np.array([move.pulse for move in moves])
        before, after = (np.nansum(np.abs(c[at] - c[at - 1])) for c in (track.clearance, moved))
        line.set_clearance(moved if after < before else track.clearance)


def _move_time_zero(line: _Placing, found: TimeZero) -> bool:
    """Return whether the radar's own signals bear out the time zero that is then in use."""
    late = found.late if line.heeds(found.finding) else 0.0
    if line.settings.system_delay is None:
        warn(*found.doubts)
    if late:
        line.change(lambda pulses: pulses.delayed(late))
    zero = stated_zero(line.pulses, line.settings) + late
    if found.moves_picks and zero and line.own.clearance is not None:
        line.set_clearance(line.own.clearance - zero * METRES)
    return found.is_heard and late == found.late


def _mend_clearance(line: _Placing, has_heard_zero: bool) -> str:
    """Return what then gives the surface, in words."""
    pulses, sighting, has_phase = line.pulses, line.sighting, line.pulses.radar.has_phase
    if line.own.clearance is None or not sighting.is_surface:
        return "clearance" if has_phase else "clearance; no clear surface echo could check it"
    if has_phase and not np.any(np.abs(sighting.misfit) > sighting.tolerance):
        return "clearance"  # pulses are many, so all are searched only if some are astray
    if sighting.in_place <= SOME_OF_LINE and not has_heard_zero and not line.pulses.archive:
        if line.settings.system_delay is None:
            least, most = np.nanpercentile(sighting.misfit, [10, 90])
            raise SarfocusError(
                f"the surface echo is {least:+.0f} to {most:+.0f} m from the clearance, and "
                "nothing shows how much of that is the radar's own delay; give --system-delay, "
                "which may be 0, and --surface-source echo if the clearance is wrong"
            )
        if has_phase and sighting.offset is not None and sighting.offset > -LATEST_ZERO:
            return "clearance"  # it is time zero that the user has put elsewhere
    echoes = first_echoes(pulses, line.own, sighting, line.workers)
    mended = heights.mend_clearance(line.own, expected_range(pulses, line.own), sighting, echoes)
    warn(*mended.doubts)
    if mended.finding:
        line.heeds(mended.finding)
    if mended.share:
        line.set_clearance(mended.clearance)
    more = f", with the echo's delay over {mended.share:.0%} of the line"
    return "clearance" + (more if mended.share >= 0.005 else "")


def _calibrate_phase(line: _Placing) -> SurfaceEcho | None:
    """Settle the phase's sign and the navigation's clock, and follow the surface echo with both."""

    def follow() -> SurfaceEcho | None:
        return follow_surface(line.pulses, line.own, line.sighting, line.workers)

    echo, radar = follow(), line.pulses.radar
    sign = record_checks.check_sign(radar, line.own, echo)
    if line.heeds(sign):
        line.change(lambda pulses: pulses.changed(np.conjugate))
        echo = follow()
    elif sign.correction:
        return echo
    if carrier := record_checks.true_carrier(radar, line.own, echo):
        doubt = (
            f"the surface echo's phase turns as that of a carrier near {carrier / 1e6:.3g} MHz "
            f"does, not {radar.carrier_frequency / 1e6:.4g} MHz, which blurs the image; check the "
            f"twtt sample rate of {1e-6 / radar.sample_interval:.4g} MHz, and set "
            "reader.carrier_frequency to the true one"
        )
        if not isinstance(line.settings.reader.carrier_frequency, float):
            raise SarfocusError(doubt)
        warn(doubt)
        return echo
    clock = check_clock(line.own, echo)
    if line.heeds(clock):
        clearance = line.own.clearance
        line.navigate(clock.value)
        line.set_clearance(clearance)
        echo = follow()
    return echo
