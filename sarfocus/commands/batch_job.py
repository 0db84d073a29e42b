"""One job of a batch: bring its product and the files made from that up to date.

Each file is made only if it is missing or stale, mostly by the `run` of its own command. So a job
can be stopped at any moment, and resumed.
"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sarfocus.commands import doppler, export, focus, horizons, pick, plot, swath
from sarfocus.commands.calls import Call
from sarfocus.errors import SarfocusError, describe_failure, holding_warnings, warn
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.recording import product_size
from sarfocus.io.files import locked
from sarfocus.io.fingerprints import Fingerprint
from sarfocus.io.outputs import check_outputs
from sarfocus.io.product_file import open_product
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.plotting.quicklook import save_quicklook
from sarfocus.plotting.views import View, bed_zoom
from sarfocus.preprocessing.echogram import require_image
from sarfocus.preprocessing.opening import open_line
from sarfocus.preprocessing.records import holds_echogram
from sarfocus.settings import Settings
from sarfocus.settings.uses import PICKING
from sarfocus.sources import check_is_file
from sarfocus.survey.changes import Changes
from sarfocus.survey.jobs import Job, JobResult, Status
from sarfocus.survey.lines import SurveyLine
from sarfocus.version import __version__

_OF_PULSES = ("dips", "doppler", "swath", "swath figure")  # the extras that need phase
_OF_SCALE = ("csv", "reflectivity")  # those that show the survey's reflectivity
_OF_LABELS = ("horizons table", "horizons figure")  # and its names and ages
_CHANGES = {
    "sarfocus_version": "made by another release",
    "input_sha256": "the input changed",
    "linked_sha256": "another channel, or a file that the input links to changed",
    "recipe": "the settings, or a file that they name, changed",
}


class Staleness(NamedTuple):
    """Why a product must be made again."""

    reason: str
    of_image: bool = True  # false if only the bed must be picked again


def run_job(
    job: Job, force: bool, peers: int, cluster: Workers | None, progress: Progress
) -> tuple[JobResult, SurveyLine | None]:
    """Run a job, and return its outcome with what a report on `peers` jobs needs of its line."""
    start, line = time.monotonic(), None
    status: Status
    with holding_warnings() as warned:
        try:
            if job.changes:
                _take_up(job, job.changes)
                return job.result("done", "tied"), SurveyLine.of_job(job, peers)
            job = job.guided()
            # The batch was checked whole, but that may have been hours ago.
            check_outputs(job.files, (), job.settings.overwrite)
            call = Call(job.sources, job.settings, progress=progress, cluster=cluster)
            for source in job.settings.sources.values():
                check_is_file(source)
            # Another run may be making this very product, so decide only when it has finished.
            with locked(job.product.with_suffix(".job")):
                fingerprint = Fingerprint(job.sources, job.settings)
                if stale := find_staleness(job, fingerprint, force):
                    _make_product(job, call, fingerprint, stale)
            made = _make_extras(job, call, fingerprint, stale)
            if stale:
                status, reason = "done", stale.reason
            else:
                status, reason = (
                    "skipped",
                    f"up to date; added {', '.join(made)}" if made else "up to date",
                )
            reason += _guides_in_words(job)
            line = SurveyLine.of_job(job, peers)
        except Exception as error:  # one bad line must not stop a season
            status, reason = "failed", describe_failure(error)
    return job.result(status, reason, round(time.monotonic() - start, 2), tuple(warned)), line


def preview_job(job: Job, force: bool) -> JobResult:
    """Return what a run would do, and how large the job is. Nothing is written."""
    try:
        with holding_warnings() as warned:
            job = job.guided()
            size = _size_in_words(job)
        # Checksums take long, and are needed only if there is a product to compare them with.
        is_due = force or not job.product.exists()
        stale = None if is_due else find_staleness(job, Fingerprint(job.sources, job.settings))
        if stale and not stale.of_image:
            size += "; to pick again"
        status: Status = "to do" if is_due or stale else "skipped"
        return job.result(status, size + _guides_in_words(job), warnings=tuple(warned))
    except Exception as error:
        return job.result("failed", describe_failure(error))


def find_staleness(job: Job, fingerprint: Fingerprint, force: bool = False) -> Staleness | None:
    """Return why a job's product is stale, or None if it is whole and was made in just this way."""
    if force:
        return Staleness("forced")
    if not job.product.exists():
        return Staleness("new")
    if not (recorded := _attributes(job.product)):
        return Staleness("the product was unreadable")
    current = fingerprint.inputs | fingerprint.recipes | {"sarfocus_version": __version__}
    for name, reason in _CHANGES.items():
        if recorded.get(name) != current.get(name):
            return Staleness(reason)
    if recorded.get("picking_recipe") != current["picking_recipe"]:
        return Staleness("picked again, since the guide or the bed's settings changed", False)
    return None


