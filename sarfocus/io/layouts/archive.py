"""Read a published echogram, in any layout of `table.ARCHIVES`.

What an archive has done to its files is undone here: Open Polar Radar's compressed frames, BAS's
two sets of traces, HiCARS's two gains, and the steps that ImpDAR records in its `flags`.
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io.echoes import Storage, StoredEchoes, echo_encoding
from sarfocus.io.hdf5 import (
    Encoding,
    attribute,
    dimension_names,
    find_dataset,
    find_vector,
    match_name,
    read_vector,
)
from sarfocus.io.layouts.mapping import MappedFile, Tie, time_axis
from sarfocus.io.layouts.table import Layout
from sarfocus.io.units import SAMPLES, convert
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers, Samples, evenly_chosen
from sarfocus.pulses import Archive, ChangedEchoes, EchoSource, Navigation, Pulses, Radar
from sarfocus.settings.reader import Reader
from sarfocus.sources import Source

_FRAME_PARAMETERS = ("param_qlook", "param_records", "param_sar", "param_csarp")
_GAIN_MARGIN = 8.0  # dB, clear of the low gain's noise and of the high gain's ceiling
_LEAST_OVERLAP = 16  # samples that both gains hear, from which their difference is measured


def read_archive(
    source: Source, file: h5py.File, layout: Layout, reader: Reader, cleanup: contextlib.ExitStack
) -> list[Pulses]:
    """Return the traces of an open file, with the archive's own picks, and any shallow image's."""
    if find_vector(file, "flags/elev").any():
        raise SarfocusError(
            "has had ImpDAR's elevation correction, so its rows are no longer two-way times; give "
            "the file from before that step, and plot with --elevation"
        )
    images, reading = _choose_images(file, layout, reader)
    name, image = next(iter(images.items()))
    shallow = None if reader.echo or name in layout.shallow else _shallow_image(file, layout)
    mapped = MappedFile(file, reader, layout, reading=reading)
    twtt = _kept_times(file, mapped.required("twtt"))
    axes = _axes(name, image.shape, twtt, layout, reader)
    storage = Storage(source, images, axes, cleanup)
    count, is_complex = storage.sizes["pulse"], image.dtype.kind in "cV"

    to_decibels = _counts_to_decibels(file, image)
    high, *low = (
        StoredEchoes(storage, {key: to_decibels or _encoding(each)}) for key, each in images.items()
    )
    echoes = join_gains(high, low[0], count) if low else high
    title, may_have_phase = layout.title, is_complex or layout.holds == "anything"
    if _is_migrated(file):  # focusing it would blur it again, so its phase is of no use
        title, may_have_phase = f"{title}, already migrated", False
        echoes = ChangedEchoes(echoes, envelope_power)
    others = {}
    if shallow and len(twtt) in shallow[1].shape and not may_have_phase:
        own = _axes(shallow[0], shallow[1].shape, twtt, layout, reader)
        stored = Storage(source, dict([shallow]), own, cleanup)
        ends = (image, axes.index("pulse")), (shallow[1], own.index("pulse"))
        if (nearest := _nearest_traces(file, layout.counters, *ends)) is not None:
            traces = StoredEchoes(stored, {shallow[0]: _encoding(shallow[1])})
            others[shallow[0]] = _evenly_sampled(_Traces(traces, nearest), twtt)[0]
            reading[1:] = []
    if not may_have_phase:
        echoes, twtt = _evenly_sampled(echoes, twtt)
    start, interval = time_axis(twtt, reader)
    band = mapped.band(_frame_band(file) if is_complex else None)
    radar = Radar(*band, interval, len(twtt), is_complex, may_have_phase)

    def pick(quantity: str) -> Floats | None:
        """Return the archive's pick in seconds after the start of each record."""
        if (values := mapped.series(quantity, count)) is None:
            return None
        return values * interval if layout.names[quantity].endswith(SAMPLES) else values - twtt[0]

    mapped.tie = _tie_by_counters(file, layout.counters, image, axes.index("pulse"))
    levelling = _levelling(file, count) * interval
    if levelling.any():
        reading.append("a compressed frame's Elevation_Correction is undone")
    start_time, surface_pick = start - levelling, pick("surface_pick")
    navigation = _navigation(mapped, count, levelling)
    has_heights = (
        navigation.surface_elevation is not None and np.isfinite(navigation.altitude).any()
    )
    is_measured = navigation.clearance is not None or has_heights
    if surface_pick is not None and not is_measured:
        navigation = replace(navigation, clearance=(start_time + surface_pick) * SPEED_OF_LIGHT / 2)
    archive = Archive(
        title,
        *_stated_zero(file, layout, reader, start, interval),
        in_decibels=layout.holds == "dB" or to_decibels is not None,
        airborne=layout.holds != "anything",
        clearance_is_picked=surface_pick is not None and not is_measured,
        surface_pick=surface_pick,
        bed_pick=pick("bed_pick"),
        thickness=mapped.series("thickness", count),
    )
    pulses = Pulses(
        echoes,
        radar,
        start_time,
        navigation,
        tuple(reading),
        archive=archive,
        unpack=storage.unpack,
        waveform=name,
    )
    return [
        pulses,
        *(replace(pulses, echoes=v, waveform=k, unpack=stored.unpack) for k, v in others.items()),
    ]


