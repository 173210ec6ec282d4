"""Which columns of a table are coordinates, where only their numbers can tell."""

import numpy as np

from fddft_mpi.keys import AXES
from fddft_mpi.readers import names
from fddft_mpi.readers.arrays import Centres
from fddft_mpi.readers.tables.lattices import CELL_CENTRES, EVEN, IN_ORDER, likeness
from fddft_mpi.readers.tables.roles import Roles, Unclear, in_order_of_axes
from fddft_mpi.readers.tables.table import Column, Table


def _row_numbers(table: Table, column: Column) -> Unclear:
    return Unclear(
        f"{table.path}: column {column} may be x, or number the rows. In a header, name it x or index."
    )


def _require_no_row_numbers(table: Table, first: Column, centres: Centres) -> None:
    """0, 1, 2, ... for each cell cover a short grid too, which would take the first few values for all."""
    (x, *others), rows = centres, len(table.lines)
    if not others and rows == len(x) and first.counts_rows and np.ptp(x) < (rows - 1) / 2:
        raise _row_numbers(table, first)


def _have_names(coordinates: list[Column]) -> bool:
    return all(names.is_coordinate(column.name) for column in coordinates)


def by_shape(table: Table, columns: list[Column], centres: Centres) -> Roles:
    """One column more than there are axes. The values come last, unless something speaks against that."""
    if len(called_value := [one for one in columns if names.bare(one.name) == "value"]) == 1:
        return in_order_of_axes([one for one in columns if one not in called_value]), called_value[0]
    usual = in_order_of_axes(columns[:-1])
    usual_rank, usual_covers = likeness(table, usual, centres)
    if _have_names(usual) and usual_covers:
        return usual, columns[-1]
    for value in columns[:-1]:
        coordinates = in_order_of_axes([column for column in columns if column is not value])
        rank, covers = likeness(table, coordinates, centres)
        named = _have_names(coordinates) and not _have_names(usual)
        hinted = named or (names.is_value(value.name) and not names.is_value(columns[-1].name))
        if not rank or rank + hinted <= usual_rank:  # a name breaks a tie
            continue
        fits_alone = rank >= EVEN and covers and not usual_covers
        is_meant = named or (fits_alone and (hinted or (rank == CELL_CENTRES and len(centres) == 1)))
        if is_meant and usual_rank < min(rank, EVEN):
            return coordinates, value
        # Scattered values may cover the grid by chance, while the true coordinates miss it.
        by_chance = usual_covers and usual_rank < IN_ORDER < rank
        if (covers and usual_covers) or fits_alone or by_chance:
            raise Unclear(
                f"{table.path}: it is not clear which column is {', '.join(AXES[: len(centres)])}. "
                f"Name the columns in a header, or give the field's, "
                f"as column = {columns[-1].number} or column = {value.number}."
            )
    _require_no_row_numbers(table, usual[0], centres)
    return usual, columns[-1]


def beside_chosen(table: Table, columns: list[Column], value: Column, centres: Centres) -> Roles:
    """No name tells the coordinates. They are the first columns, perhaps after row numbers, or there are none."""
    axes = len(centres)
    others = [
        column
        for column in columns
        if column is not value
        and not (column.is_text or names.is_value(column.name) or names.is_error(column.name))
    ]
    if len(others) < axes:
        return [], value
    first = in_order_of_axes(others[:axes])
    rank, covers = likeness(table, first, centres)
    if len(others) > axes and others[0].counts_rows and others[axes].number < value.number:
        second = in_order_of_axes(others[1 : axes + 1])
        second_rank, second_covers = likeness(table, second, centres)
        if second_covers and second_rank >= EVEN and not covers:
            return second, value
        if second_covers and rank < CELL_CENTRES:
            raise _row_numbers(table, others[0])
    one_a_cell = len(table.lines) == len(centres[0]) and axes == 1
    if rank < IN_ORDER and one_a_cell and first[0].name and first[0].has_numbers:
        if covers:
            raise Unclear(
                f"{table.path}: column {first[0]} may be x, or another field. Name it x, or remove it."
            )
        return [], value
    _require_no_row_numbers(table, first[0], centres)
    return first, value
