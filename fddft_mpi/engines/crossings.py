"""The warning of any engine that looks for a first passage only at the ends of its steps."""

from fddft_mpi.planning.plan import Plan


def untested_between_steps(plan: Plan, remedy: str) -> str | None:
    passage = plan.settings.statistics.first_passage
    if not passage or passage.observable == "mean_density" or plan.tests_between_steps:
        return None
    return (
        f"Missed crossings: {passage.observable} is tested only at the ends of steps, so the wait can come out "
        f"several times too long. {remedy}."
    )
