"""A Python function of the densities. The case holds only a mark of it, and planning brings the function."""

from typing import Any, Self

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.functionals.user import UserFunctional
from fddft_mpi.energy.terms.of_functional import OfFunctional
from fddft_mpi.keys import FieldData, Section


class FromPython(OfFunctional):
    class Keys(Section, frozen=True):
        functional: FieldData | None = None

    is_opaque, has_exact_hops = True, False
    examples = ()  # a function is no data. Its own tests restate the other terms

    @classmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        return cls(UserFunctional(grid, 0)) if fluid.functional else None
