"""Dips, the matched image and horizons, against folds whose echoes come from Snell's law."""

import numpy as np
import pytest
import xarray
from bare_lines import reflection
from folds import CELL, FOLDS, HEIGHT, ICE, SAMPLES, UNIFORM, Layer, on, pulses_over, traced
from scenes import RADAR, C, datasets_of, simulated

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.picking.layers import imaging

QUIET = UNIFORM | {"aperture": 30}
_DIMENSIONS = {"echo": ("pulse", "sample"), "twtt": "sample"}
NO_LAYER = "no layer stands out from the noise"


@pytest.fixture(scope="module")
def pulses():
    return pulses_over(FOLDS)


@pytest.fixture(scope="module")
def matched(pulses):
    return sarfocus.horizons(pulses, **UNIFORM)


@pytest.fixture(scope="module")
def ordinary(pulses):
    return sarfocus.focus(pulses, **QUIET)


def dataset_of(pulses):
    return xarray.Dataset(
        {name: (_DIMENSIONS.get(name, "pulse"), own) for name, own in datasets_of(pulses).items()},
        attrs=RADAR,
    )


def parts(product, layers=FOLDS[:3], least=0, most=90):
    """Each layer, its depths, and the inner columns in which its dip lies between two angles."""
    x = product["distance"].values
    for layer in layers:
        dip = np.abs(layer.dip(x))
        yield layer, layer.depth(x), (x > 350) & (x < x[-1] - 350) & (least <= dip) & (dip <= most)


def contrast(product, least, most):
    image = product["power_db"]
    found = [
        (on(image, z) - on(image, z - 25))[own] for _, z, own in parts(product, FOLDS, least, most)
    ]
    return np.median(np.concatenate(found))


def dip_error(product, layers=FOLDS[:3], most=90):
    x = product["distance"].values
    errors = [
        (on(product["layer_dip"], z) - layer.dip(x))[own]
        for layer, z, own in parts(product, layers, most=most)
    ]
    return np.abs(np.concatenate(errors))


def test_steep_layers_come_back_and_level_ones_gain(matched, ordinary):
    assert abs(contrast(ordinary, 10, 90)) < 1.5
    assert contrast(matched, 10, 90) > 12
    assert contrast(matched, 0, 3) > contrast(ordinary, 0, 3) + 2


def test_dips_are_true_and_confident(matched):
    error = dip_error(matched)
    assert np.median(error) < 0.04 and error.max() < 1
    for _, depth, own in parts(matched):
        assert on(matched["layer_dip_confidence"], depth)[own].min() > 0.8
    assert (matched["layer_dip_confidence"].sel(depth=slice(None, 20)).fillna(0) == 0).all()


def test_a_layer_keeps_its_ordinary_power_at_every_dip(matched, ordinary):
    """Each fold has one reflectivity. Its curvature brightens troughs and dims crests."""
    level = [on(ordinary["power_db"], z)[own] for _, z, own in parts(ordinary, most=2)]
    for number, (_, _, own) in enumerate(parts(matched)):
        power = matched["horizon_power_db"].values[number, own]
        assert np.median(power) == pytest.approx(np.median(level[number]), abs=1.5)
        assert np.ptp(np.percentile(power, [5, 95])) < 5
    on_grid = (
        ordinary["power_db"].interp(distance=matched["distance"]).sel(depth=0, method="nearest")
    )
    kept = matched["ordinary_power_db"].sel(depth=0, method="nearest")
    assert np.abs(kept - on_grid).median() < 0.2


def test_horizons_are_the_layers_in_order(matched):
    assert list(matched["horizon_name"].values) == ["H1", "H2", "H3", "H4"]
    assert [traced(matched, layer) for layer in FOLDS] == [(n, 1.0) for n in range(4)]
    x, depth = matched["distance"].values, matched["horizon_depth"].values
    truth = np.array([layer.depth(x) for layer in FOLDS])
    assert np.nanmedian(np.abs(depth - truth)) < 0.3
    np.testing.assert_allclose(matched["horizon_elevation"], 1000 - depth, atol=0.01)
    height = HEIGHT + 2 * np.sin(2 * np.pi * x / 900)
    np.testing.assert_allclose(matched["horizon_twtt"], 2 * (height + ICE * depth) / C, atol=1e-9)


def test_a_bridge_is_doubtful_and_the_rest_is_not(matched):
    confidence = matched["horizon_confidence"][3]
    assert (confidence.sel(distance=slice(1420, 1480)) == 0.5).all()
    assert (confidence.sel(distance=slice(400, 1200)) > 0.9).all()
    assert (confidence.sel(distance=slice(1700, 2600)) > 0.9).all()


