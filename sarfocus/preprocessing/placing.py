"""Repair the track, calibrate the instrument and find the antenna's height above the surface.

Every line comes this way, whether or not its samples have phase. Each step measures one thing and
corrects it, unless the user has given it, and so leaves the line as the next step needs it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.numerics import Floats
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.calibration import is_picked, phase, sample_axis, stated_zero, time_zero
from sarfocus.preprocessing.line import central_channel, place
from sarfocus.preprocessing.navigation import Track, clean_track
from sarfocus.preprocessing.surface import heights
from sarfocus.preprocessing.surface.detection import (
    LATEST_ZERO,
    SurfaceDetection,
    detect_surface,
    sample_traces,
)
from sarfocus.preprocessing.surface.echo import SurfaceEcho, first_echoes, follow_surface
from sarfocus.preprocessing.surface.profiles import RANGE_PER_SECOND
from sarfocus.pulses import Finding, Pulses, reverse_samples
from sarfocus.settings import Settings

_FASTEST_SLEDGE = 15.0  # m/s
_MOST_READ_WHOLE = 5000  # traces of an echogram, which take under a second


class Placed:
    """A line's channels, corrected and placed.

    Every step measures the central channel, which keeps the findings. With `quickly`, a line that
    has a clearance is not calibrated. If `sampled`, a long echogram's clearance is checked in only
    some traces, unless there is a sign that it is wrong.
    """

    def __init__(
        self,
        channels: list[Pulses],
        settings: Settings,
        workers: Workers,
        quickly: bool = False,
        sampled: bool = False,
    ) -> None:
        self.channels, self.settings, self.workers = list(channels), settings, workers
        self.sampled = sampled and len(channels[0]) > _MOST_READ_WHOLE
        self.central = central_channel([pulses.antennas for pulses in channels])
        self.has_elevations = True  # false if the ranges are known only as differences
        self.echo: SurfaceEcho | None = None
        self.source = "clearance"  # of the heights, in words
        self._detection: SurfaceDetection | None = None
        self.navigate(settings.navigation_delay or 0.0)
        self.heights = _find_heights(self, quickly)
        warn(*self.repairs)

    @property
    def pulses(self) -> Pulses:
        return self.channels[self.central]

    @property
    def detection(self) -> SurfaceDetection:
        """The surface echo, which is sought again after any change of records or clearance."""
        if self._detection is None:
            self._detection = detect_surface(sample_traces(self.pulses, self.track))
        return self._detection

    def navigate(self, delay: float) -> None:
        """Repair the navigation with its clock moved by `delay` seconds, and place the antennas."""
        # This may be done again with another delay, and only the last time's warnings count.
        with holding_warnings() as self.repairs:
            self.navigated = clean_track(self.channels[0], self.settings.lever_arm, delay)
        geodetic = self.pulses.navigation.geodetic
        self.placements = [place(self.navigated, each.antennas, geodetic) for each in self.channels]
        self.track = self.placements[self.central].track

    def track_later(self, delay: float) -> Track:
        """Return the central channel's track, with the navigation's clock moved on further."""
        delay += self.settings.navigation_delay or 0.0
        try:
            with holding_warnings():
                track = clean_track(self.channels[0], self.settings.lever_arm, delay)
        except SarfocusError:  # The navigation does not reach so far.
            return replace(self.track, usable=np.zeros(len(self.pulses), bool))
        return place(track, self.pulses.antennas, self.pulses.navigation.geodetic).track

    def change_records(self, change: Callable[[Pulses], Pulses]) -> None:
        self.channels, self._detection = [change(pulses) for pulses in self.channels], None

    def set_clearance(self, clearance: Floats | None) -> None:
        self.track, self._detection = replace(self.track, clearance=clearance), None

    def accept(self, finding: Finding) -> bool:
        """Record a finding, and return whether to correct it. A value that was given stands."""
        if getattr(self.settings, finding.name, None) is not None:
            finding.warn_overruled()
            return False
        self.channels[self.central] = self.pulses.found(finding)
        return bool(finding.correction)


def _find_heights(line: Placed, quickly: bool) -> heights.Heights:
    archive, choice = line.pulses.archive, line.settings.surface_source
    is_picked_in_air = archive and archive.clearance_is_picked and archive.airborne
    time = line.track.time
    is_towed = time is not None and line.track.distance[-1] < _FASTEST_SLEDGE * np.ptp(time)
    if line.track.on_ground and is_picked_in_air and not is_towed and choice != "clearance":
        line.set_clearance(None)  # an aircraft's surface pick of 0 was never made
    if line.track.clearance is None and choice == "clearance":
        raise SarfocusError("has no clearance; add it, or use --surface-source auto")

    if line.track.clearance is None or not (quickly or line.track.on_ground):
        _calibrate_in_flight(line)
    elif not quickly:
        _calibrate_on_ground(line)

    if (clearance := line.track.clearance) is not None:
        return heights.checked_heights(clearance, line.track, line.pulses.radar, line.source)
    ranges = line.echo.peak_range if line.echo else first_echoes(line.detection, line.workers)[0]
    return heights.tracked_heights(line.detection, ranges, choice == "echo")


def _calibrate_in_flight(line: Placed) -> None:
    choice = line.settings.surface_source
    if line.accept(sample_axis.check_order(line.detection)):
        line.change_records(reverse_samples)
    _undo_window_moves(line)
    if choice != "clearance" and not is_picked(line.pulses):
        _convert_clearance(line)
    zero = time_zero.find_time_zero(line.detection, stated_zero(line.pulses, line.settings))
    has_heard_zero = _move_time_zero(line, zero)
    if line.track.clearance is None or choice == "echo":
        heights.check_trackable(line.detection, choice == "echo")
        line.set_clearance(None)
    elif choice == "auto":
        _mend_clearance(line, has_heard_zero)
    if line.pulses.radar.has_phase:
        _calibrate_phase(line)


def _calibrate_on_ground(line: Placed) -> None:
    """Settle the order of the samples, time zero and the trigger's wander, by the direct wave."""
    pulses, stated = line.pulses, stated_zero(line.pulses, line.settings)
    zero = time_zero.find_trigger(sample_traces(pulses, line.track), stated, line.workers)
    if not zero.is_heard:
        traces = sample_traces(reverse_samples(pulses), line.track)
        turned = time_zero.find_trigger(traces, stated, line.workers)
        evidence = "only upside down does a direct wave lead the record"
        finding = Finding("reverse_samples", True, evidence, "the records are upside down")
        if turned.is_heard and line.accept(finding):
            line.change_records(reverse_samples)
            zero = turned
    has_heard_zero = _move_time_zero(line, zero)
    if (wander := zero.wander) and line.settings.record_window == "auto":
        # If the user puts time zero elsewhere, the wave that was followed is not the direct one.
        is_direct = has_heard_zero or abs(zero.late) < np.ptp(wander.shift)
        if is_direct and line.accept(wander.finding):
            line.change_records(wander.undo)


