"""The mean first-passage time, when some trajectories may never arrive."""

import math

import numpy as np


def mean_passage_time(arrivals: np.ndarray, end: float) -> tuple[float, float]:
    """All the time waited over the number of arrivals, and its standard error.

    When all arrive this is the plain mean. Otherwise it is the likeliest mean of an exponential wait.
    """
    arrived = ~np.isnan(arrivals)
    if not arrived.any():
        return math.nan, math.nan
    waited, count = np.where(arrived, arrivals, end), len(arrivals)
    mean = waited.sum() / arrived.sum()
    if count < 2:
        return float(mean), math.nan
    residuals = waited - mean * arrived
    return float(mean), float(math.sqrt((residuals**2).sum() * count / (count - 1)) / arrived.sum())


def passage_warning(arrivals: np.ndarray | None) -> str | None:
    if arrivals is None or not len(arrivals):
        return None
    missing = int(np.isnan(arrivals).sum())
    if missing == len(arrivals):
        return "No trajectory made its first passage, so there is no mean time. Raise time.end."
    if (arrivals == 0).all():
        return (
            "Every trajectory starts beyond statistics.first_passage.threshold. Check it and its direction."
        )
    if missing:
        return (
            f"{missing} of {len(arrivals)} trajectories had no first passage by time.end. The mean time takes "
            "their remaining wait to be exponential. Raise time.end to do without that."
        )
    return None
