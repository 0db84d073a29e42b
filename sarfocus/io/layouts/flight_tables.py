"""The two tables of a raw PASIN2 flight: its navigation, and its clearance."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.text import NoRows, Table, TableKind, Unreadable, parse_table, read_text, reading
from sarfocus.io.units import convert
from sarfocus.numerics import Floats, robust_deviation, tracks
from sarfocus.pulses import Navigation

COUNTS_PER_SECOND = 15_625.0  # of the radar's counter

_MOST_BYTES = 256 * 2**20  # in a table; ten hours of navigation take 55 MB
_KIND = TableKind("date|lat", "date|lat|lon|terrain|pri")
_GAP = 3.5  # usual steps between two rows, across which nothing is interpolated
_LEAST_COVERED = 0.2  # of the pulses, by a table of their own flight
_CLOCK_ERROR = 60.0  # s by which the clearance's counter may differ from its dates


@dataclass(frozen=True)
class FlightTables:
    """Rows that rise in time, which is their first column, in s since 1970."""

    path: Path
    fixes: Floats  # time, latitude, longitude, altitude, roll, pitch and heading
    clearance_path: Path | None
    clearances: Floats  # time, clearance and the radar's counter
    start: float = np.nan  # the time of the flight's first pulse

    @classmethod
    def find(cls, flight: str, paths: list[Path]) -> "FlightTables":
        """Read the tables among a flight's files."""
        path, other = (_choose(flight, paths, ending) for ending in (".ASC", "_bot.csv"))
        if path is None:
            name = flight.rstrip("abcdefgh").upper()
            raise SarfocusError(f"has no navigation table, such as {name}.ASC; copy it there")
        with reading(path):
            table = _read(path)
            if len(table.filled) < 7:
                raise Unreadable(
                    "needs seven columns: the MATLAB day, latitude, longitude, height, roll, pitch "
                    "and heading"
                )
            fixes = np.column_stack([table.values(column) for column in range(7)])
            # A lost fix is often written as zeros, which interpolation would spread.
            fixes = fixes[np.isfinite(fixes).all(axis=1) & fixes[:, 1:3].any(axis=1)]
            if not (is_placed := (np.abs(fixes[:, 1:3]) <= [90, 360]).all(axis=1)).any():
                raise Unreadable("has no latitude and longitude in its second and third columns")
            fixes = _rising(fixes[is_placed])
            fixes[:, [2, 4, 6]] = np.unwrap(fixes[:, [2, 4, 6]], period=360, axis=0)
        return cls(path, fixes, other, _clearances(other) if other else np.zeros((0, 3)))

    @property
    def reading(self) -> tuple[str, ...]:
        clearance = self.clearance_path.name if self.clearance_path else "the surface echo"
        return (f"navigation from {self.path.name}, and clearance from {clearance}",)

    @property
    def highest(self) -> float:
        """A height over the surface that the aircraft seldom passes, m."""
        heights = self.clearances[:, 1] if len(self.clearances) else self.fixes[:, 3]
        return max(float(np.percentile(heights, 95)), 0.0)

    def timed(self, counts: Floats, times: Floats) -> "FlightTables":
        """Return the tables for pulses that have some `counts` and `times`, or refuse them."""
        if not _covers(self.fixes, times):
            raise SarfocusError(f"{_mismatch(self.path, self.fixes, times)}; give this flight's")
        if self.fixes[0, 0] > times[0] or self.fixes[-1, 0] < times[-1]:
            warn(f"{_mismatch(self.path, self.fixes, times)}; the rest are left out")
        path, rows = self.clearance_path, self.clearances.copy()
        if path:  # The counter ties a clearance to its pulse, whatever either clock reads.
            counted = times[0] + (rows[:, 2] - counts[0]) / COUNTS_PER_SECOND
            late = counted - rows[:, 0]
            if np.all(np.abs(late) < _CLOCK_ERROR) and robust_deviation(late) < 1:
                rows[:, 0] += np.median(late)
            if not _covers(rows, times):
                warn(f"{_mismatch(path, rows, times)}; the surface echo gives the clearance")
                path, rows = None, rows[:0]
        return replace(self, clearance_path=path, clearances=rows, start=times[0])

    def distance(self, times: Floats, delay: float = 0.0) -> Floats:
        """Return the distance flown from the flight's first pulse to some times, m."""
        flown = np.interp(np.append(self.start, times) + delay, self.fixes[:, 0], self._distance)
        return np.asarray(flown[1:] - flown[0])

    def navigation(self, times: Floats, delay: float = 0.0) -> Navigation:
        """Return the navigation at some times, if its clock is `delay` seconds behind them."""
        latitude, longitude, altitude, *attitude = _at(times + delay, self.fixes)
        return Navigation(
            np.column_stack([(longitude + 180) % 360 - 180, latitude]),
            True,
            altitude,
            _at(times, self.clearances)[0] if self.clearance_path else None,
            times,
            *attitude,
            clearance_of="aircraft",
            flown=float(self.distance(times[:1], delay)[0]),
            later=partial(self.navigation, times),
        )

    @cached_property
    def _distance(self) -> Floats:
        foot = tracks.foot_points(self.fixes[:, [2, 1]], True)
        return tracks.distance_travelled(foot, tracks.progress_along(foot))


