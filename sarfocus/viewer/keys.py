"""The viewer's keys, and the help that lists them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sarfocus.viewer.framing import ALONG, DOWN

if TYPE_CHECKING:
    from sarfocus.viewer.window import Viewer

HELP = """\
Click             add or remove a point, on the bed or on the horizon named in the box
Right-drag        there is no bed here; a right-click clears that
Wheel             zoom along the line; with shift, in depth
Arrow keys        pan
+ and -           zoom along the line
] and [           zoom in depth
0 or Home         show the whole line, at the first contrast
. and ,           more contrast, and less
> and <           brighter, and darker
e                 even out the brightness with depth, or not
u                 undo
s                 save the guide
n and p           go to the next line of a batch's folder, or the previous
q                 close"""

_PAN, _ZOOM = 0.25, 0.7  # of the window, for each press
_CONTRAST, _MOST_CONTRAST, _BRIGHTNESS = 1.25, 8.0, 3.0  # factors; dB


def actions_of(viewer: "Viewer") -> dict[str, Callable[[], object]]:
    """By the keys that do each, parted by spaces."""
    framing, display = viewer.framing, viewer.display

    def shade(contrast: float, brightness: float) -> None:
        display.contrast = float(np.clip(contrast, 1 / _MOST_CONTRAST, _MOST_CONTRAST))
        display.brightness = brightness

    return {
        "left": partial(framing.pan, ALONG, -_PAN),
        "right": partial(framing.pan, ALONG, _PAN),
        "up": partial(framing.pan, DOWN, -_PAN),
        "down": partial(framing.pan, DOWN, _PAN),
        "+ =": partial(framing.zoom, ALONG, _ZOOM),
        "-": partial(framing.zoom, ALONG, 1 / _ZOOM),
        "]": partial(framing.zoom, DOWN, _ZOOM),
        "[": partial(framing.zoom, DOWN, 1 / _ZOOM),
        "0 home": lambda: (framing.show_all(), shade(1.0, 0.0)),  # type: ignore[func-returns-value]
        ".": partial(shade, display.contrast * _CONTRAST, display.brightness),
        ",": partial(shade, display.contrast / _CONTRAST, display.brightness),
        ">": partial(shade, display.contrast, display.brightness + _BRIGHTNESS),
        "<": partial(shade, display.contrast, display.brightness - _BRIGHTNESS),
        "e": partial(setattr, display, "equalise", not display.equalise),
        "u ctrl+z cmd+z": viewer.undo,
        "s ctrl+s cmd+s": viewer.save,
        "n pagedown": partial(viewer.step, 1),
        "p pageup": partial(viewer.step, -1),
        "q ctrl+w cmd+w": partial(viewer.leave, viewer.actions.close),
        "? h f1": viewer.help,
    }
