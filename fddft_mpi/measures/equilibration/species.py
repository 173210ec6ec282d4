"""One species of a mixture: its share of the stored estimates, and its forecast."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fddft_mpi.domain.grid import Waves
from fddft_mpi.measures.equilibration.forecast import Forecast, make_forecast, start_structure
from fddft_mpi.measures.equilibration.window import ROUNDING, LongModes, Stored
from fddft_mpi.planning.mixtures.mixture import Mixture, paces_at
from fddft_mpi.planning.plan import Plan

# How many axes of each variable lie before those of the species, and how many of those it has.
_AXES = {
    "density_mean": (1, 1),
    "structure_factor": (1, 2),
    "structure_factor_error": (1, 2),
    "stationary_structure_factor_error": (0, 2),
}


class _Share:
    """Reads only the rows that are asked for."""

    def __init__(self, variable: Any, index: tuple[Any, ...]) -> None:
        self._variable, self._index, self.shape = variable, index, variable.shape

    def __getitem__(self, rows: Any) -> Any:
        return self._variable[rows][self._index]


class OfSpecies(Mapping[str, Any]):
    def __init__(self, stored: Stored, species: int) -> None:
        self._stored, self._species = stored, species

    def __getitem__(self, name: str) -> Any:
        if name not in _AXES:
            return self._stored[name]
        before, own = _AXES[name]
        return _Share(self._stored[name], (*[slice(None)] * before, *[self._species] * own))

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)


def _stays_uniform(mixture: Mixture, densities: np.ndarray, end: float) -> bool:
    is_plain = all(
        not (np.ptp(one.potential.at(0)) or one.force.acts or one.solid.any())
        and one.diffusion_shares is None
        for one in mixture.models
    )
    if not (is_plain and all(mixture.grid.periodic) and mixture.grid.cells > 1 and densities.all()):
        return False
    even = np.multiply.outer(densities, np.ones(mixture.grid.shape))
    felt = mixture.excess_potential(even, 0.0).reshape(len(densities), -1)
    made = mixture.reactions.source(densities) if mixture.reactions else 0 * densities
    return bool(
        np.ptp(felt, axis=1).max() < 1e-6 * mixture.temperature
        and (np.abs(made) * end < 0.01 * densities).all()
    )


def _linear_terms(mixture: Mixture, densities: np.ndarray, modes: LongModes) -> tuple[np.ndarray, np.ndarray]:
    """Of the modes but k = 0, as [mode][a][b]: the rates of decay, and the covariance of the noise."""
    grid, diffusions = (
        mixture.grid,
        np.array([model.diffusion for model in mixture.models]) * paces_at(mixture, densities),
    )
    phases = 2 * np.pi * np.transpose(modes.indices)[1:] / grid.shape
    response = np.array([mixture.response(densities, Waves(list(one[:, None]))) for one in phases])
    response = response.reshape(len(phases), len(densities), -1) / mixture.temperature
    free = modes.pick(grid.laplacian())[1:, None, None] * diffusions[:, None]
    rates, noise = (
        free * (np.eye(len(densities)) + densities[:, None] * response),
        2 * free * np.diag(densities),
    )
    if network := mixture.reactions:
        return rates - network.jacobian(densities), noise + network.noise(densities)
    return rates, noise


def _coupled_forecasts(
    plan: Plan, mixture: Mixture, modes: LongModes, times: np.ndarray
) -> list[Forecast | None]:
    from scipy.linalg import expm, solve_continuous_lyapunov

    count = len(plan.parts)
    densities = mixture.initial.reshape(count, -1).mean(axis=1)
    if not _stays_uniform(mixture, densities, plan.settings.time.end):
        return [None] * count
    rates, noise = _linear_terms(mixture, densities, modes)
    if (
        not np.isfinite(rates).all()
        or (decays := np.linalg.eigvals(rates).real).min() <= ROUNDING * decays.max()
    ):
        return [None] * count
    settled = np.array([solve_continuous_lyapunov(*both) for both in zip(rates, noise, strict=True)])
    start = np.transpose([start_structure(part, modes)[1:] for part in plan.parts])[..., None] * np.eye(count)
    intervals, places = np.unique(np.diff(times, prepend=0.0).astype(np.float32), return_inverse=True)
    factors, decay = expm(-rates * intervals[:, None, None, None]), [np.eye(count) + 0 * rates]
    for place in places:
        decay.append(decay[-1] @ factors[place])
    left, first = np.array([*decay[1:], 0 * rates]), modes.amplitudes(mixture.initial)
    structure = np.einsum("tmaa->atm", settled + left @ (start - settled) @ left.swapaxes(2, 3))
    mean = np.einsum("tmab,bm->atm", left, first[:, 1:])
    return [
        Forecast(1 / decays.min(), np.insert(waves, 0, density, axis=1), np.insert(own, 0, 0, axis=1))
        for density, waves, own in zip(densities, mean, structure, strict=True)
    ]


def species_forecasts(plan: Plan, modes: LongModes, times: np.ndarray) -> list[Forecast | None]:
    mixture = plan.mixture
    assert mixture
    if not plan.engine.simulates or plan.settings.initial.states or mixture.is_driven or plan.momenta:
        return [None] * len(plan.parts)
    if mixture.interacts or mixture.reactions:
        return _coupled_forecasts(plan, mixture, modes, times)
    return [make_forecast(part, modes, times) for part in plan.parts]
