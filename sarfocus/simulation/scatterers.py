"""A scene's contents as points and mirrors, and the curves on which its bed and layers lie.

With `spreading`, a mirror's echo is amplitude / (2R), where R = Σ thickness / index. A point's is
amplitude / (2R²). The points of a rough interface are scaled so that, in phase, they would make the
mirror of their amplitude.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, smooth_step
from sarfocus.simulation.echoes import MIRROR, POINT, SCATTERER, STRIP, Records
from sarfocus.simulation.fermat import World
from sarfocus.simulation.scene import Layering, RoughBed, Scene, wander, wave

_LAYER_CONTRAST = 6.0  # dB rms from one layer to the next
_FOLD_KNOTS = 64  # for each thickness of the ice, or each wavelength of the folds if that is less


def scatterers_of(scene: Scene, antenna: Floats, world: World) -> Records:
    """Return all that echoes in a scene, for an antenna that is at pulse × (x, y, z)."""
    points = np.concatenate([np.zeros(0, SCATTERER), *_points(scene)])
    # Until here, x is the distance along the track, and y the offset to its right.
    aside = points["y"] * np.tan(world.half_beam)
    points["reach"] = np.hypot(_reach(scene, world, points["depth"]), aside)
    points["x"] = x_at(points["x"], antenna)
    points["y"] = wave(scene.flight.sway, points["x"]) - scene.flight.lever_arm[1] - points["y"]
    found = np.concatenate([points, *_mirrors(scene)])
    found["amplitude"] *= 10 ** (scene.radar.gain / 20)
    return found


def x_at(distance: Floats, antenna: Floats) -> Floats:
    """Return x at distances along the track. A track that sways is longer than its run in x."""
    along = np.append(0.0, np.cumsum(np.hypot(*np.diff(antenna[:, :2], axis=0).T)))
    return np.asarray(distance - np.interp(distance, along, along - antenna[:, 0]))


def bed_depth(scene: Scene, distance: Floats, offset: Floats | float = 0.0) -> Floats:
    """Return the bed's depth without its roughness, m, at offsets to the right of the track.

    It is hills on a curve that is level at the profile's points.
    """
    assert scene.bed is not None
    slant = distance + 0.6 * offset  # so that the hills are not ridges square to the track
    hills = wander(scene.bed.hills, slant, scene.generator("hills"))
    for start, end, _ in scene.bed.lakes:  # the hills die away towards a lake
        outside = np.maximum(start - distance, distance - end)
        hills = hills * smooth_step(outside / (scene.bed.hills[1] / 2))
    across = _eased(scene.bed.across, offset) if scene.bed.across else 0.0
    return _eased(scene.bed.profile, distance) + hills + across


def fold(scene: Scene) -> Floats:
    """Return how far the deepest layer lies below its mean, as `fold_depth` takes it."""
    if not (layering := scene.layering):
        return np.array([0.0, 1.0, 0.0, 0.0, 0.0])
    from scipy.ndimage import gaussian_filter1d

    bottom = layering.depth[1]
    step = min(bottom, layering.folds[1]) / _FOLD_KNOTS
    margin = 2 * bottom + scene.flight.height
    x = np.arange(-margin, scene.flight.length + margin, step)
    size = 1.0 if layering.steepest_dip else layering.folds[0]
    relief = wander((size, layering.folds[1]), x, scene.generator("folds"))
    if layering.steepest_dip:
        slope = np.interp(np.linspace(0, scene.flight.length, len(x)), x, np.gradient(relief, step))
        relief -= relief[(x >= -step) & (x <= scene.flight.length + step)].mean()
        relief *= np.tan(np.radians(layering.steepest_dip)) / np.abs(slope).max()
    if scene.bed:  # ice flows over bumps that are short beside its thickness without bending
        bed = gaussian_filter1d(bed_depth(scene, x), 0.2 * bottom / step)
        relief += layering.drape * (bed - bed.mean())
    return np.append([x[0], step], relief)


def layer_depths(scene: Scene, distance: Floats) -> tuple[Floats, Floats]:
    """Return the true depths of `layering`, as layer × distance, and each layer's amplitude."""
    assert scene.layering is not None
    layers = _layers(scene, scene.layering)
    first, step, *knots = fold(scene)
    relief = np.interp(distance, first + step * np.arange(len(knots)), knots)
    return layers["depth"][:, None] + np.outer(layers["fold"], relief), np.abs(layers["amplitude"])


def _eased(points: tuple[tuple[float, float], ...], at: Floats | float) -> Floats:
    """Return a curve through some points that is level at each, and beyond the ends."""
    places, values = np.array(sorted(points)).T
    number = np.interp(at, places, np.arange(len(places)))
    eased = np.floor(number) + (1 - np.cos(np.pi * (number % 1))) / 2
    return np.asarray(np.interp(eased, np.arange(len(places)), values))


def _group(depth: ArrayLike, amplitude: ArrayLike, falloff: float, **rest: ArrayLike) -> Records:
    """Return a scatterer at each depth. Fields that are not given are 0, or have no limit."""
    group = np.zeros(np.size(depth), SCATTERER)
    given = {"depth": depth, "amplitude": amplitude, "falloff": falloff, "reach": 1e12}
    for name, values in (given | rest).items():
        group[name] = values
    return group


