"""With no settings, a line with a fault gives what the sound line does, or is refused.

The echoes come from a formula, for uniform ice: a point at 500 m along and 200 m deep, and a level
bed at 330 m, under a surface at 1200 m.
"""

import h5py
import numpy as np
import pytest
import xarray as xr
import yaml
from scenes import C, gaussian

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.errors import holding_warnings

CARRIER, BAND, RATE, ICE, SPEED = 120e6, 16e6, 30e6, 1.78, 35.0
X, TWTT = np.arange(0, 1100, 1.25), np.arange(300) / RATE
TOP, POINT, BED = 1200.0, (500.0, 200.0), 330.0


def height_at(x):
    return 410 + 3 * np.sin(x / 130 + 1) + 0.8 * np.sin(x / 31) + 0.3 * np.sin(x / 17)


HEIGHT = height_at(X)


def heard(length, late=0.0, chirp=0.0):
    delay = 2 * (length + 0 * X)[:, None] / C
    lag = TWTT - delay - late
    shape = np.exp(-((1.1 * BAND * lag) ** 2).clip(0, 60))
    if chirp:
        shape = np.exp(1j * np.pi * BAND / chirp * (lag - chirp / 2) ** 2) * (
            abs(lag / chirp - 0.5) < 0.5
        )
    return shape * np.exp(-2j * np.pi * CARRIER * delay)


def path_to_the_point():
    """Return the least optical length, over the places at which the ray may enter the ice."""
    entry = POINT[0] + (X - POINT[0])[:, None] * np.linspace(0.1, 0.3, 200)
    in_air = np.hypot(X[:, None] - entry, HEIGHT[:, None])
    return (in_air + ICE * np.hypot(entry - POINT[0], POINT[1])).min(axis=1)


def echoes(surface=20.0, bed=BED, others=(), **how):
    """Return the records, with any `others` added as (amplitude, optical length)."""
    parts = [(surface, HEIGHT), (1, path_to_the_point()), (0.4, HEIGHT + ICE * bed), *others]
    noise = 0.03 * gaussian(0, len(X), len(TWTT))
    return noise + sum(np.reshape(size, (-1, 1)) * heard(length, **how) for size, length in parts)


SOUND = echoes()


def line(echo=SOUND, twtt=TWTT, attributes=(), **changes):
    along = {"x": X, "y": 0 * X, "time": X / SPEED, "altitude": TOP + HEIGHT, "clearance": HEIGHT}
    return xr.Dataset(
        {name: ("pulse", v) for name, v in (along | changes).items() if v is not None}
        | {"echo": (("channel", "pulse", "sample")[-echo.ndim :], echo.astype("c8"))}
        | {"twtt": ("sample", twtt)},
        attrs={"carrier_frequency": CARRIER, "bandwidth": BAND} | dict(attributes),
    )


def array(phases, gains=(1, 1, 1)):
    errors = np.array(gains) * np.exp(1j * np.radians(phases))
    pulses = line(errors[:, None, None] * SOUND, roll=0 * X, pitch=0 * X, heading=0 * X + 90)
    return pulses.assign(receiver_offset=(("channel", "axis"), np.outer([-1, 0, 1], [0, 1.2, 0])))


def focused(pulses, **settings):
    chosen = {"no_firn": True, "depth": "150:450:2", "along": "300:900"}
    return sarfocus.focus(pulses, **chosen | settings)


def applied(attributes):
    record = yaml.safe_load(attributes["calibration"])
    return {name: each["value"] for name, each in record.items() if each["applied"]}


def assert_true(product, elevation=TOP):
    peak = sarfocus.measure_peak(product, *POINT)
    assert np.hypot(peak.distance - POINT[0], peak.depth - POINT[1]) < 1.5
    assert peak.level_db == pytest.approx(0, abs=0.5)
    np.testing.assert_allclose(product["bed_depth"], BED, atol=1)
    np.testing.assert_allclose(
        product["bed_elevation"], elevation - BED + 0 * product["distance"], atol=1
    )


