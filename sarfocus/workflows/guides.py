"""The guides that the viewer leaves beside an image, which later commands take up."""

from pathlib import Path

from sarfocus.errors import warn
from sarfocus.guides import GUIDE_KINDS, GuideKind
from sarfocus.io.guide_files import guide_beside
from sarfocus.product import Product
from sarfocus.settings import Settings


def with_guide_beside(image: Path, settings: Settings, kind: GuideKind = "bed_guide") -> Settings:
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


def describe_guides(product: Product, settings: Settings, chosen: Settings) -> list[str]:
    """A line for each guide that a result has had, and that the user's `chosen` do not name."""
    lines = []
    for kind in GUIDE_KINDS:
        path = getattr(settings, kind)
        if not getattr(chosen, kind) and (path or product.attributes.get(kind)):
            source = f"{path}, beside the input" if path else "the one that the product records"
            lines.append(f"{kind.replace('_', ' ').capitalize()}: {source}; --no-guide omits it.")
    return lines
