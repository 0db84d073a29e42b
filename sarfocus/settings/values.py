"""The kinds of value that settings and scenes hold, with their defaults and limits."""

import os
import re
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sarfocus.settings.air_content import MOST_AIR
from sarfocus.settings.validation import Model, numbers

PAPER_LAYERS = ((100.0, 1.3),)  # the firn of a scene or of a single ray, unless it is given
DEFAULT_ICE_INDEX = 1.78
MOST_LAYERS, MOST_CHANNELS = 200, 64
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
    if isinstance(value, os.PathLike):
        return Path(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= MOST_AIR:
        raise ValueError(f"should be 0 to {MOST_AIR:g} metres of air, or a file")
    return float(value)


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
AirContent = Annotated[float | Path, BeforeValidator(_metres_or_file)]
Rate = Annotated[Annotated[float, Field(ge=0, le=1e4)] | Literal["fit"], BeforeValidator(_rate)]


def check_range(span: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if span and span[0] > span[1]:
        raise ValueError("runs backwards; give the smaller limit first")
    if span and len(span) == 3 and span[2] < 1e-6:
        raise ValueError("should have a step of at least 1e-6")
    return span


def plain_value(value: Any) -> Any:
    """A setting's value as text, a number, a list or a dictionary."""
    if isinstance(value, Model):
        return value.model_dump(exclude_defaults=True)
    if isinstance(value, Path):
        return str(value)
    if not isinstance(value, tuple):
        return value
    if value and isinstance(value[0], float):
        return ":".join(repr(float(number)).removesuffix(".0") for number in value)
    return [plain_value(item) for item in value]
