"""One rank's share of a wave: advances it, and summarises what it samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fddft_mpi.engines.health import Health
from fddft_mpi.engines.propagator import Propagator
from fddft_mpi.measures.observables import OBSERVED
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.reduction.tree import Arrays, Node, aligned_blocks, grow, node_of
from fddft_mpi.workflows.run.budget import FEWEST_IN_A_BLOCK, Budget
from fddft_mpi.workflows.run.observables import Observables, observe


@dataclass(frozen=True)
class Wave:
    """Trajectories that advance together. Position p is trajectory `origin` + p."""

    positions: range
    step: int
    origin: int
    kept: int  # the positions below this are stored in full
    states_kept: Mapping[int, frozenset[str]] = field(default_factory=dict)  # see `final_states.Kept`

    def indices(self, positions: range) -> range:
        return range(self.origin + positions.start, self.origin + positions.stop)


@dataclass
class Report:
    """What a range of ranks made of one span of steps."""

    samples: list[Node] = field(default_factory=list)
    stationary: list[Node] = field(default_factory=list)
    kept: list[tuple[int, np.ndarray]] = field(default_factory=list)
    values: list[tuple[int, Arrays]] = field(default_factory=list)
    arrivals: list[tuple[int, np.ndarray]] = field(default_factory=list)
    health: Health = field(default_factory=Health)


class Worker:
    def __init__(self, recorder: Recorder, budget: Budget, observables: Observables) -> None:
        self._recorder, self._budget, self._observables = recorder, budget, observables
        self.plan = recorder.plan
        self.engine: Propagator = self.plan.propagator()
        self.wave, self.positions, self.step = Wave(range(0), 0, 0, 0), range(0), 0
        self.state: Arrays = {}
        self.due: int | None = None  # the sample whose states wait to be handed in
        self._owes_sample = False  # to the stationary sums, which begin where a shorter run ended
        self._marked: tuple[int, Arrays] | None = None

    def take(self, wave: Wave, positions: range, state: Arrays | None = None) -> None:
        """At step 0 the trajectories start afresh: from `state`, if it is given, as another run left it."""
        self.wave, self.positions, self.step, self.state = wave, positions, wave.step, {}
        if state is None or not wave.step:
            state = self.engine.start_state(wave.indices(positions), state)
            state["arrival"] = np.full(len(positions), np.nan)
        if stationary := self._recorder.stationary:
            schedule = self.plan.schedule
            begins_here = schedule.sample_steps[schedule.first_stationary or 0] == wave.step > 0
            self._owes_sample = begins_here and not stationary.state_shapes().keys() <= state.keys()
            state = stationary.fitted(state)
        self.state = state

    def rows(self, positions: range) -> Arrays:
        first = positions.start - self.positions.start
        return {name: array[first : first + len(positions)] for name, array in self.state.items()}

    def mark(self) -> None:
        """Keeps a copy for `go_back`."""
        self._marked = None
        if self._owes_sample:
            self._sample_again()
        self._marked = self.step, {name: rows.copy() for name, rows in self.state.items()}

    def go_back(self) -> bool:
        if self._marked:
            (self.step, self.state), self.due = self._marked, None
        return bool(self._marked)

    def advance(self, stop: int) -> Report:
        if self._owes_sample:
            self._sample_again()
        report, schedule, cells = Report(), self.plan.schedule, self.plan.width
        samples = schedule.samples_between(self.step, stop)
        numbers = len(samples) * (cells + self._recorder.sampled.memory.per_trajectory)
        largest = max(
            self._budget.block_size(numbers),
            getattr(self.engine, "at_once", self.engine.lanes),
            FEWEST_IN_A_BLOCK,
        )
        self.due = next((one for one in self.wave.states_kept if schedule.sample_steps[one] == stop), None)
        if is_binned := self.due is not None and not self.plan.engine.on_grid:
            self.state["density"] = np.empty((len(self.positions), cells))
        for block in aligned_blocks(self.positions, largest):
            state = self.rows(block)
            taken, health = self.engine.advance_state(self.wave.origin + block.start, state, self.step, stop)
            report.health += health
            if samples:
                self._record(report, block, taken.records(), samples.start)
            if is_binned:
                state["density"][:] = taken.density[:, -1]
            del taken  # so that the next block takes its place in memory
        self.step = stop
        if stop == schedule.steps:
            self._finish(report)
        return report

    def _sample_again(self) -> None:
        """Takes no step, and changes nothing but the stationary sums."""
        assert self._recorder.stationary
        sums, self._owes_sample = self._recorder.stationary.state_shapes(), False
        others = {name: rows.copy() for name, rows in self.state.items() if name not in sums}
        self.advance(self.step)
        self.state |= others

    def _record(self, report: Report, block: range, records: Arrays, first_sample: int) -> None:
        density, sampled = records["density"], self._recorder.sampled
        fields = density.reshape(*density.shape[:2], *self.plan.shape)
        for name, shape in self._recorder.observables.items():
            records[OBSERVED + name] = observe(name, self._observables[name], shape, fields)
        if kept := self.plan.gauges.kept:
            report.values.append(
                (block.start, {name: records["own"][..., kept[name]].copy() for name in kept})
            )
        node = self._recorder.take_in(block.start, records, self.rows(block), first_sample)
        grow(report.samples, [node], sampled)
        if block.start < self.wave.kept:
            report.kept.append((block.start, density[: self.wave.kept - block.start].copy()))

    def _finish(self, report: Report) -> None:
        if self.plan.settings.statistics.first_passage and self.positions:
            report.arrivals.append((self.positions.start, self.state["arrival"]))
        if stationary := self._recorder.stationary:
            numbers = stationary.memory.per_trajectory
            for block in aligned_blocks(self.positions, self._budget.block_size(numbers)):
                node = node_of(block.start, stationary.record(self.rows(block)), stationary)
                grow(report.stationary, [node], stationary)
        if self.due is None:
            self.state = {}

    def hand_in(self) -> Arrays:
        """What is to be kept of the states that are `due`."""
        assert self.due is not None
        left_out, state, self.due = self.wave.states_kept[self.due], self.state, None
        if self.step == self.plan.schedule.steps:
            self.state = {}
        return {name: rows for name, rows in state.items() if name not in left_out}

    def combine(self, ours: Report, theirs: Report) -> Report:
        """Add the report of the ranks that come next."""
        grow(ours.samples, theirs.samples, self._recorder.sampled)
        if self._recorder.stationary:
            grow(ours.stationary, theirs.stationary, self._recorder.stationary)
        ours.kept += theirs.kept
        ours.values += theirs.values
        ours.arrivals += theirs.arrivals
        ours.health += theirs.health
        return ours

    def warm_up(self) -> None:
        """Compile, or load from the cache, every kernel that the run will call."""
        self.engine.warm_up()
        self._recorder.warm_up()
