"""A function of the distance r, from a table: a pair potential, or a kernel."""

import re
from pathlib import Path

import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.readers import names
from fddft_mpi.readers.tables import roles
from fddft_mpi.readers.tables.lammps_pairs import read_section, sections_of
from fddft_mpi.readers.tables.lattices import lattice_of
from fddft_mpi.readers.tables.layouts import ways_to_read, without_margins
from fddft_mpi.readers.tables.roles import Choice, Unclear
from fddft_mpi.readers.tables.rows import without_comments
from fddft_mpi.readers.tables.table import Column, Table


def _by_place(table: Table, columns: list[Column], value: Column | None) -> tuple[Column, Column]:
    """No name tells which is r. It is the first column of numbers, perhaps after row numbers."""
    columns = [column for column in columns if column is value or not column.is_text]
    if len(columns) < 2:
        raise InputError(f"{table.path} needs two columns of numbers: r, and the value there.")
    if value is None and len(columns) > 2:
        raise Unclear(f"{table.path} has several columns of values. {roles.offer(columns[1:])}")
    if value is None:
        first, second = columns
        value = first if names.is_value(first.name) and not names.is_value(second.name) else second
    r, *others = (column for column in columns if column is not value)
    if others and r.counts_rows and others[0].number < value.number:
        r = others[0]
    steps = np.diff(table.numbers([r, value])[:, 0])
    if (steps > 0).any() and (steps < 0).any():
        raise Unclear(
            f"{table.path}: column {r} is not in order, so it may not be r. Sort the rows, or name that column r."
        )
    return r, value


def _read(table: Table, choice: Choice) -> tuple[np.ndarray, str]:
    columns = without_margins(table)
    if len(columns) < 2:
        raise InputError(f"{table.path} needs two columns of numbers: r, and the value there.")
    value = None if choice is None else roles.pick(table.path, columns, choice)
    if value and names.is_coordinate(value.name) and names.bare(value.name) != "y":
        others = [column for column in columns if column is not value]
        raise InputError(f"{table.path}: column {value} holds the distances. {roles.offer(others)}")
    if named := roles.named_coordinates(table, columns, 1, value):
        (r,), value = roles.by_name(table, columns, named, value)
    else:
        r, value = _by_place(table, columns, value)
    numbers = table.numbers([r, value])
    for row in np.flatnonzero(numbers[:, 0] < 0)[:1]:
        raise InputError(
            f"{table.path}, line {table.lines[row]}: r is negative. Give distances, from 0 or more outwards."
        )
    if len(numbers) < 2:
        raise InputError(f"{table.path} has only one row of numbers. Give r and the value at two or more.")
    part = ", ".join(filter(None, [f"column {value}", f"r from column {r}", table.block]))
    return numbers[lattice_of(table, [r]).order].T, part


def _from_columns(path: Path, text: str, choice: Choice) -> tuple[np.ndarray, str]:
    tables, readings, faults = ways_to_read(path, text, choice, 1), [], []
    for table in tables:
        try:
            readings.append(_read(table, choice))
        except InputError as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    if any(not np.array_equal(numbers, readings[0][0]) for numbers, _ in readings[1:]):
        raise Unclear(
            f"{path}, line {tables[0].lines[0]}: ambiguous; the table reads in two ways. Make r,value the only header."
        )
    return readings[0]


@np.errstate(all="ignore")
def read_radial(path: Path, text: str, keyword: str | None, choice: Choice) -> tuple[np.ndarray, str]:
    """[r or value][point], with r rising; and the part of the file that they came from, in words."""
    lines, comments = without_comments(text)
    if not any(re.search(r"\d", line) for line in lines.texts):
        raise InputError(f"{path} holds no numbers. Give two columns: r, and the value there.")
    if not (sections := sections_of(lines)):
        if keyword is not None:
            raise InputError(
                f"{path} has no sections, as a table of LAMMPS would. Remove the key dataset; here the key is column."
            )
        return _from_columns(path, text, choice)
    if choice not in (None, 3, "energy"):
        raise InputError(
            f"{path} is a table of LAMMPS, whose energies are always read. Remove the key column; "
            "the key dataset names a section."
        )
    numbers, part = read_section(path, sections, keyword)
    units = re.search(r"\bUNITS: (\w{1,12})", "".join(comments.texts[:1]))
    return numbers, part + (f", in {units[1]} units" if units else "")
