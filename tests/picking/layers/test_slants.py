"""Horizons in pictures that hold power alone, and in a ground radar's line."""

import netCDF4
import numpy as np
import pytest
import xarray
from echograms import Flight, open_polar
from folds import CELL, UNIFORM, on
from scenes import C, simulated
from scipy.ndimage import uniform_filter1d

import sarfocus
from sarfocus import SarfocusWarning
from sarfocus.picking.layers import imaging
from sarfocus.picking.layers.slants import shared_columns
from sarfocus.simulation.scatterers import layer_depths
from sarfocus.simulation.scene import Scene


def layered_flight(seed, over_bed=()):
    """With its layers' true depths, which are shares of the ice's thickness."""
    flight = Flight(count=400, layers=0, width=40e-9, bed_level=-50, seed=seed)
    flight.depth = 800 + 120 * np.sin(flight.x / 900)
    depths = np.array([0.2, 0.45, 0.55, 0.62, 0.75])[:, None] * flight.depth
    depths = np.vstack([depths, *(flight.depth - height for height in over_bed)])
    echoes = [(flight.surface, 0), (2 * flight.surface, -48)]
    echoes += [(flight.surface + 2 * 1.78 * depth / C, -72) for depth in depths]
    echoes += [(flight.surface + 2 * 1.78 * flight.depth / C, -50)]
    mean = 10**-8.5 + sum(
        10 ** (level / 10) * np.exp(-(((flight.twtt[:, None] - delay) / 55e-9) ** 2))
        for delay, level in echoes
    )
    flight.power = mean * np.random.default_rng(seed).gamma(12, 1 / 12, mean.shape)
    return flight, depths


def test_an_echogram_gives_its_layers_in_either_direction(tmp_path):
    flight, truth = layered_flight(1)
    found = sarfocus.horizons(open_polar(tmp_path / "a.mat", flight), **UNIFORM)
    assert found.attrs["layer_dips"] == "from power alone, up to 30°, since the image has no phase"
    assert found.sizes["horizon"] == len(truth)
    assert np.mean(np.abs(found["horizon_depth"].values - truth) < CELL / 2) > 0.98
    assert np.abs(found["bed_depth"] - flight.depth).median() < 5
    dips = np.degrees(np.arctan(np.gradient(truth, found["distance"].values, axis=1)))
    assert np.median(np.abs([on(found["layer_dip"], z) for z in truth] - dips)) < 0.25
    between = (truth[1] + truth[2]) / 2
    matched, single = (on(found[name], between) for name in ("power_db", "ordinary_power_db"))
    assert np.std(matched) < 0.6 * np.std(single) and abs(np.mean(matched - single)) < 0.5

    for name in ("power", "surface", "latitude", "longitude", "altitude"):
        setattr(flight, name, getattr(flight, name)[..., ::-1])
    back = sarfocus.horizons(open_polar(tmp_path / "b.mat", flight), **UNIFORM)
    apart = np.abs(back["horizon_depth"].values[:, ::-1] - found["horizon_depth"].values)
    assert np.mean(apart < 1) > 0.97


@pytest.mark.slow
def test_an_echogram_s_windows_leave_no_seams(tmp_path, monkeypatch):
    path = open_polar(tmp_path / "a.mat", layered_flight(3)[0])
    whole = sarfocus.horizons(path, **UNIFORM)
    monkeypatch.setattr(imaging, "_MOST_PIXELS", 1)
    pieces = sarfocus.horizons(path, **UNIFORM)
    for depth in layered_flight(3)[1]:
        for name in ("layer_dip", "power_db"):
            np.testing.assert_allclose(on(pieces[name], depth), on(whole[name], depth), atol=0.05)
    np.testing.assert_allclose(pieces["horizon_depth"], whole["horizon_depth"], atol=0.05)


def test_what_shadows_the_bed_closely_is_doubtful(tmp_path):
    flight, truth = layered_flight(2, over_bed=(140, 45))
    found = sarfocus.horizons(open_polar(tmp_path / "a.mat", flight), **UNIFORM)
    assert np.nanmedian(np.abs(found["horizon_depth"].values - truth), axis=1).max() < 1
    assert found["horizon_confidence"][-1].max() == 0.5
    assert found["horizon_confidence"][-2].median() > 0.9


