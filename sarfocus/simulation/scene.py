"""What to simulate, as a scene file gives it.

The defaults are the paper's radar over level ice with nothing in it. Lengths are in m, times in s
and frequencies in Hz.
"""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sarfocus.numerics import Floats
from sarfocus.pulses import PASIN2, Antennas, find_channel, pasin2_centre
from sarfocus.settings.reader import ChannelError
from sarfocus.settings.validation import Choice, FormatVersion, Model, numbers
from sarfocus.settings.values import (
    DEFAULT_ICE_INDEX,
    MOST_AIR,
    PAPER_LAYERS,
    Index,
    LayerList,
    Layers,
    Length,
    LeverArm,
    Offsets,
    holding,
    plain_value,
    usual_firn,
)

_WANDER_WAVES = 12  # that make up an irregular curve
# What random numbers are drawn for. A purpose's place here is in its seed, so add at the end.
_PURPOSES = (
    "bed",
    "noise",
    "turbulence",
    "wander",
    "folds",
    "layers",
    "diffuse",
    "faults",
    "bursts",
    "hills",
    "clutter",
)


Positive = Annotated[float, Field(gt=0, le=1e12)]
Size = Annotated[float, Field(ge=0, le=1e12)]
Count = Annotated[int, Field(ge=0, le=1_000_000)]
Wave = Annotated[tuple[Size, Positive], numbers("AMPLITUDE:WAVELENGTH")]


def _as_points(value: Any) -> Any:
    """Return the points of an air content, which may be given as one point or one number."""
    if value is None or isinstance(value, list | tuple):
        return value or ()
    return [value if ":" in str(value) else (0.0, value)]


Air = Annotated[float, Field(ge=0, le=MOST_AIR)]
AirAlong = Annotated[
    tuple[Annotated[tuple[Length, Air], numbers("DISTANCE:AIR")], ...], BeforeValidator(_as_points)
]


class SceneRadar(Model):
    carrier_frequency: Positive = 150e6
    bandwidth: Positive = 13e6
    sample_rate: Positive = 24e6
    pulse_rate: Positive = 78.125
    start_time: Size = 0.0
    samples: int = Field(default=1280, ge=8, le=65_536)
    beam: float = Field(default=92.0, gt=0, le=170)  # full width, degrees; its edges are tapered
    range_window: Annotated[Literal["hann", "none"], Choice] = "hann"
    chirp_duration: float = Field(default=0.0, ge=-1e-3, le=1e-3)  # raw if not 0; negative falls
    real: bool = False  # sample the RF itself, in place of complex baseband
    gain: float = Field(default=0.0, ge=-200, le=200)  # dB, on the echoes and not on the noise


class Flight(Model):
    length: Positive = 2000.0
    height: Size = 340.0  # above the mean surface; 0 for a ground radar
    speed: Positive = 55.2
    heave: Wave = (0.0, 900.0)
    sway: Wave = (0.0, 1500.0)
    turbulence: Wave = (0.0, 600.0)  # rms of irregular heave, and its middle wavelength
    roll: Wave = (0.0, 700.0)  # degrees
    lever_arm: LeverArm = (0.0, 0.0, 0.0)  # from the navigated point to the antenna

    @property
    def motion(self) -> float:
        """The farthest that the antenna strays from `height`, m."""
        return self.heave[0] + 4 * self.turbulence[0] + sum(map(abs, self.lever_arm))


class SceneSurface(Model):
    elevation: Length = 0.0
    slope: float = Field(default=0.0, ge=-10, le=10)  # degrees, rising forward
    undulation: Wave = (0.0, 2000.0)
    amplitude: Size = 0.0  # of its echo
    cross_slope: float = Field(default=0.0, ge=-10, le=10)  # degrees, rising to the right
    clutter: Annotated[tuple[Size, Size, Positive], numbers("AMPLITUDE:WIDTH:SPACING")] = (0, 0, 1)
    diffuse: Size = 0.0  # rms of the scatter at the echo's peak, over the mirror-like part


class Target(Model):
    distance: Length
    depth: Length
    amplitude: Size = 1.0
    offset: Length = 0.0  # to the right of the track


class Reflector(Model):
    """A mirror-like internal layer."""

    depth: Positive  # below the surface, at the middle of the line
    dip: float = Field(0.0, ge=-30, le=30)  # degrees, deepening forward
    amplitude: Size = 1.0


