"""Exported images, read from their bytes or with plain HDF5, and compared with what is known."""

import struct
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import h5py
import numpy as np
import pyproj
import pytest
from scenes import C, datasets_of, write_file
from surveyed import ALPS, ANTARCTICA, DOUBTFUL, GREENLAND, ICE_INDEX, Surveyed

import sarfocus


def read_segy(path):
    """By the byte numbers of the standard, which start at 1."""
    raw = path.read_bytes()

    def short(byte):
        return struct.unpack_from(">h", raw, byte - 1)[0]

    traces = np.frombuffer(raw, [("header", "u1", 240), ("samples", ">f4", short(3221))], -1, 3600)

    def field(byte, size=4):
        return traces["header"][:, byte - 1 : byte - 1 + size].copy().view(f">i{size}")[:, 0]

    text = raw[:3200].decode("cp037")
    cards = [text[start : start + 80] for start in range(0, 3200, 80)]
    assert [card[:4] for card in cards] == [f"C{number:2} " for number in range(1, 41)]
    assert [card[4:].strip() for card in cards[38:]] == ["SEG Y REV1", "END TEXTUAL HEADER"]
    assert (short(3225), short(3255), short(3501)) == (5, 1, 0x0100)  # IEEE, metres, revision 1
    assert set(field(115, 2)) == {short(3221)} and set(field(117, 2)) == {short(3217)}
    (delay,) = set(field(109, 2).tolist())
    return SimpleNamespace(
        field=field,
        samples=traces["samples"],
        axis=1000 * delay + short(3217) * np.arange(short(3221)),
        words=" ".join(card[4:].strip() for card in cards),
    )


def assert_echo(axis, power, place, level_db, width):
    """Each trace's power is centred on its place, and has the area of its Gaussian."""
    seen = np.isfinite(place)
    near = power[seen] * (np.abs(axis - place[seen, None]) < 20 * width)
    np.testing.assert_allclose(near @ axis / near.sum(axis=1), place[seen], rtol=0, atol=width / 10)
    level_db = np.broadcast_to(level_db, seen.shape)[seen]
    area = near.sum(axis=1) * (axis[1] - axis[0]) / (8 * width * np.sqrt(np.pi))
    np.testing.assert_allclose(10 * np.log10(area), level_db, atol=0.05)


def assert_by_time(time, power, line):
    """The image is there from its first row to its last, and nowhere else."""
    metre = 2 * ICE_INDEX / C
    assert_echo(time, power, line.time_in_air + line.time_in_ice, line.bed_db, metre)
    first = line.time_in_air + 2 * line.depth[0] / C
    last = line.time_in_air + line.time_in_ice[0] + (line.depth[-1] - line.thickness[0]) * metre
    step = time[1] - time[0]
    for trace, *ends in zip(power, first, last, strict=True):
        np.testing.assert_allclose(time[trace > 1e-20][[0, -1]], ends, rtol=0, atol=1.01 * step)
    assert step == pytest.approx((line.depth[1] - line.depth[0]) * metre, rel=0.03)
    assert abs(time[-1] - last.max()) <= 1.01 * step and 0 <= first.min() - time[0] < 1e-6


