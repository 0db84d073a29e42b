"""Write a simulated flight in the layout of raw PASIN2 files.

    python scripts/campaigns/raw_flight.py FOLDER

The ice is uniform, so focus it with --no-firn. Its surface is level, at 900 m. Each echo is a chirp
at the least time that Fermat's principle gives, and nothing here comes from the reader.
"""

import datetime
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.io
from pyproj import Geod

from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Samples
from sarfocus.pulses import PASIN2

ICE, SURFACE = 1.78, 900.0
CARRIER, BAND, RATE, PULSE_RATE, SPEED = 150e6, 13e6, 120e6, 125.0, 55.0
WAVEFORMS = {"C13L1": (1e-6, 1.0, 1), "C13L4": (4e-6, 7.9, 1), "J13L4": (4e-6, 7.9, -1)}
"""Each one's length in s, its receiver's gain in amplitude, and its sign."""
NOISE, DIGITISER_NOISE = 4.0, 20.0  # counts rms: ahead of that gain, and after it

_START = datetime.datetime(2017, 1, 9, 14, 2, 10, tzinfo=datetime.UTC)
_FIRST_BLOCK, _COUNTS = 7, 125  # and counts of the radar's clock between pulses
_GROUPS = {"P": "Port", "B": "Belly", "S": "Star"}


