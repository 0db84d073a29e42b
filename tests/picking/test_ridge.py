"""Paths through small images of scores, whose best totals are known."""

import numpy as np

from sarfocus.picking import ridge


def test_the_best_path_pays_to_move_and_to_begin():
    score = np.full((8, 6), -3.0)
    score[[2, 3, 4, 5], [1, 1, 3, 3]] = 5
    path, margin = ridge.best_path(score, np.zeros(8), 1, 2, 0)
    assert path.tolist() == [-1, -1, 1, 1, 3, 3, -1, -1]
    assert margin[2] == 5  # it would begin a bin later
    assert (ridge.best_path(score, np.zeros(8), 1, 10, 0)[0] >= 0).all()  # the edges are free


def test_following_crosses_a_short_fade_and_never_leaps_to_a_better_ridge():
    score = np.full((90, 40), -4.0)
    score[:70, 5], score[:, 30], score[20:22, 5] = 1, 4, -4
    assert ridge.follow(score, 5, 2.5, 10).tolist() == [5] * 70
    score[22, 5] = -4
    assert ridge.follow(score, 5, 2.5, 10).tolist() == [5] * 20