def _make_product(job: Job, call: Call, fingerprint: Fingerprint, stale: Staleness) -> None:
    settings = job.settings
    if not job.outputs.swath:
        focus.check_beamformer(settings)
    if not stale.of_image:
        # Each is spelt out, so that one which has been taken from the batch file is undone. The
        # result is the product that a first run with this guide would have made.
        chosen = {name: getattr(settings, name) for name in (*PICKING, "bed_guide", "threads")}
        picking = Settings.parse(chosen | {"no_guide": settings.bed_guide is None})
        kept = {"history": _attributes(job.product).get("history")}
        pick.run(Call((job.product,), picking), job.product, fingerprint.recipes | kept)
    elif holds_echogram(job.sources, settings):
        if unused := [name for name in ("along", "depth") if getattr(settings, name)]:
            warn(f"an echogram keeps its own grid, so {' and '.join(unused)} is not used")
        whole = replace(call, settings=settings.updated({"along": None, "depth": None}))
        pick.run(whole, job.product, fingerprint.recipes, not settings.no_bed)
    else:
        focus.run(call, job.product)


def _make_extras(
    job: Job, call: Call, fingerprint: Fingerprint, stale: Staleness | None
) -> list[str]:
    """Make the figures, exports, swath and horizons that are missing or stale, and name them."""
    product, extras = _attributes(job.product), job.extras
    lacking = [kind for kind in _OF_PULSES if kind in extras and "carrier_frequency" not in product]
    if asked := [kind for kind in lacking if kind != "swath figure"]:
        warn(f"an echogram has no phase, so it gets no {' or '.join(asked)}")
    extras = {kind: path for kind, path in extras.items() if kind not in lacking}
    wanted = [
        kind
        for kind, path in extras.items()
        if stale
        or _is_older(path, _made_from(job, kind))
        or (job.settings.overwrite and not job.files[path].matches(path))
    ]
    traced_from = {
        "image_recipe": product["recipe"],
        "picking_recipe": product["picking_recipe"],
        "horizon_guide_sha256": fingerprint.checksum_of("horizon_guide") or "none",
    }
    traced = _attributes(extras["horizons"]) if job.outputs.horizons else traced_from
    if "horizons" in wanted or not traced_from.items() <= traced.items():
        wanted += [kind for kind in extras if "horizons" in kind and kind not in wanted]
    is_matched = traced.get("image_recipe") == product["recipe"] and not (stale and stale.of_image)

    for kind in wanted:
        if not (kind == "horizons" and is_matched):
            extras[kind].unlink(missing_ok=True)  # it shows an earlier product
    for kind in sorted(wanted, key=list(extras).index):
        path = extras[kind]
        if kind == "horizons":
            # An image that is still right is only traced again.
            source = replace(call, sources=(path,)) if is_matched else call
            horizons.run(source, path, job.product, traced_from)
        elif kind == "swath":
            swath.run(call, path, nadir=job.product)
        else:
            _export_or_draw(job, kind, path)
    if stale and (unasked := sorted(path.name for path in job.unasked())):
        warn(f"the batch file does not ask for {', '.join(unasked)}, which is now out of date")
    return wanted


