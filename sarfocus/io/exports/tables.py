"""Export picks as CSV: the bed, a swath's points, horizons, and the bed in Bedmap3's template.

Each column has a fixed number of decimals, by which `io/outputs.py` knows the table again. Cells
are made as they are written, so a large swath takes little memory and pandas is not imported.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import write_csv
from sarfocus.io.product_file import POSITIONS
from sarfocus.io.text import as_number, read_text
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers
from sarfocus.product import Product, describe_left_out, warn_left_out
from sarfocus.settings.validation import plain_key, unknown_key
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.version import __version__
from sarfocus.wording import as_cell, as_range

# The columns that a table of the bed may have, in their order.
DECIMALS = {
    "distance": 3,
    "angle": 2,
    "cross_track": 3,
    "latitude": 8,
    "longitude": 8,
    "x": 3,
    "y": 3,
    "time": 3,
    "surface_elevation": 3,
    "bed_depth": 3,
    "bed_elevation": 3,
    "bed_power_db": 2,
    "bed_confidence": 3,
    "bed_reflectivity_db": 2,
    "bed_specularity": 3,
    "bed_twtt": 12,
    "bed_depth_uncertainty": 2,
}
QUANTITIES = ("depth", "elevation", "twtt", "power_db", "confidence")  # of a horizon
HORIZON_DECIMALS = {quantity: DECIMALS[f"bed_{quantity}"] for quantity in QUANTITIES}

# Bedmap3's columns, in their order. None is for text or a whole number.
BEDMAP_DECIMALS = {
    "trajectory_id": None,
    "trace_number": None,
    "longitude (degree_east)": 7,
    "latitude (degree_north)": 7,
    "date": None,
    "time_UTC": None,
    "surface_altitude (m)": 2,
    "land_ice_thickness (m)": 2,
    "bedrock_altitude (m)": 2,
    "two_way_travel_time (m)": 11,  # it holds seconds, as in the published files
    "aircraft_altitude (m)": 2,
    "along_track_distance (m)": 2,
}
_BEDMAP_MISSING = "-9999"
_HEADER_KEYS = (
    "project",
    "time_coverage_start",
    "time_coverage_end",
    "creator_name",
    "institution",
    "acknowledgement",
    "source",
    "references",
    "platform",
    "instrument",
    "history",
    "electromagnetic_wave_speed_in_ice",
    "firn_correction",
    "centre_frequency",
    "comment",
    "metadata_link",
    "license",
    "Conventions",
)
_EXPECTED_KEYS = ("project", "creator_name", "institution", "license")  # of the user


def pick_columns(product: Product) -> dict[str, Floats]:
    """Return those of a product's variables that belong in a table of picks."""
    return {name: product.column(name) for name in DECIMALS if name in product.variables}


def write_bed_csv(path: Path, product: Product) -> None:
    """Write a row for each of a product's columns."""
    write_columns(path, pick_columns(product))


def write_columns(path: Path, columns: Mapping[str, Floats]) -> None:
    """Write those of some columns that `DECIMALS` lists, with an empty cell for each NaN."""
    cells = {name: _cells(columns[name], DECIMALS[name]) for name in DECIMALS if name in columns}
    write_csv(path, cells, zip(*cells.values(), strict=True))


def write_horizon_csv(path: Path, product: Product) -> None:
    """Write a row for each horizon in each column where it is seen."""
    if not product.has_dips:
        raise SarfocusError("this image has no horizons; trace them with `sarfocus horizons`")
    if not product.horizon_names:
        warn(f"no horizon was traced, so {path} has a heading and no rows")
    shared = [n for n in ("distance", *POSITIONS, "surface_elevation") if n in product.variables]
    places = list(zip(*(_cells(product.column(n), DECIMALS[n]) for n in shared), strict=True))

    def rows() -> Iterator[tuple[str, ...]]:
        for number, name in enumerate(map(as_cell, product.horizon_names)):
            seen = np.flatnonzero(np.isfinite(product.horizon(number, "depth")))
            own = (
                _cells(product.horizon(number, quantity)[seen], decimals)
                for quantity, decimals in HORIZON_DECIMALS.items()
            )
            for column, *cells in zip(seen, *own, strict=True):
                yield name, *places[column], *cells

    write_csv(path, ["name", *shared, *QUANTITIES], rows())


def write_bedmap(
    path: Path, product: Product, spacing: float | None, header: dict[str, str]
) -> None:
    """Write the columns nearest to each multiple of `spacing` metres, in Bedmap3's template.

    That has no place for a confidence, so a doubtful pick's row has no bed. `header` holds the
    user's own values for the template's header.
    """
    if not np.isfinite(product.column("latitude")).any():
        raise SarfocusError("Bedmap3 needs latitude and longitude, and this line has none")
    kept = np.arange(len(product.distance))
    if spacing and spacing > product.column_step:
        wanted = np.arange(product.distance[0], product.distance[-1] + 1e-9, spacing)
        kept = np.unique(np.rint(np.interp(wanted, product.distance, kept)).astype(int))
    times = [
        datetime.fromtimestamp(t, UTC) if t > 0 else None for t in product.column("time")[kept]
    ]
    header = _complete_header(header, product, kept, [time.year for time in times if time])
    warn_left_out(product.doubtful[kept], product.settings.min_confidence, "Bedmap3")
    if empty := [key for key in _EXPECTED_KEYS if not header.get(key)]:
        warn(f"the Bedmap3 header has no {', '.join(empty)}; give them in a --header file")

    thickness = product.confident("bed_depth")
    columns: tuple[Iterable[Any], ...] = (
        [as_cell(product.title)] * len(kept),
        kept + 1,
        product.column("longitude")[kept],
        product.column("latitude")[kept],
        [f"{time:%Y-%m-%d}" if time else _BEDMAP_MISSING for time in times],
        [f"{time:%H:%M:%S}" if time else _BEDMAP_MISSING for time in times],
        product.column("surface_elevation")[kept],
        thickness[kept],
        product.confident("bed_elevation")[kept],
        2 * product.stack_in().optical_depth(thickness)[kept] / SPEED_OF_LIGHT,
        product.column("altitude")[kept],
        product.distance[kept],
    )
    cells = (
        values if decimals is None else _cells(values, decimals, _BEDMAP_MISSING)
        for values, decimals in zip(columns, BEDMAP_DECIMALS.values(), strict=True)
    )
    lines = "".join(_header_line(key, header.get(key, "")) for key in _HEADER_KEYS)
    write_csv(path, BEDMAP_DECIMALS, zip(*cells, strict=True), lines)


