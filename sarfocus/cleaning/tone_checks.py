"""Tell a tone from echoes that make a line in the spectrum too: ringing, and regular layers."""

import numpy as np

from sarfocus.cleaning.tones import Tone, fit_waves, waves_of
from sarfocus.datatypes.pulses import Radar
from sarfocus.numerics import Floats, Samples

_PARTS = 6  # of the record, in each of which a tone has the same amplitude
_UNEVENNESS = 0.3  # of that amplitude
_IN_STEP = 0.25  # of the remaining power, beyond what chance gives
_BEYOND_CHANCE = 6.0  # times what chance gives; one tone in 400 does so over coherent noise
_DOMINANCE = 10.0  # of a line's power over echoes that keep step with it, at which it is not theirs


def is_even(
    before: Samples, after: Samples, weight: Floats, frequency: float, radar: Radar
) -> bool:
    """Whether what was taken away is in each part of the record, as far as its echoes can show."""
    count = len(weight)
    wave = np.exp(-2j * np.pi * frequency * np.arange(count))
    whole = (before - after) @ (weight * wave) / weight.sum()
    size = np.vdot(whole, whole).real + 1e-300
    witnesses = 0
    for part in np.array_split(np.flatnonzero(weight), _PARTS):
        own = weight[part] / max(weight[part].sum(), 1e-300)
        excess = abs(np.vdot(whole, after[:, part] @ (own * wave[part]))) / size
        # Echoes may be the same in every pulse, so their share does not shrink with the number.
        variance = np.sum(np.abs(after[:, part] * own) ** 2) / size
        variance *= radar.samples_per_cell / (1 if radar.is_complex else 2)
        if excess > _UNEVENNESS + 2 * np.sqrt(variance):
            return False
        witnesses += excess < _UNEVENNESS
    return bool(witnesses >= 2)


def is_of_echoes(
    tone: Tone, examples: Samples, rest: Samples, weight: Floats, radar: Radar
) -> bool:
    """Whether even the quiet samples hold echoes whose phase changes with the line's.

    Layers that fill a record turn together from pulse to pulse, and a transmitter goes its own way.
    `rest` is what remains of the examples without any of their lines.
    """
    waves = waves_of([Tone(tone.frequency)], len(weight), radar.is_complex)
    own = slice(0, 1 if radar.is_complex else 2)
    amplitudes = fit_waves(examples - rest, waves, weight)[:, own]
    patterns = np.linalg.qr(amplitudes)[0]
    line, in_step, total = (
        np.sum(np.abs(each) ** 2 @ weight)
        for each in (amplitudes @ waves[own], patterns.conj().T @ rest, rest)
    )
    chance = patterns.shape[1] / len(rest)
    if line < in_step:  # less is asked of a line that is the lesser part of what keeps step
        return bool(in_step > min(_BEYOND_CHANCE * chance, _IN_STEP + chance) * total)
    return bool(in_step > (_IN_STEP + chance) * total and line < _DOMINANCE * in_step)
