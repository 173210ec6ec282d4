"""The covariance of every cell with every other."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fddft_mpi import limits
from fddft_mpi.case.validation import axis_count, per_axis
from fddft_mpi.keys import Section
from fddft_mpi.measures.estimators import deviations
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.reduction.tree import Arrays, Node


def _merge(a: np.ndarray, b: np.ndarray, count_a: int, count_b: int) -> np.ndarray:
    from fddft_mpi.reduction import covariance

    return covariance.merge(a, b, count_a, count_b)


class Covariance(SampledStatistic):
    class Keys(Section, frozen=True, kw_only=True):
        covariance: bool = False

    example = {"covariance": True}
    variables = {
        "density_covariance": Variable(
            "time species other_species cell other_cell", "covariance of the density", "divided by count - 1"
        )
    }
    without_error = ("density_covariance",)
    axes = dict.fromkeys(("cell", "other_cell"), "cell number, in C order")
    merges = {"covariance": _merge}

    @classmethod
    def faults(cls, settings: Any) -> Iterator[str]:
        cells = math.prod(per_axis(settings.grid.cells, axis_count(settings))) * (len(settings.species) or 1)
        if settings.statistics.covariance and cells > limits.MAX_COVARIANCE_CELLS:
            yield (
                f"statistics.covariance of {cells:,} cells will not fit in memory; the limit is "
                f"{limits.MAX_COVARIANCE_CELLS:,} cells. Use spatial_correlation, or a coarser grid."
            )

    def lacks(self, variable: str) -> str | None:
        return None if self.keys.covariance else "statistics.covariance"

    def coordinates(self) -> Arrays:
        return dict.fromkeys(self.axes, np.arange(self.grid.cells))

    def memory(self) -> Memory:
        cells = self.plan.width
        return Memory(accumulators=cells * (cells + 1), estimates=cells**2)

    def warm_up(self) -> None:
        small = self.summarise({"density": np.zeros((2, 1, 2))})["covariance"]
        _merge(small, small, 2, 2)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction import covariance

        return {"covariance": covariance.accumulate(records["density"])}

    def _by_pairs(self, matrices: np.ndarray) -> np.ndarray:
        species, cells = len(self.plan.species), self.grid.cells
        return matrices.reshape(-1, species, cells, species, cells).swapaxes(2, 3) if species else matrices

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        products = total.arrays["covariance"][1:].swapaxes(0, 1)
        return {"density_covariance": self._by_pairs(products) / np.float64(total.count - 1)}

    def reference(self, densities: np.ndarray) -> Arrays:
        flat = deviations(densities).reshape(*densities.shape[:2], -1)
        return {"density_covariance": self._by_pairs(np.einsum("nti,ntj->tij", flat, flat)) / (len(flat) - 1)}
