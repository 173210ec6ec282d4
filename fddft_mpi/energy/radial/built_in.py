"""The kernels of the built-in fluids, integrated in closed form over the directions that the grid leaves out."""

import numpy as np


def lennard_jones_tail(epsilon: float, sigma: float, axes: int, r: np.ndarray) -> np.ndarray:
    """4ε((σ/r)¹² − (σ/r)⁶) outside the core."""
    inverse = 1 / np.maximum(r / sigma, 1.0)
    if axes == 3:
        sixth = (inverse * inverse * inverse) ** 2
        return 4 * epsilon * sixth * (sixth - 1)
    if axes == 1:
        return np.pi * epsilon * sigma**2 * (0.8 * inverse**10 - 2 * inverse**4)
    from scipy.special import betainc

    scaled = np.maximum(r / sigma, 1e-9)
    repulsive, attractive = 63 * np.pi / 256 * scaled**-11, 3 * np.pi / 8 * scaled**-5
    core = scaled < 1
    repulsive[core] *= betainc(5.5, 0.5, scaled[core] ** 2)
    attractive[core] *= betainc(2.5, 0.5, scaled[core] ** 2)
    return 4 * epsilon * sigma * (repulsive - attractive)


def gaussian(epsilon: float, sigma: float, axes: int, r: np.ndarray) -> np.ndarray:
    return epsilon * (np.pi * sigma**2) ** ((3 - axes) / 2) * np.exp(-((r / sigma) ** 2))
