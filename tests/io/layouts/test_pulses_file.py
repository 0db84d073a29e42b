"""Each form of a file gives the clean file's image, or a message that names the cause."""

import fcntl

import h5py
import numpy as np
import pytest
from scenes import RADAR, ROOT, C, datasets_of, error_db, image_of, write_file

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning

GRID = {"along": (320, 380), "depth": (260, 340, 4), "no_bed": True}


@pytest.fixture(scope="module")
def clean(small_line, tmp_path_factory):
    path = write_file(tmp_path_factory.mktemp("clean") / "line.h5", datasets_of(small_line))
    return image_of(sarfocus.focus(path, **GRID))


@pytest.fixture
def data(small_line):
    return datasets_of(small_line)


@pytest.fixture
def focus(tmp_path):
    def call(datasets, attributes=None, **settings):
        return sarfocus.focus(
            write_file(tmp_path / "a.h5", datasets, attributes), **GRID | settings
        )

    return call


def compound(echo, names, kind="f4"):
    return np.rec.fromarrays([echo.real, echo.imag], [(name, kind) for name in names])


FORMS = {
    "r and i": lambda d: {"echo": compound(d["echo"], "ri", ">f8")},
    "MATLAB compound": lambda d: {"echo": compound(d["echo"].T, ("real", "imag"))},
    "scaled integers": lambda d: {
        "echo": (compound(np.round(d["echo"] * 3000), "ri", "i2"), {"scale_factor": 1 / 3000}),
        "altitude": (
            np.round((d["altitude"] - 1000) * 1e5).astype("i4"),
            {"scale_factor": 1e-5, "add_offset": 1000},
        ),
    },
    "swapped axes": lambda d: {"echo": d["echo"].T},
    "rows and columns": lambda d: {
        "twtt": d["twtt"][:, None],
        "x": d["x"][None],
        "time": d["time"][None],
    },
    "units": lambda d: {
        "twtt": (d["twtt"] * 1e6, {"units": "µs"}),
        "x": (d["x"] / 1e3, {"Units": np.bytes_("KM")}),
        "clearance": (d["clearance"] / 0.3048, {"units": "feet"}),
        "roll": (0 * d["x"], {"units": "rad"}),
        "time": ((d["time"] - 1483228800) / 86400, {"units": "days since 2017-01-01 00:00:00"}),
    },
    "descending twtt": lambda d: {"twtt": d["twtt"][::-1], "echo": d["echo"][:, ::-1]},
    "single-precision twtt": lambda d: {"twtt": d["twtt"].astype("f4")},
    "letter case": lambda d: {"echo": None, "Echo": d["echo"], "twtt": None, "TWTT": d["twtt"]},
    "x through a fill value": lambda d: {"x": d["x"] - d["x"][500] - 999},
}


@pytest.mark.parametrize("form", FORMS)
def test_automatic_forms(form, data, focus, clean):
    product = focus(data | FORMS[form](data))
    assert error_db(image_of(product), clean) < -55
    assert str(product["time"].values[0]).startswith("2017-01-01T00:00:05")


def test_the_example_reader_mapping(data, focus, clean):
    foreign = {
        "radar/I": data["echo"].real.T,
        "radar/Q": data["echo"].imag.T,
        "radar/fast_time": data["twtt"] * 1e6,
        "radar/chirp_bandwidth": [[13.0]],
        "nav/lat": np.degrees(data["y"] / 6_335_439.3),
        "nav/lon": np.degrees(data["x"] / 6_378_137),
        "nav/height": data["altitude"],
        "nav/agl": data["clearance"] / 0.3048,
        "nav/utc": data["time"] / 86400 + 719529,
    }
    product = focus(foreign, {}, config=ROOT / "configs" / "reader.yaml")
    assert error_db(np.abs(image_of(product)), np.abs(clean)) < -40
    assert str(product["time"].values[0]).startswith("2017-01-01")


def test_constants_and_corrections(data, focus, clean):
    reader = RADAR | {"sample_rate": 24e6, "start_time": 1.9e-6}
    other = data | {"twtt": None, "echo": data["echo"].conj()}
    product = focus(other, {}, reader=reader, conjugate=True, system_delay=0.4e-6)
    assert error_db(image_of(product), clean) < -80


