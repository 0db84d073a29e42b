"""A simulated ground radar's line, and SEG-Y written byte by byte."""

import struct
import warnings
from types import SimpleNamespace

import numpy as np
import pyproj
from scenes import C

import sarfocus

X = 0.2 * np.arange(300)
SAMPLES = 400
INTERVAL = 1e-9  # s
POINT = (32.0, 11.0)  # m along and deep
BED = 22.0  # m deep
SETTINGS = {
    "no_firn": True,
    "aperture": 70,
    "reader": {"carrier_frequency": 80e6, "bandwidth": 80e6},
}
SURFACE = 1700 - 0.04 * X
PLACE = pyproj.Geod(ellps="WGS84").fwd(0 * X - 71.3, 0 * X - 49.6, 0 * X + 110, X)[:2]


def traces(forward=0.0, right=0.0, slope=0.0, phase=0.0):
    """Return echoes along straight rays in uniform ice, to a receiver offset from the source."""

    def leg(side):
        along = X + side * forward / 2 - POINT[0]
        return np.linalg.norm([along, 0 * X + right / 2, POINT[1] + slope * along], axis=0)

    apart = np.hypot(forward, right)
    paths = [(4, apart), (1, 1.78 * (leg(1) + leg(-1))), (0.4, 1.78 * np.hypot(2 * BED, apart))]
    echoes = np.random.default_rng(3).normal(0, 0.01, (len(X), SAMPLES))
    for amplitude, length in paths:
        lag = INTERVAL * np.arange(SAMPLES) - np.reshape(length, (-1, 1)) / C
        echoes += amplitude * np.exp(-((lag / 12e-9) ** 2)) * np.cos(2 * np.pi * 80e6 * lag + phase)
    return echoes


def write(path, samples=None, file=(), trace=(), order=">", text=b"", extra=0, tail=b""):
    """Write SEG-Y. `file` and `trace` map a header's byte to its `struct` code and its values."""
    samples = traces() if samples is None else samples
    head = bytearray(3600)
    usual = {3217: ("H", 1000), 3221: ("H", SAMPLES), 3225: ("H", 5), 3501: ("B", 1)}
    for byte, (code, value) in (usual | dict(file)).items():
        struct.pack_into(order + code, head, byte - 1, value)
    usual = {69: ("h", -100), 71: ("h", -100), 73: ("i", 100 * X), 115: ("H", SAMPLES)}
    body = b""
    for number, row in enumerate(samples):
        header = bytearray(240 * (1 + extra))
        for byte, (code, values) in (usual | dict(trace)).items():
            value = np.broadcast_to(values, len(samples))[number]
            struct.pack_into(
                order + code, header, byte - 1, value if code in "fd" else round(value)
            )
        body += header + row.astype(order + "f4").tobytes()
    path.write_bytes(head + text + body + tail)
    return path


def focused(path, **settings):
    """Return the product, the point's peak, the bed's depth, and the warnings as one text."""
    reader = SETTINGS["reader"] | settings.pop("reader", {})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sarfocus.SarfocusWarning)
        product = sarfocus.focus(path, **(SETTINGS | settings | {"reader": reader}))
    return SimpleNamespace(
        product=product,
        peak=sarfocus.measure_peak(product, *POINT),
        bed=float(product["bed_depth"].median()),
        said="\n".join(str(each.message) for each in caught),
    )


def assert_true(found):
    assert abs(found.peak.distance - POINT[0]) < 0.1 and abs(found.peak.depth - POINT[1]) < 0.1
    assert abs(found.bed - BED) < 0.15 and found.peak.level_db > -0.6