@dataclass(frozen=True)
class RawFlight:
    """Amplitudes are in counts at the low gain, and lengths in m."""

    blocks: int = 3
    block: int = 800  # pulses
    samples: int = 2400
    receivers: tuple[str, ...] = ("P2", "B7", "SB")
    transmitters: tuple[str, ...] = ("P1234",)  # Only the first sends the short chirp.
    height: float = 260.0
    delay: float = 1.4e-6  # s
    surface: float = 2500.0
    points: tuple[tuple[float, float], ...] = ((450, 150), (600, 620))  # of amplitude 3
    layers: tuple[tuple[float, float], ...] = ((230, 0), (330, 0.09), (540, 0))  # depth, slope
    layer: float = 6.0
    bed: tuple[float, float] = (820.0, 150.0)  # its depth and its amplitude
    clock: float = 0.0  # s by which the navigation's times are late
    repeats: bool = False  # so that every block can be a link to the first
    seed: int = 0

    def swing(self, time: Floats, period: float) -> Floats:
        """Return a sine, whose period goes evenly into a block if the flight repeats."""
        length = self.block / PULSE_RATE
        period = length / max(round(length / period), 1) if self.repeats else period
        return np.sin(2 * np.pi * time / period + 1)

    def clearance(self, time: Floats) -> Floats:
        return self.height + 4 * self.swing(time, 23) + 0.6 * self.swing(time, 5.1)

    def roll(self, time: Floats) -> Floats:
        return 1.2 * self.swing(time, 14)

    def antenna(self, names: str, time: Floats) -> Floats:
        """Return the middle of some antennas: along the line, to the right, and over the ice."""
        forward, right, down = np.mean([PASIN2[names[0] + each] for each in names[1:]], axis=0)
        aside = (right + 1j * down) * np.exp(1j * np.radians(self.roll(time)))
        return np.array([SPEED * time + forward, aside.real, self.clearance(time) - aside.imag])

    def echoes(self, ends: tuple[Floats, Floats]) -> Iterator[tuple[Floats | float, Floats]]:
        """Yield each echo's amplitude and its optical length there and back."""
        x, y, height = (ends[0] + ends[1]) / 2

        def by_way_of(x: Floats | float, y: Floats | float, depth: Floats | float) -> Floats:
            return sum(_least(np.hypot(end[0] - x, end[1] - y), end[2], depth) for end in ends)

        yield 900, np.linalg.norm(ends[0] - ends[1], axis=0)
        yield self.surface, by_way_of(x, y, 0)
        yield self.bed[1], by_way_of(x, y, self.bed[0])
        for depth, slope in self.layers:  # A ray meets a sloping layer squarely, up its slope.
            dip, depth = np.arctan(slope), depth + slope * x
            angle = np.arcsin(ICE * np.sin(dip))
            back = height * np.tan(angle)
            back += (depth - slope * back) * np.sin(dip) * np.cos(dip)
            yield self.layer, by_way_of(x - back, y, depth - slope * back)
        for place, depth in self.points:
            yield (
                3.0 * (np.abs(x - place) < 0.5 * (height + depth / ICE)),
                by_way_of(place, 0, depth),
            )

    def records(self, transmitter: str, receiver: str, block: int) -> dict[str, Samples]:
        """Return each waveform's counts, as pulse × sample."""
        own = np.random.default_rng([self.seed, list(PASIN2).index(receiver)])
        gain = own.uniform(0.8, 1.25) * np.exp(2j * np.pi * own.uniform())
        late, leak = self.delay + own.uniform(-5e-9, 5e-9), own.normal(0, 5, self.samples)
        random = np.random.default_rng([self.seed, block, *(transmitter + receiver).encode()])
        time = (block * self.block + np.arange(self.block)) / PULSE_RATE
        size = scipy.fft.next_fast_len(self.samples + 600, real=True)
        offset = np.fft.rfftfreq(size, 1 / RATE) - (CARRIER - RATE)
        band = np.flatnonzero(np.abs(offset) < 0.8 * BAND)
        heard = np.zeros((self.block, len(band)), np.complex64)
        for amplitude, length in self.echoes(
            (self.antenna(transmitter, time), self.antenna(receiver, time))
        ):
            turns = np.outer(length / SPEED_OF_LIGHT + late, CARRIER + offset[band]) % 1
            angle = (-2 * np.pi * turns).astype(np.float32)
            heard += np.reshape(amplitude, (-1, 1)) * (np.cos(angle) + 1j * np.sin(angle))
        found = {}
        for name, (length, amplified, sign) in WAVEFORMS.items():
            if transmitter != self.transmitters[0] and length < 2e-6:
                continue
            moment = (np.arange(round(length * RATE)) + 0.5) / RATE
            sweep = BAND / length * (moment - length / 2) ** 2 / 2
            chirp = np.exp(2j * np.pi * (sweep - np.outer(offset[band], moment))).sum(axis=1)
            spectra = np.zeros((self.block, len(offset)), np.complex64)
            spectra[:, band] = heard * (sign * gain * chirp / 2)
            counts = amplified * (scipy.fft.irfft(spectra, size)[:, : self.samples] + leak)
            noise = np.hypot(amplified * NOISE, DIGITISER_NOISE)
            counts += noise * random.standard_normal(counts.shape, np.float32)
            found[name] = np.rint(counts).clip(-8192, 8191).astype(np.int16)
        return found

    def write(self, folder: Path) -> Path:
        for transmitter in self.transmitters:
            for receiver in self.receivers:
                group = folder / f"f07a{_GROUPS[receiver[0]]}"
                group.mkdir(parents=True, exist_ok=True)
                self._write_receiver(group, transmitter, receiver)
        self._write_tables(folder)
        return folder

    def _write_receiver(self, group: Path, transmitter: str, receiver: str) -> None:
        first: dict[str, Path] = {}
        for block in range(self.blocks):
            start = _START + datetime.timedelta(seconds=block * self.block / PULSE_RATE)
            is_link = self.repeats and block > 0
            records = {} if is_link else self.records(transmitter, receiver, block)
            for number, name in enumerate(records or first):
                stem = f"{group.name}_{start:%Y%m%d%H%M%S}_Tx{transmitter}_Rx{receiver}_{name}"
                path = group / f"{stem}_T01_{_FIRST_BLOCK + block:04}.mat"
                is_bad = np.arange(self.block) % 409 == 100 + 37 * number
                if is_link:
                    path.hardlink_to(first[name])
                else:
                    records[name][is_bad] = 5000 * (-1) ** (np.arange(self.samples) // 2)
                    scipy.io.savemat(path, {"s": records[name].T})
                    first.setdefault(name, path)
                pulse = (_FIRST_BLOCK + block) * self.block + np.arange(self.block)
                twin = {"pri": _COUNTS * pulse.astype(float), "badTrace": is_bad}
                scipy.io.savemat(path.with_stem(f"{path.stem}_pri"), twin)

    def _write_tables(self, folder: Path) -> None:
        time = np.arange(-25, self.blocks * self.block / PULSE_RATE + 25, 0.1)
        day = (_START.timestamp() + time) / 86_400 + 719_529
        start = (0 * time + each for each in (-71.0, -77.5, 115.0))
        longitude, latitude, back = Geod(ellps="WGS84").fwd(*start, SPEED * time)
        fixes = [day + self.clock / 86_400, latitude, longitude, SURFACE + self.clearance(time)]
        fixes += [self.roll(time), 0 * time, back + 180]
        np.savetxt(folder / "F07.ASC", np.transpose(fixes), "%.11f", ",")
        count = _COUNTS * (_FIRST_BLOCK * self.block + time * PULSE_RATE)
        rows = np.transpose([day, count, self.clearance(time).round(1)])[::2]
        heading = "dateNum,PriNum,terrainClear"
        np.savetxt(folder / "F07_bot.csv", rows, "%.11f", ",", header=heading, comments="")


def _least(ground: Floats, height: Floats, depth: Floats | float) -> Floats:
    """Return the least optical length to a point in the ice, by narrowing where it enters."""
    low, high = 0 * ground, ground

    def length(entry: Floats) -> Floats:
        return np.hypot(entry, height) + ICE * np.hypot(ground - entry, depth)

    for _ in range(36):
        near, far = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = np.where(length(near) < length(far), (low, far), (near, high))
    return length(high)


if __name__ == "__main__":
    RawFlight().write(Path(sys.argv[1]))
