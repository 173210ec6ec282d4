"""A user's own f_ex(ρ)."""

from typing import Any, Self

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.term import LocalTerm
from fddft_mpi.expressions.parsing import parse
from fddft_mpi.keys import Section


class LocalExcess(LocalTerm):
    class Keys(Section, frozen=True):
        excess: float | str | None = None

    key, models, owners = "fluid.excess", ("custom",), {"excess": 'fluid.model = "custom"'}
    examples = ({"model": "custom", "excess": "T*rho^2.5 + log(1 + rho)"},)

    @classmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        if fluid.excess is None:
            return None
        return cls(parse(fluid.excess, cls.key, ["rho", "T"]), fluid.temperature)