@pytest.mark.parametrize(
    ("origin", "code", "words"),
    [
        (ANTARCTICA, 1, "EPSG:3031"),
        (GREENLAND, 1, "EPSG:3413"),
        (ALPS, 2, "arc"),
        (None, 1, "local"),
    ],
)
def test_segy_headers_give_place_height_and_time(cli, tmp_path, origin, code, words):
    line = Surveyed(origin)
    assert not cli("export", line.save(tmp_path / "a.nc"), "-o", "a.sgy").err
    file, places = read_segy(tmp_path / "a.sgy"), line.places()
    if origin is None:
        truth = places["x"], places["y"]
    elif code == 2:
        truth = 3600 * places["longitude"], 3600 * places["latitude"]
    else:
        truth = pyproj.Proj(words)(places["longitude"], places["latitude"])
    assert words in file.words and "Line: K7 (simulated)" in file.words
    assert set(file.field(89, 2)) == {code}
    for byte in (73, 81, 181):
        found = np.array([file.field(byte), file.field(byte + 4)]) / -file.field(71, 2)
        np.testing.assert_allclose(found, truth, rtol=0, atol=0.006)
    heights = np.array([file.field(41), file.field(45)]) / -file.field(69, 2)
    np.testing.assert_allclose(heights, [line.altitude, line.surface], rtol=0, atol=0.006)
    for byte in (1, 5, 21):
        assert list(file.field(byte)) == list(range(1, 81))
    clocks = np.transpose([file.field(byte, 2) for byte in range(157, 169, 2)]).tolist()
    for (year, day, *clock, basis), time in zip(clocks, line.time, strict=True):
        moment = datetime(year, 1, 1, *clock, tzinfo=UTC) + timedelta(day - 1)
        assert (moment.timestamp(), basis) == (time // 1, 4)


def test_segy_gives_up_a_decimal_for_a_northing_that_would_overflow(cli, tmp_path):
    product = Surveyed(None).product()
    product["y"] += 7_900_000
    product.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    cli("export", "a.nc", "-o", "a.sgy")
    file = read_segy(tmp_path / "a.sgy")
    np.testing.assert_allclose(
        file.field(77) / -file.field(71, 2), product["y"], rtol=0, atol=0.006
    )


@pytest.mark.parametrize(("step", "unit", "seconds"), [(2, "pico", 1e-12), (3, "nano", 1e-9)])
def test_segy_by_time(cli, tmp_path, step, unit, seconds):
    line = Surveyed(depth=np.arange(-21.0, 760, step))
    cli("export", line.save(tmp_path / "a.nc"), "-o", "a.sgy")
    file = read_segy(tmp_path / "a.sgy")
    assert f"is {file.axis[1] - file.axis[0]} {unit}seconds" in file.words
    assert_by_time(seconds * file.axis, file.samples**2, line)


@pytest.mark.parametrize(("top", "step", "above"), [(-21, 2, 0), (-20.5, 1.5, 1), (99.3, 0.7, 9)])
def test_segy_by_depth_has_the_product_s_own_rows(cli, tmp_path, top, step, above):
    line = Surveyed(depth=top + step * np.arange(int(660 / step)))
    line.product().drop_vars("time").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    cli("export", "a.nc", "-o", "a.sgy", "--domain", "depth")
    file = read_segy(tmp_path / "a.sgy")
    assert "depth below the surface" in file.words and not file.field(157, 2).any()
    # The first sample is at a whole metre, and some empty ones lead from there to the first row.
    np.testing.assert_allclose(file.axis[above:] / 1000, line.depth, atol=1e-9)
    assert not file.samples[:, :above].any()
    truth = 10 ** (line.product()["power_db"].values / 20)
    np.testing.assert_allclose(file.samples[:, above:], truth, rtol=1e-4)


@pytest.mark.parametrize("depth", [np.arange(0, 800.0, 40), np.arange(0, 9000, 30.0) + 40_000])
def test_segy_refuses_an_axis_that_it_cannot_hold(refused, tmp_path, depth):
    Surveyed(depth=depth).save(tmp_path / "a.nc")
    assert "SEG-Y holds" in refused("export", "a.nc", "-o", "a.sgy", "--domain", "depth")


def test_an_echogram_has_the_line_s_values(cli, tmp_path):
    line = Surveyed()
    assert not cli("export", line.save(tmp_path / "a.nc"), "-o", "a.mat", "--min-confidence", 0).err
    bottom = line.time_in_air + line.time_in_ice
    with h5py.File(tmp_path / "a.mat") as file:
        for name, truth in {
            "Latitude": line.places()["latitude"],
            "Longitude": line.places()["longitude"],
            "Elevation": line.altitude,
            "GPS_time": line.time + 18,  # the leap seconds from 1980 to 2019
            "Surface": line.time_in_air,
            "Bottom": bottom,
        }.items():
            np.testing.assert_allclose(file[name], truth[:, None], rtol=1e-12, err_msg=name)
            assert file[name].attrs["MATLAB_class"] == b"double"
        assert_by_time(file["Time"][0], file["Data"][:], line)
    raw = (tmp_path / "a.mat").read_bytes()
    assert raw.startswith(b"MATLAB 7.3 MAT-file") and raw[116:128] == bytes(9) + b"\x02IM"

    assert "Bottom leaves out 15 doubtful picks" in cli("export", "a.nc", "-o", "a.mat").err
    bottom[DOUBTFUL] = np.nan
    with h5py.File(tmp_path / "a.mat") as file:
        np.testing.assert_allclose(file["Bottom"][:, 0], bottom, rtol=1e-12)


def test_an_echogram_is_never_square_and_says_what_it_lacks(cli, tmp_path):
    widths = []
    for rows in range(50, 54):  # which would need 78 to 81 samples
        Surveyed(None, depth=100 + 2.0 * np.arange(rows)).save(tmp_path / "a.nc")
        errors = cli("export", "a.nc", "-o", "a.mat").err
        assert "has no latitude" in errors and "has no time" not in errors
        with h5py.File(tmp_path / "a.mat") as file:
            widths.append(file["Data"].shape[1])
            assert np.isnan(file["Latitude"]).all()
    assert widths == [78, 79, 81, 81]


def test_an_echogram_puts_echoes_at_their_two_way_time(cli, small_line, tmp_path):
    data = datasets_of(small_line)
    geodetic = data | {
        "x": None,
        "y": None,
        "latitude": data["y"] / 110_574,
        "longitude": data["x"] / 111_319,
    }
    sarfocus.focus(write_file(tmp_path / "a.h5", geodetic), tmp_path / "a.nc", spacing=1).close()
    assert cli("export", "a.nc", "-o", "a.mat").status == 0
    assert (tmp_path / "a.mat").read_bytes()[124:128] == b"\x00\x02IM"
    with h5py.File(tmp_path / "a.mat") as file:
        time, trace, surface = file["Time"][0], file["Data"][350], file["Surface"][350, 0]
        assert file["Data"].shape == (len(file["Latitude"]), len(time))
        assert np.isnan(file["Bottom"][:]).all()
    assert surface == pytest.approx(2 * np.interp(350, data["x"], data["clearance"]) / C, abs=1e-9)
    below = time > surface + 1e-6
    assert time[below][trace[below].argmax()] - surface == pytest.approx(2 * 486 / C, abs=3e-8)
