"""Cuts a text file into rows of cells, and finds where its numbers begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from fddft_mpi.readers import names
from fddft_mpi.readers.tables.numerals import SPREADSHEET_ERROR, is_number

_HASH = re.compile(rf"(?!{SPREADSHEET_ERROR})#")
_COMMENT_LINE = re.compile(r"\s*(?:[%!@]|//|```)")
_MAY_BE_COMMENT = re.compile(r"[#%!@/`]")
_SAMPLE = 200  # lines, from the end of the file, where there are no titles


@dataclass(frozen=True)
class Lines:
    places: list[int] = field(default_factory=list)  # their numbers in the file
    texts: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return zip(self.places, self.texts, strict=True)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, part: slice) -> "Lines":
        return Lines(self.places[part], self.texts[part])

    def add(self, place: int, text: str) -> None:
        self.places.append(place)
        self.texts.append(text)


def without_comments(text: str) -> tuple[Lines, Lines]:
    """The lines that hold something, and the lines that are only a comment."""
    lines, comments = Lines(), Lines()
    for place, line in enumerate(text.split("\n"), 1):
        comment = []
        if _MAY_BE_COMMENT.search(line):
            if start := _COMMENT_LINE.match(line):
                line = f"# {line[start.end() :]}"
            elif line.startswith('"#') and not re.match(f'"{SPREADSHEET_ERROR}', line):
                line = line.replace('"', "")  # a comment that has been through a spreadsheet
            line, *comment = _HASH.split(line, maxsplit=1)
        if line.strip(" \t,;|") and not line.isspace():
            lines.add(place, line)
        elif comment:
            comments.add(place, comment[0].strip())
    return lines, comments


def separator_in(line: str) -> str | None:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    if sign := re.search(r"[;|]", bare):
        return sign[0]
    if re.search(r"(?<!\d),|,(?!\d)", bare):  # this comma is no decimal mark
        return ","
    return next((sign for sign in "\t ," if sign in bare), None)


def find_separator(lines: Lines) -> str:
    """The one that most lines of numbers use. A space stands for any run of spaces and tabs."""
    sample = [line for line in reversed(lines.texts[-_SAMPLE:]) if re.search(r"\d", line)]
    sample = [line for line in sample if not re.search(r"[^\W\d]{2}", line)] or sample
    votes = Counter(filter(None, map(separator_in, sample)))
    if not votes and sample and all("\t" in line for line in sample):
        return "\t"  # beside an empty column
    separator = max(votes, key=votes.__getitem__, default=" ")
    tabs = {line.count("\t") for line in sample}, {line.rstrip().count("\t") for line in sample}
    aligned_by_eye = separator == "\t" and min(map(len, tabs)) > 1
    return " " if aligned_by_eye else separator


def split_whole(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    if '"' not in line:
        return list(map(str.strip, line.split(separator)))
    try:
        return list(map(str.strip, next(csv.reader([line], delimiter=separator, skipinitialspace=True))))
    except csv.Error:  # a cell longer than any number
        return [line]


def split(line: str, separator: str) -> list[str]:
    """The cells, without empty ones at the end."""
    cells = split_whole(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def counts_from(cells: list[str], start: int) -> bool:
    return all(cell == str(index) for index, cell in enumerate(cells, start))


def are_units(row: list[str]) -> bool:
    return any(names.is_unit(cell) and not is_number(cell) for cell in row) and not any(
        names.is_coordinate(cell) or (is_number(cell) and cell != "1") for cell in row
    )


def first_data_row(lines: Lines, separator: str) -> int | None:
    """None if there are no numbers."""

    def row_at(index: int) -> list[str]:
        return split(lines.texts[index], separator)

    last = reversed(range(len(lines))[-_SAMPLE:])
    patterns = Counter(tuple(map(is_number, row_at(index))) for index in last)
    usual = max(filter(any, patterns), key=patterns.__getitem__, default=None)
    if usual is None:
        return None

    def is_data(row: list[str]) -> bool:
        if not row or (not row[0] and counts_from(row[1:], 0)):  # pandas numbers columns that have no name
            return False
        return tuple(map(is_number, row)) == usual or all(map(is_number, filter(None, row)))

    def is_spoilt_data(row: list[str]) -> bool:
        if not (row and row[0]) or any(map(names.axis_of, row)) or all(map(names.is_unit, row)):
            return False
        return 0 < sum(usual) - 1 <= sum(map(is_number, row)) and len(row) <= len(usual) + 1

    start = next((index for index in range(len(lines)) if is_data(row_at(index))), None)
    header = next((at for at in range(start or 0) if any(map(names.is_coordinate, row_at(at)))), len(lines))
    # Passing over a mistyped first row as a title would lose it without a word.
    while start and is_spoilt_data(row_at(start - 1)):
        if lines.places[start - 1] < lines.places[start] - 1 and header >= start - 1:
            break  # set apart from the table, and under no header
        start -= 1
    return start
