"""What a term of the free energy provides. `energy.terms` lists them."""

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from fddft_mpi.domain import fields
from fddft_mpi.domain.box import Box
from fddft_mpi.domain.grid import Grid, Waves
from fddft_mpi.expressions.derivatives import derivative
from fddft_mpi.expressions.parsing import Expression, substitute
from fddft_mpi.keys import Section
from fddft_mpi.simd.structs import BoundPass

if TYPE_CHECKING:
    from fddft_mpi.domain.layout import Layout

Derivatives = tuple[Expression, Expression, Expression]  # a function and its first two


class TermPasses(NamedTuple):
    """Each takes a density."""

    potential: BoundPass  # writes δE/δρ
    energy: BoundPass  # writes E for each volume, or for each particle
    hop: BoundPass | None  # adds to the fields of `free_energy.hop_energies`
    is_per_particle: bool = False


@dataclass(frozen=True)
class Workshop:
    """What a term makes its passes with."""

    layout: "Layout"
    potential: (
        np.ndarray
    )  # the field that its pass for δE/δρ is given to write, just before its pass for hops runs
    with_hops: bool
    faults: list[BaseException]  # for `python_pass`
    temperature: np.ndarray | None = None  # if T changes during the run, its first entry is T now
    typical_density: float = 0.0


class Term(ABC):
    """`fluid` is the section [fluid], which has the `Keys` of every term."""

    Keys: ClassVar[type[Section]]
    models: ClassVar[tuple[str, ...]] = ()  # the values of fluid.model that it answers to
    # The keys that have no effect in some fluids, with what gives each one.
    owners: ClassVar[Mapping[str, str]] = {}
    examples: ClassVar[tuple[Mapping[str, Any], ...]]  # keys of [fluid], on which the tests of every term run
    is_local: ClassVar[bool] = False
    has_exact_hops: ClassVar[bool] = (
        True  # or else a particle owes to itself what it would in a uniform fluid
    )
    is_opaque: ClassVar[bool] = False  # it has no formula, and is known only where it has been called
    smooths: ClassVar[bool] = False  # it feels a mean over many cells, so one cell may pass its `ceiling`

    @classmethod
    def keys_in_use(cls, fluid: Any) -> set[str]:
        return set(cls.Keys.__struct_fields__) if fluid.model in cls.models else set()

    @classmethod
    def read_files(cls, fluid: Any, folder: Path, remembered: Any) -> dict[str, Any]:
        """New values of its keys that name files, with the numbers packed in. `remembered` is a stored [fluid]."""
        return {}

    @classmethod
    def echoes(cls, fluid: Any) -> dict[str, str]:
        """What was read for each of those keys."""
        return {}

    @classmethod
    @abstractmethod
    def of(cls, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        """None if this fluid has no such term. Raises `InputError` for keys that make no sense."""

    def at_temperature(self, fluid: Any, grid: Grid, is_walled: bool) -> Self | None:
        """The same term in a fluid that differs only in its temperature."""
        return self.of(fluid, grid, is_walled)

    def heated(self, temperature: float) -> Self:
        """The same term at a moment of a run whose temperature changes. It is called often."""
        return self

    @property
    def ceiling(self) -> float:
        """The density of close packing."""
        return math.inf

    @property
    def has_energy(self) -> bool:
        return True

    def smoothed(self, density: np.ndarray, box: Box) -> np.ndarray:
        """In each cell, the density of the uniform fluid that is as tightly packed. It takes leading axes."""
        return density

    @property
    @abstractmethod
    def why_no_particles(self) -> str | None:
        """Why Brownian particles with pair forces cannot stand for it."""

    def require_finite(self, density: np.ndarray, box: Box) -> None:  # noqa: B027
        """Refuse a start at which it has no value."""

    @abstractmethod
    def energy(self, density: np.ndarray, box: Box) -> np.ndarray:
        """For each volume, in each cell."""

    @abstractmethod
    def potential(self, density: np.ndarray, box: Box) -> np.ndarray:
        """The gradient of the sum of `energy`."""

    @abstractmethod
    def bulk_energy(self, rho: Any) -> Any: ...

    @abstractmethod
    def bulk_potential(self, rho: Any) -> Any: ...

    @abstractmethod
    def response(self, rho: Any, waves: Waves | None) -> Any:
        """∂μ/∂ρ of the uniform fluid for these waves, or for the longest."""

    @abstractmethod
    def passes(self, workshop: Workshop) -> TermPasses: ...


def with_derivatives(expression: Expression, variable: str) -> Derivatives:
    first = derivative(expression, variable)
    return expression, first, derivative(first, variable)


class LocalTerm(Term):
    """A function of each cell's own density. All follows from its formula in `rho` and `T`, its kernel too."""

    is_local = True
    key: ClassVar[str]  # for messages

    def __init__(self, formula: Expression, temperature: float) -> None:
        self.of_temperature = with_derivatives(formula, "rho")
        self._at_start = with_derivatives(substitute(formula, T=temperature), "rho")
        self.formulas: Sequence[Callable[..., np.ndarray]] = self._at_start

    def heated(self, temperature: float) -> Self:
        term = copy.copy(self)
        term.formulas = [functools.partial(one, T=temperature) for one in self.of_temperature]
        return term

    @property
    def why_no_particles(self) -> str | None:
        return f"{self.key} is a free energy of the density, and gives no force between particles"

    def require_finite(self, density: np.ndarray, box: Box) -> None:
        for formula in self.formulas:
            fields.require_finite_energy(formula(rho=density), box.grid.centres, self.key)

    def energy(self, density: np.ndarray, box: Box) -> np.ndarray:
        return self.formulas[0](rho=density.clip(box.least))

    def potential(self, density: np.ndarray, box: Box) -> np.ndarray:
        return self.formulas[1](rho=density.clip(box.least))

    def bulk_energy(self, rho: Any) -> Any:
        return self.formulas[0](rho=rho)

    def bulk_potential(self, rho: Any) -> Any:
        return self.formulas[1](rho=rho)

    def response(self, rho: Any, waves: Waves | None) -> Any:
        return self.formulas[2](rho=rho)

    def cell_passes(self, workshop: Workshop) -> tuple[BoundPass, BoundPass]:
        """For the energy and the potential."""
        from fddft_mpi.domain.formulas import field_pass

        layout, now = workshop.layout, workshop.temperature
        if now is None:
            return field_pass(self._at_start[0], layout), field_pass(self._at_start[1], layout)
        return field_pass(self.of_temperature[0], layout, now), field_pass(
            self.of_temperature[1], layout, now
        )

    def passes(self, workshop: Workshop) -> TermPasses:
        from fddft_mpi.energy.local_hops import local_hop_pass

        energy, potential = self.cell_passes(workshop)
        return TermPasses(
            potential, energy, local_hop_pass(energy, workshop.layout) if workshop.with_hops else None
        )
