"""What a guide's points do to the pick."""

import numpy as np
import pytest
from painted import CELL, HILLS, LAYERS, ROCK, STEP, SURFACE, Echo, X, bed_of, is_on, paint

from sarfocus.guides import Guide
from sarfocus.numerics.workers import thread_workers
from sarfocus.picking.bed import picker as picking
from sarfocus.plotting.viewer.editing import BedEditor

LONG = STEP * np.arange(400)
WAVES = 700 + 40 * np.sin(LONG / 260)


@pytest.mark.parametrize("column", [0, 33, 80, 159])
@pytest.mark.parametrize("level", [14, 35])
def test_a_point_that_agrees_moves_nothing_and_lowers_no_confidence(column, level):
    product = paint(SURFACE, *LAYERS, ROCK._replace(level=level))
    before = bed_of(product)
    after = bed_of(product, (X[column], before.depth[column]))
    np.testing.assert_allclose(after.depth, before.depth, atol=1e-6)
    assert after.confidence[column] == 1 and np.all(after.confidence >= before.confidence)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow(keep=4)
def test_true_points_never_spoil_a_right_pick(seed):
    """The bed fades in places, and the points are a little out, as clicks are."""
    random = np.random.default_rng(seed)
    level = 14 + 16 * np.sin(LONG / random.uniform(100, 500) + seed)
    product = paint(SURFACE, *LAYERS, Echo(WAVES, level, True), x=LONG, seed=seed)
    columns = random.choice(len(LONG), 1 + seed, replace=False)
    points = zip(LONG[columns], WAVES[columns] + random.uniform(-3, 3, len(columns)), strict=True)
    before, after = bed_of(product), bed_of(product, *points)
    assert np.all(np.abs(after.depth - WAVES)[is_on(before, WAVES)] < 2 * CELL)
    assert not np.any((after.confidence > 0.8) & (np.abs(after.depth - WAVES) > 2 * CELL))


def test_the_pick_passes_exactly_through_a_point_and_is_back_within_two_bins():
    product = paint(SURFACE, Echo(702, 50))
    before, after = bed_of(product), bed_of(product, (X[50], 706.0))
    np.testing.assert_allclose((after.depth - before.depth)[47:54], [0, 0, 2, 4, 2, 0, 0], atol=0.1)


def test_a_point_names_a_mirror_as_the_bed_for_a_kilometre():
    bed = bed_of(paint(SURFACE, *LAYERS, x=LONG), (2400.0, 505.0))
    near = np.abs(LONG - 2400) < 990
    assert np.array_equal(is_on(bed, 505), near) and np.isnan(bed.depth[~near]).all()
    assert bed.confidence[near].min() > 0.9


def test_far_points_on_one_reflector_are_joined_along_it():
    fold = 505 + 20 * np.sin(LONG / 300)
    product = paint(SURFACE, *LAYERS[:4], Echo(fold, 22), x=LONG)
    bed = bed_of(product, (LONG[20], fold[20]), (LONG[380], fold[380]))
    assert is_on(bed, fold).all()


def test_points_on_two_reflectors_each_hold_half_way():
    bed = bed_of(paint(SURFACE, *LAYERS), (X[40], 420.0), (X[120], 505.0))
    assert is_on(bed, 420)[:79].all() and is_on(bed, 505)[82:].all()


def test_a_point_overrules_a_sure_pick_on_its_own_stretch_alone():
    rock = Echo(np.where(X < 900, 700, 900), 35, True)
    bed = bed_of(paint(SURFACE, *LAYERS, rock), (X[40], 505.0))
    assert is_on(bed, 505)[X < 900].all() and is_on(bed, 900)[X >= 900].all()


def test_close_points_draw_a_doubtful_bed_where_none_shows():
    bed = bed_of(paint(SURFACE, *LAYERS), (X[40], 700.0), (X[100], 820.0))
    np.testing.assert_allclose(bed.depth[40:101], np.linspace(700, 820, 61), atol=2.5 * CELL)
    assert bed.confidence[45:96].max() < 0.5 and np.isnan(bed.depth[X[106] < X]).all()


def test_far_points_are_not_joined_across_nothing():
    bed = bed_of(paint(SURFACE, x=LONG), (LONG[100], 700.0), (LONG[200], 820.0))
    assert np.isnan(bed.depth[110:190]).all()
    np.testing.assert_allclose(bed.depth[[100, 200]], [700, 820])


