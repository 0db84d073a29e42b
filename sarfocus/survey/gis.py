"""A survey's tracks, bed picks, horizons and crossovers, as the layers of a GeoPackage.

GDAL writes the file, through pyogrio. Each layer is made a line at a time and written in parts, so
that a large survey is never in memory at once.
"""

import importlib.util
import shutil
import struct
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.errors import warn
from sarfocus.io.exports.tables import DECIMALS, QUANTITIES, pick_columns
from sarfocus.io.files import atomic_write
from sarfocus.io.product_file import open_product
from sarfocus.numerics import Floats, Samples, runs
from sarfocus.numerics.tracks import coordinate_names, horizontal_coordinates, polar_crs, project
from sarfocus.product import Product, track_of
from sarfocus.survey.lines import (
    CROSSOVER_NUMBERS,
    Crossover,
    Standing,
    SurveyLine,
    crossovers,
    rank_lines,
)
from sarfocus.wording import storable

MOST_POINTS = 2_000_000  # in a layer, unless the user gives the spacing
_MOST_ROWS = 250_000  # that are gathered in memory for one write
_DEGREES = "EPSG:4326"
_WKB_POINT = np.dtype([("byte_order", "u1"), ("kind", "<u4"), ("place", "<f8", 2)])


class _Features(NamedTuple):
    """Some of a layer's rows."""

    shapes: list[bytes]  # as well-known binary
    fields: Mapping[str, Any]  # each has one value for all the rows, or one for each


class _Layer(NamedTuple):
    name: str
    geometry: str
    crs: str | None
    fields: Mapping[str, type]  # one that some features lack is empty there
    features: Iterable[_Features]


def write_survey(target: Path, lines: Sequence[SurveyLine], spacing: float | None) -> bool:
    """Write the GeoPackage and return True, or warn of why it is not written and return False.

    `spacing` is the least distance between a line's points, in m.
    """
    if importlib.util.find_spec("pyogrio") is None:
        stale = f"; the {target.name} that is there is out of date" if target.exists() else ""
        warn(f"{target.name} is skipped, since it needs pyogrio; install the 'maps' extra{stale}")
        return False
    if not lines and target.exists():
        warn(f"no job succeeded, so {target.name} is left as an earlier run wrote it")
        return False
    rows = crossovers(lines)
    standings = rank_lines(lines, rows)
    # A layer has one coordinate system, so lines in local metres cannot join those on the Earth.
    on_earth = [line for line in lines if line.geodetic]
    local = [line for line in lines if not line.geodetic]
    layers = []
    if on_earth or not local:
        layers += _Map(on_earth, _crs_of(on_earth), spacing).layers(standings, rows, "")
    if local:
        layers += _Map(local, None, spacing).layers(standings, rows, "_local" if on_earth else "")
    write_geopackage(target, layers)
    return True


def write_geopackage(target: Path, layers: Iterable[_Layer]) -> None:
    # SQLite wants a local disk and a name of its own choosing, so the file is copied afterwards.
    with tempfile.TemporaryDirectory() as folder, atomic_write(target) as draft:
        path = Path(folder) / "survey.gpkg"
        for layer in layers:
            gathered, count, is_new = list[_Features](), 0, True
            for features in layer.features:
                gathered.append(features)
                count += len(features.shapes)
                if count >= _MOST_ROWS:
                    _write_rows(path, layer, gathered, is_new)
                    gathered, count, is_new = [], 0, False
            if count or is_new:
                _write_rows(path, layer, gathered, is_new)
        draft.check_space(path.stat().st_size)
        shutil.copyfile(path, draft.path)


