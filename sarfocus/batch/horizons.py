"""A job's dips and horizons. They use the widest beam, whatever that of the job's own product."""

import contextlib
from pathlib import Path

from sarfocus.batch.jobs import Job
from sarfocus.errors import SarfocusError, warn
from sarfocus.files.atomic import atomic_write
from sarfocus.files.checksums import checksum
from sarfocus.intake.lines import open_line
from sarfocus.numerics.workers import Progress, Workers, thread_workers
from sarfocus.readers.product_file import open_product
from sarfocus.readers.tables.horizon_guide import read_horizon_guide
from sarfocus.stratigraphy.imaging import AsStored, Matching
from sarfocus.workflows.horizons import write_horizons
from sarfocus.workflows.wide_beam import wide_focuser, widened

_GUIDE = "horizon_guide_sha256"


def is_stale(job: Job) -> bool:
    """Whether they were traced with another guide."""
    return _recorded_guide(job.extras["horizons"]) != _guide_checksum(job)


def make(job: Job, path: Path, afresh: bool, cluster: Workers | None, progress: Progress) -> None:
    """Unless `afresh`, the image that is there already is traced again."""
    if afresh := afresh or _recorded_guide(path) is None:
        path.unlink(missing_ok=True)  # it shows an earlier product
    guide, notes = read_horizon_guide(job.settings.horizon_guide)
    warn(*notes)
    with atomic_write(path) as draft, contextlib.ExitStack() as cleanup:
        threads = cleanup.enter_context(thread_workers(job.settings.threads))
        product = cleanup.enter_context(open_product(job.product if afresh else path))
        matching: Matching = AsStored(product)
        if afresh:
            opened = cleanup.enter_context(open_line(job.sources, job.settings))
            matching = widened(product, wide_focuser(opened, {}), cluster or threads)
        write_horizons(matching, guide, draft, threads, progress, {_GUIDE: _guide_checksum(job)})


def _guide_checksum(job: Job) -> str:
    guide = job.settings.horizon_guide
    return checksum(guide).result() if guide else "none"


def _recorded_guide(path: Path) -> str | None:
    """None if no batch wrote the file, or it cannot be read."""
    try:
        with open_product(path) as product:
            return str(product.attributes[_GUIDE])
    except (SarfocusError, OSError, KeyError, RuntimeError):
        return None
