"""Reads a table of numbers from text, whatever its separator and decimal mark."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.readers import numerals
from fddft_mpi.readers.rows import Rows, counts_from, cut, find_separator, names_x, without_comments
from fddft_mpi.readers.text import read_text


@dataclass(frozen=True)
class Table:
    numbers: np.ndarray  # [row][column]
    lines: list[int]  # of each row, in the file
    header: list[str]  # one name for each column, in lower case and without units, or none


def _decimal_mark(path: Path, rows: Rows, separator: str) -> str:
    commas = numerals.with_decimal_comma(itertools.chain.from_iterable(rows.cells))
    if commas and separator != ";" and all(map(numerals.may_be_thousands, commas)):
        line, cell = next(
            (line, cell)
            for line, row in zip(rows.lines, rows.cells, strict=True)
            for cell in row
            if numerals.may_be_thousands(cell)
        )
        raise InputError(
            f"{path}, line {line}: {cell!r} is ambiguous; the comma may mark decimals or thousands. "
            "Use decimal points, and no thousands separators."
        )
    return "," if commas else "."


def _columns(path: Path, rows: Rows) -> dict[int, list[str]]:
    """The columns that hold numbers, by position."""
    width = Counter(map(len, rows.cells)).most_common(1)[0][0]
    for line, row in zip(rows.lines, rows.cells, strict=True):
        if len(row) > width and any(map(numerals.is_number, row[width:])):
            raise InputError(
                f"{path}, line {line}: {len(row)} columns, where other lines have {width}. "
                "Give every line as many, with one separator, and start any title with #."
            )
    columns = {at: [row[at] if at < len(row) else "" for row in rows.cells] for at in range(width)}
    unnamed_first = len(rows.header) == width > 1 and not rows.header[0]
    if unnamed_first and (counts_from(columns[0], 0) or counts_from(columns[0], 1)):
        del columns[0]  # the row labels that pandas and R write
    # Without names, leaving out a column of "2 kT" would turn the coordinates into values.
    spoilt = None if names_x(rows.header) else re.compile(r"[-+(]?\.?\d")
    return {
        at: column
        for at, column in columns.items()
        if any(map(numerals.is_number, column)) or (spoilt and any(map(spoilt.match, column)))
    }


def _cell_fault(cell: str) -> str:
    if not cell:
        return "a value is missing. Fill it in."
    if any(np.isfinite(numerals.read_number(cell, mark) or np.nan) for mark in ".,"):
        return f"{cell[:40]!r} has a point, but other numbers have a decimal comma. Use one mark throughout."
    return f"{cell[:40]!r} is not a finite number. Write one such as -1.25e3, or start a line of text with #."


def _table(path: Path, rows: Rows | None, separator: str) -> Table:
    if rows is None or not (columns := _columns(path, rows)):
        raise InputError(f"{path} holds no numbers. Give one value a line, or coordinates and values.")
    mark = _decimal_mark(path, rows, separator)
    values = {cell: numerals.read_number(cell, mark) for cell in set().union(*columns.values())}
    numbers = np.array([[values[cell] for cell in column] for column in columns.values()], float).T
    for row, position in np.argwhere(~np.isfinite(numbers))[:1]:
        at = list(columns)[position]
        raise InputError(f"{path}, line {rows.lines[row]}, column {at + 1}: {_cell_fault(columns[at][row])}")
    header = rows.header
    if separator == " ":  # "x (nm)" is one name
        header = [name for name in header if not name.startswith(("(", "["))]
    fits = max(columns) < len(header) <= max(map(len, rows.cells)) or (separator != " " and len(header) > 1)
    header = header + [""] * (max(columns) + 1 - len(header))
    names = [re.split(r"[(\[/]", header[at])[0].strip().lower() for at in columns]
    return Table(numbers, rows.lines, names if fits else [])


def _starts_with_column_numbers(rows: Rows) -> bool:
    """As pandas writes an array of floats with index=False."""
    first, rest = rows.cells[0], rows.cells[1:]
    if rows.header or len(first) < 2 or not rest or not counts_from(first, 0):
        return False
    return not any(cell.lstrip("-").isdigit() for row in rest for cell in row)


def _one_column_or_two(path: Path, one: Rows | None, two: Rows) -> list[Table]:
    if any(len(row) != 2 for row in two.cells):
        return [_table(path, one, " ")]
    try:
        return [_table(path, two, ","), _table(path, one, " ")]
    except InputError as error:
        raise InputError(f"{error} For coordinates and values, add the header x,value.") from None


def read_tables(path: Path) -> list[Table]:
    """The ways to read the file: "1,5" may be one number or two, and a first line "0,1" may be a header."""
    lines, comments = without_comments(read_text(path))
    separator = find_separator(lines)
    rows = cut(lines, comments, separator)
    if rows and _starts_with_column_numbers(rows):
        table = _table(path, rows, separator)
        return [table, Table(table.numbers[1:], table.lines[1:], [])]
    if rows and separator == "," and not names_x(rows.header):
        text = dict(lines)
        if all(re.fullmatch(r"[-−+]?\d+(,\d+)?([eEdD][-+]?\d+)?", text[line].strip()) for line in rows.lines):
            return _one_column_or_two(path, cut(lines, comments, " "), rows)
    return [_table(path, rows, separator)]
