"""A published echogram, in any layout of the table."""

import contextlib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from sarfocus.datatypes.pulses import Archive, ChangedEchoes, EchoSource, Pulses, Radar
from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Samples
from sarfocus.readers.layouts import open_polar
from sarfocus.readers.layouts.mapping import MappedFile, time_axis
from sarfocus.readers.layouts.table import Layout
from sarfocus.readers.storage.attributes import match_name
from sarfocus.readers.storage.stored_echoes import Storage, StoredEchoes, echo_encoding
from sarfocus.settings.reader import Reader


def read_archive(
    path: Path, file: h5py.File, layout: Layout, reader: Reader, cleanup: contextlib.ExitStack
) -> Pulses:
    usual = next(name for name in layout.images if match_name(file, name))
    source = MappedFile(file, reader, layout.names | {"echo": usual})
    (name, image), *_ = source.echo_parts().items()
    twtt = open_polar.kept_times(file, source.required("twtt"))
    traces_first = _traces_first(name, image.shape, twtt, layout, reader)
    axes = ("pulse", "sample") if traces_first else ("sample", "pulse")
    count, is_complex = image.shape[not traces_first], image.dtype.kind in "cV"

    storage = Storage.of(path, {name: image}, axes, cleanup)
    encoding = echo_encoding(image)
    encoding = replace(encoding, fills=(*encoding.fills, -9999.0))
    echoes: EchoSource = StoredEchoes(storage, (encoding,))
    if not is_complex:
        echoes, twtt = _evenly_sampled(echoes, twtt)
    start, interval = time_axis(twtt, reader)
    carrier, bandwidth = source.band(open_polar.band(file) if is_complex else None)

    navigation = source.navigation(count)
    surface, bed = (source.series(pick, count) for pick in ("surface_pick", "bed_pick"))
    if navigation.clearance is None and surface is not None:
        navigation = replace(navigation, clearance=surface * SPEED_OF_LIGHT / 2)
    return Pulses(
        echoes,
        Radar(carrier, bandwidth, interval, len(twtt), is_complex, has_phase=is_complex),
        np.full(count, start),
        navigation,
        (f"{layout.title}, from {name}", *source.notes),
        archive=Archive(layout.title, None if bed is None else bed - start),
        unpack=storage.unpack,
    )


def _traces_first(
    name: str, shape: tuple[int, ...], twtt: Floats, layout: Layout, reader: Reader
) -> bool:
    if len(shape) != 2 or len(twtt) not in shape or len(twtt) < 8:
        raise SarfocusError(
            f"{name} has shape {shape} and there are {len(twtt):,} two-way times; give one for "
            "each of at least 8 samples"
        )
    if not (np.diff(twtt) > 0).all():
        raise SarfocusError("its two-way times do not rise; sort the samples")
    if shape[0] != shape[1]:
        return shape[1] == len(twtt)
    return reader.axes == "pulse-sample" if reader.axes else layout.traces_first


def _evenly_sampled(echoes: EchoSource, twtt: Floats) -> tuple[EchoSource, Floats]:
    """Power, unlike phase, may be interpolated between uneven samples."""
    step = np.median(np.diff(twtt))
    if np.abs(twtt - np.linspace(twtt[0], twtt[-1], len(twtt))).max() < 0.04 * step:
        return echoes, twtt
    even = np.linspace(twtt[0], twtt[-1], min(round(np.ptp(twtt) / step) + 1, 8 * len(twtt)))

    def resampled(samples: Samples) -> Samples:
        return np.array([np.interp(even, twtt, trace) for trace in samples], np.float32)

    return ChangedEchoes(echoes, resampled), even
