import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import distributed
import h5py
import numpy as np
import pytest
import xarray as xr
from scenes import ROOT, SAMPLE, error_db, image_of

import sarfocus
from sarfocus.commands import batch_job as products
from sarfocus.io.firn_files import load_stack
from sarfocus.survey.batch_file import read_jobs

QUICK = "output_dir: out\nfigures: []\ndefaults: {along: 300:400, depth: 250:350:5, threads: 1}\n"
# Many small blocks, so that there is time to interrupt it.
WRITTEN = ["batch_report.json", "crossovers.csv", "line.nc", "report.html", "survey.gpkg"]
SLOW = f"output_dir: out\nfigures: []\ndefaults: {{block_size: 8}}\nlines: [{SAMPLE}]\n"


@pytest.fixture
def config(tmp_path, small_file):
    def write(text):
        (tmp_path / "batch.yaml").write_text(text)
        return tmp_path / "batch.yaml"

    return write


def outcomes(tmp_path):
    jobs = json.loads((tmp_path / "out" / "batch_report.json").read_text())["jobs"]
    return {job["name"]: f"{job['status']}: {job['reason']}" for job in jobs}


def listing(tmp_path):
    return sorted(path.name for path in (tmp_path / "out").iterdir())


def test_jobs_come_from_globs_overrides_and_variants(config, small_file, tmp_path):
    for name in ("F11_b.h5", "F11_a.h5"):
        shutil.copy(small_file, tmp_path / name)
    text = """
output_dir: out
defaults: &usual {aperture: 20, squint: 1, layers: [50:1.2]}
lines:
  - input: F11_*.h5
  - {<<: *usual, name: 20121023_01, input: line.h5, squint: 10, exports: csv}
variants:
  010: {aperture: 10}
  no: {no_firn: true}
"""
    jobs = {job.name: job for job in read_jobs(config(text))}
    assert list(jobs) == [
        f"{n}_{v}" for n in ("F11_a", "F11_b", "20121023_01") for v in ("010", "no")
    ]
    last = jobs["20121023_01_no"]
    assert (last.settings.aperture, last.settings.squint, last.settings.firn_layers) == (20, 10, ())
    assert last.product == tmp_path / "out" / "20121023_01_no.nc" and "csv" in last.extras
    assert jobs["F11_a_010"].settings.aperture == 10


def test_a_default_air_content_does_not_rescale_a_firn_that_is_given_later(config, tmp_path):
    (tmp_path / "core.csv").write_text("depth,index\n0,1.39\n100,1.39\n")
    text = """
output_dir: out
defaults: {firn_air_content: 10}
lines:
  - {name: plain, input: line.h5}
  - {name: layered, input: line.h5, layers: ["40:1.39"]}
  - {name: cored, input: line.h5, firn: core.csv}
  - {name: scaled, input: line.h5, firn: core.csv, firn_air_content: 15}
variants: {same: {}, layers: {layers: ["60:1.39"]}, air: {firn_air_content: 5}}
"""
    jobs = read_jobs(config(text))
    air = {job.name: load_stack(job.anchored().settings).air_content for job in jobs}
    # Firn of index 1.39 is half air.
    truth = {"plain_same": 10, "layered_same": 20, "cored_same": 50, "scaled_same": 15}
    for line in ("plain", "layered", "cored", "scaled"):
        truth |= {f"{line}_layers": 30, f"{line}_air": 5}
    assert air == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("season [2019]/*.h5", ["a1", "a2", "b [x]"]),
        ("season [2019]/b [x].h5", ["b [x]"]),
        ("season [2019]/a[2-5].h5", ["a2"]),
    ],
)
def test_brackets_in_a_name_are_no_pattern(config, small_file, tmp_path, pattern, names):
    (tmp_path / "season [2019]").mkdir()
    for name in ("a1", "a2", "b [x]"):
        shutil.copy(small_file, tmp_path / "season [2019]" / f"{name}.h5")
    jobs = read_jobs(config(f"output_dir: out\nlines:\n- input: {pattern}"))
    assert [job.sources[0].stem for job in jobs] == names


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lines: [line.h5, {input: line.h5, name: LINE}]", "collides"),
        (
            "lines: [{input: line.h5, name: line_b}, line.h5]\nvariants: {c: , b_c: }",
            "collides",
        ),
        ("lines: [line.h5, {input: line.h5, name: ../up}]", "could leave the output folder"),
        ("lines: [line.h5]\nvariants: {a/../../b: }", "could leave the output folder"),
        ("lines: [{input: out/a.nc}]", "collides with an input"),
        ("lines:\n- line.h5\n- {inptu: a.h5}", "line 6: unknown key 'inptu'; did you mean 'input'"),
        ("lines: [line.h5]\nvariants:\n  a: {}\n  b: {aperture: 400}", "line 7: aperture '400'"),
        ("lines: [line.h5, F*.h5]", "matches no file"),
        ("lines: [{input: line.h5, firn: core.csv}]", "core.csv does not exist"),
        ("", "lines is missing"),
    ],
)
def test_the_whole_file_is_checked_first(refused, config, tmp_path, text, cause):
    assert cause in refused("batch", config(QUICK + text))
    assert not (tmp_path / "out").exists()


