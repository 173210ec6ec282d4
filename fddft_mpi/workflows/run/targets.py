"""Which statistics a case can aim at with `ensemble.target_error`."""

from collections.abc import Iterable

from fddft_mpi.case.validation import show
from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.planning.plan import Plan
from fddft_mpi.storage.variables import VARIABLES

_MOMENTS = ("mean", "variance")
_STATIONARY = (
    "stationary_mean",
    "stationary_variance",
    "stationary_structure_factor",
    "spatial_correlation",
    "time_correlation",
    "intermediate_scattering",
)


def _needs(plan: Plan, observables: Iterable[str]) -> dict[str, str | None]:
    """Every statistic that has an error, with what this case lacks to produce it."""
    grid, watches = plan.model.grid, plan.settings.statistics.first_passage
    quantities = ("density", "particles", "free_energy", *observables)
    return {
        **{f"{quantity}_{moment}": None for quantity in quantities for moment in _MOMENTS},
        "structure_factor": None,
        "structure_factor_radial": None
        if grid.axes > 1 and grid.cells > 1
        else "a grid of two or three axes",
        **dict.fromkeys(_STATIONARY, "time.equilibrate" if plan.schedule.first_stationary is None else None),
        "mean_first_passage_time": None if watches else "statistics.first_passage",
    }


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
            hint += " An observable of your own must be given to run(), from Python."
        raise InputError(f"{given}, which {fault}. {hint}")
