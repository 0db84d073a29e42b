"""A scene's contents as points and mirrors.

With `spreading`, a mirror's echo is amplitude / (2R), where R = Σ thickness / index. A point's is
amplitude / (2R²). The points of a rough interface are scaled so that, in phase, they would make the
mirror of their amplitude.
"""

import numpy as np
from numpy.typing import ArrayLike

from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats
from sarfocus.simulation.echoes import Scatterers, World
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.shapes import bed_depth, fold, generator, wave

_LAYER_CONTRAST = 6.0  # dB rms from one layer to the next
_MIRROR, _STRIP, _POINT = 1.0, 1.5, 2.0  # powers of the range by which amplitudes fall


def scatterers_of(scene: Scene, antenna: Floats, world: World) -> Scatterers:
    """Points are placed by their distance along the track, and their offset to its right."""
    points = _join(
        [_targets(scene), *_bed(scene), *_lakes(scene), *_diffuse_surface(scene), *_clutter(scene)]
    )
    x = x_at(points.x, antenna)
    y = wave(scene.flight.sway, x) - scene.flight.lever_arm[1] - points.y
    points = points._replace(
        x=x,
        y=y,
        reach=np.hypot(_reach(scene, world, points.depth), points.y * np.tan(world.half_beam)),
    )
    things = _join([points, _reflectors(scene), *_layering(scene), *_surface(scene)])
    return things._replace(amplitude=things.amplitude * 10 ** (scene.radar.gain / 20))


def x_at(distance: Floats, antenna: Floats) -> Floats:
    """A track that sways is longer than its run in x."""
    along = np.append(0.0, np.cumsum(np.hypot(*np.diff(antenna[:, :2], axis=0).T)))
    return np.asarray(distance - np.interp(distance, along, along - antenna[:, 0]))


def _group(depth: ArrayLike, amplitude: ArrayLike, falloff: float, **rest: ArrayLike) -> Scatterers:
    depth = np.atleast_1d(np.asarray(depth, float))
    fields = {"depth": depth, "falloff": falloff, "is_mirror": falloff == _MIRROR, "reach": 1e12}
    given = (fields | rest).get
    group = Scatterers(*(np.asarray(given(name, 0.0)) + 0 * depth for name in Scatterers._fields))
    return group._replace(amplitude=np.asarray(amplitude, complex) + 0 * depth)


def _join(groups: list[Scatterers]) -> Scatterers:
    return Scatterers(*map(np.concatenate, zip(*groups, strict=True)))


def _targets(scene: Scene) -> Scatterers:
    listed = [
        (target.distance, target.depth, target.amplitude, target.offset) for target in scene.targets
    ]
    distance, depth, amplitude, offset = np.reshape(listed, (-1, 4)).T
    return _group(depth, amplitude, _POINT, x=distance, y=offset)


def _reflectors(scene: Scene) -> Scatterers:
    listed = [(layer.depth, layer.dip, layer.amplitude) for layer in scene.reflectors]
    middle, degrees, amplitude = np.reshape(listed, (-1, 3)).T
    dip = np.tan(np.radians(degrees))
    return _group(middle - dip * scene.flight.length / 2, amplitude, _MIRROR, dip=dip)


def _surface(scene: Scene) -> list[Scatterers]:
    if not (scene.surface.amplitude and scene.flight.height):
        return []
    return [_group(0, scene.surface.amplitude, _MIRROR, air_multiple=scene.faults.surface_multiple)]


def _layering(scene: Scene) -> list[Scatterers]:
    if not (layering := scene.layering):
        return []
    random, (top, bottom) = generator(scene, "layers"), layering.depth
    place = (np.arange(layering.count) + random.uniform(0, 1, layering.count)) / layering.count
    depth = top + (bottom - top) * place**1.3
    # Density contrasts rule near the top and die out quickly; acidity's are faint throughout.
    upper, lower = layering.amplitude
    typical = lower * (upper / lower) ** ((1 - place) ** 3)
    amplitude = typical * 10 ** (_LAYER_CONTRAST / 20 * random.standard_normal(len(depth)))
    amplitude *= random.choice([-1, 1], len(depth)) * np.clip(6 * (1.02 - place), 0, 1)
    return [_group(depth, amplitude, _MIRROR, fold=depth / bottom)]


def layer_depths(scene: Scene, distance: Floats) -> tuple[Floats, Floats]:
    """The truth about `layering`: depths as layer × distance, and each layer's amplitude."""
    (layers,), (first, step, *knots) = _layering(scene), fold(scene)
    relief = np.interp(distance, first + step * np.arange(len(knots)), knots)
    return layers.depth[:, None] + layers.fold[:, None] * relief, np.abs(layers.amplitude)


