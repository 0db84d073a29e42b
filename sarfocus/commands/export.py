"""`export`: picks, horizons, images and maps in other programs' formats."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Unpack

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
    FilePath,
    calling,
    with_settings,
)
from sarfocus.errors import SarfocusError, warn
from sarfocus.settings import Settings
from sarfocus.settings.uses import USES
from sarfocus.sources import Source

if TYPE_CHECKING:
    from sarfocus.commands.calls import Config, Inputs
    from sarfocus.commands.keywords import (
        ExportSettings,
    )
    from sarfocus.io.outputs import Kind
    from sarfocus.product import Product

_ROUNDING = 0.5  # m, by which a stored elevation may differ from its surface less its depth


class Form(NamedTuple):
    """What an export's suffix leaves open."""

    template: Literal["bedmap3", "horizons"] | None = None  # of a CSV
    domain: Literal["time", "depth"] = "time"  # of SEG-Y
    resolution: float | None = None  # of a GeoTIFF, m
    spacing: float | None = None  # of Bedmap3's rows, m
    header: Path | None = None  # Bedmap3's
    signed: bool = False  # SEG-Y holds the signed trace


def run(call: Call, output: Path, form: Form) -> list[str]:
    """Write an export, and return a line for each guide followed unasked or column left empty."""
    from sarfocus.commands.summaries import describe_guides
    from sarfocus.io.exports.tables import write_horizon_csv
    from sarfocus.io.swath_file import holds_swath
    from sarfocus.picking.withheld import describe_unknown_rate
    from sarfocus.preprocessing.echogram import require_image

    _check_form(output, form)
    if form.template == "bedmap3":
        return _export_bedmap(call, output, form)
    if holds_swath(call.source) and not form.template:
        _export_swath(call, output, form.resolution)
        return []
    with require_image(call.source, call.settings) as image:
        if form.template == "horizons":
            write_horizon_csv(output, image)
            return []
        product = _as_guided(image, call.settings).judged_by(call.settings)
        _export_product(product, output, form)
        lines = describe_guides(product, call)
        if output.suffix.lower() == ".csv":
            lines += describe_unknown_rate(product)
        return lines


def _export_bedmap(call: Call, output: Path, form: Form) -> list[str]:
    """Write Bedmap3's table of one line or several. Each follows any guide that lies beside it."""
    from sarfocus.commands.summaries import describe_guides
    from sarfocus.io.exports.bedmap import read_header, write_bedmap
    from sarfocus.preprocessing.echogram import require_image

    said: list[str] = []
    named: dict[str, Source] = {}

    def lines() -> Iterator[tuple[str, Product]]:
        for source in call.sources:
            own = replace(call, sources=(source,)).guided("bed_guide")
            with require_image(source, own.settings) as image:
                # Several products may have been made from inputs of one name.
                is_among = len(call.sources) > 1 and isinstance(source, Path)
                name = source.stem.removesuffix(".horizons") if is_among else image.title
                if name in named:
                    raise SarfocusError(
                        f"{named[name]} and {source} would both be the line {name!r}; leave one "
                        "out or rename it, or give the batch's folder"
                    )
                named[name], product = source, _as_guided(image, own.settings)
                said.extend(describe_guides(product, own))
                yield name, product.judged_by(own.settings)

    write_bedmap(output, lines(), form.spacing, read_header(form.header) if form.header else {})
    return said


def _check_form(output: Path, form: Form) -> None:
    from sarfocus.io.layouts.segy import is_segy

    suffix = output.suffix.lower()
    if (form.spacing or form.header) and form.template != "bedmap3":
        raise SarfocusError("--spacing and --header are for --format bedmap3; add that")
    if form.signed and not is_segy(output):
        raise SarfocusError(f"only SEG-Y can hold the signed trace, so end {output} in .sgy")
    if form.template and suffix != ".csv":
        raise SarfocusError(f"--format {form.template} is CSV, so end {output} in .csv")
    if form.resolution and suffix not in (".tif", ".tiff"):
        warn("only a GeoTIFF has a resolution, so that is not used")
    if form.domain != "time" and not is_segy(output):
        warn("only SEG-Y has a domain, so that is not used")


