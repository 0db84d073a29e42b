"""From a finished swath to its summary, and to other programs' formats."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io.exports.geotiff import grid_swath, write_geotiff
from sarfocus.io.exports.tables import write_columns
from sarfocus.io.yaml_file import parse_yaml
from sarfocus.product import (
    Product,
    describe_bed,
    is_doubtful,
    least_confidence,
    split_notes,
    warn_left_out,
)
from sarfocus.settings import Settings
from sarfocus.workflows.ice_summary import firn_spans
from sarfocus.workflows.info import bed_shares, span_of

if TYPE_CHECKING:
    import xarray as xr


def swath_confidence(swath: "xr.Dataset", chosen: Settings) -> float:
    """The confidence below which its points are doubtful."""
    return least_confidence(swath_track(swath).settings, chosen)


def swath_track(swath: "xr.Dataset") -> Product:
    """What it records along the line, and its settings."""
    recorded = parse_yaml(swath.attrs.get("settings", "{}"), "the swath").parse(Settings)
    along = {name: values for name, values in swath.variables.items() if values.ndim == 1}
    return Product(along, swath.attrs, recorded)


def export_swath(target: Path, swath: "xr.Dataset", resolution: float | None, least: float) -> None:
    """A grid has no room for a confidence, so it leaves out the points under `least`."""
    suffix = target.suffix.lower()
    if suffix in (".tif", ".tiff"):
        doubtful = is_doubtful(swath["bed_confidence"].values, least)
        warn_left_out(doubtful, least, "the map")
        confident = swath.assign(bed_elevation=swath["bed_elevation"].where(~doubtful))
        write_geotiff(target, grid_swath(confident, resolution))
    elif suffix == ".csv":
        seen, like = np.isfinite(swath["bed_depth"].values), swath["bed_depth"]
        names = [name for name in swath.variables if name != "surface_elevation"]
        write_columns(
            target, {str(name): swath[name].broadcast_like(like).values[seen] for name in names}
        )
    else:
        raise SarfocusError(f"{target} names no format for a swath; end it in .tif or .csv")


def summarise_swath(swath: "xr.Dataset", least: float) -> dict[str, Any]:
    doubtful = is_doubtful(swath["bed_confidence"].values, least)
    return {
        "kind": "swath",
        "simulated": bool(swath.attrs["simulated"]),
        **{
            name: swath.attrs.get(name)
            for name in ("sarfocus_version", "input_file", "channels", "surface_source")
        },
        "distance_m": span_of(swath["distance"].values),
        "angle_deg": span_of(swath["angle"].values),
        "cross_track_m": span_of(swath["cross_track"].values),
        "firn_source": swath.attrs.get("firn_source"),
        **firn_spans(swath_track(swath).stack, swath["distance"].values),
        "bed": describe_bed(swath["bed_depth"].values, doubtful, least, "points"),
        **bed_shares(swath["bed_depth"].values, doubtful, least),
        "bed_elevation_m": span_of(swath["bed_elevation"].values),
        "warnings": split_notes(swath.attrs["warnings"]),
    }
