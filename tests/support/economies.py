"""A pytest plug-in that shortens the suite: the order of its files, and a report left undrawn."""

import pytest

from sarfocus.tuning import tune_interpreter

# As a command does. OpenBLAS's threads would otherwise spin on the other worker's core.
tune_interpreter()

# With an empty cache, two workers that began on files that focus would both compile the kernel.
# So one does, while the other takes files that only pick. The longest of the rest come next.
FIRST = (
    "preprocessing/test_navigation.py",
    "calibration/test_time_zero.py",
    "io/layouts/test_archive.py",
    "bed/test_path.py",
    "calibration/test_sample_axis_values.py",
    "layers/test_slants.py",
    "focusing/fast/test_against_reference.py",
    "bed/test_campaign.py",
    "manual/test_pages.py",
    "survey/test_tying.py",
    "layers/test_dips.py",
    "focusing/test_arrays.py",
    "test_season.py",
    "test_outside_data.py",
    "focusing/test_fitting.py",
    "layers/test_horizon_guides.py",
    "bed/test_picker_hazards.py",
    "bed/test_properties_simulated.py",
    "picking/test_swath.py",
    "test_batch.py",
    "commands/test_varying_firn.py",
    "commands/test_calibrate.py",
    "bed/test_picker.py",
    "cleaning/test_whole_lines.py",
)


def pytest_configure(config):
    # xdist would start with the files that have the most tests, which are seldom the longest.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    def place(path):
        return next((number for number, name in enumerate(FIRST) if path.match(name)), len(FIRST))

    places = {path: place(path) for path in {item.path for item in items}}
    items.sort(key=lambda item: places[item.path])


@pytest.fixture
def undrawn_report(monkeypatch):
    """For a test that runs batches and never looks at the report's map or its thumbnails."""
    monkeypatch.setattr("sarfocus.plotting.maps.survey_png", lambda *_: b"")
    monkeypatch.setattr("sarfocus.survey.lines.thumbnail", lambda *_: b"")
