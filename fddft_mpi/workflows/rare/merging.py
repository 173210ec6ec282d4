"""Joins files of `rare`. Each holds its repeats whole, so the result has the bits of one run of them all."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fddft_mpi.engines.registry import make_plan
from fddft_mpi.storage.results import Results
from fddft_mpi.workflows.parts import Part
from fddft_mpi.workflows.rare.coordinate import choose_coordinate
from fddft_mpi.workflows.rare.file import read_records, write_rare
from fddft_mpi.workflows.rare.job import Job
from fddft_mpi.workflows.rare.record import Record


def _whole_job(parts: list[Part]) -> Job:
    first, repeats = parts[0], sum(len(span) for part in parts for span in part.indices)
    plan = make_plan(first.settings, begun_in=first.begun_in)
    passage = first.settings.statistics.first_passage
    assert passage
    along_observable = first.options["--progress"].removeprefix("-") == passage.observable
    coordinate = choose_coordinate(plan, "observable" if along_observable else "nucleus")
    return Job(plan, repeats, first.options["--walkers"], coordinate)


def _renumbered(part: Part, job: Job) -> Iterator[Record]:
    """Repeats count from ensemble.first, and only the first of the whole keep their paths."""
    shift = part.settings.ensemble.first - job.plan.settings.ensemble.first
    with Results(part.path) as results:
        records = read_records(results)
    for record in sorted(records, key=lambda record: record.index):
        index = record.index + shift
        path = record.path if index < job.kept_paths else np.empty(0)
        yield dataclasses.replace(record, index=index, path=path)


def write_merged(path: Path, parts: list[Part], confirm: Callable[[], None]) -> None:
    """`parts` are in order, of one case, and disjoint."""
    job = _whole_job(parts)
    records = [record for part in parts for record in _renumbered(part, job)]
    write_rare(path, job, records, sum(part.ranks for part in parts), confirm)
