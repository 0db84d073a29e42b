"""Every command agrees with firn that goes from none to 30 m of air along a short line."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import segyio
import xarray as xr
import yaml
from echograms import Flight, open_polar
from painted import LAYERS, ROCK, SURFACE, Echo, X, bed_of, is_on, paint
from scenes import C, datasets_of, error_db, image_of, simulated, write_file

import sarfocus
from sarfocus.focusing.averaging import band_power
from sarfocus.focusing.focuser import Focuser
from sarfocus.io.product_file import open_product
from sarfocus.product import Product
from sarfocus.settings import Settings

LENGTH, BED, LEVEL = 1500, 520, (250, 330, 410)
POINTS = [(0, 0), (LENGTH, 30)]
FLAG = ["--firn-air-content", "air.csv"]
GRID = {"depth": "-20:600:3"}


def air_at(distance):
    return np.asarray(distance) * 30 / LENGTH


def optical(depth, distance):
    """The definition: the column is that much air, and the rest of it is ice."""
    return air_at(distance) + 1.78 * (depth - air_at(distance))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A geodetic line over level layers and a level bed, its table, and its product."""
    folder = tmp_path_factory.mktemp("firn")
    (folder / "air.csv").write_text(f"distance,firn_air_content\n0,0\n{LENGTH},30\n")
    scene = {
        "radar": {"start_time": 3e-6, "samples": 192},
        "flight": {"length": LENGTH, "height": 600, "heave": "2:700"},
        "surface": {"amplitude": 30},
        "firn_air_content": "air.csv",
        "reflectors": [{"depth": depth, "amplitude": 0.6} for depth in LEVEL],
        "bed": {"profile": [f"0:{BED}"], "amplitude": 1, "roughness": 0.3, "spacing": 4},
        "noise": 0.3,
    }
    (folder / "scene.yaml").write_text(yaml.safe_dump(scene))
    sarfocus.simulate(folder / "line.h5", folder / "scene.yaml")
    with h5py.File(folder / "line.h5", "r+") as file:
        x = file["x"][:]
        place = pyproj.Geod(ellps="WGS84").fwd(0 * x - 40, 0 * x - 78, 0 * x, x)
        del file["x"], file["y"]
        file["longitude"], file["latitude"] = place[:2]
    air = folder / "air.csv"
    sarfocus.focus(folder / "line.h5", folder / "line.nc", firn_air_content=air, **GRID).close()
    return folder


