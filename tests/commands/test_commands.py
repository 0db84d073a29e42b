import io
import json
import os
import re
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from scenes import ROOT, SAMPLE, datasets_of, write_file, write_segy

from sarfocus.cli import commands
from sarfocus.commands.calls import Call
from sarfocus.commands.options import showing_progress
from sarfocus.settings import Settings


def test_focus_writes_a_product_and_a_quick_look(cli, small_file, tmp_path):
    (tmp_path / "a.yaml").write_text("aperture: 20\nsquint: 5\nno_firn: true\n")
    result = cli(
        "focus",
        small_file,
        "-o",
        "new/a.nc",
        "--config",
        "a.yaml",
        "--squint",
        "0",
        "--layer",
        "100:1.3",
        "--depth",
        "-20:320:4",
    )
    assert (result.status, result.out.split()) == (0, ["new/a.nc", "new/a.png"])
    ice, bed, if_shown, if_not = result.err.splitlines()
    assert ice.startswith("Ice model: ") and bed.startswith("Bed: none was found")
    assert "--bed-range" in if_shown and "below the image's end at 320 m" in if_not
    assert "default" not in result.err
    product = xr.load_dataset(tmp_path / "new" / "a.nc")
    assert "aperture: 20.0\nsquint: 0.0" in product.attrs["settings"]
    assert product["depth"][[0, -1]].values.tolist() == [-20, 320]
    peak = json.loads(cli("info", "new/a.nc", "--peak", "350:300", "--json").out)["peak"]
    assert peak["level_db"] == pytest.approx(0, abs=0.1)
    assert "Along track" in cli("info", "new/a.nc", "--peak", "350:300").out


def test_focus_says_what_it_assumed_and_what_it_did(cli):
    summary = cli("focus", SAMPLE, "-o", "a.nc", "--no-quicklook").err
    for words in (
        "a firn correction of 27 m, as the input states",
        "2 pulses with a burst",
        "100% of",
    ):
        assert words in summary
    recorded = json.loads(cli("info", "a.nc", "--json").out)
    left_to_info = [line for line in recorded["cleaning"] if line not in summary]
    assert len(left_to_info) == 1 and "may remain" in left_to_info[0]
    assert len(summary.splitlines()) <= 6 and max(map(len, summary.splitlines())) < 120


def test_focus_names_a_guide_that_an_earlier_product_left(cli, small_file, tmp_path):
    (tmp_path / "a.guide.csv").write_text("distance,depth\n350,300\n")
    words = "focus", small_file, "--depth", "280:320:4", "--no-quicklook", "-o"
    assert "a.guide.csv lies beside a.nc" in cli(*words, "a.nc").err
    assert "lies beside" not in cli(*words, "a.nc", "--bed-guide", "a.guide.csv").err
    assert "lies beside" not in cli(*words, "b.nc").err


def test_info_reports_repairs(cli, small_line, tmp_path):
    data = datasets_of(small_line)
    data["echo"][:7], data["altitude"][40] = 0, 9000
    text = cli("info", write_file(tmp_path / "a.h5", data)).out
    assert "150 MHz" in text and "NaN in 7 pulses" in text and "jumps wildly at 1 pulse" in text


def test_ray(cli):
    geometry = ["--height", 500, "--ground-range", 300, "--target-depth", 2150, "--json"]
    found = json.loads(cli("ray", *geometry, "--layer", "150:1.5").out)
    assert found["polynomial"]["delay_s"] == pytest.approx(28.75993363e-6, abs=1e-14)
    assert found["small-angle"]["angle_deg"] == pytest.approx(9.873688068, abs=1e-9)
    found = json.loads(cli("ray", *geometry, "--layer", "50:1.3", "--layer", "50:1.5").out)
    assert found["polynomial"]["delay_s"] is None and found["intersection"]["delay_s"] > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.h5"], "does not exist"),
        (["cut.h5"], "truncated"),
        (["notes.txt"], "not an HDF5 file"),
        (["old.nc"], "is an input"),
        (["line.h5", "--aperture", "0"], "aperture '0' should be"),
        (["line.h5", "--aperture", "90", "--squint", "60"], "narrow one"),
        (["line.h5", "--window", "box"], "'hann'"),
        (["line.h5", "--depth", "0:100"], "MIN:MAX:STEP"),
        (["line.h5", "--depth", "0:1e7:0.001"], "over the 50,000 allowed"),
        (["line.h5", "--depth", "5000:6000:10"], "no data reach the grid"),
        (["line.h5", "--no-firn", "--layer", "10:1.2"], "keep one"),
        (["line.h5", "--firn", "none.csv"], "none.csv does not exist"),
        (["line.h5", "--apperture", "3"], "--aperture"),
    ],
)
def test_a_refusal_is_one_line_and_touches_nothing(refused, small_file, tmp_path, arguments, cause):
    shutil.copy(ROOT / "tests" / "stored" / "product_1.nc", tmp_path / "old.nc")
    (tmp_path / "cut.h5").write_bytes(small_file.read_bytes()[:200_000])
    (tmp_path / "notes.txt").write_text("notes")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in refused("focus", *arguments, "-o", "old.nc")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_other_commands_refuse_clearly(refused, sample_product):
    assert "is a focused product" in refused("focus", sample_product, "-o", "a.nc")
    assert "not a sarfocus product" in refused("export", SAMPLE, "-o", "a.csv")
    assert ".csv or .mat" in refused("export", sample_product, "-o", "a.xlsx")
    assert ".png, .pdf or .svg" in refused("plot", sample_product, "-o", "a.gif")
    assert "nothing lies in that window" in refused(
        "plot", sample_product, "-o", "a.png", "--along", "5000:6000"
    )
    assert "no image around" in refused("info", sample_product, "--peak", "9000:10")
    assert "cannot write" in refused("export", sample_product, "-o", sample_product / "a.csv")


