"""The antenna's height above the surface: the file's clearance, or the range of the echo."""

from typing import NamedTuple

import numpy as np

from sarfocus.datatypes.pulses import Radar
from sarfocus.errors import SarfocusError, count_of
from sarfocus.geometry import fixes
from sarfocus.geometry.navigation import Track, report_gaps
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, runs, scatter
from sarfocus.surface.direct_wave import STEADY
from sarfocus.surface.echo import SurfaceEcho
from sarfocus.surface.profiles import MAIN_LOBE
from sarfocus.surface.sighting import Sighting

_AGREEMENT = 2.0  # range cells between the clearance and the echo
_LEAP = 6.0  # range cells from one trace to the next
_LOW_FLIGHT = 120.0  # m, at which surveys are still flown
_FEWEST_LOOKS = 6  # of the pulses that were sighted
_SHORTEST_STRETCH = 9  # traces, of which most must disagree


class Heights(NamedTuple):
    values: Floats  # m, with NaN where they are missing
    usable: Booleans  # false in a long gap, of these or of the track
    tracked: bool  # they are the echo's
    source: str  # in words
    remark: str  # on an echo that was passed over; it may be empty
    warnings: tuple[str, ...]


def find_heights(
    track: Track, radar: Radar, sighting: Sighting | None, echo: SurfaceEcho | None, choice: str
) -> Heights:
    # An echogram's traces stand alone, so those with no position still have depths.
    usable, notes, remark = track.usable | (not radar.has_phase), list[str](), ""
    if choice == "clearance" and track.clearance is None:
        raise SarfocusError("has no clearance; add it, or use --surface-source auto")
    tracked = track.clearance is None or (choice == "echo" and not track.on_ground)
    source = "the echo's delay" if tracked else "clearance"
    if tracked:
        heights = _tracked_range(track, radar, sighting, echo, notes)
        if sighting and sighting.direct_wave is not None:
            delay = 2e6 * sighting.direct_wave / SPEED_OF_LIGHT
            remark = f"; the direct wave at {round(delay, 2) + 0:.2f} µs is not it"
    else:
        assert track.clearance is not None
        heights = track.clearance
        if not radar.has_phase and choice == "auto" and sighting and echo:
            heights, share = _checked(track, radar, sighting, echo, notes)
            source += f", with the echo's delay over {share:.0%} of the line" * (share >= 0.005)
        elif not radar.has_phase and choice == "auto" and not track.on_ground:
            remark = "; no clear surface echo could check it"
        elif choice == "auto" and sighting:
            notes += _strays(track, radar, sighting) or _never_right(track, radar, sighting, echo)
    if tracked or not radar.has_phase:
        name = "the surface echo" if tracked else "the surface"
        usable = usable & ~report_gaps(name, heights[:, None], np.isnan(heights), notes)
    measured = usable & np.isfinite(heights)
    if np.count_nonzero(measured) < 2:
        raise SarfocusError("no two pulses have a position and a clearance; check the navigation")
    if (height := np.median(heights[measured])) < 0 and not track.on_ground:
        raise SarfocusError(
            f"clearance is typically {height:.4g} m, which puts the antenna under the surface; "
            "it should be the height above the surface, and 0 for a ground radar"
        )
    return Heights(heights, usable, tracked, source, remark, tuple(notes))


def _without_wild(track: Track, echo: SurfaceEcho | None) -> Floats:
    ranges = np.full(len(track.altitude), np.nan) if echo is None else echo.peak_range.copy()
    ranges[fixes.find_wild((track.altitude - ranges)[:, None], track.clock)] = np.nan
    return ranges


def _strays(track: Track, radar: Radar, sighting: Sighting) -> list[str]:
    """Where the clearance of pulses is steadily out. Everywhere, that is a system delay."""
    assert track.clearance is not None
    misfit, cell = sighting.range - track.clearance[sighting.pulses], radar.range_cell
    if np.count_nonzero(np.abs(misfit) < cell) < _FEWEST_LOOKS:
        return []
    if sighting.on_front is not None:
        misfit[sighting.on_front] = 0
    for start, stop in runs(np.abs(misfit) > _AGREEMENT * cell):
        if stop - start >= _FEWEST_LOOKS and np.ptp(misfit[start:stop]) < cell:
            first, last = track.distance[sighting.pulses[[start, stop - 1]]]
            return [
                f"from about {first:,.0f} to {last:,.0f} m, the surface that the clearance gives "
                f"{_apart(misfit[start:stop])}, so depths there are doubtful; mend the clearance, "
                "or leave it out so that the echo is followed"
            ]
    return []


def _never_right(
    track: Track, radar: Radar, sighting: Sighting, echo: SurfaceEcho | None
) -> list[str]:
    """A late echo may be the bed's, under a surface that is not heard. An early one cannot."""
    assert track.clearance is not None
    remedy = "or leave it out so that the echo is followed"
    if scale := sighting.scale_of(track.clearance, radar.range_cell):
        return [
            f"the clearance is {scale:.3g} times the range of the first strong echo all along the "
            f"line, so depths are wrong; check its unit and the twtt sample rate of "
            f"{1e-6 / radar.sample_interval:.4g} MHz, {remedy}"
        ]
    misfits = sighting.misfits(track.clearance)
    early = misfits[misfits < -_AGREEMENT * radar.range_cell]
    is_the_radars_own = scatter(sighting.range) < STEADY * radar.range_cell
    if echo is not None or is_the_radars_own or len(early) < len(sighting.pulses) / 5:
        return []
    return [
        f"over {len(early) / len(sighting.pulses):.0%} of the line, the surface that the clearance "
        f"gives {_apart(early)}; unless that echo is from higher ground beside the track, depths "
        f"are wrong, so mend the clearance, {remedy}"
    ]


