"""Folded layers in uniform ice, with echoes from Snell's law alone. No simulator comes into it."""

from typing import NamedTuple

import numpy as np
import xarray
from bare_lines import along, reflection
from scenes import RADAR, C, gaussian

ICE, HEIGHT, SAMPLES = 1.78, 110.0, 200
CELL = C / (2 * 13e6 * ICE)
UNIFORM = {"no_firn": True, "ice_index": ICE}
_WAVELENGTH = 3000.0


class Layer(NamedTuple):
    middle: float  # its mean depth
    steepest: float = 0.0  # degrees
    amplitude: float = 1.0  # in a pulse, where the noise is 1
    fade: tuple = ()  # from and to, m

    def depth(self, x):
        swing = np.tan(np.radians(self.steepest)) * _WAVELENGTH / (2 * np.pi)
        return self.middle + swing * np.sin(2 * np.pi * x / _WAVELENGTH)

    def dip(self, x):
        return np.degrees(np.arctan(self.depth(x + 0.5) - self.depth(x - 0.5)))

    def echo(self, x, height):
        """Return its echoes. Each point of it is heard from where its normal leaves the ice."""
        points = np.arange(-1500, x[-1] + 1500, 1.0)
        depth, in_ice = self.depth(points), np.radians(self.dip(points))
        in_air = np.arcsin(ICE * np.sin(in_ice))
        antenna = points + depth * np.tan(in_ice) + HEIGHT * np.tan(in_air)
        assert (np.diff(antenna) > 0).all(), "the fold is so tight that its rays cross"
        length = ICE * depth / np.cos(in_ice) + HEIGHT / np.cos(in_air)
        amplitude = self.amplitude / np.sqrt(np.gradient(antenna))
        if self.fade:
            amplitude *= np.clip(
                np.maximum(self.fade[0] - points, points - self.fade[1]) / 30, 0, 1
            )
        length, amplitude, in_air = (np.interp(x, antenna, v) for v in (length, amplitude, in_air))
        return amplitude[:, None] * reflection(length + (height - HEIGHT) * np.cos(in_air), SAMPLES)


FOLDS = [Layer(250, 11), Layer(305, 13), Layer(360, 15), Layer(415, 17, fade=(1350, 1550))]


def pulses_over(layers, length=3000, heave=2.0, seed=0, more=None, surface=300.0):
    """Return a Dataset. `more` gives other echoes, from each pulse's distance and height."""
    x = along(length)
    height = HEIGHT + heave * np.sin(2 * np.pi * x / 900)
    echo = gaussian(seed, len(x), SAMPLES) + surface * reflection(height, SAMPLES)
    echo += sum(layer.echo(x, height) for layer in layers) + (more(x, height) if more else 0)
    track = {"x": x, "y": 0 * x, "altitude": 1000 + height, "clearance": height}
    return xarray.Dataset(
        {name: ("pulse", values) for name, values in track.items()}
        | {"echo": (("pulse", "sample"), echo.astype("c8"))}
        | {"twtt": ("sample", np.arange(SAMPLES) / 24e6)},
        attrs=RADAR,
    )


def on(image, depth):
    """Return an image's values at a depth in each column."""
    return image.sel(depth=xarray.DataArray(depth, dims="distance"), method="nearest").values


def traced(product, layer, margin=350):
    """Return the number of the horizon that best follows a layer, and the share that it follows.

    Near the line's ends, a steep layer's rays miss the track.
    """
    x = product["distance"].values
    inner = (x > margin) & (x < x[-1] - margin)
    is_on = np.abs(product["horizon_depth"].values - layer.depth(x))[:, inner] < CELL / 2
    return is_on.mean(axis=1).argmax(), is_on.mean(axis=1).max()
