"""Integrates a potential in three dimensions over the directions that a grid of one or two leaves out."""

import functools
from dataclasses import dataclass

import numpy as np

from fddft_mpi.energy.quadrature import RadialFunction
from fddft_mpi.energy.radial.panels import Panels, fit
from fddft_mpi.energy.radial.survey import Survey

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_MOST_PANELS, _AT_ONCE = 400, 64


def _across(potential: RadialFunction, edges: np.ndarray, axes: int, distances: np.ndarray) -> np.ndarray:
    """2∫u dz for a plane, and 2π∫u z dz for a line, where z leads away from the grid and r² = distance² + z²."""
    flat, totals = distances.ravel(), []
    for first in range(0, len(flat), _AT_ONCE):
        along = flat[first : first + _AT_ONCE, None]
        ends = np.sqrt(((edges - along) * (edges + along)).clip(0))
        row, panel = np.nonzero(ends[:, 1:])
        half = (ends[row, panel + 1] - ends[row, panel])[:, None] / 2
        z = ends[row, panel, None] + half * (_POINTS + 1)
        parts = half * _WEIGHTS * (2 * np.pi * z if axes == 1 else 2) * potential(np.hypot(along[row], z))
        totals.append(np.bincount(row, parts.sum(axis=1), len(along)))
    return np.concatenate(totals).reshape(distances.shape)


@dataclass(frozen=True, eq=False)
class Projection:
    panels: Panels
    at_zero: float  # infinite if it grows without bound

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return np.where(r == 0, self.at_zero, self.panels(r))


def project(potential: RadialFunction, found: Survey, axes: int) -> Projection:
    """The integral is smoother than the potential, so its panels start from half octaves and its jumps."""
    low, high = found.edges[[0, -1]]
    jumps = found.sharp[np.diff(found.sharp, prepend=0) > 1e-4 * found.sharp]
    edges = np.union1d(np.geomspace(low, high, int(2 * np.log2(high / low)) + 2), jumps)
    panels = fit(
        functools.partial(_across, potential, found.edges, axes), edges, axes, found.tolerance, _MOST_PANELS
    )
    innermost, further = panels(np.array([low, 2 * low]))
    is_bounded = abs(innermost - further) <= 1e-3 * np.abs(panels.coefficients[0]).max()
    return Projection(panels, float(innermost if is_bounded else np.copysign(np.inf, innermost)))
