"""What all figures share: sizes, fonts, colour scales and saving."""

import contextlib
import io
import sys
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from sarfocus.errors import SarfocusError
from sarfocus.io.files import atomic_write
from sarfocus.io.outputs import MAKER, Kind, figure_kind
from sarfocus.plotting.conventions import full_title

WIDTHS = {"single": 86.0, "double": 178.0}  # mm
_MILLIMETRES_PER_INCH = 25.4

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


@contextlib.contextmanager
def own_style(changes: Any = ()) -> Iterator[None]:
    """Matplotlib's defaults with some changes. Of a user's settings, only the typeface stays."""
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
        self.millimetres("double")

    def millimetres(self, default: str) -> float:
        width = (self.width or default).lower().removesuffix("mm")
        with contextlib.suppress(ValueError):
            if 50 <= (value := WIDTHS.get(width) or float(width)) <= 500:
                return value
        raise SarfocusError(f"--width is {self.width!r}; give single, double, or 50 to 500 (mm)")

    @property
    def kind(self) -> Kind:
        """The kind of output that it may replace."""
        return figure_kind(self.millimetres("double"))

    def is_narrow(self, default_width: str) -> bool:
        """Whether panels must be stacked, for want of room side by side."""
        return self.millimetres(default_width) < 130

    @contextlib.contextmanager
    def figure(self, default_width: str, aspect: float) -> Iterator[Figure]:
        """A figure to draw on, saved when the block ends. `aspect` is height over width."""
        width = self.millimetres(default_width) / _MILLIMETRES_PER_INCH
        kind = self.path.suffix.lower()[1:]
        # Speckle barely compresses, however hard one tries.
        options: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {}
        options["metadata"] = {"Software" if kind == "png" else "Creator": MAKER}
        with own_style(_STYLE):
            figure = Figure((width, max(width * aspect, 2.3)), self.dpi, layout="constrained")
            yield figure
            # Through memory, because Matplotlib's own writers hide the cause of a failed write.
            content = io.BytesIO()
            figure.savefig(content, format=kind, dpi=self.dpi, **options)
        with atomic_write(self.path) as draft:
            draft.path.write_bytes(content.getbuffer())


def new_axes(ax: Axes | None) -> Axes:
    """The given axes, or new ones on a figure that needs no display."""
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


def add_legend(figure: Figure, keys: Sequence[Artist]) -> None:
    """Under the panels, in as few rows as the figure's width allows."""
    for columns in range(len(keys), 0, -1):
        legend = figure.legend(handles=keys, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def colour_map(name: str | Colormap) -> Colormap:
    if isinstance(name, Colormap):
        return name.with_extremes(bad="white")
    if name not in mpl.colormaps:
        raise SarfocusError(f"there is no colour map {name!r}; try gray, viridis, magma or cividis")
    return mpl.colormaps[name].with_extremes(bad="white")
