"""A focused image and what is known about it, whether it is in a file or an xarray Dataset.

`Product` is what every step after focusing works on. After it come the rules and words that those
steps share: which picks are doubtful, where the echoes' power is spoilt, and what the ice model is.
"""

import csv
import io
import re
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.numerics import SPEED_OF_LIGHT, Booleans, Complexes, Floats, Integers, decibels, runs
from sarfocus.numerics.tracks import coordinate_names
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.firn_choices import FLAGS
from sarfocus.settings.values import ASSUMED_UNCERTAINTY
from sarfocus.sources import Source
from sarfocus.wording import as_range, count_of

MEASURED = ("reverse_samples", "conjugate", "system_delay", "navigation_delay", "channel_errors")
"""The settings that are measured on each line, unless they are given."""

# The causes of a fault, as a product records them.
MISSING = "missing echoes"
BURST = "burst"
CLIPPING = "clipping"
NO_FIX = "no fix"
BANK = "bank"

NUMBERED = r"H[1-9][0-9]{0,8}"  # the name of a horizon that no guide names
BRIDGED = 0.5  # the confidence of a horizon across a fade, or of what may be no layer
AGES = ("horizon_age", "horizon_age_uncertainty")

_INDEX_UNCERTAINTY = 0.01  # of the ice's refractive index, which is about 1 m/µs in speed
_MOST_ROLL = 5.0  # degrees, at which an antenna whose beam is 20° wide loses about 1 dB


class Fault(NamedTuple):
    """A box of distance and two-way time in the records, in which the echoes' power is spoilt.

    A product lists them, so that any later pick or horizon can tell which powers to withhold.
    """

    cause: str
    start: float  # distance of its first pulse, m
    end: float  # distance at which it ends, m
    earliest: float = -np.inf  # two-way time, s
    latest: float = np.inf


