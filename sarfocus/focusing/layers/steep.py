"""Find where a line has layers too steep for its beam, and put them into its power image.

A few frames of the whole line are searched first, so a line with none pays little. Around those
that have some, the power fades from the ordinary image's to the matched one's.
Whatever stands over the ordinary image's noise is kept, so points and a rough bed keep their level.
"""

from dataclasses import dataclass

import numpy as np

from sarfocus.focusing.averaging import bin_means
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Grid
from sarfocus.focusing.layers.beams import NARROWED, matched_power, or_narrowed
from sarfocus.focusing.layers.dips import dips_at, resampled
from sarfocus.focusing.layers.facets import Facets, find_facets
from sarfocus.focusing.layers.slant_stacks import HEARD
from sarfocus.focusing.layers.sounding import Sounding
from sarfocus.focusing.tasks import Piece
from sarfocus.numerics import (
    Booleans,
    Floats,
    between,
    decibels,
    running_maximum,
    smooth_step,
)
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.wording import count_of

_EVERY = 8  # frames, of which one is searched at first
_LEAST_PAIR = 0.06  # a facet's confidence times its allies', that is worth a closer look
_LOST = 0.5  # the beam's weight, under which a layer has lost 6 dB
_TRUSTED = 0.8
_NEAR_HOPS = 20  # from a facet of the first search, within which the second must confirm it
_WHOLE_HOPS, _FADING_HOPS = 20, 80  # from a steep layer, that are matched in whole and in part
_FLOOR_CELLS = 8  # range cells above and below, among which the quietest row gives the noise
_CLEAR_MEAN, _CLEAR_PIXEL = (1.5, 2.4), (6.0, 11.0)  # times the noise: not kept, and kept whole
_MOST_NAMED = 4  # stretches in the description


