"""The one writer of results files. A workflow declares its variables and coordinates, and gives their values."""

import contextlib
import datetime
import importlib
import platform
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fddft_mpi.case.case import to_toml
from fddft_mpi.case.schema import Settings
from fddft_mpi.engines.health import Health
from fddft_mpi.keys import AXES
from fddft_mpi.storage.atomic import draft_path, drafting, put_in_place, replacing
from fddft_mpi.storage.companion import SETTLED, Companion, Place, remove_unneeded
from fddft_mpi.storage.variables import Variable
from fddft_mpi.version import FORMAT_VERSION, __version__

_SMALLEST_CHUNK = 2**16  # bytes


@dataclass(frozen=True)
class Layout:
    """What a kind of file may hold. NAME_error needs no declaration beside NAME."""

    variables: Mapping[str, Variable]
    coordinates: Mapping[str, str]  # their long names
    dimensions: int  # of the grid
    has_species: bool = False

    def describe(self, name: str) -> Variable:
        if name in self.variables or not name.endswith("_error"):
            return self.variables[name]
        estimate = self.variables[name.removesuffix("_error")]
        return Variable(estimate.axes, f"standard error of the {estimate.long_name}")

    def expand(self, axes: str) -> list[str]:
        """With an axis in each dimension for "space", "modes" and "separations". Only a mixture has species."""
        prefixes = {"space": "", "modes": "k", "separations": "separation_"}
        names = AXES[: self.dimensions]
        groups = {word: [prefix + name for name in names] for word, prefix in prefixes.items()}
        groups |= {} if self.has_species else {"species": [], "other_species": []}
        return [axis for word in axes.split() for axis in groups.get(word, [word])]