@dataclass(frozen=True)
class Product:
    """An image on distance × depth, with its values along the line and the record of its making.

    Variables are read only where they are indexed, so a long line need not fit in memory.
    """

    variables: Mapping[Any, Any]
    attributes: Mapping[Any, Any]
    settings: Settings
    bare: "Product | None" = (
        None  # an echogram's power in the usual ice with no firn, for the picker
    )

    # Reading its variables

    def column(self, name: str) -> Floats:
        """Return a variable that has one value for each column, or NaN if the product lacks it."""
        if name not in self.variables:
            return np.full(len(self.distance), np.nan)
        return np.asarray(self.variables[name][:], float)

    def pixels(self, name: str, columns: slice, rows: slice = slice(None)) -> Floats:
        """Return part of a variable that has a value at each pixel, as column × row."""
        return np.asarray(self.variables[name][columns, rows], np.float32)

    def power(self, columns: slice, rows: slice = slice(None)) -> Floats:
        """Return linear power, as column × row."""
        power: Floats = self.pixels("power_db", columns, rows) * np.float32(np.log(10) / 10)
        return np.exp(power, out=power)

    def image(self, columns: slice, rows: slice = slice(None)) -> Complexes:
        """Return part of the complex image, as column × row."""
        self._require_pulses()
        if self.has_dips:
            raise SarfocusError("`horizons` keeps no phase; this needs the product of `focus`")
        real = np.asarray(self.variables["image_real"][columns, rows])
        image = np.empty(real.shape, np.result_type(real, np.complex64))
        image.real, image.imag = real, np.asarray(self.variables["image_imag"][columns, rows])
        return image

    def horizon(self, number: int, quantity: str) -> Floats:
        """Return a horizon's "depth" or other quantity in each column; NaN where it is unseen."""
        return np.asarray(self.variables[f"horizon_{quantity}"][number, :], float)

    # What sort of product it is

    @property
    def from_pulses(self) -> bool:
        """Whether sarfocus focused it, though it may have kept the power alone."""
        return "carrier_frequency" in self.attributes

    @property
    def has_phase(self) -> bool:
        """Whether it has the complex image, and not power alone."""
        return "image_real" in self.variables

    @property
    def has_dips(self) -> bool:
        """Whether `horizons` made it, so that its power is matched to the layers' dips."""
        return "layer_dip" in self.variables

    @property
    def has_steep_layers(self) -> bool:
        """Whether `focus` has added layers to its power, which its complex image lacks."""
        return "steep_layers" in self.attributes

    @property
    def is_echogram(self) -> bool:
        """Whether it is a view of another program's file, with no settings of its own."""
        return "settings" not in self.attributes

    @property
    def is_picked(self) -> bool:
        """Whether `bed_depth` is ours. Until an echogram is picked, it is the archive's."""
        return not self.is_echogram or "bed_confidence" in self.variables

    @property
    def geodetic(self) -> bool:
        """Whether its positions are longitude and latitude, and not x and y."""
        return "latitude" in self.variables

    @property
    def simulated(self) -> bool:
        return bool(self.attributes["simulated"])

    # Its grid and resolution

    @cached_property
    def distance(self) -> Floats:
        return self.column("distance")

    @cached_property
    def depth(self) -> Floats:
        return self.column("depth")

    @property
    def column_step(self) -> float:
        return _mean_step(self.distance, self.settings.spacing or 1.0)

    @property
    def row_step(self) -> float:
        return _mean_step(self.depth, self.settings.depth[2] if self.settings.depth else 1.0)

    @property
    def wavelength(self) -> float:
        """The carrier's wavelength in vacuum, m."""
        self._require_pulses()
        return SPEED_OF_LIGHT / float(self.attributes["carrier_frequency"])

    @property
    def wavenumber(self) -> float:
        """The two-way phase for each metre of optical length, rad."""
        return 4 * np.pi / self.wavelength

    @property
    def range_cell(self) -> float:
        """The vertical resolution in the ice, c/(2·n·bandwidth), m."""
        return SPEED_OF_LIGHT / (2 * self.settings.ice_index * float(self.attributes["bandwidth"]))

    @property
    def along_cell(self) -> float:
        """The resolution along the track with no window, m."""
        edges = self.settings.squint + np.array([-0.5, 0.5]) * self.settings.beam_width
        span = np.ptp(np.sin(np.radians(edges))) * self.antenna_index
        return float(self.wavelength / (2 * span))

    @property
    def holds_beam(self) -> bool:
        """Whether its columns are close enough to keep the beam's directions apart."""
        return self.column_step <= 1.05 * self.along_cell

    @property
    def columns_to_smooth(self) -> int:
        """The number of columns to average, for speckle of about four looks."""
        if "columns_to_smooth" in self.attributes:  # an echogram's own looks are not recorded
            return int(self.attributes["columns_to_smooth"])
        look = max(1.5 * self.along_cell, self.column_step * self.settings.looks)
        return int(np.ceil(4 * look / self.column_step - 0.25))

    # The path from the antenna into the ice

    @property
    def antenna_index(self) -> float:
        """The refractive index around the antenna. An unfocused image records none."""
        return float(self.attributes.get("antenna_index", 1))

    @cached_property
    def height(self) -> Floats:
        """The antenna's height above the surface in each column, m. It is 0 on the ground."""
        if "clearance" in self.variables:
            return self.column("clearance")
        height = self.column("altitude") - self.column("surface_elevation")
        return height if self.antenna_index == 1 else 0 * height

    @cached_property
    def stack(self) -> Stack:
        """The firn and ice that placed its depths, which may vary along the line."""
        stack = Stack.of(self.settings.firn_layers, self.settings.ice_index)
        given = self.settings.firn_air_content
        if not isinstance(given, Source):
            return stack if given is None else stack.holding(given)
        air = self.column("firn_air_content")
        if not (air >= 0).all():
            raise SarfocusError("the product has lost its firn_air_content; make it again")
        if np.ptp(air) == 0:
            return stack.holding(float(air[0]))
        scale: Any = partial(np.interp, xp=self.distance, fp=air / air.mean())
        return replace(stack.holding(float(air.mean())), scale_along=scale)

    def stack_in(self, columns: slice | Integers = slice(None)) -> Stack:
        """Return the stack under some columns, for use with one depth in each of them."""
        return self.stack.at(self.distance[columns])

    def delay_of(self, depth: Floats | float, columns: slice = slice(None)) -> Floats:
        """Return the two-way time from the antenna straight down to a depth in each column, s."""
        path = self.height[columns] + self.stack_in(columns).optical_depth(depth)
        return np.asarray(2 * path / SPEED_OF_LIGHT)

    # Its picks

    @cached_property
    def doubtful(self) -> Booleans:
        """Whether each column has a pick, and its confidence is under `min_confidence`."""
        doubted = is_doubtful(self.column("bed_confidence"), self.settings.min_confidence)
        return doubted & np.isfinite(self.column("bed_depth"))

    def confident(self, name: str) -> Floats:
        """Return one of the bed's variables, with NaN where the pick is doubtful."""
        return np.where(self.doubtful, np.nan, self.column(name))

    def judged_by(self, chosen: Settings) -> "Product":
        """Return the product with the user's `min_confidence` in place of its own, if given."""
        if "min_confidence" not in chosen.model_fields_set:
            return self
        least = {"min_confidence": chosen.min_confidence}
        return replace(self, settings=self.settings.model_copy(update=least))

    @property
    def ordinary(self) -> "Product":
        """The product with the power of its ordinary beam, which suits a rough bed."""
        if "ordinary_power_db" in self.variables:
            power = {"power_db": self.variables["ordinary_power_db"]}
        elif self.has_steep_layers and self.has_phase:
            power = {"power_db": _BeamPower(self)}
        else:
            return self
        return replace(self, variables=ChainMap[Any, Any](power, self.variables))  # type: ignore[arg-type]

    @cached_property
    def horizon_names(self) -> list[str]:
        if "horizon_name" not in self.variables:
            return []
        return [str(name) for name in np.asarray(self.variables["horizon_name"][:])]

    @property
    def given_names(self) -> list[str]:
        """The names of the horizons that a guide names, on this line or another of its survey."""
        named = {row[0] for row in _rows_under_heading(self.attributes.get("horizon_guide", ""))}
        return [n for n in self.horizon_names if n in named or not re.fullmatch(NUMBERED, n)]

    @cached_property
    def horizon_ages(self) -> Floats | None:
        """Rows of each horizon's age and its uncertainty in years, if its survey has a core."""
        if not all(name in self.variables for name in AGES):
            return None
        return np.column_stack([self.variables[name][:] for name in AGES]).astype(float)

    def depth_uncertainty(self, depth: Floats) -> Floats:
        """Return that of depths from the resolution, the ice's index and the firn together, m."""
        of_ice = depth * _INDEX_UNCERTAINTY / self.settings.ice_index
        of_firn = self.attributes["firn_uncertainty"]
        return np.asarray(np.sqrt((self.range_cell / 2) ** 2 + of_ice**2 + of_firn**2))

    # The record of its making

    @property
    def title(self) -> str:
        return str(self.attributes.get("title", ""))

    def notes(self, name: str) -> list[str]:
        """Return the lines of an attribute that lists what happened, such as `cleaning`."""
        return split_notes(self.attributes.get(name) or "")

    @property
    def warnings(self) -> list[str]:
        """Its warnings. Those of its latest pick are stored apart, for the next to replace."""
        return self.notes("warnings") + self.notes("bed_warnings")

    @cached_property
    def faults(self) -> list[Fault]:
        """The parts of its input's records in which the echoes' power is spoilt, by distance."""
        try:
            rows = _rows_under_heading(self.attributes.get("faults", ""))
            return [Fault(cause, *map(float, numbers)) for cause, *numbers in rows]
        except (TypeError, ValueError):
            raise SarfocusError(
                "the product's attribute 'faults' is damaged; make it again"
            ) from None

    def _require_pulses(self) -> None:
        if not self.from_pulses:
            raise SarfocusError("an echogram has no phase; this needs a focused product")


