"""Which settings each job reads. Its flags, its keywords and its warnings follow from this."""

import functools
import itertools
from collections.abc import Iterable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from sarfocus.settings import Settings
from sarfocus.settings.validation import Model, choices
from sarfocus.settings.values import plain_value
from sarfocus.sources import InMemory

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
"""The headings under which `--help` and the template list the settings.

A subject runs from one of these settings to the next, in the order of their definition.
"""


def subject_of(name: str) -> str:
    names = list(Settings.model_fields)
    begun = [first for first in names[: names.index(name) + 1] if first in FIRST_OF_SUBJECT]
    return FIRST_OF_SUBJECT[begun[-1]]


def settings_of(*subjects: str) -> tuple[str, ...]:
    names = list(Settings.model_fields)
    return tuple(name for name in names[1:] if subject_of(name) in subjects)  # after the version


_UNITS = {
    "m": ("M", "MIN:MAX", "MIN:MAX:STEP", "START:END", "FORWARD:RIGHT:DOWN"),
    "s": ("S",),
    "degrees": ("DEG",),
}


class Described(NamedTuple):
    """A setting in words and as a type, for help, docstrings, type checkers and the manual."""

    name: str
    description: str
    form: str  # as it is written on the command line
    unit: str
    default: Any  # as it is written in YAML
    accepted: str  # the type that Python callers may give


@functools.cache
def describe(name: str, model: type[Model] = Settings) -> Described:
    field = model.model_fields[name]
    assert isinstance(field.json_schema_extra, dict)
    form = str(field.json_schema_extra["form"]) or "|".join(choices(field.annotation))
    unit = next((unit for unit, forms in _UNITS.items() if form in forms), "")
    kinds = " | ".join(dict.fromkeys(_accepted(field.annotation)))
    default = {} if isinstance(field.default, Model) else plain_value(field.default)
    return Described(name, field.description or "", form, unit, default, kinds)


def _accepted(annotation: Any) -> list[str]:
    """Return the types that Python callers may give, which validation turns into the setting's."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _accepted(parts[0])
    if origin in (Union, UnionType):
        return [kind for part in parts for kind in _accepted(part)]
    if origin is Literal:
        return ["Literal[" + ", ".join(f'"{word}"' for word in parts) + "]"]
    if origin is tuple:
        items = ["str", "int"] if parts[0] is str else _accepted(parts[0])
        sequence = f"Sequence[{' | '.join(items)}]"
        return [sequence] if items == ["Mapping[str, Any]"] else ["str", sequence]
    if origin is dict or issubclass(annotation, Model):
        return ["Mapping[str, Any]"]
    return {
        Path: ["FilePath"],
        InMemory: ["Dataset", "DataArray", "DataFrame"],
        NoneType: ["None"],
    }.get(annotation, [annotation.__name__])


_EVERY = settings_of(*FIRST_OF_SUBJECT.values())


def _ordered(*names: str, without: tuple[str, ...] = ()) -> tuple[str, ...]:
    return tuple(name for name in _EVERY if name in names and name not in without)


ICE = settings_of("Ice model")
BEAM = settings_of("Beam")
GuideKind = Literal["bed_guide", "horizon_guide"]  # a setting, and the attribute that records it
GUIDES: tuple[GuideKind, ...] = get_args(GuideKind)
PICKING = ("bed_range", "attenuation", "min_confidence")  # they bear on the bed, not on the image
PLACING_DEPTHS = ("antenna_separation", "reverse_samples", "surface_source", "system_delay")

_SWATH = ("swath_angle", "swath_step")
_BED = _ordered(*settings_of("Bed"), without=("no_bed", *_SWATH))
_READING = _ordered(*settings_of("Instrument", "Arrays"), without=("beamformer",))
_PLACING = (*_READING, "surface_source", "surface_dem", "surface_smoothing", "threads")
_PULSES = (*ICE, *_PLACING, *settings_of("Cleaning"))
_OF_PHASE = ("conjugate", "vertical_phase", "range_window")
_ECHOGRAM = _ordered(
    *ICE, *_READING, "surface_source", "record_window", "threads", without=_OF_PHASE
)

# A product's depths are fixed. A job compares these with its own, and warns if they differ.
_COMPARED = (*ICE, *PLACING_DEPTHS)
_GRID = (*BEAM, "depth", "along")

InputKind = Literal["a line of pulses", "an echogram", "a product", "a swath"]


def _of_images(*names: str) -> dict[InputKind, Iterable[str]]:
    """Return what a job reads on an echogram and on a product, given those that it adds."""
    return {"an echogram": (*names, *_ECHOGRAM), "a product": (*names, *_COMPARED, "threads")}


def _every_but(*names: str) -> dict[InputKind, Iterable[str]]:
    return {"a line of pulses": _ordered(*_EVERY, without=names)}


READS: dict[str, dict[InputKind, Iterable[str]]] = {
    "focus": _every_but(*_SWATH, "horizon_guide", "no_guide"),
    "horizons": _every_but(*_SWATH, "spacing", "looks")
    | _of_images(*_BED, *_GRID, "no_bed", "horizon_guide", "overwrite"),
    "swath": _every_but("no_bed", "attenuation", "horizon_guide", "no_guide"),
    "pick": _of_images(*_BED, "overwrite"),
    "view": _of_images(*_BED, "horizon_guide", "overwrite"),
    "export": _of_images("bed_guide", "no_guide", "min_confidence", "overwrite")
    | {"a swath": ("min_confidence", "overwrite")},
    "plot": _of_images("min_confidence", "overwrite") | {"a line of pulses": ("coherent_noise",)},
    "info": _of_images("min_confidence")
    | {"a line of pulses": _PULSES, "a swath": ("min_confidence",)},
    "calibrate": {
        "a line of pulses": (
            *_READING,
            "surface_dem",
            "surface_smoothing",
            "record_window",
            "interference",
            "sidelobes",
            "threads",
        )
    },
    "fit": {"a line of pulses": (*_GRID, "path", "surface", *_PULSES)},
    "range_doppler": {"a line of pulses": ("along", "bed_range", *_PULSES)},
}
"""The settings that each job reads, on each kind of input that it takes.

The last three write files only as commands, which therefore add `overwrite`.
"""

USES = {job: _ordered(*itertools.chain(*kinds.values())) for job, kinds in READS.items()}
"""The settings that each job reads on any input, which are its flags and its keywords."""


def idle_settings(
    job: str, kind: InputKind | None, settings: Settings, given: Iterable[str]
) -> dict[str, list[str]]:
    """Return the `given` settings that a job will not read, under the words that say why."""
    read = READS[job].get(kind, USES[job]) if kind else USES[job]
    idle: dict[str, list[str]] = {}
    for name in given:
        if name not in USES[job]:
            reason = ""
        elif settings.no_bed and name in ("bed_range", "bed_guide", "attenuation"):
            reason = " with no_bed"
        elif settings.firn is None and name in ("firn_quantity", "firn_relation", "firn_tolerance"):
            reason = " without a firn profile"
        elif name not in read:
            reason = f" on {kind}"
        else:
            continue
        idle.setdefault(reason, []).append(name)
    return dict(sorted(idle.items(), key=lambda item: bool(item[0])))
