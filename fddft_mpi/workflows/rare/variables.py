"""The variables of a file of `rare`: their axes, what they mean, and their values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.storage import variables
from fddft_mpi.storage.variables import Variable
from fddft_mpi.workflows.phases import file
from fddft_mpi.workflows.rare.committor import committor_variables
from fddft_mpi.workflows.rare.coordinate import DropMass
from fddft_mpi.workflows.rare.estimate import Estimate
from fddft_mpi.workflows.rare.job import Job
from fddft_mpi.workflows.rare.record import Record

COORDINATES = {
    **{name: variables.COORDINATES[name] for name in ("time", "species", *AXES)},
    "repeat": "index of the repeat",
    "path": "index of the repeat that gave the path",
    "level": "mean progress of a group of shots",
}
_AFTER = "NaN after the first sample that follows the passage, which holds the state at the passage"
VARIABLES = {
    "mean_first_passage_time": Variable(
        "", "mean first-passage time", "integral of survival up to time.end + survival there / passage_rate"
    ),
    "passage_rate": Variable(
        "", "rate of passages", "weight arrived / time waited, from time.equilibrate on"
    ),
    "density_mean": Variable(
        "time species space", "mean density", "a trajectory is held as it was at its passage"
    ),
    "sample_count": Variable("time", "number of repeats in the sample"),
    "survival": Variable("time", "chance of no passage so far"),
    "passage_probability": Variable(
        "time", "chance of a passage so far", "1 - survival, without its rounding"
    ),
    "repeat_passage_probability": Variable("repeat time", "chance of a passage so far, by one repeat"),
    "path_density": Variable("path time species space", "density along a sample path", _AFTER),
    "path_progress": Variable("path time", "progress along a sample path", _AFTER),
    "path_departure": Variable("path", "time at which the path last left the basin"),
    "path_arrival": Variable("path", "first-passage time of the path"),
    "committor": Variable("level", "committor", "share of fresh runs that arrive before they fall back"),
    "barrier_density": Variable(
        "species space",
        "mean density at the top of the barrier",
        "over the frames of sample paths nearest the level of committor 1/2; drops are centred on the nucleus",
    ),
    "barrier_committor": Variable("", "committor of the frames at the top of the barrier"),
    "barrier_level": Variable("", "progress of the frames at the top of the barrier"),
    **{name: file.VARIABLES[name] for name in ("nucleus_density", "nucleation_barrier")},
}


def _curves(job: Job, records: Sequence[Record]) -> dict[str, Any]:
    passed = np.cumsum([record.arrived for record in records], axis=1)
    values = {"repeat": np.array([record.index for record in records]), "repeat_passage_probability": passed}
    surviving = np.array([record.surviving for record in records])
    density = np.array([record.density for record in records]).reshape(*passed.shape, *job.plan.shape)
    values["sample_count"] = np.full(passed.shape[1], len(records))
    for name, rows in {"survival": surviving, "passage_probability": passed, "density_mean": density}.items():
        values[name] = rows.mean(axis=0)
        values[f"{name}_error"] = rows.std(axis=0, ddof=1) / np.sqrt(len(rows))
    return values


def _paths(job: Job, records: Sequence[Record]) -> dict[str, Any]:
    plan = job.plan
    frames = np.full((len(records), len(plan.schedule.times), 1 + plan.width), np.nan)
    for row, record in zip(frames, records, strict=True):
        row[: len(record.path)] = record.path
    return {
        "path": np.array([record.index for record in records]),
        "path_density": frames[..., 1:].reshape(*frames.shape[:2], *plan.shape),
        "path_progress": frames[..., 0],
        "path_departure": np.array([record.departure for record in records]),
        "path_arrival": np.array([record.arrival for record in records]),
    }


def values_of(job: Job, finished: Sequence[Record], found: Estimate) -> dict[str, Any]:
    """With their coordinates."""
    values: dict[str, Any] = {"time": job.plan.schedule.times, "species": np.array(job.plan.species, str)}
    values |= dict(zip(AXES, job.plan.grid.centres, strict=False))
    for name, pair in {"mean_first_passage_time": found.time, "passage_rate": found.rate}.items():
        values[name], values[f"{name}_error"] = pair
    if isinstance(job.coordinate, DropMass):
        nucleus = job.coordinate.nucleus
        values |= {"nucleus_density": nucleus.density, "nucleation_barrier": nucleus.barrier}
    if len(finished) > 1:
        values |= _curves(job, finished)
    if with_path := [record for record in finished if len(record.path)]:
        values |= _paths(job, with_path)
    return values | committor_variables(job, finished)
