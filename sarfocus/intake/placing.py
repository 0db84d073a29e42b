"""Repair the track, find time zero and the surface, and check them against each other.

Every line comes this way, whether or not its samples have phase. The difference is in what is done
about a doubtful time zero: an echogram's is corrected, and for pulses `calibrate` proposes one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.calibration.inspection import Inspection, inspect
from sarfocus.calibration.record_window import Move, find_moves, lateness
from sarfocus.calibration.time_zero import doubts_on_the_ground, find_time_zero, stated_zero
from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track, clean_track
from sarfocus.geometry.placement import Placement, central_channel, place
from sarfocus.numerics import SPEED_OF_LIGHT
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings
from sarfocus.surface.heights import Heights, find_heights
from sarfocus.surface.sighting import sight_surface

_MOST_NAMED = 4  # moves of the record window


class Placed(NamedTuple):
    channels: list[Pulses]
    placements: list[Placement]
    central: int  # the channel that `seen` and `heights` belong to
    track: Track  # of the navigated point
    seen: Inspection | None
    heights: Heights
    time_zero: float  # s, on the file's own axis
    zero_source: str  # the evidence for it, if it was sought


def place_records(
    channels: list[Pulses], settings: Settings, workers: Workers, quickly: bool = False
) -> Placed:
    """`quickly` takes the clearance at its word, if there is one."""
    central, geodetic = (
        central_channel([p.antennas for p in channels]),
        channels[0].navigation.geodetic,
    )
    radar, zero, evidence = channels[central].radar, stated_zero(channels[central], settings), ""
    track = clean_track(channels[0], settings.lever_arm, settings.navigation_delay)
    placements = [place(track, pulses.antennas, geodetic) for pulses in channels]
    own = placements[central].track
    if quickly and track.clearance is not None:
        heights = find_heights(own, radar, None, None, "clearance")
        return Placed(channels, placements, central, track, None, heights, zero, evidence)

    channels, own = _with_one_window(channels, central, own, settings)
    if not radar.has_phase:
        pulses = channels[central]
        found = find_time_zero(pulses, own, sight_surface(pulses, own), settings)
        pulses = replace(pulses, warnings=(*pulses.warnings, *found.warnings))
        channels = [pulses.delayed(found.delay - zero)]
        zero, evidence, central = found.delay, found.evidence, 0
        if found.moves_picks and own.clearance is not None:
            own = replace(own, clearance=own.clearance - zero * SPEED_OF_LIGHT / 2)
    elif own.on_ground:
        pulses = channels[central]
        for doubt in doubts_on_the_ground(pulses, sight_surface(pulses, own), settings):
            channels[central] = pulses.warned(doubt)
    seen = inspect(channels[central], own, workers)
    heights = find_heights(own, radar, seen.sighting, seen.echo, settings.surface_source)
    return Placed(channels, placements, central, track, seen, heights, zero, evidence)


def _with_one_window(
    channels: list[Pulses], central: int, track: Track, settings: Settings
) -> tuple[list[Pulses], Track]:
    """With each record's start where it really was, if that is known; else with a warning."""
    pulses = channels[central]
    moves = find_moves(pulses, track)
    mended = [move for move in moves if move.witnessed and settings.record_window == "auto"]
    notes = []
    if left := [move for move in moves if move not in mended]:
        error = max(abs(move.later) for move in left) * SPEED_OF_LIGHT / 2
        remedy = "split the file there, and give each part its own two-way times"
        notes.append(
            f"the record window seems to move {_named(left, pulses, track)}, which puts ranges on "
            f"one side out by {error:.0f} m; "
            + ("drop --record-window keep" if any(move.witnessed for move in left) else remedy)
        )
    if mended:
        late, is_sure = lateness(mended, pulses, track)
        is_picked = pulses.archive is not None and pulses.archive.clearance_is_picked
        # Against a measured clearance, time zero is checked next, whichever side was kept.
        is_sure |= track.clearance is not None and not is_picked
        doubt = (
            "" if is_sure else " to match the line's start, as nothing shows which side is right"
        )
        notes.append(f"the record window moves {_named(mended, pulses, track)}; mended{doubt}")
        channels = [each.delayed(late) for each in channels]
        if is_picked and track.clearance is not None:
            # A pick that jumped with the record is mended with it.
            moved = track.clearance - late * SPEED_OF_LIGHT / 2
            at = np.array([move.pulse for move in mended])
            before, after = (np.nansum(np.abs(c[at] - c[at - 1])) for c in (track.clearance, moved))
            track = replace(track, clearance=moved) if after < before else track
    channels = list(channels)
    channels[central] = replace(channels[central], warnings=(*pulses.warnings, *notes))
    return channels, track


def _named(moves: list[Move], pulses: Pulses, track: Track) -> str:
    places = [
        f"at {track.distance[move.pulse]:,.0f} m (pulse {move.pulse}), where echoes come "
        f"{abs(move.later) / pulses.radar.sample_interval:.3g} samples "
        + ("later" if move.later > 0 else "earlier")
        for move in moves[:_MOST_NAMED]
    ]
    more = len(moves) - len(places)
    return ", and ".join(places) + (f", and {more} more times" if more else "")
