"""A survey's tracks, bed picks, horizons and crossovers, as the layers of a GeoPackage."""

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
from sarfocus.numerics import Booleans, Floats, Integers, Samples, runs
from sarfocus.numerics.tracks import coordinate_names, horizontal_coordinates, polar_crs, project
from sarfocus.product import Product, track_of
from sarfocus.survey.crossovers import CROSSOVER_NUMBERS, Standing, crossovers, rank_lines
from sarfocus.survey.summary import SurveyLine
from sarfocus.wording import storable

# JOINED writers.geopackage
# Layers of points and lines as a GeoPackage, written by GDAL through pyogrio.

_MOST_ROWS = 250_000  # that are gathered for one write
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("place", "<f8", 2)])  # as well-known binary


class Features(NamedTuple):
    """Some of a layer's rows."""

    shapes: list[bytes]
    fields: Mapping[str, Samples]


class Layer(NamedTuple):
    name: str
    kind: str  # "Point" or "MultiLineString"
    crs: str | None
    fields: Mapping[str, type]  # those that some features lack are empty there
    features: Iterable[Features]


def points(places: Floats) -> list[bytes]:
    records = np.empty(len(places), _POINT)
    records["order"], records["kind"], records["place"] = 1, 1, places
    return list(records.view(f"V{_POINT.itemsize}").tolist())


def multi_line(parts: list[Floats]) -> bytes:
    lines = (struct.pack("<BII", 1, 2, len(part)) + part.astype("<f8").tobytes() for part in parts)
    return struct.pack("<BII", 1, 5, len(parts)) + b"".join(lines)


def write_geopackage(target: Path, layers: Iterable[Layer]) -> None:
    # SQLite wants a local disk and a name of its own choosing, so the file is copied afterwards.
    with tempfile.TemporaryDirectory() as folder, atomic_write(target) as draft:
        path = Path(folder) / "survey.gpkg"
        for layer in layers:
            held, count, is_new = list[Features](), 0, True
            for features in layer.features:
                held.append(features)
                if (count := count + len(features.shapes)) >= _MOST_ROWS:
                    _write(path, layer, held, is_new)
                    held, count, is_new = [], 0, False
            if count or is_new:
                _write(path, layer, held, is_new)
        draft.check_space(path.stat().st_size)
        shutil.copyfile(path, draft.path)


def _write(path: Path, layer: Layer, held: list[Features], is_new: bool) -> None:
    from pyogrio import raw

    def column(name: str, kind: Any) -> Samples:
        parts = (np.broadcast_to(each.fields.get(name, np.nan), len(each.shapes)) for each in held)
        return np.concatenate([np.zeros(0, kind), *(part.astype(kind) for part in parts)])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # local metres have none
        raw.write(
            str(path),
            np.array([shape for each in held for shape in each.shapes], object),
            [column(name, object if kind is str else kind) for name, kind in layer.fields.items()],
            list(layer.fields),
            layer=layer.name,
            driver="GPKG",
            geometry_type=layer.kind,
            crs=layer.crs,
            append=not is_new,
            # Later versions add nothing that is used here, and older GIS programs warn of them.
            dataset_options=None if path.exists() else {"VERSION": "1.2"},
        )


# JOINED batching.gis

MOST_POINTS = 2_000_000  # in a layer, unless the user gives the spacing

_WHOSE = {"line": str, "variant": str}


def write_survey(target: Path, lines: Sequence[SurveyLine], spacing: float | None) -> bool:
    """False if it was not written. `spacing` is the least between a line's points, m."""
    if importlib.util.find_spec("pyogrio") is None:
        stale = f"; the {target.name} that is there is out of date" * target.exists()
        warn(f"{target.name} is skipped, since it needs pyogrio; install the 'maps' extra{stale}")
        return False
    if not lines and target.exists():
        warn(f"no job succeeded, so {target.name} is left as an earlier run wrote it")
        return False
    rows = crossovers(lines)
    standings = rank_lines(lines, rows)
    kinds = sorted({line.geodetic for line in lines}, reverse=True) or [True]
    layers: list[Layer] = []
    for geodetic in kinds:
        own = [line for line in lines if line.geodetic == geodetic]
        # A layer has one CRS, so lines in local metres cannot join those on the Earth.
        survey = _Survey(own, geodetic, _crs(own) if geodetic else None, spacing)
        layers += survey.layers(standings, rows, "_local" * (geodetic != kinds[0]))
    write_geopackage(target, layers)
    return True


def _crs(lines: Sequence[SurveyLine]) -> str:
    """A polar map, if all the lines suit the same one; else longitude and latitude."""
    found = {polar_crs(line.outline[:, 1]) for line in lines if len(line.course.distance)}
    return (found.pop() if len(found) == 1 else None) or "EPSG:4326"


