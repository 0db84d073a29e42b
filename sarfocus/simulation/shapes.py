"""The curves of a scene: waves, irregular wandering, the bed and the layers' folds."""

import numpy as np

from sarfocus.numerics import Floats, smooth_step
from sarfocus.simulation.scene import Scene

_COMPONENTS = 12
_FOLD_KNOTS = 64  # for each thickness of ice
_STREAMS = (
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


def generator(scene: Scene, purpose: str, *numbers: int) -> np.random.Generator:
    """Random numbers of its own for each purpose, so that adding one changes no other."""
    return np.random.default_rng([scene.seed, _STREAMS.index(purpose), *numbers])


def wave(shape: tuple[float, float], x: Floats) -> Floats:
    return shape[0] * np.sin(2 * np.pi * x / shape[1])


def wander(shape: tuple[float, float], x: Floats, random: np.random.Generator) -> Floats:
    """An irregular curve of some rms, from waves within a factor of 2.5 of some wavelength."""
    rms, middle = shape
    lengths = middle * 2.5 ** random.uniform(-1, 1, _COMPONENTS)
    amplitudes = lengths * rms / np.sqrt(np.sum(lengths**2) / 2)
    starts = lengths * random.uniform(0, 1, _COMPONENTS)
    waves = zip(amplitudes, lengths, starts, strict=True)
    return sum((wave((size, length), x - start) for size, length, start in waves), 0 * x)


def bed_depth(scene: Scene, distance: Floats, offset: Floats | float = 0.0) -> Floats:
    """The bed without its roughness: hills on a curve that is level at the profile's points."""
    assert scene.bed is not None
    slant = distance + 0.6 * offset  # so that the hills are not ridges square to the track
    hills = wander(scene.bed.hills, slant, generator(scene, "hills"))
    for start, end, _ in scene.bed.lakes:  # the hills die away towards a lake
        hills = hills * smooth_step(
            np.maximum(start - distance, distance - end) / (scene.bed.hills[1] / 2)
        )
    return (
        _eased(scene.bed.profile, distance)
        + hills
        + (_eased(scene.bed.across, offset) if scene.bed.across else 0.0)
    )


def _eased(points: tuple[tuple[float, float], ...], at: Floats | float) -> Floats:
    places, values = np.array(sorted(points)).T
    number = np.interp(at, places, np.arange(len(places)))
    eased = np.floor(number) + (1 - np.cos(np.pi * (number % 1))) / 2
    return np.asarray(np.interp(eased, np.arange(len(places)), values))


def fold(scene: Scene) -> Floats:
    """How far the deepest layer lies below its mean, in the form that `fold_depth` takes."""
    if not (layering := scene.layering):
        return np.array([0.0, 1.0, 0.0, 0.0, 0.0])
    from scipy.ndimage import gaussian_filter1d

    bottom = layering.depth[1]
    step, spare = min(bottom, layering.folds[1]) / _FOLD_KNOTS, 2 * bottom + scene.flight.height
    x = np.arange(-spare, scene.flight.length + spare, step)
    size = 1.0 if layering.steepest_dip else layering.folds[0]
    relief = wander((size, layering.folds[1]), x, generator(scene, "folds"))
    if layering.steepest_dip:
        slope = np.interp(np.linspace(0, scene.flight.length, len(x)), x, np.gradient(relief, step))
        relief -= relief[(x >= -step) & (x <= scene.flight.length + step)].mean()
        relief *= np.tan(np.radians(layering.steepest_dip)) / np.abs(slope).max()
    if scene.bed:  # ice flows over bumps that are short beside its thickness without bending
        bed = gaussian_filter1d(bed_depth(scene, x), 0.2 * bottom / step)
        relief += layering.drape * (bed - bed.mean())
    return np.append([x[0], step], relief)
