"""A published echogram, in any layout of the table."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io.echoes import Storage, StoredEchoes, echo_encoding
from sarfocus.io.hdf5 import (
    MOST_PULSES,
    MOST_SAMPLES,
    Encoding,
    attribute,
    dimension_names,
    find_dataset,
    match_name,
    read_vector,
)
from sarfocus.io.layouts.mapping import MappedFile, time_axis
from sarfocus.io.layouts.table import Layout
from sarfocus.io.units import SAMPLES, convert
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Samples, evenly_chosen
from sarfocus.pulses import Archive, ChangedEchoes, EchoSource, Navigation, Pulses, Radar
from sarfocus.settings.reader import Reader
from sarfocus.sources import Source

# JOINED readers.layouts.counters
# Navigation that was recorded at one set of traces, moved to another by their common clock.


def tied_by(
    file: h5py.File, names: tuple[str, ...], image: h5py.Dataset, axis: int
) -> Callable[[str, h5py.Dataset, Floats], Floats] | None:
    """What moves a quantity to the traces along an image's axis. None if there is one set."""
    counters = {name: found for name in names if (found := find_dataset(file, name))}
    if len(counters) < 2 or (wanted := _counter_of(counters, image, axis)) is None:
        return None

    def tie(quantity: str, dataset: h5py.Dataset, values: Floats) -> Floats:
        own = _counter_of(counters, dataset, int(np.argmax(dataset.shape)))
        if own in (None, wanted):
            return values
        clock, ticks = read_vector(counters[own]), read_vector(counters[wanted])
        known = np.isfinite(clock)
        clock, values = clock[known], values[known]
        if len(clock) < 2 or (np.diff(clock) < 0).any():
            raise SarfocusError(
                f"{own} does not rise, so the navigation cannot be tied to {image.name[1:]}; set "
                "reader.echo to the image that has its traces"
            )
        if quantity in ("longitude", "heading"):
            known = np.isfinite(values)
            values[known] = np.unwrap(values[known], period=360)
        step = np.median(np.diff(clock))
        inside = (clock[0] - step <= ticks) & (ticks <= clock[-1] + step)
        return np.where(inside, np.interp(ticks, clock, values), np.nan)

    return tie


def _counter_of(counters: dict[str, h5py.Dataset], dataset: h5py.Dataset, axis: int) -> str | None:
    """The one along the same dimension, or else the only one of its length."""
    alike = [name for name, counter in counters.items() if counter.size == dataset.shape[axis]]
    if len(alike) > 1:
        labels = set(dimension_names(dataset.dims[axis]))
        alike = [name for name in alike if labels & set(dimension_names(counters[name].dims[0]))]
    return alike[0] if len(alike) == 1 else None


# JOINED readers.layouts.impdar
# What ImpDAR has done to a line, as its `flags` record.


def refuse_topography(file: h5py.File) -> None:
    if (flag := find_dataset(file, "flags/elev")) is not None and read_vector(flag).any():
        raise SarfocusError(
            "has had ImpDAR's elevation correction, so its rows are no longer two-way times; give "
            "the file from before that step, and plot with --elevation"
        )


def is_migrated(file: h5py.File) -> bool:
    flags = file.get("flags")
    return flags is not None and attribute(flags, "mig") not in (None, "", "none")


def envelope_power(samples: Samples) -> Samples:
    """Of RF. Focusing what has been migrated would blur it again, so its phase is of no use."""
    import scipy.signal  # slow to import

    swing = np.nan_to_num(samples - np.median(np.nan_to_num(samples), axis=1, keepdims=True))
    # Padded, or the direct wave would wrap round to the record's end.
    analytic = scipy.signal.hilbert(swing, 2 * swing.shape[1])[:, : swing.shape[1]]
    return np.asarray(np.abs(analytic) ** 2, np.float32)


# JOINED readers.layouts.open_polar
# What the Open Polar Radar toolbox adds to a frame, whether it is saved as MATLAB or netCDF.

_PARAMETERS = ("param_qlook", "param_records", "param_sar", "param_csarp")


def kept_times(file: h5py.File, twtt: Floats) -> Floats:
    """A compressed frame's rows are cut to `Truncate_Bins`, and its times may not be."""
    kept = find_dataset(file, "Truncate_Bins")
    if kept is None or kept.size in (0, len(twtt)):
        return twtt
    rows = read_vector(kept)
    if not (rows.min() >= 1 and rows.max() <= len(twtt)):
        raise SarfocusError(f"Truncate_Bins points outside its {len(twtt):,} times; copy it again")
    return np.asarray(twtt[rows.astype(int) - 1])


