"""A table's columns, each with its name, whatever the separator and the decimal mark. None is left out."""

import functools
import itertools
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.readers import names
from fddft_mpi.readers.tables import numerals
from fddft_mpi.readers.tables.rows import Lines, counts_from, split

_MOST_EMPTY_COLUMNS = 64  # or short lines under a very long one would fill the memory


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1, as the key `column` counts
    name: str
    cells: list[str]
    mark: str = "."

    def __str__(self) -> str:
        return f"{self.number} ({self.name[:40]})" if self.name else str(self.number)

    @functools.cached_property
    def values(self) -> np.ndarray:
        return numerals.read_numbers(self.cells, self.mark)

    @property
    def has_numbers(self) -> bool:
        return bool(np.isfinite(self.values).any())

    @property
    def is_empty(self) -> bool:
        return not any(self.cells)

    @functools.cached_property
    def is_text(self) -> bool:
        """Words, as against numbers that are missing or spoilt, such as "n/a" and "2 kT"."""
        if self.has_numbers:
            return False
        cells = set(self.cells) - {""}
        if any(map(numerals.is_number, cells)) or not any(re.search(r"[^\W\d]", cell) for cell in cells):
            return False
        return not all(re.search(r"(?<![\w-])-?\d", cell) for cell in cells)

    @property
    def counts_rows(self) -> bool:
        return counts_from(self.cells, 0) or counts_from(self.cells, 1)


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    lines: list[int]  # of each row, in the file
    may_lack_column: bool = False  # its lines end in a separator, or its header has a name too many
    # What the program that wrote it says:
    coordinates: list[Column] | None = None
    periodic: dict[int, int] = field(default_factory=dict)  # the points in a period, by column number
    of_bins: bool = False
    block: str = ""

    def numbers(self, columns: list[Column]) -> np.ndarray:
        """[row][column], all finite."""
        numbers = np.array([column.values for column in columns]).T
        for row, position in np.argwhere(~np.isfinite(numbers))[:1]:
            raise self.fault_in(columns[position], row)
        return numbers

    def fault_in(self, column: Column, row: int = 0) -> InputError:
        cell = column.cells[row]
        if column.is_empty:
            return InputError(f"{self.path}: column {column} is empty. Fill it in, or remove it.")
        if not cell:
            fault = "a value is missing. Fill it in."
        elif any(np.isfinite(numerals.read_number(cell, mark) or np.nan) for mark in ".,"):
            fault = (
                f"{cell[:40]!r} has a point, but other numbers have a decimal comma. Use one mark throughout."
            )
        else:
            fault = f"{cell[:40]!r} is not a finite number. Write one such as -1.25e3, or start a line of text with #."
        return InputError(f"{self.path}, line {self.lines[row]}, column {column.number}: {fault}")

    def without_first(self) -> "Table":
        return replace(self, columns=self.columns[1:])


def _decimal_mark(path: Path, cells: list[list[str]], lines: list[int], separator: str) -> str:
    suspects = [column for column in cells if "," in "".join(column)]
    commas = numerals.with_decimal_comma(itertools.chain.from_iterable(suspects))
    if commas and separator != ";" and all(map(numerals.may_be_thousands, commas)):
        line, cell = next(
            (line, cell)
            for line, *row in zip(lines, *suspects, strict=True)
            for cell in row
            if numerals.may_be_thousands(cell)
        )
        raise InputError(
            f"{path}, line {line}: {cell!r} is ambiguous; the comma may mark decimals or thousands. "
            "Use decimal points, and no thousands separators."
        )
    return "," if commas else "."


def usual_width(lines: Lines, separator: str) -> int:
    sample = lines.texts[:: len(lines) // 1000 + 1]
    widths = Counter(filter(None, (len(split(text, separator)) for text in sample)))
    return widths.most_common(1)[0][0] if widths else 1


def make_table(path: Path, lines: Lines, separator: str, heading: list[str]) -> Table:
    """`heading` names the first columns. Where it is repeated among the rows, it is passed over."""
    usual = usual_width(lines, separator)
    width = max(usual, min(len(heading), usual + _MOST_EMPTY_COLUMNS))
    flat: list[str] = []
    places, repeated = [], heading if any(map(names.is_coordinate, heading)) else None
    for place, text in lines:
        row = split(text, separator)
        if not row or row == repeated:
            continue
        if len(row) != width:
            if len(row) < usual - _MOST_EMPTY_COLUMNS or any(map(numerals.is_number, row[width:])):
                raise InputError(
                    f"{path}, line {place}: {len(row)} columns, where other lines have {width}. "
                    "Give every line as many, with one separator, and start any title with #."
                )
            if separator == " " and len(row) < width and len(heading) > 2 and not names.is_note(heading[-1]):
                raise InputError(  # the cells after the gap have moved up
                    f"{path}, line {place}: a value is missing from the {width} columns. Fill it in."
                )
            row = row[:width] + [""] * (width - len(row))
        flat += row
        places.append(place)
    if not places:
        raise no_numbers(path)
    cells = [flat[at::width] for at in range(width)]
    mark, heading = _decimal_mark(path, cells, places, separator), heading + [""] * width
    columns = [Column(at + 1, heading[at], cells[at], mark) for at in range(width)]
    if separator == "\t":  # two tabs may only align the numbers
        columns = [column for column in columns if column.name or not column.is_empty]
    return Table(path, columns, places, separator != " " and lines.texts[0].rstrip(" ").endswith(separator))


def no_numbers(path: Path) -> InputError:
    return InputError(f"{path} holds no numbers. Give one value a line, or coordinates and values.")
