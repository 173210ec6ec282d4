"""Reads a table of numbers from text, whatever its separator and decimal mark."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fddft_mpi.case.text import read_text
from fddft_mpi.errors import InputError

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.ASCII)
_GROUPED = {".": re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d*"), ",": re.compile(r"[+-]?\d{1,3}(\.\d{3})+,\d*")}
_MISSING = re.compile(r"[+-]?(nan|inf|infinity|n/?a|null|none)|#[\w/]+[!?]?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    numbers: np.ndarray  # [row][column]
    lines: list[int]  # of each row, in the file
    header: list[str]  # one name for each column, or none


def _value(cell: str, mark: str) -> float | None:
    cell = cell.replace("−", "-").removeprefix("'")
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(other, "")
    found = None if other in cell else _NUMBER.fullmatch(cell.replace(mark, "."))
    return float(f"{found[1]}e{found[2] or found[3] or 0}") if found else None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """A title or a header holds words; a row of data, even a faulty one, starts with a number."""
    filled = [cell for cell in cells if cell]
    numeric = [any(_value(cell, mark) is not None for mark in ".,") for cell in filled]
    return bool(filled) and (
        (numeric[0] and 2 * sum(numeric) >= len(filled)) or bool(_MISSING.fullmatch(filled[0]))
    )


def _parse(path: Path, lines: list[tuple[int, str]], separator: str, mark: str) -> Table:
    rows = [(place, cells) for place, line in lines if any(cells := _split(line, separator))]
    start = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise InputError(f"{path} holds no numbers. Give one value a line, or coordinates and values.")
    header, rows = rows[start - 1][1] if start else [], rows[start:]
    columns = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    if header and not header[0] and len(columns) > 1 and len(header) > columns[-1]:
        columns = [column for column in columns if header[column]]  # the row labels that pandas and R write
    widths = [len(cells) for _, cells in rows]
    usual = max(set(widths), key=lambda width: (widths.count(width), width == widths[0]))
    for place, cells in rows:
        if any(cells[usual:]):
            raise InputError(
                f"{path}, line {place}: {len(cells)} columns, where the other lines have {usual}."
            )
    numbers = np.empty((len(rows), len(columns)))
    for index, (place, cells) in enumerate(rows):
        for position, column in enumerate(columns):
            cell = cells[column] if column < len(cells) else ""
            value = _value(cell, mark)
            if value is None or not math.isfinite(value):
                fault = f"{cell[:40]!r} is not a finite number" if cell else "a value is missing"
                remedy = (
                    "Use one decimal mark throughout"
                    if _value(cell, ".") or _value(cell, ",")
                    else "Fill it in"
                )
                raise InputError(f"{path}, line {place}, column {column + 1}: {fault}. {remedy}.")
            numbers[index, position] = value
    names = [header[column].lower() for column in columns] if len(header) > columns[-1] else []
    return Table(numbers, [place for place, _ in rows], names)


def read_tables(path: Path) -> list[Table]:
    """The ways to read the file. There are two if "1,5" could be one number or two."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(place, line if _MISSING.match(line) else line.split("#")[0]) for place, line in numbered]
    lines = [(place, line) for place, line in lines if line.strip() and not re.match(r"\s*(#[^A-Z]|%)", line)]
    data = [line.strip() for _, line in lines if re.fullmatch(r"[-−+.,;|\"'\s\deEdD]*\d[\s,;|\"]*", line)]
    text = "\n".join(data)
    bare = re.sub(r'"[^"\n]*"', "0", text)
    separator = next((sign for sign in ";|\t" if sign in bare), None)
    if separator is None:
        spaced = re.search(r"[^,\s] +[^,\s]", bare)
        separator = "," if "," in bare and not spaced else " "
    cells = [cell for line in data for cell in _split(line, separator)]
    mark = "," if any(re.search(r",[^.]*$", cell) for cell in cells) else "."
    if separator == "," and all(re.fullmatch(r"[-−+]?\d+(,\d+)?([eEdD][-+]?\d+)?", line) for line in data):
        return _both_readings(path, lines)
    return [_parse(path, lines, separator, mark)]


def _both_readings(path: Path, lines: list[tuple[int, str]]) -> list[Table]:
    as_decimals = _parse(path, lines, ";", ",")
    try:
        as_columns = _parse(path, lines, ",", ".")
    except InputError:
        return [as_decimals]
    return [as_columns] if as_columns.header[:1] == ["x"] else [as_columns, as_decimals]
