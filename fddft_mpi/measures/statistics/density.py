"""The first four moments of the density in each cell."""

import numpy as np

from fddft_mpi.measures.estimators import deviations, in_pieces, mean_and_variance
from fddft_mpi.measures.statistic import Memory, SampledStatistic, Variable
from fddft_mpi.reduction.tree import Arrays, Node


def _estimates(density: np.ndarray, count: int) -> Arrays:
    second = np.where(density[1] > 0, density[1] / count, np.nan)
    return mean_and_variance("density", density, count) | {
        "density_skewness": density[2] / count / second**1.5,
        "density_kurtosis": density[3] / count / second**2 - 3,
    }


class DensityMoments(SampledStatistic):
    variables = {
        "density_mean": Variable("time species space", "mean density"),
        "density_variance": Variable("time species space", "variance of the density", "divided by count - 1"),
        "density_skewness": Variable(
            "time species space", "skewness of the density", "m3 / m2^1.5, of plain central moments"
        ),
        "density_kurtosis": Variable("time species space", "excess kurtosis of the density", "m4 / m2^2 - 3"),
    }
    without_error = ("density_skewness", "density_kurtosis")

    def memory(self) -> Memory:
        return Memory(accumulators=4 * self.plan.width, estimates=6 * self.plan.width)

    def summarise(self, records: Arrays) -> Arrays:
        from fddft_mpi.reduction.moments import MOMENTS, accumulate

        return {"density": accumulate(records["density"], MOMENTS)}

    def estimates(self, total: Node, times: np.ndarray) -> Arrays:
        return in_pieces(lambda density: _estimates(density, total.count), total.arrays["density"])

    def reference(self, densities: np.ndarray) -> Arrays:
        deviation = deviations(densities)
        standard = (deviation - deviation.mean(axis=0)) / deviation.std(axis=0)
        return {
            "density_mean": densities.mean(axis=0),
            "density_mean_error": deviation.std(axis=0, ddof=1) / np.sqrt(len(densities)),
            "density_variance": deviation.var(axis=0, ddof=1),
            "density_skewness": (standard**3).mean(axis=0),
            "density_kurtosis": (standard**4).mean(axis=0) - 3,
        }
