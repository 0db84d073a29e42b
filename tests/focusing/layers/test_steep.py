"""Steep layers in the default image, on lines whose true layers are known."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray
from bare_lines import reflection
from folds import FOLDS, HEIGHT, ICE, UNIFORM, Layer, on, pulses_over
from scenes import C, gaussian
from wavefields import flown, huygens, plane

import sarfocus
from sarfocus.simulation.scatterers import layer_depths
from sarfocus.simulation.scene import Scene

SCENE = {
    "seed": 3,
    "radar": {"pulse_rate": 62.5, "samples": 300, "beam": 80},
    "flight": {"length": 2000, "speed": 55, "height": 250},
    "surface": {"amplitude": 100},
    "layering": {
        "count": 4,
        "depth": "200:420",
        "folds": "0:3000",
        "drape": 0,
        "amplitude": "2:2",
        "steepest_dip": 16,
    },
    "bed": {"profile": ["0:680"], "hills": "6:700", "spacing": 4, "amplitude": 0.4},
    "targets": [{"distance": 1000, "depth": 600, "amplitude": 0.6}],
    "noise": 1,
}


def scene_with(**changes):
    return SCENE | {
        name: SCENE.get(name, {}) | value if isinstance(value, dict) else value
        for name, value in changes.items()
    }


def mean_db(level):
    return float(10 * np.log10(np.mean(10 ** (level / 10))))


def truth_of(product, scene):
    """The bright layers' depths and dips as layer × column, and where they can be heard."""
    x = product["distance"].values
    depth, amplitude = layer_depths(Scene.parse(scene), x)
    depth = depth[amplitude > 1]
    dip = np.degrees(np.arctan(np.gradient(depth, x, axis=1)))
    return depth, dip, np.broadcast_to((x > 350) & (x < x[-1] - 350), dip.shape)


def along(image, depths):
    return np.array([on(image, depth) for depth in depths])


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    path = tmp_path_factory.mktemp("steep") / "line.h5"
    sarfocus.simulate(path, SCENE)
    return path


@pytest.fixture(scope="module")
def default(line):
    return sarfocus.focus(line, attenuation=0)


@pytest.fixture(scope="module")
def plain(line):
    return sarfocus.focus(line, attenuation=0, aperture=30)


def test_steep_layers_stand_clear_unless_a_beam_is_asked_for(line, default, plain):
    depth, dip, heard = truth_of(default, SCENE)

    def contrast(product):
        own, between = (along(product["power_db"], depth + below) for below in (0, 20))
        return np.median((own - between)[heard & (np.abs(dip) > 10)])

    assert contrast(default) > 15 and abs(contrast(plain)) < 1.5
    assert "steep_layers" not in plain.attrs and default.attrs["warnings"] == "none"
    words = default.attrs["steep_layers"].split()
    said, place, deep = (float(words[n].strip("°")) for n in (-7, -5, -3))
    assert "up to the 19° that the pulses hold" in default.attrs["steep_layers"]
    x = default["distance"].values
    depth = layer_depths(Scene.parse(SCENE), x)[0]
    dip = np.degrees(np.arctan(np.gradient(depth, x, axis=1)))
    near = (np.abs(x - 1e3 * place) < 60) & (np.abs(depth - deep) < 5)
    assert np.abs(dip[near]).mean() == pytest.approx(said, abs=1.5)
    assert (
        "steep_layers" not in sarfocus.focus(line, squint=5, along=(900, 1000), no_bed=True).attrs
    )


def test_a_layer_has_at_every_dip_the_power_that_exact_focusing_gives_it(tmp_path):
    """An unweighted beam that holds every dip is the measure, on the usual beam's scale."""
    scene = scene_with(radar={"pulse_rate": 80}, bed=None, noise=0.05)
    sarfocus.simulate(line := tmp_path / "line.h5", scene)
    grid = {"spacing": 6, "depth": (90, 600, 1), "no_bed": True}
    beams = {}, {"aperture": 90, "window": "none"}, {"aperture": 30}
    products = [sarfocus.focus(line, **beam, **grid) for beam in beams]
    depth, dip, heard = truth_of(products[0], scene)
    ours, theirs, usual = (along(each["power_db"], depth) for each in products)
    offset = np.median((usual - theirs)[heard & (np.abs(dip) < 0.7)])
    for least, most in itertools.pairwise((0, 2, 4, 6, 9, 13, 17)):
        own = heard & (least <= np.abs(dip)) & (np.abs(dip) < most)
        assert np.median((ours - theirs)[own]) == pytest.approx(offset, abs=0.7)


