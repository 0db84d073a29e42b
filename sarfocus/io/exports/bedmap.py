"""Bed picks in the CSV template of Bedmap3."""

import csv
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.files import atomic_write
from sarfocus.io.text import as_number, read_text
from sarfocus.numerics import SPEED_OF_LIGHT, Integers
from sarfocus.product import Product, describe_left_out, warn_left_out
from sarfocus.settings.validation import plain_key, unknown_key
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.version import __version__
from sarfocus.wording import as_cell, as_range

_MISSING, _NOT_GIVEN = "-9999", "not given"
_KEYS = [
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
]
_COLUMNS = (
    "trajectory_id,trace_number,longitude (degree_east),latitude (degree_north),date,time_UTC,"
    "surface_altitude (m),land_ice_thickness (m),bedrock_altitude (m),two_way_travel_time (m),"
    "aircraft_altitude (m),along_track_distance (m)"
)


def read_header(path: Path) -> dict[str, str]:
    """Lines of `key: text`, with or without the template's #. An indented line continues one."""
    names, found, key = {plain_key(key): key for key in _KEYS}, dict[str, str](), None
    text = read_text(path, 2**20)
    for number, line in enumerate(text.splitlines(), 1):
        name, colon, value = line.lstrip("# \t").partition(":")
        if colon and plain_key(name) in names:
            key = names[plain_key(name)]
            if key in found:
                raise SarfocusError(f"{path}, line {number}: duplicate key {key!r}; keep one")
            found[key] = re.sub(r"""^(["'])(.*)\1$|^[|>]-?$""", r"\2", value.strip())
        elif key and line[:1].isspace():
            found[key] += " " + line.strip()
        elif line.strip() and not line.startswith("#"):
            raise SarfocusError(f"{path}, line {number}: {unknown_key(name, names)}")
    return found


def write_bedmap(
    path: Path, product: Product, spacing: float | None, header: dict[str, str]
) -> None:
    """The columns nearest to each multiple of `spacing`, m. `header` overrides what is known.

    The template has no place for a confidence, so a doubtful pick's row has no bed.
    """
    if not np.isfinite(product.column("latitude")).any():
        raise SarfocusError("Bedmap3 needs latitude and longitude, and this line has none")
    distance = product.distance
    kept = np.arange(len(distance))
    if spacing and spacing > product.column_step:
        kept = np.unique(
            np.rint(
                np.interp(np.arange(distance[0], distance[-1] + 1e-9, spacing), distance, kept)
            ).astype(int)
        )
    moments = [
        datetime.fromtimestamp(t, UTC) if t > 0 else None for t in product.column("time")[kept]
    ]
    thickness = product.confident("bed_depth")
    numbers = [
        (product.column("longitude"), 7),
        (product.column("latitude"), 7),
        (product.column("surface_elevation"), 2),
        (thickness, 2),
        (product.confident("bed_elevation"), 2),
        (2 * product.stack_in().optical_depth(thickness) / SPEED_OF_LIGHT, 11),  # in seconds
        (product.column("altitude"), 2),
        (distance, 2),
    ]
    known = _known(product, kept, [moment for moment in moments if moment])
    if header.get("firn_correction", known["firn_correction"]) != known["firn_correction"]:
        warn(f"the header file's firn_correction replaces the true one, {known['firn_correction']}")
    known |= header
    # Whatever else the history says, it must say these.
    history = [known["history"].rstrip(". "), _firn(product, kept)]
    history += [_doubt(product, kept)] if product.is_picked else []
    known["history"] = ". ".join(filter(None, history)) if any(history[1:]) else known["history"]
    warn_left_out(product.doubtful[kept], product.settings.min_confidence, "Bedmap3")
    if empty := [
        key for key in ("project", "creator_name", "institution", "license") if not known.get(key)
    ]:
        warn(f"the Bedmap3 header has no {', '.join(empty)}; give them in a --header file")
    name = as_cell(str(product.attributes.get("title", "")))
    with atomic_write(path) as draft, draft.path.open("w", newline="", encoding="utf-8") as file:
        for key in _KEYS:
            # The line cannot be quoted, so nothing after a comma may look like a formula.
            value = re.sub(r'([,;])(?=[=+\-@"])', r"\1 ", " ".join(known.get(key, "").split()))
            # BAS's reader splits each line at ": ", and needs exactly two parts.
            value = re.sub(r":+(?= |$)", " -", value).strip(" -" if value.endswith(":") else " ")
            file.write(f"#{key}: {value or _NOT_GIVEN}\n")
        file.write(_COLUMNS + "\n")
        writer = csv.writer(file, lineterminator="\n")
        for column, moment in zip(kept, moments, strict=True):
            cells = [as_number(values[column], decimals, _MISSING) for values, decimals in numbers]
            clock = [f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S}"] if moment else [_MISSING] * 2
            writer.writerow([name, column + 1, *cells[:2], *clock, *cells[2:]])


def _doubt(product: Product, kept: Integers) -> str:
    """What became of the doubtful picks in the rows that are written."""
    least = product.settings.min_confidence
    if np.isnan(product.column("bed_depth")).all():
        return "No bed was found"
    if least == 0:
        return "Every pick is given whatever its confidence"
    if not product.doubtful[kept].any():
        return f"Every pick has a confidence of {least:g} or more"
    return f"The bed is left out for {describe_left_out(product.doubtful[kept], least)}"


def _firn(product: Product, kept: Integers) -> str:
    """Return what the header's single firn correction leaves unsaid, if anything."""
    air = as_range(product.stack_in(kept).air_content)
    if product.attributes.get("firn_source") == "assumed":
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


def _known(product: Product, kept: Integers, moments: list[datetime]) -> dict[str, str]:
    stack, carrier = product.stack_in(kept), product.attributes.get("carrier_frequency")
    speed = SPEED_OF_LIGHT / stack.ice_index / 1e6
    how = "with a user's guide" if "bed_guide" in product.attributes else "automatically"
    return {
        "time_coverage_start": str(moments[0].year) if moments else "",
        "time_coverage_end": str(moments[-1].year) if moments else "",
        "history": f"Bed picked {how} by sarfocus {__version__}"
        if product.is_picked
        else f"The archive's own picks, put in depth by sarfocus {__version__}",
        "electromagnetic_wave_speed_in_ice": f"{speed:.1f} (meters/microseconds)",
        "firn_correction": f"{as_range(stack.firn_correction)} (m)",
        "centre_frequency": f"{carrier / 1e6:g} (MHz)" if carrier else "",
        "comment": "Simulated; not measured data" if product.simulated else "",
        "Conventions": "ACDD-1.3, CF-1.8",
    }
