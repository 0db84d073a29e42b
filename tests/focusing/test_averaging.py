"""Means over bins against plain NumPy, and Doppler bands against known dips."""

import numpy as np
import pytest
from scenes import datasets_of, simulated, write_file

import sarfocus
from sarfocus.focusing.averaging import band_power, bin_means
from sarfocus.io.product_file import open_product


@pytest.mark.parametrize(("along", "down"), [(1, 1), (3, 1), (1, 4), (4, 3)])
def test_bin_means_leave_out_what_is_missing(along, down):
    values = np.random.default_rng(0).uniform(size=(10, 11))
    values[2, 5] = values[:, :3] = values[4:, 10] = np.nan
    truth = [
        [
            np.ma.masked_invalid(values[a : a + along, d : d + down]).mean() or np.nan
            for d in range(0, 11, down)
        ]
        for a in range(0, 10, along)
    ]
    np.testing.assert_allclose(bin_means(values, along, down), truth)


def test_doppler_bands_tell_which_way_layers_dip(tmp_path):
    layers = [{"depth": 200, "dip": 6}, {"depth": 400}, {"depth": 600, "dip": -6}]
    pulses = simulated(
        radar={"samples": 300}, flight={"length": 900, "heave": "8:500"}, reflectors=layers
    )
    sarfocus.focus(
        write_file(tmp_path / "a.h5", datasets_of(pulses)), tmp_path / "a.nc", depth="100:700:4"
    ).close()
    with open_product(tmp_path / "a.nc") as product:
        power = band_power(product, slice(200, 400), slice(0, 150)).sum(axis=0)
    shares = power.reshape(3, 50, 3).sum(axis=1)
    assert (np.diag(shares) > 0.9 * shares.sum(axis=1)).all()