def _as_guided(product: Product, settings: Settings) -> Product:
    """Return an image with picks that follow the guide that is asked for, or the lack of one."""
    import numpy as np

    from sarfocus.picking.repicking import is_picked_with, pick_product, warn_of_fixed_depths

    if settings.bed_guide:
        is_stale = not is_picked_with(product, settings.bed_guide)
    else:
        is_stale = settings.no_guide and "bed_guide" in product.attributes
    if is_stale:
        return pick_product(product, settings)[0]
    warn_of_fixed_depths(product, settings)
    # Each variable is exported as it stands, so one that was changed alone disagrees.
    implied = product.column("surface_elevation") - product.column("bed_depth")
    stated = product.column("bed_elevation")
    if (np.isfinite(stated) & ~(np.abs(implied - stated) < _ROUNDING)).any():
        warn(
            "bed_elevation is not surface_elevation less bed_depth, as if one had been edited; "
            "change it and bed_twtt to match, or correct the picks with a bed_guide"
        )
    return product


def _export_product(product: Product, output: Path, form: Form) -> None:
    from sarfocus.io.exports.images import write_echogram
    from sarfocus.io.exports.tables import write_bed_csv
    from sarfocus.io.layouts.segy import is_segy

    if output.suffix.lower() == ".csv":
        write_bed_csv(output, product)
    elif output.suffix.lower() == ".mat":
        write_echogram(output, product)
    elif is_segy(output):
        from sarfocus.focusing.polarity import with_fine_rows
        from sarfocus.io.exports.images import write_segy

        write_segy(output, with_fine_rows(product) if form.signed else product, form.domain)
    else:
        raise SarfocusError(f"{output} names no export format; end it in .sgy, .csv or .mat")


def _export_swath(call: Call, output: Path, resolution: float | None) -> None:
    """Write a swath's points, or a grid. That has no confidence, so it omits doubtful points."""
    from sarfocus.io.exports.geotiff import grid_swath, write_geotiff
    from sarfocus.io.exports.tables import write_columns
    from sarfocus.io.swath_file import load_swath, swath_confidence
    from sarfocus.product import is_doubtful, warn_left_out

    swath = load_swath(call.source)[0]
    if output.suffix.lower() in (".tif", ".tiff"):
        least = swath_confidence(swath, call.settings)
        doubtful = is_doubtful(swath["bed_confidence"].values, least)
        warn_left_out(doubtful, least, "the map")
        confident = swath.assign(bed_elevation=swath["bed_elevation"].where(~doubtful))
        write_geotiff(output, grid_swath(confident, resolution))
    elif output.suffix.lower() == ".csv":
        depth = swath["bed_depth"]
        names = [str(name) for name in swath.variables if name != "surface_elevation"]
        seen = depth.notnull().values
        write_columns(output, {n: swath[n].broadcast_like(depth).values[seen] for n in names})
    else:
        raise SarfocusError(f"{output} names no format for a swath; end it in .tif or .csv")


def _prepared(call: Call, output: Path, form: Form) -> Call:
    """Refuse to lose a file, and return the call with a folder's products or an input's guide."""
    from sarfocus.io.swath_file import holds_swath

    sources = tuple(each for source in call.sources for each in _products_in(source))
    if sources != call.sources[:1]:
        if form.template != "bedmap3":
            raise SarfocusError(
                "only Bedmap3's table holds several lines; add --format bedmap3, or give one"
            )
        if len(sources) > 1 and call.settings.bed_guide:
            raise SarfocusError("a bed guide is for one line; put NAME.guide.csv beside each")
    call = replace(call, sources=sources)
    call.will_write({output: _kind(sources[0], output, form)}, form.header)
    has_picks = not form.template and not holds_swath(call.source)
    return call.guided("bed_guide") if has_picks else call


def _products_in(source: Source) -> Sequence[Source]:
    if not (isinstance(source, Path) and source.is_dir()):
        return [source]
    from sarfocus.survey.report import products_of

    return products_of(source)


