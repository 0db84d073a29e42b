"""Range-Doppler images, against the paper's figure and a simulated level bed."""

import numpy as np
import pytest
import xarray as xr
from scenes import SAMPLE, datasets_of, simulated, write_file

import sarfocus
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
