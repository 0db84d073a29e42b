"""Which reflector is the bed, if any is, and how sure that is."""

import numpy as np
import pytest
from painted import (
    CELL,
    DEPTH,
    HILLS,
    ICE,
    LAYERS,
    ROCK,
    SURFACE,
    Echo,
    X,
    bed_of,
    is_on,
    paint,
)

SHELF = 400 + 0.004 * X


def assert_confident(bed, depth, where=slice(None), share=0.97):
    assert np.mean((is_on(bed, depth) & (bed.confidence > 0.8))[where]) >= share
    assert not np.any((bed.confidence > 0.8) & (np.abs(bed.depth - depth) > 2 * CELL))


def test_a_pick_has_the_echo_s_depth_between_rows_and_its_power():
    slope = 700 + 0.013 * X
    bed = bed_of(paint(SURFACE, *LAYERS, Echo(slope, 50)))
    np.testing.assert_allclose(bed.depth, slope, atol=0.4)
    np.testing.assert_allclose(bed.power_db, 49.8, atol=0.3)
    assert bed.confidence.min() > 0.9 and bed.confidence.max() <= 0.99


def test_a_cliff_is_not_rounded_off():
    cliff = 700 + 21 * (X > 900)
    np.testing.assert_allclose(bed_of(paint(SURFACE, Echo(cliff, 50))).depth, cliff, atol=3.2)


@pytest.mark.parametrize("level", [15, 35, 55])
@pytest.mark.parametrize("layers", [[], LAYERS])
def test_rock_is_the_bed_however_bright_the_layers(level, layers):
    assert_confident(bed_of(paint(SURFACE, *layers, ROCK._replace(level=level))), HILLS, share=0.9)


@pytest.mark.parametrize("folds", [0, 60])
@pytest.mark.parametrize("bottom", [1200, 560])
def test_layers_alone_are_no_bed(folds, bottom):
    layers = [
        each._replace(depth=each.depth * (1 + folds / 700 * np.sin(X / 400))) for each in LAYERS
    ]
    bed = bed_of(paint(SURFACE, *layers, depth=DEPTH[bottom > DEPTH]))
    assert np.isnan(bed).all()


def test_noise_alone_is_no_bed():
    assert np.isnan(bed_of(paint(SURFACE))).all()


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("loss", [8, 20, 35])
def test_a_shelf_s_base_comes_before_its_multiples(rough, loss):
    height = 260 + 5 * np.sin(X / 300)
    later = [SHELF + height / ICE, 2 * SHELF, 2 * SHELF + height / ICE]
    multiples = [Echo(depth, 65 - loss - 3 * k, rough) for k, depth in enumerate(later)]
    product = paint(SURFACE, *LAYERS[:3], Echo(SHELF, 65, rough), *multiples, height=height)
    assert_confident(bed_of(product), SHELF)


def test_a_ground_radar_has_the_multiple_in_the_ice_too():
    product = paint(SURFACE, Echo(SHELF, 60, True), Echo(2 * SHELF, 45, True), height=0)
    assert_confident(bed_of(product), SHELF)


@pytest.mark.parametrize("bounces", [1, 2])
def test_the_surface_s_multiples_are_no_bed(bounces):
    height = 700 + 25 * np.sin(X / 200)
    multiples = [Echo(k * height / ICE, 75 - 20 * k) for k in range(1, bounces + 1)]
    assert np.isnan(bed_of(paint(SURFACE, *multiples, height=height))).all()


@pytest.mark.parametrize("level", [25, 45, 60])
def test_a_bed_crosses_the_surface_s_multiple(level):
    """Beside the multiple runs an echo 30 dB weaker than the bed, which must not take over."""
    height, slope = 890 + 5 * np.sin(X / 200), 420 + 0.09 * X
    others = Echo(height / ICE, 45), Echo(slope + height / ICE, level - 30, True)
    bed = bed_of(paint(SURFACE, *LAYERS[:3], Echo(slope, level, True), *others, height=height))
    assert_confident(bed, slope, np.abs(slope - height / ICE) > 9 * CELL, share=0.9)


def test_a_line_fixed_in_two_way_time_hides_no_bed_and_is_never_sure():
    height = 3000 + 20 * np.sin(X / 150)
    stripe = Echo(950 - (height - 3000) / ICE, 25)
    assert_confident(bed_of(paint(SURFACE, *LAYERS, ROCK, stripe, height=height)), HILLS)
    assert not np.any(bed_of(paint(SURFACE, stripe, height=height)).confidence > 0.3)


