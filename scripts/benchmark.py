"""Measure speed and memory on simulated PASIN2 lines. Run it with scripts/benchmark.

Every figure comes from this one run, on the same cores, so the ratios hold even where the machine
is shared. Contenders take turns, and each time is the median of its turns.
"""

import argparse
import platform
import tempfile
from pathlib import Path

from benchmarks import jobs, lines, peers, scaling, season, ties, timing
from llvmlite.binding import get_host_cpu_name

from sarfocus.numerics.workers import thread_workers

SECTIONS = {
    "peer": lambda given: jobs.show_jobs(given.folder, given.turns, given.against),
    "kernel": lambda given: peers.show_kernels(given.folder, given.turns),
    "positions": lambda given: peers.show_positions(given.folder),
    "scaling": lambda given: scaling.show_settings(given.folder, given.turns, given.firn),
    "firn": lambda given: scaling.show_varying_firn(given.folder, given.turns),
    "length": lambda given: scaling.show_length(given.folder, given.turns),
    "storage": lambda given: scaling.show_storage(given.folder, given.turns),
    "array": lambda given: scaling.show_array(given.folder, given.turns, given.long_array),
    "raw": lambda given: scaling.show_raw_flight(given.folder, given.long_array),
    "season": lambda given: season.show_season(given.folder, given.turns),
    "crossovers": lambda given: scaling.show_crossovers(given.turns),
    "ties": lambda given: ties.show_ties(given.folder, given.turns),
    "start-up": lambda given: scaling.show_start_up(given.folder, given.turns),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--firn", type=Path, help="also time this firn profile")
    parser.add_argument("--folder", type=Path, help="keep the simulated lines here (needs 12 GB)")
    parser.add_argument("--long-array", action="store_true", help="also 100 km of twelve (12 GB)")
    parser.add_argument(
        "--against",
        type=Path,
        action="append",
        default=[],
        metavar="SCRIPT",
        help="also time `python SCRIPT INPUT OUTPUT` on the 50 km line, in the section peer",
    )
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")

    with thread_workers(None) as workers:
        cores = workers.count()
    print(f"{cores} cores of {get_host_cpu_name()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        given.folder = given.folder or Path(scratch)
        folds = lines.layered_line(given.folder, 5, lines.STEEPEST_DIP)
        timing.run_command("horizons", folds, "-o", folds.with_suffix(".nc"))  # to compile
        for section in given.sections or SECTIONS:
            SECTIONS[section](given)


if __name__ == "__main__":
    main()