def _choose(flight: str, paths: list[Path], ending: str) -> Path | None:
    """Return the table with some ending. Of several, it is the one that is named as the flight."""
    found = [path for path in paths if path.name.lower().endswith(ending.lower())]
    own = [path for path in found if flight.startswith(path.name[: -len(ending)].lower())]
    if len(found := own or found) > 1:
        raise SarfocusError(f"{found[0]} and {found[1]} could each be the flight's; keep one")
    return found[0] if found else None


def _read(path: Path) -> Table:
    try:
        return parse_table(read_text(path, _MOST_BYTES), _KIND)
    except NoRows:
        raise Unreadable("holds no rows of numbers; copy it again") from None


def _clearances(path: Path) -> Floats:
    with reading(path):
        table = _read(path)
        roles = {"date": "^datenum", "clearance": "^terrainclear", "counter": "^prinum"}
        found = table.find(roles, range(len(table.headings)))
        if not {"date", "clearance"} <= found.keys():
            raise Unreadable("needs columns headed dateNum and terrainClear")
        rows = np.column_stack([table.values(found.get(role, found["date"])) for role in roles])
        return _rising(rows[np.isfinite(rows[:, 0]) & (rows[:, 1] > 0)])


def _rising(rows: Floats) -> Floats:
    """Return rows in the order of their first column, which is turned from MATLAB days to s."""
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) < 2:
        raise Unreadable("has under two whole rows; copy it again")
    rows[:, 0] = convert("time", rows[:, 0], "datenum")
    return rows


def _at(times: Floats, rows: Floats) -> list[Floats]:
    """Return each column after the first at some times, with NaN in a gap and beyond the ends."""
    own, step = rows[:, 0], np.median(np.diff(rows[:, 0]))
    after = np.searchsorted(own, times).clip(1, len(own) - 1)
    is_known = own[after] - own[after - 1] < _GAP * step
    return [
        np.where(is_known, np.interp(times, own, column, np.nan, np.nan), np.nan)
        for column in rows.T[1:]
    ]


def _covers(rows: Floats, times: Floats) -> bool:
    return bool(np.mean((rows[0, 0] <= times) & (times <= rows[-1, 0])) > _LEAST_COVERED)


def _mismatch(path: Path, rows: Floats, times: Floats) -> str:
    own, wanted = (
        " to ".join(map(str, each[[0, -1]].clip(-1e11, 1e11).astype("datetime64[s]")))
        for each in (rows[:, 0], times)
    )
    return f"{path.name} runs from {own}, but the pulses from {wanted}"
