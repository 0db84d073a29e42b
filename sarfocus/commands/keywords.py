"""Each function's settings as types. scripts/manual writes this file.

A private class holds settings that the same functions use, and is named after the first of them.
"""
# fmt: off

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from pandas import DataFrame
from xarray import DataArray, Dataset

from sarfocus.commands.calls import FilePath


class _Layers(TypedDict, total=False):
    layers: str | Sequence[str | Sequence[float]] | None
    """Firn layers, from the top down. Default: the file's own firn, or else 23 m of air."""
    firn: FilePath | Dataset | DataArray | DataFrame | None
    """A table of density or index against depth, instead of layers."""
    no_firn: bool
    """Take the ice to be uniform up to the surface."""
    firn_air_content: float | FilePath | Dataset | DataArray | DataFrame | None
    """Metres of air in the firn: a number, a table or a map. It scales any layers or profile."""
    ice_index: float
    """Refractive index of the ice below the firn."""
    firn_quantity: Literal["auto", "density", "index"]
    """What the firn profile holds, where its header does not say."""
    firn_relation: Literal["kovacs", "looyenga"]
    """The relation that turns the profile's density into refractive index."""
    firn_tolerance: float
    """Largest two-way delay error from merging a profile into layers. In s."""

class _Path(TypedDict, total=False):
    path: Literal["intersection", "small-angle", "polynomial"]
    """How rays are found. Only small-angle is an approximation."""
    surface: Literal["follow", "level"]
    """Refract at the real surface, or at level layers as the paper does."""

class _SurfaceSource(TypedDict, total=False):
    surface_source: Literal["auto", "clearance", "echo"]
    """What gives the surface's shape. auto uses the echo's phase where that is better."""

class _SurfaceDem(TypedDict, total=False):
    surface_dem: FilePath | Dataset | DataArray | DataFrame | None
    """A GeoTIFF or netCDF map that gives the surface's slope across the track."""
    surface_smoothing: float | None
    """Surface relief of shorter wavelength is smoothed away. Default: 8 Fresnel-zone radii. In
    m."""

class _Aperture(TypedDict, total=False):
    aperture: float | None
    """Full width of the beam along the track, at the antenna. Wider is sharper, and slower.
    Default: 30, with steeper layers added to the power; up to 120 on the ground. In degrees."""
    squint: float
    """Centre of the beam; positive looks forward. In degrees."""
    window: Literal["none", "hann", "hamming", "blackman"]
    """Weighting across the beam, which trades resolution for lower sidelobes."""

class _Depth(TypedDict, total=False):
    depth: str | Sequence[float] | None
    """Depths to focus, down from the surface. Default: the whole record. In m."""

class _Along(TypedDict, total=False):
    along: str | Sequence[float] | None
    """Distances along the line to work on. Default: the whole line. In m."""

class _Spacing(TypedDict, total=False):
    spacing: float | None
    """Column spacing. Default: sampled for the aperture. In m."""
    looks: int
    """Columns whose power is averaged in power_db, to smooth speckle."""

class _NoBed(TypedDict, total=False):
    no_bed: bool
    """Do not pick the bed."""

class _BedRange(TypedDict, total=False):
    bed_range: str | Sequence[float] | None
    """Depths to search for the bed. Default: all. In m."""

class _BedGuide(TypedDict, total=False):
    bed_guide: FilePath | Dataset | DataArray | DataFrame | None
    """A table of points that the pick passes through, and of stretches with no bed."""

class _NoGuide(TypedDict, total=False):
    no_guide: bool
    """Leave out any guide that lies beside the image, or that it records."""

class _MinConfidence(TypedDict, total=False):
    min_confidence: float
    """Picks below this are drawn as doubtful, and left out of fits, crossovers and Bedmap3."""

class _Attenuation(TypedDict, total=False):
    attenuation: float | Literal["fit"]
    """One-way loss in the ice, in dB/km, for the bed's reflectivity."""

class _SwathAngle(TypedDict, total=False):
    swath_angle: float
    """How far a swath reaches each side of the vertical. In degrees."""
    swath_step: float
    """The step between a swath's angles. In degrees."""

class _HorizonGuide(TypedDict, total=False):
    horizon_guide: FilePath | Dataset | DataArray | DataFrame | None
    """A table of points on the horizons that `horizons` should name."""

class _LeverArm(TypedDict, total=False):
    lever_arm: str | Sequence[float]
    """Offset of the antenna from the navigated point. In m."""
    system_delay: float | None
    """Time zero, to subtract from two-way times. Default: measured. In s."""
    antenna_separation: float | None
    """Distance from transmitter to receiver, along the line. Default: SEG-Y's own, or 0. In m."""
    navigation_delay: float | None
    """How late the positions and attitude are against the pulses. Default: measured. In s."""
    reverse_samples: bool | None
    """Whether records are stored upside down, against twtt. Default: measured."""
    reader: Mapping[str, Any]
    """Where a file in another layout keeps each quantity."""

