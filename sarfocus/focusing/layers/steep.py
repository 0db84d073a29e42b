"""Find where a line has layers too steep for its beam, and put them into its power image.

A few frames of the whole line are searched first, so a line with none pays little. Around those
that have some, the power among the layers fades from the ordinary image's to the matched one's.
Whatever stands over the ordinary image's noise is kept, so points and a rough bed keep their level.
"""

from dataclasses import dataclass

import numpy as np

from sarfocus.focusing.averaging import bin_means
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Grid
from sarfocus.focusing.layers.beams import matched_power
from sarfocus.focusing.layers.dips import REACH_HOPS, Mesh, dips_at, resampled
from sarfocus.focusing.layers.facets import Facets, find_facets
from sarfocus.focusing.layers.sounding import Sounding
from sarfocus.focusing.tasks import Piece
from sarfocus.numerics import Booleans, Floats, Integers, decibels, running_maximum, smooth_step
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.wording import count_of

_EVERY = 6  # frames, of which one is searched at first
_LEAST_PAIR = 0.06  # a facet's confidence times its allies', that is worth a closer look
_LOST = 0.5  # the beam's weight, under which a layer has lost 6 dB
_TRUSTED = 0.8
_NEAR_HOPS = 20  # from a facet of the first search, within which the second must confirm it
_WHOLE_HOPS, _FADING_HOPS = 40, 40  # from a steep layer, that are matched in whole and in part
_AMONG_HOPS, _AMONG_CELLS = 4, 12  # the steps of the mesh that says where there are layers
_AMONG_FACETS = 4.0  # that it must have at a node, for the pixels there to be matched in whole
_FLOOR_CELLS = 8  # range cells above and below, among which the quietest row gives the noise
_CLEAR_MEAN, _CLEAR_PIXEL = (1.8, 3.0), (10.0, 16.0)  # times the noise: not kept, and kept whole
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
        spans = np.array(_joined(self.steep.distance, _WHOLE_HOPS * self.sounding.hop / 2))
        spans += np.array([1, -1]) * _WHOLE_HOPS * self.sounding.hop / 2
        named = [f"{start:.1f} to {end:.1f}" for start, end in spans[:_MOST_NAMED].clip(0) / 1e3]
        where = f"{', '.join(named)} km"
        if len(spans) > len(named):
            where += f" and in {count_of(len(spans) - len(named), 'more place')}"
        dip = np.degrees(np.arctan(np.percentile(np.abs(self.steep.slope), 99.9)))
        return f"shown in the power at {where}, with dips of up to {dip:.0f}°"

    def added_to(self, piece: Piece) -> Piece:
        """Return a piece of the ordinary image, with the layers in its power."""
        sounding, axis, depth = self.sounding, self.grid.distance, self.grid.depth.values
        distance, stride = axis.values[piece.columns], sounding.stride(axis.step)
        first, last = piece.columns.start // stride, -(-(piece.columns.stop - 1) // stride)
        coarse = axis.start + stride * axis.step * np.arange(first, last + 1)
        share = self._share(coarse, depth)
        if not share.any():
            return piece
        columns, rows = (_extent(np.flatnonzero(share.any(axis))) for axis in (1, 0))
        slope = dips_at(sounding, self.facets, coarse[columns], depth[rows]).slope
        matched = np.zeros_like(share[:, rows])
        matched[columns] = matched_power(sounding, coarse[columns], depth[rows], slope)
        share = np.where(np.isnan(matched), 0, share[:, rows])
        share, matched = (resampled(v, coarse, distance) for v in (share, np.nan_to_num(matched)))

        ordinary = np.exp(piece.power_db * np.float32(np.log(10) / 10))
        kept = ordinary[:, rows] * self._clarity(ordinary, distance, rows)
        power = ordinary[:, rows] * (1 - share) + np.maximum(kept, matched) * share
        np.copyto(piece.power_db[:, rows], decibels(power), where=share > 0)
        return piece

    def _share(self, distance: Floats, depth: Floats) -> Floats:
        """Return how far each pixel is matched, from 0 to 1: among layers, and near steep ones."""
        hop, cell = self.sounding.hop, self.sounding.cell
        near = self.facets.between(distance[0] - REACH_HOPS * hop, distance[-1] + REACH_HOPS * hop)
        beyond = _apart(distance, self.steep.distance) / hop - _WHOLE_HOPS
        if not len(near.depth) or beyond.min() >= _FADING_HOPS:
            return np.zeros((1, 1))
        mesh = Mesh(near, _AMONG_HOPS * hop, _AMONG_CELLS * cell)
        among = mesh.on_grid(smooth_step(mesh.spread(near.trust) / _AMONG_FACETS), distance, depth)
        fade = smooth_step(1 - beyond / _FADING_HOPS).astype(np.float32)
        return np.asarray(among * fade[:, None] * (depth > 0))

    def _clarity(self, power: Floats, distance: Floats, rows: slice) -> Floats:
        """Return how surely each pixel of some rows holds an echo, from 0 to 1.

        A bed shows in the mean over a frame's length, and a point in its own pixels.
        """
        along = max(round(self.sounding.hop / self.grid.distance.step), 1)
        binned = np.pad(np.nan_to_num(bin_means(power, along, 1)), [(1, 1), (0, 0)], "edge")
        binned = (binned[:-2] + 2 * binned[1:-1] + binned[2:]) / 4
        usual = np.sort(np.where(binned > 0, binned, np.inf), axis=0)
        usual = usual[(binned > 0).sum(axis=0) // 2, np.arange(len(usual.T))]
        reach = round(_FLOOR_CELLS * self.sounding.cell / self.grid.depth.step)
        noise = -running_maximum(-usual, reach)[rows]
        middles = distance[0] + self.grid.distance.step * (
            along * np.arange(len(binned)) + along / 2
        )
        in_mean = resampled(_ramp(binned[:, rows] / noise, _CLEAR_MEAN), middles, distance)
        in_pixel = _ramp(np.nan_to_num(power[:, rows]) / noise, _CLEAR_PIXEL)
        return np.maximum(in_mean, running_maximum(running_maximum(in_pixel, 1).T, 1).T)


def _is_lost(sounding: Sounding, facets: Facets) -> Booleans:
    """Return a mask of the facets whose rays the ordinary beam hardly hears."""
    sine = sounding.stack.ice_index * np.sin(np.arctan(facets.slope))
    weight = sounding.beam.weight(sounding.tilt_at(facets.distance) - sine)
    return np.asarray((weight < _LOST) & ~facets.is_aliased)


def _apart(distance: Floats, others: Floats) -> Floats:
    """Return how far each distance is from the nearest of some others, which are in order, m."""
    nearest = np.rint(np.interp(distance, others, np.arange(len(others)))).astype(int)
    return np.asarray(np.abs(distance - others[nearest]))


def _joined(distance: Floats, margin: float) -> list[tuple[float, float]]:
    """Return the spans that lie within a margin of some distances, which are in order, m."""
    groups = np.split(distance, np.flatnonzero(np.diff(distance) > 2 * margin) + 1)
    return [(group[0] - margin, group[-1] + margin) for group in groups]


def _extent(numbers: Integers) -> slice:
    return slice(numbers[0], numbers[-1] + 1)


def _ramp(values: Floats, limits: tuple[float, float]) -> Floats:
    return np.asarray(np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1))
