"""The covariance of each Fourier mode of two species. Its error comes from pairs of trajectories."""

import math

import numpy as np

from fddft_mpi.measures.channels import Channels
from fddft_mpi.measures.estimators import deviations, variance
from fddft_mpi.measures.statistic import Memory
from fddft_mpi.measures.statistics.structure_factor import StructureFactor
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.tree import Arrays, Node


class PartialStructureFactor(StructureFactor):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._channels, self._modes = Channels(len(plan.species)), math.prod(self.grid.mode_shape)

    def memory(self) -> Memory:
        channels = self._channels.count * self._modes
        return Memory(6 * channels, 2 * self._channels.pairs * self._modes, per_trajectory=3 * channels)

    def _by_shell(self, spectra: np.ndarray) -> np.ndarray:
        assert self._shells
        rows = spectra.reshape(-1, self._modes)
        found = np.array(list(map(self._shells.average, rows))).reshape(
            len(rows), len(self._shells.wavenumbers)
        )
        return found.reshape(*spectra.shape[:-1], spectra.shape[-1] // self._modes * found.shape[1])

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction import fourier
        from fddft_mpi.reduction.moments import SPREAD, accumulate
        from fddft_mpi.reduction.pairs_of_species import cross_power

        modes = fourier.modes_of(self.plan, records)
        own = cross_power(modes, self._channels.species)
        own = own.reshape(*own.shape[:2], self._channels.count * self._modes)
        arrays = {
            "channels": accumulate(self._channels.of(modes).view(float), SPREAD),
            "pair_channels": accumulate(own, SPREAD),
        }
        return arrays | ({"pair_shells": accumulate(self._by_shell(own), SPREAD)} if self._shells else {})

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        scale, parts = (
            self.grid.cell_volume / self.grid.cells,
            variance(total.arrays["channels"], total.count),
        )

        def error(name: str) -> np.ndarray:
            return scale * self._channels.as_matrix(
                np.sqrt(variance(total.arrays[name], total.pairs) / (total.count - 1))
            )

        structure = scale * self._channels.covariances(parts[..., ::2] + parts[..., 1::2])
        found = {"structure_factor": structure, "structure_factor_error": error("pair_channels")}
        if self._shells:
            found |= {
                "structure_factor_radial": self._by_shell(structure),
                "structure_factor_radial_error": error("pair_shells"),
            }
        return found

    def reference(self, densities: np.ndarray) -> Arrays:
        modes = np.fft.rfftn(deviations(densities), axes=range(3, densities.ndim))
        structure = np.einsum("nta...,ntb...->tab...", modes, modes.conj()).real / (len(modes) - 1)
        structure *= self.grid.cell_volume / self.grid.cells
        found = {"structure_factor": structure}
        if self._shells:
            found["structure_factor_radial"] = self._by_shell(structure.reshape(*structure.shape[:3], -1))
        return found
