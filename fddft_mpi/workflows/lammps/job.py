"""An import whose dumps have been checked against its case."""

from dataclasses import dataclass

from fddft_mpi.planning.plan import Plan
from fddft_mpi.workflows.lammps.binning import Binner
from fddft_mpi.workflows.lammps.survey import Dump
from fddft_mpi.workflows.run.budget import Budget


@dataclass(frozen=True)
class Job:
    plan: Plan
    budget: Budget
    binner: Binner
    dumps: list[Dump]
    warnings: list[str]
