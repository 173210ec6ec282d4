"""How much memory and disk a run needs, and how its work is cut up to keep them bounded."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from fddft_mpi.errors import InputError
from fddft_mpi.measures.final_states import FinalStates
from fddft_mpi.measures.observables import ObservableShapes
from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.measures.statistic import Memory
from fddft_mpi.planning.plan import Plan
from fddft_mpi.workflows.memory import USUAL_REMEDY, in_words, require_memory

_INTERPRETER_BYTES = 70 * 2**20  # Python, NumPy, numba and MPI, without the pages that ranks share
_LOADED_BYTES = 45 * 2**20  # of those, what a rank holds already when the case is checked
_STATE_BYTES = 128 * 2**20  # of the trajectories that one rank has under way
_MOST_PER_RANK = 4096
_WAVE_CELL_STEPS = 2**29  # for each rank: about a span
_SPAN_FEATURES = 2**17
_BLOCK_NUMBERS = 2**18
_REUSED_BYTES = 16 * 2**20  # a state up to this size needs no fresh pages from wave to wave
FEWEST_IN_A_BLOCK = 8  # a node is as large as 8 densities, so smaller blocks would mostly move nodes about


def _power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1


@dataclass(frozen=True)
class Budget:
    per_rank: int  # trajectories in a wave
    samples_at_once: int
    block_numbers: int
    rank_bytes: int
    file_bytes: int
    final_bytes: int  # of those, the trajectories' final states
    value_bytes: int  # and the values of the observables that are kept
    checkpoint_bytes: int
    step_work: float  # of one step of one trajectory, in steps of a cell
    particles: float  # that a trajectory moves one by one

    @classmethod
    def of(cls, plan: Plan, ranks: int, observables: ObservableShapes | None = None) -> "Budget":
        settings, cells, samples = plan.settings, plan.width, len(plan.schedule.times)
        trajectories, recorder = settings.ensemble.trajectories, Recorder(plan, observables or {})
        sampled = recorder.sampled.memory
        stationary = recorder.stationary.memory if recorder.stationary else Memory(0, 0)
        node, stationary_node = 8 * sampled.accumulators, 8 * stationary.accumulators
        state, engine_bytes, step_work, particles = plan.engine.cost(plan)
        state += 8 * (stationary.per_trajectory + 1)  # and the time of its first passage

        # Short waves keep checkpoints small. Trajectories that stop need long ones, to even out.
        stops = plan.stops_at_passage
        short = min(_WAVE_CELL_STEPS / (step_work * plan.schedule.steps), _REUSED_BYTES / state)
        wanted = _MOST_PER_RANK if stops else max(64, short)
        per_rank = _power_of_two(min(wanted, _MOST_PER_RANK, _STATE_BYTES / state))
        under_way = min(per_rank * ranks, trajectories)
        reported = node + 8 * (cells * min(plan.kept, under_way) + len(plan.gauges.kept) * under_way)
        at_once = max(1, min(samples, 64 * _SPAN_FEATURES // reported))
        depth = 3 + under_way.bit_length()
        rank_bytes = _INTERPRETER_BYTES + engine_bytes + state * math.ceil(under_way / ranks)
        rank_bytes += depth * node * at_once + 4 * stationary_node + 32 * _BLOCK_NUMBERS
        block = min(FEWEST_IN_A_BLOCK, math.ceil(under_way / ranks))
        rank_bytes += 8 * block * at_once * (2 * cells + sampled.per_trajectory)  # with their modes

        totals = node * samples + stationary_node
        estimates = 8 * (
            samples * (sampled.estimates + 2) + stationary.estimates
        )  # with `time` and the count
        passages = 16 * trajectories if settings.statistics.first_passage else 0
        final_bytes = FinalStates(recorder).most_bytes()
        file_bytes = 2**17 + totals + estimates + 8 * plan.kept * samples * cells + passages + final_bytes
        file_bytes += (value_bytes := 8 * len(plan.gauges.kept) * trajectories * samples)
        waves = math.ceil(trajectories / under_way)
        checkpoint_bytes = file_bytes + (waves.bit_length() - 1) * totals + state * under_way
        if settings.ensemble.target_error:  # the file keeps the nodes of its tree: up to four, on a rung
            file_bytes, checkpoint_bytes = file_bytes + 3 * totals, checkpoint_bytes + 3 * totals
        sizes = rank_bytes, file_bytes, final_bytes, value_bytes, checkpoint_bytes
        return cls(per_rank, at_once, _BLOCK_NUMBERS * (8 if stops else 1), *sizes, step_work, particles)

    def block_size(self, numbers_each: int) -> int:
        """How many trajectories to summarise at once."""
        return _power_of_two(self.block_numbers / max(numbers_each, 1))

    def require_room(self, folder: Path, ranks_on_node: int) -> None:
        remedy = USUAL_REMEDY
        if self.particles:
            remedy = f"the {self.particles:.3g} particles (initial.density, grid.cross_section), {remedy}"
        require_memory((self.rank_bytes - _LOADED_BYTES) * ranks_on_node, remedy)
        # The last checkpoint, the next one, and the scratch files of a large run.
        needed = self.file_bytes if self.checkpoint_bytes < 2**26 else 2.5 * self.checkpoint_bytes
        if needed > (free := shutil.disk_usage(folder).free):
            states = f"set output.keep_final = false ({in_words(self.final_bytes)}), " * bool(
                self.final_bytes
            )
            values = f"remove keep from [observables] ({in_words(self.value_bytes)}), " * bool(
                self.value_bytes
            )
            raise InputError(
                f"The case will not fit on disk: it needs about {in_words(needed)} in {folder}, which has "
                f"{in_words(free)} free. Raise time.sample_every, lower output.keep_trajectories, turn off "
                f"statistics.covariance, {states}{values}or choose another folder with -o."
            )
