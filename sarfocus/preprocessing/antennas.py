"""Give each channel of an array its name and its antennas, and find the channels that are named.

Inputs whose antennas are the same are the waveforms of one channel.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.numerics import Floats
from sarfocus.pulses import PASIN2, Antennas, Pulses, find_channel, pasin2_centre
from sarfocus.settings import Settings
from sarfocus.settings.reader import ChannelError
from sarfocus.settings.values import MOST_CHANNELS
from sarfocus.sources import Source
from sarfocus.wording import count_of

_FARTHEST = 30.0  # m between the positions that two channels of a line give one pulse
_FARTHEST_ANGLE = 1e-3  # degrees, likewise
_LONGEST_OFFSET = 1000.0  # m; a longer one is in another unit


def place_antennas(listed: list[tuple[Source, Pulses]], settings: Settings) -> list[list[Pulses]]:
    """Return each channel's waveforms, with their antennas and the first input's navigation."""
    count, (first_source, first) = len(listed), listed[0]
    receivers, transmitters = settings.receiver_offsets, settings.transmitter_offsets
    for source, pulses in listed:
        if difference := _difference(first, pulses):
            raise SarfocusError(
                f"{first_source.name} and {source.name} are not channels of one line, since "
                f"{difference}, and nor are they its waveforms; focus them one at a time"
            )
    if not (receivers or settings.antennas or any(pulses.antennas for _, pulses in listed)):
        return [[pulses for _, pulses in listed]]
    if count > MOST_CHANNELS:
        raise SarfocusError(f"there are {count} channels, over the limit of {MOST_CHANNELS}")
    for name, given, allowed in [
        ("receiver offset", receivers, (0, count)),
        ("transmitter offset", transmitters, (0, 1, count)),
    ]:
        if len(given) not in allowed:
            raise SarfocusError(
                f"the settings give {count_of(len(given), name)} for "
                f"{count_of(count, 'channel')}; give one for each"
            )
    sources = [source for source, _ in listed]
    found = []
    for number, (source, pulses) in enumerate(listed):
        own = pulses.antennas or Antennas(str(number + 1))
        # Among several files, a channel that has only a number is named after its file.
        if own.name.isdecimal() and isinstance(source, Path) and len(set(sources)) > 1:
            suffix = f"_{own.name}" if sources.count(source) > 1 else ""
            own = own._replace(name=source.stem + suffix)
        found.append(_with_offsets(own, number, count, settings))
    navigation = replace(first.navigation, clearance_of="aircraft")
    channels: dict[Antennas, list[Pulses]] = {}
    for (source, pulses), antennas in zip(listed, _named_apart(found), strict=True):
        waveforms = channels.setdefault(antennas, [])
        waveforms.append(replace(pulses, antennas=antennas, navigation=navigation))
        if sources.count(source) > 1 and pulses.blocks is None and pulses.antennas:
            waveforms[-1] = replace(waveforms[-1], waveform=pulses.antennas.name)
    if len({own[0].radar for own in channels.values()}) > 1:
        raise SarfocusError(
            "the inputs are not channels of one line, since their bands or their records differ; "
            "focus them one at a time"
        )
    return list(channels.values())


def choose_channels(channels: list[Pulses], settings: Settings) -> dict[int, list[ChannelError]]:
    """Return the index and the stated errors of each channel that is asked for, or else of all."""
    names = [pulses.channel_name for pulses in channels]

    def index(label: str, setting: str) -> int:
        if (found := find_channel(label, names)) is not None:
            return found
        raise SarfocusError(f"{setting} names {label!r}, but the channels are {', '.join(names)}")

    errors: dict[int, list[ChannelError]] = {number: [] for number in range(len(names))}
    for error in settings.channel_errors or ():
        errors[index(error.channel, "channel_errors")].append(error)
    chosen = [index(label, "--channels") for label in settings.channels]
    return {number: errors[number] for number in chosen or errors}


def _with_offsets(own: Antennas, number: int, count: int, settings: Settings) -> Antennas:
    """Return a channel's antennas with the settings' offsets, or a preset's, or else their own."""
    if settings.antennas and (own.receiver is None or own.name not in PASIN2):
        own = _from_preset(own, number, count)
    if receivers := settings.receiver_offsets:
        own = own._replace(receiver=receivers[number])
    if transmitters := settings.transmitter_offsets:
        own = own._replace(transmitter=transmitters[number % len(transmitters)])
    if own.receiver is None:
        raise SarfocusError(
            f"channel {own.name} has no antenna position; give --receiver-offset for each "
            "channel, or --antennas pasin2"
        )
    if np.abs([own.receiver, own.transmitter or own.receiver]).max() > _LONGEST_OFFSET:
        raise SarfocusError(f"channel {own.name} has an offset of over 1 km; give them in metres")
    return own


def _from_preset(own: Antennas, number: int, count: int) -> Antennas:
    """Return PASIN2's antenna that a channel is named after, or else the one in its place."""
    named = [n for n in PASIN2 if re.search(rf"(^|rx|[^a-z0-9]){n}($|[^a-z0-9])", own.name, re.I)]
    if len(named) != 1 and count != len(PASIN2):
        raise SarfocusError(
            f"the pasin2 preset has 12 antennas, and channel {own.name} is named after none of "
            "them; name it P1 to SC, give all twelve in order, or give --receiver-offset"
        )
    name = named[0] if len(named) == 1 else list(PASIN2)[number]
    return Antennas(name, PASIN2[name], own.transmitter or pasin2_centre("P1234"))


def _named_apart(found: list[Antennas]) -> list[Antennas]:
    """Return the antennas with distinct names. A receiver may appear once for each transmitter."""
    named: dict[tuple[object, ...], Antennas] = {}
    for number, own in enumerate(found):
        is_taken = any(other.name == own.name for other in named.values())
        named.setdefault(own[1:], own._replace(name=own.name + is_taken * f"_{number + 1}"))
    return [named[own[1:]] for own in found]


def _difference(first: Pulses, other: Pulses) -> str | None:
    """Return in words what shows two channels not to be of one line, or None if nothing does."""
    a, b = first.navigation, other.navigation
    if a is b:
        return None
    if len(first) != len(other):
        return f"they hold {len(first):,} and {len(other):,} pulses"
    farthest = _FARTHEST_ANGLE if a.geodetic else _FARTHEST
    if a.geodetic != b.geodetic or _typical(a.horizontal - b.horizontal) > farthest:
        return "their positions differ"
    if (
        a.time is not None
        and b.time is not None
        and _typical(a.time - b.time) > _typical(np.diff(a.time)) / 2
    ):
        return "their times differ"
    return "their altitudes differ" if _typical(a.altitude - b.altitude) > _FARTHEST else None


def _typical(differences: Floats) -> float:
    """Return the upper quartile of the sizes of the differences that are known."""
    sizes = np.abs(differences[np.isfinite(differences)])
    return float(np.percentile(sizes, 75)) if len(sizes) else 0.0
