"""Where each archive keeps each quantity. A new archive is a new row."""

from typing import Literal, NamedTuple

import h5py

from sarfocus.io.hdf5 import match_name
from sarfocus.io.units import GPS_SECONDS, SAMPLES
from sarfocus.settings.reader import Reader


class Layout(NamedTuple):
    """The names and the habits of one archive's files."""

    title: str
    marks: tuple[str, ...]  # a file has all of these, and one of the images; | gives a choice
    images: tuple[str, ...]  # the first that a file has is read, unless `reader.echo` names another
    names: dict[str, str]  # each quantity's dataset, and then its unit in case it states none
    # When the radar transmits: "0" by the archive's rules, or the name and the unit of the
    # attribute or dataset that says so, or None if it is unknown.
    zero: str | None = None
    holds: Literal["power", "dB", "anything"] = "power"  # what its samples are, if they are real
    low_gain: str = ""  # an image that stands in where the first is saturated
    shallow: tuple[str, ...] = ()  # images of a short pulse, of which the first is joined to it
    counters: tuple[str, ...] = ()  # one clock's readings, at each set of traces that a file has
    placeholders: bool = False  # whether it writes a series that it does not know as 0, 1, 2…
    traces_first: bool = True  # how h5py shows a square image, whose shape cannot tell


_BAS_PULSE = ("pulse_data", "polarised_pulse_SPHV_data")
_NSIDC = {
    "twtt": "fasttime us",
    "time": "time",
    "latitude": "lat",
    "longitude": "lon",
    "altitude": "altitude",
    **{angle: angle for angle in ("roll", "pitch", "heading")},
}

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
            **{angle: f"{angle} rad" for angle in ("roll", "pitch", "heading")},
            **{name: name for name in ("carrier_frequency", "bandwidth")},
        },
        zero="0",
    ),
    Layout(
        "BAS survey netCDF",
        marks=("fast_time",),
        images=(
            *("chirp_data", "chirp_cHG_data", "chirp_DLRsar_data"),
            *("polarised_chirp_PPVV_data", "polarised_chirp_SSHH_data"),
            *_BAS_PULSE,
        ),
        names={
            "twtt": "fast_time us",
            "latitude": "latitude_layerData",
            "longitude": "longitude_layerData",
            "altitude": "aircraft_altitude_layerData",
            "clearance": "terrainClearanceAircraft_layerData",
            "surface_elevation": "surface_altitude_layerData",
            "surface_pick": f"surface_pick_layerData {SAMPLES}",
            "bed_pick": f"bed_pick_layerData {SAMPLES}",
            "thickness": "land_ice_thickness_layerData",
        },
        shallow=_BAS_PULSE,
        counters=("PriNumber_chirp", "PriNumber_pulse"),
        traces_first=False,
    ),
    Layout(
        "NSIDC MCoRDS netCDF",
        marks=("fasttime",),
        images=("amplitude",),
        names=_NSIDC | {"surface_pick": "Surface", "bed_pick": "Bottom"},
        zero="0",
        holds="dB",
    ),
    Layout(
        "NSIDC HiCARS netCDF",
        marks=("fasttime",),
        images=("amplitude_high_gain", "amplitude_hi_gain", "amplitude_low_gain"),
        names=_NSIDC,
        zero="TX-record_offset us",
        holds="dB",
        low_gain="amplitude_low_gain",
    ),
    Layout(
        "ImpDAR file",
        marks=("travel_time", "snum"),
        images=("data",),
        names={
            "twtt": "travel_time us",
            "time": "decday datenum",
            "latitude": "lat",
            "longitude": "long",
            "x": "dist km",
            "surface_elevation": "elev",
        },
        zero=f"trig {SAMPLES}",
        holds="anything",
        placeholders=True,
    ),
)


def recognise(file: h5py.File, reader: Reader) -> Layout | None:
    """Return a file's archive, or None for a pulses file or one that `reader` describes."""

    def has(*names: str) -> bool:
        return any(match_name(file, name) for name in names)

    for layout in ARCHIVES:
        # Where there is no choice of image, `reader.echo` begins a mapping of the user's own.
        mapped = len(layout.images) == 1 and (reader.echo or has("echo"))
        if has(*layout.images) and all(has(*m.split("|")) for m in layout.marks) and not mapped:
            return layout
    return None
