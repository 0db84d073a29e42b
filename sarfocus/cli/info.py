"""The command that describes a file."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sarfocus.cli import options
from sarfocus.cli.printing import print_json, print_table
from sarfocus.errors import SarfocusError
from sarfocus.settings import Settings

if TYPE_CHECKING:
    from sarfocus.measuring.quality import Peak

_UNITS = {
    "_m_per_s": " m/s",
    "_db_per_km": " dB/km",
    "_m": " m",
    "_mhz": " MHz",
    "_us": " µs",
    "_deg": "°",
    "_percent": "%",
}


@options.command
@options.inputs
@click.option(
    "--peak",
    type=options.Pair("DISTANCE:DEPTH", rising=False),
    help="Measure the focus of a product's peak near this point.",
)
@options.settings("min_confidence", *options.ICE, *options.INPUT)
@options.json_flag
def info(
    source: tuple[Path, ...], peak: tuple[float, float] | None, settings: Settings, as_json: bool
) -> None:
    """Say what a file holds, how it is read, and what is wrong with it."""
    from sarfocus.intake.images import open_image
    from sarfocus.measuring.quality import measure_peak
    from sarfocus.readers.swath_file import holds_swath, load_swath
    from sarfocus.workflows.info import summarise_product, summarise_pulses

    if holds_swath(source[0]):
        from sarfocus.workflows.swath import summarise_swath, swath_confidence

        swath = load_swath(source[0])[0]
        summary, measured = summarise_swath(swath, swath_confidence(swath, settings)), None
    else:
        with open_image(source[0], settings) as product:
            if product and len(source) > 1:
                raise SarfocusError(
                    "several inputs must be channels of one line; give one image at a time"
                )
            if product is None and peak:
                raise SarfocusError(f"--peak needs a product; focus {source[0]} first")
            summary = (
                summarise_product(product.judged_by(settings))
                if product
                else summarise_pulses(source, settings)
            )
            measured = measure_peak(product, *peak) if product and peak else None

    if as_json:
        print_json(summary | ({"peak": dataclasses.asdict(measured)} if measured else {}))
        return
    print_table([row for name, value in summary.items() for row in _rows(name, value)])
    if measured:
        _print_peak(measured)


def _rows(name: str, value: Any) -> list[tuple[str, str]]:
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    label = name.removesuffix(suffix).replace("_", " ").capitalize()
    if value is None:
        return []
    if isinstance(value, list):
        return [(label * (number == 0), item) for number, item in enumerate(value or ["none"])]
    if isinstance(value, bool):
        return [(label, "yes" if value else "no")]
    parts = value if isinstance(value, tuple) else (value,)
    texts = [
        f"{round(part, 6) + 0:.6g}" if isinstance(part, float) else str(part) for part in parts
    ]
    return [(label, " to ".join(dict.fromkeys(texts)) + _UNITS.get(suffix, ""))]


def _print_peak(peak: "Peak") -> None:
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
    print_table([("", "3 dB width (m)", "Peak sidelobe (dB)", "Integrated sidelobes (dB)"), *rows])
