"""What the choice of a semi-implicit step and that of an inertial one share. Both rest on linear theory."""

import functools
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.domain.grid import Waves, multiplicity
from fddft_mpi.energy.bulk import Bulk
from fddft_mpi.energy.mixtures.poisson import Poisson
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.drive import Drive, drives_of
from fddft_mpi.planning.engine import Engine
from fddft_mpi.planning.mixtures.mixture import System, mobilities_at, paces_at
from fddft_mpi.planning.mixtures.pilot import MixedField
from fddft_mpi.planning.pilot import MeanField
from fddft_mpi.planning.stability import Stiffness
from fddft_mpi.planning.staged.states import states_of
from fddft_mpi.planning.step_choice import Choice, Estimate

_COURANT = 0.5  # of a cell, that V and the force may carry a fluid in one step


class StagedChoice(Choice):
    waves: Waves  # those for which `missed` answers

    def __init__(self, settings: Settings, system: System, engine: Engine) -> None:
        super().__init__(settings)
        self._system, self.is_noisy = system, engine.is_noisy(settings.scheme)
        self.alone = [Stiffness(model, self._scheme, self._end, engine) for model in system.models]
        self._states, self._engine = states_of(system, self._end, self.alone), engine
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None: ...

    @abstractmethod
    def _own_estimates(self) -> list[Estimate]: ...

    @abstractmethod
    def longest(self) -> float: ...

    @property
    @abstractmethod
    def limit(self) -> float:
        """The longest stable step."""

    @abstractmethod
    def missed(self, step: float, counts: list[int]) -> np.ndarray:
        """[count][species][composition][wave]: the error after so many steps, of a wave that would start to change at
        the rate 1 if it had no inertia."""

    @property
    def compositions(self) -> np.ndarray:
        return self._states.passed

    @np.errstate(all="ignore")
    def shaken(self, compositions: np.ndarray) -> np.ndarray:
        """With those that lie a standard deviation of a cell to either side, unless they have no free energy."""
        system, grid = self._system, self._system.grid
        if not (self.is_noisy and isinstance(system, Model)):
            return compositions
        found = [*compositions[:, 0]]
        for density in compositions[:, 0].clip(system.box.least):
            curvatures = np.broadcast_to(system.curvature(density, grid.modes()), grid.mode_shape)
            waves = (curvatures > 0) & (grid.laplacian() > 0)
            total = (multiplicity(grid.shape) / curvatures)[waves].sum() * system.temperature
            spread = np.sqrt(total / (grid.cells * grid.cell_volume))
            near = [one for one in (density - spread, density + spread) if one > system.box.least]
            found += [one for one in near if system.curvature(one) > 0]
        return np.unique(found)[:, None]

    @functools.cached_property
    def drift_rate(self) -> float:
        """At which V and the force carry a change of the density across a cell, over `_COURANT`."""
        system, rates = self._system, []
        for species, model in enumerate(system.models):
            bare = replace(
                model, bulk=Bulk((), model.bulk.ideal_weight), mobility=None, initial=np.abs(model.initial)
            )
            if model.bulk.ideal_weight:
                pace = max(paces_at(system, one)[species] for one in self.compositions)
            else:
                nudge = 1e-6 * (np.abs(self.compositions).max() or 1.0)
                pace = (
                    max(
                        abs(mobilities_at(system, one + nudge) - mobilities_at(system, one))[0]
                        for one in self.compositions
                    )
                    / nudge
                )
            rates.append(pace * Stiffness(bare, self._scheme, self._end, self._engine).fastest_speed)
        return float(max(rates) / min(system.grid.spacing) / _COURANT)

    @property
    def reaction_rate(self) -> float:
        if not (network := self._system.reactions):
            return 0.0
        return float(np.abs(np.linalg.eigvals([network.jacobian(one) for one in self.compositions])).max())

    @functools.cached_property
    @np.errstate(all="ignore")
    def _first_change(self) -> np.ndarray:
        """[species][x]...: ∂ρ/∂t of the overdamped fluid at the start, over the size of each species."""
        system = self._system
        if isinstance(system, Model):
            change = MeanField(system, np.inf).change(system.initial, 0.0)[None]
        else:
            change = MixedField(system, [np.inf] * len(system.models)).change(system.initial, 0.0)
        sizes = np.abs(self.compositions).max(axis=0)
        return np.asarray(change / np.where(sizes > 0, sizes, 1.0).reshape(-1, *[1] * system.grid.axes))

    @property
    def at_rest(self) -> bool:
        return not self._system.is_driven and bool(np.abs(self._first_change).max() * self._end <= 1e-6)

    def _transient_error(self, step: float) -> float:
        """Of the density at the samples, over its size."""
        system, stride = self._system, self._stride(step)
        counts = (
            np.unique(np.geomspace(1, max(self._end / (stride * step), 1), 8).round().astype(int)) * stride
        )
        sides = Poisson(system.grid, frozenset(system.reservoirs))
        nearest = [
            np.abs(np.subtract.outer(np.abs(own), known)).argmin(axis=1)
            for own, known in zip(sides.waves.phases, self.waves.phases, strict=True)
        ]
        worst = 0.0
        for change, missed in zip(
            self._first_change, np.nan_to_num(self.missed(step, counts.tolist())).swapaxes(0, 1), strict=True
        ):
            each = missed.reshape(-1, *map(len, self.waves.phases))
            for errors in each[np.abs(each).reshape(len(each), -1).max(axis=1) > 0]:
                worst = max(worst, float(np.abs(sides.filtered(change, errors[np.ix_(*nearest)])).max()))
        return min(worst, 1.0)

    @functools.cached_property
    def _drives(self) -> dict[str, list[Drive]]:
        found: dict[str, list[Drive]] = {}
        for model in self._system.models:
            for key, drives in drives_of(model, self._end, self._interval, 1.0 * ~model.solid).items():
                found.setdefault(key, []).extend(drives)
        for term in () if isinstance(self._system, Model) else self._system.terms:
            fastest = max(one.busiest_rate for one in self.alone)
            for key, energy in term.drives.items():
                found[key] = [Drive(energy, self._end, self._system.temperature, {}, fastest)]
        return found

    def _drive_error(self, key: str, step: float) -> float:
        return max(drive.error(step, self._interval, 0.5) for drive in self._drives[key])

    def _estimates(self) -> list[Estimate]:
        found = self._own_estimates()
        for key in self._drives:
            error = functools.partial(self._drive_error, key)
            found.append(Estimate(f"the response to the changes of {key}", error, 2, True))
        return found + [Estimate("the mean density", self._transient_error, 2, True)] * (not self.at_rest)
