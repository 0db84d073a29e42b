"""Names that a user gives to horizons: in a table, in the viewer, and in every output."""

import csv
import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from folds import CELL, ICE, UNIFORM, Layer, pulses_over
from matplotlib.backend_bases import KeyEvent, MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scenes import RADAR, C, write_file

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.commands import batch_job as extras
from sarfocus.commands.view import open_viewer
from sarfocus.settings import Settings

LAYERS = [Layer(220, 10), Layer(290, 12), Layer(360, 13, fade=(450, 1430))]
NAMES = ["=38 ka, $x^$", "Tøba"]


def write_guide(path, *points):
    """Each is a name, a distance, and a layer or a depth."""
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerow(["name", "distance", "depth"])
        for name, x, z in points:
            csv.writer(file).writerow([name, x, z.depth(x) + 4 if isinstance(z, Layer) else z])
    return path


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    pulses = pulses_over(LAYERS, 2000)
    path = tmp_path_factory.mktemp("folds") / "line.h5"
    return write_file(path, {name: pulses[name].values for name in pulses}, RADAR)


@pytest.fixture(scope="module")
def plain(line):
    sarfocus.horizons(line, line.with_name("plain.nc"), **UNIFORM).close()
    return line.with_name("plain.nc")


@pytest.fixture(scope="module")
def named(plain):
    points = (NAMES[0], 1000, LAYERS[1]), (NAMES[1], 200, LAYERS[2]), (NAMES[1], 1500, LAYERS[2])
    guide = write_guide(plain.with_name("guide.csv"), *points)
    sarfocus.horizons(plain, plain.with_name("named.nc"), horizon_guide=guide).close()
    return plain.with_name("named.nc")


def test_a_name_takes_the_whole_layer_and_joins_a_long_fade(plain, named):
    before, after = xr.load_dataset(plain), xr.load_dataset(named)
    assert before.sizes["horizon"] == 4
    assert list(after["horizon_name"].values) == ["H1", *NAMES]
    np.testing.assert_allclose(after["horizon_depth"][:2], before["horizon_depth"][:2], atol=0.01)
    miss = np.abs(after["horizon_depth"][2] - LAYERS[2].depth(after["distance"]))
    assert (miss.sel(distance=slice(0, 1800)) < CELL).all()
    joined = after["horizon_confidence"][2]
    assert joined.sel(distance=slice(550, 1250)).max() == np.float32(0.3)
    assert joined.sel(distance=slice(100, 350)).min() > 0.9


def test_names_and_values_reach_the_table(named, cli, tmp_path):
    assert cli("export", named, "--format", "horizons", "-o", "layers.csv").status == 0
    rows, product = rows_of(tmp_path / "layers.csv"), xr.load_dataset(named)
    assert len(rows) == product["horizon_depth"].count()
    for number, name in enumerate(["H1", f"'{NAMES[0]}", NAMES[1]]):
        own = [row for row in rows if row["name"] == name]
        table = {
            key: np.array([float(row[key] or "nan") for row in own]) for key in list(own[0])[1:]
        }
        depth, x = table["depth"], table["distance"]
        assert np.median(np.abs(depth - LAYERS[number].depth(x))) < 1.5
        np.testing.assert_allclose(table["x"], x, atol=0.01)
        np.testing.assert_allclose(table["elevation"], 1000 - depth, atol=0.02)
        height = 110 + 2 * np.sin(2 * np.pi * x / 900)
        np.testing.assert_allclose(table["twtt"], 2 * (height + ICE * depth) / C, atol=1e-9)
        for quantity in ("power_db", "confidence"):
            stored = product[f"horizon_{quantity}"][number][
                product["horizon_depth"][number].notnull()
            ]
            np.testing.assert_allclose(table[quantity], stored, atol=0.06)


def test_names_outlive_picking_and_tracing_again(named, cli):
    assert cli("pick", named, "-o", "picked.nc").status == 0
    assert cli("horizons", "picked.nc", "-o", "again.nc", "--no-quicklook").status == 0
    for path in ("picked.nc", "again.nc"):
        with netCDF4.Dataset(path) as file:
            assert list(file["horizon_name"][:]) == ["H1", *NAMES]
            depth = file["horizon_depth"][:].filled(np.nan)
        np.testing.assert_allclose(depth, xr.load_dataset(named)["horizon_depth"], atol=0.01)


