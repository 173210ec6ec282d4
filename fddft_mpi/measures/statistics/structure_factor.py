"""The variance of each Fourier mode of the density, and its mean over shells of |k|."""

import functools
import math

import numpy as np

from fddft_mpi.domain.shells import Shells
from fddft_mpi.measures.estimators import deviations, in_pieces, variance, variance_error
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.reduction.tree import Arrays, Node

DEFINITION = (
    "n dV <|rho_k - <rho_k>|^2>, with rho_k = (1/n) sum_j rho_j exp(-i k.x_j); an ideal gas has S = rho"
)


class StructureFactor(SampledStatistic):
    variables = {
        "structure_factor": Variable("time species other_species modes", "structure factor", DEFINITION),
        "structure_factor_radial": Variable(
            "time species other_species k", "radial structure factor", "mean of S over a shell of k != 0"
        ),
    }
    axes = {"k": "mean angular wavenumber of the shell"}

    def lacks(self, variable: str) -> str | None:
        has_shells = self.grid.axes > 1 and self.grid.cells > 1
        return None if has_shells or variable == "structure_factor" else "a grid of two or three axes"

    @functools.cached_property
    def _shells(self) -> Shells | None:
        return None if self.lacks("structure_factor_radial") else Shells(self.grid)

    def coordinates(self) -> Arrays:
        return {"k": self._shells.wavenumbers} if self._shells else {}

    def memory(self) -> Memory:
        """Shells are few beside the modes."""
        modes = math.prod(self.grid.mode_shape)
        return Memory(accumulators=8 * modes, estimates=2 * modes)

    def warm_up(self) -> None:
        self.summarise({"density": np.zeros((1, 1, self.plan.width))})

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction import fourier
        from fddft_mpi.reduction.moments import MODES, SPREAD, accumulate

        modes = fourier.modes_of(self.plan, records)
        arrays = {"modes": accumulate(modes, MODES)}
        if self._shells:
            arrays["pair_shells"] = accumulate(fourier.pair_power(self._shells, modes), SPREAD)
        return arrays

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        count, scale = total.count, self.grid.cell_volume / self.grid.cells

        def of_modes(modes: np.ndarray) -> Arrays:
            x, y = modes[3:5]
            pseudo = np.hypot(x, y) if self.plan.keeps_old_bits else np.sqrt(x * x + y * y)
            return {
                "structure_factor": scale * variance(modes[1:], count),
                "structure_factor_error": scale * variance_error(modes[2], modes[7], pseudo, count),
            }

        found = in_pieces(of_modes, total.arrays["modes"])
        structure = found["structure_factor"]
        if self._shells:
            spread = variance(total.arrays["pair_shells"], total.pairs)
            found["structure_factor_radial"] = np.array(list(map(self._shells.average, structure)))
            found["structure_factor_radial_error"] = scale * np.sqrt(spread / (count - 1))
        return found

    def reference(self, densities: np.ndarray) -> Arrays:
        modes = np.fft.rfftn(deviations(densities), axes=range(2, densities.ndim))
        structure = modes.var(axis=0, ddof=1) * self.grid.cell_volume / self.grid.cells
        found = {"structure_factor": structure}
        if self._shells:
            found["structure_factor_radial"] = np.array(list(map(self._shells.average, structure)))
        return found
