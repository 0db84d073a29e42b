"""Map the bed across the track, from the directions in which an array of antennas hears it.

Each channel is focused at the ranges that the bed can have. In each tile of the line, a beamformer
gives power against angle and range, and refraction turns that into a slice of the ice. The bed is
followed across each slice, outwards from the pick below the aircraft.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.focusing.combining import Baselines, covariances, in_tiles
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Axis, Beam, Grid
from sarfocus.focusing.tasks import Task, focus_channels
from sarfocus.numerics import Booleans, Complexes, Floats, decibels, running_maximum, runs, strips
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.picking.ridge import ABSENT, FORBIDDEN, Stretch, best_path
from sarfocus.preprocessing.line import Line
from sarfocus.refraction.stack import Stack

_LEAST_SPREAD = 1.0  # rad rms of phase across the array, for a source at the horizon
_TILE_CELLS = 6  # resolution cells along the track; three tiles and three rows give a covariance
_PART_TILES = 160  # that are focused together, over one span of ranges
_STEEPEST = 0.7  # rise over run of the bed across the track, that the ranges allow for

_LOADING = 0.01  # of a channel's mean power, which MVDR adds to the covariance's diagonal
_MOST_SOURCES = 3  # for MUSIC at one range: left, right, and one to spare for their width
_LEAST_NULL = 0.02  # of MUSIC's noise projection, which bounds its peaks
_ALIKE = 0.9  # correlation of two steering vectors, above which the array cannot tell them apart
_WIDEST_SOURCE = np.radians(60)  # from the vertical, that could be taken for another

_PEAK_DEGREES = 3.0  # on either side, within which an echo should be the brightest at its range
_THRESHOLD = 3.0  # dB of contrast, over which a path gains
_MOST_GAIN = 15.0  # dB over that, which count towards confidence
_SLOPE_COST = 0.7  # dB for each range cell of rise or fall
_END_COST = 12.0  # dB for a path to break off
_NADIR_CELLS = 4  # range cells, within which a slice must agree with the pick
_NEIGHBOURS = 2  # slices on either side, whose median depth checks a point
_STRAY_CELLS = 3.0  # range cells from that median, at which it is dropped


class CrossSection(NamedTuple):
    """The ice under one point of the track. The firn follows the surface's tilt."""

    stack: Stack
    clearance: float  # m
    tilt: float  # rad, rising to the right
    on_ground: bool

    def place(self, angle: Floats, length: Floats) -> tuple[Floats, Floats]:
        """Return the offset to the right of a ray's end, and its depth under the surface there, m.

        The ray leaves at `angle` from the vertical, rad, and has a one-way optical `length`. Its
        parameter n·sin θ is the same in every layer, so each leg follows in closed form.
        """
        indices, cosine = self.stack.indices, np.cos(self.tilt)
        parameter = indices[int(self.on_ground)] * np.sin(angle - self.tilt)
        thickness = np.array([self.clearance, *np.diff(self.stack.interfaces), np.inf]) * cosine
        along, down, left = 0 * length * angle, 0 * length * angle, length + 0 * angle
        for index, most in list(zip(indices, thickness, strict=True))[int(self.on_ground) :]:
            slant = np.sqrt(np.where(index > np.abs(parameter), index**2 - parameter**2, np.nan))
            crossed = np.clip(left * slant / index**2, 0, most)
            along = along + crossed * parameter / slant
            down = down + crossed
            left = left - crossed * index**2 / slant
        height = 0.0 if self.on_ground else self.clearance
        return along * cosine + down * np.sin(self.tilt), down / cosine - height

    def place_rows(self, angles: Floats, depths: Floats) -> tuple[Floats, Floats]:
        """Return `place` at the ranges of some depths straight below, as angle × depth."""
        return self.place(angles[:, None], self.clearance + self.stack.optical_depth(depths))

    def nadir_angle(self, depth: Floats) -> Floats:
        """Return the angle of the ray to each depth straight below, to first order in tilt, rad."""
        spread = self.stack.spread(self.clearance, depth)
        spread = np.maximum(spread, 1e-3) * self.stack.indices[int(self.on_ground)]
        return np.asarray(self.tilt * (1 - (self.clearance + depth) / spread))


