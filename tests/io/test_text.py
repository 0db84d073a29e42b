import numpy as np
import pytest

from sarfocus import SarfocusError
from sarfocus.io.text import TableKind, Unreadable, parse_table, read_text

TEXTS = [
    "kg/m³\n1,2\n",
    "# 40°\n36,1\n",
    "twtt (µs)\n1;8,25\n",
    "Tøba",
    "0;400.5",
    "Müller’s – 2",
    "Tiefe;Dichte ±\n",
    "1 2\n",
]


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_even_a_short_text_is_decoded(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(tmp_path / "a.txt", 2**20) == text


@pytest.mark.parametrize(("separator", "point"), [(",", "."), (";", ","), ("  ", ","), ("\t", ".")])
@pytest.mark.parametrize("titles", [0, 999, 1000, 1001])
@pytest.mark.parametrize("late_line", ["", "# a remark"])
def test_a_long_table_keeps_its_values_and_its_lines(separator, point, titles, late_line):
    truth = np.column_stack([np.arange(1500) / 4, np.arange(1500) + 0.5])
    rows = [f"{a}{separator}{b}".replace(".", point) for a, b in truth]
    lines = [*["A core"] * titles, f"depth{separator}rho", *rows[:1200], late_line, *rows[1200:]]
    kind = TableKind("depth", "depth|rho")
    table = parse_table("\n".join(lines), kind)
    np.testing.assert_array_equal(table.numbers, truth)
    assert table.headings == ["depth", "rho"] and table.line_numbers[-1] == len(lines)
    with pytest.raises(Unreadable, match=f"line {len(lines) + 1} reads"):
        parse_table("\n".join([*lines, f"400{separator}9l7"]), kind).values(1)


def test_a_word_among_the_numbers_of_a_wide_table_is_a_gap():
    table = parse_table(
        "depth,density,age\n1,350,2\n9,lost,40\n20,600,90\n", TableKind("depth", "d")
    )
    np.testing.assert_array_equal(table.values(1), [350, np.nan, 600])


def test_a_file_over_its_limit_is_refused_and_not_cut_short(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(b"1,2\n" * 2**18)
    assert len(read_text(path, 2**20)) == 2**20
    with pytest.raises(SarfocusError, match="larger than the limit"):
        read_text(path, 2**20 - 1)


def test_one_very_wide_line_among_many_is_refused():
    text = "depth,density\n" + "1,2\n" * 10_000 + "3," * 10_000
    with pytest.raises(Unreadable, match="has a line of 10,001 cells"):
        parse_table(text, TableKind("depth", "d"))


@pytest.mark.parametrize("title", ["72.58,38.46", "Site,72.58,-38.46\nYear,2012"])
def test_numbers_in_a_title_are_no_row(title, warned):
    table = parse_table(f"{title}\ndepth,density\n0,350\n10,520\n", TableKind("depth", "d"))
    assert table.headings == ["depth", "density"]
    assert table.numbers.tolist() == [[0, 350], [10, 520]]


def test_many_rows_above_a_line_of_words_are_kept():
    text = "0,1\n1,2\n2,3\n3,4\ndepth,unsure\n4,5\n"
    assert parse_table(text, TableKind("depth", "d")).values(0).tolist() == [0, 1, 2, 3, 4]


def test_a_blank_cell_in_an_aligned_table_is_refused():
    text, kind = "distance  depth   end\n100.5     333.5\n", TableKind("dist", "dist|depth|end")
    assert parse_table(text + "420       nan     480\n", kind).values(2)[1] == 480
    with pytest.raises(Unreadable, match="line 3 leaves a cell blank"):
        parse_table(text + "420               480\n", kind)
