"""A line's firn is the user's, or else the file's own, or else the field's convention."""

import json

import h5py
import numpy as np
import pytest
import xarray as xr
import yaml
from echograms import Flight, open_polar
from scenes import RADAR, datasets_of, simulated, write_file

import sarfocus
from sarfocus.io.firn_files import load_stack
from sarfocus.io.settings_file import read_config
from sarfocus.survey.batch_file import read_batch

SCENE = {
    "radar": {"start_time": 2e-6, "samples": 112, "beam": 36},
    "flight": {"length": 400},
    "targets": [{"distance": 200, "depth": 250}],
    "noise": 0.01,
}
NEAR = {"along": "180:220", "depth": "215:285:1.5", "no_bed": True, "threads": 1}
OWN = ["20:1.35", "50:1.6"]


def line_under(path, stated=None, **firn):
    """A point at 250 m, under some true firn, in a file that states another or none."""
    return write_file(path, datasets_of(simulated(**SCENE, **firn)), firn=stated)


def found(source, **settings):
    """The point's depth, and what the product says of its firn."""
    product = sarfocus.focus(source, **NEAR | settings)
    depth = sarfocus.measure_peak(product, 200, 250).depth
    return depth, product.attrs["firn_source"], product.attrs["firn_uncertainty"]


def near(depth):
    return pytest.approx(depth, abs=0.3)


def frame(path, **flight):
    """An echogram of bare ice, and the truth about it."""
    truth = Flight(count=80, **flight)
    return open_polar(path, truth), truth


def test_with_none_stated_usual_firn_is_right_and_bare_ice_within_the_uncertainty(tmp_path):
    assert found(line_under(tmp_path / "a.h5", firn_air_content=23)) == (near(250), "assumed", 10)
    depth, _, uncertainty = found(line_under(tmp_path / "b.h5", layers=[]))
    assert 9 < depth - 250 <= uncertainty


def test_the_user_s_firn_comes_before_the_file_s(tmp_path):
    path = line_under(tmp_path / "a.h5", " ".join(OWN), layers=OWN)
    assert found(path) == (near(250), "file", 0)
    uniform = 250 - (20 * 0.43 + 50 * 0.18) / 1.78
    assert found(path, layers=[]) == (near(uniform), "given", 0)
    for none in ({"no_firn": True}, {"firn_air_content": 0}):
        about = sarfocus.info(path, **none)
        assert (about["firn_source"], about["firn_correction_m"]) == ("given", 0)


@pytest.mark.parametrize(("stated", "layers"), [(OWN, OWN), ([], []), ("", [])])
@pytest.mark.slow(keep=1)
def test_a_dataset_states_its_firn_as_text_or_as_a_list(stated, layers):
    axes = {"echo": ("pulse", "sample"), "twtt": "sample"}
    data = datasets_of(simulated(**SCENE, layers=layers))
    variables = {name: (axes.get(name, "pulse"), values) for name, values in data.items()}
    line = xr.Dataset(variables, attrs=RADAR | {"firn_layers": stated})
    assert found(line) == (near(250), "file", 0)


def test_a_garbled_attribute_is_refused_unless_the_user_gives_the_firn(tmp_path, refused):
    path = line_under(tmp_path / "a.h5", "20 m of snow", layers=OWN)
    assert "attribute firn_layers" in refused("focus", path, "-o", "a.nc")
    assert found(path, layers=OWN) == (near(250), "given", 0)


@pytest.mark.parametrize(
    ("firn", "source"),
    [
        ({"layers": OWN}, "file"),
        ({"layers": []}, "file"),
        ({"firn_air_content": 12}, "file"),
        ({"firn_air_content": 0}, "file"),
        ({"firn_air_content": ["0:22.9", "400:23.1"]}, "assumed"),
    ],
)
@pytest.mark.slow(keep=1)
def test_the_simulator_states_any_firn_that_does_not_vary(firn, source, tmp_path):
    sarfocus.simulate(tmp_path / "a.h5", SCENE | firn)
    assert found(tmp_path / "a.h5")[:2] == (near(250), source)


def test_a_product_passes_on_only_a_firn_that_was_given(tmp_path):
    own = line_under(tmp_path / "own.h5", " ".join(OWN), layers=OWN)
    usual = line_under(tmp_path / "usual.h5", firn_air_content=23)
    sarfocus.focus(own, tmp_path / "own.nc", **NEAR).close()
    assert found(usual, config=tmp_path / "own.nc") == (near(250), "assumed", 10)
    sarfocus.focus(own, tmp_path / "given.nc", firn_air_content=23, **NEAR).close()
    assert read_config(tmp_path / "given.nc").firn_air_content == 23


@pytest.mark.parametrize(("samples", "is_asked"), [(63, True), (66, False)])
def test_a_record_under_200_m_deep_is_asked_for_its_firn(samples, is_asked, tmp_path, cli):
    """The surface is at 2.27 µs, so these reach 195 m and 205 m of uniform ice."""
    data = datasets_of(simulated(**SCENE, layers=[]))
    data |= {"echo": data["echo"][:, :samples], "twtt": data["twtt"][:samples]}
    path = write_file(tmp_path / "a.h5", data, firn=None)
    run = cli("focus", path, "-o", "a.nc", "--along", "190:210", "--no-bed", "--no-quicklook")
    assert bool(run.status) == is_asked != (tmp_path / "a.nc").exists()
    assert ("depth of 195 m" if is_asked else "The firn is assumed") in run.err
    assert "--no-firn" in run.err
    about = json.loads(cli("info", path, "--json").out)
    assert about["firn_source"] == ("unknown" if is_asked else "assumed")
    assert any("--no-firn" in note for note in about["warnings"]) == is_asked
    run = cli("calibrate", path, "-o", "a.yaml")
    assert run.status == 0 and ("--no-firn" in run.err) == is_asked


