"""Splits a dump into frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.readers.dump_lines import Lines

TYPE_COLUMNS = ("type", "typelabel", "element")
COORDINATE_STYLES = ("", "u", "s", "su")  # after the axis: u is unwrapped, s is scaled to the box
_ROWS_AT_ONCE = 2**14


class CutOff(InputError):
    """The file ends inside a frame."""


@dataclass
class Box:
    low: list[float]
    lengths: list[float]
    periodic: list[bool] | None  # old dumps do not say
    line: int


@dataclass
class Frame:
    step: int
    time: float | None
    atoms: int
    box: Box
    columns: list[str]
    line: int  # of the columns' names
    # Rows of atoms, in blocks, each with the number of its first line. They pass with the frame.
    blocks: Iterator[tuple[int, list[str]]] = field(repr=False)


def _cut_off(lines: Lines) -> CutOff:
    what = "the gzip stream" if lines.gzip_is_cut else "the last frame"
    return CutOff(f"{lines.path}, line {lines.number}: {what} is cut off.")


def _numbers(lines: Lines, count: int, meaning: str) -> list[float]:
    words = lines.next_words()
    if not words:
        raise _cut_off(lines)
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise lines.fault(f"expected {meaning}, not {' '.join(words)!r:.60}. The dump is damaged.")
    return numbers


def _count(lines: Lines, meaning: str) -> int:
    (number,) = _numbers(lines, 1, meaning)
    if not 0 <= number <= 2**53 or not number.is_integer():
        raise lines.fault(f"expected {meaning}, not {number:g}. The dump is damaged.")
    return int(number)


def _box(lines: Lines, words: list[str]) -> Box:
    line, tilted = lines.number, "xy" in words
    rows = [] if "abc" in words else [_numbers(lines, 2 + tilted, "the bounds of the box") for _ in AXES]
    if not rows or any(any(row[2:]) for row in rows):
        raise lines.fault(
            "the box is triclinic, and the grid's cells are rectangular. Simulate in an orthogonal box.", line
        )
    flags = words[3 * tilted :]
    periodic = [flag == "pp" for flag in flags] if len(flags) == len(AXES) else None
    return Box([row[0] for row in rows], [row[1] - row[0] for row in rows], periodic, line)


def _ends_whole(rows: list[str], columns: list[str], axes: int) -> bool:
    """Without its line end, a row may have lost digits. That does no harm in an unused column, or after six."""
    words = rows[-1].split()
    if rows[-1].endswith("\n") or len(words) < len(columns):
        return rows[-1].endswith("\n")
    used = {axis + style for axis in AXES[:axes] for style in COORDINATE_STYLES}.union(TYPE_COLUMNS)
    if columns[-1] not in used:
        return True
    has_exponents = len(rows) < 2 or "e" in "".join(rows[-2].split()[-1:])
    digits = words[-1].replace(".", "").lstrip("-0")
    return digits.isdecimal() and len(digits) >= 6 and not has_exponents


def _blocks(lines: Lines, atoms: int, columns: list[str], axes: int) -> Iterator[tuple[int, list[str]]]:
    left = atoms
    while left:
        first, rows = lines.number + 1, lines.take(min(left, _ROWS_AT_ONCE))
        if not (rows and _ends_whole(rows, columns, axes)):
            raise _cut_off(lines)
        if "ITEM:" in "".join(rows):
            raise lines.fault(
                f"a new item begins before the {atoms} atoms of this frame have ended. Remove the broken frame.",
                first + next(index for index, row in enumerate(rows) if "ITEM:" in row),
            )
        if filled := len(rows) - sum(map(str.isspace, rows)):
            left -= filled
            yield first, rows


def read_frames(lines: Lines, axes: int) -> Iterator[Frame]:
    """`axes` is how many coordinates will be used. A frame is known to be whole only when its blocks end."""
    step, time, atoms, box, begun = None, None, None, None, False
    in_title = True
    while words := lines.next_words():
        item = " ".join(words).upper()
        in_title = in_title and "ITEM:" not in item
        if in_title or item.startswith("#"):
            continue
        begun = True
        if item == "ITEM: TIMESTEP":
            step = _count(lines, "the number of the step")
        elif item == "ITEM: TIME":
            (time,) = _numbers(lines, 1, "the time")
        elif item == "ITEM: UNITS":
            lines.next_words()
        elif item == "ITEM: NUMBER OF ATOMS":
            atoms = _count(lines, "the number of atoms")
        elif item.startswith("ITEM: BOX BOUNDS"):
            box = _box(lines, [word.lower() for word in words[3:]])
        elif item.startswith("ITEM: ATOMS "):
            if step is None or atoms is None or box is None:
                raise lines.fault("this frame lacks its TIMESTEP, NUMBER OF ATOMS or BOX BOUNDS. Remove it.")
            columns = words[2:]
            frame = Frame(step, time, atoms, box, columns, lines.number, _blocks(lines, atoms, columns, axes))
            yield frame
            for _ in frame.blocks:
                pass
            step, time, atoms, box, begun = None, None, None, None, False
        else:
            raise lines.fault(
                f"expected an item of `dump atom` or `dump custom`, not {' '.join(words)!r:.60}. Check the "
                "dump's style, and the number of atoms in the frame before."
            )
    if begun or words is not None or lines.gzip_is_cut:
        raise _cut_off(lines)
