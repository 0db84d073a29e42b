"""A guide: the points that a user has placed on the bed, or on named horizons."""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, warn, warn_of_kilometres
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats
from sarfocus.product import Product
from sarfocus.refraction.stack import Stack
from sarfocus.settings.uses import GuideKind
from sarfocus.wording import as_cell, count_of

MOST_NAMES = 500  # of horizons in one guide
LONGEST_NAME = 100  # characters

_SAME_DEPTH = 0.02  # m, which allows for the rounding in a table
_INDICES = 0.9, 2.2  # the least and the most that any ice model gives, on average down to a point
_MOST_MOVED = 60.0  # m, by a change of ice model
_MOST_MOVED_SHARE = 0.2  # of the depth, if that is more


@dataclass(frozen=True)
class Guide:
    """Points that a pick must pass through, and stretches that have no bed. Lengths are in m."""

    points: tuple[tuple[float, float], ...] = ()  # (distance, depth) that the pick passes through
    gaps: tuple[tuple[float, float], ...] = ()  # distances between which there is no bed
    times: tuple[float, ...] = ()  # two-way from the antenna to each point, s; or none, or NaN
    names: tuple[str, ...] = ()  # of the horizon that each point lies on; none for the bed

    @classmethod
    def of_horizons(cls, horizons: Mapping[str, "Guide"]) -> "Guide":
        """Return one guide that holds the points of several, each under its name."""
        parts = horizons.values()
        times = [time for part in parts for time in part.times or [np.nan] * len(part.points)]
        return cls(
            tuple(point for part in parts for point in part.points),
            times=tuple(times) if any(part.times for part in parts) else (),
            names=tuple(name for name, part in horizons.items() for _ in part.points),
        )

    @property
    def horizons(self) -> dict[str, "Guide"]:
        """The points of each named horizon, as a guide of their own."""
        found = {}
        for name in dict.fromkeys(self.names):
            own = [number for number, each in enumerate(self.names) if each == name]
            times = tuple(self.times[number] for number in own) if self.times else ()
            points = tuple(self.points[number] for number in own)
            found[name] = Guide(points, times=times if np.isfinite(times).any() else ())
        return found

    def __bool__(self) -> bool:
        return bool(self.points or self.gaps)

    def _for_each_horizon(self, change: Callable[["Guide"], "Guide"]) -> "Guide":
        """Apply a change to each horizon's points, and name the horizon in what it says."""
        changed = {}
        for name, own in self.horizons.items():
            try:
                with holding_warnings() as held:
                    changed[name] = change(own)
            except SarfocusError as error:
                raise SarfocusError(f"for {name!r}, {error}") from None
            warn(*(f"for {name!r}, {message}" for message in held))
        return Guide.of_horizons(changed)

    def timed_in(self, product: Product) -> "Guide":
        """Return the guide with the two-way times that its depths stand for in a product."""
        if self.names:
            return self._for_each_horizon(lambda own: own.timed_in(product))
        if self.times or not self.points:
            return self
        places, depths = np.transpose(self.points)
        optical = product.stack.at(places).optical_depth(depths)
        path = _height_at(places, product.distance, product.height) + optical
        return replace(self, times=tuple((2 * path / SPEED_OF_LIGHT).tolist()))

    def placed(self, distance: Floats, height: Floats, stack: Stack) -> "Guide":
        """Return the guide with depths alone, for an antenna's heights and an ice model.

        Where most depths already agree with their times, the model is the one that the guide was
        made in, and the other depths have been edited. Otherwise the times hold.
        """
        if self.names:
            return self._for_each_horizon(lambda own: own.placed(distance, height, stack))
        if not self.times:
            return self
        places, given = np.transpose(self.points)
        optical = np.array(self.times) * SPEED_OF_LIGHT / 2 - _height_at(places, distance, height)
        timed = np.round(stack.at(places).depth_at(optical), 2)
        has_both = np.isfinite(given + timed)
        change = np.abs(timed - given)[has_both]
        is_usable = has_both & (optical >= _INDICES[0] * given) & (optical <= _INDICES[1] * given)
        is_usable &= np.abs(timed - given) <= np.maximum(_MOST_MOVED, _MOST_MOVED_SHARE * given)
        if not has_both.any() or np.mean(change < _SAME_DEPTH) >= 0.5:
            is_usable[:] = False
            if edited := np.count_nonzero(change >= 1):
                warn(
                    f"the depth of {count_of(edited, 'guide point')} is not that of its twtt, and "
                    "is used; empty that twtt, or it will rule under another ice model"
                )
        elif foreign := np.count_nonzero(has_both & ~is_usable):
            warn(
                f"no ice model joins the time and the depth of {count_of(foreign, 'guide point')}, "
                "so the depth is used; twtt counts seconds from the antenna"
            )
        if (most := np.abs(timed - given)[is_usable].max(initial=0)) >= 1:
            warn(
                "the guide was made under another ice model, so its two-way times place its "
                f"points, up to {most:.0f} m from its depths; a table with no twtt keeps those"
            )
        depths = np.where(is_usable | np.isnan(given), timed, given)
        return Guide(tuple(zip(places.tolist(), depths.tolist(), strict=True)), self.gaps)

    def in_gap(self, distance: Floats) -> Booleans:
        """Return a mask of the distances that lie in a stretch with no bed."""
        inside = np.zeros(len(distance), bool)
        for start, end in self.gaps:
            inside |= (start <= distance) & (distance <= end)
        return inside

    def checked(
        self, distance: Floats, depth: Floats, limits: tuple[float, float] | None = None
    ) -> "Guide":
        """Return the part of the guide that lies on a grid, and warn of points off its ends.

        A point that no pick between the depths `limits` could meet is refused.
        """
        if self.names:
            return self._for_each_horizon(lambda own: own.checked(distance, depth, limits))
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
        warn_of_kilometres("the guide", places, distance[-1])
        if outside := len(self.points) - len(inside):
            span = f"{distance[0]:g} to {distance[-1]:g} m"
            warn(f"the guide has {count_of(outside, 'point')} outside {span}; not used")
        return Guide(tuple(inside), self.gaps)

    def as_csv(self, kind: GuideKind = "bed_guide") -> str:
        """Return the guide as the table that `read_guide` reads."""
        times = self.times or [np.nan] * len(self.points)
        rows: list[tuple[str, ...]]
        if kind == "horizon_guide":
            rows = [("name", "distance", "depth", "twtt")]
            for name, point, time in zip(self.names, self.points, times, strict=True):
                rows.append((as_cell(name), *map(_as_number, (*point, time))))
        else:
            values = [(*p, np.nan, time) for p, time in zip(self.points, times, strict=True)]
            values += [(start, np.nan, end, np.nan) for start, end in self.gaps]
            rows = [("distance", "depth", "end", "twtt")]
            rows += [tuple(map(_as_number, row)) for row in sorted(values)]
            rows = rows if self.times else [row[:3] for row in rows]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()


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
            f"{given} lies outside the image's depths, {depth[0]:z.4g} to {depth[-1]:.4g} m; "
            "mend it, or leave it out"
        )


def _as_number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.10g}"


def _height_at(places: Floats, distance: Floats, height: Floats) -> Floats:
    """Return the antenna's height at some places, bridged over any gaps in the line."""
    known = np.isfinite(height)
    return np.interp(places, distance[known], height[known]) if known.any() else 0 * places
