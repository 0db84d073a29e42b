"""Repair the track, find the surface echo, and check them against each other.

Every line comes this way, whether or not its samples have phase.
"""

from typing import NamedTuple

from sarfocus.calibration.inspection import Inspection, inspect
from sarfocus.datatypes.pulses import Pulses
from sarfocus.geometry.navigation import Track, clean_track
from sarfocus.geometry.placement import Placement, central_channel, place
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings
from sarfocus.surface.heights import Heights, find_heights


class Placed(NamedTuple):
    channels: list[Pulses]
    placements: list[Placement]
    central: int  # the channel that `seen` and `heights` belong to
    track: Track  # of the navigated point
    seen: Inspection | None
    heights: Heights


def place_records(
    channels: list[Pulses], settings: Settings, workers: Workers, quickly: bool = False
) -> Placed:
    """`quickly` takes the clearance at its word, if there is one."""
    navigation, first = channels[0].navigation, channels[0]
    track = clean_track(first, settings.lever_arm, settings.navigation_delay)
    placements = [place(track, pulses.antennas, navigation.geodetic) for pulses in channels]
    central = central_channel([pulses.antennas for pulses in channels])
    pulses, own = channels[central], placements[central].track
    if quickly and track.clearance is not None:
        heights = find_heights(own, pulses.radar, None, None, "clearance")
        return Placed(channels, placements, central, track, None, heights)
    seen = inspect(pulses, own, workers)
    heights = find_heights(own, pulses.radar, seen.sighting, seen.echo, settings.surface_source)
    return Placed(channels, placements, central, track, seen, heights)
