"""Peak resident memory of a process, shared libraries included."""

from benchmarks.processes import report, start


def with_trajectories() -> None:
    """ideal gas, 40 cells, 21 samples, stationary statistics"""
    short = {"time.end": 2000, "time.step": 100, "time.sample_every": 100, "time.equilibrate": 1500}
    report(start(0, "ideal-gas", short))  # compiling takes memory too
    few, many = (
        report(start(0, "ideal-gas", short | {"ensemble.trajectories": n}))["peak"] for n in (10**5, 10**6)
    )
    print(
        f"  100,000 trajectories {few:.0f} MiB; 1,000,000 trajectories {many:.0f} MiB: {many / few:.3f} times"
    )


def in_three_dimensions() -> None:
    """ideal gas, 64³ cells, 64 trajectories, 101 samples, two ranks; writes 3 GiB"""
    grid = {"grid.cells": [64] * 3, "grid.length": 64, "initial.density": 100, "ensemble.trajectories": 64}
    times = {"time.end": 2, "time.step": 0.02, "time.sample_every": 0.02, "time.equilibrate": None}
    measured = report(start(2, "ideal-gas", grid | times))
    print(f"  {measured['peak']:.0f} MiB on the larger rank, in {measured['seconds']:.0f} s")
