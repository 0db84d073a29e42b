"""The paper's Figures 1 to 3, and a table of the solvers, computed with its parameters."""

import time
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc

from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT
from sarfocus.plotting.conventions import BLUE, ORANGE, VERMILION
from sarfocus.refraction.crossing import Crossing, newton
from sarfocus.refraction.paths import ray_at_angle, solve, trace
from sarfocus.refraction.stack import Stack
from sarfocus.settings.values import PathName

# The paper's worked example.
_HEIGHT = 500.0  # m, of the radar over the surface
_GROUND_RANGE = 300.0  # m
_DEPTH = 2150.0  # m, of the target
_STACK = Stack(((150.0, 1.5),), 1.78)

# Each row of the table: its name, the path, and the steps of bisection.
_METHODS: tuple[tuple[str, PathName, int | None], ...] = (
    ("small-angle", "small-angle", None),
    ("bisection, 10 steps", "intersection", 10),
    ("bisection, 15 steps", "intersection", 15),
    ("Newton", "intersection", None),
    ("polynomial", "polynomial", None),
)


class SolverResult(NamedTuple):
    """A row of the table. Its errors are the largest among all the rays."""

    layers: int
    method: str
    microseconds_per_ray: float | None  # None where the method refuses
    angle_error_deg: float | None
    delay_error_ns: float | None


def draw_geometry(ax: Axes) -> None:
    """Draw Figure 1: an exact ray, to scale, through layers thick enough to label."""
    stack, height, depth, ground_range = Stack(((200.0, 1.3),), 1.78), 300.0, 520.0, 760.0
    thickness = stack.crossed(height, depth)
    tangents, _ = solve("intersection", np.array(ground_range), thickness, stack.indices)
    x = np.append(0, np.cumsum(thickness * tangents))
    z = np.append(0, np.cumsum(thickness)) - height
    bases = z[1:] + np.array([0, 0, 200])  # the ice goes on under the target
    names = ("Air, $H$", "Firn, $d_1$, $n_1$", "Ice, $d_2$, $n_2$")
    for layer, (name, shade) in enumerate(zip(names, ("white", "#e8f3fb", "#c5e0f3"), strict=True)):
        top, angle = z[layer], np.degrees(np.arctan(tangents[layer]))
        ax.axhspan(top, bases[layer], color=shade, linewidth=0)
        ax.text(960, top + 60, name, ha="right", va="center")
        ax.plot([x[layer]] * 2, [top, top + 160], ":", color="0.3", linewidth=0.7)
        ax.add_patch(Arc((x[layer], top), 200, 200, theta1=90 - angle, theta2=90, linewidth=0.6))
        middle = np.radians(angle / 2)
        at = x[layer] + 150 * np.sin(middle), top + 150 * np.cos(middle)
        ax.text(*at, rf"$\theta_{layer}$", ha="center", va="center", fontsize=7)
    ax.plot(x, z, "o-", color=VERMILION, markersize=3, markevery=[0, 3])
    ax.text(25, -height - 10, "Radar", va="bottom")
    ax.text(ground_range + 25, depth, "Target", va="center")
    arrow = {"arrowstyle": "<->", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (0, 60), (x[1], 60), arrowprops=arrow)
    ax.text(x[1] / 2, 75, "$R_{GP}$", ha="center", va="top")
    ax.annotate("", (0, depth + 70), (ground_range, depth + 70), arrowprops=arrow)
    ax.text(ground_range / 2, depth + 60, "$R_G$", ha="center", va="bottom")
    ax.set(xlim=(-50, 980), ylim=(650, -400), aspect="equal")
    ax.set(xlabel="Ground range (m)", ylabel="Depth (m)")


def draw_crossing(ax: Axes) -> None:
    """Draw Figure 2: the two curves of equation 14."""
    crossing = Crossing.of(
        np.array([_GROUND_RANGE]), _STACK.crossed([_HEIGHT], _DEPTH), _STACK.indices
    )
    x, root = np.linspace(0, 0.6, 601), newton(crossing)
    falling, rising = crossing.curves(x)
    ax.axhspan(-1.2, 0, color="0.93", linewidth=0)
    ax.plot(x, falling, color=BLUE, label="$f_1(x)$")
    ax.plot(x, rising, "--", color=VERMILION, label="$f_2(x)$")
    ax.plot(x, np.abs(crossing.gap(x)), ":", color="black", label="$|g(x)|$")
    label = f"$x_c$ = {root[0]:.4f}"
    ax.plot(root, crossing.curves(root)[1], "o", color="black", markersize=3, label=label)
    ax.text(0.015, -0.3, "No ray: $y_1 < 0$", fontsize=7, color="0.3")
    ax.set(xlim=(0, 0.6), ylim=(-0.4, 1.05))
    ax.set(xlabel="$x$ (share of $R_G$ in air)", ylabel="$y_1$ (share of $R_G$ in firn)")
    ax.legend(loc="upper center")


def draw_angle_errors(ax: Axes) -> None:
    """Draw Figure 3: each method's angle against the polynomial's, with the bound in x."""
    ground_range = np.linspace(1, 500, 500)
    exact = trace("polynomial", _STACK, _HEIGHT, ground_range, _DEPTH)
    small = trace("small-angle", _STACK, _HEIGHT, ground_range, _DEPTH)
    ax.plot(ground_range, np.abs(small.angle - exact.angle), "--", c="black", label="Small-angle")
    for steps, colour in [(10, BLUE), (15, ORANGE)]:
        found = trace("intersection", _STACK, _HEIGHT, ground_range, _DEPTH, steps)
        error = np.abs(found.angle - exact.angle)
        ax.plot(ground_range, error, c=colour, linewidth=0.7, label=f"Intersection, {steps} steps")
        farther = exact.entry + ground_range * 0.5 ** (steps + 1)
        bound = np.degrees(np.arctan(farther / _HEIGHT)) - exact.angle
        label = "Bound, $2^{-(K+1)}$ in $x$" if steps == 15 else None
        ax.plot(ground_range, bound, ":", color="0.3", linewidth=0.8, label=label)
    ax.set(yscale="log", xlim=(0, 500), ylim=(1e-6, 1))
    ax.set(xlabel="Ground range $R_G$ (m)", ylabel=r"Error in $\theta_0$ (degrees)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.42, 1), ncols=2, columnspacing=1)


def compare_solvers() -> list[SolverResult]:
    """Return each method's time and error for rays up to 45°, through more and more layers.

    The truth needs no solver: each ray is shot at a known angle, by Snell's law.
    """
    angle = np.linspace(0, 45, 4000)
    results = []
    for count in (1, 2, 3, 5, 10, 20):
        indices = np.linspace(1.5, 1.78, count)[:-1]
        stack = Stack.of([(150 / len(indices), index) for index in indices], 1.78)
        thickness, sine = stack.crossed(_HEIGHT, _DEPTH), np.sin(np.radians(angle))
        ground_range, length = ray_at_angle("intersection", sine, 1.0, thickness, stack.indices)
        for name, path, steps in _METHODS:
            try:
                start = time.perf_counter()
                found = trace(path, stack, _HEIGHT, ground_range, _DEPTH, steps)
                microseconds = 1e6 * (time.perf_counter() - start) / len(angle)
            except SarfocusError:
                results.append(SolverResult(count, name, None, None, None))
                continue
            angle_error = float(np.abs(found.angle - angle).max())
            delay_error = float(np.abs(found.delay - 2 * length / SPEED_OF_LIGHT).max())
            results.append(SolverResult(count, name, microseconds, angle_error, 1e9 * delay_error))
    return results
