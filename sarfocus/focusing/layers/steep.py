"""Tell whether a line has layers too steep for its beam, and if so put them into its power image.

Only a few frames are searched at first, so a line with none pays little. A line with some gets the
matched image from end to end, so that there is no seam. Whatever stands over the ordinary image's
noise is kept as well, and so points and a rough bed keep their level.
"""

from collections.abc import Sequence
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
from sarfocus.numerics import Booleans, Floats, Integers, decibels, running_maximum, running_mean
from sarfocus.numerics.workers import Progress, Workers

_EVERY = 8  # frames, of which one is searched at first
_LONGEST_STEP = 300.0  # m, from one of those to the next
_LOST = 0.5  # the beam's weight, under which a layer has lost 6 dB
_LEAST_PAIR = 0.15  # the confidence of a facet and of its allies, that is worth a closer look
_RELIEF = 0.15  # the slope that a rough bed may have
_SLOPE_STEP, _MOST_SLOPES = 0.04, 3  # that a frame may hear from about the depth of a layer
_MOST_LOOKS = 8
_LOOK_HOPS, _NEAR_HOPS = 32, 6  # either side of a frame: that are searched, and that count
_TRUSTED = 0.8
_FEWEST_FRAMES = 6  # that must hear a layer, since an echo that stops dead draws an arc from one

_FEWEST_CELLS = 16  # range cells in an image's height, for it to show its noise
_SMEARED = 0.45  # of the clear power nearby, which is three times what the matched beam keeps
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
        most, dip = sounding.dips[1], np.degrees(np.arctan(abs(steep.slope[0])))
        description = (
            f"kept in the power, up to the {most:.0f}° that the pulses hold; one dips by "
            f"{dip:.0f}° at {abs(steep.distance[0]) / 1e3:.1f} km, {steep.depth[0]:.0f} m deep"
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
        clarity, nearby = self._echoes(ordinary * piece.weight, piece.columns.start)
        # The matched beam smears a point or a rough bed, which the ordinary one shows sharply.
        matched[matched * piece.weight < _SMEARED * nearby] = np.nan
        power = np.fmax(or_narrowed(matched, ordinary), ordinary * clarity)
        return piece._replace(power_db=decibels(power))

    def _echoes(self, power: Floats, first: int) -> tuple[Floats, Floats]:
        """Return how far each pixel is clear of an even noise, and the clear power around it.

        A bed shows in the mean over a frame's length, and a point in its own pixels. `power` begins
        at the image's column `first`.
        """
        along = max(round(self.sounding.hop / self.grid.distance.step), 1)
        cell, of_rows = self.sounding.cell / self.grid.depth.step, bin_means(power, len(power), 1)
        of_rows, noise = of_rows[of_rows > 0].astype(float), np.float32(1e-30)
        if len(of_rows) >= max(_FEWEST_CELLS * cell, 1):
            noise = np.float32(np.percentile(running_mean(of_rows, _QUIET_ROWS), _QUIETEST))
        # The bins are the same wherever the image's blocks begin.
        binned = bin_means(np.pad(power, [(first % along, 0), (0, 0)], "symmetric"), along, 1)
        binned = np.pad(np.nan_to_num(binned), [(1, 1), (0, 0)], "edge")
        binned = (binned[:-2] + 2 * binned[1:-1] + binned[2:]) / 4
        in_mean = _ramp(binned, _CLEAR_MEAN, noise)
        middles = along * np.arange(len(binned)) + (along - 1) / 2 - first % along
        in_mean, nearby = (
            resampled(each, middles, np.arange(len(power), dtype=float))
            for each in (in_mean, running_maximum(in_mean * binned, round(cell)))
        )
        return np.maximum(in_mean, _ramp(power, _CLEAR_PIXEL, noise)), nearby


def _a_steep_layer(sounding: Sounding, workers: Workers) -> Facets | None:
    """Return a facet of a layer that the ordinary beam loses, if the line has any."""
    hop = sounding.hop
    every = int(np.clip(_LONGEST_STEP / hop, 1, _EVERY))
    seen = find_facets(sounding, (-np.inf, np.inf), workers, every=every)
    frames = np.unique(seen.heard)
    promise = np.array([_promise(sounding, seen.part(own)) for own in _by_frame(seen, frames)])
    chosen = np.argsort(-promise, kind="stable")[: min(np.count_nonzero(promise), _MOST_LOOKS)]
    reach, whole = _LOOK_HOPS * hop, None
    for number, best in enumerate(chosen):
        # If the first look fails on a short line, the rest would cost more than one at all of it.
        if number == 1 and 2 * reach * (len(chosen) - 1) > np.ptp(frames):
            whole = find_facets(sounding, (-np.inf, np.inf), workers)
        span = frames[best] - reach, frames[best] + reach
        near = find_facets(sounding, span, workers) if whole is None else whole
        # Those from the ends of the span have met too few rivals.
        is_sure = (np.abs(near.heard - frames[best]) < _NEAR_HOPS * hop) & (near.trust > _TRUSTED)
        steep = is_sure & _is_lost(sounding, near)
        if len(np.unique(near.heard[steep])) >= _FEWEST_FRAMES:
            return near.part(np.argmax(steep * np.abs(near.slope), keepdims=True))
    return None


def _by_frame(facets: Facets, frames: Floats) -> Sequence[Integers]:
    order = np.argsort(facets.heard, kind="stable")
    return np.split(order, np.searchsorted(facets.heard[order], frames[1:]))[: len(frames)]


def _promise(sounding: Sounding, frame: Facets) -> float:
    """Return how much one frame's facets suggest steep layers, or 0 if they hardly do.

    A rough bed or surface is heard at many slopes in the same frame, all from about one depth.
    """
    pair = np.minimum(frame.confidence, frame.allies - frame.confidence)
    is_clear = (pair > _LEAST_PAIR) | (frame.confidence == 1)
    own = np.flatnonzero(is_clear & _is_lost(sounding, frame))
    apart = np.abs(frame.distance - frame.distance[own, None])
    is_beside = np.abs(frame.depth - frame.depth[own, None]) < 4 * sounding.cell + _RELIEF * apart
    slopes = np.rint(frame.slope / _SLOPE_STEP)
    heard = is_beside @ (slopes[:, None] == np.unique(slopes))
    is_alone = heard.sum(axis=1) <= _MOST_SLOPES
    return float(np.sum(is_alone * np.abs(frame.slope[own]) * (0.2 + pair[own])))


def _is_lost(sounding: Sounding, facets: Facets) -> Booleans:
    """Return a mask of the facets whose rays the ordinary beam hardly hears."""
    sine = sounding.stack.ice_index * np.sin(np.arctan(facets.slope))
    return sounding.beam.weight(sounding.tilt_at(facets.distance) - sine) < _LOST


def _ramp(power: Floats, limits: tuple[float, float], noise: np.float32) -> Floats:
    least, most = limits[0] * noise, limits[1] * noise
    return np.asarray((np.clip(power, least, most) - least) / (most - least))
