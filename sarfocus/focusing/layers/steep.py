"""Tell whether a line has layers too steep for its beam, and if so put them into its power image.

Only a few frames are searched at first, so a line with none pays little. A line with some gets the
matched image from end to end, so that there is no seam. Whatever stands over the ordinary image's
noise is kept as well, and so points and a rough bed keep their level.
"""

from dataclasses import dataclass

import numpy as np

from sarfocus.focusing.averaging import bin_means
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Grid
from sarfocus.focusing.layers.beams import matched_power, or_narrowed
from sarfocus.focusing.layers.dips import resampled, slopes_at
from sarfocus.focusing.layers.facets import Facets, find_facets
from sarfocus.focusing.layers.sounding import Sounding
from sarfocus.focusing.tasks import Piece
from sarfocus.numerics import Booleans, Floats, decibels, running_mean
from sarfocus.numerics.workers import Progress, Workers

_EVERY = 8  # frames, of which one is searched at first
_LOST = 0.5  # the beam's weight, under which a layer has lost 6 dB
_LEAST_PAIR = 0.06  # a facet's confidence times its allies', that is worth a closer look
_MOST_LOOKS = 12
_LOOK_HOPS, _NEAR_HOPS = 16, 6  # either side of such a facet: that are searched, and that count
_TRUSTED = 0.8

_FEWEST_CELLS = 16  # range cells in an image's height, for it to show its noise
_QUIET_ROWS = 4  # that are averaged, so that the quietest is not merely the luckiest
_QUIETEST = 10  # percent of the rows, which are taken to hold noise alone
# Times the noise, up to which nothing is kept and from which all is: in a mean, and in one pixel.
_CLEAR_MEAN, _CLEAR_PIXEL = (1.5, 2.5), (7.0, 12.0)


@dataclass(frozen=True)
class SteepLayers:
    """The layers of a line that has steep ones, and the grid of the image that they go into."""

    sounding: Sounding
    facets: Facets
    grid: Grid
    description: str

    @classmethod
    def find(cls, focuser: Focuser, workers: Workers, progress: Progress) -> "SteepLayers | None":
        """Return them, or None if the line has none, or its beam was asked for."""
        if focuser.settings.aperture is not None or focuser.settings.squint:
            return None
        sounding, columns = Sounding.of_pulses(focuser), focuser.grid.distance
        if not sounding.tells_dips or not (steep := _a_steep_layer(sounding, workers)):
            return None
        dip = np.degrees(np.arctan(np.median(np.abs(steep.slope))))
        description = (
            f"kept in the power, such as one that dips by {dip:.0f}° at "
            f"{abs(np.median(steep.distance)) / 1e3:.1f} km, {np.median(steep.depth):.0f} m deep"
        )
        facets = find_facets(sounding, sounding.heard_from(columns.values), workers, progress)
        return cls(sounding, facets, focuser.grid, description)

    def added_to(self, piece: Piece) -> Piece:
        """Return a piece of the ordinary image, with the layers in its power."""
        sounding, axis, depth = self.sounding, self.grid.distance, self.grid.depth.values
        distance, stride = axis.values[piece.columns], sounding.stride(axis.step)
        first, last = piece.columns.start // stride, -(-(piece.columns.stop - 1) // stride)
        coarse = axis.start + stride * axis.step * np.arange(first, last + 1)
        slope = slopes_at(sounding, self.facets, coarse, depth)
        matched = resampled(matched_power(sounding, coarse, depth, slope), coarse, distance)
        ordinary = np.exp(piece.power_db * np.float32(np.log(10) / 10))
        # A pixel's noise falls as the weight of its pulses grows.
        clear = ordinary * self._clarity(ordinary * piece.weight, piece.columns.start)
        return piece._replace(power_db=decibels(np.fmax(or_narrowed(matched, ordinary), clear)))

    def _clarity(self, power: Floats, first: int) -> Floats:
        """Return how far each pixel stands clear of an even noise, from column `first` on.

        A bed shows in the mean over a frame's length, and a point in its own pixels.
        """
        along = max(round(self.sounding.hop / self.grid.distance.step), 1)
        of_rows = bin_means(power, len(power), 1)
        if np.sum(of_rows > 0) * self.grid.depth.step < _FEWEST_CELLS * self.sounding.cell:
            return np.ones_like(power)
        of_rows = running_mean(of_rows[of_rows > 0].astype(float), _QUIET_ROWS)
        power = power / np.float32(np.percentile(of_rows, _QUIETEST))
        # The bins are counted from the image's first column, wherever its blocks begin.
        binned = bin_means(np.pad(power, [(first % along, 0), (0, 0)], "symmetric"), along, 1)
        binned = np.pad(np.nan_to_num(binned), [(1, 1), (0, 0)], "edge")
        binned = _ramp((binned[:-2] + 2 * binned[1:-1] + binned[2:]) / 4, _CLEAR_MEAN)
        middles = along * np.arange(len(binned)) + (along - 1) / 2 - first % along
        in_mean = resampled(binned, middles, np.arange(len(power), dtype=float))
        return np.maximum(in_mean, _ramp(power, _CLEAR_PIXEL))


def _a_steep_layer(sounding: Sounding, workers: Workers) -> Facets | None:
    """Return some facets of a layer that the ordinary beam loses, if the line has any."""
    seen, hop = find_facets(sounding, (-np.inf, np.inf), workers, every=_EVERY), sounding.hop
    pair = seen.confidence * (seen.allies - seen.confidence)
    promise = (
        (pair > _LEAST_PAIR) * _is_lost(sounding, seen) * pair.clip(max=1) * np.abs(seen.slope)
    )
    for _ in range(_MOST_LOOKS):
        if not promise.any():
            break
        best = promise.argmax()
        span = seen.heard[best] - _LOOK_HOPS * hop, seen.heard[best] + _LOOK_HOPS * hop
        near = find_facets(sounding, span, workers)
        ahead = near.distance - seen.distance[best]
        below = near.depth - seen.depth[best] - seen.slope[best] * ahead
        is_same = (np.abs(ahead) < _NEAR_HOPS * hop) & (np.abs(below) < 2 * sounding.cell)
        if (is_same := is_same & (near.trust > _TRUSTED) & _is_lost(sounding, near)).any():
            return near.part(is_same)
        promise[np.abs(seen.heard - seen.heard[best]) < hop] = 0
    return None


def _is_lost(sounding: Sounding, facets: Facets) -> Booleans:
    """Return a mask of the facets whose rays the ordinary beam hardly hears."""
    sine = sounding.stack.ice_index * np.sin(np.arctan(facets.slope))
    return sounding.beam.weight(sounding.tilt_at(facets.distance) - sine) < _LOST


def _ramp(values: Floats, limits: tuple[float, float]) -> Floats:
    return np.asarray(np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1))
