"""A job's dips and horizons. They use the widest beam, whatever that of the job's own product."""

import contextlib
from collections import ChainMap
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.batching.jobs import Job
from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.atomic import atomic_write
from sarfocus.files.checksums import checksum
from sarfocus.intake.lines import open_line
from sarfocus.numerics.workers import Progress, Workers, thread_workers
from sarfocus.readers.product_file import open_product
from sarfocus.readers.tables.horizon_guide import read_horizon_guide
from sarfocus.stratigraphy.imaging import AsStored, Matching
from sarfocus.workflows.horizons import write_horizons
from sarfocus.workflows.pick import bed_variables
from sarfocus.workflows.provenance import PICKING
from sarfocus.workflows.wide_beam import matching_of, wide_focuser, widened

_IMAGE = "image_recipe"
_OF_THE_BED = (
    "bed_guide",
    "bed_warnings",
    "attenuation",
    "attenuation_uncertainty",
    "attenuation_unknown",
)


def is_stale(job: Job) -> bool:
    """Whether they were traced in another image, over another bed or with another guide."""
    return not _marks(job).items() <= _recorded(job.extras["horizons"]).items()


def make(job: Job, path: Path, afresh: bool, cluster: Workers | None, progress: Progress) -> None:
    """Unless `afresh`, an image that is there already and is still right is only traced again."""
    marks = _marks(job)
    if afresh := afresh or _recorded(path).get(_IMAGE) != marks[_IMAGE]:
        path.unlink(missing_ok=True)  # it shows an earlier product
    guide, notes = read_horizon_guide(job.settings.horizon_guide)
    warn(*notes)
    with atomic_write(path) as draft, contextlib.ExitStack() as cleanup:
        threads = cleanup.enter_context(thread_workers(job.settings.threads))
        product = cleanup.enter_context(open_product(job.product))
        matching: Matching
        if not afresh:
            matching = AsStored(_with_bed_of(product, cleanup.enter_context(open_product(path))))
        elif product.was_focused:
            opened = cleanup.enter_context(open_line(job.sources, job.settings))
            matching = widened(product, wide_focuser(opened, {}), cluster or threads)
        else:
            matching = matching_of(product)
        write_horizons(matching, guide, draft, threads, progress, marks)


def _with_bed_of(product: Product, matched: Product) -> Product:
    """The matched image has every so many of the product's columns."""
    columns = np.searchsorted(product.distance, matched.distance)
    if len(matched.distance) == len(product.distance):  # an echogram's distances may repeat
        columns = np.arange(len(columns))
    bed = {name: values[columns] for name, values in bed_variables(product).items()}
    attributes = {**matched.attributes, **{n: product.attributes.get(n) for n in _OF_THE_BED}}
    return replace(
        matched,
        variables=ChainMap[str, Any](bed, matched.variables),  # type: ignore[arg-type]
        attributes=attributes,
        settings=matched.settings.updated({n: getattr(product.settings, n) for n in PICKING}),
    )


def _marks(job: Job) -> dict[str, str]:
    guide, recorded = job.settings.horizon_guide, _recorded(job.product)
    return {
        _IMAGE: recorded["recipe"],
        "picking_recipe": recorded["picking_recipe"],
        "horizon_guide_sha256": checksum(guide).result() if guide else "none",
    }


def _recorded(path: Path) -> dict[str, Any]:
    """Nothing, if the file cannot be read."""
    try:
        with open_product(path) as product:
            return dict(product.attributes)
    except (SarfocusError, OSError, KeyError, RuntimeError):
        return {}
