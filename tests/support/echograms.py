"""A simulated power echogram from a formula, and the layouts in which archives publish one."""

import dataclasses
import warnings

import h5py
import netCDF4
import numpy as np
import scipy.io
import xarray
from scenes import C

import sarfocus
from sarfocus.picking.repicking import pick_product
from sarfocus.preprocessing.echogram import require_image
from sarfocus.settings import Settings

ICE = 1.78
MIDNIGHT = 1_420_070_400  # 2015-01-01, when GPS time was 16 s ahead


def bell(widths):
    """Zero far out, where an exponential that underflows is slow."""
    return np.exp(-(widths**2), out=np.zeros_like(widths), where=np.abs(widths) < 10)


@dataclasses.dataclass
class Flight:
    """Levels are in dB against the surface echo, and delays in seconds."""

    count: int = 240
    samples: int = 400
    rate: float = 25e6
    width: float = 55e-9  # of an echo, to 1/e of its power
    height: float = 420.0
    heave: float = 30.0
    relief: float = 8.0
    draped: bool = False  # the aircraft follows the surface
    glow: float = -300.0  # of scatter in the firn, which fades with depth
    zero: float = 0.0  # when the radar transmits, in the record
    transmit: float = -300.0
    lag: float = 0.0  # of the transmit pulse, after that
    ringing: float = -300.0
    bed_level: float = -55.0
    layers: int = 12
    looks: float = 12.0
    seed: int = 0

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.x = x = 25.0 * np.arange(self.count)
        phases = random.uniform(0, 6.3, 4)
        self.twtt = np.arange(self.samples) / self.rate
        self.top = 900 + self.relief * np.sin(x / 1300 + phases[0])
        self.altitude = 900 + self.height + self.heave * np.sin(x / 620 + phases[1])
        self.altitude += self.draped * (self.top - 900)
        self.clearance = self.altitude - self.top
        self.depth = 700 + 90 * np.sin(x / 540 + phases[2]) + 15 * np.sin(x / 170 + phases[3])
        self.latitude, self.longitude = -80.5 + x / 140e3, 30 + x / 30e3
        self.surface = self.zero + 2 * self.clearance / C
        self.bed = self.surface + 2 * ICE * self.depth / C
        shares = random.uniform(0.03, 0.7, self.layers)
        echoes = [
            (self.surface, 0),
            (2 * self.surface - self.zero, -48),
            (self.bed, self.bed_level),
            *((self.surface + s * (self.bed - self.surface), -32 - 50 * s) for s in shares),
            (self.zero + self.lag + 0 * x, self.transmit),
            *(
                (
                    self.zero + self.lag + k * 4.5 * self.width + 0 * x,
                    self.transmit + self.ringing - 2 * k,
                )
                for k in (-1, 1, 2)
            ),
        ]
        mean = 10**-8.5 + sum(
            10 ** (level / 10) * bell((self.twtt[:, None] - delay) / self.width)
            for delay, level in echoes
        )
        below = self.twtt[:, None] - self.surface
        mean += 10 ** (self.glow / 10) * (below > 0) * np.exp(-np.abs(below) / 4e-7)
        self.power = (mean * random.gamma(self.looks, 1 / self.looks, mean.shape)).astype("f4")

    @property
    def decibels(self):
        return 10 * np.log10(self.power)


def save_matlab(path, values, version=7):
    """A value of None is left out."""
    values = {name: np.atleast_2d(value) for name, value in values.items() if value is not None}
    if version == 5:
        scipy.io.savemat(path, values)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: value.T for name, value in values.items()})
    return path


