"""Combine an array's channels, each already focused on the pixels under the track."""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Complexes, Floats, dot, running_mean
from sarfocus.preprocessing.line import Line

_TILE_CELLS = 32  # resolution cells along the track; three tiles and three rows give a covariance
_PROTECTED = 0.6  # of the angle to the standard beam's first null
_LEAKAGE = 1e-4  # of the protected directions' power, that may be left unprotected
_LOADING = 1e-3  # of the mean power of a channel


class Baselines(NamedTuple):
    """Each channel's midpoint in the level frame of the track, as column × channel, in radians."""

    right: Floats  # two-way phase for each unit of the sine of the angle from the vertical
    down: Floats

    @classmethod
    def of(cls, line: Line, distance: Floats, wavenumber: float, reach: float) -> "Baselines":
        """Averaged over `reach` metres, as the aperture averages the roll."""
        pulses = line.pulses_between(
            distance[0] - reach - line.spacing, distance[-1] + reach + line.spacing
        )
        pulses = slice(max(pulses.start - 1, 0), pulses.stop + 1)
        ground = line.ground.at(line.distance[pulses])
        parts = [
            [
                np.interp(
                    distance,
                    line.distance[pulses],
                    running_mean(
                        dot(each.antenna[pulses] - line.antenna[pulses], axis), reach / line.spacing
                    ),
                )
                for each in line.receivers
            ]
            for axis in (ground.right, -ground.up)
        ]
        return cls(*(wavenumber * np.transpose(part) for part in parts))

    def steering(self, angles: Floats) -> Complexes:
        """Column × angle × channel: a scatterer to the right at each angle, rad, in the images."""
        sine, cosine = np.sin(angles)[:, None], np.cos(angles)[:, None]
        return np.asarray(
            np.exp(1j * (self.right[:, None] * sine + self.down[:, None] * (cosine - 1))),
            np.complex64,
        )


def tile_columns(cell: float, step: float) -> int:
    return max(round(_TILE_CELLS * cell / step), 1)


def in_tiles(images: Complexes, tile: int) -> Complexes:
    """Channel × row × column as tile × row × channel × column, padded with zeros."""
    padded = np.pad(images, [(0, 0), (0, 0), (0, -images.shape[2] % tile)])
    return padded.reshape(*images.shape[:2], -1, tile).transpose(2, 1, 0, 3)


def covariances(tiles: Complexes, rows: int = 1) -> Complexes:
    """Tile × row × channel × channel, summed over the tiles and `rows` either side."""
    own = tiles @ tiles.conj().swapaxes(2, 3)
    padded = np.pad(own, [(1, 1), (0, 0), (0, 0), (0, 0)])
    padded = np.pad(padded[:-2] + padded[1:-1] + padded[2:], [(0, 0), (rows, rows), (0, 0), (0, 0)])
    return np.asarray(sum(padded[:, lag : lag + own.shape[1]] for lag in range(2 * rows + 1)))


def cancel_clutter(
    images: Complexes, standard: Complexes, baselines: Baselines, tile: int
) -> Complexes:
    """MVDR, as the standard sum less all of it that the directions outside its beam can predict.

    The whole of the main beam is protected, and not only its middle. A rough bed fills that beam,
    and would otherwise be cancelled too. `images` is channel × row × column, and `layout` is for
    the middle of each tile.
    """
    scale = np.abs(images).max() or 1.0
    tiles, count = in_tiles(images / scale, tile), len(images)
    null = np.pi / np.sqrt(3) / max(float(np.std(baselines.right, axis=1).mean()), 1e-9)
    steering = baselines.steering(np.arcsin(np.linspace(-1, 1, 15) * min(_PROTECTED * null, 1)))
    strengths, directions = np.linalg.eigh(steering.swapaxes(1, 2) @ steering.conj())
    free = int(
        np.count_nonzero(
            np.cumsum(strengths.mean(axis=0)) < _LEAKAGE * strengths.mean(axis=0).sum()
        )
    )
    if free == 0:
        return standard
    # Exactly blind to the pixel itself, whatever leaks from beside it.
    blocking = directions[:, :, :free] - directions[:, :, :free].mean(axis=1, keepdims=True)
    outside = blocking.conj().swapaxes(1, 2)[:, None] @ tiles
    wanted = in_tiles(np.nan_to_num(standard)[None] / scale, tile)
    covariance = covariances(np.concatenate([outside, wanted], axis=2)).astype(complex)
    power = covariances(np.linalg.norm(tiles, axis=2, keepdims=True)).real / count
    loaded = covariance[..., :-1, :-1] + (_LOADING * power + 1e-30) * np.eye(free)
    weights = np.linalg.solve(loaded, covariance[..., :-1, -1:]).astype(np.complex64)
    predicted = (weights.conj().swapaxes(2, 3) @ outside)[:, :, 0].swapaxes(0, 1)
    return np.asarray(
        standard - scale * predicted.reshape(len(standard), -1)[:, : standard.shape[1]]
    )
