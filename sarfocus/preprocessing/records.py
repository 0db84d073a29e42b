"""Open the records of a line in whichever layout they come, and make them ready to use.

Each channel is read, given its antennas and checked. Its navigation is completed, its raw chirps
are compressed, its waveforms are joined, and the errors that the settings state for its receiver
are taken out.
"""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sarfocus.errors import Incomplete, SarfocusError, holding_warnings, warn
from sarfocus.io.layouts import read_file
from sarfocus.io.units import without_zeros
from sarfocus.numerics import evenly_chosen
from sarfocus.numerics.tracks import project
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.antennas import choose_channels, place_antennas
from sarfocus.preprocessing.calibration import stated_zero
from sarfocus.preprocessing.cleaning.sidelobes import without_sidelobes
from sarfocus.preprocessing.corrections import as_baseband, chirp_length, compress, corrected
from sarfocus.preprocessing.firn import FIRN_IF_SHALLOW
from sarfocus.preprocessing.keeping import in_memory, on_scratch
from sarfocus.preprocessing.samples import as_amplitudes, centred, check_focusable, judge_phase
from sarfocus.preprocessing.surface.profiles import typical
from sarfocus.preprocessing.waveforms.joining import after_blanking, join
from sarfocus.preprocessing.waveforms.power import join_power
from sarfocus.preprocessing.waveforms.turns import in_turns, without_pairs
from sarfocus.pulses import Navigation, Pulses, reverse_samples
from sarfocus.settings import Settings
from sarfocus.sources import Source, is_flight, naming

Inputs = Source | Sequence[Source]
"""One file or Dataset, or several that are the channels or waveforms of one line."""

_LATEST_TIME = 1e10  # s since 1970, which is the year 2286
_LEGS = 16  # into which a line is cut, each so long that the noise of the fixes does not count
_LOWEST_FLIGHT = 10.0  # m of clearance
_SLOWEST_FLIGHT = 0.3  # m/s, which is a jet's speed in km/s


@contextlib.contextmanager
def open_channels(
    source: Inputs, settings: Settings, quickly: bool = False, as_power: bool = False
) -> Iterator[list[Pulses]]:
    """Yield checked, compressed and corrected pulses, whose echoes can be read within the block.

    Unless `quickly`, echoes that are costly to read are unpacked once, to scratch space.
    `as_power` yields an echogram's amplitudes instead, and no channels if the input is not one.
    """
    paths = source if isinstance(source, Sequence) else [source]
    if as_power and is_flight(paths[0]):
        yield []
        return
    with contextlib.ExitStack() as cleanup, _asking_for_firn(settings):
        listed: list[tuple[Source, Pulses]] = []
        for path in paths:
            with _reading(path):
                for pulses in read_file(path, settings, cleanup, len(paths) > 1):
                    if pulses.unpack and not quickly and (not as_power or _is_image(pulses)):
                        pulses.unpack()
                    if pulses.blocks is None:
                        name = path.stem if isinstance(path, Path) else path.argument
                        pulses = judge_phase(replace(pulses, waveform=pulses.waveform or name))
                    listed.append((path, pulses))
        if as_power and not _is_image(listed[0][1]):
            yield []
            return
        with naming(paths[0]):
            placed = place_antennas(listed, settings)
            chosen = choose_channels([own[0] for own in placed], settings)

        def join_channel(number: int) -> tuple[Pulses, list[str]]:
            own = placed[number]
            path = next(path for path, each in listed if each.echoes is own[0].echoes)
            with naming(path), holding_warnings() as held:
                return _joined(own + _borrowed(own, placed), settings, as_power), held

        with thread_workers(settings.threads) as workers:
            joined = list(workers.map(join_channel, chosen))
        channels = []
        for (number, errors), (pulses, warned) in zip(chosen.items(), joined, strict=True):
            warn(*warned)
            if pulses.blocks is not None:
                pulses = in_memory(pulses, len(chosen))
            elif placed[number][0].chirp and not quickly:
                pulses = on_scratch(pulses, settings.threads, cleanup)
            channels.append(corrected(pulses, errors))
        yield channels


