"""With inertia: the momentum at each face, and the kinetic energy."""

import math

import numpy as np

from fddft_mpi.domain.observables import face_shapes
from fddft_mpi.keys import AXES
from fddft_mpi.measures.estimators import mean_and_variance
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.staged.momenta import counted_once, face_masses
from fddft_mpi.reduction.tree import Arrays, Node


class FaceMomenta(SampledStatistic):
    """On the axes of `Currents`."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._names = names = AXES[: self.grid.axes]
        self.variables = {
            f"momentum_{name}_{kind}": Variable(
                " ".join(["time species", *(f"{axis}_face" if axis == name else axis for axis in names)]),
                f"{kind} of the momentum along {name}",
                "mass times current, at the moment of the sample",
            )
            for name in names
            for kind in ("mean", "variance")
        }

    def lacks(self, variable: str) -> str | None:
        return None if self.keys.currents else "statistics.currents"

    def memory(self) -> Memory:
        return Memory(accumulators=4 * self.plan.momenta, estimates=4 * self.plan.momenta)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import MOMENTS, accumulate

        return {"momenta": accumulate(records["momenta"], MOMENTS)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        moments, found, first = total.arrays["momenta"], Arrays(), 0
        by_species = moments.reshape(len(moments), len(times), self.plan.gauges.fields, -1)
        for name, shape in zip(self._names, face_shapes(self.grid), strict=True):
            own = by_species[..., first : first + math.prod(shape)].reshape(len(moments), len(times), -1)
            found |= mean_and_variance(f"momentum_{name}", own, total.count)
            first += math.prod(shape)
        return found


class KineticEnergy(SampledStatistic):
    variables = {  # noqa: RUF012
        "kinetic_energy_mean": Variable(
            "time", "mean kinetic energy", "sum over the faces of M j^2 dV / (2 rho)"
        ),
        "kinetic_energy_variance": Variable("time", "variance of the kinetic energy"),
    }

    def memory(self) -> Memory:
        return Memory(accumulators=4, estimates=4, per_trajectory=4 * self.plan.momenta)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import MOMENTS, accumulate

        models = self.plan.system.models
        masses = face_masses(models, records["density"], self.plan.is_noisy) * counted_once(models)
        each = np.divide(records["momenta"] ** 2, masses, out=np.zeros_like(masses), where=masses > 0)
        return {
            "kinetic_energy": accumulate(
                each.sum(axis=2, keepdims=True) * (self.grid.cell_volume / 2), MOMENTS
            )
        }

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        return mean_and_variance("kinetic_energy", total.arrays["kinetic_energy"][..., 0], total.count)
