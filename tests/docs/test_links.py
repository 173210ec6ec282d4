"""Links as a reader of the repository follows them. `make docs` checks those of the site."""

import re

from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def _prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", _prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def _links(page):
    """Each link within the repository, as a file and a heading."""
    targets = re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", _prose(page)))
    parts = [target.partition("#") for target in targets]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


def _dead(page):
    links = _links(page)
    return [(file, at) for file, at in links if not file.exists() or (at and at not in _anchors(file))]


def test_no_link_is_dead():
    assert {str(page): dead for page in PAGES if (dead := _dead(page))} == {}


def test_a_missing_file_and_a_missing_heading_are_seen(tmp_path):
    page = tmp_path.resolve() / "page.md"
    page.write_text("## The `first`, part\n[a](#the-first-part) [b](#second) ![c](gone.png) `[d](code)`")
    assert _dead(page) == [(page, "second"), (page.with_name("gone.png"), "")]


def test_every_picture_is_shown():
    linked = {file for page in PAGES for file, _ in _links(page)}
    assert [file for file in (ROOT / "docs").rglob("*.png") if file.resolve() not in linked] == []


def test_the_pages_that_the_code_names_exist():
    sources = [
        file for folder in ("fddft_mpi", "benchmarks", "tests") for file in (ROOT / folder).rglob("*.py")
    ]
    named = {name for file in sources for name in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert len(named) > 3
    assert [name for name in named if not (ROOT / name).exists()] == []
