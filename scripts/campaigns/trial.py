"""Focus and pick one line as a user would, and set the results beside its truth."""

import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import xarray as xr
from scipy.ndimage import maximum_filter1d, uniform_filter1d

import sarfocus
from campaigns.family import KINDS, Line, draw_line
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Floats, decibels
from sarfocus.refraction.stack import Stack

# Each automatic step's setting, and the value that turns it off.
STEPS = {
    "bursts": "keep",
    "coherent_noise": "keep",
    "interference": "keep",
    "record_window": "keep",
    "surface_source": "clearance",
}
RIGHT = 2.0  # range cells from the truth
_PATCH = 100.0  # m along the track, over which powers are compared
_VISIBLE = 6.0  # dB by which the bed outshines all else within two range cells
_ECHO = 15.0  # dB over the noise, at which harm is measured
_METRES_PER_DEGREE = 111_670.0  # of latitude, at 80° S


class Picks(NamedTuple):
    """How good the pick is in each column of one image."""

    error: Floats  # in range cells; NaN with no pick, and infinite where there is no bed to pick
    confidence: Floats
    visible: Booleans

    @classmethod
    def of(cls, product: xr.Dataset) -> "Picks":
        """Return the picks of a product that has a `true_depth`, and says where it is `visible`."""
        cell = SPEED_OF_LIGHT / (2 * 1.78 * product.attrs["radar_bandwidth"])
        depth, truth = product["bed_depth"].values, product["true_depth"].values
        error = np.abs(depth - np.nan_to_num(truth, nan=np.inf)) / cell
        return cls(error, product["bed_confidence"].values, product["visible"].values > 0)

    @property
    def right(self) -> Booleans:
        return self.error <= RIGHT


class Outcome(NamedTuple):
    kind: str
    focused: Picks
    echogram: Picks
    guided: Picks  # the focused image again, with one point on the true bed
    harm: dict[str, float]  # the most that each step took from any echo, dB
    needs: frozenset[str]


def run_trial(
    seed: int,
    number: int,
    steps: tuple[str, ...] = tuple(STEPS),
    keep: Path | None = None,
    kinds: tuple[str, ...] = KINDS,
) -> Outcome:
    line = draw_line(seed, number, kinds)
    with warnings.catch_warnings(action="ignore", category=sarfocus.SarfocusWarning):
        product, clean = focus_with_truth(line)
        harm = {name: _harm(line, product, clean, name) for name in steps}
        images = product, echogram_of(product, line), _guided(product)
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
        for name, image in zip(("focused", "echogram"), images, strict=False):
            image.to_netcdf(keep / f"{name}_{seed}_{number:03}.nc", engine="h5netcdf")
    return Outcome(line.kind, *map(Picks.of, images), harm, line.needs)


def focus_with_truth(line: Line, **settings: Any) -> tuple[xr.Dataset, Floats]:
    """Return a line focused with no settings but its ice model, and a faultless radar's power."""
    product = _focus(line, line.rest + line.bed + line.faults, **settings)
    plain = STEPS | settings | {"no_bed": True, "depth": _rows_of(product)}
    rest, clean = (_image(_focus(line, line.rest + own, **plain)) for own in (0, line.bed))
    truth, depth = line.bed_depth(product["distance"].values), product["depth"].values
    cell = SPEED_OF_LIGHT / (2 * line.scene.ice_index * line.scene.radar.bandwidth)
    away = np.abs(depth - truth[:, None]) / cell
    own, other = (
        _patches(np.where(away <= cells, np.abs(image) ** 2, 0), product)
        for image, cells in ((clean - rest, 1), (rest, 2))
    )
    visible = own.max(axis=1) > 10 ** (_VISIBLE / 10) * other.max(axis=1)
    visible &= truth < depth[-1] - 3 * cell
    product = product.assign(true_depth=("distance", truth), visible=("distance", visible))
    return product.assign_attrs(radar_bandwidth=line.scene.radar.bandwidth), np.abs(clean) ** 2


