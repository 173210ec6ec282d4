"""Writes the file of `rare`, which is also its checkpoint, and reads its repeats back."""

import datetime
import importlib.metadata
import math
import platform
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fddft_mpi.case.case import differences, to_toml
from fddft_mpi.case.schema import AXES
from fddft_mpi.engines.health import Health
from fddft_mpi.errors import InputError
from fddft_mpi.measures.guards import warnings_for
from fddft_mpi.storage import destination
from fddft_mpi.storage.atomic import replacing
from fddft_mpi.storage.rare_summary import RARE
from fddft_mpi.storage.results import Results
from fddft_mpi.version import FORMAT_VERSION, __version__
from fddft_mpi.workflows.rare.estimate import estimate
from fddft_mpi.workflows.rare.job import Job
from fddft_mpi.workflows.rare.record import FINISHED, Record
from fddft_mpi.workflows.rare.variables import COORDINATES, describe, values_of


def _fill(file: h5py.File, values: dict[str, Any], axes: int) -> None:
    for name in (name for name in COORDINATES if name in values):
        file[name] = values[name]
        file[name].make_scale(name)
        file[name].attrs["long_name"] = COORDINATES[name]
    for name in (name for name in values if name not in COORDINATES):
        variable, file[name] = describe(name), values[name]
        file[name].attrs["long_name"] = variable.long_name
        if variable.definition:
            file[name].attrs["definition"] = variable.definition
        for index, axis in enumerate(variable.axes.replace("space", " ".join(AXES[:axes])).split()):
            file[name].dims[index].attach_scale(file[axis])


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
    with replacing(path, confirm) as file:
        _fill(file, values_of(job, finished, found), plan.model.grid.axes)
        repeats = file.create_group("restart/repeats")
        for record in records:
            group = repeats.create_group(str(record.index))
            for name, value in record.flat().items():
                (group if isinstance(value, np.ndarray) else group.attrs)[name] = value
        file.attrs.update(
            {"no_estimate": found.refusal} if found.refusal else {},
            format_version=FORMAT_VERSION,
            first_format_version=plan.begun_in,
            source=RARE,
            status="complete" if len(finished) == job.repeats else "partial",
            progress=sum(record.done(plan.schedule.steps) for record in records) / job.repeats,
            trajectories=len(finished) * job.walkers,
            repeats=len(finished),
            repeats_wanted=job.repeats,
            walkers=job.walkers,
            progress_variable=job.coordinate.label,
            rate_from=plan.schedule.times[job.settled],
            independent_ancestors=found.ancestors,
            extrapolated_share=found.extrapolated,
            steps=steps,
            saving_over_waiting=_saving(job, found.time, steps),
            case=to_toml(plan.settings),
            warnings="\n".join(warnings_for(plan, health, max(steps, 1)) + found.warnings),
            halvings=health.halvings,
            fallbacks=health.fallbacks,
            minimum_density=health.minimum_density,
            solver_seconds=health.solver_seconds,
            particles_per_cell=plan.particles_per_cell,
            ranks=ranks,
            written=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            fddft_mpi_version=__version__,
            python_version=platform.python_version(),
            **{f"{name}_version": importlib.metadata.version(name) for name in ("numpy", "numba", "h5py")},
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
        found.append(f"--repeats: {attrs['repeats_wanted']}, more than {job.repeats}")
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
