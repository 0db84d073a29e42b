"""Files appear whole or not at all."""

import errno
import fcntl

import pytest

import sarfocus
from sarfocus.io.files import atomic_write, clear_leftovers, write_text


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "a.txt"
    write_text(target, "old")
    with (
        pytest.raises(sarfocus.SarfocusError, match="No space left"),
        atomic_write(target) as draft,
    ):
        draft.path.write_text("new")
        raise OSError(errno.ENOSPC, "full")
    assert target.read_text() == "old" and list(tmp_path.iterdir()) == [target]


def test_only_abandoned_drafts_are_cleared(tmp_path):
    (tmp_path / ".b.txt.sarfocus-partial").write_text("abandoned")
    with atomic_write(tmp_path / "a.txt") as draft:
        clear_leftovers(tmp_path)
        assert sorted(tmp_path.iterdir()) == [draft.path.with_suffix(".sarfocus-lock"), draft.path]


def test_a_file_system_without_locks(small_file, tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    sarfocus.focus(small_file, tmp_path / "out" / "a.nc", along="0:20").close()
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.nc"]