@dataclass(frozen=True)
class _Map:
    """The lines that share a coordinate system, which is None for local metres."""

    lines: Sequence[SurveyLine]
    crs: str | None
    spacing: float | None

    @property
    def geodetic(self) -> bool:
        return self.crs is not None

    def layers(self, standings: list[Standing], rows: list[Crossover], suffix: str) -> list[_Layer]:
        def numbers(names: Iterable[str]) -> dict[str, type]:
            return dict.fromkeys(names, float)

        unused = ("angle", "cross_track", *coordinate_names(not self.geodetic))
        columns = [name for name in DECIMALS if name not in unused]
        along = [name for name in columns if not name.startswith("bed_")]
        line: dict[str, type] = {"line": str, "variant": str}
        tracks = {**line, "length": float, "rank": int}
        tracks |= {**numbers(["unsure_share", "crossover_error"]), "simulated": bool}
        bed = {**line, **numbers(columns), "doubtful": bool}
        horizons = {**line, "name": str, **numbers([*along, *QUANTITIES]), "doubtful": bool}
        crossings: dict[str, type] = {"line_a": str, "line_b": str, "variant": str}
        crossings |= numbers([*coordinate_names(self.geodetic), *CROSSOVER_NUMBERS])
        crossings["doubtful"] = str
        return [
            _Layer("tracks" + suffix, "MultiLineString", self.crs, tracks, self._tracks(standings)),
            _Layer("bed" + suffix, "Point", self.crs, bed, self._bed()),
            _Layer("horizons" + suffix, "Point", self.crs, horizons, self._horizons()),
            _Layer("crossovers" + suffix, "Point", self.crs, crossings, self._crossovers(rows)),
        ]

    def _tracks(self, standings: list[Standing]) -> Iterator[_Features]:
        ranks = {each.name: (rank, each) for rank, each in enumerate(standings, 1)}
        for line in self.lines:
            if not len(line.course.distance):
                continue
            track = self._projected(horizontal_coordinates(line.course.points, self.geodetic))
            # In degrees, a line is cut at the dateline, so that it is not drawn round the world.
            leaps = (np.abs(np.diff(track[:, 0])) > 180) & (self.crs == _DEGREES)
            parts = [track[start : stop + 1] for start, stop in runs(~leaps)]
            rank, standing = ranks[line.name]
            fields = {
                "length": np.ptp(line.course.distance),
                "rank": rank,
                "unsure_share": standing.unsure_share,
                "crossover_error": standing.crossover_error_m if standing.crossings else np.nan,
                "simulated": line.simulated,
            }
            yield _Features([_wkb_lines(parts)], _names_of(line) | fields)

    def _bed(self) -> Iterator[_Features]:
        spacing = self._spacing_of("bed", [line.bed_extent for line in self.lines])
        for line in self.lines:
            with line.open_picks() as product:
                places = self._projected(track_of(product, self.geodetic))
                columns = pick_columns(product) | {"doubtful": product.doubtful}
                depth = product.column("bed_depth")
                yield _picks(product, places, depth, spacing, columns, _names_of(line))

    def _horizons(self) -> Iterator[_Features]:
        spacing = self._spacing_of("horizons", [line.horizon_extent for line in self.lines])
        for line in self.lines:
            if not line.horizons:
                continue
            with open_product(line.horizons) as product:
                places = self._projected(track_of(product, self.geodetic))
                shared = pick_columns(product)
                for number, name in enumerate(product.horizon_names):
                    own = {quantity: product.horizon(number, quantity) for quantity in QUANTITIES}
                    doubtful = own["confidence"] < product.settings.min_confidence
                    columns = shared | own | {"doubtful": doubtful}
                    names = _names_of(line) | {"name": name}
                    yield _picks(product, places, own["depth"], spacing, columns, names)

    def _crossovers(self, rows: list[Crossover]) -> Iterator[_Features]:
        names = coordinate_names(self.geodetic)
        if own := [row for row in rows if names[0] in row]:
            fields = {key: [row[key] for row in own] for key in own[0]}
            for key in ("line_a", "line_b", "variant"):
                fields[key] = [storable(text) for text in fields[key]]
            places = self._projected(np.column_stack([fields[name] for name in names]))
            yield _Features(_wkb_points(places), fields)

    def _projected(self, horizontal: Floats) -> Floats:
        return project(horizontal, self.crs) if self.crs and len(horizontal) else horizontal

    def _spacing_of(self, layer: str, extents: list[tuple[int, float]]) -> float:
        """Return the user's spacing, or the least that keeps a layer under MOST_POINTS, in m."""
        count, length = np.reshape(extents, (-1, 2)).sum(axis=0)
        if self.spacing is not None or count <= MOST_POINTS:
            return self.spacing or 0.0
        spacing = float(f"{1.05 * length / MOST_POINTS:.2g}")
        warn(
            f"the GeoPackage's {layer} layer would have {count:,.0f} points, so it has one in "
            f"{spacing:g} m; gis_spacing: 0 keeps them all"
        )
        return spacing


def _crs_of(lines: Sequence[SurveyLine]) -> str:
    """Return the polar projection that suits all the lines, or else longitude and latitude."""
    found = {polar_crs(line.outline[:, 1]) for line in lines if len(line.course.distance)}
    return (found.pop() if len(found) == 1 else None) or _DEGREES


def _names_of(line: SurveyLine) -> dict[str, Any]:
    return {"line": storable(line.name), "variant": storable(line.variant)}


def _picks(
    product: Product,
    places: Floats,
    depth: Floats,
    spacing: float,
    columns: Mapping[str, Samples],
    names: dict[str, Any],
) -> _Features:
    """Return a point for the first column that has a place and a depth in each `spacing` metres."""
    kept = np.flatnonzero(np.isfinite(depth + places.sum(axis=1)))
    if spacing:
        kept = kept[np.unique(product.distance[kept] // spacing, return_index=True)[1]]
    fields = {name: values[kept] for name, values in columns.items()}
    return _Features(_wkb_points(places[kept]), names | fields)


def _wkb_points(places: Floats) -> list[bytes]:
    records = np.empty(len(places), _WKB_POINT)
    records["byte_order"], records["kind"], records["place"] = 1, 1, places
    return list(records.view(f"V{_WKB_POINT.itemsize}").tolist())


def _wkb_lines(parts: list[Floats]) -> bytes:
    """Return a MultiLineString (kind 5) of LineStrings (kind 2), little-endian (byte order 1)."""
    lines = (struct.pack("<BII", 1, 2, len(part)) + part.astype("<f8").tobytes() for part in parts)
    return struct.pack("<BII", 1, 5, len(parts)) + b"".join(lines)


def _write_rows(path: Path, layer: _Layer, gathered: list[_Features], is_new: bool) -> None:
    from pyogrio import raw

    def column(name: str, kind: type) -> Samples:
        parts: list[Samples] = [np.zeros(0, kind)]
        for shapes, fields in gathered:
            parts.append(np.full(len(shapes), fields.get(name, np.nan), kind))
        return np.concatenate(parts)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # local metres have none
        raw.write(
            str(path),
            np.array([shape for features in gathered for shape in features.shapes], object),
            [column(name, object if kind is str else kind) for name, kind in layer.fields.items()],
            list(layer.fields),
            layer=layer.name,
            driver="GPKG",
            geometry_type=layer.geometry,
            crs=layer.crs,
            append=not is_new,
            # Later versions add nothing that is used here, and older GIS programs warn of them.
            dataset_options=None if path.exists() else {"VERSION": "1.2"},
        )
