"""Score calibration on random simulated lines. Run scripts/campaign --faults.

Each line is focused as it is, with nothing given and with every correction turned off, and then
with one or two faults. The faults are put into the arrays here, and not by the simulator.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.interpolate
import scipy.signal
import xarray as xr
import yaml
from scipy.ndimage import maximum_filter1d

import sarfocus
from campaigns.family import KINDS, Random, draw_interference, draw_scene
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, vertex
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.simulator import simulate_pulses

SURFACES = ("usual", "faint", "usual", "absent", "usual", "crusted")
OFF = {"system_delay": 0, "navigation_delay": 0, "conjugate": False, "reverse_samples": False}
MOST_SHIFT = 1.0  # m of depth, that counts as harmless
MOST_LOSS = 0.5  # dB, likewise
MOST_RISE = 3.0  # m of elevation, likewise
_PATCHES = 8  # along the line, in each of which two images are compared


def sound_line(seed: int, number: int) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return a line of the picker's campaign with a varied surface and altimeter, and its firn."""
    random = np.random.default_rng([seed, number, 1])
    values = draw_scene(KINDS[number % len(KINDS)], random).model_dump(exclude_unset=True)
    kind, usual = SURFACES[number % len(SURFACES)], values["surface"]["amplitude"]
    level = {"faint": 10 ** random.uniform(-2.5, -1), "absent": 0}.get(kind, 1)
    values["surface"]["amplitude"] = level * usual
    if kind == "crusted":
        values["reflectors"] = [
            {"depth": depth, "dip": random.uniform(-0.03, 0.03), "amplitude": usual * size}
            for depth, size in random.uniform([1, 0.3], [8, 2], (random.integers(1, 5), 2))
        ]
    if random.random() < 0.4:
        values["faults"]["direct_wave"] = 10 ** random.uniform(1.5, 4), random.uniform(0, 3e-8)
    if random.random() < 0.4:
        values["faults"]["clearance_wander"] = random.uniform(0.1, 0.6), random.uniform(50, 600)
    scene = Scene.parse(values)
    pulses = simulate_pulses(scene)
    echo, track = pulses.echoes.read(0, len(pulses)), pulses.navigation
    echo += draw_interference(echo.shape, scene, random)[0]
    along = {"x": track.horizontal[:, 0], "y": track.horizontal[:, 1], "time": track.time}
    along |= {"altitude": track.altitude, "clearance": track.clearance}
    line = xr.Dataset(
        {name: ("pulse", series) for name, series in along.items()}
        | {"twtt": ("sample", np.arange(echo.shape[1]) / scene.radar.sample_rate)}
        | {"echo": (("pulse", "sample"), echo)},
        attrs={"carrier_frequency": scene.radar.carrier_frequency, "source": "simulated"}
        | {"bandwidth": scene.radar.bandwidth},
    )
    return line, {"layers": scene.layers} if scene.layers else {"no_firn": True}


def _with_echo(line: xr.Dataset, echo: Any) -> xr.Dataset:
    return line.assign(echo=(line["echo"].dims, echo.astype(np.complex64)))


def _late(line: xr.Dataset, random: Random) -> xr.Dataset:
    delay = random.uniform(0.06e-6, 0.3e-6) if random.random() < 0.3 else random.uniform(1, 2) / 1e6
    return line.assign(twtt=line["twtt"] + delay)


def _low_clearance(line: xr.Dataset, random: Random) -> xr.Dataset:
    place = line["x"] / line["x"].max() - random.uniform(0.3, 0.7)
    error = random.choice([-1, 1]) * random.uniform(10, 30) * (1 + np.tanh(place * 20))
    return line.assign(clearance=line["clearance"] + error)


def _clock(line: xr.Dataset, random: Random) -> xr.Dataset:
    """Delay only the altitude, since the aircraft keeps its speed."""
    time = line["time"].values
    late = random.choice([-1, 1]) * random.uniform(0.3, 2)
    altitude = scipy.interpolate.interp1d(time, line["altitude"], fill_value="extrapolate")
    return line.assign(altitude=("pulse", altitude(time - late)))


