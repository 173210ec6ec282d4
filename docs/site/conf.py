"""Sphinx's settings for `make docs`. The README is the front page, and the site fetches nothing from a network."""

import runpy
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).parents[2]
# A page is in the menu as soon as it matches one of these.
MENU = {
    "Tutorials": ["docs/tutorials/*.md", "docs/gallery/*.md"],
    "How-to guides": ["docs/how-to/*.md"],
    "Reference": ["docs/reference/*.md"],
    "Explanation": ["docs/explanation/*.md", "docs/paper/*.md", "docs/*.md"],
}

project = "fddft_mpi"
release = runpy.run_path(str(ROOT / "fddft_mpi/version.py"))["__version__"]
root_doc = "README"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = [".*", "build"]

extensions = ["myst_parser"]
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes = False  # it would turn the dashes of an option into one

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a browser will not fetch the excerpts from files
html_use_index = False


def _add_menu(_: Sphinx, name: str, source: list[str]) -> None:
    """Pages come in the order of the README's table, and those that it lacks come last."""
    if name != root_doc:
        return
    table = source[0].partition("\n## Manual\n")[2]
    for caption, patterns in MENU.items():
        pages = sorted(file.relative_to(ROOT).as_posix() for one in patterns for file in ROOT.glob(one))
        pages.sort(key=lambda page: table.index(page) if page in table else len(table))
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])


def _write_mathml(writer: HTML5Translator, equation: nodes.math | nodes.math_block) -> None:
    alone = isinstance(equation, nodes.math_block)
    mathml = convert(equation.astext(), display="block" if alone else "inline")
    if "\\" in mathml:  # the converter passes on a command that it does not know
        raise ValueError(f"{equation.source}: MathML cannot be made of {equation.astext()}")
    writer.body.append(f'<div class="equation">{mathml}</div>' if alone else mathml)
    raise nodes.SkipNode


def _copy_front_page(app: Sphinx, failure: Exception | None) -> None:
    if failure is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _add_menu)
    app.connect("build-finished", _copy_front_page)
