"""A free energy of the densities in each cell alone. All follows from its formula."""

import math
from collections.abc import Sequence

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box, Side
from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.mixtures.term import MixturePasses, MixtureTerm, MixtureWorkshop
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.parsing import Expression, apply, parse, substitute
from fddft_mpi.expressions.species import densities_by_name, variable_of


class LocalExcess(MixtureTerm):
    key = "fluid.excess"

    def __init__(self, text: str | float, names: Sequence[str], temperature: float, box: Box) -> None:
        formula = parse(text, self.key, ["T"], **densities_by_name(names))
        self.uses_temperature, self._formula, self._box = (
            formula.uses("T"),
            substitute(formula, T=temperature),
            box,
        )
        self._variables = [variable_of(index) for index in range(len(names))]
        self._slopes = [derivative(self._formula, variable) for variable in self._variables]
        self._curvatures = [
            [derivative(slope, variable) for variable in self._variables] for slope in self._slopes
        ]

    def _at(self, formula: Expression, densities: np.ndarray) -> np.ndarray:
        return formula(**dict(zip(self._variables, densities.clip(self._box.floor), strict=True)))

    def require_finite(self, densities: np.ndarray) -> None:
        for formula in (self._formula, *self._slopes):
            fields.require_finite_energy(self._at(formula, densities), self._box.grid.centres, self.key)

    def energy(self, densities: np.ndarray, t: float) -> np.ndarray:
        return self._at(self._formula, densities)

    def potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        return np.array([self._at(slope, densities) for slope in self._slopes])

    def in_reservoir(self, side: Side, densities: np.ndarray, t: float) -> np.ndarray:
        return self.potential(densities, t)

    def response(self, densities: np.ndarray, waves: Waves) -> np.ndarray:
        return np.array([[self._at(one, densities) for one in row] for row in self._curvatures])

    @property
    def own_curvatures(self) -> list[Expression]:
        """∂φ/∂ρ of each species."""
        return [row[species] for species, row in enumerate(self._curvatures)]

    def _hop_formulas(self, variable: str, slope: Expression) -> tuple[Expression, Expression]:
        """Exact differences. A particle that would leave the formula's range cannot enter."""
        one, own, formula = 1 / self._box.grid.cell_volume, Expression(variable), self._formula
        fuller = substitute(formula, **{variable: apply("+", own, one)})
        emptier = substitute(formula, **{variable: apply("max", apply("-", own, one), self._box.floor)})
        gain = apply("-", apply("/", apply("-", fuller, formula), one), slope)
        taken = apply("max", apply("min", own, one), 1e-12 * one)  # a fraction of a particle may be all
        loss = apply("-", apply("/", apply("-", formula, emptier), taken), slope)
        return apply("where", apply("==", gain, gain), gain, math.inf), loss

    def passes(self, workshop: MixtureWorkshop) -> MixturePasses:
        from fddft_mpi.domain.formulas import fields_pass

        layout, hop = workshop.layout, None
        if workshop.with_hops:
            pairs = map(self._hop_formulas, self._variables, self._slopes)
            hop = fields_pass([formula for pair in pairs for formula in pair], layout)
        return MixturePasses(fields_pass(self._slopes, layout), fields_pass([self._formula], layout), hop)
