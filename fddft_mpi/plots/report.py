"""`fddft plot`: from results files to a folder of figures and a page that holds them all."""

import contextlib
import itertools
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

from fddft_mpi.case.case import identity
from fddft_mpi.case.conversion import show
from fddft_mpi.plots import catalogue, phase_comparison, phases
from fddft_mpi.plots.folder import REPORT, SIGNATURE, fill, require_free
from fddft_mpi.plots.lines import Drawing
from fddft_mpi.plots.pictures import Picture, render
from fddft_mpi.plots.run import Run
from fddft_mpi.plots.style import styled
from fddft_mpi.storage.results import Results
from fddft_mpi.version import __version__
from fddft_mpi.workflows.phases.summary import PHASE_DIAGRAM
from fddft_mpi.workflows.summary import describe, summarise


@dataclass(frozen=True)
class Section:
    """What the page says of one file."""

    name: str
    headline: str
    partial: bool
    warnings: list[str]
    case: str
    pictures: list[Picture]


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Each file's name, with as many of its folders as tell it from the others."""
    parts = [path.absolute().parts for path in paths]

    def name(own: tuple[str, ...]) -> str:
        depth = 1
        while any(other[-depth:] == own[-depth:] for other in parts if other != own):
            depth += 1
        return str(Path(*own[-depth:]))

    return list(map(name, parts))


def _has_samples(results: Results) -> bool:
    return "density_mean" in results and bool(results["sample_count"].any())


def _own_drawings(results: Results, run: Run | None, alone: bool) -> Iterator[Drawing]:
    if results.attrs["source"] == PHASE_DIAGRAM:
        yield from phases.figures(results)
    elif run:
        yield from itertools.chain(catalogue.of_each(run), catalogue.of_all([run]) if alone else [])


def _case_text(results: Results) -> str:
    packed = re.compile(r'^(values = "[\dx]+:.{40}).{200,}"$', re.MULTILINE)
    return packed.sub(r'\1…"  # in full in the results file', str(results.attrs["case"]))


def _differences(runs: dict[str, Run]) -> dict[str, list[str]]:
    """The keys on which the runs differ, with the value of each."""
    cases = [
        {key: run.results.attrs[key] for key in ("source", "trajectories")} | identity(run.settings)
        for run in runs.values()
    ]
    keys = dict.fromkeys(key for case in cases for key in case)
    rows = {key: [show(case[key]) if key in case else "" for case in cases] for key in keys}
    return {
        key: row for key, row in rows.items() if any(case.get(key) != cases[0].get(key) for case in cases)
    }


@contextlib.contextmanager
def _drawing() -> Iterator[None]:
    with styled(), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        yield


def _page(**content: object) -> bytes:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("fddft_mpi.plots", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = pages.get_template("report.html.jinja").render(content, signature=SIGNATURE, version=__version__)
    return page.encode("utf-8", "replace")


def _contents(files: dict[str, Results]) -> tuple[list[Picture], bytes]:
    """The figures, and the page."""
    headlines = {name: describe(summarise(results)) for name, results in files.items()}
    sampled = [name for name, results in files.items() if _has_samples(results)]
    runs = {name: Run(files[name], name, number) for number, name in enumerate(sampled)}
    taken: set[str] = set()

    def rendered(drawings: Iterable[Drawing], prefix: str = "") -> list[Picture]:
        return [render(drawing, prefix, taken) for drawing in drawings]

    diagrams = {name: one for name, one in files.items() if one.attrs["source"] == PHASE_DIAGRAM}
    compared = rendered(catalogue.of_all(list(runs.values()))) if len(runs) > 1 else []
    compared += rendered(phase_comparison.figures(diagrams)) if len(diagrams) > 1 else []
    sections = []
    for number, (name, results) in enumerate(files.items(), 1):
        prefix = f"{number}-{results.path.stem[:40]}-" if len(files) > 1 else ""
        own = rendered(_own_drawings(results, runs.get(name), len(runs) == 1), prefix)
        partial = results.attrs["status"] != "complete"
        sections.append(Section(name, headlines[name], partial, results.warnings, _case_text(results), own))
    pictures = itertools.chain(compared, *(section.pictures for section in sections))
    page = _page(sections=sections, compared=compared, runs=list(runs), differences=_differences(runs))
    return list(pictures), page


def write_report(files: Sequence[Results], folder: Path) -> dict[str, str]:
    """Gives the names of the figures' files, with their captions."""
    files = list({os.path.realpath(results.path): results for results in files}.values())
    require_free(folder, [REPORT])
    with _drawing():
        pictures, page = _contents(dict(zip(distinct_names([one.path for one in files]), files, strict=True)))
    fill(folder, {picture.file: picture.content for picture in pictures} | {REPORT: page})
    return {picture.file: picture.caption for picture in pictures}
