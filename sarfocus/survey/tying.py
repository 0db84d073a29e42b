"""Tie a batch's lines to each other, once each has been processed by itself.

This reads every product and decides its scale of reflectivity and its layers' labels. It writes the
two tables of layers, and leaves each product to its own job. Lines are taken in the order of their
names, so that the batch file's order changes nothing.
"""

import contextlib
import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.errors import holding_warnings, recording_warnings, warn
from sarfocus.io.product_file import open_product
from sarfocus.numerics import Floats
from sarfocus.numerics.crossings import find_crossings
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.product import NUMBERED
from sarfocus.survey.changes import Changes
from sarfocus.survey.cores import Chronology, Core
from sarfocus.survey.dating import CoreSite, date_layers, describe_ages
from sarfocus.survey.horizons import Label, Mark, Traced
from sarfocus.survey.jobs import LAYERS_NAME, MISTIES_NAME
from sarfocus.survey.lines import SurveyLine, groups_of, position_names, write_table
from sarfocus.survey.reflectivity import Bed, find_scales
from sarfocus.survey.stratigraphy import MATCHED, Stratigraphy
from sarfocus.wording import as_cell

_PLACES = 32  # along each line, at which the order of its layers is checked
_LAYER_COLUMNS = "name,age,age_uncertainty,line,variant,start,end,distance,depth,twtt,number"
_MISTIE_COLUMNS = "distance_a,distance_b,name,name_a,name_b,depth_a,depth_b,mistie,status"

_Marks = dict[str, list[tuple[str, Mark]]]  # by the line's name, as a cell has it
_Row = dict[str, Any]


class Layer(NamedTuple):
    """A row of the report's table of layers."""

    variant: str
    depth: float  # m
    name: str
    lines: int
    age: float
    uncertainty: float


class Tied(NamedTuple):
    """What the report says of the survey as a whole."""

    summary: Sequence[str] = ()
    warnings: Sequence[str] = ()
    layers: Sequence[Layer] = ()


class _Layered(NamedTuple):
    """Lines that can cross, with their layers and the label of each piece."""

    lines: list[SurveyLine]
    layers: Stratigraphy
    labels: list[Label]


def tie_lines(
    folder: Path, lines: Sequence[SurveyLine], cores: Sequence[Core]
) -> tuple[dict[str, Changes], Tied]:
    """Return the changes that lines' products need, by the lines' names, and what to report."""
    with recording_warnings() as warned:
        changes, summary, layers = _tie_groups(folder, lines, cores)
    return changes, Tied(summary, warned, layers)


def _tie_groups(
    folder: Path, lines: Sequence[SurveyLine], cores: Sequence[Core]
) -> tuple[dict[str, Changes], list[str], list[Layer]]:
    changes, summary, layered = dict[str, Changes](), [], []
    marks, last = _read_marks(folder / LAYERS_NAME)
    groups = groups_of(sorted(lines, key=lambda line: line.name))
    for core in cores:
        _check_reach(core, [line for line in lines if line.horizons])
    for (variant, geodetic), group in groups.items():
        with holding_warnings() as warned:
            own = [core for core in cores if core.geodetic == geodetic]
            found, words, own_layers = _tie_group(group, own, marks, last[as_cell(variant)])
        lead = f"{variant}: " if variant else ""
        warn(*(lead + message for message in warned))
        changes |= found
        summary += [lead + sentence for sentence in words]
        if own_layers:
            layered.append(own_layers)
            # Lines in local metres and lines on the Earth must not share a name.
            last[as_cell(variant)] = max(
                [last[as_cell(variant)], *_numbers(own_layers.layers.numbers)]
            )
    if layered:
        positions = position_names(lines)
        names = ["line_a", "line_b", "variant", *positions, *_MISTIE_COLUMNS.split(",")]
        rows = (row for each in layered for row in _misties(each.lines, each.layers))
        write_table(folder / MISTIES_NAME, names, rows)
        names = _LAYER_COLUMNS.split(",")
        write_table(folder / LAYERS_NAME, names, (r for each in layered for r in _pieces(*each)))
    return changes, summary, sorted(layer for each in layered for layer in _main_layers(each))


