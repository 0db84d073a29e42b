"""What cleaning removed, and what it left, in words."""

import numpy as np

from sarfocus.numerics import Booleans, Floats, Samples, runs
from sarfocus.preprocessing.cleaning.coherent_noise import Verdict
from sarfocus.preprocessing.cleaning.scanning import BLOCK, Scan
from sarfocus.pulses import Pulses, Radar
from sarfocus.settings import Settings
from sarfocus.wording import count_of

_MOST_NAMED = 4  # places or frequencies in one note
_SAME_TONE = 3.0  # bins of a record's spectrum
_STEPS = ("interference", "bursts", "coherent_noise", "record_window")


def describe_cleaning(notes: list[str], settings: Settings) -> str:
    """In sentences. A step that is off has found nothing, but that does not make the line clean."""
    off = [
        f"--{step.replace('_', '-')} keep" for step in _STEPS if getattr(settings, step) == "keep"
    ]
    return f"{'; '.join(notes) or 'nothing'}." + (f" Turned off: {', '.join(off)}." if off else "")


def describe_faults(scan: Scan) -> list[str]:
    """Warnings, of what cannot be mended."""
    notes = []
    if scan.blank.any():
        notes.append(f"the echo is blank or NaN in {count_of(scan.blank.sum(), 'pulse')}; left out")
    if scan.clipped.any():
        start = float(np.median(scan.pulses.start_time[scan.clipped]))
        notes.append(
            f"the echo is clipped in {count_of(scan.clipped.sum(), 'pulse')}, "
            f"{_delays(scan.clipped_samples, start, scan.pulses.radar)}; power there reads too low"
        )
    return notes


def describe_gain(steps: Floats, distance: Floats) -> list[str]:
    places = [f"{steps[n]:+.1f} dB at {distance[n]:,.0f} m" for n in np.flatnonzero(steps)]
    return [f"undid a step in the radar's gain of {_listed(places)}"] if places else []


def describe_bursts(scan: Scan, weighted: Booleans, distance: Floats) -> list[str]:
    notes = []
    if (left_out := scan.burst & ~weighted).any():
        notes.append(
            f"left out {count_of(left_out.sum(), 'pulse')} with a burst of interference, the "
            f"first at pulse {left_out.argmax()}"
        )
    if weighted.any():
        notes.append(
            f"weighted {count_of(weighted.sum(), 'pulse')} with a burst of interference by their "
            f"noise, at {_listed(_spans(weighted, distance))}"
        )
    if scan.noisy.any():
        places = [f"{distance[pulse]:,.0f} m" for pulse in np.flatnonzero(scan.noisy)]
        notes.append(
            f"kept an abrupt change of level at {_listed(places)}, which lasts too long for a burst"
        )
    if scan.patchy.any():
        spans = _listed(_spans(scan.patchy, distance))
        notes.append(f"kept a loud patch at {spans}, since it may be an echo as well as a burst")
    return notes


def describe_tones(scan: Scan, distance: Floats) -> list[str]:
    notes = []
    removed = {
        block: tuple(tone.frequency for tone in each.tones) for block, each in scan.tones.items()
    }
    for found, words in [
        (removed, "removed narrow-band interference at {} MHz {}"),
        (scan.left_tones, "kept a narrow band at {} MHz {}, which is not a steady tone"),
    ]:
        if found:
            frequencies = _megahertz(np.concatenate(list(found.values())), scan.pulses.radar)
            present = np.isin(np.arange(len(distance)) // BLOCK, list(found))
            notes.append(words.format(frequencies, _extent(present, distance)))
    return notes


def describe_noise(verdict: Verdict, places: Floats, pulses: Pulses, distance: Floats) -> list[str]:
    """`places` are the verdicts' distances, and `distance` is that of each pulse."""
    start, radar, notes = pulses.start_time.min(), pulses.radar, []
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, distance)

    def extent(found: Samples) -> str:
        return _extent(np.asarray(found.reshape(len(places), -1).any(axis=1))[nearest], distance)

    if verdict.template.any():
        notes.append(f"removed coherent noise or the direct wave {extent(verdict.template)}")
    if (hidden := verdict.hidden[:, : radar.sample_count]).any():
        notes.append(
            f"coherent noise may remain under stronger echoes in {_percent(hidden.mean())} of the "
            f"samples, {_delays(hidden, start, radar)}"
        )
    if (standing := verdict.standing).any():
        notes.append(
            f"kept a steady echo {_delays(standing, start, radar)} "
            f"{extent(standing)}, since it may be a layer as well as coherent noise"
        )
    if not verdict.judged.all():
        notes.append(
            f"coherent noise cannot be told from level layers {extent(~verdict.judged)}, where "
            "the antenna's height is steady or changes evenly, so both are kept"
        )
    return notes


def _percent(share: float) -> str:
    """Never 0% for some, nor 100% for not quite all."""
    return f"{share if share == 1 else np.clip(share, 0.01, 0.99):.0%}"


def _extent(present: Booleans, distance: Floats) -> str:
    """Of something that is present at some pulses."""
    words = f"over {_percent(present.mean())} of the line"
    if present.all():
        return words
    return f"{words} ({_listed(_spans(present, distance))})"


def _spans(present: Booleans, distance: Floats) -> list[str]:
    return [
        f"{distance[start]:,.0f} to {distance[stop - 1]:,.0f} m" for start, stop in runs(present)
    ]


def _delays(samples: Booleans, start: float, radar: Radar) -> str:
    """The span of the samples that are marked, in one record or in any of several."""
    marked = np.flatnonzero(np.atleast_2d(samples).any(axis=0))
    first, last = 1e6 * (start + radar.sample_interval * marked[[0, -1]])
    return f"between {first:.3g} and {last:.3g} µs"


def _megahertz(found: Floats, radar: Radar) -> str:
    """Radio frequencies, from cycles per sample. Of a tone's aliases, that nearest the carrier."""
    turns = radar.carrier_frequency * radar.sample_interval
    if radar.is_complex:
        found = np.sort(turns + found)
    else:
        found = np.sort(round(turns) + np.copysign(found, turns - round(turns)))
    breaks = np.flatnonzero(np.diff(found) * radar.sample_count > _SAME_TONE) + 1
    tones = [np.median(each) / radar.sample_interval for each in np.split(found, breaks)]
    return _listed([f"{tone / 1e6:.2f}" for tone in tones])


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
