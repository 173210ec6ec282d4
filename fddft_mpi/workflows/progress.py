"""What a run says as it goes: a bar on a terminal or in a notebook, and plain lines in a log."""

import contextlib
import datetime
import sys
import time
from pathlib import Path
from typing import Any, TextIO

from fddft_mpi import notebook

_REDRAW_SECONDS = 0.25
_FIRST_LINE_SECONDS, _SLOWEST_LINE_SECONDS = 5.0, 300.0


def as_clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e13))))


def _launchers_output() -> Path | None:
    """Where mpirun writes, if it is above this process. Open MPI would hold back a bar, as it has no newline."""
    import psutil

    with contextlib.suppress(psutil.Error, OSError):
        for parent in psutil.Process().parents()[:4]:
            if parent.name().startswith(("mpirun", "mpiexec", "prterun", "orterun")):
                return Path(f"/proc/{parent.pid}/fd/2").readlink()
    return None


class Progress:
    """Warnings are shown even when it is quiet, each once."""

    def __init__(self, quiet: bool, warns: bool = True) -> None:
        self._quiet, self._warns, self._warned = quiet, warns, set[str]()
        self._bar: Any = None
        self._in_cell: notebook.Bar | None = None
        self._done = 0.0
        self._opened = contextlib.ExitStack()
        self._began, self._first, self._next_line = time.monotonic(), 0.0, _FIRST_LINE_SECONDS

    def _write(self, text: str, stream: Any) -> None:
        with contextlib.suppress(OSError, UnicodeError):  # a closed pipe or a full log must not cost the run
            if self._bar is not None:
                self._bar.clear()
            print(text, file=stream, flush=True)

    def say(self, text: str) -> None:
        if not self._quiet:
            self._write(text, sys.stdout)

    def warn(self, warnings: list[str]) -> None:
        for warning in warnings if self._warns else ():
            topic = "".join(warning.split()[:2])  # the figures in a warning move as the run goes on
            if topic not in self._warned:
                self._warned.add(topic)
                self._write(f"warning: {warning}", sys.stderr)

    def warn_of_each(self, warnings: list[str]) -> None:
        """For warnings that may begin alike, as with the name of a file."""
        for warning in warnings if self._warns else ():
            self._write(f"warning: {warning}", sys.stderr)

    def _terminal(self) -> TextIO | None:
        device = _launchers_output()
        if device is None:
            return sys.stderr if sys.stderr.isatty() else None
        if str(device).startswith(("/dev/pts/", "/dev/tty")):
            with contextlib.suppress(OSError):
                return self._opened.enter_context(device.open("w", encoding="utf-8"))
        return None

    def start(self, done: float) -> None:
        self._began, self._first = time.monotonic(), done
        if not self._quiet and notebook.is_present():
            self._in_cell, self._next_line = notebook.Bar(), 0.0
            self.update(done)
        elif not self._quiet and (terminal := self._terminal()):
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
            self._bar = tqdm(
                total=1.0, initial=done, bar_format=layout, file=terminal, smoothing=0.1, leave=False
            )

    def rescale(self, growth: float) -> None:
        """The whole has turned out to be `growth` times as much work."""
        self._first /= growth
        if self._bar is not None:
            self._bar.total *= growth

    def _in_words(self) -> str:
        elapsed, done = time.monotonic() - self._began, self._done
        text = f"{done:6.1%} done after {as_clock(elapsed)}"
        if self._first < done < 1:
            text += f", about {as_clock(elapsed * (1 - done) / (done - self._first))} left"
        return text

    def update(self, done: float) -> None:
        elapsed, self._done = time.monotonic() - self._began, done
        if self._bar is not None:
            self._bar.update(min(done, 1 - 1e-9) * self._bar.total - self._bar.n)
        elif self._in_cell and elapsed >= self._next_line:
            self._next_line = elapsed + _REDRAW_SECONDS
            self._in_cell.show(done, self._in_words())
        elif not self._in_cell and elapsed >= self._next_line and self._first < done < 1:
            self._next_line = elapsed + min(max(elapsed / 2, _FIRST_LINE_SECONDS), _SLOWEST_LINE_SECONDS)
            self.say(self._in_words())

    def close(self) -> None:
        if self._in_cell:
            self._in_cell.show(self._done, self._in_words().partition(",")[0])
            self._in_cell = None
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        with contextlib.suppress(OSError):
            self._opened.close()
