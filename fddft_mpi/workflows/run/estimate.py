"""What a case will need, for `check`."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

from fddft_mpi.case.case import Case, fields_from_files
from fddft_mpi.energy.model import Model
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.registry import plan_of
from fddft_mpi.errors import RunError
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.planning.plan import Plan
from fddft_mpi.workflows.memory import in_words, require_grid_fits
from fddft_mpi.workflows.progress import as_clock
from fddft_mpi.workflows.run.budget import Budget
from fddft_mpi.workflows.run.targets import require_reachable

_TRIAL_SECONDS = 0.5


def _trial(plan: Plan, budget: Budget) -> tuple[float, list[str]]:
    """The seconds that one core would need, from the start of a few trajectories; and what they warn of."""
    from fddft_mpi.measures.recorder import Recorder
    from fddft_mpi.workflows.run.worker import Wave, Worker

    worker, ensemble = Worker(Recorder(plan, {}), budget, {}), plan.settings.ensemble
    worker.warm_up()
    positions = range(min(ensemble.trajectories, 4 * worker.engine.lanes, budget.per_rank))
    worker.take(Wave(positions, 0, ensemble.first, 0), positions)
    health, seconds, sample_steps = worker.advance(1).health, 0.0, plan.schedule.sample_steps
    while worker.step < plan.schedule.steps and seconds < _TRIAL_SECONDS:
        upcoming = plan.schedule.samples_between(worker.step, plan.schedule.steps)[: budget.samples_at_once]
        began = time.perf_counter()
        health += worker.advance(min(3 * worker.step, int(sample_steps[upcoming[-1]]))).health
        seconds += time.perf_counter() - began
    each_step = (seconds or health.solver_seconds) / (len(positions) * max(worker.step - 1, 1))
    return each_step * ensemble.trajectories * plan.schedule.steps, warnings_for(
        plan, health, len(positions) * worker.step
    )


def _bias(plan: Plan) -> str:
    errors = plan.outlook.step_errors
    if not errors:
        return "none from the step"
    subject = max(errors, key=errors.__getitem__)
    return f"about {100 * min(errors[subject], 1):.2g}% from the step, in {subject}"


def _kept(plan: Plan, budget: Budget) -> str:
    """What has a row for each trajectory."""
    sizes = {
        "final states": budget.final_bytes,
        "values of observables": budget.value_bytes,
        "whole trajectories": 8 * plan.kept * len(plan.schedule.times) * plan.width,
    }
    return ", ".join(f"{in_words(size)} of {what}" for what, size in sizes.items() if size) or "nothing"


@dataclass(frozen=True)
class Estimate:
    rows: dict[str, str]  # by label, as `check` prints them
    warnings: list[str]
    plan: Plan
    budget: Budget
    seconds: float  # on one core; NaN if the trial failed

    def __str__(self) -> str:
        lines = [f"{label:<16} {text}" for label, text in self.rows.items()]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])


def _diffusion_time(model: Model) -> str:
    side = max(cells * dx for cells, dx in zip(model.grid.shape, model.grid.spacing, strict=True))
    in_time = [now.diffusion for now in model.extremes]
    coefficients = dict.fromkeys((max(in_time), min(in_time) * model.slowest_share))
    times = " to ".join(f"{side**2 / one:.3g}" for one in coefficients)
    with_d = " to ".join(f"{one:.3g}" for one in coefficients)
    return f"L²/D = {times} across the box, with D = {with_d}"


def _scales(plan: Plan) -> dict[str, str]:
    if not plan.species:
        return {
            **({"N_c": f"{plan.particles_per_cell:.4g} particles per cell"} if plan.counts_particles else {}),
            "diffusion time": f"{_diffusion_time(plan.model)}; time.end is {plan.settings.time.end:g}",
        }
    return {
        f"species {name}": (
            f"N_c = {part.particles_per_cell:.4g} particles per cell; " if part.counts_particles else ""
        )
        + _diffusion_time(part.model)
        for name, part in zip(plan.species, plan.parts, strict=True)
    }


def _stability(plan: Plan) -> dict[str, str]:
    if not (plan.mixture and (plan.mixture.interacts or plan.mixture.reactions)):
        return {}
    from fddft_mpi.theory.mixtures.stability import describe_stability

    return {"uniform state": describe_stability(plan.mixture)}


def check(case: Case) -> Estimate:
    require_grid_fits(case.settings)
    plan = plan_of(case)
    require_reachable(plan)
    budget, grid, scheme = Budget.of(plan, 1), plan.grid, plan.settings.scheme
    budget.require_room(Path.cwd(), 1)
    try:
        seconds, warnings = _trial(plan, budget)
        duration = f"{as_clock(seconds)} ({seconds:.3g} s) on one core; divide by the ranks"
    except RunError as error:
        seconds, duration = math.nan, "unknown"
        warnings = [*warnings_for(plan, Health(), 1), f"The trial failed. {error}"]
    limit = plan.outlook.stability_limit
    rows = {
        "grid": f"{' × '.join(map(str, grid.shape))} cells of {' × '.join(f'{dx:.4g}' for dx in grid.spacing)}",
        **fields_from_files(case.settings),
        "scheme": plan.engine.describe_scheme(scheme),
        **_scales(plan),
        **_stability(plan),
        "step": f"{plan.schedule.step:.6g}; {plan.schedule.steps} steps and {len(plan.schedule.times)} samples",
        "bias": _bias(plan),
        "stability limit": "none" if math.isinf(limit) else f"{limit:.6g}",
        "memory": f"about {in_words(budget.rank_bytes)} a rank",
        "file size": f"about {in_words(budget.file_bytes)}; {in_words(budget.checkpoint_bytes)} as a checkpoint",
        "of that, kept": _kept(plan, budget),
        "estimated time": duration,
    }
    if target := case.ensemble.target_error:
        rows["target"] = (
            f"{100 * target.relative:.3g}% in {target.statistic}. Sizes and time are for the cap of "
            f"{case.ensemble.trajectories} trajectories; the run may end sooner"
        )
    return Estimate(rows, warnings, plan, budget, seconds)
