"""Advances trajectories. A trajectory depends on the case, the seed and its index alone."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fddft_mpi.case.schema import Settings
from fddft_mpi.energy.free_energy import free_energy
from fddft_mpi.engines.fields.assembly import Assembly, assemble
from fddft_mpi.engines.health import Health
from fddft_mpi.engines.propagator import State
from fddft_mpi.errors import BlowUp, Overpacked
from fddft_mpi.planning.models import resolved_cores
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import is_thin, whole_and_fractions
from fddft_mpi.planning.staged.momenta import thermal_variances, through_open_faces
from fddft_mpi.random.generators import SMALL_GRID
from fddft_mpi.random.placement import round_at_random
from fddft_mpi.simd.structs import BoundPass
from fddft_mpi.simd.vectors import WIDTH
from fddft_mpi.stepping import loop
from fddft_mpi.stepping.clock import Clock
from fddft_mpi.stepping.lanes import Count
from fddft_mpi.stepping.observables import Totals, build_totals, measure
from fddft_mpi.stepping.observing.tally import differences

_STEPS_BETWEEN_REGROUPING = 256
_CARRIED = ("tally", "sampled_tally", "momentum")  # the entries of a state that lie on the faces


@dataclass
class Samples:
    density: np.ndarray  # [trajectory][sample][cell]
    totals: np.ndarray  # [trajectory][sample][particles of each species, free energy]
    own: np.ndarray  # [trajectory][sample][observable of the case]
    transfers: np.ndarray | None = None  # [trajectory][sample][face], since the sample before
    momenta: np.ndarray | None = None  # likewise, at the sample

    def records(self) -> dict[str, np.ndarray]:
        """For the statistics."""
        return {name: array for name, array in vars(self).items() if array is not None and array.shape[2]}


def lane_count(plan: Plan) -> int:
    """Small grids fill a vector with trajectories, others with cells. The number of ranks plays no part."""
    scheme, calls_python = plan.settings.scheme, not plan.parts and plan.model.potential.function is not None
    return (
        1
        if scheme.theta > 0 or scheme.noise == "none" or calls_python or plan.grid.cells > SMALL_GRID
        else WIDTH
    )


def start_generator(settings: Settings, trajectory: int, part: int = 0) -> "np.random.Generator":
    """Part 0 is for the densities, and 1 for the momenta."""
    return np.random.Generator(
        np.random.Philox(key=[settings.ensemble.seed, trajectory], counter=[0, 0, part, 0])
    )


def draw_counts(random: "np.random.Generator", expected: np.ndarray, sample: str) -> np.ndarray:
    """Whole numbers for the cells. Without sampling, each is rounded up or down so that its mean is exact."""
    if sample == "none":
        whole, fractions = whole_and_fractions(expected)
        return whole + round_at_random(fractions, random.random(len(whole) + 1))
    if sample == "poisson":
        return random.poisson(expected)
    return random.multinomial(round(expected.sum()), expected / expected.sum())


def round_thin_cells(random: "np.random.Generator", expected: np.ndarray) -> np.ndarray:
    """The fullest cell, if it is thick, makes up for the rounding of the total."""
    thin, counts = is_thin(expected), expected.copy()
    counts[thin] = draw_counts(random, expected[thin], "none")
    if not thin.all():
        counts[expected.argmax()] += expected[thin].sum() - counts[thin].sum()
    return counts


Builder = Callable[
    [Plan, int, list[BaseException]], tuple[loop.Batch, Totals]
]  # for so many lanes, and `faults`


def of_one_fluid(add_step: Callable[[Assembly], None]) -> Builder:
    def build(plan: Plan, lanes: int, faults: list[BaseException]) -> tuple[loop.Batch, Totals]:
        parts = assemble(plan, lanes, faults)
        add_step(parts)
        energy = BoundPass(free_energy, parts.energy) if plan.system.has_energy else None
        return parts.batch, build_totals(parts.layout, parts.batch.grid, energy, plan.gauges.of_cells)

    return build


class Solver:
    def __init__(
        self,
        plan: Plan,
        build: Builder,
        failure: type[BlowUp] = BlowUp,
        watch: Callable[[np.ndarray], float] | None = None,
    ) -> None:
        """An engine on the grid brings its own batch. It may bring its own error for a step that fails, and its
        own way from samples to `Health.densest`."""
        self._watch = watch or self._densest
        settings, schedule, self._failure = plan.settings, plan.schedule, failure
        if resolved_cores(plan.system.terms):
            self._failure = Overpacked
        self._model, self._settings, self._schedule = plan.system, settings, schedule
        self._faults: list[BaseException] = []
        self._plan, self._gauges, self.lanes = plan, plan.gauges, lane_count(plan)
        self.at_once = self.lanes
        self.batch, self._totals = build(plan, self.lanes, self._faults)
        needs_repairer = self.batch.is_repaired_alone and self.lanes > 1
        self._repairer = build(plan, 1, self._faults)[0] if needs_repairer else self.batch
        self._rounds = plan.has_thin_cells if settings.initial.states else plan.rounds_start
        self._hops = plan.engine.all_thin
        self._all_alike = settings.scheme.noise == "none" and settings.initial.is_sharp
        self._clock = Clock(schedule.step, schedule.regular_steps, schedule.last_step)

    def warm_up(self) -> None:
        """Compile, or load from the cache, the loop over steps. The passes are ready already."""
        if self._hops or self._rounds:
            round_at_random(np.zeros(1), np.zeros(2))
        self.advance_state(0, self.start_state(range(0)) | {"arrival": np.empty(0)}, 0, 1)

    def _drawn(self, trajectory: int, densities: np.ndarray, sample: str) -> np.ndarray:
        """One species after the other."""
        grid, random = self._model.grid, start_generator(self._settings, trajectory)
        counts, only_thin = (
            densities.reshape(-1, grid.cells) * grid.cell_volume,
            sample == "none" and not self._hops,
        )
        for own in counts:
            if own.any():
                own[:] = round_thin_cells(random, own) if only_thin else draw_counts(random, own, sample)
        return counts.ravel() / grid.cell_volume

    def start(self, trajectories: range) -> np.ndarray:
        """Initial densities, [trajectory][species and cell]."""
        density, sample = self._model.initial.ravel(), self._settings.initial.sample
        densities = np.tile(density, (len(trajectories), 1))
        if sample != "none" or self._hops or self._rounds:
            for row, index in zip(densities, trajectories, strict=True):
                row[:] = self._drawn(index, density, sample)
        return densities

    def _start_from(self, trajectories: range, ended: State) -> np.ndarray:
        """Cells that move whole particles here, and did not there, are rounded as in any other start."""
        densities, volume = ended["density"], self._model.grid.cell_volume
        if not self._rounds or ("thin" in ended and not self._hops):
            return densities
        for row, index in zip(densities, trajectories, strict=True):
            particles = row * volume
            whole = self._plan.engine.rounded_cells(self._settings.scheme, particles)
            if whole_and_fractions(particles[whole])[1].max(initial=0.0) > 1e-9:
                row[:] = self._drawn(index, row, "none")
        return densities

    def start_state(self, trajectories: range, ended: State | None = None) -> State:
        state = {"density": self._start_from(trajectories, ended) if ended else self.start(trajectories)}
        if self.batch.thin.keeps_flags:
            state["thin"] = ended["thin"] if ended and "thin" in ended else self.no_flags(state["density"])
        if self._plan.momenta:
            if ended and "momentum" in ended:
                state["momentum"] = through_open_faces(self._plan.system.models, ended["momentum"])
            else:
                state["momentum"] = self._start_momenta(trajectories, state["density"])
        return state | (self._no_tallies(state["density"]) if self._gauges.tallied_count else {})

    def _start_momenta(self, trajectories: range, densities: np.ndarray) -> np.ndarray:
        """A sharp start is at rest, and so is one without noise. Any other is thermal."""
        momenta, plan = np.zeros((len(densities), self._plan.momenta)), self._plan
        if plan.is_noisy and not self._settings.initial.is_sharp:
            for row, index, density in zip(momenta, trajectories, densities, strict=True):
                random = start_generator(self._settings, index, part=1)
                row[:] = np.sqrt(thermal_variances(plan.system.models, density)) * random.normal(
                    size=len(row)
                )
        return momenta

    def _no_tallies(self, densities: np.ndarray) -> dict[str, np.ndarray]:
        """The transfers through faces since t = 0: up to now, and up to the latest sample."""
        return {name: np.zeros((len(densities), self._gauges.tallied_count)) for name in _CARRIED[:2]}

    def no_flags(self, densities: np.ndarray) -> np.ndarray:
        """The flags of trajectories with no past. The first step marks the cells that are thin."""
        return np.zeros((len(densities), densities.shape[1] * self.batch.thin.keeps_flags), np.uint8)

    def advance_state(
        self, first: int, state: dict[str, np.ndarray], start: int, stop: int
    ) -> tuple[Samples, Health]:
        tallies = {name: state[name] for name in _CARRIED if name in state}
        return self.advance(
            first, state["density"], state["arrival"], start, stop, state.get("thin"), tallies
        )

    def advance(
        self,
        first: int,
        densities: np.ndarray,
        arrivals: np.ndarray,
        start: int,
        stop: int,
        thin: np.ndarray | None = None,
        tallies: dict[str, np.ndarray] | None = None,
    ) -> tuple[Samples, Health]:
        """Take trajectories `first`, `first` + 1, ... from step `start` to step `stop`, in place."""
        tallies = self._no_tallies(densities) | (tallies or {})
        if self._all_alike and len(densities) > 1:
            return self._advance_one_for_all(first, densities, arrivals, start, stop, tallies)
        wanted = self._schedule.samples_between(start, stop)
        steps, count = self._schedule.sample_steps[wanted.start : wanted.stop], len(densities)
        widths = densities.shape[1], 1 + self._gauges.fields, len(self._gauges.names), self.batch.tally.count
        samples = Samples(*(np.empty((count, len(steps), width)) for width in widths))
        span = loop.Span(first_trajectory=first, start=start, densities=densities, arrivals=arrivals)
        span.samples, span.samples_each, span.sample_steps = samples.density, len(steps), steps
        span.thin = self.no_flags(densities) if thin is None else thin
        on_faces = (
            np.hstack([tallies["tally"], tallies["momentum"]]) if "momentum" in tallies else tallies["tally"]
        )
        span.tallies, span.tally_samples = on_faces, samples.transfers
        counters = [batch.lanes.counts for batch in {self.batch, self._repairer}]
        for counter in counters:
            counter[:] = 0
        lowest, began = float(densities.min()) if start == 0 and count else math.inf, time.perf_counter()
        lowest = min(lowest, self._run(span, stop))
        self._measure(first, samples, self._schedule.times[wanted.start : wanted.stop])
        if "momentum" in tallies:
            tallies["tally"][:], tallies["momentum"][:] = np.hsplit(on_faces, [self._gauges.tallied_count])
            both = np.split(
                span.tally_samples.reshape(count, len(steps), on_faces.shape[1]),
                [self._gauges.tallied_count],
                2,
            )
            samples.transfers, samples.momenta = both[0].copy(), both[1].copy()
        if self._gauges.tallied_count:
            self._count_crossings(samples, tallies["sampled_tally"])
        counts = np.sum(counters, axis=0)
        return samples, Health(
            halvings=int(counts[Count.HALVINGS]),
            fallbacks=int(counts[Count.FALLBACKS]),
            minimum_density=lowest,
            densest=self._watch(samples.density),
            solver_seconds=time.perf_counter() - began,
        )

    def _run(self, span: loop.Span, stop: int) -> float:
        """Gives the lowest density met."""
        chosen, lowest = np.arange(len(span.densities)), math.inf
        regroups = self.batch.passage.stops and not self.batch.lanes.are_free
        while span.start < stop or span.first_sample < span.samples_each:
            span.stop = stop
            if regroups:
                # Those still running share vectors, and those that have stopped cost no steps.
                stopped = ~np.isnan(span.arrivals)
                chosen = np.argsort(stopped, kind="stable")
                span.stop = stop if stopped.all() else min(stop, span.start + _STEPS_BETWEEN_REGROUPING)
            span.sample_stop = int(np.searchsorted(span.sample_steps, span.stop, "right"))
            if regroups and span.sample_stop == span.first_sample:
                chosen = chosen[: len(chosen) - stopped.sum()]
            span.chosen, span.count = chosen, len(chosen)
            reached, row, t = loop.advance(self.batch, self._repairer, self._clock, span)
            if self._faults:
                raise self._faults[0]
            if row >= 0:
                raise self._failure(span.first_trajectory + row, t)
            span.start, span.first_sample, lowest = span.stop, span.sample_stop, min(lowest, reached)
        return lowest

    def _measure(self, first: int, samples: Samples, times: np.ndarray) -> None:
        measure(self._totals, samples.density, times, samples.totals, samples.own)
        if self._faults:
            raise self._faults[0]
        if not (bounded := np.abs(samples.totals) < 1e75).all():
            row, sample, _ = np.argwhere(~bounded)[0]
            raise (Overpacked if self._failure is Overpacked else BlowUp)(first + row, times[sample])
        self._gauges.require_finite(samples.own[..., : len(self._gauges.of_cells)], times)

    def _count_crossings(self, samples: Samples, sampled: np.ndarray) -> None:
        gauges, sums = self._gauges, samples.transfers
        assert sums is not None
        for column, faces in enumerate(gauges.columns, len(gauges.of_cells)):
            samples.own[..., column] = sums.take(faces, 2).sum(axis=2) * self._model.grid.cell_volume
        if gauges.has_currents:
            differences(sums, sampled)
        else:
            samples.transfers = None

    def _advance_one_for_all(
        self,
        first: int,
        densities: np.ndarray,
        arrivals: np.ndarray,
        start: int,
        stop: int,
        tallies: dict[str, np.ndarray],
    ) -> tuple[Samples, Health]:
        of_one, count = {name: rows[:1] for name, rows in tallies.items()}, len(densities)
        one, health = self.advance(first, densities[:1], arrivals[:1], start, stop, None, of_one)
        for rows in (densities, arrivals, *tallies.values()):
            rows[1:] = rows[0]
        health = replace(health, halvings=health.halvings * count, fallbacks=health.fallbacks * count)
        repeated = {name: rows.repeat(count, axis=0) for name, rows in vars(one).items() if rows is not None}
        return Samples(**repeated), health

    def _densest(self, samples: np.ndarray) -> float:
        """Over pairs of cells: one cell's spike is no stiffer than its mean with a neighbour."""
        if not (self._model.interacts and samples.size):
            return 0.0
        samples = self._model.smoothed(samples.reshape(-1, *self._plan.shape)).reshape(-1, self._plan.width)
        return float(
            (samples[..., 1:] + samples[..., :-1]).max() / 2 if samples.shape[-1] > 1 else samples.max()
        )
