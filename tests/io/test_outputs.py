"""No job replaces an input, nor anything but its own kind of output unless it is told to."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import pandas as pd
import pytest
import rasterio
import xarray as xr
from echograms import Flight, open_polar
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, PngImagePlugin
from scenes import ROOT, SAMPLE
from surveyed import ANTARCTICA, Surveyed

import sarfocus
from sarfocus.cli import commands
from sarfocus.commands.batch_job import run_job
from sarfocus.io import outputs
from sarfocus.io.outputs import Kind, check_outputs
from sarfocus.io.settings_file import settings_from, write_settings
from sarfocus.plotting.style import Page
from sarfocus.survey.batch_file import read_batch
from sarfocus.survey.lines import SurveyLine
from sarfocus.survey.report import write_reports

STORED = ROOT / "tests" / "stored"
PULSES, PRODUCT, SWATH = (STORED / name for name in ("pulses_1.h5", "product_1.nc", "swath_1.nc"))
KINDS = {name: kind for name, kind in vars(outputs).items() if isinstance(kind, Kind)}
KINDS |= {command: settings_from(command) for command in ("calibrate", "fit")}
MINE = "the only copy"
BATCH = "output_dir: .\nexports: [csv]\ndefaults: {no_bed: true, threads: 1}\n"

pytestmark = pytest.mark.filterwarnings("ignore::sarfocus.SarfocusWarning")


def kinds_of(path):
    return [name for name, kind in KINDS.items() if kind.matches(Path(path))]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def kept(refused, tmp_path):
    """Run a command that must refuse and change no file, and return what it says."""

    def call(*arguments):
        before = contents(tmp_path)
        said = refused(*arguments)
        assert contents(tmp_path) == before
        return said

    return call


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("focus in -o a.nc", "a.nc a.png"),
        ("horizons in -o a.nc", "a.nc a.png a.dips.png"),
        ("swath in -o a.nc", "a.nc a.png"),
        ("pick in -o a.nc", "a.nc"),
        ("pick in -o a.csv", "a.csv"),
        ("export in -o a.csv", "a.csv"),
        ("export in -o a.csv --format bedmap3", "a.csv"),
        ("export in -o a.csv --format horizons", "a.csv"),
        ("export in -o a.mat", "a.mat"),
        ("export in -o a.sgy", "a.sgy"),
        ("export in -o a.tif", "a.tif"),
        ("plot in -o a.pdf", "a.pdf"),
        ("doppler in -o a.svg --save a.nc", "a.svg a.nc"),
        ("calibrate in -o a.yaml", "a.yaml"),
        ("fit in -o a.yaml", "a.yaml a.png"),
        ("simulate -o a.h5", "a.h5"),
        ("paper -o .", "figure1.png figure4.png solvers.csv"),
    ],
)
def test_a_command_refuses_before_it_reads_its_input(kept, tmp_path, command, names):
    (tmp_path / "in").write_text("no radar could have written this")
    for name in names.split():
        (tmp_path / name).write_text(MINE)
        said = kept(*command.split())
        assert said.startswith(f"Error: {name} would be replaced") and "--overwrite" in said
        (tmp_path / name).unlink()


def test_only_the_commands_that_write_take_the_flag():
    flags = {name: [each.name for each in own.params] for name, own in commands.commands.items()}
    assert {name for name in flags if "overwrite" not in flags[name]} == {"info", "ray", "template"}


@pytest.mark.parametrize("name", ["focus", "pick", "horizons", "swath", "export", "simulate"])
def test_a_function_refuses_too(tmp_path, name):
    (target := tmp_path / "a.csv").write_text(MINE)
    with pytest.raises(sarfocus.SarfocusError, match=r"a\.csv would be replaced") as caught:
        getattr(sarfocus, name)(*([] if name == "simulate" else [PULSES]), target)
    assert caught.value.__notes__[0].startswith("In Python, a flag is a keyword")
    assert target.read_text() == MINE


@pytest.mark.slow(keep=5)
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (("focus", PULSES, "--no-bed", "--no-firn"), {"a.nc": "PRODUCT", "a.png": "FIGURE"}),
        (("simulate", STORED / "scene_1.yaml"), {"a.h5": "PULSES"}),
        (("calibrate", PULSES), {"a.yaml": "calibrate"}),
        (("pick", PRODUCT), {"a.nc": "PRODUCT"}),
        (("pick", PRODUCT), {"a.csv": "PICKS"}),
        (("export", "line.nc"), {"a.csv": "PICKS"}),
        (("export", "line.nc", "--format", "bedmap3"), {"a.csv": "BEDMAP"}),
        (("export", PRODUCT), {"a.mat": "ECHOGRAM"}),
        (("export", PRODUCT), {"a.sgy": "SEGY"}),
        (("export", SWATH), {"a.csv": "SWATH_POINTS"}),
        (("export", SWATH), {"a.tif": "MAP"}),
    ],
)
def test_overwrite_is_needed_once_and_is_not_recorded(cli, tmp_path, command, expected):
    Surveyed().save(tmp_path / "line.nc")
    for name in expected:
        (tmp_path / name).write_text(MINE)
    for flags in (["--overwrite"], []):
        assert cli(*command, "-o", next(iter(expected)), *flags).status == 0
        for name, kind in expected.items():
            assert kinds_of(name) == [kind] and b"overwrite" not in Path(name).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        f"horizons {SAMPLE} -o a.nc --along 0:900",
        "pick layers.nc -o a.nc",
        "export layers.nc -o a.csv --format horizons",
        "swath array.h5 -o a.nc --swath-angle 5",
        f"doppler {PULSES} -o a.pdf --save a.nc --bed-depth 60 --width 120 --no-firn",
        f"fit {SAMPLE} -o a.yaml --along 400:500 --depth 380:460",
        "calibrate array.h5 -o a.yaml",
        "paper -o . --format svg",
    ],
)
def test_a_longer_command_can_be_run_again(cli, command):
    if "layers.nc" in command:
        sarfocus.horizons(open_polar(Path("frame.mat"), Flight()), "layers.nc").close()
    if "array.h5" in command:
        scene = {"antennas": "pasin2", "flight": {"length": 400}, "noise": 0.1}
        scene["radar"] = {"start_time": 1.5e-6, "samples": 224}
        scene["bed"] = {"profile": ["0:500"], "width": 400, "spacing": 14}
        sarfocus.simulate("array.h5", scene | {"surface": {"amplitude": 10}})
    assert [cli(*command.split()).status for _ in range(2)] == [0, 0]


def test_an_output_of_another_kind_is_kept(cli, kept, tmp_path):
    for source in (PULSES, SWATH):
        shutil.copy(source, tmp_path / "a.nc")
        assert "is not a product" in kept("focus", PULSES, "-o", "a.nc")
    shutil.copy(PRODUCT, tmp_path / "a.nc")
    assert "is not a product with horizons" in kept("horizons", PULSES, "-o", "a.nc")
    with h5py.File("a.nc", "r+") as file:
        file["layer_dip"] = file["power_db"]
    assert kinds_of("a.nc") == ["HORIZONS"]
    cli("export", SWATH, "-o", "a.csv")
    assert "is not a table of picks" in kept("export", PRODUCT, "-o", "a.csv")


def test_an_input_is_never_replaced(kept, tmp_path):
    shutil.copy(PULSES, "a.h5")
    shutil.copy(PRODUCT, "a.nc")
    os.link("a.h5", "b.png")
    Path("my.yaml").write_text("aperture: 20\n")
    Path("scene.yaml").write_text("firn_air_content: air.csv\n")
    for name in ("air.csv", "a.guide.csv", "a.horizon-guide.csv", "header.csv"):
        Path(name).write_text("distance,firn_air_content\n0,10\n")
    for command in [
        "focus a.h5 -o a.h5",
        "focus a.h5 -o b.nc",
        "focus a.h5 --config my.yaml -o my.yaml",
        "focus a.h5 --config a.nc -o a.nc",
        "calibrate a.h5 --config my.yaml -o my.yaml",
        "focus a.h5 --firn-air-content air.csv -o air.csv",
        "pick a.nc -o a.nc",
        "pick a.nc -o a.guide.csv",
        "export a.nc -o a.horizon-guide.csv",
        "export a.nc -o header.csv --format bedmap3 --header header.csv",
        "simulate scene.yaml -o scene.yaml",
        "simulate scene.yaml -o air.csv",
    ]:
        assert "is an input" in kept(*command.split(), "--overwrite"), command
    with pytest.raises(sarfocus.SarfocusError, match="is an input"):
        sarfocus.focus("a.h5", "my.yaml", config="my.yaml", overwrite=True)


def test_the_frame_that_a_product_came_from_is_kept(cli, kept, tmp_path):
    cli("export", Surveyed().save(tmp_path / "line.nc"), "-o", "exported.mat")
    for frame in (open_polar(tmp_path / "archive.mat", Flight(count=120)), "exported.mat"):
        assert cli("pick", frame, "-o", "a.nc", "--no-firn").status == 0
        assert "would be replaced" in kept("export", "a.nc", "-o", frame)
        assert cli("export", "a.nc", "-o", frame, "--overwrite").status == 0
        assert cli("export", "a.nc", "-o", frame).status == 0


def test_a_file_that_will_not_be_written_is_no_obstacle(cli, kept, tmp_path):
    (tmp_path / "a.png").write_text(MINE)
    assert cli("focus", PULSES, "-o", "a.nc", "--no-firn", "--no-quicklook").status == 0
    assert cli("calibrate", PULSES, "-o", "a.yaml").status == 0
    scene = {"radar": {"samples": 64}, "flight": {"length": 50}, "antennas": "pasin2"}
    sarfocus.simulate("array.h5", scene)
    assert "a.png would be replaced" in kept("calibrate", "array.h5", "-o", "a.yaml")


def test_an_empty_file_may_go_and_a_link_to_an_absent_one_may_not(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "link").symlink_to("on a disk that is not mounted")
    (tmp_path / "mine").write_text(MINE)
    wanted = {tmp_path / name: outputs.PRODUCT for name in ("new", "empty", "link", "mine")}
    with pytest.raises(sarfocus.SarfocusError, match=r"link would be .*likewise 1 other file\)"):
        check_outputs(wanted, (), overwrite=False)


def test_the_stored_files_of_earlier_releases_are_known():
    found = [kinds_of(path) for path in (PULSES, PRODUCT, SWATH, STORED / "horizons_1.nc")]
    assert found == [["PULSES"], ["PRODUCT"], ["SWATH"], ["HORIZONS"]]


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_a_figure_is_told_from_a_user_s_and_from_an_edited_one(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    theirs = Figure((178 / 25.4, 2), 50)
    theirs.text(0.5, 0.5, "Depth (m)")
    theirs.savefig(path)
    assert not kinds_of(path)
    with Page(path, "111", 50).figure("double", 0.5) as figure:
        figure.text(0.5, 0.5, "Depth (m)")
    assert kinds_of(path) == ["FIGURE"]
    if suffix == "png":
        with Image.open(path) as image:
            (notes := PngImagePlugin.PngInfo()).add_text("Software", image.info["Software"])
            ImageDraw.Draw(image).line([0, 0, 50, 50], "red")
            image.save(path, pnginfo=notes)
    elif suffix == "pdf":
        path.write_bytes(path.read_bytes() + b"99 0 obj <</Type /Annot>> endobj\n%%EOF\n")
    else:
        path.write_text(path.read_text().replace("<svg ", '<svg\n   inkscape:version="1.3"\n   '))
    assert not kinds_of(path)


def test_a_user_s_look_alikes_are_not_taken_for_outputs(tmp_path):
    saved_again = sarfocus.export(PRODUCT, tmp_path / "saved again.csv")
    picks = saved_again.read_text()
    assert kinds_of(saved_again) == ["PICKS"]
    pd.read_csv(saved_again).to_csv(saved_again, index=False)
    (tmp_path / "with a note.csv").write_text(picks + "checked against the borehole\n")
    (tmp_path / "with a title.csv").write_text("# checked\n" + picks)
    (tmp_path / "guide.csv").write_text("distance,bed_depth\n100.000,500.000\n")
    (tmp_path / "horizons.csv").write_text("name,distance,depth\nA,100.000,500.000\n")
    (tmp_path / "report.html").write_text('<!DOCTYPE html><html lang="en"><h1>Survey report</h1>')
    Image.new("RGB", (1400, 700), "white").save(tmp_path / "photo.png", compress_level=1)
    Figure((5, 2), 50).savefig(tmp_path / "quick.png", pil_kwargs={"compress_level": 2})
    with h5py.File(shutil.copy(PULSES, tmp_path / "measured.h5"), "r+") as file:
        file.attrs["source"] = "PASIN2"
    xr.load_dataset(PRODUCT).drop_attrs().to_netcdf(tmp_path / "image.nc", engine="h5netcdf")
    open_polar(tmp_path / "frame.mat", Flight(count=20))
    place = {"transform": rasterio.Affine(5, 0, 0, 0, -5, 0), "compress": "deflate", "predictor": 3}
    rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 2, 2, 1, dtype="float32", **place).close()
    assert not {path.name: found for path in tmp_path.iterdir() if (found := kinds_of(path))}


@pytest.mark.parametrize(
    "name",
    ["x.nc", "x.png", "x.csv", "report.html", "batch_report.json", "crossovers.csv", "survey.gpkg"],
)
def test_a_batch_is_refused_whole(kept, tmp_path, name):
    (tmp_path / name).write_text(MINE)
    Path("b.yaml").write_text(f"{BATCH}lines: [{PULSES}, {{name: x, input: {PULSES}}}]")
    for flags in ([], ["--dry-run"], ["--force"]):
        assert f"{name} would be replaced" in kept("batch", "b.yaml", *flags)


def test_where_a_batch_may_be_told_to_overwrite(cli, kept, tmp_path):
    def plan(top="", line="", name="b.yaml"):
        Path(name).write_text(
            f"output_dir: .\n{top}\nlines: [{{name: x, input: {PULSES}, {line}}}]"
        )
        return Path(name)

    (tmp_path / "x.nc").write_text(MINE)
    assert read_batch(plan(line="overwrite: true"))
    (tmp_path / "report.html").write_text(MINE)
    assert "report.html would be" in kept("batch", plan(line="overwrite: true"))
    assert read_batch(plan("overwrite: true")) and read_batch(plan("defaults: {overwrite: true}"))
    assert "x.nc would be" in kept("batch", plan("defaults: {overwrite: true}", "overwrite: false"))
    keys = {"output_dir": ".", "lines": [PULSES], "defaults": {"no_firn": True}}
    assert sarfocus.batch(keys, dry_run=True, overwrite=True).jobs[0].status == "to do"
    assert "is an input" in kept("batch", plan(name="report.html"), "--overwrite")
    Path("x.png").symlink_to(shutil.copy(PULSES, "raw.h5"))
    Path("b.yaml").write_text("output_dir: .\nlines: [{name: x, input: raw.h5}]")
    assert "x.png is an input" in kept("batch", "b.yaml", "--overwrite")


@pytest.mark.usefixtures("undrawn_report")
def test_a_batch_in_its_data_folder(cli, kept, tmp_path):
    frame = open_polar(tmp_path / "x.mat", Flight(count=120)).read_bytes()
    Path("x.sgy").write_text(MINE)
    Path("b.yaml").write_text(f"{BATCH}lines: [{{input: x.mat, no_firn: true}}]")
    first = cli("batch", "b.yaml")
    assert "1 done" in first.out and "out of date" not in first.err

    Path("x.csv").write_text(MINE)
    assert "x.csv would be replaced" in kept("batch", "b.yaml")
    assert "up to date; added csv" in cli("batch", "b.yaml", "--overwrite").out
    assert "1 skipped" in cli("batch", "b.yaml").out and kinds_of("x.csv") == ["PICKS"]
    assert Path("x.mat").read_bytes() == frame and Path("x.sgy").read_text() == MINE

    with closing(sqlite3.connect("survey.gpkg")) as survey, survey:
        survey.execute("INSERT INTO gpkg_contents (table_name, data_type) VALUES ('camps', '')")
    assert "survey.gpkg would be replaced" in kept("batch", "b.yaml")


@pytest.mark.usefixtures("undrawn_report")
@pytest.mark.parametrize("origin", [ANTARCTICA, None])
def test_crossovers_are_known_until_they_are_saved_again(tmp_path, origin):
    products = [Surveyed(origin, turn).save(tmp_path / f"a, {turn}.nc") for turn in (10, 100)]
    write_reports(tmp_path, [], [SurveyLine.of(path) for path in products])
    table = pd.read_csv(path := tmp_path / "crossovers.csv")
    assert len(table) == 1 and kinds_of(path) == ["CROSSOVERS"]
    table.to_csv(path, index=False)
    assert not kinds_of(path)


def test_a_file_that_appears_during_a_batch_fails_its_job(cli, tmp_path):
    Path("b.yaml").write_text(f"{BATCH}lines: [{{name: x, input: {PULSES}}}]")
    (job,) = read_batch(Path("b.yaml")).jobs
    Path("x.csv").write_text(MINE)
    assert "x.csv would be replaced" in run_job(job, False, 1, None, lambda *_: None)[0].reason
    assert Path("x.csv").read_text() == MINE and not job.product.exists()


RELEASED = Path(__file__).parent / "released"  # outputs of 0.9.0, which name no maker


def test_what_the_last_release_wrote_is_known():
    found = {path.name: kinds_of(path) for path in (*RELEASED.iterdir(), PULSES, PRODUCT, SWATH)}
    assert found == {
        **{
            name: ["FIGURE"] for name in ("quicklook.png", "figure.png", "figure.pdf", "figure.svg")
        },
        "calibrate.yaml": ["calibrate"],
        "fit.yaml": ["fit"],
        "picks.csv": ["PICKS"],
        "pulses_1.h5": ["PULSES"],
        "product_1.nc": ["PRODUCT"],
        "swath_1.nc": ["SWATH"],
    }


@pytest.mark.parametrize("command", ["calibrate", "fit"])
def test_settings_that_were_edited_are_kept(tmp_path, command):
    path, text = tmp_path / "a.yaml", (RELEASED / f"{command}.yaml").read_text("utf-8")
    for edited in (text + "# Mine\n", text + "squint:  2\n", text.replace("version: 1\n", "")):
        path.write_text(edited, "utf-8")
        assert not kinds_of(path)
    # With no checksum, a changed value cannot be seen, so the file is copied first.
    path.write_text(changed := text.replace("false", "true").replace("100:", "80:"), "utf-8")
    for _ in range(2):
        write_settings(path, text, command)
    assert {each.name for each in tmp_path.iterdir()} == {"a.yaml", "a.earlier.yaml"}
    assert (tmp_path / "a.earlier.yaml").read_text("utf-8") == changed
    assert kinds_of(path) == [command]
    path.write_text(path.read_text("utf-8").replace(text, changed), "utf-8")
    assert not kinds_of(path)


@pytest.mark.parametrize("name", ["figure.png", "figure.pdf", "figure.svg"])
def test_an_unmarked_figure_of_another_width_is_the_user_s(name, monkeypatch):
    monkeypatch.setattr("sarfocus.io.earlier_releases._STANDARD_WIDTHS", (120,))
    assert not outputs.figure_kind().matches(RELEASED / name)
    assert outputs.figure_kind(86, 178).matches(RELEASED / name)
