"""The momenta of a trajectory. They are [species][face], with the faces in the order of `face_numbers`."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain.box import along, beside_faces
from fddft_mpi.energy.model import Model


def least_density(model: Model, is_noisy: bool) -> float:
    """Stands in for a lower one where a momentum is divided by it. With noise, it is one particle in a cell."""
    return max(1e4 * model.floor, is_noisy / model.grid.cell_volume)


def face_masses(models: Sequence[Model], densities: np.ndarray, is_noisy: bool) -> np.ndarray:
    """Mρ at each face, from densities [...][species and cell]. It is 0 at a wall."""
    grid, lead, found = models[0].grid, densities.shape[:-1], []
    cells = np.arange(grid.cells).reshape(grid.shape)
    for model, own in zip(
        models, np.moveaxis(densities.reshape(*lead, len(models), grid.cells), -2, 0), strict=True
    ):
        for axis in range(grid.axes):
            below, above = (own.take(one.ravel(), -1) for one in beside_faces(grid, cells, axis))
            density = np.maximum((below + above) / 2, least_density(model, is_noisy))
            found.append(density * (model.mass * model.box.open_faces(axis).ravel()))
    return np.concatenate(found, axis=-1)


def thermal_variances(models: Sequence[Model], densities: np.ndarray) -> np.ndarray:
    return face_masses(models, densities, True) * (models[0].temperature / models[0].grid.cell_volume)


def through_open_faces(models: Sequence[Model], momenta: np.ndarray) -> np.ndarray:
    """Those of another run, whose box may have had fewer walls."""
    is_open = [model.box.open_faces(axis).ravel() for model in models for axis in range(model.grid.axes)]
    return np.where(np.concatenate(is_open), momenta, 0.0)


def counted_once(models: Sequence[Model]) -> np.ndarray:
    """False at the lower end of a periodic axis, which is the same face as its upper end."""
    found = []
    for model in models:
        for axis in range(model.grid.axes):
            is_counted = model.box.open_faces(axis)
            is_counted[along(axis, 0)] = False
            found.append(is_counted.ravel())
    return np.concatenate(found)