def test_the_template_and_the_sample_batch_are_valid(cli, config, tmp_path, small_file):
    (tmp_path / "data").mkdir()
    small_file.rename(tmp_path / "data" / "a.h5")
    result = cli("batch", config(cli("template", "--batch").out), "--dry-run")
    assert result.status == 0 and "991 pulses, 0.7 km" in result.out and "MB" in result.out
    assert not (tmp_path / "out").exists()
    assert len(read_jobs(ROOT / "configs" / "batch.yaml")) == 3


@pytest.mark.usefixtures("undrawn_report")
def test_one_bad_line_does_not_stop_the_rest(cli, config, tmp_path):
    (tmp_path / "bad.h5").write_text("not HDF5")
    lines = "lines: [bad.h5, gone.h5, {input: line.h5, figures: [quicklook, dips], exports: csv}]"
    result = cli("batch", config(QUICK + lines))
    assert result.status == 1 and "1 done, 0 skipped, 2 failed" in result.out
    assert "not an HDF5 file" in outcomes(tmp_path)["bad"]
    assert listing(tmp_path) == [
        "batch_report.json",
        "crossovers.csv",
        "line.csv",
        "line.dips.png",
        "line.nc",
        "line.png",
        "report.html",
        "survey.gpkg",
    ]


@pytest.mark.usefixtures("undrawn_report")
def test_a_job_is_skipped_only_if_nothing_has_changed(
    cli, config, small_file, tmp_path, monkeypatch
):
    monkeypatch.setattr("sarfocus.survey.gis.write_geopackage", lambda *_: None)
    core, product = tmp_path / "core.csv", tmp_path / "out" / "line.nc"
    core.write_text("0,350\n100,900\n")
    text = QUICK + "lines: [{input: line.h5, firn: core.csv, exports: csv}]"

    def run(*options):
        assert cli("batch", config(text), *options).status == 0
        return outcomes(tmp_path)["line"]

    assert run() == "done: new"
    os.utime(small_file)
    assert run() == "skipped: up to date"
    assert run("--force") == "done: forced"
    product.with_suffix(".csv").unlink()
    assert run() == "skipped: up to date; added csv"
    core.write_text("0,360\n100,900\n")
    assert run() == "done: the settings, or a file that they name, changed"
    text = text.replace("250:350:5", "250:350:4")
    assert run() == "done: the settings, or a file that they name, changed"
    before = small_file.stat()
    with h5py.File(small_file, "r+") as file:
        file["echo"][500, 60] = 1
    os.utime(small_file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run() == "done: the input changed"
    product.write_bytes(product.read_bytes()[:-1000])
    assert run() == "done: the product was unreadable"
    monkeypatch.setattr(products, "__version__", "99")
    assert run() == "done: made by another release"


def start(path, *options, **arguments):
    command = [sys.executable, "-m", "sarfocus", "batch", path, *options]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **arguments
    )


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow(keep=1)
@pytest.mark.usefixtures("undrawn_report")
def test_an_interrupted_run_keeps_the_old_product_and_the_next_finishes(
    cli, config, tmp_path, stop
):
    cli("batch", config(f"{QUICK}lines: [{SAMPLE}]"))
    product, draft = tmp_path / "out" / "line.nc", tmp_path / "out" / ".line.nc.sarfocus-partial"
    old = product.read_bytes()
    process = start(config(SLOW), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(lambda: draft.exists() and draft.stat().st_size > 1e6)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1] and process.returncode != 0
    assert product.read_bytes() == old and draft.exists() == (stop == signal.SIGKILL)
    assert cli("batch", config(SLOW.replace("8", "800", 1))).status == 0
    assert outcomes(tmp_path)["line"].startswith("done")
    assert listing(tmp_path) == WRITTEN