def test_a_layer_stops_where_it_is_lost():
    layers = [Layer(220, 8), Layer(300, 9, fade=(900, 9000))]
    found = sarfocus.horizons(pulses_over(layers, 1800), **UNIFORM)
    assert traced(found, layers[0]) == (0, 1) and found.sizes["horizon"] == 2
    assert found["horizon_depth"][1].dropna("distance")["distance"].max() == pytest.approx(
        900, abs=1.5 * found.attrs["layer_window"]
    )


def test_windows_leave_no_seams(pulses, matched, monkeypatch):
    monkeypatch.setattr(imaging, "_MOST_PIXELS", 20_000)
    again = sarfocus.horizons(pulses, **UNIFORM)
    ice = {"depth": slice(100, 560)}
    assert np.abs(again["power_db"] - matched["power_db"]).sel(ice).quantile(0.99) < 0.1
    np.testing.assert_allclose(again["horizon_depth"], matched["horizon_depth"], atol=0.05)


@pytest.mark.parametrize("beam", [{"aperture": 80}, {"aperture": 50, "squint": 15}])
@pytest.mark.slow(keep=1)
def test_a_product_is_matched_within_its_own_weighted_beam(pulses, beam):
    found = sarfocus.horizons(sarfocus.focus(pulses, **UNIFORM, **beam))
    x, layer = found["distance"].values, FOLDS[1]
    in_air = np.degrees(np.arcsin(ICE * np.sin(np.radians(layer.dip(x)))))
    # A layer that deepens onward is heard by looking back.
    heard = np.abs(-in_air - beam.get("squint", 0)) < 0.3 * beam["aperture"]
    heard &= (x > 350) & (x < 2650)
    assert np.abs(on(found["layer_dip"], layer.depth(x)) - layer.dip(x))[heard].max() < 1
    assert (np.abs(found["horizon_depth"] - layer.depth(x)) < CELL / 2).any("horizon")[heard].all()
    assert f"beam of {beam['aperture']}°" in found.attrs["layer_dips"]


def test_a_product_without_phase_gives_its_dips_by_power():
    layers = [Layer(middle, 5, 1.5) for middle in (210, 270, 340)]
    product = sarfocus.focus(pulses_over(layers), **UNIFORM, aperture=40, spacing=3, looks=2)
    found = sarfocus.horizons(product)
    assert found.attrs["layer_dips"].startswith("from power alone")
    assert np.median(dip_error(found, layers)) < 0.25
    assert [traced(found, layer) for layer in layers] == [(n, 1.0) for n in range(3)]


def test_noise_has_no_dips_and_no_horizons():
    with pytest.warns(SarfocusWarning, match=NO_LAYER):
        found = sarfocus.horizons(pulses_over([], 1500), **UNIFORM)
    assert found.sizes["horizon"] == 0 and NO_LAYER in found.attrs["warnings"]
    assert (found["layer_dip_confidence"] >= 0.8).mean() < 0.005


def test_multiples_and_the_bed_are_no_horizons():
    """A mirror for a bed, which is as much like a layer as a bed can be."""
    layers, bed = [Layer(180, 2), Layer(230, 3)], Layer(290, 0, 40)

    def others(x, height):
        paths = 2 * height, 2 * height + ICE * 290
        return bed.echo(x, height) + sum(3 * reflection(path, SAMPLES) for path in paths)

    found = sarfocus.horizons(pulses_over(layers, 1800, 6, more=others), **UNIFORM)
    assert found["bed_depth"].median() == pytest.approx(290, abs=2)
    assert found.sizes["horizon"] == 2
    assert [traced(found, layer) for layer in layers] == [(0, 1), (1, 1)]


@pytest.mark.parametrize("rate", [62.5, 80])
@pytest.mark.slow(keep=1)
def test_a_bright_rough_bed_is_no_steep_layer(rate):
    """At PASIN2's rate, the pulses are too far apart for its widest echoes."""
    scene = {"profile": ["0:400"], "hills": "6:500", "amplitude": 2, "spacing": 4}
    radar, flight = {"samples": 260, "pulse_rate": rate}, {"length": 1500, "speed": 55}
    pulses = simulated(radar=radar, flight=flight, bed=scene, noise=1)
    line = dataset_of(pulses)
    with pytest.warns(SarfocusWarning, match=NO_LAYER):
        found = sarfocus.horizons(line)
    assert (found["layer_dip_confidence"].sel(depth=slice(320, None)) >= 0.8).sum() < 10
    assert sarfocus.focus(line, no_bed=True).attrs["warnings"] == "none"


