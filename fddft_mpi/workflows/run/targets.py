"""Which statistics a case can aim at with `ensemble.target_error`."""

from collections.abc import Iterable

from fddft_mpi.case.conversion import show
from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.measures.recorder import all_statistics
from fddft_mpi.planning.plan import Plan
from fddft_mpi.storage.variables import VARIABLES

_MOMENTS = ("mean", "variance")


def _needs(plan: Plan, observables: Iterable[str]) -> dict[str, str | None]:
    """Every variable that has an error, with what this case lacks to produce it."""
    needs = {
        name: statistic.lacks(name)
        for statistic in all_statistics(plan, dict.fromkeys(observables, ()))
        for name in statistic.variables
        if name not in statistic.without_error
    }
    watches = plan.settings.statistics.first_passage
    return needs | {"mean_first_passage_time": None if watches else "statistics.first_passage"}


def require_reachable(plan: Plan, observables: Iterable[str] = ()) -> None:
    if (target := plan.settings.ensemble.target_error) is None:
        return
    if target.relative >= 1:
        raise InputError(
            f"ensemble.target_error.relative is {target.relative:g}. It must be below 1: write 1% as 0.01."
        )
    name, needs = target.statistic, _needs(plan, observables)
    given = f"ensemble.target_error.statistic is {show(name)}"
    if lacking := needs.get(name):
        raise InputError(f"{given}, which needs {lacking}. Give the case that, or choose another statistic.")
    if name not in needs:
        fault = "has no standard error" if name in VARIABLES else "this case does not produce"
        hint = suggestion(name.lower(), [one for one, lacking in needs.items() if not lacking])
        if name not in VARIABLES and name.endswith(_MOMENTS):
            hint += (
                " An observable of your own must be named in [observables], or given to run() from Python."
            )
        raise InputError(f"{given}, which {fault}. {hint}")
