"""File to file: read a block, focus it, write it."""

from pathlib import Path

import h5py
import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings, recording_warnings, warn
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.grid import record_depths
from sarfocus.guides import Guide, check_bed_range
from sarfocus.io.files import Draft, atomic_write
from sarfocus.io.fingerprints import checksum
from sarfocus.io.guide_files import guide_beside, read_guide
from sarfocus.io.product_file import IMAGES, create_product, guide_attributes, open_product
from sarfocus.numerics import Floats
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.numerics.workers import Progress, Workers, thread_workers
from sarfocus.picking.layers.missed_layers import describe_missed
from sarfocus.preprocessing.line import find_faults
from sarfocus.preprocessing.opening import OpenLine, open_line
from sarfocus.preprocessing.records import Inputs
from sarfocus.product import fault_attributes, firn_variables, join_notes
from sarfocus.settings import Settings
from sarfocus.workflows.attributes import product_attributes
from sarfocus.workflows.provenance import fingerprints, other_inputs, picking_recipe


def focus_file(
    source: Inputs, target: Path, settings: Settings, progress: Progress, most_bytes: float = np.inf
) -> None:
    check_beamformer(settings)
    with holding_warnings():
        read_guide(settings.bed_guide)  # a fault in it should not wait for the cleaning
    with open_line(source, settings) as opened:
        size = opened.product_size  # refuses an impossible grid before anything is created
        if size > most_bytes:
            raise SarfocusError(
                f"the product would take {size / 2**30:.1f} GiB of memory; give `output`"
            )
        with atomic_write(target) as draft:
            write_product(opened, draft, progress)
    beside = guide_beside(target)
    given = settings.files.get("bed_guide")
    if beside.is_file() and not (given and given.samefile(beside)):
        warn(
            f"{beside.name} lies beside {target.name}, so `pick` and `export` will follow it; "
            "delete it if it belongs to another line"
        )


def check_beamformer(settings: Settings) -> None:
    if settings.beamformer == "music":
        raise SarfocusError(
            "--beamformer music finds directions for `swath`; focus with standard or mvdr"
        )


def write_product(
    opened: OpenLine, draft: Draft, progress: Progress, cluster: Workers | None = None
) -> None:
    """Focus into a draft, on the cluster if there is one and otherwise on threads."""
    draft.check_space(opened.product_size)
    focuser, settings = opened.focuser, opened.settings
    distance = focuser.grid.distance.values
    if not settings.no_bed:
        cell = focuser.line.pulses.radar.range_cell / settings.ice_index
        check_bed_range(settings.bed_range, focuser.grid.depth.values, cell)
    # Before the guide is read, so that one which is saved meanwhile is not taken for this one.
    picking = picking_recipe(settings)
    with recording_warnings() as own:
        focuser.warn_of_settings()
    with recording_warnings() as remarks:
        guide = read_guide(settings.bed_guide)
        guide = guide.placed(distance, focuser.line.clearance_at(distance), opened.stack)
        guide.checked(distance, focuser.grid.depth.values, settings.bed_range)
    notes = [*opened.warnings, *own]
    linked = other_inputs(opened.paths)
    before = _stamps(opened.path, *linked)
    with thread_workers(settings.threads) as threads:
        input_checksum = checksum(opened.path)
        if settings.steep_layers == "warn" and (missed := describe_missed(focuser, threads)):
            notes.append(f"{missed}; `sarfocus horizons` shows them")
            warn(notes[-1])
        columns = column_variables(focuser, distance)
        create_product(
            draft.open_for_hdf5(),
            focuser.grid.depth.values,
            columns,
            product_attributes(opened)
            | guide_attributes(guide, remarks)
            | fault_attributes(find_faults(focuser.line)),
            IMAGES,
        )
        draft.flush()
        with h5py.File(draft.open_for_hdf5(), "r+") as file:
            _write_images(focuser, file, draft, cluster or threads, progress)
            file.attrs["warnings"] = join_notes(notes)
            file.attrs["input_sha256"] = input_checksum.result()
            file.attrs.update(fingerprints(opened.paths, settings) | {"picking_recipe": picking})
        if not settings.no_bed:
            _write_bed(draft, guide, threads)
    if _stamps(opened.path, *linked) != before:
        raise SarfocusError(f"{opened.path} changed while it was being focused; run again")


def _stamps(*paths: Path) -> list[tuple[int, int]]:
    return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, paths)]


def _write_images(
    focuser: Focuser, file: h5py.File, draft: Draft, workers: Workers, progress: Progress
) -> None:
    line, total = focuser.line, focuser.grid.distance.count
    reached = False
    progress(0, total)
    for piece in focuser.pieces(workers):
        for name, values in zip(IMAGES, (piece.real, piece.imag, piece.power_db), strict=True):
            file[name][piece.columns] = values
        draft.flush()  # while the workers are busy, so that little is left for the end
        reached = reached or not np.isnan(piece.real).all()
        progress(piece.columns.stop, total)
    if not reached:
        top, bottom = record_depths(line, focuser.optics)
        raise SarfocusError(
            f"no data reach the grid; the record covers depths from {top:.4g} to {bottom:.4g} m, "
            "so check --depth, --along and --squint"
        )


def _write_bed(draft: Draft, guide: Guide, workers: Workers) -> None:
    from sarfocus.picking.bed.results import measure_bed

    draft.flush()
    # By its name, since HDF5 reads parts of columns far faster that way than through a stream.
    with open_product(draft.path) as product:
        variables, attributes = measure_bed(product, guide, workers)
    with h5py.File(draft.open_for_hdf5(), "r+") as file:
        for name, values in variables.items():
            file[name][:] = values
        file.attrs.update({name: value for name, value in attributes.items() if value is not None})


def column_variables(focuser: Focuser, distance: Floats) -> dict[str, Floats]:
    line = focuser.line
    names = coordinate_names(line.ground.geodetic)
    values = dict(zip(names, line.ground.coordinates(distance).T, strict=True))
    values["surface_elevation"] = line.ground.elevation.at(distance)[0][:, 0]
    values["altitude"] = values["surface_elevation"] + line.clearance_at(distance)
    values["surface_elevation"][line.in_gap(distance)] = np.nan
    if not line.has_elevations:
        values["clearance"] = values["altitude"] - values["surface_elevation"]
        values["surface_elevation"][:] = np.nan
    values["roll"] = np.interp(distance, line.distance, line.roll)
    if line.time is not None:
        values["time"] = np.interp(distance, line.distance, line.time)
    return values | firn_variables(focuser.optics.stack, distance) | {"distance": distance}