class Layering(Model):
    """Many mirror-like layers at random depths. The deeper they lie, the more they are bent."""

    count: int = Field(60, ge=1, le=2000)
    depth: Annotated[tuple[Positive, Positive], numbers("TOP:BOTTOM")]
    amplitude: Annotated[tuple[Positive, Positive], numbers("TOP:BOTTOM")] = (1.0, 1.0)
    drape: float = Field(0.6, ge=0, le=1)  # share of the bed's broad relief that the deepest takes
    folds: Wave = (0.0, 3000.0)  # rms at the bottom, and the middle wavelength
    steepest_dip: float | None = Field(None, gt=0, le=30)  # degrees; sets the folds' size instead


class RoughBed(Model):
    profile: tuple[Annotated[tuple[Length, Positive], numbers("DISTANCE:DEPTH")], ...] = Field(
        min_length=1
    )
    hills: Wave = (0.0, 400.0)  # rms of irregular relief, and its middle wavelength
    lakes: tuple[Annotated[tuple[Length, Length, Size], numbers("START:END:AMPLITUDE")], ...] = ()
    width: Size = 0.0  # of the strip that it fills; 0 is a line under the track
    across: tuple[Annotated[tuple[Length, Length], numbers("OFFSET:DEEPER")], ...] = ()
    roughness: Size = 1.0  # rms, m
    amplitude: Size = 0.1  # rms of each scatterer's echo
    spacing: float = Field(2.5, ge=0.01)  # between scatterers, m
    gaps: tuple[Annotated[tuple[Length, Length], numbers("START:END")], ...] = ()  # no echo there


class Faults(Model):
    """What a real instrument adds. The multiples are amplitudes over their parent's."""

    direct_wave: Annotated[tuple[Size, Size], numbers("AMPLITUDE:DELAY")] = (0.0, 0.0)
    surface_multiple: Size = 0.0  # by way of the aircraft
    bed_multiple: Size = 0.0  # the bed's echo, then the aircraft and the surface
    ice_multiple: Size = 0.0  # twice through the ice
    coherent_noise: Size = 0.0  # rms amplitude
    bursts: Annotated[tuple[Size, Count], numbers("AMPLITUDE:COUNT")] = (0.0, 0)
    gain_step: Annotated[tuple[Positive, Size], numbers("FACTOR:DELAY")] = (1.0, 0.0)
    clipping: Positive | None = None  # the largest real or imaginary part
    conjugate: bool = False
    system_delay: float = Field(default=0.0, ge=-1e-3, le=1e-3)
    navigation_delay: float = Field(default=0.0, ge=-600, le=600)  # how late the fixes are
    clearance_step: Size = 0.0  # to which it is rounded
    clearance_wander: Wave = (0.0, 400.0)  # rms, and the middle wavelength
    no_clearance: bool = False
    channels: tuple[ChannelError, ...] = ()


