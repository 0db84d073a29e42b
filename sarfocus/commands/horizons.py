"""`horizons`: the dips of internal layers, an image matched to them, and traced horizons."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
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
from sarfocus.commands.pick import KEPT_DEFAULTS
from sarfocus.errors import SarfocusError, holding_warnings, warn
from sarfocus.settings.uses import BEAM, GUIDES, PICKING, USES
from sarfocus.settings.values import USUAL_APERTURE

if TYPE_CHECKING:
    import xarray as xr

    from sarfocus.commands.calls import Config, Inputs
    from sarfocus.commands.keywords import (
        HorizonsSettings,
    )
    from sarfocus.io.fingerprints import Fingerprint
    from sarfocus.picking.layers.imaging import Matching
    from sarfocus.product import Product

_QUICKLOOK_DPI = 250
_ORDINARY_PERCENT = 30  # of the work, which focusing the ordinary image takes
_OF_THE_BED = (
    "bed_guide",
    "bed_warnings",
    "bed_gain_db",
    "attenuation",
    "attenuation_uncertainty",
    "attenuation_unknown",
)


def run(
    call: Call,
    output: Path,
    ordinary: Path | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> None:
    """Write the layers of a line of pulses, a product or an echogram.

    Layers end at the bed, which is picked in an image with the ordinary beam. A batch has that
    product already, and gives it as `ordinary`, with `attributes` of its own to record.
    """
    from sarfocus.io.files import atomic_write
    from sarfocus.io.fingerprints import Fingerprint
    from sarfocus.io.guide_files import read_guide, recorded_guide
    from sarfocus.io.product_file import holds_product, open_product, update_product
    from sarfocus.numerics.workers import thread_workers
    from sarfocus.picking.layers.recording import matching_of, write_horizons
    from sarfocus.preprocessing.echogram import open_image

    settings = call.settings
    fingerprint = None if holds_product(call.sources[0]) else Fingerprint(call.sources, settings)
    with holding_warnings():  # A fault in it should not wait for the focusing.
        guide = read_guide(settings.horizon_guide, "horizon_guide")
    with contextlib.ExitStack() as cleanup:
        threads = cleanup.enter_context(thread_workers(settings.threads))
        if ordinary:
            product = cleanup.enter_context(open_product(ordinary))
            matching = _beside_product(call, product, cleanup)
        elif image := cleanup.enter_context(open_image(call.sources[0], settings)):
            if not (settings.horizon_guide or settings.no_guide):
                guide = recorded_guide(image, "horizon_guide")
            matching = matching_of(_with_bed(call, image, fingerprint))
        else:
            assert fingerprint
            matching = _from_pulses(call, fingerprint, output, cleanup)
            call = call.for_part(_ORDINARY_PERCENT, 100)
        if settings.horizon_guide:
            guide = read_guide(settings.horizon_guide, "horizon_guide", matching.ordinary)
        with atomic_write(output) as draft:
            write_horizons(matching, guide, draft, threads, call.progress)
            update_product(draft.open_for_hdf5(), {}, attributes or {})
            if fingerprint:
                fingerprint.check_unchanged()


def _from_pulses(
    call: Call, fingerprint: Fingerprint, output: Path, cleanup: contextlib.ExitStack
) -> Matching:
    """Focus the ordinary image into a draft beside the output, and then turn to the layers."""
    from sarfocus.commands.focus import check_beamformer, write_product
    from sarfocus.focusing.focuser import Focuser
    from sarfocus.focusing.geometry import widest_aperture
    from sarfocus.io.files import atomic_write
    from sarfocus.io.product_file import open_product
    from sarfocus.picking.layers.recording import matching_of
    from sarfocus.preprocessing.opening import open_line

    settings = call.settings.updated({"spacing": None, "looks": 1})
    check_beamformer(settings)
    line, stack, warned = cleanup.enter_context(open_line(call.sources, settings))
    focuser = Focuser.of(line, settings, stack)
    within = focuser.beam if settings.aperture else None
    if not line.on_ground:  # There the beam only says which dips to seek.
        usual = min(USUAL_APERTURE, widest_aperture(line, 1.0))
        focuser = Focuser.of(line, settings.updated({"aperture": usual, "squint": 0}), stack)
    draft = cleanup.enter_context(atomic_write(output.with_name(f"{output.name}.ordinary")))
    draft.wanted = False
    write_product(call.for_part(0, _ORDINARY_PERCENT), focuser, fingerprint, warned, draft)
    return matching_of(cleanup.enter_context(open_product(draft.path)), focuser, within)


def _beside_product(call: Call, product: Product, cleanup: contextlib.ExitStack) -> Matching:
    """Seek every dip in the pulses of a batch's product, unless the input is matched already."""
    import numpy as np

    from sarfocus.focusing.focuser import Focuser
    from sarfocus.io.product_file import holds_product, open_product
    from sarfocus.picking.layers.recording import matching_of
    from sarfocus.picking.repicking import bed_variables
    from sarfocus.preprocessing.opening import open_line

    if not holds_product(call.sources[0]):
        if not product.from_pulses:
            return matching_of(product)
        with holding_warnings():  # they were given when the product was made
            line, stack, _ = cleanup.enter_context(open_line(call.sources, call.settings))
        return matching_of(product, Focuser.of(line, call.settings, stack))
    matched = cleanup.enter_context(open_product(call.source))
    # The matched image has every so many of the product's columns. An echogram's may repeat.
    columns = np.searchsorted(product.distance, matched.distance)
    if len(matched.distance) == len(product.distance):
        columns = np.arange(len(columns))
    bed = {name: values[columns] for name, values in bed_variables(product).items()}
    matched = replace(
        matched,
        variables={**matched.variables, **bed},
        attributes={**matched.attributes, **{n: product.attributes.get(n) for n in _OF_THE_BED}},
        settings=matched.settings.updated({n: getattr(product.settings, n) for n in PICKING}),
    )
    return matching_of(matched)


