"""A season's loop: run it, correct a line, run it again."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import xarray as xr
from echograms import Flight, open_polar
from folds import Layer, pulses_over
from scenes import C, datasets_of, error_db, image_of, simulated, write_file
from survey.test_batch import outcomes, start, wait_for
from survey.test_report import through

from sarfocus.cli import run
from sarfocus.commands import batch_job as horizons
from sarfocus.commands import batch_job as products
from sarfocus.commands.batch import duration
from sarfocus.guides import Guide
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.survey.jobs import Job, Outputs
from sarfocus.survey.season import Forecast, longest_first, share_of_machine

BATCH = """
output_dir: out
exports: [csv]
figures: []
defaults: {no_firn: true, min_confidence: 0, threads: %d}
lines: [a.h5, b.h5, wrong.h5, frame.mat]
"""
GUIDE = "distance,depth\n" + "".join(f"{x},300\n" for x in (30, 250, 570))


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Three lines cross over a bed at 300 m, and one of them is picked on an echo beneath that."""
    folder = tmp_path_factory.mktemp("season")
    for name, heading in [("a", 10), ("b", 100), ("wrong", 55)]:
        pulses = simulated(
            radar={"start_time": 4e-6, "samples": 110, "beam": 36},
            flight={"length": 600},
            layers=[],
            bed={"profile": [(0, 300)], "roughness": 0.3},
            reflectors=[{"depth": 400, "amplitude": 30}] * (name == "wrong"),
            noise=0.1,
        )
        data = datasets_of(pulses)
        data["longitude"], data["latitude"] = through(-82, -79, heading, data.pop("x") - 250).T
        write_file(folder / f"{name}.h5", data)
    open_polar(folder / "frame.mat", Flight())
    (folder / "batch.yaml").write_text(BATCH % 1)
    assert run(["batch", str(folder / "batch.yaml")]) == 0
    return folder


@pytest.fixture
def here(season, cli, tmp_path):
    shutil.copytree(season, tmp_path, dirs_exist_ok=True)
    return tmp_path


def ranking(folder):
    entries = json.loads((folder / "out" / "batch_report.json").read_text())["ranking"]
    return {entry["name"]: entry for entry in entries}


def layer(folder, name):
    meta, _, _, values = pyogrio.raw.read(folder / "out" / "survey.gpkg", layer=name)
    return pd.DataFrame(dict(zip(meta["fields"], values, strict=True)))


def assert_same_products(folder, other, names=("a", "b", "wrong", "frame")):
    """To rounding: this process may have compiled the kernel that the workers load."""
    for name in names:
        found, expected = (xr.load_dataset(each / "out" / f"{name}.nc") for each in (folder, other))
        np.testing.assert_equal(found.attrs, expected.attrs)
        if name != "frame":
            assert error_db(image_of(found), image_of(expected)) < -130
        np.testing.assert_allclose(found["bed_confidence"], expected["bed_confidence"], atol=0.01)
        rest = (each.drop_dims("depth").drop_vars("bed_confidence") for each in (found, expected))
        xr.testing.assert_allclose(*rest, atol=1e-3)


def test_the_line_that_disagrees_with_the_rest_is_ranked_worst(season):
    ranked = ranking(season)
    assert next(iter(ranked)) == "wrong"
    assert ranked["wrong"]["crossover_error_m"] == pytest.approx(100, abs=2)
    assert ranked["a"]["crossover_error_m"] == pytest.approx(50, abs=2)
    assert ranked["wrong"]["score"] == pytest.approx(1 + ranked["wrong"]["unsure_share"], abs=0.02)
    page = (season / "out" / "report.html").read_text()
    assert page.index("<h3>wrong</h3>") < page.index("<h3>a</h3>")
    assert '<tr><td>1</td><td><a href="#line-1">wrong</a>' in page


