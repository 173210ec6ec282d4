"""Lines up a header with the columns below it, in a table that no known program has marked as its own."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.readers import names
from fddft_mpi.readers.tables.headers import Header, find_header, words_of
from fddft_mpi.readers.tables.numerals import is_number
from fddft_mpi.readers.tables.rows import Lines, counts_from, first_data_row, split_whole
from fddft_mpi.readers.tables.table import Table, make_table, no_numbers, usual_width


def _is_evenly_spaced(rising: np.ndarray) -> bool:
    steps = np.diff(rising)
    return bool(len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0))


def _misfit(path: Path, header: Header, width: int) -> InputError:
    return InputError(
        f"{path}, line {header.line}: the header has {len(header.words)} names, but the lines below have "
        f"{width} columns. Give each column a name, and a value in every line."
    )


def _under_short_header(path: Path, lines: Lines, separator: str, header: Header) -> list[Table]:
    """R gives its row labels no heading. They count from 1, or are quoted."""
    words, first_line = header.words, lines.texts[0].strip()
    labelled = make_table(path, lines, separator, ["", *words])
    first = labelled.columns[0]
    if first.is_text or (first_line.startswith('"') and not first_line.endswith('"')):
        return [labelled.without_first()]
    if not header.names_coordinate or all(map(names.is_coordinate, words)):
        unlabelled = make_table(path, lines, separator, words if header.names_coordinate else [])
        return [unlabelled] + [labelled.without_first()] * counts_from(first.cells, 1)
    if any(np.array_equal(first.values, np.arange(len(first.cells)) + start) for start in (0, 1)):
        return [labelled.without_first()]
    shifted = [column for column in labelled.columns if names.is_coordinate(column.name)]
    are_whole = all(map(str.isdecimal, first.cells)) and len(set(first.cells)) == len(first.cells)
    if are_whole or not first.has_numbers or all(_is_evenly_spaced(np.unique(one.values)) for one in shifted):
        raise _misfit(path, header, len(words) + 1)
    return [make_table(path, lines, separator, words)]


def _under_header(path: Path, lines: Lines, separator: str, header: Header | None) -> list[Table]:
    if header is None:
        return [make_table(path, lines, separator, [])]
    width, words = usual_width(lines, separator), header.words
    if len(words) == width - 1 and not header.in_comment and words[0]:
        return _under_short_header(path, lines, separator, header)
    one_more = len(words) == width + 1 and header.names_coordinate
    if separator == " ":
        fits = len(words) == width or (one_more and names.is_note(words[-1]))
        if one_more and any(map(names.is_error, words)):
            raise _misfit(path, header, width)
    else:
        widest = width if any(map(is_number, words)) else len(split_whole(lines.texts[0], separator))
        fits = width <= len(words) <= widest
        fits = fits or (header.names_coordinate and len(words) > 1 and not header.in_comment)
    table = make_table(path, lines, separator, words if fits else [])
    if table.may_lack_column and header.names_coordinate and _are_labels_and_coordinates(table):
        raise _misfit(path, header, width + 1)
    return [replace(table, may_lack_column=table.may_lack_column or one_more)]


def _are_labels_and_coordinates(table: Table) -> bool:
    """As R writes x and an empty column."""
    if len(table.columns) != 2 or len(table.lines) < 3 or not counts_from(table.columns[0].cells, 1):
        return False
    return _is_evenly_spaced(np.sort(table.columns[1].values))


def _require_one_header(path: Path, header: Header, later: Lines, separator: str) -> None:
    for place, text in later:
        other = Header(words_of(text, separator, len(header.words)), place, True)
        if len(other.words) == len(header.words) and other.is_certain and other.words != header.words:
            raise InputError(
                f"{path}, line {place}: a block begins with other columns than those of line {header.line}. "
                "Keep one block in the file."
            )


def plain_tables(path: Path, lines: Lines, comments: Lines, separator: str) -> list[Table]:
    """The ways to read the lines with this separator. A first line "0,1" may be a header."""
    start = first_data_row(lines, separator)
    if start is None:
        raise no_numbers(path)
    above = sum(place < lines.places[start] for place in comments.places)
    header = find_header(lines[:start], comments[:above], separator, usual_width(lines[start:], separator))
    if header and header.names_coordinate:
        _require_one_header(path, header, comments[above:], separator)
    tables = _under_header(path, lines[start:], separator, header)
    columns = tables[0].columns
    # As pandas writes an array of floats with index=False.
    if (
        not start
        and len(columns) > 1
        and len(lines) > 1
        and counts_from([one.cells[0] for one in columns], 0)
    ):
        below = itertools.chain.from_iterable(column.cells[1:] for column in columns)
        if not any(cell.lstrip("-").isdigit() for cell in below) and any(columns[0].cells[1:]):
            tables.append(make_table(path, lines[1:], separator, []))
    return tables
