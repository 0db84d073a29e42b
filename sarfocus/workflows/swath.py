"""From an array's pulses to a swath."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from sarfocus.io.files import atomic_write
from sarfocus.io.fingerprints import checksum
from sarfocus.io.product_file import history, open_product
from sarfocus.io.swath_file import write_swath
from sarfocus.numerics.workers import Progress, Workers, thread_workers
from sarfocus.picking.swath import check_array, map_swath
from sarfocus.preprocessing.opening import OpenLine, open_line
from sarfocus.preprocessing.records import Inputs
from sarfocus.product import join_notes
from sarfocus.settings import Settings
from sarfocus.workflows.attributes import product_attributes
from sarfocus.workflows.focus import column_variables, write_product


def swath_file(
    source: Inputs,
    target: Path,
    settings: Settings,
    progress: Progress,
    sample_at: float | None = None,
) -> None:
    """The line is focused twice: whole for the pick below the aircraft, then around that pick."""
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
