"""The lessons that the picker's weights are fitted to say where the bed really is."""

from pathlib import Path

import numpy as np
import pytest
from training.fitting import folds
from training.lessons import distorted, part_of
from training.paintings import Lesson, paint

from sarfocus.picking.bed.evidence import Picture


def brightest_right_pick(lesson):
    optical = lesson.picture.optical
    is_right = (lesson.top[:, None] <= optical) & (optical <= lesson.bottom[:, None])
    return np.nan_to_num(lesson.picture.level, nan=-999).max(axis=1, where=is_right, initial=-999)


def test_a_painted_bed_is_brighter_than_the_ice_above_it_and_a_seed_fixes_it():
    rises = []
    for seed in range(60):
        lesson = paint(np.random.default_rng(seed), 64, 96)
        assert np.isfinite(lesson.picture.level).mean() > 0.3
        up = 4 * np.diff(lesson.picture.optical)[0]
        above = lesson._replace(top=lesson.top - up, bottom=lesson.top - up / 2)
        rises += [*(brightest_right_pick(lesson) - brightest_right_pick(above))[~lesson.may_lack]]
    assert len(rises) > 0.4 * 60 * 64 and np.mean(np.array(rises) > 0) > 0.85
    np.testing.assert_array_equal(
        paint(np.random.default_rng(59), 64, 96)[0].level, lesson[0].level
    )


@pytest.mark.parametrize("change", [part_of, distorted])
def test_a_changed_line_keeps_its_bed_and_its_multiple_in_their_places(change):
    bins, optical = np.arange(400), 20.0 * np.arange(-4, 200)
    bed, height = 2500 + 400 * np.sin(bins / 30), 900 + 100 * np.sin(bins / 50)
    level = 60 * (np.abs(optical - bed[:, None]) < 25) + 30 * (
        np.abs(optical - height[:, None]) < 45
    )
    whole = Lesson(Picture(level.astype("f4"), optical, height, 50.0), bed - 30, bed + 30, bins < 0)
    lacking = []
    for seed in range(40):
        part = change(whole, np.random.default_rng(seed), 64)
        level, optical, height, _ = part.picture
        floor, seen = np.nanmedian(level), ~part.may_lack
        assert len(level) == 64 and not seen[part.bottom > optical[-1]].any()
        seen &= part.top > optical[0]
        assert (brightest_right_pick(part)[seen] > floor + 30).all()
        seen &= height > optical[0]
        assert (level[np.arange(64), np.searchsorted(optical, height)][seen] > floor + 12).all()
        lacking.append(part.may_lack.mean())
    assert 0 < np.mean(lacking) < 0.25


def test_both_images_of_a_line_are_left_out_together_and_every_file_once():
    names = ["a_focused", "a_unfocused", "b_focused", "b_unfocused", "c", "d", "e"]
    found = [[path.stem for path in fold] for fold in folds([Path(f"{n}.nc") for n in names])]
    assert found == [[*names[:2], "c", "e"], [*names[2:4], "d"]]
    assert folds([Path("c.nc"), Path("d.nc")]) == [[Path("c.nc")], [Path("d.nc")]]
