"""What a fault has spoilt is right or NaN, and what it has not is kept. The bed is a mirror."""

import warnings
from functools import cache

import numpy as np
import pytest
import xarray
from bare_lines import reflection
from echograms import Flight, open_polar
from folds import CELL, HEIGHT, ICE, SAMPLES, UNIFORM, Layer, pulses_over
from scenes import ROOT, error_db, gaussian, image_of

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning

BED, AMPLITUDE = 400.0, 30.0  # The noise is 1, and the surface is 300.
TRUTH = 20 * np.log10(AMPLITUDE * 2 * (HEIGHT + BED / ICE))
SETTINGS = UNIFORM | {"attenuation": 0, "depth": "250:520:3"}
POWERS = ("bed_reflectivity_db", "bed_power_db", "bed_specularity")


def bed_echo(x, height):
    return AMPLITUDE * reflection(height + ICE * BED, SAMPLES)


@cache
def sound():
    return pulses_over([], 1400, more=bed_echo)


X = sound()["x"].values
MIDDLE = (X > 640) & (X < 760)


def changed(change, **navigation):
    echo = change(sound()["echo"].values.copy()).astype("c8")
    along = {name: ("pulse", values) for name, values in navigation.items()}
    return sound().assign(echo=(("pulse", "sample"), echo), **along)


def focused(pulses, *output, **settings):
    with warnings.catch_warnings(action="ignore", category=SarfocusWarning):
        return sarfocus.focus(pulses, *output, **SETTINGS | settings)


def clipped(echo, limit):
    return echo.real.clip(-limit, limit) + 1j * echo.imag.clip(-limit, limit)


def with_burst(size, where=MIDDLE):
    return changed(lambda echo: echo + size * gaussian(5, *echo.shape) * where[:, None])


def banked(degrees):
    """An antenna that loses 15 dB at 20°."""
    roll = degrees * np.exp(-(((X - 700) / 50) ** 2))
    return changed(lambda echo: echo * 10 ** (-0.75 * (roll[:, None] / 20) ** 2), roll=roll % 360)


def with_bright_clipped_bed():
    bright = 10 * bed_echo(X, sound()["clearance"].values) * MIDDLE[:, None]
    return changed(lambda echo: clipped(echo + bright, 150))


def with_hole():
    return changed(lambda e: np.where(MIDDLE[:, None] & (np.arange(SAMPLES) > 90), np.nan, e))


def with_no_fix(where):
    lost = np.where(where, np.nan, 0)
    return changed(np.copy, altitude=sound()["altitude"].values + lost, x=X + lost)


SPOILT = {
    "blank pulses": ("missing echoes", lambda: changed(lambda echo: echo * ~MIDDLE[:, None])),
    "absent pulses": ("missing echoes", lambda: sound().isel(pulse=np.abs(X - 700) > 15)),
    "a hole": ("missing echoes", with_hole),
    "a bank": ("bank", lambda: banked(-20)),
    "a clipped bed": ("clipping", with_bright_clipped_bed),
    "a strong burst": ("burst", lambda: with_burst(100)),
    "lost fixes": ("no fix", lambda: with_no_fix(np.abs(X - 700) < 30)),
}
KEPT = {
    "a little roll": lambda: changed(np.copy, roll=4 * np.sin(X / 90) % 360),
    "a clipped surface": lambda: changed(lambda echo: clipped(echo, 150)),
    "single blank pulses": lambda: changed(lambda e: e * (np.arange(len(e)) % 97 > 0)[:, None]),
    "a weak burst": lambda: with_burst(5, np.abs(X - 700) < 160),
    "a gain step": lambda: changed(lambda echo: echo * np.where(X > 500, 0.3, 1)[:, None]),
    "a fix in every 30 pulses": lambda: with_no_fix(np.arange(len(X)) % 30 > 0),
}


