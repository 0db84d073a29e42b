"""What `doppler` and a batch's variants make of simulated beds whose true model is known.

cd scripts; python -m campaigns.models
"""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import sarfocus
from sarfocus.focusing.arch import rms_misfit

_PAPER = ["100:1.3"]
_LINES: dict[str, dict[str, Any]] = {
    "700 m": {"profile": ["0:700"]},
    "700 m, hilly": {"profile": ["0:660", "700:730", "1600:680"], "hills": "6:300"},
    "700 m, no firn": {"profile": ["0:700"], "layers": []},
    "700 m, 23 m of air": {"profile": ["0:700"], "air": 23},
    "The same, 640 m wide": {"profile": ["0:700"], "air": 23, "width": 640, "spacing": 12},
    "3400 m": {"profile": ["0:3400"], "length": 4400},
}
_VARIANTS = {
    "firn": {},
    "small-angle-firn": {"path": "small-angle"},
    "uniform": {"no_firn": True},
    "small-angle-uniform": {"no_firn": True, "path": "small-angle"},
}


def score(
    folder: Path, length: float = 1600, layers: list[str] = _PAPER, air: float = 0, **bed: Any
) -> None:
    firn: dict[str, Any] = {"layers": _PAPER} | ({"firn_air_content": air} if air else {})
    depth = float(bed["profile"][0].split(":")[1])
    start = (340 + 1.78 * (depth - 250)) / 1.5e8
    scene = {
        "radar": {"start_time": start, "samples": 180 + int(depth / 18)},
        "flight": {"length": length, "heave": "3:500"},
        **firn | {"layers": layers},
        "bed": {"spacing": 4, "amplitude": 0.1, "roughness": 1} | bed,
        "noise": 0.2,
    }
    sarfocus.simulate(line := folder / "line.h5", scene)
    along = (length / 2 - 400, length / 2 + 400)
    data = sarfocus.range_doppler(line, along=along, **firn)
    for model, rms in zip(data["model"].values, rms_misfit(data["misfit"]), strict=True):
        print(f"  {model}: {rms * 1e9:.1f} ns, or {rms * data.attrs['bandwidth']:.2f} range cells")
    print(f"  {data.attrs['verdict']}")
    usual = {"aperture": 80, "along": along, "depth": (depth - 150, depth + 150, 2)} | firn
    plan = {"output_dir": folder, "defaults": usual, "lines": [line], "variants": _VARIANTS}
    print(pd.read_csv(sarfocus.batch(plan).variants).iloc[:, 1:].to_string(index=False))


def main() -> None:
    for name, changes in _LINES.items():
        print(name)
        with tempfile.TemporaryDirectory() as folder:
            score(Path(folder), **changes)


if __name__ == "__main__":
    main()
