"""One run at a time on a results file, also where the file system has no locks.

FILE.lock names its owner and is rewritten every second with the run's progress. A lock is dead if its
process is gone from this host or, on another host, if it has stopped changing.
"""

import contextlib
import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from fddft_mpi.errors import InputError, RunError

_BEAT_SECONDS = 1.0
SILENCE_SECONDS = 15.0
_RECORD_BYTES = 512


def lock_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.lock")


def _read(lock: Path) -> dict[str, Any]:
    try:
        record = json.loads(lock.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and {"host", "pid", "started", "beat"} <= record.keys() else {}


def _lives_here(record: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(record["pid"])
        return bool(
            abs(process.create_time() - record["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
        )
    except psutil.Error:
        return False


def live_owner(path: Path, patient: bool = False) -> dict[str, Any] | None:
    """The record of the run that is writing `path`. A `patient` look does not rely on other hosts' clocks."""
    record = _read(lock_path(path))
    if not record:
        return None
    if record["host"] == socket.gethostname():
        return record if _lives_here(record) else None
    silent_for = time.time() - record["beat"]
    if not patient or silent_for > 20 * SILENCE_SECONDS:
        return record if silent_for < SILENCE_SECONDS else None
    deadline = time.monotonic() + max(3 * _BEAT_SECONDS, SILENCE_SECONDS - max(silent_for, 0))
    while time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 4)
        if (latest := _read(lock_path(path))) and latest != record:
            return latest
    return None


class Lock:
    """Taken when it is made. `progress` is shown by `info`."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock, self.progress = path, lock_path(path), 0.0
        self._record: dict[str, Any] = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "token": uuid.uuid4().hex,
        }
        self._descriptor = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._take()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._done = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _take(self) -> None:
        held = False
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # any other error means that there are no locks here
            held = error.errno in (errno.EWOULDBLOCK, errno.EACCES)
        owner = _read(self._lock) if held else live_owner(self._path, patient=True)
        if held or owner:
            who = f" (process {owner['pid']} on {owner['host']})" if owner else ""
            raise InputError(
                f"Another run{who} is writing {self._path}. Wait for it, or choose another file with -o."
            )
        try:
            self._beat()
        except OSError:
            self._lock.unlink(missing_ok=True)
            raise

    def _beat(self) -> None:
        record = self._record | {"beat": time.time(), "progress": self.progress}
        os.pwrite(self._descriptor, json.dumps(record).ljust(_RECORD_BYTES).encode(), 0)
        os.fsync(self._descriptor)

    def _is_ours(self) -> bool:
        token = self._record["token"]
        if record := _read(self._lock):
            return bool(record.get("token", token) == token)
        try:  # a run that took over may have finished, and removed the lock that it had rewritten
            return token.encode() in os.pread(self._descriptor, _RECORD_BYTES, 0)
        except OSError as error:
            return error.errno != errno.ESTALE

    def _keep_beating(self) -> None:
        while not self._done.wait(_BEAT_SECONDS) and self._is_ours():
            with contextlib.suppress(OSError):
                self._beat()

    def confirm(self) -> None:
        """A run that was frozen for long may have been taken for dead."""
        if not self._is_ours():
            raise RunError(
                f"Another run has taken over {self._path}, so this one ends without writing to it."
            )

    def release(self) -> None:
        self._done.set()
        self._heart.join()
        if self._is_ours():
            with contextlib.suppress(OSError):
                self._lock.unlink()
        os.close(self._descriptor)
