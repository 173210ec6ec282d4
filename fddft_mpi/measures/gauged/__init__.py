"""The statistics of a plan's gauges. They need more than densities, so the registry does not list them."""

from fddft_mpi.measures.gauged.correlation import OwnCorrelation
from fddft_mpi.measures.gauged.currents import Currents
from fddft_mpi.measures.gauged.momenta import FaceMomenta, KineticEnergy
from fddft_mpi.measures.gauged.own import OwnHistogram, OwnMoments
from fddft_mpi.measures.statistic import Statistic
from fddft_mpi.planning.plan import Plan


def gauged_statistics(plan: Plan) -> list[Statistic]:
    kinds = (OwnMoments, OwnHistogram, OwnCorrelation)
    inertial = [FaceMomenta(plan), KineticEnergy(plan)] * bool(
        plan.momenta and plan.engine.simulates
    )  # dumps have none
    return [Currents(plan), *inertial, *(kind(plan, name) for name in plan.gauges.names for kind in kinds)]
