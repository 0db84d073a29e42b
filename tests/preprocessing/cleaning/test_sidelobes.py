"""A matched filter's far sidelobes are removed, or at least not traced, and true layers stay."""

import numpy as np
import pytest
import scipy.io
from chirps import Line
from scenes import C

import sarfocus
from sarfocus.preprocessing.records import open_channels
from sarfocus.settings import Settings
from sarfocus.sources import InMemory

LEVEL = ((0, 3000), (130, 3), (200, 3), (600, 3), (690, 3), (800, 1000))
FOLDS = [(lambda x, z=z: z + z / 60 * np.sin(x / 160), 3) for z in (210, 300, 420, 520, 610, 690)]
EMPTY = (165, 250, 300, 520, 560, 645, 950)  # depths that only sidelobes reach


def opened(line, echo, **settings):
    return open_channels(InMemory(line.dataset(echo)), Settings(**settings))


def brightest(line, pulses, depths):
    return max(np.abs(line.level_at(pulses, depth).mean()) for depth in depths)


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    ("form", "line"),
    [
        ("banded", Line(LEVEL, height=500)),
        ("matched", Line(LEVEL, height=700)),
        ("matched", Line(LEVEL, height=500, heave=0)),
        ("banded", Line(LEVEL[1:], height=500)),
        ("matched", Line(LEVEL[:3], height=650)),
    ],
)
def test_they_fall_by_over_25_db_and_level_layers_under_them_come_out(form, line):
    echo = getattr(line, form)(4e-6, noise=0.3)
    with opened(line, echo, sidelobes="keep") as (kept,), opened(line, echo) as (pulses,):
        assert brightest(line, kept, EMPTY) > max(18 * brightest(line, pulses, EMPTY), 3)
        assert not kept.cleaning
        for depth, amplitude in line.mirrors:
            assert line.level_at(pulses, depth).mean() == pytest.approx(amplitude, rel=0.1)
    assert pulses.cleaning == ("removed range sidelobes",)


def test_a_lake_is_the_mirror_where_a_low_flight_cuts_the_surface_s_sidelobes_short():
    line = Line(((0, 3000), (600, 3), (690, 3), (800, 2000)), height=150)
    with opened(line, line.banded(4e-6, noise=0.3)) as (pulses,):
        assert "a deep mirror" in pulses.findings[-1].evidence
        assert brightest(line, pulses, (520, 560, 645, 950)) < 0.5


def test_the_noise_beside_a_faint_bed_does_not_stop_their_removal():
    line = Line(((0, 3000), (600, 1.5)), count=800, samples=400)
    for seed in 1, 3, 6:  # in which the filter happens to raise that noise a little
        with opened(line, line.matched(1e-6, noise=4, seed=seed)) as (pulses,):
            assert pulses.cleaning, seed


def test_a_response_that_is_lopsided_is_removed_too():
    line = Line(((0, 3000), (800, 1000)), height=650)
    with opened(line, line.matched(4e-6, noise=0.3, ripple=0.1)) as (pulses,):
        assert brightest(line, pulses, (70, 730, 870, *EMPTY)) < 2


@pytest.mark.parametrize(
    "line",
    [
        Line(LEVEL),
        Line(((0, 3000), (400 / 1.78, 100)), heave=0, direct=200),  # a multiple, opposite the pulse
        Line([(depth, 1000 if depth == 500 else 30) for depth in (0, 300, 400, 500, 600, 700)]),
        Line(((0, 0),)),
    ],
)
def test_a_line_with_none_is_left_as_it_is(line):
    raw = line.dataset(line.raw(4e-6, late=1e-6, leak=1), chirp_duration=4e-6)
    with (
        open_channels(InMemory(raw), Settings()) as (pulses,),
        open_channels(InMemory(raw), Settings(sidelobes="keep")) as (kept,),
    ):
        np.testing.assert_array_equal(pulses.echoes.read(0, 50), kept.echoes.read(0, 50))


def test_missing_samples_stay_missing():
    line = Line(LEVEL, height=500)
    echo = line.banded(4e-6)
    echo[5, 400:], echo[9] = np.nan, 0
    with opened(line, echo) as (pulses,):
        found = pulses.echoes.read(0, 12)
    assert pulses.cleaning and not found[9].any()
    np.testing.assert_array_equal(np.isnan(found), np.isnan(echo[:12]))


@pytest.mark.slow(keep=2)
@pytest.mark.filterwarnings("ignore::sarfocus.SarfocusWarning")
@pytest.mark.parametrize(("how", "least"), [("auto", 0.8), ("keep", 0.1), ("power", 0.1)])
def test_none_is_traced_beside_a_lake_50_db_over_the_layers(tmp_path, how, least):
    line = Line(((0, 3000), *FOLDS, (820, 950)), count=2000, height=650, samples=520)
    echo = line.banded(4e-6, noise=3)
    if how == "power":
        x, height = line.x[5::10], line.clearance[5::10]
        frame = {"Data": np.mean(np.abs(echo.reshape(len(x), 10, -1)) ** 2, axis=1).T}
        frame |= {"Time": line.twtt, "Surface": 2 * height / C, "Elevation": 700 + height}
        frame |= {"Latitude": -80 + (x - x[0]) / 111_660, "Longitude": 0 * x}
        scipy.io.savemat(tmp_path / "a.mat", frame)
        found = sarfocus.horizons(tmp_path / "a.mat", no_firn=True)
    else:
        found = sarfocus.horizons(line.dataset(echo), no_firn=True, sidelobes=how)
    truth, is_sure = line.depths(found["distance"].values)[1:-1], found["horizon_confidence"] >= 0.8
    is_on = np.abs(found["horizon_depth"].values[:, None] - truth) < 6.5
    assert np.mean(~is_on.any(axis=1)[is_sure]) < 0.02
    assert np.mean((is_on & is_sure.values[:, None]).any(axis=0)) > least
    np.testing.assert_allclose(found["bed_depth"].median(), 820, atol=2)
