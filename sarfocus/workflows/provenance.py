"""The files that a product comes from, and the fingerprints that show it to be up to date."""

import hashlib
import json
from pathlib import Path
from typing import Any

from sarfocus.io.fingerprints import checksum
from sarfocus.io.hdf5 import linked_files
from sarfocus.io.rasters import sidecars
from sarfocus.preprocessing.records import Inputs, paths_of
from sarfocus.settings import Settings
from sarfocus.version import __version__
from sarfocus.wording import storable

PICKING = ("bed_range", "attenuation", "min_confidence")
"""The settings that bear on the bed, and not on the image."""

_NOT_OF_IMAGE = (*PICKING, "bed_guide", "horizon_guide", "no_guide", "threads")


def recipe(source: Inputs, settings: Settings) -> str:
    """A fingerprint of all that decides an image: input, other files, settings and release."""
    values = {n: value for n, value in _identities(settings).items() if n not in _NOT_OF_IMAGE}
    own = checksum(paths_of(source)[0]).result()
    return _fingerprint([__version__, own, linked_checksums(source), values])


def picking_recipe(settings: Settings) -> str:
    """The same for what else decides the bed in that image."""
    values = _identities(settings)
    return _fingerprint([] if settings.no_bed else [values[n] for n in (*PICKING, "bed_guide")])


def fingerprints(source: Inputs, settings: Settings) -> dict[str, str]:
    """The attributes by which a batch knows that a product is up to date."""
    marks = {"recipe": recipe(source, settings), "picking_recipe": picking_recipe(settings)}
    linked = linked_checksums(source)
    return marks | ({"linked_sha256": storable(linked)} if linked else {})


def _identities(settings: Settings) -> dict[str, Any]:
    """With each file's checksum in place of its name."""
    return settings.plain() | {
        name: [checksum(each).result() for each in (path, *sidecars(path))]
        for name, path in settings.files.items()
    }


def _fingerprint(values: list[Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def other_inputs(source: Inputs) -> list[Path]:
    """The files, beyond the first, that the echoes come from: other channels, and link targets."""
    paths = paths_of(source)
    return [*paths[1:], *(linked for path in paths for linked in linked_files(path))]


def linked_checksums(source: Inputs) -> str:
    """A line for each of the other inputs, as sha256sum would write it."""
    return "\n".join(f"{checksum(path).result()}  {path.name}" for path in other_inputs(source))
