"""Echoes written from their formula and cleaned as arrays, with no simulator and no focusing."""

from types import SimpleNamespace

import numpy as np
from scenes import C, EchoArray

from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.cleaning.cleaner import clean_pulses
from sarfocus.preprocessing.cleaning.stretches import Motion
from sarfocus.pulses import Navigation, Pulses, Radar
from sarfocus.settings import Settings

SPACING = 0.7  # m between pulses


def radar_of(count, is_complex=True):
    return Radar(150e6, 13e6, 1 / (24e6 if is_complex else 120e6), count, is_complex)


def along(length):
    return np.arange(0, length, SPACING)


def reflection(length, count=64):
    """Return a Hann-weighted echo of amplitude 1 from each one-way optical length, in m."""
    delay = 2 * np.atleast_1d(length)[:, None] / C
    lag = (13e6 * (np.arange(count) / 24e6 - delay)).astype("f4")
    shape = np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    return shape * np.exp(-2j * np.pi * 150e6 * delay).astype("c8")


def pulses_of(samples, height=100.0, start_time=0.0, altitude=None):
    is_complex, x = np.iscomplexobj(samples), SPACING * np.arange(len(samples))
    height = height + 0 * x
    return Pulses(
        EchoArray(samples.astype("c8" if is_complex else "f4")),
        radar_of(samples.shape[1], is_complex),
        start_time + 0 * x,
        Navigation(
            np.column_stack([x, 0 * x]), False, height if altitude is None else altitude, height
        ),
    )


def cleaned(samples, height=100.0, start_time=0.0, altitude=None, **settings):
    """Clean some samples, and return the result with what was said of it."""
    pulses, settings = pulses_of(samples, height, start_time, altitude), Settings.parse(settings)
    track = pulses.navigation
    heights = np.column_stack([track.clearance, track.altitude])
    with thread_workers(settings.threads or 1) as workers:
        done = clean_pulses(
            pulses, Motion(track.horizontal[:, 0], heights, SPACING), settings, workers
        )
    return SimpleNamespace(
        pulses=done,
        samples=done.echoes.read(0, len(done)),
        notes=done.cleaning,
        said="; ".join(done.cleaning),
        untouched=done.echoes is pulses.echoes,
    )