def _points(scene: Scene) -> Iterator[Records]:
    """Yield the targets, and the groups of points that make up the bed and the rough surface."""
    surface, height = scene.surface, scene.flight.height
    for target in scene.targets:
        yield _group(target.depth, target.amplitude, POINT, x=target.distance, y=target.offset)
    if scene.bed:
        yield from _bed(scene, scene.bed)
    if surface.diffuse and surface.amplitude and height:
        spacing = SPEED_OF_LIGHT / scene.radar.carrier_frequency / 2
        places, _, _, speckle = _rough_strip(scene, "diffuse", height, spacing, 0.0)
        # The points within about two thirds of a range cell of the nearest make the echo's peak.
        lit = 2 * np.sqrt(2 / 3 * height * SPEED_OF_LIGHT / scene.radar.bandwidth) / spacing
        amplitude = surface.amplitude * surface.diffuse * speckle / np.sqrt(lit)
        if scene.spreading:
            amplitude *= height**0.5
        yield _group(0 * places, amplitude, STRIP, x=places)
    clutter, width, spacing = surface.clutter
    if clutter:
        places, offsets, _, speckle = _rough_strip(scene, "clutter", height, spacing, width)
        yield _group(0 * places, clutter * speckle, POINT, x=places, y=offsets)


def _mirrors(scene: Scene) -> Iterator[Records]:
    for layer in scene.reflectors:
        dip = np.tan(np.radians(layer.dip))
        yield _group(layer.depth - dip * scene.flight.length / 2, layer.amplitude, MIRROR, dip=dip)
    if scene.layering:
        yield _layers(scene, scene.layering)
    if scene.surface.amplitude and scene.flight.height:
        yield _group(0, scene.surface.amplitude, MIRROR, air_multiple=scene.faults.surface_multiple)


def _layers(scene: Scene, layering: Layering) -> Records:
    random = scene.generator("layers")
    top, bottom = layering.depth
    place = (np.arange(layering.count) + random.uniform(0, 1, layering.count)) / layering.count
    depth = top + (bottom - top) * place**1.3
    # Density contrasts rule near the top and die out quickly; acidity's are faint throughout.
    upper, lower = layering.amplitude
    typical = lower * (upper / lower) ** ((1 - place) ** 3)
    amplitude = typical * 10 ** (_LAYER_CONTRAST / 20 * random.standard_normal(len(depth)))
    amplitude *= random.choice([-1, 1], len(depth)) * np.clip(6 * (1.02 - place), 0, 1)
    return _group(depth, amplitude, MIRROR, fold=depth / bottom)


def _bed(scene: Scene, bed: RoughBed) -> Iterator[Records]:
    """Yield the points of the rough bed, and then those of each lake."""
    faults = scene.faults
    group = partial(_group, air_multiple=faults.bed_multiple, ice_multiple=faults.ice_multiple)
    margin = 0.25 * max(depth for _, depth in bed.profile)  # the bed goes on past the line
    places, offsets, rough, speckle = _rough_strip(scene, "bed", margin, bed.spacing, bed.width)
    amplitude = bed.amplitude * speckle
    if scene.spreading:
        side = np.sqrt(2 * scene.radar.carrier_frequency / SPEED_OF_LIGHT) * bed.spacing
        amplitude *= side**2 if bed.width else side
    for start, end, *_ in (*bed.gaps, *bed.lakes):
        amplitude[(start < places) & (places < end)] = 0
    depth = bed_depth(scene, places, offsets) + bed.roughness * rough
    yield group(depth, amplitude, POINT if bed.width else STRIP, x=places, y=offsets)

    # A lake's points are so close, and so in step, that they make a mirror with edges.
    wavelength, length = SPEED_OF_LIGHT / scene.radar.carrier_frequency, scene.flight.length
    for start, end, brightness in bed.lakes:
        places = np.arange(max(start, -length), min(end, 2 * length), wavelength / 4)
        depth = bed_depth(scene, places)
        spread = 1.0 if scene.spreading else scene.flight.height + depth / scene.ice_index
        each = brightness * np.sqrt(2j / (wavelength * spread)) * wavelength / 4
        yield group(depth, each, STRIP, x=places)


def _rough_strip(
    scene: Scene, purpose: str, margin: float, spacing: float, width: float
) -> tuple[Floats, Floats, Floats, Complexes]:
    """Return the distances and offsets of points on a jittered grid, and two values for each.

    The grid runs `margin` m past the line's ends. The values are a real and a complex Gaussian,
    each of unit rms.
    """
    random, count = scene.generator(purpose), int(width / spacing) + 1
    lanes = spacing * (np.arange(count) - (count - 1) / 2)
    along = np.arange(-margin, scene.flight.length + margin, spacing)
    places, offsets = np.repeat(along, count), np.tile(lanes, len(along))
    places += random.uniform(-0.5, 0.5, len(places)) * spacing
    rough, real, imag = random.standard_normal((3, len(places)))
    if count > 1:
        offsets += random.uniform(-0.5, 0.5, len(places)) * spacing
    return places, offsets, rough, (real + 1j * imag) / np.sqrt(2)


def _reach(scene: Scene, world: World, depth: Floats) -> Floats:
    """Return how far along the track a point at each depth can be seen from, m.

    It is a generous bound: the beam's edge, tilted by the steepest slope, in the fastest medium.
    """
    tilt = abs(world.surface[1]) + world.surface[2] * world.surface[3]
    sine = np.sin(min(world.half_beam + 2 * tilt, 1.55))
    fastest = world.indices[min(1, len(world.indices) - 1) :].min()
    below = min(sine * world.indices[0] / fastest + tilt, 0.9999)
    height = scene.flight.height + scene.flight.motion + 2 * world.surface[2]
    in_ice = np.abs(depth) * np.tan(np.arcsin(below if height else max(below, sine)))
    reach: Floats = height * sine / np.sqrt(1 - sine**2) + in_ice + 10
    return reach
