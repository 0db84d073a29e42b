"""Small lines for tests, built in memory."""

import copy
import dataclasses
import pickle
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import segyio

from sarfocus.errors import holding_warnings
from sarfocus.focusing.focuser import Focuser
from sarfocus.io.firn_files import load_stack
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.opening import firn_under, prepare_line
from sarfocus.pulses import Navigation, Pulses, Radar
from sarfocus.settings import Settings
from sarfocus.simulation.scene import Scene
from sarfocus.simulation.simulator import simulate_pulses

C = 299_792_458.0
RADAR = {"carrier_frequency": 150e6, "bandwidth": 13e6}
FIRN = {"firn_layers": "100:1.3"}  # how pulses state the firn of a scene that names none
ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "data" / "sample" / "line.h5"
SPARSE = {"speed": 100}  # a flight with little over half the pulses, which still hold a beam of 45°
_MOST_RECENT = 8  # scenes whose pulses are kept
_recent = {}


@dataclasses.dataclass
class EchoArray:
    samples: np.ndarray

    def read(self, start, stop):
        return self.samples[start:stop].copy()


def noise_pulses(
    count=900,
    samples=256,
    height=340.0,
    frequency=150e6,
    spacing=0.7,
    uneven=0.0,
    motion=1.0,
    relief=5.0,
    jitter=0.0,
    seed=0,
):
    """White noise over the whole sampled band: the hardest scene for an interpolator."""
    random = np.random.default_rng(seed)
    x = np.cumsum(spacing * (1 + uneven * random.uniform(-1, 1, count)))
    x -= x[0]
    surface = relief * (np.sin(2 * np.pi * x / 2000 + 1) + 0.002 * x)
    clearance = np.full(count, float(height))
    if height > 0:
        clearance += min(motion * 4, height / 4) * np.sin(2 * np.pi * x / 700)
        clearance += jitter * random.normal(size=count)
    y = motion * 6 * np.sin(2 * np.pi * x / 1100) + jitter * random.normal(size=count)
    echo = random.normal(size=(count, samples, 2)).astype(np.float32).view(np.complex64)[..., 0]
    bandwidth = frequency * 13 / 150
    return Pulses(
        EchoArray(echo),
        Radar(frequency, bandwidth, 13 / 24 / bandwidth, samples, True),
        np.full(count, 1.6 * height / C),
        Navigation(np.column_stack([x, y]), False, surface + clearance, clearance),
        **FIRN,
    )


def make_focuser(pulses, **settings):
    settings = Settings.parse(settings)
    return focuser_and_warnings(pulses, settings)[0]


def focuser_and_warnings(pulses, settings=None):
    settings = Settings.parse(settings or {}) if not isinstance(settings, Settings) else settings
    with holding_warnings() as warned:
        line = prepare_line([pulses], settings)
        stack = firn_under(line, load_stack(settings), settings)
    return Focuser.of(line, settings, stack), warned


def refocused(focuser, **changes):
    """With another grid, beam or kernel, for a line that need not be placed and cleaned again."""
    return Focuser.of(focuser.line, focuser.settings.updated(changes), focuser.optics.stack)


def focus_pulses(pulses, **settings):
    return image_from(make_focuser(pulses, **settings))


def image_from(focuser):
    """As column × row."""
    with thread_workers(focuser.settings.threads) as workers:
        return focuser.image(workers)


def error_db(image, truth):
    """Error energy over image energy. The two must be empty in nearly the same places."""
    image, truth = np.asarray(image), np.asarray(truth)
    assert np.mean(np.isnan(image) != np.isnan(truth)) < 1e-3
    both = np.isfinite(image) & np.isfinite(truth)
    assert both.any()
    error = np.sum(np.abs(image - truth)[both] ** 2) / np.sum(np.abs(truth[both]) ** 2)
    return 10 * np.log10(error + 1e-30)


def simulated(**scene):
    """A scene's pulses. Tests that share a scene share the work, and each gets its own copy."""
    key = pickle.dumps(sorted(scene.items()))
    if (pulses := _recent.pop(key, None)) is None:
        pulses = simulate_pulses(Scene.parse(scene))
        pulses = dataclasses.replace(pulses, echoes=EchoArray(pulses.echoes.read(0, len(pulses))))
    _recent[key] = pulses
    if len(_recent) > _MOST_RECENT:
        del _recent[next(iter(_recent))]
    return copy.deepcopy(pulses)