def test_the_complex_image_and_the_bed_are_those_of_the_usual_beam(default, plain):
    for name in ("image_real", "image_imag", *(n for n in plain if n.startswith("bed_"))):
        np.testing.assert_array_equal(default[name], plain[name])
    np.testing.assert_array_equal(np.isnan(default["power_db"]), np.isnan(plain["power_db"]))
    np.testing.assert_allclose(sarfocus.pick(default)["bed_depth"], plain["bed_depth"], atol=1e-3)


def test_a_point_and_a_rough_bed_keep_their_level_and_gain_no_ghost(default, plain):
    point = {"distance": slice(995, 1005), "depth": slice(595, 605)}
    ours, theirs = default["power_db"], plain["power_db"]
    assert ours.sel(point).max() == pytest.approx(float(theirs.sel(point).max()), abs=0.01)
    bed = plain["bed_depth"].values
    assert mean_db(on(ours, bed)) == pytest.approx(mean_db(on(theirs, bed)), abs=0.3)
    # The bed is heard past the angles that the pulses hold, so a steep beam would show its alias.
    beside = (np.abs(plain["depth"] - plain["bed_depth"]) > 15) & (plain["depth"] > 620)
    smooth = (10 ** (ours.where(beside) / 10)).rolling(distance=40, depth=5).mean()
    assert 10 * np.log10(smooth.sel(depth=slice(620, 800)).max()) < mean_db(
        theirs.sel(depth=790, method="nearest")
    )


def test_a_bright_point_stays_sharp():
    def point(x, height):
        # This is its least-time path, to well within a wavelength across the usual beam.
        sine = np.linspace(-0.4, 0.4, 2001)
        run = HEIGHT * sine / np.sqrt(1 - sine**2) + 520 * sine / np.sqrt(ICE**2 - sine**2)
        length = HEIGHT / np.sqrt(1 - sine**2) + 520 * ICE**2 / np.sqrt(ICE**2 - sine**2)
        gain = np.interp(x - 700, run, 100 * np.hanning(len(run)))
        return gain[:, None] * reflection(np.interp(x - 700, run, length), 200)

    pulses = pulses_over(FOLDS[:1], 1400, heave=0, more=point)
    product = sarfocus.focus(pulses, **UNIFORM, no_bed=True)
    row = product["power_db"].sel(depth=520, method="nearest")
    assert "steep_layers" in product.attrs
    assert row.where(np.abs(row["distance"] - 700) > 12).max() < row.max() - 40


def test_the_image_does_not_depend_on_its_blocks_or_extent_and_its_settings_repeat_it(
    line, default
):
    part = sarfocus.focus(line, config=default, along=(540, 1700), block_size=400, no_bed=True)
    change = part["power_db"] - default["power_db"].sel(distance=part["distance"])
    assert np.abs(change).quantile(0.97) < 0.5  # Each block judges its own noise.


def test_a_few_rows_of_bed_are_not_taken_for_noise(line, plain):
    rows = sarfocus.focus(line, depth=(675, 684, 3), along=(600, 1200), no_bed=True)["power_db"]
    usual = plain["power_db"].sel(distance=rows["distance"], depth=rows["depth"])
    assert mean_db(rows) == pytest.approx(mean_db(usual), abs=0.4)


def test_horizons_follows_the_steep_layers_of_a_product_by_their_power(default):
    found = sarfocus.horizons(default)
    assert found.attrs["layer_dips"].endswith("the steep layers are in its power alone")
    depth, dip, heard = truth_of(found, SCENE)
    assert (
        np.median(np.abs(along(found["layer_dip"], depth) - dip)[heard & (np.abs(dip) > 10)]) < 0.5
    )


@pytest.mark.slow
def test_the_noise_has_no_seam_where_the_layers_level_out():
    class Bump(Layer):
        def depth(self, x):
            return self.middle - 130 * np.exp(-(((x - 900) / 550) ** 2))

    product = sarfocus.focus(pulses_over([Bump(350), Bump(420)], 7000), **UNIFORM, no_bed=True)
    power = 10 ** (product["power_db"].sel(depth=slice(470, 560)) / 10)
    noise = 10 * np.log10(power.mean("depth").coarsen(distance=200, boundary="trim").mean())
    assert "steep_layers" in product.attrs and np.ptp(noise.values[1:-1]) < 2


def unevenly(pulses):
    steps = (
        3 + 0.9 * np.sin(np.arange(9000) / 150) + np.random.default_rng(0).uniform(-0.5, 0.5, 9000)
    )
    kept = np.cumsum(steps).astype(int)
    dimension = pulses["echo"].dims[0]
    return pulses.isel({dimension: kept[kept < pulses.sizes[dimension]]})