def _tie_group(
    lines: list[SurveyLine], cores: list[Core], marks: _Marks, last_number: int
) -> tuple[dict[str, Changes], list[str], _Layered | None]:
    crossings = find_crossings([line.course for line in lines], lines[0].geodetic)
    at_cores = np.array([_nearest(core, lines) for core in cores]).reshape(-1, len(lines), 2)
    beds, traced, recorded = [], [], []
    for number, (line, places) in enumerate(zip(lines, crossings.by_line(len(lines)), strict=True)):
        with open_product(line.product) as product:
            beds.append(Bed.of(product, places))
            recorded.append([dict(product.attributes)])
            even = np.linspace(product.distance[0], product.distance[-1], _PLACES)
        places = np.concatenate([places, even, at_cores[:, number, 0]])
        traced.append(Traced.none(places))
        if line.horizons:
            with open_product(line.horizons) as product:
                traced[-1] = Traced.of(product, places, marks[as_cell(line.name)])
                recorded[-1].append(dict(product.attributes))
    scales, words = find_scales(beds, crossings)
    layered = None
    if any(line.horizons for line in lines):
        layers = Stratigraphy([line.name for line in lines], traced, crossings, last_number)
        labels = [Label(name, None) for name in layers.names]
        words.append(layers.describe())
        if cores:
            sites = [
                CoreSite(core, Chronology.read(core.ages), at_cores[n, :, 1], n - len(cores))
                for n, core in enumerate(cores)
            ]
            ages = date_layers(layers, sites)
            labels = list(map(Label, layers.names, map(tuple, ages[layers.layer].tolist())))
            words.append(describe_ages(ages))
        layered = _Layered(lines, layers, labels)
    changes = {}
    for number, (line, scale) in enumerate(zip(lines, scales, strict=True)):
        labels = layered.labels[layered.layers.of_line(number)] if layered else []
        is_same = all(map(Label.is_like, labels, (p.label for p in traced[number].pieces)))
        is_level = all(map(scale.is_that_of, recorded[number]))
        if not (is_same and is_level):
            changes[line.name] = Changes(scale, not is_level, labels, not is_same, bool(cores))
    return changes, words, layered


def _nearest(core: Core, lines: Sequence[SurveyLine]) -> Floats:
    """Return rows of the distance along each line that is nearest to a core, and how far off."""
    rows = [np.ravel(line.course.nearest(core.place, core.geodetic)) for line in lines]
    return np.reshape(rows, (-1, 2))


def _check_reach(core: Core, lines: Sequence[SurveyLine]) -> None:
    if not (own := [line for line in lines if line.geodetic == core.geodetic]):
        if lines:
            names = " and ".join(coordinate_names(not core.geodetic))
            warn(f"core {core.name} dates nothing, since the lines have {names}; give it those")
    elif (away := _nearest(core, own)[:, 1]).min() > core.reach:
        far = f"{away.min():,.0f} m" if away.min() < 1e4 else f"{away.min() / 1e3:,.0f} km"
        warn(
            f"core {core.name} is {far} from the nearest line, {own[away.argmin()].name}, so it "
            f"dates nothing; check its place, or raise its reach from {core.reach:g} m"
        )


def _numbers(names: Sequence[str]) -> list[int]:
    return [int(name[1:]) for name in names if re.fullmatch(NUMBERED, name)]


def _read_marks(path: Path) -> tuple[_Marks, dict[str, int]]:
    """Return where an earlier run found each number, and the last number in each variant."""
    marks: _Marks = defaultdict(list)
    last: dict[str, int] = defaultdict(int)
    # It is not there at first, and with --overwrite it may be anything.
    with (
        contextlib.suppress(OSError, ValueError, KeyError, TypeError, csv.Error),
        path.open(newline="", encoding="utf-8") as file,
    ):
        for row in csv.DictReader(file):
            mark = Mark(float(row["distance"]), float(row["twtt"] or "nan"))
            marks[row["line"]].append((row["number"], mark))
            last[row["variant"]] = max([last[row["variant"]], *_numbers([row["number"]])])
    return marks, last


def _main_layers(layered: _Layered) -> Iterator[Layer]:
    by_name = defaultdict(list)
    for row in _pieces(*layered):
        by_name[row["name"]].append(row)
    for name, rows in by_name.items():
        count, age = len({row["line"] for row in rows}), rows[0]["age"]
        if count > 1 or np.isfinite(age):
            depth = float(np.median([row["depth"] for row in rows]))
            yield Layer(rows[0]["variant"], depth, name, count, age, rows[0]["age_uncertainty"])


def _pieces(lines: list[SurveyLine], layers: Stratigraphy, labels: list[Label]) -> Iterator[_Row]:
    for number, line in enumerate(lines):
        own = layers.of_line(number)
        pieces = zip(layers.pieces[own], labels[own], layers.numbers[own], strict=True)
        for piece, (name, ages), kept in sorted(pieces, key=lambda each: each[0].mark_depth):
            distance, twtt = piece.mark
            values = name, *(ages or [np.nan] * 2), line.name, line.variant, *piece.extent
            values += distance, piece.mark_depth, twtt, kept
            yield dict(zip(_LAYER_COLUMNS.split(","), values, strict=True))


def _misties(lines: list[SurveyLine], layers: Stratigraphy) -> Iterator[_Row]:
    crossings = layers.crossings
    coordinates, columns = coordinate_names(lines[0].geodetic), _MISTIE_COLUMNS.split(",")
    for crossing, (a, b), depths, status in zip(*layers.misties, strict=True):
        one, other = (lines[number] for number in crossings.lines[crossing])
        names = layers.names[a], layers.names[b]
        name = names[0] if status == MATCHED and names[0] == names[1] else ""
        values = *crossings.distances[crossing], name, *names, *depths, depths[0] - depths[1]
        yield (
            {"line_a": one.name, "line_b": other.name, "variant": one.variant}
            | dict(zip(coordinates, crossings.horizontal[crossing], strict=True))
            | dict(zip(columns, (*values, status), strict=True))
        )
