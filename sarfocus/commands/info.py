"""`info`: what a file holds, how it is read, and what is wrong with it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
    as_source,
    calling,
    with_settings,
)
from sarfocus.errors import SarfocusError, holding_warnings
from sarfocus.settings.uses import USES

if TYPE_CHECKING:
    from sarfocus.commands.calls import Config, Input, Inputs
    from sarfocus.commands.keywords import (
        InfoSettings,
    )
    from sarfocus.focusing.quality import Peak

_UNITS = {
    "_m_per_s": " m/s",
    "_db_per_km": " dB/km",
    "_m": " m",
    "_mhz": " MHz",
    "_us": " µs",
    "_deg": "°",
    "_percent": "%",
}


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
        rows = [row for name, value in self._values.items() for row in _rows(name, value)]
        width = max((len(label) for label, _ in rows), default=0)
        return "\n".join(f"{label:{width}}  {text}".rstrip() for label, text in rows)


def run(call: Call, peak: tuple[float, float] | None = None) -> tuple[Info, Peak | None]:
    """Return what an input holds, and the focus of its `peak` near a distance and depth, if any."""
    from sarfocus.preprocessing.firn import FirnNeeded

    try:
        summary, measured = _summarise(call, peak)
    except FirnNeeded as error:
        summary, measured = _summarise(replace(call, settings=call.settings.with_layers(())), peak)
        summary["firn_source"] = "unknown"
        summary["warnings"].append(f"{error}. The depths here are those of uniform ice")
    return Info(summary), measured


def _summarise(call: Call, peak: tuple[float, float] | None) -> tuple[dict[str, Any], Peak | None]:
    from sarfocus.commands import summaries
    from sarfocus.focusing import quality
    from sarfocus.io.swath_file import holds_swath, load_swath, swath_confidence
    from sarfocus.picking.repicking import warn_of_fixed_depths
    from sarfocus.preprocessing.echogram import open_image
    from sarfocus.preprocessing.opening import open_line

    first, settings = call.sources[0], call.settings
    if holds_swath(first):
        swath = load_swath(first)[0]
        return summaries.summarise_swath(swath, swath_confidence(swath, settings)), None
    with open_image(first, settings, sampled=True) as product:
        if product:
            call.require_one_image()
            warn_of_fixed_depths(product, settings)
            summary = summaries.summarise_product(product.judged_by(settings))
            return summary, quality.measure_peak(product, *peak) if peak else None
    if peak:
        raise SarfocusError(f"--peak needs a product; focus {first} first")
    with holding_warnings(), open_line(call.sources, settings) as opened:  # the summary lists them
        return summaries.summarise_pulses(opened, settings), None


def _rows(name: str, value: Any) -> list[tuple[str, str]]:
    """Return a key's label and value for people to read, with a unit in place of its ending."""
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    label = name.removesuffix(suffix).replace("_", " ").capitalize()
    if value is None:
        return []
    if isinstance(value, list):
        first, *rest = value or ["none"]
        return [(label, first), *(("", item) for item in rest)]
    if isinstance(value, bool):
        return [(label, "yes" if value else "no")]
    parts = value if isinstance(value, tuple) else (value,)
    texts = [
        f"{round(part, 6) + 0:.6g}" if isinstance(part, float) else str(part) for part in parts
    ]
    return [(label, " to ".join(dict.fromkeys(texts)) + _UNITS.get(suffix, ""))]


@with_settings(min_confidence="the file's own")
def info(source: Inputs, *, config: Config = None, **settings: Unpack[InfoSettings]) -> Info:
    """Say what a file holds, how it is read, and what is wrong with it.

    Pulses are read right through, and checked as they would be for focusing. Of a long echogram,
    only a sample of the traces is read, unless its surface is in doubt.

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
        return run(call)[0]


def measure_peak(product: Input, distance: float, depth: float) -> Peak:
    """Measure how well a point is focused, beside what theory allows.

    Parameters
    ----------
    product : xarray.Dataset or path
        A product of `focus`.
    distance, depth : float
        Where to look, in m. The strongest peak within four resolution cells is taken.

    Returns
    -------
    Peak
        Its place (m), its level (dB), and its widths (m) and sidelobes (dB) in each direction.

    Examples
    --------
    >>> peak = sarfocus.measure_peak(product, distance=450, depth=420)
    >>> round(peak.distance), round(peak.depth)
    (450, 420)
    >>> round(peak.along.width / peak.along_theory.width, 1)
    1.0
    """
    from sarfocus.focusing import quality
    from sarfocus.io.product_file import open_product

    with open_product(as_source(product)) as image:
        return quality.measure_peak(image, distance, depth)


@options.command(
    "--config --peak --json",
    "info line.h5",
    "info line.nc --peak 450:420",
)
@options.inputs
@click.option(
    "--peak",
    type=options.Pair("DISTANCE:DEPTH", rising=False),
    help="Measure the focus of a product's peak near this point.",
)
@options.settings(*USES["info"])
@options.json_flag
def info_command(call: Call, peak: tuple[float, float] | None, as_json: bool) -> None:
    """Say what a file holds, how it is read, and what is wrong with it."""
    about, measured = run(call, peak)
    if as_json:
        options.print_json(
            dict(about) | ({"peak": dataclasses.asdict(measured)} if measured else {})
        )
        return
    click.echo(repr(about))
    if measured:
        _print_peak(measured)


def _print_peak(peak: Peak) -> None:
    place = f"distance {peak.distance:.2f} m, depth {peak.depth:.2f} m"
    click.echo(f"\nPeak of {peak.level_db:.2f} dB at {place}")
    cuts = {
        "Along track": peak.along,
        "  theory": peak.along_theory,
        "Vertical": peak.vertical,
        "  theory, unweighted band": peak.vertical_theory,
    }
    rows = [
        (
            name,
            f"{cut.width:.3g}",
            f"{cut.peak_sidelobe_db:.1f}",
            f"{cut.integrated_sidelobe_db:.1f}",
        )
        for name, cut in cuts.items()
    ]
    options.print_table(
        [("", "3 dB width (m)", "Peak sidelobe (dB)", "Integrated sidelobes (dB)"), *rows]
    )
