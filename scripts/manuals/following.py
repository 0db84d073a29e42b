"""Follow a page of the manual as its reader would: python -m manuals.following PAGE...

Every `sh` and `python` block is run in order, in a scratch folder that has the checkout's
`configs/`, `data/` and `scripts/campaigns/`.
A comment on the line before a block or a picture says more:

    <!-- not run: REASON -->   It needs a display, a cluster, or the reader's own file.
    <!-- fails -->             The command is shown for its refusal.
    <!-- file: NAME -->        The reader saves the block under that name.
    <!-- output -->            The block before printed these lines. "…" stands for anything.
    <!-- from: PATH -->        The picture is that file. --pictures copies it into the manual.
"""

import argparse
import contextlib
import io
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from sarfocus.cli import run
from sarfocus.errors import holding_warnings

ROOT = Path(__file__).parents[2]

_PART = re.compile(
    r"^(?: *<!-- (?P<mark>[a-z ]+?)(?:: (?P<detail>.*?))? -->\n+)?(?P<indent> *)"
    r"(?:```(?P<kind>\w*)\n(?P<text>(?s:.*?))^ *```|!\[[^\]]*\]\((?P<picture>[^)]+)\))",
    re.MULTILINE,
)
_NUMBER = re.compile(r"((?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
_DRIFT = 0.02  # of a printed number, between processors
_WIDEST_PICTURE = 1300  # pixels


class Part(NamedTuple):
    kind: str  # a block's language, or "picture"
    text: str  # or the picture's path
    mark: str
    detail: str


class Stumble(AssertionError):
    """The page and the program disagree."""


def parts_of(page: Path) -> Iterator[Part]:
    for found in _PART.finditer(page.read_text(encoding="utf-8")):
        text = found["picture"] or re.sub(f"(?m)^{found['indent']}", "", found["text"])
        kind = "picture" if found["picture"] else found["kind"]
        yield Part(kind, text, found["mark"] or "", found["detail"] or "")


def follow(page: Path, folder: Path, pictures: bool = False) -> None:
    for name in ("configs", "data", "scripts/campaigns"):
        shutil.copytree(ROOT / name, folder / name, dirs_exist_ok=True)
    page, printed, names = page.resolve(), "", {"__name__": "manual"}
    with contextlib.chdir(folder):
        for kind, text, mark, detail in parts_of(page):
            if mark not in ("", "not run", "fails", "file", "output", "from"):
                raise Stumble(f"unknown comment {mark!r}")
            if mark == "file":
                Path(detail).parent.mkdir(parents=True, exist_ok=True)
                Path(detail).write_text(text, encoding="utf-8")
            elif mark == "output":
                check_shown(text, printed)
            elif mark == "from":
                _take_picture(Path(detail), page.parent / text if pictures else None)
            elif kind == "sh" and mark != "not run":
                printed = "".join(_command(line, mark == "fails") for line in commands_in(text))
            elif kind == "python" and mark != "not run":
                with _printing() as stream, holding_warnings() as notes:
                    exec(compile(text, str(page), "exec"), names)
                printed = stream.getvalue() + "".join(f"SarfocusWarning: {n}\n" for n in notes)


def commands_in(block: str) -> list[str]:
    lines = (line.strip() for line in block.replace("\\\n", " ").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def check_shown(shown: str, printed: str) -> None:
    """Each line that is shown must be part of what was printed, though it may be folded."""
    flat = " ".join(printed.split())
    for line in filter(None, (" ".join(line.split()) for line in shown.splitlines())):
        pieces = _NUMBER.split(line)
        words = [".*?".join(map(re.escape, each.split("…"))) for each in pieces[::2]]
        trials = re.finditer(f"(?={_NUMBER.pattern.join(words)})", flat)
        if not any(all(map(_is_near, pieces[1::2], trial.groups())) for trial in trials):
            raise Stumble(f"the page shows {line!r}, but this was printed:\n{printed}")


def _is_near(shown: str, printed: str) -> bool:
    expected, found = (float(each.replace(",", "")) for each in (shown, printed))
    last_digit = 10.0 ** -len(shown.partition(".")[2]) * ("." in shown and "e" not in shown)
    return abs(found - expected) <= max(_DRIFT * abs(expected), 1.01 * last_digit)


def _command(line: str, fails: bool) -> str:
    """sarfocus runs in this process where it can, which saves loading it again."""
    words = shlex.split(line, comments=True)
    if words[0] == "sarfocus" and not set(line) & set("|<>*$;&"):
        with _printing() as stream:
            status = run(words[1:])
        printed = stream.getvalue()
    else:
        done = subprocess.run(["bash", "-c", line], capture_output=True, text=True)
        status, printed = done.returncode, done.stdout + done.stderr
    if bool(status) != fails:
        raise Stumble(f"{line!r} ended with status {status}:\n{printed}")
    return printed


@contextlib.contextmanager
def _printing() -> Iterator[io.StringIO]:
    stream = io.StringIO()
    with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
        yield stream


def _take_picture(source: Path, target: Path | None) -> None:
    if not source.is_file():
        raise Stumble(f"the page shows {source}, which its commands do not make")
    if target:
        with Image.open(source) as opened:
            image = opened.convert("RGB")
        image.thumbnail((_WIDEST_PICTURE, 4 * _WIDEST_PICTURE), Image.Resampling.LANCZOS)
        image.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("pages", nargs="+", type=Path)
    parser.add_argument("--pictures", action="store_true", help="copy the pictures that are made")
    parser.add_argument("--folder", type=Path, help="work here, and keep what is made")
    given = parser.parse_args()
    for page in given.pages:
        start = time.process_time()
        with tempfile.TemporaryDirectory() as scratch:
            follow(page, given.folder or Path(scratch), given.pictures)
        print(f"{page}: followed in {time.process_time() - start:.1f} s of processor time")


if __name__ == "__main__":
    main()
