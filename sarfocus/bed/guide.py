"""What the user knows about the bed."""

from dataclasses import dataclass, replace

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, count_of, doubts_of_kilometres
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats
from sarfocus.refraction.stack import Stack

_SAME_DEPTH = 0.02  # m, which allows for the rounding in a table
_INDICES = 0.9, 2.2  # the least and the most that any ice model gives, on average down to a point
_MOST_MOVED = 60.0, 0.2  # by a change of ice model: m, or share of the depth if that is more


@dataclass(frozen=True)
class Guide:
    points: tuple[tuple[float, float], ...] = ()  # (distance, depth) that the pick passes through
    gaps: tuple[tuple[float, float], ...] = ()  # distances between which there is no bed
    times: tuple[float, ...] = ()  # two-way from the antenna to each point, s; or none, or NaN

    def timed_in(self, product: Product) -> "Guide":
        """With the two-way times that its depths stand for in a product."""
        if self.times or not self.points:
            return self
        places, depths = np.transpose(self.points)
        optical = product.stack.at(places).optical_depth(depths)
        path = _at(places, product.distance, product.height) + optical
        return replace(self, times=tuple((2 * path / SPEED_OF_LIGHT).tolist()))

    def placed(self, distance: Floats, height: Floats, stack: Stack) -> tuple["Guide", list[str]]:
        """With depths alone, under an antenna at some heights and in an ice model; and warnings.

        Where most depths already agree with their times, the model is the one that the guide was
        made in, and the other depths have been edited. Otherwise the times hold.
        """
        if not self.times:
            return self, []
        places, given = np.transpose(self.points)
        optical = np.array(self.times) * SPEED_OF_LIGHT / 2 - _at(places, distance, height)
        timed = np.round(stack.at(places).depth_at(optical), 2)
        has_both, notes = np.isfinite(given + timed), []
        change = np.abs(timed - given)[has_both]
        is_usable = has_both & (optical >= _INDICES[0] * given) & (optical <= _INDICES[1] * given)
        is_usable &= np.abs(timed - given) <= np.maximum(_MOST_MOVED[0], _MOST_MOVED[1] * given)
        if not has_both.any() or np.mean(change < _SAME_DEPTH) >= 0.5:
            is_usable[:] = False
            if edited := np.count_nonzero(change >= 1):
                notes.append(
                    f"the depth of {count_of(edited, 'guide point')} is not that of its twtt, and "
                    "is used; empty that twtt, or it will rule under another ice model"
                )
        elif foreign := np.count_nonzero(has_both & ~is_usable):
            notes.append(
                f"no ice model joins the time and the depth of {count_of(foreign, 'guide point')}, "
                "so the depth is used; twtt counts seconds from the antenna"
            )
        if (most := np.abs(timed - given)[is_usable].max(initial=0)) >= 1:
            notes.append(
                "the guide was made under another ice model, so its two-way times place its "
                f"points, up to {most:.0f} m from its depths; a table with no twtt keeps those"
            )
        depths = np.where(is_usable | np.isnan(given), timed, given)
        return Guide(tuple(zip(places.tolist(), depths.tolist(), strict=True)), self.gaps), notes

    def in_gap(self, distance: Floats) -> Booleans:
        inside = np.zeros(len(distance), bool)
        for start, end in self.gaps:
            inside |= (start <= distance) & (distance <= end)
        return inside

    def check(
        self, distance: Floats, depth: Floats, limits: tuple[float, float] | None
    ) -> list[str]:
        """Refuse a point that no pick on this grid could meet, and warn of those off its ends."""
        top, bottom = np.clip(limits or depth[[0, -1]], depth[0], depth[-1])
        half = np.ptp(distance) / max(len(distance) - 1, 1) / 2
        inside = [p for p in self.points if distance[0] - half <= p[0] <= distance[-1] + half]
        for place, given in inside:
            if not top <= given <= bottom:
                raise SarfocusError(
                    f"the guide point at {place:g} m is {given:g} m deep, outside the depths "
                    f"{top:g} to {bottom:g} m that are searched; mend it"
                )
        places = [*(place for place, _ in self.points), *(end for _, end in self.gaps)]
        notes = doubts_of_kilometres("the guide", places, distance[-1])
        if outside := len(self.points) - len(inside):
            span = f"{distance[0]:g} to {distance[-1]:g} m"
            notes.append(f"the guide has {count_of(outside, 'point')} outside {span}; not used")
        return notes

    def as_csv(self) -> str:
        times = self.times or [np.nan] * len(self.points)
        rows = [(*point, np.nan, time) for point, time in zip(self.points, times, strict=True)]
        rows += [(start, np.nan, end, np.nan) for start, end in self.gaps]
        table: list[tuple[str, ...]] = [("distance", "depth", "end", "twtt")]
        table += [tuple("" if np.isnan(v) else f"{v:.10g}" for v in row) for row in sorted(rows)]
        return "".join(",".join(row[: 4 if self.times else 3]) + "\n" for row in table)


def check_bed_range(limits: tuple[float, float] | None, depth: Floats, cell: float) -> None:
    """Refuse a range in which no bed could be found. `cell` is the range resolution, m."""
    if limits is None:
        return
    given = f"--bed-range {limits[0]:g}:{limits[1]:g}"
    if limits[1] < max(cell, depth[-1] / 500):
        raise SarfocusError(
            f"{given} ends at the surface of an image {depth[-1]:,.0f} m deep; give it in metres, "
            "not kilometres"
        )
    if limits[0] > depth[-1] or limits[1] < depth[0]:
        raise SarfocusError(
            f"{given} lies outside the image's depths, {depth[0]:.4g} to {depth[-1]:.4g} m; "
            "mend it, or leave it out"
        )


def _at(places: Floats, distance: Floats, height: Floats) -> Floats:
    """The antenna's height, bridged over any gaps in the line."""
    known = np.isfinite(height)
    return np.interp(places, distance[known], height[known]) if known.any() else 0 * places
