"""The fast kernel uses Numba's private interfaces, which a later Numba may change."""

import subprocess
import sys
import tomllib

from scenes import ROOT, SAMPLE

from sarfocus.errors import TRIED_NUMBA


def test_the_bounds_are_declared():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert TRIED_NUMBA in needs and any(each.startswith("llvmlite") for each in needs)


def test_a_numba_that_breaks_them_gives_one_clear_message(tmp_path):
    program = (
        "import sys, numba.extending, sarfocus.cli; del numba.extending.intrinsic; "
        "sys.exit(sarfocus.cli.run(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", program, "focus", SAMPLE, "-o", tmp_path / "a.nc"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    (line,) = result.stderr.strip().splitlines()
    assert result.returncode and "cannot compile" in line and f"pip install '{TRIED_NUMBA}'" in line
