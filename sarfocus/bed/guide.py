"""What the user knows about the bed."""

from dataclasses import dataclass

import numpy as np

from sarfocus.errors import SarfocusError, count_of
from sarfocus.numerics import Booleans, Floats


@dataclass(frozen=True)
class Guide:
    points: tuple[tuple[float, float], ...] = ()  # (distance, depth) that the pick passes through
    gaps: tuple[tuple[float, float], ...] = ()  # distances between which there is no bed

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
        if outside := len(self.points) - len(inside):
            span = f"{distance[0]:g} to {distance[-1]:g} m"
            return [f"the bed guide has {count_of(outside, 'point')} outside {span}; not used"]
        return []

    def as_csv(self) -> str:
        rows = [(distance, f"{distance:.10g},{depth:.10g},") for distance, depth in self.points]
        rows += [(start, f"{start:.10g},,{end:.10g}") for start, end in self.gaps]
        return "".join(f"{row}\n" for _, row in [(-np.inf, "distance,depth,end"), *sorted(rows)])
