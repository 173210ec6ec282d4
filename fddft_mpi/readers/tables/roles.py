"""Which columns of a table are coordinates, and which holds the field, as far as their names tell."""

from pathlib import Path

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.readers import names
from fddft_mpi.readers.tables.table import Column, Table

Choice = str | int | None  # the key `column`
Roles = tuple[list[Column], Column]  # the coordinates in the order of the axes, if any, and the values
_MOST_LISTED = 20


class Unclear(InputError):
    """The columns could be read in more than one way."""


def listed(columns: list[Column]) -> str:
    return ", ".join(map(str, columns[:_MOST_LISTED])) + ", ..." * (len(columns) > _MOST_LISTED)


def offer(columns: list[Column]) -> str:
    best = min(columns, key=lambda column: not names.is_value(column.name))
    by_name = f'column = "{best.name[:40]}" or ' if best.name else ""
    return f"Choose the field's column from {listed(columns)}, as in {by_name}column = {best.number}."


def doubt(table: Table, spoilt: Column, sound: Column) -> Unclear:
    if names.is_error(sound.name):
        return Unclear(str(table.fault_in(spoilt)))
    return Unclear(
        f"{table.fault_in(spoilt)} If the field is in column {sound}, give column = {sound.number}."
    )


def pick(path: Path, columns: list[Column], choice: str | int) -> Column:
    """By its exact name, else without case or unit, else by its number."""
    text = str(choice).strip()
    by_number = [column for column in columns if str(column.number) == text]
    exact = [column for column in columns if column.name == text]
    loose = [column for column in columns if text.lower() in (column.name.lower(), names.bare(column.name))]
    # Between spaces, a header's names have lost their units.
    unitless = [one for one in columns if " " in text and one.name and one.name.lower() == names.bare(text)]
    found = by_number if isinstance(choice, int) else exact or loose or by_number or unitless
    if len(found) != 1 or not text:
        raise InputError(
            f"{path} has {'more than one' if found else 'no'} column {text[:40]}. {offer(columns)}"
        )
    return found[0]


def in_order_of_axes(coordinates: list[Column]) -> list[Column]:
    """x and z stand for x and y. Beside names such as r, x and y keep their places."""
    letters = [names.axis_of(column.name) or "" for column in coordinates]
    if all(letters):
        return sorted(coordinates, key=lambda column: names.axis_of(column.name) or "")
    placed = {
        letter: one
        for letter, one in zip(letters, coordinates, strict=True)
        if letter in AXES[: len(letters)]
    }
    rest = iter([column for column in coordinates if column not in placed.values()])
    return [placed.get(axis) or next(rest) for axis in AXES[: len(letters)]]


def named_coordinates(table: Table, columns: list[Column], axes: int, value: Column | None) -> list[Column]:
    """Nothing, unless names leave no doubt of them."""
    if table.coordinates is not None:
        varying = [one for one in table.coordinates if len(set(one.cells)) > 1]
        found = table.coordinates if len(table.coordinates) == axes else varying
        if len(found) != axes:
            raise InputError(
                f"{table.path} has the coordinates {listed(table.coordinates)}, but the grid has {axes} "
                "dimension(s). Give a field in as many."
            )
        return in_order_of_axes(found)
    others = [column for column in columns if column is not value]
    lettered = [column for column in others if names.axis_of(column.name)]
    own = [column for column in lettered if names.axis_of(column.name) in AXES[:axes]]
    varying = [column for column in lettered if len(set(column.cells)) > 1]
    is_slice = len(varying) == axes < len(lettered) < len(columns)  # as x, y, z and a value along one line
    for found in (
        varying * is_slice,
        own,
        lettered,
        [one for one in others if names.is_coordinate(one.name)],
    ):
        letters = [letter for column in found if (letter := names.axis_of(column.name))]
        if len(found) == axes and len(set(letters)) == len(letters):
            # In "t, y" and "s, depth", the last may be the value. The numbers will tell.
            filled = [column for column in columns if not column.is_text]
            may_be_value = found != own and len(filled) <= axes + 1 and filled[-1:] == found[-1:]
            if value or not may_be_value or any(names.is_value(column.name) for column in columns):
                return in_order_of_axes(found)
    return []


def _value_among(table: Table, others: list[Column]) -> Column:
    """The only one that could be meant. A column that is empty or spoilt could be."""
    named = [one for one in others if one.name]
    if table.coordinates is None and not all(names.is_error(one.name) for one in named):
        others = named  # the rest are row labels, or the user's own
    if len(called_value := [one for one in others if names.bare(one.name) == "value"]) == 1:
        return called_value[0]
    others = [one for one in others if not names.axis_of(one.name) or len(set(one.cells)) > 1] or others
    sound = [column for column in others if column.has_numbers]
    if len(sound) > 1:
        raise Unclear(f"{table.path} has several columns of values. {offer(others)}")
    for column in others:
        if column in sound:
            continue
        if not sound:
            raise table.fault_in(min(others, key=lambda one: (not names.is_value(one.name), one.is_text)))
        if column.is_text and not names.is_value(column.name) and len(set(column.cells)) == len(column.cells):
            continue  # each row's own label
        aside = column.is_text or names.is_note(column.name) or names.is_error(column.name)
        if (
            names.is_value(column.name)
            or names.is_error(sound[0].name)
            or not (aside or names.is_value(sound[0].name))
        ):
            raise doubt(table, column, sound[0])
    return sound[0]


def by_name(table: Table, columns: list[Column], coordinates: list[Column], value: Column | None) -> Roles:
    others = [column for column in columns if column not in (table.coordinates or coordinates)]
    if value is not None and value not in others:
        raise InputError(f"{table.path}: column {value} holds coordinates. {offer(others or columns)}")
    if not others:
        raise InputError(f"{table.path} has only the coordinates {listed(columns)}. Add a column of values.")
    return coordinates, value or _value_among(table, others)