def _window(line: xr.Dataset, random: Random) -> xr.Dataset:
    echo, first = line["echo"].values.copy(), int(random.uniform(0.3, 0.7) * line.sizes["pulse"])
    echo[first:] = np.roll(echo[first:], random.integers(3, 15), axis=1)
    return _with_echo(line, echo)


def _chirp(line: xr.Dataset, random: Random) -> xr.Dataset:
    """Make raw chirps that rise, and label them as falling."""
    step, duration = float(np.diff(line["twtt"])[0]), random.uniform(2e-6, 4e-6)
    time = np.arange(0, duration, step) - duration / 2
    chirp = np.exp(1j * np.pi * line.attrs["bandwidth"] / duration * time**2)
    raw = scipy.signal.fftconvolve(line["echo"].values, chirp[None], axes=1)
    twtt = line["twtt"].values[0] + step * np.arange(raw.shape[1])
    line = line.drop_dims("sample").assign(echo=(("pulse", "sample"), raw), twtt=("sample", twtt))
    return line.assign_attrs(chirp_duration=-duration)


def _receivers(line: xr.Dataset, random: Random) -> xr.Dataset:
    """Make three receivers under the aircraft, close enough to hear the same echoes."""
    turns = np.exp(2j * np.pi * (np.arange(3) / 3 + random.uniform(-0.1, 0.1, 3)))
    return line.assign(
        echo=(("channel", "pulse", "sample"), turns[:, None, None] * line["echo"].values),
        receiver_offset=(("channel", "axis"), np.outer([-0.3, 0, 0.3], [0, 1, 0])),
        roll=0 * line["x"],
        pitch=0 * line["x"],
    )


# The faults are put into a line in this order.
FAULTS: dict[str, Callable[[xr.Dataset, Random], xr.Dataset]] = {
    "time zero": _late,
    "clock": _clock,
    "wrong clearance": _low_clearance,
    "clearance in feet": lambda line, _: line.assign(clearance=line["clearance"] / 0.3048),
    "moved window": _window,
    "chirp": _chirp,
    "carrier": lambda line, _: line.assign_attrs(carrier_frequency=1.3 * line.carrier_frequency),
    "sign": lambda line, _: _with_echo(line, line["echo"].values.conj()),
    "reversed": lambda line, _: _with_echo(line, line["echo"].values[:, ::-1]),
    "receivers": _receivers,
}


class Change(NamedTuple):
    """How the brightest echo of each patch along the line differs from one image to another."""

    shift: float  # m of depth, in the worst patch but one
    loss: float  # dB, likewise
    rise: float  # m of surface elevation, where that is given

    @property
    def is_harmless(self) -> bool:
        return self.shift < MOST_SHIFT and self.loss < MOST_LOSS and self.rise < MOST_RISE


def change_between(truth: xr.Dataset, image: xr.Dataset) -> Change:
    def patches(product: xr.Dataset) -> Floats:
        power = np.nan_to_num(10 ** (product["power_db"].values / 10)) + 1e-30
        return np.log([part.mean(axis=0) for part in np.array_split(power, _PATCHES)])

    def peak(level: Floats, row: int) -> tuple[float, float]:
        before, top, after = level[row - 1 : row + 2]
        offset = float(vertex(before, top, after))
        return row + offset, top + offset * (after - before) / 4

    step, changes = float(np.diff(truth["depth"])[0]), []
    for own, other in zip(patches(truth), patches(image), strict=True):
        is_peak = (own == maximum_filter1d(own, 7))[4:-4]
        row = 4 + int(np.where(is_peak, own[4:-4], -np.inf).argmax())
        first, second = (
            peak(own, row),
            peak(other, row - 3 + int(other[row - 3 : row + 4].argmax())),
        )
        changes.append((step * abs(first[0] - second[0]), 10 / np.log(10) * (first[1] - second[1])))
    rise = np.abs(truth["surface_elevation"].values - image["surface_elevation"].values)
    return Change(
        *np.sort(changes, axis=0)[-2].tolist(), float(np.percentile(np.nan_to_num(rise), 90))
    )


