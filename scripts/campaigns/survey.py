"""Simulate a grid of lines over one ice sheet, and score what a batch makes of it.

    python scripts/campaigns/survey.py FOLDER            writes four short lines and a core's table
    python scripts/campaigns/survey.py FOLDER --score 7  runs and scores twelve lines of seed 7

The surface and the rough bed come from `sarfocus simulate`. Each layer
is a surface that dips both along and across the track, and its echo takes the least time to it.
"""

import argparse
import csv
import itertools
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
import pyproj
import xarray as xr

import sarfocus
from sarfocus.io.product_file import add_horizons, create_product
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.product import Product
from sarfocus.settings import Settings

ICE, SURFACE, RATE, CELL = 1.78, 1500.0, 14.0, 6.5  # index; m; dB/km; m
MAP = pyproj.Proj("+proj=aeqd +lat_0=-79 +lon_0=100 +ellps=WGS84")
_CARRIER, _BAND, _ACCUMULATION = 150e6, 13e6, 0.12  # Hz; Hz; m of ice a year


@dataclass(frozen=True)
class Survey:
    """Half of the lines run east, and half north. Lengths are in m."""

    seed: int = 0
    each_way: int = 6
    length: float = 4200.0
    layers: int = 40
    thickness: float = 1600.0
    relief: float = 0.07  # of that, in each of the bed's two waves

    @cached_property
    def names(self) -> list[str]:
        return [f"{way}{number + 1}" for way in "EN" for number in range(self.each_way)]

    @cached_property
    def shares(self) -> Floats:
        """Of the thickness, for each layer. The closest are little over two range cells apart."""
        gaps = 1 + np.random.default_rng([self.seed, 0]).exponential(0.9, self.layers)
        return 0.07 + 0.75 * np.cumsum(gaps) / gaps.sum()

    @cached_property
    def distance(self) -> Floats:
        """Of a painted line's columns."""
        return np.arange(0, self.length, 10.0)

    def random(self, name: str, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose, self.names.index(name)])

    def gain(self, name: str) -> float:
        order = np.random.default_rng([self.seed, 1]).permutation(len(self.names))
        return float(np.linspace(-3, 3, len(order))[order[self.names.index(name)]])

    def place(self, name: str, distance: Floats) -> Floats:
        """Return the east and north of some distances along a line. Every other one runs back."""
        number = int(name[1:]) - 1
        along = (distance - self.length / 2) * (-1) ** number
        across = self.length * ((number + 1) / (self.each_way + 1) - 0.5) + 0.03 * along
        return np.array([along, across] if name[0] == "E" else [across, along])

    def bed(self, east: Floats, north: Floats) -> Floats:
        east, north = east / self.length, north / self.length
        waves = np.sin(2.8 * east + self.seed) + np.sin(3.2 * north + east)
        return np.asarray(self.thickness * (1 + self.relief * waves))

    def depth(self, layer: int | np.ndarray, east: Floats, north: Floats) -> Floats:
        share = self.shares[layer]
        fold = 14 * np.sin(east / 520 - north / 700 + 3 * share)
        return np.asarray(share * (0.4 * self.thickness + 0.6 * self.bed(east, north) + fold))

    def age(self, share: Floats) -> Floats:
        """In years, for ice that thins evenly with depth."""
        return np.asarray(self.thickness / _ACCUMULATION * np.log(1 / (1 - share)))

    def is_lake(self, east: Floats, north: Floats) -> np.ndarray:
        return np.asarray(np.hypot(east / self.length - 0.1, north / self.length + 0.2) < 0.11)

    def write(self, folder: Path) -> Path:
        """Write the lines, a core beside the first, and the batch file, which is returned."""
        for name in self.names:
            if not (path := folder / "lines" / f"{name}.h5").exists():
                self._write_line(name, path)
        east, north = self.place("E1", np.array(0.2 * self.length)) + np.array([0, 60])
        depth = self.depth(np.arange(self.layers), east, north)
        rows = np.transpose([[0, *depth, 1.2 * depth[-1]], self.age(np.r_[0, self.shares, 0.9])])
        np.savetxt(folder / "k1.csv", rows, "%.1f", ",", header="depth,age", comments="")
        longitude, latitude = MAP(east, north, inverse=True)
        (folder / "survey.yaml").write_text(
            "output_dir: products\nhorizons: true\nexports: [csv, bedmap3]\n"
            "bedmap3: {project: Grid, creator_name: sarfocus, institution: none, license: CC0}\n"
            f"cores: [{{name: K1, latitude: {latitude:.6f}, longitude: {longitude:.6f}, "
            "ages: k1.csv}]\nlines:\n  - input: lines/*.h5\n"
        )
        return folder / "survey.yaml"

    def paint(
        self, folder: Path, name: str, horizons: list[tuple[str, Floats]] | None = None
    ) -> Path:
        """Write a line's two products straight from the truth, with no image and no radar.

        `horizons` replaces the true ones, with a name and a depth in each of `distance`.
        """
        distance, random = self.distance, self.random(name, 4)
        under = self.place(name, distance)
        bed, is_lake = self.bed(*under), self.is_lake(*under)
        echo = self.gain(name) - 20 + 15 * is_lake - 2 * RATE * bed / 1e3
        columns = dict(zip(("longitude", "latitude"), MAP(*under, inverse=True), strict=True))
        columns |= {"distance": distance, "bed_depth": bed, "bed_elevation": SURFACE - bed}
        columns |= {
            "bed_echo_db": echo + random.normal(0, 1, len(bed)),
            "bed_specularity": 1.0 * is_lake,
        }
        level = {"surface_elevation": SURFACE, "altitude": SURFACE + 300, "bed_confidence": 0.95}
        columns |= {key: np.full(len(bed), value) for key, value in level.items()}
        attributes = {"carrier_frequency": _CARRIER, "bandwidth": _BAND, "antenna_index": 1.0}
        attributes |= {
            "simulated": 1,
            "settings": "no_firn: true",
            "title": name,
            "attenuation": 0.0,
        }
        attributes |= {
            "firn_source": "given",
            "firn_uncertainty": 0.0,
            "sarfocus_version": "painted",
        }
        if horizons is None:
            depths = self.depth(np.arange(self.layers)[:, None], *under)
            depths += random.normal(0, 2) + random.normal(0, 0.5, depths.shape)
            kept = depths[random.uniform(size=self.layers) > 0.1]
            horizons = [(f"H{number}", depth) for number, depth in enumerate(kept, 1)]
        folder.mkdir(parents=True, exist_ok=True)
        for ending, images in ("horizons.nc", ("power_db", "layer_dip")), ("nc", ("power_db",)):
            with (path := folder / f"{name}.{ending}").open("w+b") as stream:
                create_product(stream, np.arange(0.0, 20, 5), columns, attributes, images)
                if "layer_dip" in images:
                    rows = [(n, slice(None), d, 0.9 + 0 * d, -d / 100) for n, d in horizons]
                    add_horizons(stream, Product(columns, attributes, Settings(no_firn=True)), rows)
        return path

    def _write_line(self, name: str, path: Path) -> None:
        random, knots = self.random(name, 2), np.arange(-600, self.length + 600, 25.0)
        height, under = random.uniform(200, 650), self.place(name, knots)
        shores = knots[np.flatnonzero(np.diff(self.is_lake(*under)))].reshape(-1, 2)
        longest = 2 * (height + (1.15 + 2 * self.relief) * ICE * self.thickness) / SPEED_OF_LIGHT
        bed = {"profile": [*zip(knots, self.bed(*under), strict=True)], "spacing": 2}
        scene = {
            "seed": int(random.integers(2**30)),
            "radar": {"samples": int(longest * 24e6), "beam": 50, "gain": self.gain(name)},
            "flight": {"length": self.length, "height": height, "heave": "3:900"},
            "surface": {"elevation": SURFACE, "amplitude": 0.1},
            "layers": [],
            "bed": bed | {"amplitude": 0.35, "lakes": [[*each, 0.6] for each in shores]},
            "spreading": True,
            "absorption": RATE,
            "noise": 4e-8,
        }
        sarfocus.simulate(path, scene)
        with h5py.File(path, "r+") as file:
            distance, echo, twtt = file["x"][:], file["echo"][:], file["twtt"][:]
            antenna, height = self.place(name, distance), file["altitude"][:] - SURFACE
            strengths = np.random.default_rng([self.seed, 3]).uniform(-9, 3, self.layers)
            for layer, strength in enumerate(strengths):
                # One layer in ten is missing, and one in five fades for some hundreds of metres.
                fate, middle, width = random.uniform(0, [1, self.length, 500])
                level = strength - 58 + 12 * self.shares[layer] + self.gain(name)
                level -= 40 * (fate < 0.3) * np.exp(-(((distance - middle) / (150 + width)) ** 4))
                optical, depth = self._least_path(layer, antenna, height)
                level -= 2 * RATE * depth / 1e3 + 20 * np.log10(2 * (height + depth / ICE))
                _add_echo(
                    echo, twtt, 2 * optical / SPEED_OF_LIGHT, 10 ** (level / 20) * (fate > 0.1)
                )
            file["echo"][:] = echo
            file["longitude"], file["latitude"] = MAP(*antenna, inverse=True)
            del file["x"], file["y"]

    def _least_path(self, layer: int, antenna: Floats, height: Floats) -> tuple[Floats, Floats]:
        """Return the optical length of the ray that meets a layer squarely, and its depth there."""
        point, steps = antenna.copy(), np.eye(2)[:, :, None]
        for _ in range(25):
            depth = self.depth(layer, *point)
            slope = np.array([self.depth(layer, *(point + step)) - depth for step in steps])
            cosine = 1 / np.sqrt(1 + (slope**2).sum(axis=0))
            in_air = np.sqrt(1 - ICE**2 * (1 - cosine**2))
            point += (antenna - slope * (depth + height * ICE * cosine / in_air) - point) / 2
        return height / in_air + ICE * depth / cosine, depth


