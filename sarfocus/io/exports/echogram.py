"""An Open Polar Radar echogram: MATLAB v7.3, which is HDF5 with its axes swapped."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from sarfocus.errors import warn
from sarfocus.io.files import atomic_write
from sarfocus.io.units import gps_from_utc
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, strips
from sarfocus.product import Product, warn_left_out

# JOINED writers.two_way_time
# An image moved from depth to two-way time from the antenna.


def time_span(product: Product) -> tuple[float, float, float]:
    """The first and last delay in the image, and the step that its rows make in the ice, s."""
    first = np.nanmin(product.delay_of(product.depth[0]))
    last = np.nanmax(product.delay_of(product.depth[-1]))
    return (
        float(first),
        float(last),
        2 * product.stack.ice_index * product.row_step / SPEED_OF_LIGHT,
    )


def power_by_time(product: Product, time: Floats) -> Iterator[tuple[slice, Floats]]:
    """Strips of column × time, with zero or NaN where there are no data."""
    surface = product.delay_of(0.0)
    for strip in strips(slice(0, len(surface)), len(time)):
        optical = product.stack.at(product.distance[strip, None]).optical_depth(product.depth)
        delays = surface[strip, None] + 2 * optical / SPEED_OF_LIGHT
        traces = zip(delays, product.power(strip), strict=True)
        yield strip, np.array([np.interp(time, delay, power, 0, 0) for delay, power in traces])


# JOINED writers.echogram

# Text, a subsystem offset, the format's version and a byte-order mark.
_HEADER = (
    b"MATLAB 7.3 MAT-file, written by sarfocus, HDF5 schema 1.00 .".ljust(116)
    + bytes(8)
    + b"\x00\x02IM"
)
_NO_POWER = 1e-30  # where there are no data; readers take its logarithm


def write_echogram(path: Path, product: Product) -> None:
    """Power is moved from depth to two-way time from the antenna."""
    for name in ("latitude", "time"):
        if name not in product.variables:
            warn(f"the product has no {name}, so the echogram holds NaN for it")
    # Programs take Bottom for the bed, and the format has no place for a confidence.
    warn_left_out(product.doubtful, product.settings.min_confidence, "the echogram's Bottom")
    count, altitude = len(product.distance), product.column("altitude")
    # Programs take the elevation less the surface's range, so both must be withheld with it.
    is_withheld = np.isnan(product.column("surface_elevation")) & np.isfinite(product.height)
    altitude = np.where(is_withheld, np.nan, altitude)
    first, last, step = time_span(product)
    length = max(int(np.ceil((last - first) / step)) + 1, 2)
    # Readers guess the axis order from the shape, and guess wrong for a square.
    time = first + step * np.arange(length + (length == count))
    rows = {
        "GPS_time": gps_from_utc(product.column("time")),
        "Latitude": product.column("latitude"),
        "Longitude": product.column("longitude"),
        "Elevation": altitude,
        "Surface": product.delay_of(0.0),
        "Bottom": product.delay_of(product.confident("bed_depth")),
    }

    with atomic_write(path) as draft:
        draft.check_space(count * (4 * len(time) + 8 * len(rows)))
        with h5py.File(draft.open_for_hdf5(), "w", userblock_size=512) as file:
            if product.simulated:
                file.attrs["source"] = np.bytes_("Simulated by sarfocus")
            _add(file, "Time", time[None, :])
            for name, values in rows.items():
                _add(file, name, values[:, None])
            data = file.create_dataset("Data", (count, len(time)), np.float32)
            data.attrs["MATLAB_class"] = np.bytes_("single")
            for strip, power in power_by_time(product, time):
                data[strip] = np.fmax(power, _NO_POWER)
        with draft.path.open("r+b") as raw:
            raw.write(_HEADER)


def _add(file: h5py.File, name: str, values: Floats) -> None:
    file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
