"""Refuses a job that will not fit in a node's memory, before it is begun."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePath

from fddft_mpi.case.case import grid_of
from fddft_mpi.case.schema import Settings
from fddft_mpi.errors import InputError
from fddft_mpi.planning.engine import grid_bytes

USUAL_REMEDY = "grid.cells or statistics.lags, turn off statistics.covariance, or run fewer ranks on a node"


def in_words(size: float) -> str:
    power = min(int(math.log(max(size * 1024 / 999.5, 1), 1024)), 5)  # 1,000 would print as 1e+03
    return f"{size / 1024**power:.3g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


def _limit_files() -> Iterator[Path]:
    """Of this process's control groups and those above them. A container may see only the topmost."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # cgroup v1, or v2
            below = PurePath(group.lstrip("/"))
            yield from (
                Path("/sys/fs/cgroup", controllers, folder, name) for folder in (below, *below.parents)
            )


def available_memory() -> int:
    import psutil

    available = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    with contextlib.suppress(OSError, ValueError):  # a job or a container may be allowed less
        for limit in _limit_files():
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                available = min(available, int(limit.read_text()))
    return int(available)


def require_memory(needed: float, what_to_lower: str) -> None:
    if needed > (available := available_memory()):
        raise InputError(
            f"The case will not fit in memory: it needs about {in_words(needed)} on this node, which has "
            f"{in_words(available)}. Lower {what_to_lower}."
        )


def require_grid_fits(settings: Settings) -> None:
    """Before anything of the grid's size is made."""
    require_memory(grid_bytes(settings, grid_of(settings)), USUAL_REMEDY)
