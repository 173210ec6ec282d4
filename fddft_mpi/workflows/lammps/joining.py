"""One trajectory from its parts. Those that begin at one step are ranks; one that begins later takes over."""

import bisect
import collections
import contextlib
import itertools
import resource
from collections.abc import Generator

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.readers.dump_frames import Frame
from fddft_mpi.readers.dump_lines import Lines
from fddft_mpi.workflows.lammps.atoms import fingerprint, first_ids
from fddft_mpi.workflows.lammps.reruns import without_reruns
from fddft_mpi.workflows.lammps.survey import Dump, DumpWarnings, Part, Stretch, Survey


def _without_copies(parts: list[Part]) -> list[Part]:
    """A file may be named twice, and a restart saves the frame that it starts from again."""
    sizes = collections.Counter(part.atoms[0] for part in parts)
    kept: dict[object, Part] = {}
    for part in parts:
        mark: object = part.checksum
        if not any(part.atoms):
            mark = part  # idle ranks are all alike
        elif len(part.steps) == 1 and sizes[part.atoms[0]] > 1:
            mark = fingerprint(part, part.steps[0])
        kept.setdefault(mark, part)
    return list(kept.values())


def _require_other_atoms(parts: list[Part]) -> None:
    held = [(part, ids) for part in parts if (ids := first_ids(part)) is not None]
    ids, counts = np.unique(np.concatenate([[], *(np.unique(ids) for _, ids in held)]), return_counts=True)
    for shared in ids[(counts > 1) & np.isfinite(ids)][:1]:
        one, other, *_ = (part for part, ids in held if shared in ids)
        raise InputError(
            f"{one} and {other} both hold atom {shared:.0f} at step {one.steps[0]}, so they are not ranks of one "
            "run. Import other trajectories without --join, and leave out what a restart ran again."
        )


def _ranks(parts: list[Part], warnings: DumpWarnings) -> Stretch:
    if len(parts) > 1:
        parts = _without_copies(parts)
        _require_other_atoms(parts)
    shortest, longest = (pick(parts, key=lambda part: len(part.steps)) for pick in (min, max))
    for part in parts:
        for ours, theirs in zip(part.steps, longest.steps, strict=False):
            if ours != theirs:
                raise InputError(
                    f"{part} has step {ours} where {longest} has step {theirs}, so they are not ranks of one "
                    "run. Leave one out."
                )
    if shortest.steps != longest.steps:
        warnings.add(
            "ranks",
            f"{shortest} ends at step {shortest.steps[-1]}, before {longest} does. The other ranks' later "
            "frames are left out.",
        )
    return Stretch(parts, len(shortest.steps))


def _lacks_a_rank(ours: Stretch, our_index: int, theirs: Stretch, their_index: int) -> bool:
    """A restart may have other ranks, but it has the same atoms."""
    return len(ours.parts) < len(theirs.parts) and ours.atoms(our_index) < theirs.atoms(their_index)


def _hand_over(earlier: Stretch, later: Stretch, is_last: bool, warnings: DumpWarnings) -> bool:
    """Ends `earlier` where `later` begins. Gives False if that is a last frame which not every rank saved."""
    steps, old, new = earlier.steps, earlier.parts[0], later.parts[0]
    kept = bisect.bisect_left(steps, new.begins)
    index = min(kept, len(steps) - 1)
    if _lacks_a_rank(later, 0, earlier, index) or _lacks_a_rank(earlier, index, later, 0):
        text = (
            f"Step {steps[index]} has {earlier.atoms(index)} atoms in {len(earlier.parts)} file(s), such as "
            f"{old}, but step {new.steps[0]} has {later.atoms(0)} in {len(later.parts)}, such as {new}."
        )
        if is_last and later.count == 1 and len(later.parts) < len(earlier.parts):
            warnings.add("last", f"{text} That last frame is left out.")
            return False
        raise InputError(f"{text} Give the file of every rank.")
    if steps[-1] > new.steps[0]:
        if new.steps[0] not in steps and later.steps[-1] < steps[-1]:
            raise InputError(
                f"The steps of {new} lie between those of {old}, so it is no restart of it. Leave it out, or "
                "give the files as LAMMPS wrote them."
            )
        warnings.add(
            "restart",
            f"{new} is taken as a restart, so steps {steps[kept]} to {steps[-1]} of {old} are left out.",
        )
    earlier.count = kept
    return True


def _warn_of_lost_atoms(stretches: list[Stretch], warnings: DumpWarnings) -> None:
    totals = {stretch.atoms(index) for stretch in stretches for index in range(stretch.count)}
    if len(totals) > 1:
        warnings.add(
            "atoms",
            f"The joined frames have from {min(totals)} to {max(totals)} atoms. If the simulation keeps their "
            "number, the file of a rank is missing.",
        )


def join(parts: list[Part], survey: Survey) -> Dump:
    """In whatever order they come."""
    warnings, by_frame = survey.warnings, all(len(part.steps) < 2 for part in parts)
    for part in parts:
        if part.cut and not part.steps and not by_frame:
            raise InputError(
                f"{part.cut} It has no whole frame. Leave it out, with the other ranks of its run."
            )
        if part.cut:
            warnings.add("cut", f"{part.cut} Only whole frames are used.")
    ordered = sorted((part for part in parts if part.steps), key=lambda part: (part.begins, str(part)))
    ordered = without_reruns(ordered, warnings)
    runs = [
        _ranks(list(ranks), warnings) for _, ranks in itertools.groupby(ordered, lambda part: part.begins)
    ]
    stretches = runs[:1]
    for run in runs[1:]:
        if _hand_over(stretches[-1], run, run is runs[-1], warnings):
            stretches.append(run)
    stretches = [stretch for stretch in stretches if stretch.count]
    if sum(stretch.count for stretch in stretches) < 2:
        since = f" from step {survey.first_step} on" if survey.first_step else ""
        raise InputError(f"The dumps have fewer than two whole frames{since}. Give the whole trajectory.")
    _warn_of_lost_atoms(stretches, warnings)
    return Dump(stretches)


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < (wanted := count + 256):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))


def frames_of(dump: Dump) -> Generator[list[tuple[Frame, Lines]], None, None]:
    """For each step, every rank's frame. They end early if a file has changed."""
    for stretch in dump.stretches:
        _allow_open_files(len(stretch.parts))
        with contextlib.ExitStack() as stack:
            ranks = [stack.enter_context(part.frames()) for part in stretch.parts]
            for step in stretch.steps:
                shares = [share for frames in ranks for share in itertools.islice(frames, 1)]
                if [frame.step for frame, _ in shares] != [step] * len(ranks):
                    return
                yield shares
