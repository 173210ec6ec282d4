"""Cuts a text file into a header and rows of cells, leaving out comments and titles."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from fddft_mpi.readers.numerals import SPREADSHEET_ERROR, is_number

Line = tuple[int, str]  # its number in the file, and its text
_HASH = re.compile(rf"(?!{SPREADSHEET_ERROR})#")
_COMMENT_LINE = re.compile(r"\s*(?:[%!@]|//|```)")
_SAMPLE = 200  # lines, from the end of the file, where there are no titles


@dataclass(frozen=True)
class Rows:
    header: list[str]  # the last line of words above the cells, or nothing
    cells: list[list[str]]
    lines: list[int]


def without_comments(text: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the lines that are only a comment."""
    lines, comments = [], []
    for place, line in enumerate(text.split("\n"), 1):
        if start := _COMMENT_LINE.match(line):
            line = f"# {line[start.end() :]}"
        content, *comment = _HASH.split(line, maxsplit=1) if "#" in line else [line]
        if content.strip():
            lines.append((place, content))
        elif comment:
            comments.append((place, comment[0]))
    return lines, comments


def _separator_in(line: str) -> str | None:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    if sign := re.search(r"[;|]", bare):
        return sign[0]
    if re.search(r"(?<!\d),|,(?!\d)", bare):  # this comma is no decimal mark
        return ","
    return next((sign for sign in "\t ," if sign in bare), None)


def find_separator(lines: list[Line]) -> str:
    """The one that most lines of numbers use. A space stands for any run of spaces and tabs."""
    sample = [line for _, line in reversed(lines[-_SAMPLE:]) if re.search(r"\d", line)]
    sample = [line for line in sample if not re.search(r"[^\W\d]{2}", line)] or sample
    votes = Counter(filter(None, map(_separator_in, sample)))
    separator = max(votes, key=votes.__getitem__, default=" ")
    aligned_by_eye = separator == "\t" and len({line.rstrip().count("\t") for line in sample}) > 1
    return " " if aligned_by_eye else separator


def split(line: str, separator: str) -> list[str]:
    """The cells, without empty ones at the end."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    quoted = '"' in line
    parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if quoted else None
    cells = [cell.strip() for cell in parts or line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def names_x(header: list[str]) -> bool:
    return any(re.match(r"[xX]\b", name) for name in header)


def counts_from(cells: list[str], start: int) -> bool:
    return all(cell == str(index) for index, cell in enumerate(cells, start))


def _first_data_row(cells: list[list[str]], lines: list[int]) -> int | None:
    patterns = Counter(tuple(map(is_number, row)) for row in reversed(cells[-_SAMPLE:]))
    usual = max(filter(any, patterns), key=patterns.__getitem__, default=None)
    if usual is None:
        return None

    def is_data(row: list[str]) -> bool:
        labels = not row[0] and counts_from(row[1:], 0)  # pandas numbers the columns that have no name
        return not labels and (tuple(map(is_number, row)) == usual or all(map(is_number, filter(None, row))))

    def is_spoilt_data(row: list[str]) -> bool:
        return 0 < sum(usual) - 1 <= sum(map(is_number, row)) and len(row) <= len(usual) + 1 and bool(row[0])

    start = next((index for index, row in enumerate(cells) if is_data(row)), None)
    # Passing over a mistyped first row as a title would lose it without a word.
    while start and is_spoilt_data(cells[start - 1]):
        if lines[start - 1] < lines[start] - 1 and not any(map(names_x, cells[: start - 1])):
            break  # set apart from the table, and under no header
        start -= 1
    return start


def cut(lines: list[Line], comments: list[Line], separator: str) -> Rows | None:
    """None if there are no numbers."""
    rows = {place: row for place, line in lines if (row := split(line, separator))}
    places, cells = list(rows), list(rows.values())
    start = _first_data_row(cells, places)
    if start is None:
        return None
    above = [comment for place, comment in comments if place < places[start]]
    # numpy.savetxt writes its header as a comment, with whatever separator the user typed.
    commented = split(above[-1].strip(), _separator_in(above[-1]) or " ") if above else []
    header = commented if names_x(commented) and not start else cells[start - 1] if start else []
    return Rows(header, cells[start:], places[start:])
