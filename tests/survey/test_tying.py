"""The survey's own steps, on products that are painted from a known ice sheet."""

from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from campaigns.survey import MAP, RATE, Survey

from sarfocus.io import outputs
from sarfocus.survey.cores import Core
from sarfocus.survey.lines import SurveyLine
from sarfocus.survey.reflectivity import level_gains
from sarfocus.survey.tying import tie_lines

SURVEY = Survey(each_way=2, length=6000.0, layers=8)
EVERY = np.arange(SURVEY.layers)


def true_depths(name):
    return SURVEY.depth(EVERY[:, None], *SURVEY.place(name, SURVEY.distance))


def paint(folder, name, depths=None, guided=()):
    """`guided` pairs rows with the names that the line's guide gives them."""
    depths, names = true_depths(name) if depths is None else depths, dict(guided)
    SURVEY.paint(folder, name, [(names.get(n, f"H{n + 1}"), own) for n, own in enumerate(depths)])
    if names:
        with h5py.File(folder / f"{name}.horizons.nc", "r+") as file:
            rows = "".join(f"{text},500,{depths[row][50]}\n" for row, text in names.items())
            file.attrs["horizon_guide"] = f"name,distance,depth\n{rows}"


@pytest.fixture
def folder(tmp_path):
    for name in SURVEY.names:
        paint(tmp_path, name)
    return tmp_path


def tie(folder, names=SURVEY.names, cores=()):
    """Returns the lines that changed, and the summary."""
    lines = [
        replace(SurveyLine.of(folder / f"{name}.nc"), horizons=folder / f"{name}.horizons.nc")
        for name in names
    ]
    ties, tied = tie_lines(folder, lines, cores)
    for line in lines:
        for path in (line.product, line.horizons) if line.name in ties else ():
            ties[line.name].apply(path)
    return sorted(ties), " ".join(tied.summary)


def load(folder, name, ending="horizons.nc"):
    return xr.load_dataset(folder / f"{name}.{ending}", engine="h5netcdf")


def names_on(folder, name):
    with h5py.File(folder / f"{name}.horizons.nc") as file:
        return list(file["horizon_name"].asstr())


def numbered(*numbers):
    return [f"H{number}" for number in numbers]


def core(folder, name="K1", line="E1", at=700.0, aside=0.0, older=1.0, layers=EVERY, **keys):
    east, north = SURVEY.place(line, np.array(at)) + np.array([0, aside])
    ages = older * SURVEY.age(SURVEY.shares[layers])
    depth = SURVEY.depth(layers, east, north)
    rows = [(depth[0] - 20, 0.9 * ages[0]), *zip(depth, ages, strict=True)]
    rows.append((depth[-1] + 20, 1.03 * ages[-1]))
    np.savetxt(folder / f"{name}.csv", rows, "%.2f", ",", header="depth,age", comments="")
    longitude, latitude = MAP(east, north, inverse=True)
    place = {"latitude": latitude, "longitude": longitude}
    return Core(name=name, ages=folder / f"{name}.csv", **place, **keys)


def test_a_layer_has_one_name_though_lines_lack_it_or_lose_it(folder, warned):
    faded = true_depths("E2")[[0, 1, 2, 2, 3, 4, 5, 6, 7]]
    faded[2, 280:], faded[3, :320] = np.nan, np.nan
    paint(folder, "E2", faded)
    paint(folder, "N1", true_depths("N1")[[1, 2, 4, 5, 6, 7]] + 9)
    changed, summary = tie(folder)
    assert changed == SURVEY.names and "8 of 8 are on more than one line" in summary and not warned
    assert names_on(folder, "N1") == numbered(2, 3, 5, 6, 7, 8)
    line = load(folder, "E2")
    assert list(line["horizon_name"]) == numbered(*range(1, 9)) and "horizon_age" not in line
    np.testing.assert_allclose(line["horizon_depth"][2], np.fmin(faded[2], faded[3]), atol=1e-3)
    np.testing.assert_allclose(line["horizon_power_db"], -line["horizon_depth"] / 100, atol=1e-4)
    np.testing.assert_allclose(
        line["horizon_elevation"] + line["horizon_depth"],
        1500 + 0 * line["horizon_depth"],
        atol=1e-3,
    )

    misties = pd.read_csv(folder / "horizon_crossovers.csv")
    assert len(misties) == 2 * 6 + 2 * 8 and set(misties["status"]) == {"matched"}
    np.testing.assert_allclose(misties["mistie"], -9.0 * (misties["line_b"] == "N1"), atol=0.05)
    places = MAP(misties["longitude"].to_numpy(), misties["latitude"].to_numpy())
    layers = misties["name"].str[1:].astype(int).to_numpy() - 1
    np.testing.assert_allclose(misties["depth_a"], SURVEY.depth(layers, *places), atol=0.05)
    assert outputs.MISTIES.matches(folder / "horizon_crossovers.csv")
    assert outputs.LAYERS.matches(folder / "survey.layers.csv")
    assert outputs.HORIZONS.matches(folder / "E2.horizons.nc")
    assert tie(folder)[0] == []