class Outcome(NamedTuple):
    surface: str
    harm: Change  # by the corrections, to the sound line
    faults: tuple[str, ...]
    verdict: str  # on the faulty line: mended, refused or wrong
    change: Change | None


def run_trial(seed: int, number: int) -> Outcome:
    """Focus one line as it is and with faults, and compare each with the truth."""
    line, ice = sound_line(seed, number)
    surface = SURFACES[number % len(SURFACES)]
    random = np.random.default_rng([seed, number, 2])
    chosen = random.choice(list(FAULTS), 1 + number // 30 % 2, replace=False)
    faults = tuple(name for name in FAULTS if name in chosen)
    cell = SPEED_OF_LIGHT / 2 / line.bandwidth / 1.78
    bottom = (float(line["twtt"][-1]) * SPEED_OF_LIGHT / 2 - float(line["clearance"].max())) / 1.78
    grid = {"depth": (40, bottom - 50, cell / 2), "along": (400, float(line["x"][-1]) - 400)}

    def focus(pulses: xr.Dataset, **settings: Any) -> xr.Dataset:
        plain = {"no_bed": True, "threads": 1, "aperture": 30, "spacing": 4}
        return sarfocus.focus(pulses, **ice, **grid, **plain, **settings)

    def spoilt(names: tuple[str, ...]) -> xr.Dataset:
        pulses = line
        for name in names:
            pulses = FAULTS[name](pulses, np.random.default_rng([seed, number, len(name)]))
        return pulses

    with warnings.catch_warnings(action="ignore", category=sarfocus.SarfocusWarning):
        truth = sound = focus(line)
        findings = yaml.safe_load(sound.calibration).values()
        if any(each["applied"] for each in findings) or "window moves" in sound.warnings:
            truth = focus(line, **OFF, record_window="keep", surface_source="clearance")
        harm = change_between(truth, sound)
        if "chirp" in faults:
            raw = spoilt(("chirp",))
            truth = focus(raw.assign_attrs(chirp_duration=-raw.chirp_duration))
        try:
            change = change_between(truth, focus(spoilt(faults)))
        except sarfocus.SarfocusError:
            return Outcome(surface, harm, faults, "refused", None)
    verdict = "mended" if change.is_harmless else "wrong"
    return Outcome(surface, harm, faults, verdict, change)


def show(outcomes: dict[int, Outcome]) -> None:
    harmed = [number for number, each in outcomes.items() if not each.harm.is_harmless]
    shift, loss, _ = np.max([each.harm for each in outcomes.values()], axis=0)
    print(f"Sound lines that were harmed: {len(harmed)} of {len(outcomes)} {harmed or ''}")
    print(f"The most that any lost: {shift:.2f} m of depth, and {loss:.2f} dB")
    wrong = [number for number, each in outcomes.items() if each.verdict == "wrong"]
    print(f"Faulty lines that came out wrong: {wrong}")
    rows: dict[str, Counter[str]] = defaultdict(Counter)
    for each in outcomes.values():
        count = "one fault" if len(each.faults) == 1 else "two faults"
        is_heard = each.surface in ("usual", "crusted")
        for row in ("all", count, f"surface {each.surface}", *(each.faults if is_heard else ())):
            rows[row][each.verdict] += 1
    print("\n| Faulty lines | Count | Mended | Refused | Wrong |\n|---|---|---|---|---|")
    for row in sorted(rows, key=lambda row: (row in FAULTS, row)):
        total = rows[row].total()
        shares = (f"{rows[row][verdict] / total:.0%}" for verdict in ("mended", "refused", "wrong"))
        print(f"| {row} | {total} | {' | '.join(shares)} |")
    print("\nThe rows for each fault leave out faint and absent surfaces.")
