"""Numbers and users' text as they stand in messages, attributes and tables."""

from typing import Any, SupportsInt


def count_of(number: SupportsInt, noun: str) -> str:
    """'1 pulse', '2,000 pulses'."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def as_cell(text: str) -> str:
    """Text for a CSV cell, which a spreadsheet will not take for a formula."""
    text = storable(text)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def storable(text: str) -> str:
    """File names can hold bytes that are not UTF-8."""
    return text.encode(errors="replace").decode()


def as_range(values: Any) -> str:
    """Of a length in metres, or an array of them: '10.4', or '0 to 13.1'."""
    ends = (values.min(), values.max()) if hasattr(values, "min") else (values,)
    return " to ".join(
        dict.fromkeys(f"{float(f'{round(float(end), 2):.3g}') + 0:g}" for end in ends)
    )
