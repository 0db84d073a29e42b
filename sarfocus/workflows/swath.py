"""From an array's pulses to a swath, and from that to other programs' formats."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sarfocus.datatypes.doubt import describe_bed, is_doubtful, least_confidence, warn_left_out
from sarfocus.datatypes.product import Product, join_notes, split_notes
from sarfocus.errors import SarfocusError
from sarfocus.files.atomic import atomic_write
from sarfocus.files.checksums import checksum
from sarfocus.files.paths import check_distinct
from sarfocus.files.yaml_file import parse_yaml
from sarfocus.intake.lines import OpenLine, open_line
from sarfocus.intake.records import Inputs
from sarfocus.measuring.gridding import grid_swath
from sarfocus.numerics.workers import Progress, Workers, thread_workers
from sarfocus.readers.product_file import open_product
from sarfocus.settings import Settings
from sarfocus.tomography.swath import check_array, map_swath
from sarfocus.workflows.attributes import product_attributes
from sarfocus.workflows.focus import column_variables, write_product
from sarfocus.workflows.ice_summary import firn_spans
from sarfocus.workflows.info import bed_shares, span_of
from sarfocus.workflows.provenance import every_input
from sarfocus.writers.bed_csv import write_columns
from sarfocus.writers.geotiff import write_geotiff
from sarfocus.writers.product_file import history
from sarfocus.writers.swath_file import write_swath

if TYPE_CHECKING:
    import xarray as xr


def swath_file(
    source: Inputs,
    target: Path,
    settings: Settings,
    progress: Progress,
    sample_at: float | None = None,
) -> None:
    """The line is focused twice: whole for the pick below the aircraft, then around that pick."""
    check_distinct(target, *every_input(source, settings))
    with open_line(source, settings) as opened, tempfile.TemporaryDirectory() as folder:
        check_array(opened.line)
        nadir = replace(opened, settings=settings.updated({"beamformer": None, "no_bed": False}))
        with atomic_write(Path(folder) / "nadir.nc") as draft:
            write_product(nadir, draft, lambda done, total: progress(done, 2 * total))
        write_swath_of(
            opened,
            Path(folder) / "nadir.nc",
            target,
            lambda done, total: progress(total + done, 2 * total),
            sample_at,
        )


def write_swath_of(
    opened: OpenLine,
    product: Path,
    target: Path,
    progress: Progress,
    sample_at: float | None = None,
    cluster: Workers | None = None,
) -> None:
    """`product` is the survey's own, and gives the pick below the aircraft."""
    check_array(opened.line)
    with open_product(product) as nadir:
        picks, notes = nadir.column("bed_depth"), join_notes(nadir.warnings)
        distance, confidence = nadir.distance, nadir.column("bed_confidence")
    with thread_workers(opened.settings.threads) as threads:
        swath = map_swath(opened.focuser, picks, sample_at, cluster or threads, progress)
    # Points are followed outwards from the pick, so they are wrong wherever it is.
    most = np.interp(swath.distance, distance, confidence)[:, None]
    swath.points["bed_confidence"] = np.minimum(swath.points["bed_confidence"], most)
    along = column_variables(opened.focuser, swath.distance)
    track = {
        ("track_" + name if name in swath.points else name): values
        for name, values in along.items()
        if name != "distance"
    }
    attributes = product_attributes(opened) | {
        "source": "Ice-penetrating radar: the bed across the track, from an array's directions",
        "history": history(f"swath {opened.path.name}"),
        "input_sha256": checksum(opened.path).result(),
        "warnings": notes,
    }
    with atomic_write(target) as draft:
        write_swath(draft.open_for_hdf5(), swath, track, attributes)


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
        **firn_spans(swath_track(swath).stack, swath["distance"].values),
        "bed": describe_bed(swath["bed_depth"].values, doubtful, least, "points"),
        **bed_shares(swath["bed_depth"].values, doubtful, least),
        "bed_elevation_m": span_of(swath["bed_elevation"].values),
        "warnings": split_notes(swath.attrs["warnings"]),
    }
