"""Open records in whichever layout they come, and make their samples ready to use."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.io.files import scratch_dataset
from sarfocus.io.layouts.any_file import read_file
from sarfocus.io.units import without_zeros
from sarfocus.numerics import Samples, evenly_chosen
from sarfocus.numerics.tracks import project
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.antennas import choose_channels, errors_by_channel, place_antennas
from sarfocus.preprocessing.calibration import stated_zero
from sarfocus.preprocessing.corrections import compress, corrected
from sarfocus.preprocessing.samples import as_amplitudes, centred, check_focusable, tell_power
from sarfocus.pulses import EchoSource, Navigation, Pulses, reverse_samples
from sarfocus.settings import Settings
from sarfocus.sources import Source, naming

# JOINED intake.positions
# Navigation as a reader names it, made complete and checked for what cannot be right.

_LATEST_TIME = 1e10  # s since 1970: the year 2286
_LEGS = 16  # of a line, each so long that the fixes' noise does not count
_FLYING, _SLOWEST_FLIGHT = 10.0, 0.3  # m of clearance; m/s, which is a jet's speed in km/s


def complete_navigation(pulses: Pulses, settings: Settings) -> Pulses:
    """A few impossible fixes become gaps."""
    if (crs := settings.reader.crs or pulses.navigation.crs) and not pulses.navigation.geodetic:
        pulses = _unprojected(pulses, crs)
    elif settings.reader.crs:
        warn("the positions are latitude and longitude, so reader.crs is ignored")
    navigation = _check_navigation(without_zeros(pulses.navigation))
    pulses = _with_heights(dataclasses.replace(pulses, navigation=navigation), settings)
    if "x" not in settings.reader.units:
        _check_metres(pulses.navigation)
    if settings.antenna_separation is not None:
        pulses = pulses.navigated(separation=(settings.antenna_separation, 0.0))
    if not any(pulses.navigation.separation):
        return pulses
    if pulses.antennas:
        raise SarfocusError(
            "its antennas have offsets of their own; give those or --antenna-separation, not both"
        )
    return pulses.noted(f"the antennas are {pulses.navigation.apart:.3g} m apart")


def _check_metres(navigation: Navigation) -> None:
    """Kilometres or degrees that are taken for metres make a line that nothing could travel."""
    known = np.flatnonzero(np.isfinite(navigation.horizontal).all(axis=1))
    if navigation.geodetic or len(known) <= _LEGS:
        return
    ends = known[evenly_chosen(len(known) - 1, _LEGS + 1)]
    legs = np.linalg.norm(np.diff(navigation.horizontal[ends], axis=0), axis=1)
    if not (moving := legs > 0.1 * legs.max()).any():  # a sledge may be parked for most of a file
        return
    odd = np.abs(np.diff(navigation.altitude[ends])) > legs
    sign = "climbs or sinks faster than it goes forward"
    if odd[moving].mean() <= 0.5 and not (navigation.time is None or navigation.clearance is None):
        odd = legs < _SLOWEST_FLIGHT * np.diff(navigation.time[ends])
        odd &= navigation.clearance[ends[1:]] > _FLYING
        sign = f"flies at under {_SLOWEST_FLIGHT:g} m/s"
    if odd[moving].mean() > 0.5:
        raise SarfocusError(
            f"x and y make the line {legs.sum():.3g} m long, so the antenna {sign}; set "
            "reader.units.x and reader.units.y to their unit, even if that is m"
        )


def _with_heights(pulses: Pulses, settings: Settings) -> Pulses:
    """Of the altitude, the clearance and the surface's elevation, two give the third."""
    navigation, archive, has_phase = pulses.navigation, pulses.archive, pulses.radar.has_phase
    clearance, surface = navigation.clearance, navigation.surface_elevation
    if np.isfinite(navigation.altitude).any():
        if clearance is None and surface is not None:
            return pulses.navigated(clearance=navigation.altitude - surface)
        return pulses
    if archive is None or archive.airborne:
        return pulses
    # A format that serves ground radars too. Only airborne ones give it their images in dB.
    if clearance is None and not archive.in_decibels and settings.surface_source != "echo":
        lacking = "no heights" if surface is None else "the surface's height and not the antenna's"
        clearance = np.zeros(len(pulses))
        warn(
            f"the file has {lacking}, so it is taken for a ground radar; reader.clearance "
            "settles that" + ("" if has_phase else ", or --surface-source echo if it flew")
        )
    altitude = np.full(len(pulses), 0.0 if has_phase else np.nan)
    if surface is not None and clearance is not None:
        altitude = surface + clearance
    return pulses.navigated(altitude=altitude, clearance=clearance)


