import csv
import json

import h5py
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from scenes import ROOT, SAMPLE, SPARSE

import sarfocus
from sarfocus.commands.simulate import read_scene
from sarfocus.picking.swath import CrossSection
from sarfocus.refraction.stack import Stack
from sarfocus.simulation.scatterers import bed_depth
from sarfocus.simulation.scene import Scene

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
WALLS = [(-400, -60), (40, 0), (400, -25)]  # east of the valley's axis, and depth beyond 400 m


def put_on_earth(path, latitude, heading, middle):
    """The line's middle goes to 40°W, and it runs on a heading."""
    with h5py.File(path, "r+") as file:
        x = file["x"][:] - middle
        longitude, latitude, back = pyproj.Geod(ellps="WGS84").fwd(
            0 * x - 40, 0 * x + latitude, 0 * x + heading, x
        )
        del file["x"], file["y"]
        file["longitude"], file["latitude"], file["heading"][:] = longitude, latitude, back + 180
    return path


def write_dem(path, crs, latitude, height):
    """`height` is a function of metres east and north of 40°W."""
    local = f"+proj=aeqd +lat_0={latitude} +lon_0=-40 +ellps=WGS84"
    to_map = pyproj.Transformer.from_crs(local, crs, always_xy=True)
    left, bottom, right, top = to_map.transform_bounds(-900, -900, 900, 900)
    x, y = np.meshgrid(*(np.linspace(a, b, 201)[1::2] for a, b in [(left, right), (top, bottom)]))
    transform = rasterio.Affine((right - left) / 100, 0, left, 0, (bottom - top) / 100, top)
    with rasterio.open(path, "w", "GTiff", 100, 100, 1, crs, transform, "float32") as file:
        file.write(height(*to_map.transform(x, y, direction="INVERSE")), 1)
    return path


def test_a_ray_ends_where_the_solver_says():
    ray = sarfocus.intersection_path(340, 400, 1000, layers=[(60, 1.3), (40, 1.6)])
    section = CrossSection(Stack.of([(60, 1.3), (40, 1.6)], 1.78), 340, 0, False)
    place = section.place(np.radians(-ray.angle), ray.delay * 299_792_458 / 2)
    assert place == pytest.approx((-400, 1000), abs=1e-6)


