"""Fit the network's weights to a stream of lessons, by gradient descent in PyTorch."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional
from tqdm import trange

from sarfocus.numerics import Booleans, Floats
from sarfocus.picking.bed.evidence import CLUES, clues_in
from sarfocus.picking.bed.network import TILE, in_whole_tiles, u_net
from training.paintings import Lesson

Weights = dict[str, Floats]
Teacher = Callable[[np.random.Generator], list[Lesson]]  # of one size

# Making a lesson takes as long as learning from it. So each step has some new sets of them, and
# goes over those of two earlier steps again.
_NEW, _AGAIN = 2, (0, 130, 400)
_IMPOSSIBLE = -1e4  # log-odds


class Sheet(NamedTuple):
    """Lessons of one size, as arrays whose first axis counts them."""

    clues: Floats
    known: Booleans
    right: Booleans
    doubt: Floats

    @classmethod
    def of(cls, lessons: list[Lesson]) -> "Sheet":
        return cls(
            np.array([clues_in(each.picture) for each in lessons]),
            np.array([np.isfinite(each.picture.level) for each in lessons]),
            np.array([_right_answers(each) for each in lessons]),
            np.array([np.broadcast_to(each.doubt, len(each.top)) for each in lessons], "f4"),
        )

    def backwards(self) -> "Sheet":
        return Sheet(self.clues[:, :, ::-1], *(each[:, ::-1] for each in self[1:]))


class Tensors:
    """`Layers` for lesson × channel × bin × row, which draws any weights that it lacks."""

    def __init__(self, weights: Weights) -> None:
        self.weights = {
            k: torch.tensor(v.astype("f4"), requires_grad=True) for k, v in weights.items()
        }
        torch.manual_seed(0)
        u_net(self, torch.zeros(1, CLUES, TILE, TILE))

    def convolve(self, name, image, channels, size=3):
        inputs = size**2 * image.shape[1]
        if name not in self.weights:
            self.weights[name] = (torch.randn(inputs, channels) / inputs**0.5).requires_grad_()
            bias = torch.full((channels,), -5.0 if channels == 1 else 0.0)
            self.weights[f"{name}_bias"] = bias.requires_grad_()
        if size == 1:
            image = image.permute(0, 2, 3, 1) @ self.weights[name]
            return (image + self.weights[f"{name}_bias"]).permute(0, 3, 1, 2)
        kernel = self.weights[name].view(size, size, -1, channels).permute(3, 2, 0, 1)
        return functional.conv2d(image, kernel, self.weights[f"{name}_bias"], padding=size // 2)

    def normalise(self, image):
        last = image.permute(0, 2, 3, 1)
        return functional.layer_norm(last, last.shape[-1:]).permute(0, 3, 1, 2)

    def rectify(self, image):
        return functional.relu_(image)

    def halve(self, image):
        return functional.max_pool2d(image, 2)

    def add_doubled(self, image, coarse):
        return image + functional.interpolate(coarse, scale_factor=2)

    def scan(self, image):
        both = [image.cummax(3).values, image.flip(3).cummax(3).values.flip(3)]
        return torch.cat(both, 1).contiguous(memory_format=torch.channels_last)

    def surprise(self, sheet: Sheet) -> torch.Tensor:
        """Return minus the logarithm of the chance given to the right answers, over all bins."""
        clues = np.array([in_whole_tiles(each) for each in sheet.clues])
        image = torch.from_numpy(clues).contiguous(memory_format=torch.channels_last)
        known, right, doubt = (torch.from_numpy(np.ascontiguousarray(each)) for each in sheet[1:])
        odds = u_net(self, image)[:, 0, : known.shape[1], : known.shape[2]]
        # The last answer is that there is no bed.
        odds = functional.pad(odds.masked_fill(~known, _IMPOSSIBLE), (0, 1))
        surprise = odds.logsumexp(2) - (1 - doubt) * odds.where(right, _IMPOSSIBLE).logsumexp(2)
        return surprise.sum() / (128 * len(clues) ** 0.5)


def _right_answers(lesson: Lesson) -> Booleans:
    (level, optical, *_), top, bottom, may_lack, _ = lesson
    right = (top[:, None] <= optical) & (optical <= bottom[:, None]) & np.isfinite(level)
    return np.column_stack([right, may_lack | ~right.any(axis=1)])


def fit(
    weights: Weights, teach: Teacher, steps: int, rate: float, seed: int, threads: int
) -> Weights:
    """Return weights after some steps. A seed fixes the lessons, whatever the number of threads."""
    torch.set_num_threads(1)
    layers = Tensors(weights)
    tensors = list(layers.weights.values())
    matrices = [each for each in tensors if each.ndim == 2 and each.shape[1] > 1]
    others = [each for each in tensors if each.shape[-1] == 1 or each.ndim == 1]
    optimisers = (
        torch.optim.Muon(matrices, rate, weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, rate),
    )

    @functools.lru_cache(3 * _NEW * max(_AGAIN))
    def sheet(number: int) -> Sheet:
        return Sheet.of(teach(np.random.default_rng([seed, number % 2**32])))

    def gradients(number: int, lag: int) -> list[torch.Tensor]:
        own = sheet(number - _NEW * lag)
        loss = layers.surprise(own.backwards() if lag == _AGAIN[1] else own)
        return [*torch.autograd.grad(loss, tensors), loss.detach()]

    with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        usual = 0.0
        for step in (progress := trange(steps, mininterval=20)):
            jobs = [(_NEW * step + own, lag) for lag in _AGAIN for own in range(_NEW)]
            found = pool.map(gradients, *zip(*jobs, strict=True))
            *slopes, loss = (sum(each) / len(jobs) for each in zip(*found, strict=True))
            for tensor, slope in zip(tensors, slopes, strict=True):
                tensor.grad = slope.contiguous()
            torch.nn.utils.clip_grad_norm_(tensors, 2.0)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 30, 1.02 - step / steps)
                optimiser.step()
            usual += (float(loss) - usual) / min(step + 1, 100)
            progress.set_postfix(surprise=f"{usual:.3f}", refresh=False)
    return {name: each.detach().numpy().astype(np.float16) for name, each in layers.weights.items()}