def assert_right(product):
    sure = product["bed_confidence"] >= 0.8
    assert np.abs(product["bed_depth"][sure] - BED).max() < 2
    assert np.abs(product["bed_elevation"][sure] - (1000 - BED)).max() < 2
    assert np.abs(product["bed_reflectivity_db"] - TRUTH).max() < 1


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("fault", SPOILT)
def test_power_is_withheld_beside_a_fault_and_right_elsewhere(fault):
    cause, make = SPOILT[fault]
    product = focused(make())
    assert_right(product)
    assert f"\n{cause}," in product.attrs["faults"]
    away = np.abs(product["distance"] - 700)
    for name in POWERS:
        assert product[name][away < 100].isnull().all()
        assert product[name][away > 220].notnull().all()
    assert product["bed_confidence"][away > 100].min() >= 0.8


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("kind", KEPT)
def test_power_that_is_known_is_kept(kind):
    product = focused(KEPT[kind]())
    assert_right(product)
    assert product["bed_reflectivity_db"].notnull().all() and product["bed_confidence"].min() >= 0.8


def test_a_pick_over_a_long_gap_is_doubtful():
    product = focused(changed(lambda echo: echo * (np.abs(X - 700) > 100)[:, None]))
    assert_right(product)
    assert not (product["bed_confidence"].sel(distance=slice(605, 795)) >= 0.8).any()


def test_a_faint_point_in_a_burst_keeps_its_amplitude_and_the_noise_stays_low():
    def with_point(pulses):
        # At these small angles, the ray's length is nearly a hyperbola's.
        height = pulses["clearance"].values
        length = height + ICE * 300 + (X - 700) ** 2 / (2 * (height + 300 / ICE))
        return pulses.assign(echo=pulses["echo"] + 3 * reflection(length, SAMPLES))

    grid = {"along": "690:710", "spacing": 0.5, "depth": "200:300:2", "no_bed": True}
    pulses = with_point(with_burst(10, np.abs(X - 715) < 15))
    clean, weighted, kept = (
        10 ** (focused(each, bursts=bursts, **grid)["power_db"] / 10)
        for each, bursts in [(with_point(sound()), "auto"), (pulses, "auto"), (pulses, "keep")]
    )
    point = {"distance": 700, "depth": 300}
    assert weighted.sel(point) / clean.sel(point) == pytest.approx(1, abs=0.2)
    floors = [each.sel(depth=slice(200, 260)).mean() for each in (clean, weighted, kept)]
    assert floors[1] < 2 * floors[0] < floors[2] / 5


def test_a_later_pick_and_a_part_of_the_line_know_the_faults(cli, tmp_path):
    pulses = banked(20)
    focused(pulses, tmp_path / "a.nc", along="790:1100").close()
    assert "beside faults (bank)." in cli("pick", "a.nc", "-o", "b.nc").err
    product = xarray.load_dataset(tmp_path / "b.nc")
    assert_right(product)
    assert product["bed_reflectivity_db"][0].isnull() and product["bed_power_db"][-1].notnull()
    roll = np.interp(product["distance"], X, pulses["roll"])
    np.testing.assert_allclose(product["roll"], roll, atol=0.01)


def test_an_echogram_s_bank_is_withheld(tmp_path):
    flight = Flight(count=200)
    roll = np.where(np.abs(np.arange(200) - 100) < 10, 15.0, 1.0)
    path = open_polar(tmp_path / "a.mat", flight, Roll=np.radians(roll))
    product = sarfocus.pick(path, attenuation=0, **UNIFORM)
    np.testing.assert_allclose(product["roll"], roll)
    withheld = product["bed_reflectivity_db"].isnull().values
    assert withheld[91:110].all() and not withheld[:85].any() and not withheld[115:].any()
    assert product["bed_depth_uncertainty"].notnull().all()


@pytest.mark.parametrize("lost", [X < 50, X > 1350], ids=["start", "end"])
@pytest.mark.slow(keep=1)
def test_no_elevation_is_given_beyond_the_last_fix(lost):
    product = focused(with_no_fix(lost))
    assert_right(product)
    beyond = np.interp(product["distance"], X, lost) == 1
    for name in ("surface_elevation", "bed_elevation"):
        assert product[name][beyond].isnull().all() and product[name][~beyond].count() > 850


