"""Which settings each job reads. Its flags, its keywords and its warnings follow from this."""

from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from sarfocus.settings import Settings
from sarfocus.settings.validation import Model, choices
from sarfocus.settings.values import plain_value
from sarfocus.sources import InMemory

# JOINED settings.subjects
# The headings under which `--help` and the template list the settings.

FIRST_OF_SUBJECT = {
    "layers": "Ice model",
    "path": "Rays and the surface",
    "aperture": "Beam",
    "depth": "Image",
    "no_bed": "Bed",
    "horizon_guide": "Internal layers",
    "lever_arm": "Instrument",
    "channels": "Arrays",
    "bursts": "Cleaning",
    "kernel": "Computing",
    "overwrite": "Output files",
}
"""A subject runs from one of these settings to the next, in the order of their definition."""


def subject_of(name: str) -> str:
    names = list(Settings.model_fields)
    begun = [first for first in names[: names.index(name) + 1] if first in FIRST_OF_SUBJECT]
    return FIRST_OF_SUBJECT[begun[-1]]


def settings_of(*subjects: str) -> tuple[str, ...]:
    names = list(Settings.model_fields)
    return tuple(name for name in names[1:] if subject_of(name) in subjects)  # after the version


# JOINED settings.described
# A setting in words and as a type, for docstrings, type checkers and the manual.

_UNITS = {
    "m": ("M", "MIN:MAX", "MIN:MAX:STEP", "START:END", "FORWARD:RIGHT:DOWN"),
    "s": ("S",),
    "degrees": ("DEG",),
}


class Described(NamedTuple):
    name: str
    description: str
    form: str  # as it is written on the command line
    unit: str
    default: Any  # as it is written in YAML
    accepted: str  # the type that Python callers may give


def describe(name: str, model: type[Model] = Settings) -> Described:
    field = model.model_fields[name]
    assert isinstance(field.json_schema_extra, dict)
    form = str(field.json_schema_extra["form"]) or "|".join(choices(field.annotation))
    unit = next((unit for unit, forms in _UNITS.items() if form in forms), "")
    kinds = " | ".join(dict.fromkeys(_accepted(field.annotation)))
    return Described(name, field.description or "", form, unit, plain_value(field.default), kinds)


def _accepted(annotation: Any) -> list[str]:
    """Validation turns text, lists and dictionaries into the type that a setting holds."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _accepted(parts[0])
    if origin in (Union, UnionType):
        return [kind for part in parts for kind in _accepted(part)]
    if origin is Literal:
        return ["Literal[" + ", ".join(f'"{word}"' for word in parts) + "]"]
    if origin is tuple:
        items = ["str", "int"] if parts[0] is str else _accepted(parts[0])
        return ["str"] * (items != ["Mapping[str, Any]"]) + [f"Sequence[{' | '.join(items)}]"]
    if origin is dict or issubclass(annotation, Model):
        return ["Mapping[str, Any]"]
    return {
        Path: ["FilePath"],
        InMemory: ["Dataset", "DataArray", "DataFrame"],
        NoneType: ["None"],
    }.get(annotation, [annotation.__name__])


# JOINED settings.uses

_EVERY = settings_of(*FIRST_OF_SUBJECT.values())


def _ordered(*names: str, without: tuple[str, ...] = ()) -> tuple[str, ...]:
    return tuple(name for name in _EVERY if name in names and name not in without)


ICE = settings_of("Ice model")
_BEAM = ("path", "surface", *settings_of("Beam"))
_SWATH = ("swath_angle", "swath_step")
_BED = _ordered(*settings_of("Bed"), without=("no_bed", *_SWATH))
_READING = _ordered(*settings_of("Instrument", "Arrays"), without=("beamformer",))
_PLACING = (*_READING, "surface_source", "surface_dem", "surface_smoothing", "threads")
_PULSES = (*ICE, *_PLACING, *settings_of("Cleaning"))
_OF_PHASE = ("conjugate", "vertical_phase", "range_window")
_ECHOGRAM = _ordered(
    *ICE, *_READING, "surface_source", "record_window", "threads", without=_OF_PHASE
)

USES = {
    "focus": _ordered(*_EVERY, without=(*_SWATH, "horizon_guide", "no_guide")),
    "horizons": _ordered(*_EVERY, without=(*_SWATH, "spacing", "looks")),
    "swath": _ordered(*_EVERY, without=("no_bed", "attenuation", "horizon_guide", "no_guide")),
    "pick": _ordered(*_BED, *_ECHOGRAM, "overwrite"),
    "view": _ordered(*_BED, *_ECHOGRAM, "horizon_guide", "overwrite"),
    "export": _ordered("bed_guide", "no_guide", "min_confidence", *_ECHOGRAM, "overwrite"),
    "plot": _ordered("min_confidence", *_ECHOGRAM, "overwrite"),
    "info": _ordered("min_confidence", *_PULSES),
    "calibrate": _ordered(
        *_READING, "surface_dem", "surface_smoothing", "record_window", "interference", "threads"
    ),
    "fit": _ordered("along", "depth", *_BEAM, *_PULSES),
    "range_doppler": _ordered("along", "bed_range", *_PULSES),
}
"""The last three write files only as commands, which therefore add `overwrite`."""

_OF_IMAGE = (*_BED, "no_bed", "horizon_guide", "threads", "overwrite")
# A job compares these with a product's own, and warns if they differ.
_COMPARED = (*ICE, "surface_source", "system_delay", "antenna_separation", "reverse_samples")
_GRID = (*settings_of("Beam"), "depth", "along")

BEAR_ON = {
    "line of pulses": _PULSES,
    "echogram": _ordered(*_OF_IMAGE, *_ECHOGRAM, *_GRID),
    "product": _ordered(*_OF_IMAGE, *_COMPARED, *_GRID),
    "swath": ("min_confidence", "overwrite"),
}
"""The settings that can matter, for each kind of input that is not being focused."""


def left_idle(settings: Settings) -> dict[str, tuple[str, ...]]:
    """The settings that others leave with nothing to do, under the words that say why."""
    return {
        "with no_bed": ("bed_range", "bed_guide", "attenuation") * settings.no_bed,
        "without a firn profile": ("firn_quantity", "firn_relation", "firn_tolerance")
        * (settings.firn is None),
    }
