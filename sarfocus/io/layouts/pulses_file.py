"""Read and write the pulses file, which is sarfocus's own layout of HDF5.

The same reader takes any other HDF5 file that the `reader` settings describe.
"""

import contextlib
import itertools
import math
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, check_version
from sarfocus.io.echoes import (
    MOST_SAMPLES,
    Storage,
    StoredEchoes,
    decode_samples,
    echo_encoding,
    part_names,
)
from sarfocus.io.files import atomic_write
from sarfocus.io.hdf5 import attribute, dimension_names, plain_attribute
from sarfocus.io.layouts.mapping import MappedFile, time_axis
from sarfocus.numerics import Floats, Samples
from sarfocus.pulses import PASIN2, Antennas, Chirp, Pulses, Radar
from sarfocus.settings import Settings
from sarfocus.settings.reader import Reader
from sarfocus.sources import Source
from sarfocus.wording import count_of

FORMAT_VERSION = 1

# The labels of dimensions that tell the axes of square echoes apart.
_LABELS = {
    "sample": ("twtt", "sample", "samples", "fast_time", "range"),
    "pulse": ("pulse", "pulses", "trace", "traces", "slow_time", "profile"),
}


def read_pulses(
    source: Source, file: h5py.File, settings: Settings, cleanup: contextlib.ExitStack
) -> list[Pulses]:
    """Return the pulses of each channel in an open file."""
    reader = settings.reader
    if reader.echo is None:
        check_version(attribute(file, "format_version") or 1, FORMAT_VERSION, "it")
    mapped = MappedFile(file, reader)
    mapped.check_complete()
    parts = _echo_parts(mapped)
    name, echo = next(iter(parts.items()))
    twtt = mapped.vector("twtt", needed=reader.sample_rate is None)
    navigation, antennas = mapped.navigation(), mapped.antennas()
    count = len(navigation.altitude)
    listed = antennas or settings.receiver_offsets or (PASIN2 if settings.antennas else ())
    storage = Storage(source, parts, _axes(parts, reader, twtt, count, len(listed)), cleanup)
    sample_count, channel_count = storage.sizes["sample"], storage.sizes.get("channel", 1)
    if sample_count < 8:
        raise SarfocusError(f"pulses have {sample_count:,} samples; give 8 to {MOST_SAMPLES:,}")

    start, interval = time_axis(twtt, reader)
    is_complex = len(parts) == 2 or echo.dtype.kind in "cV" or "part" in storage.axes
    unit = str(attribute(echo, "units") or "").lower()
    has_phase = is_complex or not unit.startswith(("db", "decibel", "power", "watt"))
    radar = Radar(*mapped.band(), abs(interval), sample_count, is_complex, has_phase)
    encodings, chirp = {key: echo_encoding(part) for key, part in parts.items()}, _chirp(mapped)
    kind = "complex baseband" if is_complex else "real"
    reading = [f"{kind} echoes from {' and '.join(parts)}, stored {' × '.join(storage.axes)}"]
    if interval < 0:
        reading.append("twtt descends, so samples are reversed")
    if antennas and len(antennas) != channel_count:
        raise SarfocusError(
            f"receiver_offset has {count_of(len(antennas), 'row')} but {name} has "
            f"{count_of(channel_count, 'channel')}; give one for each"
        )
    start_time = np.full(count, start)
    return [
        Pulses(
            StoredEchoes(storage, encodings, interval < 0, number),
            radar,
            start_time,
            navigation,
            (*reading, *mapped.reading),
            chirp=chirp,
            unpack=storage.unpack,
            firn_layers=_firn_layers(file),
            antennas=antennas[number] if antennas else None,
        )
        for number in range(channel_count)
    ]


def write_pulses(
    path: Path, pulses: Pulses, chunks: Iterable[Samples], scene: str, channels: list[Antennas]
) -> None:
    """Write simulated pulses in local coordinates. `chunks` holds their echoes, in order."""
    radar, navigation = pulses.radar, pulses.navigation
    vectors = {
        "twtt": (pulses.start_time[0] + radar.sample_interval * np.arange(radar.sample_count), "s"),
        "x": (navigation.horizontal[:, 0], "m"),
        "y": (navigation.horizontal[:, 1], "m"),
        "altitude": (navigation.altitude, "m"),
        "clearance": (navigation.clearance, "m"),
        "time": (navigation.time, "seconds since 1970-01-01"),
        **{name: (getattr(navigation, name), "degree") for name in ("roll", "pitch", "heading")},
    }
    sizes = {"pulse": len(pulses), "sample": radar.sample_count}
    if channels:
        sizes = {"channel": len(channels)} | sizes
    with atomic_write(path) as draft:
        draft.check_space(8 * (math.prod(sizes.values()) + len(pulses) * len(vectors)))
        with h5py.File(draft.open_for_hdf5(), "w") as file:
            file.attrs.update(
                format_version=FORMAT_VERSION,
                carrier_frequency=radar.carrier_frequency,
                bandwidth=radar.bandwidth,
                source="Simulated by sarfocus; not measured data",
                scene=scene,
            )
            if pulses.firn_layers is not None:
                file.attrs["firn_layers"] = pulses.firn_layers
            if pulses.chirp:
                file.attrs["chirp_duration"] = pulses.chirp.duration
            for name, (values, unit) in vectors.items():
                if values is not None:
                    file.create_dataset(name, data=values).attrs["units"] = unit
            if channels:
                file["channel_name"] = [each.name for each in channels]
                file["receiver_offset"] = [each.receiver for each in channels]
                file["transmitter_offset"] = [c.transmitter or c.receiver for c in channels]
            kind = np.complex64 if radar.is_complex else np.float32
            echo = file.create_dataset("echo", tuple(sizes.values()), kind)
            for dimension, label in zip(echo.dims, sizes, strict=True):
                dimension.label = label
            start = 0
            for chunk in chunks:
                echo[..., start : start + chunk.shape[-2], :] = chunk
                start += chunk.shape[-2]