AIR = {"distance": [0.0, 800.0, 2000.0], "firn_air_content": [0.0, 22.0, 5.0]}
GEOMETRIES = {
    "surface and heave": {
        "surface": {"undulation": "8:1800", "slope": 2},
        "flight": {"heave": "15:900", "turbulence": "1:250", "sway": "10:1200"},
    },
    "firn": {"firn_air_content": list(zip(*AIR.values(), strict=True))},
    "array": {
        "receiver_offsets": [(0, -3, 0), (2, 0, 0.7), (-1, 3, -0.4)],
        "flight": {"roll": "3:800"},
        "noise": 1.7,
    },
    "spacing": {"radar": {"pulse_rate": 230}},
    "real": {"radar": {"real": True, "sample_rate": 120e6, "samples": 1500}},
    "wide band": {"radar": {"bandwidth": 70e6, "sample_rate": 90e6, "samples": 1100}},
}


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.slow(keep=2)
def test_dips_and_depths_hold_on_real_geometry(name, tmp_path):
    scene, settings = (
        scene_with(**GEOMETRIES[name], bed=None),
        {"no_bed": True, "depth": "90:560:3"},
    )
    sarfocus.simulate(source := tmp_path / "line.h5", scene)
    if name == "firn":
        settings |= {"layers": ["100:1.3"], "firn_air_content": pd.DataFrame(AIR)}
    elif name == "spacing":
        source = unevenly(xarray.load_dataset(source, engine="h5netcdf", phony_dims="sort"))
    elif name == "wide band":
        settings["depth"] = "90:560:0.8"
    found = sarfocus.horizons(source, **settings)
    depth, dip, heard = truth_of(found, scene)
    steep = heard & (np.abs(dip) > 10)
    assert np.median(np.abs(along(found["layer_dip"], depth) - dip)[heard]) < 0.06
    miss = np.abs(found["horizon_depth"].fillna(0).values[:, None] - depth).min(axis=0)
    assert np.median(miss[steep]) < 0.5 and miss[heard].max() < 3
    own, between = (along(found["power_db"], depth + below) for below in (0, 20))
    assert np.median((own - between)[steep]) > 17


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("depth", "bandwidth"), [(330, 13e6), (400, 50e6)])
def test_a_trough_that_focuses_its_rays_near_the_track_is_shown_whole(depth, bandwidth):
    def trough(x):
        return depth + 52 * np.cos(2 * np.pi * (x - 800) / 1300)

    x, rate = np.arange(0, 1600, 0.8), 24e6 * bandwidth / 13e6
    echoes = 2 * huygens(x, 250.0, trough, int(rate * 9.2e-6), rate)
    pulses = flown(x, 0 * x, 250.0, echoes, surface=0).assign(
        twtt=("sample", np.arange(echoes.shape[1]) / rate)
    )
    pulses.attrs["bandwidth"] = bandwidth
    grid = {"depth": (200, 500, 15e6 / bandwidth), "along": (350, 1250), "no_bed": True}
    found = sarfocus.horizons(pulses, **UNIFORM, **grid, system_delay=0)
    assert np.abs(found["horizon_depth"][0] - trough(found["distance"])).max(skipna=False) < 2
    # So tight a curve costs the narrow beam about 3 dB.
    power = found["horizon_power_db"][0]
    assert power.min() > power.median() - 5


def test_the_sidelobes_of_an_unweighted_surface_do_not_break_a_layer_that_crosses_them():
    x = np.arange(0, 1500, 0.8)
    height = 200 + 2 * np.sin(x / 150)
    delay = 2 * height[:, None] / C
    surface = 1500 * np.sinc(13e6 * (np.arange(220) / 24e6 - delay)) * np.exp(-3e8j * np.pi * delay)
    pulses = flown(x, 0 * x, height, surface + 3 * plane(x, height, 120, 11, 220), surface=0)
    found = sarfocus.horizons(pulses, **UNIFORM, no_bed=True, along=(100, 1100))
    depth = 120 + np.tan(np.radians(11)) * found["distance"].values
    assert np.abs(on(found["layer_dip"], depth) - 11).max() < 0.5


def test_a_layer_is_followed_round_a_turn():
    """It is only across the track that the dip cannot be measured, which misplaces it a little."""
    heading = np.radians(30) * np.clip((np.arange(0, 2000, 0.8) - 500) / 700, 0, 1) - np.radians(15)
    x, y = np.cumsum(0.8 * np.cos(heading)), np.cumsum(0.8 * np.sin(heading))
    pulses = flown(x, y, 200.0, 2 * plane(x, 200.0, 150, 13, 260))
    found = sarfocus.horizons(pulses, **UNIFORM, no_bed=True).sel(distance=slice(100, 1600))
    truth = 150 + np.tan(np.radians(13)) * found["x"]
    assert np.abs(found["horizon_depth"][0] - truth).max(skipna=False) < 3


