"""A set of reactions by mass action, in NumPy."""

from dataclasses import dataclass

import numpy as np

MOST_REACTIONS = 1024  # each has its own addresses of draws


@dataclass(frozen=True, eq=False)
class Network:
    """Densities are [species]..., and these are the rates of many particles."""

    reactants: np.ndarray  # [reaction][species]: how many it takes
    products: np.ndarray
    constants: np.ndarray  # [reaction]

    @property
    def changes(self) -> np.ndarray:
        return np.asarray(self.products - self.reactants)

    def events(self, densities: np.ndarray) -> np.ndarray:
        """Of each reaction, for each volume and time."""
        trailing = (..., *[None] * (densities.ndim - 1))
        return np.asarray(self.constants[trailing] * np.prod(densities ** self.reactants[trailing], axis=1))

    def source(self, densities: np.ndarray) -> np.ndarray:
        """Their part of ∂ρ/∂t."""
        return np.tensordot(self.changes, self.events(densities), (0, 0))

    def jacobian(self, densities: np.ndarray) -> np.ndarray:
        """∂(source of a)/∂ρ_b, of one composition."""
        fewer = (self.reactants[:, None] - np.eye(len(densities), dtype=int)).clip(0)
        return np.asarray(
            self.changes.T @ (self.constants[:, None] * self.reactants * np.prod(densities**fewer, axis=2))
        )

    def noise(self, densities: np.ndarray) -> np.ndarray:
        """The covariance that they add for each volume and time, of one composition."""
        return np.asarray((self.changes.T * self.events(densities)) @ self.changes)
