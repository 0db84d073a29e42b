"""The manual's commands run, and print what it shows."""

import re
import shlex

import pytest
import yaml
from manuals.following import Stumble, check_shown, commands_in, follow, parts_of
from manuals.keywords import keywords_module
from manuals.reference import KEYWORDS, generated
from scenes import ROOT

import sarfocus
from sarfocus.cli import commands

GENERATED = generated()
WRITTEN = sorted(set((ROOT / "docs").rglob("*.md")) - set(GENERATED))
PAGES = [ROOT / "README.md", *WRITTEN]
LONG = [ROOT / "docs/gallery.md", ROOT / "docs/how-to/season.md"]
UNBUILT = [ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *ROOT.glob("sarfocus/**/README.md")]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if page not in LONG], ids=name_of)
def test_a_page_can_be_followed(page, tmp_path):
    follow(page, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", LONG, ids=name_of)
def test_a_long_page_can_be_followed(page, tmp_path):
    follow(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_that_are_not_run_still_have_real_flags(page):
    blocks = [part.text for part in parts_of(page) if part.kind == "sh"]
    check_flags(line for block in blocks for line in commands_in(block))


def test_the_generated_examples_have_real_flags():
    check_flags(line for command in commands.commands.values() for line in command.examples)


def check_flags(lines):
    for line in lines:
        program, *words = shlex.split(re.split(" [>|] ", line)[0], comments=True)
        if program == "sarfocus" and not {"--help", "--version"} & set(words):
            commands.commands[words[0]].make_context(words[0], words[1:])


@pytest.mark.parametrize("page", [ROOT / "README.md", *UNBUILT], ids=name_of)
def test_links_lead_to_files(page):
    """The site checks its own, and their anchors, but does not hold these pages."""
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (path := page.parent / target).exists() and path not in GENERATED, target


def test_no_page_writes_over_another_s_files():
    """A reader follows them all in one folder, where a stale guide would steer another line."""
    owners = {}
    for page in [ROOT / "docs/tutorial.md", *sorted(ROOT.glob("docs/how-to/*.md"))]:
        for name in set(re.findall(r"\bout/[\w/-]+\.\w+", page.read_text(encoding="utf-8"))):
            assert owners.setdefault(name, page.name) == page.name, name


def test_the_keywords_are_up_to_date():
    assert KEYWORDS.read_text(encoding="utf-8") == keywords_module(), "run scripts/manual"


def test_the_manual_is_short():
    texts = [*GENERATED.values(), *(page.read_text(encoding="utf-8") for page in WRITTEN)]
    assert sum(len(text.split()) for text in texts) <= 40_000


def test_every_picture_is_shown():
    shown = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert not [each for each in ROOT.glob("docs/images/*") if f"images/{each.name})" not in shown]


def test_the_reference_has_every_public_name():
    text = GENERATED[ROOT / "docs/reference/python.md"]
    assert {*re.findall(r"(?m)^### (\w+)", text), "__version__"} == set(sarfocus.__all__)


def test_the_citation_is_of_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == sarfocus.__version__


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nsarfocus info missing.h5\n```",
        "```sh\nls missing.h5\n```",
        "<!-- fails -->\n```sh\nsarfocus template\n```",
        "```python\nprint('bed at', 700)\n```\n\n<!-- output -->\n```text\nbed at 730\n```",
        "<!-- from: never.png -->\n![A picture](a.png)",
        "<!-- ouput -->\n```text\nmisspelt\n```",
    ],
)
def test_a_wrong_page_is_caught(text, tmp_path):
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(Stumble):
        follow(page, tmp_path)


def test_shown_output_may_be_folded_and_shortened():
    check_shown("Bed: 99% of\n1,592 … at -0.25 m", "Bed: 100% of 1,592 columns, at -0.26 m.")
    with pytest.raises(Stumble):
        check_shown("at -0.25 m", "at 0.25 m")
