"""The three solvers' time and error against the number of layers."""

import time
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT
from sarfocus.refraction.paths import ray_at_angle, trace
from sarfocus.refraction.stack import Stack
from sarfocus.settings.values import PathName

_METHODS: tuple[tuple[str, PathName, int | None], ...] = (
    ("small-angle", "small-angle", None),
    ("bisection, 10 steps", "intersection", 10),
    ("bisection, 15 steps", "intersection", 15),
    ("Newton", "intersection", None),
    ("polynomial", "polynomial", None),
)


class SolverResult(NamedTuple):
    layers: int
    method: str
    microseconds_per_ray: float | None  # None where the method refuses
    angle_error_deg: float | None
    delay_error_ns: float | None


def compare_solvers() -> list[SolverResult]:
    """Largest errors for rays up to 45°, 500 m over 2150 m of ice with 150 m of firn.

    The truth needs no solver: each ray is shot at a known angle, by Snell's law.
    """
    angle = np.linspace(0, 45, 4000)
    results = []
    for count in (1, 2, 3, 5, 10, 20):
        indices = np.linspace(1.5, 1.78, count)[:-1]
        stack = Stack.of([(150 / len(indices), index) for index in indices], 1.78)
        thickness, sine = stack.crossed(500, 2150), np.sin(np.radians(angle))
        ground_range, length = ray_at_angle("intersection", sine, 1.0, thickness, stack.indices)
        for name, path, steps in _METHODS:
            try:
                start = time.perf_counter()
                found = trace(path, stack, 500, ground_range, 2150, steps)
                seconds = time.perf_counter() - start
            except SarfocusError:
                results.append(SolverResult(count, name, None, None, None))
                continue
            angle_error = float(np.abs(found.angle - angle).max())
            delay_error = float(np.abs(found.delay - 2 * length / SPEED_OF_LIGHT).max())
            results.append(
                SolverResult(
                    count, name, 1e6 * seconds / len(angle), angle_error, 1e9 * delay_error
                )
            )
    return results
