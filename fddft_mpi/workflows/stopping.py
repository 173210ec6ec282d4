"""Reasons to stop early: signals, and the clock. Imports nothing heavy, so handlers can be set first."""

import contextlib
import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator

from fddft_mpi.errors import InputError

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_INSIST_SECONDS = 5


class Signals:
    """Remembers the first signal. Ctrl-C again after a few seconds gives up on saving."""

    def __init__(self) -> None:
        self.received: str | None = None
        self._when = math.inf

    def _handle(self, number: int, _frame: object) -> None:
        if number == signal.SIGINT and time.monotonic() > self._when + _INSIST_SECONDS:
            raise KeyboardInterrupt
        if self.received is None:
            self.received, self._when = signal.Signals(number).name, time.monotonic()

    def install(self) -> None:
        for number in _SIGNALS:
            signal.signal(number, self._handle)

    @contextlib.contextmanager
    def listening(self) -> Iterator["Signals"]:
        """Puts the caller's handlers back afterwards. Only the main thread can listen."""
        in_main = threading.current_thread() is threading.main_thread()
        previous = {number: signal.getsignal(number) for number in _SIGNALS} if in_main else {}
        if in_main:
            self.install()
        try:
            yield self
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


def parse_duration(text: str | float) -> float:
    """Seconds, from [DAYS-]HOURS:MINUTES:SECONDS, MINUTES:SECONDS, or a number with s, m, h or d."""
    text, seconds = str(text).strip(), 0.0
    if plain := re.fullmatch(r"(\d+\.?\d*|\.\d+)([smhd]?)", text):
        seconds = float(plain[1]) * _UNITS[plain[2]]
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2}(?:\.\d*)?)", text):
        parts = [float(part) for part in clock[2].split(":")]
        parts = [*parts, 0, 0][:3] if clock[1] else [0, 0, *parts][-3:]
        seconds = int(clock[1] or 0) * 86400 + parts[0] * 3600 + parts[1] * 60 + parts[2]
    if not seconds:
        raise InputError(
            f"--walltime {text} is not a length of time. Write it as 2:00:00, 1-12:00:00, 90m or 45s."
        )
    return seconds


def slurm_seconds_left() -> float:
    """Until the SLURM job ends; infinite outside a job, or if SLURM does not say."""
    job, end = os.environ.get("SLURM_JOB_ID", ""), os.environ.get("SLURM_JOB_END_TIME", "")
    if end.isdecimal():
        return int(end) - time.time()
    if job.isdecimal():
        with contextlib.suppress(OSError, subprocess.SubprocessError, InputError):
            command = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
            listing = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout
            # The last task of an array has the array's own number, which lists its siblings too.
            for number, _, left in (line.partition(" ") for line in listing.splitlines()):
                if number == job:
                    return parse_duration(left)
    return math.inf
