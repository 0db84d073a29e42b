"""Open records in whichever layout they come, and make their samples ready to use."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.calibration.time_zero import stated_zero
from sarfocus.cleaning.compression import compress
from sarfocus.cleaning.corrections import corrected
from sarfocus.datatypes.pulses import EchoSource, Pulses, reverse_samples
from sarfocus.errors import SarfocusError
from sarfocus.files.paths import naming
from sarfocus.files.scratch import scratch_dataset
from sarfocus.intake.antenna_offsets import choose_channels, errors_by_channel, place_antennas
from sarfocus.intake.phase import tell_power
from sarfocus.intake.plausibility import centred, check_focusable
from sarfocus.intake.positions import complete_navigation
from sarfocus.intake.power import as_amplitudes
from sarfocus.numerics import Samples
from sarfocus.numerics.workers import thread_workers
from sarfocus.readers.layouts.any_file import read_file
from sarfocus.settings import Settings

Inputs = Path | Sequence[Path]
"""One file, or several that are the channels of one line."""


def paths_of(source: Inputs) -> tuple[Path, ...]:
    return (source,) if isinstance(source, Path) else tuple(source)


@contextlib.contextmanager
def open_channels(
    source: Inputs, settings: Settings, quickly: bool = False, as_power: bool = False
) -> Iterator[list[Pulses]]:
    """Checked, compressed and corrected pulses, whose echoes can be read until the block ends.

    Unless `quickly`, echoes that are costly to read are unpacked once, to scratch space.
    `as_power` gives an echogram's amplitudes instead, and nothing if the file is not one.
    """
    paths = paths_of(source)
    with contextlib.ExitStack() as cleanup:
        listed, scratch = list[tuple[Path, Pulses]](), None if quickly else cleanup
        for path in paths:
            with naming(path), _blaming_damage():
                for pulses in read_file(path, settings, cleanup, len(paths) > 1):
                    if pulses.unpack and not quickly and (not as_power or _is_image(pulses)):
                        pulses.unpack()
                    listed.append((path, tell_power(pulses)))
        if as_power and not _is_image(listed[0][1]):
            yield []
            return
        with naming(paths[0]):
            placed = place_antennas(listed, settings)
            errors, chosen = errors_by_channel(placed, settings), choose_channels(placed, settings)
        channels = []
        for number in chosen:
            with naming(listed[number][0]):
                pulses = _prepared(placed[number], settings, as_power, scratch)
                channels.append(corrected(pulses, errors[number]))
        yield channels


def holds_echogram(source: Inputs, settings: Settings) -> bool:
    """Whether it has power alone, and so can be picked but not focused."""
    path, *others = paths_of(source)
    if others:
        return False
    with contextlib.ExitStack() as cleanup, naming(path), _blaming_damage():
        first = next(iter(read_file(path, settings, cleanup, False)))
        return not tell_power(first).radar.has_phase


def _is_image(pulses: Pulses) -> bool:
    """An archive's complex frame may be picked as it is, or focused."""
    return not pulses.radar.has_phase or (pulses.radar.is_complex and pulses.archive is not None)


@contextlib.contextmanager
def _blaming_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError) as error:
        raise SarfocusError(f"is truncated or damaged ({error}); copy it again") from error


def _prepared(
    pulses: Pulses, settings: Settings, as_power: bool, cleanup: contextlib.ExitStack | None
) -> Pulses:
    if as_power:
        pulses = as_amplitudes(
            pulses, not pulses.radar.is_complex or bool(settings.reader.bandwidth)
        )
    else:
        check_focusable(pulses)
        pulses = _with_idle_settings(pulses, settings)
    if settings.reverse_samples:
        pulses = reverse_samples(pulses).noted("samples reversed")
    pulses = complete_navigation(centred(pulses), settings)
    if pulses.chirp:
        is_given = isinstance(settings.reader.chirp_duration, float)
        pulses = compress(pulses, settings.range_window, is_given)
        pulses = pulses if cleanup is None else _remembered(pulses, settings.threads, cleanup)
    return pulses.delayed(stated_zero(pulses, settings))


def _with_idle_settings(pulses: Pulses, settings: Settings) -> Pulses:
    """Defaults pass unremarked, since a product's settings list them all."""
    if settings.range_window != Settings().range_window and not pulses.chirp:
        pulses = pulses.warned(
            "the echoes are compressed already, so --range-window has no effect; if they are raw "
            "chirps, set reader.chirp_duration"
        )
    if settings.conjugate and not pulses.radar.is_complex:
        pulses = pulses.warned("the echoes are real, so --conjugate has no effect")
    return pulses


@dataclass(frozen=True)
class _Remembered:
    echoes: EchoSource
    copy: h5py.Dataset | None

    def read(self, start: int, stop: int) -> Samples:
        return self.echoes.read(start, stop) if self.copy is None else self.copy[start:stop]

    def __reduce__(self) -> Any:
        return _Remembered, (self.echoes, None)  # another process works them out for itself


def _remembered(pulses: Pulses, threads: int | None, cleanup: contextlib.ExitStack) -> Pulses:
    shape = len(pulses), pulses.radar.sample_count
    copy = scratch_dataset(shape, np.dtype(np.complex64), None, cleanup)
    if copy is not None:
        chunks = [slice(start, min(start + 64, shape[0])) for start in range(0, shape[0], 64)]
        with thread_workers(threads) as workers:
            computed = workers.map(lambda part: pulses.echoes.read(part.start, part.stop), chunks)
            for chunk, samples in zip(chunks, computed, strict=True):
                copy[chunk] = samples
    return replace(pulses, echoes=_Remembered(pulses.echoes, copy))
