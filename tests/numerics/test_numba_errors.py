"""The fast kernel uses Numba's private interfaces, which a later Numba may change."""

import subprocess
import sys
import tomllib

import pytest
from scenes import ROOT, SAMPLE

from sarfocus.errors import TRIED_NUMBA


def test_the_bounds_are_declared():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert TRIED_NUMBA in needs and any(each.startswith("llvmlite") for each in needs)


@pytest.mark.parametrize(
    "damage",
    # The first fails in an import, and the second where the kernel's own module uses it.
    ["del numba.extending.lower_cast", "numba.extending.lower_cast = None"],
)
def test_a_numba_that_breaks_them_gives_one_clear_message(tmp_path, damage):
    program = (
        f"import sys, numba.extending, sarfocus.cli; {damage}; "
        "sys.exit(sarfocus.cli.run(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", program, "focus", SAMPLE, "-o", tmp_path / "a.nc"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    (line,) = result.stderr.strip().splitlines()
    assert result.returncode and "cannot compile" in line and f"pip install '{TRIED_NUMBA}'" in line
