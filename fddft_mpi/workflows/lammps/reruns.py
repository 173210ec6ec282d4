"""Files of one frame each do not show where a restart began, but their names do."""

import collections
import itertools
import re

import numpy as np

from fddft_mpi.workflows.lammps.atoms import first_ids
from fddft_mpi.workflows.lammps.survey import DumpWarnings, Part


def _dump_names(parts: list[Part]) -> dict[Part, str]:
    """With the * that LAMMPS replaced by the step. A rank may equal the step, so the commoner reading wins."""

    def readings(part: Part) -> list[str]:
        name = str(part.path)
        steps = [found for found in re.finditer("[0-9]+", name) if int(found[0]) == part.begins]
        return [f"{name[: found.start()]}*{name[found.end() :]}" for found in steps] or [name]

    votes = collections.Counter(name for part in parts for name in readings(part))
    return {part: max(readings(part), key=votes.__getitem__) for part in parts}


def _ids(parts: list[Part]) -> np.ndarray:
    return np.concatenate([[], *(ids for ids in map(first_ids, parts) if ids is not None)])


def without_reruns(parts: list[Part], warnings: DumpWarnings) -> list[Part]:
    """Of parts in the order of their steps. Names that begin later, with the same atoms, replace the others."""
    names = _dump_names([part for part in parts if len(part.steps) == 1])
    began, ended = dict[str, int](), dict[str, int]()
    for step, group in itertools.groupby(names, lambda part: part.begins):
        alive = [part for part in group if names[part] not in ended]
        new = [part for part in alive if began.setdefault(names[part], step) == step]
        old = [part for part in alive if began[names[part]] < step]
        if new and old and np.isin(_ids(new), _ids(old)).any():
            ended.update(dict.fromkeys(map(names.__getitem__, old), step))
    left_out = {part: name for part, name in names.items() if name in ended and part.begins >= ended[name]}
    for part, name in left_out.items():
        if part.begins > ended[name]:
            warnings.add("rerun", f"{part} is left out, since a restart begins at step {ended[name]}.")
    return [part for part in parts if part not in left_out]
