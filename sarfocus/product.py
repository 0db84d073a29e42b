"""A focused image and what is known about it, whether it is in a file or an xarray Dataset."""

import csv
import io
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Complexes, Floats, Integers, runs
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.firn_choices import FLAGS
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.sources import Source
from sarfocus.wording import as_range, count_of

# JOINED datatypes.doubt
# Which picks are doubtful, in a product or a swath, and the words that report them.


def is_doubtful(confidence: Floats, least: float) -> Booleans:
    """The one rule. NaN, as for no pick or for an archive's own, is not doubtful."""
    return confidence < least


def least_confidence(recorded: Settings, chosen: Settings) -> float:
    """A file's own `min_confidence` holds, unless the user has given another."""
    return (chosen if "min_confidence" in chosen.model_fields_set else recorded).min_confidence


def describe_bed(depth: Floats, doubtful: Booleans, least: float, places: str = "columns") -> str:
    """How much of a bed was picked, and how much of it with confidence."""
    picked = np.isfinite(depth)
    if not picked.any():
        return "none was found"
    if not (confident := picked & ~doubtful).any():
        return (
            f"none was found with a confidence of {least:g} or more; there are doubtful picks in "
            f"{_share(picked)} of {places}"
        )
    return (
        f"picked in {_share(picked)} of {places}, and with a confidence of {least:g} or more in "
        f"{_share(confident)}"
    )


def describe_left_out(doubtful: Booleans, least: float) -> str:
    return f"{count_of(doubtful.sum(), 'doubtful pick')} (confidence under {least:g})"


def warn_left_out(doubtful: Booleans, least: float, export: str) -> None:
    """For a format that cannot say how sure a pick is."""
    if doubtful.any():
        left_out = describe_left_out(doubtful, least)
        warn(f"{export} leaves out {left_out}; --min-confidence 0 keeps every pick")


def _share(chosen: Booleans) -> str:
    """Of some that are not none. Rounding must not make a few into none, or most into all."""
    percent = round(100 * float(chosen.mean()))
    return "under 1%" if percent == 0 else f"{min(percent, 100 if chosen.all() else 99)}%"


# JOINED datatypes.faults
# Where the instrument or the flight has spoilt the echoes' power.
#
# Each fault is a box of distance and two-way time in the records. A product keeps the list, so that
# any later pick or horizon can tell which of its powers to withhold.

MISSING, BURST, CLIPPING, NO_FIX, BANK = "missing echoes", "burst", "clipping", "no fix", "bank"

_MOST_ROLL = 5.0  # degrees, at which an antenna whose beam is 20° wide loses about 1 dB


class Fault(NamedTuple):
    cause: str
    start: float  # distance of its first pulse, m
    end: float  # and at which it ends
    earliest: float = -np.inf  # two-way time, s
    latest: float = np.inf


def faults_at(cause: str, present: Booleans, distance: Floats) -> list[Fault]:
    """Return a fault of the whole record for each run of pulses at which it is present."""
    return [Fault(cause, distance[start], distance[stop - 1]) for start, stop in runs(present)]


def signed_roll(roll: Floats | None, count: int) -> Floats:
    """Return the roll from −180° to 180°, or `count` NaN if none was recorded."""
    return np.full(count, np.nan) if roll is None else (roll + 180) % 360 - 180


def find_banks(roll: Floats, distance: Floats) -> list[Fault]:
    """Return the stretches in which the antennas look too far aside. Gaps in `roll` are bridged."""
    known = np.isfinite(roll)
    if not known.any():
        return []
    size = np.interp(distance, distance[known], np.abs(roll[known]))
    return faults_at(BANK, size > _MOST_ROLL, distance)


def fault_attributes(faults: Iterable[Fault]) -> dict[str, str]:
    """Return a product's attribute `faults`, as CSV. A sound line has none."""
    rows = [
        f"{cause},{start:.3f},{end:.3f},{earliest:.6g},{latest:.6g}"
        for cause, start, end, earliest, latest in sorted(set(faults), key=lambda f: (f[1:], f))
    ]
    return {"faults": "\n".join([",".join(Fault._fields), *rows])} if rows else {}


def parse_faults(text: str) -> list[Fault]:
    """Return the faults that a product's attribute lists."""
    try:
        rows = [row for row in csv.reader(io.StringIO(text)) if row][1:]
        return [Fault(cause, *map(float, numbers)) for cause, *numbers in rows]
    except (TypeError, ValueError):
        raise SarfocusError("the product's attribute 'faults' is damaged; make it again") from None


# JOINED datatypes.product


