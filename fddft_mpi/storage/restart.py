"""The group `restart`: a ledger as it is stored. docs/reference/results.md describes the format."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from fddft_mpi.engines.health import Health
from fddft_mpi.reduction.ledger import Ledger, Suspended, Totals, joined
from fddft_mpi.reduction.row_store import RowStore, blocks
from fddft_mpi.reduction.tree import Arrays, Node
from fddft_mpi.storage.companion import Companion, JoinedFile
from fddft_mpi.storage.kept_values import copy_values
from fddft_mpi.storage.states import resume_health
from fddft_mpi.storage.writer import Writer

_SETTLED_NODES = "restart/samples/0_"


def node_name(first_sample: int, level: int) -> str:
    return f"{first_sample}_{level}"


def _node_group(group: h5py.Group, first_sample: int, level: int) -> h5py.Group:
    stored = group.create_group(node_name(first_sample, level))
    stored.attrs.update(first_sample=first_sample, level=level)
    return stored


def reserve_node(writer: Writer, level: int, node: Node, samples: int) -> None:
    """Room for one like this at every sample."""
    stored = _node_group(writer.file.require_group("restart/samples"), 0, level)
    for name, array in node.arrays.items():
        writer.reserve(f"{stored.name[1:]}/{name}", (len(array), samples, *array.shape[2:]), axis=1)


def settled_node(companion: Companion, level: int, samples: range) -> Arrays:
    group = f"{_SETTLED_NODES}{level}/"
    names = [name for name in companion.places if name.startswith(group)]
    return {name.removeprefix(group): companion.read(name, samples) for name in names}


def _write_node(group: h5py.Group, samples: range, level: int, node: Node) -> Node:
    stored = _node_group(group, samples.start, level)
    for name, array in node.arrays.items():
        stored[name] = array
    return node


def write_totals(
    restart: h5py.Group, name: str, totals: Totals, compact: bool, first: int = 0
) -> Iterator[tuple[range, Node]]:
    """Yields the total of each stretch of samples from `first` on. With `compact`, pairs are folded into the base."""
    group, pairs = restart.require_group(name), int(totals.counts[-1]) // 2 if compact else 0
    group["counts"] = totals.counts % 2 if compact else totals.counts
    if totals.folded.any() and not compact:
        group["folded"] = totals.folded
    group.attrs.update(
        base_count=totals.base_count + 2 * pairs,
        base_pairs=totals.base_pairs + pairs,
        has_head=int(totals.has_head),
    )
    for samples in totals.stretches(first):
        forest: Iterable[tuple[int, Node]]
        if compact:
            forest = totals.compacted(samples).items()
        else:
            forest = ((level, totals.get(level, samples)) for level in totals.levels(samples.start))
        yield samples, totals.fold(_write_node(group, samples, level, node) for level, node in forest)


def write_progress(restart: h5py.Group, ledger: Ledger, compact: bool) -> None:
    origin = ledger.origin + (int(ledger.samples.counts[-1]) // 2 * 2 if compact else 0)
    earlier = joined([*ledger.earlier, range(ledger.origin, origin)])
    restart["earlier"] = np.array([(span.start, span.stop) for span in earlier], np.int64).reshape(-1, 2)
    restart.attrs.update(origin=origin, densest=ledger.health.densest)
    if ledger.is_carried_on:
        restart.attrs["carried_on"] = 1
    all_suspended = restart.create_group("parked")
    for suspended in ledger.suspended:
        group = all_suspended.create_group(str(suspended.positions.start))
        group.attrs.update(
            first=suspended.positions.start, count=len(suspended.positions), step=suspended.step
        )
        for name, store in suspended.state.items():
            dataset = group.create_dataset(name, (len(suspended.positions), *store.row_shape), store.dtype)
            for rows in blocks(range(len(dataset)), store.row_bytes):
                dataset[rows.start : rows.stop] = store.read(
                    range(suspended.offset + rows.start, suspended.offset + rows.stop)
                )


def _read_totals(group: h5py.Group, totals: Totals) -> None:
    held, totals.has_head = slice(len(group["counts"])), bool(group.attrs["has_head"])
    totals.counts[held] = group["counts"][:]
    totals.base_count, totals.base_pairs = int(group.attrs["base_count"]), int(group.attrs["base_pairs"])
    totals.folded[held] = group.get("folded", 0)
    for stored in group.values():
        if isinstance(stored, h5py.Group):
            level, first = int(stored.attrs["level"]), int(stored.attrs["first_sample"])
            for name, dataset in stored.items():
                for rows in blocks(range(dataset.shape[1]), dataset.nbytes // dataset.shape[1]):
                    totals.put(level, first + rows.start, {name: dataset[:, rows.start : rows.stop]})


def _read_companion(companion: Companion, totals: Totals) -> None:
    for path, place in companion.places.items():
        if path.startswith(_SETTLED_NODES):
            level, name = path.removeprefix(_SETTLED_NODES).split("/", 1)
            for samples in blocks(range(companion.count), 8 * math.prod(place.shape) // place.shape[1]):
                totals.put(int(level), samples.start, {name: companion.read(path, samples)})


def _read_suspended(group: h5py.Group, folder: Path) -> Suspended:
    first, count = int(group.attrs["first"]), int(group.attrs["count"])
    state = {
        name: RowStore(count, dataset.shape[1:], folder, dataset.dtype) for name, dataset in group.items()
    }
    for name, store in state.items():
        for rows in blocks(range(count), store.row_bytes):
            store.write(rows.start, group[name][rows.start : rows.stop])
    return Suspended(range(first, first + count), int(group.attrs["step"]), state)


def copy_records(file: h5py.File, ledger: Ledger, before: int, most_kept: int) -> None:
    """The kept trajectories, values and passage times of a file, after `before` other trajectories."""
    if "trajectory_density" in file:
        kept = file["trajectory_density"]
        for trajectory in range(min(len(kept), most_kept - before)):
            for samples in blocks(range(kept.shape[1]), ledger.kept.row_bytes):
                rows = kept[trajectory, samples.start : samples.stop].reshape(len(samples), -1)
                ledger.kept.write((before + trajectory) * len(ledger.samples.counts) + samples.start, rows)
    copy_values(file, ledger, before)
    if ledger.arrivals and "first_passage_time" in file:
        ledger.arrivals.write(before, file["first_passage_time"][:])


def _earlier(file: h5py.File) -> list[range]:
    return [range(start, stop) for start, stop in file["restart/earlier"][:].tolist()]


def finished_indices(file: h5py.File) -> list[range]:
    origin = int(file["restart"].attrs["origin"])
    return joined([*_earlier(file), range(origin, origin + int(file["restart/samples/counts"][-1]))])


def read_ledger(file: JoinedFile, ledger: Ledger, folder: Path, with_stationary: bool = True) -> None:
    """Fill a new ledger with all but what `copy_records` and `copy_states` bring."""
    restart = file["restart"]
    _read_totals(restart["samples"], ledger.samples)
    if file.companion:
        _read_companion(file.companion, ledger.samples)
    if ledger.stationary and with_stationary:
        _read_totals(restart["stationary"], ledger.stationary)
    ledger.earlier, ledger.origin = _earlier(file), int(restart.attrs["origin"])
    suspended = [_read_suspended(group, folder) for group in restart["parked"].values()]
    ledger.suspended = sorted(suspended, key=lambda one: one.positions.start)
    attributes = {**file.attrs, **restart.attrs}
    ledger.health = Health(*(attributes[field.name].item() for field in dataclasses.fields(Health)))
    ledger.is_carried_on = "carried_on" in restart.attrs
    ledger.resume_health = resume_health(file, ledger.health)
