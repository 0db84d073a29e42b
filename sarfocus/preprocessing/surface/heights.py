"""The antenna's height above the surface: the file's clearance, or the range of the echo."""

from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import (
    SPEED_OF_LIGHT,
    Booleans,
    Floats,
    robust_deviation,
    running_median,
    runs,
)
from sarfocus.preprocessing import fixes
from sarfocus.preprocessing.fixes import report_gaps
from sarfocus.preprocessing.navigation import Track
from sarfocus.preprocessing.surface.detection import SOME_OF_LINE, Sighting
from sarfocus.preprocessing.surface.echo import FirstEchoes
from sarfocus.preprocessing.surface.profiles import DOMINANT
from sarfocus.pulses import Finding, Radar

_LEAP = 3.0  # range cells from one trace to the next
_LOW_FLIGHT = 120.0  # m, at which surveys are still flown
_SHORTEST, _SHORTEST_IN_PULSES = 9, 65  # traces in a stretch, of which most must disagree
_GIVE_ONE = "add a clearance dataset, or set reader.clearance (0 for a ground radar)"


class Heights(NamedTuple):
    values: Floats  # m, with NaN where they are missing
    usable: Booleans  # false in a long gap, of these or of the track
    tracked: bool  # they are the echo's
    source: str  # in words


class Mended(NamedTuple):
    clearance: Floats
    share: float  # of the line, in which the echo's range has taken its place
    finding: Finding | None = None
    doubts: tuple[str, ...] = ()


def heights_of(
    values: Floats, track: Track, radar: Radar, source: str, tracked: bool = False
) -> Heights:
    """With their gaps reported, unless the navigation has done that."""
    # An echogram's traces stand alone, so those with no position still have depths.
    usable = track.usable | (not radar.has_phase)
    if tracked or not radar.has_phase:
        name = "the surface echo" if tracked else "the surface"
        usable = usable & ~report_gaps(name, values[:, None], np.isnan(values))
    measured = usable & np.isfinite(values)
    if np.count_nonzero(measured) < 2:
        raise SarfocusError("no two pulses have a position and a clearance; check the navigation")
    if (height := np.median(values[measured])) < 0 and not track.on_ground:
        raise SarfocusError(
            f"clearance is typically {height:.4g} m, which puts the antenna under the surface; "
            "it should be the height above the surface, and 0 for a ground radar"
        )
    return Heights(values, usable, tracked, source)


def check_trackable(sighting: Sighting, is_insisted: bool) -> None:
    """Refuse a line whose first strong echo cannot be relied on as its surface."""
    look, profiles = sighting.look, sighting.look.profiles
    if np.isfinite(sighting.range).mean() < 0.25:
        remedy = "use --surface-source auto" if look.clearance else _GIVE_ONE
        raise SarfocusError(f"there is no clear surface echo to track; {remedy}")
    # Only air that was recorded, and is silent, shows that nothing came before the echo.
    air = profiles.around(
        sighting.nearest, 0, float(np.nanmedian(sighting.range)) - sighting.nearest
    )
    is_blanked = np.median(air.min(axis=1, initial=np.inf)) < 0.01 * np.median(profiles.amplitude)
    is_cut = profiles.start.min() > sighting.nearest + look.lobe
    if (is_blanked or is_cut) and not is_insisted and sighting.lead < DOMINANT:
        raise SarfocusError(
            f"the record is {'blanked' if is_blanked else 'cut off'} before its first strong echo, "
            f"which does not look like the surface, so depths cannot be known; {_GIVE_ONE}, or "
            "give --surface-source echo if it is the surface"
        )


def tracked_heights(
    track: Track, radar: Radar, sighting: Sighting, ranges: Floats, is_insisted: bool
) -> Heights:
    """The range of the echo in each pulse, for a line that has no clearance or is to ignore it."""
    ranges = _without_wild(track, ranges)
    leaps = np.abs(np.diff(ranges[np.isfinite(ranges)])) > 2 * _LEAP * radar.echo_cell
    if leaps.mean() > 0.1 and not is_insisted:
        raise SarfocusError(
            f"the first strong echo leaps about in {leaps.mean():.0%} of the traces, so it is not "
            f"the surface; {_GIVE_ONE}, or give --surface-source echo to follow it all the same"
        )
    source, notes, wave = "the echo's delay", [], sighting.direct_wave
    if sighting.doubtful:
        delay = 2 * np.nanmedian(ranges) / SPEED_OF_LIGHT
        notes.append(
            f"the echo at {delay * 1e6:.2f} µs is taken for the surface, but its range is too "
            "steady to tell it from the direct wave; if it is that, set reader.clearance"
            + ("" if radar.has_phase else f", or give --system-delay {delay:.3g}")
        )
    if wave is not None:
        source += (
            f"; the direct wave at {round(2e6 * wave / SPEED_OF_LIGHT, 2) + 0:.2f} µs is not it"
        )
        is_close = np.nanmedian(ranges) < sighting.nearest + sighting.look.lobe
        if not radar.has_phase and (is_close or sighting.nearest - wave > _LOW_FLIGHT):
            notes.append(
                f"the transmit pulse rings for {sighting.nearest - wave:.0f} m of range, and may "
                "hide the surface or be mixed with it; look at the surface in a plot, and if it is "
                "wrong, set reader.clearance"
            )
    warn(*notes)
    return heights_of(ranges, track, radar, source, True)