def read_header(path: Path) -> dict[str, str]:
    """Return the values for Bedmap3's header in a file of `key: text` lines.

    A line may start with the template's #, and an indented line continues the one before.
    """
    text = read_text(path, 2**20)
    keys = {plain_key(key): key for key in _HEADER_KEYS}
    header, key = dict[str, str](), None
    for number, line in enumerate(text.splitlines(), 1):
        name, colon, value = line.lstrip("# \t").partition(":")
        if colon and plain_key(name) in keys:
            key = keys[plain_key(name)]
            if key in header:
                raise SarfocusError(f"{path}, line {number}: duplicate key {key!r}; keep one")
            # People write these files as YAML, so quotes and the mark of a block are dropped.
            header[key] = re.sub(r"""^(["'])(.*)\1$|^[|>]-?$""", r"\2", value.strip())
        elif key and line[:1].isspace():
            header[key] += " " + line.strip()
        elif line.strip() and not line.startswith("#"):
            raise SarfocusError(f"{path}, line {number}: {unknown_key(name, keys)}")
    return header


def _cells(values: Iterable[Any], decimals: int, missing: str = "") -> Iterator[str]:
    return (as_number(value, decimals, missing) for value in map(float, values))


def _complete_header(
    given: dict[str, str], product: Product, kept: Integers, years: list[int]
) -> dict[str, str]:
    """Return Bedmap3's header: what the product knows, overridden by what the user has given."""
    stack, carrier = product.stack_in(kept), product.attributes.get("carrier_frequency")
    speed = SPEED_OF_LIGHT / stack.ice_index / 1e6
    correction = f"{as_range(stack.firn_correction)} (m)"
    if given.get("firn_correction", correction) != correction:
        warn(f"the header file's firn_correction replaces the true one, {correction}")
    if not product.is_picked:
        origin = "The archive's own picks, put in depth"
    elif "bed_guide" in product.attributes:
        origin = "Bed picked with a user's guide"
    else:
        origin = "Bed picked automatically"
    header = {
        "time_coverage_start": str(years[0]) if years else "",
        "time_coverage_end": str(years[-1]) if years else "",
        "history": f"{origin} by sarfocus {__version__}",
        "electromagnetic_wave_speed_in_ice": f"{speed:.1f} (meters/microseconds)",
        "firn_correction": correction,
        "centre_frequency": f"{carrier / 1e6:g} (MHz)" if carrier else "",
        "comment": "Simulated; not measured data" if product.simulated else "",
        "Conventions": "ACDD-1.3, CF-1.8",
    } | given
    # Whatever else the history says, it must say these.
    caveats = [_describe_firn(product, kept), _describe_doubt(product, kept)]
    if any(caveats):
        header["history"] = ". ".join(filter(None, [header["history"].rstrip(". "), *caveats]))
    return header


def _describe_firn(product: Product, kept: Integers) -> str:
    """Return what the header's single firn correction leaves unsaid, if anything."""
    air = as_range(product.stack_in(kept).air_content)
    if product.attributes["firn_source"] == "assumed":
        return (
            f"The firn is assumed to hold {air} m of air and was not measured. Its correction is "
            f"included in every thickness and is uncertain by {ASSUMED_UNCERTAINTY:g} m"
        )
    if not product.stack.varies:
        return ""
    return (
        f"The firn correction varies along the line with a firn air content of {air} m and is "
        "included in every thickness"
    )


def _describe_doubt(product: Product, kept: Integers) -> str:
    """Return what became of the doubtful picks in the kept columns. An archive's have no doubt."""
    least = product.settings.min_confidence
    if not product.is_picked:
        return ""
    if np.isnan(product.column("bed_depth")).all():
        return "No bed was found"
    if least == 0:
        return "Every pick is given whatever its confidence"
    if not product.doubtful[kept].any():
        return f"Every pick has a confidence of {least:g} or more"
    return f"The bed is left out for {describe_left_out(product.doubtful[kept], least)}"


def _header_line(key: str, text: str) -> str:
    # The line cannot be quoted, so nothing after a comma may look like a formula.
    text = re.sub(r'([,;])(?=[=+\-@"])', r"\1 ", " ".join(text.split()))
    # BAS's reader splits each line at ": ", and needs exactly two parts.
    text = re.sub(r":+(?= |$)", " -", text).strip(" -" if text.endswith(":") else " ")
    return f"#{key}: {text or 'not given'}\n"