@dataclass(frozen=True)
class SteepLayers:
    """The layers of a line that has steep ones, and the grid of the image that they go into."""

    sounding: Sounding
    facets: Facets
    steep: Facets
    grid: Grid

    @classmethod
    def find(cls, focuser: Focuser, workers: Workers, progress: Progress) -> "SteepLayers | None":
        """Return them, or None if there are none near the grid, or the beam was asked for."""
        settings, columns = focuser.settings, focuser.grid.distance
        if settings.aperture is not None or settings.squint:
            return None
        sounding = Sounding.of_pulses(focuser)
        if not sounding.tells_dips:
            return None
        hop, near = sounding.hop, _NEAR_HOPS * sounding.hop
        shown = (_WHOLE_HOPS + _FADING_HOPS) * hop
        margin = near + shown + sounding.reach
        span = columns.start - margin, columns.end + margin
        seen = find_facets(sounding, [span], workers, every=_EVERY)
        is_paired = seen.confidence * (seen.allies - seen.confidence) > _LEAST_PAIR
        seen = seen.part(is_paired & _is_lost(sounding, seen))
        if not len(seen.depth):
            return None
        spans = _joined(seen.distance, margin)
        facets = find_facets(sounding, spans, workers, progress)
        steep = facets.part((facets.trust > _TRUSTED) & _is_lost(sounding, facets))
        steep = steep.part(_apart(steep.distance, seen.distance) < near)
        steep = steep.between(columns.start - shown, columns.end + shown)
        return cls(sounding, facets, steep, focuser.grid) if len(steep.depth) else None

    @property
    def description(self) -> str:
        spans = np.array(
            _joined(self.steep.distance, margin := _FADING_HOPS * self.sounding.hop / 2)
        )
        spans += [margin, -margin]
        named = [f"{start:.1f} to {end:.1f}" for start, end in abs(spans[:_MOST_NAMED]) / 1e3]
        where = f"{', '.join(named)} km"
        if len(spans) > len(named):
            where += f" and in {count_of(len(spans) - len(named), 'more place')}"
        dip = np.degrees(np.arctan(np.percentile(np.abs(self.steep.slope), 99.9)))
        return f"shown in the power at {where}, with dips of up to {dip:.0f}°"

    def added_to(self, piece: Piece) -> Piece:
        """Return a piece of the ordinary image, with the layers in its power."""
        sounding, axis, depth = self.sounding, self.grid.distance, self.grid.depth.values
        distance, stride = axis.values[piece.columns], sounding.stride(axis.step)
        step = stride * axis.step
        first, last = piece.columns.start // stride, -(-(piece.columns.stop - 1) // stride)
        coarse = axis.start + step * np.arange(first, last + 1)
        beyond = _apart(distance, self.steep.distance) / sounding.hop - _WHOLE_HOPS
        # The noise falls evenly in decibels.
        share = (1 - NARROWED ** smooth_step(1 - beyond / _FADING_HOPS)) / (1 - NARROWED)
        if not len(found := np.flatnonzero(share)):
            return piece
        own = slice(found[0], found[-1] + 1)
        coarse = coarse[between(coarse, (distance[found[0]] - step, distance[found[-1]] + step))]
        slope = dips_at(sounding, self.facets, coarse, depth).slope
        matched = resampled(matched_power(sounding, coarse, depth, slope), coarse, distance[own])

        ordinary = np.exp(piece.power_db[own] * np.float32(np.log(10) / 10))
        power = np.maximum(or_narrowed(matched, ordinary), self._clear(ordinary, distance[own]))
        power += (ordinary - power) * (1 - share[own, None]).astype(np.float32)
        piece.power_db[own] = decibels(power)
        return piece

    def _clear(self, power: Floats, distance: Floats) -> Floats:
        """Return the part of an image's power that stands clear of its noise.

        A bed shows in the mean over a frame's length, and a point in its own pixels.
        """
        step = self.grid.distance.step
        along = max(round(self.sounding.hop / step), 1)
        binned = np.pad(np.nan_to_num(bin_means(power, along, 1)), [(1, 1), (0, 0)], "edge")
        binned = (binned[:-2] + 2 * binned[1:-1] + binned[2:]) / 4
        usual = np.sort(np.where(binned > 0, binned, np.inf), axis=0)
        usual = usual[(binned > 0).sum(axis=0) // 2, np.arange(len(usual.T))]
        reach = round(_FLOOR_CELLS * self.sounding.cell / self.grid.depth.step)
        noise = -running_maximum(-usual, reach)
        middles = distance[0] + step * (along * np.arange(len(binned)) + (along - 1) / 2)
        in_mean = resampled(_ramp(binned / noise, _CLEAR_MEAN), middles, distance)
        return np.asarray(power * np.maximum(in_mean, _ramp(power / noise, _CLEAR_PIXEL)))


def _is_lost(sounding: Sounding, facets: Facets) -> Booleans:
    """Return a mask of the facets whose rays the ordinary beam hardly hears."""
    sine = sounding.stack.ice_index * np.sin(np.arctan(facets.slope))
    weight = sounding.beam.weight(sounding.tilt_at(facets.distance) - sine)
    return np.asarray((weight < _LOST) & (facets.kind == HEARD))


def _apart(distance: Floats, others: Floats) -> Floats:
    """Return how far each distance is from the nearest of some others, which are in order, m."""
    nearest = np.rint(np.interp(distance, others, np.arange(len(others)))).astype(int)
    return np.asarray(np.abs(distance - others[nearest]))


def _joined(distance: Floats, margin: float) -> list[tuple[float, float]]:
    """Return the spans that lie within a margin of some distances, which are in order, m."""
    groups = np.split(distance, np.flatnonzero(np.diff(distance) > 2 * margin) + 1)
    return [(group[0] - margin, group[-1] + margin) for group in groups]


def _ramp(values: Floats, limits: tuple[float, float]) -> Floats:
    return np.asarray(np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1))
