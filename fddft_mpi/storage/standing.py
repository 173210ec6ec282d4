"""How a run stands against its target error: in attributes, in words, and when it carries on."""

import dataclasses
import math

from fddft_mpi.case.schema import TargetError
from fddft_mpi.measures.target import CAPPED, FEWEST, MET, PENDING, Standing, judge, rung_from
from fddft_mpi.planning.plan import Plan
from fddft_mpi.storage.destination import settings_of, trajectories_begun
from fddft_mpi.storage.extras import Extras
from fddft_mpi.storage.results import Results


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def verdict(target: TargetError, standing: Standing) -> str:
    aim = f"{percent(target.relative)} in {target.statistic}"
    if not standing.count:
        return f"{aim}: not looked at yet"
    error = "no error to go by" if math.isnan(standing.error) else percent(standing.error)
    state = {
        MET: "met",
        CAPPED: "not met at the cap",
        PENDING: f"going on to {standing.goal}",
    }[standing.outcome]
    return f"{aim}: {state}; {error} with {standing.count} trajectories"


def _shortfall(target: TargetError, standing: Standing) -> str:
    if math.isnan(standing.error):
        cause = "is zero or undefined so far"
    elif standing.error > target.relative:
        needed = standing.count * min(standing.error / target.relative, 1e9) ** 2
        cause = (
            f"has a relative error of {percent(standing.error)}, and needs about {needed:.2g} trajectories"
        )
    elif standing.count < FEWEST:
        cause = f"needs at least {FEWEST} trajectories for its error to be trusted"
    else:
        cause = f"has a relative error of {percent(standing.error)}, which may be that low by chance"
    return (
        f"The target of {percent(target.relative)} was not met within ensemble.trajectories = {standing.count}: "
        f"{target.statistic} {cause}. Raise ensemble.trajectories and run again to carry on."
    )


def extras_of(target: TargetError, standing: Standing) -> Extras:
    attributes = {
        "target_statistic": target.statistic,
        "target_relative": target.relative,
        "target_outcome": standing.outcome,
        "target_achieved": standing.error,
        "target_checked_at": standing.count,
        "target_next_check": standing.goal,
        "target_expected": standing.expected,
        "target_verdict": verdict(target, standing),
    }
    return Extras(attributes, warnings=[_shortfall(target, standing)] * (standing.outcome == CAPPED))


def _stored(results: Results) -> Standing:
    names = ("checked_at", "achieved", "outcome", "next_check", "expected")
    return Standing(*(results.attrs[f"target_{name}"] for name in names))


def settled(results: Results, plan: Plan) -> Standing | None:
    """The standing of a complete file that this target, the same as its own or looser, leaves as it is."""
    ours, theirs = plan.settings.ensemble.target_error, settings_of(results).ensemble.target_error
    if not (ours and theirs and ours.statistic == theirs.statistic and ours.relative >= theirs.relative):
        return None
    standing = judge(plan, results.attrs["trajectories"], _stored(results).error)
    return None if standing.outcome == PENDING else standing


def starting(plan: Plan, earlier: Results | None) -> Standing:
    """A round that was interrupted keeps its goal. Under a new target it ends at the nearest rung."""
    cap = plan.settings.ensemble.trajectories
    standing = Standing(0, math.nan, PENDING, 0, cap)
    if earlier is None:
        goal = FEWEST
    elif earlier.attrs["status"] == "complete":
        goal = earlier.attrs["trajectories"]
    elif settings_of(earlier).ensemble.target_error == plan.settings.ensemble.target_error:
        standing = _stored(earlier)
        goal = rung_from(standing.goal)
    else:
        goal = rung_from(trajectories_begun(earlier))
    return dataclasses.replace(standing, goal=min(goal, cap), expected=min(max(standing.expected, goal), cap))
