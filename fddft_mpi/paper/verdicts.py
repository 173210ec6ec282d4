"""Has a study examine its runs, and gathers the findings of all studies on one page."""

import contextlib
import dataclasses
import json
from pathlib import Path
from types import ModuleType

from fddft_mpi.paper.evidence import Evidence, Verdict
from fddft_mpi.plots.style import styled
from fddft_mpi.storage.results import Results

_WORDS = {True: "agrees", False: "differs", None: ""}
_HEAD = "| Subject | Measured | Theory | The paper says | Paper |\n|---|---|---|---|---|"


def _line(verdict: Verdict) -> str:
    sides = {"theory": verdict.theory, "the paper": verdict.paper}
    said = [
        f"{'agrees with' if agrees else 'differs from'} {side}"
        for side, agrees in sides.items()
        if agrees is not None
    ]
    return f"  {verdict.subject}: {verdict.measured}" + (f" [{'; '.join(said)}]" if said else "")


def _row(verdict: Verdict) -> str:
    cells = verdict.subject, verdict.measured, _WORDS[verdict.theory], verdict.claim, _WORDS[verdict.paper]
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _read(path: Path) -> dict[str, dict]:
    with contextlib.suppress(OSError, ValueError):
        return dict(json.loads(path.read_text(encoding="utf-8")))
    return {}


def examine(
    letter: str, study: ModuleType, names: list[str], folder: Path, runs_folder: Path, quick: bool
) -> str:
    """Draws the figures, enters the verdicts in verdicts.json, and gives them as text."""
    with contextlib.ExitStack() as files, styled():
        finished = [name for name in names if not (runs_folder / f"{name}.blew-up").exists()]
        results = {name: files.enter_context(Results(runs_folder / f"{name}.h5")) for name in finished}
        evidence = Evidence(results, quick, folder, runs_folder)
        verdicts = list(study.examine(evidence))
    finding = {
        "title": study.TITLE,
        "quick": quick,
        "figures": evidence.figures,
        "verdicts": list(map(dataclasses.asdict, verdicts)),
    }
    findings = _read(folder / "verdicts.json") | {letter: finding}
    text = json.dumps(dict(sorted(findings.items())), indent=1, ensure_ascii=False, default=bool)
    (folder / "verdicts.json").write_text(text, encoding="utf-8")
    return "\n".join(map(_line, verdicts))


def publish(folder: Path) -> list[str]:
    """Writes verdicts.md, with the studies that earlier commands left. Gives those that disagree with theory."""
    parts, failed = ["# The paper's studies"], []
    for letter, finding in _read(folder / "verdicts.json").items():
        verdicts = [Verdict(**fields) for fields in finding["verdicts"]]
        parts.append(f"## {letter}. {finding['title']}" + " (quick: few trajectories)" * finding["quick"])
        parts += [
            f"![{name.removesuffix('.png')}]({name})\n\n{caption}" for name, caption in finding["figures"]
        ]
        parts.append("\n".join([_HEAD, *map(_row, verdicts)]))
        failed += [letter] * any(verdict.theory is False for verdict in verdicts)
    (folder / "verdicts.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return failed
