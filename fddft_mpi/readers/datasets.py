"""Finds the field among the variables of a file, and its axes by their names and coordinates."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from posixpath import basename, dirname

import numpy as np

from fddft_mpi.errors import InputError, suggestion
from fddft_mpi.keys import AXES
from fddft_mpi.readers import names
from fddft_mpi.readers.arrays import Centres, Reading, are_centres, as_field, interpolate, size
from fddft_mpi.readers.variables import Variable

Variables = dict[str, Variable]
_GEOGRAPHIC = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


@dataclass(frozen=True)
class Dimension:
    name: str = ""
    letter: str | None = None
    points: np.ndarray | None = None

    def __str__(self) -> str:
        return self.name or "unnamed"


def _letter(name: str, variable: Variable | None = None) -> str | None:
    declared = variable.text("axis").lower() if variable else ""
    name = basename(name).lower()
    return names.axis_of(name) or (declared if declared in AXES else _GEOGRAPHIC.get(name))


def _choose(path: Path, variables: Variables, dataset: str | None) -> Variable:
    if not variables:
        raise InputError(f"{path} holds no datasets. Save the field in it as one.")
    if dataset is not None:
        if dataset.strip("/") not in variables:
            raise InputError(
                f"{path}: it has no dataset {dataset}. {suggestion(dataset, list(variables)[:30])}"
            )
        return variables[dataset.strip("/")]
    serving = {name for one in variables.values() for name in one.dimensions}
    for one in variables.values():
        serving.update(one.text("bounds").split(), one.text("coordinates").split())
    fields = [
        name
        for name, one in variables.items()
        if name not in serving and one.shape and not names.is_coordinate(basename(name))
        if one.data.dtype.kind not in "SUO" or names.is_value(basename(name))
    ]
    if len(variables) == 1 and not variables.keys() & serving:
        fields = list(variables)
    if len(fields) != 1:
        choices = ", ".join((fields or list(variables))[:30])
        raise InputError(f'{path}: name one with dataset = "...". Choose from {choices}.')
    return variables[fields[0]]


def _along(mesh: np.ndarray) -> tuple[int, np.ndarray] | None:
    """The one axis along which an array from meshgrid varies, and its points."""
    varying = [axis for axis in range(mesh.ndim) if np.ptp(mesh, axis).any()]
    if len(varying) != 1:
        return None
    return varying[0], np.moveaxis(mesh, varying[0], 0).reshape(mesh.shape[varying[0]], -1)[:, 0]


def _is_ordered(line: Variable) -> bool:
    steps = np.diff(line.read())
    return bool((steps > 0).all() or (steps < 0).all())


def _from_neighbours(field: Variable, neighbours: list[Variable]) -> list[Dimension]:
    """Datasets such as x and y that merely lie beside the field. They are matched to its axes by their shapes."""
    shape, found = field.shape, [Dimension()] * len(field.shape)
    for one in neighbours:
        if len(shape) > 1 and one.shape == shape and (mesh := _along(one.read())):
            found[mesh[0]] = Dimension(one.name, _letter(one.name), mesh[1])
    lines = sorted(
        (one for one in neighbours if len(one.shape) == 1), key=lambda one: _letter(one.name) or "~"
    )
    free = [axis for axis, count in enumerate(shape) if count > 1 and not found[axis].name]
    lengths = {shape[axis] + extra for axis in free for extra in (0, 1)}
    lines = [one for one in lines if one.shape[0] in lengths and (_letter(one.name) or _is_ordered(one))][:8]
    count = min(len(lines), len(free))
    # Where the lengths leave a choice, x comes first. One point more than there are values makes edges.
    for extra, chosen, axes in itertools.product(
        (0, 1), itertools.combinations(lines, count), itertools.permutations(free[:4], count)
    ):
        if all(one.shape[0] == shape[axis] + extra for one, axis in zip(chosen, axes, strict=True)):
            for one, axis in zip(chosen, axes, strict=True):
                points = one.read()
                found[axis] = Dimension(
                    one.name, _letter(one.name), (points[1:] + points[:-1]) / 2 if extra else points
                )
            break
    return found


def _dimensions(field: Variable, variables: Variables) -> list[Dimension]:
    neighbours = [
        one
        for name, one in variables.items()
        if one is not field and one.is_numeric and dirname(name) in ("", dirname(field.name))
        if names.is_coordinate(basename(name))
    ]
    if not any(field.dimensions):
        return _from_neighbours(field, neighbours)
    found = []
    for name, count in zip(field.dimensions, field.shape, strict=True):
        own = variables.get(name) or variables.get(f"{dirname(field.name)}/{name}")
        # Beside a dimension that only counts, such as i, a variable x(i) has the coordinates.
        auxiliary = [one for one in neighbours if name and one.dimensions == [name] and _letter(one.name)]
        if len(auxiliary) == 1 and not _letter(name, own):
            own = auxiliary[0]
        if own and own is not field and own.is_numeric and own.shape == (count,):
            found.append(Dimension(own.name, _letter(own.name, own), own.read()))
        else:
            found.append(Dimension(name, _letter(name)))
    return found


def _order(dimensions: list[Dimension], axes: list[str], source: str) -> list[int]:
    """Of the dimensions, for the grid's `axes`. x and z stand for x and y, and the nameless keep their order."""
    letters = [one.letter for one in dimensions]
    given = [letter for letter in letters if letter]
    if len(set(given)) < len(given) or any(basename(one.name).lower() in ("t", "time") for one in dimensions):
        shown = ", ".join(map(str, dimensions))
        raise InputError(f"{source} has the dimensions {shown}. Give one field along {', '.join(axes)}.")
    if len(given) == len(letters):
        return sorted(range(len(given)), key=given.__getitem__)
    rest = (at for at, letter in enumerate(letters) if letter not in axes)
    return [letters.index(axis) if axis in letters else next(rest) for axis in axes]