@pytest.mark.parametrize("traces", [5, 11])
def test_noise_that_an_archive_has_smoothed_is_no_layer(traces, tmp_path):
    flight = Flight(count=600, layers=0, looks=4, heave=3)
    flight.power = uniform_filter1d(flight.power, traces, axis=1)
    with pytest.warns(SarfocusWarning, match="no horizon is traced"):
        found = sarfocus.horizons(open_polar(tmp_path / "a.mat", flight), **UNIFORM)
    assert (found["layer_dip_confidence"].sel(depth=slice(340, 520)) >= 0.8).mean() < 0.02


@pytest.mark.parametrize("traces", [1, 4, 10, 30])
def test_the_length_of_a_smoothing_is_found_under_a_changing_gain(traces):
    random = np.random.default_rng(traces)
    level = uniform_filter1d(random.normal(size=(400, 200)), traces, axis=0)
    level += random.normal(size=(400, 1))
    level[:3], level[:, -5:] = np.nan, np.nan
    assert 0.75 * traces <= shared_columns(level) <= traces


def test_an_echogram_without_layers_has_an_empty_table(tmp_path, cli):
    open_polar(tmp_path / "a.mat", Flight(layers=0))
    result = cli("horizons", "a.mat", "-o", "a.nc", "--no-firn")
    assert result.status == 0 and "no horizon is traced" in result.err
    with netCDF4.Dataset("a.nc") as file:
        assert file["horizon_depth"].shape == (0, 240)
    result = cli("export", "a.nc", "--format", "horizons", "-o", "a.csv")
    assert "a heading and no rows" in result.err
    assert (tmp_path / "a.csv").read_text().count("\n") == 1


def test_a_ground_radar_has_its_dips_from_power():
    """A plane that dips by 12°, under antennas on the ice."""
    x, dip = 0.2 * np.arange(500), np.radians(12)
    delay = 2 * 1.78 * (6 + x * np.tan(dip)) * np.cos(dip) / C
    lag = 1e-9 * np.arange(400) - delay[:, None]
    echo = np.exp(-((lag / 12e-9) ** 2)) * np.cos(2 * np.pi * 80e6 * lag)
    echo += np.random.default_rng(0).normal(0, 0.5, echo.shape)
    track = {"x": x, "y": 0 * x, "altitude": 0 * x, "clearance": 0 * x}
    pulses = xarray.Dataset(
        {name: ("pulse", values) for name, values in track.items()}
        | {"echo": (("pulse", "sample"), echo), "twtt": ("sample", 1e-9 * np.arange(400))},
        attrs={"carrier_frequency": 80e6, "bandwidth": 80e6},
    )
    found = sarfocus.horizons(pulses, **UNIFORM, no_bed=True)
    assert found.attrs["layer_dips"].endswith("the band is so wide that phase adds nothing")
    inner = found.sel(distance=slice(8, 85))
    truth = 6 + inner["distance"].values * np.tan(dip)
    assert np.abs(inner["horizon_depth"].values - truth).max() < 0.3
    assert np.median(on(inner["layer_dip"], truth)) == pytest.approx(12, abs=0.5)


def test_simulated_folds_reach_their_stated_dip_and_answer_from_it():
    """A layer's Doppler frequency gives its dip by Snell's law, with no focusing."""
    scene = {
        "radar": {"samples": 260, "pulse_rate": 90},
        "flight": {"length": 3000, "height": 200},
        "layers": [],
        "layering": {"count": 1, "depth": (300, 301), "folds": (0, 3000), "steepest_dip": 20},
        "noise": 0,
    }
    x = np.arange(0, 3000.0)
    dip = np.degrees(np.arctan(np.gradient(layer_depths(Scene.parse(scene), x)[0][0])))
    assert np.abs(dip).max() == pytest.approx(20, abs=0.1)
    pulses = simulated(**scene, surface={"amplitude": 0})
    echo = pulses.echoes.read(0, len(pulses))
    turn = np.angle((echo[1:] * echo[:-1].conj()).sum(axis=1))
    step = np.median(np.diff(pulses.navigation.horizontal[:, 0]))
    sine = np.percentile(np.abs(turn), 99) / step * pulses.radar.wavelength / (4 * np.pi) / 1.78
    assert np.degrees(np.arcsin(sine)) == pytest.approx(20, abs=0.3)
    # The line begins over a tight trough, whose bright point leaps out of the beam.
    assert (np.abs(echo[len(echo) // 10 :]).max(axis=1) > 0.1).all()
