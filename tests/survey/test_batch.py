import json
import os
import resource
import signal
import subprocess
import sys
import time

import distributed
import h5py
import numpy as np
import pytest
import xarray as xr
from scenes import SAMPLE, error_db, image_of

import sarfocus
from sarfocus.commands import batch_job as products

QUICK = "output_dir: out\nfigures: []\ndefaults: {along: 300:400, depth: 250:350:5, threads: 1}\n"
WRITTEN = ["batch_report.json", "crossovers.csv", "line.nc", "report.html", "survey.gpkg"]
# Many small blocks, so that there is time to interrupt it.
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


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
@pytest.mark.usefixtures("undrawn_report")
def test_workers_that_cannot_see_the_folder_get_only_blocks(cli, config, tmp_path, monkeypatch):
    path = config(QUICK + "lines: [line.h5]")
    cli("batch", path)
    expected = xr.load_dataset(tmp_path / "out" / "line.nc")
    monkeypatch.setattr("sarfocus.survey.executors.Cluster.shares", lambda *_: False)
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        result = cli("batch", path, "--force", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert "1 done" in result.out and "this process writes each line in turn" in result.err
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


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
@pytest.mark.usefixtures("undrawn_report")
def test_the_quick_look_has_the_format_that_its_name_says(cli, config, tmp_path, kind, start):
    line = f"lines: [{{input: line.h5, figures: quicklook, figure_format: {kind}}}]"
    assert cli("batch", config(QUICK + line)).status == 0
    assert (tmp_path / "out" / f"line.{kind}").read_bytes().startswith(start)