def _echo_parts(mapped: MappedFile) -> dict[str, h5py.Dataset]:
    """Return the dataset of the echoes, or those of their real and imaginary parts, by name."""
    parts = dict(filter(None, [mapped.locate("echo", needed=True), mapped.locate("echo_imag")]))
    shape = next(iter(parts.values())).shape
    for name, part in parts.items():
        if part.shape != shape:
            raise SarfocusError(f"{name} has shape {part.shape}; it should be {shape} too")
        is_complex = part.dtype.kind == "c" or part_names(part.dtype)
        if not (part.dtype.kind in "fiu" or (is_complex and len(parts) == 1)):
            raise SarfocusError(f"{name} has type {part.dtype}; store real or complex numbers")
    return parts


def _axes(
    parts: dict[str, h5py.Dataset], reader: Reader, twtt: Floats | None, count: int, channels: int
) -> tuple[str, ...]:
    """Return what each axis of the echoes is, given the counts of pulses and of any channels."""
    name, echo = next(iter(parts.items()))
    shape, is_real = echo.shape, len(parts) == 1 and echo.dtype.kind in "fiu"
    ends_in_parts = echo.ndim == 3 and shape[2] == 2 and channels != 2
    before, after = list[str](), list[str]()
    if channels and echo.ndim > 2 and not ends_in_parts:
        is_last = shape[0] != channels and shape[2] == channels  # as MATLAB stores them
        (after if is_last else before).append("channel")
    if is_real and shape[2 + len(before + after) :] == (2,):
        after.append("part")
    fitting = []
    for order in [reader.axes] if reader.axes else ["pulse-sample", "sample-pulse"]:
        axes = (*before, *order.split("-"), *after)
        if len(axes) != echo.ndim:
            raise SarfocusError(
                f"{name} has shape {shape}; it should be pulse × sample, or channel × pulse × "
                "sample with a receiver_offset for each channel"
            )
        pulses, samples = shape[axes.index("pulse")], shape[axes.index("sample")]
        if pulses == count and (twtt is None or samples == len(twtt)):
            fitting.append(axes)
    if not fitting:
        sizes = f"{count:,} positions" + ("" if twtt is None else f" and {len(twtt):,} twtt values")
        raise SarfocusError(
            f"{name} has shape {shape}, which does not match {sizes}; give one position for "
            "each pulse and one twtt for each sample"
        )
    if len(fitting) == 1:
        return fitting[0]
    for number, dimension in enumerate(echo.dims):
        for label, axes in itertools.product(dimension_names(dimension), fitting):
            if label in _LABELS.get(axes[number], ()):
                return axes
    raise SarfocusError(
        f"{name} is square, so its axis order is unknown; set reader.axes to pulse-sample or "
        "sample-pulse"
    )


def _chirp(mapped: MappedFile) -> Chirp | None:
    """Return what was transmitted, or None if the echoes are compressed already."""
    duration, dataset = mapped.constant("chirp_duration"), mapped.dataset("replica")
    if dataset is None:
        return Chirp(duration) if duration else None
    if not 2 <= dataset.size <= MOST_SAMPLES:
        raise SarfocusError(f"replica has {dataset.size:,} samples; give 2 to {MOST_SAMPLES:,}")
    stored = np.squeeze(dataset[()])
    if stored.ndim > 1 and stored.shape[1:] != (2,):
        raise SarfocusError(f"replica has shape {dataset.shape}; it should be one recorded chirp")
    as_a_pulse = np.expand_dims(stored.T, -2)
    return Chirp(duration, np.nan_to_num(decode_samples([(as_a_pulse, echo_encoding(dataset))])[0]))


def _firn_layers(file: h5py.File) -> str | None:
    """Return the attribute as one text, though a Dataset may hold it as a list of layers."""
    if (stated := attribute(file, "firn_layers")) is None:
        return None
    return " ".join(str(plain_attribute(layer)) for layer in np.ravel(stated))