@pytest.fixture
def here(folder, cli, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return tmp_path


def test_the_product_records_the_firn_and_its_bed_is_level(folder):
    product = xr.load_dataset(folder / "line.nc")
    distance, depth = product["distance"].values, product["bed_depth"].values
    np.testing.assert_allclose(product["firn_air_content"], air_at(distance), atol=0.01)
    np.testing.assert_allclose(product["firn_correction"], 0.4382 * air_at(distance), atol=0.01)
    for third in np.array_split(depth, 3):
        assert np.median(third) == pytest.approx(BED, abs=0.5)
    height = (product["altitude"] - product["surface_elevation"]).values
    np.testing.assert_allclose(
        product["bed_twtt"] * C / 2, height + optical(depth, distance), atol=0.01
    )
    assert product.attrs["firn_air_content_file"] == "air.csv"


def test_the_summaries_give_the_range(here, cli):
    said = cli("pick", "line.nc", "-o", "again.nc", *FLAG).err
    assert "an air content of 0 to 30 m from air.csv and a firn correction of 0 to 13.1 m" in said
    assert "not used" not in said
    (here / "other.csv").write_text("0,0\n1500,20\n")
    for other in ("other.csv", 15):
        assert "not used" in cli("pick", "line.nc", "-o", "b.csv", FLAG[0], other).err
    assert "not used" in cli("export", "line.nc", "-o", "b.csv", FLAG[0], 5).err
    for source in (["again.nc"], ["line.h5", *FLAG]):
        found = json.loads(cli("info", *source, "--json").out)
        assert found["firn_air_content_m"] == pytest.approx([0, 30], abs=0.1)
        assert found["firn_correction_range_m"] == pytest.approx([0, 13.15], abs=0.05)


def test_a_product_reproduces_itself_even_without_its_table(here, cli):
    some = {"along": "600:700", "depth": "480:560:4", "no_bed": True}
    first = sarfocus.focus("line.h5", "a.nc", firn_air_content="air.csv", **GRID, no_bed=True)
    truth = image_of(sarfocus.focus("line.h5", firn_air_content="air.csv", **some))
    assert error_db(image_of(sarfocus.focus("line.h5", config="a.nc", **some)), truth) < -70
    first.close()
    (here / "air.csv").write_text("0,5\n1500,9\n")
    assert "air.csv has changed since" in cli("info", "line.h5", "--config", "a.nc").err
    (here / "air.csv").unlink()
    with pytest.warns(sarfocus.SarfocusWarning, match="air.csv is not here"):
        assert error_db(image_of(sarfocus.focus("line.h5", config="a.nc", **some)), truth) < -45


def test_the_exports_have_each_column_s_own_two_way_times(here, cli):
    (here / "header.txt").write_text("history: Flown in a test.\n")
    cli("export", "line.nc", "-o", "a.csv", "--format", "bedmap3", "--header", "header.txt")
    text, rows = (here / "a.csv").read_text(), pd.read_csv(here / "a.csv", skiprows=18)
    assert "#firn_correction: 0 to 13.1 (m)\n" in text
    assert "#history: Flown in a test. The firn correction varies along the line" in text
    rows = rows[rows["land_ice_thickness (m)"] > 0]
    truth = optical(rows["land_ice_thickness (m)"], rows["along_track_distance (m)"])
    np.testing.assert_allclose(rows["two_way_travel_time (m)"] * C / 2, truth, atol=0.02)
    (here / "header.txt").write_text("firn_correction: 10 (m)\n")
    bedmap = ["--format", "bedmap3", "--header", "header.txt"]
    assert "the true one, 0 to 13.1" in cli("export", "line.nc", "-o", "a.csv", *bedmap).err

    cli("export", "line.nc", "-o", "a.mat")
    distance = xr.load_dataset("line.nc")["distance"].values
    with h5py.File("a.mat") as file:
        below = (file["Time"][:] - file["Surface"][:]) * C / 2
        late = below - optical(LEVEL[1], distance)[:, None]
        power = file["Data"][:] * (np.abs(late) < 40)
    for part in np.array_split(np.arange(len(distance)), 5):
        assert abs(np.average(late[part], weights=power[part])) < 1
    cli("export", "line.nc", "-o", "a.sgy")
    with segyio.open("a.sgy", ignore_geometry=True) as file:
        assert b"firn correction 0 to 13.1 m" in file.text[0]


def test_a_guide_s_times_are_placed_under_the_firn_at_each_point(folder, tmp_path):
    product = xr.load_dataset(folder / "line.nc").sel(distance=[200, 1300], method="nearest")
    height, distance = product["altitude"] - product["surface_elevation"], product["distance"]
    twtt = 2 * (height + optical(LEVEL[2], distance)) / C
    twtt.rename("twtt").to_series().to_csv(tmp_path / "guide.csv")
    picked = sarfocus.pick(folder / "line.nc", bed_guide=tmp_path / "guide.csv")
    np.testing.assert_allclose(picked["bed_depth"].sel(distance=distance), LEVEL[2], atol=0.02)


def test_level_layers_have_no_dip_and_level_horizons(folder):
    """The firn's own phase would pass for a dip of half a degree."""
    product = sarfocus.horizons(folder / "line.h5", firn_air_content=folder / "air.csv", **GRID)
    inner = product.sel(distance=slice(300, 1200))
    for depth in LEVEL:
        assert abs(inner["layer_dip"].sel(depth=depth, method="nearest").median()) < 0.06
        own = inner.isel(
            horizon=np.nanargmin(abs(inner["horizon_depth"].mean("distance").values - depth))
        )
        np.testing.assert_allclose(own["horizon_depth"], depth, atol=0.8)
        length = own["horizon_twtt"] * C / 2 - (own["altitude"] - own["surface_elevation"])
        np.testing.assert_allclose(
            length, optical(own["horizon_depth"], own["distance"]), atol=0.02
        )
    with open_product(folder / "line.nc") as ordinary:
        row = int(np.abs(ordinary.depth - LEVEL[1]).argmin())
        rear, centre, front = band_power(ordinary, slice(150, 350), slice(row, row + 1)).mean(
            (0, 1)
        )
    assert max(rear, front) < 0.012 * centre


def test_the_range_doppler_curve_follows_a_level_bed(folder):
    data = sarfocus.range_doppler(
        folder / "line.h5", firn_air_content=folder / "air.csv", along="100:1000"
    )
    assert data["bed_depth"].values[-1] == pytest.approx(BED, abs=1)
    power = 10 ** (data["power_db"] / 10)
    layer = power.sel(twtt=2 * (data.height + optical(LEVEL[1], 550)) / C, method="nearest")
    assert abs(data["angle"].weighted(layer.where(layer > layer.max() / 10, 0)).mean()) < 0.15


def test_the_unfocused_image_is_level_too(folder):
    from sarfocus.focusing.unfocused import unfocused_image
    from sarfocus.preprocessing.opening import open_line

    settings = Settings.parse({"firn_air_content": folder / "air.csv", "depth": "310:350:0.5"})
    with open_line([folder / "line.h5"], settings, quickly=True) as opened:
        image = unfocused_image(Focuser.of(opened.line, settings, opened.stack))
    for power in np.array_split(image.power(slice(None)), 3):
        assert image.depth[power.mean(axis=0).argmax()] == pytest.approx(LEVEL[1], abs=1)


def test_fit_finds_the_index_and_keeps_the_air_content(cli, refused, tmp_path):
    pulses = simulated(
        radar={"start_time": 5e-6, "samples": 110},
        flight={"length": 900},
        firn_air_content=["0:0", "900:20"],
        ice_index=1.72,
        targets=[{"distance": 600, "depth": 450}],
        noise=0.3,
    )
    write_file(tmp_path / "a.h5", datasets_of(pulses))
    (tmp_path / "air.csv").write_text("0,0\n900,20\n")
    region = ["--along", "540:660", "--depth", "400:480", "--aperture", 50]
    found = json.loads(cli("fit", "a.h5", *FLAG, *region, "--json", "-o", "fit.yaml").out)
    assert found["ice_index"] == pytest.approx(1.72, abs=0.003)
    product = sarfocus.focus(
        "a.h5", config="fit.yaml", along="560:640", depth="410:490:2", no_bed=True
    )
    peak = sarfocus.measure_peak(product, 600, 450)
    assert peak.level_db > -0.1 and abs(peak.depth - 450) < 1 and abs(peak.distance - 600) < 0.3
    assert "fixes the firn's thickness" in refused("fit", "a.h5", *FLAG, "--firn-thickness")


@pytest.mark.slow
def test_a_swath_is_level(cli, tmp_path):
    (tmp_path / "air.csv").write_text("0,0\n700,18\n")
    scene = {
        "radar": {"start_time": 4.5e-6, "samples": 80, "beam": 34},
        "flight": {"length": 700, "speed": 110},
        "antennas": "pasin2",
        "firn_air_content": "air.csv",
        "bed": {
            "profile": ["0:300"],
            "width": 400,
            "spacing": 14,
            "roughness": 0.2,
            "amplitude": 1,
        },
        "noise": 0.3,
    }
    sarfocus.simulate("a.h5", scene)
    flags = ["--swath-angle", 15, "--along", "100:600", "--no-quicklook"]
    assert "an air content of" in cli("swath", "a.h5", "-o", "a.nc", *FLAG, *flags).err
    swath = xr.load_dataset("a.nc")
    for part in (slice(100, 220), slice(480, 600)):
        assert swath["bed_depth"].sel(distance=part).median() == pytest.approx(300, abs=1)
    np.testing.assert_allclose(swath["firn_air_content"], swath["distance"] * 18 / 700, atol=0.01)


def test_an_echogram_is_moved_to_depth_under_each_trace_s_firn(tmp_path):
    flight = Flight()
    path = open_polar(tmp_path / "a.mat", flight, Bottom=flight.bed)
    air = np.linspace(0, 30, flight.count)
    pd.DataFrame({"lat": flight.latitude, "lon": flight.longitude, "fac": air}).to_csv(
        tmp_path / "air.csv"
    )
    picked = sarfocus.pick(path, firn_air_content=tmp_path / "air.csv")
    truth = flight.depth + air * 0.78 / 1.78
    np.testing.assert_allclose(picked["archive_bed_depth"], truth, atol=0.02)
    for error in np.array_split(picked["bed_depth"].values - truth, 3):
        assert abs(np.median(error)) < 0.7
    again = sarfocus.pick(picked)
    np.testing.assert_allclose(again["bed_twtt"], flight.bed, atol=5e-8)
    with pytest.raises(sarfocus.SarfocusError, match="lost its firn_air_content"):
        sarfocus.pick(picked.drop_vars("firn_air_content"))


def test_antennas_that_are_apart_send_slanted_rays_through_each_trace_s_firn():
    from sarfocus.preprocessing.echogram import _Delays

    product = painted_under(paint())
    delays = _Delays(np.array([-3.0, 150]), X, product.stack, 0.0, 120.0)[:, :]
    for column in (30, 77, 159):
        layer = (2 * X[column] / X[-1] * 45, 1.39)
        ray = sarfocus.intersection_path(0, 60, 150, layers=[layer])
        np.testing.assert_allclose(delays[column], [-6 / C, ray.delay], atol=2e-11)


def painted_under(product):
    """The same picture, under a layer that holds from none to 45 m of air."""
    settings = Settings.parse({"layers": ["1:1.39"], "firn_air_content": "air.csv"})
    variables = product.variables | {"firn_air_content": 45 * X / X[-1]}
    return Product(variables, product.attributes, settings)


def test_the_picker_expects_multiples_and_stripes_where_the_firn_puts_them():
    deeper = 45 * X / X[-1] * 0.78 / 1.78  # than uniform ice would
    multiple, stripe = Echo(1600 / 1.78 + deeper, 50), Echo(1050 + deeper, 40)
    product = painted_under(paint(SURFACE, *LAYERS, ROCK, multiple, stripe, height=1600.0))
    assert is_on(bed_of(product), ROCK.depth).mean() > 0.98


@pytest.mark.usefixtures("undrawn_report")
def test_a_batch_counts_the_file_in_a_job_s_identity(here, cli):
    defaults = {"firn_air_content": "air.csv", "along": "700:760", "depth": "500:540:4"}
    batch = {"output_dir": "out", "figures": [], "defaults": defaults, "lines": ["line.h5"]}
    (here / "batch.yaml").write_text(yaml.safe_dump(batch))
    assert "1 done" in cli("batch", "batch.yaml").out
    assert "1 skipped" in cli("batch", "batch.yaml").out
    (here / "air.csv").write_text("0,7\n1500,7\n")
    assert "a file that they name, changed" in cli("batch", "batch.yaml").out
    np.testing.assert_allclose(xr.load_dataset("out/line.nc")["firn_air_content"], 7)
