"""The chance to arrive before falling back, from the shots, and the density where it is one half."""

from collections.abc import Sequence

import numpy as np

from fddft_mpi.workflows.rare.job import Job
from fddft_mpi.workflows.rare.record import Record

_GROUPS = 12  # of shots, along the progress; the top holds as many shots as one of them


def _mean_and_error(values: np.ndarray, repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frames of one path are alike, so the error comes from the scatter between paths."""
    mean = values.mean(axis=0)
    sums = np.array([(values[repeats == one] - mean).sum(axis=0) for one in np.unique(repeats)])
    inflation = len(sums) / (len(sums) - 1) if len(sums) > 1 else np.nan
    return mean, np.sqrt(inflation * np.square(sums).sum(axis=0)) / len(values)


def committor_variables(job: Job, records: Sequence[Record]) -> dict[str, np.ndarray]:
    """Without the top, if the committor does not pass one half."""
    shot = [record for record in records if len(record.shots)]
    if not shot:
        return {}
    frames, hits = np.concatenate([r.shots for r in shot]), np.concatenate([r.hits for r in shot])
    repeats = np.concatenate([np.full(len(r.hits), r.index) for r in shot])
    order = np.argsort(frames[:, 0], kind="stable")
    order = order[~np.isnan(hits[order])]
    if len(order) < 2 * _GROUPS:
        return {}
    groups = np.array_split(order, _GROUPS)
    chance, error = np.transpose([_mean_and_error(hits[group], repeats[group]) for group in groups])
    levels = np.array([frames[group, 0].mean() for group in groups])
    found = {"level": levels, "committor": chance, "committor_error": error}
    # Where the best rising fit to the outcomes passes one half.
    middle = int(np.r_[0, np.cumsum(hits[order] - 0.5)].argmin())
    if reach := min(len(order) // (2 * _GROUPS), middle, len(order) - middle):
        top = order[middle - reach : middle + reach]
        densities = job.coordinate.centred(frames[top, 1:]).reshape(-1, *job.plan.shape)
        for name, values in {"density": densities, "committor": hits[top], "level": frames[top, 0]}.items():
            found[f"barrier_{name}"], found[f"barrier_{name}_error"] = _mean_and_error(values, repeats[top])
    return found
