"""Write a swath: netCDF-4 that follows the CF conventions, with one slice in a group of its own."""

from collections.abc import Mapping
from typing import IO, Any

import h5netcdf
import numpy as np

from sarfocus.numerics import Floats
from sarfocus.readers.swath_file import FORMAT_VERSION
from sarfocus.tomography.swath import Swath
from sarfocus.writers.product_file import POSITIONS, describe


def write_swath(
    stream: IO[bytes], swath: Swath, track: Mapping[str, Floats], attributes: Mapping[str, Any]
) -> None:
    """`track` holds variables along the line."""
    with h5netcdf.File(stream, "w") as file:
        file.dimensions = {"distance": len(swath.distance), "angle": len(swath.angle)}
        file.attrs.update(
            Conventions="CF-1.10", format_version=np.int32(FORMAT_VERSION), **attributes
        )
        for name, values in {"distance": swath.distance, "angle": swath.angle}.items():
            describe(file.create_variable(name, (name,), data=values), name)
        for name, values in {**swath.points, **track}.items():
            variable = file.create_variable(
                name, ("distance", "angle")[: values.ndim], data=values, fillvalue=np.nan
            )
            describe(variable, name.removeprefix("track_"))
            if name.removeprefix("track_") not in POSITIONS:
                prefix = "track_" * (values.ndim == 1)
                places = [prefix + each for each in POSITIONS if each in swath.points]
                variable.attrs["coordinates"] = " ".join(places + ["time"] * ("time" in track))
        if swath.sample:
            number, across = swath.sample
            group = file.create_group("slice")
            group.dimensions = {"depth": len(across.depth)}
            group.attrs["distance"] = swath.distance[number]
            describe(group.create_variable("depth", ("depth",), data=across.depth), "depth")
            for name, values in [
                ("power_db", across.power_db),
                ("contrast_db", across.contrast),
                ("cross_track", across.offset),
            ]:
                variable = group.create_variable(
                    name, ("angle", "depth"), "f4", values, fillvalue=np.nan
                )
                describe(variable, name)
