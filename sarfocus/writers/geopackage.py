"""Layers of points and lines as a GeoPackage, written by GDAL through pyogrio."""

import shutil
import struct
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.files.atomic import atomic_write
from sarfocus.numerics import Floats, Samples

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