@dataclass(frozen=True)
class _BeamPower:
    """The power of a product's complex image in dB, which is read as a variable is."""

    product: Product

    def __getitem__(self, index: tuple[slice, slice]) -> Floats:
        return 2 * decibels(np.abs(self.product.image(*index)))


def join_notes(notes: Iterable[str]) -> str:
    """Return notes as an attribute. An empty list becomes "none", so that it does not look lost."""
    return "\n".join(notes) or "none"


def split_notes(attribute: str) -> list[str]:
    return [line for line in attribute.splitlines() if line != "none"]


def is_doubtful(confidence: Floats, least: float) -> Booleans:
    """Return a mask of the doubtful picks. NaN, as of a missing pick, is not doubtful."""
    return confidence < least


def describe_bed(depth: Floats, doubtful: Booleans, least: float, places: str = "columns") -> str:
    """Return in words how much of a bed was picked, and how much with a confidence of `least`."""
    picked = np.isfinite(depth)
    if not picked.any():
        return "none was found"
    if not (confident := picked & ~doubtful).any():
        return (
            f"none was found with a confidence of {least:g} or more; there are doubtful picks in "
            f"{_percentage(picked)} of {places}"
        )
    return (
        f"picked in {_percentage(picked)} of {places}, and with a confidence of {least:g} or more "
        f"in {_percentage(confident)}"
    )


