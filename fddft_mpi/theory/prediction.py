"""What a theory can say of a run."""

import math

import numpy as np

STATIONARY = math.inf  # as a time


class Prediction:
    """Each answer is laid out as the results file has it, or is None where this theory has none."""

    label = "theory"

    def mean(self, t: float) -> np.ndarray | None:
        return None

    def variance(self, t: float) -> np.ndarray | None:
        return None

    def particles_variance(self, t: float) -> float | None:
        return None

    def structure_factor(self, t: float) -> np.ndarray | None:
        return None

    def spatial_correlation(self) -> np.ndarray | None:
        return None

    def time_correlation(self, lags: np.ndarray) -> np.ndarray | None:
        """The lags are evenly spaced, from zero."""
        return None

    def mode_correlation(self, lag: float) -> np.ndarray | None:
        """The intermediate scattering function over S(k); of two species, over the root of S_aa S_bb."""
        return None
