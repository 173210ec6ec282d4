"""The virial series: f_ex = T Σ B_n ρⁿ/(n − 1), so that the pressure is T(ρ + B₂ρ² + B₃ρ³ + ...)."""

from typing import Any, Self

from fddft_mpi.domain.grid import Grid
from fddft_mpi.energy.term import LocalTerm
from fddft_mpi.errors import InputError
from fddft_mpi.expressions.parsing import parse
from fddft_mpi.keys import Section

_MOST_COEFFICIENTS = 12


class Virial(LocalTerm):
    class Keys(Section, frozen=True):
        virial: tuple[float, ...] | None = None

    key, models, owners = "fluid.virial", ("custom",), {"virial": 'fluid.model = "custom"'}
    examples = ({"model": "custom", "virial": [2.09, -1.5, 0.7]},)

    @classmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        if fluid.virial is None:
            return None
        if not 1 <= len(fluid.virial) <= _MOST_COEFFICIENTS:
            raise InputError(
                f"{cls.key} has {len(fluid.virial)} entries. Give 1 to {_MOST_COEFFICIENTS}, starting with B₂."
            )
        series = " + ".join(f"({value / (n - 1)!r})*rho^{n}" for n, value in enumerate(fluid.virial, 2))
        return cls(parse(f"T*({series})", cls.key, ["rho", "T"]), fluid.temperature)
