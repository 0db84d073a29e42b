"""A small seeded part of the campaign, held to the targets of the whole."""

import numpy as np
import pytest
import xarray as xr
from campaigns import measured, scores
from campaigns.family import HARD_KINDS
from campaigns.trial import STEPS, Outcome, Picks, run_trial

SEED = 7


@pytest.fixture(scope="module")
def outcomes():
    """One line of each kind. The harm takes five more runs, so is measured on one."""
    return {n: run_trial(SEED, n, tuple(STEPS) if n == 1 else ()) for n in range(5)}


@pytest.mark.parametrize("image", scores.IMAGES)
def test_the_bed_is_found_and_confident_picks_are_right(outcomes, image):
    score = scores.Score.of({number: getattr(each, image) for number, each in outcomes.items()})
    assert score.found > 0.95 and score.found_confidently > 0.8
    assert score.wrong < 0.01 and score.worst < 0.05


def test_a_true_guide_point_spoils_nothing(outcomes):
    assert not any(np.any(each.focused.right & ~each.guided.right) for each in outcomes.values())


def test_a_step_that_is_not_needed_costs_under_half_a_decibel(outcomes):
    harm = [h for o in outcomes.values() for step, h in o.harm.items() if step not in o.needs]
    assert len(harm) >= 2 and max(harm) < 0.5


def test_the_tables_and_the_figure_s_points_on_known_picks(capsys):
    right = Picks(
        np.array([0, 1.9, 2.1, np.nan]), np.array([0.99, 0.6, 0.85, np.nan]), np.ones(4, bool)
    )
    no_bed = Picks(np.array([np.inf, np.inf]), np.array([0.85, 0.1]), np.zeros(2, bool))
    assert scores.Score.of({3: right, 8: no_bed}) == (0.5, 0.25, pytest.approx(2 / 3), 0.5, 8)
    np.testing.assert_allclose(
        scores.reliability([right, no_bed]), [[0.1, 0.6, 0.85, 0.99], [0, 1, 0, 1], [1, 1, 2, 1]]
    )
    known = {
        3: Outcome("rock", right, right, right, {"bursts": 0.7}, frozenset()),
        8: Outcome("no bed", no_bed, no_bed, no_bed, {"bursts": 0.1}, frozenset()),
    }
    scores.show_picks(known)
    scores.show_harm(known)
    printed = capsys.readouterr().out
    assert "| Focused | 2, all | 50.00% | 25.00% | 66.67% | 50.00% (line 8) |" in printed
    assert "| bursts | no | 2 | 1 | 0.70 dB (line 3) |" in printed


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("kind", HARD_KINDS)
def test_each_hazard_of_measured_lines(kind):
    outcome = run_trial(SEED, HARD_KINDS.index(kind), (), kinds=HARD_KINDS)
    assert outcome.focused.visible.any() == (kind != "sea ice")
    for picks in (outcome.focused, outcome.echogram):
        score = scores.Score.of({0: picks})
        if kind == "sea ice":
            assert np.isnan(picks.confidence).all()
        elif kind == "streaks":  # They cross the bed all along it, and are far brighter.
            assert score.found > 0.5 and score.worst < 0.02
        else:
            assert score.found > 0.95 and score.found_confidently > 0.8 and score.worst < 0.02


def test_the_tally_of_a_measured_line():
    """Its columns are right, doubtful, wrong, far out, missed, invented, and off the multiple."""
    line = {
        "is_published": [True] * 5 + [False] * 2,
        "error": [50, -3, 51, 201, np.nan, np.nan, np.nan],
        "bed_confidence": [0.8, 0.7, 0.9, 0.9, np.nan, 0.9, 0.9],
        "bed_depth": [900, 900, 900, 900, np.nan, 529, 531],
        "clearance": [890] * 7,
    }
    found = measured.tally(xr.Dataset({name: ("distance", v) for name, v in line.items()}))
    assert found == (5, 2, 3, 2, 1, 1) and str(found) == "40.0% | 60.0% | 66.67% | 33.33% | 1"
