import pytest

from sarfocus.io.text import read_text

TEXTS = [
    "kg/m³\n1,2\n",
    "# 40°\n36,1\n",
    "twtt (µs)\n1;8,25\n",
    "Tøba",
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
