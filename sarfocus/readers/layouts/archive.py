"""A published echogram, in any layout of the table."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from sarfocus.datatypes.pulses import Archive, ChangedEchoes, EchoSource, Navigation, Pulses, Radar
from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Samples
from sarfocus.readers.layouts import impdar, open_polar
from sarfocus.readers.layouts.counters import tied_by
from sarfocus.readers.layouts.mapping import MappedFile, time_axis
from sarfocus.readers.layouts.table import Layout
from sarfocus.readers.layouts.two_gains import joined
from sarfocus.readers.storage.attributes import attribute, match_name
from sarfocus.readers.storage.encoding import Encoding
from sarfocus.readers.storage.hdf5 import MOST_PULSES, MOST_SAMPLES, find_dataset, read_vector
from sarfocus.readers.storage.stored_echoes import Storage, StoredEchoes, echo_encoding
from sarfocus.readers.units.conversion import SAMPLES, convert
from sarfocus.settings.reader import Reader


def read_archive(
    path: Path, file: h5py.File, layout: Layout, reader: Reader, cleanup: contextlib.ExitStack
) -> Pulses:
    impdar.refuse_topography(file)
    images, notes = _choose_images(file, layout, reader)
    source, (name, image) = (
        MappedFile(file, reader, layout.names, notes, layout.placeholders),
        next(iter(images.items())),
    )
    twtt = open_polar.kept_times(file, source.required("twtt"))
    traces_first = _traces_first(name, image.shape, twtt, layout, reader)
    axes = ("pulse", "sample") if traces_first else ("sample", "pulse")
    count, is_complex = image.shape[not traces_first], image.dtype.kind in "cV"

    counts = open_polar.counts_to_decibels(file, image)
    storages = [Storage.of(path, {key: each}, axes, cleanup) for key, each in images.items()]
    high, *low = (
        StoredEchoes(each, (counts or _encoding(each.datasets()[0]),)) for each in storages
    )
    echoes = joined(high, low[0], count) if low else high
    may_have_phase = is_complex or layout.holds == "anything"
    title = layout.title
    if impdar.is_migrated(file):
        title, may_have_phase = f"{title}, already migrated", False
        echoes = ChangedEchoes(echoes, impdar.envelope_power)
    if not may_have_phase:
        echoes, twtt = _evenly_sampled(echoes, twtt)
    start, interval = time_axis(twtt, reader)
    band = source.band(open_polar.band(file) if is_complex else None)
    radar = Radar(*band, interval, len(twtt), is_complex, may_have_phase)

    def pick(quantity: str) -> Floats | None:
        if (values := source.series(quantity, count)) is None:
            return None
        return values * interval if layout.names[quantity].endswith(SAMPLES) else values - twtt[0]

    source.tie = tied_by(file, layout.counters, image, int(not traces_first))
    levelled = open_polar.levelling(file, count) * interval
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
