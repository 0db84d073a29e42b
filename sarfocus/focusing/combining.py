"""Beamforming across the track, on an array's channels that are each already focused.

The channels' covariance is estimated over tiles, which are runs of neighbouring columns.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Complexes, Floats, dot, interpolate, running_mean
from sarfocus.preprocessing.line import Line

_TILE_CELLS = 32  # resolution cells along the track; three tiles and three rows give a covariance
_PROTECTED = 0.6  # share of the angle to the standard beam's first null that is not cancelled
_LEAKAGE = 1e-4  # share of the protected directions' power that may be left unprotected
_LOADING = 1e-3  # diagonal loading, as a share of the mean power of a channel


class Baselines(NamedTuple):
    """Each channel's phase centre in the level frame of the track, as column × channel, rad."""

    right: Floats  # two-way phase for each unit of the sine of the angle from the vertical
    down: Floats  # and for each unit of its cosine

    @classmethod
    def of(cls, line: Line, distance: Floats, wavenumber: float, reach: float) -> "Baselines":
        """Return the baselines at some distances, averaged over the `reach` of an aperture, m."""
        start, end = distance[0] - reach - line.spacing, distance[-1] + reach + line.spacing
        pulses = line.pulses_between(start, end)
        pulses = slice(max(pulses.start - 1, 0), pulses.stop + 1)
        ground = line.ground.at(line.distance[pulses])

        def phases(axis: Floats) -> Floats:
            offsets = [dot(c.antenna[pulses] - line.antenna[pulses], axis) for c in line.receivers]
            means = np.transpose([running_mean(each, reach / line.spacing) for each in offsets])
            return wavenumber * interpolate(distance, line.distance[pulses], means)

        return cls(phases(ground.right), phases(-ground.up))

    def steering(self, angles: Floats) -> Complexes:
        """Return steering vectors, as column × angle × channel, for angles to the right, rad."""
        sine, cosine = np.sin(angles)[:, None], np.cos(angles)[:, None]
        phase = self.right[:, None] * sine + self.down[:, None] * (cosine - 1)
        return np.asarray(np.exp(1j * phase), np.complex64)


def cancel_clutter(
    images: Complexes, standard: Complexes, baselines: Baselines, tile: int
) -> Complexes:
    """Return the standard sum, less all of it that directions outside its beam can predict.

    This is MVDR in the form of a generalised sidelobe canceller. The whole of the main beam is
    protected, and not only its middle. A rough bed fills that beam, and would otherwise be
    cancelled too. `images` is channel × row × column, and `baselines` are for the middle of each
    tile.
    """
    scale = np.abs(images).max() or 1.0
    tiles, count = in_tiles(images / scale, tile), len(images)
    null = np.pi / np.sqrt(3) / max(float(np.std(baselines.right, axis=1).mean()), 1e-9)
    steering = baselines.steering(np.arcsin(np.linspace(-1, 1, 15) * min(_PROTECTED * null, 1)))
    strengths, directions = np.linalg.eigh(steering.swapaxes(1, 2) @ steering.conj())
    # The weakest eigenvectors are the beams that see almost nothing of the protected directions.
    strength = strengths.mean(axis=0)
    free = int(np.count_nonzero(np.cumsum(strength) < _LEAKAGE * strength.sum()))
    if free == 0:
        return standard
    # Each is made exactly blind to the pixel itself, whatever leaks from beside it.
    blocking = directions[:, :, :free] - directions[:, :, :free].mean(axis=1, keepdims=True)
    outside = blocking.conj().swapaxes(1, 2)[:, None] @ tiles
    wanted = in_tiles(np.nan_to_num(standard)[None] / scale, tile)
    covariance = covariances(np.concatenate([outside, wanted], axis=2)).astype(complex)
    power = covariances(np.linalg.norm(tiles, axis=2, keepdims=True)).real / count
    loaded = covariance[..., :-1, :-1] + (_LOADING * power + 1e-30) * np.eye(free)
    weights = np.linalg.solve(loaded, covariance[..., :-1, -1:]).astype(np.complex64)
    predicted = (weights.conj().swapaxes(2, 3) @ outside)[:, :, 0].swapaxes(0, 1)
    clutter = scale * predicted.reshape(len(standard), -1)[:, : standard.shape[1]]
    return np.asarray(standard - clutter)


def tile_columns(cell: float, step: float) -> int:
    """Return the columns in a tile, for a resolution `cell` and a `step` along the track, m."""
    return max(round(_TILE_CELLS * cell / step), 1)


def in_tiles(images: Complexes, tile: int) -> Complexes:
    """Rearrange channel × row × column as tile × row × channel × column, padded with zeros."""
    padded = np.pad(images, [(0, 0), (0, 0), (0, -images.shape[2] % tile)])
    return padded.reshape(*images.shape[:2], -1, tile).transpose(2, 1, 0, 3)


def covariances(tiles: Complexes, rows: int = 1) -> Complexes:
    """Return tile × row × channel × channel, summed over a tile and `rows` rows either side."""
    own = tiles @ tiles.conj().swapaxes(2, 3)
    padded = np.pad(own, [(1, 1), (0, 0), (0, 0), (0, 0)])
    padded = np.pad(padded[:-2] + padded[1:-1] + padded[2:], [(0, 0), (rows, rows), (0, 0), (0, 0)])
    return np.asarray(sum(padded[:, lag : lag + own.shape[1]] for lag in range(2 * rows + 1)))