def test_points_in_fades_leave_the_sure_bed_between_them():
    hump = 700 - 90 * np.exp(-(((X - 900) / 400) ** 2))
    product = paint(SURFACE, *LAYERS, Echo(hump, 35, True).within(560, 1240))
    bed = bed_of(product, (X[35], hump[35]), (X[115], hump[115]))
    assert is_on(bed, hump)[(X > 570) & (X < 1230)].all() and np.isfinite(bed.depth[35:116]).all()


def test_a_gap_clears_the_pick_between_its_ends_alone():
    bed = bed_of(paint(SURFACE, *LAYERS, ROCK), gaps=((X[30], X[45]),))
    assert np.flatnonzero(~is_on(bed, HILLS)).tolist() == list(range(30, 46))


@pytest.mark.slow
def test_the_editor_s_picks_are_those_of_its_guide_whatever_the_window(monkeypatch):
    monkeypatch.setattr(picking, "_WINDOW", 50)
    monkeypatch.setattr(picking, "_OVERLAP", 30)
    product = paint(SURFACE, *LAYERS, Echo(WAVES, 35, True), x=LONG)
    with thread_workers(1) as workers:
        editor = BedEditor(product, Guide(), workers)
    for edit, guide in [
        (lambda: editor.add(1203, 505), Guide(((1200, 505),))),
        (lambda: editor.add(1198, 420), Guide(((1200, 420),))),
        (lambda: editor.mark_gap(3500, 3000), Guide(((1200, 420),), ((3000, 3500),))),
        (lambda: editor.add(3120, 310), Guide(((1200, 420), (3120, 310)))),
        (lambda: editor.mark_gap(1000, 1300), Guide(((3120, 310),), ((1000, 1300),))),
        (lambda: editor.clear_gap(1100), Guide(((3120, 310),))),
        (lambda: editor.remove((3120, 310)), Guide()),
        (editor.undo, Guide(((3120, 310),))),
    ]:
        edit()
        assert editor.guide == guide and editor.is_unsaved == (guide != Guide())
        np.testing.assert_array_equal(editor.bed, bed_of(product, *guide.points, gaps=guide.gaps))


def test_a_point_on_thin_ice_never_leads_to_the_surface():
    base = 10 + 0.09 * X
    bed = bed_of(paint(SURFACE, Echo(base, 62)), (X[20], base[20]))
    assert is_on(bed, base)[20:].all() and np.nanmin(bed.depth) > CELL
    assert not np.any((bed.confidence > 0.8) & (np.abs(bed.depth - base) > 2 * CELL))


@pytest.mark.parametrize("gap", [24, 35])
def test_a_point_holds_the_pick_on_a_bed_close_under_a_brighter_layer(gap):
    product = paint(SURFACE, Echo(HILLS - gap, 45, True), ROCK._replace(level=31))
    assert is_on(bed_of(product, (X[80], HILLS[80])), HILLS).mean() > 0.95


def test_a_stray_point_casts_doubt_on_the_pick_around_it_and_on_the_way_to_it():
    product = paint(SURFACE, Echo(WAVES, 40, True), x=LONG)
    product.attributes["columns_to_smooth"] = 4
    bed = bed_of(product, (LONG[201], 1000.0))
    assert bed.depth[201] == 1000 and bed.confidence[201] == 1
    assert np.delete(bed.confidence, range(199, 204))[130:265].max() < 0.8
    assert bed.confidence[:110].min() > 0.8 and bed.confidence[290:].min() > 0.8


def test_a_point_among_stripes_makes_none_of_them_a_confident_bed():
    slope, stripes = 640 + 0.06 * X, [Echo(depth, 14) for depth in range(600, 800, 21)]
    bed = bed_of(paint(SURFACE, *stripes, Echo(slope, 22, True).within(0, 800)), (X[62], slope[62]))
    assert not np.any((bed.confidence > 0.8) & (np.abs(bed.depth - slope) > 2 * CELL))


@pytest.mark.parametrize(("place", "is_used"), [(-4, True), (-6, False), (104, True), (106, False)])
def test_a_point_over_half_a_column_past_an_end_is_warned_of(warned, place, is_used):
    used = Guide(((place, 50),)).checked(np.linspace(0, 100, 11), np.arange(99.0))
    assert bool(used) == is_used
    assert warned == ([] if is_used else ["the guide has 1 point outside 0 to 100 m; not used"])
