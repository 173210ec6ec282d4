"""Dumps that are a trajectory each. Those that look like the parts of one are refused."""

import itertools

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.workflows.lammps.atoms import fingerprint, first_ids
from fddft_mpi.workflows.lammps.survey import Dump, Part, Stretch, Survey

_REMEDY = "Use --join if they are parts of one trajectory, or --separate if each is a trajectory of its own."


def _whole(parts: list[Part], survey: Survey) -> Dump:
    part = parts[0]
    if len(parts) > 1:
        raise InputError(
            f"{part.path}, line {parts[1].line}: step {parts[1].begins} follows step {part.steps[-1]}. Use "
            "--join if a restart begins there, or split the file if another trajectory does."
        )
    if len(part.steps) < 2:
        since = f" from step {survey.first_step} on" if survey.first_step else ""
        raise InputError(
            f"{part.cut} {part.path} has fewer than two whole frames{since}, and a dump must hold a whole "
            "trajectory. Use --join if the dumps are parts of one, or leave it out.".lstrip()
        )
    if part.cut:
        survey.warnings.add(f"cut {part.path}", f"{part.cut} The whole frames end at step {part.steps[-1]}.")
    return Dump([Stretch(parts, len(part.steps))])


def _refuse_ranks(parts: list[Part]) -> None:
    """Of parts that begin at one step."""
    fullest = max(parts, key=lambda part: part.atoms[0])
    if fullest.atoms[0] and (theirs := first_ids(fullest)) is not None:
        for part in parts:
            if (
                (ids := first_ids(part)) is not None
                and part is not fullest
                and not np.isin(ids, theirs).any()
            ):
                raise InputError(
                    f"{fullest.path} and {part.path} have no atom in common at step {part.steps[0]}, like the "
                    f"files of two ranks. {_REMEDY}"
                )
    count = min(len(part.steps) for part in parts)
    totals = set(map(Stretch(parts, count).atoms, range(count)))
    changing = [part for part in parts if len(set(part.atoms[:count])) > 1]
    if changing and len(totals) == 1:
        raise InputError(
            f"The number of atoms changes in {changing[0].path} and {changing[1].path}, but not in all the dumps "
            f"together, as in the files of ranks. {_REMEDY}"
        )


def _refuse_restart(earlier: Part, later: Part) -> None:
    """Runs of their own may start at other steps too, but seldom late in one another."""
    steps, start = earlier.steps, later.steps[0]
    is_late = steps[0] + steps[-1] <= 2 * start and start <= 2 * steps[-1] - steps[-2]
    if (is_late and (start > steps[-1] or start in steps)) or (
        start in steps and later.atoms[0] and fingerprint(earlier, start) == fingerprint(later, start)
    ):
        raise InputError(
            f"{later.path} begins at step {start}, and {earlier.path} runs from step {steps[0]} to {steps[-1]}, "
            f"like a run and its restart. {_REMEDY}"
        )


def one_each(files: list[list[Part]], survey: Survey, trusting: bool) -> list[Dump]:
    dumps, seen = [_whole(parts, survey) for parts in files], dict[bytes, Dump]()
    if not trusting:
        ordered = sorted((parts[0] for parts in files), key=lambda part: part.steps[0])
        groups = [list(parts) for _, parts in itertools.groupby(ordered, lambda part: part.steps[0])]
        for parts in groups:
            if len(parts) > 1:
                _refuse_ranks(parts)
        for earlier, later in itertools.pairwise(groups):
            _refuse_restart(earlier[0], later[0])
    for dump in dumps:
        if (twin := seen.setdefault(dump.checksum, dump)) is not dump:
            survey.warnings.add(
                "twin",
                f"{dump.path} has the same frames as {twin.path}, so the errors are too small. Leave it out, or "
                "give each run its own seed.",
            )
    return dumps
