"""The range to the surface, measured from its echo."""

import numpy as np

from sarfocus.arrays import Floats, Samples, vertex
from sarfocus.baseband import Baseband
from sarfocus.pulses import SPEED_OF_LIGHT, Pulses, clear_blanks

_OVERSAMPLING = 4
_FEED_THROUGH_CELLS = 4  # range cells after transmission in which no echo is believed
_LEADING_SHARE = 0.3  # of the strongest echo's amplitude: above a sinc's sidelobes
_LEAST_CONTRAST = 6.0  # amplitude over the record's median; noise alone stays under 4


def track_surface(pulses: Pulses) -> Floats:
    """Range to the first strong echo of every pulse, m, or NaN where none stands out."""
    return np.concatenate([_first_echo(pulses, *chunk) for chunk in pulses.stream()])


def check_clearance(pulses: Pulses, clearance: Floats) -> list[str]:
    """Warn if a steady first echo lies far from where `clearance` puts the surface."""
    chunks = list(pulses.excerpt(run_length=4))
    found = np.concatenate([_first_echo(pulses, *chunk) for chunk in chunks])
    expected = np.concatenate([clearance[chosen] for chosen, _ in chunks])
    start = np.concatenate([pulses.start_time[chosen] for chosen, _ in chunks])
    cell = SPEED_OF_LIGHT / (2 * pulses.radar.bandwidth)
    earliest = np.maximum(start * SPEED_OF_LIGHT / 2, _FEED_THROUGH_CELLS * cell)
    usable = np.isfinite(found) & (expected > earliest)
    if usable.mean() < 0.75:
        return []
    found, expected = found[usable], expected[usable]
    low, misfit, high = np.percentile(found - expected, [15, 50, 85])
    # A buried target's hyperbola is no surface: its misfit changes along the line.
    if abs(misfit) < cell or high - low > cell + 0.2 * np.ptp(expected):
        return []
    return [
        f"the first strong echo is at {np.median(found):.1f} m but clearance puts the surface at "
        f"{np.median(expected):.1f} m; check the twtt sample rate of "
        f"{1e-6 / pulses.radar.sample_interval:.4g} MHz, the clearance, or --system-delay "
        f"({2 * misfit / SPEED_OF_LIGHT:.3g} s would explain it)"
    ]


def _first_echo(pulses: Pulses, chosen: slice, samples: Samples) -> Floats:
    clear_blanks(samples)
    radar, start = pulses.radar, pulses.start_time[chosen]
    baseband = Baseband.of(radar)
    interval = 1 / (_OVERSAMPLING * baseband.rate)
    count = int(radar.duration / interval) + 1
    # Noise from outside the band would shake the peak more than any from inside it.
    gain = np.clip(5.5 - 10 * np.abs(baseband.offsets) / radar.bandwidth, 0, 1)
    amplitude = np.abs(baseband.resample(samples, start, _OVERSAMPLING, gain)[:, :count])
    floor = np.median(amplitude[:, ::_OVERSAMPLING], axis=1)
    too_early = (_FEED_THROUGH_CELLS / radar.bandwidth - start) / interval
    believed = np.arange(1, count - 1) > too_early[:, None]

    inner = amplitude[:, 1:-1]
    peaks = inner * (believed & (inner >= amplitude[:, :-2]) & (inner > amplitude[:, 2:]))
    threshold = np.maximum(_LEADING_SHARE * peaks.max(axis=1), _LEAST_CONTRAST * floor)
    strong = peaks > threshold[:, None]
    place, row = strong.argmax(axis=1) + 1, np.arange(len(samples))
    offset = vertex(*(amplitude[row, place + step].astype(float) for step in (-1, 0, 1)))
    delay = start + (place + offset) * interval
    return np.where(strong.any(axis=1), delay * SPEED_OF_LIGHT / 2, np.nan)
