"""Which antennas each channel has, and which channels are wanted."""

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

_FARTHEST, _FARTHEST_ANGLE = 30.0, 1e-3  # m and degrees between two files' positions for a pulse
_LONGEST_OFFSET = 1000.0  # m


def place_antennas(listed: list[tuple[Source, Pulses]], settings: Settings) -> list[Pulses]:
    """Offsets in the settings come first, then a preset's, then the file's own."""
    count = len(listed)
    receivers = settings.receiver_offsets
    transmitters = settings.transmitter_offsets
    if count == 1 and not (listed[0][1].antennas or receivers or settings.antennas):
        return [listed[0][1]]
    if count > MOST_CHANNELS:
        raise SarfocusError(f"there are {count} channels, over the limit of {MOST_CHANNELS}")
    for name, given, allowed in [
        ("receiver", receivers, (0,)),
        ("transmitter", transmitters, (0, 1)),
    ]:
        if len(given) not in (*allowed, count):
            raise SarfocusError(
                f"the settings give {count_of(len(given), name + ' offset')} for "
                f"{count_of(count, 'channel')}; give one for each"
            )
    several, placed = len({path for path, _ in listed}) > 1, []
    for number, (path, pulses) in enumerate(listed):
        _check_same_line(listed[0], (path, pulses))
        own = pulses.antennas or Antennas(str(number + 1))
        if several and isinstance(path, Path) and own.name.isdecimal():
            own = own._replace(
                name=path.stem + f"_{own.name}" * (sum(p == path for p, _ in listed) > 1)
            )
        if settings.antennas and (own.receiver is None or own.name not in PASIN2):
            own = _from_preset(own, number, count)
        own = own._replace(receiver=receivers[number] if receivers else own.receiver)
        if transmitters:
            own = own._replace(transmitter=transmitters[number % len(transmitters)])
        if own.receiver is None:
            raise SarfocusError(
                f"channel {own.name} has no antenna position; give --receiver-offset for each "
                "channel, or --antennas pasin2"
            )
        if np.abs([own.receiver, own.transmitter or own.receiver]).max() > _LONGEST_OFFSET:
            raise SarfocusError(
                f"channel {own.name} has an offset of over 1 km; give them in metres"
            )
        placed.append(
            replace(
                pulses,
                antennas=own,
                navigation=replace(listed[0][1].navigation, clearance_of="aircraft"),
            )
        )
    return _named_apart(placed)


def choose_channels(channels: list[Pulses], settings: Settings) -> list[int]:
    chosen = [_number(label, channels, "--channels") for label in settings.channels]
    return list(dict.fromkeys(chosen or range(len(channels))))


def errors_by_channel(channels: list[Pulses], settings: Settings) -> list[list[ChannelError]]:
    errors: list[list[ChannelError]] = [[] for _ in channels]
    for error in settings.channel_errors or ():
        errors[_number(error.channel, channels, "channel_errors")].append(error)
    return errors


def _number(label: str, channels: list[Pulses], where: str) -> int:
    names = [pulses.channel_name for pulses in channels]
    if (number := find_channel(label, names)) is None:
        raise SarfocusError(f"{where} names {label!r}, but the channels are {', '.join(names)}")
    return number


def _from_preset(own: Antennas, number: int, count: int) -> Antennas:
    named = [n for n in PASIN2 if re.search(rf"(^|rx|[^a-z0-9]){n}($|[^a-z0-9])", own.name, re.I)]
    if len(named) != 1 and count != len(PASIN2):
        raise SarfocusError(
            f"the pasin2 preset has 12 antennas, and channel {own.name} is named after none of "
            "them; name it P1 to SC, give all twelve in order, or give --receiver-offset"
        )
    name = named[0] if len(named) == 1 else list(PASIN2)[number]
    return Antennas(name, PASIN2[name], own.transmitter or pasin2_centre("P1234"))


def _named_apart(channels: list[Pulses]) -> list[Pulses]:
    """One receiver may appear twice, with each wing transmitting."""
    seen: set[Antennas] = set()
    for number, pulses in enumerate(channels):
        own = pulses.antennas
        assert own is not None
        if own in seen:
            raise SarfocusError(f"channel {own.name} is given twice; remove one")
        if own.name in {other.name for other in seen}:
            channels[number] = replace(
                pulses, antennas=own._replace(name=f"{own.name}_{number + 1}")
            )
        seen.add(own)
    return channels


def _check_same_line(first: tuple[Source, Pulses], other: tuple[Source, Pulses]) -> None:
    (_, ours), (_, theirs) = first, other
    a, b = ours.navigation, theirs.navigation
    if a is b:
        return
    problem = None
    if len(ours) != len(theirs):
        problem = f"they hold {len(ours):,} and {len(theirs):,} pulses"
    elif ours.radar != theirs.radar:
        problem = "their bands or their records differ"
    elif a.geodetic != b.geodetic or _typical(a.horizontal - b.horizontal) > (
        _FARTHEST_ANGLE if a.geodetic else _FARTHEST
    ):
        problem = "their positions differ"
    elif (
        a.time is not None
        and b.time is not None
        and _typical(a.time - b.time) > _typical(np.diff(a.time)) / 2
    ):
        problem = "their times differ"
    elif _typical(a.altitude - b.altitude) > _FARTHEST:
        problem = "their altitudes differ"
    if problem:
        raise SarfocusError(
            f"{first[0].name} and {other[0].name} are not channels of one line, since {problem}; "
            "focus them one at a time"
        )


def _typical(differences: Floats) -> float:
    sizes = np.abs(differences[np.isfinite(differences)])
    return float(np.percentile(sizes, 75)) if len(sizes) else 0.0
