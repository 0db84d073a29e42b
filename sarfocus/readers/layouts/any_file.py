"""Give a file to the reader of its layout."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from sarfocus.datatypes.pulses import Chirp, Pulses
from sarfocus.errors import SarfocusError
from sarfocus.readers.layouts.archive import read_archive
from sarfocus.readers.layouts.pasin2 import is_pasin2, pasin2_antennas, read_pasin2
from sarfocus.readers.layouts.pulses_file import read_pulses
from sarfocus.readers.layouts.segy import is_segy, read_segy
from sarfocus.readers.layouts.table import recognise
from sarfocus.readers.product_file import holds_product
from sarfocus.readers.storage.attributes import attribute
from sarfocus.readers.storage.hdf5 import open_hdf5
from sarfocus.settings import Settings


def read_file(
    path: Path, settings: Settings, cleanup: contextlib.ExitStack, among_others: bool
) -> list[Pulses]:
    """Its channels, whose echoes can be read until `cleanup` closes."""
    reader, resolved = settings.reader, path.resolve()
    if holds_product(path):
        raise SarfocusError("is a focused product; give the pulses that it was made from")
    if is_segy(path):
        duration = reader.chirp_duration
        chirp = Chirp(duration) if isinstance(duration, float) and duration else None
        return [replace(read_segy(resolved, reader, cleanup), chirp=chirp)]
    file = cleanup.enter_context(open_hdf5(resolved))
    if layout := recognise(file, reader):
        return [_conjugated(read_archive(resolved, file, layout, reader, cleanup), settings)]
    if reader.echo is None and is_pasin2(file):
        pulses, wanted = (
            read_pasin2(resolved, file, settings, cleanup),
            among_others or settings.antennas,
        )
        channels = [replace(pulses, antennas=pasin2_antennas(file) if wanted else None)]
    else:
        channels = [
            _conjugated(p, settings) for p in read_pulses(resolved, file, settings, cleanup)
        ]
    labels = " ".join(str(attribute(file, name)) for name in ("source", "title")).lower()
    return [replace(pulses, simulated="simulated" in labels) for pulses in channels]


def _conjugated(pulses: Pulses, settings: Settings) -> Pulses:
    if not (settings.conjugate and pulses.radar.is_complex):
        return pulses
    if pulses.chirp and pulses.chirp.replica is not None:
        pulses = replace(pulses, chirp=replace(pulses.chirp, replica=pulses.chirp.replica.conj()))
    return pulses.changed(np.conjugate).noted("conjugated")
