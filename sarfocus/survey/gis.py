"""A survey's tracks, bed picks, horizons and crossovers, as the layers of a GeoPackage.

GDAL writes the file, through pyogrio. Each layer is made a line at a time and written in parts, so
that a large survey is never in memory at once.
"""

import importlib.util
import shutil
import struct
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.errors import describe_failure, warn
from sarfocus.io.exports.tables import AGE_DECIMALS, DECIMALS, QUANTITIES, pick_columns
from sarfocus.io.files import atomic_write
from sarfocus.io.product_file import open_product
from sarfocus.numerics import Floats, Samples, runs
from sarfocus.numerics.tracks import coordinate_names, horizontal_coordinates, polar_crs, project
from sarfocus.product import Product, track_of
from sarfocus.survey.lines import (
    CROSSOVER_NAMES,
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


_KINDS: dict[str, type] = {"rank": int, "simulated": bool, "doubtful": bool}  # others are floats
_KINDS |= dict.fromkeys(("line", "line_a", "line_b", "variant", "name"), object)

_Features = tuple[list[bytes], dict[str, Any]]
"""Some rows of a layer: their shapes as well-known binary, and their fields.

A field has one value for all the rows, or one for each. It is empty if it is left out.
"""

_Curve = tuple[str, dict[str, Samples]]  # a horizon's name, and its values in each column


def write_survey(target: Path, lines: Sequence[SurveyLine], spacing: float | None) -> Path | None:
    """Write the GeoPackage and return its path, or else warn of why it is not written.

    `spacing` is the least distance between a line's points, in m.
    """
    if importlib.util.find_spec("pyogrio") is None:
        stale = f"; the {target.name} that is there is out of date" if target.exists() else ""
        warn(f"{target.name} is skipped, since it needs pyogrio; install the 'maps' extra{stale}")
    elif not lines and target.exists():
        warn(f"no job succeeded, so {target.name} is left as an earlier run wrote it")
    else:
        try:
            write_geopackage(target, lines, spacing)
            return target
        except Exception as error:  # the products and the page stand without it
            warn(f"{target.name} is not up to date: {describe_failure(error)}")
    return None


def write_geopackage(target: Path, lines: Sequence[SurveyLine], spacing: float | None) -> None:
    rows = crossovers(lines)
    standings = rank_lines(lines, rows)
    # A layer has one coordinate system, so lines in local metres cannot join those on the Earth.
    on_earth = [line for line in lines if line.geodetic]
    local = [line for line in lines if not line.geodetic]
    # SQLite wants a local disk and a name of its own choosing, so the file is copied afterwards.
    with tempfile.TemporaryDirectory() as folder, atomic_write(target) as draft:
        path = Path(folder) / "survey.gpkg"
        if on_earth or not local:
            _Map(path, "", on_earth, _crs_of(on_earth), spacing).write(standings, rows)
        if local:
            _Map(path, "_local" if on_earth else "", local, None, spacing).write(standings, rows)
        draft.check_space(path.stat().st_size)
        shutil.copyfile(path, draft.path)


@dataclass(frozen=True)
class _Map:
    """The four layers of some lines that share a coordinate system."""

    path: Path
    suffix: str  # of the layers' names
    lines: Sequence[SurveyLine]
    crs: str | None  # None for local metres
    spacing: float | None

    @property
    def geodetic(self) -> bool:
        return self.crs is not None

    def write(self, standings: list[Standing], rows: list[Crossover]) -> None:
        unused = ("angle", "cross_track", *coordinate_names(not self.geodetic))
        bed = ["line", "variant", *(name for name in DECIMALS if name not in unused)]
        along = [name for name in bed[2:] if not name.startswith("bed_")]
        horizons = ["line", "variant", "name", *along, *QUANTITIES, *AGE_DECIMALS]
        tracks = ["line", "variant", "length", "rank", "unsure_share", "crossover_error"]
        crossings = [*CROSSOVER_NAMES, *coordinate_names(self.geodetic), *CROSSOVER_NUMBERS]
        self._write_layer("tracks", [*tracks, "simulated"], self._tracks(standings))
        self._write_layer("bed", [*bed, "doubtful"], self._bed())
        self._write_layer("horizons", [*horizons, "doubtful"], self._horizons())
        kinds = _KINDS | {"doubtful": object}  # here it says which line's pick is doubtful
        self._write_layer("crossovers", [*crossings, "doubtful"], self._crossovers(rows), kinds)

    def _write_layer(
        self,
        layer: str,
        names: list[str],
        features: Iterable[_Features],
        kinds: dict[str, type] = _KINDS,
    ) -> None:
        from pyogrio import raw

        for gathered in _in_parts(features):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")  # metres have none
                raw.write(
                    str(self.path),
                    np.array([shape for shapes, _ in gathered for shape in shapes], object),
                    [_column(gathered, name, kinds.get(name, float)) for name in names],
                    names,
                    layer=layer + self.suffix,
                    driver="GPKG",
                    geometry_type="MultiLineString" if layer == "tracks" else "Point",
                    crs=self.crs,
                    append=True,  # which also makes a layer that is not there yet
                    # Later versions add nothing that is used, and older programs warn of them.
                    dataset_options=None if self.path.exists() else {"VERSION": "1.2"},
                )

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
            yield [_wkb_lines(parts)], _names_of(line) | fields

    def _bed(self) -> Iterator[_Features]:
        spacing = self._spacing_of("bed", [line.bed_extent for line in self.lines])
        for line in self.lines:
            with line.open_picks() as product:
                bed = {"depth": product.column("bed_depth"), "doubtful": product.doubtful}
                yield from self._points(line, product, spacing, [("", bed)])

    def _horizons(self) -> Iterator[_Features]:
        spacing = self._spacing_of("horizons", [line.horizon_extent for line in self.lines])
        for line in self.lines:
            if line.horizons:
                with open_product(line.horizons) as product:
                    yield from self._points(line, product, spacing, _horizons_of(product))

    def _points(
        self, line: SurveyLine, product: Product, spacing: float, curves: Iterable[_Curve]
    ) -> Iterator[_Features]:
        """Yield each curve's first point with a place and a depth in every `spacing` metres."""
        places, shared = self._projected(track_of(product, self.geodetic)), pick_columns(product)
        for name, own in curves:
            kept = np.flatnonzero(np.isfinite(own["depth"] + places.sum(axis=1)))
            if spacing:
                kept = kept[np.unique(product.distance[kept] // spacing, return_index=True)[1]]
            fields = {key: values[kept] for key, values in (shared | own).items()}
            yield _wkb_points(places[kept]), _names_of(line) | {"name": name} | fields

    def _crossovers(self, rows: list[Crossover]) -> Iterator[_Features]:
        names = coordinate_names(self.geodetic)
        if own := [row for row in rows if names[0] in row]:
            fields = {key: [row[key] for row in own] for key in own[0]}
            fields |= {key: list(map(storable, fields[key])) for key in CROSSOVER_NAMES}
            places = self._projected(np.column_stack([fields[name] for name in names]))
            yield _wkb_points(places), fields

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


def _horizons_of(product: Product) -> Iterator[_Curve]:
    for number, name in enumerate(product.horizon_names):
        own = {quantity: product.horizon(number, quantity) for quantity in QUANTITIES}
        if (ages := product.horizon_ages) is not None:
            own |= {
                key: age + 0 * own["depth"]
                for key, age in zip(AGE_DECIMALS, ages[number], strict=True)
            }
        yield name, own | {"doubtful": own["confidence"] < product.settings.min_confidence}


def _wkb_points(places: Floats) -> list[bytes]:
    records = np.empty(len(places), _WKB_POINT)
    records["byte_order"], records["kind"], records["place"] = 1, 1, places
    return list(records.view(f"V{_WKB_POINT.itemsize}").tolist())


def _wkb_lines(parts: list[Floats]) -> bytes:
    """Return a MultiLineString (kind 5) of LineStrings (kind 2), little-endian (byte order 1)."""
    lines = (struct.pack("<BII", 1, 2, len(part)) + part.astype("<f8").tobytes() for part in parts)
    return struct.pack("<BII", 1, 5, len(parts)) + b"".join(lines)


def _in_parts(features: Iterable[_Features]) -> Iterator[list[_Features]]:
    """Yield about _MOST_ROWS rows at a time. There is always one part, though it may be empty."""
    gathered, count = list[_Features](), 0
    for shapes, fields in features:
        if count >= _MOST_ROWS:
            yield gathered
            gathered, count = [], 0
        gathered.append((shapes, fields))
        count += len(shapes)
    yield gathered


def _column(gathered: list[_Features], name: str, kind: type) -> Samples:
    parts: list[Samples] = [np.zeros(0, kind)]
    parts += [np.full(len(shapes), fields.get(name, np.nan), kind) for shapes, fields in gathered]
    return np.concatenate(parts)