def _apart(misfits: Floats) -> str:
    size = np.nanmedian(misfits)
    return f"lies {abs(size):.0f} m {'above' if size > 0 else 'below'} the first strong echo"


def _checked(
    track: Track, radar: Radar, sighting: Sighting, echo: SurfaceEcho, notes: list[str]
) -> tuple[Floats, float]:
    """An echogram's clearance, with the echo's range where it is missing or plainly wrong.

    Also returns the share of the line in which that is so.
    """
    assert track.clearance is not None
    clearance, tolerance = track.clearance, _AGREEMENT * radar.echo_cell
    ranges = _without_wild(track, echo)
    misfit, wrong = ranges - clearance, np.zeros(len(ranges), bool)
    if echo.on_front is not None:
        misfit[echo.on_front] = 0
    lobe = MAIN_LOBE * radar.echo_cell
    is_own = clearance < (-np.inf if sighting.direct_wave is None else sighting.direct_wave + lobe)
    transmitted = is_own & (np.abs(misfit) > tolerance)
    # A surface that may lie under the transmit pulse's ringing cannot be checked.
    misfit[~is_own & (clearance < sighting.nearest + lobe) & (misfit > 0)] = np.nan
    window = np.ones(min(_SHORTEST_STRETCH, len(ranges)))
    votes = np.nan_to_num(np.sign(np.abs(np.where(transmitted, np.nan, misfit)) - tolerance))
    disputed = (np.convolve(votes, window, "same") > 1) & ~transmitted
    for start, stop in runs(disputed):
        # An echo that keeps in step with the clearance is the surface. One that does not may be
        # the bed under a surface too faint to show, or a mountain beside the track.
        allowed = np.clip(0.7 * scatter(clearance[start:stop]), tolerance / 8, tolerance / 2)
        wrong[start:stop] = stop - start >= len(window) and scatter(misfit[start:stop]) < allowed

    def where(mask: Booleans) -> str:
        return f"in {count_of(mask.sum(), 'trace')}, from {track.distance[mask.argmax()]:,.0f} m"

    instead = "depths are measured from the echo, unless you give --surface-source clearance"
    if transmitted.any():
        notes.append(
            f"the file's surface is the transmit pulse, or comes before it, {where(transmitted)}, "
            f"and {_apart(misfit[transmitted])} after that; {instead}"
        )
    if wrong.any():
        notes.append(f"the file's surface {_apart(misfit[wrong])} {where(wrong)}; {instead}")
    if (kept := disputed & ~wrong).sum() >= max(len(window), 0.02 * len(kept)):
        notes.append(
            f"the file's surface {_apart(misfit[kept])} {where(kept)}, but that echo does not "
            "follow it, so the file is believed; give --surface-source echo only if a plot shows "
            "that it is wrong"
        )
    from_echo = wrong | np.isnan(clearance) | (is_own & transmitted.any())
    return np.where(from_echo, ranges, clearance), float(np.mean(from_echo & np.isfinite(ranges)))


def _tracked_range(
    track: Track,
    radar: Radar,
    sighting: Sighting | None,
    echo: SurfaceEcho | None,
    notes: list[str],
) -> Floats:
    ranges = _without_wild(track, echo)
    if np.isfinite(ranges).mean() < 0.25:
        raise SarfocusError(
            "there is no clear surface echo to track; use --surface-source auto"
            if track.clearance is not None
            else "the file has no clearance and no clear surface echo to track; add a clearance "
            "dataset, or set reader.clearance (0 for a ground radar)"
        )
    steps = np.abs(np.diff(ranges[np.isfinite(ranges)]))
    if not radar.has_phase and (share := np.mean(steps > _LEAP * radar.echo_cell)) > 0.1:
        notes.append(
            f"the echo that is taken for the surface leaps about in {share:.0%} of the traces, so "
            "it may be something else; look at it in a plot, and if it is, set reader.clearance"
        )
    if sighting and sighting.doubtful:
        delay = 2 * np.nanmedian(ranges) / SPEED_OF_LIGHT
        notes.append(
            f"the echo at {delay * 1e6:.2f} µs is taken for the surface, but its range is too "
            "steady to tell it from the direct wave; if it is that, set reader.clearance"
            + ("" if radar.has_phase else f", or give --system-delay {delay:.3g}")
        )
    if sighting and sighting.direct_wave is not None and track.clearance is None:
        hidden, lobe = sighting.nearest - sighting.direct_wave, MAIN_LOBE * radar.echo_cell
        is_close = np.nanmedian(ranges) < sighting.nearest + lobe
        if not radar.has_phase and (is_close or hidden > _LOW_FLIGHT):
            notes.append(
                f"the transmit pulse rings for {hidden:.0f} m of range, and may hide the surface "
                "or be mixed with it; look at the surface in a plot, and if it is wrong, set "
                "reader.clearance"
            )
    return ranges