def envelope_power(samples: Samples) -> Samples:
    """Return the power of the envelope of real RF, trace × sample."""
    import scipy.signal  # slow to import

    swing = np.nan_to_num(samples - np.median(np.nan_to_num(samples), axis=1, keepdims=True))
    # The traces are padded, or the direct wave would wrap round to their ends.
    analytic = scipy.signal.hilbert(swing, 2 * swing.shape[1])[:, : swing.shape[1]]
    return np.asarray(np.abs(analytic) ** 2, np.float32)


def join_gains(high: EchoSource, low: EchoSource, count: int) -> EchoSource:
    """Return one image from two in dB, with the low gain standing in where the high saturates.

    The gain between them is measured where neither is at its limit.
    """
    starts = evenly_chosen(max(count - 8, 0), 16)
    strong, weak = (np.concatenate([each.read(k, k + 8) for k in starts]) for each in (high, low))
    known = np.isfinite(strong + weak)
    if not known.any():
        return high
    strong, weak = strong[known], weak[known]
    least = float(np.percentile(weak, 30) + _GAIN_MARGIN)
    heard = weak > least
    both = heard & (strong < strong.max() - _GAIN_MARGIN)
    if np.count_nonzero(both) >= _LEAST_OVERLAP:
        return _TwoGains(high, low, float(np.median((strong - weak)[both])), least)
    # They barely overlap. The high one's ceiling is then about where the low one's range begins.
    return _TwoGains(high, low, float(strong.max() - least), least) if heard.any() else high


@dataclass(frozen=True)
class _TwoGains:
    high: EchoSource
    low: EchoSource
    gain: float  # of the high one over the low, dB
    least: float  # level from which the low one is believed, dB

    def read(self, start: int, stop: int) -> Samples:
        high, low = self.high.read(start, stop), self.low.read(start, stop)
        return np.where(low > self.least, np.fmax(high, low + np.float32(self.gain)), high)


@dataclass(frozen=True)
class _Traces:
    """Some traces of an image, in rising order. A number of −1 gives NaN."""

    echoes: EchoSource
    numbers: Integers

    def read(self, start: int, stop: int) -> Samples:
        own = self.numbers[start:stop]
        first, last = own.min(where=own >= 0, initial=own.max().clip(0)), own.max().clip(0)
        traces: Samples = self.echoes.read(int(first), int(last) + 1)[(own - first).clip(0)]
        traces[own < 0] = np.nan
        return traces


def _shallow_image(file: h5py.File, layout: Layout) -> tuple[str, h5py.Dataset] | None:
    images = ((name, find_dataset(file, name)) for name in layout.shallow)
    return next(((k, v) for k, v in images if v and v.ndim == 2 and v.dtype.kind in "fiu"), None)


def _nearest_traces(
    file: h5py.File, names: tuple[str, ...], *images: tuple[h5py.Dataset, int]
) -> Integers | None:
    """Return the second image's trace that is nearest each of the first's, if the file can tell."""
    counters = {name: found for name in names if (found := find_dataset(file, name))}
    wanted, own = (_counter_along(counters, *each) for each in images)
    count, other_count = (image.shape[axis] for image, axis in images)
    if wanted is None or own is None or own == wanted:
        return np.arange(count) if count == other_count else None
    ticks, clock = read_vector(counters[wanted]), read_vector(counters[own])
    if len(clock) < 2 or not (np.diff(clock) >= 0).all():
        return None
    nearest = np.rint(np.interp(np.nan_to_num(ticks), clock, np.arange(len(clock)))).astype(int)
    return np.where(np.abs(clock[nearest] - ticks) <= np.median(np.diff(clock)), nearest, -1)


