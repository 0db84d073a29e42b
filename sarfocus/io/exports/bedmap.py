"""Export the bed of one line, or of a whole campaign, in Bedmap3's template."""

import csv
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.exports.tables import as_cells
from sarfocus.io.files import write_csv
from sarfocus.io.text import read_text
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, Integers
from sarfocus.product import Product, describe_left_out, warn_left_out
from sarfocus.settings.validation import plain_key, unknown_key
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.version import __version__
from sarfocus.wording import as_cell, as_range

# Bedmap3's columns, in their order. None is for text or a whole number.
DECIMALS = {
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
_MISSING = "-9999"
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
HEADER_KEYS = {plain_key(key): key for key in _HEADER_KEYS}
_EXPECTED_KEYS = ("project", "creator_name", "institution", "license")  # of the user


class _Facts(NamedTuple):
    """What the header must say of one line."""

    years: set[int]
    origin: str  # of its picks, in words
    speed: float  # in the ice, m/µs
    correction: Floats  # the least and the most, m
    air: Floats  # likewise
    is_assumed: bool  # its firn
    carrier: float | None  # Hz
    simulated: bool
    least: float | None  # the confidence that a pick needs; None for an archive's, which have none
    has_bed: bool
    doubtful: int  # rows that have no bed for that reason


def write_bedmap(
    path: Path,
    lines: Iterable[tuple[str, Product]],
    spacing: float | None,
    header: Mapping[str, str],
    where: str = "in a --header file",
) -> None:
    """Write some named lines' columns that are nearest to each multiple of `spacing` metres.

    The template has no place for a confidence, so a doubtful pick's row has no bed. `header` holds
    the user's own values, and `where` says where they are given. The header depends on every line,
    so the rows wait in scratch space.
    """
    facts = []
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as scratch:
        for name, product in lines:
            if not np.isfinite(product.column("latitude")).any():
                raise SarfocusError(f"Bedmap3 needs latitude and longitude, and {name} has none")
            kept = np.arange(len(product.distance))
            if spacing and spacing > product.column_step:
                wanted = np.arange(product.distance[0], product.distance[-1] + 1e-9, spacing)
                kept = np.unique(np.rint(np.interp(wanted, product.distance, kept)).astype(int))
            seconds = product.column("time")[kept]
            times = [datetime.fromtimestamp(each, UTC) if each > 0 else None for each in seconds]
            csv.writer(scratch).writerows(_rows(name, product, kept, times))
            facts.append(_facts_of(product, kept, {time.year for time in times if time}))
        header = _complete_header(header, facts)
        if empty := [key for key in _EXPECTED_KEYS if not header.get(key)]:
            warn(f"the Bedmap3 header has no {', '.join(empty)}; give them {where}")
        scratch.seek(0)
        text = "".join(_header_line(key, header.get(key, "")) for key in _HEADER_KEYS)
        write_csv(path, DECIMALS, csv.reader(scratch), text)


def read_header(path: Path) -> dict[str, str]:
    """Return the values for Bedmap3's header in a file of `key: text` lines.

    A line may start with the template's #, and an indented line continues the one before.
    """
    text = read_text(path, 2**20)
    header, key = dict[str, str](), None
    for number, line in enumerate(text.splitlines(), 1):
        name, colon, value = line.lstrip("# \t").partition(":")
        if colon and plain_key(name) in HEADER_KEYS:
            key = HEADER_KEYS[plain_key(name)]
            if key in header:
                raise SarfocusError(f"{path}, line {number}: duplicate key {key!r}; keep one")
            # People write these files as YAML, so quotes and the mark of a block are dropped.
            header[key] = re.sub(r"""^(["'])(.*)\1$|^[|>]-?$""", r"\2", value.strip())
        elif key and line[:1].isspace():
            header[key] += " " + line.strip()
        elif line.strip() and not line.startswith("#"):
            raise SarfocusError(f"{path}, line {number}: {unknown_key(name, HEADER_KEYS)}")
    return header


def _rows(
    name: str, product: Product, kept: Integers, times: list[datetime | None]
) -> Iterator[tuple[Any, ...]]:
    thickness = product.confident("bed_depth")
    columns: tuple[Iterable[Any], ...] = (
        [as_cell(name)] * len(kept),
        kept + 1,
        product.column("longitude")[kept],
        product.column("latitude")[kept],
        [f"{time:%Y-%m-%d}" if time else _MISSING for time in times],
        [f"{time:%H:%M:%S}" if time else _MISSING for time in times],
        product.column("surface_elevation")[kept],
        thickness[kept],
        product.confident("bed_elevation")[kept],
        2 * product.stack_in().optical_depth(thickness)[kept] / SPEED_OF_LIGHT,
        product.column("altitude")[kept],
        product.distance[kept],
    )
    cells = (
        values if decimals is None else as_cells(values, decimals, _MISSING)
        for values, decimals in zip(columns, DECIMALS.values(), strict=True)
    )
    return zip(*cells, strict=True)


def _facts_of(product: Product, kept: Integers, years: set[int]) -> _Facts:
    stack = product.stack_in(kept)
    if not product.is_picked:
        origin = "The archive's own picks, put in depth"
    elif "bed_guide" in product.attributes:
        origin = "Bed picked with a user's guide"
    else:
        origin = "Bed picked automatically"
    return _Facts(
        years,
        origin,
        SPEED_OF_LIGHT / stack.ice_index / 1e6,
        np.percentile(stack.firn_correction, [0, 100]),
        np.percentile(stack.air_content, [0, 100]),
        product.attributes["firn_source"] == "assumed",
        product.attributes.get("carrier_frequency"),
        product.simulated,
        product.settings.min_confidence if product.is_picked else None,
        bool(np.isfinite(product.column("bed_depth")).any()),
        int(product.doubtful[kept].sum()),
    )


def _complete_header(given: Mapping[str, str], facts: list[_Facts]) -> dict[str, str]:
    """Return Bedmap3's header: what the products know, overridden by what the user has given."""

    def each_of(texts: Iterable[str], unit: str) -> str:
        return f"{joined} ({unit})" if (joined := " and ".join(sorted(set(texts)))) else ""

    years = sorted(str(year) for line in facts for year in line.years) or [""]
    correction = f"{as_range(np.array([line.correction for line in facts]))} (m)"
    if given.get("firn_correction", correction) != correction:
        warn(f"the header's firn_correction replaces the true one, {correction}")
    origins = sorted({f"{line.origin} by sarfocus {__version__}" for line in facts})
    header = {
        "time_coverage_start": years[0],
        "time_coverage_end": years[-1],
        "history": ". On other lines - ".join(origins),
        "electromagnetic_wave_speed_in_ice": each_of(
            (f"{line.speed:.1f}" for line in facts), "meters/microseconds"
        ),
        "firn_correction": correction,
        "centre_frequency": each_of((f"{f.carrier / 1e6:g}" for f in facts if f.carrier), "MHz"),
        "comment": "Simulated; not measured data" if any(f.simulated for f in facts) else "",
        "Conventions": "ACDD-1.3, CF-1.8",
    } | dict(given)
    # Whatever else the history says, it must say these.
    if caveats := [*_describe_firn(facts), *_describe_doubt(facts)]:
        header["history"] = ". ".join(filter(None, [header["history"].rstrip(". "), *caveats]))
    return header


def _describe_firn(facts: list[_Facts]) -> Iterator[str]:
    """Yield what the header's single firn correction leaves unsaid."""
    if assumed := [line.air for line in facts if line.is_assumed]:
        share = f" on {len(assumed)} of {len(facts)} lines" if len(assumed) < len(facts) else ""
        yield (
            f"The firn is assumed to hold {as_range(np.array(assumed))} m of air{share} and was "
            "not measured. Its correction is included in every thickness and is uncertain by "
            f"{ASSUMED_UNCERTAINTY:g} m"
        )
    if np.ptp(air := np.array([line.air for line in facts])) > 0:
        yield (
            f"The firn correction varies along the line{'s' if len(facts) > 1 else ''} with a firn "
            f"air content of {as_range(air)} m and is included in every thickness"
        )


def _describe_doubt(facts: list[_Facts]) -> Iterator[str]:
    """Yield what became of the doubtful picks, and warn of any that are left out."""
    for least in sorted({line.least for line in facts if line.least is not None}):
        own = [line for line in facts if line.least == least]
        doubtful = np.ones(sum(line.doubtful for line in own), bool)
        warn_left_out(doubtful, least, "Bedmap3")
        if not any(line.has_bed for line in own):
            words = "No bed was found"
        elif least == 0:
            words = "Every pick is given whatever its confidence"
        elif doubtful.any():
            words = f"The bed is left out for {describe_left_out(doubtful, least)}"
        else:
            words = f"Every pick has a confidence of {least:g} or more"
        yield words + (f" on {len(own)} of {len(facts)} lines" if len(own) < len(facts) else "")


def _header_line(key: str, text: str) -> str:
    # The line cannot be quoted, so nothing after a comma may look like a formula.
    text = re.sub(r'([,;])(?=[=+\-@"])', r"\1 ", " ".join(text.split()))
    # BAS's reader splits each line at ": ", and needs exactly two parts.
    text = re.sub(r":+(?= |$)", " -", text).strip(" -" if text.endswith(":") else " ")
    return f"#{key}: {text or 'not given'}\n"