def test_a_lake_is_part_of_the_bed():
    depth = 700 + 0.08 * np.maximum(np.abs(X - 950) - 300, 0)
    rock = Echo(depth, np.where(np.abs(X - 950) < 300, -300, 25), True)
    assert_confident(
        bed_of(paint(SURFACE, *LAYERS, rock, Echo(depth, 55).within(650, 1250))), depth
    )


def test_the_first_arrival_is_picked_and_not_its_tail():
    tail = [Echo(HILLS + CELL * k, 38 - 2 * k, True) for k in range(2, 14)]
    assert_confident(bed_of(paint(SURFACE, *LAYERS, ROCK._replace(level=42), *tail)), HILLS)


def test_where_the_bed_ends_nothing_takes_its_place():
    bed = bed_of(paint(SURFACE, *LAYERS, ROCK.within(0, 1000)))
    assert_confident(bed, HILLS, X < 1000)
    assert np.isnan(bed.depth[X > 1030]).all()


def test_a_bright_layer_that_runs_on_over_the_bed_is_unlikely_where_the_bed_ends():
    bed = bed_of(paint(SURFACE, Echo(400, 50), ROCK._replace(level=45).within(0, 1000)))
    assert_confident(bed, HILLS, X < 1000)
    assert not np.any(bed.confidence[X > 1030] > 0.5)


@pytest.mark.parametrize(("bins", "bridged"), [(4, True), (10, True), (30, False)])
def test_a_short_fade_is_bridged_with_doubt(bins, bridged):
    faded, slope = np.isin(np.arange(len(X)), 60 + np.arange(bins)), 650 + 0.05 * X
    bed = bed_of(paint(SURFACE, *LAYERS, Echo(slope, np.where(faded, -300, 35), True)))
    inside = np.flatnonzero(faded)[1:-1]
    assert_confident(bed, slope, ~faded, share=0.95)
    assert np.mean(np.abs(bed.depth - slope)[inside] < 2 * CELL) == bridged
    assert not np.any(bed.confidence[inside] > 0.8)


def test_a_fade_has_no_sure_pick_across_a_leap_and_none_across_a_break_in_the_line():
    faded = np.where((X > 800) & (X < 910), -300, 35)
    leap = bed_of(paint(SURFACE, Echo(600 + 300 * (X > 850), faded, True)))
    broken = bed_of(paint(SURFACE, Echo(600, faded, True), x=X + 5000 * (X > 850)))
    assert np.isnan(broken.depth[faded < 0][1:-1]).all() and is_on(broken, 600)[faded > 0].all()
    assert not np.any(leap.confidence[faded < 0][1:-1] > 0.5)


def test_two_echoes_side_by_side_make_a_pick_doubtful():
    twin = Echo(HILLS - 3.5 * CELL, 35, True).within(700, 1100)
    confidence = bed_of(paint(SURFACE, *LAYERS, ROCK, twin)).confidence
    assert np.mean(confidence[(X > 700) & (X < 1100)]) < np.mean(confidence[X < 400]) - 0.03


def test_a_bright_point_is_no_bed():
    sidelobes = 60 - 25 * np.log10(1 + np.abs(X - 960) / 2) - np.abs(X - 960) / 5
    assert np.isnan(bed_of(paint(SURFACE, Echo(600, sidelobes, True)))).all()


def test_within_the_user_s_depths_even_a_layer_is_picked():
    bed = bed_of(paint(SURFACE, *LAYERS, ROCK, bed_range=(280, 350)))
    np.testing.assert_allclose(bed.depth, 310, atol=0.5)


def test_columns_with_no_data_have_no_pick():
    product = paint(SURFACE, *LAYERS, ROCK)
    product.variables["power_db"][40:44] = np.nan
    product.variables["clearance"][100] = np.nan
    bed = bed_of(product)
    assert np.flatnonzero(~is_on(bed, HILLS)).tolist() == [40, 41, 42, 43, 100]
    assert np.isnan(bed.confidence[[40, 100]]).all()


@pytest.mark.parametrize("gain", [-150, 80])
def test_the_units_of_power_do_not_matter(gain):
    product = paint(SURFACE, *LAYERS, ROCK)
    before = bed_of(product)
    product.variables["power_db"] += gain
    np.testing.assert_allclose(bed_of(product), before + np.array([[0], [gain], [0]]), atol=0.01)


