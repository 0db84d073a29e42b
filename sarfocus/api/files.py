"""The functions that describe, export and simulate files."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Unpack

from sarfocus.api.calls import Config, FilePath, Input, Source, calling, in_python_s_terms, silent
from sarfocus.api.keywords import ExportSettings, InfoSettings
from sarfocus.api.signatures import with_settings
from sarfocus.errors import SarfocusError, explaining_numba
from sarfocus.io import kinds
from sarfocus.io.outputs import check_outputs
from sarfocus.simulation.scene import Scene
from sarfocus.workflows.describe import describe_file, summary_rows
from sarfocus.workflows.export import Form, export_file
from sarfocus.workflows.outputs import export_kind, inputs_of_scene
from sarfocus.workflows.simulate import read_scene, simulate_file, with_air_table


class Info(Mapping[str, Any]):
    """What a file holds. It is a read-only dictionary, whose keys are also attributes.

    The keys are those of `sarfocus info --json`, and end in their units, as `length_m` does. A
    range is a pair, and what is unknown is None. Printing it gives a table.

    Attributes
    ----------
    kind : {"pulses", "echogram", "product", "swath"}
        What the file is. The other keys depend on this.
    simulated : bool
        Whether sarfocus simulated the echoes.
    warnings : list of str
        What is wrong with it, and what was repaired.

    Examples
    --------
    >>> about = sarfocus.info(product)
    >>> about.kind, about["bed_picked_percent"]
    ('product', 100.0)
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"this Info has no {name!r}; list(info) gives what it has")
        return self._values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    def __repr__(self) -> str:
        rows = summary_rows(self._values)
        width = max((len(label) for label, _ in rows), default=0)
        return "\n".join(f"{label:{width}}  {text}" for label, text in rows)


@with_settings(min_confidence="the file's own")
def info(source: Source, *, config: Config = None, **settings: Unpack[InfoSettings]) -> Info:
    """Say what a file holds, how it is read, and what is wrong with it.

    Pulses are read right through, and checked as they would be for focusing.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        Pulses, an echogram, a product or a swath. A list holds the channels of one line.

    Returns
    -------
    Info
        A dictionary whose keys end in their units. Its `warnings` list what is wrong.

    Examples
    --------
    >>> about = sarfocus.info("data/sample/line.h5")
    >>> about.kind, about.carrier_frequency_mhz, round(about.length_m, -2)
    ('pulses', 150.0, 1400.0)
    """
    with calling("info", source, config, settings) as call:
        summary = describe_file(call.paths, call.settings)[0]
        if summary["kind"] in ("echogram", "pulses"):
            call.found("echogram" if summary["kind"] == "echogram" else "line of pulses")
        return Info(summary)


@with_settings(min_confidence="the file's own")
def export(
    source: Input,
    output: FilePath,
    *,
    format: Literal["bedmap3", "horizons"] | None = None,
    domain: Literal["time", "depth"] = "time",
    resolution: float | None = None,
    spacing: float | None = None,
    header: FilePath | None = None,
    config: Config = None,
    **settings: Unpack[ExportSettings],
) -> Path:
    """Write picks, horizons, an echogram, SEG-Y or a map, for another program.

    A plain CSV has every pick, with its confidence. Bedmap3, `.mat` and `.tif` have no place for
    one, so they leave out the picks under `min_confidence`, with a warning. The picks follow any
    guide that the viewer has saved beside the file.

    Parameters
    ----------
    source : path or xarray.Dataset
        A product, an echogram or a swath.
    output : path
        Its suffix chooses the format: `.csv` for the bed, `.mat` for an Open Polar Radar echogram,
        or `.sgy`. Of a swath, `.csv` for its points or `.tif` for a grid.
    format : {"bedmap3", "horizons"}, optional
        Make the CSV in Bedmap3's template, or of the traced horizons.
    domain : {"time", "depth"}, default "time"
        The vertical axis of SEG-Y.
    resolution : float, optional
        The pixel size of a GeoTIFF, in m. Default: about the spacing of the swath's points.
    spacing : float, optional
        Thin Bedmap3's rows to this, in m.
    header : path, optional
        A file of `key: text` lines for Bedmap3's header.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import pandas as pd
    >>> picks = pd.read_csv(sarfocus.export(product, "bed.csv"))
    >>> len(picks) == product.sizes["distance"], round(float(picks["bed_depth"].median()), -1)
    (True, 700.0)
    """
    form = Form(
        None if format is None else _one_of("format", format, "bedmap3", "horizons"),
        _one_of("domain", domain, "time", "depth"),
        _length("resolution", resolution),
        _length("spacing", spacing),
        None if header is None else Path(header),
    )
    with calling("export", source, config, settings) as call:
        call.will_write(output, export_kind(call.path, Path(output), form.template), form.header)
        export_file(call.path, Path(output), call.settings, form)
    return Path(output)


def simulate(
    output: FilePath, scene: FilePath | Mapping[str, Any] | None = None, *, overwrite: bool = False
) -> None:
    """Simulate a line, and write it as a pulses file.

    Parameters
    ----------
    output : path
        The HDF5 file to write.
    scene : path or dict, optional
        A scene file in YAML, or its keys. Lengths are in m, and times in s. Default: the sample
        scene, which is 8 km long.
    overwrite : bool, default False
        Replace a file that is not sarfocus's own output of the same kind.

    Returns
    -------
    None
        The pulses are in `output`, which every function takes.

    Examples
    --------
    >>> scene = {"flight": {"length": 600}, "targets": [{"distance": 300, "depth": 250}]}
    >>> sarfocus.simulate("point.h5", scene)
    >>> image = sarfocus.focus("point.h5", along=(250, 350), depth=(200, 300, 2), no_bed=True)
    >>> round(sarfocus.measure_peak(image, 300, 250).depth)
    250
    """
    if isinstance(scene, Mapping):
        described = Scene.parse(with_air_table(scene, Path()))
    else:
        scene = None if scene is None else Path(scene)
        described = read_scene(scene)
    with in_python_s_terms(), explaining_numba():
        check_outputs({Path(output): kinds.PULSES}, inputs_of_scene(scene), overwrite)
        simulate_file(Path(output), described, silent)


def _one_of(name: str, value: object, *words: str) -> Any:
    if str(value).lower() not in words:
        raise SarfocusError(f"{name} is {value!r}; choose {' or '.join(map(repr, words))}")
    return str(value).lower()


def _length(name: str, value: float | None) -> float | None:
    with contextlib.suppress(TypeError):
        if value is None or 0 < value < math.inf:
            return value
    raise SarfocusError(f"{name} is {value!r}; give a length in metres, above 0")
