"""A power-only echogram, seen as a product: each trace is moved from two-way time to depth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, count_of
from sarfocus.geometry import fixes
from sarfocus.geometry.navigation import clean_track
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, decibels, flicker, strips, vertex
from sarfocus.readers.layouts.frames import Frame
from sarfocus.readers.storage.encoding import Encoding
from sarfocus.readers.storage.stored_echoes import decode_samples
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings

_EXCERPT_RUNS, _EXCERPT_TRACES = 8, 32
_SHORTEST_BIN = 20.0  # m
_SPECKLE = 2.3  # dB rms, of four looks
_LEADING_SHARE = 10.0  # dB under the strongest echo, within which the first is the surface
_FEED_THROUGH = 0.3e-6  # s


@dataclass(frozen=True)
class _Levels:
    """A frame's samples in dB, trace × sample, with NaN where there are none."""

    frame: Frame
    in_decibels: bool

    def __getitem__(self, traces: slice) -> Floats:
        values = _values(self.frame, traces)
        return values if self.in_decibels else decibels(np.where(values > 1e-29, values, np.nan))


@dataclass(frozen=True)
class _ByDepth:
    """Column × row, in dB."""

    levels: _Levels
    surface: Floats  # two-way time, s
    below: Floats  # two-way time from the surface to each row, s

    def __getitem__(self, index: tuple[slice, slice]) -> Floats:
        columns, rows = index
        twtt, levels = self.levels.frame.twtt, self.levels[columns]
        moved = [
            np.interp(top + self.below[rows], twtt, trace, np.nan, np.nan)
            for top, trace in zip(self.surface[columns], levels, strict=True)
        ]
        return np.array(moved, np.float32).reshape(len(levels), -1)


def view_echogram(frame: Frame, settings: Settings, stack: Stack, title: str) -> Product:
    count = len(frame.bottom)
    starts = np.unique(np.linspace(0, max(count - _EXCERPT_TRACES, 0), _EXCERPT_RUNS).astype(int))
    excerpt = [slice(start, start + _EXCERPT_TRACES) for start in starts]
    levels = _Levels(frame, _is_in_decibels(np.concatenate([_values(frame, s) for s in excerpt])))
    scale = (
        "complex samples" if frame.is_complex else "dB" if levels.in_decibels else "linear power"
    )
    notes: list[str] = []
    columns = _positions(frame, notes)
    surface, source = _surface(levels, excerpt, settings, notes)

    step = float(np.median(np.diff(frame.twtt)))
    ends = (frame.twtt[[0, -1]] - [np.median(surface), surface.min()]) * SPEED_OF_LIGHT / 2
    row_step = step * SPEED_OF_LIGHT / (2 * stack.ice_index)
    top, bottom = stack.depth_at(ends) / row_step
    if bottom < 8:
        raise SarfocusError("the surface lies at or past the record's end; check its delay")
    depth = row_step * np.arange(np.ceil(top), np.floor(bottom) + 1)
    height = surface * SPEED_OF_LIGHT / 2
    # Without an altitude there are still depths, though no elevations.
    bed = stack.depth_at((frame.bottom - surface) * SPEED_OF_LIGHT / 2)
    elevation = frame.navigation.altitude - height
    variables: dict[str, Any] = columns | {
        "depth": depth,
        "power_db": _ByDepth(levels, surface, 2 * stack.optical_depth(depth) / SPEED_OF_LIGHT),
        "altitude": frame.navigation.altitude,
        "clearance": height,
        "surface_elevation": elevation,
        "bed_depth": bed,
        "bed_elevation": elevation - bed,
    }

    speckle, samples_per_cell = _texture([levels[traces] for traces in excerpt])
    spacing = float(np.ptp(columns["distance"])) / max(count - 1, 1) or 1.0
    looks = max(
        (speckle / _SPECKLE) ** 2, _SHORTEST_BIN / spacing * (row_step * samples_per_cell / 6.5)
    )
    given = settings.reader.bandwidth
    attributes = {
        "title": title,
        "reading": f"{frame.kind}, in {scale}",
        "surface_source": source,
        "warnings": "\n".join(notes) or "none",
        "simulated": np.int8(0),
        "bandwidth": given if isinstance(given, float) else 1 / (samples_per_cell * step),
        "antenna_index": 1.0,
        "columns_to_smooth": max(round(looks), 1),
    }
    return Product(variables, attributes, settings.with_layers(stack.layers))


def _values(frame: Frame, traces: slice) -> Floats:
    try:
        stored = frame.read(traces)
    except OSError as error:
        raise SarfocusError(f"the echogram cannot be read ({error}); copy it again") from error
    encoding = Encoding() if isinstance(frame.data, np.ndarray) else Encoding.of(frame.data)
    values = decode_samples([(stored, replace(encoding, fills=(*encoding.fills, -9999.0)))])
    values = np.abs(values) ** 2 if frame.is_complex else values
    return np.where(np.isfinite(values), values, np.float32("nan"))


