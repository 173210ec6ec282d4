"""A first, quick pass over a dump, which finds what is wrong with it before any binning."""

import contextlib
import hashlib
import itertools
import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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


@dataclass(slots=True, eq=False)
class Part:
    """Whole frames of one file, whose steps do not go back. The lists have the first frame of each step."""

    path: Path
    axes: int
    begins: int  # its first step, even if that is passed over
    skipped: int = 0  # frames of the file ahead of its own
    line: int = 0
    steps: "array[int]" = field(default_factory=lambda: array("q"))
    atoms: "array[int]" = field(default_factory=lambda: array("q"))
    times: "array[float]" = field(default_factory=lambda: array("d"))  # by ITEM: TIME, else NaN
    checksum: bytes = b""
    cut: str = ""  # where it is cut off

    def __str__(self) -> str:
        return f"{self.path} (from line {self.line})" if self.skipped else str(self.path)

    @contextlib.contextmanager
    def frames(self) -> Iterator[Iterator[tuple[Frame, Lines]]]:
        """Those of `steps`, unless the file has changed."""

        def read(lines: Lines) -> Iterator[tuple[Frame, Lines]]:
            before = -1
            for frame in itertools.islice(read_frames(lines, self.axes), self.skipped, None):
                if frame.step > before:
                    yield frame, lines
                    if (before := frame.step) >= self.steps[-1]:
                        return

        with open_lines(self.path) as lines:
            yield read(lines)


@dataclass(slots=True)
class Stretch:
    """Steps that the same parts hold between them, a part for each rank."""

    parts: list[Part]
    count: int  # of their first steps, which are the same

    @property
    def steps(self) -> "array[int]":
        return self.parts[0].steps[: self.count]

    def atoms(self, index: int) -> int:
        return sum(part.atoms[index] for part in self.parts)


class Dump:
    """One trajectory, of two frames or more."""

    def __init__(self, stretches: list[Stretch]) -> None:
        self.stretches, self.step_time = stretches, _step_time(stretches)
        parts = [part for stretch in stretches for part in stretch.parts]
        steps = [step for stretch in stretches for step in stretch.steps]
        self.path, self.first, self.last = parts[0].path, steps[0], steps[-1]
        self.gap = max(later - earlier for earlier, later in itertools.pairwise(steps))
        self.cut = next((part.cut for part in stretches[-1].parts if part.cut), "")
        self.name, self.checksum = str(self.path), parts[0].checksum
        if others := len({part.path for part in parts}) - 1:
            self.name += f" with {others} more"
        if len(parts) > 1:
            self.checksum = hashlib.sha256(b"".join(sorted(part.checksum for part in parts))).digest()


def _step_time(stretches: list[Stretch]) -> float | None:
    """By ITEM: TIME, which may start from zero again in a restart."""
    clocks = (
        (step, time, stretch.parts[0])
        for stretch in stretches
        for step, time in zip(stretch.steps, stretch.parts[0].times, strict=False)
    )
    found = None
    for (before, earlier, theirs), (step, time, part) in itertools.pairwise(clocks):
        is_restart = part is not theirs and len(part.steps) > 1
        if is_restart or math.isnan(step_time := (time - earlier) / (step - before)):
            continue
        if found is None:
            found = step_time
        elif not math.isclose(step_time, found, rel_tol=CLOCK_TOLERANCE):
            raise InputError(
                f"{part.path}, step {step}: by ITEM: TIME, the step changes from {found:g} to {step_time:g}. "
                "Use --first-step to leave out the earlier frames, or simulate with a fixed step."
            )
    return found


class Survey:
    """Frames before `first_step` are passed over."""

    def __init__(self, binner: Binner, first_step: int | None, warnings: DumpWarnings) -> None:
        self._binner, self.first_step, self.warnings = binner, first_step, warnings
        self._types_seen: set[str] = set()
        self._last_repeat: Part | None = None

    def parts_of(self, path: Path) -> list[Part]:
        """A new one begins wherever the step goes back. The last has no steps if the file has no whole frame."""
        axes = self._binner.grid.axes
        parts, checksum, before = [Part(path, axes, 0)], hashlib.sha256(), math.inf
        with open_lines(path) as lines:
            try:
                for index, frame in enumerate(read_frames(lines, axes)):
                    if frame.step < before:
                        parts[-1].checksum, checksum = checksum.digest(), hashlib.sha256()
                        parts.append(Part(path, axes, frame.step))
                    if (before := frame.step) >= (self.first_step or 0):
                        self._take(frame, lines, index, parts[-1], checksum)
            except CutOff as error:
                cut = str(error)
            else:
                cut = ""
        parts[-1].checksum = checksum.digest()
        parts = [part for part in parts if part.steps] or parts[-1:]
        parts[-1].cut = cut
        return parts

    def _take(self, frame: Frame, lines: Lines, index: int, part: Part, checksum: Any) -> None:
        binner = self._binner
        binner.require_fit(frame, lines, is_first=not part.steps)
        checksum.update(repr((frame.step, frame.box.low, frame.box.periodic, frame.columns)).encode())
        for first, rows in frame.blocks:
            checksum.update("".join(rows).encode())
            if not self._types_seen.issuperset(binner.types.counted):
                self._types_seen.update(binner.types_in(rows, first, frame, lines))
        if not part.steps:
            part.skipped, part.line = index, frame.line
            for topic, text in binner.warnings(frame.box):
                self.warnings.add(topic, f"{part.path}: {text}")
        elif frame.step == part.steps[-1]:
            if self._last_repeat is not part:
                self._last_repeat = part
                self.warnings.add(
                    "repeat",
                    f"{part.path}, line {frame.line}: step {frame.step} comes again. The first frame of a step "
                    "is used.",
                )
            return
        part.steps.append(frame.step)
        part.atoms.append(frame.atoms)
        part.times.append(math.nan if frame.time is None else frame.time)

    def require_types(self) -> None:
        """Once every dump has been seen."""
        self._binner.types.require_among(self._types_seen)
