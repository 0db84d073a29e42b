"""A product records the files that it was made from, and never ones that took their place."""

import hashlib
import shutil

import h5py
import pytest
import xarray as xr

import sarfocus
from sarfocus import SarfocusError
from sarfocus.focusing import recording
from sarfocus.io.fingerprints import Fingerprint
from sarfocus.preprocessing import opening
from sarfocus.settings import Settings

GRID = {"along": "340:360", "depth": "280:320:2"}
CORE, LIGHTER = (f"depth,density\n0,{top}\n60,910\n" for top in (500, 310.5))


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def once_before(monkeypatch, module, name, action):
    """Do something just before the first call of a function, as another program might."""
    function = getattr(module, name)

    def interrupted(*arguments):
        monkeypatch.setattr(module, name, function)
        action()
        return function(*arguments)

    monkeypatch.setattr(module, name, interrupted)


def run_batch(line, folder, **settings):
    plan = {"output_dir": folder, "lines": [line], "defaults": GRID | settings, "figures": []}
    (job,) = sarfocus.batch(plan).jobs
    return job


@pytest.mark.parametrize("step", [(opening, "prepare_line"), (recording, "write_images")])
@pytest.mark.slow(keep=1)
def test_a_firn_file_that_is_edited_during_a_job(
    small_file, tmp_path, monkeypatch, warned, undrawn_report, step
):
    (core := tmp_path / "core.csv").write_text(CORE)
    once_before(monkeypatch, *step, lambda: core.write_text(LIGHTER))
    job = run_batch(small_file, tmp_path / "out", firn=core)
    assert job.status == "failed" and "core.csv changed while" in job.reason
    assert not job.product.exists()

    job = run_batch(small_file, tmp_path / "out", firn=core)
    product, alone = xr.load_dataset(job.product), sarfocus.focus(small_file, firn=core, **GRID)
    assert job.status == "done" and product.attrs["firn_sha256"] == sha256(core)
    xr.testing.assert_equal(product, alone)


@pytest.mark.parametrize("job", ["focus", "horizons"])
@pytest.mark.slow(keep=1)
def test_an_input_that_is_replaced_just_after_it_is_opened(
    small_file, tmp_path, monkeypatch, warned, job
):
    other = tmp_path / "other.h5"
    shutil.copy2(small_file, other)
    with h5py.File(other, "r+") as file:
        file["echo"][...] *= 2
    shutil.copystat(small_file, other)  # the same size and date
    once_before(monkeypatch, opening, "prepare_line", lambda: other.replace(small_file))
    with pytest.raises(SarfocusError, match=r"line\.h5 changed while"):
        getattr(sarfocus, job)(small_file, tmp_path / "a.nc", depth="200:400:3")
    assert [path.name for path in tmp_path.iterdir()] == ["line.h5"]


def test_a_guide_that_is_saved_during_a_job_is_taken_up_next_time(
    small_file, tmp_path, monkeypatch, warned, undrawn_report
):
    (guide := tmp_path / "guide.csv").write_text("distance,depth\n350,290\n")
    once_before(
        monkeypatch,
        recording,
        "write_images",
        lambda: guide.write_text("distance,depth\n350,310\n"),
    )
    for depth, reason in [(290, "new"), (310, "picked again"), (310, "up to date")]:
        job = run_batch(small_file, tmp_path / "out", bed_guide=guide)
        picked = xr.load_dataset(job.product)["bed_depth"].sel(distance=350, method="nearest")
        assert job.reason.startswith(reason) and picked == pytest.approx(depth, abs=0.1)


def test_a_product_names_its_input(small_file):
    attributes = sarfocus.focus(small_file, **GRID).attrs
    recorded = [attributes[f"input_{name}"] for name in ("file", "size", "sha256")]
    assert recorded == ["line.h5", small_file.stat().st_size, sha256(small_file)]


def test_raw_storage_is_found_where_hdf5_looks_for_it(tmp_path, monkeypatch):
    (raw := tmp_path / "disk" / "echo.raw").parent.mkdir()
    raw.write_bytes(bytes(16))
    with h5py.File(tmp_path / "line.h5", "w") as file:
        file.create_dataset("echo", (4,), "f4", external=[(raw.name, 0, 16)])
    monkeypatch.setenv("HDF5_EXTFILE_PREFIX", str(raw.parent))
    recipes = Fingerprint([tmp_path / "line.h5"], Settings()).recipes
    assert recipes["linked_sha256"] == f"{sha256(raw)}  echo.raw"