def _choose_images(
    file: h5py.File, layout: Layout, reader: Reader
) -> tuple[dict[str, h5py.Dataset], list[str]]:
    """Return the image to read and any of low gain, by name, and the choice in words."""
    offered = [name for name in layout.images if match_name(file, name)]
    name = reader.echo or offered[0]
    if (image := find_dataset(file, name)) is None or image.dtype.kind not in "fiucV":
        remedy = f"set reader.echo to {' or '.join(offered)}" if reader.echo else "copy it again"
        raise SarfocusError(f"has no image {name!r}; {remedy}")
    images = {name: image}
    low = None if reader.echo else find_dataset(file, layout.low_gain)
    if low is not None and low.shape == image.shape:
        images[layout.low_gain] = low
    reading = [f"{layout.title}, from {' and '.join(images)}"]
    if others := [other for other in offered if other.lower() not in map(str.lower, images)]:
        reading.append(f"reader.echo can name {' or '.join(others)} instead")
    return images, reading


def _axes(
    name: str, shape: tuple[int, ...], twtt: Floats, layout: Layout, reader: Reader
) -> tuple[str, str]:
    """Return what the two axes of an image are."""
    if shape == twtt.shape:
        raise SarfocusError("holds 1 trace; give a line of them")
    if len(shape) != 2 or len(twtt) not in shape or len(twtt) < 8:
        raise SarfocusError(
            f"{name} has shape {shape} and there are {len(twtt):,} two-way times; give one for "
            "each of at least 8 samples"
        )
    if not (np.diff(twtt) > 0).all():
        raise SarfocusError("its two-way times do not rise; sort the samples")
    if shape[0] != shape[1]:
        traces_first = shape[1] == len(twtt)
    else:
        traces_first = reader.axes == "pulse-sample" if reader.axes else layout.traces_first
    return ("pulse", "sample") if traces_first else ("sample", "pulse")


def _encoding(image: h5py.Dataset) -> Encoding:
    """Return an image's encoding. Archives write −9999 for a missing float, and may not say so."""
    encoding = echo_encoding(image)
    if image.dtype.kind != "f":
        return encoding
    return replace(encoding, fills=(*encoding.fills, -9999.0))


def _evenly_sampled(echoes: EchoSource, twtt: Floats) -> tuple[EchoSource, Floats]:
    """Return power and its times, interpolated to the usual step if the samples are uneven."""
    step = np.median(np.diff(twtt))
    if np.abs(twtt - np.linspace(twtt[0], twtt[-1], len(twtt))).max() < 0.04 * step:
        return echoes, twtt
    even = np.linspace(twtt[0], twtt[-1], min(round(np.ptp(twtt) / step) + 1, 8 * len(twtt)))

    def resampled(samples: Samples) -> Samples:
        return np.array([np.interp(even, twtt, trace) for trace in samples], np.float32)

    return ChangedEchoes(echoes, resampled), even


def _navigation(mapped: MappedFile, count: int, levelling: Floats) -> Navigation:
    """Return the navigation as it was flown, before each trace was delayed by `levelling`, s."""
    navigation, surface = mapped.navigation(count), mapped.series("surface_elevation", count)
    if navigation.time is not None and np.nanmedian(navigation.time) < 0:
        navigation = replace(navigation, time=None)  # it may be a day of the year
        mapped.reading.append("its times are before 1970, so they are left out")
    return replace(
        navigation,
        altitude=navigation.altitude - levelling * SPEED_OF_LIGHT / 2,
        surface_elevation=surface if surface is not None and surface.any() else None,
    )