def describe_left_out(doubtful: Booleans, least: float) -> str:
    return f"{count_of(doubtful.sum(), 'doubtful pick')} (confidence under {least:g})"


def warn_left_out(doubtful: Booleans, least: float, export: str) -> None:
    """Warn of the picks that an export leaves out, since it cannot say how sure they are."""
    if doubtful.any():
        left_out = describe_left_out(doubtful, least)
        warn(f"{export} leaves out {left_out}; --min-confidence 0 keeps every pick")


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


def firn_variables(stack: Stack, distance: Floats) -> dict[str, Floats]:
    """Return the variables in which a product records the firn of each column, m."""
    local = stack.at(distance)
    return {
        "firn_air_content": np.full(len(distance), local.air_content, float),
        "firn_correction": np.full(len(distance), local.firn_correction, float),
    }


def describe_ice(product: Product) -> str:
    """Return the summary's line about the ice model, which says where the firn came from."""
    line = f"Ice model: {_describe_stack(product)}"
    match product.attributes["firn_source"]:
        case "file":
            return f"{line}, as the input states."
        case "assumed":
            return (
                f"{line}.\n  The firn is assumed, so depths are uncertain by "
                f"{ASSUMED_UNCERTAINTY:g} m; {FLAGS} sets yours."
            )
    return f"{line}."


def _describe_stack(product: Product) -> str:
    stack, given = product.stack_in(), product.settings.firn_air_content
    ice = f"ice of index {stack.ice_index:g}"
    if not stack.layers:
        return f"{ice}, with no firn"
    count = len(stack.layers)
    layers = f"at {stack.layers[0][1]:g}" if count == 1 else f"in {count} layers"
    model = f"{as_range(stack.interfaces[..., -1])} m of firn {layers} over {ice}"
    correction = f"a firn correction of {as_range(stack.firn_correction)} m"
    if product.attributes["firn_source"] == "file" or not np.all(stack.air_content >= 0):
        return f"{model}, with {correction}"
    source = f" from {given.name}" if isinstance(given, Source) else ""
    air = f"an air content of {as_range(stack.air_content)} m{source}"
    return f"{model}, with {air} and {correction}"


def _percentage(mask: Booleans) -> str:
    """Return the share of a mask that is true, never rounded to none or wrongly up to all."""
    percent = round(100 * float(mask.mean()))
    return "under 1%" if percent == 0 else f"{min(percent, 100 if mask.all() else 99)}%"


def _rows_under_heading(table: object) -> list[list[str]]:
    return [row for row in csv.reader(io.StringIO(str(table))) if row][1:]


def _mean_step(positions: Floats, if_single: float) -> float:
    return float(np.ptp(positions) / (len(positions) - 1)) if len(positions) > 1 else if_single


def track_of(product: Product, geodetic: bool) -> Floats:
    """Return each column's (longitude, latitude) or (x, y); NaN if it has only the other kind."""
    return np.column_stack([product.column(name) for name in coordinate_names(geodetic)])