def holds_echogram(source: Inputs, settings: Settings) -> bool:
    """Return whether an input has power alone, and so can be picked but not focused."""
    path, *others = source if isinstance(source, Sequence) else [source]
    if others or is_flight(path):
        return False
    with contextlib.ExitStack() as cleanup, _asking_for_firn(settings), holding_warnings():
        with _reading(path):
            pulses = judge_phase(read_file(path, settings, cleanup, False)[0])
        return not pulses.radar.has_phase


def complete_navigation(pulses: Pulses, settings: Settings) -> Pulses:
    """Return the pulses with map coordinates as angles, false fixes as NaN, and every height."""
    if (crs := settings.reader.crs or pulses.navigation.crs) and not pulses.navigation.geodetic:
        pulses = _unprojected(pulses, crs)
    elif settings.reader.crs:
        warn("the positions are latitude and longitude, so reader.crs is ignored")
    navigation = without_zeros(pulses.navigation)
    if navigation.time is not None and abs(time := typical(navigation.time)) > _LATEST_TIME:
        raise SarfocusError(
            f"time is about {time:.4g}, too large for seconds since 1970; if it is in "
            "microseconds or milliseconds, give it a units attribute or set reader.units"
        )
    pulses = _with_heights(replace(pulses, navigation=_on_the_globe(navigation)), settings)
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


@contextlib.contextmanager
def _reading(path: Source) -> Iterator[None]:
    """Name an input in any complaint, and turn what h5py raises of a damaged one into one."""
    with naming(path):
        try:
            yield
        except (OSError, KeyError, RuntimeError) as error:
            raise SarfocusError(f"is truncated or damaged ({error}); copy it again") from error


@contextlib.contextmanager
def _asking_for_firn(settings: Settings) -> Iterator[None]:
    """Add the firn to what a file lacks, since it might be the next thing to be asked for."""
    try:
        yield
    except Incomplete as error:
        if settings.has_firn:
            raise
        raise Incomplete(*error.args, FIRN_IF_SHALLOW) from None


def _is_image(pulses: Pulses) -> bool:
    """Return whether the pulses can be picked as they are, as an archive's complex frame can."""
    return not pulses.radar.has_phase or (pulses.radar.is_complex and pulses.archive is not None)


def _borrowed(own: list[Pulses], channels: list[list[Pulses]]) -> list[Pulses]:
    """Return a shorter chirp from another transmitter, if a flight's receiver has one."""
    if own[0].blocks is None:
        return []

    def length(pulses: Pulses) -> float:
        return (pulses.chirp and pulses.chirp.duration) or 0.0

    receiver = own[0].antennas and own[0].antennas.receiver
    heard = [p for each in channels for p in each if p.antennas and p.antennas.receiver == receiver]
    shortest = min(heard, key=length)
    return [shortest] if length(shortest) < min(map(length, own)) else []


def _joined(waveforms: list[Pulses], settings: Settings, as_power: bool) -> Pulses:
    """Return the waveforms of one channel as one, ready to use."""
    if as_power:
        return functools.reduce(join_power, [_prepared(each, settings, True) for each in waveforms])
    for each in waveforms:
        check_focusable(each)
    waveforms = without_pairs([turn for each in waveforms for turn in in_turns(each)])
    keeps_sidelobes = settings.sidelobes == "keep"
    if len(waveforms) == 1:
        pulses = _prepared(waveforms[0], settings, False)
        return pulses if keeps_sidelobes else without_sidelobes(pulses)
    lengths = [chirp_length(each.radar, each.chirp) if each.chirp else 0.0 for each in waveforms]
    ready = [
        after_blanking(as_baseband(_prepared(each, settings, False)), each) for each in waveforms
    ]
    return join(ready, lengths, keeps_sidelobes)


