"""Random simulated lines, each with its truth. Amplitudes are in units of the noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from sarfocus.numerics import SPEED_OF_LIGHT, Complexes, Floats, smooth_step
from sarfocus.simulation.scatterers import bed_depth
from sarfocus.simulation.scene import Scene, Target
from sarfocus.simulation.simulator import simulate_pulses

KINDS = ("rock", "lake", "shelf", "fading", "no bed")
HARD_KINDS = ("sea ice", "thin ice", "streaks", "clutter", "walls")  # as measured lines have
_BEDLESS = ("no bed", "sea ice")
_RADARS = ((150e6, 13e6, 24e6), (195e6, 30e6, 40e6), (60e6, 15e6, 25e6))  # carrier, band, rate
_ICE, _SPEED, _BEAM = 1.78, 55.0, 38.0
_THICKNESSES = {
    "shelf": (200, 900),
    "thin ice": (50, 120),
    "clutter": (120, 400),
    "streaks": (150, 700),
    "walls": (600, 1500),
}
_SURFACE = -18.0  # dB
_MOST_ABSORPTION = 55.0  # dB, down to the bed and back

Random = np.random.Generator


@dataclass(frozen=True)
class Line:
    """The echoes are kept apart, so that a trial can tell where the bed could be seen."""

    kind: str
    scene: Scene
    bed: Complexes  # its first arrival alone
    rest: Complexes  # the surface, the layers, the multiples and the noise
    faults: Complexes  # what cleaning should remove
    needs: frozenset[str]  # the settings whose steps have something to do
    template: xr.Dataset

    def pulses(self, echo: Complexes) -> xr.Dataset:
        return self.template.assign(echo=(("pulse", "sample"), echo.astype(np.complex64)))

    def bed_depth(self, distance: Floats) -> Floats:
        return np.nan * distance if self.kind in _BEDLESS else bed_depth(self.scene, distance)


def draw_line(seed: int, number: int, kinds: tuple[str, ...] = KINDS, **changes: Any) -> Line:
    """The kinds take turns, so that any run of five lines holds them all."""
    random, kind = np.random.default_rng([seed, number]), kinds[number % len(kinds)]
    scene = draw_scene(kind, random).model_copy(update=changes)
    alone = {"layering": None, "reflectors": (), "targets": (), "noise": 0}
    alone["surface"] = scene.surface.model_copy(update={"amplitude": 0, "clutter": (0, 0, 1)})
    pulses = simulate_pulses(scene.model_copy(update=alone | {"bed": None}))
    navigation, count = pulses.navigation, len(pulses)
    twtt = np.arange(scene.radar.samples) / scene.radar.sample_rate
    along = {
        "x": navigation.horizontal[:, 0],
        "y": navigation.horizontal[:, 1],
        "altitude": navigation.altitude,
        "clearance": navigation.clearance,
        "time": navigation.time,
    }
    template = xr.Dataset(
        {name: ("pulse", values) for name, values in along.items()} | {"twtt": ("sample", twtt)},
        attrs={
            "carrier_frequency": scene.radar.carrier_frequency,
            "bandwidth": scene.radar.bandwidth,
            "source": "simulated",
        },
    )

    def echoes(**changes: Any) -> Complexes:
        return simulate_pulses(scene.model_copy(update=changes)).echoes.read(0, count)

    silent = scene.bed.model_copy(update={"amplitude": 0, "spacing": 1e3, "lakes": ()})
    rest = echoes(bed=silent)  # the layers drape over it all the same
    bed = 0 * rest
    if kind not in _BEDLESS:
        first = echoes(**alone, faults=type(scene.faults)())
        multiples = 0 * first
        if scene.faults.bed_multiple or scene.faults.ice_multiple:
            multiples = echoes(**alone) - first
        strength = _strength(kind, along["x"], random)[:, None]
        bed, rest = strength * first, rest + strength * multiples
        if kind != "shelf" and random.random() < 0.5:
            rest = rest + _tail(bed, scene, along["x"], random)
    if kind in ("clutter", "streaks"):  # Their level is set against the bed's.
        others = echoes(**alone | _from_the_surface(kind, scene, random), bed=None)
        peaks = np.arange(count), np.abs(bed).argmax(axis=1)
        own = others[peaks].std() if kind == "clutter" else np.abs(others).max() / 30
        rest = rest + others * _amplitude(random.uniform(-16, -4)) * bed[peaks].std() / own
    faults, needs = draw_interference(rest.shape, scene, random)
    return Line(kind, scene, bed, rest, faults, needs, template)


def _between(random: Random, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _amplitude(level: float) -> float:
    return 10 ** (level / 20)


def draw_scene(kind: str, random: Random) -> Scene:
    carrier, bandwidth, rate = _RADARS[random.choice(3, p=(0.6, 0.2, 0.2))]
    length, height = random.uniform(2500, 4500), _between(random, 120, 900)
    thickness = _between(random, *_THICKNESSES.get(kind, (200, 2200)))
    scene: dict[str, Any] = {
        "seed": int(random.integers(2**31)),
        "flight": {
            "length": length,
            "height": height,
            "speed": _SPEED,
            "heave": (random.choice([0, 1, 4, 12]), random.uniform(700, 4000)),
            "turbulence": (random.choice([0, 0.3, 2]), 600),
        },
        "surface": {
            "elevation": 900,
            "undulation": (random.choice([0, 1, 3]), random.uniform(2500, 6000)),
            "diffuse": random.choice([0, 0.15]),
        },
        "layers": [(60, 1.4)] if random.random() < 0.5 else [],
        "bed": _draw_bed(kind, length, thickness, random),
        "faults": {
            "surface_multiple": (random.random() < 0.7) * _amplitude(random.uniform(-50, -30)),
            "bed_multiple": (random.random() < 0.5) * _amplitude(random.uniform(-35, -15)),
            "ice_multiple": (random.random() < (0.8 if kind == "shelf" else 0.15))
            * _amplitude(random.uniform(-30, -14)),
        },
        "noise": 1,
    }
    relief = bed_depth(Scene.parse(scene), np.linspace(0, length, 200))
    deepest = relief.max() * (2.1 if scene["faults"]["ice_multiple"] else random.uniform(1.1, 1.8))
    if kind in HARD_KINDS:  # The record holds the surface's multiple, which is strong.
        deepest = max(deepest, 1.2 * height / _ICE)
        scene["faults"]["surface_multiple"] = _amplitude(random.uniform(-40, -20))
    if kind == "no bed" and random.random() < 0.5:
        deepest = thickness * random.uniform(0.55, 0.9)  # the record ends among the layers
    scene["radar"] = {
        "carrier_frequency": carrier,
        "bandwidth": bandwidth,
        "sample_rate": rate,
        "pulse_rate": _SPEED * carrier / SPEED_OF_LIGHT / 0.6,  # 0.6 wavelengths apart
        "samples": int(2 * (height + _ICE * (deepest + 60)) / SPEED_OF_LIGHT * rate),
        "beam": _BEAM,
    }
    # Folds are as steep as 6° rms, and stay clear of the bed.
    fold_length = random.uniform(1200, 4000)
    folds = min(random.choice([0, 0.01, 0.04, 0.1]) * fold_length / 6, 0.15 * relief.min())
    scene["layering"] = {
        "depth": (15, max(random.uniform(0.6, 0.95) * relief.min() - 2.5 * folds, 40)),
        "drape": random.uniform(0, 0.9),
        "folds": (folds, fold_length),
    }
    is_real = random.random() < 0.7 or kind in HARD_KINDS
    (_set_real_levels if is_real else _set_plain_levels)(scene, thickness, random)
    if kind == "sea ice":
        scene["layering"], scene["surface"]["amplitude"] = None, _amplitude(random.uniform(-8, -1))
    if random.random() < 0.15:  # crusts in the top metres, whose echoes beat with the surface's
        scene["reflectors"] = [
            {
                "depth": depth,
                "dip": random.uniform(-0.02, 0.02),
                "amplitude": scene["surface"]["amplitude"] * random.uniform(0.3, 1),
            }
            for depth in random.uniform(1, 8, 3)
        ]
    return Scene.parse(scene)


def _draw_bed(kind: str, length: float, thickness: float, random: Random) -> dict[str, Any]:
    """Slopes reach about 8°, which the default aperture takes in, and 30° on a valley's walls."""
    places = np.linspace(0, length, random.integers(3, 7))
    steepest = random.choice([0, 0.004, 0.02] if kind == "shelf" else [0.01, 0.08, 0.16])
    steps = np.diff(places, prepend=0) * steepest * random.uniform(-1, 1, len(places))
    relief = np.cumsum(steps) - np.cumsum(steps).mean()
    depths = thickness + relief * min(1, 0.4 * thickness / (np.abs(relief).max() + 1e-9))
    if kind == "thin ice":  # a margin
        depths = np.linspace(25, 2 * thickness, len(places))
    if kind == "walls":
        drop, middle = thickness * random.uniform(0.15, 0.35), length * random.uniform(0.4, 0.6)
        run = min(drop / np.tan(np.radians(random.uniform(12, 30))), 0.3 * length)
        places = [0, middle - 150 - run, middle - 150, middle + 150, middle + 150 + run, length]
        depths = thickness + drop * np.array([0, 0, 1, 1, 0, 0])
    bed: dict[str, Any] = {
        "hills": (random.choice([0, 3, 8]), random.uniform(400, 900)),
        "roughness": random.uniform(0.5, 3),
        "spacing": 4,
    }
    if kind == "thin ice":
        bed["hills"] = (2, 500)
    if kind == "shelf":
        bed |= {"hills": (0, 400), "lakes": [(-400, length + 400, 1)]}
    elif kind == "lake":
        first = random.integers(len(places) - 1)
        depths[first + 1] = depths[first] + random.uniform(-4, 4)
        bed["lakes"] = [(*places[first : first + 2], 1)]
    return bed | {"profile": list(zip(places, depths, strict=True))}


