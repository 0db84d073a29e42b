"""Run one job, wherever it has been sent, so that it can be stopped at any moment and resumed."""

import contextlib
import shutil
import time
from collections import ChainMap
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sarfocus.errors import SarfocusError, describe_failure, holding_warnings, warn
from sarfocus.io.exports.tables import write_horizon_csv
from sarfocus.io.files import Draft, atomic_write, check_is_file
from sarfocus.io.fingerprints import checksum
from sarfocus.io.guide_files import read_guide
from sarfocus.io.outputs import check_outputs
from sarfocus.io.product_file import open_product, update_product
from sarfocus.io.swath_file import load_swath
from sarfocus.numerics.workers import Progress, Workers, thread_workers
from sarfocus.picking.layers.imaging import AsStored, Matching
from sarfocus.plotting.quicklook import save_quicklook
from sarfocus.plotting.views import View, bed_zoom
from sarfocus.preprocessing.echogram import require_image
from sarfocus.preprocessing.opening import open_line
from sarfocus.preprocessing.records import holds_echogram
from sarfocus.product import Product
from sarfocus.settings import Settings
from sarfocus.survey.jobs import Job, Outcome, Status
from sarfocus.survey.summary import SurveyLine
from sarfocus.version import __version__
from sarfocus.wording import storable
from sarfocus.workflows.doppler import range_doppler_of
from sarfocus.workflows.export import export_product
from sarfocus.workflows.focus import check_beamformer, write_product
from sarfocus.workflows.horizons import write_horizons
from sarfocus.workflows.pick import bed_variables, convert_echogram, pick_product
from sarfocus.workflows.provenance import (
    PICKING,
    fingerprints,
    linked_checksums,
    picking_recipe,
    recipe,
)
from sarfocus.workflows.wide_beam import matching_of, wide_focuser, widened

# JOINED batching.products
# Bring a job's product up to date with as little work as will do: none, a new pick, or all.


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


# JOINED batching.figures
# The figures that a job may ask for.


def draw_figure(job: Job, kind: str, path: Path) -> None:
    with open_product(job.extras["horizons"] if "horizons" in kind else job.product) as product:
        if kind == "quicklook" and path.suffix == ".png":
            save_quicklook(path, product, job.name)
        else:
            _draw_for_print(job, kind, path, product)


def _draw_for_print(job: Job, kind: str, path: Path, product: Product) -> None:
    from sarfocus.plotting import panels, range_doppler, reflectivity, style, swath

    page = style.Page(path)
    if kind == "swath figure":
        points, across = load_swath(job.extras["swath"])
        swath.save_swath(page, points, across, job.name, job.settings.min_confidence)
    elif "horizons" in kind:
        panels.save_layers(page, product, kind == "horizons dips", job.name)
    elif kind == "doppler":
        range_doppler.save_overlay(page, range_doppler_of(job.sources, job.settings), job.name)
    elif kind == "reflectivity":
        reflectivity.save_reflectivity(page, product, View(equalise=True), job.name)
    else:
        panels.save_radargrams(page, [product], _view(kind, product), [job.name])


def _view(kind: str, product: Product) -> View:
    if kind == "bed":
        try:
            return View(depth=bed_zoom([product], None))
        except SarfocusError:
            warn("no bed was picked, so the bed figure shows every depth")
    return View(elevation=kind == "elevation", dips=kind == "dips", equalise=kind == "quicklook")


# JOINED batching.horizons
# A job's dips and horizons. They use the widest beam, whatever that of the job's own product.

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
    guide = read_guide(job.settings.horizon_guide, "horizon_guide")
    with atomic_write(path) as draft, contextlib.ExitStack() as cleanup:
        threads = cleanup.enter_context(thread_workers(job.settings.threads))
        product = cleanup.enter_context(open_product(job.product))
        matching: Matching
        if not afresh:
            matching = AsStored(_with_bed_of(product, cleanup.enter_context(open_product(path))))
        elif product.from_pulses:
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


# JOINED batching.extras
# Make a job's figures, exports, swath and horizons, where they are missing or out of date.

_OF_PULSES = ("dips", "doppler", "swath", "swath figure")


