"""The pulses file, and any other HDF5 dump that the `reader` settings can describe."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, check_version
from sarfocus.io.echoes import Storage, StoredEchoes, decode_samples, echo_encoding
from sarfocus.io.files import atomic_write
from sarfocus.io.hdf5 import MOST_SAMPLES, attribute, dimension_names, plain_attribute
from sarfocus.io.layouts.mapping import MappedFile, time_axis
from sarfocus.numerics import Floats, Samples
from sarfocus.pulses import PASIN2, Antennas, Chirp, Pulses, Radar
from sarfocus.settings import Settings
from sarfocus.settings.reader import Reader
from sarfocus.sources import Source
from sarfocus.wording import count_of

# JOINED readers.layouts.pulses_file

FORMAT_VERSION = 1

_SAMPLE_AXES = ("twtt", "sample", "samples", "fast_time", "range")
_PULSE_AXES = ("pulse", "pulses", "trace", "traces", "slow_time", "profile")


def read_pulses(
    path: Source, file: h5py.File, settings: Settings, cleanup: contextlib.ExitStack
) -> list[Pulses]:
    reader = settings.reader
    if reader.echo is None:
        check_version(attribute(file, "format_version") or 1, FORMAT_VERSION, "it")
    source = MappedFile(file, reader)
    parts = source.echo_parts()
    (name, echo), *_ = parts.items()
    twtt = source.vector("twtt", needed=reader.sample_rate is None)
    navigation = source.navigation()
    antennas = source.antennas()
    listed = (
        len(antennas) or len(settings.receiver_offsets) or len(PASIN2) * bool(settings.antennas)
    )
    axes = _axes(name, echo, len(parts), reader, twtt, len(navigation.altitude), listed)
    count = echo.shape[axes.index("sample")]
    if not 8 <= count <= MOST_SAMPLES:
        raise SarfocusError(f"pulses have {count:,} samples; give 8 to {MOST_SAMPLES:,}")

    start, interval = time_axis(twtt, reader)
    is_complex = len(parts) == 2 or echo.dtype.kind in "cV" or "part" in axes
    unit = str(attribute(echo, "units") or "").lower()
    has_phase = is_complex or not unit.startswith(("db", "decibel", "power", "watt"))
    radar = Radar(*source.band(), abs(interval), count, is_complex, has_phase)
    storage = Storage.of(path, parts, axes, cleanup)
    encodings = tuple(map(echo_encoding, parts.values()))
    chirp = _chirp(source)
    kind = "complex baseband" if is_complex else "real"
    reading = [f"{kind} echoes from {' and '.join(parts)}, stored {' × '.join(axes)}"]
    if interval < 0:
        reading.append("twtt descends, so samples are reversed")
    reading += source.notes
    start_time = np.full(len(navigation.altitude), start)
    channels = echo.shape[axes.index("channel")] if "channel" in axes else 1
    if antennas and len(antennas) != channels:
        raise SarfocusError(
            f"receiver_offset has {count_of(len(antennas), 'row')} but {name} has "
            f"{count_of(channels, 'channel')}; give one for each"
        )
    return [
        Pulses(
            StoredEchoes(storage, encodings, interval < 0, number),
            radar,
            start_time,
            navigation,
            tuple(reading),
            chirp=chirp,
            unpack=storage.unpack,
            firn_layers=_firn_layers(file),
            antennas=antennas[number] if antennas else None,
        )
        for number in range(channels)
    ]


def _firn_layers(file: h5py.File) -> str | None:
    """Return the attribute as one text, though a Dataset may hold it as a list of layers."""
    stated = attribute(file, "firn_layers")
    if stated is None:
        return None
    return " ".join(str(plain_attribute(layer)) for layer in np.ravel(stated))


def _chirp(source: MappedFile) -> Chirp | None:
    duration, dataset = source.optional_constant("chirp_duration"), source.dataset("replica", False)
    if dataset is None:
        return Chirp(duration) if duration else None
    if not 2 <= dataset.size <= MOST_SAMPLES:
        raise SarfocusError(f"replica has {dataset.size:,} samples; give 2 to {MOST_SAMPLES:,}")
    encoding = echo_encoding(dataset)
    stored = np.squeeze(dataset[()])
    if stored.ndim > 1 and stored.shape[1:] != (2,):
        raise SarfocusError(f"replica has shape {dataset.shape}; it should be one recorded chirp")
    stored = stored.T[:, None] if stored.ndim > 1 else stored[None]
    replica: Samples = decode_samples([(stored, encoding)])
    return Chirp(duration, np.nan_to_num(replica[0]))


def _axes(
    name: str,
    echo: h5py.Dataset,
    parts: int,
    reader: Reader,
    twtt: Floats | None,
    count: int,
    channels: int,
) -> tuple[str, ...]:
    """What each axis of the echoes is."""
    shape, is_real = list(echo.shape), parts == 1 and echo.dtype.kind in "fiu"
    stacked = channels > 0 and echo.ndim > 2 and (echo.ndim > 3 or shape[2] != 2 or channels == 2)
    paired = echo.ndim == 3 + stacked and shape[-1] == 2 and is_real
    if echo.ndim != 2 + paired + stacked:
        raise SarfocusError(
            f"{name} has shape {echo.shape}; it should be pulse × sample, or channel × pulse × "
            "sample with a receiver_offset for each channel"
        )
    shape = shape[: 2 + stacked]
    # MATLAB stores the channels last.
    channel_axis = 2 if stacked and shape[0] != channels and shape[2] == channels else 0
    if stacked:
        del shape[channel_axis]
    first, second = shape
    fitting = [
        order
        for order, pulses, samples in [
            ("pulse-sample", first, second),
            ("sample-pulse", second, first),
        ]
        if pulses == count
        and (twtt is None or samples == len(twtt))
        and reader.axes in (None, order)
    ]
    if not fitting:
        sizes = f"{count:,} positions" + ("" if twtt is None else f" and {len(twtt):,} twtt values")
        raise SarfocusError(
            f"{name} has shape {echo.shape}, which does not match {sizes}; give one position for "
            "each pulse and one twtt for each sample"
        )
    dimensions = list(echo.dims)[stacked and not channel_axis :][:2]
    axes = (fitting[0] if len(fitting) == 1 else _labelled_order(name, dimensions)).split("-")
    if stacked:
        axes.insert(channel_axis, "channel")
    return (*axes, "part") if paired else tuple(axes)


def _labelled_order(name: str, dimensions: list[h5py.HLObject]) -> str:
    for axis, dimension in enumerate(dimensions):
        for label in dimension_names(dimension):
            if label in _SAMPLE_AXES + _PULSE_AXES:
                return "sample-pulse" if (label in _SAMPLE_AXES) == (axis == 0) else "pulse-sample"
    raise SarfocusError(
        f"{name} is square, so its axis order is unknown; set reader.axes to pulse-sample or "
        "sample-pulse"
    )


# JOINED writers.pulses_file
# Write a pulses file.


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
    with atomic_write(path) as draft:
        draft.check_space(
            len(pulses) * (radar.sample_count * max(len(channels), 1) + len(vectors)) * 8
        )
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
            sizes = {"channel": len(channels), "pulse": len(pulses), "sample": radar.sample_count}
            if channels:
                file["channel_name"] = [each.name for each in channels]
                file["receiver_offset"] = [each.receiver for each in channels]
                file["transmitter_offset"] = [
                    each.transmitter or each.receiver for each in channels
                ]
            else:
                del sizes["channel"]
            kind = np.complex64 if radar.is_complex else np.float32
            echo = file.create_dataset("echo", tuple(sizes.values()), kind)
            for dimension, label in zip(echo.dims, sizes, strict=True):
                dimension.label = label
            start = 0
            for chunk in chunks:
                echo[..., start : start + chunk.shape[-2], :] = chunk
                start += chunk.shape[-2]
