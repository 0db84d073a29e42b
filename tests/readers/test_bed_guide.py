import pytest

from sarfocus import SarfocusError
from sarfocus.bed.guide import Guide
from sarfocus.readers.tables.bed_guide import read_guide

GUIDE = Guide(((1000.0, 512.5), (2500.0, 640.0)), ((3000.0, 3500.0),))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GUIDE.as_csv(), "utf-8"),
        (GUIDE.as_csv().replace("\n", "\r\n"), "utf-16"),
        ("My picks\n\nDepth (m);Distance (km);End (km)\n640;2,5;\n512,5;1;\n;3;3,5\n", "cp1252"),
        ("1000\t512.5\n2500\t640\n3000\tNaN\n3500\tNaN\n", "utf-8-sig"),
        ("# a note\ndistance depth\n1000 512.5\n2500 640\n3000 no bed\n3500 none\n", "utf-8"),
        ("distance,x,bed_depth\n1000,7,512.5\n2500,8,640\n3000,9,\n3200,9,\n3500,9,\n", "utf-8"),
    ],
)
def test_any_ordinary_table_gives_the_same_guide(tmp_path, text, encoding):
    (tmp_path / "g.csv").write_bytes(text.encode(encoding))
    assert read_guide(tmp_path / "g.csv") == (GUIDE, [])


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
def test_thousands_are_told_from_decimals(tmp_path, rows, distance, is_doubtful):
    (tmp_path / "g.csv").write_text(rows)
    guide, notes = read_guide(tmp_path / "g.csv")
    assert guide.points[1] == (distance, 400)
    assert ("1,150 is read as 1150" in "".join(notes)) == is_doubtful


@pytest.mark.parametrize("guide", [Guide(), Guide(gaps=((1.0, 2.0),)), Guide(((1.0, 2.0),))])
def test_a_saved_guide_reads_back(tmp_path, guide):
    (tmp_path / "g.csv").write_text(guide.as_csv())
    assert read_guide(tmp_path / "g.csv") == (guide, [])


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
