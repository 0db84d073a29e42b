"""Which of the settings that describe the firn can stand together.

`layers` and `firn` each give it a shape, and `firn_air_content` a size. `no_firn` rules out all.
"""

from collections.abc import Mapping
from typing import Any

CHOICES = ("layers", "firn", "firn_air_content", "no_firn")

FLAGS = "--firn-air-content, --firn, --layer or --no-firn"

IMPLIED = ["firn_air_content"]
"""Alone, it implies layers. They are never spelt out, so that they go on following `ice_index`."""

_YES = ("true", "t", "yes", "y", "on", "1")


def check_together(chosen: list[str]) -> None:
    rivals = [name for name in chosen if name != "firn_air_content" or "no_firn" in chosen]
    if len(rivals) > 1:
        raise ValueError(f"{' and '.join(rivals)} each describe the firn; keep one")


def replaced_by(given: Mapping[str, Any]) -> set[str]:
    """Return the earlier choices that give way to some later settings.

    Layers or a profile are a whole firn, so an earlier air content does not rescale them.
    """
    has_shape = given.get("layers") is not None or given.get("firn")
    if has_shape or str(given.get("no_firn")).lower() in _YES:
        return set(CHOICES)
    return set() if given.get("firn_air_content") is None else {"no_firn"}