class Scene(Model):
    version: FormatVersion = 1
    seed: int = Field(0, ge=0)
    radar: SceneRadar = Field(default_factory=SceneRadar)
    flight: Flight = Field(default_factory=Flight)
    surface: SceneSurface = Field(default_factory=SceneSurface)
    antennas: Annotated[Literal["pasin2"] | None, Choice] = None
    receiver_offsets: Offsets = ()
    transmitter_offsets: Offsets = ()
    layers: Layers = PAPER_LAYERS
    firn_air_content: AirAlong = ()  # linear between its points, and level beyond them
    ice_index: Index = DEFAULT_ICE_INDEX
    targets: tuple[Target, ...] = ()
    reflectors: tuple[Reflector, ...] = ()
    layering: Layering | None = None
    bed: RoughBed | None = None
    spreading: bool = False  # amplitudes are then reflection coefficients
    absorption: float = Field(0.0, ge=0, le=1e4)  # one way, dB/km
    faults: Faults = Field(default_factory=Faults)
    noise: Size = 0.0  # rms amplitude of each sample

    @property
    def pulse_count(self) -> int:
        return int(self.flight.length / self.flight.speed * self.radar.pulse_rate) + 1

    @property
    def firn_layers(self) -> LayerList:
        """The firn's layers. If there is an air content, they hold 1 m and are scaled by it."""
        layers = tuple(layer for layer in self.layers if layer[0] > 0)
        if not self.firn_air_content:
            return layers
        is_given = "layers" in self.model_fields_set and layers
        return holding(layers if is_given else usual_firn(self.ice_index), self.ice_index, 1.0)

    @property
    def stated_firn(self) -> str | None:
        """The attribute `firn_layers` of its file, or None if the firn varies along the line."""
        scale, *others = {air for _, air in self.firn_air_content} or {1.0}
        layers = [(scale * thickness, index) for thickness, index in self.firn_layers]
        return None if others else " ".join(plain_value(each) for each in layers if each[0])

    @property
    def channels(self) -> list[Antennas]:
        """The antennas of each channel of an array. The list is empty for a lone antenna."""
        receivers = {str(k): offset for k, offset in enumerate(self.receiver_offsets, 1)}
        if self.antennas and not receivers:
            receivers = dict(PASIN2)
        preset = pasin2_centre("P1234") if self.antennas else None
        transmitters = self.transmitter_offsets or (preset,)
        return [
            Antennas(name, offset, transmitters[number % len(transmitters)])
            for number, (name, offset) in enumerate(receivers.items())
        ]

    @property
    def is_wide(self) -> bool:
        """Whether paths must be found in three dimensions."""
        aside = any(target.offset for target in self.targets) or (self.bed and self.bed.width)
        return bool(self.channels or aside or self.surface.cross_slope or self.surface.clutter[0])

    def generator(self, purpose: str, *numbers: int) -> np.random.Generator:
        """Return random numbers for one purpose, so that drawing more changes no other's."""
        return np.random.default_rng([self.seed, _PURPOSES.index(purpose), *numbers])

    @model_validator(mode="after")
    def _check_possible(self) -> Self:
        radar, flight = self.radar, self.flight
        if not 2 <= self.pulse_count <= 5_000_000:
            raise ValueError(f"the line has {self.pulse_count:,} pulses; give it 2 to 5,000,000")
        if not radar.bandwidth <= radar.sample_rate <= 100 * radar.bandwidth:
            raise ValueError("radar.sample_rate should be 1 to 100 times radar.bandwidth")
        if abs(radar.chirp_duration) * radar.sample_rate > min(radar.samples, 8192):
            raise ValueError(
                "the chirp is longer than the record, or than 8192 samples; shorten it"
            )
        strips = [self.surface.clutter[1:]] if self.surface.clutter[0] else []
        strips += [(self.bed.width, self.bed.spacing)] if self.bed else []
        if any(flight.length / step * max(width / step, 1) > 5_000_000 for width, step in strips):
            raise ValueError(
                "the bed or the clutter has over 5,000,000 scatterers; widen its spacing"
            )
        names = [antennas.name for antennas in self.channels] or ["1"]
        if len(self.transmitter_offsets) not in (0, 1, len(names)):
            raise ValueError("give one of transmitter_offsets, or one for each receiver")
        if any(find_channel(error.channel, names) is None for error in self.faults.channels):
            raise ValueError(f"faults.channels should name some of {', '.join(names)}")
        if self.layering and self.layering.depth[0] > self.layering.depth[1]:
            raise ValueError("layering.depth runs backwards; give the top first")
        if 0 < flight.height <= flight.motion + self.surface.undulation[0]:
            raise ValueError("the aircraft would hit the surface; raise flight.height")
        return self


def wave(shape: tuple[float, float], x: Floats) -> Floats:
    """Return a sine wave with an (amplitude, wavelength)."""
    return shape[0] * np.sin(2 * np.pi * x / shape[1])


def wander(shape: tuple[float, float], x: Floats, random: np.random.Generator) -> Floats:
    """Return an irregular curve with an (rms, middle wavelength).

    It is a sum of waves whose lengths are within a factor of 2.5 of the middle one.
    """
    rms, middle = shape
    lengths = middle * 2.5 ** random.uniform(-1, 1, _WANDER_WAVES)
    amplitudes = lengths * rms / np.sqrt(np.sum(lengths**2) / 2)
    starts = lengths * random.uniform(0, 1, _WANDER_WAVES)
    waves = zip(amplitudes, lengths, starts, strict=True)
    return sum((wave((size, length), x - start) for size, length, start in waves), 0 * x)
