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
from sarfocus.errors import SarfocusError, holding_warnings, recording_warnings, warn
from sarfocus.settings import Settings
from sarfocus.settings.uses import BEAM, GUIDES, PICKING, USES

if TYPE_CHECKING:
    import xarray as xr

    from sarfocus.commands.calls import Config, Inputs
    from sarfocus.commands.keywords import (
        HorizonsSettings,
    )
    from sarfocus.io.fingerprints import Fingerprint
    from sarfocus.numerics.workers import Progress, Workers
    from sarfocus.picking.layers.imaging import Matching
    from sarfocus.product import Product

_QUICKLOOK_DPI = 250
_WORTH_WIDENING = 1.2  # times the ordinary aperture; a beam that is no wider is focused only once
_ORDINARY_PERCENT = 20  # of the work, which focusing the ordinary image takes
_OF_THE_BED = (
    "bed_guide",
    "bed_warnings",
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

    settings, done = call.settings, 0
    fingerprint = None if holds_product(call.sources[0]) else Fingerprint(call.sources, settings)
    guide = read_guide(settings.horizon_guide, "horizon_guide")
    with contextlib.ExitStack() as cleanup:
        threads = cleanup.enter_context(thread_workers(settings.threads))
        if ordinary:
            product = cleanup.enter_context(open_product(ordinary))
            matching = _beside_product(call, product, threads, cleanup)
        elif image := cleanup.enter_context(open_image(call.sources[0], settings)):
            if not (settings.horizon_guide or settings.no_guide):
                guide = recorded_guide(image, "horizon_guide")
            matching = matching_of(_with_bed(call, image, fingerprint))
        else:
            assert fingerprint
            matching, done = (
                _from_pulses(call, fingerprint, output, threads, cleanup),
                _ORDINARY_PERCENT,
            )
        with atomic_write(output) as draft:
            progress = call.progress if ordinary else _part_of(call.progress, done, 100)
            write_horizons(matching, guide, draft, threads, progress)
            update_product(draft.open_for_hdf5(), {}, attributes or {})
            if fingerprint:
                fingerprint.check_unchanged()


def _from_pulses(
    call: Call,
    fingerprint: Fingerprint,
    output: Path,
    workers: Workers,
    cleanup: contextlib.ExitStack,
) -> Matching:
    """Focus the ordinary image into a draft beside the output, and then begin on a wide one."""
    from sarfocus.commands.focus import check_beamformer, write_product
    from sarfocus.focusing.focuser import Focuser
    from sarfocus.focusing.recording import product_layout
    from sarfocus.io.files import atomic_write
    from sarfocus.io.product_file import open_product
    from sarfocus.picking.layers.imaging import why_not_phase
    from sarfocus.picking.layers.missed_layers import describe_missed
    from sarfocus.picking.layers.recording import matching_of, widened, widest_focuser
    from sarfocus.preprocessing.opening import open_line

    settings, usual = call.settings, Settings()
    check_beamformer(settings)
    line, stack, warned = cleanup.enter_context(open_line(call.sources, settings))
    beam = {name: getattr(settings, name) for name in BEAM if name in settings.model_fields_set}
    wide = widest_focuser(Focuser.of(line, settings, stack), beam)
    aperture = wide.settings.aperture
    is_single = aperture < _WORTH_WIDENING * usual.aperture or why_not_phase(product_layout(wide))
    with recording_warnings() as of_beam:
        if not is_single:
            wide.warn_of_settings()
        if beam and settings.steep_layers == "warn" and (missed := describe_missed(wide, workers)):
            warn(f"{missed}; leave out {' and '.join(beam)}, for the widest beam")

    changes = {"aperture": aperture} if is_single else {name: getattr(usual, name) for name in BEAM}
    settings = settings.updated({**changes, "spacing": None, "looks": 1, "steep_layers": "ignore"})
    draft = cleanup.enter_context(atomic_write(output.with_name(f"{output.name}.ordinary")))
    draft.wanted = False
    first = replace(call, progress=_part_of(call.progress, 0, _ORDINARY_PERCENT))
    write_product(first, Focuser.of(line, settings, stack), fingerprint, (*warned, *of_beam), draft)
    product = cleanup.enter_context(open_product(draft.path))
    return matching_of(product) if is_single else widened(product, wide, workers)


def _beside_product(
    call: Call, product: Product, threads: Workers, cleanup: contextlib.ExitStack
) -> Matching:
    """Use the widest beam over a batch's product. If the input is matched already, keep that."""
    import numpy as np

    from sarfocus.focusing.focuser import Focuser
    from sarfocus.io.product_file import holds_product, open_product
    from sarfocus.picking.layers.recording import matching_of, widened, widest_focuser
    from sarfocus.picking.repicking import bed_variables
    from sarfocus.preprocessing.opening import open_line

    if not holds_product(call.sources[0]):
        if not product.from_pulses:
            return matching_of(product)
        with holding_warnings():  # they were given when the product was made
            line, stack, _ = cleanup.enter_context(open_line(call.sources, call.settings))
        wide = widest_focuser(Focuser.of(line, call.settings, stack), {})
        return widened(product, wide, call.cluster or threads)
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


def _part_of(progress: Progress, start: int, end: int) -> Progress:
    """Return the progress of a step that takes the whole from `start` to `end` percent."""
    return lambda done, total: progress(start + (end - start) * done // total, 100)


@with_settings(
    aperture="as wide as the pulse spacing allows, up to 90", window="none", **KEPT_DEFAULTS
)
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

    It takes pulses, a product or an echogram, and needs no settings. Pulses are focused with no
    window, and as wide as their spacing allows, unless --aperture or --window is given.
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
    with options.showing_progress(call, "Following the layers", "%") as shown:
        run(shown, output)
    click.echo(output)
    with open_product(output) as product:
        for path in figures:
            save_layers(Page(path, dpi=_QUICKLOOK_DPI), product, dips=path != quicklook)
            click.echo(path)
        summary = summary_of(product, holds_product(call.sources[0]))
        options.print_summary(summary + describe_guides(product, call))