def _add_echo(echo: np.ndarray, twtt: Floats, delay: Floats, amplitude: Floats) -> None:
    """Add a compressed pulse under a Hann window to each record."""
    near = np.searchsorted(twtt, delay)[:, None] + np.arange(-14, 14)
    lag = _BAND * (twtt[near] - delay[:, None])
    shape = np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
    turned = amplitude * np.exp(-2j * np.pi * _CARRIER * delay)
    echo[np.arange(len(echo))[:, None], near] += shape * turned[:, None]


def score(survey: Survey, products: Path) -> dict[str, float]:
    """Compare a batch's files with the truth."""
    lines = {name: xr.load_dataset(products / f"{name}.horizons.nc") for name in survey.names}

    def held(name: str, distance: float) -> dict[int, str]:
        """Return the name of each true layer that has a horizon at a place."""
        line = lines[name].sel(distance=distance, method="nearest")
        true = survey.depth(np.arange(survey.layers), *survey.place(name, line["distance"].values))
        apart = np.abs(line["horizon_depth"].values[:, None] - true)
        rows = np.flatnonzero(apart.min(axis=1) < CELL)
        return {int(apart[row].argmin()): str(line["horizon_name"].values[row]) for row in rows}

    with (products / "crossovers.csv").open() as file:
        crossings = list(csv.DictReader(file))
    count: Counter[str] = Counter()
    for row in crossings:
        a, b = (held(row[f"line_{end}"], float(row[f"distance_{end}"])) for end in "ab")
        count["shared"] += len(a.keys() & b.keys())
        for (one, name), (other, its_name) in itertools.product(a.items(), b.items()):
            count["right" if one == other else "wrong"] += name == its_name
    errors, stated = [], []
    for name, line in lines.items():
        true = survey.depth(
            np.arange(survey.layers)[:, None], *survey.place(name, line["distance"].values)
        )
        for row in np.flatnonzero(np.isfinite(line["horizon_age"].values)):
            layer = np.nanmedian(np.abs(line["horizon_depth"].values[row] - true), axis=1).argmin()
            age = survey.age(survey.shares[layer])
            errors.append(abs(line["horizon_age"].values[row] / age - 1))
            stated.append(line["horizon_age_uncertainty"].values[row] / age)
    differences = np.array(
        [row["bed_reflectivity_difference"] or "nan" for row in crossings], float
    )
    gains = [line.attrs["bed_gain_db"] - survey.gain(name) for name, line in lines.items()]
    return {
        "layers that two lines hold at a crossing": count["shared"],
        "matched, %": 100 * count["right"] / count["shared"],
        "wrong matches": count["wrong"],
        "horizons that are dated, %": 100
        * len(errors)
        / sum(v.sizes["horizon"] for v in lines.values()),
        "worst age, % out": 100 * max(errors),
        "ages within their uncertainty, %": 100 * np.mean(np.less(errors, stated)),
        "usual uncertainty, %": 100 * np.median(stated),
        "attenuation, dB/km out": lines["E1"].attrs["attenuation"] - RATE,
        "its uncertainty": lines["E1"].attrs["attenuation_uncertainty"],
        "worst gain, dB out": np.abs(gains - np.mean(gains)).max(),
        "crossings' reflectivity, dB rms": np.sqrt(np.nanmean(differences**2)),
        "and at worst": np.nanmax(np.abs(differences)),
    }


SMALL = Survey(each_way=2, length=1500.0, layers=10, thickness=600.0, relief=0.11)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--score", type=int, metavar="SEED")
    given = parser.parse_args()
    survey = SMALL if given.score is None else Survey(given.score)
    config = survey.write(given.folder)
    if given.score is not None:
        print(*sarfocus.batch(config).summary, sep="\n")
        for what, value in score(survey, given.folder / "products").items():
            print(f"{what:44}{value:8.4g}")


if __name__ == "__main__":
    main()
