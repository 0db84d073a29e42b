"""The fitted score: a small U-Net that gives each pixel's log-odds of being the bed, against none.

It is written once, over the few operations of a `Layers`. These run on NumPy, and those that fit
the weights run on PyTorch. CONTRIBUTING.md says how to fit them, and the manual on what.
"""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sarfocus.numerics import Floats

WEIGHTS = Path(__file__).with_name("weights.npz")
WIDTHS = (16, 32, 32, 48, 48, 48)  # channels at each scale, which is half as fine as the last
TILE = 2 ** (len(WIDTHS) - 1)  # pixels on each side of one at the coarsest scale

_AT_ONCE = 2048  # pixels in one matrix product, so that their patches stay in the cache


class Layers(Protocol):
    """Operations on images of many channels."""

    def convolve(self, name: str, image: Any, channels: int, size: int = 3) -> Any: ...
    def normalise(self, image: Any) -> Any: ...
    def rectify(self, image: Any) -> Any: ...
    def halve(self, image: Any) -> Any: ...
    def add_doubled(self, image: Any, coarse: Any) -> Any: ...
    def scan(self, image: Any) -> Any:
        """Return each channel's greatest value above each pixel, and then beneath it."""


def u_net(layers: Layers, image: Any) -> Any:
    """Return one channel of log-odds. The scans tell a pixel what lies in the rest of its bin."""

    def step(name: str, image: Any, channels: int, size: int = 3) -> Any:
        image = layers.convolve(name, image, channels, size)
        # Without this, the coarse scales run away in the fit. At the fine ones it would be slow.
        return layers.normalise(image) if scale >= 2 else image

    finer = []
    for scale, width in enumerate(WIDTHS):
        image = layers.rectify(step(f"down{scale}", layers.halve(image) if scale else image, width))
        if scale >= 2:
            image = image + layers.rectify(step(f"along{scale}", image, width))
        if scale >= 3:
            image = image + step(f"scan{scale}", layers.scan(image), width, 1)
        finer.append(image)
    finer.pop()
    for scale in reversed(range(len(finer))):
        coarse = step(f"up{scale}", image, WIDTHS[scale])
        image = layers.rectify(layers.add_doubled(finer.pop(), coarse))
    return step("score", layers.rectify(step("last", image, WIDTHS[0], 1)), 1, 1)


def log_odds(clues: Floats) -> Floats:
    """Return bin × row from clue × bin × row."""
    scores = u_net(_Arrays(_weights(WEIGHTS)), in_whole_tiles(clues))
    return np.asarray(scores[0, : clues.shape[1], : clues.shape[2]])


def in_whole_tiles(clues: Floats) -> Floats:
    """Return clues with zeros after their last bin and row, so that every scale halves evenly."""
    return np.pad(clues, [(0, 0), *((0, -size % TILE) for size in clues.shape[1:])])


@functools.cache
def _weights(path: Path) -> dict[str, Floats]:
    with np.load(path) as stored:
        return {name: stored[name].T.astype(np.float32, "C") for name in stored}


class _Arrays(NamedTuple):
    """`Layers` for channel × bin × row. Each matrix has a column for each value in a patch."""

    weights: Mapping[str, Floats]

    def convolve(self, name: str, image: Floats, channels: int, size: int = 3) -> Floats:
        matrix, bias, shape = self.weights[name], self.weights[f"{name}_bias"], image.shape[1:]
        if size > 1:
            image = np.pad(image, [(0, 0), (1, 1), (1, 1)])
        patches = np.moveaxis(sliding_window_view(image, shape, (1, 2)), 0, 2)
        result, bins = np.empty((channels, *shape), np.float32), -(-_AT_ONCE // shape[1])
        for start in range(0, shape[0], bins):
            part = result[:, start : start + bins].reshape(channels, -1)
            np.matmul(
                matrix, patches[..., start : start + bins, :].reshape(-1, part.shape[1]), part
            )
            part += bias[:, None]
        return result

    def normalise(self, image: Floats) -> Floats:
        image -= image.mean(axis=0)
        return np.asarray(image / np.sqrt((image**2).mean(axis=0) + 1e-5))

    def rectify(self, image: Floats) -> Floats:
        return np.maximum(image, np.zeros(image.shape[2], np.float32), out=image)

    def halve(self, image: Floats) -> Floats:
        image = np.maximum(image[:, ::2], image[:, 1::2])
        return np.maximum(image[..., ::2], image[..., 1::2])

    def add_doubled(self, image: Floats, coarse: Floats) -> Floats:
        pairs = image.reshape(*coarse.shape[:2], 2, -1)
        pairs += np.stack([coarse, coarse], axis=-1).reshape(*coarse.shape[:2], 1, -1)
        return image

    def scan(self, image: Floats) -> Floats:
        above, beneath = (np.maximum.accumulate(each, 2) for each in (image, image[..., ::-1]))
        return np.concatenate([above, beneath[..., ::-1]])
