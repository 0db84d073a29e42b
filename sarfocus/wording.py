"""Numbers and users' text as they stand in messages, attributes and tables."""

from collections.abc import Sequence
from typing import Any, SupportsInt


def count_of(number: SupportsInt, noun: str) -> str:
    """Return a number with its noun, as in '1 pulse' or '2,000 pulses'."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[str], most: int = 4) -> str:
    """Return the first few items, and how many more there are."""
    named, more = ", ".join(items[:most]), len(items) - most
    return f"{named} and {more:,} more" if more > 0 else named


def as_cell(text: str) -> str:
    """Return text for a CSV cell, which a spreadsheet will not take for a formula."""
    text = storable(text)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def storable(text: str) -> str:
    """Return text that UTF-8 can hold, which a file's name may not be."""
    return text.encode(errors="replace").decode()


def as_range(values: Any) -> str:
    """Return the range of a length in metres, or of an array of them: '10.4', or '0 to 13.1'."""
    ends = (values.min(), values.max()) if hasattr(values, "min") else (values,)
    return " to ".join(
        dict.fromkeys(f"{float(f'{round(float(end), 2):.3g}') + 0:g}" for end in ends)
    )