def make_extras(
    job: Job, met: Need | None, cluster: Workers | None, progress: Progress
) -> list[str]:
    """Returns the kinds that were made. `met` is what the product has just needed."""
    extras = _possible(job)
    wanted = {
        kind: path
        for kind, path in extras.items()
        if met
        or _is_older(path, job.extras["horizons"] if "horizons " in kind else job.product)
        or (job.settings.overwrite and not job.files[path].matches(path))
    }
    if job.outputs.horizons and ("horizons" in wanted or is_stale(job)):
        wanted |= {kind: path for kind, path in extras.items() if "horizons" in kind}
    for kind in wanted.keys() - {"horizons"}:  # that one may be traced again, and then replaced
        wanted[kind].unlink(missing_ok=True)  # it shows an earlier product
    for kind in sorted(wanted, key=list(extras).index):
        path = wanted[kind]
        if kind == "horizons":
            make(job, path, bool(met and met.is_image), cluster, progress)
        elif kind == "horizons table":
            with open_product(job.extras["horizons"]) as product:
                write_horizon_csv(path, product)
        elif kind == "swath":
            from sarfocus.workflows.swath import write_swath_of

            with open_line(job.sources, job.settings) as opened:
                write_swath_of(opened, job.product, path, progress, None, cluster)
        elif kind in job.outputs.exports:
            with open_product(job.product) as product:
                export_product(path, product)
        else:
            draw_figure(job, kind, path)
    if met and (stale := sorted(path.name for path in job.unasked())):
        warn(f"the batch file does not ask for {', '.join(stale)}, which is now out of date")
    return list(wanted)


def _possible(job: Job) -> dict[str, Path]:
    with open_product(job.product) as product:
        lacking = [kind for kind in _OF_PULSES if kind in job.extras and not product.from_pulses]
    if lacking:
        warn(f"an echogram has no phase, so it gets no {' or '.join(lacking[:3])}")
    return {kind: path for kind, path in job.extras.items() if kind not in lacking}


def _is_older(path: Path, source: Path) -> bool:
    return (
        not (path.exists() and source.exists())
        or path.stat().st_mtime_ns < source.stat().st_mtime_ns
    )


# JOINED batching.runner


def run_job(
    job: Job, force: bool, peers: int, cluster: Workers | None, progress: Progress
) -> tuple[Outcome, SurveyLine | None]:
    """With what the report of `peers` jobs needs of it. It never raises for a fault of its own."""
    start, line = time.monotonic(), None
    status: Status
    with holding_warnings() as notes:
        try:
            job = job.guided()
            # The batch was checked whole, but that may have been hours ago.
            check_outputs(job.files, (), job.settings.overwrite)
            met = make_product(job, force, cluster, progress)
            made = make_extras(job, met, cluster, progress)
            status = "done" if met else "skipped"
            reason = met.reason if met else "up to date" + f"; added {', '.join(made)}" * bool(made)
            reason += _guides(job)
            line = SurveyLine.of_job(job, peers)
        except Exception as error:  # one bad line must not stop a season
            status, reason = "failed", describe_failure(error)
    return Outcome.of(job, status, reason, round(time.monotonic() - start, 2), tuple(notes)), line


def preview_job(job: Job, force: bool) -> Outcome:
    """What a run would do, and how large the job is. Nothing is written."""
    try:
        with holding_warnings() as notes:
            job = job.guided()
            size = _size(job)
        need = find_need(job, force)
        size += "; to pick again" * bool(need and not need.is_image) + _guides(job)
        return Outcome.of(job, "to do" if need else "skipped", size, warnings=tuple(notes))
    except Exception as error:
        return Outcome.of(job, "failed", describe_failure(error))


def _size(job: Job) -> str:
    if holds_echogram(job.sources, job.settings):
        with require_image(job.source, job.settings) as image:
            columns, rows = len(image.distance), len(image.depth)
            return (
                f"an echogram, {image.distance[-1] / 1e3:.1f} km; {columns:,} columns × {rows:,} "
                f"rows, {4 * columns * rows / 1e6:,.1f} MB"
            )
    with open_line(job.sources, job.settings, quickly=True) as opened:
        grid = opened.focuser.grid
        return (
            f"{len(opened.line.pulses):,} pulses, {opened.line.length / 1e3:.1f} km; "
            f"{grid.distance.count:,} columns × {grid.depth.count:,} rows, "
            f"{opened.product_size / 1e6:,.1f} MB"
        )


def _guides(job: Job) -> str:
    guides = [job.settings.bed_guide, job.settings.horizon_guide if job.outputs.horizons else None]
    names = " and ".join(path.name for path in guides if path)
    return names and f"; guided by {names}"