def _stated_zero(
    file: h5py.File, layout: Layout, reader: Reader, start: float, interval: float
) -> tuple[float | None, str]:
    """Return when the file says that the radar transmits, s, and the name of what says so."""
    if layout.zero == "0" or reader.start_time is not None:
        return 0.0, ""
    name, _, unit = (layout.zero or "").partition(" ")
    if unit == SAMPLES and (stored := find_dataset(file, name)):
        sample = float(np.median(np.nan_to_num(read_vector(stored))))
        return (start + sample * interval, name) if sample > 0 else (0.0, "")
    text = str(attribute(file, name))
    if not (found := re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(.*)", text, re.I)):
        return None, ""
    value = float(found[1])
    unit = found[2] or ("s" if abs(value) < 1e-3 else unit)  # no offset is under a nanosecond
    return float(convert("twtt", np.array([value]), unit)[0]), name


def _tie_by_counters(
    file: h5py.File, names: tuple[str, ...], image: h5py.Dataset, axis: int
) -> Tie | None:
    """Return what moves navigation to an image's traces, or None if a file has one set of them.

    Each set of traces has a counter, and all the counters read one clock.
    """
    counters = {name: found for name in names if (found := find_dataset(file, name))}
    if len(counters) < 2 or (wanted := _counter_along(counters, image, axis)) is None:
        return None

    def tie(quantity: str, dataset: h5py.Dataset, values: Floats) -> Floats:
        own = _counter_along(counters, dataset, int(np.argmax(dataset.shape)))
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


def _counter_along(
    counters: dict[str, h5py.Dataset], dataset: h5py.Dataset, axis: int
) -> str | None:
    """Return the counter that has the length of a dataset's axis, or else shares its dimension."""
    alike = [name for name, counter in counters.items() if counter.size == dataset.shape[axis]]
    if len(alike) > 1:
        labels = set(dimension_names(dataset.dims[axis]))
        alike = [name for name in alike if labels & set(dimension_names(counters[name].dims[0]))]
    return alike[0] if len(alike) == 1 else None


def _is_migrated(file: h5py.File) -> bool:
    flags = file.get("flags")
    return flags is not None and attribute(flags, "mig") not in (None, "", "none")


def _kept_times(file: h5py.File, twtt: Floats) -> Floats:
    """Return the times of the rows that a compressed frame keeps, which `Truncate_Bins` lists."""
    rows = find_vector(file, "Truncate_Bins")
    if len(rows) in (0, len(twtt)):
        return twtt
    if not (rows.min() >= 1 and rows.max() <= len(twtt)):
        raise SarfocusError(f"Truncate_Bins points outside its {len(twtt):,} times; copy it again")
    return np.asarray(twtt[rows.astype(int) - 1])


def _counts_to_decibels(file: h5py.File, image: h5py.Dataset) -> Encoding | None:
    """Return how a compressed frame's whole numbers become dB, or None if it has no such."""
    least, span = find_dataset(file, "minData"), find_dataset(file, "maxData")
    if image.dtype.kind != "u" or least is None or span is None:
        return None
    if not read_vector(span)[0] > 0:
        raise SarfocusError("maxData is not positive; it should be the span above minData, in dB")
    return Encoding(read_vector(span)[0] / np.iinfo(image.dtype).max, read_vector(least)[0])


def _levelling(file: h5py.File, count: int) -> Floats:
    """Return the samples by which a frame moved each trace down, as if it had been flown level."""
    rows = find_vector(file, "Elevation_Correction")
    if len(rows) not in (0, 1, count):
        raise SarfocusError(f"Elevation_Correction has {len(rows):,} values for {count:,} traces")
    return np.resize(np.nan_to_num(rows), count)  # no values give zeros


def _frame_band(file: h5py.File) -> tuple[float, float] | None:
    """Return a frame's carrier and bandwidth, Hz, if all the radar's waveforms share them."""
    starts, ends = set(_chirp_edges(file, "f0")), set(_chirp_edges(file, "f1"))
    if len(starts) != 1 or len(ends) != 1:
        return None
    start, end = starts.pop(), ends.pop()
    return (start + end) / 2, abs(end - start)


def _chirp_edges(file: h5py.File, edge: str) -> Iterator[float]:
    """Yield the frequency at one end of the chirp of each of a frame's waveforms, Hz."""
    for name in _FRAME_PARAMETERS:
        dataset = find_dataset(file, f"{name}/radar/wfs/{edge}")
        for value in () if dataset is None else np.ravel(dataset[()]):
            is_element = isinstance(value, h5py.Reference)  # of a MATLAB struct array
            yield float(np.ravel(file[value][()])[0] if is_element else value)
