"""The simulated PASIN2 lines that are timed, and the settings that they are focused with."""

from pathlib import Path
from typing import Any

import sarfocus

SPACING = 0.88  # m
SAMPLES = 1024
SETTINGS = {"depth": "0:3000:6.48", "spacing": SPACING, "aperture": 30}
"""The coarse grid: a column for each pulse, and a row for each range cell."""

TARGETS = [(1000.0 + 250 * n, depth) for n in range(8) for depth in (500.0, 1500.0, 2500.0)]
"""Distance and depth, m. They span one undulation of the surface."""

STEEPEST_DIP = 17.0  # degrees, of the folded line
UNDULATION = (5.0, 2000.0)  # amplitude and wavelength, m


def flags_of(settings: dict[str, object]) -> list[object]:
    return [word for name, value in settings.items() for word in (f"--{name}", value)]


def plain_line(folder: Path, kilometres: float) -> Path:
    """Firn, layers and a rough bed."""
    bed = [f"{x * 2500}:{2700 + 120 * (-1) ** x}" for x in range(int(kilometres / 2.5) + 2)]
    scene = _flight(kilometres) | {
        "reflectors": [{"depth": depth} for depth in (300, 700, 1200, 1900)],
        "bed": {"profile": bed, "spacing": 5, "amplitude": 0.2},
    }
    return _simulated(folder / f"line_{kilometres:g}km.h5", scene)


def layered_line(folder: Path, kilometres: float, steepest_dip: float = 0.0) -> Path:
    """Thirty layers over a rough bed. They are level, or folded up to a dip in degrees."""
    layering = {"count": 30, "depth": "100:2000", "amplitude": "1:0.3", "drape": 0}
    if steepest_dip:
        layering |= {"folds": "0:9000", "steepest_dip": steepest_dip}
    scene = _flight(kilometres) | {
        "layering": layering,
        "bed": {"profile": ["0:2800"], "hills": "20:1500", "spacing": 10, "amplitude": 0.3},
    }
    scene["radar"]["beam"] = 70
    return _simulated(folder / f"layers_{kilometres:g}km_{steepest_dip:g}.h5", scene)


def target_line(folder: Path, level: bool) -> Path:
    """The same flight over `TARGETS`, or else over a level surface with no heave or sway."""
    scene = _flight(4) | {"targets": [{"distance": x, "depth": z} for x, z in TARGETS]}
    if level:
        scene["flight"] |= {"heave": "0:900", "sway": "0:1700"}
        scene["surface"] |= {"undulation": "0:2000"}
    return _simulated(folder / ("level_targets.h5" if level else "targets.h5"), scene)


def array_line(folder: Path, kilometres: float) -> Path:
    """Twelve channels, over a strip of bed 1 km deep. Clutter is left out."""
    scene = _flight(kilometres) | {
        "antennas": "pasin2",
        "bed": {
            "profile": ["0:1000"],
            "hills": "20:1500",
            "width": 1000,
            "spacing": 30 if kilometres < 50 else 300,
        },
    }
    scene["radar"]["beam"], scene["flight"]["roll"] = 34, "2.5:800"
    return _simulated(folder / f"array_{kilometres:g}km.h5", scene)


def _flight(kilometres: float) -> dict[str, Any]:
    """A moving aircraft over an undulating surface."""
    return {
        "radar": {"pulse_rate": 62.5, "samples": SAMPLES, "beam": 36},
        "flight": {"length": 1e3 * kilometres, "speed": 55, "heave": "4:900", "sway": "6:1700"},
        "surface": {"undulation": UNDULATION, "amplitude": 30},
        "noise": 0.25,
    }


def _simulated(path: Path, scene: dict[str, Any]) -> Path:
    if not path.exists():
        sarfocus.simulate(path, scene)
    return path