def _unprojected(pulses: Pulses, crs: str) -> Pulses:
    """With longitude and latitude for x and y, whose scale error would blur the image."""
    # No fix at all is often written as the origin, which here is a pole.
    mapped = pulses.navigation.horizontal
    try:
        degrees = project(
            np.where(mapped.any(axis=1, keepdims=True), mapped, np.nan), "EPSG:4326", crs
        )
    except RuntimeError:
        raise SarfocusError(
            f"reader.crs is {crs!r}, which is not known; give one such as EPSG:3031"
        ) from None
    pulses = pulses.navigated(horizontal=degrees, geodetic=True)
    return pulses.noted(f"x and y are converted from {crs}")


def _check_navigation(navigation: Navigation) -> Navigation:
    if navigation.time is not None and np.isfinite(navigation.time).any():
        typical = np.nanmedian(navigation.time)
        if abs(typical) > _LATEST_TIME:
            raise SarfocusError(
                f"time is about {typical:.4g}, too large for seconds since 1970; if it is in "
                "microseconds or milliseconds, give it a units attribute or set reader.units"
            )
    if not navigation.geodetic:
        return navigation
    impossible = np.abs(navigation.horizontal) > [720, 90]
    for column, name in [(1, "latitude"), (0, "longitude")]:
        if impossible[:, column].mean() > 0.02:
            value = navigation.horizontal[impossible[:, column], column][0]
            raise SarfocusError(
                f"{name} reaches {value:g}, which is not on the globe; check that latitude and "
                "longitude are in degrees and not swapped"
            )
    wild = impossible.any(axis=1, keepdims=True)
    return dataclasses.replace(navigation, horizontal=np.where(wild, np.nan, navigation.horizontal))


# JOINED intake.records

Inputs = Source | Sequence[Source]
"""One file or Dataset, or several that are the channels of one line."""


def paths_of(source: Inputs) -> tuple[Source, ...]:
    return tuple(source) if isinstance(source, Sequence) else (source,)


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
        listed, scratch = list[tuple[Source, Pulses]](), None if quickly else cleanup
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
    with contextlib.ExitStack() as cleanup, naming(path), _blaming_damage(), holding_warnings():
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
        _warn_of_idle_settings(pulses, settings)
    if settings.reverse_samples:
        pulses = reverse_samples(pulses).noted("samples reversed")
    pulses = complete_navigation(centred(pulses), settings)
    if pulses.chirp:
        is_given = isinstance(settings.reader.chirp_duration, float)
        pulses = compress(pulses, settings.range_window, is_given)
        pulses = pulses if cleanup is None else _remembered(pulses, settings.threads, cleanup)
    return pulses.delayed(stated_zero(pulses, settings))


def _warn_of_idle_settings(pulses: Pulses, settings: Settings) -> None:
    """Defaults pass unremarked, since a product's settings list them all."""
    if settings.range_window != Settings().range_window and not pulses.chirp:
        warn(
            "the echoes are compressed already, so --range-window has no effect; if they are raw "
            "chirps, set reader.chirp_duration"
        )
    if settings.conjugate and not pulses.radar.is_complex:
        warn("the echoes are real, so --conjugate has no effect")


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
