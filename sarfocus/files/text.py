"""Text files, in whichever encoding they were saved."""

import codecs
import math
from pathlib import Path
from typing import Any

from sarfocus.errors import SarfocusError
from sarfocus.files.paths import check_is_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, most_bytes: int) -> tuple[str, bool]:
    """The text with plain newlines, and whether its code page had to be assumed."""
    check_is_file(path)
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise SarfocusError(
            f"{path} is larger than the limit of {most_bytes // 2**20} MiB for this kind of file; "
            "check that it is the right one"
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text, assumed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        text, assumed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise SarfocusError(f"{path} is not a text file; save it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), assumed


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


def as_number(value: float, decimals: int, missing: str = "") -> str:
    """A number for a table's cell."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else missing
