"""What Matplotlib's figures share: the page and its saving, fonts, titles, legends and beads."""

import contextlib
import io
import sys
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import AbstractPathEffect, withStroke

from sarfocus.errors import SarfocusError
from sarfocus.io.files import atomic_write
from sarfocus.io.outputs import MAKER, Kind, figure_kind
from sarfocus.numerics import Floats
from sarfocus.plotting.conventions import YELLOW, bead_places, doubt_label, full_title

POINTS_PER_INCH = 72

_MILLIMETRES_PER_INCH = 25.4
_WIDTHS = {"single": 86.0, "double": 178.0}  # mm, of one and of two columns of a journal
_NARROW = 130  # mm, under which there is no room for panels side by side
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "text.usetex": False,
    "pdf.fonttype": 42,  # embedded TrueType, which stays editable
    "svg.fonttype": "none",
}
_FONTS = ("font.family", "font.serif", "font.sans-serif")
_FORMATS = ("png", "pdf", "svg")
_BEAD_SIZE = 2.8  # points
_BEAD: Any = {"linestyle": "none", "marker": "o", "mfc": YELLOW, "mec": "black", "mew": 0.5}


@contextlib.contextmanager
def own_style(changes: Any = ()) -> Iterator[None]:
    """Use Matplotlib's defaults with some changes, and keep only the user's typeface."""
    fonts: Any = {name: mpl.rcParams[name] for name in _FONTS}  # type: ignore[index,unused-ignore]
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(fonts | dict(changes))
        yield


@dataclass(frozen=True)
class Page:
    """Where a figure goes and how large it is."""

    path: Path
    width: str | None = None  # "single", "double" or millimetres; None leaves it to the figure
    dpi: int = 300

    def __post_init__(self) -> None:
        if self.path.suffix.lower()[1:] not in _FORMATS:
            raise SarfocusError(f"{self.path} is not a figure's name; end it in .png, .pdf or .svg")
        if not 30 <= self.dpi <= 1200:
            raise SarfocusError(f"--dpi is {self.dpi}; give 30 to 1200")
        self.millimetres("double")  # which refuses a bad width

    def millimetres(self, default: str) -> float:
        """Return the width that the user chose, or else a figure's default."""
        width = (self.width or default).lower().removesuffix("mm")
        with contextlib.suppress(ValueError):
            if 50 <= (value := _WIDTHS.get(width) or float(width)) <= 500:
                return value
        raise SarfocusError(f"--width is {self.width!r}; give single, double, or 50 to 500 (mm)")

    @property
    def kind(self) -> Kind:
        """The kind of file that the figure may replace."""
        return figure_kind(self.millimetres("double"))

    def is_narrow(self, default_width: str) -> bool:
        """Return whether panels must be stacked, for want of room side by side."""
        return self.millimetres(default_width) < _NARROW

    @contextlib.contextmanager
    def figure(self, default_width: str, aspect: float) -> Iterator[Figure]:
        """Yield a figure, and save it when the block ends. `aspect` is height over width."""
        width = self.millimetres(default_width) / _MILLIMETRES_PER_INCH
        kind = self.path.suffix.lower()[1:]
        options: dict[str, Any] = {"metadata": {"Creator": MAKER}}
        if kind == "png":  # speckle barely compresses, however hard one tries
            options = {"metadata": {"Software": MAKER}, "pil_kwargs": {"compress_level": 2}}
        with own_style(_STYLE):
            figure = Figure((width, max(width * aspect, 2.3)), self.dpi, layout="constrained")
            yield figure
            # Through memory, because Matplotlib's own writers hide the cause of a failed write.
            content = io.BytesIO()
            figure.savefig(content, format=kind, dpi=self.dpi, **options)
        with atomic_write(self.path) as draft:
            draft.path.write_bytes(content.getbuffer())