@pytest.mark.usefixtures("undrawn_report")
def test_a_correction_reaches_everything_without_focusing(here, season, cli, monkeypatch):
    (here / "out" / "wrong.guide.csv").write_text(GUIDE)
    assert "to pick again" in cli("batch", "batch.yaml", "--dry-run").out
    with monkeypatch.context() as patch:
        patch.setattr(products, "open_line", None)
        result = cli("batch", "batch.yaml")
    assert "1 done, 3 skipped" in result.out and "guided by wrong.guide.csv" in result.out
    assert ranking(here)["wrong"]["crossover_error_m"] < 2
    bed = layer(here, "bed").query("line == 'wrong'")
    for depth in (bed["bed_depth"], pd.read_csv("out/wrong.csv")["bed_depth"]):
        assert np.median(depth) == pytest.approx(300, abs=1)
    assert layer(here, "crossovers")["bed_elevation_difference"].abs().max() < 3

    shutil.copytree(here / "out", here / "again" / "out")
    (here / "out" / "wrong.nc").unlink()
    cli("batch", "batch.yaml")
    assert_same_products(here, here / "again", ["wrong"])
    (here / "out" / "wrong.guide.csv").unlink()
    assert "picked again" in cli("batch", "batch.yaml").out
    assert_same_products(here, season, ["wrong"])


@pytest.mark.usefixtures("undrawn_report")
def test_the_bed_s_settings_and_a_broken_guide_cost_no_image(here, season, cli, monkeypatch):
    monkeypatch.setattr(products, "open_line", None)
    lines = (
        "output_dir: out\nfigures: []\ndefaults: {no_firn: true, min_confidence: 0}\n"
        "lines: [{input: wrong.h5, %s}]"
    )
    for given, depth in [("bed_range: 250:350", 300), ("", 400)]:
        (here / "one.yaml").write_text(lines % given)
        assert "picked again" in cli("batch", "one.yaml").out
        assert xr.load_dataset("out/wrong.nc")["bed_depth"].median() == pytest.approx(depth, abs=1)
    shutil.copytree(here / "out", here / "before" / "out")
    images = (image_of(xr.load_dataset(each / "out" / "wrong.nc")) for each in (here, season))
    np.testing.assert_array_equal(*images)
    (here / "out" / "wrong.guide.csv").write_text("distance,depth\n100,9000\n")
    assert "outside the depths" in cli("batch", "one.yaml").out
    assert_same_products(here, here / "before", ["wrong"])
    (here / "one.yaml").write_text(lines % "no_guide: true")
    assert "1 skipped" in cli("batch", "one.yaml").out
    (here / "named.csv").write_text("distance,depth\n100,350\n")
    (here / "out" / "wrong.guide.csv").write_text(GUIDE)
    (here / "one.yaml").write_text(lines % "bed_guide: named.csv")
    assert "wrong.guide.csv is used in place of named.csv" in cli("batch", "one.yaml").err


def test_pick_and_export_use_the_guide_beside_a_product_and_say_so(here, cli, refused):
    def depth_after(*command):
        result = cli(*command, "out/wrong.nc", "-o", "a.csv")
        return round(pd.read_csv("a.csv")["bed_depth"].median(), -1), result.err

    (here / "out" / "wrong.guide.csv").write_text(GUIDE)
    (here / "other.csv").write_text("distance,depth\n300,400\n")
    for command in ("pick", "export"):
        depth, said = depth_after(command)
        assert depth == 300 and "Bed guide: out/wrong.guide.csv" in said
        depth, said = depth_after(command, "--no-guide")
        assert depth == 400 and "Bed guide" not in said
        depth, said = depth_after(command, "--bed-guide", "other.csv")
        assert depth == 400 and "other.csv was given and is used" in said
        assert "would be overwritten" in refused(
            command, "out/wrong.nc", "-o", "out/wrong.guide.csv"
        )
    cli("export", "out/wrong.nc", "-o", "b.csv", "--format", "bedmap3")
    assert "with a user's guide" in (here / "b.csv").read_text()
    assert "predate wrong.guide.csv" in cli("plot", "out/wrong.nc", "-o", "a.png", "--dpi", 40).err


def test_what_a_run_leaves_behind_is_named(here, cli):
    for name in ("wrong.guide.csv", "gone.guide.csv", "a.guide.unsaved.csv"):
        (here / "out" / name).write_text(GUIDE)
    (here / "batch.yaml").write_text(BATCH.replace("[csv]", "[]").replace("b.h5", "lost.h5") % 1)
    said = cli("batch", "batch.yaml").err
    assert "does not ask for wrong.csv" in said and "leave out 1 job that failed" in said
    assert "no job uses a.guide.unsaved.csv, gone.guide.csv;" in said

    (here / "out" / "wrong.guide.csv").unlink()
    assert "that the product records" in cli("export", "out/wrong.nc", "-o", "a.csv").err
    assert "guide" not in cli("export", "out/wrong.nc", "-o", "b.csv", "--no-guide").err
    assert [round(pd.read_csv(f"{name}.csv")["bed_depth"].median(), -1) for name in "ab"] == [
        300,
        400,
    ]
    (here / "batch.yaml").write_text("output_dir: out\nlines: [lost.h5]")
    assert (
        "left as an earlier run" in cli("batch", "batch.yaml").err
        and len(layer(here, "tracks")) == 3
    )