@pytest.mark.slow
def test_the_order_of_the_lines_changes_nothing(tmp_path):
    for name in SURVEY.names:
        for order in "ab":
            SURVEY.paint(tmp_path / order, name)
    assert tie(tmp_path / "a") == tie(tmp_path / "b", SURVEY.names[::-1])
    for name in "horizon_crossovers.csv", "survey.layers.csv":
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()
    xr.testing.assert_identical(load(tmp_path / "a", "N2"), load(tmp_path / "b", "N2"))


@pytest.mark.slow
def test_names_stay_when_a_line_is_added_or_traced_again(folder):
    for name in "E2", "N1":
        paint(folder, name, true_depths(name)[2:])
    tie(folder, ["E2", "N1"])
    assert names_on(folder, "N1") == numbered(*range(1, 7))
    tie(folder)
    assert names_on(folder, "E1") == numbered(7, 8, *range(1, 7))
    for name in SURVEY.names:
        paint(folder, name, true_depths(name)[1:])
    tie(folder)
    assert names_on(folder, "E2") == numbered(8, *range(1, 7))


def test_lines_that_do_not_cross_share_no_name_and_no_gain(folder):
    summary = tie(folder, ["E1", "E2"])[1]
    assert names_on(folder, "E1") + names_on(folder, "E2") == numbered(*range(1, 17))
    assert "No usable crossing joins 2 parts" in summary
    product = load(folder, "E1", "nc")
    assert "bed_gain_db" not in product.attrs and abs(product.attrs["attenuation"] - RATE) < 1


def test_a_guide_s_name_reaches_every_line_and_goes_with_the_guide(folder, warned):
    tie(folder)
    paint(folder, "N2", guided={3: "=Ash 7", 5: "h1"})
    tie(folder)
    assert names_on(folder, "E1") == ["H9", "H2", "H3", "=Ash 7", "H5", "h1", "H7", "H8"]
    assert "'=Ash 7" in set(pd.read_csv(folder / "horizon_crossovers.csv")["name"]) and not warned
    paint(folder, "N2")
    tie(folder)
    assert names_on(folder, "N1") == numbered(9, *range(2, 9))


def test_a_guide_joins_what_no_crossing_does_and_brings_it_the_age(folder, warned):
    for name in "E1", "E2":
        paint(folder, name, guided={3: "Ash"})
    tie(folder, ["E1", "E2"], [core(folder)])
    line = load(folder, "E2")
    assert list(np.isfinite(line["horizon_age"])) == list(EVERY == 3) and not warned
    assert line["horizon_age"][3] == pytest.approx(SURVEY.age(SURVEY.shares[3]), rel=0.002)


@pytest.mark.slow
def test_lines_with_no_horizons_are_only_levelled(folder, warned):
    paint(folder, "E1", [])
    assert "for 8 layers" in tie(folder, cores=[core(folder, line="E2")])[1] and not warned
    for name in SURVEY.names:
        paint(folder, name, [])
    assert "0 of 0 are on more" in tie(folder, cores=[core(folder)])[1]
    assert "no horizon beside it" in warned[0]


def test_guides_that_contradict_the_matches_go_no_farther(folder, warned):
    paint(folder, "E1", guided={1: "Ash", 4: "Old", 6: "Deep"})
    paint(folder, "E2", guided={2: "Ash", 4: "Older", 6: "Deep"})
    tie(folder)
    assert [name for name in names_on(folder, "N1") if name[0] != "H"] == ["Deep"]
    assert [name for name in names_on(folder, "E2") if name[0] != "H"] == ["Ash", "Older", "Deep"]
    assert "one layer is named 'Old' on E1, 'Older' on E2" in warned[0]
    assert "guides of E1, E2 give the name 'Ash' to different layers" in warned[1]


def test_a_horizon_that_strays_is_not_matched_and_is_reported(folder):
    depths = true_depths("E1")
    depths[3, 300:] = depths[4, 300:]
    paint(folder, "E1", np.delete(depths, 4, axis=0))
    assert "do not close" in tie(folder)[1]
    misties = pd.read_csv(folder / "horizon_crossovers.csv")
    unclosed = misties[misties["status"] == "does not close"]
    assert unclosed["name"].isna().all() and list(unclosed["line_a"]).count("E1") == 2
    layer_of = {}
    for name in "E2", "N1", "N2":
        for layer, label in enumerate(names_on(folder, name)):
            assert layer_of.setdefault(label, layer) == layer
    assert names_on(folder, "E1")[3] not in layer_of


