"""Summaries say how much of the bed was picked, and how much of it with confidence."""

import json

import numpy as np
import pytest
from surveyed import Surveyed


@pytest.mark.parametrize("save", [Surveyed.save, Surveyed.save_swath])
@pytest.mark.parametrize(
    ("confidence", "shares", "words"),
    [
        (Surveyed().confidence, [92.5, 73.75], "with a confidence of 0.8 or more in 74%"),
        (np.full(80, 0.5), [100, 0], "none was found with a confidence of 0.8 or more; there are"),
        (np.full(80, np.nan), [0, 0], "none was found\n"),
    ],
)
def test_info_counts_confident_picks(cli, tmp_path, save, confidence, shares, words):
    path = save(Surveyed(confidence=confidence), tmp_path / "a.nc")
    assert words in cli("info", path).out
    summary = json.loads(cli("info", path, "--json").out)
    assert [summary["bed_picked_percent"], summary["bed_confident_percent"]] == pytest.approx(
        shares
    )
    trusting = json.loads(cli("info", path, "--json", "--min-confidence", 0).out)
    assert trusting["bed_confident_percent"] == summary["bed_picked_percent"]
