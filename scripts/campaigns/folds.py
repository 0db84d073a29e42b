"""Score `horizons` on random simulated folds, as docs/explanation/trust.md describes.

cd scripts; python -m campaigns.folds SEED [LINES]
"""

import multiprocessing
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import sarfocus
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, decibels
from sarfocus.simulation.scatterers import layer_depths
from sarfocus.simulation.scene import Scene

STEEP, LEVEL = 10.0, 3.0  # degrees
_RADARS = ((150e6, 13e6, 24e6), (195e6, 30e6, 40e6), (60e6, 15e6, 25e6))  # carrier, band, rate
_VISIBLE = 8.0  # dB over the noise, in a beam of 1°
_APART, _UNDER_SURFACE = 3.0, 12.0  # range cells from every other layer, and from the surface
_WHOLE = 0.95  # of the columns in which a layer can be heard


class Score(NamedTuple):
    steep_db: float  # median contrast of the layers over what lies between them
    level_db: float
    dip_error: float  # median, degrees
    layers: int  # that are visible and resolved
    whole: int  # of those, that one horizon follows along most of the line
    picks: int
    wrong: int  # of those, over a range cell from their horizon's own layer


def draw_scene(seed: int, number: int) -> dict[str, Any]:
    random = np.random.default_rng([seed, number])
    carrier, bandwidth, rate = _RADARS[random.choice(3, p=(0.6, 0.2, 0.2))]
    height, bottom = random.uniform(200, 600), random.uniform(600, 1300)
    faintest = 10 ** (random.uniform(-4, 8) / 20)
    scene: dict[str, Any] = {
        "seed": int(random.integers(2**31)),
        "radar": {
            "carrier_frequency": carrier,
            "bandwidth": bandwidth,
            "sample_rate": rate,
            "pulse_rate": 55 * carrier / SPEED_OF_LIGHT / random.uniform(0.33, 0.4),
            "samples": int(2.5 * (height + 1.78 * (1.5 * bottom + 100)) / SPEED_OF_LIGHT * rate),
        },
        "flight": {
            "length": random.uniform(3500, 5000),
            "height": height,
            "speed": 55,
            "heave": (random.choice([0, 4, 10]), random.uniform(700, 3000)),
            "turbulence": (random.choice([0, 1]), 600),
        },
        "surface": {
            "undulation": (random.choice([0, 3]), 4000),
            "amplitude": 10 ** random.uniform(2.5, 3.5),
            "diffuse": random.choice([0, 0.15]),
        },
        "layers": [(60, 1.4)] if random.random() < 0.5 else [],
        "layering": {
            "count": int(random.choice([8, 14, 25])),
            "depth": (120, bottom),
            "amplitude": (4 * faintest, faintest),
            "drape": 0,
            # Tighter folds would have bow ties, which the simulator does not draw.
            "folds": (0, random.uniform(3.5, 5) * (bottom + 1.78 * height)),
            "steepest_dip": 18,
        },
        "faults": {"surface_multiple": random.choice([0, 0.01]), "bed_multiple": 0.05},
        "noise": 1,
    }
    if random.random() < 0.5:
        places = np.linspace(0, scene["flight"]["length"], 5)
        deepest = layer_depths(Scene.parse(scene), np.linspace(0, places[-1], 99))[0].max()
        profile = [(place, deepest + random.uniform(60, 140)) for place in places]
        scene["bed"] = {"profile": profile, "amplitude": 3, "spacing": 5}
    return scene