@pytest.mark.filterwarnings("ignore::sarfocus.SarfocusWarning")
def test_lost_pulses_and_a_burst_leave_a_steep_layer_its_power():
    x = np.arange(0, 2400, 0.8)
    pulses = flown(x, 0 * x, 200.0, 6 * plane(x, 200.0, 120, 9, 260))
    spoilt = pulses.copy(deep=True)
    spoilt["echo"].values[np.random.default_rng(1).random(len(x)) < 0.3 * (x < 1000)] = 0
    spoilt["echo"].values[2000:2250] += 3 * gaussian(5, 250, 260)
    clean, found = (sarfocus.focus(each, **UNIFORM, no_bed=True) for each in (pulses, spoilt))
    places = clean["distance"].values
    depth = 120 + np.tan(np.radians(9)) * places
    change = on(found["power_db"], depth) - on(clean["power_db"], depth)
    for start, end in ((200, 800), (1500, 1650)):
        assert np.median(change[(start < places) & (places < end)]) == pytest.approx(0, abs=0.7)


def carrier(x, height):
    """Interference at one Doppler frequency, which comes and goes down the record."""
    ripple = 1 + 0.9 * np.cos(np.arange(200) / 1.5)
    return 2 * np.exp(2j * x)[:, None] * ripple


def points(x, height):
    ranges = (np.hypot(height + 1.78 * z, 1.4 * (x - at)) for at, z in ((-60, 200), (700, 300)))
    return sum(5 * reflection(each, 200) for each in ranges) * (x < 900)[:, None]  # and they stop


@pytest.mark.parametrize(
    ("layers", "more", "kept"),
    [
        ([Layer(220, 3, 3), Layer(300, 3.5)], None, slice(None)),
        ([Layer(250, 0, 200)], None, np.r_[:900, 1000:1500, 1504:2100]),
        ([], carrier, slice(None)),
        ([], points, slice(None)),
    ],
    ids=["gentle layers", "gaps over a mirror", "interference", "points"],
)
@pytest.mark.filterwarnings("ignore::sarfocus.SarfocusWarning")
def test_a_line_with_no_steep_layer_is_left_alone(layers, more, kept):
    pulses = pulses_over(layers, 1500, more=more).isel(pulse=kept)
    product = sarfocus.focus(
        pulses, **UNIFORM, no_bed=True, interference="keep", depth=(150, 400, 6)
    )
    assert "steep_layers" not in product.attrs and "aperture: 30.0" in product.attrs["settings"]
    beam = 20 * np.log10(np.hypot(product["image_real"], product["image_imag"]))
    np.testing.assert_allclose(product["power_db"], beam, atol=1e-3)


def test_a_config_that_names_the_setting_of_an_earlier_release_still_opens(tmp_path):
    (config := tmp_path / "old.yaml").write_text(
        "no_firn: true\nsteep_layers: warn\nno_bed: true\n"
    )
    product = sarfocus.focus(pulses_over(FOLDS[:1], 1200), config=config, depth=(200, 400, 6))
    assert "steep_layers" in product.attrs and "steep_layers" not in product.attrs["settings"]


@pytest.mark.slow
def test_a_ground_radar_finds_the_steep_walls_of_a_valley():
    def bed(x):
        return 40 + 35 * (1 - np.cos(2 * np.pi * x / 300))  # Its walls slope by 36°.

    x, places, twtt = np.arange(0, 300, 0.5), np.arange(-80, 380, 0.3), np.arange(180) / 100e6
    echo = gaussian(0, len(x), len(twtt))
    for pulse, place in enumerate(x):
        length = np.hypot(places - place, bed(places))
        delay = 2 * 1.78 * length / C
        shape = np.exp(-(((twtt - delay[:, None]) * 35e6).astype("f4") ** 2))
        terms = 500 * np.exp(-2j * np.pi * 50e6 * delay) * (bed(places) / length) ** 2 / length**0.5
        echo[pulse] += terms.astype("c8") @ shape
    pulses = flown(x, 0 * x, 0.0, echo, surface=0).assign(twtt=("sample", twtt))
    pulses.attrs = {"carrier_frequency": 50e6, "bandwidth": 50e6}
    product = sarfocus.focus(pulses, **UNIFORM, system_delay=0)
    is_right = np.abs(product["bed_depth"] - bed(product["distance"])) < 1.5
    assert "aperture: 120.0" in product.attrs["settings"]
    assert (is_right & (product["bed_confidence"] > 0.8)).mean() > 0.95
    sparse = sarfocus.focus(
        pulses.isel(pulse=slice(None, None, 3)), **UNIFORM, system_delay=0, no_bed=True
    )
    assert "aperture: 68.0" in sparse.attrs["settings"]
