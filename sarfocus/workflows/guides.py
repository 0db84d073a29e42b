"""The guides that the viewer leaves beside an image, which later commands take up."""

from pathlib import Path

from sarfocus.datatypes.product import Product
from sarfocus.errors import warn
from sarfocus.settings import Settings

_SUFFIXES = {"bed_guide": ".guide.csv", "horizon_guide": ".horizon-guide.csv"}
GUIDE_KINDS = tuple(_SUFFIXES)


def guide_beside(image: Path, kind: str = "bed_guide") -> Path:
    """A batch's NAME.horizons.nc shares those of NAME.nc, unless it has its own already."""
    own, line = image.with_name(image.stem + _SUFFIXES[kind]), image.stem.removesuffix(".horizons")
    is_shared = not own.exists() and image.with_name(f"{line}.nc").exists()
    return image.with_name(line + _SUFFIXES[kind]) if is_shared else own


def guides_in(folder: Path) -> list[Path]:
    """With any that the viewer rescued unsaved."""
    patterns = (
        f"*{s.removesuffix('.csv')}{end}.csv"
        for s in _SUFFIXES.values()
        for end in ("", ".unsaved*")
    )
    return sorted(path for pattern in patterns for path in folder.glob(pattern))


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


def describe_guides(product: Product, settings: Settings, chosen: Settings) -> list[str]:
    """A line for each guide that a result has had, and that the user's `chosen` do not name."""
    lines = []
    for kind in _SUFFIXES:
        path = getattr(settings, kind)
        if not getattr(chosen, kind) and (path or product.attributes.get(kind)):
            source = f"{path}, beside the input" if path else "the one that the product records"
            lines.append(f"{kind.replace('_', ' ').capitalize()}: {source}; --no-guide omits it.")
    return lines
