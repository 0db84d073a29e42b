"""Focusing through firn that thickens along the line."""

from dataclasses import replace

import numpy as np
import pytest
from focusing.fast.test_against_reference import CORE, mismatch
from scenes import C, error_db, focus_pulses, make_focuser, noise_pulses, simulated
from scipy.optimize import minimize

from sarfocus import SarfocusError
from sarfocus.focusing import block
from sarfocus.focusing.fast.plan import make_plan
from sarfocus.focusing.focuser import Focuser
from sarfocus.numerics.workers import thread_workers

WAVENUMBER = 4 * np.pi * 150e6 / C
# Forty thin layers of another profile than the one that the focuser assumes.
TRUE_FIRN = [(2.5, 1.78 - 0.46 * (1 - (k + 0.5) / 40) ** 2.4) for k in range(40)]


@pytest.fixture
def table(tmp_path):
    def write(*points):
        (tmp_path / "air.csv").write_text("".join(f"{x} {air}\n" for x, air in points))
        return tmp_path / "air.csv"

    return write


def peak_of(focuser, distance, depth):
    """Its complex value, and its error along the line and down."""
    grid = {"along": (distance - 5, distance + 5), "spacing": 0.2}
    settings = focuser.settings.updated(grid | {"depth": (depth - 2, depth + 2, 0.25)})
    near = Focuser.of(focuser.line, settings, focuser.optics.stack)
    with thread_workers(1) as workers:
        image = near.image(workers)
    column, row = np.unravel_index(np.abs(image).argmax(), image.shape)
    place = near.grid.distance.values[column], near.grid.depth.values[row]
    return image[column, row], *np.subtract(place, (distance, depth))


@pytest.mark.parametrize(
    ("height", "points", "truth"),
    [
        (340, [(0, 0), (10_000, 30)], {"layers": TRUE_FIRN}),
        (340, [(0, 0), (3000, 0), (5000, 30), (10_000, 30)], {}),
        (0, [(0, 0), (3000, 0), (7000, 30), (10_000, 30)], {}),
    ],
)
@pytest.mark.slow(keep=1)
def test_points_at_every_depth_and_place_focus_where_they_are(table, height, points, truth):
    places = [(x, z) for x in (900, 3000, 5000, 9000) for z in (25, 140, 800, 3000)]
    pulses = simulated(
        radar={"samples": 960, "beam": 46},
        flight={
            "length": 10_000,
            "height": height,
            "speed": 90,
            "heave": "3:900",
            "sway": "4:1500",
        },
        surface={"undulation": "4:2500", "amplitude": 1},
        noise=0.02,
        firn_air_content=points,
        targets=[{"distance": x, "depth": z} for x, z in places],
        **truth,
    )
    focuser = make_focuser(pulses, firn_air_content=table(*points))
    for place in places:
        value, along, down = peak_of(focuser, *place)
        assert 20 * np.log10(abs(value)) > -0.15 and abs(along) < 0.5 and abs(down) < 0.6, place


@pytest.fixture(scope="module")
def wedge():
    """One layer that thickens by 4 m in 100, over a point 1200 m down."""
    return simulated(
        radar={"start_time": 15e-6, "samples": 64, "beam": 40},
        flight={"length": 1200},
        layers=["1:1.39"],
        firn_air_content=["0:0", "1200:24"],
        targets=[{"distance": 600, "depth": 1200}],
    )


@pytest.mark.parametrize("pulse", [500, 850, 1150])
def test_a_simulated_echo_takes_the_least_time_through_a_wedge(wedge, pulse):
    start = wedge.navigation.horizontal[pulse, 0]

    def length(x):
        corners = np.array([[start, 340], [x[0], 0], [x[1], -0.04 * x[1]], [600, -1200]])
        return np.linalg.norm(np.diff(corners, axis=0), axis=1) @ [1, 1.39, 1.78]

    least = minimize(length, [start, start], method="Nelder-Mead", tol=1e-9).fun
    echo = wedge.echoes.read(pulse, pulse + 1)[0]
    peak = np.abs(echo).argmax()
    assert peak == pytest.approx((2 * least / C - 15e-6) * 24e6, abs=0.51)
    assert abs(np.angle(echo[peak] * np.exp(1j * WAVENUMBER * least))) < 0.01


@pytest.mark.parametrize("surface", ["follow", "level"])
def test_a_wedge_bends_the_rays_which_no_shift_in_depth_could_mend(wedge, table, surface):
    firn = {"layers": ["1:1.39"], "surface": surface}
    air = table((0, 0), (1200, 24))
    value, along, down = peak_of(make_focuser(wedge, firn_air_content=air, **firn), 600, 1200)
    assert abs(value) > 0.995 and abs(along) < 0.15 and abs(down) < 0.2
    # A thin prism turns a ray by (n_ice − n_firn)·slope / n_ice.
    aside = 0.39 * 0.04 / 1.78 * (1200 - 24)
    _, along, _ = peak_of(make_focuser(wedge, firn_air_content=12, **firn), 600 + aside, 1200)
    assert abs(along) < 0.3