def test_a_mirror_that_keeps_its_two_way_time_is_doubtful_since_it_may_be_the_instrument_s():
    still = bed_of(paint(SURFACE, *LAYERS, Echo(901, 50)))
    assert is_on(still, 901).all() and still.confidence.max() < 0.8
    assert_confident(bed_of(paint(SURFACE, *LAYERS, Echo(901, 50), height=3000 + X / 100)), 901)


def test_a_path_that_hops_to_a_multiple_close_beneath_is_cut_there():
    """The multiple is the deepest reflector only where the record is long enough to tell."""
    product = paint(SURFACE, Echo(SHELF, 70), Echo(SHELF + 42, 35).within(1200, 2000), height=75)
    assert is_on(bed_of(product), SHELF).all()


def test_faint_rock_that_carries_on_from_a_lake_is_picked_but_not_a_layer_elsewhere():
    lake, depth = Echo(700 + X / 50, 60).within(0, 900), 700 + X / 50
    shore = bed_of(paint(SURFACE, *LAYERS, lake, Echo(depth, 12).within(970, 2000)))
    assert is_on(shore, depth)[X > 1000].all()
    apart = bed_of(paint(SURFACE, *LAYERS, lake, Echo(depth - 130, 12).within(970, 2000)))
    assert np.isnan(apart.depth[X > 1000]).all()


@pytest.mark.parametrize(("step", "bridged"), [(15, True), (150, False)])
def test_a_fade_is_bridged_only_to_the_same_reflector(step, bridged):
    faded = np.where((X > 1400) & (X < 1510), -300, 35)
    bed = bed_of(paint(SURFACE, *LAYERS, Echo(700 + step * (X > 1450), faded, True)))
    between = bed.depth[faded < 0][3:-3]
    assert np.all((between > 690) & (between < 710 + step)) == bridged


def test_a_lone_mirror_is_confident_only_if_it_is_level_enough_for_water():
    folded = bed_of(paint(SURFACE, Echo(HILLS, 55)))
    assert is_on(folded, HILLS).all() and folded.confidence.max() < 0.8
    assert_confident(bed_of(paint(SURFACE, Echo(600 + 0.03 * X, 55))), 600 + 0.03 * X)
    assert_confident(bed_of(paint(SURFACE, Echo(HILLS, 55), height=0)), HILLS)


def scatter_under(depth, level, fall=1.0):
    return [Echo(depth + cells * CELL, level - fall * cells, True) for cells in range(1, 16)]


@pytest.mark.parametrize("seed", range(3))
def test_the_bed_is_where_its_echo_begins_and_not_in_its_bright_tail(seed):
    bed = bed_of(paint(SURFACE, *LAYERS, ROCK, *scatter_under(HILLS, 33), seed=seed))
    assert np.mean(np.abs(bed.depth - HILLS) < 2 * CELL) > 0.98
    assert np.median(bed.depth - HILLS) < 0.8 * CELL


def test_a_bed_along_the_surface_multiple_is_not_picked_in_its_tail():
    echoes = Echo(SHELF, 35, True), *scatter_under(SHELF, 31)
    bed = bed_of(paint(SURFACE, *echoes, height=ICE * 400))
    assert not np.any((bed.confidence > 0.8) & (bed.depth > SHELF + 2 * CELL))


def test_a_layer_just_over_a_bed_with_a_tail_is_not_its_beginning():
    layer = Echo(HILLS - 4.4 * CELL, 31)
    bed = bed_of(paint(SURFACE, *LAYERS, layer, ROCK, *scatter_under(HILLS, 27, 1.5)))
    assert np.mean(np.abs(bed.depth - HILLS) < 2 * CELL) > 0.9


def test_a_faint_line_does_not_inherit_the_confidence_of_a_bed_that_ends():
    rock, line = Echo(700, 60, True).within(0, 1300), Echo(700 + 4 * CELL, 12).within(1300, 2000)
    bed = bed_of(paint(SURFACE, *LAYERS, rock, line))
    assert is_on(bed, 700)[X < 1250].all() and bed.confidence[X < 1250].min() > 0.97
    assert not np.any(bed.confidence[X > 1300] > 0.9)


@pytest.mark.parametrize("shaking", [0, 0.22])
def test_a_lone_folded_layer_is_doubted_though_resampling_shakes_it(shaking):
    level = 55 + shaking * np.random.default_rng(0).standard_normal(len(X))
    bed = bed_of(paint(SURFACE, Echo(700 + 60 * np.sin(X / 500), level)))
    assert not np.any(bed.confidence > 0.8)


