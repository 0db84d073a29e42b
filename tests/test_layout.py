"""Imports run one way, as the map in CONTRIBUTING.md shows them."""

import ast
import graphlib
import re

from scenes import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "sarfocus").rglob("*.py")
}
OUTSIDE_THE_MAP = ("sarfocus", "sarfocus.__main__", "sarfocus.version")


def imports_of(module):
    nodes = ast.walk(ast.parse(MODULES[module].read_text("utf-8")))
    names = [
        f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    ]
    found = {name if name in MODULES else name.rpartition(".")[0] for name in names}
    return (found & MODULES.keys()) - set(OUTSIDE_THE_MAP)


GRAPH = {module: imports_of(module) for module in MODULES if module not in OUTSIDE_THE_MAP}


def test_a_module_imports_only_from_its_own_row_of_the_map_and_those_below():
    text = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| (`.*?) \|", text.partition("\n## One pulse")[0])
    row_of = {name: n for n, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    assert set(row_of) == {module.split(".")[1] for module in GRAPH}
    upward = [
        (module, other)
        for module, others in GRAPH.items()
        for other in others
        if row_of[other.split(".")[1]] < row_of[module.split(".")[1]]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_cycle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH)
