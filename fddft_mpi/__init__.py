"""Fluctuating dynamical density functional theory by finite volumes, across MPI ranks.

    import fddft_mpi as fd
    case = fd.load_case("double-well").replace({"ensemble.trajectories": 10_000})
    results = fd.run(case, "well.h5")
    results["density_mean"]

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fddft_mpi.errors import FddftError, InputError, RunError, Stopped
from fddft_mpi.key_owners import OWNERS, KeyOwner
from fddft_mpi.version import __version__

if TYPE_CHECKING:
    from fddft_mpi.api.checking import check
    from fddft_mpi.api.running import import_lammps, phase_diagram, run, run_rare
    from fddft_mpi.api.showing import export, plot
    from fddft_mpi.case.case import Case
    from fddft_mpi.case.loading import load_case
    from fddft_mpi.storage.results import Results, open_results
    from fddft_mpi.workflows.merging import merge

__all__ = [
    "Case",
    "FddftError",
    "InputError",
    "Results",
    "RunError",
    "Stopped",
    "__version__",
    "check",
    "export",
    "import_lammps",
    "load_case",
    "merge",
    "open_results",
    "phase_diagram",
    "plot",
    "run",
    "run_rare",
]

_HOMES = {
    "Case": "case.case",
    "load_case": "case.loading",
    "check": "api.checking",
    **dict.fromkeys(("run", "run_rare", "phase_diagram", "import_lammps"), "api.running"),
    **dict.fromkeys(("plot", "export"), "api.showing"),
    "merge": "workflows.merging",
    "Results": "storage.results",
    "open_results": "storage.results",
}


def _statistics() -> Sequence[KeyOwner]:
    from fddft_mpi.measures.statistics import STATISTICS

    return STATISTICS


OWNERS["statistics"] = _statistics


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
