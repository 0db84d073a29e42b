import numpy as np
import pytest
import xarray as xr

from sarfocus import SarfocusError
from sarfocus.io.firn_files import load_stack, read_profile
from sarfocus.settings import Settings
from sarfocus.sources import InMemory

DEPTH, DENSITY = [0.5, 10.25, 60.0, 120.0], [350.5, 550.0, 800.0, 910.0]
INDEX = [1 + 0.845e-3 * value for value in DENSITY]


def rows(template, first=DEPTH, second=DENSITY):
    return "".join(template.format(*pair) + "\n" for pair in zip(first, second, strict=True))


def read(tmp_path, text, encoding="utf-8", **settings):
    path = tmp_path / "core.txt"
    path.write_bytes(text.encode(encoding))
    return read_profile(path, Settings.parse(settings))


SECTIONS = "".join(f"{z - 0.25},{z + 0.25},{rho}\n" for z, rho in zip(DEPTH, DENSITY, strict=True))
FORMS = {
    "bare": rows("{} {}"),
    "sections": "Depth top (m),Depth bottom (m),Density (kg/m3)\n" + SECTIONS,
    "sections, spaced": "Depth top, Depth bottom, Density\n" + SECTIONS.replace(",", ", "),
    "sections, tersely": "from_m,to_m,rho\n" + SECTIONS,
    "sections and their middles": "Depth (m),Depth top (m),Depth bot (m),Density\n"
    + "".join(f"{z},{z - 0.1},{z + 0.4},{rho}\n" for z, rho in zip(DEPTH, DENSITY, strict=True)),
    "comma": "depth,density\n" + rows("{},{}"),
    "comma and space": rows("{}, {}"),
    "quoted": '"Depth (m)","Density (kg/m³)"\n' + rows('"{}","{}"'),
    "decimal commas": "Tiefe;Dichte\n" + rows("{};{}").replace(".", ","),
    "decimal commas and tabs": rows("{}\t{}").replace(".", ","),
    "decimal commas and spaces": rows("{}  {}").replace(".", ","),
    "quoted decimal commas": rows('"{}","{}"').replace(".", ","),
    "other order": "DENSITY | DEPTH\n" + rows("{1} | {0}"),
    "other order, bare": rows("{1} {0}"),
    "grams": "depth_m rho_g_cm3\n" + rows("{} {}", second=[value / 1000 for value in DENSITY]),
    "bare grams": rows("{} {}", second=[value / 1000 for value in DENSITY]),
    "index": "Depth (m) Refractive index\n" + rows("{} {}", second=INDEX),
    "bare index": rows("{},{}", second=INDEX),
    "centimetres": "Depth (cm),Density\n" + rows("{},{}", first=[100 * value for value in DEPTH]),
    "row of units": "depth;density\ncm;kg/m3\n"
    + rows("{};{}", first=[100 * value for value in DEPTH]),
    "title and comments": "Core 7, drilled 1995 2 km north\n# 1 2\n\ndepth density\n"
    + rows("{} {} # 3"),
    "PANGAEA": "/* DATA DESCRIPTION:\n1995\t12\n*/\nDepth ice/snow [m]\tDensity [kg/m**3]\n"
    + rows("{}\t{}"),
    "more columns": "sample,depth,age,density,note\n" + rows("3,{},17,{},ok"),
    "blank rows": "depth,density,\n,,\n" + rows("{},{},\n"),
    "upwards": rows("{} {}", DEPTH[::-1], DENSITY[::-1]),
    "heights": rows("{} {}", [-value for value in DEPTH]),
    "a stray quote": '"Core 7, by a 3 inch drill\ndepth,density\n' + rows("{},{}"),
    "padded": "-10,350.5\n" + rows("{},{}") + "10000,910\n",
    "padded, density first": rows("{1},{0}") + "910,10000\n",
    "padded with air": "depth density\n-100 0\n-0.01 0\n" + rows("{} {}") + "1e6 917\n",
    "padded, upwards": "9999 917\n" + rows("{} {}", DEPTH[::-1], DENSITY[::-1]) + "-1 300\n",
    "Windows": ("depth\tdensity\n" + rows("{}\t{}")).replace("\n", "\r\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, warned, form):
    depth, index = read(tmp_path, FORMS[form])
    np.testing.assert_allclose([depth, index], [DEPTH, INDEX])
    assert not warned


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    np.testing.assert_allclose(read(tmp_path, FORMS["quoted"], encoding)[1], INDEX)


def test_gaps_are_bridged_and_counted(tmp_path, warned):
    depth, _ = read(tmp_path, FORMS["comma"] + "121,\n122,NaN\n123,-999\n")
    assert depth.tolist() == DEPTH and "3 rows" in warned[0]


@pytest.mark.parametrize(
    ("row", "note"),
    [("n/a,300", "gaps in 1 row"), ("about 0.1,300", "on line 2"), ("#REF!,300", "on line 2")],
)
def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path, warned, row, note):
    depth, _ = read(tmp_path, f"depth,density\n{row}\n" + rows("{},{}"))
    assert depth.tolist() == DEPTH and note in warned[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 1.0\n50 1.02\n", "--firn-quantity"),
        (FORMS["comma"] + "130,9l7\n", "line 6"),
        (FORMS["comma"] + "130,9170\n", "line 6 has a density of 9170"),
        ("depth,density\n1,350\n9,lost\n", "line 3 reads 'lost' in column 2"),
        ("1,5,350,5\n2,5,400,1\n", "4 columns"),
        ("depth permittivity\n1 1.7\n50 2.9\n", "permittivity"),
        ("depth,density\n", "no rows"),
        ("0,350\n-5,400\n50,800\n", "line 2 has a depth of -5"),
        ("-2,300\n-1,330\n0,350\n50,800\n", "line 1 has a depth of -2"),
        ("0,350\n4000,700\n8000,900\n", "line 3 has a depth of 8000"),
        ("0,350\n10000,917\n", "line 2 has a depth of 10000"),
        ("\x89HDF\0\0\0\1 binary file", "not a text file"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(SarfocusError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("order", [1, -1])
def test_a_repeated_depth_is_a_step_whichever_way_the_rows_run(tmp_path, order):
    depth, index = [0, 10, 10, 30], [1.3, 1.4, 1.6, 1.7]
    found = read(tmp_path, rows("{} {}", depth[::order], index[::order]))
    np.testing.assert_array_equal(found, [depth, index])


def test_the_setting_decides_an_ambiguous_column(tmp_path):
    assert read(tmp_path, "0 1.0\n50 1.02\n", firn_quantity="index")[1].tolist() == [1, 1.02]


def test_the_first_row_holds_to_the_surface_and_an_early_end_is_warned_of(tmp_path, warned):
    (tmp_path / "core.csv").write_text("depth,index\n10,1.3\n20,1.5\n")
    stack = load_stack(Settings.parse({"firn": tmp_path / "core.csv"}))
    assert stack.optical_depth(30) == pytest.approx(13 + 14 + 17.8, abs=1e-4)
    assert "ends at 20 m with index 1.500" in warned[0]


def test_a_core_in_unlabelled_centimetres_is_doubted(tmp_path, warned):
    path = tmp_path / "core.csv"
    path.write_text("depth,density\n0,350\n3000,917\n")
    load_stack(Settings.parse({"firn": path, "firn_air_content": 9}))
    assert not warned
    load_stack(Settings.parse({"firn": path}))
    (note,) = warned
    air = 3000 * (1.78 - 1 - 0.845 * (0.35 + 0.917) / 2) / 0.78
    assert f"holds {air:.0f} m of air" in note


def test_a_layer_that_is_written_backwards_is_explained():
    with pytest.raises(SarfocusError, match="'100' should be an index from 1 to 20"):
        Settings.parse({"layers": ["1.3:100"]})


def test_a_dataset_is_a_profile():
    depth = ("depth", np.multiply(DEPTH, 100), {"units": "cm"})
    core = xr.Dataset({"density": ("depth", DENSITY, {"units": "kg/m3"})}, {"depth": depth})
    np.testing.assert_allclose(read_profile(InMemory(core), Settings()), [DEPTH, INDEX])
    with pytest.raises(SarfocusError, match=r"^the Dataset given as firn"):
        read_profile(InMemory(core * np.nan, "firn"), Settings())


def test_two_cores_in_one_file_are_refused_and_two_pages_of_one_are_not(tmp_path):
    first, path = "depth,density\n0,350\n30,660\n\ndepth,density\n", tmp_path / "core.csv"
    path.write_text(first + "60,810\n100,900\n")
    assert read_profile(path, Settings())[0].tolist() == [0, 30, 60, 100]
    path.write_text(first + "1,300\n100,900\n")
    with pytest.raises(SarfocusError, match="starts a second profile on line 5"):
        read_profile(path, Settings())
