"""A mixture's physics on its grid, in NumPy. Each species is an ideal gas, and the terms couple them."""

import functools
from dataclasses import dataclass

import numpy as np

from fddft_mpi.domain.box import Box, Side
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.energy.mixtures.charges import Charges
from fddft_mpi.energy.mixtures.term import MixtureTerm
from fddft_mpi.energy.model import Model
from fddft_mpi.transport.reactions.network import Network


@dataclass(frozen=True, eq=False)
class Mixture:
    """Densities are [species][x]... It shares with a `Model` what holds of any number of species."""

    species: tuple[str, ...]
    models: tuple[Model, ...]  # each as if it were alone
    box: Box  # a cell is solid if it is so for all, and a reservoir has the sum of their densities
    terms: tuple[MixtureTerm, ...] = ()
    reactions: Network | None = None

    @property
    def grid(self) -> Grid:
        return self.box.grid

    @property
    def solid(self) -> np.ndarray:
        return self.box.solid

    @property
    def reservoirs(self) -> dict[Side, float]:
        return self.box.reservoirs

    @property
    def temperature(self) -> float:
        return self.models[0].temperature

    @functools.cached_property
    def initial(self) -> np.ndarray:
        return np.array([model.initial for model in self.models])

    @property
    def interacts(self) -> bool:
        return bool(self.terms) or any(model.mobility for model in self.models)

    @property
    def is_uneven(self) -> bool:
        return any(one.is_uneven for one in self.terms) or any(one.is_uneven for one in self.models)

    def smoothed(self, densities: np.ndarray) -> np.ndarray:
        """As `Model.smoothed`, of [species][...][x]..."""
        return functools.reduce(lambda rho, term: term.smoothed(rho), self.terms, densities)

    @property
    def charges(self) -> Charges | None:
        return next((term for term in self.terms if isinstance(term, Charges)), None)

    @property
    def has_energy(self) -> bool:
        return all(term.has_energy for term in self.terms)

    @property
    def is_driven(self) -> bool:
        return any(one.is_driven for one in self.models) or any(term.is_driven for term in self.terms)

    @property
    def doubts(self) -> list[str]:
        return [doubt for term in self.terms for doubt in term.doubts]

    def reservoir_densities(self, side: Side) -> np.ndarray:
        return np.array([model.reservoirs[side] for model in self.models])

    def in_reservoir(self, side: Side, t: float) -> np.ndarray:
        """φ of each species there."""
        densities = self.reservoir_densities(side)
        return sum((term.in_reservoir(side, densities, t) for term in self.terms), np.zeros(len(densities)))

    def excess_potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        """φ − V of each species."""
        return sum((term.potential(densities, t) for term in self.terms), np.zeros(densities.shape))

    def response(self, densities: np.ndarray, waves: Waves) -> np.ndarray:
        """∂φ_a/∂ρ_b at one composition, as [wave]...[a][b]."""
        none = np.zeros((*map(len, waves.phases), len(densities), len(densities)))
        return sum((term.response(densities, waves) for term in self.terms), none)

    def free_energy(self, densities: np.ndarray, t: float) -> float:
        """The discrete E, where the mixture has one."""
        assert self.has_energy
        coupling = sum(float(term.energy(densities, t)[~self.solid].sum()) for term in self.terms)
        own = (model.free_energy(density, t) for model, density in zip(self.models, densities, strict=True))
        return coupling * self.grid.cell_volume + sum(own)


System = Model | Mixture


def mobilities_at(system: System, densities: np.ndarray) -> np.ndarray:
    """m of each species, at one composition."""
    each = zip(system.models, densities, strict=True)
    return np.array(
        [max(one.mobility.as_given(densities), 0.0) if one.mobility else rho for one, rho in each]
    )


def paces_at(system: System, densities: np.ndarray) -> np.ndarray:
    """m/ρ of each species, which multiplies the rates of its hops."""
    densities = np.maximum(densities, [one.floor for one in system.models])
    return np.asarray(mobilities_at(system, densities) / densities)
