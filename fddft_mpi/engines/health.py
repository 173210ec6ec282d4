"""What the solver had to do, and how far the density strayed."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Health:
    halvings: int = 0
    fallbacks: int = 0
    minimum_density: float = math.inf
    densest: float = (
        0.0  # of a mixture of fields: the step's error at the densest states, if none foresaw them
    )
    solver_seconds: float = 0.0

    def __add__(self, other: "Health") -> "Health":
        return Health(
            self.halvings + other.halvings,
            self.fallbacks + other.fallbacks,
            min(self.minimum_density, other.minimum_density),
            max(self.densest, other.densest),
            self.solver_seconds + other.solver_seconds,
        )