def mend_clearance(
    track: Track, expected: Floats, sighting: Sighting, echoes: FirstEchoes
) -> Mended:
    """The clearance, with the echo's range where it is plainly wrong, or an echogram lacks it.

    `expected` is the range at which it puts the echo.
    """
    assert track.clearance is not None
    look, has_phase = sighting.look, sighting.look.profiles.radar.has_phase
    shortest = min(_SHORTEST_IN_PULSES if has_phase else _SHORTEST, len(expected))
    ranges, wave = _without_wild(track, echoes.ranges), sighting.direct_wave
    misfit = np.where(echoes.on_front & (not sighting.is_mirror), 0, ranges - expected)
    is_own = expected < (look.cell if wave is None else wave + look.lobe)
    transmitted = is_own & (np.abs(misfit) > look.lobe)
    # A surface that may lie under the transmit pulse's ringing cannot be checked.
    misfit[is_own | ((expected < sighting.nearest + look.lobe) & (misfit > 0))] = np.nan

    wrong, kept = np.zeros((2, len(ranges)), bool)
    if len(known := np.flatnonzero(np.isfinite(misfit))) >= shortest:
        series = misfit, ranges - expected, track.altitude - ranges
        apart, by_peak, ground = (running_median(each[known], shortest // 2) for each in series)
        level = np.abs(echoes.values[known])
        stretches, is_out, lag = _strays(sighting, apart, by_peak, ground, level, shortest)
        for start, stop in stretches:
            wrong[known[start] : known[stop - 1] + 1] = True
        kept[known] = is_out & (apart < 0) & ~wrong[known]
        ranges = ranges - lag * wrong

    def described(mask: Booleans) -> str:
        size, (first, last) = np.nanmedian((ranges - expected)[mask]), track.distance[mask][[0, -1]]
        return (
            f"lies {abs(size):.0f} m {'above' if size > 0 else 'below'} the first strong echo over "
            f"{mask.mean():.0%} of the line, between {first:,.0f} and {last:,.0f} m"
        )

    doubts = []
    if kept.sum() >= max(shortest, 0.02 * len(kept)):
        doubts.append(
            f"the file's surface {described(kept)}, but that echo may be from beside the track, so "
            "the file is believed; give --surface-source echo only if a plot shows that it is wrong"
        )
    wrong |= is_own & transmitted.any()
    from_echo = (wrong | (np.isnan(expected) & (not has_phase))) & np.isfinite(ranges)
    # The echo comes along the surface's normal, and the clearance is vertical.
    secant = np.nan_to_num(track.clearance / np.where(is_own, np.nan, expected), nan=1.0)
    clearance = np.where(wrong | from_echo, secant * ranges, track.clearance)
    mended = Mended(clearance, float(from_echo.mean()), None, tuple(doubts))
    if not (wrong & from_echo).any():
        return mended
    what = "is the transmit pulse, or comes before it, and " if transmitted.any() else ""
    evidence = f"the file's surface {what}{described(wrong & from_echo)}"
    correction = f"the clearance is wrong over {wrong.mean():.0%} of the line"
    return mended._replace(
        finding=Finding("clearance", round(float(wrong.mean()), 2), evidence, correction)
    )


def _strays(
    sighting: Sighting, apart: Floats, by_peak: Floats, ground: Floats, level: Floats, shortest: int
) -> tuple[list[tuple[int, int]], Booleans, float]:
    """Return where the clearance is wrong, where the echo disputes it, and the peak's usual lag, m.

    `by_peak` is the echo's range beyond the clearance, and `apart` the same but for 0 where the
    clearance lies on its leading edge. `ground` is the elevation that the echo gives.

    The first strong echo leaps when the surface fades over a bright bed. So it is followed from
    leap to leap, and only a piece that meets the clearance somewhere is known to be the surface.
    If none does, those with a high `level` are.
    """
    look, least = sighting.look, 4 / 3 * sighting.tolerance
    leaps = np.minimum(np.abs(np.diff(by_peak)), np.abs(np.diff(ground))) > look.lobe
    piece, agrees, lag = np.cumsum(np.append(False, leaps)), np.abs(apart) <= least, 0.0
    if is_partly_right := sighting.in_place > SOME_OF_LINE:
        is_surface = np.bincount(piece, agrees) >= shortest
        lag = float(np.median(by_peak[agrees])) if agrees.any() else 0.0
    else:
        is_surface = np.bincount(piece, level) / np.bincount(piece) > np.median(level) / 3
    is_out, wrong = ~agrees & (np.abs(by_peak - lag) > least), []
    for start, stop in runs((np.abs(by_peak - lag) > look.cell / 10) & is_surface[piece]):
        if len(out := apart[start:stop][is_out[start:stop]]) < shortest:
            continue
        # An error adds relief to the surface. A layer that leaves it, or a mountain beside the
        # track, has the more relief itself, and only the mountain outshines all else.
        near = slice(max(start - shortest, 0), stop + shortest, shortest)
        by_echo, by_file = (np.std(np.diff(v[near])) for v in (ground, ground + by_peak))
        is_plain = sighting.lead > DOMINANT and (sighting.is_mirror or out.mean() > 0)
        if (
            by_echo < by_file
            or is_plain
            or (not is_partly_right and robust_deviation(out) < look.cell)
        ):
            wrong.append((start, stop))
    return wrong, is_out, lag


def _without_wild(track: Track, ranges: Floats) -> Floats:
    is_wild = fixes.find_wild((track.altitude - ranges)[:, None], track.clock)
    return np.where(is_wild, np.nan, ranges)
