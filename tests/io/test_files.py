"""Files appear whole or not at all."""

import errno
import fcntl
import subprocess
import sys
import threading

import pytest
from surveyed import Surveyed

import sarfocus
from sarfocus.io.files import Draft, atomic_write, clear_leftovers, locked, write_text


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


@pytest.mark.parametrize("suffix", ["h5", "mat", "sgy"])
def test_the_room_that_is_asked_for_is_about_the_file_s_size(cli, tmp_path, monkeypatch, suffix):
    (tmp_path / "s.yaml").write_text(
        "{radar: {samples: 64}, flight: {length: 200}, receiver_offsets: ['0:1:0', '0:-2:0']}"
    )
    line = Surveyed().save(tmp_path / "a.nc")
    command = ("simulate", "s.yaml") if suffix == "h5" else ("export", line)
    asked = []
    monkeypatch.setattr(Draft, "check_space", lambda _, size: asked.append(size))
    assert cli(*command, "-o", f"a.{suffix}").status == 0
    assert asked == [
        pytest.approx((tmp_path / f"a.{suffix}").stat().st_size, abs=10_000)
    ]  # headers


def test_a_second_holder_waits_and_no_file_is_left(tmp_path):
    name, entered = tmp_path / "new" / "a.job", threading.Event()

    def hold():
        with locked(name):
            entered.set()

    with locked(name):
        assert [path.name for path in name.parent.iterdir()] == [".a.job.sarfocus-lock"]
        (second := threading.Thread(target=hold)).start()
        assert not entered.wait(0.2)
    second.join()
    assert entered.is_set() and not list(name.parent.iterdir())


def test_checking_outputs_imports_nothing_slow():
    code = "import sys, sarfocus.io.outputs; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
