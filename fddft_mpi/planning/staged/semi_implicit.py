"""What the semi-implicit step takes implicitly, and its linear theory. `stepping.staged.semi_implicit` has the step."""

import math
from dataclasses import dataclass

import numpy as np

from fddft_mpi.case.mixtures.views import of_each
from fddft_mpi.case.schema import Settings
from fddft_mpi.domain.grid import Waves
from fddft_mpi.energy.mixtures.local import LocalExcess
from fddft_mpi.energy.model import Model
from fddft_mpi.energy.term import LocalTerm
from fddft_mpi.expressions.parsing import Expression, apply, number, substitute
from fddft_mpi.expressions.species import variable_of
from fddft_mpi.planning.mixtures.linear import Linearised, Motion, around, product, stacked
from fddft_mpi.planning.mixtures.mixture import System
from fddft_mpi.planning.staged.choice import StagedChoice
from fddft_mpi.planning.step_choice import Estimate

_CONTRACTION = 0.6  # the most of the predictor's error that the corrector may leave, in any wave


@dataclass(frozen=True, eq=False)
class ImplicitPart:
    """Of φ: for a change δ of a species, aδ − κ∇²δ. The ideal term is implicit too."""

    gradients: np.ndarray  # κ of each species
    curvatures: list[Expression]  # a of each, as a formula of the densities
    is_uniform: bool  # a and m are constants and the sides are plain, so that transforms alone invert it

    def curvatures_at(self, densities: np.ndarray) -> np.ndarray:
        """From [species][...] to the same."""
        named = {variable_of(species): own for species, own in enumerate(densities)}
        return np.nan_to_num([one(**named) for one in self.curvatures])


def _local_curvatures(system: System) -> list[Expression]:
    found = [number(0)] * len(system.models)
    for term in system.terms:
        if isinstance(term, LocalTerm):
            own = substitute(term.of_temperature[2], T=system.temperature, rho=Expression(variable_of(0)))
            found = [apply("+", found[0], own)]
        elif isinstance(term, LocalExcess):
            found = term.own_curvatures
    return [apply("max", one, 0.0) for one in found]


def implicit_part(settings: Settings, system: System, usual: np.ndarray, passed: np.ndarray) -> ImplicitPart:
    gradients, model = np.array(list(of_each(settings, "square_gradient").values())), system.models[0]
    is_plain = not model.solid.any() and model.diffusion_shares is None
    is_plain &= model.reservoirs_at_sides or not model.reservoirs
    if not (isinstance(system, Model) and is_plain and model.mobility and not model.mobility.varies):
        return ImplicitPart(gradients, _local_curvatures(system), is_uniform=False)
    shortest = Waves([np.array([np.pi * (cells > 1)]) for cells in model.grid.shape])
    of_gradient = gradients[0] * shortest.squares(model.grid.spacing).item()
    of_usual, of_passed = (
        np.nan_to_num([system.response(one, shortest).item() - of_gradient for one in states])
        for states in (usual, passed)
    )
    curvature = max((of_usual.max() + of_usual.min()) / 2, 0.7 * of_passed.max(), 0.0)
    return ImplicitPart(gradients, [number(curvature)], is_uniform=True)


class ImplicitWaves(Linearised):
    def __init__(self, system: System, compositions: np.ndarray, end: float, part: ImplicitPart) -> None:
        super().__init__(system, compositions, end)
        least = [model.box.least for model in system.models]
        curvatures = part.curvatures_at(np.maximum(compositions, least).T)[:, None, :, None]
        stiffness = curvatures + part.gradients[:, None, None, None] * self._squares
        self._implicit = self._free + self._conductances * stiffness

    def _left(self, step: float) -> np.ndarray:
        """What a turn of the iteration leaves of its error."""
        return np.asarray((self._implicit * self._one - self._rates) / (2 / step + self._implicit))

    def overshoot(self, step: float) -> float:
        """At 1 the step is unstable."""
        return float(-np.linalg.eigvals(stacked(self._left(step))).real.min())

    def contraction(self, step: float) -> float:
        return float(np.abs(np.linalg.eigvals(stacked(self._left(step)))).max())

    def _moved(self, step: float, thin: np.ndarray) -> Motion:
        solved = product(self._one + self._left(step), self._one / (1 + step / 2 * self._implicit))
        return Motion(
            self._one - step * product(solved, self._rates), around(solved, self._one * step * self._noise)
        )

    def _exact(self, step: float) -> Motion:
        fastest = float(np.abs(np.nan_to_num(self._rates, posinf=0.0, neginf=0.0)).max())
        parts = 2 ** math.ceil(math.log2(max(32, 8 * step * fastest)))
        return self._step(step / parts, np.zeros(self.compositions.shape, bool)).repeated(parts)

    @np.errstate(all="ignore")
    def missed(self, step: float, counts: list[int]) -> np.ndarray:
        """As `StagedChoice.missed`."""
        ours, exact = self._step(step, np.zeros(self.compositions.shape, bool)), self._exact(step)
        wrong = [ours.repeated(count).gain - exact.repeated(count).gain for count in counts]
        rates = np.abs(self.rates).max(axis=-1) + 1 / self._end
        return np.where(self._grows, 0.0, np.einsum("naacw->nacw", np.array(wrong)) / rates)


class SemiImplicitChoice(StagedChoice):
    def _prepare(self) -> None:
        system, (usual, passed) = self._system, self._states
        self.part = implicit_part(self._settings, system, usual, passed)
        self._usual, self._passed, self._shaken = (
            ImplicitWaves(system, states, self._end, self.part)
            for states in (usual, passed, self.shaken(usual))
        )
        self.waves = self._usual.waves

    def missed(self, step: float, counts: list[int]) -> np.ndarray:
        return self._usual.missed(step, counts)

    @property
    def limit(self) -> float:
        step = self._end
        while self._passed.overshoot(step) > 1 and step > 1e-30 * self._end:
            step *= 0.8
        return step if step < self._end else math.inf

    def longest(self) -> float:
        step = min(self._interval, 1 / max(self.drift_rate, self.reaction_rate, 1 / self._end))
        while self._passed.contraction(step) > _CONTRACTION and step > 1e-30 * self._end:
            step *= 0.7
        return step

    def _own_estimates(self) -> list[Estimate]:
        def thick(waves: ImplicitWaves) -> np.ndarray:
            return np.zeros(waves.compositions.shape, bool)

        shaken, passed, found = self._shaken, self._passed, []
        if self.is_noisy:
            found += [
                Estimate(
                    "the variance of a cell", lambda step: shaken.variance_error(step, thick(shaken)), 2
                ),
                Estimate(
                    "the change from one sample to the next",
                    lambda step: self._usual.memory_error(step, self._lag(step), thick(self._usual)),
                    2,
                ),
            ]
        if passed.has_patterns:
            found.append(
                Estimate("the growth of a pattern", lambda step: passed.pattern_error(step, thick(passed)), 2)
            )
        return found
