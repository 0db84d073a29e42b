"""The antenna's height above the surface: the file's clearance, or the range of the echo."""

from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.errors import SarfocusError
from sarfocus.geometry import fixes
from sarfocus.geometry.navigation import Track, report_gaps
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats
from sarfocus.surface.echo import SurfaceEcho
from sarfocus.surface.sighting import Sighting

_LATEST_DIRECT_WAVE = 2.5e-6  # s


class Heights(NamedTuple):
    values: Floats  # m, with NaN where they are missing
    usable: Booleans  # false in a long gap, of these or of the track
    tracked: bool  # they are the echo's
    remark: str  # on an echo that was passed over; it may be empty
    warnings: tuple[str, ...]

    @property
    def source(self) -> str:
        return "the echo's delay" if self.tracked else "clearance"


def find_heights(
    track: Track, radar: Radar, sighting: Sighting | None, echo: SurfaceEcho | None, choice: str
) -> Heights:
    usable, notes, remark = track.usable, list[str](), ""
    if choice == "clearance" and track.clearance is None:
        raise SarfocusError("has no clearance; add it, or use --surface-source auto")
    if track.clearance is None or (choice == "echo" and not track.on_ground):
        heights, tracked = _tracked_range(track, sighting, echo, notes), True
        usable = usable & ~report_gaps(
            "the surface echo", heights[:, None], np.isnan(heights), notes
        )
        if sighting and sighting.direct_wave:
            delay = 2e6 * sighting.direct_wave / SPEED_OF_LIGHT
            remark = f"; the direct wave at {delay:.2f} µs is not it"
    else:
        heights, tracked = track.clearance, False
    measured = usable & np.isfinite(heights)
    if np.count_nonzero(measured) < 2:
        raise SarfocusError("no two pulses have a position and a clearance; check the navigation")
    if (height := np.median(heights[measured])) < 0 and not track.on_ground:
        raise SarfocusError(
            f"clearance is typically {height:.4g} m, which puts the antenna under the surface; "
            "it should be the height above the surface, and 0 for a ground radar"
        )
    return Heights(heights, usable, tracked, remark, tuple(notes))


def _tracked_range(
    track: Track, sighting: Sighting | None, echo: SurfaceEcho | None, notes: list[str]
) -> Floats:
    ranges = np.full(len(track.altitude), np.nan) if echo is None else echo.peak_range.copy()
    ranges[fixes.find_wild((track.altitude - ranges)[:, None], track.clock)] = np.nan
    if np.isfinite(ranges).mean() < 0.25:
        raise SarfocusError(
            "there is no clear surface echo to track; use --surface-source auto"
            if track.clearance is not None
            else "the file has no clearance and no clear surface echo to track; add a clearance "
            "dataset, or set reader.clearance (0 for a ground radar)"
        )
    delay = 2 * np.nanmedian(ranges) / SPEED_OF_LIGHT
    if sighting and sighting.doubtful and delay < _LATEST_DIRECT_WAVE:
        notes.append(
            f"the echo at {delay * 1e6:.2f} µs is taken for the surface, but the flight is too "
            "steady to tell it from the direct wave; if it is that, set reader.clearance"
        )
    return ranges
