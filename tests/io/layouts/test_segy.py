"""SEG-Y as other programs write it gives what a plain file gives."""

import json

import numpy as np
import pyproj
import pytest
import segyio
from echograms import Flight, assert_true_bed, picked
from scenes import RADAR, C, datasets_of, simulated, write_file, write_segy
from sledge import BED, PLACE, SAMPLES, SETTINGS, SURFACE, X, assert_true, focused, traces, write

import sarfocus
from sarfocus import SarfocusWarning

SECOND = {3501: ("B", 2)}
STANZAS = "((Notes))".ljust(3200) + "((SEG: EndText))".ljust(3200)
LAYOUTS = {
    "little-endian": {"order": "<"},
    "count in the traces only": {"file": {3221: ("H", 0)}},
    "count in the file only": {"trace": {115: ("H", 0)}},
    "counted text": {"file": {3505: ("h", 2)}, "text": STANZAS.encode("cp500")},
    "text to an end mark": {"file": {3505: ("h", -1)}, "text": STANZAS.encode("cp500")},
    "the same in ASCII": {"file": {3505: ("h", -1)}, "text": STANZAS.encode()},
    "revision 0, with litter": {"file": {3501: ("B", 0), 3505: ("h", 7)}},
    "two header extensions": {"file": SECOND | {3507: ("I", 2)}, "extra": 2},
    "trailer": {"file": SECOND | {3529: ("i", 2)}, "tail": STANZAS.encode()},
    "trailer of unknown length": {"file": SECOND | {3529: ("i", -1)}, "tail": STANZAS.encode()},
    "trailer after counted traces": {"file": SECOND | {3513: ("Q", 300)}, "tail": STANZAS.encode()},
    "first trace's offset": {"file": SECOND | {3521: ("Q", 3700)}, "text": bytes(100)},
    "long count": {
        "file": SECOND | {3221: ("H", 0), 3269: ("I", SAMPLES)},
        "trace": {115: ("H", 0)},
    },
    "exact interval": {"file": SECOND | {3217: ("H", 900), 3273: ("d", 0.001)}},
    "feet": {"file": {3255: ("H", 2)}, "trace": {71: ("h", -10000), 73: ("i", X / 0.3048e-4)}},
    "exact positions": {
        "file": SECOND | {3507: ("I", 1)},
        "trace": {73: ("i", 100 * np.round(X)), 337: ("d", X)},
        "extra": 1,
    },
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    found = focused(write(tmp_path_factory.mktemp("segy") / "a.sgy"), reader={"clearance": 0})
    assert_true(found)
    return found


def assert_same(found, plain):
    assert found.peak.level_db == pytest.approx(plain.peak.level_db, abs=0.02)
    assert found.peak.distance == pytest.approx(plain.peak.distance, abs=0.01)
    assert found.peak.depth == pytest.approx(plain.peak.depth, abs=0.01)
    assert found.product.attrs["line_length"] == pytest.approx(X[-1], abs=0.02)


@pytest.mark.slow(keep=8)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_that_the_standard_allows(plain, tmp_path, layout):
    found = focused(write(tmp_path / "a.sgy", **LAYOUTS[layout]), reader={"clearance": 0})
    assert_same(found, plain)
    assert not found.said


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tail": bytes(500)}, "500 bytes of padding"),
        ({"tail": bytes(5000)}, "5,000 bytes of padding"),
        ({"file": {3221: ("H", 512)}}, "400 samples, where the file's header says 512"),
        ({"file": {3225: ("H", 1)}}, "labelled IBM floats, but their bits show IEEE"),
        ({"trace": {71: ("h", 1), 73: ("f", 500 + X), 77: ("f", 300)}}, "read as floats"),
        ({"trace": {71: ("h", -1000), 73: ("f", X)}}, "read as floats"),
    ],
)
def test_a_broken_rule_is_mended_and_named(plain, tmp_path, changes, words):
    found = focused(write(tmp_path / "a.sgy", **changes))
    assert_same(found, plain)
    assert words in found.said


