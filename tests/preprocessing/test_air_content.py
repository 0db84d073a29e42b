"""Air content from tables and maps, whose values are formulas."""

import re

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from sarfocus import SarfocusError
from sarfocus.errors import holding_warnings
from sarfocus.io.fingerprints import Fingerprint
from sarfocus.io.firn_files import load_stack
from sarfocus.numerics.tracks import foot_points
from sarfocus.preprocessing.air_content import firn_along
from sarfocus.settings import Settings
from sarfocus.sources import InMemory

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
ALONG = np.linspace(0, 10_000, 101)
RAMP = 3e-3 * ALONG
POLAR = pyproj.Proj("EPSG:3031")
GEOD = pyproj.Geod(ellps="WGS84")


def flown(distance, aside=0.0, start=(179.9, -78.0)):
    """Longitude and latitude. The line crosses the dateline."""
    zero = 0 * distance + 0 * aside
    *place, back = GEOD.fwd(start[0] + zero, start[1] + zero, 70 + zero, distance + zero)
    return GEOD.fwd(*place, back - 90, aside + zero)[:2]


X0, Y0 = POLAR(*flown(np.array(0.0)))
MAP_X, MAP_Y = X0 + np.arange(-15e3, 15e3, 500), Y0 + np.arange(15e3, -15e3, -600)


def field(x, y):
    return 40 + 1.5e-3 * (x - X0) - 1e-3 * (y - Y0)


GRID, TRUTH = field(*np.meshgrid(MAP_X, MAP_Y)), field(*POLAR(*flown(ALONG)))


def air_along(path, course=flown, geodetic=True, length=10_000, **more):
    settings = Settings.parse({"firn_air_content": path, **more})

    def foot_at(distance):
        return foot_points(np.column_stack(course(distance)), geodetic)

    with holding_warnings() as notes:
        stack = firn_along(load_stack(settings), settings, foot_at, geodetic, length, 100.0)
    return stack.at(ALONG * length / 1e4).air_content + 0 * ALONG, " ".join(notes)


@pytest.fixture
def table(tmp_path):
    def write(text, *columns, encoding="utf-8"):
        rows = "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
        (tmp_path / "air.csv").write_text(text + rows, encoding)
        return tmp_path / "air.csv"

    return write


@pytest.fixture
def geotiff(tmp_path):
    def write(*bands, crs="EPSG:3031", nodata=None, unit=None, names=None, scale=1.0):
        transform = rasterio.Affine(500, 0, MAP_X[0] - 250, 0, -600, MAP_Y[0] + 300)
        shape = (*GRID.shape[::-1], len(bands), crs, transform, "float32", nodata)
        with rasterio.open(tmp_path / "air.tif", "w", "GTiff", *shape) as file:
            file.write(np.stack(bands))
            file.units, file.scales = (unit,) * len(bands), (scale,) * len(bands)
            file.descriptions = names or file.descriptions
        return tmp_path / "air.tif"

    return write


def bedmachine():
    """Its variables, and its grid mapping."""
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "latitude_of_projection_origin": -90.0,
        "standard_parallel": -71.0,
        "straight_vertical_longitude_from_pole": 0.0,
        "false_easting": 0.0,
        "false_northing": 0.0,
    }
    each = {"units": "meters", "grid_mapping": "mapping"}
    return xr.Dataset(
        {
            "surface": (("y", "x"), 2000 + 0 * GRID, each),
            "firn": (("y", "x"), GRID, each),
            "errbed": (("y", "x"), 30 + 0 * GRID, each),
            "mapping": ((), 0, mapping),
        },
        {"x": ("x", MAP_X, {"units": "meter"}), "y": ("y", MAP_Y, {"units": "meter"})},
    )


