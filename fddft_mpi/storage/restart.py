"""The group `restart`: a ledger as it is stored. docs/results.md describes the format."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from fddft_mpi.statistics.health import Health
from fddft_mpi.statistics.ledger import BASE, Ledger, Parked, Totals
from fddft_mpi.statistics.shelf import Shelf, blocks
from fddft_mpi.statistics.tree import Node


def _write_node(group: h5py.Group, samples: range, level: int, node: Node) -> None:
    stored = group.create_group(f"{samples.start}_{level}")
    stored.attrs.update(first_sample=samples.start, level=level)
    for name, array in node.arrays.items():
        stored[name] = array


def write_totals(
    restart: h5py.Group, name: str, totals: Totals, complete: bool
) -> Iterator[tuple[range, Node]]:
    """Yields the total of each stretch of samples on the way. A complete run keeps only those totals."""
    group = restart.create_group(name)
    group["counts"] = totals.counts * (not complete)
    group.attrs.update(base_count=totals.base_count, base_pairs=totals.base_pairs)
    for samples in totals.stretches():
        for level in [] if complete else totals.levels(samples.start):
            _write_node(group, samples, level, totals.get(level, samples))
        total = totals.total(samples)
        if complete:
            _write_node(group, samples, BASE, total)
            group.attrs.update(base_count=total.count, base_pairs=total.pairs)
        yield samples, total


def write_progress(restart: h5py.Group, ledger: Ledger, complete: bool) -> None:
    earlier = ledger.finished_indices() if complete else ledger.earlier
    restart["earlier"] = np.array([(span.start, span.stop) for span in earlier], np.int64).reshape(-1, 2)
    restart.attrs.update(
        origin=earlier[-1].stop if complete else ledger.origin, densest=ledger.health.densest
    )
    all_parked = restart.create_group("parked")
    for parked in ledger.parked:
        group = all_parked.create_group(str(parked.positions.start))
        group.attrs.update(first=parked.positions.start, count=len(parked.positions), step=parked.step)
        for name, shelf in parked.state.items():
            dataset = group.create_dataset(name, (len(parked.positions), *shelf.row_shape), float)
            for rows in blocks(range(len(dataset)), shelf.row_bytes):
                dataset[rows.start : rows.stop] = shelf.read(
                    range(parked.offset + rows.start, parked.offset + rows.stop)
                )


def _read_totals(group: h5py.Group, totals: Totals) -> None:
    totals.counts[:] = group["counts"][:]
    totals.base_count, totals.base_pairs = int(group.attrs["base_count"]), int(group.attrs["base_pairs"])
    for stored in group.values():
        if isinstance(stored, h5py.Group):
            for name, dataset in stored.items():
                totals.put(int(stored.attrs["level"]), int(stored.attrs["first_sample"]), {name: dataset[()]})


def _read_parked(group: h5py.Group, folder: Path) -> Parked:
    first, count = int(group.attrs["first"]), int(group.attrs["count"])
    state = {name: Shelf(count, dataset.shape[1:], folder) for name, dataset in group.items()}
    for name, shelf in state.items():
        for rows in blocks(range(count), shelf.row_bytes):
            shelf.write(rows.start, group[name][rows.start : rows.stop])
    return Parked(range(first, first + count), int(group.attrs["step"]), state)


def copy_records(file: h5py.File, ledger: Ledger, before: int, most_kept: int) -> None:
    """The kept trajectories and passage times of a file, after `before` other trajectories."""
    if "trajectory_density" in file:
        kept = file["trajectory_density"]
        for trajectory in range(min(len(kept), most_kept - before)):
            for samples in blocks(range(kept.shape[1]), ledger.kept.row_bytes):
                rows = kept[trajectory, samples.start : samples.stop].reshape(len(samples), -1)
                ledger.kept.write((before + trajectory) * kept.shape[1] + samples.start, rows)
    if ledger.arrivals and "first_passage_time" in file:
        ledger.arrivals.write(before, file["first_passage_time"][:])


def stored_indices(file: h5py.File) -> list[range]:
    """Of the trajectories in the base."""
    return [range(start, stop) for start, stop in file["restart/earlier"][:].tolist()]


def read_ledger(file: h5py.File, ledger: Ledger, folder: Path) -> None:
    """Fill a new ledger with all but what `copy_records` brings."""
    restart = file["restart"]
    _read_totals(restart["samples"], ledger.samples)
    if ledger.stationary:
        _read_totals(restart["stationary"], ledger.stationary)
    ledger.earlier, ledger.origin = stored_indices(file), int(restart.attrs["origin"])
    parked = [_read_parked(group, folder) for group in restart["parked"].values()]
    ledger.parked = sorted(parked, key=lambda one: one.positions.start)
    attributes = {**file.attrs, **restart.attrs}
    ledger.health = Health(*(attributes[field.name].item() for field in dataclasses.fields(Health)))