def _kind(source: Source, output: Path, form: Form) -> Kind:
    """Return what an export writes. The file that its source came from is never of that kind."""
    from sarfocus.io import outputs
    from sarfocus.io.fingerprints import checksum
    from sarfocus.io.outputs import Kind
    from sarfocus.io.product_file import holds_product, open_product
    from sarfocus.io.swath_file import holds_swath

    suffix = output.suffix.lower()
    if form.template:
        return outputs.BEDMAP if form.template == "bedmap3" else outputs.HORIZON_TABLE
    if suffix == ".csv":
        return outputs.SWATH_POINTS if holds_swath(source) else outputs.PICKS
    kind = {".mat": outputs.ECHOGRAM, ".tif": outputs.MAP, ".tiff": outputs.MAP}.get(
        suffix, outputs.SEGY
    )
    if kind.matches(output) and holds_product(source):
        with open_product(source) as product:
            if product.attributes.get("input_sha256") == checksum(output).result():
                return Kind(f"an export of {source.name}, which was made from it,", lambda _: False)
    return kind


@with_settings(min_confidence="the file's own")
def export(
    source: Inputs,
    output: FilePath,
    *,
    format: Literal["bedmap3", "horizons"] | None = None,
    domain: Literal["time", "depth"] = "time",
    signed: bool = False,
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
    source : path, xarray.Dataset, or a list of those
        A product, an echogram or a swath. For Bedmap3, also several lines, or a batch's folder.
    output : path
        Its suffix chooses the format: `.csv` for the bed, `.mat` for an Open Polar Radar echogram,
        or `.sgy`. Of a swath, `.csv` for its points or `.tif` for a grid.
    format : {"bedmap3", "horizons"}, optional
        Make the CSV in Bedmap3's template, or of the traced horizons.
    domain : {"time", "depth"}, default "time"
        The vertical axis of SEG-Y.
    signed : bool, default False
        Give SEG-Y the signed trace, which keeps polarity, and not its envelope.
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
        signed,
    )
    with calling("export", source, config, settings) as call:
        run(_prepared(call, Path(output), form), Path(output), form)
    return Path(output)


def _one_of(name: str, value: object, *words: str) -> Any:
    if str(value).lower() not in words:
        raise SarfocusError(f"{name} is {value!r}; choose {' or '.join(map(repr, words))}")
    return str(value).lower()


def _length(name: str, value: float | None) -> float | None:
    with contextlib.suppress(TypeError):
        if value is None or 0 < value < math.inf:
            return value
    raise SarfocusError(f"{name} is {value!r}; give a length in metres, above 0")


@options.command(
    "--output --format --signed --min-confidence",
    "export line.nc -o bed.csv",
    "export layers.nc -o horizons.csv --format horizons",
    "export products -o campaign.csv --format bedmap3",
)
@click.argument("sources", metavar="PRODUCT...", nargs=-1, required=True, type=options.FILE)
@options.output(
    ".csv for bed picks, .mat for an Open Polar Radar echogram, or .sgy. Of a swath, .csv or .tif."
)
@click.option(
    "--domain",
    type=click.Choice(["time", "depth"], False),
    default="time",
    show_default=True,
    help="The vertical axis of SEG-Y.",
)
@click.option("--signed", is_flag=True, help="Give SEG-Y the signed trace, not its envelope.")
@click.option(
    "--resolution",
    type=click.FloatRange(0, min_open=True),
    metavar="M",
    help="Of a swath's GeoTIFF. Default: about that of its points.",
)
@click.option(
    "--format",
    "template",
    type=click.Choice(["bedmap3", "horizons"], False),
    help="A CSV of the bed in Bedmap3's template, or of the traced horizons.",
)
@click.option(
    "--spacing",
    type=click.FloatRange(0, min_open=True),
    metavar="M",
    help="Thin Bedmap3's rows to this.",
)
@click.option(
    "--header", type=options.FILE, metavar="FILE", help="Lines of 'key: text' for Bedmap3's header."
)
@options.settings(*USES["export"], min_confidence="the file's own")
def export_command(
    call: Call,
    output: Path,
    domain: Literal["time", "depth"],
    signed: bool,
    resolution: float | None,
    template: Literal["bedmap3", "horizons"] | None,
    spacing: float | None,
    header: Path | None,
) -> None:
    """Export picks, horizons, an echogram, SEG-Y or a map.

    A plain CSV has every pick, with its confidence. Bedmap3, .mat and .tif have no place for one,
    so they leave out the picks under --min-confidence, which is the file's own unless it is given.
    The picks follow any guide that `view` has saved beside the file. Bedmap3's table may hold
    several products, or all those in a batch's folder.
    """
    form = Form(template, domain, resolution, spacing, header, signed)
    summary = run(_prepared(call, output, form), output, form)
    click.echo(output)
    options.print_summary(summary)