def score(product: xr.Dataset, truth: Floats, counted: Booleans, cell: float) -> Score:
    """Score a product, with or without horizons. `truth` is layer × column, at index 1.78."""
    distance, depth = product["distance"].values, product["depth"].values
    slope = np.gradient(truth, distance, axis=1)
    # Near an end of the line, a layer may reflect to where the aircraft never flew.
    in_air = np.tan(np.arcsin(1.78 * np.sin(np.arctan(slope))))
    height = (product["altitude"] - product["surface_elevation"]).values
    antenna = distance + truth * slope + height * in_air
    heard = ((antenna > distance[0]) & (antenna < distance[-1]))[counted]
    dip = np.where(heard, np.degrees(np.arctan(slope[counted])), np.nan)

    def on(name: str, depths: Floats) -> Floats:
        rows = np.rint(np.interp(depths, depth, np.arange(len(depth)))).astype(int)
        return np.asarray(product[name].values[np.arange(len(distance)), rows])

    # Between it and its farther neighbour. Each is a median of power, so that noise reads 0 dB.
    above, beneath = np.diff(truth, axis=0, prepend=0), np.diff(truth, axis=0, append=np.nan)
    between = truth + np.where(beneath > above, beneath, -above) / 2
    own, other = (on("power_db", each[counted]) for each in (truth, between))
    steep, level = (
        float(np.nanmedian(own[part] - other[part])) if part.any() else np.nan
        for part in (np.abs(dip) > STEEP, np.abs(dip) < LEVEL)
    )
    if "layer_dip" not in product:
        return Score(steep, level, np.nan, int(counted.sum()), 0, 0, 0)
    error = float(np.nanmedian(np.abs(on("layer_dip", truth[counted]) - dip)))
    traced = product["horizon_depth"].values
    right = (np.abs(traced[:, None] - truth) < cell).sum(axis=2)  # horizon × layer
    whole = (right[:, counted] >= _WHOLE * heard.sum(axis=1)).any(axis=0).sum()
    picks = int(np.isfinite(traced).sum())
    return Score(
        steep,
        level,
        error,
        int(counted.sum()),
        int(whole),
        picks,
        picks - int(right.max(axis=1).sum()),
    )


def score_scene(product: xr.Dataset, scene: Scene) -> Score:
    truth, amplitude = layer_depths(scene, product["distance"].values)
    cell = SPEED_OF_LIGHT / (2 * scene.ice_index * scene.radar.bandwidth)
    gaps = np.diff(truth, axis=0, prepend=-np.inf, append=np.inf).min(axis=1)
    counted = np.minimum(gaps[1:], gaps[:-1]) > _APART * cell
    counted &= truth.min(axis=1) > _UNDER_SURFACE * cell
    # A beam of 1° in the ice sums about 32 wavelengths of track.
    wavelength = SPEED_OF_LIGHT / scene.radar.carrier_frequency / scene.ice_index
    pulses = min(32 * wavelength, 6 * cell) * scene.radar.pulse_rate / scene.flight.speed
    return score(product, truth, counted & (decibels(amplitude**2 * pulses) > _VISIBLE), cell)


def run_line(seed: int, number: int, keep: Path | None = None) -> list[Score]:
    """Return one line's scores in a plain beam, by default focusing, and by `horizons`."""
    scene = draw_scene(seed, number)
    ice = {"layers": scene["layers"]} if scene["layers"] else {"no_firn": True}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        line = (keep or Path(folder)) / f"folds_{seed}_{number}.h5"
        sarfocus.simulate(line, scene)
        focused = [sarfocus.focus(line, **ice, aperture=beam, threads=1) for beam in (30, None)]
        with sarfocus.horizons(line, line.with_suffix(".nc"), **ice, threads=1) as matched:
            return [score_scene(each, Scene.parse(scene)) for each in (*focused, matched)]


def main() -> None:
    seed, count = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 30
    keep = Path(sys.argv[3]) if len(sys.argv) > 3 else None
    with multiprocessing.get_context("spawn").Pool() as pool:
        scores = np.array(pool.starmap(run_line, [(seed, n, keep) for n in range(count)], 1))
    print(f"{count} simulated lines, seed {seed}\n")
    for name, own in zip(
        ("a beam of 30°", "focus", "horizons"), scores.swapaxes(0, 1), strict=True
    ):
        steep, level = np.nanmedian(own[:, :2], axis=0)
        print(
            f"{name}: steep layers {steep:.1f} dB over what lies between "
            f"({np.nanmin(own[:, 0]):.1f} at worst), and level ones {level:.1f}"
        )
    error, layers, whole, picks, wrong = scores[:, -1, 2:].T
    print(
        f"Median error in dip: {np.nanmedian(error):.3f}°, and {np.nanmax(error):.3f}° at worst\n"
        f"Traced whole: {whole.sum():.0f} of {layers.sum():.0f} layers\n"
        f"Picks on another layer or on none: {wrong.sum() / picks.sum():.2%}, and "
        f"{np.max(wrong / picks.clip(1)):.2%} on line {np.argmax(wrong / picks.clip(1))}"
    )


if __name__ == "__main__":
    main()
