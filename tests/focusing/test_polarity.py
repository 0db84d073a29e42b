"""Signed traces, against real wavelets that are written down along straight rays."""

import numpy as np
import pytest
import segyio
import xarray as xr
from scenes import C

import sarfocus
from sarfocus.commands.calls import as_source
from sarfocus.commands.plot import _open_images
from sarfocus.focusing.polarity import with_fine_rows
from sarfocus.io.product_file import open_product
from sarfocus.settings import Settings

SPEED = C / 1.78
X, TIME = np.arange(0, 100, 0.4), np.arange(500) * 2e-9
REFLECTORS = [(30.0, 0.0, 1.0), (55.0, 12.0, -1.0)]  # depth at x = 50 m, dip, coefficient


def wavelet(time):
    return np.exp(-((time / 22e-9) ** 2)) * np.cos(2 * np.pi * 53e6 * time)


def pulses(echo=None):
    if echo is None:
        echo = np.random.default_rng(0).normal(0, 0.01, (len(X), len(TIME)))
        for depth, dip, coefficient in REFLECTORS:
            normal = (depth + (X - 50) * np.tan(np.radians(dip))) * np.cos(np.radians(dip))
            echo += coefficient * wavelet(TIME - 2 * normal[:, None] / SPEED)
    along = {"x": X, "y": 0 * X, "altitude": 0 * X + 500, "clearance": 0 * X}
    return xr.Dataset(
        {name: ("pulse", values) for name, values in along.items()}
        | {"echo": (("pulse", "sample"), echo), "twtt": ("sample", TIME)},
        attrs={"carrier_frequency": 53e6, "bandwidth": 66e6, "firn_layers": ""},
    )


@pytest.fixture(scope="module")
def product():
    return sarfocus.focus(pulses(), system_delay=0, no_bed=True)


def likeness(trace, truth):
    return trace @ truth / np.linalg.norm(trace) / np.linalg.norm(truth)


@pytest.mark.parametrize("domain", ["time", "depth"])
def test_segy_holds_each_reflectors_own_wavelet(product, domain, tmp_path):
    path = sarfocus.export(product, tmp_path / "a.sgy", signed=True, domain=domain)
    with segyio.open(path, ignore_geometry=True) as file:
        column = int(np.abs(product["distance"].values - 50).argmin())
        trace, header = file.trace[column], file.header[column]
        axis = header[109] + header[117] / 1000 * np.arange(len(trace))
        assert b"signed amplitude" in bytes(file.text[0])
    depth = axis if domain == "depth" else axis * 1e-9 * SPEED / 2
    for own, dip, coefficient in REFLECTORS:
        near = np.abs(depth - own) < 6
        truth = coefficient * wavelet(2 * (depth[near] - own) * np.cos(np.radians(dip)) / SPEED)
        assert likeness(trace[near], truth) > 0.97


@pytest.mark.parametrize("twtt", [False, True])
def test_a_figure_has_each_polarity_in_its_place(product, twtt):
    ax = sarfocus.plot_radargram(product, signed=True, twtt=twtt, along=(49, 51))
    (image,) = ax.images
    pixels, (*_, bottom, top) = image.get_array().mean(axis=1), image.get_extent()
    place = top + (bottom - top) * (np.arange(len(pixels)) + 0.5) / len(pixels)
    depth = place * 1e-6 * SPEED / 2 if twtt else place
    assert image.get_clim() == (-1, 1) and ("time" in ax.get_ylabel()) == twtt
    for own, _, coefficient in REFLECTORS:
        near = np.flatnonzero(np.abs(depth - own) < 6)
        strongest = near[np.abs(pixels[near]).argmax()]
        assert depth[strongest] == pytest.approx(own, abs=0.15)
        assert np.sign(pixels[strongest]) == coefficient