@pytest.mark.parametrize("depth", [8, 400])  # in the firn, and under it
def test_a_level_layer_has_no_seam_in_amplitude_or_phase(table, depth):
    """With each pixel's vertical delay put back, its phase is the same all along."""
    points = (-300, 0), (2700, 30)
    pulses = simulated(
        radar={"start_time": 2e-6, "samples": 160},
        flight={"length": 2000},
        layers=["1:1.39"],
        firn_air_content=points,
        reflectors=[{"depth": depth}],
    )
    grid = {"depth": (depth, depth, 1), "along": "300:1700", "spacing": 1, "block_size": 97}
    firn = {"layers": ["1:1.39"], "firn_air_content": table(*points), "coherent_noise": "keep"}
    image = focus_pulses(pulses, **grid, **firn)[:, 0]
    thickness = np.minimum((np.arange(300, 1701) + 300) / 50, depth)
    image = image * np.exp(1j * WAVENUMBER * (340 + 1.78 * depth - 0.39 * thickness))
    assert np.abs(np.diff(image)).max() < 0.004 * np.abs(image).mean()
    assert np.ptp(np.angle(image / image[0])) < 0.12 and np.ptp(np.abs(image)) < 0.02 * abs(
        image[0]
    )


RISING = (0, 0), (200, 0), (700, 12)


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ({}, {"depth": "-9:90:3"}),  # interfaces cross these rows
        ({}, {"depth": "2:60:2", "layers": ["100:1.3"], "window": "none", "surface": "level"}),
        ({}, {"depth": "2:400:13", "layers": CORE, "aperture": 60, "squint": 10}),
        ({}, {"depth": "5:300:20", "path": "small-angle", "aperture": 70}),
        ({"height": 0}, {"depth": "1:200:11", "aperture": 70}),
        ({"jitter": 0.3}, {"depth": "400:700:50", "aperture": 70}),
    ],
    ids=str,
)
def test_the_fast_kernel_matches_the_reference(table, line, settings):
    assert mismatch(noise_pulses(**line), firn_air_content=table(*RISING), **settings) < -52


@pytest.mark.parametrize("kernel", ["fast", "reference"])
def test_a_sledge_in_a_hollow_of_blue_ice_sees_ice_alone(table, kernel):
    """The antenna dips under the smoothed surface, where no firn is left for it to be in."""
    pulses = noise_pulses(height=0, relief=0)
    focuser = make_focuser(pulses, firn_air_content=table(*RISING), aperture=30, kernel=kernel)
    grid = {"depth": "100:160:20", "along": "60:100", "spacing": 4, "kernel": kernel}
    # The beam is measured in the top layer, so this one holds the same rays in the ice.
    sine = np.sin(np.radians(15)) * focuser.optics.antenna_index / 1.78
    bare = make_focuser(pulses, no_firn=True, aperture=2 * np.degrees(np.arcsin(sine)), **grid)
    images = []
    for each in (
        Focuser.of(focuser.line, focuser.settings.updated(grid), focuser.optics.stack),
        bare,
    ):
        sunk = replace(each.line, antenna=each.line.antenna - [0, 0, 0.2])
        with thread_workers(1) as workers:
            images.append(replace(each, line=sunk).image(workers))
    assert error_db(*images) < -45


def test_no_pulse_in_the_beam_lies_beyond_the_reach(table, monkeypatch):
    settings = {"depth": "20:200:30", "squint": 25, "aperture": 30, "window": "none", "spacing": 20}
    settings |= {"layers": ["1:1.1"], "firn_air_content": table((0, 0), (300, 0), (1400, 30))}
    pulses = noise_pulses(count=1900, height=5, relief=0, motion=0)
    usual, reach = focus_pulses(pulses, **settings), block._reach
    monkeypatch.setattr(block, "_reach", lambda *arguments: np.add(reach(*arguments), [-40, 40]))
    assert error_db(usual, focus_pulses(pulses, **settings)) < -55


def test_rows_under_the_firn_keep_every_economy(table):
    air = table((0, 0), (10_000, 30))
    plans = [
        make_plan(next(make_focuser(noise_pulses(), depth="40:700:4", **firn).tasks()).blocks[0])
        for firn in ({"firn_air_content": air}, {"firn_air_content": 1})
    ]
    assert len(plans[0].slabs) <= len(plans[1].slabs) + 1
    strides = [np.mean(plan.slabs["stride"] * (plan.slabs["band_count"] > 0)) for plan in plans]
    assert strides[0] > 0.9 * strides[1]
    assert len(plans[0].groupings[0].first) == len(plans[1].groupings[0].first)


def test_a_fast_layer_that_would_turn_rays_back_is_refused(table):
    firn = {"layers": ["1:1.78", "30:1.3"], "firn_air_content": table(*RISING)}
    with pytest.raises(SarfocusError, match="turns back rays over 47°"):
        make_focuser(noise_pulses(height=0), aperture=100, **firn)
