"""What a study asks for, what it is given, and what it concludes."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fddft_mpi.case.case import Case
from fddft_mpi.engines.registry import FIELDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fddft_mpi.storage.results import Results

# The paper's positivity rule and reservoirs, which schemes share when they are compared.
PAPER_RULES = {"scheme.positivity": "bridge", "scheme.reservoir_at": "ghost-cell"}
PAPER_SCHEME = {"scheme.flux": "hybrid", "scheme.noise": "linear", "scheme.integrator": "rk2"} | PAPER_RULES
FALSE_ALARM = 1e-3  # the chance that sampling noise alone fails one comparison


@dataclass(frozen=True)
class Run:
    case: Case
    source: str = FIELDS
    may_blow_up: bool = False  # then that is its result


@dataclass(frozen=True)
class Verdict:
    """`theory` and `paper` say whether the measurement agrees with each; None where one is silent."""

    subject: str
    measured: str
    theory: bool | None = None
    claim: str = ""  # the paper's, in our words
    paper: bool | None = None


@dataclass
class Evidence:
    """A study's finished runs by name, and a place for its figures. A run that blew up is missing."""

    results: dict[str, "Results"]
    quick: bool
    folder: Path
    runs_folder: Path
    figures: list[tuple[str, str]] = field(default_factory=list)  # file name, caption

    def save(self, figure: "Figure", name: str, caption: str) -> None:
        figure.savefig(self.folder / f"{name}.png")
        self.figures.append((f"{name}.png", caption))

    def remember(self, name: str, work: Callable[[], Any]) -> Any:
        """The plain data that `work` gives, kept beside the runs so that it is worked out once."""
        path, draft = self.runs_folder / f"{name}.json", self.runs_folder / f"{name}.writing"
        if not path.exists():
            draft.write_text(json.dumps(work()))
            draft.replace(path)
        return json.loads(path.read_text())


def within_errors(estimate: Any, error: Any, truth: Any, allowance: float = 0.0) -> bool:
    """Whether every value is within sampling noise of the truth, after a stated relative `allowance`."""
    from scipy.special import ndtri

    excess = np.abs(np.subtract(estimate, truth)) - allowance * np.abs(truth)
    return bool(np.all(excess <= -ndtri(FALSE_ALARM / (2 * np.size(excess))) * np.asarray(error)))