def test_ages_reach_a_line_two_crossings_from_the_core(folder, warned):
    depths = true_depths("E1")
    depths[[2, 7], :150] = np.nan  # They have faded by the core, and only one has neighbours.
    paint(folder, "E1", depths)
    assert "for 7 layers" in tie(folder, cores=[core(folder, aside=120)])[1] and not warned
    line, true = load(folder, "E2"), np.where(EVERY == 7, np.nan, SURVEY.age(SURVEY.shares))
    np.testing.assert_allclose(line["horizon_age"], true, rtol=0.01)
    assert line["horizon_age"].dims == ("horizon",) and line["horizon_age"].units == "year"
    error, stated = abs(line["horizon_age"] - true), line["horizon_age_uncertainty"]
    assert (error < stated).sum() == 7 and (stated < 0.03 * true).sum() == 7
    table = pd.read_csv(folder / "survey.layers.csv").query("line == 'N1'")
    np.testing.assert_allclose(table["age"], line["horizon_age"])
    np.testing.assert_allclose(table["depth"], true_depths("N1")[:, 300], atol=0.01)
    assert tie(folder, cores=[core(folder, aside=120)])[0] == []
    tie(folder, cores=[core(folder)])
    assert (load(folder, "E2")["horizon_age_uncertainty"] < stated).sum() == 7
    tie(folder)
    assert "horizon_age" not in load(folder, "E2")


@pytest.mark.slow
def test_a_layer_that_is_placed_between_others_is_as_unsure_as_its_place_is_unsteady(folder):
    swing = 12 * np.sin(SURVEY.distance / 300)
    for name in "N1", "N2":
        paint(
            folder, name, true_depths(name) + np.outer(EVERY == 5, swing * (SURVEY.distance > 4500))
        )
    paint(folder, "E1", np.delete(true_depths("E1"), [2, 5], axis=0))
    tie(folder, cores=[core(folder)])
    line, true = load(folder, "E2"), SURVEY.age(SURVEY.shares)
    metres = line["horizon_age_uncertainty"].values / (1 / 0.12 / (1 - SURVEY.shares))
    np.testing.assert_allclose(line["horizon_age"], true, rtol=0.005)
    gaps = np.diff(SURVEY.shares) * SURVEY.thickness
    steady = np.hypot(
        (metres[[1, 4]] + metres[[3, 6]]) / 2, 0.1 * np.minimum(gaps[[1, 4]], gaps[[2, 5]])
    )
    np.testing.assert_allclose(metres[[2, 5]], np.hypot(steady, [0, 6]), rtol=0.15)


@pytest.mark.slow
def test_layers_are_numbered_from_the_top_though_the_ice_thins(folder):
    """The upper of two is seen only where the ice is thick, and the lower only where it is thin."""
    for name in SURVEY.names:
        scale = 1 + SURVEY.place(name, SURVEY.distance)[0] / 3400
        depths = np.outer([100, 400, 430, 700], scale)
        depths[1, scale < 1.1], depths[2, scale > 0.9] = np.nan, np.nan
        paint(folder, name, depths[np.isfinite(depths).any(axis=1)])
    tie(folder)
    assert names_on(folder, "E1") == numbered(1, 2, 3, 4)


def test_cores_that_disagree_are_not_averaged(folder, warned):
    first = core(folder)
    tie(folder, cores=[first, core(folder, "K2", "E2", older=1.004)])
    assert not warned and np.isfinite(load(folder, "N1")["horizon_age"]).all()
    tie(folder, cores=[first, core(folder, "K2", "E2", older=1.08, layers=EVERY[5:])])
    assert "cores K1 and K2 disagree on the age in years of H6 (" in warned[0]
    assert list(np.isnan(load(folder, "N1")["horizon_age"])) == list(EVERY >= 5)
    depths = true_depths("E2")
    depths[7, :150] = np.nan  # Only the first core then dates it.
    paint(folder, "E2", depths)
    tie(folder, cores=[first, core(folder, "K2", "E2", older=1.08, layers=EVERY[5:])])
    assert list(np.isnan(load(folder, "N1")["horizon_age"])) == list(EVERY >= 5)


@pytest.mark.slow
def test_an_age_s_uncertainty_covers_a_line_that_is_too_deep(folder):
    paint(folder, "E1", true_depths("E1") + 15)
    tie(folder, cores=[core(folder)])
    line = load(folder, "E2")
    error = abs(line["horizon_age"] - SURVEY.age(SURVEY.shares))[1:-1]
    np.testing.assert_allclose(line["horizon_age_uncertainty"][1:-1] / error, 1.1, atol=0.15)


