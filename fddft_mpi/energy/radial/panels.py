"""A radial function as polynomials on panels, which are halved wherever it jumps or bends."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from fddft_mpi.energy.quadrature import RadialFunction

_DEGREE = 8
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)  # with both ends, so that no jump slips past
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_MOST_ROUNDS = 200


def nodes_of(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """[panel][node]"""
    share = (_NODES + 1) / 2
    return low[:, None] * (1 - share) + high[:, None] * share


def coefficients_of(values: np.ndarray) -> np.ndarray:
    """[order][panel], from the values at the nodes."""
    return np.einsum("on,pn->op", _TO_COEFFICIENTS, values)


def volumes(low: np.ndarray, high: np.ndarray, axes: int) -> np.ndarray:
    """Of the shells between these radii, but for a constant factor."""
    return (high - low) * high ** (axes - 1)


def misfits(coefficients: np.ndarray, low: np.ndarray, high: np.ndarray, axes: int) -> np.ndarray:
    """Roughly what each panel's polynomial gets wrong of the integral over space."""
    return np.abs(coefficients[-2:]).sum(axis=0) * volumes(low, high, axes)


@dataclass(frozen=True, eq=False)
class Panels:
    """It keeps its first value below the first edge, and is zero beyond the last."""

    edges: np.ndarray
    coefficients: np.ndarray

    def __call__(self, r: np.ndarray) -> np.ndarray:
        edges = self.edges
        within = np.clip(r, edges[0], edges[-1])
        panel = np.searchsorted(edges[1:-1], within)
        place = 2 * (within - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        return np.where(
            r <= edges[-1], chebyshev.chebval(place, self.coefficients[:, panel], tensor=False), 0.0
        )


def fit(function: RadialFunction, edges: np.ndarray, axes: int, tolerance: float, most: int) -> Panels:
    """The worst panels are halved first, until all are within `tolerance` of ∫|function| or there are `most`."""
    low, high = edges[:-1], edges[1:]
    coefficients = coefficients_of(function(nodes_of(low, high)))
    for _ in range(_MOST_ROUNDS):
        errors = misfits(coefficients, low, high, axes) * (high - low > 1e-14 * high)
        scale = np.abs(coefficients[0]) @ volumes(low, high, axes)
        rough = np.flatnonzero(errors > max(tolerance * scale, 0.05 * errors.max()))
        if not len(rough) or len(low) >= most:
            break
        middle = (low[rough] + high[rough]) / 2
        halves = np.r_[low[rough], middle], np.r_[middle, high[rough]]
        low, high = (np.r_[np.delete(old, rough), new] for old, new in zip((low, high), halves, strict=True))
        coefficients = np.c_[np.delete(coefficients, rough, 1), coefficients_of(function(nodes_of(*halves)))]
    order = np.argsort(low)
    return Panels(np.append(low[order], high.max()), coefficients[:, order])
