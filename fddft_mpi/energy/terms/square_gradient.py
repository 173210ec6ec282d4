"""½κ|∇ρ|²."""

from typing import Any, Self

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.functionals.gradient import Gradients
from fddft_mpi.energy.terms.of_functional import OfFunctional
from fddft_mpi.keys import NonNegative, Section


class SquareGradient(OfFunctional):
    class Keys(Section, frozen=True):
        square_gradient: NonNegative = 0.0

    examples = ({"square_gradient": 0.7},)

    @classmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        return cls(Gradients([fluid.square_gradient], grid)) if fluid.square_gradient else None
