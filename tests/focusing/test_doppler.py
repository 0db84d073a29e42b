"""Range-Doppler images, against the paper's figure and a simulated level bed."""

import re

import numpy as np
import pytest
import xarray as xr
from scenes import SAMPLE, C, datasets_of, simulated, write_file

import sarfocus
from sarfocus.focusing.arch import verdict
from sarfocus.focusing.doppler import straighten

SAMPLE_INTERVAL = 1 / 24e6


@pytest.fixture(scope="module")
def level_bed(tmp_path_factory):
    pulses = simulated(
        radar={"start_time": 38e-6, "samples": 300},
        flight={"length": 3000, "heave": "4:700"},
        reflectors=[{"depth": 3200, "amplitude": 5}],
        bed={"profile": ["0:3400"], "spacing": 5},
        noise=0.2,
    )
    return write_file(tmp_path_factory.mktemp("bed") / "line.h5", datasets_of(pulses))


def test_the_papers_figure_4(tmp_path):
    pulses = simulated(radar={"start_time": 40e-6, "samples": 64}, flight={"length": 400}, noise=1)
    data = sarfocus.range_doppler(
        write_file(tmp_path / "a.h5", datasets_of(pulses)), bed_depth=3400, fixed_depth=True
    )
    expected = [
        [42.6428, 42.6428, 42.3226],
        [43.7580, 43.6700, 43.3602],
        [49.5196, 47.2036, 46.9432],
    ]
    found = [
        [np.interp(f, data["doppler"], curve) for curve in data["expected_twtt"]]
        for f in (0, 20, 39.0625)
    ]
    np.testing.assert_allclose(np.array(found) * 1e6, expected, atol=1e-4)


@pytest.mark.slow
def test_the_firn_curve_follows_the_ridge_and_the_small_angle_curve_leaves_it(level_bed):
    data = sarfocus.range_doppler(level_bed)
    np.testing.assert_allclose(data["bed_depth"], [3373, 3373, 3400], atol=1)
    assert np.ptp(data["expected_twtt"].sel(doppler=0, method="nearest").values) < 1e-12
    data = data.where(np.abs(data["angle"]) <= 40, drop=True).sel(twtt=slice(41.5e-6, None))
    # The ridge is speckled, so its place is the centre of its top 10 dB, not its brightest sample.
    power = 10 ** (data["power_db"] / 10)
    ridge = data["twtt"].weighted(power.where(power > power.max("twtt") / 10, 0)).mean("twtt")
    small_angle, _, firn = (
        np.abs(data["expected_twtt"] - ridge).transpose("model", ...).max("doppler")
    )
    assert firn < SAMPLE_INTERVAL and small_angle > 20 * SAMPLE_INTERVAL

    flat = straighten(power.values, data["twtt"].values, data["expected_twtt"].isel(model=2).values)
    assert np.nanmean(flat, axis=0).max() > 0.7 * power.max("twtt").mean()


def test_a_target_ahead_has_positive_doppler_and_no_time_gives_wavenumber(small_line, tmp_path):
    path = write_file(tmp_path / "a.h5", datasets_of(small_line) | {"time": None})
    data = sarfocus.range_doppler(path, along=(0, 250), bed_depth=300)
    assert data["doppler"].attrs["units"] == "m-1"
    assert data["power_db"].sel(twtt=slice(5e-6, None)).max("twtt").idxmax() > 0.1


def test_noise_has_no_bed(tmp_path):
    path = write_file(tmp_path / "a.h5", datasets_of(simulated(flight={"length": 300}, noise=1)))
    with pytest.raises(sarfocus.SarfocusError, match="--bed-depth"):
        sarfocus.range_doppler(path)


def test_the_command_saves_its_arrays(cli, tmp_path):
    result = cli(
        "doppler", SAMPLE, "-o", "a.png", "--along", "0:800", "--focused", "--save", "a.nc"
    )
    assert "intersection, firn" in result.out
    assert xr.load_dataset(tmp_path / "a.nc")["bed_depth"][2] == pytest.approx(700, abs=1)


def delay_by_snell(angle, media):
    """Two-way time down to a level bed, through (thickness, index) pairs."""
    sine = np.sin(np.radians(angle))
    return 2 * sum(d * n**2 / np.sqrt(n**2 - sine**2) for d, n in media) / C


def shallow_bed(folder, bed=None, **changes):
    scene = {
        "radar": {"start_time": 8e-6, "samples": 150} | changes.pop("radar", {}),
        "flight": {"length": 1100, "heave": "3:500"},
        "bed": {"profile": ["0:700"], "spacing": 4} | (bed or {}),
        "noise": 0.2,
    }
    return write_file(folder / "line.h5", datasets_of(simulated(**scene | changes)))


def rms_cells(data):
    return np.sqrt((data["misfit"] ** 2).mean("beam")).values * 13e6


