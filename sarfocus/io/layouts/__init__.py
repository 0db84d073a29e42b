"""Recognise the layout of an input, and give it to the reader of that layout.

A reader only knows where its layout keeps the echoes and the navigation, and in which units.
`preprocessing.records` checks and completes what it gives.
"""

import contextlib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.hdf5 import attribute, holds, match_name, open_hdf5
from sarfocus.io.layouts.archive import read_archive
from sarfocus.io.layouts.pasin2 import is_pasin2, read_pasin2
from sarfocus.io.layouts.pulses_file import read_pulses
from sarfocus.io.layouts.raw_flight import read_flight
from sarfocus.io.layouts.segy import is_segy, read_segy
from sarfocus.io.layouts.table import recognise
from sarfocus.io.product_file import holds_product
from sarfocus.io.swath_file import holds_swath
from sarfocus.pulses import Pulses
from sarfocus.settings import Settings
from sarfocus.settings.reader import Reader
from sarfocus.sources import Source, is_flight

# The `reader` settings that each layout has a use for.
_OF_PULSES = set(Reader.model_fields)
_OF_ARCHIVES = _OF_PULSES - {
    *("echo_imag", "chirp_duration", "replica"),
    *("receiver_offset", "transmitter_offset", "channel_name"),
}
_OF_PASIN2 = {"bandwidth"}
_OF_SEGY = {
    *("sample_rate", "start_time", "carrier_frequency", "bandwidth", "chirp_duration"),
    *("altitude", "clearance", "crs", "units"),
}

# Formats that are not read: the suffixes of a maker's files, the maker, and its own program.
_MAKERS = (
    (".dzt .dzg .dzx", "GSSI", "RADAN"),
    (".dt1 .hd .gpz", "Sensors & Software", "EKKO_Project"),
    (".rd3 .rd7 .rad .cor", "MALÅ", "MALÅ's software"),
    (".iprb .iprh", "ImpulseRadar", "ImpulseRadar's software"),
    (".dt", "IDS GeoRadar", "IDS's software"),
    (".gpr .gpr2", "Geotech", "GeoScan32"),
)
# The variables of each form of Open Polar Radar's layer files.
_LAYER_FILES = (("layerData",), ("twtt", "gps_time", "lat", "quality"), ("twtt", "id", "type"))


def read_file(
    source: Source, settings: Settings, cleanup: contextlib.ExitStack, among_others: bool
) -> list[Pulses]:
    """Return the channels of an input, whose echoes can be read until `cleanup` closes.

    `among_others` says that more inputs hold the other channels of its line.
    """
    reader = settings.reader
    if is_flight(source):
        channels = read_flight(source.resolve(), settings)
        _warn_of_unused(settings, channels, "a raw flight", set())
        return channels
    if holds_product(source) or holds_swath(source):
        kind = "a focused product" if holds_product(source) else "a swath"
        raise SarfocusError(f"is {kind}; give the pulses that it was made from")
    if isinstance(source, Path):
        _refuse_a_makers_format(source)
        if is_segy(source):
            channels = [read_segy(source.resolve(), reader)]
            _warn_of_unused(settings, channels, "SEG-Y", _OF_SEGY)
            return channels
        source = source.resolve()  # another process may open it from another folder
    is_bas = holds(source, "fast_time")  # whose images are stored as sample × trace
    file = cleanup.enter_context(open_hdf5(source, interleaved=not is_bas))
    if layout := recognise(file, reader):
        found = read_archive(source, file, layout, reader, cleanup)
        channels = [_conjugated(pulses, settings) for pulses in found]
        _warn_of_unused(settings, channels, "this layout", _OF_ARCHIVES)
    elif reader.echo is None and is_pasin2(file):
        channels = [read_pasin2(source, file, settings, cleanup, alone=not among_others)]
        _warn_of_unused(settings, channels, "PASIN2", _OF_PASIN2)
    else:
        if reader.echo is None:
            _refuse_a_layer_file(file)
        found = read_pulses(source, file, settings, cleanup)
        channels = [_conjugated(pulses, settings) for pulses in found]
        _warn_of_unused(settings, channels, "this layout", _OF_PULSES)
    labels = " ".join(str(attribute(file, name)) for name in ("source", "title")).lower()
    return [replace(pulses, simulated="simulated" in labels) for pulses in channels]


def _refuse_a_makers_format(path: Path) -> None:
    for suffixes, maker, program in _MAKERS:
        if path.suffix.lower() in suffixes.split() and not h5py.is_hdf5(path):
            raise SarfocusError(
                f"is in a format of {maker}'s own, which sarfocus does not read; convert it to "
                f"SEG-Y with {program}, to .mat with ImpDAR, or to a pulses file"
            )


def _refuse_a_layer_file(file: h5py.File) -> None:
    if match_name(file, "echo"):
        return
    if any(all(match_name(file, name) for name in names) for names in _LAYER_FILES):
        raise SarfocusError(
            "is an Open Polar Radar layer file, which holds picks and no echogram; give its "
            "frame, the file of the same name in a folder such as CSARP_standard"
        )


def _warn_of_unused(
    settings: Settings, channels: list[Pulses], layout: str, used: set[str]
) -> None:
    """Warn of the settings that a layout ignores. SEG-Y and PASIN2 ignore a dataset's name too."""
    takes_names = layout not in ("SEG-Y", "PASIN2", "a raw flight")
    ignored = [
        f"reader.{name}"
        for name, value in settings.reader.model_dump(exclude_defaults=True).items()
        if name not in used or (isinstance(value, str) and name != "crs" and not takes_names)
    ]
    has_phase = any(pulses.radar.has_phase for pulses in channels)
    if settings.vertical_phase != "auto" and layout != "PASIN2" and has_phase:
        ignored.append("--vertical-phase")
    if ignored:
        warn(f"{layout} has no use for {', '.join(ignored)}; ignored")


def _conjugated(pulses: Pulses, settings: Settings) -> Pulses:
    """Return the pulses with their echoes and their replica conjugated, if the settings ask."""
    if not (settings.conjugate and pulses.radar.is_complex):
        return pulses
    if pulses.chirp and pulses.chirp.replica is not None:
        pulses = replace(pulses, chirp=replace(pulses.chirp, replica=pulses.chirp.replica.conj()))
    return pulses.changed(np.conjugate).noted("conjugated")
