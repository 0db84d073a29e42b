"""Lines of chirps from a formula, raw or as another program's matched filter would leave them.

Every reflector is a mirror, whose echo comes from straight below. Amplitudes are against a noise of
1 in each raw sample at a gain of 1.
"""

import dataclasses

import numpy as np
import xarray as xr
from scenes import C, gaussian

CARRIER, BAND, RATE, ICE = 150e6, 13e6, 24e6, 1.78


@dataclasses.dataclass
class Line:
    mirrors: tuple = ((0, 1500), (150, 3), (520, 2), (800, 12))  # depth or its function, amplitude
    count: int = 900
    samples: int = 480
    height: float = 400.0
    heave: float = 3.0
    spacing: float = 0.45
    direct: float = 0.0

    def __post_init__(self):
        self.x = self.spacing * np.arange(self.count)
        self.clearance = self.height + self.heave * np.sin(self.x / 110 + 0.4)
        self.twtt = np.arange(self.samples) / RATE

    def depths(self, x):
        return np.array(
            [depth(x) if callable(depth) else depth + 0 * x for depth, _ in self.mirrors]
        )

    def raw(self, length, gain=1, limit=np.inf, late=0.0, noise=1.0, leak=0.0, seed=0):
        size = self.samples + 200
        offset = np.fft.fftfreq(size, 1 / RATE)
        moment = (np.arange(400) + 0.5) / 400 * length
        sweep = BAND / length * (moment - length / 2) ** 2 / 2
        chirp = np.exp(2j * np.pi * (sweep - np.outer(offset, moment))).mean(axis=1) * length * RATE
        spectra = self.direct * np.exp(-2j * np.pi * offset * late)
        for depth, (_, amplitude) in zip(self.depths(self.x), self.mirrors, strict=True):
            delay = 2 * (self.clearance + ICE * depth)[:, None] / C
            turns = (CARRIER * delay + offset * (delay + late)) % 1
            angle = (-2 * np.pi * turns).astype("f4")
            spectra = spectra + np.reshape(amplitude, (-1, 1)) * (
                np.cos(angle) + 1j * np.sin(angle)
            )
        echo = gain * np.fft.ifft(spectra * chirp)[:, : self.samples]
        echo += abs(gain) * (
            noise * gaussian(seed, *echo.shape) + leak * gaussian(99, self.samples)
        )
        return echo * np.minimum(1, limit / np.abs(echo))

    def matched(self, length, window=np.blackman, ripple=0.0, **raw):
        """The window is on the replica. `ripple` is an error in its phase, in radians."""
        moment = np.arange(count := round(length * RATE) + 1) / RATE
        phase = np.pi * BAND / length * (moment - length / 2) ** 2
        replica = window(count) * np.exp(1j * (phase + ripple * np.sin(60 * moment / length)))
        spectra = np.fft.fft(self.raw(length, **raw), 1024) * np.fft.fft(replica, 1024).conj()
        return np.fft.ifft(spectra)[:, : self.samples] / window(count).sum()

    def banded(self, length, **raw):
        """The window is on the band, so the chirp's ripple stays."""
        return self._banded(self.matched(length, np.ones, **raw))

    def _banded(self, echo):
        across = np.fft.fftfreq(1024, 1 / RATE) / BAND
        window = (
            0.42 + 0.5 * np.cos(2 * np.pi * across) + 0.08 * np.cos(4 * np.pi * across)
        ) / 0.42
        return np.fft.ifft(np.fft.fft(echo, 1024) * window * (abs(across) < 0.5))[:, : self.samples]

    def dataset(self, echo, first=0, **attributes):
        along = {"x": self.x, "y": 0 * self.x, "clearance": self.clearance}
        along |= {"altitude": 700 + self.clearance, "time": self.x / 55, "roll": 0 * self.x}
        variables = {name: ("pulse", values) for name, values in along.items()}
        variables["twtt"] = "sample", self.twtt[first:]
        variables["echo"] = ("pulse", "sample"), echo[:, first:].astype("c8")
        return xr.Dataset(
            variables, attrs={"carrier_frequency": CARRIER, "bandwidth": BAND, **attributes}
        )

    def level_at(self, pulses, depth):
        """The mean over the line of a mirror's complex amplitude, wherever a record holds it."""
        echo = np.nan_to_num(pulses.echoes.read(0, len(pulses)))
        own = np.interp(pulses.navigation.horizontal[:, 0], self.x, self.clearance)
        delay = 2 * (own + ICE * depth) / C
        place = (delay - pulses.start_time) / pulses.radar.sample_interval
        kernel = np.sinc(np.arange(echo.shape[1]) - place[:, None])
        kernel *= np.exp(-(((np.arange(echo.shape[1]) - place[:, None]) / 6) ** 2))
        return (echo * kernel).sum(axis=1) * np.exp(2j * np.pi * CARRIER * delay)
