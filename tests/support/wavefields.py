"""Echoes of curved mirrors and of planes in three dimensions, from Huygens's and Fermat's rules."""

import numpy as np
import scipy.fft
import xarray
from bare_lines import reflection
from scenes import RADAR, C, gaussian

ICE = 1.78


def huygens(x, height, depth_of, samples, rate=24e6):
    """Return the echoes of a mirror in uniform ice, as the sum of its points. Rays may cross.

    The bandwidth keeps its usual share of the sample `rate`.
    """
    points = np.arange(x[0] - 700, x[-1] + 700, 0.4)
    depth, fine = depth_of(points), 16
    spectrum = 2 * scipy.fft.fft(reflection(0.0, 2 * samples)[0]).real - 1  # of an even shape
    echoes = np.zeros((len(x), fine * 2 * samples), "c8")
    for pulse, place in enumerate(x):
        near = np.abs(points - place) < 0.45 * (height + depth)
        run, below = np.abs(points[near] - place), depth[near]
        tangent = run / (height + below / ICE)
        for _ in range(3):  # Newton's steps towards the least time
            root = np.sqrt(ICE**2 + (ICE**2 - 1) * tangent**2)
            tangent -= (tangent * (height + below / root) - run) / (
                height + below * ICE**2 / root**3
            )
        length = height * np.hypot(1, tangent) + ICE * np.hypot(below, run - height * tangent)
        edge = np.sin(np.pi / 2 * np.clip(20 * (0.45 - run / (height + below)), 0, 1)) ** 2
        terms = (
            0.4 * edge / np.sqrt(height + below / ICE) * np.exp(-4j * np.pi * 150e6 / C * length)
        )
        np.add.at(echoes[pulse], np.rint(2 * length / C * rate * fine).astype(int), terms)
    whole = scipy.fft.fft(echoes)
    band = np.concatenate([whole[:, :samples], whole[:, -samples:]], axis=1)
    return scipy.fft.ifft(band * spectrum)[:, :samples]


def plane(x, height, depth, dip, samples):
    """Return the echoes of a plane that is `depth` deep at x = 0, and dips towards greater x."""
    sine, cosine = ICE * np.sin(np.radians(dip)), np.cos(np.radians(dip))
    length = height * np.sqrt(1 - sine**2) + ICE * cosine * depth + sine * x
    return reflection(length, samples)


def flown(x, y, height, echo, seed=0, surface=100.0):
    """Return a Dataset of some echoes, with the surface's and with noise of amplitude 1."""
    height, samples = height + 0 * x, echo.shape[1]
    echo = echo + gaussian(seed, len(x), samples) + surface * reflection(height, samples)
    track = {"x": x, "y": y, "altitude": 1000 + height, "clearance": height}
    return xarray.Dataset(
        {name: ("pulse", values) for name, values in track.items()}
        | {"echo": (("pulse", "sample"), echo.astype("c8"))}
        | {"twtt": ("sample", np.arange(samples) / 24e6)},
        attrs=RADAR,
    )
