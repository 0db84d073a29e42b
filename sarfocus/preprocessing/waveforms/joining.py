"""Join a channel's compressed waveforms as they are read, and say which serves where."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, Samples, running_maximum
from sarfocus.preprocessing.calibration import format_delay
from sarfocus.preprocessing.cleaning.sidelobes import RangeFilter, find_filter, without_sidelobes
from sarfocus.preprocessing.waveforms.matching import (
    LOUD,
    LULL,
    Heard,
    Match,
    Moved,
    match_to,
    shift_of,
)
from sarfocus.preprocessing.waveforms.turns import left_out_of
from sarfocus.pulses import EchoSource, Finding, Pulses, Radar, crop_samples
from sarfocus.settings.values import DEFAULT_ICE_INDEX

_FADE = 4.0  # range cells, in which a waveform comes in


def after_blanking(ready: Pulses, recorded: Pulses) -> Pulses:
    """Return compressed pulses from the time of the first sample that was `recorded` in any."""
    blanked = np.nan_to_num(recorded.some_samples(4, 8)).any(axis=0).argmax()
    first = int(np.ceil(blanked * recorded.radar.sample_interval / ready.radar.sample_interval))
    count = ready.radar.sample_count
    return crop_samples(ready, first, count) if 0 < first < count / 2 else ready


def join(waveforms: list[Pulses], reaches: list[float], keeps_sidelobes: bool) -> Pulses:
    """Return compressed waveforms as one. Each chirp `reaches` so many seconds, or 0 if unknown.

    The antennas are those of the first.
    """
    first, radar = waveforms[0], waveforms[0].radar
    bands = [
        (w.radar.carrier_frequency, w.radar.bandwidth, w.radar.sample_interval) for w in waveforms
    ]
    if not np.allclose(bands, bands[0], 1e-5, 0):
        names = " and ".join(each.waveform for each in waveforms)
        raise SarfocusError(
            f"{names} differ in their band or their sample rate, so they cannot be joined; focus "
            "them one at a time"
        )
    heard = [Heard.of(*each) for each in zip(waveforms, reaches, strict=True)]
    live = [each for each in heard if each.is_live] or heard
    earliest = min(each.start for each in live) + 2 * LULL / radar.bandwidth
    reference = min(live, key=lambda each: (each.start > earliest, each.sensitivity))
    others = [h for h in heard if h is not reference and h.pulses.antennas == first.antennas]
    pulses = reference.pulses if keeps_sidelobes else without_sidelobes(reference.pulses)
    is_borrowed, turned = pulses.antennas != first.antennas, pulses  # from another transmitter
    if is_borrowed:
        turned = pulses.changed(partial(_turned_to, others[0].pulses.echoes), by_pulse=True)
    matches = [match for each in others if (match := match_to(turned, each))]
    for match in matches:
        if not first.antennas and match.is_alike:
            raise SarfocusError(
                f"channel {match.pulses.waveform} has no antenna position; give --receiver-offset "
                "for each channel, or --antennas pasin2"
            )

    # The record ends with the quietest waveform's, since a rise in the noise would pass for a bed.
    quietest = max(matches, key=lambda match: match.quieter, default=None)
    last = quietest.pulses if quietest and quietest.quieter > 0 else pulses
    lead = round(float(np.median(shift_of(last, pulses))))
    radar = replace(radar, sample_count=lead + last.radar.sample_count)
    parts = []
    for match in matches:
        moved = Moved(match.pulses.echoes, shift_of(match.pulses, pulses), radar)
        found = None if keeps_sidelobes else find_filter(match.pulses, radar.duration, False)
        parts.append(_Part(moved, match.factor, match.level, match.reach, match.weight, found))
        pulses = found.recorded_in(pulses) if found else pulses
    own = Moved(pulses.echoes, shift_of(pulses, pulses), radar)
    used = [pulses, *(match.pulses for match in matches)]
    joined = replace(
        pulses,
        echoes=_Joined(own, tuple(parts), radar, is_borrowed),
        radar=radar,
        antennas=first.antennas,
        reading=tuple(dict.fromkeys(note for each in used for note in each.reading)),
        left_out=np.any([left_out_of(each) for each in used], axis=0),
    )
    return joined.found(_finding(pulses, matches)).noted(_served(pulses, matches))


class _Part(NamedTuple):
    """A waveform other than the reference, with the fields of its `Match`."""

    echoes: EchoSource
    factor: complex
    level: float
    reach: float
    weight: float
    filter: RangeFilter | None


@dataclass(frozen=True)
class _Joined:
    reference: EchoSource
    parts: tuple[_Part, ...]
    radar: Radar
    is_borrowed: bool  # whether the reference is another transmitter's

    def read(self, start: int, stop: int) -> Samples:
        total = self.reference.read(start, stop)
        others = [part.echoes.read(start, stop) for part in self.parts]
        if self.is_borrowed and others:
            total = _turned(total, others[0])
        size = np.abs(total)
        weights = (size > 0).astype(np.float32)
        is_whole, fade = weights.any(axis=1), round(_FADE * self.radar.samples_per_cell)
        for own, (_, factor, level, reach, weight, range_filter) in zip(
            others, self.parts, strict=True
        ):
            is_recorded = own != 0
            is_whole &= is_recorded.any(axis=1)
            is_spoilt = running_maximum(size > level, round(reach)) | ~is_recorded
            # It is its share of the sum that rises evenly, and not its weight.
            share = _faded_in(is_spoilt, fade) * np.float32(weight / (1 + weight))
            share = np.where(size > 0, share / (1 - share), is_recorded * np.float32(weight))
            own *= np.complex64(factor)
            if range_filter:  # It would spread what is spoilt.
                own = range_filter(own * (share > 0))
            own *= share
            total += own
            weights += share
        # A pulse that lacks a waveform would be far noisier than the rest, or else clipped.
        weights[~is_whole] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            total *= 1 / weights
        total[weights == 0] = np.nan
        return total


def _faded_in(is_spoilt: Booleans, length: int) -> Floats:
    """Return 0 where samples are spoilt, and a share that rises to 1 at `length` from them."""
    steps = np.zeros(is_spoilt.shape, np.uint16)
    for _ in range(length):
        steps += ~is_spoilt
        is_spoilt = running_maximum(is_spoilt, 1)
    return steps * np.float32(1 / length)


def _turned(samples: Samples, wanted: Samples) -> Samples:
    """Give one transmitter's echoes the phase that another's have at their last loud echo.

    That is the surface, whose phase survives clipping, and which changes as the aircraft rolls.
    """
    size = np.abs(samples[:, : wanted.shape[1]])
    is_loud = size > LOUD * size.max(axis=1, keepdims=True)
    last = size.shape[1] - is_loud[:, ::-1].argmax(axis=1, keepdims=True)
    near = (last - np.arange(1, 7)).clip(0)
    own, other = (np.take_along_axis(each, near, axis=1) for each in (samples, wanted))
    samples *= np.exp(1j * np.angle((other * own.conj()).sum(axis=1)))[:, None]
    return samples


def _turned_to(wanted: EchoSource, samples: Samples, pulses: slice) -> Samples:
    return _turned(samples, wanted.read(pulses.start, pulses.stop))


def _finding(reference: Pulses, matches: list[Match]) -> Finding:
    values = [
        {
            "waveform": match.pulses.waveform,
            "gain": round(-20 * float(np.log10(abs(match.factor))), 2),
            "phase": round(-float(np.angle(match.factor, True)), 1),
            "delay": round(match.delay, 11),
            "reach": round(match.reach * reference.radar.sample_interval, 8),
        }
        for match in matches
    ]
    return Finding("waveforms", values, f"against {reference.waveform}, where both hear an echo")


def _served(reference: Pulses, matches: list[Match]) -> str:
    """Say which waveform serves where."""
    words = [f"the surface and time zero come from {reference.waveform}"]
    for match in matches:
        reach = match.reach * reference.radar.sample_interval
        where = "everywhere"
        if reach:
            depth = reach * SPEED_OF_LIGHT / 2 / DEFAULT_ICE_INDEX
            where = (
                f"beyond {format_delay(reach)}, or {depth:.0f} m of ice, from the surface or any "
                "echo that would clip it"
            )
        noise = f"{abs(match.quieter):.0f} dB {'less' if match.quieter >= 0 else 'more'} noise"
        words.append(f"{match.pulses.waveform}, with {noise}, serves too {where}")
    return "; ".join(words)
