"""The kinds of value that settings and scenes hold, with their defaults and limits."""

import math
import os
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
)

from sarfocus.errors import SarfocusError
from sarfocus.settings.validation import Model, numbers
from sarfocus.sources import DATASET_PREFIX, InMemory, Source

# Firn as its air content: the metres by which the column would shrink if it were all ice.
#
# The index is taken to be linear in density, so a layer of index n is (n_ice − n)/(n_ice − 1) air.

MOST_AIR = 100.0  # m; about twice what the coldest firn holds
ASSUMED_AIR = 23.0  # m; it gives the firn correction of 10 m that surveys use by convention
ASSUMED_UNCERTAINTY = 10.0  # m of depth; the whole of that correction, since bare ice needs none

LayerList = tuple[tuple[float, float], ...]

_SURFACE_POROSITY = 1 - 350 / 917  # of snow, from its density and that of ice
# In depths over which the porosity falls by e. The last layer also holds the air beneath it.
_BASES = (0.0, 0.3, 0.7, 1.2, 1.9, 3.2)


def air_in(layers: Iterable[tuple[float, float]], ice_index: float) -> float:
    """Return the metres of air in (thickness, index) layers; NaN if the ice is as fast as air."""
    shortfall = sum(thickness * (ice_index - index) for thickness, index in layers)
    return shortfall / (ice_index - 1) if ice_index > 1 else math.nan


def usual_firn(ice_index: float) -> LayerList:
    """Return layers that hold 1 m of air, in which the porosity falls exponentially with depth."""
    above = [1 - math.exp(-base) for base in _BASES[:-1]] + [1.0]  # share of the air
    layers = []
    for top, base, before, after in zip(_BASES, _BASES[1:], above, above[1:], strict=False):
        thickness = (base - top) / _SURFACE_POROSITY
        layers.append((thickness, ice_index - (ice_index - 1) * (after - before) / thickness))
    return tuple(layers)


def holding(layers: LayerList, ice_index: float, air: float) -> LayerList:
    """Return the layers, each thickened or thinned alike until they hold `air` metres."""
    own = air_in(layers, ice_index)
    if not own > 1e-6 * sum(thickness for thickness, _ in layers):
        raise SarfocusError(
            f"the firn's index is no lower than the ice index of {ice_index:g}, so it holds no air "
            "and cannot be scaled to firn_air_content; mend one of them"
        )
    if math.isclose(own, air):  # so that settings which are read back do not drift
        return layers
    return tuple((thickness * air / own, index) for thickness, index in layers)


PAPER_LAYERS = ((100.0, 1.3),)  # the firn of a scene or of a single ray, unless it is given
DEFAULT_ICE_INDEX = 1.78
MOST_LAYERS, MOST_CHANNELS = 200, 64
USUAL_APERTURE = 30.0  # degrees, in the air
WIDEST_ANGLE = 89.0
_HIGHEST_INDEX = 20

PathName = Literal["intersection", "small-angle", "polynomial"]
WindowName = Literal["none", "hann", "hamming", "blackman"]
FirnRelation = Literal["kovacs", "looyenga"]
FirnQuantity = Literal["auto", "density", "index"]

# Coefficients of 1, cos πu and cos 2πu, for u from −1 to 1 across the beam or the band.
WINDOWS: dict[WindowName, tuple[float, float, float]] = {
    "none": (1.0, 0.0, 0.0),
    "hann": (0.5, 0.5, 0.0),
    "hamming": (0.54, 0.46, 0.0),
    "blackman": (0.42, 0.5, 0.08),
}

_ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


def _rate(value: Any) -> Any:
    if isinstance(value, str) and not re.fullmatch(r"\s*(fit|[-+.\de]+)\s*", value, re.I):
        raise ValueError("should be a number of dB/km, or fit")
    return value.strip().lower() if isinstance(value, str) else value


def _metres_or_file(value: Any) -> Any:
    if isinstance(value, str):
        number = re.fullmatch(
            r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?m?", value.strip(), re.I
        )
        if not number and value.strip().lower() not in ("", "nan", "inf"):
            return Path(value)
        value = float(number[1].replace(",", ".")) if number else None
    if isinstance(value, os.PathLike | InMemory):
        return _file(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= MOST_AIR:
        raise ValueError(f"should be 0 to {MOST_AIR:g} metres of air, or a file")
    return float(value)


def _file(value: Any) -> Source:
    if not isinstance(value, str | os.PathLike | InMemory):
        raise ValueError("should be a file's path")
    return value if isinstance(value, InMemory) else Path(value)


def _layer_index(value: float) -> float:
    if not 1 <= value <= _HIGHEST_INDEX:
        raise ValueError(f"should be an index from 1 to {_HIGHEST_INDEX}, as in THICKNESS:INDEX")
    return value


def _names(value: Any) -> tuple[str, ...]:
    listed = value if isinstance(value, list | tuple) else str(value or "").split(",")
    return tuple(filter(None, (str(name).strip() for name in listed)))


Index = Annotated[float, Field(ge=1, le=_HIGHEST_INDEX)]
_LayerIndex = Annotated[float, AfterValidator(_layer_index)]
Length = Annotated[float, Field(ge=-1e8, le=1e8)]
Layer = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1e5)], _LayerIndex], numbers("THICKNESS:INDEX")
]
Layers = Annotated[
    tuple[Layer, ...],
    _ONE_OR_MORE,
    Field(max_length=MOST_LAYERS),
]
LeverArm = Annotated[tuple[Length, Length, Length], numbers("FORWARD:RIGHT:DOWN")]

Offsets = Annotated[tuple[LeverArm, ...], _ONE_OR_MORE, Field(max_length=MOST_CHANNELS)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
_AS_IT_IS = PlainSerializer(lambda value: value)
File = Annotated[Source, PlainValidator(_file), _AS_IT_IS]
AirContent = Annotated[float | Source, PlainValidator(_metres_or_file), _AS_IT_IS]
Rate = Annotated[Annotated[float, Field(ge=0, le=1e4)] | Literal["fit"], BeforeValidator(_rate)]


def check_range(span: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if span and span[0] > span[1]:
        raise ValueError("runs backwards; give the smaller limit first")
    if span and len(span) == 3 and span[2] < 1e-6:
        raise ValueError("should have a step of at least 1e-6")
    return span


def plain_value(value: Any) -> Any:
    """Return a setting's value as text, a number, a list or a dictionary."""
    if isinstance(value, Model):
        return value.model_dump(exclude_defaults=True)
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, InMemory):
        return DATASET_PREFIX + value.argument
    if not isinstance(value, tuple):
        return value
    if value and isinstance(value[0], float):
        return ":".join(repr(float(number)).removesuffix(".0") for number in value)
    return [plain_value(item) for item in value]
