from collections import defaultdict
from types import SimpleNamespace

import pytest
from hypothesis import settings
from scenes import SAMPLE, datasets_of, simulated, write_file

import sarfocus
from sarfocus.cli import run
from sarfocus.errors import holding_warnings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=150, database=None
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out most cases of the slow tests")
    parser.addoption("--all", action="store_false", dest="quick", default=False, help="undo that")


def pytest_collection_modifyitems(config, items):
    slow, left_out = defaultdict(list), []
    for item in items:
        if config.getoption("quick") and item.get_closest_marker("slow"):
            slow[item.function].append(item)
    for cases in slow.values():
        keep = cases[0].get_closest_marker("slow").kwargs.get("keep", 0)
        kept = [cases[number * len(cases) // keep] for number in range(keep)]
        left_out += [case for case in cases if case not in kept]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SARFOCUS_DEBUG", raising=False)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def refused(cli):
    """Run a command that must fail with one line, and return that line."""

    def call(*arguments):
        result = cli(*arguments)
        assert result.status != 0
        (line,) = result.err.strip().splitlines()
        assert line.startswith("Error: ") and "unexpected" not in line
        return line

    return call


@pytest.fixture
def warned():
    """The warnings that the test's calls have given so far, as a list of their messages."""
    with holding_warnings() as held:
        yield held


@pytest.fixture(scope="session")
def small_line():
    """700 m with one target at (350, 300), a surface echo and a moving aircraft."""
    return simulated(
        radar={"start_time": 1.5e-6, "samples": 128},
        flight={"length": 700, "heave": "3:600", "sway": "4:900"},
        surface={"elevation": 800, "undulation": "2:1500", "amplitude": 10},
        targets=[{"distance": 350, "depth": 300}],
        noise=0.02,
    )


@pytest.fixture
def small_file(small_line, tmp_path):
    return write_file(tmp_path / "line.h5", datasets_of(small_line))


@pytest.fixture(scope="session")
def sample_product(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "sample.nc"
    sarfocus.focus(SAMPLE, path, depth="-40:820:3").close()
    return path