def _with_bed(call: Call, image: Product, fingerprint: Fingerprint | None) -> Product:
    """Return an image with its bed. A product keeps its picks, unless the settings bear on them."""
    from sarfocus.picking.layers.recording import check_size
    from sarfocus.picking.repicking import echogram_attributes, pick_product, prepare_picking

    settings = call.settings
    call.require_one_image()
    check_size(image)
    if unused := settings.differing(image.settings, (*BEAM, "depth", "along")):
        warn(f"an image's beam and grid are already fixed, so {', '.join(unused)} is not used")
    changes = echogram_attributes(fingerprint) if fingerprint else {}
    is_asked = settings.no_guide or settings.model_fields_set & {
        "bed_range",
        "attenuation",
        "bed_guide",
    }
    if settings.no_bed:
        kept = {n: image.variables[n] for n in image.variables if not n.startswith("bed_")}
        image = replace(image, variables=kept, settings=image.settings.updated({"no_bed": True}))
    elif image.is_picked and not image.settings.no_bed and not is_asked:
        image = prepare_picking(image, settings)[0]
    else:
        image, of_picks = pick_product(image, settings)
        changes |= of_picks
    return replace(image, attributes={**image.attributes, **changes})


@with_settings(aperture="as wide as the pulse spacing allows, up to 90", **KEPT_DEFAULTS)
def horizons(
    source: Inputs,
    output: FilePath | None = None,
    *,
    config: Config = None,
    **settings: Unpack[HorizonsSettings],
) -> xr.Dataset:
    """Show the internal layers, however steep, measure their dips, and trace them.

    Pulses give the best result, because their phase tells the dip. Guides that the viewer has
    saved beside the file are followed, unless `no_guide` is set.

    Parameters
    ----------
    source : path, xarray.Dataset, or a list of those
        Pulses, a product or an echogram. A list holds the channels of one line.
    output : path, optional
        A netCDF file to write, which is then opened lazily. Without it, the result is in memory.

    Returns
    -------
    xarray.Dataset
        A product whose `power_db` is matched to the dips. `layer_dip` is in degrees, and positive
        where a layer deepens along the line. `horizon_depth` (m) is on `horizon` and `distance`,
        and is NaN where a horizon is not seen.

    Examples
    --------
    >>> layers = sarfocus.horizons(product)
    >>> layers["horizon_depth"].dims
    ('horizon', 'distance')
    >>> bool(layers["horizon_depth"].max() < layers["bed_depth"].max())
    True
    """
    from sarfocus.io import outputs

    with calling("horizons", source, config, settings) as call:
        call.will_write({output: outputs.HORIZONS})
        return as_dataset(output, lambda path: run(call.guided(*GUIDES), path))


@options.command(
    "--output --horizon-guide --firn-air-content --depth --along --config",
    "horizons line.h5 -o layers.nc",
)
@options.inputs
@options.output("The product, as netCDF.", form="OUT.nc")
@options.settings(*USES["horizons"])
@click.option("--no-quicklook", is_flag=True, help="Do not write OUT.png and OUT.dips.png.")
def horizons_command(call: Call, output: Path, no_quicklook: bool) -> None:
    """Show the internal layers, however steep, and trace them.

    It takes pulses, a product or an echogram, and needs no settings. In pulses it seeks every dip
    that their spacing holds, or those within --aperture.
    """
    from sarfocus.commands.summaries import describe_guides, summary_of
    from sarfocus.io import outputs
    from sarfocus.io.product_file import holds_product, open_product
    from sarfocus.plotting.panels import save_layers
    from sarfocus.plotting.style import Page

    if output.suffix.lower() == ".csv":
        raise SarfocusError(
            f"{output} would hold netCDF; end it in .nc, and then get a table from "
            "`sarfocus export --format horizons`"
        )
    quicklook = options.quicklook_beside(output, not no_quicklook)
    figures = (quicklook, output.with_suffix(".dips.png")) if quicklook else ()
    call.will_write({output: outputs.HORIZONS} | dict.fromkeys(figures, outputs.FIGURE))
    call = call.guided(*GUIDES)
    with options.showing_progress(call, "Following the layers") as shown:
        run(shown, output)
    click.echo(output)
    with open_product(output) as product:
        for path in figures:
            save_layers(Page(path, dpi=_QUICKLOOK_DPI), product, dips=path != quicklook)
            click.echo(path)
        summary = summary_of(product, holds_product(call.sources[0]))
        options.print_summary(summary + describe_guides(product, call))
