"""`pick`: new bed picks in a product or an echogram, without focusing."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import click

from sarfocus.commands import options
from sarfocus.commands.calls import (
    Call,
    FilePath,
    as_dataset,
    calling,
    with_settings,
)
from sarfocus.errors import SarfocusError
from sarfocus.settings.uses import USES
from sarfocus.sources import InMemory

if TYPE_CHECKING:
    import xarray as xr

    from sarfocus.commands.calls import Config, Input
    from sarfocus.commands.keywords import (
        PickSettings,
    )

KEPT_DEFAULTS = {
    "bed_range": "a product's own, or else all, clear of the surface echo",
    "min_confidence": "a product's own, or else 0.8",
    "attenuation": "a product's own, or else 'fit'",
}
"""The settings that a product keeps when it is picked again, unless they are given."""


def run(
    call: Call, output: Path, attributes: Mapping[str, Any] | None = None, is_sought: bool = True
) -> list[str]:
    """Write the picks as a table, or the image with them, and return a summary's lines.

    A batch adds `attributes` of its own, and stores an echogram whose bed is not sought.
    """
    from sarfocus.commands.summaries import describe_guides, summary_of
    from sarfocus.io.exports.tables import write_bed_csv
    from sarfocus.io.files import atomic_write
    from sarfocus.io.fingerprints import Fingerprint
    from sarfocus.io.product_file import holds_product, update_product
    from sarfocus.picking import repicking
    from sarfocus.preprocessing.echogram import require_image

    if output.suffix.lower() not in (".csv", ".nc"):
        raise SarfocusError(f"{output} names no format for picks; end it in .csv or .nc")
    is_table, is_product = output.suffix.lower() == ".csv", holds_product(call.source)
    fingerprint = None if is_table or is_product else Fingerprint(call.sources, call.settings)
    with require_image(call.source, call.settings) as image:
        product, changes = repicking.pick_product(image, call.settings, is_sought)
        if is_table:
            write_bed_csv(output, product)
        else:
            with atomic_write(output) as draft:
                if fingerprint:
                    repicking.store_echogram(
                        product, repicking.echogram_attributes(fingerprint), draft
                    )
                    fingerprint.check_unchanged()
                else:
                    repicking.copy_product(call.source, draft)
                changes |= attributes or {}
                update_product(draft.open_for_hdf5(), repicking.bed_variables(product), changes)
        return summary_of(product, is_product) + describe_guides(product, call)


def _will_write(call: Call, output: FilePath) -> None:
    """Refuse to lose a file. A product that has horizons keeps them, and so stays of that kind."""
    from sarfocus.io import outputs

    kind = outputs.PRODUCT
    if Path(output).suffix.lower() == ".csv":
        kind = outputs.PICKS
    elif isinstance(call.source, InMemory):
        kind = outputs.HORIZONS if "layer_dip" in call.source.dataset else kind
    elif outputs.HORIZONS.matches(call.source):
        kind = outputs.HORIZONS
    call.will_write({output: kind})


@with_settings(**KEPT_DEFAULTS)
def pick(
    source: Input,
    output: FilePath | None = None,
    *,
    config: Config = None,
    **settings: Unpack[PickSettings],
) -> xr.Dataset:
    """Pick the bed without focusing, in a product or a power-only echogram.

    A guide that the viewer has saved beside the file is followed, unless `no_guide` is set. A
    product's depths are fixed, so the settings for the ice and the instrument are for echograms.

    Parameters
    ----------
    source : path or xarray.Dataset
        A product, or an echogram as an archive publishes it.
    output : path, optional
        A `.nc` file for the image with its picks, which is then opened lazily; or a `.csv` file
        for the picks alone.

    Returns
    -------
    xarray.Dataset
        The image as a product, with a new `bed_depth` (m) and `bed_confidence` (0 to 1).

    Examples
    --------
    Keep the search below 600 m:

    >>> picked = sarfocus.pick(product, bed_range=(600, 800))
    >>> round(picked["bed_depth"].median().item(), -1)
    700.0
    """
    from sarfocus.io.exports.tables import write_bed_csv
    from sarfocus.io.product_file import open_product

    with calling("pick", source, config, settings) as call:
        if output is not None:
            _will_write(call, output)
        is_table = output is not None and Path(output).suffix.lower() == ".csv"
        guided = call.guided("bed_guide")
        picked = as_dataset(None if is_table else output, lambda path: run(guided, path))
        if output is not None and is_table:
            with open_product(InMemory(picked)) as product:
                write_bed_csv(Path(output), product)
        return picked


@options.command(
    "--output --bed-guide --bed-range --firn-air-content --config",
    "pick line.nc -o picked.nc --bed-range 600:800",
    "pick echogram.mat -o bed.csv",
)
@options.one_input("INPUT")
@options.output(".csv for the picks alone, or .nc for the image with them.", form="OUT")
@options.settings(*USES["pick"])
def pick_command(
    call: Call,
    output: Path,
) -> None:
    """Pick the bed in a product or an echogram.

    Nothing is focused. An echogram holds power only, as BAS, Open Polar Radar and NSIDC publish
    it; the options for the ice, the surface and the instrument are for those. A guide that `view`
    has saved beside the input is used.
    """
    _will_write(call, output)
    summary = run(call.guided("bed_guide"), output)
    click.echo(output)
    options.print_summary(summary)
