"""What to simulate. The defaults are the paper's radar over level ice with nothing in it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sarfocus.settings import DEFAULT_ICE_INDEX, DEFAULT_LAYERS, Index, Layers, Length
from sarfocus.validation import Choice, FormatVersion, Model, numbers

Positive = Annotated[float, Field(gt=0, le=1e12)]
Size = Annotated[float, Field(ge=0, le=1e12)]
Wave = Annotated[tuple[Size, Positive], numbers("AMPLITUDE:WAVELENGTH")]


class SceneRadar(Model):
    carrier_frequency: Positive = 150e6
    bandwidth: Positive = 13e6
    sample_rate: Positive = 24e6
    pulse_rate: Positive = 78.125
    start_time: Size = 0.0
    samples: int = Field(default=1280, ge=8, le=65_536)
    beam: float = Field(
        default=92.0, gt=0, le=170
    )  # full width, degrees; the last degree is tapered
    range_window: Annotated[Literal["hann", "none"], Choice] = "hann"


class Flight(Model):
    length: Positive = 2000.0
    height: Size = 340.0  # above the mean surface; 0 for a ground radar
    speed: Positive = 55.2
    heave: Wave = (0.0, 900.0)
    sway: Wave = (0.0, 1500.0)


class Surface(Model):
    elevation: Length = 0.0
    slope: float = Field(default=0.0, ge=-10, le=10)  # degrees, rising forward
    undulation: Wave = (0.0, 2000.0)
    amplitude: Size = 0.0  # of its echo


class Target(Model):
    distance: Length
    depth: Length
    amplitude: Size = 1.0


class Reflector(Model):
    """A mirror-like internal layer."""

    depth: Positive  # below the surface, at the middle of the line
    dip: float = Field(0.0, ge=-30, le=30)  # degrees, deepening forward
    amplitude: Size = 1.0


class RoughBed(Model):
    profile: tuple[Annotated[tuple[Length, Positive], numbers("DISTANCE:DEPTH")], ...] = Field(
        min_length=1
    )
    roughness: Size = 1.0  # rms, m
    amplitude: Size = 0.1  # rms of each scatterer's echo
    spacing: float = Field(2.5, ge=0.01)  # between scatterers, m


class Scene(Model):
    version: FormatVersion = 1
    seed: int = Field(0, ge=0)
    radar: SceneRadar = Field(default_factory=SceneRadar)
    flight: Flight = Field(default_factory=Flight)
    surface: Surface = Field(default_factory=Surface)
    layers: Layers = DEFAULT_LAYERS
    ice_index: Index = DEFAULT_ICE_INDEX
    targets: tuple[Target, ...] = ()
    reflectors: tuple[Reflector, ...] = ()
    bed: RoughBed | None = None
    noise: Size = 0.0  # rms amplitude of each sample

    @property
    def pulse_count(self) -> int:
        return int(self.flight.length / self.flight.speed * self.radar.pulse_rate) + 1

    @model_validator(mode="after")
    def _check_possible(self) -> Self:
        radar, flight = self.radar, self.flight
        if not 2 <= self.pulse_count <= 5_000_000:
            raise ValueError(f"the line has {self.pulse_count:,} pulses; give it 2 to 5,000,000")
        if not radar.bandwidth <= radar.sample_rate <= 100 * radar.bandwidth:
            raise ValueError("radar.sample_rate should be 1 to 100 times radar.bandwidth")
        if self.bed and flight.length / self.bed.spacing > 5_000_000:
            raise ValueError("the bed has over 5,000,000 scatterers; widen bed.spacing")
        if 0 < flight.height <= flight.heave[0] + self.surface.undulation[0]:
            raise ValueError("the aircraft would hit the surface; raise flight.height")
        return self