def counts_to_decibels(file: h5py.File, image: h5py.Dataset) -> Encoding | None:
    """How a compressed frame's whole numbers become dB, if it has them."""
    least, span = (find_dataset(file, name) for name in ("minData", "maxData"))
    if image.dtype.kind != "u" or least is None or span is None:
        return None
    if not read_vector(span)[0] > 0:
        raise SarfocusError("maxData is not positive; it should be the span above minData, in dB")
    return Encoding(read_vector(span)[0] / np.iinfo(image.dtype).max, read_vector(least)[0])


def levelling(file: h5py.File, count: int) -> Floats:
    """The samples by which each trace was moved down, as if the aircraft had flown level."""
    stored = find_dataset(file, "Elevation_Correction")
    if stored is None or stored.size == 0:
        return np.zeros(count)
    if stored.size not in (1, count):
        raise SarfocusError(f"Elevation_Correction has {stored.size:,} values for {count:,} traces")
    return np.broadcast_to(np.nan_to_num(read_vector(stored)), count)


def frame_band(file: h5py.File) -> tuple[float, float] | None:
    """The carrier and the bandwidth, if all the radar's waveforms share them."""
    lows, highs = (set(_edges(file, edge)) for edge in ("f0", "f1"))
    if len(lows) != 1 or len(highs) != 1:
        return None
    low, high = lows.pop(), highs.pop()
    return (low + high) / 2, abs(high - low)


def _edges(file: h5py.File, edge: str) -> Iterator[float]:
    for name in _PARAMETERS:
        dataset = find_dataset(file, f"{name}/radar/wfs/{edge}")
        for value in () if dataset is None else np.ravel(dataset[()]):
            is_element = isinstance(value, h5py.Reference)  # of a MATLAB struct array
            yield float(np.ravel(file[value][()])[0] if is_element else value)


# JOINED readers.layouts.two_gains
# One image from two, in dB: high gain shows the bed, and low gain what saturates it.

_MARGIN = 8.0  # dB, clear of the low gain's noise and of the high gain's ceiling
_FEWEST_SAMPLES = 16


@dataclass(frozen=True)
class _Joined:
    high: EchoSource
    low: EchoSource
    gain: float  # of the high one over the low, dB
    least: float  # level at which the low one is believed, dB

    def read(self, start: int, stop: int) -> Samples:
        high, low = self.high.read(start, stop), self.low.read(start, stop)
        return np.where(low > self.least, np.fmax(high, low + np.float32(self.gain)), high)


def joined(high: EchoSource, low: EchoSource, count: int) -> EchoSource:
    """The gain between them is measured where neither is at its limit."""
    starts = evenly_chosen(max(count - 8, 0), 16)
    strong, weak = (np.concatenate([each.read(k, k + 8) for k in starts]) for each in (high, low))
    known = np.isfinite(strong + weak)
    if not known.any():
        return high
    strong, weak = strong[known], weak[known]
    least = float(np.percentile(weak, 30) + _MARGIN)
    heard = weak > least
    both = heard & (strong < strong.max() - _MARGIN)
    if np.count_nonzero(both) >= _FEWEST_SAMPLES:
        return _Joined(high, low, float(np.median((strong - weak)[both])), least)
    # They barely overlap. The high one's ceiling is then about where the low one's range begins.
    return _Joined(high, low, float(strong.max() - least), least) if heard.any() else high


# JOINED readers.layouts.archive


def read_archive(
    path: Source, file: h5py.File, layout: Layout, reader: Reader, cleanup: contextlib.ExitStack
) -> Pulses:
    refuse_topography(file)
    images, notes = _choose_images(file, layout, reader)
    source, (name, image) = (
        MappedFile(file, reader, layout.names, notes, layout.placeholders),
        next(iter(images.items())),
    )
    twtt = kept_times(file, source.required("twtt"))
    traces_first = _traces_first(name, image.shape, twtt, layout, reader)
    axes = ("pulse", "sample") if traces_first else ("sample", "pulse")
    count, is_complex = image.shape[not traces_first], image.dtype.kind in "cV"

    counts = counts_to_decibels(file, image)
    storages = [Storage.of(path, {key: each}, axes, cleanup) for key, each in images.items()]
    high, *low = (
        StoredEchoes(each, (counts or _encoding(each.datasets()[0]),)) for each in storages
    )
    echoes = joined(high, low[0], count) if low else high
    may_have_phase = is_complex or layout.holds == "anything"
    title = layout.title
    if is_migrated(file):
        title, may_have_phase = f"{title}, already migrated", False
        echoes = ChangedEchoes(echoes, envelope_power)
    if not may_have_phase:
        echoes, twtt = _evenly_sampled(echoes, twtt)
    start, interval = time_axis(twtt, reader)
    band = source.band(frame_band(file) if is_complex else None)
    radar = Radar(*band, interval, len(twtt), is_complex, may_have_phase)

    def pick(quantity: str) -> Floats | None:
        if (values := source.series(quantity, count)) is None:
            return None
        return values * interval if layout.names[quantity].endswith(SAMPLES) else values - twtt[0]

    source.tie = tied_by(file, layout.counters, image, int(not traces_first))
    levelled = levelling(file, count) * interval
    notes += ["a compressed frame's Elevation_Correction is undone"] * bool(levelled.any())
    start_time, surface_pick = start - levelled, pick("surface_pick")
    navigation = _navigation(source, count, levelled)
    measured = navigation.surface_elevation is not None and np.isfinite(navigation.altitude).any()
    is_picked = navigation.clearance is None and not measured and surface_pick is not None
    if is_picked and surface_pick is not None:
        navigation = replace(navigation, clearance=(start_time + surface_pick) * SPEED_OF_LIGHT / 2)
    archive = Archive(
        title,
        *_stated_zero(file, layout, reader, start, interval),
        in_decibels=layout.holds == "dB" or counts is not None,
        airborne=layout.holds != "anything",
        clearance_is_picked=is_picked,
        surface_pick=surface_pick,
        bed_pick=pick("bed_pick"),
        thickness=source.series("thickness", count),
    )

    def unpack() -> None:
        for storage in storages:
            storage.unpack()

    return Pulses(
        echoes, radar, start_time, navigation, tuple(notes), archive=archive, unpack=unpack
    )


