"""What the small-angle path does to the gallery's steep layers, against their true depths.

cd scripts; python -m campaigns.small_angle
"""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

import sarfocus
from sarfocus.numerics import Floats
from sarfocus.simulation.scatterers import layer_depths
from sarfocus.simulation.scene import Scene

_SCENE = Path(__file__).parents[2] / "configs" / "folds_scene.yaml"
_BANDS = ((0, 5), (5, 10), (10, 15), (15, 20))  # of dip, degrees
_REACH = 12.0  # m, within which a layer's peak is sought; only layers twice as far apart count
_SHALLOWEST = 250.0  # m
_CLEAR_ICE = slice(1450, 1580)  # m, between the layers and the bed


def peaks(product: xr.Dataset, truth: Floats) -> tuple[Floats, Floats]:
    """The level of each layer's peak in each column, dB, and how far it is under the truth, m."""
    offsets = np.arange(-_REACH, _REACH, 0.1)
    levels = np.array(
        [
            np.interp(own[:, None] + offsets, product["depth"], column)
            for own, column in zip(truth.T, product["power_db"].values, strict=True)
        ]
    )
    traced = product["horizon_depth"].values[:, None] - truth
    nearest = np.abs(np.nan_to_num(traced, nan=np.inf)).argmin(axis=0)
    miss = np.take_along_axis(traced, nearest[None], 0)[0]
    return levels.max(axis=2).T, np.where(np.abs(miss) < _REACH, miss, np.nan)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sarfocus.simulate(line := Path(folder) / "folds.h5", _SCENE)
        products = [sarfocus.horizons(line, path=path) for path in ("intersection", "small-angle")]
    distance = products[0]["distance"].values
    truth = layer_depths(Scene.parse(yaml.safe_load(_SCENE.read_text())), distance)[0]
    gaps = np.diff(truth, axis=0, prepend=-np.inf, append=np.inf)
    counted = (np.minimum(gaps[1:], gaps[:-1]) > 2 * _REACH) & (truth > _SHALLOWEST)
    dip = np.abs(np.degrees(np.arctan(np.gradient(truth, distance, axis=1))))
    (exact, exact_miss), (small, small_miss) = (peaks(product, truth) for product in products)
    print("Medians, and in brackets the 5th percentile\nDip, change in dB, and errors in depth, m")
    for least, most in _BANDS:
        own = counted & (least <= dip) & (dip < most) & np.isfinite(exact_miss)
        cells = (
            "{:.1f} ({:.1f})".format(*np.nanpercentile(values[own], [50, 5]))
            for values in (small - exact, exact_miss, small_miss)
        )
        print(f"{least}° to {most}°:", *cells, sep="\t")
    floors = [float(each["power_db"].sel(depth=_CLEAR_ICE).median()) for each in products]
    print(f"The noise changes by {floors[1] - floors[0]:.1f} dB")


if __name__ == "__main__":
    main()
