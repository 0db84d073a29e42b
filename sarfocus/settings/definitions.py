"""The one definition of every setting. Flags, keys, keywords and their docs follow from it."""

from typing import Annotated, Literal

from sarfocus.settings.reader import ChannelError, Reader
from sarfocus.settings.validation import Choice, FormatVersion, Model, numbers, setting
from sarfocus.settings.values import (
    DEFAULT_ICE_INDEX,
    AirContent,
    File,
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
)


class Definitions(Model):
    """Lengths are in metres, times in seconds and angles in degrees."""

    version: FormatVersion = setting(1, "Version of the config format.")

    layers: Layers | None = setting(
        None,
        "Firn layers, from the top down. Default: the file's own firn, or else 23 m of air.",
        "THICKNESS:INDEX",
    )
    firn: File | None = setting(
        None, "A table of density or index against depth, instead of layers.", "FILE"
    )
    no_firn: bool = setting(False, "Take the ice to be uniform up to the surface.")
    firn_air_content: AirContent | None = setting(
        None,
        "Metres of air in the firn: a number, a table or a map. It scales any layers or profile.",
        "M|FILE",
    )
    ice_index: Index = setting(
        DEFAULT_ICE_INDEX, "Refractive index of the ice below the firn.", "N"
    )
    firn_quantity: Annotated[FirnQuantity, Choice] = setting(
        "auto", "What the firn profile holds, where its header does not say."
    )
    firn_relation: Annotated[FirnRelation, Choice] = setting(
        "kovacs", "The relation that turns the profile's density into refractive index."
    )
    firn_tolerance: float = setting(
        1e-9, "Largest two-way delay error from merging a profile into layers.", "S", gt=0
    )

    path: Annotated[PathName, Choice] = setting(
        "intersection", "How rays are found. Only small-angle is an approximation."
    )
    surface: Annotated[Literal["follow", "level"], Choice] = setting(
        "follow", "Refract at the real surface, or at level layers as the paper does."
    )
    surface_source: Annotated[Literal["auto", "clearance", "echo"], Choice] = setting(
        "auto", "What gives the surface's shape. auto uses the echo's phase where that is better."
    )
    surface_dem: File | None = setting(
        None, "A GeoTIFF or netCDF map that gives the surface's slope across the track.", "FILE"
    )
    surface_smoothing: float | None = setting(
        None,
        "Surface relief of shorter wavelength is smoothed away. Default: 8 Fresnel-zone radii.",
        "M",
        ge=0,
        le=1e6,
    )
    aperture: float | None = setting(
        None,
        "Full width of the beam along the track, at the antenna. Wider is sharper, and slower. "
        "Default: 30, with steeper layers added to the power; up to 120 on the ground.",
        "DEG",
        ge=0.01,
        lt=180,
    )
    squint: float = setting(0.0, "Centre of the beam; positive looks forward.", "DEG")
    window: Annotated[WindowName, Choice] = setting(
        "hann", "Weighting across the beam, which trades resolution for lower sidelobes."
    )

    depth: Annotated[tuple[Length, Length, Length], numbers("MIN:MAX:STEP")] | None = setting(
        None, "Depths to focus, down from the surface. Default: the whole record.", "MIN:MAX:STEP"
    )
    along: Annotated[tuple[Length, Length], numbers("START:END")] | None = setting(
        None, "Distances along the line to work on. Default: the whole line.", "START:END"
    )
    spacing: float | None = setting(
        None, "Column spacing. Default: sampled for the aperture.", "M", ge=1e-6, le=1e6
    )
    looks: int = setting(
        1, "Columns whose power is averaged in power_db, to smooth speckle.", "N", ge=1, le=1000
    )

    no_bed: bool = setting(False, "Do not pick the bed.")
    bed_range: Annotated[tuple[Length, Length], numbers("MIN:MAX")] | None = setting(
        None, "Depths to search for the bed. Default: all.", "MIN:MAX"
    )
    bed_guide: File | None = setting(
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
        "fit", "One-way loss in the ice, in dB/km, for the bed's reflectivity.", "N|fit"
    )
    swath_angle: float = setting(
        30.0, "How far a swath reaches each side of the vertical.", "DEG", ge=1, le=60
    )
    swath_step: float = setting(1.0, "The step between a swath's angles.", "DEG", ge=0.1, le=10)

    horizon_guide: File | None = setting(
        None, "A table of points on the horizons that `horizons` should name.", "FILE"
    )

    lever_arm: LeverArm = setting(
        (0.0, 0.0, 0.0), "Offset of the antenna from the navigated point.", "FORWARD:RIGHT:DOWN"
    )
    system_delay: float | None = setting(
        None,
        "Time zero, to subtract from two-way times. Default: measured.",
        "S",
        ge=-1e-3,
        le=1e-3,
    )
    antenna_separation: float | None = setting(
        None,
        "Distance from transmitter to receiver, along the line. Default: SEG-Y's own, or 0.",
        "M",
        ge=0,
        le=1000,
    )
    navigation_delay: float | None = setting(
        None,
        "How late the positions and attitude are against the pulses. Default: measured.",
        "S",
        ge=-600,
        le=600,
    )
    reverse_samples: bool | None = setting(
        None, "Whether records are stored upside down, against twtt. Default: measured."
    )
    conjugate: bool | None = setting(
        None, "Whether the echoes have the opposite phase sign. Default: measured."
    )
    vertical_phase: Annotated[Literal["auto", "removed", "kept"], Choice] = setting(
        "auto", "Whether a PASIN2 file has had each sample's vertical phase removed."
    )
    range_window: Annotated[WindowName, Choice] = setting(
        "hann", "Weighting across the band, when raw chirps are compressed."
    )
    reader: Reader = setting(
        Reader.model_construct(), "Where a file in another layout keeps each quantity."
    )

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
        (), "Position of each channel's receiver, over any preset.", "FORWARD:RIGHT:DOWN"
    )
    transmitter_offsets: Offsets = setting(
        (), "Position of the transmitter, or of each channel's.", "FORWARD:RIGHT:DOWN"
    )
    channel_errors: tuple[ChannelError, ...] | None = setting(
        None, "Receiver errors to undo, as calibrate writes them. Default: measured."
    )

    bursts: Annotated[Literal["auto", "keep"], Choice] = setting(
        "auto", "auto weights bursts of interference by their noise, and undoes steps of gain."
    )
    interference: Annotated[Literal["auto", "keep"], Choice] = setting(
        "auto", "auto subtracts narrow-band interference, such as a radio's carrier."
    )
    coherent_noise: Annotated[Literal["auto", "remove", "keep"], Choice] = setting(
        "auto",
        "auto removes horizontal stripes where the aircraft's motion tells them from level layers.",
    )
    sidelobes: Annotated[Literal["auto", "keep"], Choice] = setting(
        "auto", "auto removes the far range sidelobes that a mirror in the line shows."
    )
    record_window: Annotated[Literal["auto", "keep"], Choice] = setting(
        "auto",
        "auto undoes a jump of the whole record, and the wander of a ground radar's trigger.",
    )

    kernel: Annotated[Literal["fast", "reference"], Choice] = setting(
        "fast", "The reference kernel traces every ray. It is for checking, and is very slow."
    )
    block_size: int | None = setting(
        None, "Columns focused at a time. Default: chosen from the grid.", "N", ge=1
    )
    threads: int | None = setting(
        None, "How many threads to use. Default: every available core.", "N", ge=1, le=1024
    )
    overwrite: bool = setting(
        False, "Replace a file that is not sarfocus's own output of the same kind."
    )
