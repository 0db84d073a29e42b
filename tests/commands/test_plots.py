"""The plot functions, as a notebook calls them."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import sarfocus
from sarfocus import SarfocusError


@pytest.fixture
def product(small_file):
    """With a level bed, and stretched to 7 km."""
    made = sarfocus.focus(small_file, depth=(-20, 400, 4))
    made["bed_depth"][:], made["bed_confidence"][:] = 300, 1
    return made.assign_coords(distance=10 * made["distance"])


@pytest.mark.parametrize("start", [2000, 2015, 2030])
def test_nothing_is_drawn_in_a_gap(product, start):
    kept = (product["distance"] < start) | (product["distance"] > 5000)
    ax = Figure(figsize=(1.5, 1.5)).add_subplot()  # so small that a pixel has several columns
    sarfocus.plot_radargram(product.isel(distance=kept), ax, distance_unit="m")
    drawn = np.isfinite(ax.images[0].get_array().filled(np.nan)).any(axis=0)
    x = np.linspace(*ax.get_xlim(), 2 * len(drawn) + 1)[1::2]
    assert not drawn[(x > 2200) & (x < 4800)].any() and drawn[(x < 1950) | (x > 5050)].all()
    assert len(ax.lines) == 2
    for line in ax.lines:
        x, y = line.get_data()
        assert np.diff(x)[np.isfinite(np.diff(y))].max() < 50 and np.isfinite(y).mean() > 0.99


def test_a_doubtful_pick_beside_a_gap_keeps_its_bead(product):
    cut = product.isel(distance=(product["distance"] < 2000) | (product["distance"] > 5000))
    first = cut["distance"].sel(distance=5000, method="bfill").item()
    cut["bed_confidence"].loc[first] = 0.1
    beads = sarfocus.plot_radargram(cut, distance_unit="m").lines[-1]
    np.testing.assert_allclose(beads.get_xydata(), [[first, 300]])


@pytest.mark.parametrize(("order", "unit"), [(1, "km"), (-1, "m")])
def test_a_shared_axis_has_one_unit(product, order, unit):
    axes = Figure().subplots(2, sharex=True)
    both = [product, product.sel(distance=slice(1000, 1500))]
    for ax, each in zip(axes, both[::order], strict=True):
        assert sarfocus.plot_radargram(each, ax).get_xlabel() == f"Distance ({unit})"
        ax.set_xlabel("")


def test_a_colour_map_may_be_an_object(product):
    ax = sarfocus.plot_radargram(product, cmap=mpl.colormaps["magma"])
    assert ax.images[0].get_cmap()(0.5) == mpl.colormaps["magma"](0.5)


def test_a_wrong_argument_is_named(product):
    with pytest.raises(SarfocusError, match="ax has type ndarray"):
        sarfocus.plot_radargram(product, Figure().subplots(2))
    with pytest.raises(SarfocusError, match="give what `fit` returns"):
        sarfocus.plot_fit(product)


def test_a_missing_range_doppler_file_is_named(tmp_path):
    with pytest.raises(SarfocusError, match=r"none\.nc does not exist"):
        sarfocus.plot_range_doppler(tmp_path / "none.nc")
