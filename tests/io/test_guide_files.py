import numpy as np
import pytest
import xarray as xr
from surveyed import ANTARCTICA, Surveyed

from sarfocus import SarfocusError
from sarfocus.guides import Guide
from sarfocus.io.guide_files import read_guide
from sarfocus.io.product_file import open_product
from sarfocus.refraction.stack import Stack
from sarfocus.sources import InMemory

DISTANCE, HEIGHT = np.array([0.0, 2000, 4000]), np.array([300, np.nan, 500])
GUIDE = Guide(((1000.0, 512.5), (2500.0, 640.0)), ((3000.0, 3500.0),))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GUIDE.as_csv(), "utf-8"),
        (GUIDE.as_csv().replace("\n", "\r\n"), "utf-16"),
        ("My picks\n\nDepth (m);Distance (km);End (km)\n640;2,5;\n512,5;1;\n;3;3,5\n", "cp1252"),
        ("1000,512.5,by hand\n2500,640\n3000,no bed\n3500,,lost\n", "utf-8"),
        ("1000\t512.5\n2500\t640\n3000\tNaN\n3500\tNaN\n", "utf-8-sig"),
        ("# a note\ndistance depth\n1000 512.5\n2500 640\n3000 no bed\n3500 none\n", "utf-8"),
        ("distance,x,bed_depth\n1000,7,512.5\n2500,8,640\n3000,9,\n3200,9,\n3500,9,\n", "utf-8"),
    ],
)
def test_any_ordinary_table_gives_the_same_guide(tmp_path, warned, text, encoding):
    (tmp_path / "g.csv").write_bytes(text.encode(encoding))
    assert read_guide(tmp_path / "g.csv") == GUIDE and not warned


@pytest.mark.parametrize(
    ("rows", "distance", "is_doubtful"),
    [
        ('200,400\n"1,150",400', 1150, True),
        ('200.5,400\n"1,150.25",400', 1150.25, False),
        ('200,400\n"1,150,000",400', 1_150_000, False),
        ("200;400,0\n1.150;400,0", 1150, False),
        ("200\t400.0\n1,150\t400.0", 1150, False),
        ("0,5;400\n1,150;400", 1.15, False),
        ("0.5,400\n1.150,400", 1.15, False),
    ],
)
def test_thousands_are_told_from_decimals(tmp_path, warned, rows, distance, is_doubtful):
    (tmp_path / "g.csv").write_text(rows)
    guide = read_guide(tmp_path / "g.csv")
    assert guide.points[1] == (distance, 400)
    assert ("1,150 is read as 1150" in "".join(warned)) == is_doubtful


@pytest.mark.parametrize("guide", [Guide(), Guide(gaps=((1.0, 2.0),)), Guide(((1.0, 2.0),))])
def test_a_saved_guide_reads_back(tmp_path, warned, guide):
    (tmp_path / "g.csv").write_text(guide.as_csv())
    assert read_guide(tmp_path / "g.csv") == guide and not warned


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,lon\n70,40\n", "needs columns"),
        ("distance,depth\n1,500,1,567\n", "more cells than headings"),
        ("distance,depth\n5,100\n5,200\n", "two depths"),
        ("distance,depth\n5,-100\n", "line 2 has a negative"),
        ("distance,depth,end\n5,100,\n0,,9\n", "in a stretch with no bed"),
        ("distance,depth (us)\n5,10\n", "convert it to metres"),
    ],
)
def test_a_guide_that_cannot_be_meant_is_refused(tmp_path, text, cause):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(SarfocusError, match=cause):
        read_guide(tmp_path / "g.csv")


@pytest.mark.parametrize(
    "text",
    [
        "distance,twtt\n1000,8.25e-6\n",
        "Distance (km);TWTT (µs)\n1;8,25\n",
        "distance\ttwo-way time [ns]\n1000\t8250\n",
        "distance,surface_twtt,bed_twtt_microseconds\n1000,2,8.25\n",
    ],
)
def test_a_point_may_be_a_two_way_time(tmp_path, warned, text):
    (tmp_path / "g.csv").write_text(text, encoding="utf-8")
    guide = read_guide(tmp_path / "g.csv")
    placed = guide.placed(DISTANCE, HEIGHT, Stack.of((), 1.78))
    depth = (8.25e-6 * 299_792_458 / 2 - 350) / 1.78
    assert placed.points[0] == pytest.approx((1000, depth), abs=0.01) and not warned