def test_a_depth_that_was_edited_is_not_moved_back_by_its_old_time(warned):
    stack, times = Stack((), 1.78), (2 * 1.78 * 400 / C,) * 3
    for depths, words in [((690,), "no ice model joins"), ((430, 400, 400), "empty that twtt")]:
        guide = Guide(tuple(enumerate(depths)), (), times[: len(depths)])
        warned.clear()
        placed = guide.placed(np.arange(3.0), np.zeros(3), stack)
        assert placed.points == guide.points and words in warned[0]


@pytest.mark.usefixtures("undrawn_report")
def test_an_echogram_is_a_job(here, cli):
    flight = Flight()
    np.testing.assert_allclose(pd.read_csv("out/frame.csv")["bed_depth"], flight.depth, atol=4)
    line = "{input: frame.mat, horizons: true, figures: [quicklook, doppler], along: '0:9'}"
    (here / "one.yaml").write_text(f"output_dir: out\ndefaults: {{no_firn: true}}\nlines: [{line}]")
    assert "an echogram, " in cli("batch", "one.yaml", "--dry-run").out
    result = cli("batch", "one.yaml")
    assert result.status == 0 and "no doppler" in result.err and "along is not used" in result.err
    traced, table = layer(here, "horizons"), pd.read_csv("out/frame.horizons.csv")
    assert len(table) > 500 and list(traced["name"]) == list(table["name"])
    np.testing.assert_allclose(
        traced[["latitude", "depth"]], table[["latitude", "depth"]], atol=1e-3
    )
    assert "1 skipped" in cli("batch", "one.yaml").out


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn_report")
def test_a_bed_that_is_moved_down_frees_the_layers_over_it(cli, tmp_path, monkeypatch):
    pulses = pulses_over([Layer(200, 3), Layer(330, 4), Layer(450, 2)], length=1300)
    pulses.to_netcdf(tmp_path / "a.h5", engine="h5netcdf", invalid_netcdf=True)
    (tmp_path / "b.yaml").write_text(
        "output_dir: out\nfigures: []\nhorizons: true\ndefaults: {no_firn: true}\nlines: [a.h5]"
    )
    monkeypatch.setattr("sarfocus.commands.batch_job.draw_figure", lambda *_: None)
    (tmp_path / "out").mkdir()
    found = []
    for layer_ in (Layer(200, 3), Layer(450, 2)):
        rows = "".join(f"{x},{layer_.depth(x):.1f}\n" for x in range(50, 1300, 200))
        (tmp_path / "out" / "a.guide.csv").write_text(rows)
        assert cli("batch", "b.yaml").status == 0
        found.append(xr.load_dataset("out/a.horizons.nc"))
        for module in (products, horizons):
            monkeypatch.setattr(module, "open_line", None)
    truth = Layer(330, 4).depth(found[1]["distance"])
    seen = [(abs(each["horizon_depth"] - truth) < 3).any("horizon").mean() for each in found]
    assert seen[0] == 0 and seen[1] > 0.7
    np.testing.assert_allclose(
        found[1]["bed_depth"][10:-10], Layer(450, 2).depth(truth["distance"])[10:-10], atol=3
    )


def jobs_of(*sources, **settings):
    return [
        Job(Path(s).name, (Path(s),), Path("out"), Settings(**settings), Outputs()) for s in sources
    ]


def test_the_time_left_follows_the_size_of_the_inputs(tmp_path):
    for name, size in zip("abcde", (500, 100, 300, 600, 200), strict=True):
        (tmp_path / name).write_bytes(bytes(size))
    jobs = jobs_of(*sorted(tmp_path.iterdir()))
    forecast, ends = (
        Forecast(jobs),
        [("skipped", 1), ("done", 10), ("done", 50), ("failed", 1), ("done", 5)],
    )
    left = [forecast.after(j.result(s, "", t), 2) for j, (s, t) in zip(jobs, ends, strict=True)]
    assert left == pytest.approx([None, 55, 60, 30, None])
    assert [*map(duration, (0.1, 80, 600, 9000))] == ["1 s", "80 s", "10 min", "2.5 h"]


