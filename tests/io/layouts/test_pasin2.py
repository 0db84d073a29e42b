"""Files in the PASIN2 layout, written here from the formula for each echo."""

import numpy as np
import pyproj
import pytest
from scenes import C, write_file

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning

COUNT, UNUSED = 700, 25


def pasin2(removed=True, heave=3.0, aperture=2e-16, ahead=0.0, above=0.0):
    """The antenna is `ahead` of the navigated point and `above` it, in metres."""
    along = 0.88 * np.arange(COUNT)
    clearance = 340 + heave * np.sin(along / 70)
    depth = np.arange(-180, 500, 6.48)
    delay = 2 * (clearance[:, None] + depth * np.where(depth < 0, 1, 1.78)) / 299_707_760
    image = 0
    target = sarfocus.intersection_path(
        clearance + above, along + ahead - 300, 250, layers=[]
    ).delay
    for amplitude, arrival in [(20, 2 * (clearance + above) / C), (1, target)]:
        lag = (delay - arrival[:, None]) * 13e6
        wavelet = np.sinc(lag) + (np.sinc(lag - 1) + np.sinc(lag + 1)) / 2
        image = image + amplitude * wavelet * np.exp(-2j * np.pi * 150e6 * arrival[:, None])
    image = image * np.exp(2j * np.pi * 150e6 * delay * removed)
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(
        *np.full((3, COUNT), [[-27], [-81], [60]]), along
    )

    def padded(values, fill):
        values = np.pad(values, [(0, UNUSED)] + [(0, 0)] * (values.ndim - 1), constant_values=fill)
        return values, {"_FillValue": np.array([fill], values.dtype)}

    return {
        "SARimageReal": padded(image.real.astype("f4"), 0),
        "SARimageImag": padded(image.imag.astype("f4"), -1),
        "radialDepthGrid": depth,
        "pulse": padded(2 * np.arange(COUNT, dtype="u4"), 2**32 - 1),
        "pulseTime": padded(736696.5 + along / 55 / 86400, -1),
        "latitudeAircraft": padded(latitude, -999),
        "longitudeAircraft": padded(longitude, -999),
        "heightAircraft": padded(clearance, -99999),
        "terrainClearanceAircraft": padded(clearance, -999),
        "centralFrequency": 150e6,
        "alongTrackApertureAngle": aperture,
    }


def focus(tmp_path, datasets, attributes=None, **settings):
    path = write_file(tmp_path / "line.nc", datasets, attributes or {})
    settings |= {"no_firn": True, "no_bed": True}
    return sarfocus.focus(path, along="280:320", depth="-30:300:2", window="none", **settings)


def assert_focused(product, distance=300):
    peak = sarfocus.measure_peak(product, 300, 250)
    assert abs(peak.level_db) < 0.1 and np.hypot(peak.distance - distance, peak.depth - 250) < 0.3


@pytest.mark.parametrize("removed", [True, False])
def test_either_phase_convention_is_recognised(tmp_path, removed):
    product = focus(tmp_path, pasin2(removed))
    assert_focused(product)
    assert f"vertical phase {'removed' if removed else 'kept'}" in product.attrs["reading"]
    assert "25 unused profiles" in product.attrs["reading"]
    assert str(product["time"].values[0]).startswith("2017-01-01T12:00")
    # The surface echo spans rows in air and in ice, which are spaced differently in time.
    assert product["power_db"].mean("distance").idxmax() == 0


@pytest.mark.parametrize("removed", [True, False])
def test_level_flight_is_judged_as_surely(tmp_path, removed):
    assert_focused(focus(tmp_path, pasin2(removed, heave=0)))


def test_one_file_is_focused_from_the_antennas_that_it_names(tmp_path):
    # Midway between SC and the middle of the port wing, from BAS's survey of the aircraft.
    datasets = pasin2(ahead=2.326, above=1.118)
    names = {"receivers": "RxSC", "transmittersAndWaveforms": "TxP1234_C13L4, TxP1234_J13L4"}
    level = {name + "Aircraft": np.zeros(COUNT + UNUSED) for name in ("roll", "pitch")}
    level["yawAircraft"] = np.full(COUNT + UNUSED, 60.0)
    assert_focused(focus(tmp_path, datasets | level, names))
    # A lever arm takes their place, and is not added to them. Distance is then the antenna's.
    assert_focused(focus(tmp_path, datasets | level, names, lever_arm="2.326:0:-1.118"), 297.67)
    with pytest.warns(SarfocusWarning, match="which the file lacks") as caught:
        assert_focused(focus(tmp_path, datasets, names))
    assert "needs roll" in str(caught[0].message)


def test_the_convention_and_the_sign_can_be_set(tmp_path):
    with pytest.warns(SarfocusWarning, match="try removed"):
        wrong = focus(tmp_path, pasin2(), vertical_phase="kept")
    assert wrong["power_db"].sel(depth=250).max() < -6
    flipped = pasin2(removed=False)
    flipped["SARimageImag"][0][:COUNT] *= -1
    assert_focused(focus(tmp_path, flipped))
    assert_focused(focus(tmp_path, flipped, conjugate=True))


def test_fill_values_mark_only_whole_profiles(tmp_path):
    datasets = pasin2()
    datasets["SARimageReal"][0][330:340], datasets["SARimageImag"][0][330:340] = 0, -1
    datasets["SARimageReal"][0][:, -1], datasets["SARimageImag"][0][:, -1] = 0, -1
    datasets["terrainClearanceAircraft"][0][300:310] = -999
    with pytest.warns(SarfocusWarning, match="10 pulses") as caught:
        assert_focused(focus(tmp_path, datasets))
    assert len(caught) == 2


def test_a_focused_file_is_refused(tmp_path):
    with pytest.raises(SarfocusError, match="already focused, with an aperture of 30"):
        focus(tmp_path, pasin2(aperture=30.0))


def test_a_lever_arm_moves_the_antenna_and_not_the_surface(tmp_path):
    attitude = {name + "Aircraft": np.zeros(COUNT + UNUSED) for name in ("roll", "pitch", "yaw")}
    attitude["yawAircraft"] += 60
    product = focus(tmp_path, pasin2() | attitude, lever_arm="0:0:-1")
    np.testing.assert_allclose(product["surface_elevation"], 0, atol=0.01)
