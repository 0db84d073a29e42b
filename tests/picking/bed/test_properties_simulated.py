"""Reflectivity, specularity and attenuation, against a simulated scene's own coefficients."""

import numpy as np
import pytest
from scenes import SPARSE, C, datasets_of, simulated, write_file
from straight_rays import mean_db

import sarfocus
from sarfocus.io.product_file import open_product
from sarfocus.numerics.workers import thread_workers
from sarfocus.picking.bed.properties import measure_echo


@pytest.fixture
def line(tmp_path):
    def make(depth, height=340, length=1600, beam=70, span=150, **scene):
        start = 2 * (height + 1.78 * (depth - span)) / C
        radar = {"start_time": start, "samples": int(span * 0.57) + 60, "beam": beam}
        flight = {"length": length, "height": height, "heave": "2:700"} | (
            SPARSE if beam == 36 else {}
        )
        pulses = simulated(radar=radar, flight=flight, spreading=True, **{"noise": 1e-9} | scene)
        return write_file(tmp_path / "a.h5", datasets_of(pulses))

    return make


@pytest.mark.parametrize(("depth", "height"), [(500, 340), (2500, 340), (1200, 900)])
@pytest.mark.slow(keep=1)
def test_a_mirror_reads_its_own_coefficient(line, depth, height):
    path = line(depth, height, 2400, reflectors=[{"depth": depth, "amplitude": 0.5}])
    for settings in [
        {},
        {"aperture": 10, "window": "none"},
        {"aperture": 20, "window": "hamming"},
        {"aperture": 55},
        {"aperture": 6, "squint": 1},
        {"spacing": 9},
    ]:
        product = sarfocus.focus(path, along="1000:1400", attenuation=0, **settings)
        np.testing.assert_allclose(
            product["bed_reflectivity_db"], -6.02, atol=0.4, err_msg=str(settings)
        )
        assert "spacing" in settings or product["bed_specularity"].min() > 0.9
    heights = product["altitude"] - product["surface_elevation"]
    np.testing.assert_allclose(
        product["bed_twtt"], 2 * (heights + 130 + 1.78 * (depth - 100)) / C, atol=1e-8
    )


@pytest.mark.parametrize("dip", [3, -3])
def test_a_dipping_mirror_under_absorbing_ice_even_near_the_end_of_the_line(line, dip):
    path = line(1000, reflectors=[{"depth": 1000, "dip": dip, "amplitude": 0.5}], absorption=13)
    reflectivity = sarfocus.focus(path, attenuation=13)["bed_reflectivity_db"]
    np.testing.assert_allclose(reflectivity.sel(distance=slice(200, 1400)), -6.02, atol=0.7)


@pytest.mark.slow
def test_a_rough_bed_reads_alike_at_any_depth_height_or_window(line):
    """A scatterer's power falls as R⁻³ and the beam holds R of them, which leaves R⁻²."""
    means = []
    for depth, height, window in [(500, 340, "hann"), (2500, 340, "hann"), (1200, 900, "none")]:
        path = line(depth, height, 3000, 36, bed={"profile": [(0, depth)], "roughness": 0.5})
        product = sarfocus.focus(path, along="500:2500", window=window, attenuation=0)
        means.append(10 * np.log10(np.mean(10 ** (product["bed_reflectivity_db"].values / 10))))
        assert product["bed_specularity"].mean() < 0.1
    assert np.ptp(means) < 0.7


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("beam", "apertures", "spread"), [(70, (5, 10, 30, 60), 1.2), (12, (30, 45, 60), 0.1)]
)
def test_a_simulated_rough_bed_reads_alike_at_any_aperture(line, beam, apertures, spread):
    """A narrow antenna stands for a bed that scatters only near the vertical.

    Directions that were not focused cannot be known, so that one needs 30° or more.
    """
    path = line(
        500, length=2000, beam=beam, span=100, bed={"profile": [(0, 500)], "roughness": 0.5}
    )
    means = []
    for aperture, window in zip(apertures, ["hann", "none"] * 2, strict=False):
        grid = {"along": "450:1550", "depth": "430:560:3", "no_bed": True}
        sarfocus.focus(
            path, path.with_suffix(".nc"), aperture=aperture, window=window, **grid
        ).close()
        with open_product(path.with_suffix(".nc")) as product, thread_workers(1) as workers:
            depth = np.full(len(product.distance), 500.0)
            means.append(mean_db(measure_echo(product, depth, np.nan * depth, workers).power_db))
    assert np.ptp(means) < spread


def test_a_lake_is_told_from_rock_and_the_attenuation_is_found(cli, line, tmp_path):
    profile = ["0:600", "1500:1000", "2700:1000", "5200:1600", "8000:800"]
    bed = {"profile": profile, "lakes": ["1700:2500:0.67"], "amplitude": 0.03, "spacing": 4}
    path = line(1100, length=8000, beam=36, span=620, bed=bed, absorption=13, noise=1e-10)
    assert "Attenuation: " in cli("focus", path, "-o", "a.nc", "--no-quicklook").err
    product = sarfocus.pick(tmp_path / "a.nc")
    assert product.attrs["attenuation"] == pytest.approx(
        13, abs=min(1, 1.5 * product.attrs["attenuation_uncertainty"])
    )
    lake = sarfocus.pick(tmp_path / "a.nc", attenuation=13).sel(distance=slice(1850, 2350))
    assert "attenuation_uncertainty" not in lake.attrs
    assert lake["bed_specularity"].min() > 0.8 and lake[
        "bed_reflectivity_db"
    ].median() == pytest.approx(-3.5, abs=0.5)
    assert np.mean(product["bed_specularity"].sel(distance=slice(2800, None)) < 0.2) > 0.9
    assert cli("plot", "a.nc", "-o", "a.png", "--reflectivity", "--dpi", 40).status == 0
    cli("export", "a.nc", "-o", "a.csv")
    assert (
        "bed_confidence,bed_reflectivity_db,bed_specularity,bed_twtt,bed_depth_uncertainty,"
        in (tmp_path / "a.csv").read_text()
    )


@pytest.mark.slow
def test_even_thickness_gives_no_attenuation(line):
    path = line(600, length=2500, beam=36, bed={"profile": ["0:600"]}, absorption=13)
    product = sarfocus.focus(path)
    assert np.isnan(product.attrs["attenuation"]) and product["bed_reflectivity_db"].isnull().all()
    assert "thickness varies by only" in product.attrs["attenuation_unknown"]


def test_an_empty_stretch_raises_none_of_numpy_s_warnings(tmp_path):
    pulses = simulated(
        radar={"start_time": 1.5e-6, "samples": 220},
        flight={"length": 2400, "heave": "3:600"},
        surface={"amplitude": 10},
        reflectors=[{"depth": 400, "amplitude": 1}],
        noise=0.05,
    )
    data = datasets_of(pulses)
    data["clearance"][(data["x"] > 1300) & (data["x"] < 2100)] = np.nan
    with pytest.warns(sarfocus.SarfocusWarning, match="long gap"):  # any other is an error
        product = sarfocus.focus(write_file(tmp_path / "a.h5", data))
    assert product["bed_depth"].sel(distance=slice(1400, 2000)).isnull().all()
    picks = product["bed_depth"].dropna("distance")
    np.testing.assert_allclose(picks, 400, atol=0.5)
    assert picks["distance"].min() < 100 and picks["distance"].max() > 2350
