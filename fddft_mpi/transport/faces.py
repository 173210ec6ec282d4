"""The faces of the grid in NumPy: walls, solids, reservoirs and steep cells as weights on the rates of hops.

A particle crosses a face upwards at the rate (D/Δx²) × `upward` × B(d), and downwards at the rate
(D/Δx²) × `downward` × B(−d), where d = (φ above − φ below − `push`)/T. An axis of n cells has n + 1 faces.
D is the highest diffusion coefficient. A face's own is the harmonic mean of its cells', and is in its weights.
Where the temperature or the force changes, give these functions `model.at(t)`.
"""

import math
from typing import NamedTuple

import numpy as np

from fddft_mpi.domain.box import along, beside_faces, lower, upper, with_ghosts
from fddft_mpi.energy.model import Model


class Faces(NamedTuple):
    """Along one axis."""

    push: np.ndarray
    upward: np.ndarray
    downward: np.ndarray


def bernoulli(d: np.ndarray) -> np.ndarray:
    """d/(eᵈ − 1)."""
    safe = np.where(d == 0, 1.0, d)
    return np.where(d == 0, 1.0, safe / np.expm1(np.minimum(safe, 600.0)))


def has_slope_at_side(model: Model, axis: int, end: int) -> np.ndarray:
    """Where three cells of fluid lie next to a side, so that V can be extrapolated to it."""
    nearest = np.flip(model.solid, axis) if end else model.solid
    return np.asarray(~nearest[along(axis, slice(3))].any(axis) & (model.grid.shape[axis] >= 3))


def potential_at_side(model: Model, potential: np.ndarray, axis: int, end: int) -> np.ndarray:
    """By the gentler of the last two slopes, so that a step of V is not carried on."""
    nearest = np.flip(potential, axis) if end else potential
    last, second, third = (nearest.take(cell, axis, mode="clip") for cell in range(3))
    slope = np.clip(last - second, np.minimum(second - third, 0), np.maximum(second - third, 0))
    return last + 0.5 * slope * has_slope_at_side(model, axis, end)


def face_spans(model: Model, axis: int) -> np.ndarray:
    """From the cell below each face to the one above. A reservoir at the side is half a cell away."""
    spans = np.full(np.add(model.grid.shape, np.arange(model.grid.axes) == axis), model.grid.spacing[axis])
    for end in model.sides_with_reservoirs(axis):
        spans[along(axis, -end)] /= 2
    return spans


def bare_faces(model: Model, axis: int) -> Faces:
    """What does not depend on V."""
    spans = face_spans(model, axis)
    weights = model.box.open_faces(axis) * (model.grid.spacing[axis] / spans)
    if (shares := model.diffusion_shares) is not None:
        below, above = beside_faces(model.grid, shares, axis)
        weights *= 2 * below * above / (below + above)
    return Faces(model.force.on_faces(axis) * spans, weights, weights.copy())


def rises(
    model: Model, faces: Faces, potential: np.ndarray, axis: int, beyond: tuple[float, float]
) -> np.ndarray:
    """d at each face, where `potential` is φ."""
    padded = with_ghosts(model.grid, potential, axis, beyond)
    return (upper(padded, axis) - lower(padded, axis) - faces.push) / model.temperature


def hop_rates(model: Model, faces: Faces, rise: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Upwards and downwards."""
    scale = model.diffusion / model.grid.spacing[axis] ** 2
    return scale * faces.upward * bernoulli(rise), scale * faces.downward * bernoulli(-rise)


def external_rates(
    model: Model, faces: list[Faces], potential: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Those of a particle that feels V and the force alone, for each axis."""
    return [
        hop_rates(model, one, rises(model, one, potential, axis, (0.0, 0.0)), axis)
        for axis, one in enumerate(faces)
    ]


def exit_rates(rates: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """At which a particle leaves each cell."""
    return np.sum([upper(up, axis) + lower(down, axis) for axis, (up, down) in enumerate(rates)], axis=0)


def faces_of(model: Model, potential: np.ndarray, fastest_exit: np.ndarray | float = math.inf) -> list[Faces]:
    """For the exponential flux in the external potential V.

    Just inside a side, a reservoir's density is its own times exp(−V/T). A cell that a particle would leave
    sooner than at `fastest_exit` has all its rates slowed alike, which keeps the chance of every path.
    """
    found = [bare_faces(model, axis) for axis in range(model.grid.axes)]
    for axis, faces in enumerate(found):
        for end in model.sides_with_reservoirs(axis):
            at_side = potential_at_side(model, potential, axis, end)
            faces.push[along(axis, -end)] += -at_side if end else at_side
            inward = faces.downward if end else faces.upward
            inward[along(axis, -end)] *= np.exp(np.minimum(-at_side / model.temperature, 600.0))
    if np.isinf(fastest_exit).all():
        return found
    leaving = exit_rates(external_rates(model, found, potential))
    slowing = np.minimum(1.0, fastest_exit / np.maximum(leaving, 1e-100))
    for axis, faces in enumerate(found):
        padded = with_ghosts(model.grid, slowing, axis, (1.0, 1.0))
        faces.upward[...] *= lower(padded, axis)
        faces.downward[...] *= upper(padded, axis)
    return found