def test_help_loads_no_numerical_library():
    script = "import sys, sarfocus.cli; sarfocus.cli.run(['focus', '--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "--aperture" in words and not {"numpy", "numba", "matplotlib", "h5py"} & set(words)


def test_focus_loads_no_slow_library_that_it_has_no_use_for(small_file):
    arguments = ["focus", str(small_file), "-o", str(small_file.with_suffix(".nc"))]
    script = f"import sys, sarfocus.cli; sarfocus.cli.run({arguments}); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    slow = {"xarray", "pandas", "matplotlib", "scipy.signal", "scipy.interpolate", "scipy.ndimage"}
    assert "sarfocus.plotting.quicklook" in words and not slow & set(words)


def test_help_has_headings_and_whole_sentences(cli):
    overview = cli("--help").out
    assert "The bed:\n  pick " in overview
    assert not [line for line in overview.splitlines()[1:] if line.endswith("...")]
    for name in commands.commands:
        assert f"\n  {name} " in overview
    sections = dict(
        part.split(":\n", 1) for part in cli("focus", "--help-all").out.split("\n\n")[3:]
    )
    assert "--firn FILE" in sections["Ice model"] and "--squint" in sections["Beam"]


def test_the_sample_is_simulated_from_its_config(cli, tmp_path):
    cli("simulate", ROOT / "configs" / "sample_line_scene.yaml", "-o", "a.h5")
    again, stored = (
        xr.load_dataset(path, engine="h5netcdf", phony_dims="sort")
        for path in (tmp_path / "a.h5", SAMPLE)
    )
    assert abs(again["echo"] - stored["echo"]).max() < 1e-2
    assert "Simulated" in stored.attrs["source"] and SAMPLE.stat().st_size < 5e6


KERNEL = """
from sarfocus.numerics.compiling import compiled
@compiled
def double(x):
    return 2 * x
print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run(**environment):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        return subprocess.check_output(
            [sys.executable, tmp_path / "kernel.py"], env=environment
        ).split()

    assert run() == [b"42", b"0"]
    (code,), (index,) = (list(tmp_path.rglob(pattern)) for pattern in ("*.nbc", "*.nbi"))
    good = code.read_bytes()
    code.write_bytes(good[:600] + bytes(200) + good[800:])
    assert run() == [b"42", b"0"]
    index.write_bytes(index.read_bytes()[:40])
    assert [run(), run()] == [[b"42", b"0"], [b"42", b"1"]]

    # Nobody can make a folder under a file, not even root.
    (tmp_path / "__pycache__").write_text("")
    nowhere = str(tmp_path / "__pycache__" / "x")
    assert run(NUMBA_CACHE_DIR=nowhere, HOME=nowhere, XDG_CACHE_HOME=nowhere) == [b"42", b"0"]


def test_ctrl_c_in_a_finaliser_still_stops_the_command():
    script = """
import signal, time, sarfocus.cli

class Handle:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

@sarfocus.cli.commands.command()
def work():
    Handle()
    for _ in range(3000):
        time.sleep(0.01)

sarfocus.cli.main()
"""
    result = subprocess.run([sys.executable, "-c", script, "work"], capture_output=True, text=True)
    assert result.returncode == 130 and "Traceback" not in result.stderr


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_drawn_in_percent_and_only_on_a_terminal(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with showing_progress(Call((), Settings()), "Working") as call:
        call.for_part(0, 30).progress(1, 2)
        time.sleep(0.25)  # A brief job shows no bar.
        call.for_part(30, 100).progress(33_300, 66_600)
    shown = re.findall(r"Working: +(\d+)%\|.*?\| \d\d:\d\d, \d\d:\d\d left", stream.getvalue())
    assert shown == ["65"] * is_terminal and bool(stream.getvalue()) == is_terminal


def test_all_that_a_file_lacks_is_named_at_once(refused, small_line, tmp_path):
    data = datasets_of(small_line) | {"twtt": None, "y": None, "altitude": None}
    message = refused("info", write_file(tmp_path / "a.h5", data, {"bandwidth": 13e6}))
    lacks = "no dataset 'twtt', 'y', 'altitude', and no attribute 'carrier_frequency';"
    assert lacks in message and "--no-firn" in message

    write_segy(tmp_path / "a.sgy", np.ones((20, 64)), 400, np.zeros((20, 2)))
    message = refused("focus", "a.sgy", "-o", "a.nc", "--no-firn")
    assert "reader.bandwidth" in message and "no positions" in message and "firn" not in message