def echogram_of(product: xr.Dataset, line: Line) -> xr.Dataset:
    """Return the line picked as archives publish it: power over 15 to 60 m, by two-way time."""
    step, random = np.diff(product["distance"])[0], np.random.default_rng(line.scene.seed)
    names = ["surface_elevation", "altitude", "true_depth", "visible"]
    mean = product[names].assign(power=10 ** (product["power_db"].astype(float) / 10))
    mean = mean.coarsen(distance=round(random.uniform(15, 60) / step), boundary="trim").mean()
    twtt = line.template["twtt"].values
    surface = 2 * (mean["altitude"] - mean["surface_elevation"]).values / SPEED_OF_LIGHT
    stack = Stack.of(line.scene.layers, line.scene.ice_index)
    below = 2 * stack.optical_depth(product["depth"].values) / SPEED_OF_LIGHT
    power = [
        np.interp(twtt, top + below[own > 0], own[own > 0]) if (own > 0).any() else np.nan * twtt
        for top, own in zip(surface, mean["power"].values, strict=True)
    ]
    distance = mean["distance"].values
    frame = {
        "Data": np.transpose(power),
        "Time": twtt[:, None],
        "Surface": surface,
        "Latitude": -80 + distance / _METRES_PER_DEGREE,
        "Longitude": 0 * distance,
        "Elevation": mean["altitude"].values,
        "GPS_time": 1.5e9 + distance / line.scene.flight.speed,
    }
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(Path(folder) / "frame.mat", frame)
        picked = sarfocus.pick(Path(folder) / "frame.mat", **_ice(line))
    picked["true_depth"] = "distance", mean["true_depth"].values
    picked["visible"] = "distance", mean["visible"].values > 0.5
    return picked.assign_attrs(radar_bandwidth=line.scene.radar.bandwidth)


def _guided(product: xr.Dataset) -> xr.Dataset:
    columns = np.flatnonzero(product["visible"])
    if not len(columns):
        return product
    point = product.isel(distance=np.random.default_rng(len(columns)).choice(columns))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "guide.csv"
        path.write_text(f"distance,depth\n{point['distance'].item()},{point['true_depth'].item()}")
        return sarfocus.pick(product, bed_guide=path)


def _harm(line: Line, product: xr.Dataset, clean: Floats, step: str) -> float:
    """Return the most dB by which an echo is under its true power and that with the step off."""
    echo, rows = line.rest + line.bed + line.faults, _rows_of(product)
    without = _focus(line, echo, no_bed=True, depth=rows, **{step: STEPS[step]})
    on, off = (
        decibels(_patches(np.abs(_image(each)) ** 2, product)) for each in (product, without)
    )
    true = decibels(_patches(clean, product))
    noise = np.percentile(true[np.isfinite(true)], 10)
    is_echo = (true > noise + _ECHO) & (true >= maximum_filter1d(true, 7, axis=1) - 3)
    is_echo &= product["depth"].values > 0
    loss = np.minimum(off, true).clip(noise) - on.clip(noise)
    return float(loss[is_echo].max(initial=0))


def _ice(line: Line) -> dict[str, Any]:
    return {"layers": line.scene.layers} if line.scene.layers else {"no_firn": True}


def _focus(line: Line, echo: Any, **settings: Any) -> xr.Dataset:
    """Focus in the plain beam, whose image the bed is picked in and archives publish."""
    return sarfocus.focus(line.pulses(echo), **_ice(line), threads=1, **{"aperture": 30} | settings)


def _rows_of(product: xr.Dataset) -> tuple[float, float, float]:
    depth = product["depth"].values
    return depth[0], depth[-1], round(depth[1] - depth[0], 6)


def _image(product: xr.Dataset) -> Any:
    return np.nan_to_num(product["image_real"].values + 1j * product["image_imag"].values)


def _patches(power: Floats, product: xr.Dataset) -> Floats:
    columns = round(_PATCH / np.diff(product["distance"])[0])
    return uniform_filter1d(power.astype(float), columns, axis=0).clip(0)