def test_under_a_sloping_surface_dips_are_against_it_and_powers_stay_even():
    """The weighted beam is fixed to the aircraft, so the slope changes each dip's weight."""
    planes = [{"depth": depth, "dip": dip} for depth, dip in ((250, -6), (480, 0), (710, 6))]
    scene = {"radar": {"samples": 340}, "flight": {"length": 1500, "height": 250}, "noise": 0.3}
    pulses = simulated(**scene, surface={"slope": 3}, reflectors=planes, layers=[])
    found = sarfocus.horizons(
        dataset_of(pulses), **UNIFORM, window="hann", aperture=60, no_bed=True
    )
    middle = found.sel(distance=slice(600, 900))
    for plane, depth in zip(planes, middle["horizon_depth"].values, strict=True):
        assert np.median(on(middle["layer_dip"], depth)) == pytest.approx(plane["dip"], abs=0.2)
    # With no spreading in the echoes, a mirror's focused power falls as its Fresnel zone grows.
    power = middle["horizon_power_db"] + 10 * np.log10(250 + middle["horizon_depth"] / ICE)
    assert np.ptp(power.median("distance").values) < 1.5


def test_layers_too_steep_for_the_pulses_get_a_warning_and_no_false_dips():
    """Pulses 2.1 m apart hold dips up to 6°."""
    sparse = pulses_over([Layer(each.middle, 12, 4) for each in FOLDS]).isel(
        pulse=slice(0, None, 3)
    )
    with pytest.warns(SarfocusWarning, match="too steep for the pulse spacing"):
        found = sarfocus.horizons(sparse, **UNIFORM)
    error = np.abs(found["layer_dip"] - Layer(0, 12).dip(found["distance"]))
    is_sure = found["layer_dip_confidence"] >= 0.8
    assert is_sure.sum() > 500 and (is_sure & (error > 2)).sum() < 0.02 * is_sure.sum()


def test_a_layer_where_a_multiple_would_be_is_kept_if_there_is_none():
    layers = [Layer(2 * HEIGHT / ICE, 0, 3), Layer(250, 3)]
    found = sarfocus.horizons(pulses_over(layers, 1500), **UNIFORM)
    assert [traced(found, layer) for layer in layers] == [(0, 1), (1, 1)]
    assert np.median(on(found["layer_dip_confidence"], layers[0].depth(found["distance"]))) > 0.9


@pytest.mark.parametrize("settings", [{}, {"bed_range": (280, 560)}])
@pytest.mark.slow(keep=1)
def test_a_folded_mirror_that_is_picked_as_the_bed_is_no_sure_horizon(settings):
    layers, bed = [Layer(180, 1), Layer(230, 1)], Layer(420, 11, 40)
    found = sarfocus.horizons(pulses_over([*layers, bed]), **UNIFORM, **settings)
    assert [traced(found, layer) for layer in layers] == [(0, 1), (1, 1)]
    assert found["horizon_confidence"][:2].min() > 0.8
    assert not (found["horizon_confidence"][2:] > 0.5).any()


def test_a_layer_that_runs_into_the_bed_stays_sure():
    layers = [Layer(330, 0, fade=(350, 1150)), Layer(370, -7, 60)]
    found = sarfocus.horizons(pulses_over(layers), **UNIFORM, bed_range=(250, 500))
    own = found.sel(distance=slice(1550, 2800))
    assert np.abs(own["horizon_depth"][-1] - 330).max() < 2
    assert own["horizon_confidence"][-1].min() > 0.9


def test_a_horizon_is_doubtful_in_a_gap_in_the_pulses():
    pulses = pulses_over([Layer(220, 1, 4), Layer(300, 1, 4)], 2000)
    found = sarfocus.horizons(pulses.isel(pulse=np.abs(pulses["x"] - 1000) > 150), **UNIFORM)
    assert found["horizon_confidence"].sel(distance=slice(900, 1100)).max() == 0.5


def test_a_stripe_that_keeps_its_delay_is_no_horizon():
    def stripe(x, height):
        return 2 * reflection(HEIGHT + ICE * 400 + 0 * x, SAMPLES)

    pulses = pulses_over([Layer(250, 4)], 1800, 8, more=stripe)
    found = sarfocus.horizons(pulses, **UNIFORM, coherent_noise="keep")
    assert found.sizes["horizon"] == 1 and traced(found, Layer(250, 4)) == (0, 1)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"along": (1000, 1010)}, "too short to show a dip; give a line of at least 16 columns"),
        ({"along": (1000, 1300)}, "too short to show a dip; give a line of at least 4.. m"),
        ({"along": (0, 600), "depth": (-100, 60, 3)}, "too little to show a layer"),
        ({"along": (0, 600), "depth": (0, 500, 10)}, "rows 10 m apart miss layers"),
    ],
)
def test_images_that_cannot_show_dips_are_refused(pulses, grid, message, tmp_path):
    product = sarfocus.focus(pulses.isel(pulse=pulses["x"] < 1500), **QUIET, **grid, no_bed=True)
    with pytest.raises(SarfocusError, match=message):
        sarfocus.horizons(product, tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())


def test_a_beam_asked_of_a_product_is_not_ignored_in_silence(ordinary):
    with pytest.warns(SarfocusWarning, match="already fixed, so aperture is not used"):
        sarfocus.horizons(ordinary.sel(distance=slice(500, 1200)), aperture=80)
