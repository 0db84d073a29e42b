"""Look through a line's echoes, and give pulses that are cleaned as they are read.

What was removed, and what was seen but kept, is recorded in words in `Pulses.cleaning`. What cannot
be mended is warned of, and listed in `Pulses.faults`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import Booleans, Floats, Integers, Samples, runs
from sarfocus.numerics.workers import Workers
from sarfocus.preprocessing.cleaning.bursts import weigh_bursts
from sarfocus.preprocessing.cleaning.coherent_noise import CoherentNoise, Verdict, estimate_noise
from sarfocus.preprocessing.cleaning.scanning import BLOCK, Box, FittedTones, Scan
from sarfocus.preprocessing.cleaning.stretches import Alignment, Motion, Stretches
from sarfocus.preprocessing.cleaning.tones import find_tones
from sarfocus.product import BURST, MISSING, Fault
from sarfocus.pulses import ChangedEchoes, EchoSource, Pulses, Radar, clear_blanks, crop_samples
from sarfocus.settings import Settings
from sarfocus.wording import count_of, listed

_STEPS = ("interference", "bursts", "coherent_noise", "sidelobes", "record_window")  # may be off
_HIDDEN = "coherent noise may remain under stronger echoes"
_UNJUDGED = "coherent noise cannot be told from level layers"
_PREVIEW_RUNS = 16  # pairs of pulses along the line, in which a tone is first sought
_SAME_TONE = 3.0  # bins of a record's spectrum, within which tones are named as one


def clean_pulses(pulses: Pulses, motion: Motion, settings: Settings, workers: Workers) -> Pulses:
    """Undo steps of gain, remove tones and coherent noise, weight bursts, and list the faults."""
    distance = motion.distance
    recorded, noise, noise_notes = _scan(pulses, motion, settings, workers)
    if recorded.blank.all():
        raise SarfocusError("every pulse is blank or NaN; check the echo dataset")
    _warn_of_damage(recorded)
    scan, notes = recorded, [*pulses.cleaning]
    if (steps := recorded.gain_steps).any():
        places = [f"{steps[n]:+.1f} dB at {distance[n]:,.0f} m" for n in np.flatnonzero(steps)]
        notes.append(f"undid a step in the radar's gain of {listed(places)}")
        # Every pulse is brought to the gain of the first, and the rest is judged again at that.
        pulses = pulses.scaled((10 ** (-np.cumsum(steps) / 20)).astype(np.float32))
        scan, noise, noise_notes = _scan(pulses, motion, settings, workers)

    sound = ~(scan.blank | scan.burst)
    weighted = scan.lasting & sound.any()
    left_out = ~(sound | weighted)
    notes += _describe_tones(scan, distance) + _describe_bursts(scan, weighted, distance)
    cleaned = replace(pulses, cleaning=(*notes, *noise_notes), left_out=left_out)
    if noise is not None or scan.tones or scan.burst.any():
        change = partial(_without_noise, noise, scan.alignment, distance, left_out)
        cleaned = cleaned.changed(scan.tones, by_pulse=True).changed(change, by_pulse=True)
    cleaned = _without_padding(cleaned, scan.missing * ~left_out, scan.ever_recorded)
    # Padding that has been cut off is no fault.
    boxes = [box for box in recorded.boxes if box.cause != MISSING or cleaned.holed is not None]
    cleaned = replace(cleaned, faults=_as_faults(boxes, pulses, distance))
    return _with_weights(cleaned, weighted, sound, distance) if weighted.any() else cleaned


def previewed(pulses: Pulses, settings: Settings, workers: Workers) -> Pulses:
    """Return the pulses without their tones, for the steps that come before cleaning.

    A strong tone hides the surface echo, and the rest of cleaning needs the surface. The line is
    read only if a few pulses from along it show a tone.
    """
    if settings.interference == "keep":
        return pulses
    examples = pulses.some_samples(_PREVIEW_RUNS, 2)
    blank = clear_blanks(examples)
    if not find_tones(examples[~blank], pulses.radar).tones:
        return pulses
    scan = Scan(pulses, settings.model_copy(update={"bursts": "keep", "coherent_noise": "keep"}))
    for _ in scan.groups(workers):
        pass
    return pulses.changed(scan.tones, by_pulse=True)


def as_recorded(pulses: Pulses) -> Pulses:
    """Undo `previewed`, so that cleaning sees all that it must report."""

    def with_tones(echoes: EchoSource) -> EchoSource:
        if not isinstance(echoes, ChangedEchoes):
            return echoes
        if isinstance(echoes.change, FittedTones):
            return echoes.echoes
        return replace(echoes, echoes=with_tones(echoes.echoes))  # Calibration's corrections stay.

    return replace(pulses, echoes=with_tones(pulses.echoes))


def describe_cleaning(notes: list[str], settings: Settings) -> list[str]:
    """Return the summary's lines on what was found, and on the steps that were off.

    They leave out the notes on where coherent noise could not be measured, which most lines have.
    """
    found = [note for note in notes if _HIDDEN not in note and _UNJUDGED not in note]
    lines = ["Cleaned: " + ";\n  ".join(found) + "."] if found else []
    if off := [step.replace("_", "-") for step in _STEPS if getattr(settings, step) == "keep"]:
        lines.append(f"Turned off: {', '.join(f'--{step} keep' for step in off)}.")
    return lines


def _without_noise(
    noise: CoherentNoise | None,
    alignment: Alignment,
    distance: Floats,
    left_out: Booleans,
    samples: Samples,
    pulses: slice,
) -> Samples:
    """Subtract any coherent noise from some pulses, and zero those that are left out."""
    if noise is not None:
        samples -= alignment.from_common(noise.at(distance[pulses]), pulses)
    samples[left_out[pulses]] = 0
    return samples


def _scan(
    pulses: Pulses, motion: Motion, settings: Settings, workers: Workers
) -> tuple[Scan, CoherentNoise | None, list[str]]:
    """Read the whole line. Return what was seen, any coherent noise, and notes on that noise."""
    scan, noise, notes = Scan(pulses, settings), None, []
    groups = scan.groups(workers)
    if settings.coherent_noise != "keep":
        stretches = Stretches.along(motion, pulses.radar)
        means = stretches.means(groups, scan.alignment)
        noise, verdict = estimate_noise(means, stretches, settings.coherent_noise == "remove")
        notes = _describe_noise(verdict, noise.distance, pulses, motion)
        noise = noise if noise.templates.any() else None
    for _ in groups:  # The scan is not complete until every group has been read.
        pass
    return scan, noise, notes


def _with_weights(pulses: Pulses, burst: Booleans, sound: Booleans, distance: Floats) -> Pulses:
    """Return the pulses with each `burst` weighted, and what that leaves spoilt as faults."""
    weights, spoilt = weigh_bursts(pulses, burst, sound)
    boxes = [Box(BURST, *where) for where in spoilt]
    return replace(
        pulses.changed(weights.apply, by_pulse=True),
        weights=weights,
        holed=burst if pulses.holed is None else burst | pulses.holed,
        faults=(*pulses.faults, *_as_faults(boxes, pulses, distance)),
    )


def _as_faults(boxes: list[Box], pulses: Pulses, distance: Floats) -> tuple[Fault, ...]:
    """Convert boxes from pulses and samples to distance and two-way time."""
    start, interval = pulses.start_time, pulses.radar.sample_interval
    return tuple(
        Fault(
            cause,
            distance[own.start],
            distance[min(own.stop, len(distance) - 1)],
            start[own].min() + interval * samples.start,
            start[own].max() + interval * (samples.stop - 1),
        )
        for cause, own, samples in boxes
    )


def _without_padding(pulses: Pulses, missing: Integers, ever_recorded: Booleans) -> Pulses:
    """Cut off the samples that no pulse has at either end, and mark the pulses that lack others."""
    first, last = np.flatnonzero(ever_recorded)[[0, -1]].tolist()
    if padding := len(ever_recorded) - (last + 1 - first):
        if last + 1 - first < 8:
            raise SarfocusError("fewer than 8 samples of any pulse are recorded; check the echoes")
        note = f"{count_of(padding, 'sample')} of padding cut off every record"
        pulses = crop_samples(pulses, first, last + 1).noted(note)
    if not (holed := missing > padding).any():
        return pulses
    warn(
        f"the echo is missing at {count_of((missing[holed] - padding).sum(), 'sample')} in "
        f"{count_of(holed.sum(), 'pulse')}; they count as unrecorded"
    )
    return replace(pulses, holed=holed)


def _warn_of_damage(scan: Scan) -> None:
    flagged = scan.pulses.left_out
    if (blank := scan.blank if flagged is None else scan.blank & ~flagged).any():
        warn(f"the echo is blank or NaN in {count_of(blank.sum(), 'pulse')}; left out")
    if scan.clipped.any():
        start = float(np.median(scan.pulses.start_time[scan.clipped]))
        warn(
            f"the echo is clipped in {count_of(scan.clipped.sum(), 'pulse')}, "
            f"{_delays(scan.clipped_samples, start, scan.pulses.radar)}; power there reads too low"
        )


def _describe_tones(scan: Scan, distance: Floats) -> list[str]:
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


def _describe_bursts(scan: Scan, weighted: Booleans, distance: Floats) -> list[str]:
    notes = []
    if (left_out := scan.burst & ~weighted).any():
        notes.append(
            f"left out {count_of(left_out.sum(), 'pulse')} with a burst of interference, the "
            f"first at pulse {left_out.argmax()}"
        )
    if weighted.any():
        notes.append(
            f"weighted {count_of(weighted.sum(), 'pulse')} with a burst of interference by their "
            f"noise, at {_spans(weighted, distance)}"
        )
    if scan.noise_edge.any():
        places = [f"{distance[pulse]:,.0f} m" for pulse in np.flatnonzero(scan.noise_edge)]
        notes.append(
            f"kept an abrupt change of level at {listed(places)}, which lasts too long for a burst"
        )
    if scan.patchy.any():
        spans = _spans(scan.patchy, distance)
        notes.append(f"kept a loud patch at {spans}, since it may be an echo as well as a burst")
    return notes


def _describe_noise(verdict: Verdict, places: Floats, pulses: Pulses, motion: Motion) -> list[str]:
    """Return notes on the coherent noise, whose verdicts are at the distances `places`."""
    start, radar, notes = pulses.start_time.min(), pulses.radar, []
    distance = motion.distance
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, distance)

    def extent(found: Samples) -> str:
        return _extent(np.asarray(found.reshape(len(places), -1).any(axis=1))[nearest], distance)

    if verdict.template.any():
        notes.append(f"removed coherent noise or the direct wave {extent(verdict.template)}")
    if (hidden := verdict.hidden[:, : radar.sample_count]).any():
        notes.append(
            f"{_HIDDEN} in {_percent(hidden.mean())} of the samples, "
            f"{_delays(hidden, start, radar)}"
        )
    if (standing := verdict.standing).any():
        notes.append(
            f"kept a steady echo {_delays(standing, start, radar)} "
            f"{extent(standing)}, since it may be a layer"
        )
    if not verdict.judged.all() and motion.heights[:, 0].any():  # on the ground it never can be
        notes.append(
            f"{_UNJUDGED} {extent(~verdict.judged)}, where the antenna's height is steady or "
            "changes evenly, so both are kept"
        )
    return notes


def _percent(share: float) -> str:
    """Format a share, never as 0% for some nor as 100% for not quite all."""
    return f"{share if share == 1 else np.clip(share, 0.01, 0.99):.0%}"


def _extent(present: Booleans, distance: Floats) -> str:
    """Say over how much of the line, and where, something is `present`."""
    words = f"over {_percent(present.mean())} of the line"
    return words if present.all() else f"{words} ({_spans(present, distance)})"


def _spans(present: Booleans, distance: Floats) -> str:
    ends = [(distance[start], distance[stop - 1]) for start, stop in runs(present)]
    return listed([f"{first:,.0f} to {last:,.0f} m" for first, last in ends])


def _delays(samples: Booleans, start: float, radar: Radar) -> str:
    """Say at which delays the marked samples are, in one record or in any of several."""
    marked = np.flatnonzero(np.atleast_2d(samples).any(axis=0))
    first, last = 1e6 * (start + radar.sample_interval * marked[[0, -1]])
    return f"between {first:.3g} and {last:.3g} µs"


def _megahertz(found: Floats, radar: Radar) -> str:
    """List tones in MHz, given in cycles per sample. Each is the alias nearest the carrier."""
    turns = radar.carrier_frequency * radar.sample_interval
    if radar.is_complex:
        found = np.sort(turns + found)
    else:
        found = np.sort(round(turns) + np.copysign(found, turns - round(turns)))
    breaks = np.flatnonzero(np.diff(found) * radar.sample_count > _SAME_TONE) + 1
    tones = [np.median(each) / radar.sample_interval for each in np.split(found, breaks)]
    return listed([f"{tone / 1e6:.2f}" for tone in tones])
