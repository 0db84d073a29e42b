"""The guides that the viewer leaves beside an image, which later commands take up."""

from pathlib import Path

from sarfocus.errors import warn
from sarfocus.settings import Settings

_SUFFIXES = {"bed_guide": ".guide.csv", "horizon_guide": ".horizon-guide.csv"}


def guide_beside(image: Path, kind: str = "bed_guide") -> Path:
    return image.with_name(image.stem + _SUFFIXES[kind])


def with_guide_beside(image: Path, settings: Settings, kind: str = "bed_guide") -> Settings:
    """With the guide that lies beside an image, unless the settings name another or want none."""
    beside, given = guide_beside(image, kind), getattr(settings, kind)
    if settings.no_guide or not beside.is_file():
        return settings
    if given is None:
        return settings.updated({kind: beside})
    if not (given.exists() and given.samefile(beside)):
        warn(f"{beside.name} lies beside {image.name}, but {given.name} was given and is used")
    return settings


def with_guides_beside(image: Path, settings: Settings) -> Settings:
    """Of the bed and of the horizons."""
    return with_guide_beside(image, with_guide_beside(image, settings), "horizon_guide")


def describe_guides(settings: Settings, chosen: Settings) -> list[str]:
    """A line for each guide in `settings` that the user's own, `chosen`, did not name."""
    found = {kind: getattr(settings, kind) for kind in _SUFFIXES if not getattr(chosen, kind)}
    return [
        f"{kind.replace('_', ' ').capitalize()}: {path}, beside the input; --no-guide omits it."
        for kind, path in found.items()
        if path
    ]