def test_figures_draw_each_horizon_with_its_name_and_blank_doubtful_dips(named):
    product = xr.load_dataset(named)
    ax = sarfocus.plot_radargram(product)
    ax.figure.canvas.draw()
    assert {text.get_text() for text in ax.texts} == {"H1", *NAMES}
    sure = [line for line in ax.lines if line.get_label() == "Horizon"]
    depth = product["horizon_depth"].where(product["horizon_confidence"] >= 0.8)
    np.testing.assert_array_equal([line.get_ydata() for line in sure], depth)

    (image,) = sarfocus.plot_radargram(product, dips=True).images
    dips, (low, high) = np.ma.filled(image.get_array(), np.nan), image.get_clim()
    assert low == -high and 12 <= high <= 14 and np.isnan(dips).mean() > 0.8
    columns = dips.shape[1]
    assert np.nanmedian(dips[:, columns // 10]) == pytest.approx(LAYERS[1].dip(200), abs=1.5)
    assert np.nanmedian(dips[:, 3 * columns // 4]) == pytest.approx(-12, abs=1.5)


def test_the_command_writes_two_figures_and_a_summary(line, plain, cli, tmp_path):
    result = cli("horizons", line, "-o", "out.nc", "--no-firn", "--ice-index", ICE)
    assert result.out.split() == ["out.nc", "out.png", "out.dips.png"]
    assert "in a beam of 90°, which holds dips up to 23°" in result.err
    assert "Horizons: 4 traced, with 2 along over half of the line" in result.err
    assert sorted(p.name for p in tmp_path.iterdir()) == ["out.dips.png", "out.nc", "out.png"]
    xr.testing.assert_equal(xr.load_dataset("out.nc"), xr.load_dataset(plain))


def test_info_lists_the_given_names(named, cli):
    assert f"; named {NAMES[0]!r}, {NAMES[1]!r}\n" in cli("info", named).out


def test_netcdf_is_not_written_under_a_table_s_name(plain, refused, tmp_path):
    assert "`sarfocus export --format horizons`" in refused("horizons", plain, "-o", "a.CSV")
    assert not list(tmp_path.iterdir())


def test_a_point_on_no_layer_invents_none(plain, tmp_path):
    guide = write_guide(tmp_path / "g.csv", ("h1", 700, 160))
    with pytest.warns(SarfocusWarning, match="no layer is traced within 13 m of 'h1' at 700 m"):
        product = sarfocus.horizons(plain, horizon_guide=guide)
    assert list(product["horizon_name"].values[:2]) == ["h1", "H2"]
    assert product["horizon_depth"][0].dropna("distance").values.tolist() == [160]
    assert product["horizon_confidence"][0].max() == np.float32(0.3)


def test_points_on_two_layers_are_doubted_between(plain, tmp_path):
    guide = write_guide(tmp_path / "g.csv", ("A", 500, LAYERS[0]), ("A", 1400, LAYERS[1]))
    with pytest.warns(SarfocusWarning, match="lie on different layers"):
        product = sarfocus.horizons(plain, horizon_guide=guide)
    own = product.swap_dims(horizon="horizon_name").sel(horizon_name="A")
    for x, layer in ((200, LAYERS[0]), (1600, LAYERS[1])):
        there = own.sel(distance=x, method="nearest")
        assert there["horizon_depth"] == pytest.approx(layer.depth(x), abs=2)
        assert there["horizon_confidence"] > 0.9
    assert own["horizon_confidence"].sel(distance=slice(550, 1350)).max() == np.float32(0.3)
    depth = product["horizon_depth"].values
    assert not any((depth[n + 1 :] <= depth[n]).any() for n in range(len(depth)))


def test_two_names_on_one_layer_are_refused(plain, tmp_path):
    guide = write_guide(tmp_path / "g.csv", ("A", 500, LAYERS[0]), ("B", 1400, LAYERS[0]))
    with pytest.raises(SarfocusError, match="'A' and 'B' would meet"):
        sarfocus.horizons(plain, tmp_path / "out.nc", horizon_guide=guide)
    assert [path.name for path in tmp_path.iterdir()] == ["g.csv"]


@pytest.mark.slow
def test_the_viewer_places_named_points(plain, tmp_path):
    path = shutil.copy(plain, tmp_path / "line.nc")

    def click(x, depth):
        for event in ("button_press_event", "button_release_event"):
            MouseEvent(
                event, figure.canvas, *viewer.ax.transData.transform((x, depth)), 1
            )._process()

    def press(key):
        KeyEvent("key_press_event", figure.canvas, key)._process()

    figure = FigureCanvasAgg(Figure((6, 4))).figure
    with open_viewer(path, Settings(), figure, print) as viewer:
        viewer.name_box.set_val(NAMES[0])
        for x in (400, 800, 800, 1200):
            click(x, LAYERS[1].depth(x))
        press("u")
        assert not viewer.bed_editor.guide.points
        press("s")
        click(1500, LAYERS[1].depth(1500))
    saved = tmp_path / "line.horizon-guide.csv"
    assert [float(row["distance"]) for row in rows_of(saved)] == [pytest.approx(400, abs=5)]
    assert len(rows_of(tmp_path / "line.horizon-guide.unsaved.csv")) == 2
    assert sarfocus.horizons(path, horizon_guide=saved)["horizon_name"][1] == NAMES[0]


@pytest.mark.usefixtures("undrawn_report")
def test_a_batch_traces_and_redoes_only_what_a_guide_changes(
    line, plain, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(extras, "draw_figure", lambda job, kind, path: path.touch())
    batch = "{output_dir: out, figures: [], horizons: true, defaults: %s, lines: [%s]}"
    settings = "{no_firn: true, ice_index: 1.78, horizon_guide: g.csv}"
    (tmp_path / "b.yaml").write_text(batch % (settings, line))
    times = []
    for name in ("first", "first", "second"):
        write_guide(tmp_path / "g.csv", (name, 1000, LAYERS[0]))
        assert cli("batch", "b.yaml").status == 0
        assert rows_of(tmp_path / "out" / "line.horizons.csv")[0]["name"] == name
        made = (tmp_path / "out" / f"line.{kind}" for kind in ("nc", "horizons.nc"))
        times.append([path.stat().st_mtime_ns for path in made])
    assert times[0] == times[1] and times[2][0] == times[0][0]
    depths = (xr.load_dataset(p)["horizon_depth"] for p in ("out/line.horizons.nc", plain))
    np.testing.assert_allclose(*depths, atol=0.01)


def test_an_image_without_horizons_says_so(sample_product, refused):
    said = refused("export", sample_product, "--format", "horizons", "-o", "h.csv")
    assert "this image has no horizons; trace them with `sarfocus horizons`" in said