def test_ages_that_overturn_are_withheld(folder, warned):
    ages = SURVEY.age(SURVEY.shares)
    young = (ages[2] + ages[3]) / 2 / ages[4]
    lower = core(folder, "K2", "E2", older=young, layers=EVERY[4:5])
    tie(folder, cores=[core(folder, layers=EVERY[:4]), lower])
    assert "the ages of H4, H5 overturn" in warned[0]
    assert list(np.isfinite(load(folder, "N2")["horizon_age"])) == list(EVERY < 3)


@pytest.mark.slow
def test_a_far_core_is_told_its_distance(folder, warned):
    assert "no layer is dated" in tie(folder, cores=[core(folder, aside=-400)])[1]
    assert "core K1 is 400 m from the nearest line, E1" in warned[0] and len(warned) == 1
    assert np.isnan(load(folder, "E1")["horizon_age"]).all()
    assert "for 8 layers" in tie(folder, cores=[core(folder, aside=-400, reach=500)])[1]


def test_every_line_is_put_on_one_scale(folder):
    with h5py.File(folder / "N1.nc", "r+") as file:  # Doubtful picks of something far brighter.
        file["bed_echo_db"][:120], file["bed_confidence"][:120] = 30, 0.5
    assert "Attenuation: 1" in tie(folder)[1]
    usual = np.median([SURVEY.gain(name) for name in SURVEY.names])
    for name in SURVEY.names:
        product = load(folder, name, "nc")
        assert (
            abs(product.attrs["attenuation"] - RATE) <= product.attrs["attenuation_uncertainty"] < 1
        )
        assert product.attrs["bed_gain_db"] == pytest.approx(SURVEY.gain(name) - usual, abs=0.4)
        is_lake = SURVEY.is_lake(*SURVEY.place(name, SURVEY.distance))
        error = (product["bed_reflectivity_db"] - (usual - 20 + 15 * is_lake))[120:]
        slip = 2 * (product.attrs["attenuation"] - RATE) * SURVEY.thickness / 1e3
        assert abs(error.mean() - slip) < 0.4 and error.std() < 1.2
        np.testing.assert_equal(
            load(folder, name)["bed_echo_db"].shape, product["bed_echo_db"].shape
        )
    np.testing.assert_allclose(
        load(folder, "E2")["bed_reflectivity_db"], load(folder, "E2", "nc")["bed_reflectivity_db"]
    )


def test_a_small_change_to_one_line_leaves_the_others_alone(folder):
    tie(folder)
    with h5py.File(folder / "N1.nc", "r+") as file:
        file["bed_echo_db"][:20] += 0.01
    assert tie(folder)[0] == []


def test_a_rate_that_is_given_stands_and_one_that_cannot_be_known_is_withheld(folder):
    for name in SURVEY.names:
        with h5py.File(folder / f"{name}.nc", "r+") as file:
            file["bed_depth"][:] = 1000
            file.attrs["settings"] = "no_firn: true\nattenuation: " + (
                "7" if name == "E1" else "fit"
            )
    assert "withheld until `attenuation` gives a rate" in tie(folder)[1]
    given, other = load(folder, "E1", "nc"), load(folder, "N1", "nc")
    expected = given["bed_echo_db"] - given.attrs["bed_gain_db"] + 14
    np.testing.assert_allclose(given["bed_reflectivity_db"], expected)
    assert (
        other["bed_reflectivity_db"].isnull().all()
        and "varies by only 0 m" in other.attrs["attenuation_unknown"]
    )


def test_one_bad_crossing_does_not_pull_the_gains():
    true, pairs = (
        np.array([0, 6, -1, 2, 90, 1, 0.0, 5]),
        np.argwhere(np.ones((3, 4))) + np.array([0, 3]),
    )
    difference = true[pairs] @ [1, -1] + 20 * (np.arange(12) == 5)
    gains, network = level_gains(8, pairs, difference, np.full(12, 0.5))
    np.testing.assert_allclose(gains, [*(true[:7] - 1), 0], atol=0.6)
    assert list(network) == [0] * 7 + [1]


def test_a_line_that_is_picked_on_another_echo_is_not_levelled(folder):
    with h5py.File(folder / "N1.nc", "r+") as file:
        file["bed_depth"][:] += 90
    with h5py.File(folder / "N2.nc", "r+") as file:  # A rough bed may differ by this much.
        file["bed_depth"][:] += 45
    tie(folder)
    assert ["bed_gain_db" in load(folder, n, "nc").attrs for n in SURVEY.names] == [1, 1, 0, 1]