RAMP = 15 * (1 + np.tanh((X - 600) / 90))
FAULTS = {
    "sound": (line, {}),
    "late": (lambda: line(echoes(late=1.7e-6)), {"system_delay": 1.7e-6}),
    "a little late": (lambda: line(echoes(late=35e-9)), {"system_delay": 35e-9}),
    "early": (lambda: line(echoes(late=-0.9e-6)), {"system_delay": -0.9e-6}),
    "very late, with its transmit pulse": (
        lambda: line(echoes(late=3e-6, others=[(9, 0.0)])),
        {"system_delay": 3e-6},
    ),
    "late, with a multiple and no clearance": (
        lambda: line(echoes(late=1.2e-6, others=[(0.25, 2 * HEIGHT)]), clearance=None),
        {"system_delay": 1.2e-6},
    ),
    "sign": (lambda: line(SOUND.conj()), {"conjugate": True}),
    "reversed": (lambda: line(SOUND[:, ::-1]), {"reverse_samples": True}),
    "reversed, with no clearance": (
        lambda: line(SOUND[:, ::-1], clearance=None),
        {"reverse_samples": True},
    ),
    "chirp": (
        lambda: line(echoes(chirp=2e-6), attributes={"chirp_duration": -2e-6}),
        {"chirp_duration": 2e-6},
    ),
    "clock": (
        lambda: line(altitude=TOP + height_at(X - 0.6 * SPEED)),
        {"navigation_delay": 0.6},
    ),
    "low clearance": (lambda: line(clearance=HEIGHT - RAMP), {"clearance": 0.6}),
    "high clearance": (lambda: line(clearance=HEIGHT + RAMP), {"clearance": 0.6}),
    "biased clearance, with the transmit pulse": (
        lambda: line(echoes(others=[(9, 0.0)]), clearance=HEIGHT - 60),
        {"clearance": 1},
    ),
    "feet": (lambda: line(clearance=HEIGHT / 0.3048), {"clearance_unit": 0.3048}),
    "kilometres": (lambda: line(clearance=HEIGHT / 1000), {"clearance_unit": 1000}),
    "no clearance, and a layer that outshines the surface": (
        lambda: line(echoes(1.5, others=[(9, HEIGHT + 120)]), clearance=None),
        {},
    ),
    "feet, late": (
        lambda: line(echoes(late=1e-6), clearance=HEIGHT / 0.3048),
        {"clearance_unit": 0.3048, "system_delay": 1e-6},
    ),
    "reversed, late and of the wrong sign": (
        lambda: line(echoes(late=1.4e-6)[:, ::-1].conj()),
        {"reverse_samples": True, "system_delay": 1.4e-6, "conjugate": True},
    ),
}


@pytest.mark.slow(keep=9)
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_measured_applied_and_recorded(name):
    make, truth = FAULTS[name]
    product = focused(make())
    assert_true(product)
    assert applied(product.attrs) == pytest.approx(truth, rel=0.03)
    assert product.attrs["time_zero"] == pytest.approx(truth.get("system_delay", 0), abs=3e-9)


@pytest.mark.parametrize(
    ("phases", "gains", "is_matched"),
    [
        ((0, 130, 40), (1, 1, 1), True),
        ((0, 0, 0), (0.6, 1, 1.67), True),
        ((-8, 0, 8), (1, 1, 1), False),
    ],
    ids=["phases", "gains", "a slope of 1.3°"],
)
def test_receivers_are_matched_unless_a_slope_explains_them(phases, gains, is_matched):
    product = focused(array(phases, gains))
    assert_true(product)
    assert ("channel_errors" in applied(product.attrs)) == is_matched