def test_unfocused_traces_are_those_recorded_without_their_stripes(tmp_path):
    echo = pulses()["echo"].values
    clean = echo.copy()
    ringing = np.convolve(np.random.default_rng(1).normal(size=500), wavelet(TIME[:60] - 6e-8))
    echo[100] += ringing[:500]
    pulses(echo).to_netcdf(tmp_path / "a.h5", engine="h5netcdf")
    settings = Settings.parse({"system_delay": 0, "bursts": "keep"})
    with _open_images([tmp_path / "a.h5"], settings, True) as (image,):
        fine = with_fine_rows(image)
        traces = np.nan_to_num(fine.pixels("amplitude", slice(None)))
    assert len(traces) == len(X)
    recorded = np.interp(2 * fine.depth / SPEED, TIME, clean[30])
    assert likeness(traces[30], recorded) > 0.99
    assert traces[100].std() < 1.5 * traces[90].std() < 0.3 * echo[100].std()


def test_a_ground_radars_pulses_are_signed_unless_power_is_asked_for(cli, tmp_path):
    pulses().to_netcdf(tmp_path / "a.h5", engine="h5netcdf")
    for flags, label in [
        ((), "Amplitude"),
        (("--no-signed",), "Power"),
        (("--db", "-40:0"), "Power"),
        (("--dpi", "30"), "Power"),  # which could not show the cycles
    ]:
        assert cli("plot", "a.h5", "-o", "a.svg", "--system-delay", "0", *flags).status == 0
        assert f">{label}" in (tmp_path / "a.svg").read_text()


def test_what_cannot_show_a_waveform_is_refused(product, tmp_path):
    import matplotlib.figure

    small = matplotlib.figure.Figure((1, 1), 50).add_subplot()
    with pytest.raises(sarfocus.SarfocusError, match="choose a part with --depth"):
        sarfocus.plot_radargram(product, small, signed=True)
    with pytest.raises(sarfocus.SarfocusError, match="do not hold the waveform"):
        sarfocus.plot_radargram(product.isel(depth=slice(None, None, 4)), signed=True)
    with pytest.raises(sarfocus.SarfocusError, match="only SEG-Y"):
        sarfocus.export(product, tmp_path / "a.mat", signed=True)
    with pytest.raises(sarfocus.SarfocusError, match="cannot both"):
        sarfocus.plot_radargram(product, twtt=True, elevation=True)


def test_a_narrow_band_s_steep_reflector_needs_no_finer_rows():
    """Slanting rays move the image's band far from zero, which the interpolation must follow."""
    normal = (40 + (X - 50) * np.tan(np.radians(42))) * np.cos(np.radians(42))
    late = TIME - 2 * normal[:, None] / SPEED
    line = pulses(np.exp(-((late / 60e-9) ** 2)) * np.cos(2 * np.pi * 53e6 * late))
    line.attrs["bandwidth"] = 24e6
    image = sarfocus.focus(line, system_delay=0, no_bed=True, along=(49, 51), depth="20:60:2.4")
    with open_product(as_source(image)) as opened:
        fine = with_fine_rows(opened)
        trace, distance = fine.pixels("amplitude", slice(0, 1))[0], fine.distance[0]
    below = fine.depth - 40 - (distance - 50) * np.tan(np.radians(42))
    late, near = 2 * below * np.cos(np.radians(42)) / SPEED, np.abs(below) < 12
    truth = np.exp(-((late / 60e-9) ** 2)) * np.cos(2 * np.pi * 53e6 * late)
    assert likeness(trace[near], truth[near]) > 0.97


def test_a_figure_too_small_for_the_waveform_says_that_it_draws_power(cli, tmp_path):
    pulses().to_netcdf(tmp_path / "a.h5", engine="h5netcdf")
    result = cli("plot", "a.h5", "-o", "a.svg", "--system-delay", 0, "--dpi", 50, "--width", 60)
    assert "power is drawn, since" in result.err and "--depth" in result.err
    assert "Power (dB)" in (tmp_path / "a.svg").read_text()


def test_traces_on_uneven_ground_are_signed_by_default(cli, tmp_path):
    line = pulses().assign(altitude=("pulse", 500 + 0.05 * X + 0.2 * np.sin(X / 2)))
    line.to_netcdf(tmp_path / "a.h5", engine="h5netcdf")
    cli("plot", "a.h5", "-o", "a.svg", "--system-delay", 0)
    assert "Amplitude, evened out" in (tmp_path / "a.svg").read_text()
