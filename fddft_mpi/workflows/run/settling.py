"""Takes the samples that all trajectories have reached straight to their places in the final file.

They then pass through no scratch file, and no checkpoint writes them again. See `storage.companion`.
"""

import contextlib
from pathlib import Path

from fddft_mpi.measures.recorder import Recorder
from fddft_mpi.reduction.ledger import Totals
from fddft_mpi.reduction.tree import Arrays, Node
from fddft_mpi.storage import restart
from fddft_mpi.storage.companion import Companion
from fddft_mpi.storage.writer import reserving
from fddft_mpi.workflows.run.file import coordinates_of, layout_of

WORTHWHILE_BYTES = 8 * 2**20  # of the results file
SELF_CONTAINED_BYTES = 256 * 2**20  # up to here a checkpoint holds everything, and needs no companion


class Settler:
    def __init__(self, path: Path, recorder: Recorder, totals: Totals, goal: int, file_bytes: int) -> None:
        self._path, self._recorder, self._totals, self._goal = path, recorder, totals, goal
        self.is_large = file_bytes > SELF_CONTAINED_BYTES
        self.companion: Companion | None = None

    def catch_up(self) -> None:
        """With those that a checkpoint has brought."""
        for samples in list(self._totals.stretches()):
            if self.completes(samples, []):
                self.settle(samples, [])

    def completes(self, samples: range, nodes: list[Node]) -> bool:
        added = sum(node.count for node in nodes)
        return bool(samples) and self._totals.reached[samples.start] + added == self._goal

    def settle(self, samples: range, nodes: list[Node]) -> None:
        """`nodes` are the last for these samples."""
        totals, times = self._totals, self._recorder.plan.schedule.times
        for stretch, forest in totals.settle(samples, nodes):
            arrays = {
                f"{restart.node_name(0, level)}/{name}": array
                for level, node in forest.items()
                for name, array in node.arrays.items()
            }
            if self.companion is None:
                self.companion = self._begin(forest)
            self._write(stretch, arrays, "restart/samples/")
            total = totals.fold(forest.values())
            self._write(stretch, self._recorder.sampled.estimates(total, times[stretch.start : stretch.stop]))
            self.companion.count = stretch.stop
        if self.companion and self.is_large:
            self.companion.write_back()

    def _write(self, samples: range, arrays: Arrays, group: str = "") -> None:
        assert self.companion
        for name in list(arrays):
            self.companion.write(group + name, samples.start, arrays.pop(name))

    def _begin(self, forest: dict[int, Node]) -> Companion:
        recorder, self.companion = self._recorder, Companion.new(self._path)
        companion, layout = self.companion, layout_of(recorder)
        with reserving(companion, layout) as writer:
            writer.coordinates |= coordinates_of(recorder, layout)
            for level, node in forest.items():
                restart.reserve_node(writer, level, node, len(self._totals.counts))
            for name in recorder.sampled.estimated():
                writer.reserve_variable(name)
        self._totals.read_settled = lambda level, samples: restart.settled_node(companion, level, samples)
        return companion

    def close(self) -> None:
        if self.companion:
            with contextlib.suppress(OSError):  # all that counts was synced
                self.companion.close()
