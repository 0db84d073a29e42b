"""Every check of the instrument, and the warnings that follow from them."""

from dataclasses import dataclass

import numpy as np

from sarfocus.calibration.clock import check_clock
from sarfocus.calibration.finding import Finding
from sarfocus.calibration.record_checks import (
    check_delay,
    check_order,
    check_sign,
    doubts_of_carrier,
)
from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track
from sarfocus.numerics import SPEED_OF_LIGHT
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings
from sarfocus.surface.echo import SurfaceEcho, follow_surface
from sarfocus.surface.sighting import Sighting, sight_surface

SETTINGS = ("reverse_samples", "conjugate", "system_delay", "navigation_delay")
"""In the order in which they must be settled: each check needs those before it to be right."""

_NOTICEABLE_OFFSET = 0.02  # s


@dataclass(frozen=True)
class Inspection:
    pulses: Pulses
    sighting: Sighting | None
    echo: SurfaceEcho | None
    findings: tuple[Finding, ...]  # they stop at one that turns the records over

    def warnings(self, settings: Settings) -> list[str]:
        radar = self.pulses.radar
        is_upright = not any(f.change for f in self.findings if f.setting == "reverse_samples")
        notes = doubts_of_carrier(radar, self.echo) if is_upright else []
        for finding in self.findings:
            if not finding.change:
                continue
            flag = "--" + finding.setting.replace("_", "-")
            value = corrected_setting(settings, finding)
            if finding.setting == "reverse_samples":
                problem = "the order of samples looks reversed"
            elif finding.setting == "conjugate":
                problem = "the phase sign looks wrong"
            elif finding.setting == "navigation_delay":
                problem = "the navigation's clock looks out of step"
                if abs(finding.change) < _NOTICEABLE_OFFSET:
                    continue
            elif abs(finding.change) * SPEED_OF_LIGHT / 2 > radar.range_cell:
                assert self.echo is not None
                problem = (
                    f"the first strong echo is at {np.nanmedian(self.echo.peak_range):.1f} m, so "
                    f"the system delay, the clearance or the twtt sample rate of "
                    f"{1e-6 / radar.sample_interval:.4g} MHz is wrong"
                )
            else:
                continue
            if isinstance(value, bool):
                remedy = f"use {flag}" if value else f"drop {flag}"
            else:
                remedy = f"use {flag} {value:g}"
            remedy += ", or run `sarfocus calibrate`" if radar.has_phase else ""
            notes.append(f"{problem}: {finding.evidence}; {remedy}")
        return notes


def corrected_setting(settings: Settings, finding: Finding) -> float | bool:
    """The value that a setting should have."""
    value = getattr(settings, finding.setting)
    if isinstance(value, bool):
        return value != bool(finding.change)
    return float(f"{value + (finding.change or 0.0):.5g}")


def inspect(pulses: Pulses, track: Track, workers: Workers) -> Inspection:
    """Find the surface echo, and check the instrument against it."""
    if track.on_ground:
        reason = "an antenna on the ground hears no surface echo"
        return Inspection(pulses, None, None, tuple(Finding.unknown(s, reason) for s in SETTINGS))
    sighting = sight_surface(pulses, track)
    echo = follow_surface(pulses, track, sighting, workers)
    findings = [check_order(pulses, track, sighting, echo, workers)]
    if not pulses.radar.has_phase:  # the other checks need phase, but for that of time zero
        return Inspection(pulses, sighting, echo, tuple(findings))
    if not findings[-1].change:
        findings.append(check_sign(pulses.radar, track, echo))
    if not findings[-1].change:
        findings += [check_delay(pulses.radar, track, sighting, echo), check_clock(track, echo)]
    return Inspection(pulses, sighting, echo, tuple(findings))