@pytest.mark.slow
def test_a_rough_valley_under_a_sloping_surface(cli, refused, tmp_path):
    scene = read_scene(ROOT / "configs" / "valley_scene.yaml")[0].model_dump()
    scene["flight"]["length"], scene["surface"]["cross_slope"] = 800, 1
    sarfocus.simulate(tmp_path / "a.h5", scene)
    put_on_earth(tmp_path / "a.h5", -78, 0, 400)
    rise = np.tan(np.radians(1))
    write_dem(tmp_path / "dem.tif", "EPSG:3031", -78, lambda east, north: 1500 + rise * east)
    cli("calibrate", "a.h5", "-o", "level.yaml")
    assert (
        "may tilt a swath"
        in cli("info", "a.h5", "--config", "level.yaml", "--surface-dem", "dem.tif").out
    )
    cli("calibrate", "a.h5", "-o", "cal.yaml", "--surface-dem", "dem.tif")
    assert (
        cli("swath", "a.h5", "-o", "a.nc", "--config", "cal.yaml", "--along", "150:650").status == 0
    )

    swath = xr.load_dataset(tmp_path / "a.nc").sel(angle=slice(-25, 25))
    offset, distance = swath["cross_track"].values, swath["distance"].values[:, None]
    error = swath["bed_elevation"].values - (
        1500 + rise * offset - bed_depth(Scene.parse(scene), distance, offset)
    )
    assert np.mean(np.abs(error) < 10) > 0.95 and np.nanmedian(np.abs(error)) < 1.5
    assert abs(np.nanmean(error[:, -10:]) - np.nanmean(error[:, :10])) < 2

    with h5py.File(tmp_path / "a.nc") as file:
        assert {"latitude", "longitude"} <= set(file["bed_elevation"].attrs["coordinates"].split())

    assert json.loads(cli("info", "a.nc", "--json").out)["kind"] == "swath"
    assert cli("plot", "a.nc", "-o", "a.pdf").status == 0 and (tmp_path / "a.png").exists()
    cli("export", "a.nc", "-o", "a.csv")
    with (tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (
        len(rows) == xr.load_dataset(tmp_path / "a.nc")["bed_depth"].count()
        and "longitude" in rows[0]
    )
    write_dem(tmp_path / "far.tif", "EPSG:4326", -77, lambda east, north: 0 * east)
    assert "far.tif does not cover 100%" in refused("info", "a.h5", "--surface-dem", "far.tif")


@pytest.fixture(scope="module")
def crossing_lines(tmp_path_factory):
    """Over one valley that runs north: flown north, south and east."""
    folder, lines = tmp_path_factory.mktemp("crossing"), {}
    for heading, profile, across in [
        (0, [(0, 400)], WALLS),
        (180, [(0, 400)], [(-east, deeper) for east, deeper in WALLS]),
        (90, [(200 + east, 400 + deeper) for east, deeper in WALLS], []),
    ]:
        scene = {
            "antennas": "pasin2",
            "radar": {"start_time": 5e-6, "samples": 96, "beam": 34},
            "flight": {"length": 400, "roll": "2.5:500"} | SPARSE,
            "bed": {"profile": profile, "across": across, "width": 640, "spacing": 10},
            "noise": 0.37,
        }
        sarfocus.simulate(folder / f"{heading}.h5", scene)
        lines[heading] = (folder / f"{heading}.h5").read_bytes()
    return lines


@pytest.mark.parametrize(
    ("latitude", "crs", "beamformer"), [(75, "EPSG:3413", "mvdr"), (-80, "EPSG:3031", "music")]
)
@pytest.mark.slow(keep=1)
def test_lines_on_any_heading_give_one_map(
    cli, crossing_lines, tmp_path, latitude, crs, beamformer
):
    east, north = np.meshgrid(np.linspace(-150, 150, 7), [-100, 0, 100])
    truth = -bed_depth(
        Scene.parse({"bed": {"profile": ["0:400"], "across": WALLS}}), 0 * east, east
    )
    local = f"+proj=aeqd +lat_0={latitude} +lon_0=-40 +ellps=WGS84"
    places = np.column_stack(
        pyproj.Transformer.from_crs(local, crs, always_xy=True).transform(
            east.ravel(), north.ravel()
        )
    )
    for heading, content in crossing_lines.items():
        (tmp_path / "a.h5").write_bytes(content)
        sarfocus.swath(
            put_on_earth(tmp_path / "a.h5", latitude, heading, 200),
            tmp_path / "a.nc",
            beamformer=beamformer,
        )
        assert cli("export", "a.nc", "-o", "a.tif", "--min-confidence", 0).status == 0
        with rasterio.open(tmp_path / "a.tif") as file:
            assert file.crs == crs
            found = np.ravel(list(file.sample(places)))
        assert np.isnan(found).sum() <= 1  # speckle leaves a rare hole
        assert np.nanmax(np.abs(found - truth.ravel())) < 7 and np.ptp(truth[0]) > 20


@pytest.mark.slow
def test_a_crab_angle_for_a_heading_does_not_mirror_the_swath(crossing_lines, tmp_path):
    (tmp_path / "a.h5").write_bytes(crossing_lines[180])
    with h5py.File(put_on_earth(tmp_path / "a.h5", -80, 180, 200), "r+") as file:
        file["heading"][:] = 0
    with pytest.warns(sarfocus.SarfocusWarning, match="is a crab angle"):
        swath = sarfocus.swath(tmp_path / "a.h5", layers=["100:1.3"]).sel(angle=slice(-25, 25))
    east = -np.nan_to_num(swath["cross_track"].values)
    truth = bed_depth(Scene.parse({"bed": {"profile": ["0:400"], "across": WALLS}}), 0 * east, east)
    assert np.mean(np.abs(swath["bed_depth"].values - truth) < 7) > 0.95


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn_report")
def test_a_batch_makes_swaths_and_empty_ice_stays_empty(cli, crossing_lines, tmp_path):
    (tmp_path / "a.h5").write_bytes(crossing_lines[0])
    (tmp_path / "b.yaml").write_text(
        "output_dir: out\nfigures: []\nlines: [{input: a.h5, swath: true, swath_angle: 50}]"
    )
    assert "1 done" in cli("batch", "b.yaml").out and (tmp_path / "out" / "a.swath.png").exists()
    swath = xr.load_dataset(tmp_path / "out" / "a.swath.nc")
    seen = np.isfinite(swath["bed_depth"])
    assert seen.sel(angle=slice(-25, 25)).mean() > 0.95
    assert seen.sel(angle=slice(42, 50)).mean() < 0.05  # the bed ends 320 m to each side


def test_antennas_that_cannot_tell_directions(refused, crossing_lines, tmp_path):
    (tmp_path / "a.h5").write_bytes(crossing_lines[0])
    assert "needs several channels" in refused("swath", SAMPLE, "-o", "a.nc")
    in_line = [word for k in range(12) for word in ("--receiver-offset", f"{k}:0:0")]
    assert "cannot tell left from right" in refused("swath", "a.h5", "-o", "a.nc", *in_line)
    with pytest.warns(sarfocus.SarfocusWarning, match="too far apart"):
        assert not sarfocus.swath(tmp_path / "a.h5", channels="P1,SC")["bed_depth"].count()


@pytest.mark.usefixtures("undrawn_report")
def test_a_swath_is_no_surer_than_the_pick_below_the_aircraft(cli, tmp_path):
    scene = {
        "antennas": "pasin2",
        "radar": {"start_time": 5e-6, "samples": 96, "beam": 34},
        "flight": {"length": 200} | SPARSE,
        "bed": {"profile": [(0, 400)], "width": 640, "spacing": 10},
        "noise": 0.37,
    }
    sarfocus.simulate(tmp_path / "a.h5", scene)
    batch = "{output_dir: out, figures: [], swath: %s, lines: [a.h5]}"
    (tmp_path / "b.yaml").write_text(batch % "false")
    assert cli("batch", "b.yaml").status == 0
    with h5py.File(tmp_path / "out" / "a.nc", "r+") as file:
        file["bed_depth"][:] = 400
        file["bed_confidence"][:] = np.where(file["distance"][:] < 100, 0.3, 0.99)
    (tmp_path / "b.yaml").write_text(batch % "true")
    assert cli("batch", "b.yaml").status == 0
    confidence = xr.load_dataset(tmp_path / "out" / "a.swath.nc")["bed_confidence"]
    assert confidence.sel(distance=slice(0, 95)).max() == 0.3
    assert confidence.sel(distance=slice(105, None)).median() > 0.8