def _prepared(pulses: Pulses, settings: Settings, as_power: bool) -> Pulses:
    """Return one waveform with its navigation completed and any chirp compressed."""
    if as_power:
        trusts_bandwidth = not pulses.radar.is_complex or bool(settings.reader.bandwidth)
        pulses = as_amplitudes(pulses, trusts_bandwidth)
    else:
        # A product's settings list every default, so only another value gets a warning.
        if settings.range_window != Settings().range_window and not pulses.chirp:
            warn(
                "the echoes are compressed already, so --range-window has no effect; if they are "
                "raw chirps, set reader.chirp_duration"
            )
        if settings.conjugate and not pulses.radar.is_complex:
            warn("the echoes are real, so --conjugate has no effect")
    if settings.reverse_samples:
        pulses = reverse_samples(pulses).noted("samples reversed")
    pulses = complete_navigation(centred(pulses), settings)
    if pulses.chirp:
        is_given = isinstance(settings.reader.chirp_duration, float)
        pulses = compress(pulses, settings.range_window, is_given)
    return pulses.delayed(stated_zero(pulses, settings))


def _unprojected(pulses: Pulses, crs: str) -> Pulses:
    """Return the pulses with longitude and latitude for a map's x and y, whose scale blurs."""
    mapped = pulses.navigation.horizontal
    # A lost fix is often written as the origin, which on a polar map is the pole.
    mapped = np.where(mapped.any(axis=1, keepdims=True), mapped, np.nan)
    try:
        degrees = project(mapped, "EPSG:4326", crs)
    except RuntimeError:
        raise SarfocusError(
            f"reader.crs is {crs!r}, which is not known; give one such as EPSG:3031"
        ) from None
    pulses = pulses.navigated(horizontal=degrees, geodetic=True)
    return pulses.noted(f"x and y are converted from {crs}")


def _on_the_globe(navigation: Navigation) -> Navigation:
    """Return the navigation with NaN for a few impossible angles, and refuse it if it has many."""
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
    if not (wild := impossible.any(axis=1, keepdims=True)).any():
        return navigation
    return replace(navigation, horizontal=np.where(wild, np.nan, navigation.horizontal))


def _with_heights(pulses: Pulses, settings: Settings) -> Pulses:
    """Return the pulses with the altitude or the clearance that their other two heights give."""
    navigation, archive, has_phase = pulses.navigation, pulses.archive, pulses.radar.has_phase
    clearance, surface = navigation.clearance, navigation.surface_elevation
    if np.isfinite(navigation.altitude).any():
        if clearance is None and surface is not None:
            return pulses.navigated(clearance=navigation.altitude - surface)
        return pulses
    if archive is None or archive.airborne:
        return pulses
    # This format also holds ground radars' lines. An image in dB marks an airborne one.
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


def _check_metres(navigation: Navigation) -> None:
    """Refuse a line that nothing could travel, as when kilometres are taken for metres."""
    known = np.flatnonzero(np.isfinite(navigation.horizontal).all(axis=1))
    if navigation.geodetic or len(known) <= _LEGS:
        return
    ends = known[evenly_chosen(len(known) - 1, _LEGS + 1)]
    legs = np.linalg.norm(np.diff(navigation.horizontal[ends], axis=0), axis=1)
    if not (moving := legs > 0.1 * legs.max()).any():  # a sledge may be parked for most of a file
        return
    too_steep = np.abs(np.diff(navigation.altitude[ends])) > legs
    signs = {"climbs or sinks faster than it goes forward": too_steep}
    if navigation.time is not None and navigation.clearance is not None:
        too_slow = legs < _SLOWEST_FLIGHT * np.diff(navigation.time[ends])
        flying = navigation.clearance[ends[1:]] > _LOWEST_FLIGHT
        signs[f"flies at under {_SLOWEST_FLIGHT:g} m/s"] = too_slow & flying
    for sign, shown in signs.items():
        if shown[moving].mean() > 0.5:
            raise SarfocusError(
                f"x and y make the line {legs.sum():.3g} m long, so the antenna {sign}; set "
                "reader.units.x and reader.units.y to their unit, even if that is m"
            )
