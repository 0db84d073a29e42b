"""Open pulses in whichever layout they come."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.cleaning.compression import compress
from sarfocus.cleaning.corrections import corrected
from sarfocus.datatypes.pulses import Chirp, EchoSource, Pulses, reverse_samples
from sarfocus.errors import SarfocusError
from sarfocus.files.paths import check_is_file, naming
from sarfocus.files.scratch import scratch_dataset
from sarfocus.intake.antenna_offsets import choose_channels, errors_by_channel, place_antennas
from sarfocus.intake.plausibility import check_pulses
from sarfocus.intake.projection import unprojected
from sarfocus.numerics import Samples
from sarfocus.numerics.workers import thread_workers
from sarfocus.readers.layouts.complex_frame import read_complex_frame
from sarfocus.readers.layouts.frames import open_frame
from sarfocus.readers.layouts.pasin2 import is_pasin2, pasin2_antennas, read_pasin2
from sarfocus.readers.layouts.pulses_file import read_pulses
from sarfocus.readers.layouts.segy import is_segy, read_segy
from sarfocus.readers.product_file import is_product
from sarfocus.readers.storage.attributes import attribute
from sarfocus.readers.storage.hdf5 import open_hdf5
from sarfocus.readers.storage.stored_echoes import Storage
from sarfocus.settings import Settings

Inputs = Path | Sequence[Path]
"""One file, or several that are the channels of one line."""


def paths_of(source: Inputs) -> tuple[Path, ...]:
    return (source,) if isinstance(source, Path) else tuple(source)


@contextlib.contextmanager
def open_channels(
    source: Inputs, settings: Settings, quickly: bool = False
) -> Iterator[list[Pulses]]:
    """Checked, compressed and corrected pulses, whose echoes can be read until the block ends.

    Unless `quickly`, echoes that are costly to read are unpacked once, to scratch space.
    """
    paths = paths_of(source)
    with contextlib.ExitStack() as cleanup:
        files = []
        for path in paths:
            check_is_file(path)
            with naming(path):
                try:
                    files.append((path, *_read(path, settings, cleanup, len(paths) > 1)))
                except (OSError, KeyError, RuntimeError) as error:
                    raise SarfocusError(
                        f"is truncated or damaged ({error}); copy it again"
                    ) from error
        listed = [
            (path, storage, pulses) for path, channels, storage in files for pulses in channels
        ]
        with naming(paths[0]):
            placed = place_antennas([(path, pulses) for path, _, pulses in listed], settings)
            errors, chosen = errors_by_channel(placed, settings), choose_channels(placed, settings)
        channels = []
        for number in chosen:
            path, storage, _ = listed[number]
            with naming(path):
                if storage and not quickly:
                    storage.unpack()
                pulses = _prepared(placed[number], settings, None if quickly else cleanup)
                channels.append(corrected(pulses, errors[number]))
        yield channels


def _prepared(pulses: Pulses, settings: Settings, cleanup: contextlib.ExitStack | None) -> Pulses:
    if settings.reverse_samples:
        pulses = _noted(reverse_samples(pulses), "samples reversed")
    pulses = check_pulses(unprojected(pulses, settings.reader.crs))
    if pulses.chirp:
        pulses = compress(pulses, settings.range_window)
        pulses = pulses if cleanup is None else _remembered(pulses, settings.threads, cleanup)
    return replace(pulses, start_time=pulses.start_time - settings.system_delay)


def _read(
    path: Path, settings: Settings, cleanup: contextlib.ExitStack, among_others: bool
) -> tuple[list[Pulses], Storage | None]:
    reader, resolved = settings.reader, path.resolve()
    if is_segy(path):
        duration = reader.chirp_duration
        chirp = Chirp(duration) if isinstance(duration, float) and duration else None
        return [replace(read_segy(resolved, reader, cleanup), chirp=chirp)], None
    storage: Storage | None
    with open_frame(path, reader.echo) as frame:
        if frame is not None and not frame.is_complex:
            raise SarfocusError(
                f"is a power-only echogram ({frame.kind}), so it has no phase to focus; "
                "`sarfocus pick` finds its bed"
            )
        if frame is not None:
            pulses, storage = read_complex_frame(resolved, frame, reader, cleanup)
            return [_conjugated(pulses, settings)], storage
    with open_hdf5(path) as file:
        if is_product(file):
            raise SarfocusError("is a focused product; give the pulses that it was made from")
        if reader.echo is None and is_pasin2(file):
            pulses, storage = read_pasin2(resolved, file, settings, cleanup)
            wanted = among_others or settings.antennas
            channels = [replace(pulses, antennas=pasin2_antennas(file) if wanted else None)]
        else:
            channels, storage = read_pulses(resolved, file, settings, cleanup)
            channels = [_conjugated(pulses, settings) for pulses in channels]
        labels = " ".join(str(attribute(file, name)) for name in ("source", "title")).lower()
    return [replace(pulses, simulated="simulated" in labels) for pulses in channels], storage


def _conjugated(pulses: Pulses, settings: Settings) -> Pulses:
    if not (settings.conjugate and pulses.radar.is_complex):
        return pulses
    if pulses.chirp and pulses.chirp.replica is not None:
        pulses = replace(pulses, chirp=replace(pulses.chirp, replica=pulses.chirp.replica.conj()))
    return _noted(pulses.changed(np.conjugate), "conjugated")


def _noted(pulses: Pulses, note: str) -> Pulses:
    return replace(pulses, reading=(*pulses.reading, note))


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