def _bed(scene: Scene) -> list[Scatterers]:
    if not (bed := scene.bed):
        return []
    random = generator(scene, "bed")
    spare = 0.25 * max(depth for _, depth in bed.profile)  # the bed goes on past the line
    places, offsets, rough, speckle = _rough_strip(scene, spare, bed.spacing, bed.width, random)
    amplitude = bed.amplitude * speckle
    if scene.spreading:
        side = np.sqrt(2 * scene.radar.carrier_frequency / SPEED_OF_LIGHT) * bed.spacing
        amplitude *= side**2 if bed.width else side
    for start, end, *_ in (*bed.gaps, *bed.lakes):
        amplitude[(start < places) & (places < end)] = 0
    depth = bed_depth(scene, places, offsets) + bed.roughness * rough
    falloff = _POINT if bed.width else _STRIP
    return [_group(depth, amplitude, falloff, x=places, y=offsets, **_bed_multiples(scene))]


def _bed_multiples(scene: Scene) -> dict[str, float]:
    return {"air_multiple": scene.faults.bed_multiple, "ice_multiple": scene.faults.ice_multiple}


def _lakes(scene: Scene) -> list[Scatterers]:
    """Points so close, and so in step, that they make a mirror with edges."""
    wavelength, lakes = SPEED_OF_LIGHT / scene.radar.carrier_frequency, []
    for start, end, amplitude in scene.bed.lakes if scene.bed else ():
        places = np.arange(
            max(start, -scene.flight.length), min(end, 2 * scene.flight.length), wavelength / 4
        )
        depth = bed_depth(scene, places)
        spread = 1.0 if scene.spreading else scene.flight.height + depth / scene.ice_index
        each = amplitude * np.sqrt(2j / (wavelength * spread)) * wavelength / 4
        lakes.append(_group(depth, each, _STRIP, x=places, **_bed_multiples(scene)))
    return lakes


def _diffuse_surface(scene: Scene) -> list[Scatterers]:
    surface, height = scene.surface, scene.flight.height
    if not (surface.diffuse and surface.amplitude and height):
        return []
    spacing = SPEED_OF_LIGHT / scene.radar.carrier_frequency / 2
    places, _, _, speckle = _rough_strip(scene, height, spacing, 0.0, generator(scene, "diffuse"))
    # The points within about two thirds of a range cell of the nearest make the echo's peak.
    lit = 2 * np.sqrt(2 / 3 * height * SPEED_OF_LIGHT / (2 * scene.radar.bandwidth) * 2) / spacing
    amplitude = surface.amplitude * surface.diffuse * speckle / np.sqrt(lit)
    return [_group(0 * places, amplitude * height ** (0.5 * scene.spreading), _STRIP, x=places)]


def _clutter(scene: Scene) -> list[Scatterers]:
    amplitude, width, spacing = scene.surface.clutter
    if not amplitude:
        return []
    places, offsets, _, speckle = _rough_strip(
        scene, scene.flight.height, spacing, width, generator(scene, "clutter")
    )
    return [_group(0 * places, amplitude * speckle, _POINT, x=places, y=offsets)]


def _rough_strip(
    scene: Scene, spare: float, spacing: float, width: float, random: np.random.Generator
) -> tuple[Floats, Floats, Floats, Complexes]:
    """Distances and offsets, with a real and a complex Gaussian value of unit rms at each."""
    lanes = spacing * (np.arange(count := int(width / spacing) + 1) - (count - 1) / 2)
    grid = np.meshgrid(
        np.arange(-spare, scene.flight.length + spare, spacing), lanes, indexing="ij"
    )
    places, offsets = (values.ravel() for values in grid)
    places += random.uniform(-0.5, 0.5, len(places)) * spacing
    rough, real, imag = random.standard_normal((3, len(places)))
    offsets += random.uniform(-0.5, 0.5, len(places)) * spacing * (count > 1)
    return places, offsets, rough, (real + 1j * imag) / np.sqrt(2)


def _reach(scene: Scene, world: World, depth: Floats) -> Floats:
    """A generous bound: the beam's edge, tilted by the steepest slope, in the fastest medium."""
    tilt = abs(world.shape[1]) + world.shape[2] * world.shape[3]
    sine = np.sin(min(world.half_beam + 2 * tilt, 1.55))
    fastest = world.indices[min(1, len(world.indices) - 1) :].min()
    below = min(sine * world.indices[0] / fastest + tilt, 0.9999)
    height = scene.flight.height + scene.flight.motion + 2 * world.shape[2]
    in_ice = np.abs(depth) * np.tan(np.arcsin(max(below, sine * (height == 0))))
    reach: Floats = height * sine / np.sqrt(1 - sine**2) + in_ice + 10
    return reach
