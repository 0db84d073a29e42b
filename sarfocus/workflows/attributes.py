"""What a product records of its input, its radar and the settings that made it."""

from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.focusing.focuser import Focuser
from sarfocus.io.fingerprints import checksum
from sarfocus.io.product_file import history
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.preprocessing.calibration.findings import calibrated, calibration_attributes
from sarfocus.preprocessing.firn import firn_attributes, with_line_firn
from sarfocus.preprocessing.opening import OpenLine
from sarfocus.product import join_notes
from sarfocus.settings import Settings
from sarfocus.version import __version__
from sarfocus.wording import storable


def resolved_settings(focuser: Focuser) -> Settings:
    """The settings with every default that depends on the line or on another file filled in."""
    distance, depth = focuser.grid.distance, focuser.grid.depth
    pulses = focuser.line.pulses
    settings = calibrated(with_line_firn(focuser.settings, pulses), pulses)
    return settings.with_layers(focuser.optics.stack.layers).updated(
        {
            "depth": (depth.start, depth.end, depth.step),
            "along": (distance.start, distance.end),
            "spacing": distance.step,
            "surface_smoothing": focuser.line.smoothing,
            "bed_guide": None,
            "horizon_guide": None,
            "no_guide": False,
            "threads": None,
        }
    )


def echogram_attributes(source: Path, settings: Settings) -> dict[str, Any]:
    return _firn_files(settings) | {
        "title": storable(source.stem),
        "source": "Ice-penetrating radar echogram, moved from two-way time to depth",
        "sarfocus_version": __version__,
        "input_file": storable(source.name),
        "input_size": source.stat().st_size,
        "input_sha256": checksum(source).result(),
    }


def product_attributes(opened: OpenLine) -> dict[str, Any]:
    focuser = opened.focuser
    pulses = focuser.line.pulses
    attributes = {
        "title": storable(opened.path.stem),
        "source": "Ice-penetrating radar, focused by back-projection along refracted paths",
        "sarfocus_version": __version__,
        "history": history(f"focus {opened.path.name}"),
        "settings": dump_yaml(resolved_settings(focuser).plain()),
        "input_file": storable(opened.path.name),
        "input_size": opened.path.stat().st_size,
        "reading": storable("\n".join(pulses.reading)),
        **calibration_attributes(pulses, focuser.settings),
        "cleaning": join_notes(pulses.cleaning),
        "surface_source": focuser.line.surface_source,
        "simulated": np.int8(pulses.simulated),
        "carrier_frequency": pulses.radar.carrier_frequency,
        "bandwidth": pulses.radar.bandwidth,
        "line_length": focuser.line.length,
        "antenna_index": focuser.optics.antenna_index,
    }
    if focuser.line.channels:
        attributes["channels"] = storable(
            ",".join(each.pulses.channel_name for each in focuser.line.channels)
        )
    return attributes | firn_attributes(focuser.settings, pulses) | _firn_files(focuser.settings)


def _firn_files(settings: Settings) -> dict[str, str]:
    attributes = {}
    for name, path in settings.files.items():
        if name.startswith("firn"):
            attributes[f"{name}_file"] = storable(path.name)
            attributes[f"{name}_sha256"] = checksum(path).result()
    return attributes
