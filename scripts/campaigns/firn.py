"""Points under firn that goes from none to 30 m of air, against least-time paths.

Run it in scripts/ with `python -m campaigns.firn`. The simulated firn has forty layers of another
profile than the one that the focuser assumes.
"""

import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sarfocus

DEPTHS = (30, 120, 600, 1500, 3000)
TRUE_FIRN = [(2.5, 1.78 - 0.46 * (1 - (layer + 0.5) / 40) ** 2.4) for layer in range(40)]


def worst_errors(folder: Path, rise: float, air_content: object = None) -> np.ndarray:
    """In level, distance and depth, for points under the ends and the middle of a rise, m."""
    start, table = 5000 - rise / 2, folder / "air.csv"
    np.savetxt(table, [(-1, 0), (start, 0), (start + rise, 30), (10_100, 30)])
    places = np.clip([start, 5000, start + rise], 900, 9100)
    scene = {
        "radar": {"samples": 1024, "beam": 70},
        "flight": {"length": 10_000, "heave": "3:900", "sway": "4:1500"},
        "surface": {"undulation": "4:2500", "amplitude": 0.2},
        "layers": TRUE_FIRN,
        "firn_air_content": table,
        "targets": [{"distance": x, "depth": z} for x in places for z in DEPTHS],
        "noise": 0.02,
    }
    sarfocus.simulate(folder / "line.h5", scene)
    errors = []
    for aperture, x in itertools.product((30, 60), places):
        settings = {"aperture": aperture, "along": (x - 60, x + 60), "no_bed": True}
        product = sarfocus.focus(
            folder / "line.h5", firn_air_content=air_content or table, **settings
        )
        for z in DEPTHS:
            peak = sarfocus.measure_peak(product, x, z)
            errors.append((peak.level_db, peak.distance - x, peak.depth - z))
    return np.abs(errors).max(axis=0)


def main() -> None:
    warnings.simplefilter("ignore", sarfocus.SarfocusWarning)
    print(f"{'The greatest errors':36}{'dB':>6}{'along':>8}{'down':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for rise, air in [
            (10_000, None),
            (4000, None),
            (2000, None),
            (1000, None),
            (500, None),
            (10_000, 15),
        ]:
            name = f"in {rise / 1e3:g} km" + (f", focused with {air} m" if air else "")
            level, along, down = worst_errors(Path(folder), rise, air)
            print(f"{name:36}{level:6.2f}{along:8.2f}{down:8.2f}")


if __name__ == "__main__":
    main()