@pytest.mark.parametrize(
    "text",
    [
        "distance,firn_air_content\n0,0\n10000,30\n",
        "From a firn model\n\nFAC (cm);Distance (km)\n3000;10,0\n750,0;2,5\n0;0\n",
        "# distance (m) firn air content (m)\n0 0\n4000 12\n12000 36\n",
        "0\t0\n10000\t30\n5000\t15\n",
        'Along track,aircraft_altitude,firn_correction,Firn\n0,900,0,0\n"10,000",900,13.1,30.0\n',
        "distance,fac_error,fac\n0,2,0\n9950,2,29.85\n",  # it stops a little short
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_by_distance(table, text, encoding):
    air, said = air_along(table(text, encoding=encoding))
    np.testing.assert_allclose(air[:-1], RAMP[:-1], atol=0.01)
    assert not said


@pytest.mark.parametrize(
    "distance", [np.arange(-50.0, 10_050, 3), ALONG[::-25], np.array([-4e4, 1e3, 9e3, 3e4])]
)
def test_a_table_along_the_track_by_position(table, distance):
    longitude, latitude = flown(distance, 20)
    knots = np.sort(distance)
    truth = 20 + 5 * np.sin(knots / 2000)
    values = np.interp(distance, knots, truth)
    # Its own distances count from another start, so they must give way.
    path = table("Lat,Lon,distance,fac\n", latitude, longitude % 360, distance + 3000, values)
    air, said = air_along(path)
    np.testing.assert_allclose(air, np.interp(ALONG, knots, truth), atol=0.02)
    assert not said


def test_a_table_that_is_a_grid_is_interpolated_across_the_track(table):
    x, y = (each[::3, ::3].ravel() for each in np.meshgrid(MAP_X, MAP_Y))
    air, said = air_along(table("lon,lat,fac\n", *POLAR(x, y, inverse=True), field(x, y)))
    np.testing.assert_allclose(air, TRUTH, atol=0.01)
    assert not said


def test_a_line_that_doubles_back_passes_each_row_twice(table):
    def out_and_back(at):
        return 1600 * np.sin(at * np.pi / 1e4) * 2, 30 * np.cos(at * np.pi / 1e4)

    x = np.arange(-100, 3400, 100)
    air, said = air_along(table("x,y,fac\n", x, 0 * x, 5 + x / 200), out_and_back, False)
    np.testing.assert_allclose(air, 5 + out_and_back(ALONG)[0] / 200, atol=0.3)
    assert not said


def test_rows_to_one_side_are_used_with_a_warning_and_far_ones_are_not(table):
    air, said = air_along(table("lon,lat,fac\n", *flown(ALONG, 900), RAMP))
    np.testing.assert_allclose(air, RAMP, atol=0.02)
    assert "up to 900 m from the line" in said
    with pytest.raises(SarfocusError, match=r"from 0 to 10000 m, where it does not reach"):
        air_along(table("lon,lat,fac\n", *flown(ALONG, 2100), RAMP))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "distance,fac\n0,0\n5000,-3\n10000,30\n",
            "line 3 has an air content of -3 m at distance 5000",
        ),
        ("distance,fac\n0,0\n10000,101\n", "line 3 has an air content of 101 m"),
        (
            "distance,fac\n0,0\n8000,24\n",
            r"20.0% of the line: from 800\d to 10000 m, where it does not",
        ),
        (
            "distance,fac\n0,0\n3000,9\n5000,\n7000,21\n10000,30\n",
            r"from 400\d to \d+ m, where it is empty",
        ),
        ("distance,fac\n0,\n2000,6\n10000,30\n", r"from 0 to 199\d m, where it is empty"),
        ("depth,density\n0,350\n100,900\n", "a density profile goes in --firn"),
        ("distance,thickness\n0,0\n10000,30\n", "needs a column headed 'firn_air_content'"),
        ("-78,179,20\n-78,181,25\n", "needs a column headed"),
        ("distance,fac 2010,fac 2020\n0,1,1\n10000,2,2\n", "column 2 and column 3, each of which"),
        ("dist,along,fac\n0,0,1\n10000,9,2\n", "2 columns that could be the distance"),
        ("x,y,fac\n0,0,1\n10000,0,2\n", "is by x and y, and the line has longitude and latitude"),
        ("lat,lon,fac\n179.9,-78,1\n180.3,-78,2\n", "not swapped"),
        ("distance,fac\n0,1\n10000,2\n0,5\n10000,6\n", "two air contents at 0 m"),
        ("distance,fac\n0,0\n10,30\n", "rows have distance 0 to 10 m; check .* units"),
        ("lat,lon,dist,fac\n(78),179,0,1\n(78),181,10000,2\n", r"line 2 reads '\(78\)'"),
        ("lat,lon,fac\n-78,179.9,1\n", "give one air content as a number"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(table, text, words):
    with pytest.raises(SarfocusError, match=words):
        air_along(table(text))


def test_short_gaps_in_a_table_are_bridged_and_reported(table):
    values = np.where((ALONG == 4000) | (ALONG == 7000), [-9999], RAMP - 0.05).astype(object)
    values[20:23] = ""
    air, said = air_along(table("distance,fac\n", ALONG, values))
    np.testing.assert_allclose(air[1:], RAMP[1:] - 0.05, atol=0.01)
    spans = np.array(re.findall(r"from (\d+) to (\d+) m, where it is empty", said), float)
    np.testing.assert_allclose(spans, [[1950, 2250], [3950, 4050], [6950, 7050]], atol=7)
    assert "bridged" in said and "falls to -0.05 m of air; taken as none" in said


def test_a_gap_of_over_five_kilometres_is_refused_however_long_the_line(table):
    x = np.arange(0, 100_001, 200)
    for half, is_bridged in [(2300, True), (2700, False)]:
        empty = (abs(x - 50e3) < half) | (x == 9000)  # a short gap comes first
        path = table("distance,fac\n", x, np.where(empty, np.nan, x / 4e3))
        try:
            assert "bridged" in air_along(path, length=1e5)[1] and is_bridged
        except SarfocusError as error:
            assert "too much to bridge" in str(error) and not is_bridged


def test_only_the_stretch_that_is_imaged_must_be_covered(table):
    air, said = air_along(table("distance,fac\n0,0\n5000,15\n"), along="500:4400")
    np.testing.assert_allclose(air[:49], RAMP[:49], atol=0.01)
    assert not said
    said = air_along(table("distance,fac\n0,0\n5000,15\n"), along="500:4900")[1]
    assert "to 10000 m, where it does not reach; bridged, and held level" in said


def test_rows_that_are_absent_are_reported_as_empty_ones_are(table):
    x, y = (each.ravel() for each in np.meshgrid(MAP_X, MAP_Y))
    kept = np.hypot(*np.subtract((x, y), np.reshape(POLAR(*flown(np.array(5000.0))), (2, 1)))) > 3e3
    grid = "lon,lat,fac\n", *POLAR(x[kept], y[kept], inverse=True), field(x, y)[kept]
    rows = ALONG[abs(ALONG - 5000) >= 3000]
    for text in (
        grid,
        ("lon,lat,fac\n", *flown(rows), rows / 400),
        ("distance,fac\n", rows, rows / 400),
    ):
        said = air_along(table(*text))[1]
        found = re.search(r"between (\d+) and (\d+) m, .* up to (\S+) km", said).groups()
        np.testing.assert_allclose(np.array(found, float) / [1e3, 1e3, 1], [3, 7, 3], atol=0.6)
    said = air_along(table("lon,lat,fac\n60,-85,9\n150,-70,20\n-150,-72,30\n"))[1]
    assert re.search(r"up to 10\d\d.\d km from the nearest row", said)


def test_where_a_table_s_rows_stray_from_the_line_it_does_not_reach(table):
    # The row at 6600 m is the last within 2 km of the line.
    with pytest.raises(SarfocusError, match=r"from 66\d\d to 10000 m, where it does not reach"):
        air_along(table("lon,lat,fac\n", *flown(ALONG, 0.3 * ALONG), RAMP))


def test_several_years_at_one_place_are_averaged(table):
    longitude, latitude = np.tile(flown(ALONG), 2)
    path = table(
        "Latitude (°S),Longitude (°W),FAC\n", -latitude, -longitude % 360, [*RAMP, *RAMP + 6]
    )
    air, said = air_along(path)
    np.testing.assert_allclose(air, RAMP + 3, atol=0.02)
    assert "up to 3 m from their mean; averaged" in said


def test_a_table_may_be_in_the_projection_that_the_line_came_in(table):
    path = table("x,y,fac\n", *POLAR(*flown(ALONG)), RAMP)
    np.testing.assert_allclose(air_along(path, reader={"crs": "EPSG:3031"})[0], RAMP, atol=0.02)


def test_the_edge_of_blue_ice_never_goes_under_zero_and_a_step_is_reported(table):
    air, said = air_along(table("distance,fac\n0,0\n5030,0\n5030,20\n10000,20\n"))
    assert air.min() >= 0 and re.search(r"in a kilometre at 50[23]\d m along the line", said)
    np.testing.assert_allclose(air[[45, 55]], [0, 20], atol=0.01)
    assert not air_along(table("distance,fac\n0,0\n5000,0\n6000,25\n10000,25\n"))[1]


@pytest.mark.parametrize(
    ("bands", "form", "words"),
    [
        ([GRID], {}, ""),
        ([GRID * 100], {"unit": "cm"}, ""),
        ([GRID * 8], {"scale": 0.125}, ""),
        ([GRID * 0, GRID], {"names": ("FAC error", "FAC")}, ""),
        ([GRID, GRID * 0], {}, "among band 1, band 2, so the first is taken"),
    ],
)
def test_a_geotiff(geotiff, monkeypatch, bands, form, words):
    monkeypatch.setattr("sarfocus.io.maps._MOST_WINDOW_PIXELS", 20)
    air, said = air_along(geotiff(*bands, **form))
    np.testing.assert_allclose(air, TRUTH, atol=0.01)
    assert words in said and bool(words) == bool(said)


def in_kilometres(data):
    return data.assign_coords({n: (n, data[n].values / 1e3, {"units": "km"}) for n in "xy"})


def with_axes_as_grids(data):
    x, y = [(("row", "column"), each) for each in np.meshgrid(MAP_X, MAP_Y)]
    return data.drop_vars(["x", "y"]).rename_dims(x="column", y="row").assign(x=x, y=y)


def by_proj4(data):
    return data.drop_vars("mapping").assign_attrs(proj4="+init=EPSG:3031")


@pytest.mark.parametrize(
    ("change", "saving", "words"),
    [
        (lambda data: data, {}, ""),
        (lambda data: data.transpose("x", "y"), {"engine": "scipy"}, ""),
        (lambda data: data.isel(y=slice(None, None, -1), x=[0, 3, 20, 21, 40, 59]), {}, ""),
        (in_kilometres, {}, ""),
        (by_proj4, {}, ""),
        (with_axes_as_grids, {}, ""),
        (
            lambda data: data.rename(firn="FirnAir"),
            {"encoding": {"FirnAir": {"dtype": "i2", "scale_factor": 0.004, "_FillValue": -1}}},
            "",
        ),
        (lambda data: data[["firn", "mapping"]].rename(firn="Band1"), {}, ""),
        (
            lambda data: data[["firn", "mapping"]].rename(firn="dz"),
            {},
            "among dz, so the first is taken",
        ),
        (lambda data: data.assign(firn=data["firn"].expand_dims("time")), {}, ""),
        (
            lambda data: data.assign(firn=data["firn"] + xr.DataArray([-2, 0, 2], dims="time")),
            {},
            "at 3 times, and their mean is used",
        ),
    ],
)
def test_a_netcdf_map(tmp_path, change, saving, words):
    change(bedmachine()).to_netcdf(tmp_path / "air.nc", **saving)
    for source in (tmp_path / "air.nc", InMemory(change(bedmachine()))):
        air, said = air_along(source)
        np.testing.assert_allclose(air, TRUTH, atol=0.01)
        assert words in said and bool(words) == bool(said)


def write_netcdf(path, sizes, variables, **attributes):
    """Write variables, each given as its dimensions, its values and its attributes."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (dimensions, values, own) in variables.items():
            file.createVariable(name, "f8", dimensions)[...] = values
            file[name].setncatts(own)
    return path


@pytest.mark.parametrize(
    "left_out",
    ["", "lon lat x y", "rotated_pole", "rotated_pole x y crs", "rotated_pole lon lat rlon rlat"],
)
@pytest.mark.parametrize("pole", [(10.0, 5.0), (-130.0, -18.0)])
def test_a_map_in_imau_fdm_s_layout_is_placed_by_whatever_it_has(tmp_path, pole, left_out):
    """Its axes are about a rotated pole, but its grid mapping is that of its x and y."""
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_longitude": pole[0],
        "grid_north_pole_latitude": pole[1],
    }
    rotation = pyproj.Transformer.from_crs(4326, pyproj.CRS.from_cf(mapping), always_xy=True)
    rlon, rlat = np.add.outer(rotation.transform(179.9, -78), np.linspace(-0.2, 0.2, 21))
    lon, lat = rotation.transform(*np.meshgrid(rlon, rlat), direction="INVERSE")
    x, y = POLAR(lon, lat)
    grid = "rlat", "rlon"
    variables = {
        "rlon": ("rlon", rlon, {"standard_name": "grid_longitude", "units": "degrees"}),
        "rlat": ("rlat", rlat, {"standard_name": "grid_latitude", "units": "degrees"}),
        "lon": (grid, lon, {"units": "degrees_east"}),
        "lat": (grid, lat, {"units": "degrees_north"}),
        "x": (grid, x, {"units": "m"}),
        "y": (grid, y, {"units": "m"}),
        "crs": ((), 0, POLAR.crs.to_cf()),
        "rotated_pole": ((), 0, mapping),
        "FirnAir": (("time", *grid), field(x, y), {"units": "m", "grid_mapping": "crs"}),
    }
    variables = {name: each for name, each in variables.items() if name not in left_out.split()}
    path = write_netcdf(tmp_path / "air.nc", {"time": 1, "rlat": 21, "rlon": 21}, variables)
    air, said = air_along(path)
    np.testing.assert_allclose(air, TRUTH, atol=0.01)
    assert not said
    for start in [(179.9, -77), (-0.1, 78)]:  # beside the map, and opposite it
        with pytest.raises(SarfocusError, match=r"100.0% .* where it does not reach"):
            air_along(path, lambda at, start=start: flown(at, start=start))


@pytest.mark.parametrize("shear", [0, 0.3])
def test_a_map_in_gsfc_fdm_s_layout(tmp_path, shear):
    """Its x and y each have two dimensions, which are also named x and y."""
    x, y = np.meshgrid(MAP_X, MAP_Y, indexing="ij")
    x = x + shear * (y - Y0)
    variables = {
        "x": (("x", "y"), x, {"units": "m"}),
        "y": (("x", "y"), y, {"units": "m"}),
        "FAC": (("time", "x", "y"), [field(x, y) - 1, field(x, y) + 1], {"units": "m"}),
    }
    sizes = {"time": 2, "x": len(MAP_X), "y": len(MAP_Y)}
    air, said = air_along(write_netcdf(tmp_path / "air.nc", sizes, variables, crs="EPSG:3031"))
    np.testing.assert_allclose(air, TRUTH, atol=0.01)
    assert said == "air.nc has FAC at 2 times, and their mean is used"


def test_values_outside_the_valid_range_are_empty(tmp_path):
    data = bedmachine()
    data["firn"] = data["firn"].copy(data=patched(90, 3900, 4700)).assign_attrs(valid_max=8000)
    packing = {"firn": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    data.to_netcdf(tmp_path / "air.nc", encoding=packing)
    air, said = air_along(tmp_path / "air.nc")
    np.testing.assert_allclose(air, TRUTH, atol=0.4)
    assert "where it is empty; bridged" in said


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_truncated_map_is_refused(tmp_path, engine):
    bedmachine().to_netcdf(tmp_path / "whole.nc", engine=engine)
    (tmp_path / "air.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:20_000])
    with pytest.raises(SarfocusError, match=r"air.nc is truncated or damaged"):
        air_along(tmp_path / "air.nc")


def test_a_dataset_with_one_dimension_is_a_table():
    distance = ("distance", [0, 10], {"units": "km"})
    air, said = air_along(
        InMemory(xr.Dataset({"fac": ("distance", [0, 30])}, {"distance": distance}))
    )
    np.testing.assert_allclose(air, RAMP, atol=0.01)
    assert not said


@pytest.mark.parametrize("rotated", [False, True])
def test_a_netcdf_map_in_degrees(tmp_path, rotated):
    """A regional climate model's pole is rotated. This one's grid is centred on 180°, 80°S."""
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 10.0,
        "grid_north_pole_longitude": 180.0,
    }
    names = ("rlon", "rlat") if rotated else ("longitude", "latitude")
    axes = np.linspace(-0.5, 0.5, 51), np.linspace(1.8, 2.2, 41)
    if rotated:  # turn each point about the y axis, which is the definition
        east, north = np.radians(np.meshgrid(*axes))
        x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        x, z = x * np.cos(a := np.radians(80)) + z * np.sin(a), z * np.cos(a) - x * np.sin(a)
        place = 180 + np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))
        axes = axes[0] + 180, axes[1]  # rotated longitudes count from the true pole's side
    else:
        axes = axes[0] * 1.2 + 180, axes[1] - 80
        place = np.meshgrid(*axes)
    with netCDF4.Dataset(tmp_path / "air.nc", "w") as file:
        for name, values in zip(names, axes, strict=True):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = (values + 180) % 360 - 180
        air = file.createVariable("v", "f4", names[::-1])
        air[:], air.long_name = field(*POLAR(*place)), "Firn air content"
        if rotated:
            air.grid_mapping = "pole"
            file.createVariable("pole", "i4").setncatts(mapping)
    air, said = air_along(tmp_path / "air.nc")
    np.testing.assert_allclose(air, TRUTH, atol=0.01)
    assert not said


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.drop_vars("mapping"), "has no projection"),
        (lambda data: data.drop_vars("firn"), "named as the firn air content; it has .*surface"),
        *(
            (
                lambda data, n=n: data.assign(firn=data["firn"].assign_attrs(long_name=n)),
                rf"firn \({n}\)",
            )
            for n in ("firn thickness", "firn correction", "firn air content anomaly")
        ),
        (lambda data: data.drop_vars(["x", "y"]), "on no axes of x and y"),
        (lambda data: data.isel(x=[0, 40, 20, 59]), "neither rises nor falls"),
        (lambda data: data.assign(firn=data["firn"].expand_dims(run=2)), "along 'run' too"),
        (lambda data: data.assign(firn=data["firn"].assign_attrs(units="kg m-2")), "'kg m-2'"),
    ],
)
def test_a_bad_netcdf_map_is_refused(tmp_path, change, words):
    change(bedmachine()).to_netcdf(tmp_path / "air.nc")
    with pytest.raises(SarfocusError, match=f"air.nc .*{words}"):
        air_along(tmp_path / "air.nc")


def test_a_global_map_is_joined_at_its_seam(tmp_path):
    longitude, latitude = np.arange(-180.0, 180), np.arange(-89.5, 90)
    values = 20 + 0 * latitude[:, None] + 9 * np.sin(np.radians(longitude) * 60)
    data = xr.Dataset({"FAC": (("lat", "lon"), values)}, {"lat": latitude, "lon": longitude})
    data.to_netcdf(tmp_path / "air.nc")
    air, said = air_along(tmp_path / "air.nc", lambda at: flown(at, start=(179.3, -78)))
    truth = np.interp(flown(ALONG, start=(179.3, -78))[0], longitude, values[0], period=360)
    np.testing.assert_allclose(air, truth, atol=0.01)
    assert not said


def test_a_lone_band_that_is_named_as_something_else_is_refused(geotiff):
    with pytest.raises(SarfocusError, match="it has mask"):
        air_along(geotiff(0 * GRID + 2, names=("mask",)))


def test_a_geotiff_s_sidecar_counts_in_a_product_s_identity(geotiff, tmp_path):
    settings = Settings(firn_air_content=geotiff(GRID))
    before = Fingerprint([tmp_path / "air.tif"], settings).recipes
    (tmp_path / "air.tif.aux.xml").write_text("<PAMDataset/>")
    assert Fingerprint([tmp_path / "air.tif"], settings).recipes != before


def patched(value, start, end):
    """With a value in the pixels whose middles lie between two distances along the line."""
    ahead = np.subtract(POLAR(*flown(np.array(1e4))), (X0, Y0)) / 1e4
    x, y = np.meshgrid(MAP_X - X0, MAP_Y - Y0)
    distance = (x * ahead[0] + y * ahead[1]) / (ahead @ ahead)
    return np.where((start < distance) & (distance < end), value, GRID)


@pytest.mark.parametrize(
    ("fill", "nodata"), [(-1, -1), (np.nan, None), (-9999, None), (1e20, None)]
)
def test_a_void_is_bridged_if_it_is_short(geotiff, fill, nodata):
    air, said = air_along(geotiff(patched(fill, 3900, 4700), nodata=nodata))
    np.testing.assert_allclose(air, TRUTH, atol=0.4)
    span = re.search(r"from (\d+) to (\d+) m, where it is empty; bridged", said).groups()
    np.testing.assert_allclose(np.array(span, float), [3900, 4700], atol=300)
    with pytest.raises(SarfocusError, match=r"from [34]\d{3} to [67]\d{3} m, where it is empty"):
        air_along(geotiff(patched(fill, 3900, 7000), nodata=nodata))


@pytest.mark.parametrize("value", [-4, 250])
def test_absurd_pixels_are_refused_with_their_place(geotiff, value):
    with pytest.raises(SarfocusError, match=f"an air content of {value} m at latitude") as caught:
        air_along(geotiff(patched(value, 6000, 7000)))
    place = re.search(
        r"latitude (\S+), longitude (\S+),.* from (\d+) to (\d+) m", str(caught.value)
    )
    latitude, longitude, start, end = map(float, place.groups())
    assert GEOD.inv(longitude, latitude, *flown(np.array(6000.0)))[2] < 400
    assert 5200 < start < 6200 and 6800 < end < 7800
    air, _ = air_along(geotiff(patched(value, 6000, 7000)), along="0:4000")
    np.testing.assert_allclose(air[:45], TRUTH[:45], atol=0.01)


def test_a_map_that_misses_the_line_says_where(geotiff):
    with pytest.raises(SarfocusError, match=r"from 1\d{4} to 30000 m, where it does not reach"):
        air_along(geotiff(GRID), length=30_000)
    with pytest.raises(
        SarfocusError,
        match=r"100.0% .* starts at latitude 70.0000, longitude -40.0000, and the map .*Antarctic",
    ):
        air_along(geotiff(GRID), lambda at: flown(at, start=(-40, 70)))


def test_a_local_line_is_told_that_its_x_and_y_are_taken_for_the_map_s(geotiff):
    def course(at):
        return X0 + at, Y0 + 0 * at

    air, said = air_along(geotiff(GRID), course, False)
    np.testing.assert_allclose(air, field(*course(ALONG)), atol=0.01)
    assert "reader.crs" in said and not air_along(geotiff(GRID, crs=None), course, False)[1]