def timed(*rows):
    """Points of distance, stated depth, and the depth in ice of 1.78 that the time stands for."""
    times = [2 * (300 + x / 20 + 1.78 * depth) / 299_792_458 for x, _, depth in rows]
    return Guide(tuple(row[:2] for row in rows), ((3000.0, 3500.0),), tuple(times))


def test_times_outlive_a_change_of_ice_model(tmp_path, warned):
    (tmp_path / "g.csv").write_text(timed((1000, 500, 500), (2000, 800, 800)).as_csv())
    guide = read_guide(tmp_path / "g.csv")
    placed = guide.placed(DISTANCE, HEIGHT, Stack.of(((100, 1.3),), 1.78))
    gain = 100 * (1 - 1.3 / 1.78)
    np.testing.assert_allclose(placed.points, [(1000, 500 + gain), (2000, 800 + gain)], atol=0.01)
    assert placed.gaps == ((3000, 3500),) and "up to 27 m" in warned[0]


def test_a_depth_that_was_edited_holds_against_its_time(warned):
    guide = timed((1000, 500, 500), (1500, 640, 600), (2000, 800, 800))
    placed = guide.placed(DISTANCE, HEIGHT, Stack.of((), 1.78))
    assert placed == Guide(guide.points, guide.gaps)
    (note,) = warned
    assert note.startswith("the depth of 1 guide point is not that of its twtt, and is used")


@pytest.mark.parametrize("time", [8.25, 2.5e-6])
def test_a_time_that_no_ice_model_explains_is_set_aside(warned, time):
    guide = Guide(((1000.0, 500.0),), times=(time,))
    placed = guide.placed(DISTANCE, HEIGHT, Stack.of((), 1.78))
    assert placed.points == guide.points and "so the depth is used" in warned[0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,distance,depth\nTøba 1,100.5,20\n74,300,41.5\nTøba 1,900,25\n", "utf-8-sig"),
        ("Depth;Distance;NAME\r\n20;100,5;Tøba 1\r\n41,5;300;74\r\n25;900;Tøba 1", "cp1252"),
        (
            "horizon\tdistance (km)\tdepth\nTøba 1\t.9\t25\n74\t.3\t41.5\nTøba 1\t.1005\t20",
            "utf-16",
        ),
        ('Layer Distance (km) Depth\n"Tøba 1" .1005 20\n74 .3 41.5\n"Tøba 1" .9 25 # 3', "utf-8"),
        ('# mine\nname distance depth\n"Tøba 1" 100.5 20\n\n74 300 41.5\n"Tøba 1" 900 25', "utf-8"),
    ],
)
def test_any_ordinary_table_gives_the_same_horizons(text, encoding, tmp_path):
    (tmp_path / "g.txt").write_bytes(text.encode(encoding))
    guide = read_guide(tmp_path / "g.txt", "horizon_guide").horizons
    assert list(guide) == ["Tøba 1", "74"]
    np.testing.assert_allclose(guide["Tøba 1"].points, [(100.5, 20), (900, 25)])
    np.testing.assert_allclose(guide["74"].points, [(300, 41.5)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("distance,depth\n1,2", "needs columns headed 'name', 'distance' and 'depth'"),
        ("name,distance,depth\nA,1,2\n,3,4", "line 3 needs a name"),
        (f"name,distance,depth\n{'a' * 101},1,2", "line 2 needs a name of 1 to 100 characters"),
        ("name,distance,depth\nA,1,2\nB,3,", "a depth in every row of 'B'"),
        ("name distance depth\nUpper fold 1 2", "more cells than headings"),
        ("name,distance,depth\nA", "needs columns"),
        ("name,distance,depth\nA,one,two\nB,3,4", "line 2"),
        ("name,distance,depth\n" + "".join(f"L{n},1,2\n" for n in range(501)), "500 names"),
    ],
)
def test_a_bad_horizon_guide_is_refused_by_its_cause(text, message, tmp_path):
    (tmp_path / "g.csv").write_text(text)
    with pytest.raises(SarfocusError, match=message):
        read_guide(tmp_path / "g.csv", "horizon_guide")


