"""The variables NAME_values. The values of trajectories that are under way wait in the group `restart`."""

import h5py

from fddft_mpi.reduction.kept_values import as_index, tiles
from fddft_mpi.reduction.ledger import Ledger
from fddft_mpi.storage.writer import Writer

_UNDER_WAY = "restart/values"


def write_values(writer: Writer, ledger: Ledger) -> None:
    reached = ledger.samples.reached
    finished, begun = range(ledger.finished), range(ledger.finished, int(reached[0]))
    for name in ledger.values.names:
        datasets = {finished: writer.create(f"{name}_values")} if finished else {}
        if begun:
            datasets[begun] = writer.file.create_dataset(
                f"{_UNDER_WAY}/{name}", (len(begun), len(reached)), float
            )
        for trajectories, dataset in datasets.items():
            for rows, samples in tiles(trajectories, len(reached)):
                values = ledger.values.read(name, rows, samples, reached)
                dataset[as_index(rows, samples, trajectories.start)] = values


def copy_values(file: h5py.File, ledger: Ledger, before: int) -> None:
    """After `before` other trajectories."""
    for name in ledger.values.names:
        first = before
        for dataset in (file[path] for path in (f"{name}_values", f"{_UNDER_WAY}/{name}") if path in file):
            for rows, samples in tiles(range(len(dataset)), dataset.shape[1]):
                ledger.values.write(name, first + rows.start, samples.start, dataset[as_index(rows, samples)])
            first += len(dataset)