def _undo_window_moves(line: Placed) -> None:
    """Put each record's start where it really was. Only the surface or the pulse can show that."""
    pulses, track = line.pulses, line.track
    if not (moves := sample_axis.find_moves(pulses, track)):
        return
    late, is_sure = sample_axis.record_delays(moves, pulses, track)
    mended = detect_surface(sample_traces(pulses.delayed(late), track))
    is_surface = mended.is_surface or (is_picked(pulses) and line.detection.is_surface)
    if mended.direct_wave is None and not is_surface:
        return  # it may be a scarp in the bed, under a surface that is not heard
    where = sample_axis.describe_moves(moves, pulses, track)
    if line.settings.record_window == "keep":
        error = max(abs(move.later) for move in moves) * RANGE_PER_SECOND
        warn(
            f"the record window seems to move {where}, which puts ranges on one side out by "
            f"{error:.0f} m; drop --record-window keep"
        )
        return
    line.change_records(lambda each: each.delayed(late))
    # Against a measured clearance, time zero is checked next, whichever side was kept.
    line.has_elevations = is_sure or (track.clearance is not None and not is_picked(pulses))
    caveat = ", but nothing shows which side is on time, so elevations are withheld"
    warn(f"the record window moves {where}; mended{'' if line.has_elevations else caveat}")
    if is_picked(pulses) and track.clearance is not None:
        # A pick that jumped with the record is mended with it.
        moved = track.clearance - late * RANGE_PER_SECOND
        jumps = [move.pulse - 1 for move in moves]
        before, after = (np.nansum(np.abs(np.diff(c)[jumps])) for c in (track.clearance, moved))
        if after < before:
            line.set_clearance(moved)


