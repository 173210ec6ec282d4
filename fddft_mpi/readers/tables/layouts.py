"""Decides whether a table holds values alone, or coordinates and values, and puts it on the grid."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.readers import names
from fddft_mpi.readers.arrays import Centres, Reading, size
from fddft_mpi.readers.tables import roles, shapes
from fddft_mpi.readers.tables.lattices import IN_ORDER, lattice_of, likeness
from fddft_mpi.readers.tables.plain import plain_tables
from fddft_mpi.readers.tables.programs import program_table
from fddft_mpi.readers.tables.roles import Choice, Roles, Unclear
from fddft_mpi.readers.tables.rows import find_separator, without_comments
from fddft_mpi.readers.tables.table import Column, Table, no_numbers

_ALONE = "a value a cell"


def ways_to_read(path: Path, text: str, choice: Choice, axes: int) -> list[Table]:
    """The ways to read the text: "1,5" may be one number or two."""
    lines, comments = without_comments(text)
    if table := program_table(path, lines, comments, choice, axes):
        return [table]
    separator = find_separator(lines)
    tables = plain_tables(path, lines, comments, separator)
    columns = tables[0].columns
    words = [names.bare(column.name) for column in columns]
    is_header = any(map(names.is_coordinate, words)) or all(
        word.isidentifier() and not names.is_unit(word) for word in words
    )
    if separator != "," or len(columns) > 2 or (is_header and len(columns) == 2):
        return tables
    texts = itertools.compress(lines.texts, (place >= tables[0].lines[0] for place in lines.places))
    if not all(re.fullmatch(r"[-−+]?\d+(,\d+)?([eEdD][-+]?\d+)?", line.strip()) for line in texts):
        return tables
    if len(columns) < 2 or not all(columns[1].cells):
        return plain_tables(path, lines, comments, " ")
    if choice not in (None, 1):
        return tables
    try:
        return [*tables, *plain_tables(path, lines, comments, " ")]
    except InputError as error:
        raise InputError(f"{error} For coordinates and values, add the header x,value.") from None


def without_margins(table: Table) -> list[Column]:
    """Without row numbers, and without the empty columns that lie left of a table or between named ones."""
    has_names = any(column.name for column in table.columns)
    columns = list(itertools.dropwhile(lambda one: one.is_empty and not one.name, table.columns))
    columns = [column for column in columns if column.name or not (has_names and column.is_empty)]
    first = columns[0] if len(columns) > 1 and has_names and table.coordinates is None else None
    if first and (not first.name or names.is_label(first.name)) and first.counts_rows:
        return columns[1:]
    return columns


def _numeric(table: Table, columns: list[Column], centres: Centres) -> list[Column]:
    """Without the columns of words, unless one of them may stand where the values should."""
    kept: list[Column] = []
    aside: list[Column] = []
    for column in columns:
        is_words = column.is_text or (names.is_note(column.name) and not column.has_numbers)
        (aside if is_words and not names.is_value(column.name) else kept).append(column)
    if not kept:
        raise no_numbers(table.path)
    for column in kept:
        if not column.has_numbers:
            raise table.fault_in(column)
    axes = len(centres)
    for column in aside:  # between the coordinates and the errors
        follows = len(kept) > axes and kept[axes - 1].number < column.number < kept[axes].number
        if follows and not (names.is_unit(column.cells[0]) or names.is_note(column.name)):
            raise roles.doubt(table, column, kept[axes])
    named = all(names.is_coordinate(one.name) for one in kept) and names.bare(kept[0].name) != "y"
    suspect = (aside or table.may_lack_column or named) and not names.is_value(kept[-1].name)
    if len(kept) == len(centres) and suspect:
        rank, covers = likeness(table, kept, centres)
        if covers and rank >= IN_ORDER:
            fault = (
                table.fault_in(aside[-1]) if aside else f"{table.path} has no values beside its coordinates."
            )
            raise Unclear(f"{fault} If column {kept[-1]} is the field, give column = {kept[-1].number}.")
    return kept


def _wrong_shape(table: Table, columns: list[Column], shape: tuple[int, ...]) -> InputError:
    rows, width, hint = len(table.lines), len(columns), ""
    if (width, rows) == shape:
        hint = " It looks transposed: each line is one x."
    elif (rows - 1, width) == (math.prod(shape), 1):
        hint = f" If line {table.lines[0]} is a header, remove it."
    elif width > len(shape) + 1 and rows > 1:
        hint = f" {roles.offer(columns[len(shape) :])}"
    elif skipped := set(range(1, table.lines[-1])).difference(table.lines):
        hint = f" Line {max(skipped)} was skipped as blank or as text; check that it is no value."
    return InputError(
        f"{table.path}, lines {table.lines[0]} to {table.lines[-1]}: the table is {size((rows, width))}, but the "
        f"grid is {size(shape)}. Give one value for each cell, or {len(shape) + 1} columns of coordinates "
        f"and values.{hint}"
    )


def _values_alone(table: Table, columns: list[Column], centres: Centres) -> Reading:
    shape, numbers = tuple(map(len, centres)), table.numbers(columns)
    cells = math.prod(shape)
    if numbers.shape not in {(cells, 1), (1, cells), (cells // shape[-1], shape[-1])}:
        raise _wrong_shape(table, columns, shape)
    which = (
        f"column {columns[0]}"
        if len(columns) == 1
        else f"columns {columns[0].number} to {columns[-1].number}"
    )
    return Reading(numbers.reshape(shape), ", ".join(filter(None, [which, _ALONE, table.block])))


def _with_coordinates(table: Table, given: Roles, centres: Centres) -> Reading:
    coordinates, value = given
    if not coordinates:
        return _values_alone(table, [value], centres)
    table.numbers([*coordinates, value])  # a spoilt cell is a plainer fault than the gap that it leaves
    axes = [f"{axis} from column {column}" for axis, column in zip(AXES, coordinates, strict=False)]
    part = ", ".join(filter(None, [f"column {value}", *axes, table.block]))
    return Reading(lattice_of(table, coordinates).on_grid(value, centres), part)


def _ambiguous(table: Table, axes: int) -> Unclear:
    return Unclear(
        f"{table.path}, line {table.lines[0]}: ambiguous; it reads as coordinates and values, and in "
        f"another way too. For coordinates, make {','.join(AXES[:axes])},value the only header. "
        "For values alone, write one a line, with decimal points."
    )


def _by_shape(table: Table, columns: list[Column], centres: Centres) -> Reading:
    if len(columns) != len(centres) + 1:
        return _values_alone(table, columns, centres)
    table.numbers(columns)
    is_lattice = likeness(table, columns[:-1], centres)[0] and len(table.lines) > 1
    try:
        alone = _values_alone(table, columns, centres)
    except InputError as wrong_shape:
        try:
            return _with_coordinates(table, shapes.by_shape(table, columns, centres), centres)
        except InputError as fault:
            if is_lattice or isinstance(fault, Unclear) or any(column.name for column in columns):
                raise
            raise InputError(f"{fault} If these are values alone: {wrong_shape}") from None
    if is_lattice:  # even one that misses the grid: it may be meant, and have the wrong origin
        raise _ambiguous(table, len(centres))
    return alone


def _read(table: Table, choice: Choice, centres: Centres) -> Reading:
    columns = without_margins(table)
    if not columns:
        raise no_numbers(table.path)
    value = None if choice is None else roles.pick(table.path, columns, choice)
    if coordinates := roles.named_coordinates(table, columns, len(centres), value):
        return _with_coordinates(table, roles.by_name(table, columns, coordinates, value), centres)
    if value is None:
        return _by_shape(table, _numeric(table, columns, centres), centres)
    if len(columns) > 1 and names.axis_of(value.name) == "x":
        others = [column for column in columns if column is not value]
        raise InputError(f"{table.path}: column {value} holds coordinates. {roles.offer(others)}")
    return _with_coordinates(table, shapes.beside_chosen(table, columns, value, centres), centres)


def _is_lattice(table: Table, centres: Centres) -> bool:
    wide = len(table.columns) == len(centres) + 1 and len(table.lines) > 1
    return wide and bool(likeness(table, table.columns[:-1], centres)[0])


@np.errstate(all="ignore")  # coordinates may be as large as they like
def read_table(path: Path, text: str, choice: Choice, centres: Centres) -> Reading:
    """`path` is for messages."""
    tables = ways_to_read(path, text, choice, len(centres))
    readings, faults, doubtful = [], [], False
    for table in tables:
        try:
            readings.append(_read(table, choice, centres))
        except InputError as fault:
            faults.append(fault)
            doubtful |= len(tables) > 1 and _is_lattice(table, centres)
    if not readings:
        raise faults[0]
    alone = any(_ALONE in reading.part for reading in readings)
    if (doubtful and alone) or any(
        not np.array_equal(one.values, readings[0].values) for one in readings[1:]
    ):
        raise _ambiguous(tables[0], len(centres))
    return readings[0]
