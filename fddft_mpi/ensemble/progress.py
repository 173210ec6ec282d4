"""What a run says as it goes: a bar on a terminal, and plain lines in a log."""

import contextlib
import datetime
import sys
import time
from pathlib import Path
from typing import Any

_FIRST_LINE_SECONDS, _SLOWEST_LINE_SECONDS = 5.0, 300.0


def as_clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e13))))


class Progress:
    """Warnings are shown even when it is quiet, each once."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._warned = quiet, set[str]()
        self._bar: Any = None
        self._began, self._first, self._next_line = time.monotonic(), 0.0, _FIRST_LINE_SECONDS

    def _write(self, text: str, stream: Any) -> None:
        try:
            if self._bar is not None:
                self._bar.write(text, file=stream)
            else:
                print(text, file=stream, flush=True)
        except (OSError, UnicodeError):  # a closed pipe or a full log must not cost the run
            pass

    def say(self, text: str) -> None:
        if not self._quiet:
            self._write(text, sys.stdout)

    def warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            topic = (
                warning.split()[0] + warning.split()[1]
            )  # the figures in a warning move as the run goes on
            if topic not in self._warned:
                self._warned.add(topic)
                self._write(f"warning: {warning}", sys.stderr)

    def start(self, done: float, on_terminal: bool) -> None:
        self._began, self._first = time.monotonic(), done
        if on_terminal and not self._quiet:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
            self._bar = tqdm(total=1.0, initial=done, bar_format=layout, smoothing=0.1, leave=False)

    def update(self, done: float) -> None:
        elapsed = time.monotonic() - self._began
        if self._bar is not None:
            self._bar.update(min(done, 1 - 1e-9) - self._bar.n)
        elif elapsed >= self._next_line and self._first < done < 1:
            self._next_line = elapsed + min(max(elapsed / 2, _FIRST_LINE_SECONDS), _SLOWEST_LINE_SECONDS)
            left = elapsed * (1 - done) / (done - self._first)
            self.say(f"{done:6.1%} done after {as_clock(elapsed)}, about {as_clock(left)} left")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def terminal_is_watching() -> bool:
    """mpirun hands its ranks pipes or terminals of its own, so it is mpirun's output that counts."""
    import psutil

    with contextlib.suppress(psutil.Error, OSError):
        for parent in psutil.Process().parents()[:4]:
            if parent.name().startswith(("mpirun", "mpiexec", "prterun", "orterun")):
                outputs = [str(Path(f"/proc/{parent.pid}/fd/{stream}").readlink()) for stream in (1, 2)]
                return all(output.startswith(("/dev/pts/", "/dev/tty")) for output in outputs)
    return sys.stderr.isatty()
