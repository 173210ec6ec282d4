"""Takes one dump into a ledger, a few samples at a time."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from fddft_mpi.domain.observables import OfCells
from fddft_mpi.engines.health import Health
from fddft_mpi.errors import InputError
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.planning.plan import Plan
from fddft_mpi.reduction.ledger import Ledger
from fddft_mpi.reduction.tree import node_of
from fddft_mpi.workflows.lammps.binning import Binner
from fddft_mpi.workflows.lammps.joining import frames_of
from fddft_mpi.workflows.lammps.survey import Dump
from fddft_mpi.workflows.lammps.timing import spacing_remedy


def close_packing(plan: Plan) -> float:
    return math.inf if plan.mixture else plan.model.bulk.ceiling


def _free_energy(plan: Plan, density: np.ndarray, t: float) -> float:
    """Atoms can crowd a small cell beyond close packing, where the functional means nothing."""
    if not plan.system.has_energy:
        return 0.0  # which no statistic reads
    if density.max() >= close_packing(plan):
        return math.nan
    energy = plan.system.free_energy(density.reshape(plan.shape), t)
    return energy if math.isfinite(energy) else math.nan


class _Trajectory:
    def __init__(self, dump: Dump, binner: Binner, plan: Plan) -> None:
        self._dump, self._binner, self._plan = dump, binner, plan
        self._passage, self.arrival = plan.settings.statistics.first_passage, math.nan

    def _has_passed(self, density: np.ndarray, t: float) -> bool:
        assert self._passage
        if isinstance(own := self._plan.gauges.watched, OfCells):
            value = float(own.values(density, self._plan.system.box, t))
        elif self._passage.observable == "free_energy":
            value = _free_energy(self._plan, density, t)
        else:
            value = density.max() if self._passage.observable == "max_density" else density.mean()
        threshold = self._plan.gauges.threshold
        return bool(value > threshold if self._passage.direction == "above" else value < threshold)

    def samples(self) -> Iterator[np.ndarray]:
        """The density at each sample time. Frames between them are binned only to watch for the passage."""
        dump, schedule, sample, before = self._dump, self._plan.schedule, 0, -1
        with contextlib.closing(frames_of(dump)) as frames:
            for shares in frames:
                frame, lines = shares[0]
                step, due = frame.step - dump.first, int(schedule.sample_steps[sample])
                if step > due:
                    raise lines.fault(
                        f"the sample at t = {schedule.times[sample]:g} needs step {dump.first + due}, but step "
                        f"{frame.step} follows step {dump.first + before}. "
                        + spacing_remedy(step - before, schedule.step),
                        frame.line,
                    )
                before, watching = step, self._passage is not None and math.isnan(self.arrival)
                if step < due and not watching:
                    continue
                density = self._binner.density(shares)
                if watching and self._has_passed(density, step * schedule.step):
                    self.arrival = step * schedule.step
                    if self._plan.stops_at_passage:
                        yield from (density for _ in schedule.times[sample:])
                        return
                if step == due:
                    yield density
                    if (sample := sample + 1) == len(schedule.times):
                        return
        raise InputError(f"{dump.name} changed while it was read. Run the command again.")


def enter(dump: Dump, binner: Binner, recorder: Recorder, ledger: Ledger, samples_at_once: int) -> None:
    """As the ledger's next trajectory."""
    plan, stationary = recorder.plan, recorder.stationary
    grid, times = plan.grid, plan.schedule.times
    row, position = ledger.finished, int(ledger.samples.counts[-1])
    state = stationary.start_state(1) if stationary else {}
    trajectory, waiting, first = _Trajectory(dump, binner, plan), [], 0
    for count, sampled in enumerate(trajectory.samples(), 1):
        waiting.append(sampled)
        if len(waiting) < samples_at_once and count < len(times):
            continue
        density = np.array(waiting)
        totals = [
            (*one.reshape(-1, grid.cells).sum(axis=1) * grid.cell_volume, _free_energy(plan, one, t))
            for one, t in zip(density, times[first:count], strict=True)
        ]
        if row < plan.kept:
            ledger.kept.write(row * len(times) + first, density)
        records = {"density": density[None], "totals": np.array([totals])}
        if plan.gauges.names:
            records["own"] = plan.gauges.values(density[None], times[first:count])
        for name, column in plan.gauges.kept.items():
            ledger.values.write(name, row, first, records["own"][..., column])
        ledger.samples.add(range(first, count), [recorder.take_in(position, records, state, first)])
        ledger.health += Health(minimum_density=float(density.min()), densest=float(density.max()))
        waiting, first = [], count
    if stationary and ledger.stationary:
        ledger.stationary.add(range(1), [node_of(position, stationary.record(state), stationary)])
    if ledger.arrivals:
        ledger.arrivals.write(row, np.array([trajectory.arrival]))
