"""The paper's Figures 1 to 3, computed with its parameters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc

from sarfocus.plotting.conventions import BLUE, ORANGE, VERMILION
from sarfocus.refraction.crossing import Crossing, newton
from sarfocus.refraction.paths import solve, trace
from sarfocus.refraction.stack import Stack

HEIGHT, GROUND_RANGE, DEPTH = 500.0, 300.0, 2150.0  # m
STACK = Stack(((150.0, 1.5),), 1.78)


def draw_geometry(ax: Axes) -> None:
    """Figure 1: an exact ray, to scale, through layers thick enough to label."""
    stack, height, depth, ground_range = Stack(((200.0, 1.3),), 1.78), 300.0, 520.0, 760.0
    thickness = stack.crossed(height, depth)
    tangents, _ = solve("intersection", np.array(ground_range), thickness, stack.indices)
    x = np.append(0, np.cumsum(thickness * tangents))
    z = np.append(0, np.cumsum(thickness)) - height
    names = ("Air, $H$", "Firn, $d_1$, $n_1$", "Ice, $d_2$, $n_2$")
    for layer, (name, shade) in enumerate(zip(names, ("white", "#e8f3fb", "#c5e0f3"), strict=True)):
        top, angle = z[layer], np.degrees(np.arctan(tangents[layer]))
        ax.axhspan(top, z[layer + 1] + 200 * (layer == 2), color=shade, linewidth=0)
        ax.text(960, top + 60, name, ha="right", va="center")
        ax.plot([x[layer]] * 2, [top, top + 160], ":", color="0.3", linewidth=0.7)
        ax.add_patch(Arc((x[layer], top), 200, 200, theta1=90 - angle, theta2=90, linewidth=0.6))
        middle = np.radians(angle / 2)
        at = x[layer] + 150 * np.sin(middle), top + 150 * np.cos(middle)
        ax.text(*at, rf"$\theta_{layer}$", ha="center", va="center", fontsize=7)
    ax.plot(x, z, "o-", color=VERMILION, markersize=3, markevery=[0, 3])
    ax.text(25, -height - 10, "Radar", va="bottom")
    ax.text(ground_range + 25, depth, "Target", va="center")
    for end, level, name in [(x[1], 60, "$R_{GP}$"), (ground_range, depth + 70, "$R_G$")]:
        ax.annotate(
            "",
            (0, level),
            (end, level),
            arrowprops={"arrowstyle": "<->", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0},
        )
        ax.text(
            end / 2,
            level + (-10 if level > 100 else 15),
            name,
            ha="center",
            va="bottom" if level > 100 else "top",
        )
    ax.set(xlim=(-50, 980), ylim=(650, -400), aspect="equal")
    ax.set(xlabel="Ground range (m)", ylabel="Depth (m)")


def draw_crossing(ax: Axes) -> None:
    """Figure 2: the two curves of equation 14."""
    crossing = Crossing.of(np.array([GROUND_RANGE]), STACK.crossed([HEIGHT], DEPTH), STACK.indices)
    x, root = np.linspace(0, 0.6, 601), newton(crossing)
    falling, rising = crossing.curves(x)
    ax.axhspan(-1.2, 0, color="0.93", linewidth=0)
    ax.plot(x, falling, color=BLUE, label="$f_1(x)$")
    ax.plot(x, rising, "--", color=VERMILION, label="$f_2(x)$")
    ax.plot(x, np.abs(crossing.gap(x)), ":", color="black", label="$|g(x)|$")
    ax.plot(
        root,
        crossing.curves(root)[1],
        "o",
        color="black",
        markersize=3,
        label=f"$x_c$ = {root[0]:.4f}",
    )
    ax.text(0.015, -0.3, "No ray: $y_1 < 0$", fontsize=7, color="0.3")
    ax.set(xlim=(0, 0.6), ylim=(-0.4, 1.05))
    ax.set(xlabel="$x$ (share of $R_G$ in air)", ylabel="$y_1$ (share of $R_G$ in firn)")
    ax.legend(loc="upper center")


def draw_angle_errors(ax: Axes) -> None:
    """Figure 3: each method's angle against the polynomial's, with the bound of 2^−(K+1) in x."""
    ground_range = np.linspace(1, 500, 500)
    exact = trace("polynomial", STACK, HEIGHT, ground_range, DEPTH)
    small = trace("small-angle", STACK, HEIGHT, ground_range, DEPTH)
    ax.plot(
        ground_range, np.abs(small.angle - exact.angle), "--", color="black", label="Small-angle"
    )
    for steps, colour in [(10, BLUE), (15, ORANGE)]:
        found = trace("intersection", STACK, HEIGHT, ground_range, DEPTH, steps)
        error = np.abs(found.angle - exact.angle)
        ax.plot(
            ground_range, error, color=colour, linewidth=0.7, label=f"Intersection, {steps} steps"
        )
        farther = exact.entry + ground_range * 0.5 ** (steps + 1)
        bound = np.degrees(np.arctan(farther / HEIGHT)) - exact.angle
        label = "Bound, $2^{-(K+1)}$ in $x$" if steps == 15 else None
        ax.plot(ground_range, bound, ":", color="0.3", linewidth=0.8, label=label)
    ax.set(yscale="log", xlim=(0, 500), ylim=(1e-6, 1))
    ax.set(xlabel="Ground range $R_G$ (m)", ylabel=r"Error in $\theta_0$ (degrees)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.42, 1), ncols=2, columnspacing=1)
