"""The state and the headline figures of any results file, for `info`, `merge` and the report."""

from typing import Any

from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.phases.summary import PHASE_DIAGRAM, describe_phases, summarise_phases
from fddft_mpi.workflows.rare.summary import RARE, describe_rare, summarise_rare
from fddft_mpi.workflows.run.summary import describe_run, summarise_run

# Every other source has the layout of a run.
_SUMMARISE = {PHASE_DIAGRAM: summarise_phases, RARE: summarise_rare}
_DESCRIBE = {PHASE_DIAGRAM: describe_phases, RARE: describe_rare}


def summarise(results: Results) -> dict[str, Any]:
    """Plain data, fit for JSON."""
    return _SUMMARISE.get(results.attrs["source"], summarise_run)(results)


def describe(summary: dict[str, Any]) -> str:
    return _DESCRIBE.get(summary["source"], describe_run)(summary)