def minutes(angle):
    return np.sign(angle) * (np.abs(angle) // 1 * 100 + np.abs(angle) % 1 * 60)


@pytest.mark.parametrize(
    "kind", ["seconds", "DMS", "lost fixes", "minutes", "minutes as metres", "degrees"]
)
def test_angles(tmp_path, kind):
    fixed = (X > 1) & (np.abs(X - 50) > 0.5) | (kind != "lost fixes")
    headers = {71: ("h", -5000), 89: ("h", 1 if kind.endswith("metres") else 2)}
    for axis, angle in enumerate(PLACE):
        exact = minutes(angle) if kind.startswith("minutes") else angle
        if kind == "DMS":
            digits = np.sign(angle) * (
                np.abs(minutes(angle)) // 1 * 100 + np.abs(angle) * 3600 % 60
            )
            headers |= {71: ("h", -2500), 89: ("h", 4), 73 + 4 * axis: ("i", 2500 * digits)}
        elif kind not in ("seconds", "lost fixes"):
            headers |= {73 + 4 * axis: ("f", exact), 183 + 8 * axis: ("d", exact)}
        else:
            headers[73 + 4 * axis] = "i", angle * 3600 * 5000 * fixed
    found = focused(write(tmp_path / "a.sgy", trace=headers))
    at = found.product.interp(distance=found.peak.distance)
    assert (at["longitude"], at["latitude"]) == pytest.approx(
        (PLACE[0][160], PLACE[1][160]), abs=1e-6
    )
    assert found.peak.level_db > -0.6 and found.bed == pytest.approx(BED, abs=0.15)


@pytest.mark.parametrize(("unit", "scale"), [({"x": "ft"}, 1 / 0.3048), ({"x": "cm"}, 100)])
def test_the_unit_of_the_positions_can_be_given(plain, tmp_path, unit, scale):
    path = write(tmp_path / "a.sgy", trace={71: ("h", -10000), 73: ("i", 1e4 * scale * X)})
    assert_same(focused(path, reader={"units": unit}), plain)


def test_a_line_that_is_absurdly_short_is_refused(cli, refused, tmp_path):
    write(tmp_path / "a.sgy", trace={71: ("h", -10000)})
    (tmp_path / "a.yaml").write_text(json.dumps(SETTINGS))
    assert "only 0.598 m long" in refused("info", "a.sgy", "--config", "a.yaml")
    given = SETTINGS | {"reader": SETTINGS["reader"] | {"units": {"x": "m"}}}
    (tmp_path / "a.yaml").write_text(json.dumps(given))
    assert cli("info", "a.sgy", "--config", "a.yaml").status == 0


def test_a_direct_wave_that_is_out_of_place_gives_time_zero(tmp_path):
    path = write(tmp_path / "a.sgy", np.pad(traces(), [(0, 0), (40, 0)], "reflect")[:, :400])
    found = focused(path)
    assert found.product.attrs["time_zero"] == pytest.approx(4e-8, abs=1e-9)
    assert_true(found)
    assert "direct wave" not in found.said


@pytest.mark.parametrize("bytes_given", [(41, 45), (45,)])
def test_a_sledge_s_heights_are_the_surface_s(tmp_path, bytes_given):
    heights = dict.fromkeys(bytes_given, ("i", 100 * SURFACE))
    found = focused(write(tmp_path / "a.sgy", traces(slope=-0.04), trace=heights))
    assert_true(found)
    truth = 1700 - 0.04 * found.product["distance"]
    np.testing.assert_allclose(found.product["surface_elevation"], truth, atol=0.02)


def test_clearance_is_byte_41_less_byte_45(cli, tmp_path):
    heights = {41: ("i", 100 * SURFACE + 350), 45: ("i", 100 * SURFACE)}
    product = focused(write(tmp_path / "a.sgy", trace=heights), surface_source="clearance").product
    np.testing.assert_allclose(product["altitude"] - product["surface_elevation"], 3.5, atol=0.02)
    assert product["surface_elevation"][0] == pytest.approx(1700, abs=0.02)


def test_a_given_clearance_stands_on_byte_45(tmp_path):
    path = write(tmp_path / "a.sgy", trace={45: ("i", 100 * SURFACE)})
    product = focused(path, reader={"clearance": 2}, surface_source="clearance").product
    assert product["altitude"][0] == pytest.approx(1702, abs=0.02)


def test_power_goes_to_pick_which_finds_its_bed(cli, refused, tmp_path):
    write(tmp_path / "a.sgy", traces() ** 2 + traces(phase=np.pi / 2) ** 2)
    (tmp_path / "a.yaml").write_text("reader: {carrier_frequency: 80e6, bandwidth: 80e6}")
    assert "`sarfocus pick`" in refused("focus", "a.sgy", "-o", "a.nc", "--config", "a.yaml")
    product, _ = picked(tmp_path / "a.sgy", config=tmp_path / "a.yaml")
    assert np.mean(np.abs(product["bed_depth"].values - BED) < 0.5) > 0.9  # and not the hyperbola


def test_rf_goes_to_focus_which_does_not_send_it_back(refused, tmp_path):
    write(tmp_path / "a.sgy")
    (tmp_path / "a.yaml").write_text("reader: {sample_rate: 1e9}")
    assert "`sarfocus focus`" in refused("pick", "a.sgy", "-o", "a.csv", "--config", "a.yaml")
    said = refused("focus", "a.sgy", "-o", "a.nc", "--config", "a.yaml")
    assert "reader.carrier_frequency" in said and "pick" not in said


def test_bas_s_export_needs_no_settings(tmp_path):
    flight = Flight(rate=22e6, zero=1.2e-6, transmit=0)
    to_map = pyproj.Transformer.from_crs(4326, 3031, always_xy=True)
    x, y = to_map.transform(flight.longitude, flight.latitude)
    headers = {71: ("h", 1), 73: ("i", x), 77: ("i", y), 117: ("H", 45)}
    file = {3501: ("H", 100)}
    product, said = picked(write(tmp_path / "a.segy", flight.power.T, file, headers))
    assert_true_bed(product, flight, elevation=False)
    np.testing.assert_allclose(product["latitude"], flight.latitude, atol=2e-5)
    assert "22 MHz" in said and "netCDF" in said and product["bed_elevation"].isnull().all()


def test_a_line_that_is_absurdly_long_is_refused_before_it_is_written(cli, refused, tmp_path):
    write(tmp_path / "a.sgy", trace={71: ("h", 100)})
    (tmp_path / "a.yaml").write_text(
        "reader: {carrier_frequency: 80e6, bandwidth: 80e6, clearance: 0}"
    )
    said = cli("focus", "a.sgy", "-o", "a.nc", "--config", "a.yaml", "--no-firn")
    assert said.status and "span 598.0 km, with 300 pulses 2,000 m apart" in said.err
    assert "span 598.0 km" in "".join(
        vars(cli("info", "a.sgy", "--config", "a.yaml"))[k] for k in ("out", "err")
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sgy", "a.yaml"]


GROUND_RADAR = RADAR | {"clearance": 0}
LAYERS = ["100:1.3"]  # as simulated


@pytest.fixture(scope="module")
def ground():
    radar = {"sample_rate": 1e12 / 2200, "samples": 1400, "real": True, "beam": 50}
    return simulated(
        radar=radar,
        flight={"length": 200, "height": 0},
        targets=[{"distance": 100, "depth": 150}],
        noise=0.01,
    )


def assert_focused(path, **reader):
    peak = sarfocus.measure_peak(
        sarfocus.focus(path, along="90:110", layers=LAYERS, reader=GROUND_RADAR | reader), 100, 150
    )
    assert (peak.level_db, peak.distance, peak.depth) == pytest.approx((0, 100, 150), abs=0.25)


@pytest.mark.parametrize(
    ("endian", "kind", "byte", "code"), [("big", 1, 73, 1), ("little", 5, 81, 2)]
)
def test_local_segy(ground, tmp_path, endian, kind, byte, code):
    """The second claims seconds of arc, as some radars do whatever they hold."""
    x = ground.navigation.horizontal
    assert_focused(
        write_segy(tmp_path / "a.SGY", ground.echoes.samples, 2200, x, endian, kind, byte, code)
    )


def test_segy_in_seconds_of_arc_or_a_projection(ground, tmp_path):
    x = ground.navigation.horizontal[:, 0]
    place = pyproj.Geod(ellps="WGS84").fwd(0 * x - 27, 0 * x - 81, 0 * x + 60, x)[:2]
    assert_focused(
        write_segy(
            tmp_path / "a.sgy", ground.echoes.samples, 2200, np.transpose(place) * 3600, code=2
        )
    )
    mapped = np.transpose(pyproj.Transformer.from_crs(4326, 3031, always_xy=True).transform(*place))
    path = write_segy(tmp_path / "b.sgy", ground.echoes.samples, 2200, mapped)
    assert_focused(path, crs="EPSG:3031")
    with pytest.warns(SarfocusWarning, match="reader.crs"):
        sarfocus.focus(path, along="0:1", reader=GROUND_RADAR)


def test_what_segy_leaves_unclear_is_asked(refused, ground, tmp_path):
    path = write_segy(tmp_path / "a.sgy", ground.echoes.samples, 45, ground.navigation.horizontal)
    (tmp_path / "a.yaml").write_text(f"reader: {GROUND_RADAR}")
    assert "reader.carrier_frequency" in refused("info", path)
    assert "reader.sample_rate" in refused("info", path, "--config", "a.yaml")
    assert_focused(path, sample_rate=1e12 / 2200)
    path.write_bytes(path.read_bytes()[:50_000])
    assert "truncated after 7 whole traces" in refused(
        "focus", path, "-o", "a.nc", "--config", "a.yaml"
    )
    assert not list(tmp_path.glob("*.nc"))


@pytest.mark.parametrize("domain", ["time", "depth"])
def test_segyio_finds_a_target_in_the_export(cli, refused, small_line, tmp_path, domain):
    data = datasets_of(small_line)
    data |= {"latitude": -80 + data.pop("x") / 111_660, "longitude": data.pop("y") / 19_400}
    product = sarfocus.focus(
        write_file(tmp_path / "é$.h5", data), tmp_path / "a.nc", spacing=1, depth="-19:340:2"
    )
    assert cli("export", "a.nc", "-o", "a.sgy", "--domain", domain).status == 0
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        trace, header, axis, text = (
            file.trace[350],
            file.header[350],
            file.samples,
            file.text[0].decode(),
        )
        assert (file.bin[3213], file.bin[3215]) == (1, 0)  # data and auxiliary traces
    assert "amplitude" in text and "EPSG:3031" in text and "simulated" not in text
    expected = (
        300
        if domain == "depth"
        else 2e9
        * (np.interp(350, small_line.navigation.horizontal[:, 0], data["clearance"]) + 486)
        / C
    )
    late = axis > 0.8 * expected
    assert axis[late][trace[late].argmax()] == pytest.approx(expected, rel=0.004)
    assert trace[late].max() == pytest.approx(1, abs=0.05)
    place = pyproj.Transformer.from_crs(3031, 4326).transform(
        header[73] / -header[71], header[77] / -header[71]
    )
    assert place == pytest.approx(
        (product["latitude"].values[350], product["longitude"].values[350]), abs=1e-6
    )
    assert "is a focused image" in refused("focus", "a.sgy", "-o", "b.nc")
