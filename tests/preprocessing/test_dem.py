"""The slope across a line, from elevation models whose heights are formulas."""

import re

import numpy as np
import pyproj
import pytest
import rasterio
from scenes import EchoArray, datasets_of, write_file

from sarfocus import SarfocusError
from sarfocus.errors import holding_warnings
from sarfocus.io.maps import Quantity, sample_map
from sarfocus.preprocessing.dem import with_cross_slope
from sarfocus.preprocessing.opening import open_line, prepare_line
from sarfocus.pulses import Navigation, Pulses, Radar
from sarfocus.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
ALONG = np.arange(0, 2001.0, 4)
# The middles of pixels of 20 m, from −400 to 2400 m each way.
EAST, NORTH = np.meshgrid(np.arange(-390.0, 2400, 20), np.arange(2390.0, -400, -20))
TRANSFORM = rasterio.Affine(20, 0, -400, 0, -20, 2400)
# A plane that slopes across a line on the Earth, in pixels of longitude and latitude.
ROW, COLUMN = np.mgrid[:200, :240]
METRES_EAST = 4e-4 * 28_902  # in a pixel, at 75°S
PLANE = 800 + 0.04 * METRES_EAST * (COLUMN - 119.5)
HOLES = np.random.default_rng(0).random(PLANE.shape) < 0.05


def line_along(horizontal, geodetic=False, surface=800.0):
    """400 m above the surface, so that slopes are fitted 200 m to each side."""
    level = np.zeros(len(horizontal))
    navigation = Navigation(horizontal, geodetic, level + surface + 400, level + 400)
    echoes = EchoArray(np.ones((len(level), 16), "c8"))
    pulses = Pulses(echoes, Radar(150e6, 15e6, 1 / 30e6, 16, True), level, navigation)
    return prepare_line([pulses], Settings(), quickly=True)


@pytest.fixture
def slope_of(tmp_path):
    def call(heights, line=None, transform=TRANSFORM, crs=None, unit=None, scale=1.0, offset=0.0):
        shape = (*heights.shape[::-1], 1, crs, transform, "float64")
        with rasterio.open(tmp_path / "a.tif", "w", "GTiff", *shape) as file:
            file.write(heights, 1)
            file.units, file.scales, file.offsets = (unit,), (scale,), (offset,)
        with holding_warnings() as said:
            line = with_cross_slope(line or line_along(np.outer(ALONG, [1, 0])), tmp_path / "a.tif")
        return line.ground.at(ALONG).cross_slope, " ".join(said)

    return call


@pytest.mark.parametrize(
    ("heading", "truth"), [((1, 0), 0.03), ((0, 1), 0.01), ((0.6, 0.8), 0.026)]
)
def test_the_slope_is_the_rise_to_the_right(slope_of, heading, truth):
    slope, said = slope_of(800 + 0.01 * EAST - 0.03 * NORTH, line_along(np.outer(ALONG, heading)))
    np.testing.assert_allclose(slope, truth, atol=1e-6)
    assert not said


def test_a_slope_that_changes_is_given_where_it_is(slope_of):
    slope, _ = slope_of(800 - NORTH * (EAST - 700) / 1e4 + NORTH**2 / 5e3)
    np.testing.assert_allclose(slope, (ALONG - 700) / 1e4, atol=1e-5)


def test_the_slope_is_fitted_over_half_the_clearance_to_each_side(slope_of):
    right = np.linspace(-200, 200, 11)
    truth = np.polyfit(right, 30 * np.sin(right / 150), 1)[0]
    np.testing.assert_allclose(slope_of(800 - 30 * np.sin(NORTH / 150))[0], truth, rtol=0.005)


@pytest.mark.parametrize("surface", [-40, 0, 3000])
@pytest.mark.parametrize("datum", [0, -150, 600])
def test_a_steep_slope_is_kept_on_any_datum_beside_undeclared_fills(slope_of, surface, datum):
    heights = surface + datum - 0.45 * NORTH
    heights[:, 50:52] = np.where(NORTH[:, 50:52] > 100, surface + datum + 300, heights[:, 50:52])
    slope, said = slope_of(heights, line_along(np.outer(ALONG, [1, 0]), surface=surface))
    np.testing.assert_allclose(slope, 0.45, atol=1e-6)
    assert not said


@pytest.mark.parametrize(
    ("stored", "form", "words"),
    [
        (lambda metres: metres / 0.3048, {}, "taken to be in feet"),
        (lambda metres: metres / 0.3048, {"unit": "ft"}, ""),
        (lambda metres: metres / 1000, {"unit": "km"}, ""),
        (lambda metres: (metres - 2000) * 4, {"scale": 0.25, "offset": 2000}, ""),
    ],
)
def test_heights_are_unpacked_to_metres(slope_of, stored, form, words):
    slope, said = slope_of(stored(800 - 0.05 * NORTH), **form)
    np.testing.assert_allclose(slope, 0.05, atol=1e-6)
    assert words in said and bool(words) == bool(said)


def test_a_low_line_does_not_take_another_datum_for_feet(slope_of):
    line = line_along(np.outer(ALONG, [1, 0]), surface=20)
    np.testing.assert_allclose(slope_of(328 - 0.05 * NORTH, line)[0], 0.05, atol=1e-6)


@pytest.mark.parametrize("void", [np.nan, 0, -9999, 32767])
def test_half_a_profile_is_enough_and_less_is_not(slope_of, void):
    plane = 800 - 0.05 * NORTH
    slope, said = slope_of(np.where(NORTH > 20, void, plane))
    np.testing.assert_allclose(slope, 0.05, atol=1e-6)
    assert not said
    with pytest.raises(SarfocusError, match="does not cover 100% of the line"):
        slope_of(np.where(NORTH > -20, void, plane))


