"""With inertia: the momentum at each face, and the kinetic energy."""

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.measures.estimators import mean_and_variance
from fddft_mpi.measures.gauged.currents import along_each_axis, axes_of_faces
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
                axes_of_faces(name, names),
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
        found = Arrays()
        for name, own in zip(self._names, along_each_axis(total.arrays["momenta"], self.plan), strict=True):
            found |= mean_and_variance(f"momentum_{name}", own, total.count)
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
