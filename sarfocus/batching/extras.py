"""Make a job's figures, exports, swath and horizons, where they are missing or out of date."""

from pathlib import Path

from sarfocus.batching import horizons
from sarfocus.batching.figures import draw_figure
from sarfocus.batching.jobs import Job
from sarfocus.batching.products import Need
from sarfocus.errors import warn
from sarfocus.intake.lines import open_line
from sarfocus.numerics.workers import Progress, Workers
from sarfocus.readers.product_file import open_product
from sarfocus.workflows.export import export_product
from sarfocus.writers.horizons import write_horizon_csv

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
    if job.outputs.horizons and ("horizons" in wanted or horizons.is_stale(job)):
        wanted |= {kind: path for kind, path in extras.items() if "horizons" in kind}
    for kind in wanted.keys() - {"horizons"}:  # that one may be traced again, and then replaced
        wanted[kind].unlink(missing_ok=True)  # it shows an earlier product
    for kind in sorted(wanted, key=list(extras).index):
        path = wanted[kind]
        if kind == "horizons":
            horizons.make(job, path, bool(met and met.is_image), cluster, progress)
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
        lacking = [kind for kind in _OF_PULSES if kind in job.extras and not product.was_focused]
    if lacking:
        warn(f"an echogram has no phase, so it gets no {' or '.join(lacking[:3])}")
    return {kind: path for kind, path in job.extras.items() if kind not in lacking}


def _is_older(path: Path, source: Path) -> bool:
    return (
        not (path.exists() and source.exists())
        or path.stat().st_mtime_ns < source.stat().st_mtime_ns
    )
