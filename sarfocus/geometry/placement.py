"""Where each channel's antennas are, pulse by pulse."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.antennas import Antennas
from sarfocus.geometry import coordinates
from sarfocus.geometry.navigation import Track
from sarfocus.geometry.travel import direction_of_travel
from sarfocus.numerics import Floats, dot


class Placement(NamedTuple):
    track: Track  # of the point midway between transmitter and receiver
    half_baseline: Floats | None  # from there to the receiver, Cartesian; None if they coincide


def place(track: Track, antennas: Antennas | None, geodetic: bool) -> Placement:
    if antennas is None or antennas.receiver is None or track.axes is None:
        return Placement(track, None)
    receiver, transmitter = np.array([antennas.receiver, antennas.transmitter or antennas.receiver])
    middle, half = (
        np.einsum("a,pac->pc", arm / 2, track.axes)
        for arm in (receiver + transmitter, receiver - transmitter)
    )
    up, travel = coordinates.upward(track.foot, geodetic), direction_of_travel(track.foot)
    rise = dot(middle, up)
    ahead = dot(middle, np.concatenate([travel, travel[-1:]]))
    moved = replace(
        track,
        foot=track.foot + middle - rise[:, None] * up,
        altitude=track.altitude + rise,
        distance=np.maximum.accumulate(track.distance + ahead),
        clearance=track.clearance
        if track.clearance is None or track.on_ground
        else track.clearance + rise,
    )
    return Placement(moved, half if half.any() else None)


def central_channel(antennas: list[Antennas | None]) -> int:
    """The one that is nearest to a single antenna under the navigated point."""
    sideways = [
        0.0
        if each is None or each.receiver is None
        else abs(each.receiver[1] + (each.transmitter or each.receiver)[1])
        for each in antennas
    ]
    return int(np.argmin(sideways))