@pytest.mark.parametrize(
    ("lines", "threads", "gibibytes", "share"),
    [(50, None, 64, (16, 16)), (3, None, 64, (3, 16)), (50, 4, 64, (4, 4)), (50, None, 8, (8, 16))],
)
def test_processes_are_limited_by_lines_threads_and_memory(
    monkeypatch, lines, threads, gibibytes, share
):
    monkeypatch.setattr("sarfocus.survey.season.usable_cores", lambda: 16)
    monkeypatch.setattr(
        os, "sysconf", {"SC_PHYS_PAGES": gibibytes * 2**18, "SC_PAGE_SIZE": 4096}.get
    )
    assert share_of_machine(jobs_of(*"a" * lines, threads=threads)) == share


def test_the_longest_lines_come_first_and_equals_keep_their_order(tmp_path):
    for name, size in zip("abcd", (100, 300, 100, 200), strict=True):
        (tmp_path / name).write_bytes(bytes(size))
    jobs = jobs_of(tmp_path / "missing", *sorted(tmp_path.iterdir()))
    assert [job.name for job in longest_first(jobs)] == [*"bdac", "missing"]


def descendants_of(pid):
    listed = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [each for child in map(int, listed.split()) for each in (child, *descendants_of(child))]


@pytest.mark.skipif(
    sys.platform != "linux" or os.cpu_count() < 2, reason="it needs /proc, and cores"
)
@pytest.mark.parametrize(
    ("flags", "kill_all"),
    [
        ([], False),
        ([], True),
        (["--workers", "1"], True),
        (["--workers", "2"], False),
        (["--workers", "2"], True),
    ],
)
@pytest.mark.slow
def test_workers_make_the_same_products_though_killed_as_they_write(here, season, flags, kill_all):
    shutil.rmtree(here / "out")
    (here / "batch.yaml").write_text(BATCH % 2)
    process, draft = start("batch.yaml", *flags), here / "out" / ".b.nc.sarfocus-partial"
    wait_for(lambda: draft.exists() and draft.stat().st_size > 0)
    children = descendants_of(process.pid)
    workers = [pid for pid in children if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()]
    writers = [
        pid
        for pid in workers
        if any(os.path.realpath(f"/proc/{pid}/fd/{n}") == str(draft) for n in range(3, 99))
    ]
    assert writers, "no worker had the draft"
    for pid in workers if kill_all else writers:
        os.kill(pid, signal.SIGKILL)
    out, err = process.communicate()
    assert "4 done, 0 skipped" in out and "[4/4]" in err and " left\n" in err
    assert "Traceback" not in err and list(outcomes(here)) == ["a", "b", "wrong", "frame"]
    assert not list((here / "out").glob(".*")) and len(layer(here, "crossovers")) == 3
    assert_same_products(here, season)


@pytest.mark.parametrize("flags", [[], ["--workers", "2"]])
@pytest.mark.parametrize(("kill", "stop"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
@pytest.mark.slow
def test_ctrl_c_or_sigterm_stops_every_worker_without_a_traceback(here, flags, kill, stop):
    (here / "batch.yaml").write_text(BATCH % 2)
    process = start(
        "batch.yaml",
        "--force",
        *flags,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for((here / "out" / ".b.nc.sarfocus-partial").exists)
    kill(process.pid, stop)
    assert "Traceback" not in process.communicate()[1] and process.returncode == 130
    assert not list((here / "out").glob(".*"))


@pytest.mark.usefixtures("undrawn_report")
def test_a_job_that_fails_unexpectedly_shows_its_traceback_when_asked(here, cli, monkeypatch):
    monkeypatch.setattr("sarfocus.commands.batch_job.draw_figure", lambda *_: 1 / 0)
    (here / "one.yaml").write_text("output_dir: new\ndefaults: {no_firn: true}\nlines: [frame.mat]")
    assert "Traceback" not in cli("batch", "one.yaml").err
    monkeypatch.setenv("SARFOCUS_DEBUG", "1")
    assert "in _make_extras" in cli("batch", "one.yaml").err
