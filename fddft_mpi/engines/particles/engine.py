"""Advances trajectories of particles. A trajectory depends on the case, the seed and its index alone."""

import math
import time

import numpy as np

from fddft_mpi.domain.observables import OfCells
from fddft_mpi.engines.fields.solver import Samples, draw_counts, start_generator
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.particles import brownian
from fddft_mpi.engines.particles.dynamics import dynamics_of, each_species
from fddft_mpi.engines.particles.swarm_setup import build_crowd
from fddft_mpi.engines.propagator import State
from fddft_mpi.planning.plan import Plan
from fddft_mpi.random.placement import round_at_random
from fddft_mpi.stepping.clock import Clock


class ParticleEngine:
    """A state holds `positions`, [trajectory][axis][particle], of which the first `count` are real.

    In a mixture, both have an axis for the species after that of the trajectory.
    """

    lanes = 1

    def __init__(self, plan: Plan) -> None:
        self._plan, self._model, self._schedule = plan, plan.system, plan.schedule
        self._dynamics, self._passage = dynamics_of(plan), plan.settings.statistics.first_passage
        self._faults: list[BaseException] = []
        self.crowd, self.swarms = build_crowd(plan, self._faults)
        self._clock = Clock(plan.schedule.step, plan.schedule.regular_steps, plan.schedule.last_step)
        self._expected = self._model.initial.ravel() * self._model.grid.cell_volume

    def warm_up(self) -> None:
        round_at_random(np.zeros(1), np.zeros(2))
        self._run(0, self.start_state(range(0)), np.arange(0), 0, 0, np.arange(0))

    def _by_species(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Views of the positions and the counts, with that axis even for a single species."""
        lead = len(state["count"]), len(self.swarms)
        return state["positions"].reshape(*lead, *state["positions"].shape[-2:]), state["count"].reshape(lead)

    def _place(
        self, trajectory: int, expected: np.ndarray, positions: np.ndarray, counts: np.ndarray
    ) -> None:
        """All counts are drawn first, so that they are those of the fields."""
        grid, spacing = self._model.grid, self._dynamics.landscapes[0].spacing[:, None]
        random, sample = start_generator(self._plan.settings, trajectory), self._plan.settings.initial.sample
        each = enumerate(expected.reshape(-1, grid.cells))
        drawn = {species: draw_counts(random, own, sample) for species, own in each if own.any()}
        for species, in_cells in drawn.items():
            cells = np.repeat(np.arange(grid.cells), in_cells)
            corners, counts[species] = np.array(np.unravel_index(cells, grid.shape)), len(cells)
            positions[species, :, : len(cells)] = (corners + random.random(corners.shape)) * spacing

    def start_state(self, trajectories: range, ended: State | None = None) -> State:
        grid = self._model.grid
        lead = len(trajectories), *self._plan.shape[: -grid.axes]
        state = {"positions": np.zeros((*lead, grid.axes, self._dynamics.capacity)), "count": np.zeros(lead)}
        positions, counts = self._by_species(state)
        if ended and "positions" in ended:
            earlier, counts[:] = self._by_species(ended)
            for own in np.ndindex(counts.shape):
                positions[own][:, : int(counts[own])] = earlier[own][:, : int(counts[own])]
            return state
        for row, index in enumerate(trajectories):
            expected = ended["density"][row] * grid.cell_volume if ended else self._expected
            self._place(index, expected, positions[row], counts[row])
        return state

    def _run(
        self, first: int, state: State, chosen: np.ndarray, start: int, stop: int, sample_steps: np.ndarray
    ) -> np.ndarray:
        densities = np.empty((len(state["count"]), len(sample_steps), self._plan.width))
        brownian.advance(
            *(self.crowd, self._clock, first, chosen, *self._by_species(state)),
            *(start, stop, sample_steps, densities),
        )
        if self._faults:
            raise self._faults[0]
        return densities

    def _pair_potential(self, densities: np.ndarray, t: float) -> np.ndarray:
        if mixture := self._plan.mixture:
            return mixture.excess_potential(densities, t)
        return self._plan.model.nonlocal_potential(densities)

    def _free_energies(self, densities: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The discrete E of [trajectory][sample][species and cell], or zeros where there is none."""
        if not self._model.has_energy:
            return np.zeros(densities.shape[:2])
        plan, grid = self._plan, self._model.grid
        models = [part.model for part in each_species(plan)]
        heating = models[0].heating
        each = np.log(np.maximum(densities, 1 / grid.cell_volume))  # empty cells count for nothing
        each -= 1
        each *= heating.temperature(t=times)[:, None] if heating else self._model.temperature
        moments = times if any(one.potential.moves for one in models) else times[:1]
        each += np.reshape([[one.potential.at(t) for one in models] for t in moments], (-1, plan.width))
        for place in np.ndindex(densities.shape[:2]) if self._model.interacts else ():
            each[place] += (
                0.5 * self._pair_potential(densities[place].reshape(plan.shape), times[place[1]]).ravel()
            )
        each *= densities
        return each.sum(axis=2) * grid.cell_volume

    def _passed(self, densities: np.ndarray, counts: np.ndarray, t: float) -> np.ndarray:
        assert self._passage
        if isinstance(own := self._plan.gauges.watched, OfCells):
            values = own.values(densities[:, 0], self._model.box, t)
        elif self._passage.observable == "max_density":
            values = densities.max(axis=(1, 2))
        elif self._passage.observable == "mean_density":
            values = counts / (densities.shape[2] * self._model.grid.cell_volume)
        else:
            values = self._free_energies(densities, np.array([t]))[:, 0]
        threshold = self._plan.gauges.threshold
        return values > threshold if self._passage.direction == "above" else values < threshold

    def _watch(self, first: int, state: State, start: int, stop: int, sample_steps: np.ndarray) -> np.ndarray:
        """Test for a first passage after every step. A trajectory that stops keeps its positions."""
        arrivals, everyone, clock = state["arrival"], np.arange(len(state["count"])), self._clock
        samples = np.empty((len(everyone), len(sample_steps), self._plan.width))
        step = start
        while step <= stop and len(waiting := np.flatnonzero(np.isnan(arrivals))):
            moving = waiting if self._plan.stops_at_passage else everyone
            densities = self._run(first, state, moving, max(step - 1, start), step, np.array([step]))
            regular = min(step, clock.regular_steps)
            t = regular * clock.step + (step - regular) * clock.last_step
            arrivals[waiting[self._passed(densities[waiting], state["count"][waiting], t)]] = t
            for sample in np.flatnonzero(sample_steps == step):
                samples[:, sample] = self._run(first, state, everyone, step, step, np.array([step]))[:, 0]
            step += 1
        rest, reached = sample_steps >= step, max(step - 1, start)
        if self._plan.stops_at_passage:
            samples[:, rest] = self._run(first, state, everyone, reached, reached, np.array([reached]))
        else:
            samples[:, rest] = self._run(first, state, everyone, reached, stop, sample_steps[rest])
        return samples

    def advance_state(self, first: int, state: State, start: int, stop: int) -> tuple[Samples, Health]:
        wanted, began = self._schedule.samples_between(start, stop), time.perf_counter()
        all_steps, counts = self._schedule.sample_steps, state["count"]
        steps = all_steps[wanted.start : wanted.stop]
        if self._dynamics.leaps:  # between samples, positions wait at the last one
            start, stop = all_steps[np.searchsorted(all_steps, [start, stop], "right") - 1].tolist()
        if self._passage:
            densities = self._watch(first, state, start, stop, steps)
        else:
            densities = self._run(first, state, np.arange(len(counts)), start, stop, steps)
        totals = np.empty((*densities.shape[:2], len(self.swarms) + 1))
        totals[..., :-1] = self._by_species(state)[1][:, None]
        times = self._schedule.times[wanted.start : wanted.stop]
        totals[..., -1] = self._free_energies(densities, times)
        return Samples(densities, totals, self._plan.gauges.values(densities, times)), Health(
            minimum_density=float(densities.min(initial=math.inf)), solver_seconds=time.perf_counter() - began
        )