def _is_in_decibels(values: Floats) -> bool:
    """Labels cannot be trusted. Power is never negative, and spans many decades or is skewed."""
    known = values[np.isfinite(values) & (values != 0)]
    if len(known) == 0:
        raise SarfocusError("the echogram holds no data; check the file")
    low, middle, high = np.percentile(known, [1, 50, 99.9])
    return bool(low < 0 or (5 < high < 400 and high < 10 * middle and low > 0.02 * middle))


def _positions(frame: Frame, notes: list[str]) -> dict[str, Floats]:
    navigation, count = frame.navigation, len(frame.bottom)
    columns = dict(zip(("longitude", "latitude"), navigation.horizontal.T, strict=True))
    if navigation.time is not None:
        columns["time"] = navigation.time
    known = navigation.horizontal[fixes.present(navigation.horizontal)]
    if len(known) < 2 or not np.ptp(known, axis=0).any():
        notes.append("the echogram has no positions, so distance counts its traces")
        return columns | {"distance": np.arange(count, dtype=float)}
    level = replace(navigation, altitude=np.zeros(count), clearance=None, time=None)
    track = clean_track(level, (0.0, 0.0, 0.0), 0.0)
    notes += track.warnings
    return columns | {"distance": track.distance}


def _surface(
    levels: _Levels, excerpt: list[slice], settings: Settings, notes: list[str]
) -> tuple[Floats, str]:
    """Its two-way time in every trace, and where that came from."""
    frame, choice = levels.frame, settings.surface_source
    assert frame.navigation.clearance is not None
    recorded = 2 * frame.navigation.clearance / SPEED_OF_LIGHT + settings.system_delay
    recorded[(recorded < 0) | (choice == "echo")] = np.nan
    missing, number = np.isnan(recorded), np.arange(len(recorded))
    if missing.mean() > 0.5 and choice != "clearance":
        pieces = strips(slice(0, len(number)), len(frame.twtt))
        recorded = np.concatenate([_first_echo(levels, traces) for traces in pieces])
        recorded[fixes.find_wild(recorded[:, None] * SPEED_OF_LIGHT / 2, 1.0 * number)] = np.nan
        missing, source = np.isnan(recorded), "the first strong echo"
    else:
        source = "the file"
        late = np.concatenate(
            [_first_echo(levels, traces) - recorded[traces] for traces in excerpt]
        )
        late, step = late[np.isfinite(late)], np.median(np.diff(frame.twtt))
        if len(late) and abs(np.median(late)) > max(8 * step, 3 * np.std(late)):
            notes.append(
                f"the first strong echo comes {np.median(late) * 1e6:+.2f} µs from the file's "
                "surface, which moves every depth; --surface-source echo uses the echo instead"
            )
    if missing.all():
        raise SarfocusError("the echogram has no surface; add one, or use --surface-source auto")
    if missing.any():
        notes.append(f"the surface is missing in {count_of(missing.sum(), 'trace')}; bridged")
    surface = np.interp(number, number[~missing], recorded[~missing])
    if source != "the file" and len(surface) > 2:  # speckle shakes the echo's peak
        surface[1:-1] = np.convolve(surface, [0.25, 0.5, 0.25], "valid")
    return surface, source


def _first_echo(levels: _Levels, traces: slice) -> Floats:
    twtt = levels.frame.twtt
    level = np.where(twtt > _FEED_THROUGH, np.nan_to_num(levels[traces], nan=-1e3), -1e3)
    inner, row = level[:, 1:-1], np.arange(len(level))
    strong = (inner >= level[:, 2:]) & (inner > level.max(axis=1, keepdims=True) - _LEADING_SHARE)
    place = strong.argmax(axis=1) + 1
    offset = vertex(*(level[row, place + step].astype(float) for step in (-1, 0, 1)))
    found = np.interp(place + offset, np.arange(len(twtt)), twtt)
    return np.where(level[row, place] > -1e3, found, np.nan)


def _texture(levels: list[Floats]) -> tuple[float, float]:
    """The speckle's rms in dB, and the samples in a range cell, which its grain shows."""
    change = np.concatenate([np.diff(level, axis=0) for level in levels])
    change = np.where(np.isfinite(change), change, 0)
    if not change.any():
        return 0.0, 1.5
    speckle = flicker(change[change != 0])
    signs = np.sign(change - np.median(change, axis=1, keepdims=True))
    lags = range(1, min(64, signs.shape[1]))
    likeness = (np.mean(signs[:, lag:] * signs[:, :-lag]) / np.mean(signs**2) for lag in lags)
    grain = next((lag for lag, alike in zip(lags, likeness, strict=True) if alike < 0.25), 1)
    return speckle, max(float(grain), 1.5)
