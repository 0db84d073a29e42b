"""A product and a swath made straight from arrays, so that every value in them is known.

No two quantities are alike, and none is symmetric, so that a swap or a wrong sign shows.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
import pyproj
import xarray as xr
from scenes import RADAR, C

GEOD = pyproj.Geod(ellps="WGS84")
ANTARCTICA, GREENLAND, ALPS = (-63.4, -78.2), (-41.3, 72.6), (7.9, 46.5)
START = datetime(2019, 12, 31, 23, 59, 40, 300_000, UTC).timestamp()
SPEED, FIRN, FIRN_INDEX, ICE_INDEX = 48.0, 60.0, 1.35, 1.77
DISTANCE = 130 + 25.0 * np.arange(80)
DOUBTFUL, EMPTY = slice(30, 45), slice(60, 66)  # columns


def _confidence():
    confidence = np.linspace(0.8, 0.99, len(DISTANCE))  # the first is just confident
    confidence[DOUBTFUL] = np.linspace(0.3, 0.79, 15)
    confidence[EMPTY] = np.nan
    return confidence


@dataclass
class Surveyed:
    """A straight line over a sloping bed. It crosses `origin` at 1000 m, at the turn of a year."""

    origin: tuple[float, float] | None = ANTARCTICA  # longitude and latitude; None for local metres
    heading: float = 37.0
    deeper: float = 0.0  # m
    confidence: np.ndarray = field(default_factory=_confidence)  # NaN where there is no bed
    depth: np.ndarray = field(default_factory=lambda: np.arange(-21.0, 760, 2))
    settings: str = ""  # more lines of YAML

    def __post_init__(self):
        self.time = START + DISTANCE / SPEED
        self.surface = 310 - 0.02 * DISTANCE
        self.clearance = 280 + 0.05 * DISTANCE
        self.altitude = self.surface + self.clearance
        self.thickness = 420 + self.deeper + 0.09 * DISTANCE + 0 * self.confidence
        self.time_in_air = 2 * self.clearance / C
        self.time_in_ice = 2 * (FIRN * FIRN_INDEX + (self.thickness - FIRN) * ICE_INDEX) / C
        self.bed_db = -12 - DISTANCE / 400 + 0 * self.confidence

    def places(self, right=0.0):
        """Of each column, or of points some metres to its right, by the coordinates' names."""
        ahead, right = np.broadcast_arrays(DISTANCE[:, None] - 1000, right)
        bearing, reach = self.heading + np.degrees(np.arctan2(right, ahead)), np.hypot(ahead, right)
        if self.origin is None:
            east, north = reach * np.sin(np.radians(bearing)), reach * np.cos(np.radians(bearing))
            return {"x": 5000 + east.squeeze(), "y": north.squeeze() - 3000}
        longitude, latitude, _ = GEOD.fwd(
            *(each + 0 * reach for each in self.origin), bearing, reach
        )
        return {"longitude": longitude.squeeze(), "latitude": latitude.squeeze()}

    @property
    def columns(self):
        return self.places() | {
            "distance": DISTANCE,
            "time": self.time,
            "altitude": self.altitude,
            "surface_elevation": self.surface,
            "bed_depth": self.thickness,
            "bed_elevation": self.surface - self.thickness,
            "bed_power_db": self.bed_db,
            "bed_confidence": self.confidence,
            "bed_reflectivity_db": self.bed_db + 3 - self.deeper / 10,
            "bed_specularity": self.confidence / 3,
            "bed_twtt": self.time_in_air + self.time_in_ice,
        }

    @property
    def attributes(self):
        ice = f"layers: ['{FIRN}:{FIRN_INDEX}']\nice_index: {ICE_INDEX}\n"
        fixed = {"format_version": 1, "antenna_index": 1.0, "simulated": 1, "warnings": "none"}
        return RADAR | fixed | {"title": "K7", "settings": ice + self.settings}

    def product(self):
        """The surface is at 0 dB and the floor at -60 dB, and each echo is a Gaussian."""
        surface = np.exp(-((self.depth / 8) ** 2))
        bed = np.exp(-(((self.depth - self.thickness[:, None]) / 8) ** 2))
        power = 1e-6 + surface + np.nan_to_num(10 ** (self.bed_db[:, None] / 10) * bed)
        image = {"power_db": (("distance", "depth"), 10 * np.log10(power).astype("f4"))}
        columns = {name: ("distance", values) for name, values in self.columns.items()}
        product = xr.Dataset(image | columns, {"depth": self.depth}, self.attributes)
        product["time"].attrs["units"] = "seconds since 1970-01-01"
        return product

    def save(self, path):
        self.product().to_netcdf(path, engine="h5netcdf")
        return path

    def swath(self):
        """Angles, and the points' variables. The bed rises by 1 in 5 to the right."""
        angle = np.arange(-10.0, 15, 2)
        right = 12.0 * angle + 0 * self.thickness[:, None]
        depth = self.thickness[:, None] - right / 5
        return angle, self.places(right) | {
            "cross_track": right,
            "bed_depth": depth,
            "bed_elevation": self.surface[:, None] - depth,
            "bed_power_db": self.bed_db[:, None] - angle / 7,
            "bed_confidence": self.confidence[:, None] + 0 * right,
        }

    def save_swath(self, path):
        angle, points = self.swath()
        variables = {name: (("distance", "angle"), values) for name, values in points.items()}
        track = {f"track_{name}": values for name, values in self.places().items()}
        for name, values in (track | {"time": self.time}).items():
            variables[name] = "distance", values
        swath = xr.Dataset(variables, {"distance": DISTANCE, "angle": angle}, self.attributes)
        swath.to_netcdf(path, engine="h5netcdf")
        return path
