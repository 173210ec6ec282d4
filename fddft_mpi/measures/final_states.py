"""What is kept of the trajectories that have ended, to carry them on or to start another run from them.

A state is kept whole, whatever entries it has. Only the running *sums* of the stationary statistics are told
apart, since they can be fifty times the rest.
"""

from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.measures.statistic import Memory

MOST_BYTES = 256 * 2**20  # that are kept unasked
_FEW_BYTES = 16 * 2**20  # of sums, which then take no time worth saving
_STEPS_FOR_A_BYTE = 50  # of a cell: beside so many, writing a byte of sums goes unnoticed

Kept = dict[int, frozenset[str]]  # the samples at which states are kept, each with the entries left out


class FinalStates:
    def __init__(self, recorder: Recorder) -> None:
        plan, stationary = recorder.plan, recorder.stationary
        self._plan, self._wanted, cost = plan, plan.settings.output.keep_final, plan.engine.cost(plan)
        self.sums = frozenset(stationary.state_shapes() if stationary else ())
        self._sum_bytes = 8 * (stationary.memory if stationary else Memory(0, 0)).per_trajectory
        self._work = cost.step_work * plan.schedule.steps
        binned = 0 if plan.engine.on_grid else 8 * plan.width
        # With the time of the first passage, and the trajectory's index.
        self._state_bytes = len(plan.state_samples) * (cost.state_bytes + binned + 8) + 8

    def _keeps_states(self, count: int) -> bool:
        if self._wanted is None:
            return self._plan.engine.simulates and count * self._state_bytes < MOST_BYTES
        return self._wanted

    def keeps_sums(self, count: int) -> bool:
        if self._wanted is not None:
            return self._wanted
        is_cheap = count * self._sum_bytes < _FEW_BYTES or self._sum_bytes * _STEPS_FOR_A_BYTE < self._work
        return is_cheap and count * (self._state_bytes + self._sum_bytes) < MOST_BYTES

    def kept(self, count: int) -> Kept:
        """In an ensemble of `count`."""
        if not self._keeps_states(count):
            return {}
        with_sums = self._plan.resume_sample if self.keeps_sums(count) else None
        return {one: frozenset() if one == with_sums else self.sums for one in self._plan.state_samples}

    def bytes_for(self, count: int) -> int:
        each = self._state_bytes + self._sum_bytes * self.keeps_sums(count)
        return count * each * self._keeps_states(count)

    def most_bytes(self) -> int:
        """A run to a target error may end at any count up to its cap."""
        ensemble = self._plan.settings.ensemble
        if ensemble.target_error and self._wanted is None:
            return min(ensemble.trajectories * (self._state_bytes + self._sum_bytes), MOST_BYTES)
        return self.bytes_for(ensemble.trajectories)
