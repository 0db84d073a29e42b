"""Bring a job's product up to date with as little work as will do: none, a new pick, or all."""

import shutil
from typing import NamedTuple

from sarfocus.batching.jobs import Job
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.atomic import Draft, atomic_write
from sarfocus.files.checksums import checksum
from sarfocus.files.paths import check_is_file
from sarfocus.files.text import storable
from sarfocus.intake.images import require_image
from sarfocus.intake.lines import open_line
from sarfocus.intake.records import holds_echogram
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.readers.product_file import open_product
from sarfocus.settings import Settings
from sarfocus.version import __version__
from sarfocus.workflows.focus import check_beamformer, write_product
from sarfocus.workflows.pick import bed_variables, convert_echogram, pick_product
from sarfocus.workflows.provenance import (
    PICKING,
    fingerprints,
    linked_checksums,
    picking_recipe,
    recipe,
)
from sarfocus.writers.product_file import update_product


class Need(NamedTuple):
    reason: str
    is_image: bool = True  # false if only the bed must be picked again


def find_need(job: Job, force: bool) -> Need | None:
    """None if the product is complete and was made in just this way."""
    if force:
        return Need("forced")
    if not job.product.exists():
        return Need("new")
    try:
        with open_product(job.product) as product:
            recorded = product.attributes
    except (SarfocusError, OSError, KeyError, RuntimeError):
        return Need("the product was unreadable")
    if recorded.get("sarfocus_version") != __version__:
        return Need("made by another release")
    if recorded.get("input_sha256") != checksum(job.source).result():
        return Need("the input changed")
    if recorded.get("linked_sha256", "") != storable(linked_checksums(job.sources)):
        return Need("another channel, or a file that the input links to changed")
    if recorded.get("recipe") != recipe(job.sources, job.settings):
        return Need("the settings, or a file that they name, changed")
    if recorded.get("picking_recipe") != picking_recipe(job.settings):
        return Need("picked again, since the guide or the bed's settings changed", False)
    return None


def make_product(job: Job, force: bool, cluster: Workers | None, progress: Progress) -> Need | None:
    """Returns the need that was met."""
    check_is_file(job.source)
    if not job.outputs.swath:
        check_beamformer(job.settings)
    # Decide while holding the draft: another run may be making this very product.
    with atomic_write(job.product) as draft:
        need = find_need(job, force)
        draft.wanted = need is not None
        if need and not need.is_image:
            _pick_again(job, draft)
        elif need and holds_echogram(job.sources, job.settings):
            _pick_echogram(job, draft)
        elif need:
            with open_line(job.sources, job.settings) as opened:
                write_product(opened, draft, progress, cluster)
    return need


def _picking(job: Job) -> Settings:
    """Each is spelt out, so that one which has been taken from the batch file is undone."""
    chosen = {name: getattr(job.settings, name) for name in (*PICKING, "bed_guide", "threads")}
    return Settings.parse(chosen | {"no_guide": job.settings.bed_guide is None})


def _pick_again(job: Job, draft: Draft) -> None:
    """The result is the product that a first run with this guide would have made."""
    marks = fingerprints(job.sources, job.settings)
    with open_product(job.product) as earlier:
        product, changes = pick_product(earlier, _picking(job))
        changes |= marks | {"history": earlier.attributes.get("history")}
        draft.check_space(job.product.stat().st_size)
        shutil.copyfile(job.product, draft.path)
        update_product(draft.open_for_hdf5(), bed_variables(product), changes)


def _pick_echogram(job: Job, draft: Draft) -> None:
    settings, marks = job.settings, fingerprints(job.sources, job.settings)
    if unused := [name for name in ("along", "depth") if getattr(settings, name)]:
        warn(f"an echogram keeps its own grid, so {' and '.join(unused)} is not used")
    settings = settings.updated({"along": None, "depth": None})
    with require_image(job.source, settings) as echogram:
        product, changes = pick_product(echogram, _picking(job), not settings.no_bed)
        convert_echogram(job.source, product, settings, draft)
        update_product(draft.open_for_hdf5(), bed_variables(product), changes | marks)
