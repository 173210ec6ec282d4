"""A first, quick pass over a dump, which finds what is wrong with it before any binning."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

from fddft_mpi.errors import InputError
from fddft_mpi.readers.dump_frames import CutOff, Frame, read_frames
from fddft_mpi.readers.dump_lines import Lines, open_lines
from fddft_mpi.workflows.lammps.binning import Binner

CLOCK_TOLERANCE = 1e-6


class DumpWarnings:
    """Warnings about dumps: one for each topic, however many dumps share it."""

    def __init__(self) -> None:
        self._found: dict[str, list[str]] = {}

    def add(self, topic: str, text: str) -> None:
        self._found.setdefault(topic, []).append(text)

    def lines(self) -> list[str]:
        return [
            f"{first} Likewise in {len(others)} more of the dumps." if others else first
            for first, *others in self._found.values()
        ]


@dataclass(slots=True)
class Dump:
    """Of the whole frames alone."""

    path: Path
    first: int
    last: int
    gap: int = 0  # the most steps between two frames
    step_time: float | None = None  # by ITEM: TIME
    checksum: bytes = b""
    cut: str = ""  # where it is cut off


def _follow(dump: Dump, before: Frame, frame: Frame, lines: Lines) -> None:
    if frame.step < before.step:
        raise lines.fault(
            f"step {frame.step} follows step {before.step}. A dump must hold one trajectory: split the file "
            "there, or remove the frames that a restart ran again.",
            frame.line,
        )
    dump.last, dump.gap = frame.step, max(dump.gap, frame.step - before.step)
    if frame.step > before.step and frame.time is not None and before.time is not None:
        step_time = (frame.time - before.time) / (frame.step - before.step)
        if dump.step_time is None:
            dump.step_time = step_time
        elif not math.isclose(step_time, dump.step_time, rel_tol=CLOCK_TOLERANCE):
            raise lines.fault(
                f"by ITEM: TIME, the step changes from {dump.step_time:g} to {step_time:g}. Use --first-step to "
                "leave out the earlier frames, or simulate with a fixed step.",
                frame.line,
            )


def survey(path: Path, binner: Binner, first_step: int | None, warnings: DumpWarnings) -> Dump:
    """Frames before `first_step` are passed over."""
    dump, before, repeated, cut, checksum = None, None, None, "", hashlib.sha256()
    with open_lines(path) as lines:
        try:
            for frame in read_frames(lines, binner.grid.axes):
                if frame.step < (first_step or 0):
                    continue
                binner.require_fit(frame, lines, is_first=dump is None)
                checksum.update(repr((frame.step, frame.box.low, frame.box.periodic, frame.columns)).encode())
                for _, rows in frame.blocks:
                    checksum.update("".join(rows).encode())
                if dump is None or before is None:
                    dump = Dump(path, frame.step, frame.step)
                    for topic, text in binner.warnings(frame.box):
                        warnings.add(topic, f"{path}: {text}")
                else:
                    _follow(dump, before, frame, lines)
                    if frame.step == before.step and repeated is None:
                        repeated = f"{path}, line {frame.line}: step {frame.step} comes again."
                before = frame
        except CutOff as error:
            cut = str(error)
    if dump is None or not dump.gap:
        since = f" from step {first_step} on" if first_step else ""
        raise InputError(
            f"{cut} {path} has fewer than two whole frames{since}, and a dump must hold a whole trajectory. "
            "Leave it out, or join files of one frame each with cat.".lstrip()
        )
    if repeated:
        warnings.add("repeat", f"{repeated} The first frame of a step is used.")
    if cut:
        warnings.add(f"cut {path}", f"{cut} The whole frames end at step {dump.last}.")
    dump.checksum, dump.cut = checksum.digest(), cut
    return dump
