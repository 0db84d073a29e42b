"""The headings under which `--help` and the template list the settings."""

from sarfocus.settings import Settings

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
