"""The grand potential of a fluid with one density, and with two, at the model's temperature."""

from dataclasses import dataclass

import numpy as np

from fddft_mpi.energy.bulk import Bulk
from fddft_mpi.energy.model import Model
from fddft_mpi.theory.phase_diagram import round_numbers

_DENSITIES, _SURFACE_DENSITIES = 401, 81


@dataclass(frozen=True, eq=False)
class Landscapes:
    supersaturation: np.ndarray
    density: np.ndarray
    grand_potential: np.ndarray
    bulk_barrier: np.ndarray
    density_1: np.ndarray
    density_2: np.ndarray
    two_density_grand_potential: np.ndarray
    two_density_chemical_potential: float


def bulk_barrier(bulk: Bulk, vapour: float) -> float:
    """Per volume, from a vapour of this density to the top of f − μρ on the uniform way to the liquid."""
    from scipy.optimize import brentq

    assert bulk.spinodals
    mu, (low, high) = bulk.chemical_potential(vapour), bulk.spinodals
    if mu >= bulk.chemical_potential(low):
        return 0.0
    if mu <= bulk.chemical_potential(high):
        return np.nan
    top = brentq(lambda rho: bulk.chemical_potential(rho) - mu, low, high, xtol=1e-14 * high)
    return float(bulk.pressure(vapour) - bulk.pressure(top))


def two_density_surface(model: Model, densities: np.ndarray, mu: float) -> np.ndarray:
    """Ω per volume of the box, made periodic, with one density in its lower half along x and one in the other."""
    bulk, cells = model.bulk, max(model.grid.shape[0], 2)
    lower = np.arange(cells) < cells // 2
    pairs, local = model.pairs, bulk.free_energy(densities)
    local = (local - pairs.bulk_energy(densities) if pairs else local) - mu * densities
    surface = np.add.outer(lower.mean() * local, (1 - lower.mean()) * local)
    if pairs is None:
        return surface
    planar = pairs.kernel.unfolded.reshape(len(pairs.kernel.unfolded), -1).sum(axis=1)
    wrapped = np.bincount((np.arange(len(planar)) - len(planar) // 2) % cells, planar, cells)
    from_lower, second = np.fft.irfft(np.fft.rfft(wrapped) * np.fft.rfft(lower), cells), densities[:, None]
    for row, first in zip(surface, densities, strict=True):
        smoothed = first * from_lower + second * (pairs.kernel.total - from_lower)
        row += 0.5 * (np.where(lower, first, second) * pairs.coupling(0, smoothed)).mean(axis=1)
    return surface


def landscapes(model: Model) -> Landscapes | None:
    """From coexistence to the spinodal, and at the reservoirs' supersaturation. None if there is one phase."""
    bulk = model.bulk
    if bulk.common_tangent is None or bulk.spinodals is None:
        return None
    (vapour, liquid), limit = bulk.common_tangent, bulk.spinodals[0]
    potentials = [float(bulk.chemical_potential(rho)) for rho in model.reservoirs.values() if rho > 0]
    own = [rho / vapour for mu in potentials if (rho := bulk.density_at(mu, dense=False))]
    steps = [float(f"{s:.10g}") for s in (*(1 + round_numbers(limit / vapour - 1, 5)), *own)]
    supersaturations = np.unique([*steps, limit / vapour])
    mu = bulk.chemical_potential(supersaturations * vapour)
    densest = bulk.density_at(mu[-1], dense=True) or liquid
    end = min(1.15 * densest, (densest + bulk.densest) / 2)
    densities = np.linspace(min(vapour, end / _DENSITIES) / 2, end, _DENSITIES)
    coarse = np.linspace(densities[0], end, _SURFACE_DENSITIES)
    surface_mu = potentials[0] if potentials else float(bulk.chemical_potential(vapour))
    return Landscapes(
        supersaturation=supersaturations,
        density=densities,
        grand_potential=bulk.free_energy(densities) - np.outer(mu, densities),
        bulk_barrier=np.array([bulk_barrier(bulk, s * vapour) for s in supersaturations]),
        density_1=coarse,
        density_2=coarse,
        two_density_grand_potential=two_density_surface(model, coarse, surface_mu),
        two_density_chemical_potential=surface_mu,
    )
