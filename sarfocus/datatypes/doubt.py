"""Which picks are doubtful, in a product or a swath, and the words that report them."""

import numpy as np

from sarfocus.errors import count_of, warn
from sarfocus.numerics import Booleans, Floats
from sarfocus.settings import Settings


def is_doubtful(confidence: Floats, least: float) -> Booleans:
    """The one rule. NaN, as for no pick or for an archive's own, is not doubtful."""
    return confidence < least


def least_confidence(recorded: Settings, chosen: Settings) -> float:
    """A file's own `min_confidence` holds, unless the user has given another."""
    return (chosen if "min_confidence" in chosen.model_fields_set else recorded).min_confidence


def describe_bed(depth: Floats, doubtful: Booleans, least: float, places: str = "columns") -> str:
    """How much of a bed was picked, and how much of it with confidence."""
    picked = np.isfinite(depth)
    if not picked.any():
        return "none was found"
    if not (confident := picked & ~doubtful).any():
        return (
            f"none was found with a confidence of {least:g} or more; there are doubtful picks in "
            f"{_share(picked)} of {places}"
        )
    return (
        f"picked in {_share(picked)} of {places}, and with a confidence of {least:g} or more in "
        f"{_share(confident)}"
    )


def describe_left_out(doubtful: Booleans, least: float) -> str:
    return f"{count_of(doubtful.sum(), 'doubtful pick')} (confidence under {least:g})"


def warn_left_out(doubtful: Booleans, least: float, export: str) -> None:
    """For a format that cannot say how sure a pick is."""
    if doubtful.any():
        left_out = describe_left_out(doubtful, least)
        warn(f"{export} leaves out {left_out}; --min-confidence 0 keeps every pick")


def _share(chosen: Booleans) -> str:
    """Of some that are not none. Rounding must not make a few into none, or most into all."""
    percent = round(100 * float(chosen.mean()))
    return "under 1%" if percent == 0 else f"{min(percent, 100 if chosen.all() else 99)}%"
