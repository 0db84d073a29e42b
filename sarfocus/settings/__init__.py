"""The one definition of every setting. Flags, YAML keys and the template are made from it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from sarfocus.settings import firn_choices
from sarfocus.settings.air_content import usual_firn
from sarfocus.settings.reader import ChannelError, Reader
from sarfocus.settings.validation import Choice, FormatVersion, Model, numbers, plain_key, setting
from sarfocus.settings.values import (
    DEFAULT_ICE_INDEX,
    DEFAULT_LAYERS,
    WIDEST_ANGLE,
    AirContent,
    FirnQuantity,
    FirnRelation,
    Index,
    Layers,
    Length,
    LeverArm,
    Names,
    Offsets,
    PathName,
    Rate,
    WindowName,
    check_range,
    plain_value,
)


class Settings(Model):
    """How to focus a line. Lengths are in metres, times in seconds and angles in degrees."""

    version: FormatVersion = setting(1, "Version of the config format.")

    layers: Layers = setting(DEFAULT_LAYERS, "Firn layers, from the top down.", "THICKNESS:INDEX")
    firn: Path | None = setting(None, "A density or index profile, instead of layers.", "FILE")
    no_firn: bool = setting(False, "Uniform ice.")
    firn_air_content: AirContent | None = setting(
        None,
        "Metres of air in the firn: a number, a table or a map. It scales any layers or profile.",
        "M|FILE",
    )
    ice_index: Index = setting(DEFAULT_ICE_INDEX, "Refractive index below the firn.", "N")
    firn_quantity: Annotated[FirnQuantity, Choice] = setting(
        "auto", "What the profile holds, where its header does not say."
    )
    firn_relation: Annotated[FirnRelation, Choice] = setting("kovacs", "How density becomes index.")
    firn_tolerance: float = setting(
        1e-9, "Largest two-way delay error from merging a profile into layers.", "S", gt=0
    )

    path: Annotated[PathName, Choice] = setting("intersection", "How rays are found.")
    surface: Annotated[Literal["follow", "level"], Choice] = setting(
        "follow", "Refract at the real surface, or at level layers as the paper does."
    )
    surface_source: Annotated[Literal["auto", "clearance", "echo"], Choice] = setting(
        "auto", "What gives the surface's shape. auto uses the echo's phase where that is better."
    )
    surface_dem: Path | None = setting(
        None, "A GeoTIFF or netCDF map that gives the surface's slope across the track.", "FILE"
    )
    surface_smoothing: float | None = setting(
        None,
        "Surface undulations shorter than this are removed. Default: 8 Fresnel-zone radii.",
        "M",
        ge=0,
        le=1e6,
    )
    aperture: float = setting(
        30.0, "Full along-track beam, where the ray leaves the antenna.", "DEG", ge=0.01, lt=180
    )
    squint: float = setting(0.0, "Centre of the beam; positive looks forward.", "DEG")
    window: Annotated[WindowName, Choice] = setting("hann", "Weighting across the beam.")

    depth: Annotated[tuple[Length, Length, Length], numbers("MIN:MAX:STEP")] | None = setting(
        None, "Rows, down from the surface. Default: the whole record.", "MIN:MAX:STEP"
    )
    along: Annotated[tuple[Length, Length], numbers("START:END")] | None = setting(
        None, "Columns; pulses outside still contribute. Default: the whole line.", "START:END"
    )
    spacing: float | None = setting(
        None, "Column spacing. Default: sampled for the aperture.", "M", ge=1e-6, le=1e6
    )
    looks: int = setting(1, "Columns averaged in power_db.", "N", ge=1, le=1000)

    no_bed: bool = setting(False, "Do not pick the bed.")
    bed_range: Annotated[tuple[Length, Length], numbers("MIN:MAX")] | None = setting(
        None, "Depths to search for the bed. Default: all, clear of the surface echo.", "MIN:MAX"
    )
    bed_guide: Path | None = setting(
        None,
        "A table of points that the pick passes through, and of stretches with no bed.",
        "FILE",
    )
    no_guide: bool = setting(
        False, "Leave out any guide that lies beside the image, or that it records."
    )
    min_confidence: float = setting(
        0.8,
        "Picks below this are drawn as doubtful, and left out of fits, crossovers and Bedmap3.",
        "P",
        ge=0,
        le=1,
    )
    attenuation: Rate = setting(
        0.0, "One-way loss in the ice, in dB/km, for the bed's reflectivity.", "N|fit"
    )
    swath_angle: float = setting(
        30.0, "How far a swath reaches each side of the vertical.", "DEG", ge=1, le=60
    )
    swath_step: float = setting(1.0, "Between a swath's angles.", "DEG", ge=0.1, le=10)

    horizon_guide: Path | None = setting(
        None, "A table of points on the horizons that `horizons` should name.", "FILE"
    )
    steep_layers: Annotated[Literal["warn", "ignore"], Choice] = setting(
        "warn", "Whether to look for layers that dip too steeply for the beam."
    )

    lever_arm: LeverArm = setting(
        (0.0, 0.0, 0.0), "From the navigated point to the antenna.", "FORWARD:RIGHT:DOWN"
    )
    system_delay: float = setting(
        0.0,
        "Time zero, to subtract from two-way times. An echogram's is found unless it is given.",
        "S",
        ge=-1e-3,
        le=1e-3,
    )
    antenna_separation: float | None = setting(
        None,
        "From transmitter to receiver, along the line. Default: SEG-Y's own, or 0.",
        "M",
        ge=0,
        le=1000,
    )
    navigation_delay: float = setting(
        0.0, "How late the positions and attitude are against the pulses.", "S", ge=-600, le=600
    )
    reverse_samples: bool = setting(False, "Records are stored upside down, against twtt.")
    conjugate: bool = setting(False, "The echoes have the opposite phase sign.")
    vertical_phase: Annotated[Literal["auto", "removed", "kept"], Choice] = setting(
        "auto", "Whether a PASIN2 file has had each sample's vertical phase removed."
    )
    range_window: Annotated[WindowName, Choice] = setting(
        "hann", "Weighting across the band, when raw chirps are compressed."
    )
    reader: Reader = setting(Reader.model_construct(), "Layout of a foreign file.")

    channels: Names = setting(
        (), "Channels to use, by name or by number from 1. Default: all.", "LIST"
    )
    beamformer: Annotated[Literal["standard", "mvdr", "music"] | None, Choice] = setting(
        None, "How channels combine. Default: standard, or mvdr in a swath. music is for swaths."
    )
    antennas: Annotated[Literal["pasin2"] | None, Choice] = setting(
        None, "A preset of antenna positions. PASIN2 archive files get theirs by default."
    )
    receiver_offsets: Offsets = setting(
        (), "Each channel's receiver, over any preset.", "FORWARD:RIGHT:DOWN"
    )
    transmitter_offsets: Offsets = setting(
        (), "One transmitter, or one for each channel.", "FORWARD:RIGHT:DOWN"
    )
    channel_errors: tuple[ChannelError, ...] = setting(
        (), "Receiver errors to undo, as calibrate writes them."
    )

    bursts: Annotated[Literal["auto", "keep"], Choice] = setting(
        "auto", "auto leaves out the pulses that hold a burst of interference."
    )
    interference: Annotated[Literal["auto", "keep"], Choice] = setting(
        "auto", "auto subtracts narrow-band interference, such as a radio's carrier."
    )
    coherent_noise: Annotated[Literal["auto", "remove", "keep"], Choice] = setting(
        "auto", "auto removes it where the aircraft's motion tells it from level layers."
    )
    record_window: Annotated[Literal["auto", "keep"], Choice] = setting(
        "auto",
        "auto undoes a jump of the whole record, where the navigation shows that it is false.",
    )

    kernel: Annotated[Literal["fast", "reference"], Choice] = setting(
        "fast", "The reference solves every pixel-pulse pair, and is very slow."
    )
    block_size: int | None = setting(
        None, "Columns focused at a time. Default: chosen from the grid.", "N", ge=1
    )
    threads: int | None = setting(None, "Default: every available core.", "N", ge=1, le=1024)

    _check_ranges = field_validator("depth", "along", "bed_range")(check_range)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if abs(self.squint) + self.aperture / 2 > WIDEST_ANGLE:
            raise ValueError(
                f"aperture {self.aperture:g} with squint {self.squint:g} reaches past "
                f"{WIDEST_ANGLE:g}° from the vertical; narrow one of them"
            )
        firn_choices.check_together(self.chosen_firn)
        return self

    @property
    def chosen_firn(self) -> list[str]:
        """The settings by which the firn was described. Without any, it is the default."""
        values = {name: getattr(self, name) for name in firn_choices.CHOICES}
        made = [name for name, value in values.items() if value or isinstance(value, float)]
        return [name for name in made if name in self.model_fields_set]

    @property
    def firn_layers(self) -> tuple[tuple[float, float], ...]:
        """`layers`, unless another choice of firn overrides them. An air content scales them."""
        if self.firn or self.no_firn:
            return ()
        return (
            usual_firn(self.ice_index) if self.chosen_firn == firn_choices.IMPLIED else self.layers
        )

    @property
    def files(self) -> dict[str, Path]:
        """The settings that name a file."""
        return {name: value for name, value in self if isinstance(value, Path)}

    def updated(self, changes: Mapping[str, Any]) -> "Settings":
        """These settings with `changes` on top. A new choice of firn replaces the old one."""
        given = {plain_key(key): value for key, value in changes.items()}
        old = self.model_dump(exclude_unset=True)
        replaced = set(given) | firn_choices.replaced_by(given)
        new = Settings.parse({name: old[name] for name in old.keys() - replaced} | dict(changes))
        reader = old.get("reader", {}) | new.reader.model_dump(exclude_unset=True)
        return new.model_copy(update={"reader": Reader.parse(reader)}) if reader else new

    def with_layers(self, layers: tuple[tuple[float, float], ...]) -> "Settings":
        """These settings with the firn spelt out, in place of a profile or any other choice."""
        if not layers and self.firn_air_content is None:
            return self.updated({"no_firn": True})
        return (
            self if self.chosen_firn == firn_choices.IMPLIED else self.updated({"layers": layers})
        )

    def given(self, without: set[str]) -> dict[str, Any]:
        """Those that were set, with the version, for a file that may be saved anywhere."""
        anchored = self.model_copy(
            update={name: path.resolve() for name, path in self.files.items()}
        )
        names = (self.model_fields_set | {"version"}) - without
        return {name: value for name, value in anchored.plain().items() if name in names}

    def plain(self) -> dict[str, Any]:
        """Every setting as it is written in YAML, such that reading it back gives the same."""
        values = {name: plain_value(getattr(self, name)) for name in Settings.model_fields}
        layers = () if self.chosen_firn == firn_choices.IMPLIED else self.firn_layers
        return values | {"layers": plain_value(layers)}
