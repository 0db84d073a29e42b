"""Ice cores: where they are, their tables of age against depth, and the ages that they give."""

import re
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sarfocus.io.text import TableKind, Unreadable, parse_table, reading, table_text
from sarfocus.numerics import Floats
from sarfocus.settings.validation import Model

_TABLE = TableKind(r"depth", r"depth|age|unc|err|sigma|\u00b1")
# These match headings, in lower case.
_THOUSANDS = r"(?<![a-z])(cal)?k(a|y|yrs?|years?)(bp)?(?![a-z])|thousand"
_YEARS = r"(?<![a-z])(cal)?(a|yrs?|years?)(bp)?(?![a-z])"
_COLUMNS = {
    "uncertainty": r"^(?!depth).*(unc|err|sigma|σ|±|std|(?<![a-z])(sd|mce)(?![a-z]))",
    "age": rf"^(?!.*(gas|delta|δ|depth)).*((?<![a-z])(ice)?age|{_THOUSANDS}|(?<![a-z/])(yr|year))",
    "depth": r"^(?!.*(unc|err|sigma)).*depth",
}
_FASTEST = 10.0  # m of ice in a year, on average over a core


class Core(Model):
    """A core, as a batch file lists it."""

    name: str = Field(min_length=1, max_length=100, coerce_numbers_to_str=True)
    ages: Path
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-360, le=360)
    x: float | None = None
    y: float | None = None
    reach: float = Field(250.0, gt=0, le=1e5)  # m, within which a line must pass

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        given = [each is not None for each in (self.latitude, self.longitude, self.x, self.y)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("needs a latitude and a longitude, or else x and y")
        return self

    @property
    def geodetic(self) -> bool:
        return self.latitude is not None

    @property
    def place(self) -> Floats:
        """Its (longitude, latitude) or (x, y), as one row."""
        return np.array([(self.longitude, self.latitude) if self.geodetic else (self.x, self.y)])


class Chronology(NamedTuple):
    """A core's ages, which rise with its depths."""

    depth: Floats  # m
    age: Floats  # years
    uncertainty: Floats  # years

    @classmethod
    def read(cls, path: Path) -> "Chronology":
        with reading(path):
            table = parse_table(table_text(path), _TABLE)
            found = table.find(_COLUMNS, table.filled)
            if not table.has_headings and len(table.filled) <= 3:
                found = dict(zip(("depth", "age", "uncertainty"), table.filled, strict=False))
            if not {"depth", "age"} <= found.keys():
                raise Unreadable("needs columns headed 'depth', in metres, and 'age', in years")
            unit = _years_in(table.headings[found["age"]], 1.0)
            depth, age = table.values(found["depth"]), unit * table.values(found["age"], {})
            error = 0 * age
            if (column := found.get("uncertainty")) is not None:
                error, heading = np.abs(table.values(column, {})), table.headings[column]
                error *= np.abs(age) / 100 if "%" in heading else _years_in(heading, unit)
            known = np.flatnonzero(np.isfinite(depth + age))
            known = known[np.lexsort((age[known], depth[known]))]
            depth, age, error = depth[known], age[known], error[known]
            if len(set(depth)) < 2 or depth[0] < 0:
                raise Unreadable("needs ages at two depths or more, in metres below the surface")
            if (falls := np.flatnonzero(np.diff(age) < 0)).size:
                raise Unreadable(
                    f"has ages that fall at a depth of {depth[falls[0] + 1]:g} m, on line "
                    f"{table.line_numbers[known[falls[0] + 1]]}; give years before the present"
                )
            if np.ptp(depth) > _FASTEST * np.ptp(age):
                raise Unreadable(
                    f"has {np.ptp(depth):g} m of ice in {np.ptp(age):g} years; if those are "
                    "thousands, head the column 'age (ka)'"
                )
        has_error = np.isfinite(error) | ~np.isfinite(error).any()
        return cls(depth, age, np.interp(depth, depth[has_error], np.nan_to_num(error[has_error])))

    def date(self, depth: Floats, error: Floats) -> Floats:
        """Return the ages at some uncertain depths, and their uncertainties, as two rows.

        They are NaN beyond the table's ends.
        """
        age = np.interp(depth, self.depth, self.age, np.nan, np.nan)
        ends = np.clip([depth - error, depth + error], self.depth[0], self.depth[-1])
        younger, older = np.interp(ends, self.depth, self.age)
        of_depth = error * (older - younger) / np.maximum(ends[1] - ends[0], 1e-9)
        own = np.interp(depth, self.depth, self.uncertainty)
        return np.array([age, np.hypot(of_depth, own) + 0 * age])


def _years_in(heading: str, otherwise: float) -> float:
    """Return the years in the unit that a heading names."""
    if re.search(_THOUSANDS, heading):
        return 1e3
    return 1.0 if re.search(_YEARS, heading) else otherwise
