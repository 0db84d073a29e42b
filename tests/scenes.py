"""Small lines for tests, built in memory."""

import numpy as np

from sarfocus.focusing.focuser import Focuser
from sarfocus.geometry.line import build_line
from sarfocus.pulses import EchoArray, Navigation, Pulses, Radar
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.workers import thread_workers

C = 299_792_458.0


def noise_pulses(
    count=900,
    samples=256,
    height=340.0,
    frequency=150e6,
    spacing=0.7,
    uneven=0.0,
    motion=1.0,
    relief=5.0,
    jitter=0.0,
    seed=0,
):
    """White noise over the whole sampled band: the hardest scene for an interpolator."""
    random = np.random.default_rng(seed)
    x = np.cumsum(spacing * (1 + uneven * random.uniform(-1, 1, count)))
    x -= x[0]
    surface = relief * (np.sin(2 * np.pi * x / 2000 + 1) + 0.002 * x)
    clearance = np.full(count, float(height))
    if height > 0:
        clearance += min(motion * 4, height / 4) * np.sin(2 * np.pi * x / 700)
        clearance += jitter * random.normal(size=count)
    y = motion * 6 * np.sin(2 * np.pi * x / 1100) + jitter * random.normal(size=count)
    echo = random.normal(size=(count, samples, 2)).astype(np.float32).view(np.complex64)[..., 0]
    bandwidth = frequency * 13 / 150
    return Pulses(
        EchoArray(echo),
        Radar(frequency, bandwidth, 13 / 24 / bandwidth, samples, True),
        np.full(count, 1.6 * height / C),
        Navigation(np.column_stack([x, y]), False, surface + clearance, clearance),
    )


def make_focuser(pulses, **settings):
    settings = Settings.parse(settings)
    stack = Stack.of(settings.firn_layers, settings.ice_index)
    return Focuser.of(build_line(pulses, settings), settings, stack)


def focus_pulses(pulses, **settings):
    """The image as column × row."""
    focuser = make_focuser(pulses, **settings)
    with thread_workers(focuser.settings.threads) as workers:
        return focuser.image(workers)


def error_db(image, truth):
    """Error energy over image energy. The two must be empty in nearly the same places."""
    image, truth = np.asarray(image), np.asarray(truth)
    assert np.mean(np.isnan(image) != np.isnan(truth)) < 1e-3
    both = np.isfinite(image) & np.isfinite(truth)
    assert both.any()
    error = np.sum(np.abs(image - truth)[both] ** 2) / np.sum(np.abs(truth[both]) ** 2)
    return 10 * np.log10(error + 1e-30)
