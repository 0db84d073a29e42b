import shutil

import pytest
from scenes import ROOT

from sarfocus.io.firn_files import load_stack
from sarfocus.survey.batch_file import read_batch

QUICK = "output_dir: out\nfigures: []\ndefaults: {along: 300:400, depth: 250:350:5, threads: 1}\n"


@pytest.fixture
def config(tmp_path, small_file):
    def write(text):
        (tmp_path / "batch.yaml").write_text(text)
        return tmp_path / "batch.yaml"

    return write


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
    jobs = {job.name: job for job in read_batch(config(text)).jobs}
    assert list(jobs) == [
        f"{n}_{v}" for n in ("F11_a", "F11_b", "20121023_01") for v in ("010", "no")
    ]
    last = jobs["20121023_01_no"]
    assert (last.settings.aperture, last.settings.squint, last.settings.firn_layers) == (20, 10, ())
    assert last.product == tmp_path / "out" / "20121023_01_no.nc" and "csv" in last.extras
    assert jobs["F11_a_010"].settings.aperture == 10


@pytest.mark.usefixtures("warned")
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
    jobs = read_batch(config(text)).jobs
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
    jobs = read_batch(config(f"output_dir: out\nlines:\n- input: {pattern}")).jobs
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
    assert len(read_batch(ROOT / "configs" / "batch.yaml").jobs) == 3
