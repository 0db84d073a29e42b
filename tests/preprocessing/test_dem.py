"""A plane that slopes across the track, in the forms that elevation models take."""

import numpy as np
import pytest
import rasterio
from scenes import datasets_of, write_file

from sarfocus import SarfocusError
from sarfocus.preprocessing.opening import open_line
from sarfocus.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
ROW, COLUMN = np.mgrid[:200, :240]
METRES_EAST = 4e-4 * 28_902  # in a pixel, at 75°S
PLANE = 800 + 0.04 * METRES_EAST * (COLUMN - 119.5)
HOLES = np.random.default_rng(0).random(PLANE.shape) < 0.05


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
        with open_line(line, Settings(surface_dem=tmp_path / "a.tif"), quickly=True) as opened:
            slope = opened.line.ground.cross_slope.at(np.linspace(0, 690, 30))[0]
            return np.ravel(slope), " ".join(opened.warnings)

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