def _on_grid(values: np.ndarray, dimensions: list[Dimension], centres: Centres, source: str) -> np.ndarray:
    points = []
    for axis, (dimension, wanted) in enumerate(zip(dimensions, centres, strict=True)):
        if dimension.points is None:
            if values.shape[axis] != len(wanted):
                as_field(values, centres, source)
                raise InputError(
                    f"{source} has no coordinates along {AXES[axis]}. Give one value for each cell."
                )
            points.append(wanted)
            continue
        given, order = np.unique(dimension.points, return_index=True)
        if len(given) < len(dimension.points) or not np.isfinite(given).all():
            raise InputError(
                f"{source}: its coordinates {dimension.name} repeat or are missing. Give each once."
            )
        values = values.take(order, axis)
        points.append(wanted if are_centres(given, wanted) else given)
    if all(given is wanted for given, wanted in zip(points, centres, strict=True)):
        return values
    return interpolate(points, values, centres, source)


@np.errstate(all="ignore")
def read_dataset(path: Path, variables: Variables, dataset: str | None, centres: Centres) -> Reading:
    field = _choose(path, variables, dataset)
    source, part = f"{path}:{field.name}", f"dataset {field.name}"
    dimensions = [
        one for one, count in zip(_dimensions(field, variables), field.shape, strict=True) if count != 1
    ]
    if not (field.is_numeric and any(one.name for one in dimensions)):
        return Reading(as_field(field.read(), centres, source), part)
    axes = [
        axis for axis, x in zip(AXES, centres, strict=False) if len(x) > 1 or len(dimensions) == len(centres)
    ]
    if len(dimensions) != len(axes) or 0 in field.shape:
        raise InputError(
            f"{source} has the shape {size(field.shape)}, along {', '.join(map(str, dimensions))}, "
            f"but the grid is {size([len(x) for x in centres])}. Save one field, in as many dimensions."
        )
    order = _order(dimensions, axes, source)
    by_axis = {axis: dimensions[at] for axis, at in zip(axes, order, strict=True)}
    flat = [at for at, axis in enumerate(AXES[: len(centres)]) if axis not in axes]
    values = np.expand_dims(np.squeeze(field.read()).transpose(order), flat)
    values = _on_grid(
        values, [by_axis.get(axis, Dimension()) for axis in AXES[: len(centres)]], centres, source
    )
    told = [
        f"{axis} from dimension {at + 1} ({dimensions[at]})" for axis, at in zip(axes, order, strict=True)
    ]
    return Reading(values, ", ".join([part, *told]))