def test_a_square_array_needs_a_hint(data, focus):
    square = {name: values if name == "twtt" else values[430:558] for name, values in data.items()}
    grid = {"along": (40, 50)}
    with pytest.raises(SarfocusError, match=r"square.*reader\.axes"):
        focus(square, **grid)
    truth = image_of(focus(square, reader={"axes": "pulse-sample"}, **grid))
    swapped = square | {"echo": (square["echo"].T, {"DIMENSION_LABELS": ["twtt", "pulse"]})}
    np.testing.assert_array_equal(image_of(focus(swapped, **grid)), truth)
    assert np.abs(truth).max() > 0.9


@pytest.mark.parametrize("blank", [0, np.nan, np.inf, -9999])
def test_blank_pulses_are_left_out_of_the_sum_and_its_weights(data, focus, blank):
    data["echo"][:10] = data["echo"][470:520] = blank
    with pytest.warns(SarfocusWarning, match="blank or NaN in 60 pulses"):
        product = focus(data, along=(0, 350), spacing=3.5)
    assert product["power_db"].sel(distance=350, depth=300) == pytest.approx(0, abs=0.1)
    assert "60 pulses" in product.attrs["warnings"]


@pytest.mark.parametrize("fill", [-999, -9999])
def test_fill_values_in_navigation(data, focus, clean, fill):
    data["x"][480:490] = data["y"][480:490] = data["clearance"][500:505] = fill
    with pytest.warns(SarfocusWarning, match="bridged") as caught:
        assert error_db(image_of(focus(data)), clean) < -55
    assert len(caught) == 2


def test_a_wrong_sample_rate_is_refused(data, focus):
    stretched = np.pad(data["echo"], [(0, 0), (36, 0)])
    with pytest.raises(SarfocusError, match="sample rate of 22 MHz"):
        focus(data | {"echo": stretched, "twtt": np.arange(164) / 22e6})


def as_rf(data, transform):
    """A detected trace, sampled finely enough that it could have been RF."""
    twtt = 1.5e-6 + np.arange(2000) / 480e6
    envelope = [np.interp(twtt, data["twtt"], np.abs(pulse)) for pulse in data["echo"]]
    return {"twtt": twtt, "echo": transform(np.array(envelope))}


FAULTS = {
    "twtt reaches 6.79": lambda d: {"twtt": d["twtt"] * 1e6},
    r"time is about 1.483e\+15": lambda d: {"time": d["time"] * 1e6},
    "latitude reaches 120": lambda d: {"latitude": 120 + 0 * d["x"], "longitude": d["x"] / 1e5},
    "power or dB.*no phase": lambda d: {"echo": np.abs(d["echo"]) ** 2},
    "dB.*no phase": lambda d: {"echo": 20 * np.log10(np.abs(d["echo"]))},
    "like power.*no phase": lambda d: as_rf(d, np.square),
    "like power or dB": lambda d: as_rf(d, lambda amplitude: 20 * np.log10(amplitude) + 33),
    "like an amplitude": lambda d: {"echo": np.abs(d["echo"]).astype(complex)},
    "no dataset 'altitude'.*'altitud'": lambda d: {"altitude": None, "altitud": d["altitude"]},
    "no dataset 'echo'": lambda d: {"echo": None},
    "clearance has 990 values": lambda d: {"clearance": d["clearance"][1:]},
    "does not match": lambda d: {"twtt": d["twtt"][1:]},
    "not evenly spaced": lambda d: {"twtt": d["twtt"] ** 2 * 1e5},
    "with a receiver_offset for each": lambda d: {"echo": d["echo"][None]},
    "unit 'furlongs'": lambda d: {"x": (d["x"], {"units": "furlongs"})},
    "every pulse is blank": lambda d: {"echo": 0 * d["echo"]},
    "vector of numbers": lambda d: {"x": "east"},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_faults_are_named(cause, data, focus):
    with pytest.raises(SarfocusError, match=cause):
        focus(data | FAULTS[cause](data), along=(0, 700))


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"bandwidth": 13e6}, "no attribute 'carrier_frequency'"),
        ({"carrier_frequency": 150, "bandwidth": 13}, "carrier_frequency is 150"),
        ({"carrier_frequency": C, "bandwidth": 100e6}, "below the bandwidth"),
        (RADAR | {"format_version": 2}, "format version 2"),
    ],
)
def test_bad_attributes_are_named(data, focus, attributes, cause):
    with pytest.raises(SarfocusError, match=cause):
        focus(data, attributes)


def test_a_locked_file_is_read(small_file, clean):
    with h5py.File(small_file):
        assert error_db(image_of(sarfocus.focus(small_file, **GRID)), clean) < -100
    with small_file.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert error_db(image_of(sarfocus.focus(small_file, **GRID)), clean) < -100