def _choose_images(
    file: h5py.File, layout: Layout, reader: Reader
) -> tuple[dict[str, h5py.Dataset], list[str]]:
    """The one to read, then any of low gain to go with it; and a few words on that."""
    offered = [name for name in layout.images if match_name(file, name)]
    name = reader.echo or offered[0]
    if (image := find_dataset(file, name)) is None or image.dtype.kind not in "fiucV":
        remedy = f"set reader.echo to {' or '.join(offered)}" if reader.echo else "copy it again"
        raise SarfocusError(f"has no image {name!r}; {remedy}")
    images = {name: image}
    low = None if reader.echo else find_dataset(file, layout.low_gain)
    if low is not None and low.shape == image.shape:
        images[layout.low_gain] = low
    notes = [f"{layout.title}, from {' and '.join(images)}"]
    if others := [other for other in offered if other.lower() not in map(str.lower, images)]:
        notes.append(f"reader.echo can name {' or '.join(others)} instead")
    return images, notes


def _navigation(source: MappedFile, count: int, levelled: Floats) -> Navigation:
    navigation, surface = source.navigation(count), source.series("surface_elevation", count)
    if navigation.time is not None and np.nanmedian(navigation.time) < 0:
        navigation = replace(navigation, time=None)  # as a day of the year would be
        source.notes.append("its times are before 1970, so they are left out")
    return replace(
        navigation,
        altitude=navigation.altitude - levelled * SPEED_OF_LIGHT / 2,
        surface_elevation=surface if surface is not None and surface.any() else None,
    )


def _encoding(image: h5py.Dataset) -> Encoding:
    encoding = echo_encoding(image)
    return (
        replace(encoding, fills=(*encoding.fills, -9999.0)) if image.dtype.kind == "f" else encoding
    )


def _stated_zero(
    file: h5py.File, layout: Layout, reader: Reader, start: float, interval: float
) -> tuple[float | None, str]:
    """When the file says that the radar transmits, s, and what says so."""
    if layout.zero == "0" or reader.start_time is not None:
        return 0.0, ""
    name, _, unit = (layout.zero or "").partition(" ")
    if unit == SAMPLES and (stored := find_dataset(file, name)):
        sample = float(np.median(np.nan_to_num(read_vector(stored))))
        return (start + sample * interval, name) if sample > 0 else (0.0, "")
    if (text := attribute(file, name) if name else None) is None:
        return None, ""
    if not (found := re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(.*)", str(text), re.I)):
        return None, ""
    unit = found[2] or ("s" if abs(float(found[1])) < 1e-3 else unit)  # no offset is a nanosecond
    return float(convert("twtt", np.array([float(found[1])]), unit)[0]), name


def _traces_first(
    name: str, shape: tuple[int, ...], twtt: Floats, layout: Layout, reader: Reader
) -> bool:
    if len(shape) != 2 or len(twtt) not in shape or len(twtt) < 8:
        raise SarfocusError(
            f"{name} has shape {shape} and there are {len(twtt):,} two-way times; give one for "
            "each of at least 8 samples"
        )
    if max(shape) > MOST_PULSES or len(twtt) > MOST_SAMPLES:
        raise SarfocusError(f"{name} is over {MOST_PULSES:,} traces by {MOST_SAMPLES:,}; split it")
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