@pytest.fixture(scope="module")
def level(tmp_path_factory):
    """A sound line's product, whose level bed cannot tell the attenuation."""
    path = tmp_path_factory.mktemp("level") / "a.nc"
    sarfocus.focus(sound(), path, depth="250:520:3", **UNIFORM).close()
    return path


def test_without_a_rate_there_is_no_reflectivity_and_the_user_is_told_what_to_give(cli, level):
    product = xarray.load_dataset(level)
    assert product["bed_reflectivity_db"].isnull().all() and np.isnan(product.attrs["attenuation"])
    assert product["bed_power_db"].notnull().all() and product["bed_specularity"].min() > 0.9
    assert product["roll"].isnull().all() and "faults" not in product.attrs
    for command in ("pick", "export"):
        said = cli(command, level, "-o", f"{command}.csv").err
        assert "withheld without --attenuation, since" in said and "Warning" not in said
    given = sarfocus.pick(level, attenuation=10)
    np.testing.assert_allclose(given["bed_reflectivity_db"], TRUTH + 20 * BED / 1e3, atol=1)
    assert "attenuation_unknown" not in given.attrs


@pytest.mark.parametrize("of_firn", [0.0, 10.0])
def test_the_depth_s_uncertainty_adds_the_resolution_the_ice_and_the_firn(level, of_firn):
    product = sarfocus.pick(xarray.load_dataset(level).assign_attrs(firn_uncertainty=of_firn))
    expected = np.linalg.norm([CELL / 2, BED * 0.01 / ICE, of_firn])
    np.testing.assert_allclose(product["bed_depth_uncertainty"], expected, atol=0.01)


def test_a_stored_product_s_whole_firn_correction_is_in_doubt():
    stored = ROOT / "tests" / "stored"
    product = sarfocus.pick(stored / "product_1.nc", bed_guide=stored / "guide_1.csv")
    assert 27 < product["bed_depth_uncertainty"].min() < product["bed_depth_uncertainty"].max() < 28


@pytest.mark.parametrize(
    ("limits", "words"),
    [("0.4:0.6", "not kilometres"), ("1:4", "not kilometres"), ("600:900", "outside the image")],
)
@pytest.mark.slow(keep=1)
def test_a_range_that_can_hold_no_bed_is_refused(level, limits, words):
    with pytest.raises(SarfocusError, match=words):
        sarfocus.pick(level, bed_range=limits)
    with pytest.raises(SarfocusError, match=words):
        focused(sound(), bed_range=limits)


@pytest.mark.slow
def test_both_kernels_give_a_burst_the_same_weight():
    pulses, grid = with_burst(10), {"along": "560:700", "spacing": 10, "depth": "340:420:4"}
    fast, exact = (focused(pulses, kernel=k, no_bed=True, **grid) for k in ("fast", "reference"))
    assert error_db(image_of(fast), image_of(exact)) < -35


def test_a_horizon_s_power_is_right_or_withheld_beside_a_gap_and_at_the_ends():
    pulses = pulses_over([Layer(220, 0, 10)], 1800)
    pulses["echo"].values[np.abs(pulses["x"].values - 900) < 50] = 0
    with pytest.warns(sarfocus.SarfocusWarning, match="blank"):
        found = sarfocus.horizons(pulses, depth="100:330:3", no_bed=True, **UNIFORM)
    power = found["horizon_power_db"].max("horizon")
    assert np.abs(power - power.median()).max() < 1
    assert power.sel(distance=slice(70, 550)).notnull().all()
    assert found["horizon_depth"].sel(distance=slice(700, 830)).notnull().any("horizon").all()
    assert not (found["horizon_confidence"].sel(distance=slice(855, 945)) >= 0.8).any()
