"""What an air content means, alone and with the other settings of the firn."""

import json

import numpy as np
import pytest
from scenes import C

from sarfocus import SarfocusError
from sarfocus.io.firn_files import load_stack
from sarfocus.settings import Settings


def stack_of(*choices):
    settings = Settings()
    for choice in choices:
        settings = settings.updated(choice)
    stack = load_stack(settings)
    assert load_stack(Settings.parse(settings.plain())) == stack
    return stack


@pytest.mark.parametrize("air", [0.5, 24, 45])
@pytest.mark.parametrize("ice", [1.7, 1.78])
def test_alone_it_implies_a_porosity_that_falls_exponentially_from_snow(air, ice):
    depth, porosity = np.linspace(0, 600, 2001), 1 - 350 / 917
    truth = ice * depth - (ice - 1) * air * (1 - np.exp(-depth * porosity / air))
    stack = stack_of({"firn_air_content": air, "ice_index": ice})
    np.testing.assert_allclose(stack.depth_at(truth), depth, atol=0.02 * air)
    assert stack.depth_at(truth[-1]) == pytest.approx(600, abs=0.01)
    assert stack.firn_correction == pytest.approx(air * (ice - 1) / ice)


def test_depths_and_spreading_at_several_places_and_in_the_air():
    stack = stack_of({"layers": ["100:1.3"]}).scaled(np.array([0, 0.5, 2, 1]))
    depth, optical = [150, 150, 150, -40], [267, 243, 195, -40]
    np.testing.assert_allclose(stack.optical_depth(depth), optical)
    np.testing.assert_allclose(stack.depth_at(optical), depth)
    spread = [150 / 1.78, 50 / 1.3 + 100 / 1.78, 150 / 1.3, -40]
    np.testing.assert_allclose(stack.spread(300, depth), np.add(spread, 300))


def test_it_scales_the_thickness_of_layers_or_of_a_profile(tmp_path):
    stack = stack_of({"firn_air_content": "10 m", "layers": ["10:1.39", "60:1.585"]})
    np.testing.assert_allclose(stack.layers, [(5, 1.39), (30, 1.585)])
    (tmp_path / "core.csv").write_text("depth,index\n0,1.39\n80,1.78\n")  # 20 m of air
    core = stack_of({"firn": tmp_path / "core.csv"})
    halved = stack_of({"firn": tmp_path / "core.csv"}, {"firn_air_content": "10,0"})
    np.testing.assert_allclose(halved.layers, np.array(core.layers) * [0.5, 1], rtol=1e-5)


def test_the_implied_profile_follows_the_ice_index_even_once_it_is_recorded():
    settings = Settings(firn_air_content=20)
    recorded = settings.with_layers(load_stack(settings).layers).plain()
    assert stack_of(recorded, {"ice_index": 1.7}) == stack_of(
        {"firn_air_content": 20, "ice_index": 1.7}
    )


def test_a_later_choice_replaces_only_what_it_contradicts():
    air, none = {"firn_air_content": 20}, {"no_firn": True}
    assert stack_of(air, none) == stack_of(none) == stack_of({"firn_air_content": 0})
    assert stack_of(none | {"layers": []}, air) == stack_of(air)
    assert stack_of(air, {"firn_air_content": None}) == stack_of()
    assert stack_of({"layers": ["100:1.3"]}, air).layers == (pytest.approx((32.5, 1.3)),)
    assert stack_of(air, {"layers": ["100:1.3"]}).layers == ((100, 1.3),)
    assert stack_of(air, {"layers": None}) == stack_of(air)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        *(({"firn_air_content": v}, "0 to 100 metres") for v in (-1, "101", "nan", True, [1], "")),
        ({"firn_air_content": 0, "no_firn": True}, "firn_air_content and no_firn each"),
        ({"firn_air_content": 5, "layers": ["10:1.9"]}, "holds no air"),
        ({"firn_air_content": 5, "ice_index": 1}, "holds no air"),
    ],
)
def test_what_cannot_be_is_refused(given, words):
    with pytest.raises(SarfocusError, match=words):
        stack_of(given)


def test_one_ray_takes_a_number_and_no_file(cli, refused):
    ray = ["ray", "--height", 300, "--ground-range", 0, "--target-depth", 1000]
    found = json.loads(cli(*ray, "--firn-air-content", 20, "--json").out)["intersection"]
    assert found["delay_s"] * C / 2 == pytest.approx(300 + 20 + 980 * 1.78)
    assert "a number" in refused(*ray, "--firn-air-content", "air.csv")