@dataclass(frozen=True)
class Product:
    """Variables are read only where they are indexed, so a long line need not fit in memory."""

    variables: Mapping[Any, Any]
    attributes: Mapping[Any, Any]
    settings: Settings

    @cached_property
    def distance(self) -> Floats:
        return self.column("distance")

    @cached_property
    def depth(self) -> Floats:
        return self.column("depth")

    @property
    def column_step(self) -> float:
        return _step(self.distance, self.settings.spacing or 1.0)

    @property
    def row_step(self) -> float:
        return _step(self.depth, self.settings.depth[2] if self.settings.depth else 1.0)

    @cached_property
    def stack(self) -> Stack:
        stack = Stack.of(self.settings.firn_layers, self.settings.ice_index)
        air = self.settings.firn_air_content
        if not isinstance(air, Source):
            return stack if air is None else stack.holding(air)
        along = self.column("firn_air_content")
        if not (along >= 0).all():
            raise SarfocusError("the product has lost its firn_air_content; make it again")
        if np.ptp(along) == 0:
            return stack.holding(float(along[0]))
        scale: Any = partial(np.interp, xp=self.distance, fp=along / along.mean())
        return replace(stack.holding(float(along.mean())), scale_along=scale)

    def stack_in(self, columns: slice | Integers = slice(None)) -> Stack:
        """For depths that have one value in each of some columns."""
        return self.stack.at(self.distance[columns])

    @property
    def wavelength(self) -> float:
        """In vacuum, m."""
        self._require_phase()
        return SPEED_OF_LIGHT / float(self.attributes["carrier_frequency"])

    @property
    def wavenumber(self) -> float:
        """Two-way phase for each metre of optical length, rad."""
        return 4 * np.pi / self.wavelength

    @property
    def antenna_index(self) -> float:
        """Of the medium around the antenna."""
        return float(self.attributes.get("antenna_index", 1))

    @property
    def range_cell(self) -> float:
        """Vertical resolution in the ice, c/(2·n·bandwidth), m."""
        return SPEED_OF_LIGHT / (2 * self.settings.ice_index * float(self.attributes["bandwidth"]))

    @property
    def along_cell(self) -> float:
        """Resolution along the track with no window, m."""
        edges = self.settings.squint + np.array([-0.5, 0.5]) * self.settings.aperture
        span = np.ptp(np.sin(np.radians(edges))) * self.antenna_index
        return float(self.wavelength / (2 * span))

    @property
    def holds_beam(self) -> bool:
        """Whether its columns are close enough to keep the beam's directions apart."""
        return self.column_step <= 1.05 * self.along_cell

    @property
    def columns_to_smooth(self) -> int:
        """How many columns to average, for speckle of about four looks."""
        if "columns_to_smooth" in self.attributes:  # an echogram's own looks are not recorded
            return int(self.attributes["columns_to_smooth"])
        look = max(1.5 * self.along_cell, self.column_step * self.settings.looks)
        return int(np.ceil(4 * look / self.column_step - 0.25))

    @cached_property
    def height(self) -> Floats:
        """Of the antenna above the surface in each column, m; 0 on the ground."""
        if "clearance" in self.variables:
            return self.column("clearance")
        height = self.column("altitude") - self.column("surface_elevation")
        return height * (self.antenna_index == 1)

    @property
    def has_phase(self) -> bool:
        """Whether it has the complex image, and not power alone."""
        return "image_real" in self.variables

    @property
    def from_pulses(self) -> bool:
        """Whether sarfocus focused it, though it may have kept the power alone."""
        return "carrier_frequency" in self.attributes

    @property
    def has_dips(self) -> bool:
        """Whether `horizons` made it, so that its power is matched to the layers' dips."""
        return "layer_dip" in self.variables

    @property
    def ordinary(self) -> "Product":
        """With the power that suits a rough bed, in place of any that is matched to the layers."""
        if "ordinary_power_db" not in self.variables:
            return self
        power = {"power_db": self.variables["ordinary_power_db"]}
        return replace(self, variables=ChainMap[Any, Any](power, self.variables))  # type: ignore[arg-type]

    @cached_property
    def horizon_names(self) -> list[str]:
        if "horizon_name" not in self.variables:
            return []
        return [str(name) for name in np.asarray(self.variables["horizon_name"][:])]

    @property
    def given_names(self) -> list[str]:
        """Those of the horizons that the user's guide names. It may have a ' before a name."""
        guide = io.StringIO(str(self.attributes.get("horizon_guide", "")))
        cells = {cell for row in list(csv.reader(guide))[1:] for cell in row[:1]}
        return [name for name in self.horizon_names if cells & {name, f"'{name}"}]

    @property
    def is_echogram(self) -> bool:
        """Whether it is a view of another program's file, with no settings of its own."""
        return "settings" not in self.attributes

    @property
    def is_picked(self) -> bool:
        """Whether `bed_depth` is ours. Until an echogram is picked, it is the archive's."""
        return not self.is_echogram or "bed_confidence" in self.variables

    @property
    def simulated(self) -> bool:
        return bool(self.attributes["simulated"])

    @cached_property
    def doubtful(self) -> Booleans:
        """Whether each column has a pick, and its confidence is under `min_confidence`."""
        doubted = is_doubtful(self.column("bed_confidence"), self.settings.min_confidence)
        return doubted & np.isfinite(self.column("bed_depth"))

    def confident(self, name: str) -> Floats:
        """A column of the bed's, with NaN where the pick is doubtful."""
        return np.where(self.doubtful, np.nan, self.column(name))

    @cached_property
    def faults(self) -> list[Fault]:
        """The parts of its input's records in which the echoes' power is spoilt, by distance."""
        return parse_faults(str(self.attributes.get("faults", "")))

    def judged_by(self, chosen: Settings) -> "Product":
        """With the user's `min_confidence`, if one was given."""
        least = least_confidence(self.settings, chosen)
        return replace(self, settings=self.settings.model_copy(update={"min_confidence": least}))

    def delay_of(self, depth: Floats | float, columns: slice = slice(None)) -> Floats:
        """Two-way time from the antenna straight down to a depth in each column, s."""
        path = self.height[columns] + self.stack_in(columns).optical_depth(depth)
        return np.asarray(2 * path / SPEED_OF_LIGHT)

    def notes(self, name: str) -> list[str]:
        """The lines of an attribute that lists what happened."""
        return split_notes(self.attributes.get(name) or "")

    @property
    def warnings(self) -> list[str]:
        """Those of its latest pick are kept apart, so that the next can replace them."""
        return self.notes("warnings") + self.notes("bed_warnings")

    @property
    def geodetic(self) -> bool:
        """Whether its positions are longitude and latitude, and not x and y."""
        return "latitude" in self.variables

    def column(self, name: str) -> Floats:
        """A variable with one value for each column; NaN if the product has none."""
        if name not in self.variables:
            return np.full(len(self.distance), np.nan)
        return np.asarray(self.variables[name][:], float)

    def horizon(self, number: int, quantity: str) -> Floats:
        """Such as its "depth", in each column; NaN where it is not seen."""
        return np.asarray(self.variables[f"horizon_{quantity}"][number, :], float)

    def pixels(self, name: str, columns: slice, rows: slice = slice(None)) -> Floats:
        """Part of a variable with a value at each pixel, as column × row."""
        return np.asarray(self.variables[name][columns, rows], np.float32)

    def power(self, columns: slice, rows: slice = slice(None)) -> Floats:
        """Linear power, column × row."""
        power: Floats = self.pixels("power_db", columns, rows) * np.float32(np.log(10) / 10)
        return np.exp(power, out=power)

    def image(self, columns: slice, rows: slice = slice(None)) -> Complexes:
        self._require_phase()
        if self.has_dips:
            raise SarfocusError("`horizons` keeps no phase; this needs the product of `focus`")
        real, imag = (
            np.asarray(self.variables[f"image_{p}"][columns, rows]) for p in ("real", "imag")
        )
        image = np.empty(real.shape, np.result_type(real, np.complex64))
        image.real, image.imag = real, imag
        return image

    def _require_phase(self) -> None:
        if not self.from_pulses:
            raise SarfocusError("an echogram has no phase; this needs a focused product")