class Writer:
    """Makes each variable, and its coordinates, when it is first written.

    `coordinates` takes their values by name. `file` is for what has no axes, such as the group `restart`.
    """

    def __init__(self, file: h5py.File, layout: Layout) -> None:
        self.file, self._layout = file, layout
        self.coordinates: dict[str, Any] = {}
        self.places: dict[str, Place] = {}  # of what is reserved
        self._open: dict[str, h5py.Dataset] = {}

    def _find(self, name: str) -> h5py.Dataset | None:
        """Opening one again costs more than writing a small one."""
        if name not in self._open and self.file.id.links.exists(name.encode()):
            self._open[name] = self.file[name]
        return self._open.get(name)

    def _scale(self, axis: str) -> h5py.Dataset:
        if (scale := self._find(axis)) is None:
            values = np.asarray(self.coordinates[axis])
            values = values.astype(h5py.string_dtype()) if values.dtype.kind == "U" else values
            scale = self._open[axis] = self.file.create_dataset(axis, data=values)
            scale.make_scale(axis)
            scale.attrs["long_name"] = self._layout.coordinates[axis]
        return scale

    def _axes_and_shape(self, name: str) -> tuple[list[str], tuple[int, ...]]:
        axes = self._layout.expand(self._layout.describe(name).axes)
        return axes, tuple(len(self.coordinates[axis]) for axis in axes)

    def _label(self, dataset: h5py.Dataset, name: str, axes: list[str]) -> None:
        variable = self._layout.describe(name)
        dataset.attrs["long_name"] = variable.long_name
        if variable.definition:
            dataset.attrs["definition"] = variable.definition
        for dimension, axis in enumerate(axes):
            h5py.h5ds.attach_scale(dataset.id, self._scale(axis).id, dimension)

    def create(self, name: str, dtype: type = float, is_filled: bool = True) -> h5py.Dataset:
        """One that will be written whole need not be filled first."""
        axes, shape = self._axes_and_shape(name)
        # In chunks, the samples that a checkpoint has not reached take no room and no time.
        leading = axes.index("time") + 1 if "time" in axes else 0
        large = leading and _SMALLEST_CHUNK <= 8 * np.prod(shape[leading:]) < 2**31
        chunks = (1,) * leading + shape[leading:] if large else None
        fill = (np.nan if dtype is float else 0) if is_filled else None
        dataset = self.file.create_dataset(name, shape, dtype, chunks=chunks, fillvalue=fill)
        self._label(dataset, name, axes)
        return dataset

    def reserve(self, name: str, shape: tuple[int, ...], axis: int = 0) -> h5py.Dataset:
        """Gives an array of floats its place in the file, and writes nothing there. `axis` counts its samples."""
        settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        dataset = self.file.create_dataset(name, shape, float, dcpl=settings, fillvalue=np.nan)
        self.places[name] = Place(dataset.id.get_offset() or 0, shape, axis)
        return dataset

    def reserve_variable(self, name: str) -> None:
        axes, shape = self._axes_and_shape(name)
        self._label(self.reserve(name, shape), name, axes)

    def write(self, name: str, values: Any, where: tuple[Any, ...] = ()) -> None:
        """`where` indexes the leading axes, with at most one slice. The other axes may come flattened."""
        if (dataset := self._find(name)) is None:
            dataset = self.create(name, float if np.asarray(values).dtype.kind == "f" else int)
        sliced = [-1 for index in where if isinstance(index, slice)]
        dataset[where] = np.reshape(values, [*sliced, *dataset.shape[len(where) :]])

    def write_all(self, values: Mapping[str, Any]) -> None:
        """Whole variables, together with their coordinates."""
        for name in self._layout.coordinates:
            if name in values:
                self.coordinates[name] = values[name]
                self._scale(name)
        for name in values:
            if name not in self._layout.coordinates:
                self.write(name, values[name])

    def write_header(
        self,
        *,
        source: str,
        settings: Settings,
        complete: bool,
        progress: float,
        trajectories: int,
        warnings: Sequence[str],
        begun_in: int = FORMAT_VERSION,
    ) -> None:
        """The attributes that every results file has."""
        self.file.attrs.update(
            format_version=FORMAT_VERSION,
            first_format_version=begun_in,
            source=source,
            status="complete" if complete else "partial",
            progress=progress,
            trajectories=trajectories,
            case=to_toml(settings),
            warnings="\n".join(warnings),
            written=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            fddft_mpi_version=__version__,
            python_version=platform.python_version(),
            numpy_version=np.__version__,
            h5py_version=h5py.__version__,
        )

    def write_health(self, health: Health, particles_per_cell: float, ranks: int) -> None:
        """The attributes of every file that holds trajectories."""
        self.file.attrs.update(
            halvings=health.halvings,
            fallbacks=health.fallbacks,
            minimum_density=health.minimum_density,
            solver_seconds=health.solver_seconds,
            particles_per_cell=particles_per_cell,
            ranks=ranks,
            numba_version=_numba_version(),
        )


def _numba_version() -> str:
    """Asking the installation is slow, but a merge need not load numba."""
    numba = sys.modules.get("numba")
    return str(numba.__version__) if numba else importlib.import_module("importlib.metadata").version("numba")


@contextlib.contextmanager
def writing(
    path: Path, layout: Layout, confirm: Callable[[], None], in_use: Companion | None = None
) -> Iterator[Writer]:
    """The file replaces `path` at the end of the block. `confirm` may raise then, to keep the old one."""
    with replacing(path, confirm) as file:
        yield Writer(file, layout)
    remove_unneeded(path, in_use)


@contextlib.contextmanager
def reserving(companion: Companion, layout: Layout) -> Iterator[Writer]:
    """Lays out a new companion."""
    with drafting(companion.path, is_new=False) as file:
        writer = Writer(file, layout)
        writer.reserve(SETTLED, (1,))
        yield writer
    companion.places = writer.places


@contextlib.contextmanager
def completing(
    path: Path, layout: Layout, confirm: Callable[[], None], companion: Companion
) -> Iterator[Writer]:
    """Like `writing`, but adds to a companion that holds every sample, and puts that in the file's place."""
    companion.sync()  # a network file system may report only now that a write failed
    with drafting(companion.path, is_new=False) as file:
        yield Writer(file, layout)
    confirm()
    draft_path(path).unlink(missing_ok=True)
    put_in_place(companion.path, path, confirm)
    remove_unneeded(path)