@pytest.mark.usefixtures("undrawn_report")
def test_a_full_disk_fails_the_job_cleanly(cli, config, tmp_path):
    cli("batch", config(f"{QUICK}lines: [{SAMPLE}]"))
    old = (tmp_path / "out" / "line.nc").read_bytes()
    process = start(
        config(SLOW), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6,) * 2)
    )
    out, err = process.communicate()
    assert process.returncode == 1 and "make room" in out and "Traceback" not in err
    assert (tmp_path / "out" / "line.nc").read_bytes() == old
    assert listing(tmp_path) == WRITTEN


@pytest.mark.slow
def test_two_runs_share_a_folder(config, tmp_path):
    path = config(SLOW)
    results = [process.communicate()[0] for process in [start(path), start(path)]]
    assert sorted(result.splitlines()[-1] for result in results) == [
        "0 done, 1 skipped, 0 failed",
        "1 done, 0 skipped, 0 failed",
    ]
    assert xr.load_dataset(tmp_path / "out" / "line.nc")["bed_depth"].notnull().all()


def assert_same_product(found, expected):
    """To rounding: this process may have compiled the kernel that the workers load."""
    assert error_db(image_of(found), image_of(expected)) < -130
    xr.testing.assert_allclose(found["bed_depth"], expected["bed_depth"])
    np.testing.assert_equal(found.attrs, expected.attrs)


@pytest.mark.slow
def test_a_local_cluster_gives_the_in_process_image(cli, config, tmp_path):
    path = config(SLOW.replace("8", "200", 1))
    cli("batch", path)
    expected = xr.load_dataset(tmp_path / "out" / "line.nc")
    process = start(path, "--force", "--workers", "2")
    assert "1 done" in process.communicate()[0] and process.returncode == 0
    assert_same_product(xr.load_dataset(tmp_path / "out" / "line.nc"), expected)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_killed_worker_does_not_change_the_image(cli, config, tmp_path):
    path = config(SLOW.replace("8", "24", 1))
    cli("batch", path)
    expected = xr.load_dataset(tmp_path / "out" / "line.nc")
    draft = tmp_path / "out" / ".line.nc.sarfocus-partial"
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster:
        process = start(path, "--force", "--scheduler", cluster.scheduler_address)
        wait_for(lambda: draft.exists() and draft.stat().st_size > 1e6)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert draft.exists()
        assert "1 done" in process.communicate()[0]
    assert_same_product(xr.load_dataset(tmp_path / "out" / "line.nc"), expected)


@pytest.mark.usefixtures("undrawn_report")
def test_without_dask(cli, refused, config, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    path = config(QUICK + "lines: [line.h5]")
    assert "'cluster' extra" in refused("batch", path, "--workers", 2)
    assert cli("batch", path).status == 0


@pytest.mark.usefixtures("undrawn_report")
def test_a_changed_bed_guide_redoes_its_job(cli, small_file, tmp_path):
    (tmp_path / "b.yaml").write_text(
        f"output_dir: out\nfigures: []\nlines: [{{input: {small_file.name}, bed_guide: g.csv}}]\n"
    )
    assert "bed guide file" in cli("batch", "b.yaml").err
    for depth, outcome in [(200, "1 done"), (200, "1 skipped"), (250, "1 done")]:
        (tmp_path / "g.csv").write_text(f"distance,depth\n300,{depth}\n")
        assert outcome in cli("batch", "b.yaml").out
    (tmp_path / "g.csv").unlink()
    again = sarfocus.focus(small_file, config=tmp_path / "out" / "line.nc")
    assert again["bed_depth"].sel(distance=300) == pytest.approx(250)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_cluster_of_another_release_or_one_that_is_lost_is_named(config, tmp_path):
    path, draft = config(SLOW.replace("8", "24", 1)), tmp_path / "out" / ".line.nc.sarfocus-partial"
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        client.run(lambda: setattr(__import__("sarfocus"), "__version__", "0.0.1"))
        process = start(path, "--scheduler", cluster.scheduler_address)
        assert "has sarfocus 0.0.1" in "".join(filter(None, process.communicate()))
        assert process.returncode == 1 and not (tmp_path / "out").exists()
        client.restart()
        process = start(path, "--scheduler", cluster.scheduler_address)
        wait_for(lambda: draft.exists() and draft.stat().st_size > 1e6)
    assert "lost the Dask scheduler" in process.communicate()[0]


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
@pytest.mark.usefixtures("undrawn_report")
def test_the_quick_look_has_the_format_that_its_name_says(cli, config, tmp_path, kind, start):
    line = f"lines: [{{input: line.h5, figures: quicklook, figure_format: {kind}}}]"
    assert cli("batch", config(QUICK + line)).status == 0
    assert (tmp_path / "out" / f"line.{kind}").read_bytes().startswith(start)
