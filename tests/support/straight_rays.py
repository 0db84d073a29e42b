"""The focused image of a known bed, worked out for one medium, in which rays are straight.

It needs neither the simulator, the focuser nor the picker, so it is quick and independent of them.
"""

from dataclasses import dataclass

import numpy as np
from scenes import RADAR, C, gaussian

from sarfocus.numerics.workers import thread_workers
from sarfocus.picking.bed.properties import measure_echo
from sarfocus.product import Product
from sarfocus.settings import Settings


def mean_db(levels):
    return 10 * np.log10(np.mean(10 ** (np.asarray(levels) / 10)))


@dataclass
class KnownBed:
    """Powers are reflectivities. Those of scatter and noise are within ±15° of the vertical."""

    index: float = 1.0  # over 1 for a radar on the ground; otherwise it flies
    mirror: float | np.ndarray = 0.0
    scatter: float = 0.0
    noise: float = 0.0
    dip: float = 0.0  # of the mirror, in metres of depth for each along the line
    slope: float = 0.0  # of the surface, rising forward
    aperture: float = 30.0
    squint: float = 0.0
    step: float = 1.0  # m between columns
    count: int = 1500
    rows: tuple[float, float, float] = (-13, 7, 0.5)  # range cells about the bed's middle

    def __post_init__(self):
        self.cell = C / (2 * self.index * RADAR["bandwidth"])
        self.wavenumber = 4 * np.pi * self.index * RADAR["carrier_frequency"] / C  # there and back
        ahead = self.step * (np.arange(self.count) - self.count // 2)
        self.distance, self.surface = 9000 + ahead, 700 + self.slope * ahead
        self.height = (self.index == 1) * (300 + 2 * np.sin(ahead / 23))
        self.depth = 900 + self.dip * ahead
        self.range = 900 + 300 * (self.index == 1)
        self.spreading = 2 * (self.height + self.depth) / self.index

    def gain(self, sine):
        """In amplitude, for plane waves: the Hann-weighted mean of their phasors over the track."""
        edges = np.sin(np.radians(self.squint + np.array([-0.5, 0.5]) * self.aperture))
        ahead = np.linspace(*self.range * np.tan(np.arcsin(edges)), 1000)
        path = np.hypot(ahead, self.range)
        weight = np.sin(np.pi * (ahead / path - edges[0]) / np.ptp(edges)) ** 2
        late = path - np.multiply.outer(sine, ahead)
        return np.abs(np.exp(1j * self.wavenumber * late) @ weight) / weight.sum()

    def speckle(self, seed, rows):
        """Even over the directions before focusing, with unit power within ±15°."""
        sine = 2 * np.pi * np.fft.fftfreq(self.count, self.step) / self.wavenumber
        period = self.count * sine[1]
        sine += period * np.rint((np.sin(np.radians(self.squint)) - sine) / period)
        few = np.linspace(sine.min(), sine.max(), 200)
        share = period / self.count / (2 * np.sin(np.radians(15)))
        size = np.interp(sine, few, self.gain(few)) * np.sqrt(share)
        spectrum = size[:, None] * np.exp(1j * np.angle(gaussian(seed, self.count, rows)))
        heave = np.exp(-1j * self.wavenumber * (self.surface + self.height))
        return np.fft.ifft(spectrum, axis=0, norm="forward") * heave[:, None]

    @property
    def peak(self):
        """The mirror's part of the image, at the bed."""
        phase = np.exp(-1j * self.wavenumber * (self.height + self.depth))
        return np.sqrt(self.mirror) * self.gain(self.slope - self.dip) * phase / self.spreading

    def product(self):
        depth = 900 + self.cell * np.arange(*self.rows)
        echo, image = self.peak[:, None], 0
        if self.scatter:
            echo = echo + np.sqrt(self.scatter) * self.speckle(1, 1) / self.spreading[:, None]
        if self.noise:
            image = np.sqrt(self.noise) * self.speckle(2, len(depth)) / self.spreading[:, None]
        image = image + echo * np.exp(-1.2 * ((depth - self.depth[:, None]) / self.cell) ** 2)
        variables = {
            "distance": self.distance,
            "depth": depth,
            "altitude": self.surface + self.height,
            "surface_elevation": self.surface,
            "image_real": image.real,
            "image_imag": image.imag,
        }
        beam = {"aperture": self.aperture, "squint": self.squint}
        settings = Settings.parse({"no_firn": True, "ice_index": self.index} | beam)
        attributes = RADAR | {"antenna_index": self.index, "line_length": 20_000.0}
        return Product(variables, attributes, settings)

    def measured(self, depth=None, product=None):
        peak_db = 20 * np.log10(np.abs(self.peak) + 1e-30)
        with thread_workers(1) as workers:
            picks = self.depth if depth is None else depth
            return measure_echo(product or self.product(), picks, peak_db, workers)
