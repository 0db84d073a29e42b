"""How stored numbers become values, by the CF conventions and netCDF's own."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from sarfocus.numerics import Samples
from sarfocus.readers.storage.attributes import attribute

_PART_NAMES = (("r", "i"), ("real", "imag"), ("re", "im"))


@dataclass(frozen=True)
class Encoding:
    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[complex, ...] = ()
    valid: tuple[float, float] | None = None  # of the stored numbers
    unsigned: bool = False

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Encoding":
        def numbers(name: str) -> list[Any]:
            value = attribute(dataset, name)
            if value is None or isinstance(value, str):
                return []
            return [part for item in np.ravel(value).tolist() for part in np.ravel(item).tolist()]

        def one(name: str, default: float) -> float:
            return float([*numbers(name), default][0])

        unsigned = str(attribute(dataset, "_Unsigned")).lower() == "true"
        unsigned &= dataset.dtype.kind == "i"
        wrap = 2 ** (8 * dataset.dtype.itemsize)
        limits = numbers("valid_range") or [one("valid_min", -np.inf), one("valid_max", np.inf)]
        fills = numbers("_FillValue") + numbers("missing_value")
        low, high, *fills = (
            value + wrap if unsigned and -np.inf < value < 0 else value
            for value in (limits[0], limits[-1], *fills)
        )
        valid = (low, high) if np.isfinite([low, high]).any() else None
        fills = [fill for fill in fills if fill == fill]
        return cls(one("scale_factor", 1), one("add_offset", 0), tuple(fills), valid, unsigned)

    def decode(self, stored: Samples, kind: type[np.floating[Any]]) -> Samples:
        """Real values, with NaN where they are missing."""
        if self.unsigned:
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        with np.errstate(over="ignore", invalid="ignore"):
            packed = (self.scale, self.offset) != (1, 0)
            values = np.array(
                stored * np.float64(self.scale) + self.offset if packed else stored, kind
            )
            for fill in self.fills:  # a fill that was declared in double must match in single too
                as_stored = stored.dtype.type(fill.real) if stored.dtype.kind == "f" else fill.real
                values[stored == as_stored] = np.nan
        if self.valid:
            values[(stored < self.valid[0]) | (stored > self.valid[1])] = np.nan
        return values


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and imaginary fields of a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    pairs = (pair for pair in _PART_NAMES if set(pair) == set(names))
    return next(((names[real], names[imag]) for real, imag in pairs), None)
