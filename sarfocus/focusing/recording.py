"""What a product records of a focused line: its images, its columns and its attributes."""

from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import record_depths
from sarfocus.focusing.layers.steep import SteepLayers
from sarfocus.focusing.tasks import Piece
from sarfocus.io.files import Draft
from sarfocus.io.product_file import IMAGES, history
from sarfocus.io.yaml_file import dump_yaml
from sarfocus.numerics import Floats
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.numerics.workers import Progress
from sarfocus.preprocessing.calibration import calibrated, calibration_attributes
from sarfocus.preprocessing.firn import firn_attributes, with_line_firn
from sarfocus.product import firn_variables, join_notes
from sarfocus.settings import Settings
from sarfocus.sources import Source
from sarfocus.version import __version__
from sarfocus.wording import storable


def product_size(focuser: Focuser) -> int:
    """Return the size of a focuser's product in bytes, nearly."""
    grid = focuser.grid
    return grid.distance.count * (4 * len(IMAGES) * grid.depth.count + 8 * 13) + 2**17


def write_images(
    focuser: Focuser, pieces: Iterable[Piece], draft: Draft, progress: Progress
) -> None:
    """Write a focuser's pieces as they come, into the room that a product has for its images."""
    total, is_reached = focuser.grid.distance.count, False
    progress(0, total)
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        for piece in pieces:
            for name, values in zip(IMAGES, (piece.real, piece.imag, piece.power_db), strict=True):
                file[name][piece.columns] = values
            draft.flush()  # while the workers are busy, so that little is left for the end
            is_reached = is_reached or not np.isnan(piece.real).all()
            progress(piece.columns.stop, total)
    if not is_reached:
        top, bottom = record_depths(focuser.line, focuser.optics)
        raise SarfocusError(
            f"no data reach the grid; the record covers depths from {top:.4g} to {bottom:.4g} m, "
            "so check --depth, --along and --squint"
        )


def column_variables(focuser: Focuser, distance: Floats) -> dict[str, Floats]:
    """Return the position, heights, roll, time and firn at some distances along the line."""
    line = focuser.line
    names = coordinate_names(line.ground.geodetic)
    values = dict(zip(names, line.ground.coordinates(distance).T, strict=True))
    values["surface_elevation"] = line.ground.elevation.at(distance)[0][:, 0]
    values["altitude"] = values["surface_elevation"] + line.clearance_at(distance)
    values["surface_elevation"][line.in_gap(distance)] = np.nan
    if not line.has_elevations:
        values["clearance"] = values["altitude"] - values["surface_elevation"]
        values["surface_elevation"][:] = np.nan
    values["roll"] = np.interp(distance, line.distance, line.roll)
    if line.time is not None:
        values["time"] = np.interp(distance, line.distance, line.time)
    return values | firn_variables(focuser.optics.stack, distance) | {"distance": distance}


def product_attributes(
    focuser: Focuser, source: Source, steep: SteepLayers | None = None
) -> dict[str, Any]:
    """Return what a product records of its radar, and of how it was made."""
    pulses = focuser.line.pulses
    # A recorded aperture would leave out the steep layers, if the settings were used again.
    aperture = {"aperture": None if steep else focuser.settings.beam_width}
    attributes = {
        "title": storable(source.stem),
        "source": "Ice-penetrating radar, focused by back-projection along refracted paths",
        "sarfocus_version": __version__,
        "history": history(f"focus {source.name}"),
        "settings": dump_yaml(_resolved_settings(focuser).updated(aperture).plain()),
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
    if steep:
        attributes["steep_layers"] = steep.description
    if focuser.line.channels:
        names = (each.pulses.channel_name for each in focuser.line.channels)
        attributes["channels"] = storable(",".join(names))
    return attributes | firn_attributes(focuser.settings, pulses)


def _resolved_settings(focuser: Focuser) -> Settings:
    """Return the settings with each default that depends on the line or on a file filled in."""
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
