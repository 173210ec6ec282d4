"""When to write a checkpoint, and what to say if that fails."""

import contextlib
import errno
import time
from collections.abc import Iterator
from pathlib import Path

from fddft_mpi.errors import RunError

_FIRST_CHECKPOINT_SECONDS = 5.0
_SLOW_DISK_BYTES_A_SECOND = 50e6


class CheckpointClock:
    """Keeps time in hand for the last checkpoint. With `early`, there is soon a file to look at."""

    def __init__(self, deadline: float, interval: float, early: bool, checkpoint_bytes: float = 0) -> None:
        now = time.monotonic()
        allowed = max(deadline - now, 0)
        self.interval = interval
        self.shortest_span = 0.02  # seconds; work that cannot be cut so finely raises it
        self._next = now + (min(interval, _FIRST_CHECKPOINT_SECONDS) if early else interval)
        self._save_seconds = min(0.2 + checkpoint_bytes / _SLOW_DISK_BYTES_A_SECOND, allowed / 8)
        self.end_by(deadline)

    def end_by(self, deadline: float) -> None:
        self._deadline = deadline - min(30.0, 0.05 * max(deadline - time.monotonic(), 0))

    def spare_seconds(self) -> float:
        return self._deadline - time.monotonic() - 2 * self._save_seconds

    def is_out_of_time(self) -> bool:
        return self.spare_seconds() <= self.shortest_span

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def note_checkpoint(self, seconds: float, done: float) -> None:
        # Later checkpoints hold more, and may take longer.
        self._save_seconds = max(seconds, self._save_seconds * (1 - done))
        self._next = time.monotonic() + self.interval


@contextlib.contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kept = "The last checkpoint is whole" if path.exists() else "Nothing was saved"
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "the disk is full" if is_full else "writing failed"
        raise RunError(
            f"Cannot write {path}: {cause} ({error.strerror or error}). {kept}. "
            "Make room, and run the same command again."
        ) from error
