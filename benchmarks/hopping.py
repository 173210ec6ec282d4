"""What whole particles cost beside the default noise."""

from typing import Any

import fddft_mpi as fd
from benchmarks.timing import one_core, run_in_turn, sized, spread
from fddft_mpi.engines.registry import make_plan


def _gas(cells: list[int], count: float, between_samples: float, trajectories: int) -> fd.Case:
    """Cells of unit size, so that times are in Δx²/T. The step is left to each scheme."""
    sections: dict[str, Any] = {
        "grid": {"cells": cells, "length": cells},
        "initial": {"density": count},
        "time": {"end": sized(100, 2) * between_samples, "sample_every": between_samples},
        "ensemble": {"trajectories": trajectories},
    }
    return fd.load_case(sections)


def _with_its_step(case: fd.Case) -> fd.Case:
    return case.replace({"time.step": make_plan(case.settings).schedule.step})


@one_core()
def beside_the_default() -> None:
    """hopping against the default scheme, each at its own default step, to the same time"""
    # Below five particles a cell, the default halves nearly every step to the bridge's full depth.
    few, many = sized(32, 16), sized(128, 16)
    table = {
        f"40 cells, N_c = {count:g}": _gas([40], count, 10.0, few if count < 5 else many)
        for count in (0.1, 1, 5, 25, 1e3, 1e12)
    }
    table["40 cells, N_c = 25, sampled 100 times as often"] = _gas([40], 25.0, 0.1, 8 * many)
    table["32 × 32 cells, N_c = 50"] = _gas([32, 32], 50.0, 1.0, sized(16, 2))
    table["16 × 16 × 16 cells, N_c = 50"] = _gas([16] * 3, 50.0, 1.0, 2)
    table["double-well"] = fd.load_case("double-well").replace(
        {"time.step": None, "ensemble.trajectories": 16 * many}
    )
    for label, case in table.items():
        contenders = {
            noise: _with_its_step(case.replace({"scheme.noise": noise})) for noise in ("face", "hopping")
        }
        default, hopping = run_in_turn(contenders, 3).values()
        print(f"  {label}: stepping takes {spread(hopping.stepping)} s against {spread(default.stepping)} s")
        print(
            f"    hopping over default: {spread(hopping.stepping / default.stepping)}; "
            f"from call to file, {spread(hopping.seconds / default.seconds)}",
            flush=True,
        )