@dataclass(frozen=True)
class _Survey:
    lines: Sequence[SurveyLine]
    geodetic: bool
    crs: str | None
    spacing: float | None

    def layers(
        self, standings: Sequence[Standing], rows: list[dict[str, Any]], suffix: str
    ) -> list[Layer]:
        names = coordinate_names(self.geodetic)
        unused = ("angle", "cross_track", *coordinate_names(not self.geodetic))
        numbers = {name: float for name in DECIMALS if name not in unused}
        along = {name: float for name in numbers if not name.startswith("bed_")}
        tracks = {"length": float, "rank": int, "unsure_share": float, "crossover_error": float}
        pairs = {"line_a": str, "line_b": str, "variant": str}
        pairs |= dict.fromkeys((*names, *CROSSOVER_NUMBERS), float) | {"doubtful": str}  # type: ignore[arg-type]
        horizon = {"name": str} | along | dict.fromkeys(QUANTITIES, float)
        return [
            Layer(name + suffix, kind, self.crs, fields, features)  # type: ignore[arg-type]
            for name, kind, fields, features in [
                (
                    "tracks",
                    "MultiLineString",
                    _WHOSE | tracks | {"simulated": bool},
                    self._tracks(standings),
                ),
                ("bed", "Point", _WHOSE | numbers | {"doubtful": bool}, self._bed()),
                ("horizons", "Point", _WHOSE | horizon | {"doubtful": bool}, self._horizons()),
                ("crossovers", "Point", pairs, self._crossovers(rows)),
            ]
        ]

    def _mapped(self, horizontal: Floats) -> Floats:
        return project(horizontal, self.crs) if self.crs and len(horizontal) else horizontal

    def _tracks(self, standings: Sequence[Standing]) -> Iterator[Features]:
        ranks = {each.name: (rank, each) for rank, each in enumerate(standings, 1)}
        for line in (line for line in self.lines if len(line.course.distance)):
            track = self._mapped(horizontal_coordinates(line.course.points, self.geodetic))
            # In degrees, a line is cut at the dateline, so that it is not drawn round the world.
            leaps = (np.abs(np.diff(track[:, 0])) > 180) & (self.crs == "EPSG:4326")
            parts = [track[start : stop + 1] for start, stop in runs(~leaps)]
            rank, standing = ranks[line.name]
            error = np.nan if standing.crossover_error_m is None else standing.crossover_error_m
            fields: dict[str, Any] = {
                "length": np.ptp(line.course.distance),
                "rank": rank,
                "simulated": line.simulated,
            }
            fields |= {"unsure_share": standing.unsure_share, "crossover_error": error}
            yield Features([multi_line(parts)], _whose(line) | fields)

    def _bed(self) -> Iterator[Features]:
        spacing = self._spacing("bed", [line.picks for line in self.lines])
        for line in self.lines:
            with line.open() as product:
                places, columns = self._columns(product)
                kept = _kept(
                    product, np.isfinite(product.column("bed_depth") + places.sum(1)), spacing
                )
                fields = {name: values[kept] for name, values in columns.items()}
                yield Features(
                    points(places[kept]),
                    _whose(line) | fields | {"doubtful": product.doubtful[kept]},
                )

    def _horizons(self) -> Iterator[Features]:
        traced = [(line, line.horizons) for line in self.lines if line.horizons]
        spacing = self._spacing("horizons", [line.horizon_picks for line, _ in traced])
        for line, path in traced:
            with open_product(path) as product:
                places, columns = self._columns(product)
                for number, name in enumerate(product.horizon_names):
                    own = {quantity: product.horizon(number, quantity) for quantity in QUANTITIES}
                    own["doubtful"] = own["confidence"] < product.settings.min_confidence  # type: ignore[assignment]
                    kept = _kept(product, np.isfinite(own["depth"] + places.sum(1)), spacing)
                    fields = {key: values[kept] for key, values in (columns | own).items()}
                    yield Features(
                        points(places[kept]),
                        _whose(line) | fields | {"name": np.array(name, object)},
                    )

    def _crossovers(self, rows: list[dict[str, Any]]) -> Iterator[Features]:
        names = coordinate_names(self.geodetic)
        if own := [row for row in rows if names[0] in row]:
            places = self._mapped(np.array([[row[name] for name in names] for row in own]))
            columns = {key: [row[key] for row in own] for key in own[0]}
            texts = {k: list(map(storable, v)) for k, v in columns.items() if isinstance(v[0], str)}
            yield Features(
                points(places), {k: np.array(v, object) for k, v in (columns | texts).items()}
            )

    def _columns(self, product: Product) -> tuple[Floats, dict[str, Floats]]:
        columns = pick_columns(product)
        return self._mapped(track_of(product, self.geodetic)), columns

    def _spacing(self, layer: str, picks: list[tuple[int, float]]) -> float:
        """`picks` has, for each line, the number of its points and the length that they cover."""
        count, length = np.reshape(picks, (-1, 2)).sum(axis=0)
        if self.spacing is not None or count <= MOST_POINTS:
            return self.spacing or 0.0
        spacing = float(f"{1.05 * length / MOST_POINTS:.2g}")
        warn(
            f"the GeoPackage's {layer} layer would have {count:,.0f} points, so it has one in "
            f"{spacing:g} m; gis_spacing: 0 keeps them all"
        )
        return spacing


def _whose(line: SurveyLine) -> dict[str, Any]:
    return {
        "line": np.array(storable(line.name), object),
        "variant": np.array(storable(line.variant), object),
    }


def _kept(product: Product, is_known: Booleans, spacing: float) -> Integers:
    """The first known column in each stretch of some length."""
    known = np.flatnonzero(is_known)
    return (
        known[np.unique(product.distance[known] // spacing, return_index=True)[1]]
        if spacing
        else known
    )
