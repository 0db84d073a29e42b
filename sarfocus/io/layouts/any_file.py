"""Give a file to the reader of its layout."""

import contextlib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.hdf5 import attribute, match_name, open_hdf5
from sarfocus.io.layouts.archive import read_archive
from sarfocus.io.layouts.pasin2 import is_pasin2, read_pasin2, with_antennas
from sarfocus.io.layouts.pulses_file import read_pulses
from sarfocus.io.layouts.segy import is_segy, read_segy
from sarfocus.io.layouts.table import recognise
from sarfocus.io.product_file import holds_product
from sarfocus.io.swath_file import holds_swath
from sarfocus.pulses import Pulses
from sarfocus.settings import Settings
from sarfocus.settings.reader import Reader
from sarfocus.sources import Source

# JOINED readers.layouts.unusable
# Files that people bring, and that hold no echoes which sarfocus can read.

# The suffixes of a maker's files, the maker, and its own program.
_MAKERS = (
    (".dzt .dzg .dzx", "GSSI", "RADAN"),
    (".dt1 .hd .gpz", "Sensors & Software", "EKKO_Project"),
    (".rd3 .rd7 .rad .cor", "MALÅ", "MALÅ's software"),
    (".iprb .iprh", "ImpulseRadar", "ImpulseRadar's software"),
    (".dt", "IDS GeoRadar", "IDS's software"),
    (".gpr .gpr2", "Geotech", "GeoScan32"),
)
_LAYER_FILES = (("layerData",), ("twtt", "gps_time", "lat", "quality"), ("twtt", "id", "type"))


def refuse_a_makers_format(path: Path) -> None:
    for suffixes, maker, program in _MAKERS:
        if path.suffix.lower() in suffixes.split() and not h5py.is_hdf5(path):
            raise SarfocusError(
                f"is in a format of {maker}'s own, which sarfocus does not read; convert it to "
                f"SEG-Y with {program}, to .mat with ImpDAR, or to a pulses file"
            )


def refuse_a_layer_file(file: h5py.File) -> None:
    def has(name: str) -> bool:
        return match_name(file, name) is not None

    if not has("echo") and any(all(map(has, names)) for names in _LAYER_FILES):
        raise SarfocusError(
            "is an Open Polar Radar layer file, which holds picks and no echogram; give its "
            "frame, the file of the same name in a folder such as CSARP_standard"
        )


# JOINED readers.layouts.any_file

# The `reader` settings that each layout has a use for.
_OF_SEGY = "sample_rate start_time altitude clearance carrier_frequency bandwidth chirp_duration"
_NOT_OF_ARCHIVES = (
    "echo_imag chirp_duration replica receiver_offset transmitter_offset channel_name"
)


def read_file(
    path: Source, settings: Settings, cleanup: contextlib.ExitStack, among_others: bool
) -> list[Pulses]:
    """Its channels, whose echoes can be read until `cleanup` closes."""
    reader, resolved, every = settings.reader, path, set(Reader.model_fields)
    if holds_product(path) or holds_swath(path):
        kind = "a focused product" if holds_product(path) else "a swath"
        raise SarfocusError(f"is {kind}; give the pulses that it was made from")
    if isinstance(path, Path):
        refuse_a_makers_format(path)
        resolved = path.resolve()
        if is_segy(path):
            used = {*_OF_SEGY.split(), "crs", "units"}
            return [_unused(read_segy(resolved, reader), settings, every - used, "SEG-Y")]
    file = cleanup.enter_context(open_hdf5(resolved))
    if layout := recognise(file, reader):
        pulses = _conjugated(read_archive(resolved, file, layout, reader, cleanup), settings)
        channels = [_unused(pulses, settings, set(_NOT_OF_ARCHIVES.split()), "this layout")]
    elif reader.echo is None and is_pasin2(file):
        pulses = read_pasin2(resolved, file, settings, cleanup)
        pulses = with_antennas(pulses, file, settings, alone=not among_others)
        channels = [_unused(pulses, settings, every - {"bandwidth"}, "PASIN2")]
    else:
        if reader.echo is None:
            refuse_a_layer_file(file)
        found = read_pulses(resolved, file, settings, cleanup)
        channels = [
            _unused(_conjugated(pulses, settings), settings, set(), "this layout")
            for pulses in found
        ]
    labels = " ".join(str(attribute(file, name)) for name in ("source", "title")).lower()
    return [replace(pulses, simulated="simulated" in labels) for pulses in channels]


def _unused(pulses: Pulses, settings: Settings, names: set[str], layout: str) -> Pulses:
    """With a warning of any setting among `names`, and of names where only numbers serve."""
    given = settings.reader.model_dump(exclude_defaults=True)
    has_datasets = layout == "this layout"
    skipped = [
        f"reader.{name}"
        for name, value in given.items()
        if name in names or (isinstance(value, str) and name != "crs" and not has_datasets)
    ]
    if settings.vertical_phase != "auto" and layout != "PASIN2" and pulses.radar.has_phase:
        skipped.append("--vertical-phase")
    if skipped:
        warn(f"{layout} has no use for {', '.join(skipped)}; ignored")
    return pulses


def _conjugated(pulses: Pulses, settings: Settings) -> Pulses:
    if not (settings.conjugate and pulses.radar.is_complex):
        return pulses
    if pulses.chirp and pulses.chirp.replica is not None:
        pulses = replace(pulses, chirp=replace(pulses.chirp, replica=pulses.chirp.replica.conj()))
    return pulses.changed(np.conjugate).noted("conjugated")
