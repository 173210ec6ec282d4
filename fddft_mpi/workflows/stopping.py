"""Reasons to stop early: signals, and the clock. Imports nothing heavy, so handlers can be set first."""

import contextlib
import math
import os
import re
import signal
import threading
import time
from collections.abc import Iterator

from fddft_mpi.errors import InputError
from fddft_mpi.parallel import slurm

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_INSIST_SECONDS = 5
_ASK_SLURM_SECONDS = 300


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


def _seconds(text: str) -> float | None:
    if plain := re.fullmatch(r"(\d+\.?\d*|\.\d+)([smhd]?)", text):
        return float(plain[1]) * _UNITS[plain[2]]
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2}(?:\.\d*)?)", text):
        parts = [float(part) for part in clock[2].split(":")]
        parts = [*parts, 0, 0][:3] if clock[1] else [0, 0, *parts][-3:]
        return float(clock[1] or 0) * 86400 + parts[0] * 3600 + parts[1] * 60 + parts[2]
    return math.inf if text.upper() in ("UNLIMITED", "INFINITE", "-1") else None


def parse_duration(text: str | float) -> float:
    """Seconds, from a number with s, m, h or d, or as SLURM reads it, except that a bare number is seconds."""
    if isinstance(text, str) and re.fullmatch(r"(0+-)?0+(:0+){0,2}", text.strip()):
        return math.inf
    if not (seconds := _seconds(str(text).strip())):
        raise InputError(
            f"--walltime {text} is not a length of time. Write it as 2:00:00, 1-12:00:00, 90m or 45s."
        )
    return seconds


def doubt_about_walltime(text: str) -> str | None:
    if not ((text := text.strip()).isdecimal() and float(text)):
        return None
    return f"--walltime {text} is read as {text} seconds, where SLURM would read minutes. Write {text}s or {text}m."


class JobLimit:
    """The end of the SLURM job, by `time.monotonic`. It is infinite outside a job, or if SLURM does not say."""

    def __init__(self) -> None:
        # SLURM sets this variable as the job starts, and cannot follow a change of its limit.
        end = os.environ.get("SLURM_JOB_END_TIME", "")
        self.end = time.monotonic() + int(end) - time.time() if end.isdecimal() else math.inf
        self.ask()

    def ask(self) -> float:
        """Gives the end as it is now."""
        left, self._asked = _seconds(slurm.time_left()), time.monotonic()
        self.end = self.end if left is None else self._asked + left
        return self.end

    def is_stale(self) -> bool:
        return time.monotonic() > self._asked + _ASK_SLURM_SECONDS
