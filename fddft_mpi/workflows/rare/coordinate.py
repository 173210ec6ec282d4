"""How far a density has come towards its passage. The choice moves the cost of an estimate, never its mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case.schema import FirstPassage
from fddft_mpi.domain.observables import Through
from fddft_mpi.energy.model import Model
from fddft_mpi.errors import InputError
from fddft_mpi.planning.plan import Plan
from fddft_mpi.theory.nucleus import NoNucleus, Nucleus, critical_nucleus

_MOST_CELLS_ALONG = 2048  # an axis: its modes are a full matrix
# A walker that changes level changes all that follows, so digits that depend on the CPU are rounded away.
_MASS_BITS = 7  # the search for the nucleus uses BLAS, and ends up to 1e-6 apart
_PROGRESS_GRAIN = 2.0**-20  # the modes come from LAPACK, and differ in their last bits


def _sign(passage: FirstPassage) -> int:
    return 1 if passage.direction == "above" else -1


def _observe(passage: FirstPassage, densities: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """`measured` is the case's own observable if that is watched, and else the free energy."""
    if passage.observable not in ("max_density", "mean_density"):
        return measured
    return densities.max(axis=1) if passage.observable == "max_density" else densities.mean(axis=1)


def beyond_threshold(plan: Plan, density: np.ndarray) -> float:
    """Negative before the passage."""
    model, passage, own = plan.system, plan.settings.statistics.first_passage, plan.gauges.watched
    assert passage and not isinstance(own, Through)
    measured = own.values(density.ravel(), model.box, 0.0) if own else model.free_energy(density, 0.0)
    value = _observe(passage, density[..., ~model.solid].reshape(1, -1), np.array([measured]))
    return float(_sign(passage) * (value[0] - plan.gauges.threshold))


@dataclass(frozen=True)
class OwnObservable:
    """The passage's observable, with the sign that makes it rise."""

    passage: FirstPassage
    name, top = "observable", np.inf

    @property
    def label(self) -> str:
        return self.passage.observable if _sign(self.passage) > 0 else f"-{self.passage.observable}"

    def __call__(self, densities: np.ndarray, measured: np.ndarray) -> np.ndarray:
        return _sign(self.passage) * _observe(self.passage, densities, measured)

    def centred(self, densities: np.ndarray) -> np.ndarray:
        return densities


def _diffusion_modes(model: Model, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and the modes of −∇² along an axis, with zero in its reservoirs."""
    cells = model.grid.shape[axis]
    differences = np.eye(cells + 1, cells) - np.eye(cells + 1, cells, -1)  # at each face
    if model.grid.periodic[axis]:
        differences[0] += differences[-1]
    differences[0] *= model.grid.periodic[axis] or (axis, 0) in model.reservoirs
    differences[-1] *= (axis, 1) in model.reservoirs
    return np.linalg.eigh(differences.T @ differences / model.grid.spacing[axis] ** 2)


def _along_each_axis(fields: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Without BLAS, whose rounding can depend on its threads."""
    for matrix in matrices:
        fields = np.einsum("ri...,ij->r...j", fields, matrix)
    return fields


class DropMass:
    """The excess mass that a drop can draw on, at the best place for one: 0 at rest, 1 ± 1% at the critical nucleus.

    Mass counts by its chance to diffuse to that place before it reaches a reservoir. What is slow in nucleation
    is to gather this mass; its shape follows.
    """

    name, label = "nucleus", "mass of the drop / critical mass"
    top = 1.1  # beyond it a drop grows by itself, and needs no more levels

    def __init__(self, model: Model, nucleus: Nucleus) -> None:
        self.nucleus, self._grid = nucleus, model.grid
        rates, self._modes = zip(
            *(_diffusion_modes(model, axis) for axis in range(model.grid.axes)), strict=True
        )
        self._lifetimes = 1 / np.sum(np.meshgrid(*rates, indexing="ij"), axis=0)
        # The chance is G(x, place) / G(place, place), with G the Green's function of diffusion.
        self._scale = 1 / _along_each_axis(self._lifetimes[None], [np.square(one.T) for one in self._modes])
        own = self._masses(nucleus.density)
        fraction, exponent = math.frexp(own.flat[np.abs(own).argmax()])  # negative for a bubble
        self._scale /= math.ldexp(round(fraction * 2**_MASS_BITS), exponent - _MASS_BITS)

    def _excess(self, densities: np.ndarray) -> np.ndarray:
        return densities.reshape(-1, *self._grid.shape) - self.nucleus.metastable

    def _masses(self, densities: np.ndarray) -> np.ndarray:
        amplitudes = _along_each_axis(self._excess(densities), self._modes) * self._lifetimes
        return _along_each_axis(amplitudes, [one.T for one in self._modes]) * self._scale

    def __call__(self, densities: np.ndarray, measured: np.ndarray) -> np.ndarray:
        best = self._masses(densities).reshape(densities.shape).max(axis=1)
        return np.rint(best / _PROGRESS_GRAIN) * _PROGRESS_GRAIN + 0.0  # no negative zeros

    def centred(self, densities: np.ndarray) -> np.ndarray:
        """With each drop moved by whole cells to where it overlaps most with the critical nucleus."""
        grid, axes = self._grid, tuple(range(self._grid.axes))
        padding = [(0, 0 if wraps else cells) for cells, wraps in zip(grid.shape, grid.periodic, strict=True)]
        pattern, moved = np.fft.fftn(np.pad(self._excess(self.nucleus.density)[0], padding)), []
        for excess in self._excess(densities):
            padded = np.pad(excess, padding)
            overlaps = np.fft.ifftn(pattern * np.fft.fftn(padded).conj()).real
            shift = np.unravel_index(overlaps.argmax(), overlaps.shape)
            moved.append(np.roll(padded, shift, axes)[tuple(map(slice, grid.shape))])
        return (np.array(moved) + self.nucleus.metastable).reshape(densities.shape)


Coordinate = OwnObservable | DropMass


def choose_coordinate(plan: Plan, wanted: str) -> Coordinate:
    """Left to itself, it takes the nucleus if there is one and the passage lies in its direction."""
    passage = plan.settings.statistics.first_passage
    assert passage
    if wanted == OwnObservable.name:
        return OwnObservable(passage)
    try:
        if plan.species:
            raise NoNucleus("it is found only for a fluid of one species.")
        if max(plan.grid.shape) > _MOST_CELLS_ALONG:
            raise NoNucleus(f"it follows one on up to {_MOST_CELLS_ALONG} cells along an axis.")
        nucleus = critical_nucleus(plan.model)
    except NoNucleus as reason:
        if wanted == DropMass.name:
            raise InputError(f"--progress nucleus needs a critical nucleus, but {reason}") from None
        return OwnObservable(passage)
    rest, top = (beyond_threshold(plan, one) for one in (nucleus.metastable, nucleus.density))
    if wanted == DropMass.name or rest < min(top, 0.0):
        return DropMass(plan.model, nucleus)
    return OwnObservable(passage)
