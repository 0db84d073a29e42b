"""Open pulses in whichever layout they come."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sarfocus.arrays import Samples
from sarfocus.cleaning.compression import compress
from sarfocus.errors import SarfocusError
from sarfocus.files.scratch import scratch_dataset
from sarfocus.files.text import check_is_file
from sarfocus.pulses import Chirp, EchoSource, Pulses, reverse_samples
from sarfocus.readers.attributes import attribute
from sarfocus.readers.complex_frame import read_complex_frame
from sarfocus.readers.frames import open_frame
from sarfocus.readers.hdf5 import naming, open_hdf5
from sarfocus.readers.pasin2 import is_pasin2, read_pasin2
from sarfocus.readers.plausibility import check_pulses
from sarfocus.readers.product_file import is_product
from sarfocus.readers.projection import unprojected
from sarfocus.readers.pulses_file import read_pulses
from sarfocus.readers.segy import is_segy, read_segy
from sarfocus.readers.stored_echoes import Storage
from sarfocus.settings import Settings
from sarfocus.workers import thread_workers


@contextlib.contextmanager
def open_pulses(path: Path, settings: Settings, quickly: bool = False) -> Iterator[Pulses]:
    """Checked, compressed pulses, whose echoes can be read until the block ends.

    Unless `quickly`, echoes that are costly to read are unpacked once, to scratch space.
    """
    check_is_file(path)
    with contextlib.ExitStack() as cleanup:
        with naming(path):
            try:
                pulses, storage = _read(path, settings, cleanup)
            except (OSError, KeyError, RuntimeError) as error:
                raise SarfocusError(f"is truncated or damaged ({error}); copy it again") from error
            if storage and not quickly:
                storage.unpack()
            if settings.reverse_samples:
                pulses = _noted(reverse_samples(pulses), "samples reversed")
            pulses = check_pulses(unprojected(pulses, settings.reader.crs))
            if pulses.chirp:
                pulses = compress(pulses, settings.range_window)
                pulses = pulses if quickly else _remembered(pulses, settings.threads, cleanup)
        yield replace(pulses, start_time=pulses.start_time - settings.system_delay)


def _read(
    path: Path, settings: Settings, cleanup: contextlib.ExitStack
) -> tuple[Pulses, Storage | None]:
    reader, resolved = settings.reader, path.resolve()
    sweep = (
        Chirp(reader.chirp_duration)
        if isinstance(reader.chirp_duration, float) and reader.chirp_duration
        else None
    )
    if is_segy(path):
        return replace(read_segy(resolved, reader, cleanup), chirp=sweep), None
    storage: Storage | None
    with open_frame(path, reader.echo) as frame:
        if frame is not None and not frame.is_complex:
            raise SarfocusError(
                f"is a power-only echogram ({frame.kind}), so it has no phase to focus; "
                "`sarfocus pick` finds its bed"
            )
        if frame is not None:
            pulses, storage = read_complex_frame(resolved, frame, reader, cleanup)
            return _conjugated(pulses, settings), storage
    with open_hdf5(path) as file:
        if is_product(file):
            raise SarfocusError("is a focused product; give the pulses that it was made from")
        if reader.echo is None and is_pasin2(file):
            pulses, storage = read_pasin2(resolved, file, settings, cleanup)
        else:
            pulses, storage = read_pulses(resolved, file, settings, cleanup)
            pulses = _conjugated(pulses, settings)
        labels = " ".join(str(attribute(file, name)) for name in ("source", "title")).lower()
    return replace(pulses, simulated="simulated" in labels), storage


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
