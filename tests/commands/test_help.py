"""Help leads with what most people need."""

import re
import shutil
import subprocess

import pytest
from scenes import ROOT, SAMPLE

from sarfocus.cli import commands


@pytest.mark.parametrize("name", commands.commands)
def test_an_example_and_a_few_options_come_first(cli, name):
    short, text = cli(name, "--help").out, cli(name, "--help-all").out
    assert len(short.splitlines()) <= 36 and "--help-all" in short
    sections = dict(re.findall(r"(?m)^([A-Z][\w ]+):\n((?:  .*\n)+)", text))
    example, common, *_ = sections
    assert sections[example].startswith(f"  sarfocus {name} ") and common == "Common options"
    assert len(re.findall(r"(?m)^  -", sections[common])) <= 9
    assert (
        sections[common].split()
        == short.partition(f"{common}:")[2].split()[: len(sections[common].split())]
    )
    listed = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", text.partition(common)[2])
    flags = [each.opts[-1] for each in commands.commands[name].params if "-" in each.opts[-1]]
    assert sorted(listed) == sorted([*flags, "--help"])


@pytest.mark.slow
def test_the_examples_run(cli):
    shutil.copy(SAMPLE, "line.h5")
    shutil.copy(ROOT / "configs/sample_line_scene.yaml", "scene.yaml")
    assert cli("simulate", ROOT / "configs/valley_scene.yaml", "-o", "array.h5").status == 0
    assert cli("focus", "line.h5", "-o", "line.nc").status == 0
    assert cli("export", "line.nc", "-o", "echogram.mat").status == 0
    shutil.copytree(SAMPLE.parent, "data")
    for name in sorted(commands.commands, key=lambda name: name in ("export", "batch")):
        for example in commands.commands[name].examples * (name != "view"):
            if "bedmap3" not in example:  # which needs latitudes
                subprocess.run(example, shell=True, check=True, capture_output=True)
