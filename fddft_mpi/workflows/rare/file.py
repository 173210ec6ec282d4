"""Writes the file of `rare`, which is also its checkpoint, and reads its repeats back."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
import numpy as np

from fddft_mpi.case.case import differences
from fddft_mpi.engines.health import Health
from fddft_mpi.errors import InputError
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.storage import destination
from fddft_mpi.storage.results import Results
from fddft_mpi.storage.writer import Layout, writing
from fddft_mpi.workflows.rare.estimate import estimate
from fddft_mpi.workflows.rare.job import Job
from fddft_mpi.workflows.rare.record import FINISHED, Record
from fddft_mpi.workflows.rare.summary import RARE
from fddft_mpi.workflows.rare.variables import COORDINATES, VARIABLES, values_of


def _write_records(repeats: h5py.Group, records: Sequence[Record]) -> None:
    for record in records:
        group = repeats.create_group(str(record.index))
        for name, value in record.flat().items():
            (group if isinstance(value, np.ndarray) else group.attrs)[name] = value


def _saving(job: Job, time: tuple[float, float], steps: int) -> float:
    """Plain runs to the same error, if their waits are exponential, over the steps taken here."""
    mean, error = time
    return (mean / error) ** 2 * mean / job.plan.schedule.step / steps if error > 0 else math.nan


def write_rare(
    path: Path, job: Job, records: Sequence[Record], ranks: int, confirm: Callable[[], None]
) -> None:
    """`records` are in the order of their indices."""
    plan, finished = job.plan, [record for record in records if record.stage == FINISHED]
    found, health = estimate(job, finished), sum((record.health for record in records), Health())
    steps = sum(record.steps_taken for record in records)
    with writing(path, Layout(VARIABLES, COORDINATES, plan.grid.axes, bool(plan.species)), confirm) as writer:
        writer.write_all(values_of(job, finished, found))
        _write_records(writer.file.create_group("restart/repeats"), records)
        writer.file.attrs.update(
            {"no_estimate": found.refusal} if found.refusal else {},
            repeats=len(finished),
            repeats_wanted=job.repeats,
            walkers=job.walkers,
            progress_variable=job.coordinate.label,
            rate_from=plan.schedule.times[job.settled],
            independent_ancestors=found.ancestors,
            extrapolated_share=found.extrapolated,
            steps=steps,
            saving_over_waiting=_saving(job, found.time, steps),
        )
        writer.write_health(health, plan.particles_per_cell, ranks)
        writer.write_header(
            source=RARE,
            settings=plan.settings,
            complete=len(finished) == job.repeats,
            progress=sum(record.done(plan.schedule.steps) for record in records) / job.repeats,
            trajectories=len(finished) * job.walkers,
            warnings=warnings_for(plan, health, max(steps, 1)) + found.warnings,
            begun_in=plan.begun_in,
        )


def require_same_job(results: Results, job: Job) -> None:
    """The file must hold the first repeats of this very job."""
    destination.require_source(results, RARE)
    stored, settings, attrs = destination.settings_of(results), job.plan.settings, results.attrs
    found = differences(stored, settings)
    with results.intact() as file:
        begun = max(map(int, file["restart/repeats"]), default=-1) + 1
        pairs = {
            "ensemble.first": (stored.ensemble.first, settings.ensemble.first),
            "--walkers": (attrs["walkers"], job.walkers),
            "--progress": (attrs["progress_variable"], job.coordinate.label),
        }
    found += [f"{key}: {theirs}, not {ours}" for key, (theirs, ours) in pairs.items() if theirs != ours]
    if begun > job.repeats:
        # Parts that were merged with gaps between them reach beyond their count.
        found.append(f"--repeats: {max(attrs['repeats_wanted'], begun)}, more than {job.repeats}")
    if found:
        raise InputError(
            f"{results.path} holds another case. It has\n  "
            + "\n  ".join(found)
            + "\nChoose another file with -o, or replace it with --overwrite."
        )


def read_records(results: Results) -> list[Record]:
    with results.intact() as file:
        return [
            Record.from_flat(
                {name: value.item() for name, value in group.attrs.items()}
                | {name: item[()] for name, item in group.items()}
            )
            for group in file["restart/repeats"].values()
        ]