def with_navigation(pulses, **changes):
    return dataclasses.replace(pulses, navigation=dataclasses.replace(pulses.navigation, **changes))


def peak_near(pulses, distance, depth, **settings):
    """Level in dB, position and 3 dB width of the peak near a point, from a fine grid."""
    grid = {
        "along": (distance - 6, distance + 6),
        "spacing": 0.05,
        "depth": (depth - 4, depth + 4, 0.25),
    }
    focuser = make_focuser(pulses, **(grid | {"window": "none"} | settings))
    with thread_workers(1) as workers:
        power = np.abs(focuser.image(workers)) ** 2
    column, row = np.unravel_index(power.argmax(), power.shape)
    fine = np.linspace(0, len(power) - 1, 20 * len(power))
    cut = np.interp(fine, np.arange(len(power)), power[:, row])
    return SimpleNamespace(
        level=10 * np.log10(power.max()),
        distance=focuser.grid.distance.values[column],
        depth=focuser.grid.depth.values[row],
        width=np.mean(cut > cut.max() / 2) * 12,
    )


def write_file(path, datasets, attributes=None, firn=FIRN["firn_layers"]):
    """An HDF5 file. A dataset may be (values, attributes). None leaves out that, or the firn."""
    with h5py.File(path, "w") as file:
        file.attrs.update({} if firn is None else {"firn_layers": firn})
        file.attrs.update(RADAR if attributes is None else attributes)
        for name, item in datasets.items():
            values, own = item if isinstance(item, tuple) else (item, {})
            if values is not None:
                file.create_dataset(name, data=values).attrs.update(own)
    return path


def datasets_of(pulses):
    navigation, radar = pulses.navigation, pulses.radar
    return {
        "echo": pulses.echoes.read(0, len(pulses)),
        "twtt": pulses.start_time[0] + radar.sample_interval * np.arange(radar.sample_count),
        "x": navigation.horizontal[:, 0].copy(),
        "y": navigation.horizontal[:, 1].copy(),
        "altitude": navigation.altitude.copy(),
        "clearance": None if navigation.clearance is None else navigation.clearance.copy(),
        "time": navigation.time.copy(),
    }


def image_of(dataset):
    return dataset["image_real"].values + 1j * dataset["image_imag"].values


def with_echoes(pulses, samples):
    return dataclasses.replace(pulses, echoes=EchoArray(np.asarray(samples, np.complex64)))


def gaussian(seed, *shape):
    """Complex, with unit power."""
    real, imag = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imag) / np.sqrt(2)


def level_db(image):
    return 10 * np.log10(np.nanmean(np.abs(image) ** 2))


DEEP = {
    "radar": {"samples": 860, "beam": 40},
    "flight": {"length": 2400, "heave": "3:900", "turbulence": "1:400"},
    "surface": {"undulation": "5:2000", "amplitude": 30, "diffuse": 0.16},
    "targets": [{"distance": 1200, "depth": 2600}],
    "noise": 0.3,
}


def assert_deep_point(pulses, loss=0.3, **settings):
    peak = peak_near(pulses, 1200, 2600, **settings)
    assert peak.level > -loss and abs(peak.distance - 1200) < 1 and abs(peak.depth - 2600) < 1.5


def write_segy(path, echo, interval, positions, endian="big", kind=1, byte=73, code=1):
    """`kind` 1 is IBM floats. Positions go in thousandths."""
    specification = segyio.spec()
    specification.format, specification.endian = kind, endian
    specification.samples, specification.tracecount = range(echo.shape[1]), len(echo)
    with segyio.create(path, specification) as file:
        file.bin[3217] = interval
        for number, (x, y) in enumerate(np.rint(positions * 1000).astype(int).tolist()):
            file.header[number] = {71: -1000, byte: x, byte + 4: y, 89: code}
            file.trace[number] = echo[number].astype("f4")
    return path