def join_notes(notes: Iterable[str]) -> str:
    """As an attribute, which says "none" so that an empty list is not taken for a lost one."""
    return "\n".join(notes) or "none"


def split_notes(attribute: str) -> list[str]:
    return [line for line in attribute.splitlines() if line != "none"]


def firn_variables(stack: Stack, distance: Floats) -> dict[str, Floats]:
    """What a product records of the firn in each column."""
    local, zeros = stack.at(distance), np.zeros(len(distance))
    return {
        "firn_air_content": local.air_content + zeros,
        "firn_correction": local.firn_correction + zeros,
    }


def _step(positions: Floats, fallback: float) -> float:
    return float(np.ptp(positions) / (len(positions) - 1)) if len(positions) > 1 else fallback


def describe_ice(product: Product) -> str:
    """Return the summary's line about the ice model, which says where the firn came from."""
    remarks = {
        "file": " The input states this firn.",
        "assumed": f" The firn is assumed, so depths are uncertain by {ASSUMED_UNCERTAINTY:g} m; "
        f"{FLAGS} sets yours.",
    }
    return _describe_model(product) + remarks.get(product.attributes.get("firn_source", ""), "")


def _describe_model(product: Product) -> str:
    stack, given = product.stack_in(), product.settings.firn_air_content
    model = f"ice of index {stack.ice_index:g}"
    if not stack.layers:
        return f"Ice model: {model}, with no firn."
    count = len(stack.layers)
    kind = f"at {stack.layers[0][1]:g}" if count == 1 else f"in {count} layers"
    model = f"Ice model: {as_range(stack.interfaces[..., -1])} m of firn {kind} over {model}"
    correction = f"a firn correction of {as_range(stack.firn_correction)} m"
    if not np.all(stack.air_content >= 0):  # layers that are slower than what lies beneath
        return f"{model}, with {correction}."
    source = f" from {given.name}" if isinstance(given, Source) else ""
    return (
        f"{model}, with an air content of {as_range(stack.air_content)} m{source} and {correction}."
    )


def track_of(product: Product, geodetic: bool) -> Floats:
    """Return each column's (longitude, latitude) or (x, y); NaN if it has only the other kind."""
    return np.column_stack([product.column(name) for name in coordinate_names(geodetic)])
