"""Writes an HDF5 file beside its place, syncs it and renames it, so that the old one is whole until then."""

import contextlib
import io
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py


class _Draft(io.FileIO):
    """Keeps write errors from HDF5, which cannot close a file after one and may crash at exit."""

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.fault:
                left = left[super().write(left) :]
        except OSError as fault:
            self.fault = fault
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as fault:
            self.fault = self.fault or fault
            return size or 0


def draft_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.writing")


@contextlib.contextmanager
def drafting(draft: Path, is_new: bool) -> Iterator[h5py.File]:
    """An HDF5 file that is synced at the end of the block. An empty file that is there counts as new."""
    with _Draft(draft, "x+" if is_new else "r+") as raw:
        try:
            with h5py.File(raw, "r+" if os.fstat(raw.fileno()).st_size else "w") as file:
                yield file
        finally:
            if raw.fault:
                raise raw.fault
        os.fsync(raw.fileno())


def put_in_place(draft: Path, path: Path, confirm: Callable[[], None]) -> None:
    """`confirm` may raise at the last moment to keep the old file."""
    with contextlib.suppress(OSError):
        shutil.copymode(path, draft)
    confirm()
    draft.replace(path)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def replacing(path: Path, confirm: Callable[[], None]) -> Iterator[h5py.File]:
    """`confirm` raises if the lock is lost. The draft may then be another run's, and is left alone."""
    draft = draft_path(path)
    confirm()
    draft.unlink(missing_ok=True)
    draft.touch(exist_ok=False)
    ours = draft.stat()
    try:
        with drafting(draft, is_new=False) as file:
            yield file
        put_in_place(draft, path, confirm)
    except BaseException:
        with contextlib.suppress(OSError):
            if os.path.samestat(ours, draft.stat()):
                draft.unlink()
        raise
