"""Beside a reservoir, hard cores have a mode that is faster than any wave of the uniform fluid.

Across any other face, the two cells' φ change nearly alike. The reservoir's does not change at all.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fddft_mpi.domain.box import Side
from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.functionals.weighted import WeightedDensities
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.models import resolved_cores

_DEPTH = 96  # cells from the side: the mode lies in the first few


def _rate_beside(cores: WeightedDensities, models: Sequence[Model], side: Side) -> float:
    grid, axis, count = cores.grid, side[0], len(models)
    cells, densities = min(grid.shape[axis], _DEPTH), np.array([one.reservoirs[side] for one in models])
    phases = [np.array([0.0, np.pi][:along]) for along in grid.shape]  # along the side: flat, and shortest
    phases[axis] = 2 * np.pi * np.fft.fftfreq(cells + 2 * cores.reach[axis])
    response = cores.response(densities, Waves(phases)) * densities[:, None] / cores.temperature
    kernels = np.fft.ifft(np.moveaxis(response, axis, 0) + np.eye(count), axis=0).real
    across = Waves([np.zeros(1) if other == axis else own for other, own in enumerate(phases)])
    faces = np.r_[1 + models[0].reservoirs_at_sides, np.ones(cells - 1), 0.0]
    if cells == grid.shape[axis] and (axis, 1 - side[1]) in models[0].reservoirs:
        faces[-1] = faces[0]
    differences = np.diff(np.eye(cells), prepend=0, append=0)
    normal = differences * faces @ differences.T / grid.spacing[axis] ** 2
    apart, diffusions = np.subtract.outer(*[np.arange(cells)] * 2), [one.diffusion for one in models]
    fastest = 0.0
    for kernel, square in zip(
        kernels.reshape(len(kernels), -1, count, count).swapaxes(0, 1),
        across.squares(grid.spacing).flat,
        strict=True,
    ):
        rates = np.einsum("a,ij,jkab->iakb", diffusions, normal + square * np.eye(cells), kernel[apart])
        fastest = max(fastest, np.linalg.eigvals(rates.reshape(cells * count, -1)).real.max())
    return float(fastest)


def reservoir_rate(terms: Iterable[Any], models: Sequence[Model]) -> float:
    """Of the fastest such mode, where the fluid is as in the reservoir. It is 0 without resolved cores."""
    if not (cores := resolved_cores(terms)):
        return 0.0
    return max((_rate_beside(cores, models, side) for side in models[0].reservoirs), default=0.0)