def _convert_clearance(line: Placed) -> None:
    """Convert a clearance that is not in metres, and refuse one that is in no known unit."""
    if line.track.clearance is None or not (finding := heights.check_unit(line.detection)):
        return
    if finding.value is not None:
        line.accept(finding)
        line.set_clearance(line.track.clearance * finding.value)
    elif line.settings.surface_source == "echo":
        line.set_clearance(None)
    else:
        raise SarfocusError(
            f"{finding.evidence}, so depths would be wrong; if the twtt sample rate of "
            f"{1e-6 / line.pulses.radar.sample_interval:.4g} MHz is right, give --surface-source "
            "echo, and otherwise set reader.sample_rate"
        )


def _move_time_zero(line: Placed, found: time_zero.TimeZero) -> bool:
    """Apply a time zero, and return whether the radar's own signals bear out the one in use."""
    if line.settings.system_delay is None:
        warn(*found.doubts)
    late = found.late if line.accept(found.finding) else 0.0
    if late:
        line.change_records(lambda pulses: pulses.delayed(late))
    zero = stated_zero(line.pulses, line.settings) + late
    if found.moves_picks and zero and line.track.clearance is not None:
        line.set_clearance(line.track.clearance - zero * RANGE_PER_SECOND)
    return found.is_heard and late == found.late


def _mend_clearance(line: Placed, has_heard_zero: bool) -> None:
    """Mend the clearance where the echo shows it to be wrong."""
    detection, has_phase = line.detection, line.pulses.radar.has_phase
    if not detection.is_surface:
        if not has_phase:
            line.source += "; no clear surface echo could check it"
        return
    if has_phase and not np.any(np.abs(detection.misfit) > detection.tolerance):
        return  # pulses are many, so all are searched only if some are astray
    if line.sampled and heights.seems_right(detection):
        line.source += f", checked in only {len(detection.ranges)} traces; `pick` checks them all"
        return
    if not (detection.meets_clearance or has_heard_zero or line.pulses.archive):
        if line.settings.system_delay is None:
            least, most = np.nanpercentile(detection.misfit, [10, 90])
            raise SarfocusError(
                f"the surface echo is {least:+.0f} to {most:+.0f} m from the clearance, and "
                "nothing shows how much of that is the radar's own delay; give --system-delay, "
                "which may be 0, and --surface-source echo if the clearance is wrong"
            )
        if has_phase and detection.offset > -LATEST_ZERO:
            return  # it is time zero that the user has put elsewhere
    clearance, share, finding = heights.mend_clearance(detection, line.workers)
    if finding:
        line.accept(finding)
    if share:
        line.set_clearance(clearance)
    if share >= 0.005:
        line.source += f", with the echo's delay over {share:.0%} of the line"


def _calibrate_phase(line: Placed) -> None:
    """Settle the phase's sign and the navigation's clock, and follow the surface echo with both."""
    radar, line.echo = line.pulses.radar, follow_surface(line.detection, line.workers)
    sign = phase.check_sign(radar, line.track, line.echo)
    if line.accept(sign):
        line.change_records(lambda pulses: pulses.changed(np.conjugate))
        line.echo = follow_surface(line.detection, line.workers)
    elif sign.correction:
        return  # the user has kept the wrong sign, so the phase can check nothing else
    if carrier := phase.true_carrier(radar, line.track, line.echo):
        message = (
            f"the surface echo's phase turns as that of a carrier near {carrier / 1e6:.3g} MHz "
            f"does, not {radar.carrier_frequency / 1e6:.4g} MHz, which blurs the image; check the "
            f"twtt sample rate of {1e-6 / radar.sample_interval:.4g} MHz, and set "
            "reader.carrier_frequency to the true one"
        )
        if not isinstance(line.settings.reader.carrier_frequency, float):
            raise SarfocusError(message)
        warn(message)
        return
    later = line.track_later if line.pulses.navigation.later else None
    if line.accept(clock := phase.check_clock(line.track, line.echo, later)):
        clearance = line.track.clearance
        line.navigate(clock.value)
        line.set_clearance(clearance)
        line.echo = follow_surface(line.detection, line.workers)