def _set_real_levels(scene: dict[str, Any], thickness: float, random: Random) -> None:
    """Reflection coefficients, with spreading and absorption."""
    bed = scene["bed"]
    rock, water = random.uniform(-36, -14), random.uniform(-8, -2)
    absorption = min(random.uniform(5, 28), _MOST_ABSORPTION / 2 / thickness * 1e3)
    spread = 2 * (scene["flight"]["height"] + thickness / _ICE)
    loss = 20 * np.log10(spread) + 2 * absorption * thickness / 1e3
    scene["radar"]["gain"] = min(loss - rock + random.uniform(5, 50), 200)
    scene["surface"]["amplitude"] = _amplitude(_SURFACE)
    scene |= {"spreading": True, "absorption": absorption}
    scene["layering"] |= {
        "count": int(np.ceil(scene["layering"]["depth"][1] / _between(random, 15, 90))),
        "amplitude": (_amplitude(random.uniform(-55, -42)), _amplitude(random.uniform(-78, -58))),
    }
    bed["amplitude"] = _amplitude(rock)
    bed["lakes"] = [(*lake[:2], _amplitude(water)) for lake in bed.get("lakes", ())]


def _set_plain_levels(scene: dict[str, Any], thickness: float, random: Random) -> None:
    """A few layers, no losses, and rock that may be far fainter than they are."""
    bed, rock = scene["bed"], random.uniform(-15, 15)
    layers = rock + random.uniform(0, 45)
    scene["surface"]["amplitude"] = _amplitude(layers + random.uniform(30, 50))
    scene["layering"] |= {
        "count": int(random.integers(2, 12)),
        "amplitude": (_amplitude(layers + random.uniform(0, 12)), _amplitude(layers)),
    }
    bed["amplitude"] = _amplitude(rock)
    water = _amplitude(layers + random.uniform(22, 32))
    bed["lakes"] = [(*lake[:2], water) for lake in bed.get("lakes", ())]


