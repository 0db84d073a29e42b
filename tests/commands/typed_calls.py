"""For mypy alone, which also fails if an error that is ignored here goes away."""

from pathlib import Path

import xarray as xr

import sarfocus


def accepted(pulses: xr.Dataset) -> Path:
    product = sarfocus.focus(pulses, aperture=40, depth=(0, 800, 2), layers=[(100, 1.3)])
    sarfocus.focus(["a.h5", Path("b.h5")], depth="0:800:2", window="none", channels=[1, "P2"])
    sarfocus.focus("a.h5", reader={"echo": "data"}, firn_air_content=pulses, attenuation="fit")
    sarfocus.focus("a.h5", **sarfocus.calibrate("a.h5").settings)
    assert not sarfocus.batch("season.yaml").failed
    return sarfocus.export(sarfocus.pick(product, bed_range=(600, 800)), "bed.csv")


def refused() -> None:
    sarfocus.focus("a.h5", apperture=40)  # type: ignore[call-arg]
    sarfocus.focus("a.h5", aperture="wide")  # type: ignore[arg-type]
    sarfocus.focus("a.h5", window="kaiser")  # type: ignore[arg-type]
    sarfocus.pick("a.nc", aperture=40)  # type: ignore[call-arg]
    sarfocus.export("a.nc", "a.csv", format="bedmap2")  # type: ignore[arg-type]
