"""`batch` from Python."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from echograms import Flight, open_polar

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning

GRID = {"along": (330, 370), "depth": np.array([280, 320, 2]), "no_bed": True, "threads": 1}


@pytest.mark.usefixtures("undrawn_report")
def test_a_failed_job_is_reported_and_the_rest_go_on(small_file, tmp_path, capsys):
    lines = [tmp_path / "missing.h5", {"name": "good", "input": small_file}]
    season = {"output_dir": tmp_path / "out", "defaults": GRID, "lines": lines, "figures": []}
    with pytest.warns(SarfocusWarning) as caught:
        result = sarfocus.batch(season)
    missing, good = result.jobs
    assert result.failed == (missing,) and "does not exist" in missing.reason
    assert f"missing: failed: {missing.reason}" in [str(each.message) for each in caught]
    assert (good.status, good.input, good.product) == ("done", small_file, tmp_path / "out/good.nc")
    xr.testing.assert_equal(xr.load_dataset(good.product), sarfocus.focus(small_file, **GRID))
    assert "missing.h5" in result.report.read_text()
    assert result.crossovers.read_text().startswith("line_a,line_b")
    assert capsys.readouterr() == ("", "")

    season["lines"] = lines[1:]
    plans = (sarfocus.batch(season, dry_run=True, force=force) for force in (False, True))
    assert [plan.jobs[0].status for plan in plans] == ["skipped", "to do"]
    assert sarfocus.batch(season, force=True).jobs[0].status == "done"


@pytest.mark.usefixtures("undrawn_report")
def test_callbacks_follow_each_job_and_take_the_place_of_its_warnings(small_file, tmp_path, warned):
    lines = [small_file, tmp_path / "missing.h5"]
    season = {"output_dir": tmp_path / "out", "defaults": GRID, "lines": lines, "figures": []}
    ended, steps = [], []
    result = sarfocus.batch(
        season, on_result=lambda *told: ended.append(told), on_progress=lambda *s: steps.append(s)
    )
    assert ended == [(result.jobs[0], 1, 2, 0.0), (result.jobs[1], 2, 2, None)]
    columns = xr.load_dataset(result.jobs[0].product).sizes["distance"]
    assert steps[-1] == ("line", columns, columns)
    assert warned == ["crossovers and the GeoPackage leave out 1 job that failed"]


SCRIPT = """
import multiprocessing, sarfocus
print("start")

def kill_the_workers(job, number, total, seconds_left):
    if number == 1 and WORKERS:
        for worker in multiprocessing.active_children():
            worker.kill()

result = sarfocus.batch("season.yaml", workers=WORKERS, on_result=kill_the_workers)
print(*(job.status for job in result.jobs), __import__("__main__").result is result, __spec__)
"""


@pytest.mark.parametrize("workers", [None, 1])
@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path, workers):
    """Workers are fresh interpreters, which would by default run the script again.

    So would one that Dask starts later, in place of a dead one. The line is an echogram, so that
    they need not load the focusing kernel.
    """
    open_polar(tmp_path / "line.mat", Flight(count=40))
    (tmp_path / "season.yaml").write_text(
        "output_dir: out\nlines: [line.mat]\nfigures: []\nvariants: {a: {}, b: {ice_index: 1.7}}\n"
        "defaults: {no_firn: true, no_bed: true}\n"
    )
    (tmp_path / "script.py").write_text(SCRIPT.replace("WORKERS", str(workers)))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"start", b"done", b"done", b"True", b"None"], done.stderr


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"defaults": {"apperture": 3}}, {}, "^the batch: unknown key 'apperture'"),
        ({"lines": [{"input": xr.Dataset()}]}, {}, "holds a Dataset, and its workers read only"),
        ({"aperture": 3}, {}, "'aperture' here; it belongs under 'defaults'"),
        ({}, {"workers": 0}, "workers is 0"),
    ],
)
def test_a_bad_batch_is_refused_whole(small_file, tmp_path, changes, options, cause):
    with pytest.raises(SarfocusError, match=cause):
        sarfocus.batch({"output_dir": tmp_path / "out", "lines": [small_file]} | changes, **options)
    assert not (tmp_path / "out").exists()
