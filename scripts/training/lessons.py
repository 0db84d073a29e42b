"""Lessons from whole lines, measured or focused from simulated pulses, and random parts of them."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from campaigns.family import HARD_KINDS, KINDS, draw_line
from campaigns.measured import RIGHT, published_depths
from campaigns.trial import echogram_of, focus_with_truth
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from sarfocus.numerics import Floats, decibels
from sarfocus.picking.bed.evidence import Picture
from sarfocus.picking.bed.picker import Picker
from sarfocus.picking.bed.section import Section
from sarfocus.preprocessing.echogram import require_image
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.simulation.scene import Target
from training.paintings import AIR_ROWS, ICE, THINNEST, Lesson

FLIGHTS = 560  # simulated lines, most of which are as the campaign's are
_HARD, _VARIED = range(240, 290), range(290, 350)  # those with its hazards, and other settings
_SEED = 1  # of the campaign
_HAND = 2.0  # rows by which a line that a person drew may miss the echo
_GLIMPSE = 4  # bins beside a visible bed, in which it is right either to pick it or not


def measured_lesson(path: Path) -> Lesson:
    """Return an echogram in its own columns, with the picks of the table beside it."""
    with (
        warnings.catch_warnings(action="ignore"),
        require_image(path, Settings(no_firn=True)) as line,
    ):
        picture = _picture(line, 1)
    top, bottom = ICE * np.array(published_depths(path, picture.height))
    row = picture.optical[1] - picture.optical[0]
    slack = _HAND * max(row, 16.0)
    if np.array_equal(top, bottom, equal_nan=True):  # It may be on the echo's leading edge.
        bottom = bottom + ICE * RIGHT - slack
    top = np.where(top > THINNEST * row, top, np.nan)
    return Lesson(picture, top - slack, bottom + slack, ~(top > (THINNEST + 1.5) * row))


def _kinds(number: int) -> tuple[str, ...]:
    return HARD_KINDS if number in _HARD else KINDS


def fly(number: int, folder: Path) -> None:
    """Keep the images of a simulated line: the campaign's, its hard lines', or others' settings."""
    if (folder / f"echogram_{number:03}.nc").exists():
        return
    random, changes, settings = np.random.default_rng(number), {}, {}
    if number in _VARIED:
        places = random.uniform((300, 50, -30), (2400, 1200, 10), (random.integers(4), 3))
        points = tuple(
            Target(distance=x, depth=z, amplitude=10 ** (db / 20)) for x, z, db in places
        )
        changes = {"targets": points, "noise": random.choice([0, 0, 0.03, 1])}
        settings = {
            "aperture": random.choice([6, 15, 30]),
            "window": random.choice(["hann", "none"]),
        }
    line = draw_line(_SEED, number, _kinds(number), **changes)
    with warnings.catch_warnings(action="ignore"):
        product = focus_with_truth(line, **settings)[0]
        images = {"focused": product, "echogram": echogram_of(product, line)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in images.items():
        image.to_netcdf(folder / f"{name}_{number:03}.nc", engine="h5netcdf")


def simulated_lesson(path: Path) -> Lesson:
    """Return an image that the campaign kept, in the picker's bins."""
    known = xr.load_dataset(path, engine="h5netcdf")
    with require_image(path, Settings()) as line:
        picture = _picture(line, line.columns_to_smooth)
        along = round(picture.step / line.column_step)
        middles = along * np.arange(len(picture.level)) + along // 2
        middles = middles.clip(max=len(line.distance) - 1)
        optical = line.stack.optical_depth(known["true_depth"].values[middles])
    is_seen = known["visible"].values[middles] > 0
    kinds = _kinds(number := int(path.stem[-3:]))
    if kinds[number % len(kinds)] == "fading":
        optical[~maximum_filter1d(is_seen, 2 * _GLIMPSE + 1)] = np.nan
    row = picture.optical[1] - picture.optical[0]
    return Lesson(picture, optical - 1.2 * row, optical + 1.2 * row, ~is_seen)


def _picture(line: Product, along: int) -> Picture:
    picker, every = Picker(line), slice(0, len(line.distance))
    return Section(picker.image, every, slice(None), (along, picker.factors[1])).picture


def part_of(lesson: Lesson, random: np.random.Generator, bins: int) -> Lesson:
    """Return some bins of a lesson, either way round, from a record that may end sooner."""
    (level, optical, height, step), *answers, _ = lesson
    start = random.integers(-bins // 2, len(level) - bins // 2)
    start = np.clip(start, 0, max(len(level) - bins, 0))
    own = np.arange(start, min(start + bins, len(level)))[:: random.choice([-1, 1])]
    top, bottom, may_lack = (each[own] for each in answers)
    deepest = np.searchsorted(optical, np.nanmax(bottom, initial=optical[len(optical) // 3]))
    if random.random() < 0.1:
        end = int(deepest * random.uniform(0.4, 1))
    else:
        end = deepest + 8 + int(random.exponential(70))
    air = random.uniform(*AIR_ROWS) * (optical[1] - optical[0])
    start = np.searchsorted(optical, -air)
    if random.random() < 0.12 and np.isfinite(top).any():  # The user chose depths around the bed.
        start = max(start, np.searchsorted(optical, np.nanmin(top)) - random.integers(6, 60))
    rows = slice(start, max(end, start + 24))
    is_lost = bottom > optical[rows][-1]
    picture = Picture(level[own, rows], optical[rows], height[own], step)
    return Lesson(picture, np.where(is_lost, np.nan, top), bottom, may_lack | is_lost)


def with_step(lesson: Lesson, random: np.random.Generator) -> Lesson:
    """Return a lesson whose gain steps at one time after the surface, as where waveforms join."""
    level, rows = lesson.picture.level, len(lesson.picture.optical)
    step = random.uniform(-10, 40) * (np.arange(rows) > random.uniform(0.15, 0.95) * rows)
    return lesson._replace(picture=lesson.picture._replace(level=level + step.astype(np.float32)))


def distorted(lesson: Lesson, random: np.random.Generator, bins: int) -> Lesson:
    """Return part of a measured line as if other ice were flown by another radar."""
    along = random.choice([1, 2, 3], p=(0.45, 0.45, 0.1))
    (level, optical, height, step), top, bottom, may_lack, _ = part_of(lesson, random, bins * along)

    def grouped(values: Floats) -> Floats:
        return values[: len(values) // along * along].reshape(-1, along, *values.shape[1:])

    level = decibels(np.mean(10 ** (grouped(level - np.nanmax(level)) / 10), axis=1))
    top, bottom = np.fmin.reduce(grouped(top), 1), np.fmax.reduce(grouped(bottom), 1)
    height, may_lack = grouped(height).mean(axis=1), grouped(may_lack).any(axis=1)

    # Every delay in a bin is stretched alike, so that multiples stay in their places.
    noise = gaussian_filter1d(random.standard_normal(len(level)), length := random.uniform(4, 30))
    stretch = np.exp(random.uniform(-0.35, 0.3) + random.uniform(0, 0.15) * noise * length**0.5)
    row = optical[1] - optical[0]
    moved = optical[0] + row * np.arange(int(len(optical) * np.median(stretch)))
    rows = np.rint((moved / stretch[:, None] - optical[0]) / row).astype(int).clip(0)
    level = np.pad(level, [(0, 0), (0, 1)], constant_values=np.nan)
    level = np.take_along_axis(level, rows.clip(max=len(optical)), 1)
    top, bottom = top * stretch, bottom * stretch
    is_lost = (bottom > moved[-1]) | (bottom < moved[0])

    level = level * np.float32(random.uniform(0.75, 1.35))
    if random.random() < 0.3:
        level += random.uniform(0, 2) * random.standard_normal(level.shape, np.float32)
    if random.random() < 0.3:
        level += random.uniform(-0.03, 0.06) * np.arange(len(moved), dtype=np.float32)
    scale = np.exp(random.uniform(-0.8, 0.2))
    step *= along * scale * np.exp(random.uniform(-0.8, 0.8))
    picture = Picture(level, scale * moved, scale * height * stretch, step)
    top = np.where(is_lost, np.nan, top)
    return Lesson(picture, scale * top, scale * bottom, may_lack | is_lost)
