"""One weighted ensemble, from the initial density to time.end, and then the shots from its sample path.

It depends on the job and its index alone. A walker draws from the stream of the place that it holds, at the
step that the ensemble has reached, so clones part at once and no draw is used twice.
"""

import dataclasses

import numpy as np

from fddft_mpi import limits
from fddft_mpi.engines.fields.solver import Solver
from fddft_mpi.workflows.rare.job import SHOTS, Job
from fddft_mpi.workflows.rare.record import FINISHED, SHOOTING, WALKING, Record
from fddft_mpi.workflows.rare.weighted_ensemble import lineage
from fddft_mpi.workflows.rare.weighted_ensemble.levels import Levels
from fddft_mpi.workflows.rare.weighted_ensemble.lineage import Link
from fddft_mpi.workflows.rare.weighted_ensemble.resampling import resample, weighted_median

_CELL_STEPS_AT_ONCE = 2**24
_LIGHTEST = 1e-290  # a walker is dropped before its weight underflows


class Repeat:
    def __init__(self, job: Job, solver: Solver, start: int | Record) -> None:
        """`start` is the index of a new repeat, or the record of one that is under way."""
        self._job, self._solver, self._schedule = job, solver, job.plan.schedule
        self._lines: list[Link] = []
        self._levels = Levels(job.coordinate.top)
        if isinstance(start, Record):
            held = start.under_way
            self.record = dataclasses.replace(start, under_way={})
            self._density, self._arrivals, self._weights = held["density"], held["arrivals"], held["weights"]
            self._thin = held["thin"] if "thin" in held else solver.no_flags(self._density)
            self._lines = lineage.unpack(held["frames"], held["parents"], held["tips"])
            self._levels = Levels(job.coordinate.top, float(held["width"]), int(held["first"]), held["seen"])
            return
        samples, first = len(self._schedule.times), job.first_stream(start)
        surviving, arrived, waited = np.zeros((3, samples))
        density = np.zeros((samples, job.plan.width))
        self.record = Record(start, surviving, arrived, waited, np.full(samples, np.nan), density)
        self.record.surviving[0] = 1.0
        self._density = solver.start(range(first, first + job.walkers))
        self._thin = solver.no_flags(self._density)
        density[0] = self._density.mean(axis=0)
        self._arrivals, self._weights = np.full(job.walkers, np.nan), np.full(job.walkers, 1 / job.walkers)

    def snapshot(self) -> Record:
        held = {
            "density": self._density,
            "thin": self._thin,
            "arrivals": self._arrivals,
            "weights": self._weights,
        }
        held |= {name: np.asarray(value) for name, value in vars(self._levels).items()}
        return dataclasses.replace(self.record, under_way=held | lineage.pack(self._lines))

    def advance(self) -> None:
        """To the next sample, or less far if that is a lot of work."""
        record, steps = self.record, self._schedule.sample_steps
        sample, start = int(np.searchsorted(steps, record.step, "right")), record.step
        record.step = min(int(steps[sample]), start + max(1, _CELL_STEPS_AT_ONCE // self._density.size))
        first = self._job.first_stream(record.index) + (self._job.walkers if record.stage == SHOOTING else 0)
        running = np.isnan(self._arrivals)
        samples, health = self._solver.advance(
            first, self._density, self._arrivals, start, record.step, self._thin
        )
        record.health += health
        reached = np.fmin(np.rint(self._arrivals[running] / self._schedule.step), record.step)
        record.steps_taken += int((reached.clip(start) - start).sum())

        def frames(taken: int) -> np.ndarray:
            density, measured = (
                samples.density[:, taken],
                (samples.own if samples.own.size else samples.totals),
            )
            return np.column_stack([self._job.coordinate(density, measured[:, taken, -1]), density])

        if record.stage == WALKING and start == 0:
            self._lines = lineage.extended([None] * self._job.walkers, frames(0))
        if record.step == steps[sample]:
            (self._split if record.stage == WALKING else self._judge_shots)(sample, frames(-1))

    def _tally(self, sample: int, frames: np.ndarray, waiting: np.ndarray) -> None:
        record, weights, times = self.record, self._weights, self._schedule.times
        record.surviving[sample], record.arrived[sample] = weights[waiting].sum(), weights[~waiting].sum()
        record.waited[sample] = (weights * (np.fmin(self._arrivals, times[sample]) - times[sample - 1])).sum()
        shares = weights[:, None] * frames[:, 1:]
        record.density[sample] += shares[waiting].sum(axis=0)
        if not waiting.all():
            record.density[sample:] += shares[~waiting].sum(axis=0)

    def _split(self, sample: int, frames: np.ndarray) -> None:
        record, weights = self.record, self._weights
        key = [
            self._job.plan.settings.ensemble.seed,
            limits.MAX_TRAJECTORIES + self._job.first_stream(record.index),
        ]
        random = np.random.Generator(np.random.Philox(key=key, counter=[0, sample, 0, 0]))
        lines = lineage.extended(self._lines, frames)
        waiting = np.isnan(self._arrivals)
        self._tally(sample, frames, waiting)
        # Whoever holds this place in all the weight that has arrived gives the sample path.
        drawn = np.cumsum(weights * ~waiting) > random.random() * record.arrived.sum()
        if drawn.any():
            record.path = lineage.frames_of(lines[drawn.argmax()])
            record.arrival = float(self._arrivals[drawn.argmax()])
        alive = np.flatnonzero(waiting & (weights > _LIGHTEST))
        if len(alive):
            record.median[sample] = weighted_median(frames[alive, 0], weights[alive])
        if not len(alive) or sample == len(self._schedule.times) - 1:
            self._begin_shots()
            return
        progress, weights = frames[alive, 0], weights[alive]
        shares = weights / weights.sum()
        self._levels.add(progress, sample * shares)  # later samples count for more, so the start is forgotten
        claims = shares / self._levels.usual_weight(progress)
        parents, self._weights = resample(progress, weights, claims, self._job.walkers, random)
        parents = alive[parents]
        self._density, self._lines = self._density[parents], [lines[one] for one in parents.tolist()]
        self._arrivals[:], self._thin = np.nan, self._thin[parents]

    def _basin(self) -> float:
        """The usual progress of a trajectory that waits."""
        medians = self.record.median[~np.isnan(self.record.median)]
        return float(np.median(medians)) if len(medians) else -np.inf

    def _begin_shots(self) -> None:
        record, self._lines = self.record, []
        record.stage, record.step = SHOOTING if len(record.path) else FINISHED, 0
        if record.stage == SHOOTING:
            left = int(np.flatnonzero(record.path[:-1, 0] <= self._basin()).max(initial=0))
            record.departure = float(self._schedule.times[left])
            # Spread over the way, which may hold fewer frames than there are shots.
            last = len(record.path) - 2
            record.shots = record.path[np.rint(np.linspace(min(left + 1, last), last, SHOTS)).astype(int)]
            self._density = record.shots[:, 1:].copy()
            self._thin = self._solver.no_flags(self._density)
            self._arrivals, record.hits = np.full(SHOTS, np.nan), np.full(SHOTS, np.nan)

    def _judge_shots(self, sample: int, frames: np.ndarray) -> None:
        record, undecided = self.record, np.isnan(self.record.hits)
        arrived = undecided & ~np.isnan(self._arrivals)
        fallen = undecided & ~arrived & (frames[:, 0] <= self._basin())
        record.hits[arrived], record.hits[fallen] = 1.0, 0.0
        self._arrivals[fallen] = self._schedule.times[sample]  # the solver then spends nothing on them
        if not np.isnan(record.hits).any() or sample == len(self._schedule.times) - 1:
            record.stage = FINISHED
            if record.index >= self._job.kept_paths:
                record.path = np.empty(0)