def _from_the_surface(kind: str, scene: Scene, random: Random) -> dict[str, Any]:
    """Crevasses, whose echoes come as late as the bed's; or cliffs, whose echoes from far ahead
    or behind alias into straight streaks."""
    if kind == "clutter":
        height, deepest = scene.flight.height, max(depth for _, depth in scene.bed.profile)
        width = 2 * np.sqrt((height + 2.5 * deepest) ** 2 - height**2)
        crevassed = {"amplitude": 0, "clutter": (1, width, 40)}
        return {"surface": scene.surface.model_copy(update=crevassed)}
    places = scene.flight.length * random.uniform(-0.5, 1.5, 12)
    cliffs = tuple(Target(distance=place, depth=0.1) for place in places)
    wide = scene.radar.model_copy(update={"beam": 160})
    return {"targets": cliffs, "radar": wide, "spreading": False}


def _strength(kind: str, distance: Floats, random: Random) -> Floats:
    """A bed that fades loses 80 dB, gradually or at once, over one stretch."""
    if kind != "fading":
        return np.ones(len(distance))
    middle, half = distance[-1] * random.uniform(0, 1), distance[-1] * random.uniform(0.15, 0.4)
    inside = (half - np.abs(distance - middle)) / _between(random, 100, 1000)
    return _amplitude(-80 * smooth_step(inside + 0.3))


def _tail(bed: Complexes, scene: Scene, distance: Floats, random: Random) -> Complexes:
    """Scatter from beside the track: later, fainter copies that come and go."""
    tail, cell = 0 * bed, scene.radar.sample_rate / scene.radar.bandwidth
    fall = random.uniform(1.0, 3.0)  # dB for each range cell
    ashore = np.ones(len(distance))
    for start, end, _ in scene.bed.lakes:
        ashore *= smooth_step(np.maximum(start - distance, distance - end) / 100 - 2)
    for lag in range(int(np.ceil(1.5 * cell)), min(int(30 / fall * cell), bed.shape[1])):
        weight = gaussian_filter1d(_gaussian(random, len(bed)), 2.0)
        weight *= ashore * _amplitude(-5 - fall * lag / cell) / weight.std() / np.sqrt(cell)
        tail[:, lag:] += weight[:, None].astype(bed.dtype) * bed[:, :-lag]
    return tail


def draw_interference(
    shape: tuple[int, int], scene: Scene, random: Random
) -> tuple[Complexes, frozenset]:
    faults, needs = np.zeros(shape, np.complex64), set()
    if random.random() < 0.3:
        needs.add("coherent_noise")
        faults += _between(random, 0.3, 4) * _gaussian(random, shape[1])
    if random.random() < 0.3:
        needs.add("bursts")
        for start in random.integers(shape[0], size=random.integers(1, 5)):
            hit = faults[start : start + int(_between(random, 1, 100))]
            hit += _between(random, 10, 300) * _gaussian(random, *hit.shape)
    if random.random() < 0.25:
        needs.add("interference")
        turns = random.uniform(-0.45, 0.45) * scene.radar.bandwidth / scene.radar.sample_rate
        phase = turns * np.arange(shape[1]) + random.uniform(size=(shape[0], 1))
        faults += _between(random, 1, 20) * np.exp(2j * np.pi * phase)
    return faults, frozenset(needs)


def _gaussian(random: Random, *shape: int) -> Complexes:
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)