def new_axes(ax: Axes | None) -> Axes:
    """Return the given axes, or else new ones on a figure that needs no display."""
    if not (ax is None or isinstance(ax, Axes)):
        raise SarfocusError(f"ax has type {type(ax).__name__}; give one Matplotlib Axes")
    if ax is None and "ipykernel" in sys.modules:
        from matplotlib import pyplot  # a notebook shows only the figures that this makes

        return pyplot.figure(layout="constrained").add_subplot()
    return Figure(layout="constrained").add_subplot() if ax is None else ax


def set_title(ax: Axes, text: str, simulated: bool = False) -> None:
    """Draw a title as it is written: `$` and `_` are not mathematics."""
    text = full_title(text, simulated)
    # About as many characters as fit over the axes, before layout has made room for labels.
    room = int(ax.get_window_extent().width / ax.figure.dpi * 19)
    lines = [part for line in text.splitlines() for part in textwrap.wrap(line, max(room, 16))]
    ax.set_title("\n".join(lines), loc="left", parse_math=False, usetex=False)


def add_legend(figure: Figure, axes: Sequence[Axes], first: Sequence[Artist] = ()) -> None:
    """Add a legend under the panels, in as few rows as the figure's width allows.

    It has the `first` keys, and then one for each label among the lines on some axes.
    """
    lines = {str(line.get_label()): line for ax in axes for line in ax.lines}
    keys = [*first, *(line for label, line in lines.items() if not label.startswith("_"))]
    for columns in range(len(keys), 0, -1):
        legend = figure.legend(handles=keys, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def colour_map(name: str | Colormap) -> Colormap:
    """Return a colour map that is white where there are no data."""
    if isinstance(name, Colormap):
        return name.with_extremes(bad="white")
    if name not in mpl.colormaps:
        raise SarfocusError(f"there is no colour map {name!r}; try gray, viridis, magma or cividis")
    return mpl.colormaps[name].with_extremes(bad="white")


def add_colour_bar(scale: ScalarMappable, axes: Sequence[Axes], label: str, **shape: Any) -> None:
    axes[0].figure.colorbar(scale, ax=axes, label=label, pad=0.015, **shape)


def add_label(ax: Axes, text: str, point: Any, offset: tuple[int, int], **look: Any) -> Artist:
    """Write a name as it is, at an offset in points from a point of the data."""
    return ax.annotate(text, point, offset, textcoords="offset points", parse_math=False, **look)


def halo(width: float) -> list[AbstractPathEffect]:
    """Return the path effects that give text a white rim, so that it shows on any background."""
    return [withStroke(linewidth=width, foreground="white")]


def draw_beads(ax: Axes, x: Floats, y: Floats, min_confidence: float, scale: float = 1.0) -> None:
    """Mark doubtful picks on axes whose limits are set. A legend names them only if some show."""
    beads = add_beads(ax, min_confidence, scale)
    ax.apply_aspect()  # a map's shape decides how many beads fit
    move_beads(beads, x, y)
    if not np.size(beads.get_xdata()):
        beads.remove()


def add_beads(ax: Axes, min_confidence: float, scale: float = 1.0) -> Line2D:
    """Return a line of beads that has no places yet."""
    return ax.plot([], [], label=doubt_label(min_confidence), ms=scale * _BEAD_SIZE, **_BEAD)[0]


def move_beads(beads: Line2D, x: Floats, y: Floats) -> None:
    """Put beads on some places, spaced for the present limits of their axes. NaN is no place."""
    ax = beads.axes
    assert ax is not None
    pixels = beads.get_markersize() * ax.figure.dpi / POINTS_PER_INCH
    low, high = np.sort([ax.get_xlim(), ax.get_ylim()]).T
    places = np.column_stack([np.ravel(x), np.ravel(y)])
    shown = ((low <= places) & (places <= high)).all(axis=1)
    diameter = pixels * (high - low) / ax.get_window_extent().size
    beads.set_data(*bead_places(places[shown], diameter).T)