def test_a_shallow_echogram_is_asked_too(tmp_path, cli, refused):
    path, _ = frame(tmp_path / "a.mat", samples=120, heave=3)
    for command, target in [("pick", "a.csv"), ("export", "a.csv"), ("plot", "a.png")]:
        assert "--no-firn" in refused(command, path, "-o", target)
    assert "the firn is not known" in cli("info", path).out


def test_an_assumed_firn_stays_assumed_from_the_echogram_to_bedmap3(tmp_path, cli):
    path, truth = frame(tmp_path / "a.mat")
    for command, source, target in [
        ("pick", path, "a.nc"),
        ("pick", "a.nc", "b.nc"),
        ("horizons", "b.nc", "c.nc"),
    ]:
        run = cli(command, source, "-o", target, *["--no-quicklook"] * (command == "horizons"))
        assert "The firn is assumed" in run.err
        with h5py.File(target) as file:
            assert (file.attrs["firn_source"], file.attrs["firn_uncertainty"]) == ("assumed", 10)
            assert np.median(file["bed_depth"] - truth.depth) == pytest.approx(10.1, abs=0.5)
    assert not read_config(tmp_path / "c.nc").has_firn
    assert "ice model that made it" not in cli("info", "c.nc", "--config", "c.nc").err
    assert "ice model that made it" in cli("info", "c.nc", "--ice-index", 1.7).err
    for source, more in [("c.nc", []), (path, []), (path, ["--firn-air-content", 23])]:
        cli("export", source, "-o", "bed.csv", "--format", "bedmap3", *more)
        header = (tmp_path / "bed.csv").read_text()
        assert "#firn_correction: 10.1 (m)" in header
        assert ("firn is assumed to hold 23 m of air" in header) == (not more)


@pytest.mark.usefixtures("undrawn_report")
def test_a_batch_reports_each_line_s_firn_and_fails_only_a_shallow_one(tmp_path, cli):
    frame(tmp_path / "deep.mat"), frame(tmp_path / "shallow.mat", samples=120, heave=3)
    lines = ["deep.mat", "shallow.mat", {"input": "deep.mat", "name": "bare", "no_firn": True}]
    batch = {"output_dir": "out", "figures": [], "defaults": {"threads": 1}, "lines": lines}
    (tmp_path / "b.yaml").write_text(yaml.safe_dump(batch))
    cli("batch", "b.yaml")
    summary = json.loads((tmp_path / "out/batch_report.json").read_text())
    sources = {line["name"]: line["firn_source"] for line in summary["ranking"]}
    assert sources == {"deep": "assumed", "bare": "given"}
    (failed,) = (job for job in summary["jobs"] if job["status"] == "failed")
    assert failed["name"] == "shallow" and "firn is not known" in failed["reason"]
    page = (tmp_path / "out/report.html").read_text()
    assert "The firn is assumed</b> in 1 of 2 products" in page and "with no firn" in page
    assert "2 skipped, 1 failed" in cli("batch", "b.yaml", "--dry-run").out


def test_a_line_s_own_firn_is_not_rescaled_by_a_batch_s_air_content(tmp_path):
    (tmp_path / "core.csv").write_text("depth,index\n0,1.39\n80,1.78\n")
    own = [{}, {"layers": ["100:1.39"]}, {"firn": "core.csv"}]
    own += [{"firn": "core.csv", "firn_air_content": 7}]
    lines = [{"input": "a.h5", "name": f"line{n}"} | each for n, each in enumerate(own)]
    batch = {"output_dir": "out", "defaults": {"firn_air_content": 15}, "lines": lines}
    (tmp_path / "b.yaml").write_text(yaml.safe_dump(batch))
    jobs = [job.anchored() for job in read_batch(tmp_path / "b.yaml").jobs]
    airs = [load_stack(job.settings).air_content for job in jobs]
    assert airs == pytest.approx([15, 50, 20, 7], abs=0.01)


def test_the_template_chooses_no_firn(tmp_path, cli):
    (tmp_path / "a.yaml").write_text(cli("template").out)
    assert not read_config(tmp_path / "a.yaml").has_firn


def test_a_medium_as_fast_as_air_gets_no_correction(tmp_path):
    about = sarfocus.info(line_under(tmp_path / "a.h5", layers=[]), ice_index=1)
    assert about["firn_correction_m"] == 0


@pytest.mark.slow
def test_fit_and_doppler_warn_of_an_assumed_firn_and_do_not_save_it(tmp_path, cli, refused):
    path = line_under(tmp_path / "a.h5", firn_air_content=23)
    with pytest.warns(sarfocus.SarfocusWarning, match="assumed firn"):
        sarfocus.range_doppler(path, bed_depth=250)
    assert "--layer" in refused("fit", path, "--firn-thickness")
    run = cli("fit", path, "-o", "fit.yaml", "--aperture", 30, "--dpi", 40)
    fitted = read_config(tmp_path / "fit.yaml")
    assert "assumed firn" in run.err and not fitted.has_firn
    assert fitted.ice_index == pytest.approx(1.78, abs=0.03)


@pytest.mark.slow
def test_a_file_s_own_firn_is_saved_once_its_thickness_is_fitted(tmp_path, cli):
    path = line_under(tmp_path / "a.h5", "70:1.3", layers=["100:1.3"])
    cli("fit", path, "-o", "fit.yaml", "--firn-thickness", "--aperture", 30, "--dpi", 40)
    assert read_config(tmp_path / "fit.yaml").layers == (pytest.approx((100, 1.3), rel=0.1),)
