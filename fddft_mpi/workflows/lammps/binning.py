"""Lays a dump's box on the grid, and counts its atoms in the cells."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fddft_mpi.case.case import grid_of
from fddft_mpi.case.conversion import show
from fddft_mpi.case.schema import Settings
from fddft_mpi.case.validation import per_axis
from fddft_mpi.errors import InputError
from fddft_mpi.keys import AXES
from fddft_mpi.readers.dump_frames import COORDINATE_STYLES, TYPE_COLUMNS, Box, Frame
from fddft_mpi.readers.dump_lines import Lines
from fddft_mpi.workflows.lammps.atom_types import UNKNOWN, AtomTypes

_BOX_TOLERANCE = 1e-5  # old dumps give bounds to six digits
_ON_FACE = 1e-9  # of a cell: an atom on a face goes to the upper cell, however the division rounds


def _as_value(numbers: Sequence[float]) -> str:
    rounded = [float(f"{number:.12g}") for number in numbers]
    return show(rounded if len(rounded) > 1 else rounded[0])


class Binner:
    """The low corner of the box goes to `grid.origin`. `types` are the words of --type."""

    def __init__(self, settings: Settings, types: Sequence[str]) -> None:
        self.grid, self.types = grid_of(settings), AtomTypes(types, list(settings.species))
        self._section, axes = settings.grid, self.grid.axes
        self._lengths, self._origin = (
            per_axis(settings.grid.length, axes),
            per_axis(settings.grid.origin, axes),
        )

    def _differ(self, ours: Sequence[float], theirs: Sequence[float]) -> bool:
        along = zip(ours, theirs, self._lengths, strict=False)
        return any(abs(one - other) > _BOX_TOLERANCE * length for one, other, length in along)

    def require_fit(self, frame: Frame, lines: Lines, is_first: bool) -> None:
        self._columns(frame, lines)
        box, axes = frame.box, self.grid.axes
        if self._differ(self._lengths, box.lengths):
            lengths = _as_value(box.lengths[:axes])
            remedy = f"Use --set grid.length={lengths} --set grid.origin={_as_value(box.low[:axes])}."
            raise lines.fault(
                f"the box measures {lengths}, but grid.length is {_as_value(self._lengths)}. "
                + (
                    remedy
                    if is_first
                    else "The box has changed, and a grid cannot: simulate at fixed volume."
                ),
                box.line,
            )

    def warnings(self, box: Box) -> Iterator[tuple[str, str]]:
        """What may not be meant in a box that fits, by topic."""
        axes = self.grid.axes
        if self._differ(self._origin, box.low):
            low = _as_value(box.low[:axes])
            yield (
                "origin",
                f"the box begins at {low}, and was moved to grid.origin = {_as_value(self._origin)}. "
                f"To keep the dump's coordinates, use --set grid.origin={low}.",
            )
        section = math.prod(box.lengths[axes:])
        if not math.isclose(section, self._section.cross_section, rel_tol=2 * _BOX_TOLERANCE):
            yield (
                "section",
                f"densities are counts over cells of grid.cross_section = {self._section.cross_section:g}. For "
                f"atoms per volume of the box, use --set grid.cross_section={_as_value([section])}.",
            )
        for axis, ours, theirs in zip(AXES, self.grid.periodic, box.periodic or (), strict=False):
            if ours != theirs:
                kind = "periodic" if theirs else "not periodic"
                yield (
                    axis,
                    f"the box is {kind} along {axis}, unlike the case. Correlations and the "
                    f"free energy follow the case: check boundary.{axis}.",
                )

    def _columns(self, frame: Frame, lines: Lines) -> list[str]:
        """One for each axis, and then that of the type if it is needed."""
        wanted = [[axis + style for style in COORDINATE_STYLES] for axis in AXES[: self.grid.axes]]
        if self.types.named:
            numbered = all(name.isdecimal() for name in self.types.named)
            wanted.append(["type"] if numbered else [*TYPE_COLUMNS[1:], "type"])
        for names in wanted:
            if not set(names).intersection(frame.columns):
                remedy = "Add it to the dump."
                if self.types.species and "type" in names:
                    remedy = "Add it to the dump, since it tells the species apart."
                    if labels := next((name for name in TYPE_COLUMNS if name in frame.columns), None):
                        remedy += f" Or use the names in {labels}, as in --type {self.types.species[0]}=NAME."
                raise lines.fault(f"there is no column {' or '.join(names)}. {remedy}", frame.line)
        return [next(name for name in names if name in frame.columns) for names in wanted]

    def _cells_along(self, axis: int, column: str, values: np.ndarray, box: Box) -> np.ndarray:
        """NaN for an atom that has no cell."""
        cells = self.grid.shape[axis]
        with np.errstate(all="ignore"):
            scaled = values if "s" in column else (values - box.low[axis]) / box.lengths[axis]
            index = np.floor(scaled * cells + _ON_FACE)
            if (box.periodic or self.grid.periodic)[axis]:
                return index % cells
        return np.where((index >= -1) & (index <= cells), index.clip(0, cells - 1), np.nan)

    def _species_of(self, types: np.ndarray, rows: list[str], first: int, lines: Lines) -> np.ndarray:
        species = self.types.species_of(types)
        for stray in np.flatnonzero(species == UNKNOWN)[:1]:
            raise lines.fault(self.types.unknown(types[stray]), _line_of(stray, rows, first))
        return species

    def types_in(self, rows: list[str], first: int, frame: Frame, lines: Lines) -> set[str]:
        types = read_column(self._columns(frame, lines)[-1], "U64", rows, first, frame, lines)
        self._species_of(types, rows, first, lines)
        return set(types.tolist())

    def density(self, shares: Iterable[tuple[Frame, Lines]]) -> np.ndarray:
        """Of the frames that the ranks wrote at one step. Flat, in C order, one species after the other."""
        counts = np.zeros(self.grid.cells * (len(self.types.species) or 1))
        for frame, lines in shares:
            self._count(frame, lines, counts)
        return counts / self.grid.cell_volume

    def _count(self, frame: Frame, lines: Lines, counts: np.ndarray) -> None:
        grid, columns = self.grid, self._columns(frame, lines)
        kinds = dict(zip(map(frame.columns.index, columns), ["f8"] * grid.axes + ["U64"], strict=False))
        for first, rows in frame.blocks:
            table = _parse(rows, kinds, first, frame, lines)
            values = [table[str(place)] for place in kinds]
            flat = (
                self._species_of(values[-1], rows, first, lines) if self.types.named else np.zeros(len(table))
            )
            chosen = flat >= 0
            for axis, cells in enumerate(grid.shape):
                flat = flat * cells + self._cells_along(axis, columns[axis], values[axis], frame.box)
            for lost in np.flatnonzero(np.isnan(flat) & chosen)[:1]:
                raise lines.fault(
                    "this atom is more than a cell outside the box, or its position is not finite. Check the "
                    "simulation's walls and its step.",
                    _line_of(lost, rows, first),
                )
            np.add.at(counts, flat[chosen].astype(np.intp), 1.0)


def _line_of(atom: int, rows: list[str], first: int) -> int:
    return [number for number, row in enumerate(rows, first) if not row.isspace()][atom]


def read_column(name: str, kind: str, rows: list[str], first: int, frame: Frame, lines: Lines) -> np.ndarray:
    """Of one block of a frame."""
    place = frame.columns.index(name)
    return _parse(rows, {place: kind}, first, frame, lines)[str(place)].copy()


def _parse(rows: list[str], kinds: dict[int, str], first: int, frame: Frame, lines: Lines) -> np.ndarray:
    # Unused columns are read too, so that a row with too few or too many is refused.
    layout = np.dtype([(str(place), kinds.get(place, "U1")) for place in range(len(frame.columns))])
    try:
        return np.loadtxt(rows, layout, comments=None, ndmin=1)
    except ValueError:
        raise _faulty_row(rows, layout, first, frame, lines) from None


def _faulty_row(rows: list[str], layout: np.dtype, first: int, frame: Frame, lines: Lines) -> InputError:
    for number, row in enumerate(rows, first):
        try:
            if not row.isspace():
                np.loadtxt([row], layout, comments=None)
        except ValueError:
            names = " ".join(frame.columns)
            return lines.fault(f"{row.strip()!r:.80} does not fit the columns {names}. Mend it.", number)
    return lines.fault("the atoms of this frame cannot be read. Remove it.", frame.line)
