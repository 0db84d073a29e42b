import json

import pytest
from scenes import DEEP, assert_deep_point, datasets_of, simulated, write_file

import sarfocus
from sarfocus.io.settings_file import read_config
from sarfocus.preprocessing.records import open_channels

SHALLOW = DEEP | {"radar": {"samples": 140, "beam": 40}, "targets": []}


def save(tmp_path, pulses):
    return write_file(tmp_path / "a.h5", datasets_of(pulses))


@pytest.mark.parametrize(
    "faults",
    [
        {"conjugate": True},
        {"system_delay": 1.4e-6, "direct_wave": "100:0.02e-6"},
        {"navigation_delay": 1},
        {"navigation_delay": -1, "conjugate": True, "system_delay": 1.4e-6, "clearance_step": 6.25},
        {"navigation_delay": 1, "conjugate": True, "no_clearance": True},
    ],
    ids=str,
)
@pytest.mark.slow(keep=1)
def test_calibrated_settings_restore_a_deep_point(cli, tmp_path, faults):
    path = save(tmp_path, simulated(**DEEP, faults=faults))
    assert cli("calibrate", path, "-o", "cal.yaml").status == 0
    settings = read_config(tmp_path / "cal.yaml")
    assert settings.conjugate == faults.get("conjugate", False)
    delay = settings.system_delay or 0  # with no clearance, the line cannot tell
    assert delay == pytest.approx(faults.get("system_delay", 0), abs=5e-9)
    assert settings.navigation_delay == pytest.approx(faults.get("navigation_delay", 0), abs=0.01)
    with open_channels(path, settings) as (pulses,):
        assert_deep_point(pulses, 0.5, navigation_delay=settings.navigation_delay)
    assert json.loads(cli("info", path, "--config", "cal.yaml", "--json").out)["warnings"] == []
    again = sarfocus.calibrate(path, config=tmp_path / "cal.yaml").settings
    assert settings.updated(again) == settings


@pytest.mark.parametrize("faults", [{"conjugate": True}, {"navigation_delay": 2}], ids=str)
def test_violent_heave_does_not_hide_a_fault(tmp_path, faults):
    scene = SHALLOW | {"flight": DEEP["flight"] | {"heave": "1.5:230"}}
    found = sarfocus.calibrate(save(tmp_path, simulated(**scene, faults=faults))).settings
    assert {name: found[name] for name in faults} == pytest.approx(faults, abs=0.02)


def test_a_clock_twenty_seconds_out(tmp_path):
    scene = SHALLOW | {"flight": DEEP["flight"] | {"length": 5000}}
    path = save(tmp_path, simulated(**scene, faults={"navigation_delay": -20}))
    assert sarfocus.calibrate(path).settings["navigation_delay"] == pytest.approx(-20, abs=0.02)


@pytest.mark.parametrize(
    ("scene", "told"),
    [
        (
            {"flight": {"length": 1500}, "surface": {"amplitude": 30}},
            {"reverse_samples", "system_delay"},
        ),
        ({"flight": {"length": 500, "height": 0}, "surface": {}}, set()),
        ({"surface": {}}, set()),
    ],
    ids=["steady", "ground", "no surface echo"],
)
def test_a_line_that_cannot_tell_says_so(tmp_path, scene, told):
    result = sarfocus.calibrate(save(tmp_path, simulated(**SHALLOW | scene)))
    assert set(result.settings) == told and not any(result.settings.values())
    assert all(("cannot tell" in why) != (name in told) for name, why in result.evidence.items())


def test_a_navigation_delay_needs_times(refused, small_line, tmp_path):
    path = write_file(tmp_path / "a.h5", datasets_of(small_line) | {"time": None})
    assert "needs a rising time" in refused("info", path, "--navigation-delay", "1")
