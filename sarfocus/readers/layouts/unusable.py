"""Files that people bring, and that hold no echoes which sarfocus can read."""

from pathlib import Path

import h5py

from sarfocus.errors import SarfocusError
from sarfocus.readers.storage.attributes import match_name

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
