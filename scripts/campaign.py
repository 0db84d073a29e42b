"""Score the bed picker and the automatic steps on random simulated lines. Run scripts/campaign.

A seed and a line's number fix that line. CONTRIBUTING.md explains the tables.
"""

import argparse
import functools
import multiprocessing
from pathlib import Path

from campaigns import calibration, scores
from campaigns.family import HARD_KINDS, KINDS
from campaigns.trial import STEPS, run_trial
from tqdm import tqdm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seed", type=int, required=True, help="1 to 15 and 21 to 24 have been looked at"
    )
    parser.add_argument("--lines", type=int, default=100, help="how many; default: 100")
    parser.add_argument("--first", type=int, default=0, help="the number of the first line")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--picks-only", action="store_true", help="do not measure the steps' harm")
    parser.add_argument("--hard", action="store_true", help="use the hazards of measured lines")
    parser.add_argument("--faults", action="store_true", help="score calibration instead")
    parser.add_argument("--figure", type=Path, default=Path("out/confidence.png"))
    parser.add_argument("--keep", type=Path, help="a folder for the images, with their truth")
    given = parser.parse_args()
    if given.lines < 1 or min(given.seed, given.first) < 0:
        parser.error("--lines must be at least 1, and --seed and --first at least 0")

    numbers = range(given.first, given.first + given.lines)
    steps = () if given.picks_only else tuple(STEPS)
    kinds = HARD_KINDS if given.hard else KINDS
    trial = functools.partial(run_trial, given.seed, steps=steps, keep=given.keep, kinds=kinds)
    trial = functools.partial(calibration.run_trial, given.seed) if given.faults else trial
    with multiprocessing.get_context("spawn").Pool(given.processes) as pool:
        progress = tqdm(pool.imap(trial, numbers), total=given.lines, unit="line", disable=None)
        outcomes = dict(zip(numbers, progress, strict=True))

    title = f"{given.lines} simulated lines, seed {given.seed}"
    print(title)
    if given.faults:
        return calibration.show(outcomes)
    scores.show_picks(outcomes)
    if steps:
        scores.show_harm(outcomes)
    scores.draw_reliability(outcomes, title, given.figure)
    print(f"\nStated confidence against the share that was right: {given.figure}")


if __name__ == "__main__":
    main()
