"""An image in VTKHDF 2.0, which ParaView reads: the grid, with a value for each cell at each step."""

import contextlib
import math
import tomllib
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
import numpy as np

from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.storage.atomic import replacing
from fddft_mpi.workflows.export.cell_fields import CellField, cell_fields
from fddft_mpi.workflows.export.contents import Array, Contents, in_brackets

_SIGNATURE = "fddft export"
_STEPPING_AXES = ("time", "realization")  # the first that a chosen variable has gives ParaView its steps
_SERIES = (("time",), ("time", "species"))
_MOST_MEMBERS_UNASKED = 32  # of a species; ParaView loads every array at every step
_CELLS_AT_ONCE = 2**19


class Image:
    def __init__(self, contents: Contents, names: Sequence[str]) -> None:
        self._contents, self.notes = contents, list[str]()
        grid = tomllib.loads(contents.attrs["case"])["grid"]
        self._cells, lengths, self._origin = np.broadcast_arrays(
            *(np.atleast_1d(grid[key]) for key in ("cells", "length", "origin"))
        )
        self._spacing = lengths / self._cells
        fields = cell_fields(contents, AXES[: len(self._cells)])
        self._fields, self._series = self._named(fields, names) if names else self._usual(fields)
        if not self._fields:
            raise InputError(
                f"{'None of these variables' if names else f'No variable of {contents.path}'} lies on the "
                "grid, so ParaView would have nothing to draw. Export to a .csv file instead."
            )
        axes = {axis for one in self._fields for axis in one.other_axes} | (
            {"time"} if self._series else set()
        )
        self._stepping = next((axis for axis in _STEPPING_AXES if axis in axes), None)
        self._steps = contents.coordinates[self._stepping] if self._stepping else np.zeros(1)
        self._require_distinct_names()
        self.names = [one.name for one in self._fields] + [one.name for one in self._series]
        self.extent = f"{' × '.join(map(str, self._cells))} cells"
        self.extent += f" at {len(self._steps)} {self._stepping}(s)" if self._stepping else ""
        self.least_bytes = sum(
            8 * math.prod(self._shape(one)) * one.count(contents, self._stepping) for one in self._fields
        )

    def _require_distinct_names(self) -> None:
        """The species error_a would give density_mean the name that density_mean_error has for a."""
        members = [one.members(self._contents, self._stepping) for one in self._fields]
        series = [self._contents.members(array.name, array.axes[1:]) for array in self._series]
        for group in (members, series):
            for name, count in Counter(name for one in group for name, _ in one).most_common(1):
                if count > 1:
                    raise InputError(
                        f"Two variables would both give an array {name}. Export them to separate files."
                    )

    def _usual(self, fields: dict[str, CellField]) -> tuple[list[CellField], list[Array]]:
        chosen, species = [], len(self._contents.coordinates.get("species", [None]))
        for one in fields.values():
            if (count := one.count(self._contents, "time")) <= _MOST_MEMBERS_UNASKED * species:
                chosen.append(one)
            else:
                self.notes.append(
                    f"{one.name} was left out, as it holds {count} fields. Name it to export it."
                )
        return chosen, [array for array in self._contents.variables.values() if array.axes in _SERIES]

    def _named(
        self, fields: dict[str, CellField], names: Sequence[str]
    ) -> tuple[list[CellField], list[Array]]:
        known = fields | {part.name: one for one in fields.values() for part in one.parts}
        series = [self._contents.variable(name, fields) for name in names if name not in known]
        for array in series:
            if array.axes not in _SERIES:
                raise InputError(
                    f"{in_brackets(array)} lies neither on the grid nor along time alone, so a .vtkhdf file "
                    "has no place for it. Export it to a .csv file."
                )
        return list({known[name].name: known[name] for name in names if name in known}.values()), series

    def is_earlier_export(self, path: Path) -> bool:
        with contextlib.suppress(OSError), h5py.File(path, "r", locking=False) as file:
            return str(file.attrs.get("made_by")) == _SIGNATURE
        return False

    def _shape(self, field: CellField) -> tuple[int, ...]:
        """VTK takes a file of one step to have no axis of time. What never changes is stored once."""
        steps = len(self._steps) if self._stepping in field.other_axes else 1
        return (*[steps] * (len(self._steps) > 1), *self._cells[::-1].tolist(), *field.components)

    def _write_geometry(self, root: h5py.Group) -> None:
        lacking = (0, len(AXES) - len(self._cells))
        root.attrs["Version"], root.attrs["Type"] = (2, 0), np.bytes_("ImageData")
        root.attrs["WholeExtent"] = [end for cells in np.pad(self._cells, lacking) for end in (0, cells)]
        root.attrs["Origin"] = np.pad(self._origin.astype(float), lacking)
        root.attrs["Spacing"] = np.pad(self._spacing, lacking, "edge")
        root.attrs["Direction"] = np.eye(len(AXES)).ravel()

    def _write_field(self, root: h5py.Group, field: CellField) -> None:
        count, moves = len(self._steps), self._stepping in field.other_axes
        at_once = max(_CELLS_AT_ONCE // int(self._cells.prod()), 1)
        for name, member in field.members(self._contents, self._stepping):
            dataset = root.create_dataset(f"CellData/{name}", self._shape(field), float)
            if count > 1:
                root[f"Steps/CellDataOffsets/{name}"] = np.arange(count) * moves
            if moves and count > 1:
                for first in range(0, count, at_once):
                    some = slice(first, min(first + at_once, count))
                    dataset[some] = field.read({**member, str(self._stepping): some})
            else:
                dataset[...] = field.read({**member, str(self._stepping): 0}).reshape(dataset.shape)

    def _write_series(self, root: h5py.Group, array: Array) -> None:
        count = len(self._steps)
        for name, member in self._contents.members(array.name, array.axes[1:]):
            root[f"FieldData/{name}"] = array.read({**member, "time": slice(count)})
            root[f"Steps/FieldDataOffsets/{name}"] = np.arange(count)
            root[f"Steps/FieldDataSizes/{name}"] = np.ones((count, 2), int)  # components and tuples

    def write(self, path: Path, confirm: Callable[[], None]) -> None:
        with replacing(path, confirm) as file:
            file.attrs.update(made_by=_SIGNATURE, case=self._contents.attrs["case"])
            root = file.create_group("VTKHDF")
            self._write_geometry(root)
            if self._stepping:
                root["Steps/Values"] = self._steps.astype(float)
                root["Steps"].attrs["NSteps"] = len(self._steps)
            for field in self._fields:
                self._write_field(root, field)
            for array in self._series:
                self._write_series(root, array)