def _take_up(job: Job, changes: Changes) -> None:
    """Write the survey's scale and labels into a job's products, and into the files that show them.

    Its other files are marked as being as new as the products, since they are still right.
    """
    stale = (
        *(_OF_SCALE if changes.is_rescaled else ()),
        *(_OF_LABELS if changes.is_relabelled else ()),
    )
    extras = {kind: path for kind, path in job.extras.items() if path.exists()}
    with locked(job.product.with_suffix(".job")):
        if changes.is_rescaled:
            changes.apply(job.product)
        if horizons := extras.pop("horizons", None):
            changes.apply(horizons)
    for kind in sorted(extras, key=lambda kind: kind in stale):
        if kind in stale:
            _export_or_draw(job, kind, extras[kind])
        else:
            extras[kind].touch()


def _export_or_draw(job: Job, kind: str, path: Path) -> None:
    if kind == "horizons table" or kind in job.outputs.exports:
        form = export.Form("horizons" if kind == "horizons table" else None)
        export.run(Call((_made_from(job, kind),), Settings()), path, form)
    else:
        draw_figure(job, kind, path)


def draw_figure(job: Job, kind: str, path: Path) -> None:
    """Draw one of the figures that a job may ask for."""
    if kind == "quicklook" and path.suffix == ".png":
        with open_product(job.product) as product:
            save_quicklook(path, product, job.name)
        return
    from sarfocus.plotting import panels, range_doppler, style  # Matplotlib is slow to import

    page = style.Page(path)
    if kind == "doppler":
        range_doppler.save_overlay(page, doppler.run(Call(job.sources, job.settings)), job.name)
    elif "horizons" in kind:
        with open_product(job.extras["horizons"]) as product:
            panels.save_layers(page, product, kind == "horizons dips", job.name)
    else:
        source = job.extras["swath"] if kind == "swath figure" else job.product
        chosen = Settings.parse({"no_guide": True, "min_confidence": job.settings.min_confidence})
        layout = plot.Layout([job.name], reflectivity=kind == "reflectivity")
        plot.run(Call((source,), chosen), page, _view(job, kind), layout)


def _view(job: Job, kind: str) -> View:
    if kind == "bed":
        try:
            with open_product(job.product) as product:
                return View(depth=bed_zoom([product], None))
        except SarfocusError:
            warn("no bed was picked, so the bed figure shows every depth")
    equalise = kind in ("quicklook", "reflectivity")
    return View(elevation=kind == "elevation", dips=kind == "dips", equalise=equalise)


def _made_from(job: Job, kind: str) -> Path:
    return job.extras["horizons"] if kind.startswith("horizons ") else job.product


def _is_older(path: Path, source: Path) -> bool:
    return (
        not (path.exists() and source.exists())
        or path.stat().st_mtime_ns < source.stat().st_mtime_ns
    )


def _attributes(path: Path) -> dict[str, Any]:
    """Return a product's attributes, or none if it cannot be read."""
    try:
        with open_product(path) as product:
            return dict(product.attributes)
    except (SarfocusError, OSError, KeyError, RuntimeError):
        return {}


def _size_in_words(job: Job) -> str:
    if holds_echogram(job.sources, job.settings):
        with require_image(job.source, job.settings) as image:
            columns, rows = len(image.distance), len(image.depth)
            return (
                f"an echogram, {image.distance[-1] / 1e3:.1f} km; {columns:,} columns × {rows:,} "
                f"rows, {4 * columns * rows / 1e6:,.1f} MB"
            )
    with open_line(job.sources, job.settings, quickly=True) as (line, stack, _):
        focuser = Focuser.of(line, job.settings, stack)
        grid = focuser.grid
        return (
            f"{len(line.pulses):,} pulses, {line.length / 1e3:.1f} km; "
            f"{grid.distance.count:,} columns × {grid.depth.count:,} rows, "
            f"{product_size(focuser) / 1e6:,.1f} MB"
        )


def _guides_in_words(job: Job) -> str:
    guides = [job.settings.bed_guide, job.settings.horizon_guide if job.outputs.horizons else None]
    names = " and ".join(path.name for path in guides if path)
    return names and f"; guided by {names}"