def save_netcdf(path, variables, attributes=(), kind="NETCDF4"):
    """Each variable is (dimensions, values, unit), or None to leave it out."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts(dict(attributes))
        for name, (dimensions, values, unit) in ((k, v) for k, v in variables.items() if v):
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            stored = file.createVariable(name, values.dtype, dimensions.split())
            stored[:], stored.units = values, unit
    return path


def open_polar(path, flight, version=7, **changes):
    values = {
        "Data": flight.power,
        "Time": flight.twtt[:, None],
        "Surface": flight.surface,
        "Latitude": flight.latitude,
        "Longitude": flight.longitude,
        "Elevation": flight.altitude,
        "GPS_time": MIDNIGHT + 16 + flight.x / 50,
    }
    return save_matlab(path, values | changes, version)


def bas_series(flight):
    return {
        "latitude": (flight.latitude, "degree_north"),
        "longitude": (flight.longitude, "degree_east"),
        "aircraft_altitude": (flight.altitude, "m relative to WGS84 ellipsoid"),
        "terrainClearanceAircraft": (flight.clearance, "m"),
    }


def bas(path, flight, image="chirp_data", **series):
    """`series` are values along the line, by their names without _layerData."""
    given = {
        name: None if v is None else (v, "microseconds" if "pick" in name else "m")
        for name, v in series.items()
    }
    variables = {
        f"{name}_layerData": item and ("traces", *item)
        for name, item in (bas_series(flight) | given).items()
    }
    variables["fast_time"] = "fast_time", flight.twtt * 1e6, "microseconds"
    variables[image] = "fast_time traces", flight.power * 1e6, "dBm"
    return save_netcdf(path, variables)


def nsidc(path, flight, attributes=(), kind="NETCDF4", **variables):
    track = {
        "time": ("time", flight.x / 50, "seconds since 2015-01-01 00:00:00"),
        "fasttime": ("fasttime_dim", flight.twtt * 1e6, "microseconds"),
        "lat": ("time", flight.latitude, "degrees_north"),
        "lon": ("time", flight.longitude, "degrees_east"),
        "altitude": ("time", flight.altitude, "meters"),
    }
    for name, values in variables.items():
        is_image = values.ndim == 2
        track[name] = (
            ("time fasttime_dim", values.T, "dB") if is_image else ("time", values, "seconds")
        )
    return save_netcdf(path, track, attributes, kind)


def random_flight(seed):
    """Any height, heave, radar and transmit pulse."""
    random = np.random.default_rng(seed)
    rate, height = random.choice([22e6, 25e6, 50e6]), random.choice([120, 150, 300, 500, 900])
    return Flight(
        samples=int(22e-6 * rate),
        rate=rate,
        width=random.choice([45e-9, 70e-9, 100e-9]),
        height=height,
        heave=min(random.choice([0, 3, 10, 40]), height / 6),
        relief=random.choice([0, 5, 20]),
        zero=random.choice([0, 0, random.uniform(0.2e-6, 2.4e-6)]),
        transmit=random.choice([-300, -25, -8, 0, 6, 25]),
        ringing=random.choice([-300, -30, -12]),
        bed_level=random.choice([-60, -40, -20]),
        layers=random.choice([0, 12]),
        looks=random.choice([1, 4, 30]),
        seed=seed,
    )


def picked(path, **settings):
    """The picks in uniform ice, and the warnings as one text. NumPy's own are still errors."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sarfocus.SarfocusWarning)
        product = sarfocus.pick(path, **({"no_firn": True} | settings))
    return product, "\n".join(str(each.message) for each in caught)


def picked_in_memory(path, **settings):
    """As `picked`, but only what lies along the line. Writing and loading a product take longer."""
    chosen = Settings.parse({"no_firn": True} | settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sarfocus.SarfocusWarning)
        with require_image(path, chosen) as echogram:
            product = pick_product(echogram, chosen)[0]
    names = set(product.variables) - {"depth", "power_db", "time"}
    columns = {name: ("distance", product.column(name)) for name in names}
    said = "\n".join(str(each.message) for each in caught)
    return xarray.Dataset(columns, attrs=product.attributes), said


def assert_true_bed(product, flight, within=8.0, share=0.97, elevation=True):
    """Under two samples by default, in depth and in elevation."""
    assert np.mean(np.abs(product["bed_depth"].values - flight.depth) < within) >= share
    if elevation:
        error = product["bed_elevation"].values - (flight.top - flight.depth)
        assert np.mean(np.abs(error) < within) >= share