CRUSTS = [(size, HEIGHT + depth + X * dip) for size, depth, dip in [(30, 5, 1e-3), (25, 9, -2e-3)]]
FADING = np.where(X < 600, 20, 0.001)
NEEDLESS = {
    "no surface": lambda: echoes(0),
    "no surface, and thin ice": lambda: echoes(0, bed=120),
    "no surface, and a bright layer": lambda: echoes(
        0, others=[(5, HEIGHT + 200), (4, HEIGHT + 280)]
    ),
    "no surface, and a scarp": lambda: echoes(0, bed=BED + 50 * (X > 700)),
    "a faint surface over a bright layer": lambda: echoes(0.6, others=[(20, HEIGHT + 200)]),
    "a surface that fades over a bright layer": lambda: echoes(FADING, others=[(9, HEIGHT + 90)]),
    "a surface under the noise, over a bright layer, with the transmit pulse": lambda: echoes(
        0.06, others=[(20, HEIGHT + 200), (9, 0.0)]
    ),
    "crusts, and a leak that is as late": lambda: echoes(others=[*CRUSTS, (60, 4.8)]),
    "no surface, and a shallow layer that outshines the rest": lambda: echoes(
        0, others=[(9, HEIGHT + 40 + 1.5 * np.sin(X / 200))]
    ),
    "crusts": lambda: echoes(others=CRUSTS),
    "a leak": lambda: echoes(others=[(60, 150.0)]),
}


@pytest.mark.parametrize("name", NEEDLESS)
def test_a_sound_line_is_left_alone(name):
    with holding_warnings():
        product = focused(
            line(NEEDLESS[name]()), no_bed=True, along="480:520", coherent_noise="keep"
        )
    assert not applied(product.attrs) and "window" not in product.attrs["warnings"]
    np.testing.assert_allclose(product["surface_elevation"], TOP, atol=0.2)


@pytest.mark.parametrize(
    ("how", "delay"), [({"surface": 0, "bed": 120}, 1.42), ({"late": 2.8e-6}, 2.8)]
)
def test_an_echo_that_may_be_the_surface_or_a_layer_is_named(how, delay):
    with pytest.warns(SarfocusWarning, match=f"surface or a layer.* --system-delay {delay}"):
        assert not applied(focused(line(echoes(**how)), no_bed=True, along="480:490").attrs)


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("late", {"system_delay": 0}),
        ("sign", {"conjugate": False}),
        ("sound", {"conjugate": True}),
        ("reversed", {"reverse_samples": False}),
        ("clock", {"navigation_delay": 0}),
        ("chirp", {"reader": {"chirp_duration": -2e-6}}),
    ],
    ids=str,
)
def test_a_value_that_is_given_is_used_even_0(name, given):
    with holding_warnings():
        product = focused(FAULTS[name][0](), no_bed=True, along="480:520", **given)
    assert "is used as given" in product.attrs["warnings"]
    assert not applied(product.attrs).keys() & {*given, "chirp_duration"}
    assert product["power_db"].sel(distance=slice(498, 502), depth=slice(196, 204)).max() < -1


@pytest.mark.parametrize("stated", [0.7 * CARRIER, 1.3 * CARRIER])
def test_a_wrong_carrier_is_refused_with_the_true_one(stated):
    pulses = line(attributes={"carrier_frequency": stated})
    with pytest.raises(SarfocusError, match=r"near 120 MHz.*reader.carrier_frequency"):
        focused(pulses)
    with pytest.warns(SarfocusWarning, match="near 120 MHz"):
        focused(pulses, reader={"carrier_frequency": stated}, no_bed=True, along="0:5")


def test_a_clearance_in_no_known_unit_is_refused_and_the_advice_works():
    pulses = line(clearance=1.6 * HEIGHT)
    with pytest.raises(SarfocusError, match=r"is 1.6 times the range.*--surface-source echo"):
        focused(pulses)
    assert_true(focused(pulses, surface_source="echo"))


@pytest.mark.parametrize("how", ["blanked", "cut off"])
def test_a_record_with_no_surface_and_no_clearance_is_refused(how):
    layered = echoes(others=[(3, HEIGHT + 160), (2, HEIGHT + 230)])
    pulses = line(layered[:, 100:], TWTT[100:], clearance=None)
    if how == "blanked":
        pulses = line(layered * (np.arange(300) >= 100), clearance=None)
    with pytest.raises(SarfocusError, match=f"{how} before .* add a clearance"):
        focused(pulses)


