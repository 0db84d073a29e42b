"""Ice cores: where they are, their tables of age against depth, and the ages that they give."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sarfocus.io.text import TableKind, Unreadable, parse_table, reading, table_text
from sarfocus.numerics import Floats
from sarfocus.settings.validation import Model

_TABLE = TableKind(r"depth", r"depth|age|unc|err|sigma|\u00b1")
# These match headings, in lower case.
_COLUMNS = {
    "uncertainty": r"^(?!depth).*(unc|err|sigma|σ|±|std|(?<![a-z])(sd|mce)(?![a-z]))",
    "age": r"^(?!.*(gas|delta|δ)).*(?<![a-z])(age|years?|k?yrs?|ka)(?![a-z])",
    "depth": r"^(?!.*(unc|err|sigma)).*depth",
}
_YEARS = dict.fromkeys(("ka", "kyr", "kyrs", "ky", "kyears", "kabp"), 1e3)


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
            depth, age = table.values(found["depth"]), table.values(found["age"], _YEARS)
            error = 0 * age
            if (column := found.get("uncertainty")) is not None:
                error, heading = np.abs(table.values(column, {})), table.headings[column]
                # With no unit of its own, it has the age's.
                stated = table.unit(column, _YEARS | dict.fromkeys(("a", "yr", "years"), -1.0))
                unit = table.unit(found["age"], _YEARS) if stated == 1 else abs(stated)
                error *= np.abs(age) / 100 if "%" in heading else unit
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
        has_error = np.isfinite(error)
        return cls(depth, age, np.interp(depth, depth[has_error], error[has_error]))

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
