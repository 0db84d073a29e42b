"""Where each archive keeps each quantity. A new archive is a new row."""

from typing import NamedTuple

import h5py

from sarfocus.readers.storage.attributes import match_name
from sarfocus.readers.units.conversion import GPS_SECONDS
from sarfocus.settings.reader import Reader


class Layout(NamedTuple):
    title: str
    marks: tuple[str, ...]  # a file has all of these, and one of the images
    images: tuple[str, ...]  # the first that it has is read, unless `reader.echo` names another
    names: dict[str, str]  # by quantity: a dataset, and then its unit if it states none
    traces_first: bool = True  # as h5py shows a square image, whose shape cannot tell


ARCHIVES = (
    Layout(
        "Open Polar Radar frame",
        marks=("Time", "Latitude|Surface"),
        images=("Data",),
        names={
            "twtt": "Time",
            "time": f"GPS_time {GPS_SECONDS}",
            "latitude": "Latitude",
            "longitude": "Longitude",
            "altitude": "Elevation",
            "surface_pick": "Surface",
            "bed_pick": "Bottom",
            "roll": "Roll rad",
            "pitch": "Pitch rad",
            "heading": "Heading rad",
        },
    ),
    Layout(
        "BAS survey netCDF",
        marks=("fast_time",),
        images=("chirp_data", "pulse_data"),
        names={
            "twtt": "fast_time us",
            "latitude": "latitude_layerData",
            "longitude": "longitude_layerData",
            "altitude": "aircraft_altitude_layerData",
            "clearance": "terrainClearanceAircraft_layerData",
        },
        traces_first=False,
    ),
)


def recognise(file: h5py.File, reader: Reader) -> Layout | None:
    """None for a pulses file, and for a file that `reader` describes itself."""

    def has(*names: str) -> bool:
        return any(match_name(file, name) for name in names)

    for layout in ARCHIVES:
        # Where there is no choice of image, `reader.echo` begins a mapping of the user's own.
        mapped = len(layout.images) == 1 and (reader.echo or has("echo"))
        if has(*layout.images) and all(has(*m.split("|")) for m in layout.marks) and not mapped:
            return layout
    return None
