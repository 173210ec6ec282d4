"""Joins the ledgers of finished runs, or of imports."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fddft_mpi.case.case import change
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.registry import make_plan
from fddft_mpi.measures import equilibration
from fddft_mpi.measures.final_states import FinalStates, Kept
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.planning.plan import Plan
from fddft_mpi.storage import restart
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.states import copy_states
from fddft_mpi.workflows.lammps.dump_records import join_records, twins_across
from fddft_mpi.workflows.parts import Part
from fddft_mpi.workflows.run.file import write_results
from fddft_mpi.workflows.run.metadata import Metadata


def _import_warnings(results: Results, plan: Plan) -> list[str]:
    """Without those about the statistics, which are found anew for the whole."""
    of_statistics = warnings_for(plan, Health(), 1, results.get("first_passage_time"))
    of_statistics += [warning for warning in results.warnings if warning.startswith(equilibration.TOPIC)]
    return [warning for warning in results.warnings if warning not in of_statistics]


def _metadata(parts: list[Part], warnings: list[str]) -> Metadata:
    warnings = list(dict.fromkeys(warnings + twins_across([part.dumps for part in parts if part.dumps])))
    records = join_records([part.dumps for part in parts])
    return records.metadata(warnings) if records else Metadata(warnings=warnings)


def write_merged(path: Path, parts: list[Part], confirm: Callable[[], None]) -> None:
    """`parts` are in order, of one case, and disjoint."""
    observables = parts[0].options["observables"]
    count = sum(len(span) for part in parts for span in part.indices)
    # A part's target says where that part stopped, and nothing of the whole.
    settings = change(parts[0].settings, "ensemble", trajectories=count, target_error=None)
    plan, warnings = make_plan(settings, source=parts[0].source, begun_in=parts[0].begun_in), list[str]()
    recorder = Recorder(plan, observables)
    # The states that all parts hold are kept at any size, and the case says so for later runs.
    kept: Kept = dict.fromkeys(
        plan.state_samples if all(part.has_states for part in parts) else (), frozenset()
    )
    if bool(kept) != bool(FinalStates(recorder).kept(count)):
        plan = replace(plan, settings=change(plan.settings, "output", keep_final=bool(kept) or None))
        recorder = Recorder(plan, observables)
    ledger = recorder.new_ledger(path.parent)
    for part in parts:
        theirs = recorder.new_ledger(path.parent)
        with Results(part.path) as results, results.intact() as file:
            restart.read_ledger(file, theirs, path.parent)
            restart.copy_records(file, ledger, ledger.finished, plan.kept)
            copy_states(file, ledger, ledger.finished, kept)
            if not plan.engine.simulates:
                warnings += _import_warnings(results, plan)
        ledger.absorb(theirs)
    write_results(
        path, recorder, ledger, sum(part.ranks for part in parts), confirm, _metadata(parts, warnings)
    )
