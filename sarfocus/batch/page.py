"""A batch's report as one HTML page that needs no network."""

import base64
import contextlib
import os
import warnings
from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import Any
from urllib.parse import quote

import numpy as np

from sarfocus.batch.jobs import CROSSOVERS_NAME
from sarfocus.batch.runner import Outcome
from sarfocus.batch.survey import SurveyLine
from sarfocus.errors import SarfocusError, count_of
from sarfocus.files.text import as_number, storable
from sarfocus.geometry.coordinates import coordinate_names
from sarfocus.numerics import Floats
from sarfocus.plots.thumbnails import draw_survey, thumbnail
from sarfocus.readers.product_file import open_product
from sarfocus.version import __version__

_MOST_PICTURES, _MOST_ROWS = 500, 500
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; margin: 0 auto;
       max-width: 76rem; padding: 1rem; overflow-wrap: anywhere }
img { max-width: 100%; height: auto }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc }
.jobs { display: grid; gap: 1rem;
        grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)) }
article { border: 1px solid #ccc; border-radius: 6px; padding: 0 0.8rem 0.5rem }
article.failed { border: 2px solid #b33c00 }
.failed b, li { color: #8a3000 }
h3, p, ul { margin: 0.5rem 0 }
.wide { overflow-x: auto }
table { border-collapse: collapse; overflow-wrap: normal }
th, td { padding: 0.2rem 0.7rem; border-bottom: 1px solid #ddd; text-align: right }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left }
"""


def report_page(
    outcomes: Sequence[Outcome], lines: dict[str, SurveyLine], rows: list[dict[str, Any]]
) -> str:
    """`lines` are those of the jobs that have a product, and `rows` are their crossovers."""
    counts = Counter(outcome.status for outcome in outcomes)
    simulated = any(line.simulated for line in lines.values())
    cards = (
        _card(outcome, lines.get(outcome.name), number < _MOST_PICTURES)
        for number, outcome in enumerate(outcomes)
    )
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Survey report</title><style>{_STYLE}</style></head><body><h1>Survey report</h1>",
        f"<p>{count_of(len(outcomes), 'job')}:",
        ", ".join(f"{count} {status}" for status, count in counts.items()) + ".",
        "Some or all of these lines are simulated." if simulated else "",
        f"Made by sarfocus {__version__}.</p>",
        *_maps(list(lines.values()), rows),
        *_crossover_section(rows),
        '<h2>Jobs</h2><div class="jobs">',
        *cards,
        "</div></body></html>\n",
    ]
    return storable("\n".join(parts))


def _picture(content: bytes, kind: str, description: str) -> str:
    encoded = base64.b64encode(content).decode()
    return f'<img alt="{escape(description)}" src="data:image/{kind};base64,{encoded}">'


def _maps(lines: list[SurveyLine], rows: list[dict[str, Any]]) -> list[str]:
    """Of the first variant, since all have the same courses; one for each kind of coordinate."""
    variant, parts = lines[0].job.variant if lines else "", []
    for geodetic in (True, False):
        names = coordinate_names(geodetic)
        shown = [
            line
            for line in lines
            if (line.job.variant, line.geodetic) == (variant, geodetic) and len(line.outline) > 1
        ]
        if shown:
            outlines = {line.job.name: line.outline for line in shown}
            doubts: dict[float, list[Floats]] = {}  # each line may have its own min_confidence
            for line in shown:
                doubts.setdefault(line.job.settings.min_confidence, []).append(line.doubts)
            places = [
                [row[name] for name in names]
                for row in rows
                if row["variant"] == variant and names[0] in row
            ]
            # A name may hold a letter that the font lacks.
            with warnings.catch_warnings(action="ignore"):
                drawn = draw_survey(outlines, doubts, np.reshape(places, (-1, 2)), geodetic)
            parts.append(_picture(drawn, "png", "Map of the lines, coloured by ice thickness"))
    caption = "Crosses are crossings. Beads are doubtful picks, which give the map no thickness."
    if variant:
        caption += f" The thickness is from the variant {escape(variant)}."
    return ["<h2>Map</h2>", *parts, f"<p>{caption}</p>"] if parts else []


def _crossover_section(rows: list[dict[str, Any]]) -> list[str]:
    parts = ["<h2>Crossovers</h2>"]
    if not rows:
        return [*parts, "<p>No lines cross.</p>"]
    for variant in dict.fromkeys(row["variant"] for row in rows):
        own = [row for row in rows if row["variant"] == variant]
        sizes = np.abs([row["bed_elevation_difference"] for row in own])
        known = sizes[np.isfinite(sizes)]
        words = f"{escape(variant)}: " if variant else ""
        words += (
            f"{count_of(len(sizes), 'crossing')}, {len(known)} with a confident bed on both lines."
        )
        if doubted := sum(bool(row["doubtful"]) for row in own):
            words += f" Left out for a doubtful pick: {doubted:,}."
        if len(known):
            words += f" The bed differs by a median of {np.median(known):.1f} m,"
            words += f" and {np.sqrt(np.mean(known**2)):.1f} m rms."
        parts.append(f"<p>{words}</p>")
    headings = {
        "distance_a": "Along A (m)",
        "distance_b": "Along B (m)",
        "bed_elevation_difference": "Bed elevation, A − B (m)",
        "bed_reflectivity_difference": "Reflectivity, A − B (dB)",
    }
    parts += [
        '<div class="wide"><table><tr>',
        *(f"<th>{name}</th>" for name in ("Line A", "Line B", *headings.values(), "Doubtful pick")),
        "</tr>",
    ]
    for row in sorted(
        rows, key=lambda row: -np.nan_to_num(abs(row["bed_elevation_difference"]), nan=-1)
    )[:_MOST_ROWS]:
        cells = [
            escape(row["line_a"]),
            escape(row["line_b"]),
            *(as_number(row[name], 1) for name in headings),
            " and ".join(row["doubtful"].upper()),
        ]
        parts.append(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>")
    link = f'<a href="{CROSSOVERS_NAME}">{CROSSOVERS_NAME}</a>'
    return [
        *parts,
        f"</table></div><p>The largest differences come first. {link} lists them all.</p>",
    ]


def _card(outcome: Outcome, line: SurveyLine | None, with_picture: bool) -> str:
    parts = [f'<article class="{outcome.status}"><h3>{escape(outcome.name)}</h3>']
    parts.append(f"<p><b>{outcome.status.capitalize()}</b>: {escape(outcome.reason)}.")
    if line:
        parts.append(f"Bed: {line.bed}.</p><p>")
        quicklook = line.job.extras.get("quicklook")
        picture = "Quick-look" if quicklook else ""
        if with_picture:
            usable = quicklook if quicklook and quicklook.suffix == ".png" else None
            with (
                contextlib.suppress(OSError, SarfocusError),
                open_product(line.job.product) as product,
            ):
                picture = _picture(
                    thumbnail(product, usable, outcome.name),
                    "jpeg",
                    f"Quick-look of {outcome.name}",
                )
        parts.append(
            f'<a href="./{quote(os.fsencode(quicklook.name))}">{picture}</a>'
            if quicklook
            else picture
        )
    notes = dict.fromkeys((*outcome.warnings, *(line.warnings if line else ())))
    listed = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return " ".join([*parts, "</p>", f"<ul>{listed}</ul>" if listed else "", "</article>"])
