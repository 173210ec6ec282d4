"""The states of trajectories in a results file: `final_density`, `restart/final` and `restart/resume`."""

import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py

from fddft_mpi.case.final_rows import by_trajectory
from fddft_mpi.case.start_and_end import States
from fddft_mpi.case.states import read_states
from fddft_mpi.engines.health import Health
from fddft_mpi.errors import InputError
from fddft_mpi.measures.final_states import Kept
from fddft_mpi.reduction.ledger import Ledger
from fddft_mpi.reduction.row_store import blocks
from fddft_mpi.reduction.tree import Arrays
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.writer import Writer

_FINAL, _RESUME = "restart/final", "restart/resume"


def write_states(writer: Writer, ledger: Ledger) -> None:
    reached = ledger.samples.reached
    for sample, states in ledger.states.items():
        is_final, count = sample == len(reached) - 1, int(reached[sample])
        if not is_final:
            writer.file.require_group(_RESUME).attrs.update(dataclasses.asdict(ledger.resume_health))
        for name, store in states.entries.items() if count else ():
            if is_final and name == "density":
                dataset = by_trajectory(writer.create("final_density", is_filled=False))
            else:
                path = f"{_FINAL if is_final else _RESUME}/{name}"
                dataset = writer.file.create_dataset(path, (count, *store.row_shape), store.dtype)
            for rows in blocks(range(count), store.row_bytes):
                dataset[rows.start : rows.stop] = store.read(rows).reshape(len(rows), *dataset.shape[1:])


def stored_states(file: h5py.File, sample: int) -> dict[str, Any]:
    """The datasets by entry. There are none if the states were not kept."""
    if sample < len(file["time"]) - 1:
        return dict(file.get(_RESUME, {}))
    return (
        {"density": by_trajectory(file["final_density"]), **file[_FINAL]} if "final_density" in file else {}
    )


def resume_health(file: h5py.File, whole: Health) -> Health:
    if _RESUME not in file:
        return whole
    return Health(**{name: value.item() for name, value in file[_RESUME].attrs.items()})


def copy_states(file: h5py.File, ledger: Ledger, before: int, kept: Kept) -> None:
    """Those of a file, after `before` other trajectories."""
    for sample, left_out in kept.items():
        stored = stored_states(file, sample).items()
        ledger.states[sample].write(before, {name: rows for name, rows in stored if name not in left_out})


class StartStates:
    """The states that a run starts from. The file stays open, so that it may be replaced meanwhile."""

    def __init__(self, states: States) -> None:
        path, self._indices = Path(states.file), states.indices
        if read_states(path).checksum != states.checksum:
            raise InputError(
                f"initial.states: {path} has changed since the case was read from it. Put the old file back, "
                "or give initial.states again for another run."
            )
        self._results = Results(path)
        self.close = self._results.close

    def rows(self, trajectories: range, names: Iterable[str]) -> Arrays:
        """The densities, and those of the other entries that were kept."""
        first = sum(len(range(low, min(high, trajectories.start))) for low, high in self._indices)
        with self._results.intact() as file:
            stored = stored_states(file, len(file["time"]) - 1)
            rows = {
                name: stored[name][first : first + len(trajectories)]
                for name in {"density", *names} & stored.keys()
            }
            cells = math.prod(stored["density"].shape[1:])
        return rows | {"density": rows["density"].astype(float, copy=False).reshape(-1, cells)}
