"""All that sarfocus knows of the files that earlier releases wrote.

`migrate` brings a product or a swath up to date as it is opened. The rest recognises the outputs
of release 0.9.0 that do not name their maker, so that a command can still be run again over them.
"""

import re
import zlib
from collections import ChainMap
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from sarfocus.io.yaml_file import dump_yaml
from sarfocus.product import MEASURED, Product

_STANDARD_WIDTHS = (86, 178)  # mm, of a figure
_QUICKLOOK_SIZE = (1400, 700)  # pixels
_QUICKLOOK_FRAME = {(108, 41): 255, (109, 41): 0, (1260, 41): 0, (1261, 41): 255}  # grey levels

_MORE = r"(?:[- ] .*\n)*"  # the further lines of a YAML value
_GIVEN = rf"version: 1\n(?:\w+:.*\n{_MORE})*"
_FINDING = r"(reverse_samples|conjugate|\w+_delay|channel_errors|channels)"
_UNSEALED = {
    "calibrate": rf"{_GIVEN}(?:# {_FINDING}: .+\n(?:\1:.*\n{_MORE})?)+",
    "fit": rf"# (?:Ice index|Firn thickness) \S+ ± .+ \(95%\)\n{_GIVEN}",
}


def migrate(product: Product) -> Product:
    """Return a product, or a swath's track, with what an earlier release left out of it.

    A record of what was done, such as `calibration` or `cleaning`, is never made up.
    """
    variables, attributes = product.variables, dict(product.attributes)
    # Before 0.10 a firn that was given could not be told from the default, so all of its
    # correction is in doubt. Where the firn varies, that is an array with a value for each column.
    attributes.setdefault("firn_source", "unknown")
    if "firn_uncertainty" not in attributes:
        attributes["firn_uncertainty"] = product.stack_in().firn_correction
    # The first products with dips kept only the confidence that allows for the bed.
    if "layer_dip_confidence" in variables and "layer_dip_clarity" not in variables:
        clarity = {"layer_dip_clarity": variables["layer_dip_confidence"]}
        variables = ChainMap[Any, Any](clarity, variables)  # type: ignore[arg-type]
    return replace(product, variables=variables, attributes=attributes)


def measured_settings(product: Product) -> list[str]:
    """Return the settings that were measured on a product's line, and so hold for no other."""
    if "calibration" in product.attributes:
        findings = yaml.safe_load(product.attributes["calibration"]) or {}
        return [name for name in MEASURED if name in findings]
    # Before 0.10 there was no such record, and a 0 that was given looks like one that was assumed.
    # Only an echogram's time zero was measured.
    measured = [name for name in MEASURED if not getattr(product.settings, name)]
    time_zero = product.attributes.get("time_zero_source")
    if time_zero is not None and "as --system-delay says" not in time_zero:
        measured.append("system_delay")
    return measured


def is_unsealed_result(text: str, command: str) -> bool:
    """Return whether YAML has just the comments and the layout of `calibrate`'s or `fit`'s."""
    if not re.fullmatch(_UNSEALED[command], text):
        return False
    return re.sub(r"(?m)^#.*\n", "", text) == dump_yaml(yaml.safe_load(text))


def is_unmarked_figure(path: Path, widths: tuple[float, ...]) -> bool:
    """Return whether a figure has sarfocus's style, and a standard width or one of `widths`, mm."""
    content = path.read_bytes()
    if path.suffix.lower() == ".pdf":
        page = zlib.decompressobj().decompress(content.partition(b"stream\n")[2], 2**20)
        is_styled = all(re.search(each, page) for each in (rb"\s0\.6\sw", rb"\s7\sTf", rb"\s8\sTf"))
        is_styled &= b"/CIDFontType2" in content
        found = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)
    elif path.suffix.lower() == ".svg":
        is_styled = all(each in content for each in (b"stroke-width: 0.6", b" 7px", b" 8px"))
        found = re.search(rb'width="([\d.]+)pt"', content)
    else:
        return _is_unmarked_png(path, widths)
    points = [72 * width / 25.4 for width in (*_STANDARD_WIDTHS, *widths)]
    return bool(is_styled and found and any(abs(float(found[1]) - each) < 1e-3 for each in points))


def _is_unmarked_png(path: Path, widths: tuple[float, ...]) -> bool:
    from PIL import Image

    with Image.open(path) as image:
        if image.info.get("Software", "").startswith("Matplotlib"):
            per_mm = round(image.info["dpi"][0]) / 25.4
            return any(abs(image.width - w * per_mm) < 1 for w in (*_STANDARD_WIDTHS, *widths))
        if "Software" in image.info or image.size != _QUICKLOOK_SIZE:
            return False
        grey = image.convert("L")
        return all(grey.getpixel(place) == level for place, level in _QUICKLOOK_FRAME.items())
