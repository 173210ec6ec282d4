"""The distribution of the density over the cells. It has two peaks where phases coexist."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fddft_mpi.case.observable_keys import Bins
from fddft_mpi.keys import Section
from fddft_mpi.measures.estimators import mean_error
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.reduction.tree import Arrays, Node


class Distribution(SampledStatistic):
    class Keys(Section, frozen=True, kw_only=True):
        distribution: Bins | None = None

    example = {"distribution": {"low": 4.0, "high": 24.0, "bins": 10}}
    variables = {
        "density_distribution": Variable(
            "time species rho",
            "share of the cells whose density lies in the bin",
            "of the cells that are not solid; a bin holds its lower edge, and not its upper one",
        )
    }
    axes = {"rho": "density at the centre of the bin"}

    @classmethod
    def faults(cls, settings: Any) -> Iterator[str]:
        if given := settings.statistics.distribution:
            yield from given.faults("statistics.distribution")

    def lacks(self, variable: str) -> str | None:
        return None if self.keys.distribution else "statistics.distribution"

    def coordinates(self) -> Arrays:
        return {"rho": self.keys.distribution.centres}

    def memory(self) -> Memory:
        bins = self.keys.distribution.bins * self.plan.gauges.fields
        return Memory(accumulators=2 * bins, estimates=2 * bins, per_trajectory=2 * (bins + self.plan.width))

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import SPREAD, accumulate

        fields = records["density"].reshape(-1, self.grid.cells)[:, ~self.plan.system.solid.ravel()]
        slots = self.keys.distribution.bins + 2  # with those below and above the range
        places = np.searchsorted(self.keys.distribution.edges, fields, "right")
        places += slots * np.arange(len(fields))[:, None]
        counts = np.bincount(places.ravel(), minlength=len(fields) * slots).reshape(-1, slots)
        shares = (counts[:, 1:-1] / fields.shape[1]).reshape(*records["density"].shape[:2], -1)
        return {"distribution": accumulate(shares, SPREAD)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        shares = total.arrays["distribution"]
        return {
            "density_distribution": shares[0],
            "density_distribution_error": mean_error(shares, total.count),
        }

    def reference(self, densities: np.ndarray) -> Arrays:
        edges, fluid = self.keys.distribution.edges, densities[..., ~self.plan.system.solid, None]
        shares = ((edges[:-1] <= fluid) & (fluid < edges[1:])).mean(axis=-2)
        return {
            "density_distribution": shares.mean(axis=0),
            "density_distribution_error": shares.std(axis=0, ddof=1) / np.sqrt(len(shares)),
        }