class _Conjugate(TypedDict, total=False):
    conjugate: bool | None
    """Whether the echoes have the opposite phase sign. Default: measured."""
    vertical_phase: Literal["auto", "removed", "kept"]
    """Whether a PASIN2 file has had each sample's vertical phase removed."""
    range_window: Literal["none", "hann", "hamming", "blackman"]
    """Weighting across the band, when raw chirps are compressed."""

class _Channels(TypedDict, total=False):
    channels: str | Sequence[str | int]
    """Channels to use, by name or by number from 1. Default: all."""
    antennas: Literal["pasin2"] | None
    """A preset of antenna positions. PASIN2 archive files get theirs by default."""
    receiver_offsets: str | Sequence[str | Sequence[float]]
    """Position of each channel's receiver, over any preset. In m."""
    transmitter_offsets: str | Sequence[str | Sequence[float]]
    """Position of the transmitter, or of each channel's. In m."""
    channel_errors: Sequence[Mapping[str, Any]] | None
    """Receiver errors to undo, as calibrate writes them. Default: measured."""

class _Beamformer(TypedDict, total=False):
    beamformer: Literal["standard", "mvdr", "music"] | None
    """How channels combine. Default: standard, or mvdr in a swath. music is for swaths."""

class _Bursts(TypedDict, total=False):
    bursts: Literal["auto", "keep"]
    """auto weights bursts of interference by their noise, and undoes steps of gain."""
    coherent_noise: Literal["auto", "remove", "keep"]
    """auto removes horizontal stripes where the aircraft's motion tells them from level layers."""

class _Interference(TypedDict, total=False):
    interference: Literal["auto", "keep"]
    """auto subtracts narrow-band interference, such as a radio's carrier."""
    sidelobes: Literal["auto", "keep"]
    """auto removes the far range sidelobes that a mirror in the line shows."""

class _RecordWindow(TypedDict, total=False):
    record_window: Literal["auto", "keep"]
    """auto undoes a jump of the whole record, and the wander of a ground radar's trigger."""

class _Kernel(TypedDict, total=False):
    kernel: Literal["fast", "reference"]
    """The reference kernel traces every ray. It is for checking, and is very slow."""
    block_size: int | None
    """Columns focused at a time. Default: chosen from the grid."""

class _Threads(TypedDict, total=False):
    threads: int | None
    """How many threads to use. Default: every available core."""

class _Overwrite(TypedDict, total=False):
    overwrite: bool
    """Replace a file that is not sarfocus's own output of the same kind."""

class FocusSettings(_Layers, _Path, _SurfaceSource, _SurfaceDem, _Aperture, _Depth, _Along,
    _Spacing, _NoBed, _BedRange, _BedGuide, _MinConfidence, _Attenuation, _LeverArm, _Conjugate,
    _Channels, _Beamformer, _Bursts, _Interference, _RecordWindow, _Kernel, _Threads, _Overwrite):
    """The keywords of `focus`."""

class HorizonsSettings(_Layers, _Path, _SurfaceSource, _SurfaceDem, _Aperture, _Depth, _Along,
    _NoBed, _BedRange, _BedGuide, _NoGuide, _MinConfidence, _Attenuation, _HorizonGuide, _LeverArm,
    _Conjugate, _Channels, _Beamformer, _Bursts, _Interference, _RecordWindow, _Kernel, _Threads,
    _Overwrite):
    """The keywords of `horizons`."""

class SwathSettings(_Layers, _Path, _SurfaceSource, _SurfaceDem, _Aperture, _Depth, _Along,
    _Spacing, _BedRange, _BedGuide, _MinConfidence, _SwathAngle, _LeverArm, _Conjugate, _Channels,
    _Beamformer, _Bursts, _Interference, _RecordWindow, _Kernel, _Threads, _Overwrite):
    """The keywords of `swath`."""

class PickSettings(_Layers, _SurfaceSource, _BedRange, _BedGuide, _NoGuide, _MinConfidence,
    _Attenuation, _LeverArm, _Channels, _RecordWindow, _Threads, _Overwrite):
    """The keywords of `pick`."""

class ExportSettings(_Layers, _SurfaceSource, _BedGuide, _NoGuide, _MinConfidence, _LeverArm,
    _Channels, _RecordWindow, _Threads, _Overwrite):
    """The keywords of `export`."""

class InfoSettings(_Layers, _SurfaceSource, _SurfaceDem, _MinConfidence, _LeverArm, _Conjugate,
    _Channels, _Bursts, _Interference, _RecordWindow, _Threads):
    """The keywords of `info`."""

class CalibrateSettings(_SurfaceDem, _LeverArm, _Conjugate, _Channels, _Interference, _RecordWindow,
    _Threads):
    """The keywords of `calibrate`."""

class FitSettings(_Layers, _Path, _SurfaceSource, _SurfaceDem, _Aperture, _Depth, _Along, _LeverArm,
    _Conjugate, _Channels, _Bursts, _Interference, _RecordWindow, _Threads):
    """The keywords of `fit`."""

class RangeDopplerSettings(_Layers, _SurfaceSource, _SurfaceDem, _Along, _BedRange, _LeverArm,
    _Conjugate, _Channels, _Bursts, _Interference, _RecordWindow, _Threads):
    """The keywords of `range_doppler`."""
