"""The landscape in which particles settle: V, less the work of the force. Both take a model at one moment."""

import numpy as np

from fddft_mpi.energy.model import Model


def _work_along(model: Model, axis: int) -> tuple[np.ndarray, float]:
    """The part of the work up to each cell that depends on this coordinate alone, and a bound on the rest."""
    grid, is_open = model.grid, np.moveaxis(model.box.open_faces(axis), axis, 0)
    steps = np.moveaxis(np.asarray(model.force.on_faces(axis)), axis, 0) * grid.spacing[axis] * is_open
    steps, is_open = steps.reshape(len(steps), -1), is_open.reshape(len(steps), -1)
    mean = steps.sum(axis=1) / is_open.sum(axis=1).clip(1)
    fed = [(axis, end) in model.reservoirs for end in (0, 1)]
    if grid.periodic[axis] or all(fed):  # a net drive makes a current, and piles nothing up
        mean -= mean[grid.periodic[axis] :].mean()
    work = np.cumsum(mean)
    left = np.abs(steps - mean[:, None] * is_open).sum(axis=0).max()
    return work[:-1] - work[-1] * fed[1], float(left)


def height_of(model: Model, potential: np.ndarray) -> np.ndarray:
    """A uniform force counts where it presses particles against a wall. Solid cells are infinitely high."""
    grid, height = model.grid, potential.copy()
    for axis, x in enumerate(np.meshgrid(*grid.centres, indexing="ij", sparse=True)):
        force = model.force.on_faces(axis)
        if isinstance(force, np.ndarray):
            height -= _work_along(model, axis)[0].reshape(x.shape)
        elif not grid.periodic[axis] and (axis, int(force > 0)) not in model.reservoirs:
            height -= force * (x - (x.min() if force > 0 else x.max()))
    return np.where(model.solid, np.inf, height)


def stirring(model: Model) -> float:
    """How much higher than that a field of force may lift a particle."""
    fields = [axis for axis, one in enumerate(model.force.components) if not isinstance(one, float)]
    total = 0.0
    for axis in fields:
        work, rest = _work_along(model, axis)
        is_fed_across = any(other != axis for other, _ in model.reservoirs)  # and so at every height
        total += rest + float(np.abs(work).max()) * is_fed_across
    return total
