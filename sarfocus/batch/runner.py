"""Run jobs so that they can be stopped at any moment and resumed."""

import dataclasses
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sarfocus.batch import horizons
from sarfocus.batch.figures import draw_figure
from sarfocus.batch.jobs import Job
from sarfocus.errors import SarfocusError, SarfocusWarning, describe_failure
from sarfocus.files.atomic import atomic_write
from sarfocus.files.checksums import checksum
from sarfocus.files.paths import check_is_file
from sarfocus.files.text import storable
from sarfocus.intake.lines import open_line
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.readers.product_file import open_product
from sarfocus.version import __version__
from sarfocus.workflows.export import export_product
from sarfocus.workflows.focus import check_beamformer, write_product
from sarfocus.workflows.provenance import linked_checksums, recipe
from sarfocus.writers.horizons import write_horizon_csv


@dataclass(frozen=True)
class Outcome:
    name: str
    status: Literal["done", "skipped", "failed", "to do"]
    reason: str
    input: str
    product: str
    seconds: float
    warnings: tuple[str, ...]


def run_job(job: Job, force: bool, cluster: Workers | None, progress: Progress) -> Outcome:
    """Never raises for a fault of the job's own."""
    start = time.monotonic()
    status: Literal["done", "skipped", "failed"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SarfocusWarning)
        try:
            reason = _make_product(job, force, cluster, progress)
            made = _make_extras(job, reason is not None, cluster, progress)
            status = "done" if reason else "skipped"
            reason = reason or "up to date" + (f"; added {', '.join(made)}" if made else "")
        except Exception as error:  # one bad line must not stop a season
            status, reason = "failed", describe_failure(error)
    notes = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    seconds = round(time.monotonic() - start, 2)
    return Outcome(job.name, status, reason, str(job.source), str(job.product), seconds, notes)


def preview_job(job: Job, force: bool) -> Outcome:
    """What a run would do, and how large the job is. Nothing is written."""
    outcome = Outcome(job.name, "failed", "", str(job.source), str(job.product), 0.0, ())
    try:
        with open_line(job.sources, job.settings, quickly=True) as opened:
            grid = opened.focuser.grid
            size = (
                f"{len(opened.line.pulses):,} pulses, {opened.line.length / 1e3:.1f} km; "
                f"{grid.distance.count:,} columns × {grid.depth.count:,} rows, "
                f"{opened.product_size / 1e6:,.1f} MB"
            )
        status: Literal["to do", "skipped"] = "to do" if force or _why_stale(job) else "skipped"
        return dataclasses.replace(outcome, status=status, reason=size, warnings=opened.warnings)
    except Exception as error:
        return dataclasses.replace(outcome, reason=describe_failure(error))


def _why_stale(job: Job) -> str | None:
    """None if the product is complete and was made in just this way."""
    if not job.product.exists():
        return "new"
    try:
        with open_product(job.product) as product:
            recorded = product.attributes
    except (SarfocusError, OSError, KeyError, RuntimeError):
        return "the product was unreadable"
    if recorded.get("sarfocus_version") != __version__:
        return "made by another release"
    input_checksum = checksum(job.source).result()
    if recorded.get("input_sha256") != input_checksum:
        return "the input changed"
    if recorded.get("linked_sha256", "") != storable(linked_checksums(job.sources)):
        return "another channel, or a file that the input links to changed"
    if recorded.get("recipe") != recipe(job.sources, job.settings):
        return "the settings, or a file that they name, changed"
    return None


def _make_product(job: Job, force: bool, cluster: Workers | None, progress: Progress) -> str | None:
    """Returns why it was made, or None if there was no need."""
    check_is_file(job.source)
    if not job.outputs.swath:
        check_beamformer(job.settings)
    # Decide while holding the draft: another run may be making this very product.
    with atomic_write(job.product) as draft:
        reason = "forced" if force else _why_stale(job)
        draft.wanted = reason is not None
        if draft.wanted:
            with open_line(job.sources, job.settings) as opened:
                write_product(opened, draft, progress, cluster)
    return reason


def _is_older(path: Path, time_ns: int) -> bool:
    return not path.exists() or path.stat().st_mtime_ns < time_ns


def _make_extras(job: Job, redo: bool, cluster: Workers | None, progress: Progress) -> list[str]:
    """Make the figures and exports that are missing or older than the product, and name them."""
    made_at = job.product.stat().st_mtime_ns
    wanted = {kind: path for kind, path in job.extras.items() if redo or _is_older(path, made_at)}
    if job.outputs.horizons and ("horizons" in wanted or horizons.is_stale(job)):
        wanted |= {kind: path for kind, path in job.extras.items() if "horizons" in kind}
    for kind in wanted.keys() - {"horizons"}:  # that one is traced again, and then replaced
        wanted[kind].unlink(missing_ok=True)  # it shows an earlier product
    for kind, path in wanted.items():
        if kind == "horizons":
            horizons.make(job, path, redo or _is_older(path, made_at), cluster, progress)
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
    return list(wanted)
