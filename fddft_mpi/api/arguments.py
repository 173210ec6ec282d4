"""What the functions share: their ranks, and the arguments that a command line would have checked."""

import contextlib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from fddft_mpi.case.case import Case
from fddft_mpi.case.loading import CaseSource, read_case
from fddft_mpi.case.schema import Settings
from fddft_mpi.errors import InputError
from fddft_mpi.parallel.team import Team, world
from fddft_mpi.storage.results import Results, open_results

AnyPath: TypeAlias = str | os.PathLike[str]


@contextlib.contextmanager
def team_of(comm: Any) -> Iterator[Team]:
    with Team(world() if comm is None else comm).together() as team:
        yield team


def reader_of(case: Case | CaseSource) -> Callable[[Settings | None], Case]:
    return lambda remembered: case if isinstance(case, Case) else read_case(case, {}, remembered)


def opened(path: AnyPath) -> Results:
    return open_results(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for ~name)


def listed(given: Any) -> list[Any]:
    """One name, file or number stands for a list of one."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes | Results)
    return list(given) if is_many else [given]


def whole(value: Any, name: str) -> int:
    """Accepts 1e4, as a case does."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} is {value!r}. It must be a whole number.")
    return int(math.floor(value))  # noqa: RUF046 (for the type checker)


def require_path(value: Any, name: str) -> None:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the name of a file or a folder, not {type(value).__name__}.")