def test_the_misfits_are_those_of_snells_law(level_bed):
    data = sarfocus.range_doppler(level_bed, along=(1200, 1800), bed_depth=3380)
    data = data.sel(beam=slice(-30, 30))
    truth = delay_by_snell(data["beam"].values, [(340, 1), (100, 1.3), (3300, 1.78)])
    uniform = delay_by_snell(data["beam"].values, [(340, 1), (3300 + 130 / 1.78, 1.78)])
    height = data.attrs["height"] - 340  # the stretch's mean heave
    np.testing.assert_allclose(data["traced_twtt"] - 2 * height / C, truth, atol=6e-9)
    np.testing.assert_allclose(data["misfit"][1], uniform - truth, atol=5e-9)
    np.testing.assert_allclose(data["misfit"][2], 0, atol=5e-9)
    assert data["misfit"][0, -1] > 300e-9
    assert data.attrs["verdict"].startswith("The bed follows 'intersection, firn'")


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize(
    ("scene", "settings", "words"),
    [
        ({"bed": {"profile": ["0:660", "500:730", "1100:680"]}}, {}, "follows 'intersection, firn"),
        ({"layers": []}, {"no_firn": True}, "rule out 'small-angle.* one and the same"),
        ({"layers": []}, {}, "follows 'intersection, uniform'"),
        ({"radar": {"beam": 30}}, {}, "cannot tell the models apart. That takes wider"),
        ({"bed": {"lakes": ["-2000:4000:5"]}}, {}, "cannot tell .* draws no arch"),
        ({"bed": {"amplitude": 0}}, {"bed_depth": 700}, "cannot tell .* draws no arch"),
        ({"ice_index": 1.55}, {}, "No model follows"),
    ],
)
def test_the_verdict_is_the_true_model_or_none(tmp_path, scene, settings, words):
    data = sarfocus.range_doppler(shallow_bed(tmp_path, **scene), **settings)
    assert re.search(words, data.attrs["verdict"])
    if "bed follows" in data.attrs["verdict"]:
        assert rms_cells(data).min() < 0.06


def test_a_bright_layer_is_not_taken_for_the_bed(tmp_path):
    line = shallow_bed(tmp_path, reflectors=[{"depth": 650, "amplitude": 50}])
    data = sarfocus.range_doppler(line)
    assert data["bed_depth"][2] == pytest.approx(700, abs=1) and rms_cells(data)[2] < 0.06


def test_a_fixed_depth_counts_against_a_model(tmp_path):
    data = sarfocus.range_doppler(shallow_bed(tmp_path), bed_depth=700, fixed_depth=True)
    late = 2 * 100 * (1.78 - 1.3) / C
    np.testing.assert_allclose(data["misfit"].sel(beam=0), [late, late, 0], atol=5e-9)


def test_the_command_prints_the_misfits_and_draws_them(cli, tmp_path):
    result = cli("doppler", shallow_bed(tmp_path), "-o", "a.svg", "--residuals")
    truth = delay_by_snell(30, [(340, 1), (100, 1.3), (600, 1.78)])
    late = delay_by_snell(30, [(340, 1), (600 + 130 / 1.78, 1.78)]) - truth
    row = re.search("Misfit at 30°(.*)", result.out)[1]
    _, _, ns, cells, *true_model = map(float, re.findall(r"-?[\d.]+", row))
    # Speckle moves one beam's echo by about 2 ns rms on so short a line.
    assert ns == pytest.approx(late * 1e9, abs=6) and cells == pytest.approx(late * 13e6, abs=0.08)
    assert abs(true_model[0]) < 6 and "rules out the other models" in result.out
    assert "Model less bed (ns)" in (tmp_path / "a.svg").read_text()


def test_echoes_from_beside_the_track_are_not_taken_for_firn(tmp_path):
    """They trail the bed by up to 40 m, and by less at wider angles."""
    line = shallow_bed(tmp_path, {"width": 640, "spacing": 20}, layers=[])
    data = sarfocus.range_doppler(line, firn_air_content=23)
    _, bare, firn = rms_cells(data)
    assert bare < firn and "follows 'intersection, firn'" not in data.attrs["verdict"]


def test_no_angle_beyond_the_antenna_s_beam_is_traced(tmp_path):
    data = sarfocus.range_doppler(shallow_bed(tmp_path, radar={"beam": 66}))
    assert data["misfit"].dropna("beam")["beam"].max() == 30 and rms_cells(data)[2] < 0.06


def test_a_firn_between_the_models_is_suggested():
    late = np.array([[900, 900], [-9, -9], [8, 8]]) * 1e-9
    misfit = xr.DataArray(late, {"model": list("abc")}, ("model", "beam"))
    assert verdict(misfit, 13e6, 1.78).endswith("'b' from 'c'. The truth may lie between them.")
