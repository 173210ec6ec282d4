"""Reads a results file. Needs neither MPI nor numba."""

import contextlib
import errno
import os
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import h5py
import numpy as np

from fddft_mpi import notebook
from fddft_mpi.errors import InputError, Replaced, suggestion
from fddft_mpi.storage.companion import Companion, JoinedFile
from fddft_mpi.version import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray

    from fddft_mpi.case.case import Case

_REQUIRED = {"format_version", "status", "trajectories", "case"}


@contextlib.contextmanager
def _noticing_replacement(path: Path) -> Iterator[None]:
    """NFS does not keep a file for readers on other hosts. h5py may raise another error on top of that one."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause and getattr(cause, "errno", None) != errno.ESTALE:
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise Replaced(
            f"{path} was replaced while it was read (stale file handle). Open it again, or read a copy."
        ) from None


def _open_bytes(path: Path) -> BinaryIO:
    try:
        with _noticing_replacement(path):
            return path.open("rb", buffering=0)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def values_of(dataset: h5py.Dataset) -> np.ndarray:
    """The names of species come as text."""
    is_text = h5py.check_string_dtype(dataset.dtype)
    return np.asarray(dataset.asstr()[()], str) if is_text else np.asarray(dataset[()])


def axes_of(dataset: h5py.Dataset) -> tuple[str, ...]:
    """The names of its coordinates. A coordinate lies along itself."""
    scales = [dataset] if dataset.is_scale else [axis[0] for axis in dataset.dims]
    return tuple(scale.name.lstrip("/") for scale in scales)


def _variables_html(items: Mapping[str, h5py.Dataset]) -> str:
    """Single numbers are shown themselves, and arrays by their axes."""
    rows = []
    for name, item in items.items():
        if item.is_scale or (name.endswith("_error") and name.removesuffix("_error") in items):
            continue
        error = items.get(f"{name}_error")
        extent = ", ".join(axes_of(item)) or f"{item[()]:.6g}"
        extent += f" ± {error[()]:.2g}" if error is not None and not item.ndim and error[()] > 0 else ""
        rows.append((name + " ±" * (error is not None), extent, str(item.attrs.get("long_name", ""))))
    return notebook.table(rows, ("Variable (± has NAME_error)", "Axes or value", "Meaning"))


def _coordinates_html(items: Mapping[str, h5py.Dataset]) -> str:
    rows = []
    for name, item in items.items():
        if item.is_scale:
            values = values_of(item)
            is_range = values.size and values.dtype.kind in "iuf"
            extent = f"{values.size}" + (
                f", from {values.min():.6g} to {values.max():.6g}" if is_range else ""
            )
            extent += f": {', '.join(values)}" if values.dtype.kind == "U" else ""
            rows.append((name, extent, str(item.attrs.get("long_name", ""))))
    return notebook.folded("Coordinates", notebook.table(rows))


class Results(Mapping[str, np.ndarray]):
    """The variables of a results file by name, each read when it is asked for. `attrs` has the attributes.

    It takes no lock, and keeps showing the file as it was when opened, even if a run replaces it. Where
    the file system cannot do that, reading raises `Replaced`.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._opened = path, contextlib.ExitStack()
        self.close = weakref.finalize(self, self._opened.close)
        while not self._open():
            self._opened.close()

    def _open(self) -> bool:
        """False if a run has replaced the file meanwhile, and taken its companion away."""
        self._bytes = self._opened.enter_context(_open_bytes(self.path))
        self._companion: Companion | None = None
        self._read_header()
        with self.intact() as file:
            try:
                self._companion = Companion.of(file, self.path)
            except InputError:
                if self.is_at(self.path):
                    raise
                return False
        if self._companion:
            self._opened.callback(self._companion.close)
        return True

    def _read_header(self) -> None:
        path = self.path
        with _noticing_replacement(path):
            if self._bytes.read(4) != b"\x89HDF":
                raise InputError(f"{path} is not a results file of fddft_mpi.")
        with self.intact() as file:
            plain = {
                name: value.item() if isinstance(value, np.generic) else value
                for name, value in file.attrs.items()
            }
            self._names = [name for name in file if file.get(name, getclass=True) is h5py.Dataset]
        self.attrs: dict[str, Any] = {"source": "fields"} | plain  # the first files name no source
        version = plain.get("format_version")
        self.attrs.setdefault("first_format_version", version)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, which needs a newer fddft_mpi. Upgrade it."
            )
        if not plain.keys() >= _REQUIRED or not isinstance(version, int):
            raise InputError(f"{path} is not a results file of fddft_mpi.")

    def hdf5(self) -> JoinedFile:
        """The file itself, for a `with` block, to read a part of a large variable."""
        file = JoinedFile(self._bytes, "r")
        file.companion = self._companion
        return file

    @contextlib.contextmanager
    def intact(self) -> Iterator[JoinedFile]:
        """For the package's own reading: whatever is missing or unreadable is reported as damage."""
        try:
            with _noticing_replacement(self.path), self.hdf5() as file:
                yield file
        except (OSError, RuntimeError, KeyError) as error:
            if getattr(error, "errno", None):
                raise
            raise InputError(f"{self.path} is truncated or damaged.") from error

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise KeyError(f"{self.path} has no variable {name}. {suggestion(str(name), self._names)}")
        with self.intact() as file:
            return values_of(file[name])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Results {self.path}: {self.attrs['status']}, {self.attrs['trajectories']} trajectories>"

    def _repr_html_(self) -> str:
        state = f"{self.attrs['source']}, {self.attrs['status']}"
        state += f" ({self.attrs['progress']:.1%} saved)" * (self.attrs["status"] != "complete")
        state += f", {self.attrs['trajectories']} trajectories" * bool(self.attrs["trajectories"])
        parts = [notebook.heading(str(self.path), state), notebook.warnings(self.warnings)]
        if self.close.alive:
            with self.intact() as file:
                items = {name: file[name] for name in self._names}
                parts += [_variables_html(items), _coordinates_html(items)]
        attributes = [
            (key, str(value)) for key, value in self.attrs.items() if key not in ("case", "warnings")
        ]
        return notebook.block(*parts, notebook.folded("Attributes", notebook.table(attributes)))

    def is_at(self, path: Path) -> bool:
        """Whether that is this very file, under any name."""
        return os.path.samestat(os.fstat(self._bytes.fileno()), path.stat())

    @property
    def warnings(self) -> list[str]:
        """What the run found doubtful in its own physics."""
        return str(self.attrs.get("warnings", "")).splitlines()

    @property
    def case(self) -> "Case":
        """The case that made the file, ready to run again."""
        from fddft_mpi.case.loading import load_case, stored_case

        return load_case(stored_case(self.attrs, self.path))

    def to_xarray(self) -> "xarray.Dataset":
        """Every variable, in memory, with named coordinates."""
        try:
            import xarray
        except ImportError:
            raise ImportError("to_xarray needs xarray. Install it with: pip install xarray") from None
        variables = {}
        with self.intact() as file:
            for name in self._names:
                item = file[name]
                labels = {key: item.attrs[key] for key in ("long_name", "definition") if key in item.attrs}
                variables[name] = (axes_of(item), values_of(item), labels)
        return xarray.Dataset(variables, attrs=self.attrs)


def open_saved(path: Path) -> Results:
    """Where there is no file, this looks for a run that has yet to write it."""
    from fddft_mpi.storage.lock import live_owner

    if path.name and not os.path.exists(path) and live_owner(path):  # noqa: PTH110
        raise InputError(f"{path} is running, but its first checkpoint is still to come. Try again later.")
    return Results(path)


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results file, finished or not."""
    with contextlib.suppress(Replaced):
        return Results(Path(path))
    return Results(Path(path))