def test_a_short_void_is_bridged_and_a_cliff_is_refused(slope_of):
    twisted = 800 - NORTH * EAST / 1e4
    slope, said = slope_of(np.where(abs(EAST - 1000) < 60, np.nan, twisted))
    np.testing.assert_allclose(slope, ALONG / 1e4, atol=10 / 1e4)  # its rim is half a pixel out
    assert abs(float(re.search(r"from (\d+) m; bridged", said)[1]) - 1000) < 60
    with pytest.raises(SarfocusError, match="in the line's own x and y"):
        slope_of(800 - 0.6 * NORTH)


@pytest.mark.parametrize("west", [179.9, -180.1])
def test_a_model_in_degrees_may_span_the_date_line(slope_of, west):
    """The line heads east at 75°S, where a degree of latitude is 111.62 km."""
    place = np.column_stack([(179.97 + ALONG / 28_902 + 180) % 360 - 180, 0 * ALONG - 75])
    south = 111_620 * 2e-4 * (np.mgrid[:100, :100][0] - 49.5)
    transform = rasterio.Affine(2e-3, 0, west, 0, -2e-4, -74.99)
    slope, _ = slope_of(800 + 0.05 * south, line_along(place, True), transform, "EPSG:4326")
    np.testing.assert_allclose(slope, 0.05, atol=1e-4)


def test_a_polar_map_s_scale_does_not_tilt_the_slope(slope_of):
    to_map = pyproj.Proj("EPSG:3031")
    place = np.column_stack(to_map(1.05 * ALONG, 0 * ALONG + 5e5, inverse=True))
    scale = to_map.get_factors(*place[0]).meridional_scale
    transform = rasterio.Affine(20, 0, -400, 0, -20, 502_400)
    slope, _ = slope_of(800 - 0.05 * NORTH, line_along(place, True), transform, "EPSG:3031")
    np.testing.assert_allclose(slope, 0.05 * scale, atol=2e-5)


def test_a_place_is_weighed_between_the_middles_of_its_four_pixels(tmp_path):
    with rasterio.open(
        tmp_path / "a.tif", "w+", "GTiff", 140, 140, 1, None, TRANSFORM, "float64"
    ) as file:
        file.write(EAST * NORTH, 1)
    inside = np.array([[13.0, 1777], [-390, 2390], [2399, -399], [2386, 45]])
    outside = [[-401, 0], [2401, 0], [0, 2401], [0, -401], [np.nan, 0]]
    places = np.vstack([inside, outside])
    corners, weights, *_ = sample_map(tmp_path / "a.tif", Quantity("height", ()), places, False)
    held = inside.clip(-390, 2390)  # an outermost pixel holds to the map's edge
    np.testing.assert_allclose((corners * weights).sum(axis=1)[:4], held.prod(axis=1))
    assert np.isnan(corners[4:]).all() and not weights[4:].any()


@pytest.fixture
def slope_from(small_line, tmp_path):
    """The line runs north along 120°W, over rows 100 to 37."""
    data = datasets_of(small_line)
    data |= {"latitude": -75 + data.pop("x") / 111_620, "longitude": -120 + 0 * data.pop("y")}
    line = write_file(tmp_path / "a.h5", data)

    def read(heights, middle=-120, unit=None, nodata=None, crs="EPSG:4326", scale=1.0):
        transform = rasterio.Affine(4e-4, 0, middle - 0.048, 0, -1e-4, -74.99)
        shape = (240, 200, 1, crs, transform, "float32", nodata)
        with rasterio.open(tmp_path / "a.tif", "w", "GTiff", *shape) as file:
            file.write(heights, 1)
            file.units, file.scales = (unit,), (scale,)
        settings = Settings(surface_dem=tmp_path / "a.tif")
        with holding_warnings() as said, open_line([line], settings, quickly=True) as opened:
            slope = opened.line.ground.cross_slope.at(np.linspace(0, 690, 30))[0]
            return np.ravel(slope), " ".join(said)

    return read


@pytest.mark.parametrize(
    ("heights", "form", "words"),
    [
        (PLANE, {}, ""),
        (PLANE, {"middle": 240}, ""),
        (PLANE / 0.3048, {"unit": "US survey foot"}, ""),
        (PLANE / 0.3048, {"crs": "EPSG:4326+8228"}, ""),
        (PLANE / 0.3048, {}, "taken to be in feet"),
        (PLANE * 10, {"scale": 0.1}, ""),
        (PLANE + 60, {}, ""),  # another datum
        (PLANE * 100, {"unit": "cm"}, ""),
        (np.where(HOLES, -9999, PLANE), {"nodata": -9999}, ""),
        (np.where(HOLES, -32768, PLANE), {}, ""),
        (np.where(HOLES, 0, PLANE), {}, ""),
        (np.where(HOLES, np.nan, PLANE), {}, ""),
        (np.where(abs(ROW - 70) < 3, -9999, PLANE), {}, "bridged"),
    ],
)
def test_the_slope_is_the_plane_s(slope_from, heights, form, words):
    slope, said = slope_from(heights, **form)
    np.testing.assert_allclose(slope, 0.04, atol=0.001)
    assert words in said and bool(words) == bool(said)


@pytest.mark.parametrize(("fill", "nodata"), [(-9999, -9999), (-9999, None), (0, None)])
def test_a_wide_void_is_refused_whether_or_not_it_is_declared(slope_from, fill, nodata):
    with pytest.raises(SarfocusError, match=r"does not cover [34]\d% of the line, from 2\d\d m"):
        slope_from(np.where(abs(ROW - 70) < 12, fill, PLANE), nodata=nodata)
