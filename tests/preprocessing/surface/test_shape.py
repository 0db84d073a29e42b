"""A point 2600 m deep shows any error in the surface above it."""

import numpy as np
import pytest
from scenes import (
    DEEP,
    EchoArray,
    assert_deep_point,
    focuser_and_warnings,
    gaussian,
    make_focuser,
    peak_near,
    simulated,
    with_echoes,
    with_navigation,
)

from sarfocus import SarfocusError
from sarfocus.pulses import Pulses, Radar


@pytest.mark.parametrize(
    "faults",
    [
        {"clearance_step": 6.25},
        {"clearance_wander": "1:100"},
        {"clearance_wander": "1:600", "bursts": "100:5", "coherent_noise": 1},
        {"no_clearance": True},
        {"no_clearance": True, "direct_wave": "60:0.5e-6"},
        {"no_clearance": True, "direct_wave": "9000:1.6e-6", "clipping": 5000},
    ],
    ids=str,
)
@pytest.mark.slow(keep=2)
def test_the_echo_mends_a_poor_clearance(faults):
    pulses = simulated(**DEEP, faults=faults)
    assert_deep_point(pulses)
    assert "echo's phase over 100%" in make_focuser(pulses).line.surface_source
    if "no_clearance" not in faults:
        assert peak_near(pulses, 1200, 2600, surface_source="clearance").level < -1


def test_an_unweighted_direct_wave_and_its_sidelobes_are_not_the_surface():
    radar = DEEP["radar"] | {"range_window": "none"}
    faults = {"no_clearance": True, "direct_wave": "3000:0.6e-6"}
    assert_deep_point(simulated(**DEEP | {"radar": radar}, faults=faults), coherent_noise="keep")


def test_an_exact_clearance_is_left_alone():
    pulses = simulated(**DEEP)
    focuser, warned = focuser_and_warnings(pulses)
    line, imposed = focuser.line, make_focuser(pulses, surface_source="clearance").line
    assert np.array_equal(line.clearance, imposed.clearance) and not warned
    assert "does not improve" in line.surface_source
    assert_deep_point(pulses)
    assert_deep_point(with_navigation(pulses, clearance=line.clearance + 4), surface_source="echo")


@pytest.mark.parametrize("correlation", [1, 25])
def test_over_crevasses_the_clearance_is_kept(correlation):
    """The echo loses its phase over the target, and the clearance is poor only elsewhere."""
    pulses = simulated(**DEEP | {"flight": DEEP["flight"] | {"length": 3600}})
    x = pulses.navigation.horizontal[:, 0]
    speckle = np.convolve(gaussian(0, len(x)), np.ones(correlation) / correlation**0.5, "same")
    samples = pulses.echoes.samples.copy()
    samples[:, :200] *= np.where(x < 1900, speckle, 1)[:, None]
    truth = pulses.navigation.clearance
    spoilt = with_navigation(
        with_echoes(pulses, samples), clearance=truth + np.sin(x / 60) * (x > 2200)
    )
    error = make_focuser(spoilt).line.clearance - truth
    assert np.abs(error[x < 1750]).max() < 0.01 and np.std(error[x > 2300]) < 0.03


def test_real_rf_gives_the_surface_too():
    radar = {"sample_rate": 120e6, "samples": 300, "start_time": 1.5e-6, "beam": 20}
    pulses = simulated(**DEEP | {"radar": radar, "targets": []})
    time = 1.5e-6 + np.arange(300) / 120e6
    rf = (pulses.echoes.samples * np.exp(2j * np.pi * 150e6 * time)).real.astype("f4")
    real = Pulses(
        EchoArray(rf),
        Radar(150e6, 13e6, 1 / 120e6, 300, False),
        pulses.start_time,
        pulses.navigation,
    )
    truth = pulses.navigation.clearance
    rounded = with_navigation(real, clearance=np.round(truth / 3) * 3)
    focuser, warned = focuser_and_warnings(rounded, {"no_firn": True})
    assert np.std(focuser.line.clearance - truth) < 0.02 and not warned


def test_steady_flight_cannot_always_tell_the_direct_wave():
    scene = {"radar": {"samples": 128}, "flight": {"length": 900}, "noise": 0.1}
    faults = {"no_clearance": True, "direct_wave": "50:0.6e-6"}
    level = simulated(**scene, surface={"amplitude": 30}, faults=faults)
    assert "too steady to tell it from the direct wave" in focuser_and_warnings(level)[1][0]
    rolling = simulated(**scene, surface={"amplitude": 30, "undulation": "4:900"}, faults=faults)
    assert make_focuser(rolling).line.clearance.mean() == pytest.approx(340, abs=0.5)


def test_a_source_that_is_not_there_is_refused():
    noise = simulated(flight={"length": 100}, radar={"samples": 128}, noise=1)
    with pytest.raises(SarfocusError, match="no clear surface echo"):
        make_focuser(noise, surface_source="echo")
    with pytest.raises(SarfocusError, match="has no clearance"):
        make_focuser(with_navigation(noise, clearance=None), surface_source="clearance")
