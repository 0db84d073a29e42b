"""A line's swath, a stretch at a time. Only the ranges that the bed can have are focused."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.beam import Beam
from sarfocus.focusing.combining import Baselines, covariances, in_tiles
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.grid import Axis, Grid
from sarfocus.focusing.tasks import Task, focus_channels
from sarfocus.geometry.coordinates import coordinate_names
from sarfocus.geometry.line import Line
from sarfocus.numerics import Floats
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.tomography.cross_section import CrossSection
from sarfocus.tomography.directions import ambiguous, spectra
from sarfocus.tomography.tracking import Slice, without_strays

_TILE_CELLS = 6  # resolution cells along the track; three tiles and three rows give a covariance
_STRETCH_TILES = 160
_STEEPEST = 0.7  # rise over run of the bed across the track, that the ranges allow for
_LEAST_SPREAD = 1.0  # rad rms of phase across the array, for a source at the horizon


class Swath(NamedTuple):
    distance: Floats
    angle: Floats  # degrees
    points: dict[str, Floats]  # distance × angle, as the product names them
    sample: tuple[int, Slice] | None  # one slice, and the number of its distance


@dataclass(frozen=True)
class _Job:
    task: Task
    angles: Floats  # rad
    beamformer: str
    nadir_depth: Floats  # for each tile that is kept
    sections: list[CrossSection]
    sampled: int | None


def check_array(line: Line) -> None:
    if len(line.channels) < 2:
        raise SarfocusError("a swath needs several channels, and this line has one; use `focus`")
    wavenumber = line.pulses.radar.wavenumber
    spread = np.std(Baselines.of(line, np.array([line.length / 2]), wavenumber, line.length).right)
    if spread < _LEAST_SPREAD:
        raise SarfocusError(
            f"the channels are spread by only {spread / wavenumber:.2g} m rms across the track, so "
            "they cannot tell left from right; check the antenna offsets and --channels"
        )


def map_swath(
    focuser: Focuser,
    nadir_depth: Floats,
    sample_at: float | None,
    workers: Workers,
    progress: Progress,
) -> Swath:
    """`nadir_depth` is the pick in each of the focuser's columns."""
    line, settings, axis = focuser.line, focuser.settings, focuser.grid.distance
    radar, count = line.pulses.radar, int(settings.swath_angle / settings.swath_step + 1e-9)
    degrees = settings.swath_step * np.arange(-count, count + 1)
    wavenumber = radar.wavenumber * focuser.optics.antenna_index
    tile = max(
        round(_TILE_CELLS * np.pi / (wavenumber * Beam.of(settings).half_width) / axis.step), 1
    )
    tiles = Axis(axis.start + (tile - 1) / 2 * axis.step, tile * axis.step, axis.count // tile)
    if tiles.count < 1:
        raise SarfocusError(f"a swath needs at least {tiles.step:.3g} m of line; widen --along")
    picks = np.median(nadir_depth[: tiles.count * tile].reshape(-1, tile), axis=1)
    if np.isnan(picks).all():
        raise SarfocusError(
            "no bed was picked below the aircraft, so there is none to follow; give --bed-guide"
        )
    wanted = (axis.start + axis.end) / 2 if sample_at is None else sample_at
    sampled = int(np.where(np.isnan(picks), np.inf, np.abs(tiles.values - wanted)).argmin())

    points, sample = np.full((4, tiles.count, len(degrees)), np.nan), None
    stretches = [
        slice(k, min(k + _STRETCH_TILES, tiles.count))
        for k in range(0, tiles.count, _STRETCH_TILES)
    ]
    jobs = (
        job
        for part in stretches
        for job in _jobs(focuser, tiles, tile, part, picks, np.radians(degrees), sampled)
    )
    for first, found, kept in workers.map(_track_stretch, jobs):
        points[:, first : first + found.shape[1]], sample = found, kept or sample
        progress(first + found.shape[1], tiles.count)

    unclear = ambiguous(
        Baselines.of(line, tiles.values[:: tiles.count // 8 + 1], wavenumber, tiles.step),
        np.radians(degrees),
    )
    if unclear.any():
        warn(
            f"the antennas are too far apart to tell {unclear.sum()} of the {len(degrees)} "
            "angles from others; left empty"
        )
    points[:, :, unclear] = np.nan
    depth, offset, power, confidence = without_strays(points, radar.range_cell / settings.ice_index)
    ground = line.ground.at(tiles.values)
    elevation = ground.elevation[:, None] + ground.cross_slope[:, None] * offset - depth
    names = coordinate_names(line.ground.geodetic)
    places = np.moveaxis(line.ground.beside(tiles.values, offset, elevation), -1, 0)
    variables = dict(zip(names, places, strict=True)) | {
        "cross_track": offset,
        "bed_depth": depth,
        "bed_elevation": elevation if line.has_elevations else np.nan * elevation,
        "bed_power_db": power,
        "bed_confidence": confidence,
    }
    return Swath(tiles.values, degrees, variables, sample and (sampled, sample))


def _jobs(
    focuser: Focuser,
    tiles: Axis,
    tile: int,
    part: slice,
    picks: Floats,
    angles: Floats,
    sampled: int,
) -> Iterator[tuple[int, _Job]]:
    if np.isnan(picks[part]).all():
        return
    line, stack, rows = focuser.line, focuser.optics.stack, focuser.grid.depth
    distance = tiles.values[part]
    clearance, tilt = line.clearance_at(distance), np.arctan(line.ground.at(distance).cross_slope)
    sections = [
        CrossSection(stack.at(place), height, angle, line.on_ground)
        for place, height, angle in zip(distance, clearance, tilt, strict=True)
    ]
    # The ranges at which some ray is within the steepest slope's reach of some pick.
    usual = sections[0]._replace(stack=stack.at(distance.mean()), clearance=clearance.mean())
    offset, depth = usual.place(
        angles[:, None], usual.clearance + usual.stack.optical_depth(rows.values)
    )
    leeway = _STEEPEST * np.abs(offset) + 12 * rows.step
    near = (np.nanmin(picks[part]) - leeway < depth) & (
        depth < np.nanmax(picks[part]) + 0.5 * leeway
    )
    first, last = np.flatnonzero(near.any(axis=0))[[0, -1]]
    grid = Grid(
        focuser.grid.distance.part(part.start * tile, part.stop * tile), rows.part(first, last + 1)
    )
    settings = focuser.settings.updated({"looks": 1, "block_size": grid.distance.count})
    for task in replace(focuser, grid=grid, settings=settings).tasks(tile):
        own = slice(task.columns.start // tile, task.columns.stop // tile)
        start, beamformer = part.start + own.start, focuser.settings.beamformer or "mvdr"
        yield (
            start,
            _Job(task, angles, beamformer, picks[part][own], sections[own], sampled - start),
        )


def _track_stretch(placed: tuple[int, _Job]) -> tuple[int, Floats, Slice | None]:
    start, job = placed
    task, block = job.task, job.task.blocks[0]
    assert task.baselines is not None
    images = focus_channels(task)[0]
    scale = float(np.abs(images).max()) or 1.0
    covariance = covariances(in_tiles(images / scale, task.tile)) / (9 * task.tile)
    steering, stack = task.baselines.steering(job.angles), block.optics.stack
    cell = block.radar.range_cell / stack.ice_index
    degrees = np.degrees(job.angles[1] - job.angles[0])
    points, sample = np.full((4, len(job.sections), len(job.angles)), np.nan), None
    for number in np.flatnonzero(np.isfinite(job.nadir_depth)):
        place, section = task.kept.start // task.tile + number, job.sections[number]
        # Under a tilted surface, the images are steered along rays that are not quite vertical.
        turn = np.exp(
            1j * np.outer(np.sin(section.nadir_angle(block.depths)), task.baselines.right[place])
        )
        own = covariance[place] * turn[:, :, None] * turn[:, None, :].conj()
        measure, power = spectra(own, steering[place], job.beamformer)
        lengths = section.clearance + section.stack.optical_depth(block.depths)
        offset, depth = section.place(job.angles[:, None], lengths)
        across = Slice.of(measure.T, power.T * scale**2, offset, depth, degrees, cell / 2)
        points[:, number] = across.track(job.nadir_depth[number], cell, degrees)
        sample = across if number == job.sampled else sample
    return start, points, sample