class Slice(NamedTuple):
    """The echoes across the track at one place, as angle × depth."""

    depth: Floats  # m
    level: Floats  # of the beamformer's measure, dB
    contrast: Floats  # dB
    power_db: Floats
    offset: Floats  # m

    def track(self, nadir_depth: float, cell: float, degrees: float) -> Floats:
        """Return the bed's depth, offset, power and confidence at each angle; NaN if it is unseen.

        It is followed outwards from `nadir_depth`. `cell` is a range cell, m.
        """
        step, count = self.depth[1] - self.depth[0], len(self.contrast)
        middle, reach = count // 2, max(round(cell / step), 1)
        excess = np.nan_to_num(self.contrast, nan=0) - _THRESHOLD
        score, resting = degrees * excess.clip(-_THRESHOLD, None), np.zeros(count)
        score[middle, np.abs(self.depth - nadir_depth) > _NADIR_CELLS * cell] = FORBIDDEN
        resting[middle] = FORBIDDEN
        rows, margin = best_path(score, resting, _SLOPE_COST * step / cell, _END_COST, 2 * reach)

        # A strong echo has as much contrast on its flanks as at its peak, so its level places it.
        path, level = Stretch(np.arange(count), rows), np.nan_to_num(self.level, nan=-1e3)
        peaks = path.on_peaks(level, reach)
        depth = peaks.centroid(level, self.depth, reach, 7)
        offset = [np.interp(z, self.depth, row) for z, row in zip(depth, self.offset, strict=True)]
        gained = path.around(excess, reach).max(axis=1).clip(max=_MOST_GAIN)
        gained = np.convolve(np.pad(gained, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        confidence = 0.99 / (1 + np.exp(1 - gained / 1.5)) / (1 + np.exp(-margin.clip(-50, 50) / 2))
        found = np.array([depth, offset, peaks.of(self.power_db), confidence])
        # Only what is joined to the pick is known to be the bed.
        start, stop = next(run for run in runs(rows != ABSENT) if run[0] <= middle < run[1])
        joined = (start <= path.bins) & (path.bins < stop)
        return np.where(joined & (gained > 0) & np.isfinite(found).all(axis=0), found, np.nan)


class Swath(NamedTuple):
    distance: Floats
    angle: Floats  # degrees
    points: dict[str, Floats]  # distance × angle, as the product names them
    sample: tuple[int, Slice] | None  # one slice, and the number of its distance


class _Job(NamedTuple):
    """Some consecutive tiles, which one worker focuses and tracks."""

    start: int  # the number of the first tile
    task: Task
    angles: Floats  # rad
    beamformer: str
    nadir_depth: Floats  # in each tile, m
    sections: list[CrossSection]  # under each tile


def check_array(line: Line) -> None:
    """Refuse a line whose antennas cannot tell left from right."""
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
    """Return the swath about `nadir_depth`, which is the pick in each of the focuser's columns.

    It keeps the slice that is nearest to the distance `sample_at`, or to the middle.
    """
    line, settings, axis = focuser.line, focuser.settings, focuser.grid.distance
    radar, count = line.pulses.radar, int(settings.swath_angle / settings.swath_step + 1e-9)
    degrees = settings.swath_step * np.arange(-count, count + 1)
    angles, wavenumber = np.radians(degrees), radar.wavenumber * focuser.optics.antenna_index
    length = _TILE_CELLS * np.pi / (wavenumber * Beam.of(settings).half_width)
    tile = max(round(length / axis.step), 1)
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
    parts = strips(slice(0, tiles.count), 1, most_values=_PART_TILES)
    jobs = (job for part in parts for job in _jobs(focuser, tiles, tile, part, picks, angles))
    for first, found, kept in workers.map(partial(_track_job, sampled=sampled), jobs):
        points[:, first : first + found.shape[1]], sample = found, kept or sample
        progress(first + found.shape[1], tiles.count)

    some = tiles.values[:: tiles.count // 8 + 1]
    unclear = _ambiguous(Baselines.of(line, some, wavenumber, tiles.step), angles)
    points[:, :, unclear] = np.nan
    cell = radar.range_cell / settings.ice_index
    depth, offset, power, confidence = _without_strays(points, cell)
    if unclear.any():
        lost = "no bed is left" if np.isnan(depth).all() else "they are left empty"
        warn(
            f"the antennas are too far apart to tell {unclear.sum()} of the {len(degrees)} angles "
            f"from others, so {lost}; use receivers that are side by side"
        )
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
    focuser: Focuser, tiles: Axis, tile: int, part: slice, picks: Floats, angles: Floats
) -> Iterator[_Job]:
    """Yield the jobs for `part` of the tiles, each of which has `tile` columns and one pick."""
    picks, distance = picks[part], tiles.values[part]
    if np.isnan(picks).all():
        return
    line, stack, rows = focuser.line, focuser.optics.stack, focuser.grid.depth
    clearance, tilt = line.clearance_at(distance), np.arctan(line.ground.at(distance).cross_slope)
    sections = [
        CrossSection(stack.at(place), height, angle, line.on_ground)
        for place, height, angle in zip(distance, clearance, tilt, strict=True)
    ]
    # Focus only the ranges at which some ray is within the steepest slope's reach of some pick.
    usual = sections[0]._replace(stack=stack.at(distance.mean()), clearance=clearance.mean())
    offset, depth = usual.place_rows(angles, rows.values)
    leeway = _STEEPEST * np.abs(offset) + 12 * rows.step
    near = (np.nanmin(picks) - leeway < depth) & (depth < np.nanmax(picks) + 0.5 * leeway)
    first, last = np.flatnonzero(near.any(axis=0))[[0, -1]]
    columns = focuser.grid.distance.part(part.start * tile, part.stop * tile)
    grid = Grid(columns, rows.part(first, last + 1))
    settings = focuser.settings.updated({"looks": 1, "block_size": columns.count})
    beamformer = settings.beamformer or "mvdr"
    for task in replace(focuser, grid=grid, settings=settings).tasks(tile):
        own = slice(task.columns.start // tile, task.columns.stop // tile)
        yield _Job(part.start + own.start, task, angles, beamformer, picks[own], sections[own])


def _track_job(job: _Job, sampled: int) -> tuple[int, Floats, Slice | None]:
    """Return a job's first tile, its points, and the slice at the tile `sampled` if it has that."""
    task, block = job.task, job.task.blocks[0]
    assert task.baselines is not None
    images = focus_channels(task)[0]
    scale = float(np.abs(images).max()) or 1.0
    covariance = covariances(in_tiles(images / scale, task.tile)) / (9 * task.tile)
    steering = task.baselines.steering(job.angles)
    cell = block.radar.range_cell / block.optics.stack.ice_index
    degrees = np.degrees(job.angles[1] - job.angles[0])
    points, sample = np.full((4, len(job.sections), len(job.angles)), np.nan), None
    for number in np.flatnonzero(np.isfinite(job.nadir_depth)):
        place, section = task.kept.start // task.tile + number, job.sections[number]
        # Under a tilted surface, the images are steered along rays that are not quite vertical.
        sine = np.sin(section.nadir_angle(block.depths))
        turn = np.exp(1j * np.outer(sine, task.baselines.right[place]))
        own = covariance[place] * turn[:, :, None] * turn[:, None, :].conj()
        measure, power = _spectra(own, steering[place], job.beamformer)
        offset, depth = section.place_rows(job.angles, block.depths)
        across = _slice_of(measure.T, power.T * scale**2, offset, depth, degrees, cell / 2)
        points[:, number] = across.track(job.nadir_depth[number], cell, degrees)
        if job.start + number == sampled:
            sample = across
    return job.start, points, sample


def _slice_of(
    measure: Floats, power: Floats, offset: Floats, depth: Floats, degrees: float, step: float
) -> Slice:
    """Return a slice from arrays of angle × range, `degrees` apart. Its rows are `step` m apart."""
    level = decibels(measure)
    recorded = power.max(axis=0) > 1e-20 * power.max()
    floor = np.percentile(level[:, recorded], 30)
    # A bright echo leaks to every angle at its own range, which draws an arc across the slice.
    contrast = level - np.maximum(np.percentile(level, 35, axis=0), floor)
    brightest = running_maximum(level.T, max(round(_PEAK_DEGREES / degrees), 1)).T
    contrast -= 0.5 * (brightest - level)
    rows = np.arange(max(float(np.nanmin(depth)), 0), np.nanmax(depth) + step, step)

    def regridded(values: Floats) -> Floats:
        pairs = zip(np.nan_to_num(depth, nan=-1), values, strict=True)
        return np.array([np.interp(rows, own, row, np.nan, np.nan) for own, row in pairs])

    return Slice(rows, *map(regridded, (level, contrast * recorded, decibels(power), offset)))


def _spectra(covariance: Complexes, steering: Complexes, beamformer: str) -> tuple[Floats, Floats]:
    """Return a measure that peaks towards each source, and the standard power, as row × angle.

    `covariance` is row × channel × channel, and `steering` is angle × channel.
    """
    count = covariance.shape[-1]
    outer = (steering.conj()[:, :, None] * steering[:, None, :]).reshape(len(steering), -1)

    def quadratic(matrices: Complexes) -> Floats:
        return np.asarray((matrices.reshape(len(matrices), -1) @ outer.T).real / count**2)

    power = np.maximum(quadratic(covariance), 1e-30)
    if beamformer == "mvdr":
        mean = np.trace(covariance, axis1=1, axis2=2).real[:, None, None] / count
        inverse = np.linalg.inv(covariance / (mean + 1e-30) + _LOADING * np.eye(count))
        return (mean[:, 0] + 1e-30) / (count**2 * quadratic(inverse)), power
    if beamformer == "music":
        noise = np.linalg.eigh(covariance)[1][..., : count - min(_MOST_SOURCES, count // 2)]
        # MUSIC's own peaks are as high in noise as in an echo, so they only sharpen the power.
        return power / (count * quadratic(noise @ noise.conj().swapaxes(1, 2)) + _LEAST_NULL), power
    return power, power


def _ambiguous(baselines: Baselines, angles: Floats) -> Booleans:
    """Return a mask of the angles that the array confuses with one outside their main lobe."""
    mean = Baselines(*(part.mean(axis=0, keepdims=True) for part in baselines))
    others = np.linspace(-_WIDEST_SOURCE, _WIDEST_SOURCE, 961)
    correlation = np.abs(mean.steering(angles)[0].conj() @ mean.steering(others)[0].T)
    alike = correlation > _ALIKE * mean.right.shape[1]
    lobes = np.count_nonzero(np.diff(alike.astype(int), axis=1, prepend=0) > 0, axis=1)
    return np.asarray(lobes > 1)


def _without_strays(points: Floats, cell: float) -> Floats:
    """Return quantity × distance × angle, with NaN where the neighbours along the line disagree."""
    padded = np.pad(points[0], [(_NEIGHBOURS, _NEIGHBOURS), (0, 0)], constant_values=np.nan)
    nearby = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0))
    count = np.isfinite(nearby).sum(axis=-1)
    median = np.take_along_axis(nearby, count[..., None] // 2, axis=-1)[..., 0]
    agreed = np.abs(points[0] - median) < _STRAY_CELLS * cell
    agreed &= count > min(_NEIGHBOURS, len(points[0]) - 1)
    return np.where(agreed, points, np.nan)
