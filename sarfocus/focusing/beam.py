"""Which rays count towards a pixel, and how much."""

from dataclasses import dataclass

import numpy as np

from sarfocus.numerics import Floats, cosine_window
from sarfocus.settings import Settings
from sarfocus.settings.values import WINDOWS

EDGE_TAPER = 0.02
"""Every window falls to zero over this share of the half beam. At a hard edge, rounding would
decide whether the last pulse counts."""


@dataclass(frozen=True)
class Beam:
    """A span of the sine of the along-track angle, which is proportional to Doppler."""

    rear_sine: float
    front_sine: float
    cosine_terms: tuple[float, float, float]

    @classmethod
    def of(cls, settings: Settings) -> "Beam":
        edges = settings.squint + np.array([-0.5, 0.5]) * settings.aperture
        rear, front = np.sin(np.radians(edges)).tolist()
        return cls(rear, front, WINDOWS[settings.window])

    @property
    def centre(self) -> float:
        return (self.front_sine + self.rear_sine) / 2

    @property
    def half_width(self) -> float:
        return (self.front_sine - self.rear_sine) / 2

    @property
    def widest_sine(self) -> float:
        return max(-self.rear_sine, self.front_sine)

    @property
    def has_sharp_edge(self) -> bool:
        """Whether the window would end above zero, but for the edge taper."""
        constant, first, second = self.cosine_terms
        return constant - first + second > 1e-6

    def weight(self, sine: Floats) -> Floats:
        across = (sine - self.centre) / self.half_width
        window = cosine_window(self.cosine_terms, across)
        weight: Floats = window * np.clip((1 - np.abs(across)) / EDGE_TAPER, 0, 1)
        return weight