def test_a_row_of_totals_is_not_a_horizon(tmp_path, warned):
    (tmp_path / "g.csv").write_text("name,distance,depth\nA,1,2\nB,3,4\nTotal,4,6\n")
    assert read_guide(tmp_path / "g.csv", "horizon_guide").names == ("A", "B")
    assert warned == ["g.csv line 4 holds the sums of the others; skipped"]


def test_any_name_reads_back(tmp_path, warned):
    names = ("#3", "Layer #4", "010", "m³ µ", 'the "big" one', "a, b; c", "=1+1", "NaN", "%", "!")
    guide = Guide(tuple((100.0, 10.0 + k) for k in range(len(names))), names=names)
    (tmp_path / "g.csv").write_text(guide.as_csv("horizon_guide"), encoding="utf-8")
    assert read_guide(tmp_path / "g.csv", "horizon_guide") == guide and not warned


def test_headings_hold_though_the_rows_leave_out_their_last_cell(tmp_path):
    (tmp_path / "g.csv").write_text("depth,distance,remark\n512.5,1000\n640,2500\n")
    assert read_guide(tmp_path / "g.csv").points == GUIDE.points


@pytest.mark.parametrize(
    "text", ["distance,depth,end\nkm,m,km\n1,512.5,\n", "distance (km) depth end\n1 512.5\n"]
)
def test_units_hold_though_the_last_column_is_empty(tmp_path, text):
    (tmp_path / "g.csv").write_text(text)
    assert read_guide(tmp_path / "g.csv").points == GUIDE.points[:1]


def test_a_dataset_is_a_table():
    distance = ("point", [2.5, 1], {"units": "km"})
    points = xr.Dataset({"distance": distance, "depth": ("point", [640, 512.5])})
    assert read_guide(InMemory(points)).points == GUIDE.points
    noted = xr.Dataset({"note": ("point", ["core #3", "two\nlines"]), **points})
    assert read_guide(InMemory(noted)).points == GUIDE.points
    named = read_guide(InMemory(points.assign(name=("point", ["A", "010"]))), "horizon_guide")
    assert named == Guide(GUIDE.points[::-1], names=("A", "010"))
    assert not read_guide(InMemory(points.isel(point=[])))
    with pytest.raises(SarfocusError, match=r"^the Dataset needs columns headed 'name'"):
        read_guide(InMemory(points), "horizon_guide")
    with pytest.raises(SarfocusError, match=r"^the Dataset has 2 dimensions"):
        read_guide(InMemory(points.expand_dims("year")))


@pytest.mark.parametrize(("timed", "used"), [(1150, 1150), (1230, 1000)])
def test_a_time_may_move_a_deep_point_by_up_to_a_fifth(warned, timed, used):
    guide = Guide(((50, 1000),), times=(2 * (300 + 1.78 * timed) / 299_792_458,))
    placed = guide.placed(np.array([0.0, 100]), np.full(2, 300.0), Stack.of((), 1.78))
    assert placed.points == ((50, used),) and len(warned) == 1


@pytest.mark.parametrize("origin", [ANTARCTICA, None])
def test_a_place_on_the_map_stands_for_a_distance(tmp_path, warned, origin):
    line = Surveyed(origin)
    rows = [
        [text, *(f"{each[column]:.7f}" for each in line.places(aside).values()), depth]
        for text, column, aside, depth in [("A", 10, 0, 50), ("B", 30, 120, 60), ("C", 70, -80, 70)]
    ]
    text = "\n".join(",".join(map(str, row)) for row in [["name", *line.places(), "depth"], *rows])
    (tmp_path / "g.csv").write_text(text.title())
    with open_product(line.save(tmp_path / "a.nc")) as product:
        guide = read_guide(tmp_path / "g.csv", "horizon_guide", product)
        assert guide.names == ("A", "C") and "the nearest at 120 m; not used" in warned[0]
        np.testing.assert_allclose(guide.points, [(380, 50), (1880, 70)], atol=0.05)
        (tmp_path / "b.csv").write_text("\n".join(r.partition(",")[2] for r in text.splitlines()))
        assert read_guide(tmp_path / "b.csv", line=product).points == guide.points
        (tmp_path / "b.csv").write_text("x,y,depth\n1,2,3" if origin else "lat,lon,depth\n1,2,3")
        with pytest.raises(SarfocusError, match="as the line has"):
            read_guide(tmp_path / "b.csv", line=product)