@pytest.mark.parametrize(("bins", "is_sure"), [(13, False), (24, True)])
def test_a_glimpse_of_a_bed_is_never_sure(bins, is_sure):
    seen = (X >= 900) & (900 + 12 * bins > X)
    bed = bed_of(paint(SURFACE, *LAYERS, Echo(HILLS, np.where(seen, 40, -300), True)))
    assert is_on(bed, HILLS)[seen].all()
    assert (np.nanmax(bed.confidence) > 0.8) == is_sure


@pytest.mark.parametrize("over", [15, 25])
def test_a_rough_band_in_the_ice_is_never_sure_over_a_clear_bed(over):
    band = 400 + 20 * np.sin(X / 400)
    echoes = Echo(band, 25 + over, True), *scatter_under(band, 15 + over, 2)
    bed = bed_of(
        paint(SURFACE, *echoes, Echo(HILLS + 250, 25, True), *scatter_under(HILLS + 250, 15))
    )
    assert_confident(bed, HILLS + 250, share=0)
    assert_confident(bed_of(paint(SURFACE, *echoes)), band)


@pytest.mark.parametrize("gain", [0, 3])
def test_a_multiple_that_a_rising_gain_has_brightened_still_comes_second(gain):
    base = 300 + 10 * np.sin(X / 300)
    bed = bed_of(paint(SURFACE, LAYERS[0], Echo(base, 60, True), Echo(2 * base, 60 + gain, True)))
    assert is_on(bed, base).all()


@pytest.mark.parametrize("thickness", [25, 40])
def test_the_multiple_of_a_shallow_bed_is_not_sure(thickness):
    height, base = 600 + 8 * np.sin(X / 300), thickness + 3 * np.sin(X / 400)
    later = Echo(height / ICE, 50), Echo(base + height / ICE, 57, True)
    bed = bed_of(paint(SURFACE, Echo(base, 81, True), *later, height=height))
    assert_confident(bed, base, share=0)


@pytest.mark.parametrize("rough", [False, True])
def test_a_margin_is_picked_for_as_long_as_its_echo_is_clear_of_the_surface_s(rough):
    height, base = 600 + 8 * np.sin(X / 300), (0.04 * (X - 300)).clip(0)
    echoes = Echo(base, 75, rough).within(300, 2000), Echo(height / ICE, 60)
    bed = bed_of(paint(SURFACE, *echoes, height=height))
    assert_confident(bed, base, base > 5 * CELL, share=0.9)
    assert np.isnan(bed.depth[X < 300]).all()


@pytest.mark.parametrize("thickness", [120, 450])
@pytest.mark.parametrize("loss", [22, 300])
def test_bright_rock_with_a_tail_is_the_bed_and_its_multiple_is_not(thickness, loss):
    base = thickness + 8 * np.sin(X / 200)
    echoes = [
        echo
        for depth, level in ((base, 50), (2 * base, 50 - loss))
        for echo in (Echo(depth, level, True), *scatter_under(depth, level - 5, 2))
    ]
    assert_confident(bed_of(paint(SURFACE, *echoes)), base, share=0.9)


def test_every_other_column_is_enough():
    product = paint(SURFACE, *LAYERS, ROCK)
    product.variables["power_db"][::2] = np.nan
    bed = bed_of(product)
    assert_confident(bed, HILLS, np.s_[1::2])
    assert np.isnan(bed.depth[::2]).all()


def test_a_range_vouches_for_neither_the_surface_nor_its_multiple():
    height = 700 + 25 * np.sin(X / 200)
    echoes = SURFACE, Echo(height / ICE, 50)
    assert np.isnan(bed_of(paint(*echoes, height=height, bed_range=(2, 14))).depth).all()
    assert bed_of(paint(*echoes, height=height, bed_range=(200, 600))).confidence.max() < 0.5


def test_a_range_between_two_rows_is_searched():
    assert is_on(bed_of(paint(SURFACE, Echo(700, 50), bed_range=(700, 701))), 700).all()


def test_a_reflector_that_never_goes_deep_is_sure_only_in_a_range():
    base = 45 + 6 * np.sin(X / 300)
    bed = bed_of(paint(SURFACE, Echo(base, 80, True)))
    assert is_on(bed, base).all() and bed.confidence.max() < 0.8
    assert_confident(bed_of(paint(SURFACE, Echo(base, 80, True), bed_range=(20, 90))), base)
