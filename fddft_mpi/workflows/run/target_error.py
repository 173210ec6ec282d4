"""How a run stands against its target error: in attributes, in words, and when it carries on."""

import dataclasses
import math

from fddft_mpi.case.schema import TargetError
from fddft_mpi.measures.target import CAPPED, FEWEST, MET, PENDING, ErrorCheck, judge, rung_from
from fddft_mpi.planning.plan import Plan
from fddft_mpi.storage.destination import settings_of, trajectories_begun
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.run.metadata import Metadata


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def verdict(target: TargetError, check: ErrorCheck) -> str:
    aim = f"{percent(target.relative)} in {target.statistic}"
    if not check.count:
        return f"{aim}: not looked at yet"
    error = "no error to go by" if math.isnan(check.error) else percent(check.error)
    state = {
        MET: "met",
        CAPPED: "not met at the cap",
        PENDING: f"going on to {check.goal}",
    }[check.outcome]
    return f"{aim}: {state}; {error} with {check.count} trajectories"


def _shortfall(target: TargetError, check: ErrorCheck) -> str:
    if math.isnan(check.error):
        cause = "is zero or undefined so far"
    elif check.error > target.relative:
        needed = check.count * min(check.error / target.relative, 1e9) ** 2
        cause = f"has a relative error of {percent(check.error)}, and needs about {needed:.2g} trajectories"
    elif check.count < FEWEST:
        cause = f"needs at least {FEWEST} trajectories for its error to be trusted"
    else:
        cause = f"has a relative error of {percent(check.error)}, which may be that low by chance"
    return (
        f"The target of {percent(target.relative)} was not met within ensemble.trajectories = {check.count}: "
        f"{target.statistic} {cause}. Raise ensemble.trajectories and run again to carry on."
    )


def metadata_of(target: TargetError, check: ErrorCheck) -> Metadata:
    attributes = {
        "target_statistic": target.statistic,
        "target_relative": target.relative,
        "target_outcome": check.outcome,
        "target_achieved": check.error,
        "target_checked_at": check.count,
        "target_next_check": check.goal,
        "target_expected": check.expected,
        "target_verdict": verdict(target, check),
    }
    warnings = [_shortfall(target, check)] if check.outcome == CAPPED else []
    return Metadata(attributes, warnings=warnings)


def _stored(results: Results) -> ErrorCheck:
    names = ("checked_at", "achieved", "outcome", "next_check", "expected")
    return ErrorCheck(*(results.attrs[f"target_{name}"] for name in names))


def settled(results: Results, plan: Plan) -> ErrorCheck | None:
    """The last check of a complete file that this target, the same as its own or looser, leaves as it is."""
    ours, theirs = plan.settings.ensemble.target_error, settings_of(results).ensemble.target_error
    if not (ours and theirs and ours.statistic == theirs.statistic and ours.relative >= theirs.relative):
        return None
    check = judge(plan, results.attrs["trajectories"], _stored(results).error)
    return None if check.outcome == PENDING else check


def starting(plan: Plan, earlier: Results | None) -> ErrorCheck:
    """A round that was interrupted keeps its goal. Under a new target it ends at the nearest rung."""
    cap = plan.settings.ensemble.trajectories
    check = ErrorCheck(0, math.nan, PENDING, 0, cap)
    if earlier is None:
        goal = FEWEST
    elif earlier.attrs["status"] == "complete":
        goal = earlier.attrs["trajectories"]
    elif settings_of(earlier).ensemble.target_error == plan.settings.ensemble.target_error:
        check = _stored(earlier)
        goal = rung_from(check.goal)
    else:
        goal = rung_from(trajectories_begun(earlier))
    return dataclasses.replace(check, goal=min(goal, cap), expected=min(max(check.expected, goal), cap))
