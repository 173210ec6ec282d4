"""The file `FILE.TOKEN.part`, in which a large run writes each sample once, when all trajectories have reached it.

It is the final results file in the making: its arrays have their places from the start, and it is renamed at the
end. A checkpoint lists those places and leaves the samples out. It relies on nothing else in the companion, and
samples are only ever added, so no kill can spoil it.
"""

import contextlib
import glob
import json
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np

from fddft_mpi.errors import InputError

INDEX = "restart/companion"  # in a checkpoint
SETTLED = "restart/settled"  # in the companion, ahead of the samples, so that a copy never claims too many
_TOKEN = "[0-9a-f]" * 8


class Place(NamedTuple):
    """Of a contiguous array, whose samples run along `axis`."""

    offset: int
    shape: tuple[int, ...]
    axis: int

    def pieces(self, first: int, values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The bytes of `values`, which start at the sample `first`, with the offset of each run of them."""
        row_bytes = 8 * math.prod(self.shape[self.axis + 1 :])
        for component, rows in enumerate(values if self.axis else [values]):
            offset = self.offset + (component * self.shape[self.axis] + first) * row_bytes
            yield offset, np.ascontiguousarray(rows, float).reshape(-1).view(np.uint8)


def _path(results: Path, token: str) -> Path:
    return results.with_name(f"{results.name}.{token}.part")


class Companion:
    """It holds the first `count` samples of the arrays in `places`, which have their names in a results file."""

    def __init__(self, results: Path, token: str, mode: str) -> None:
        self.token, self.path, self.count = token, _path(results, token), 0
        self.places: dict[str, Place] = {}
        self._bytes: BinaryIO = self.path.open(mode, buffering=0)  # type: ignore[assignment]
        self.close = self._bytes.close

    @classmethod
    def new(cls, results: Path) -> "Companion":
        return cls(results, os.urandom(4).hex(), "xb+")

    @classmethod
    def of(cls, checkpoint: h5py.File, results: Path) -> "Companion | None":
        """Refuses one that is missing, or that lacks samples."""
        if INDEX not in checkpoint:
            return None
        index, results = json.loads(checkpoint[INDEX][()]), Path(os.path.realpath(results))
        start = f"{results} is a checkpoint whose first samples are in {_path(results, index['token']).name}"
        remedy = "Copy or rename the two together, the results file first."
        try:
            found = cls(results, index["token"] if re.fullmatch(_TOKEN, index["token"]) else "", "rb")
        except OSError as error:
            raise InputError(f"{start}, which cannot be read ({error.strerror}). {remedy}") from None
        found.count = index["count"]
        found.places = {name: Place(a, tuple(shape), b) for name, (a, shape, b) in index["places"].items()}
        is_whole = os.fstat(found._bytes.fileno()).st_size >= found._end()
        if not (is_whole and found.read(SETTLED, range(1))[0] >= found.count):
            found.close()
            raise InputError(f"{start}, which is older or cut short. {remedy}")
        return found

    def _end(self) -> int:
        return max(place.offset + 8 * math.prod(place.shape) for place in self.places.values())

    def read(self, name: str, samples: range) -> np.ndarray:
        place = self.places[name]
        values = np.empty((*place.shape[: place.axis], len(samples), *place.shape[place.axis + 1 :]))
        for offset, left in place.pieces(samples.start, values):
            while len(left):
                if not (count := os.preadv(self._bytes.fileno(), [left.data], offset)):
                    raise OSError(f"{self.path} is shorter than what was written to it")
                offset, left = offset + count, left[count:]
        return values

    def write(self, name: str, first: int, values: np.ndarray) -> None:
        for offset, left in self.places[name].pieces(first, values):
            while len(left):
                count = os.pwrite(self._bytes.fileno(), left.data, offset)
                offset, left = offset + count, left[count:]

    def write_back(self) -> None:
        """Have the system start for the disk now, so that a checkpoint finds little to wait for."""
        with contextlib.suppress(OSError, AttributeError):
            os.posix_fadvise(self._bytes.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def sync(self) -> None:
        os.fsync(self._bytes.fileno())

    def index_in(self, checkpoint: h5py.File) -> None:
        """Makes the samples safe on disk first."""
        self.sync()
        self.write(SETTLED, 0, np.array([self.count]))
        self.sync()
        checkpoint[INDEX] = json.dumps({"token": self.token, "count": self.count, "places": self.places})


class _JoinedVariable(h5py.Dataset):
    companion: Companion

    def __getitem__(self, index: Any, new_dtype: Any = None) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        first, rest = (index[0], index[1:]) if index and index[0] is not ... else (slice(None), index)
        samples = np.arange(len(self))[first]
        values = np.empty(samples.shape + np.broadcast_to(0.0, self.shape[1:])[rest].shape, new_dtype)
        for place, sample in np.ndenumerate(samples):
            if sample < self.companion.count:
                values[place] = self.companion.read(self.name[1:], range(sample, sample + 1))[0][rest]
            else:
                values[place] = super().__getitem__((sample, *rest))
        return values[()]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


class JoinedFile(h5py.File):
    """A checkpoint, whose variables read as if the samples of its companion were in them."""

    companion: Companion | None = None

    def __getitem__(self, name: Any) -> Any:
        item = super().__getitem__(name)
        if self.companion and item.name[1:] in self.companion.places:
            item = _JoinedVariable(item.id)
            item.companion = self.companion
        return item


def remove_unneeded(results: Path, in_use: Companion | None = None) -> None:
    """Those that the file does not name. Call it with the lock held. In doubt, they stay."""
    with contextlib.suppress(OSError, ValueError, KeyError, RuntimeError):
        found = set(results.parent.glob(f"{glob.escape(results.name)}.{_TOKEN}.part"))
        found -= {in_use.path} if in_use else set()
        if found:
            with contextlib.suppress(FileNotFoundError), h5py.File(results, "r", locking=False) as file:
                if INDEX in file:
                    found.discard(_path(results, json.loads(file[INDEX][()])["token"]))
        for path in found:
            path.unlink()