def test_what_was_found_for_one_line_is_not_imposed_on_another(cli, tmp_path):
    line(echoes(late=1.7e-6).conj()).to_netcdf(
        tmp_path / "a.h5", engine="h5netcdf", invalid_netcdf=True
    )
    said = cli(
        "focus", "a.h5", "-o", "a.nc", "--no-firn", "--navigation-delay", 0, "--no-quicklook"
    ).err
    assert "Calibration: " in said and "time zero is 1.7 µs" in said and "phase's sign" in said
    product = focused(line(echoes(late=0.8e-6)), config=tmp_path / "a.nc", spacing=2)
    assert_true(product)
    assert yaml.safe_load(product.attrs["settings"])["navigation_delay"] == 0
    said = (
        cli("info", "a.h5", "--no-firn", "--no-conjugate").err
        + cli("info", "a.h5", "--no-firn", "--no-conjugate").out
    )
    assert "conjugate is used as given" in said


def test_a_moved_window_with_no_clearance_keeps_its_depths_and_loses_its_elevations(tmp_path):
    layered = echoes(others=[(2, HEIGHT + 150), (1.5, HEIGHT + 260)])
    layered[600:] = np.roll(layered[600:], 14, axis=1)
    with pytest.warns(SarfocusWarning, match="elevations are withheld"):
        product = focused(line(layered, clearance=None))
    assert_true(product, elevation=np.nan)
    due = 2 * (height_at(product["distance"]) + ICE * BED) / C
    np.testing.assert_allclose(product["bed_twtt"], due, atol=1e-8)
    with holding_warnings():
        sarfocus.export(product, tmp_path / "a.mat")
    with h5py.File(tmp_path / "a.mat") as file:
        assert np.isnan(file["Elevation"][:]).all()


@pytest.mark.parametrize(
    ("late", "clearance"),
    [(1.2e-6, HEIGHT - 2 * RAMP[::-1] - 30 * (X / 1100) ** 2), (-2.65e-6, HEIGHT)],
    ids=["late, under a wrong clearance", "so early that the surface comes at zero"],
)
def test_a_delay_that_cannot_be_told_from_a_wrong_clearance_is_refused(late, clearance):
    pulses = line(SOUND, TWTT + late, clearance=clearance)
    with pytest.raises(SarfocusError, match="radar's own delay; give --system-delay"):
        focused(pulses)
    assert_true(focused(pulses, system_delay=late))


def test_a_job_with_no_summary_warns_of_its_corrections():
    with pytest.warns(SarfocusWarning, match="the phase's sign is opposite; corrected"):
        sarfocus.range_doppler(line(SOUND.conj()), no_firn=True)


def test_with_no_clearance_the_echo_s_delay_alone_shows_a_wrong_carrier():
    with pytest.raises(SarfocusError, match="carrier near 120 MHz"):
        focused(line(attributes={"carrier_frequency": 1.3 * CARRIER}, clearance=None))


@pytest.mark.parametrize(("off", "is_turned"), [(0, True), (8, False)])
def test_in_level_flight_only_an_exact_fit_turns_the_records(off, is_turned):
    """The same records could be a faint layer over a bright lake, under a silent surface."""
    echo = 20 * heard(410.0) + heard(700.0) + 0.03 * gaussian(0, len(X), len(TWTT))
    pulses = line(echo[:, ::-1], altitude=TOP + 410 + 0 * X, clearance=410 + off + 0 * X)
    with holding_warnings():
        assert sarfocus.calibrate(pulses).settings.get("reverse_samples", False) == is_turned


def test_distances_in_kilometres_are_warned_of(tmp_path, small_file):
    with pytest.warns(SarfocusWarning, match="--along reaches only 0.4 m along a line of 700 m"):
        sarfocus.focus(small_file, along=(0, 0.4), no_bed=True)
    product = sarfocus.focus(small_file, along=(0, 2), no_bed=True)
    assert product["distance"][0] == 0
    product = sarfocus.focus(small_file, depth=(200, 400, 4), no_bed=True)
    with pytest.warns(SarfocusWarning, match="--along reaches only 0.7 m"):
        sarfocus.plot_radargram(product, along=(0, 0.7), distance_unit="km")
    guide = tmp_path / "guide.csv"
    for rows in ("0.1,300,\n0.6,310,\n", "0.1,,0.6\n"):
        guide.write_text("distance,depth,end\n" + rows)
        with pytest.warns(SarfocusWarning, match="the guide reaches only 0.6 m"):
            sarfocus.pick(product, bed_guide=guide)
